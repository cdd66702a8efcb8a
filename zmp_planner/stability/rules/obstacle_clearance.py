"""Every part stays `safety.clearance` away from obstacles, also where the pose is off."""

from zmp_planner.arrays import Array
from zmp_planner.stability.loaded_machine import FAR, LoadedMachine
from zmp_planner.stability.rules.rule import Rule, Scope
from zmp_planner.stability.states import RestState


class ObstacleClearance(Rule):
    """The slack is in metres."""

    name = "obstacle_clearance"
    remedy = "more room, or a smaller safety.clearance"
    scope = Scope.CLEARANCE
    search_weight = 0.5
    is_a_gap = True

    def slack_at_rest(self, state: RestState) -> Array:
        gap = state.scene.obstacle_clearance(
            state.base_pose, state.configuration, None, state.allowances
        )
        return gap - state.scene.safety.obstacle_gap

    def blame(self, state: RestState) -> str:
        scene, pose = state.scene, state.base_pose
        if scene.keep_out is not None and scene.keep_out.covers(pose.x, pose.y)[0]:
            return ": it is in a keep_out zone"
        gaps = [
            scene.obstacle_clearance(pose, state.configuration, [k], state.allowances)[0]
            for k in range(len(scene.loaded.shapes))
        ]
        shape = gaps.index(min(gaps))
        reach = scene.loaded.reach + scene.safety.obstacle_gap
        entered = [k for k, allowed in state.allowances.items() if allowed[0, shape] >= FAR]
        obstacle = scene.prisms.without(entered).nearest(
            pose, state.configuration.boxes[:, [shape]], reach
        )
        return f": {obstacle}, with {scene.loaded.name_of(shape)}"

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return f"the machine or load is {excess:.3f} m too close to an obstacle"


OBSTACLE_CLEARANCE = ObstacleClearance()
