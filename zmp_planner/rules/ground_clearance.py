"""The arm and the load stay `safety.clearance` above the ground, and the base stays out of it."""

from zmp_planner.arrays import Array
from zmp_planner.rules.rule import Rule, Scope
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import RestState
from zmp_planner.stability.touch import GROUND


class GroundClearance(Rule):
    """The slack is in metres."""

    name = "ground_clearance"
    remedy = "a higher arm pose or a smaller safety.clearance"
    scope = Scope.CLEARANCE
    search_weight = 0.4

    def slack_at_rest(self, state: RestState) -> Array:
        height = state.scene.ground_clearance(
            state.base_pose, state.configuration, state.detail, state.allowances
        )
        return height - state.scene.safety.clearance

    def blame(self, state: RestState) -> str:
        allowed = state.allowances.get(GROUND, 0.0)
        shape = state.scene.nearest_to_the_ground(state.base_pose, state.configuration, allowed)
        return f", with {state.scene.loaded.name_of(shape)}"

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return f"the machine or load is {excess:.3f} m too close to the ground"


GROUND_CLEARANCE = GroundClearance()
