"""Along a fixed path, every rule is linear in the path's acceleration and squared speed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, derivatives, running_total
from zmp_planner.stability.cone import WrenchCone, held_back
from zmp_planner.stability.kinematics import Kinematics, heading_steps
from zmp_planner.stability.rig import Rig

_HUGE = 1e4


@dataclass(frozen=True, eq=False)
class PathLimits:
    """At each of N knots s: `at_rest + linear * s'' + quadratic * s'^2 >= 0`, each (N, rows)."""

    knots: Array
    at_rest: Array
    linear: Array
    quadratic: Array
    max_squared_rate: Array
    """(N,), from the speed limits."""

    def ceiling(self, share: float) -> Array:
        """The squared rate at which speed alone uses `share` of some row's slack."""
        use = (-self.quadratic / self.at_rest).max(axis=1)
        return np.minimum(self.max_squared_rate, share / np.maximum(use, 1 / _HUGE))

    def accelerations(self, squared_rate: Array | float) -> tuple[Array, Array]:
        """The hardest braking and speeding up (N,) that are safe up to the given rate."""
        left = self.at_rest + np.minimum(self.quadratic, 0) * np.reshape(squared_rate, (-1, 1))
        use = self.linear / np.maximum(left, 1e-9)
        return 1 / use.max(axis=1, initial=1 / _HUGE), -1 / use.min(axis=1, initial=-1 / _HUGE)


def path_limits(
    rig: Rig,
    knots: Array,
    path: Kinematics,
    *,
    stability_share: float,
    limit_share: float,
    holdback: Array | float = 0.0,
) -> PathLimits:
    """`path` is differentiated by `knots`. The motion may use the given shares of each slack.

    `holdback` (N, edges) is margin that the motion leaves alone, as far as it can.
    """
    machine, base = rig.machine, rig.base_limits
    at_rest, linear, quadratic = [], [], []
    for load in rig.loads:
        cone = WrenchCone(rig, load, path.stance.up, machine.dynamics.first_moment(path.q, load))
        spare = cone.at_rest - held_back(cone.at_rest, cone.on_edges(holdback))
        at_rest.append(np.maximum(spare * stability_share, 1e-5))
        linear.append(cone.change(path.momentum(machine, load)))
        quadratic.append(cone.change(path.inertial_wrench(machine, load)))
    # On bumps the tracks do not turn quite as fast as the base's origin travels: both count.
    stance = path.stance
    ahead, _ = heading_steps(stance.x, stance.y, stance.yaw)
    stretch = np.hypot(1, (stance.rise_ahead[1:] + stance.rise_ahead[:-1]) / 2)
    track_speed, track_rate = derivatives(running_total(ahead * stretch), knots)
    first = np.c_[path.speed, track_speed, path.yaw_rate, path.qd]
    second = np.c_[path.speed_rate, track_rate, path.yaw_acceleration, path.qdd]
    travel = base.speed if ahead.sum() >= 0 else max(base.reverse_speed, 1e-3)
    speeds = np.r_[travel, travel, base.yaw_rate, machine.speed]
    bounds = np.r_[
        base.acceleration, base.acceleration, base.yaw_acceleration, machine.acceleration
    ]
    used = first.any(axis=0)
    for sign in (1, -1):
        at_rest.append(np.broadcast_to(bounds[used] * limit_share, first[:, used].shape))
        linear.append(sign * first[:, used])
        quadratic.append(sign * second[:, used])
    slowest = ((first / speeds) ** 2).max(axis=1, initial=1 / _HUGE)
    at_rest_rows, linear_rows, quadratic_rows = map(np.hstack, (at_rest, linear, quadratic))
    return PathLimits(knots, at_rest_rows, linear_rows, quadratic_rows, limit_share / slowest)
