"""The goal of a drive."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from zmp_planner.arrays import Array, wrap
from zmp_planner.errors import (
    InputError,
    items_of,
    numbers_of,
    require_radians,
    require_range,
    require_type,
)
from zmp_planner.goals.goal import GOAL_RADIUS, GOAL_YAW_TOLERANCE, Gap, Goal
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.trajectory import Trajectory

_VIA_RADIUS, _MOST_WAYPOINTS = 1.0, 200
_ALL_ROUND = np.linspace(0, 2 * np.pi, 48, endpoint=False)


@dataclass(frozen=True)
class Relocation(Goal):
    """Drive to a place. Without `yaw` any heading will do; joints left out may end anywhere."""

    x: float
    y: float
    yaw: float | None = None
    joints: Mapping[str, float] = field(default_factory=dict)
    via: Sequence[tuple[float, ...]] = ()
    """x and y (m) of waypoints, which the base passes in order, each within 1 m."""

    relocates = True

    def __post_init__(self) -> None:
        require_range("relocation.x", self.x)
        require_range("relocation.y", self.y)
        require_type("relocation.joints", self.joints, Mapping)
        given = items_of("relocation.via", self.via, "a sequence of points")
        object.__setattr__(self, "via", tuple(numbers_of("a waypoint", each) for each in given))
        require_range("the number of waypoints", len(self.via), 0, _MOST_WAYPOINTS)
        for point in self.via:
            if len(point) != 2:
                raise InputError(f"a waypoint needs x and y, not {len(point)} numbers")
            require_range("a waypoint", max(map(abs, point)))
        if self.yaw is not None:
            require_radians("relocation.yaw", self.yaw)

    @property
    def place(self) -> tuple[float, ...]:
        return (self.x, self.y) if self.yaw is None else (self.x, self.y, self.yaw)

    @property
    def point(self) -> Array:
        """x and y (m) in the map."""
        return np.array([self.x, self.y], dtype=float)

    def beyond(self, places: Array) -> Relocation:
        passed = sum(gap <= _VIA_RADIUS for gap in self._via_gaps(places))
        return replace(self, via=self.via[passed:]) if passed else self

    def _via_gaps(self, places: Array) -> Iterator[float]:
        """How near (m) the places (N, 2) come to each waypoint in turn, until one is missed."""
        for point in self.via:
            gaps = np.hypot(*(places - point).T)
            yield float(gaps.min())
            if gaps.min() > _VIA_RADIUS:
                return
            places = places[(gaps <= _VIA_RADIUS).argmax() :]

    def tolerated_poses(self) -> Iterator[tuple[Array, Array]]:
        """Where the base may end, the best first: places (P, 2), each with every yaw (H,)."""
        yield self.point[None], _ALL_ROUND if self.yaw is None else np.array([self.yaw])
        beside = self.point + 0.8 * GOAL_RADIUS * np.c_[np.cos(_ALL_ROUND), np.sin(_ALL_ROUND)][::6]
        near = GOAL_YAW_TOLERANCE * np.array([0, 0.8, -0.8])
        yield beside, _ALL_ROUND if self.yaw is None else self.yaw + near

    def final_joints(self, scene: PlanningScene, pose: Array, arms: Array) -> Array:
        """Those (M, joints) that may end a drive at `pose`, for an arm at the first of `arms`.

        The joints that it leaves free stay as they are, or else are as in another of `arms`.
        """
        return np.array(
            [scene.machine.pose(self.joints, q) for q in arms[: None if self.joints else 1]]
        )

    def base_gaps(self, motion: Trajectory, speed: Array | None = None) -> Iterator[Gap]:
        for number, gap in enumerate(self._via_gaps(motion.poses[:, :2]), 1):
            yield Gap(f"waypoint {number}", gap, _VIA_RADIUS)
        yield Gap("place", np.hypot(motion.x[-1] - self.x, motion.y[-1] - self.y), GOAL_RADIUS)
        if self.yaw is not None:
            yield Gap("yaw", float(abs(wrap(motion.yaw[-1] - self.yaw))), GOAL_YAW_TOLERANCE)
