"""Each joint's torque or force stays within its `effort`, gravity and the load included."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.rule import PathRows, Rule, Scope, held_back
from zmp_planner.stability.loaded_machine import FAR, ArmConfiguration, LoadedMachine
from zmp_planner.stability.states import MotionState, RestState
from zmp_planner.world.soil.doubt import RIGID_TILTS

_NUDGE = 1e-6
_PATH_SHARE = 0.95  # of what gravity leaves; the rest is for what happens between knots
# RMS tilts: a bump of three, on a rigid track. A sudden load counts twice.
_JOLT_TILTS = 2 * 3 * RIGID_TILTS


@dataclass(frozen=True)
class JointEffort(Rule):
    """The slack is a share of the effort. A joint that is overloaded gives way, or falls behind."""

    index: int = 0
    joint_name: str = ""

    remedy = "a lighter load or a shorter reach"
    scope = Scope.BALANCE
    search_weight = 5.0  # a tenth of an effort to spare is as good as half a metre of margin
    cured_by_slowing = True

    @property
    def name(self) -> str:
        return f"joint {self.joint_name} effort"

    def instances(self, loaded: LoadedMachine) -> Sequence["JointEffort"]:
        joints = enumerate(loaded.machine.joints)
        return [JointEffort(k, joint.name) for k, joint in joints if np.isfinite(joint.effort)]

    def slack_at_rest(self, state: RestState) -> Array:
        held, spare = self._holding(state.configuration, state.base_pose.up)
        return (spare - np.abs(held)).min(axis=0)

    def slack_in_motion(self, state: MotionState) -> Array:
        held, spare = self._holding(state.configuration, state.kinematics.base_pose.up)
        used = held + state.efforts[..., self.index]
        slack = (spare - np.abs(used)).min(axis=0)
        if state.loaded.pendulum is None:
            return slack
        machine, q = state.loaded.machine, state.kinematics.q
        nudge = _NUDGE * np.eye(q.shape[1])[self.index]
        lever = (
            (machine.pivots(q + nudge) - machine.pivots(q)) / _NUDGE / machine.effort[self.index]
        )
        pulls = np.array([state.sway_wrenches(load)[..., :3] for load in state.loaded.loads])
        swaying = used[:, None] + (pulls * lever).sum(axis=3)
        return np.minimum(slack, (spare[:, None] - np.abs(swaying)).min(axis=(0, 1)))

    def path_rows(self, state: MotionState, rate: Array) -> PathRows:
        held, spare = self._holding(state.configuration, state.kinematics.base_pose.up)
        linear = state.efforts_per_acceleration[..., self.index]
        quadratic = state.efforts[..., self.index]
        left = np.r_[spare - held, spare + held]
        left = _PATH_SHARE * (left - held_back(left, state.loaded.soil.effort_reserve))
        return PathRows(left.T, np.r_[-linear, linear].T, np.r_[-quadratic, quadratic].T)

    def effort_rows(self, loaded: LoadedMachine) -> Array:
        row = np.eye(len(loaded.machine.joints))[self.index] / loaded.machine.effort[self.index]
        return np.array([row, -row])

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        joint = loaded.machine.joints[self.index]
        scale, unit = (1e-3, "kN") if joint.effort >= 1e4 else (1.0, "N")
        unit += "" if joint.slides else " m"
        return (
            f"joint {joint.name} needs {scale * joint.effort * (1 + excess):.1f} {unit} to "
            f"{'hold' if at_rest else 'move'} the arm, and has {scale * joint.effort:.1f}"
        )

    def _holding(self, arm: ArmConfiguration, up: Array) -> tuple[Array, Array]:
        """The share (cases, N) that gravity takes, and that which the slope error leaves."""
        by_axis = arm.holding[:, :, self.index] / arm.loaded.machine.effort[self.index]
        x, y, z = by_axis.transpose(2, 0, 1)
        error = arm.loaded.safety.tilt_chord * np.sqrt(x * x + y * y + z * z)
        return x * up[:, 0] + y * up[:, 1] + z * up[:, 2], 1 - error


@dataclass(frozen=True)
class HoldingOnBumps(Rule):
    """In a drive, each joint holds the arm through the jolt of a bump that the map does not show.

    The slack is a share of the effort.
    """

    effort: JointEffort = JointEffort()

    remedy = JointEffort.remedy
    scope = Scope.BALANCE
    search_weight = JointEffort.search_weight
    only_while_driving = True

    @property
    def name(self) -> str:
        return f"{self.effort.name} on bumps"

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        efforts = self.effort.instances(loaded) if loaded.soil.yields else []
        return [HoldingOnBumps(each) for each in efforts]

    def slack_at_rest(self, state: RestState) -> Array:
        arm, index = state.configuration, self.effort.index
        most = np.linalg.norm(arm.holding[:, :, index], axis=2).max(axis=0)
        jolt = _JOLT_TILTS * arm.loaded.bump_tilt(state.conditions.known_error)
        return self.effort.slack_at_rest(state) - jolt * most / arm.loaded.machine.effort[index]

    def recoverable(self, start: RestState) -> float:
        """The arm can be drawn in first."""
        return FAR

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return f"on a bump, {self.effort.describe(loaded, excess, at_rest=True)}"
