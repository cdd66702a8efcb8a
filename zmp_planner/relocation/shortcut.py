"""Simplify a route: fewer arm moves, fewer corners, and curves in place of small turns."""

from __future__ import annotations

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.manipulation.space import least_time
from zmp_planner.relocation.arms import PRIMARY
from zmp_planner.relocation.gate import Gate
from zmp_planner.relocation.route import Goal, Route, aim
from zmp_planner.relocation.rrt import ArmMove

_CORNER_SECONDS = 0.25  # what one corner less is worth
_CUSP_SECONDS = 3.0
_LARGEST_CURVE = 2.0  # rad; a larger turn from rest is made on the spot
_LEAD_LENGTHS = (2.5, 1.2)  # m


def simplify(gate: Gate, route: Route, goal: Goal, can_move_arm: ArmMove, budget: Budget) -> Route:
    route = _merge_straights(route)
    route = _spare_arm_moves(gate, route, can_move_arm)
    route = _drop_corners(gate, route, goal, budget)
    return _curve_from_stops(gate, route)


def _merge_straights(route: Route) -> Route:
    """Drop each pose that the next step merely continues."""
    lengths, same_arm = route.lengths, np.diff(route.arms) == 0
    straight_on = np.abs(np.diff(route.poses[:, 2])) < 1e-9
    idle = straight_on & (np.abs(lengths) < 1e-9) & same_arm
    if idle.any():
        return _merge_straights(route.without(np.nonzero(idle)[0] + 1))
    passing = straight_on[1:] & (lengths[1:] * lengths[:-1] >= 0) & same_arm[1:] & same_arm[:-1]
    return route.without(np.nonzero(passing)[0] + 1)


def _spare_arm_moves(gate: Gate, route: Route, can_move_arm: ArmMove) -> Route:
    """Choose anew which arm pose each stretch between the route's stops is driven with."""
    machine, limits = gate.scene.rig.machine, gate.scene.rig.base_limits
    moves = np.nonzero(np.diff(route.arms))[0]
    path = route.without(moves + 1).poses
    stops = sorted({0, *(moves - np.arange(len(moves))), len(path) - 1})
    if len(path) < 2 or len(gate.arms) < 2:
        return route
    arms = sorted({*route.arms, *range(min(PRIMARY, len(gate.arms)))})
    seconds = {}
    for arm in arms:
        verdict = gate.steps(path[:-1], path[1:], arm)
        seconds[arm] = np.add.reduceat(
            np.where(verdict.passed, verdict.seconds, np.inf), stops[:-1]
        )
    plans: dict[int, tuple[float, list[int]]] = {int(route.arms[0]): (0.0, [])}
    for stretch, stop in enumerate(stops[:-1]):
        halt = 1.0 + (limits.speed / limits.acceleration if stop else 0.0)
        options = sorted(
            (
                cost + seconds[arm][stretch]
                + (arm != held) * (halt + least_time(machine, gate.arms[held], gate.arms[arm])),
                arm, held, history,
            )
            for held, (cost, history) in plans.items()
            for arm in arms
        )  # fmt: skip
        plans = {}
        for cost, arm, held, history in options:
            wanted = np.isfinite(cost) and arm not in plans and not (plans and stop == stops[-2])
            if wanted and (arm == held or can_move_arm(path[stop], held, arm)):
                plans[arm] = cost, [*history, arm]
    if not plans:
        return route
    poses, chosen = [path[0]], [int(route.arms[0])]
    for arm, first, last in zip(min(plans.values())[1], stops[:-1], stops[1:], strict=True):
        stretch_poses = path[first + (arm == chosen[-1]) : last + 1]
        poses += list(stretch_poses)
        chosen += [arm] * len(stretch_poses)
    return Route(np.array(poses), np.array(chosen))


def _drop_corners(gate: Gate, route: Route, goal: Goal, budget: Budget) -> Route:
    """Cut across poses wherever the gate allows and no time is lost, many at once."""
    refused: set[bytes] = set()
    for skip in (1, 2, 1):
        while trials := _trials(route, skip, refused):
            budget.check()
            route = _try_cuts(gate, route, goal, np.array(trials), skip, refused)
    return route


def _key(route: Route, first: int, skip: int) -> bytes:
    return route.poses[first - 1 : first + skip + 1, :2].tobytes()


def _trials(route: Route, skip: int, refused: set[bytes]) -> list[int]:
    """The first poses of cuts that share no turn with one another."""
    trials: list[int] = []
    for first in range(1, len(route.poses) - skip):
        apart = not trials or first > trials[-1] + skip + 1
        one_arm = route.arms[first - 1] == route.arms[first : first + skip + 1]
        if apart and one_arm.all() and _key(route, first, skip) not in refused:
            trials.append(first)
    return trials


def _try_cuts(
    gate: Gate, route: Route, goal: Goal, first: np.ndarray, skip: int, refused: set[bytes]
) -> Route:
    poses, lengths, count = route.poses, route.lengths, len(route.poses)
    last = first + skip
    spanned = first[:, None] + np.arange(skip + 1)
    longest = spanned[np.arange(len(first)), np.abs(lengths[spanned - 1]).argmax(axis=1)]
    direct = aim(poses[first - 1], poses[last, :2], lengths[longest - 1] < 0, poses[longest, 2])
    # The turn that follows the cut. An arm move keeps its heading, and so does a goal that has one.
    after = np.minimum(last + 1, count - 1)
    onward = np.c_[poses[last, :2], poses[after, 2]]
    free_end = (last == count - 1) & (goal.headings is None)
    onward[free_end] = direct[free_end]
    old_starts, old_ends = (
        np.c_[spanned - 1, last],
        np.c_[poses[spanned].reshape(len(first), -1), onward],
    )
    old_ends = old_ends.reshape(len(first), -1, 3)
    old_ends[free_end, -1] = poses[-1]
    starts = np.concatenate(
        [poses[old_starts], np.stack([poses[first - 1], direct], axis=1)], axis=1
    )
    ends = np.concatenate([old_ends, np.stack([direct, onward], axis=1)], axis=1)
    passed, seconds = np.zeros(starts.shape[:2], dtype=bool), np.zeros(starts.shape[:2])
    for arm in np.unique(route.arms[first]):
        rows = route.arms[first] == arm
        verdict = gate.steps(starts[rows].reshape(-1, 3), ends[rows].reshape(-1, 3), int(arm))
        passed[rows] = verdict.passed.reshape(rows.sum(), -1)
        seconds[rows] = verdict.seconds.reshape(rows.sum(), -1)
    cusps = (np.diff(np.sign(lengths[spanned - 1]), axis=1) != 0).sum(axis=1)
    before = seconds[:, :-2].sum(axis=1) + skip * _CORNER_SECONDS + cusps * _CUSP_SECONDS
    good = passed[:, -2:].all(axis=1) & (seconds[:, -2:].sum(axis=1) <= before)
    keeps_heading = ~free_end & ((after == last) | (route.arms[after] != route.arms[last]))
    good &= ~(keeps_heading & (np.abs(lengths[last - 1]) < 1e-9))
    refused.update(_key(route, int(k), skip) for k in first)
    poses = poses.copy()
    dropped: list[int] = []
    for k in np.nonzero(good)[0]:
        if keeps_heading[k]:
            poses[last[k] - 1] = direct[k]
            dropped += range(first[k], last[k] - 1)
        else:
            poses[last[k]] = direct[k]
            dropped += range(first[k], last[k])
    return Route(poses, route.arms).without(dropped)


def _curve_from_stops(gate: Gate, route: Route) -> Route:
    """Replace a turn on the spot before or after a drive by a short straight and a corner."""
    index = 1
    while index < len(route.poses):
        poses, lengths = route.poses, np.r_[0.0, route.lengths, 0.0]
        length, arm = lengths[index], int(route.arms[index])
        next_yaw = poses[min(index + 1, len(poses) - 1), 2]
        if abs(length) > 2 * _LEAD_LENGTHS[-1]:
            if abs(lengths[index - 1]) < 1e-9:
                route = _with_lead(gate, route, index, poses[index - 1], next_yaw, arm, 1)
            elif abs(lengths[index + 1]) < 1e-9:
                end = np.r_[poses[index, :2], next_yaw]
                route = _with_lead(gate, route, index, end, next_yaw, arm, -1)
        index += 1
    return _merge_straights(route)


def _with_lead(
    gate: Gate, route: Route, index: int, stop: Array, next_yaw: float, arm: int, side: int
) -> Route:
    """Bend step `index` so that it leaves (`side` 1) or meets (-1) `stop` along the stop's yaw."""
    start, end, length = route.poses[index - 1], route.poses[index], route.lengths[index - 1]
    if not 1e-9 < abs(end[2] - stop[2]) < _LARGEST_CURVE:
        return route
    for lead in _LEAD_LENGTHS:
        corner = stop[:2] + side * np.sign(length) * min(lead, abs(length) / 3) * np.array(
            [np.cos(stop[2]), np.sin(stop[2])]
        )
        first = aim(
            start[None], corner[None], length < 0, np.array([stop[2] if side > 0 else end[2]])
        )
        second = aim(first, end[None, :2], length < 0, np.array([end[2] if side > 0 else stop[2]]))
        if index == len(route.poses) - 1:
            next_yaw = second[0, 2]
        chain = np.r_[start[None], first, second, [[*end[:2], next_yaw]]]
        if gate.steps(chain[:-1], chain[1:], arm).passed.all():
            bent = route.without([index]).with_pose(index, second[0], arm)
            return bent.with_pose(index, first[0], arm)
    return route
