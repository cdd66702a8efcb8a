"""For each kind of goal, the function that turns a query into a checked motion."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import singledispatch
from typing import TypeVar

import numpy as np

from zmp_planner.arm.planner import ArmProblem, plan_arm
from zmp_planner.arm.travel import Travel, plan_with_travel
from zmp_planner.arrays import Array
from zmp_planner.checking.final_check import CheckedMotion, FinalCheck
from zmp_planner.drive.planner import plan_drive
from zmp_planner.drive.problem import EntryVelocity, RelocationProblem
from zmp_planner.drive.search.arcs import between
from zmp_planner.drive.stances import Stances, joints_at, stances_for
from zmp_planner.drive.traversability.states import RESERVE
from zmp_planner.errors import InputError, Refusal, Status, unless_no_path, wrong_type
from zmp_planner.goals.goal import GOAL_RADIUS, Goal, State
from zmp_planner.goals.job import Stow
from zmp_planner.goals.manipulation import Manipulation
from zmp_planner.goals.reach import Errand, Reach
from zmp_planner.goals.relocation import Relocation
from zmp_planner.planning import recovery
from zmp_planner.planning.plan import Plan, trajectory_of
from zmp_planner.planning.query import Query, Start
from zmp_planner.planning.request import MAX_DISTANCE
from zmp_planner.rules.contact import touching
from zmp_planner.rules.slack import rest_slacks
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.world.terrain.surfaces import Bounds

Motion = TypeVar("Motion", bound=CheckedMotion)
_ROLLING = 0.3  # m/s; a slower machine loses nothing by stopping first
_LEAST_TRAVEL = 1e-3  # m; less base travel is none


@singledispatch
def solve(goal: Goal, query: Query) -> tuple[CheckedMotion, Start]:
    """The motion to the query's `goal`, and the start that it is from. Raises a `Refusal`."""
    raise wrong_type("goal", goal, "a kind of goal that has a solver")


@solve.register
def _manipulation(goal: Manipulation, query: Query) -> tuple[CheckedMotion, Start]:
    start, loaded = query.stopped(query.start()), query.loaded
    if goal.base_travel < 0 and not loaded.base_limits.reverse_speed:
        raise InputError("base_travel is negative, but base_limits.reverse_speed is 0")
    query.require_time_for(abs(goal.base_travel))
    scene = query.environment.scene(loaded, start.bounds(abs(goal.base_travel)))
    base_pose, machine = scene.fit_base_pose(*start.pose, q=start.q), loaded.machine
    target = np.where(machine.arm, machine.pose(goal.joints, start.q), start.q)
    # Both ends are looked at before any work, so that a hopeless request is refused at once.
    at_start = touching(scene, (start.pose, start.q))
    needs_recovery = bool(recovery.start_shortfalls(at_start, base_pose, start.q, relocation=False))
    travel = None
    if abs(goal.base_travel) > _LEAST_TRAVEL:
        travel = Travel(scene, base_pose, goal.base_travel, start.q)
    end = base_pose if travel is None else travel.end
    at_goal = touching(scene, None, (np.r_[end.x, end.y, end.yaw], target))
    slacks = rest_slacks(at_goal, end, target, driving=False)
    recovery.refuse_unless_standing(at_goal, slacks, "goal", end, target)
    if needs_recovery:
        start = query.recovered(scene, start)
    query.budget.enter("planning the arm's motion")
    problem = ArmProblem(scene, base_pose, start.q, target, goal.model, start.final_check)
    if travel is None:
        return plan_arm(problem, query.budget, query.rng), start
    return plan_with_travel(problem, travel, query.budget, query.rng), start


@solve.register
def _relocation(goal: Relocation, query: Query) -> tuple[CheckedMotion, Start]:
    start = query.start()
    for x, y in goal.targets:
        query.refuse_off_map("goal", x, y)
    query.require_time_for(distance_to(goal, query.request.start))
    return relocate(goal, query, start, lambda each: plan_drive(each, query.budget, query.rng))


@solve.register
def reach(given: Reach, query: Query) -> tuple[CheckedMotion, Start]:
    """From where the machine stands if that will do, and else after a drive."""
    goal, start, loaded = Errand.of(given), query.start(), query.loaded
    query.refuse_off_map("goal", goal.x, goal.y)
    if not loaded.machine.arm.any():
        raise InputError("a reach needs an arm, and this machine has none")
    if loaded.machine.hanger is not None and (
        goal.yaw is not None or goal.upright != Reach.upright
    ):
        raise InputError("this machine's tool hangs plumb, so a reach takes no `yaw` or `upright`")
    distance, far = distance_to(goal, query.request.start), loaded.machine.tool_reach
    query.require_time_for(max(distance - far, 0.0))
    query.budget.enter("choosing where to stand")
    around = Bounds.around(goal.x, goal.y, 1.1 * far)
    scene = query.environment.scene(loaded, around, query.budget.check)
    if np.isnan(goal.point_in(scene)[2]):
        raise Refusal(
            Status.GOAL_OFF_MAP,
            f"the ground at the goal ({goal.x:.2f}, {goal.y:.2f}) is unknown; give its `z`",
        )
    may_stay = distance < 1.1 * far and (query.continuing is None or not goal.drive)
    may_stay &= not goal.shuns(start.pose[None, :2], loaded.support.size[0])[0]
    if may_stay and (found := _without_driving(goal, query, scene, query.stopped(start))):
        return found
    if not goal.drive:
        raise Refusal(
            Status.NO_PATH,
            f"the tool cannot safely get to ({goal.x:.2f}, {goal.y:.2f}), {distance:.1f} m away, "
            "from where the machine stands, and `drive` is false",
        )
    stances = stances_for(scene, replace(goal, up=None), start.q)
    return relocate(stances, query, start, lambda each: plan_drive(each, query.budget, query.rng))


@solve.register
def _stow(goal: Stow, query: Query) -> tuple[CheckedMotion, Start]:
    start = query.stopped(query.start())
    scene = query.environment.scene(query.loaded, start.bounds(query.loaded.reach))
    if found := _without_driving(goal.as_reach(scene, start.pose, start.q), query, scene, start):
        return found
    raise Refusal(Status.NO_PATH, "the load cannot safely be brought over the bunk from here")


def _without_driving(
    goal: Reach, query: Query, scene: PlanningScene, start: Start
) -> tuple[CheckedMotion, Start] | None:
    if not len(targets := joints_at(scene, goal, start.pose, start.q)):
        return None
    start = replace(start, final_check=replace(start.final_check, relocation=False))
    query.budget.enter("planning the arm's motion")
    with unless_no_path():
        start, base_pose = (
            query.recovered(scene, start),
            scene.fit_base_pose(*start.pose, q=start.q),
        )
        problem = ArmProblem(scene, base_pose, start.q, targets[0], "auto", start.final_check)
        return plan_arm(problem, query.budget, query.rng), start
    return None


def distance_to(goal: Relocation | Reach, start: State) -> float:
    """The straight distance (m). Raises `InputError` beyond the limit."""
    if (distance := np.hypot(goal.x - start.x, goal.y - start.y)) > MAX_DISTANCE:
        raise InputError(f"the goal is {distance:.0f} m away; the limit is {MAX_DISTANCE:.0f}")
    return float(distance)


def relocate(
    goal: Relocation | Stances,
    query: Query,
    start: Start,
    drive: Callable[[RelocationProblem], Motion],
) -> tuple[Motion, Start]:
    """Have `drive` plan from the moving state if it can, and else after a stop and a recovery."""
    if query.continuing is not None and isinstance(goal, Relocation):
        goal = goal.beyond(_way_to_the_handover(start.pose, *query.continuing))
    if query.continuing is not None and (problem := _in_motion(goal, query, *query.continuing)):
        with unless_no_path():
            return drive(problem), start
    start, length = query.stopped(start), query.loaded.support.size[0]
    if isinstance(goal, Relocation) and (stop := start.final_check.lead_in) is not None:
        goal = goal.beyond(stop.poses[:, :2])
    scene = query.environment.scene(query.loaded, start.bounds(recovery.REACH * length))
    start = query.recovered(scene, query.withdrawn(scene, start))
    return drive(relocation_problem(goal, query, start)), start


def _way_to_the_handover(pose: Array, running: Plan, time: float) -> Array:
    """The places (N, 2) that a base at `pose` goes by until the running plan's `time`."""
    motion = trajectory_of(running)
    back = motion.poses[motion.index_at(time) :: -1, :2]
    gaps = np.hypot(*(back - pose[:2]).T)
    return back[(gaps <= gaps.min() + GOAL_RADIUS).argmax() :: -1]


def relocation_problem(goal: Relocation | Stances, query: Query, start: Start) -> RelocationProblem:
    """The drive from `start`, in the planner's terms."""
    return RelocationProblem(
        query.environment,
        query.loaded,
        start.pose,
        start.q,
        goal,
        start.final_check,
        query.request.method,
    )


def _in_motion(
    goal: Relocation | Stances, query: Query, running: Plan, time: float
) -> RelocationProblem | None:
    """The drive that takes over at the running plan's `time`; None if it has to stop first."""
    base, motion = running.base, trajectory_of(running)
    index = motion.index_at(time)
    arm_moves, is_steered = (
        running.joints.velocity[index].any(),
        query.loaded.machine.vehicle.steered,
    )
    if abs(base.speed[index]) < _ROLLING or arm_moves or is_steered:
        return None
    level_speed = abs(base.speed[index]) / np.hypot(1, base.rise_ahead[index])
    ahead, left, _ = between(motion.poses[max(index - 1, 0)], motion.poses[index + 1])
    curvature = float(base.yaw_rate[index] / level_speed)
    entry = EntryVelocity(float(base.speed[index]), curvature, float(left / ahead))
    start = Start(motion.poses[index], motion.position[index], FinalCheck(True, continues=True))
    problem = replace(relocation_problem(goal, query, start), entry=entry)
    # A goal that is nearer than the straight in which it could brake would be overrun.
    short_of_it = query.loaded.machine.tool_reach if isinstance(goal, Stances) else 0.0
    to_the_goal, straight = (math.dist(start.pose[:2], at[:2]) for at in (goal.point, problem.root))
    if not goal.via and to_the_goal - short_of_it < straight:
        return None
    if np.linalg.norm(motion.poses[-1, :2] - goal.point) <= GOAL_RADIUS and not goal.via:
        problem = replace(problem, previous=motion.poses[index:])
    x, y, yaw = np.linspace(start.pose, problem.root, 60).T
    scene = query.environment.scene(query.loaded, Bounds.around(x, y))
    slacks = rest_slacks(scene, scene.fit_base_pose(x, y, yaw), start.q, driving=True)
    return problem if min(slack.min() for slack in slacks.values()) >= RESERVE else None
