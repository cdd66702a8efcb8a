"""The arm and the load stay out of the machine's own body."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.rule import Rule, Scope
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import RestState


class SelfClearance(Rule):
    """The slack is in metres. Joints are more precise than any map, so a little goes far."""

    name = "self_clearance"
    remedy = "another arm pose"
    scope = Scope.CLEARANCE
    search_weight = 5.0
    is_a_gap = True
    moves_with_the_base = False

    def slack_at_rest(self, state: RestState) -> Array:
        return np.full(len(state), state.configuration.self_clearance)

    def blame(self, state: RestState) -> str:
        loaded = state.scene.loaded
        pair = loaded.collision_pairs[state.configuration.gaps(loaded.collision_pairs)[0].argmin()]
        return f": {loaded.name_of(pair[1])} meets {loaded.name_of(pair[0])}"

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        # A motion is stopped at its first touch, so how deep that goes says nothing.
        depth = f", by {excess:.2f} m" if excess >= 0.005 else ""
        return f"the arm or load collides with the machine{depth}"
