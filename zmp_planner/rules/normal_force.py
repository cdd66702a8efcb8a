"""The machine presses on the ground."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.rule import LEAST_FORCE, Rule, Scope
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState


class NormalForce(Rule):
    """The slack is a share of the weight. The margin's rows imply it, so timing needs no more."""

    name = "normal_force"
    scope = Scope.BALANCE
    cured_by_slowing = True

    def slack_in_motion(self, state: MotionState) -> Array:
        return np.min([case.force[:, 2] - LEAST_FORCE for case in state.mass_cases], axis=0)

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return "the machine leaves the ground"
