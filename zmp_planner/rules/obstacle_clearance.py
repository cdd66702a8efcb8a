"""Every part stays `safety.clearance` away from obstacles, wherever its errors may take it."""

from zmp_planner.arrays import Array, least_of
from zmp_planner.rules.rule import Rule, Scope
from zmp_planner.stability.gaps import gaps_by_shape, nearest_obstacle
from zmp_planner.stability.loaded_machine import PAYLOAD, LoadedMachine
from zmp_planner.stability.states import RestState


class ObstacleClearance(Rule):
    """The slack is in metres."""

    name = "obstacle_clearance"
    remedy = "more room, or a smaller safety.clearance"
    scope = Scope.CLEARANCE
    search_weight = 0.5
    is_a_gap = True

    def slack_at_rest(self, state: RestState) -> Array:
        return least_of(gaps_by_shape(state).T) - state.scene.safety.obstacle_gap

    def blame(self, state: RestState) -> str:
        scene, pose = state.scene, state.base_pose
        if scene.keep_out is not None and scene.keep_out.covers(pose.x, pose.y)[0]:
            return ": it is in a keep_out zone"
        owner, shape, inflation = nearest_obstacle(state)
        part = pose.in_the_map(state.configuration.boxes[:, shape, 3])[0, :2]
        errors = f", which may be {inflation:.2f} m off its place" if inflation >= 0.005 else ""
        what, load = scene.loaded.name_of(shape), scene.loaded.payload
        if what == PAYLOAD and load.size is None:
            sides = " x ".join(f"{2 * half:.1f}" for half in scene.loaded.outer_half_sizes[shape])
            what += f" (with no size given, it is taken to be {sides} m)"
        return f": {scene.prisms.name_of(owner, part)}, with {what}{errors}"

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return f"the machine or load is {excess:.3f} m too close to an obstacle"


OBSTACLE_CLEARANCE = ObstacleClearance()
