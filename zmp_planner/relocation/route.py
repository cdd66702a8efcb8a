"""A stop-and-turn route, and what it has to join."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices, wrap

ArmMove = Callable[[Array, int, int], bool]
"""Whether, at a pose, the arm can get from one numbered configuration to another."""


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


@dataclass(frozen=True, eq=False)
class Route:
    """A chain of steps, each a turn on the spot to a pose's yaw and a straight to its place.

    Where the arm changes, the pose stays the same.
    """

    poses: Array
    """(N, 3): x, y and unwrapped yaw."""
    arms: Indices
    """(N,): which of the validator's arm configurations is held."""

    @property
    def lengths(self) -> Array:
        """The length (m) of each step, (N - 1,), negative in reverse."""
        (east, north), yaw = np.diff(self.poses[:, :2], axis=0).T, self.poses[1:, 2]
        return east * np.cos(yaw) + north * np.sin(yaw)

    def without(self, indices: Indices | list[int]) -> Route:
        """The route less the poses with those numbers."""
        return Route(np.delete(self.poses, indices, axis=0), np.delete(self.arms, indices))

    def with_pose(self, index: int, pose: Array, arm: int) -> Route:
        """Inserted before `index`."""
        return Route(np.insert(self.poses, index, pose, axis=0), np.insert(self.arms, index, arm))


def aim(starts: Array, points: Array, reverse: np.ndarray | bool, near: Array) -> Array:
    """The poses (M, 3) at `points` after driving straight from `starts`.

    Each yaw is unwrapped to lie within half a turn of `near`.
    """
    east, north = (points - starts[:, :2]).T
    yaw = near + wrap(np.arctan2(north, east) + np.pi * np.asarray(reverse) - near)
    return np.c_[points, np.where(np.hypot(east, north) > 1e-9, yaw, starts[:, 2])]
