"""Find out where and how the machine can stand at a relocation's ends."""

from typing import NamedTuple

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.checking.brinks import BRINK
from zmp_planner.drive.search.ends import EndStates
from zmp_planner.drive.traversability.states import DOUBTFUL, StateValidator
from zmp_planner.errors import Refusal, Status
from zmp_planner.goals.goal import GOAL_RADIUS
from zmp_planner.goals.relocation import Relocation
from zmp_planner.rules.concessions import least_changes, with_least_changes
from zmp_planner.rules.known_ground import KNOWN_GROUND
from zmp_planner.rules.slack import Slacks, explain, least_slack, rest_slacks, tightest_rule
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.world.terrain.base_pose import BasePose


class _Miss(NamedTuple):
    """A pose and a configuration that break a rule at the goal."""

    slack: float
    slacks: Slacks
    base_pose: BasePose
    q: Array


def name_the_start(states: StateValidator, root: Array) -> None:
    """Tell the validator how much slack the base's pose `root` has, with the best configuration."""
    scene = states.scene
    slack = least_slack(rest_slacks(scene, scene.fit_base_pose(*root), states.arms, driving=True))
    states.add_end(root, max(float(slack.max()), 0.0))


def viable_goal(states: StateValidator, goal: Relocation) -> EndStates:
    """The poses in which the rules let a drive end, as near to the goal as there are any.

    Their arms have yet to be chosen. Raises a `Refusal` if there are none.
    """
    scene, misses = states.scene, list[_Miss]()
    for places, headings in goal.tolerated_poses():
        x, y = np.repeat(places, len(headings), axis=0).T
        base_pose = scene.fit_base_pose(x, y, np.tile(headings, len(places)))
        best, is_at_a_brink = np.full(len(base_pose), -np.inf), False
        for q in states.arms:
            slacks = _slacks_at_the_goal(scene, goal, base_pose, q)
            slack = np.nan_to_num(least_slack(slacks), nan=-np.inf)
            k = int(slack.argmax())
            own = {rule: each[k : k + 1] for rule, each in slacks.items()}
            misses.append(_Miss(slack[k], own, base_pose[k : k + 1], q))
            best = np.maximum(best, slack)
            is_at_a_brink |= BRINK in slacks and bool((slacks[BRINK] < 0).any())
            if best.max() > DOUBTFUL[1] or slacks[KNOWN_GROUND].max() < 0:
                break
        if best.max() > 0:
            table = best.reshape(len(places), -1)
            nearest = int(table.max(axis=1).argmax())
            states.add_end(place := places[nearest], float(best.max()))
            good = table[nearest] >= min(DOUBTFUL[1], best.max()) / 2
            any_heading = goal.yaw is None and (not (goal.joints or is_at_a_brink) or good.all())
            poses = np.c_[np.tile(place, (len(headings), 1)), headings][good | any_heading]
            return EndStates(
                scene.loaded.steering.path_poses(poses),
                np.zeros(len(poses), dtype=int),
                place=place if any_heading else None,
                leeway=0.9 * GOAL_RADIUS - float(np.linalg.norm(place - goal.point)),
            )
    raise _refusal(scene, goal, max(misses, key=lambda miss: miss.slack))


def _slacks_at_the_goal(
    scene: PlanningScene, goal: Relocation, base_pose: BasePose, q: Array
) -> Slacks:
    """Of a machine that drives there with the arm at `q`, and then moves to the goal's joints."""
    slacks = rest_slacks(scene, base_pose, q, driving=True)
    if goal.joints:
        final = rest_slacks(scene, base_pose, scene.machine.pose(goal.joints, q), driving=False)
        slacks |= {rule: np.minimum(slacks[rule], each) for rule, each in final.items()}
    # No other route would mend a brink at the goal.
    if scene.loaded.soil.yields and least_slack(slacks).max() > 0:
        slacks[BRINK] = BRINK.slack_at_rest(RestState.of(scene, base_pose, q))
    return slacks


def _refusal(scene: PlanningScene, goal: Relocation, miss: _Miss) -> Refusal:
    rule, base_pose, q = (
        tightest_rule(miss.slacks),
        miss.base_pose,
        scene.machine.pose(goal.joints, miss.q),
    )
    fault = explain(rule, RestState.of(scene, base_pose, q), -float(miss.slacks[rule][0]))
    pose = np.c_[base_pose.x, base_pose.y, base_pose.yaw]
    changes = [] if rule is BRINK else least_changes(scene, pose, [q], driving=not goal.joints)
    where = f"at the goal ({goal.x:.2f}, {goal.y:.2f}), in the best pose found"
    status = Status.GOAL_OFF_MAP if rule == KNOWN_GROUND else Status.GOAL_UNSTABLE
    return Refusal(status, with_least_changes(f"{where}, {fault}", rule.remedy, changes))
