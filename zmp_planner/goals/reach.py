"""The goal of a tool."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from types import NoneType
from typing import Any

import numpy as np

from zmp_planner.arrays import Array, Mask, wrap
from zmp_planner.errors import (
    InputError,
    axis_of,
    require_radians,
    require_range,
    require_truth,
    require_type,
)
from zmp_planner.goals.goal import ANGLE_TOLERANCE, GOAL_YAW_TOLERANCE, Gap, Goal, standstill
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.rules.ground_clearance import GROUND_CLEARANCE
from zmp_planner.rules.hanging_clearance import HANGING_CLEARANCE
from zmp_planner.rules.obstacle_clearance import OBSTACLE_CLEARANCE
from zmp_planner.rules.rule import Scope
from zmp_planner.rules.slack import least_slack, slacks_at_rest
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.stability.touch import Aim
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.obstacles import AnyObstacle, obstacle_named
from zmp_planner.world.put_down import is_beside
from zmp_planner.world.terrain.base_pose import BasePose

TAKEN_FROM = (GROUND_CLEARANCE, OBSTACLE_CLEARANCE, HANGING_CLEARANCE)
"""The rules that a load need not keep as it is grasped."""
_MEASURABLE = 0.09  # m; two poses with 2 cm of noise, and a base that gives, differ by nearly this


@dataclass(frozen=True)
class Reach(Goal):
    """Bring the payload frame's origin to a point: `height` above the ground there, or at `z`.

    The planner chooses where to stand, and drives only if it has to and may.
    """

    x: float = math.nan
    y: float = math.nan
    height: float | None = None
    z: float | None = None
    tolerance: float = 0.05
    max_tilt_deg: float | None = None
    """How far the frame's axis `upright` may end from the vertical."""
    upright: tuple[float, ...] = (0.0, 0.0, 1.0)
    yaw: float | None = None
    """The heading (rad) of the frame's x axis, seen from above."""
    grasp: Payload | None = None
    """A load that the machine has to be able to take there, and to lift."""
    drive: bool = True
    obstacle: str = ""
    """The id of one that the tool may touch. Without `x` and `y`, its place is meant."""

    joints = {}  # noqa: RUF012
    relocates = ends_by_measurement = True

    def __post_init__(self) -> None:
        if (self.height is None) == (self.z is None):
            raise InputError("a reach needs either `height` or `z`")
        ranges = {
            "x": (),
            "y": (),
            "height": (-100, 100),
            "z": (),
            "tolerance": (1e-3, 10),
            "max_tilt_deg": (0, 180),
        }
        require_type("reach.obstacle", self.obstacle, str)
        if all(isinstance(each, float) and math.isnan(each) for each in self.target):
            if not self.obstacle:
                raise InputError("a reach needs `x` and `y`, or an `obstacle`")
            del ranges["x"], ranges["y"]
        for name, ends in ranges.items():
            if (value := getattr(self, name)) is not None or name in ("x", "y", "tolerance"):
                require_range(f"reach.{name}", value, *ends)
        if self.yaw is not None:
            require_radians("reach.yaw", self.yaw)
        object.__setattr__(self, "upright", axis_of("reach.upright", self.upright))
        require_type("reach.grasp", self.grasp, Payload, NoneType)
        require_truth("reach.drive", self.drive)

    @property
    def target(self) -> tuple[float, ...]:
        return self.x, self.y

    def among(self, obstacles: Sequence[AnyObstacle]) -> Reach:
        if not self.obstacle:
            return self
        x, y = obstacle_named(obstacles, self.obstacle).place
        return replace(self, x=x, y=y) if math.isnan(self.x) else self

    def aim(self, obstacles: Sequence[AnyObstacle]) -> Aim:
        owners = tuple(
            k
            for k, each in enumerate(obstacles)
            if (self.obstacle and each.id == self.obstacle)
            or (each.is_put_down and is_beside(each, self.target))
        )
        return Aim(self.x, self.y, self.tolerance, owners)

    def point_in(self, scene: PlanningScene) -> Array:
        """x, y and z (m) in the map; z is NaN if it rests on unknown ground."""
        if self.z is not None:
            return np.array([self.x, self.y, self.z])
        ground = scene.ground.height(np.array([float(self.x)]), np.array([float(self.y)]))[0]
        return np.array([self.x, self.y, ground + self.height])

    def standing(self, scene: PlanningScene, base_pose: BasePose) -> BasePose:
        """How the base really stands, where the map has it at `base_pose`."""
        return base_pose

    def errors(
        self, machine: Machine, point: Array, base_pose: BasePose, q: Array
    ) -> tuple[Array, Array, Array]:
        """The tool's offset (N, 3) from the `point`, its `upright` (N, 3) and its yaw's error."""
        position, rotation = machine.tool_frames(base_pose.position, base_pose.rotation, q)
        axis = rotation @ self.upright / np.linalg.norm(self.upright)
        turn = np.arctan2(rotation[:, 1, 0], rotation[:, 0, 0]) - (self.yaw or 0)
        return position - point, axis, wrap(turn) * (self.yaw is not None)

    def grasping(self, scene: PlanningScene) -> PlanningScene:
        """The scene with the `grasp` held."""
        loaded = scene.loaded
        return replace(scene, loaded=loaded.holding(loaded.payload.exchanged_for(self.grasp)))

    def grasp_slack(self, scene: PlanningScene, base_pose: BasePose, q: Array) -> Array:
        """How far (N,) within the rules it is with the `grasp`."""
        if self.grasp is None:
            return np.full(len(base_pose), np.inf)
        state = RestState.of(self.grasping(scene), base_pose, q)
        return least_slack(slacks_at_rest(state, Scope.BALANCE, Scope.CLEARANCE, but=TAKEN_FROM))

    def base_gaps(self, motion: Trajectory, speed: Array | None = None) -> Iterator[Gap]:
        if not self.drive:
            yield standstill(motion)

    def tool_gaps(self, scene: PlanningScene, pose: Array, q: Array) -> Iterator[Gap]:
        base_pose = scene.fit_base_pose(*pose, q=q)
        true = self.standing(scene, base_pose)
        offset, axis, turn = self.errors(scene.machine, self.point_in(scene), true, q[None])
        yield Gap("point", float(np.nan_to_num(np.linalg.norm(offset), nan=np.inf)), self.tolerance)
        yield Gap("yaw", float(abs(turn[0])), GOAL_YAW_TOLERANCE)
        if self.max_tilt_deg is not None:
            tilt = float(np.arccos(min(axis[0, 2], 1)))
            yield Gap("tilt", tilt, np.radians(self.max_tilt_deg) + ANGLE_TOLERANCE / 10)
        yield Gap("margin for its grasp", float(-self.grasp_slack(scene, base_pose, q)[0]), 0.0)

    def as_measured(self, up: Array | None) -> Reach:
        return Errand.of(self, is_measured=True, up=None if up is None else tuple(up.tolist()))


@dataclass(frozen=True)
class Errand(Reach):
    """A reach, with what is known of its circumstances."""

    is_measured: bool = False
    """Whether the machine has come to rest, and is measured."""
    up: tuple[float, ...] | None = None
    """The vertical in its base frame, if that is measured too."""
    later: Sequence[Reach | tuple[float, ...]] = ()
    """What the tool has to get to next, or where (x, y) the base has to."""
    carry: Sequence[Goal] | None = None
    """If it takes its grasp away: the goals that have to be met with that load."""
    shunned: Sequence[tuple[float, ...]] = ()
    """x and y (m) of stances from which the load could not be carried."""

    @staticmethod
    def of(goal: Reach, **news: Any) -> Errand:
        """The goal, with these circumstances as well as any that it has."""
        kind = Errand if isinstance(goal, Errand) else Reach
        return Errand(**{each.name: getattr(goal, each.name) for each in fields(kind)} | news)

    def shuns(self, places: Array, length: float) -> Mask:
        """Which of the places (N, 2) are too like a shunned one, for a machine of that `length`."""
        apart = np.linalg.norm(places[:, None] - np.reshape(self.shunned, (-1, 2)), axis=2)
        return (apart < length / 2).any(axis=1)

    def standing(self, scene: PlanningScene, base_pose: BasePose) -> BasePose:
        if self.up is None:
            return base_pose
        # Its x axis rises by the first part of the vertical, and the plane to its left by the rest.
        ahead, left, upward = self.up
        rises = np.array([[ahead], [left / upward]]) / np.sqrt(1 - ahead**2)
        tilted = BasePose(base_pose.x, base_pose.y, base_pose.yaw, base_pose.z, *rises)
        return replace(tilted, z=tilted.z + _rise(scene, tilted))

    def tool_gaps(self, scene: PlanningScene, pose: Array, q: Array) -> Iterator[Gap]:
        for what, size, tolerance in super().tool_gaps(scene, pose, q):
            yield Gap(
                what, size, max(tolerance, _MEASURABLE * (what == "point" and self.is_measured))
            )


def _rise(scene: PlanningScene, base_pose: BasePose) -> float:
    """How far (m) above one pose the base lies, once the highest ground has given way enough."""
    soil, support = scene.loaded.soil, scene.support
    if not soil.yields:
        return 0.0
    x, y, z = base_pose.place(support.contacts)
    heights = -np.sort(np.nan_to_num(z - scene.ground.height(x, y)).ravel())
    weight = GRAVITY * (scene.machine.mass + scene.loaded.loads[0][0])
    area, vehicle = support.area / len(heights), scene.machine.vehicle
    # It may be any soil from the softest up, so this is halfway between the two.
    sunk = weight / area / vehicle.stiffness_on(np.array([[soil.stiffness], [soil.stiffest]]))
    levels = ((heights.cumsum() - sunk) / np.arange(1, len(heights) + 1)).max(axis=1)
    return float(levels.mean()) + vehicle.sag
