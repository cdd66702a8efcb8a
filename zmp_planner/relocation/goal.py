"""Find out where and how the machine can stand at a relocation's goal."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import Refusal, Status
from zmp_planner.relocation.route import GOAL_RADIUS, GOAL_YAW_TOLERANCE, Goal
from zmp_planner.relocation.state_validator import StateValidator
from zmp_planner.stability.rules.known_ground import KNOWN_GROUND
from zmp_planner.stability.rules.rule import Rule
from zmp_planner.stability.slack import explain_refusal, least_slack, rest_slacks, tightest_rule
from zmp_planner.terrain.base_pose import BasePose
from zmp_planner.terrain.ground import Detail

_HEADINGS = 48


def viable_goal(
    validator: StateValidator, point: Array, yaw: float | None, joints: Mapping[str, float]
) -> Goal | None:
    """The goal itself if it will do, or else the best place within its tolerance.

    Raises a `Refusal` if the rules allow none, and returns None if only this validator does not.
    """
    scene = validator.scene
    validator.add_end(point)
    all_round = np.linspace(0, 2 * np.pi, _HEADINGS, endpoint=False)
    beside = 0.8 * GOAL_RADIUS * np.c_[np.cos(all_round), np.sin(all_round)][:: _HEADINGS // 8]
    exact = all_round if yaw is None else np.array([yaw])
    near = all_round if yaw is None else yaw + GOAL_YAW_TOLERANCE * np.array([0, 0.8, -0.8])
    nearest_miss: tuple[float, Rule, float, BasePose, Array] | None = None
    for offsets, headings in ((np.zeros((1, 2)), exact), (beside, near)):
        places = np.repeat(point + offsets, len(headings), axis=0)
        base_pose = scene.fit_base_pose(places[:, 0], places[:, 1], np.tile(headings, len(offsets)))
        terrain_slack = validator.terrain_slack(base_pose, Detail.EXACT)
        best = np.full(len(base_pose), -np.inf)
        for arm, q in enumerate(validator.arms):
            slack = validator.with_arm(terrain_slack, arm).slack + terrain_slack.reserve
            if joints:
                asked = scene.machine.pose(joints, q)
                slack = np.minimum(
                    slack, least_slack(rest_slacks(scene, base_pose, asked, driving=False))
                )
            best = np.maximum(best, slack)
            if best.max() > 0.1 or terrain_slack.least_slack.max() < 0:
                break
        if best.max() > 0:
            table = best.reshape(len(offsets), -1)
            place = int(table.max(axis=1).argmax())
            validator.add_end(point + offsets[place], float(best.max()))
            good = table[place] >= min(0.05, 0.5 * best.max())
            free = yaw is None and (not joints or good.all())
            leeway = 0.9 * GOAL_RADIUS - float(np.linalg.norm(offsets[place]))
            return Goal(point + offsets[place], None if free else headings[good], leeway)
        for q in validator.arms:
            slacks = rest_slacks(scene, base_pose, q, driving=True)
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
    fault = explain_refusal(rule, scene, base_pose, q, -shortfall)
    raise Refusal(status, f"{where}, in the best pose found, {fault}")
