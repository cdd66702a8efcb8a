"""A motion ends at rest, and starts at rest unless it continues another."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.limit import Limit
from zmp_planner.stability.loaded_machine import FAR, LoadedMachine
from zmp_planner.stability.states import MotionState

_FIRST_STEP = 0.55  # full acceleration from rest gives a mean speed of half its gain; plus 10 %


class EndsAtRest(Limit):
    name = "at_rest"
    cured_by_slowing = True

    def slack_in_motion(self, state: MotionState) -> Array:
        slack, kinematics = np.full(len(state), FAR), state.kinematics
        if len(state) < 2:
            return slack
        base, step = state.loaded.base_limits, np.diff(kinematics.knots)
        rates = np.c_[kinematics.step_speed, kinematics.step_yaw_rate, kinematics.step_joint_speed]
        gain = np.r_[base.acceleration, base.yaw_acceleration, state.loaded.machine.acceleration]
        for end in (-1,) if state.continues else (0, -1):
            slack[end] = (gain * step[end] * _FIRST_STEP - np.abs(rates[end])).min()
        return slack

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return "the machine is not at rest at an end of the motion"
