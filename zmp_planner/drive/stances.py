"""Where a machine can stand to reach a point with its tool."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arm.inverse import aimed, solved
from zmp_planner.arrays import Array, Indices, Mask, wrap
from zmp_planner.checking.rehearsal import ARRIVAL_RADIUS
from zmp_planner.drive.traversability.states import AMPLE_SLACK, RESERVE
from zmp_planner.errors import Refusal, Status
from zmp_planner.goals.goal import Gap
from zmp_planner.goals.reach import TAKEN_FROM, Errand, Reach
from zmp_planner.rules.contact import touching_anywhere
from zmp_planner.rules.ground_clearance import GROUND_CLEARANCE
from zmp_planner.rules.rule import Scope
from zmp_planner.rules.slack import (
    explain,
    least_slack,
    rest_slacks,
    slacks_at_rest,
    tightest_rule,
)
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.ground import Detail

_GRIDS = (7, 16, 8), (13, 36, 16)  # distances, bearings and headings: at first, and if none will do
_KEPT = 6  # for each bearing
_LIFT = 0.05  # machine lengths by which a load has to be raised
_LOW_SLACK_PRICE = 20.0  # s; a real machine stops a little elsewhere, and may have to drive again
_SAG = 0.25  # m; what a lean of 2 or 3 degrees makes of an arm's length
_EASY_REACH = 0.5, 0.8  # shares of the arm's, between which it can usually work
_USUAL_PACE, _SETTING_OFF = 0.3, 5.0  # of the top speed on a short drive; and s that each adds
_GUESSES = 12  # from random joints, for one pose of the base


@dataclass(frozen=True, eq=False)
class Stances:
    """N poses of the base from which the tool gets to its `goal`, at the map's point `tool`."""

    goal: Reach
    tool: Array
    poses: Array
    """(N, 3): x, y and yaw."""
    q: Array
    """(N, joints)."""
    prices: Array
    """(N,): the seconds that it is worth to avoid each, for want of slack or for what follows."""
    via: tuple[()] = ()

    @property
    def point(self) -> Array:
        """x and y (m) in the map."""
        return self.tool[:2]

    def base_gaps(self, motion: Trajectory) -> Iterator[Gap]:
        """A drive may end wherever the arm can do the rest."""
        return iter(())

    def final_joints(self, scene: PlanningScene, pose: Array, arms: Array) -> Array:
        """Those (M, joints) that end a drive at `pose`, for an arm at the first of `arms`."""
        gaps = np.hypot(*(self.poses - pose)[:, :2].T) + np.abs(wrap(self.poses[:, 2] - pose[2]))
        near = self.q[gaps.argmin()]
        guess = scene.machine.unwrapped(near, arms[0])[None]
        return joints_at(scene, self.goal, pose, arms[0], guess)


def joints_at(
    scene: PlanningScene, goal: Reach, pose: Array, q: Array, guesses: Array | None = None
) -> Array:
    """The joints (M, joints) that safely meet the goal at `pose`, the best from `q` first."""
    machine, point = scene.machine, goal.point_in(scene)
    mapped = scene.fit_base_pose(*pose, q=q)
    true = goal.standing(scene, mapped)
    if guesses is None:
        spread = np.random.default_rng(0).uniform(-1, 1, (_GUESSES, len(q))) * machine.arm
        home = np.where(machine.arm, machine.unwrapped(machine.home, q), q)
        guesses = np.concatenate(
            [aimed(machine, point, true, each) for each in (q, home, *(home + spread))]
        )
    mapped, true = mapped.repeated(len(guesses)), true.repeated(len(guesses))
    found, slack = _judged(scene, goal, mapped, true, guesses)
    if not (clear := ~_digs(scene, mapped, found) & (slack > 0)).any():
        clear = slack > 0
    found = machine.unwrapped(found, q)
    clear &= ((machine.lower <= found) & (found <= machine.upper)).all(axis=1)
    seconds = np.abs(found - q).sum(axis=1) + _price_of(slack)
    return found[clear][np.argsort(seconds[clear], kind="stable")]


def _price_of(slack: Array) -> Array:
    return _LOW_SLACK_PRICE * (1 - np.clip(slack / AMPLE_SLACK, 0, 1)) ** 2


def stances_for(scene: PlanningScene, goal: Errand, q: Array) -> Stances:
    """The best few on each side of the goal, for an arm at `q`. Raises a `Refusal` if none."""
    machine, point, loaded = scene.machine, goal.point_in(scene), scene.loaded
    home = machine.steered_to(machine.unwrapped(machine.home, q), 0.0)
    for grid in _GRIDS:
        distance, side, turn = np.indices(grid).reshape(3, -1)
        bearing, inmost = 2 * np.pi * side / grid[1], loaded.support.size[1] / 2
        distance = inmost + (distance + 0.5) / grid[0] * (machine.tool_reach - inmost)
        x, y = point[:2, None] - distance * np.array([np.cos(bearing), np.sin(bearing)])
        poses = np.c_[x, y, bearing + 2 * np.pi * turn / grid[2]]
        base_pose = scene.fit_base_pose(*poses.T, detail=Detail.FINE)
        at_rest = replace(RestState.of(scene, base_pose, home), detail=Detail.FINE)
        stands = least_slack(slacks_at_rest(at_rest, Scope.TERRAIN)) > RESERVE
        some = np.flatnonzero(stands & ~goal.shuns(poses[:, :2], loaded.support.size[0]))
        base_pose = base_pose[some]
        found, slack = _judged(
            scene, goal, base_pose, base_pose, aimed(machine, point, base_pose, home)
        )
        if (slack > RESERVE).any():
            break
    else:
        raise Refusal(Status.GOAL_UNSTABLE, _why_not(scene, goal, base_pose, found, slack))
    prices = _price_of(slack)
    safe = np.flatnonzero(slack > RESERVE)
    prices[safe] += _LOW_SLACK_PRICE * ~_have_leeway(scene, goal, base_pose[safe], found[safe])
    prices[safe] += 2 * _LOW_SLACK_PRICE * _digs(scene, base_pose[safe], found[safe])
    prices += _onward_seconds(scene, goal, poses[some, :2])
    seconds = np.where(slack > RESERVE, prices + np.abs(found - home).max(axis=1), np.inf)
    prices -= prices[safe].min()
    kept = np.concatenate(
        [
            own[np.argsort(seconds[own], kind="stable")[:_KEPT]]
            for own in (
                np.flatnonzero((side[some] == k) & np.isfinite(seconds)) for k in range(grid[1])
            )
        ]
    )
    return Stances(goal, point, poses[some[kept]], found[kept], prices[kept])


def can_reach(scene: PlanningScene, goal: Reach, poses: Array, q: Array, points: Array) -> Mask:
    """Whether a goal like that one can be met at each point (N, 3), from each pose (N, 3)."""
    machine, mapped = scene.machine, scene.fit_base_pose(*poses.T, detail=Detail.FINE)
    # With each base moved along with its point, one goal stands for them all.
    (x, y, z), origin = (mapped.position - points).T, replace(goal, x=0, y=0, z=0, height=None)
    moved, home = replace(mapped, x=x, y=y, z=z), machine.steered_to(machine.home, 0.0)
    guesses = aimed(machine, np.zeros(3), moved, machine.unwrapped(home, q))
    return _judged(scene, origin, mapped, moved, guesses)[1] > RESERVE


def _onward_seconds(scene: PlanningScene, goal: Errand, places: Array) -> Array:
    """A guess (N,) at the driving that the goals after this one need, from each place (N, 2)."""
    seconds, stays, far = (
        np.zeros(len(places)),
        np.ones(len(places), dtype=bool),
        scene.machine.tool_reach,
    )
    for each in goal.later:
        is_reach = isinstance(each, Reach)
        distance = np.hypot(*(places - (each.target if isinstance(each, Reach) else each)).T)
        short = np.abs(distance - np.clip(distance, *np.multiply(_EASY_REACH, far * is_reach)))
        seconds += stays * short / (_USUAL_PACE * scene.base_limits.speed)
        stays &= short == 0
        seconds += _SETTING_OFF * ~stays
    return seconds


def _digs(scene: PlanningScene, base_pose: BasePose, q: Array) -> Mask:
    """Whether the tool or its load is on the ground, which is allowed only if it has to be."""
    return GROUND_CLEARANCE.slack_at_rest(RestState.of(scene, base_pose, q)) < 0


def _have_leeway(scene: PlanningScene, goal: Reach, base_pose: BasePose, q: Array) -> Mask:
    """Whether the tool still gets there from as far off each stance as a drive may end."""
    point, have = goal.point_in(scene), np.ones(len(q), dtype=bool)
    away = (base_pose.position - point)[:, :2]
    away *= ARRIVAL_RADIUS / np.linalg.norm(away, axis=1, keepdims=True)
    for outward, upward in itertools.product((1, -1), repeat=2):
        x, y, z = (base_pose.position + np.c_[outward * away, np.full(len(q), upward * _SAG)]).T
        moved = replace(base_pose, x=x, y=y, z=z)[have]
        if have.any():
            have[have] = solved(scene.machine, goal, point, moved, q[have])[1]
    return have


def _judged(
    scene: PlanningScene, goal: Reach, mapped: BasePose, true: BasePose, guesses: Array
) -> tuple[Array, Array]:
    """The joints for each base pose, and their least slack, with and without the grasp.

    That is -inf if the tool does not get there.
    """
    slack, point = np.full(len(mapped), -np.inf), goal.point_in(scene)
    if not len(mapped):
        return guesses, slack
    q, is_there = solved(scene.machine, goal, point, true, guesses)
    slack[is_there] = np.inf

    def lifting(some: Indices) -> Array:
        above = point + np.array([0, 0, _LIFT * scene.support.size[0]])
        raised, can = solved(
            scene.machine, replace(goal, max_tilt_deg=None, yaw=None), above, true[some], q[some]
        )
        return np.where(can, goal.grasp_slack(scene, mapped[some], raised), -1.0)

    tests: list[Callable[[Indices], Array]] = [
        lambda some: goal.grasp_slack(scene, mapped[some], q[some]),
        *[lifting] * (goal.grasp is not None),
        lambda some: least_slack(
            rest_slacks(touching_anywhere(scene), mapped[some], q[some], driving=False)
        ),
    ]
    for test in tests:
        if len(some := np.flatnonzero(slack > 0)):
            slack[some] = np.minimum(
                slack[some], np.nan_to_num(test(some), nan=-1.0, posinf=np.inf)
            )
    return q, slack


def _why_not(scene: PlanningScene, goal: Reach, base_pose: BasePose, q: Array, slack: Array) -> str:
    where = f"({goal.x:.2f}, {goal.y:.2f})"
    if not len(slack):
        return f"the machine cannot stand anywhere within its reach of {where}"
    # What closes the way is what stops the stances that could bear the load.
    if (bears := np.isfinite(slack) & (goal.grasp_slack(scene, base_pose, q) > RESERVE)).any():
        slack = np.where(bears, slack, -np.inf)
    if not np.isfinite(slack[best := slack.argmax()]):
        asked = [f"within {goal.max_tilt_deg} degrees of upright"] * (goal.max_tilt_deg is not None)
        asked += [f"heading {goal.yaw} rad"] * (goal.yaw is not None)
        return ", ".join(
            [
                f"from no place to stand do the joints bring the tool to that height at {where}",
                *asked,
            ]
        )
    pose, what, scene = base_pose[best : best + 1], "", touching_anywhere(scene)
    if goal.grasp is not None and goal.grasp_slack(scene, pose, q[best])[0] < RESERVE:
        scene, what = goal.grasping(scene), " and with the grasp"
    slacks = slacks_at_rest(RestState.of(scene, pose, q[best]), *Scope, but=TAKEN_FROM * bool(what))
    rule = tightest_rule(slacks)
    fault = "it has too little in reserve, or cannot lift the load"
    if slacks[rule][0] < 0:
        fault = explain(rule, RestState.of(scene, pose, q[best]), -slacks[rule][0])
    return f"in the best stance for {where}, at ({pose.x[0]:.1f}, {pose.y[0]:.1f}){what}, {fault}"
