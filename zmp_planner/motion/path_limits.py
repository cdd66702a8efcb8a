"""Along a fixed path, every rule is linear in the path's acceleration and squared speed."""

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules import rules_of
from zmp_planner.rules.cone import WrenchCone
from zmp_planner.rules.rule import PathRows, Rule, held_back
from zmp_planner.rules.slack import holdback
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState, RestState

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
    rules: tuple[Rule, ...] = ()
    """The one that each row is from."""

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
    ground: RestState | None = None,
    top_rate: float = np.inf,
) -> PathLimits:
    """Stack every rule's rows along a path. A motion may use the given shares of each slack.

    `ground` is the machine at rest along the path, where the ground is known. The motion will be no
    faster than `top_rate`.
    """
    machine, rules = loaded.machine, rules_of(loaded)
    uses = [use for rule in rules if (use := rule.speed_use(loaded, path)) is not None]
    slowest = (np.hstack(uses) ** 2).max(axis=1, initial=1 / _HUGE)
    held = 0.0 if ground is None else holdback(ground)
    parts: list[PathRows] = []
    owners: list[Rule] = []
    for load in loaded.loads:
        first_moment = machine.dynamics.first_moment(path.q, load)
        cone = WrenchCone(rules, loaded, load, path.base_pose.up, first_moment, path.q)
        spare = cone.at_rest - held_back(cone.at_rest, cone.on_edges(held))
        wrenches = path.wrench_per_acceleration(machine, load), path.inertial_wrench(machine, load)
        parts.append(
            PathRows(np.maximum(spare * stability_share, 1e-5), *map(cone.change, wrenches))
        )
        owners += cone.rules
    moving, rate = MotionState(loaded, path), np.minimum(slowest**-0.5, top_rate)
    for rule in rules:
        found = []
        if (rows := rule.acceleration_rows(loaded, path)) is not None and rows.first.any():
            limit = np.full(rows.first.shape, rows.limit)
            found += [PathRows(limit, sign * rows.first, sign * rows.second) for sign in (1, -1)]
        if own := rule.path_rows(moving, rate):
            found.append(own)
        if ground is not None and (own := rule.ground_rows(ground, path)):
            found.append(own)
        parts += [
            each._replace(at_rest=np.maximum(each.at_rest * limit_share, 1e-5)) for each in found
        ]
        owners += [rule] * sum(each.at_rest.shape[1] for each in found)
    at_rest, linear, quadratic = map(np.hstack, zip(*parts, strict=True))
    return PathLimits(path.knots, at_rest, linear, quadratic, limit_share / slowest, tuple(owners))
