"""Say what closes the way, where a search has found an end walled in."""

from collections import Counter

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.slack import explain_refusal, least_slack, rest_slacks, tightest_rule
from zmp_planner.stability.states import RestState

_MOST_POSES, _MOST_ARMS = 300, 4  # that are looked at


def explain_wall(scene: PlanningScene, arms: Array, wall: Array, toward: Array) -> str:
    """A clause on the rule that most of the `wall`'s poses (N, 3) break with their best arm.

    A fourth column gives their steering angles. It names the place of that kind which is nearest
    to `toward`, the route's other end.
    """
    wall, broken = wall[:: len(wall) // _MOST_POSES + 1], {}
    if len(wall):
        angles = wall[:, 3:].sum(axis=1)
        joints = [np.atleast_2d(scene.machine.steered_to(q, angles)) for q in arms[:_MOST_ARMS]]
        base_pose = scene.fit_base_pose(wall[:, 0], wall[:, 1], wall[:, 2], q=joints[0])
        slacks = [rest_slacks(scene, base_pose, q, driving=True) for q in joints]
        least = np.array([least_slack(each) for each in slacks])
        best = least.argmax(axis=0)
        blocked = np.flatnonzero(least.max(axis=0) < 0).tolist()
        broken = {k: tightest_rule(slacks[best[k]], k) for k in blocked}
    if not broken:
        return " by ground on which the machine could stand, but has too little in reserve to drive"
    ((rule, count),) = Counter(broken.values()).most_common(1)
    places = (k for k, each in broken.items() if each == rule)
    k = min(places, key=lambda k: float(np.linalg.norm(wall[k, :2] - toward)))
    excess = -float(slacks[best[k]][rule][k])
    q = scene.machine.steered_to(arms[best[k]], angles[k])
    fault = explain_refusal(rule, RestState.of(scene, base_pose[k : k + 1], q), excess)
    return (
        f". On {count / len(broken):.0%} of the way round, as at ({wall[k, 0]:.1f}, "
        f"{wall[k, 1]:.1f}), {fault}"
    )
