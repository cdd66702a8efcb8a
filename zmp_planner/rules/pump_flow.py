"""The joints together take no more oil than the pump gives."""

import itertools
from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.limit import Limit, within
from zmp_planner.rules.rule import JointBound, Rule
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState


class PumpFlow(Limit):
    """The slack is a share of `pump_flow`."""

    name = "pump_flow"
    cured_by_slowing = True

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [self] if np.isfinite(loaded.machine.pump_flow) else []

    def slack_in_motion(self, state: MotionState) -> Array:
        machine = state.loaded.machine
        return within(state, machine.oil(state.kinematics.step_joint_speed) / machine.pump_flow, 1)

    def speed_use(self, loaded: LoadedMachine, path: Kinematics) -> Array:
        return loaded.machine.oil(path.qd)[:, None] / loaded.machine.pump_flow

    def joint_bounds(self, loaded: LoadedMachine) -> Sequence[JointBound]:
        """One for each way that the joints can run."""
        shares = loaded.machine.flow / loaded.machine.pump_flow
        ways = itertools.product(*({rising, -falling} for rising, falling in shares.T))
        return [JointBound(1, np.array(weights), -np.inf, 1.0) for weights in ways]

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        litres = 60e3 * loaded.machine.pump_flow
        return f"the joints take {litres * (1 + excess):.0f} L/min, and the pump gives {litres:.0f}"
