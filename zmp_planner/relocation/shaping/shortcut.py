"""Simplify a route: fewer arm moves, fewer corners, and curves in place of small turns."""

import itertools
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.manipulation.space import least_time
from zmp_planner.relocation.arms import PRIMARY
from zmp_planner.relocation.route import ArmMove, GoalRegion, Route, aim
from zmp_planner.relocation.validation.motions import MotionValidator, RememberedMoves
from zmp_planner.vehicle.steering import Steering

_CORNER_SECONDS = 0.25  # what one corner less is worth
_CUSP_SECONDS = 3.0  # the same for a change between forward and reverse
_LEANING = 3  # configurations after the all-rounders, which include that with the arm behind
_SETTLING_SECONDS = 1.0  # that the base takes to come to rest before an arm move


def simplify(
    validator: MotionValidator,
    route: Route,
    goal: GoalRegion,
    can_move_arm: ArmMove,
    budget: Budget,
) -> Route:
    """A valid route with the same ends that is expected to be no slower."""
    validator, route = RememberedMoves(validator.states), merge_straights(route)
    route = _spare_arm_moves(validator, route, can_move_arm)
    route = _drop_corners(validator, route, goal, budget)
    return _curve_from_stops(validator, route)


def merge_straights(route: Route) -> Route:
    """Drop each pose that the next step merely continues."""
    lengths, same_arm = route.lengths, np.diff(route.arms) == 0
    straight_on = np.abs(np.diff(route.poses[:, 2])) < 1e-9
    idle = straight_on & (np.abs(lengths) < 1e-9) & same_arm
    if idle.any():
        return merge_straights(route.without(np.nonzero(idle)[0] + 1))
    passing = straight_on[1:] & (lengths[1:] * lengths[:-1] >= 0) & same_arm[1:] & same_arm[:-1]
    return route.without(np.nonzero(passing)[0] + 1)


def _spare_arm_moves(validator: MotionValidator, route: Route, can_move_arm: ArmMove) -> Route:
    """Choose anew which arm configuration each stretch between stops is driven with."""
    machine, limits = validator.scene.machine, validator.scene.base_limits
    moves = np.nonzero(np.diff(route.arms))[0]
    path = route.without(moves + 1).poses
    stops = sorted({0, *(moves - np.arange(len(moves))), len(path) - 1})
    if len(path) < 2 or len(validator.arms) < 2:
        return route
    # Once a route has failed on soil, leaning the weight the other way is worth a look too.
    useful = PRIMARY + _LEANING * bool(validator.states.failures)
    arms = sorted({*route.arms, *range(min(useful, len(validator.arms)))})
    each_arm, step = np.repeat(arms, len(path) - 1), np.tile(np.arange(len(path) - 1), len(arms))
    verdict = validator.steps(path[step], path[step + 1], each_arm)
    by_step = np.where(verdict.passed, verdict.seconds, np.inf).reshape(len(arms), -1)
    seconds = dict(zip(arms, np.add.reduceat(by_step, stops[:-1], axis=1), strict=True))
    # For each configuration, the quickest way to end the stretches so far with it.
    plans: dict[int, tuple[float, list[int]]] = {int(route.arms[0]): (0.0, [])}
    for stretch, stop in enumerate(stops[:-1]):
        halt = _SETTLING_SECONDS + (limits.speed / limits.acceleration if stop else 0.0)
        options = []
        for (held, (cost, history)), arm in itertools.product(plans.items(), arms):
            move = (arm != held) * (halt + least_time(machine, *validator.arms[[held, arm]]))
            options.append((cost + seconds[arm][stretch] + move, arm, held, history))
        plans = {}
        for cost, arm, held, history in sorted(options):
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


def _drop_corners(
    validator: MotionValidator, route: Route, goal: GoalRegion, budget: Budget
) -> Route:
    """Cut across poses wherever that is valid and no time is lost, many at once."""
    for skip in (1, 2, 1):
        while cuts := _cuts(route, goal, skip):
            budget.check()
            if (gains := _gains(validator, cuts)).max() < 0:
                break
            best_first = np.argsort(-gains, kind="stable")
            route = _with_cuts(route, [cuts[k] for k in best_first if gains[k] >= 0])
    return route


@dataclass(frozen=True, eq=False)
class _Cut:
    """One straight step in place of those to the route's poses `first` to `last`."""

    first: int
    last: int
    arm: int
    old: Array
    """The poses that it replaces, from the one before it to the turn that follows it."""
    new: Array
    """The same for the cut: the pose before, its end, and the turn that follows."""
    bonus: float
    """What the corners and cusps that it spares are worth (s)."""
    keeps_heading: bool
    """Whether pose `last` must stay, since an arm move or the goal needs its heading."""


def _cuts(route: Route, goal: GoalRegion, skip: int) -> list[_Cut]:
    """Each way to skip that many poses."""
    poses, arms, first = route.poses, route.arms, np.arange(1, len(route.poses) - skip)
    spanned = first[:, None] + np.arange(-1, skip + 1)
    last, after = first + skip, np.minimum(first + skip + 1, len(poses) - 1)
    lengths = route.lengths[spanned[:, :-1]]
    longest = np.abs(lengths).argmax(axis=1)
    reverse = lengths[np.arange(len(first)), longest] < 0
    end = aim(poses[first - 1], poses[last, :2], reverse, poses[first + longest, 2])
    turn = np.c_[poses[last, :2], poses[after, 2]]
    any_heading = (after == last) & (goal.headings is None)
    keeps_heading = ~any_heading & ((after == last) | (arms[after] != arms[last]))
    old = np.concatenate([poses[spanned], turn[:, None]], axis=1)
    new = np.stack([poses[first - 1], end, np.where(any_heading[:, None], end, turn)], axis=1)
    cusps = np.count_nonzero(np.diff(np.sign(lengths)), axis=1)
    bonus = skip * _CORNER_SECONDS + cusps * _CUSP_SECONDS
    pointless = keeps_heading & (np.abs(lengths[:, -1]) < 1e-9)
    return [
        _Cut(first[k], last[k], arms[first[k]], old[k], new[k], bonus[k], keeps_heading[k])
        for k in np.nonzero((arms[spanned] == arms[first, None]).all(axis=1) & ~pointless)[0]
    ]


def _gains(validator: MotionValidator, cuts: list[_Cut]) -> Array:
    """What each cut saves (s); -inf if it is not valid. They all span as many poses."""
    old, new = np.array([cut.old for cut in cuts]), np.array([cut.new for cut in cuts])
    starts, ends = np.hstack([old[:, :-1], new[:, :-1]]), np.hstack([old[:, 1:], new[:, 1:]])
    arms = np.repeat([cut.arm for cut in cuts], starts.shape[1])
    verdict = validator.steps(starts.reshape(-1, 3), ends.reshape(-1, 3), arms)
    passed, seconds = (each.reshape(len(cuts), -1) for each in (verdict.passed, verdict.seconds))
    saved = seconds[:, :-2].sum(axis=1) - seconds[:, -2:].sum(axis=1) + [cut.bonus for cut in cuts]
    return np.where(passed[:, -2:].all(axis=1), saved, -np.inf)


def _with_cuts(route: Route, cuts: list[_Cut]) -> Route:
    """Make each cut that shares no turn with one before it in the list."""
    poses, touched = route.poses.copy(), np.zeros(len(route.poses), dtype=bool)
    dropped: list[int] = []
    for cut in cuts:
        if not touched[cut.first - 1 : cut.last + 1].any():
            touched[cut.first - 1 : cut.last + 1] = True
            kept = cut.last - cut.keeps_heading
            poses[kept] = cut.new[1]
            dropped += range(cut.first, kept)
    return Route(poses, route.arms).without(dropped)


def _curve_from_stops(validator: MotionValidator, route: Route) -> Route:
    """Replace a turn on the spot before or after a drive by a short straight and a corner."""
    index = 1
    while index < len(route.poses):
        poses, lengths = route.poses, np.r_[0.0, route.lengths, 0.0]
        length, arm = lengths[index], int(route.arms[index])
        next_yaw = poses[min(index + 1, len(poses) - 1), 2]
        if abs(length) > 2 * Steering.lead_lengths[-1] * validator.scene.support.size[0]:
            if abs(lengths[index - 1]) < 1e-9:
                route = _with_lead(validator, route, index, poses[index - 1], next_yaw, arm, 1)
            elif abs(lengths[index + 1]) < 1e-9:
                end = np.r_[poses[index, :2], next_yaw]
                route = _with_lead(validator, route, index, end, next_yaw, arm, -1)
        index += 1
    return merge_straights(route)


def _with_lead(
    validator: MotionValidator,
    route: Route,
    index: int,
    stop: Array,
    next_yaw: float,
    arm: int,
    side: int,
) -> Route:
    """Bend step `index` so that it leaves (`side` 1) or meets (-1) `stop` along the stop's yaw."""
    start, end, length = route.poses[index - 1], route.poses[index], route.lengths[index - 1]
    steering = validator.scene.loaded.steering
    if not 1e-9 < abs(end[2] - stop[2]) < steering.largest_curve:
        return route
    for lead in np.multiply(steering.lead_lengths, validator.scene.support.size[0]):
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
        if validator.steps(chain[:-1], chain[1:], arm).passed.all():
            bent = route.without([index]).with_pose(index, second[0], arm)
            return bent.with_pose(index, first[0], arm)
    return route
