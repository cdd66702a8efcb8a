"""The poses in which a route may end."""

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, wrap


@dataclass(frozen=True, eq=False)
class GoalRegion:
    """The poses in which a route may end."""

    point: Array
    """x and y (m) in the map."""
    headings: Array | None
    """The yaws that will do, or None if any will."""
    leeway: float = 0.0
    """How far (m) from `point` the drive may end."""

    def heading_from(self, yaw: Array) -> Array:
        """The nearest yaw (rad) that will do to each of those given, unwrapped from it."""
        if self.headings is None:
            return yaw
        turns = wrap(self.headings - yaw[:, None])
        return yaw + turns[np.arange(len(yaw)), np.abs(turns).argmin(axis=1)]
