"""What a goal is. The planner, the supervisor and the pictures know goals only through this."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import require_range, require_type
from zmp_planner.model.machine.model import Machine
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.touch import Aim
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.obstacles import AnyObstacle

POSITION_TOLERANCE, ANGLE_TOLERANCE = 0.02, 0.005
"""By how much (m and rad) a plan may miss what is asked for exactly."""
GOAL_RADIUS, GOAL_YAW_TOLERANCE = 0.25, 0.05
"""How far (m and rad) from its goal a drive's plan may end."""


@dataclass(frozen=True)
class State:
    """The machine at rest: its base in the map (m, rad) and its joints, by default at home."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    joints: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("x", "y", "yaw"):
            require_range(f"start.{name}", getattr(self, name))
        require_type("start.joints", self.joints, Mapping)


class Gap(NamedTuple):
    """How far a motion ends from one part of a goal, and how far it may."""

    what: str
    size: float
    tolerance: float


def standstill(motion: Trajectory) -> Gap:
    """How far the base moves, for a goal that has it stay."""
    return Gap("standstill", float(np.ptp(motion.poses, axis=0).max()), ANGLE_TOLERANCE)


class Goal:
    """What a request asks for. A subclass is a frozen dataclass, whose fields alone are public."""

    joints: Mapping[str, float]
    """The positions (rad or m) that it names."""
    via: Sequence[tuple[float, ...]] = ()
    """x and y (m) of the places that the base has to pass, in order."""
    relocates: ClassVar[bool] = False
    """Whether the planner chooses the base's route, and the joints that are not named."""
    ends_by_measurement: ClassVar[bool] = False
    """Whether its last arm move is planned anew from how the machine is measured to stand."""

    @property
    def place(self) -> tuple[float, ...]:
        """x and y (m) and perhaps yaw (rad) in the map, if it says where the base has to end."""
        return ()

    @property
    def target(self) -> tuple[float, ...]:
        """x and y (m) in the map, if it is about a place."""
        return self.place[:2]

    @property
    def targets(self) -> list[tuple[float, ...]]:
        """x and y (m) of every place that it is about, its `target` last."""
        return [*self.via, *[self.target] * bool(self.target)]

    def beyond(self, places: Array) -> Goal:
        """Without the waypoints that a base has passed, which went by the places (N, 2)."""
        return self

    @property
    def is_relative(self) -> bool:
        """Whether it counts from the start, so that asking twice means moving twice."""
        return False

    def among(self, obstacles: Sequence[AnyObstacle]) -> Goal:
        """With the places of the obstacles that it names. Raises `InputError`."""
        return self

    def aim(self, obstacles: Sequence[AnyObstacle]) -> Aim | None:
        """Where the tool may end in contact."""
        return None

    def base_gaps(self, motion: Trajectory, speed: Array) -> Iterator[Gap]:
        """How far the base misses it, in a `motion` with that `speed` (N,) along the ground."""
        raise NotImplementedError

    def tool_gaps(self, scene: PlanningScene, pose: Array, q: Array) -> Iterator[Gap]:
        """How far the tool misses it, with the base at `pose` (x, y, yaw) and the joints `q`."""
        return iter(())

    def as_measured(self, up: Array | None) -> Goal:
        """For a machine at rest whose base frame has the vertical `up`, if that is measured."""
        return self

    def remainder(
        self, machine: Machine, motion: Trajectory, speed: Array, state: State
    ) -> tuple[State, Goal]:
        """The start and goal that are left, once such a motion has stopped at `state`."""
        return state, self
