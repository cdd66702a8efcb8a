"""The goal of an arm motion."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import require_range, require_type, unknown_name
from zmp_planner.goals.goal import GOAL_YAW_TOLERANCE, POSITION_TOLERANCE, Gap, Goal, State
from zmp_planner.model.machine.model import Machine
from zmp_planner.stability.trajectory import STEP, Trajectory

MODELS = ("auto", "reduced", "full")
MAX_BASE_TRAVEL = 200.0


@dataclass(frozen=True)
class Manipulation(Goal):
    """Move the arm. Joints left out end where they start; angles are not wrapped.

    `base_travel` (m along the ground, negative in reverse) is driven straight, meanwhile.
    """

    joints: Mapping[str, float] = field(default_factory=dict)
    model: str = "auto"
    base_travel: float = 0.0

    def __post_init__(self) -> None:
        require_type("manipulation.joints", self.joints, Mapping)
        if str(self.model) not in MODELS:
            raise unknown_name("model", self.model, MODELS)
        require_range("base_travel", self.base_travel, -MAX_BASE_TRAVEL, MAX_BASE_TRAVEL)

    @property
    def is_relative(self) -> bool:
        return bool(self.base_travel)

    def base_gaps(self, motion: Trajectory, speed: Array) -> Iterator[Gap]:
        travelled = float(((speed[1:] + speed[:-1]) / 2 * np.diff(motion.time)).sum())
        yield Gap("base_travel", abs(travelled - self.base_travel), POSITION_TOLERANCE)
        yield Gap("yaw", abs(motion.yaw[-1] - motion.yaw[0]), GOAL_YAW_TOLERANCE)

    def remainder(
        self, machine: Machine, motion: Trajectory, speed: Array, state: State
    ) -> tuple[State, Goal]:
        names, path = machine.joint_names, motion.position
        turns = machine.unwrapped(np.array([state.joints[name] for name in names]), path)
        q = turns[np.abs(turns - path).sum(axis=1).argmin()]
        here = np.hypot(motion.x - state.x, motion.y - state.y).argmin()
        travel = float(speed[here:].sum() * STEP) if self.base_travel else 0.0
        start, end = (dict(zip(names, each.tolist(), strict=True)) for each in (q, path[-1]))
        rest = replace(self, joints={**end, **self.joints}, base_travel=travel)
        return replace(state, joints=start), rest
