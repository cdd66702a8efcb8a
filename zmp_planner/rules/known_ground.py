"""The machine stands on ground that the map knows."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.rule import Rule, Scope
from zmp_planner.stability.loaded_machine import FAR, LoadedMachine
from zmp_planner.stability.states import RestState


class KnownGround(Rule):
    """It holds or it does not, so the slack is +-`FAR`."""

    name = "known_ground"
    remedy = "more of the map, or a larger safety.max_hole"
    scope = Scope.TERRAIN

    def slack_at_rest(self, state: RestState) -> Array:
        return np.where(np.isnan(state.roughness), -FAR, FAR)

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return "the machine is on or beside unknown ground, or off the map"


KNOWN_GROUND = KnownGround()
