"""The slope is at most `safety.max_slope_deg`."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.rule import Rule, Scope
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import RestState


class SlopeCap(Rule):
    """The slack is in degrees."""

    name = "slope"
    remedy = "a larger safety.max_slope_deg"
    scope = Scope.TERRAIN
    search_weight = 0.1

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [] if loaded.safety.max_slope_deg is None else [self]

    def slack_at_rest(self, state: RestState) -> Array:
        safety = state.scene.safety
        assert safety.max_slope_deg is not None
        return safety.max_slope_deg - safety.slope_error_deg - np.degrees(state.base_pose.slope)

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return f"the slope is {excess:.2f} degrees over the cap"
