"""A stop-and-turn route, and what it has to join."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices, wrap

GOAL_RADIUS = 0.25
GOAL_YAW_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Goal:
    point: Array
    headings: Array | None
    """The yaws that will do, or None if any will."""
    leeway: float = 0.0
    """How far (m) from `point` the drive may end."""

    def heading_from(self, yaw: Array) -> Array:
        """For each yaw, the nearest that will do, unwrapped from it."""
        if self.headings is None:
            return yaw
        turns = wrap(self.headings - yaw[:, None])
        return yaw + turns[np.arange(len(yaw)), np.abs(turns).argmin(axis=1)]


@dataclass(frozen=True, eq=False)
class Route:
    """From each pose to the next: turn on the spot to its yaw, then drive straight to its place.

    Where the arm changes, the pose stays the same.
    """

    poses: Array
    """(N, 3): x, y and unwrapped yaw."""
    arms: Indices
    """(N,): which of the validator's arm configurations is held."""

    @property
    def lengths(self) -> Array:
        """(N - 1,), negative in reverse."""
        (east, north), yaw = np.diff(self.poses[:, :2], axis=0).T, self.poses[1:, 2]
        return east * np.cos(yaw) + north * np.sin(yaw)

    def without(self, indices: Indices | list[int]) -> Route:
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
