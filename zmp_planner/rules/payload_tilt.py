"""The load leans no more than its `max_tilt_deg` from the vertical."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.rule import Rule, Scope
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import RestState


class PayloadTilt(Rule):
    """The slack is in degrees."""

    name = "payload_tilt"
    remedy = "another arm pose"
    scope = Scope.CLEARANCE
    search_weight = 0.1

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [] if loaded.payload.max_tilt_deg is None or loaded.pendulum else [self]

    def slack_at_rest(self, state: RestState) -> Array:
        loaded = state.scene.loaded
        assert loaded.payload.max_tilt_deg is not None
        upright = np.clip(
            (state.configuration.payload_axis * state.base_pose.up).sum(axis=1), -1, 1
        )
        allowed = loaded.payload.max_tilt_deg - loaded.safety.slope_error_deg
        return allowed - np.degrees(np.arccos(upright))

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        limit = loaded.payload.max_tilt_deg or 0.0
        return f"the load needs a max_tilt_deg of {np.ceil(limit + excess):.0f}, and has {limit:g}"
