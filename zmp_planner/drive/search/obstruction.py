"""Say what closes the way, and the least change that would open it."""

from copy import copy
from typing import Any

import numpy as np

from zmp_planner.arrays import least_of
from zmp_planner.drive.driving_poses import PRIMARY
from zmp_planner.drive.search.arcs import Path, curvatures_of
from zmp_planner.drive.search.ends import EndStates
from zmp_planner.drive.search.hybrid_a_star import search_by_hybrid_a_star
from zmp_planner.drive.traversability.edges import CLOSE, EdgeValidator, Verdicts, verdicts_of
from zmp_planner.drive.traversability.states import price_of_lacking
from zmp_planner.drive.traversability.traversability import Traversability
from zmp_planner.rules.concessions import least_changes, with_least_changes
from zmp_planner.rules.rule import Scope
from zmp_planner.rules.slack import (
    explain,
    least_slack,
    rest_slacks,
    slacks_by_way,
    tightest_rule,
)
from zmp_planner.stability.states import RestState

_EFFORT = 1.0  # s
_MOST_POSES = 40  # that a change is tried on


class _LenientEdges(EdgeValidator):
    """Lets poses break the rules, at the table's price."""

    def judge(self, *arguments: Any, **options: Any) -> Verdicts:
        found = super().judge(*arguments, **options)
        lack = -least_of(found[name] for name in ("slack", "ahead", "back"))
        found = verdicts_of(np.nan_to_num(found.view(float).reshape(len(found), -1).T, nan=1.0))
        found["pace"] *= price_of_lacking(lack)
        for name in ("slack", "ahead", "back"):
            found[name] = np.maximum(found[name], 0)
        return found


def obstruction(ground: Traversability, start: EndStates, goal: EndStates) -> str:
    """Say where the easiest way breaks a rule, in a sentence. It is empty if there is no way."""
    lenient = copy(ground)
    lenient.edges = _LenientEdges(ground.states, [], ground.budget)
    ground.budget.allow(_EFFORT)
    path = search_by_hybrid_a_star(lenient, start, goal)
    return _in_words(ground.edges, path) if isinstance(path, Path) else ""


def _in_words(edges: EdgeValidator, path: Path) -> str:
    scene, steering = edges.scene, edges.steering
    path = path.merged().cut(CLOSE * edges.length, edges.lever)
    angles = steering.angle(curvatures_of(path.arcs))
    poses, held = steering.base_poses(path.poses[1:], angles), edges.states.arms
    useful = np.union1d(path.arms, range(len(held[:PRIMARY])))
    arms = [
        scene.machine.steered_to(q, angles if scene.support.hinge else 0.0) for q in held[useful]
    ]
    base_pose = scene.fit_base_pose(*poses.T, q=arms[0])
    slacks = [rest_slacks(scene, base_pose, q, driving=True) for q in arms]
    for each, q in zip(slacks, arms, strict=True):
        for rule, (ahead, back) in slacks_by_way(RestState.of(scene, base_pose, q)).items():
            each[rule] = np.where(path.arcs[:, 0] < 0, back, ahead)
    least = np.array([least_slack(each) for each in slacks])
    worst = int(least.max(axis=0).argmin())
    arm, (x, y, _) = int(least[:, worst].argmax()), poses[worst]
    rule, where = (
        tightest_rule(slacks[arm], worst),
        f"The easiest way leads through ({x:.1f}, {y:.1f})",
    )
    if (excess := -float(slacks[arm][rule][worst])) <= 0:
        return (
            f"{where}, where the machine could stand, but has too little to spare for driving "
            f"({rule.name})"
        )
    broken = np.flatnonzero(least.max(axis=0) < 0)
    broken = np.union1d(broken[:: len(broken) // _MOST_POSES + 1], worst)
    arms = [q if q.ndim == 1 else q[broken] for q in arms]
    changes = []
    if rule.scope is not Scope.LIMIT:  # no setting of the request lifts the machine's own limits
        changes = least_changes(scene, poses[broken], [arms[arm], *arms], driving=True)
    q = np.broadcast_to(arms[arm], (len(broken), held.shape[1]))[np.searchsorted(broken, worst)]
    state = RestState.of(scene, base_pose[worst : worst + 1], q)
    return with_least_changes(
        f"{where}, where {explain(rule, state, excess)}", rule.remedy, changes
    )
