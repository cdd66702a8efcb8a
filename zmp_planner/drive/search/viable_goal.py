"""Find out where and how the machine can stand at a relocation's ends."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.checking.brinks import BRINK
from zmp_planner.drive.search.goal_region import GoalRegion
from zmp_planner.drive.traversability.states import StateValidator
from zmp_planner.errors import Refusal, Status
from zmp_planner.goals.goal import GOAL_RADIUS
from zmp_planner.goals.relocation import Relocation
from zmp_planner.rules.concessions import least_changes, with_least_changes
from zmp_planner.rules.known_ground import KNOWN_GROUND
from zmp_planner.rules.rule import Rule
from zmp_planner.rules.slack import Slacks, explain, least_slack, rest_slacks, tightest_rule
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.ground import Detail


def viable_start(validator: StateValidator, root: Array) -> bool:
    """Name the pose `root` to the validator as an end. False if that is too strict for it."""
    base_pose = validator.scene.fit_base_pose(*root)
    validator.add_end(root)
    terrain_slack = validator.terrain_slack(base_pose, Detail.EXACT)
    slack = validator.with_arm(terrain_slack, 0).slack + terrain_slack.reserve
    if slack[0] <= 0:
        arms = np.arange(len(validator.arms))
        slack = validator.with_arm(terrain_slack[0 * arms], arms).slack + terrain_slack.reserve
    validator.add_end(root, float(slack.max()))
    return bool(terrain_slack.least_slack[0] >= 0)


def viable_goal(validator: StateValidator, goal: Relocation) -> GoalRegion | None:
    """The first of the goal's end states that will do, or the best of several that are alike.

    Raises a `Refusal` if the rules allow none, and returns None if only this validator does not.
    """
    scene, point, joints = validator.scene, goal.point, goal.joints
    validator.add_end(point)
    nearest_miss: tuple[float, Rule, float, BasePose, Array] | None = None
    for places, headings in goal.end_states():
        x, y = np.repeat(places, len(headings), axis=0).T
        base_pose = scene.fit_base_pose(x, y, np.tile(headings, len(places)))
        terrain_slack = validator.terrain_slack(base_pose, Detail.EXACT)
        best, is_at_a_brink = np.full(len(base_pose), -np.inf), False
        for arm, q in enumerate(validator.arms):
            slack = validator.with_arm(terrain_slack, arm).slack + terrain_slack.reserve
            if joints:
                asked = scene.machine.pose(joints, q)
                slack = np.minimum(
                    slack, least_slack(rest_slacks(scene, base_pose, asked, driving=False))
                )
            for brink in _brinks(scene, base_pose, q).values():
                is_at_a_brink |= bool((brink < 0).any())
                slack = np.minimum(slack, brink)
            best = np.maximum(best, slack)
            if best.max() > 0.1 or terrain_slack.least_slack.max() < 0:
                break
        if best.max() > 0:
            table = best.reshape(len(places), -1)
            place = int(table.max(axis=1).argmax())
            validator.add_end(places[place], float(best.max()))
            good = table[place] >= min(0.05, 0.5 * best.max())
            free = goal.yaw is None and (not (joints or is_at_a_brink) or good.all())
            leeway = 0.9 * GOAL_RADIUS - float(np.linalg.norm(places[place] - point))
            return GoalRegion(places[place], None if free else headings[good], leeway)
        for q in validator.arms:
            slacks = rest_slacks(scene, base_pose, q, driving=True) | _brinks(scene, base_pose, q)
            if joints:
                asked = scene.machine.pose(joints, q)
                final = rest_slacks(scene, base_pose, asked, driving=False)
                slacks = {
                    rule: np.minimum(each, final.get(rule, each)) for rule, each in slacks.items()
                }
            pose = int(least_slack(slacks).argmax())
            rule = tightest_rule(slacks, pose)
            miss = (
                float(least_slack(slacks)[pose]),
                rule,
                float(slacks[rule][pose]),
                base_pose[pose : pose + 1],
                scene.machine.pose(joints, q),
            )
            if nearest_miss is None or miss[0] > nearest_miss[0]:
                nearest_miss = miss
            if miss[0] > 0:
                return None
            if terrain_slack.least_slack.max() < -0.2:
                break
    assert nearest_miss is not None
    _, rule, shortfall, base_pose, q = nearest_miss
    status = Status.GOAL_OFF_MAP if rule == KNOWN_GROUND else Status.GOAL_UNSTABLE
    where = f"at the goal ({point[0]:.2f}, {point[1]:.2f})"
    fault = explain(rule, RestState.of(scene, base_pose, q), -shortfall)
    pose = np.c_[base_pose.x, base_pose.y, base_pose.yaw]
    changes = [] if rule is BRINK else least_changes(scene, pose, [q], driving=not joints)
    fault = with_least_changes(f"{where}, in the best pose found, {fault}", rule.remedy, changes)
    raise Refusal(status, fault)


def _brinks(scene: PlanningScene, base_pose: BasePose, q: Array) -> Slacks:
    """The search does not see them, and no other route would mend one at the goal."""
    if not scene.loaded.soil.yields:
        return {}
    return {BRINK: BRINK.slack_at_rest(RestState.of(scene, base_pose, q))}
