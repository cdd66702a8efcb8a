"""Along a fixed path, every rule is linear in the path's acceleration and squared speed."""

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.stability.cone import WrenchCone, held_back
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.rules import rules_of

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
    loaded: LoadedMachine,
    path: Kinematics,
    *,
    stability_share: float,
    limit_share: float,
    holdback: Array | float = 0.0,
) -> PathLimits:
    """Stack every rule's rows along a path. A motion may use the given shares of each slack.

    `holdback` (N, edges) is margin that the motion leaves alone, as far as it can.
    """
    machine, rules = loaded.machine, rules_of(loaded)
    at_rest, linear, quadratic = [], [], []
    for load in loaded.loads:
        first_moment = machine.dynamics.first_moment(path.q, load)
        cone = WrenchCone(rules, loaded, load, path.base_pose.up, first_moment)
        spare = cone.at_rest - held_back(cone.at_rest, cone.on_edges(holdback))
        at_rest.append(np.maximum(spare * stability_share, 1e-5))
        linear.append(cone.change(path.wrench_per_acceleration(machine, load)))
        quadratic.append(cone.change(path.inertial_wrench(machine, load)))
    for rule in rules:
        rows = rule.acceleration_rows(loaded, path)
        if rows is not None and rows.first.any():
            for sign in (1, -1):
                at_rest.append(np.full(rows.first.shape, rows.limit * limit_share))
                linear.append(sign * rows.first)
                quadratic.append(sign * rows.second)
    uses = [use for rule in rules if (use := rule.speed_use(loaded, path)) is not None]
    slowest = (np.hstack(uses) ** 2).max(axis=1, initial=1 / _HUGE)
    at_rest_rows, linear_rows, quadratic_rows = map(np.hstack, (at_rest, linear, quadratic))
    return PathLimits(path.knots, at_rest_rows, linear_rows, quadratic_rows, limit_share / slowest)
