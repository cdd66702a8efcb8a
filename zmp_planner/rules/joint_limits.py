"""Each joint's range, speed, acceleration and jerk. Radians, or metres if it slides."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.limits import Joint
from zmp_planner.rules.limit import Limit, within
from zmp_planner.rules.rule import AccelerationRows, JointBound, Rule
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState

_RANGE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class _JointLimit(Limit):
    quantity: ClassVar[str]
    order: ClassVar[int]
    index: int = 0
    joint_name: str = ""

    @property
    def name(self) -> str:
        return f"joint {self.joint_name} {self.quantity}"

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [type(self)(*pair) for pair in enumerate(loaded.machine.joint_names)]

    def joint(self, loaded: LoadedMachine) -> Joint:
        return loaded.machine.joints[self.index]

    def joint_bounds(self, loaded: LoadedMachine) -> Sequence[JointBound]:
        joint, weights = self.joint(loaded), np.eye(len(loaded.machine.joints))[self.index]
        high = getattr(joint, self.quantity) if self.order else joint.upper
        return [JointBound(self.order, weights, -high if self.order else joint.lower, high)]


class JointRange(_JointLimit):
    quantity, order = "range", 0

    def slack_in_motion(self, state: MotionState) -> Array:
        joint, q = self.joint(state.loaded), state.kinematics.q[:, self.index]
        # A start that is a hair out of range may stay there, but go no further.
        lower, upper = min(joint.lower, q[0]), max(joint.upper, q[0])
        return np.minimum(q - lower, upper - q) + _RANGE_TOLERANCE


class JointSpeed(_JointLimit):
    quantity, order = "speed", 1

    def slack_in_motion(self, state: MotionState) -> Array:
        speed = state.kinematics.step_joint_speed[:, self.index]
        return within(state, speed, self.joint(state.loaded).speed)

    def speed_use(self, loaded: LoadedMachine, path: Kinematics) -> Array:
        return path.qd[:, [self.index]] / self.joint(loaded).speed


class JointAcceleration(_JointLimit):
    quantity, order = "acceleration", 2

    def slack_in_motion(self, state: MotionState) -> Array:
        acceleration = state.kinematics.qdd[:, self.index]
        return within(state, acceleration, self.joint(state.loaded).acceleration)

    def acceleration_rows(self, loaded: LoadedMachine, path: Kinematics) -> AccelerationRows:
        column = [self.index]
        return AccelerationRows(
            path.qd[:, column], path.qdd[:, column], self.joint(loaded).acceleration
        )


class JointJerk(_JointLimit):
    """Timing keeps it by smoothing. A motion that takes over from another is exempt."""

    quantity, order = "jerk", 3

    def slack_in_motion(self, state: MotionState) -> Array | None:
        limit, kinematics = self.joint(state.loaded).jerk, state.kinematics
        if np.isinf(limit) or state.continues:
            return None
        jerk = np.diff(kinematics.qdd[:, self.index]) / np.diff(kinematics.knots)
        return within(state, jerk, limit)
