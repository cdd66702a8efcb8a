"""The tangential ground force is at most `safety.friction` times the normal force."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.rule import LEAST_FORCE, Rule, Scope, WrenchRows
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState, RestState

_FACETS = 12  # of the pyramid that timing uses for the cone; it gives up 3 % at worst


class Friction(Rule):
    """The slack is a coefficient of friction. At rest, only the slope matters to it."""

    name = "friction"
    remedy = "flatter ground"
    name_at_rest = "friction_at_rest"
    scope = Scope.TERRAIN
    search_weight = 2.0
    cured_by_slowing = True

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [] if loaded.safety.friction is None else [self]

    def slack_at_rest(self, state: RestState) -> Array:
        friction, uncertainty = _allowed(state.scene.loaded)
        return friction - np.tan(state.base_pose.slope) - uncertainty / state.base_pose.up[:, 2]

    def slack_in_motion(self, state: MotionState) -> Array:
        friction, uncertainty = _allowed(state.loaded)
        needed = [
            (np.hypot(*case.force[:, :2].T) + uncertainty)
            / np.maximum(case.force[:, 2], LEAST_FORCE)
            for case in state.mass_cases
        ]
        return friction - np.max(needed, axis=0)

    def wrench_rows(self, loaded: LoadedMachine, centre: Array, up: Array, q: Array) -> WrenchRows:
        """A pyramid inside the cone, turned so that it costs nothing at rest."""
        friction, _ = _allowed(loaded)
        facing = np.arctan2(up[:, 1:2], up[:, :1])
        facing = facing + (np.arange(_FACETS) + 0.5) * 2 * np.pi / _FACETS
        inset = np.cos(np.pi / _FACETS)
        rows = np.zeros((*facing.shape, 6))
        rows[..., 0], rows[..., 1] = -np.cos(facing) / inset, -np.sin(facing) / inset
        rows[..., 2] = friction
        return WrenchRows(rows, np.full(facing.shape, np.hypot(1, friction)))

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        if not at_rest:
            return f"the motion needs a friction {excess:.3f} higher than allowed"
        friction, _ = _allowed(loaded)
        steepest = np.degrees(np.arctan(friction)) - loaded.safety.slope_error_deg
        return (
            f"the machine would slide: a friction of {friction:g} holds it up to {steepest:.1f} "
            "degrees"
        )


def _allowed(loaded: LoadedMachine) -> tuple[float, float]:
    """The friction, and the tangential force (over the weight) that the slope error can add."""
    friction = loaded.safety.friction
    assert friction is not None
    return friction, loaded.safety.tilt_chord * np.hypot(1, friction)
