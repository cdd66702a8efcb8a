"""No ground under the hull is more than `safety.max_roughness` from the resting plane."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.rule import Rule, Scope
from zmp_planner.stability.loaded_machine import FAR, LoadedMachine
from zmp_planner.stability.states import RestState


class Roughness(Rule):
    """The slack is in metres."""

    name = "roughness"
    remedy = "smoother ground, or a larger safety.max_roughness"
    scope = Scope.TERRAIN
    search_weight = 2.0

    def slack_at_rest(self, state: RestState) -> Array:
        slack = state.scene.safety.max_roughness - state.roughness
        return np.where(np.isnan(slack), FAR, slack)

    def recoverable(self, start: RestState) -> float:
        return max(start.scene.safety.max_start_roughness - start.scene.safety.max_roughness, 0.0)

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return f"ground under the hull is {excess:.3f} m rougher than allowed"


ROUGHNESS = Roughness()
