"""The tracks hold the machine on its slope, with the grip that the ground has there."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.vehicle.steering import ACROSS_SHARE
from zmp_planner.rules.rule import LEAST_FORCE, PathRows, Rule, Scope
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState, RestState

GRIP_SHARE = 0.9
"""Of the grip, what a track gives before it slips by 5 %, in Janosi and Hanamoto's law."""
_WAYS = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_FACETS = np.array([np.cos(_WAYS), np.sin(_WAYS) / ACROSS_SHARE])
_MOTION_SHARE = 0.95  # of the grip, with what speeding up and braking add


def grip_used(force: Array) -> Array:
    """The grip (N,) that it takes to bear forces (N, 3) in the base frame, as from the vertical."""
    return np.hypot(force[:, 0], force[:, 1] / ACROSS_SHARE) / np.maximum(force[:, 2], LEAST_FORCE)


def grip_needed(motion: MotionState) -> float:
    """The least `safety.grip` that holds the machine all through a motion."""
    moving = max(grip_used(case.force).max() for case in motion.mass_cases)
    standing = grip_used(motion.kinematics.base_pose.up).max()
    return float(max(standing / GRIP_SHARE, moving / _MOTION_SHARE))


class Grip(Rule):
    """The slack is a coefficient of friction. Rehearsal decides whether a motion slides."""

    name = "grip"
    remedy = "flatter or drier ground"
    scope = Scope.TERRAIN
    search_weight = 2.0

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [self] if loaded.soil.yields or loaded.safety.grip is not None else []

    def slack_at_rest(self, state: RestState) -> Array:
        up = state.base_pose.up
        uncertainty = state.scene.safety.tilt_chord / (ACROSS_SHARE * up[:, 2] ** 2)
        return GRIP_SHARE * state.conditions.grip - grip_used(up) - uncertainty

    def ground_rows(self, state: RestState, path: Kinematics) -> PathRows | None:
        grip, up = _MOTION_SHARE * state.conditions.grip, state.base_pose.up
        if ACROSS_SHARE * grip.min() >= (state.scene.safety.friction or np.inf):
            return None
        steady, linear, quadratic = (
            each[:, :2] @ _FACETS / up[:, 2:]
            for each in (up, path.velocity / GRAVITY, path.acceleration / GRAVITY)
        )
        return PathRows(grip[:, None] - steady, -linear, -quadratic)

    def blame(self, state: RestState) -> str:
        return f"{super().blame(state)} with a grip of {state.conditions.grip[0]:.2f}"

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return f"the tracks would slide: they need {excess / GRIP_SHARE:.2f} more grip"
