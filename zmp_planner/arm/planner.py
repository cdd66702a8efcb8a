"""Plan the arm's motion with the base still."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from zmp_planner.arm.anti_sway import AntiSwayOptimiser, shaped
from zmp_planner.arm.balance import Balance
from zmp_planner.arm.optimise import ArmOptimiser, Clearance
from zmp_planner.arm.roadmap import cautious_paths, find_arm_path
from zmp_planner.arm.space import ArmSpace, least_time
from zmp_planner.arrays import Array, derivatives
from zmp_planner.budget import Budget
from zmp_planner.checking.final_check import Attempts, CheckedMotion, FinalCheck, fastest_safe
from zmp_planner.model.machine.pendulum import Pendulum
from zmp_planner.motion.primitives import time_arm_line
from zmp_planner.rules.contact import touching
from zmp_planner.rules.ground_clearance import GROUND_CLEARANCE
from zmp_planner.rules.hanging_clearance import HANGING_CLEARANCE
from zmp_planner.rules.obstacle_clearance import OBSTACLE_CLEARANCE
from zmp_planner.rules.rule import Scope
from zmp_planner.rules.slack import slacks_at_rest
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.stability.trajectory import STEP, Trajectory, concatenate, from_samples
from zmp_planner.world.terrain.base_pose import BasePose

_PACES = (1.0, 0.8, 0.6, 0.35)
_SAME = 0.005  # rad or m; two motions that are closer fail alike
_WARINESS = (1.3, 0.9)
_LOOKS = 24  # poses along the straight line between the ends
_SLOWINGS = (1.2, 1.4, 1.4)  # for a hanging load: times the last duration, after each try
_SMOOTHING = 0.7  # periods
_MENDABLE = 0.3  # m by which a guess may break a clearance, for the optimiser to mend
_GAPS = GROUND_CLEARANCE, OBSTACLE_CLEARANCE, HANGING_CLEARANCE
_ROOM = np.radians(1.0)  # by which a swing rocks and twists a base on soil, at the arm's length
_ROOM_RUN_UP = 0.4  # rad or m from each end, over which that room is gained
_WORTH_MORE_JOINTS = 0.99  # of the reduced motion's duration; a smaller gain is not worth them


@dataclass(frozen=True, eq=False)
class ArmProblem:
    """Move the joints from `start` to `goal` (joints,), with the base at one pose."""

    scene: PlanningScene
    base_pose: BasePose
    start: Array
    goal: Array
    model: str
    final_check: FinalCheck
    known: Trajectory | None = None
    """The same move, which has passed close by and is tried first."""

    @property
    def failure(self) -> str:
        """How a refusal begins."""
        hint = " with `model: reduced` (`auto` may find one)" if self.model == "reduced" else ""
        return f"no safe motion to the goal was found{hint}"


def arm_spaces(problem: ArmProblem) -> list[ArmSpace]:
    """The spaces to search, the smaller first: its motion is also the larger one's best guess."""
    machine, start, goal = problem.scene.machine, problem.start, problem.goal
    spaces = [ArmSpace.reduced(machine, start, goal)]
    if problem.model != "reduced" and machine.reduced is not None:
        spaces.append(ArmSpace.full(machine, start, goal))
    return spaces


def clearance_at(scene: PlanningScene, base_pose: BasePose, ends: Array | None = None) -> Clearance:
    """The slacks of the clearance rules, as a function of the joints alone.

    With the `ends` (2, joints) of a motion, some room is held back wherever it is far from both.
    """

    def clearance(q: Array) -> Array:
        slacks = slacks_at_rest(RestState.of(scene, base_pose.repeated(len(q)), q), Scope.CLEARANCE)
        if ends is not None:
            away = np.abs(q[:, None] - ends).max(axis=2).min(axis=1)
            room = _ROOM * scene.loaded.reach * np.minimum(away / _ROOM_RUN_UP, 1)
            slacks |= {rule: slacks[rule] - room for rule in _GAPS if rule in slacks}
        return np.column_stack(list(slacks.values()))

    return clearance


def fastest_motions(
    balance: Balance, spaces: list[ArmSpace], clearance: Clearance, budget: Budget, *, guarded: bool
) -> list[Array]:
    """Joint positions `STEP` apart, the fastest first.

    Clearance is costly and seldom matters to slew and reach, so they ignore it unless `guarded`.
    """
    motions: list[Array] = []
    limit = least_time(spaces[0].machine, spaces[0].start, spaces[0].goal) / STEP + 2
    for space in spaces:
        if motions and _WORTH_MORE_JOINTS * len(motions[0]) < limit:
            break
        if motions and budget.is_short:
            budget.hurried = True
            break
        watched = clearance if guarded or space is not spaces[0] else None
        motion = ArmOptimiser(balance, space, watched, motions[0] if motions else None).solve(
            budget
        )
        if motion is not None and not (
            motions and len(motion) > _WORTH_MORE_JOINTS * len(motions[0])
        ):
            motions.insert(0, motion)
    return motions


def plan_arm(
    problem: ArmProblem, budget: Budget, rng: np.random.Generator, tries: int | None = None
) -> CheckedMotion:
    """The fastest motion found that passes the final check. Raises a `Refusal` if there is none.

    A caller that has other ways to go may limit the `tries` that are checked. They then end
    with the budget's effort, too.
    """
    base_pose = problem.base_pose
    pose = np.r_[base_pose.x[0], base_pose.y[0], base_pose.yaw[0]]
    scene = touching(problem.scene, (pose, problem.start), (pose, problem.goal))
    problem = replace(problem, scene=scene)
    return fastest_safe(
        _limited(_attempts(problem, budget, rng), tries, budget), budget, problem.failure
    )


def _limited(
    attempts: Iterator[CheckedMotion], tries: int | None, budget: Budget
) -> Iterator[CheckedMotion]:
    for attempt in itertools.islice(attempts, tries):
        yield attempt
        if tries is not None and budget.is_spent:
            return


def _attempts(
    problem: ArmProblem, budget: Budget, rng: np.random.Generator
) -> Iterator[CheckedMotion]:
    scene = problem.scene
    base_pose = problem.base_pose
    ends = np.array([problem.start, problem.goal])

    failed: list[Array] = []

    def checked(q: Array) -> Attempts:
        """Joint positions `STEP` apart; on soil, slower and slower while that is what fails."""
        # Where nothing is near, every setting of the optimiser gives the same motion.
        if any(each.shape == q.shape and np.abs(each - q).max() < _SAME for each in failed):
            return False
        failed.append(q)
        for pace in _PACES if scene.loaded.soil.yields else _PACES[:1]:
            motion = from_samples(base_pose.x[0], base_pose.y[0], base_pose.yaw[0], slowed(q, pace))
            yield (attempt := problem.final_check(scene, motion, budget))
            if attempt.ok or not attempt.report.cured_by_slowing or len(q) == 1:
                break
        return attempt.ok

    if np.ptp(ends, axis=0).max(initial=0) < 1e-9:
        yield from checked(ends[:1])
        return
    if (known := problem.known) is not None:
        here = base_pose.repeated(len(known))
        motion = replace(known, x=here.x, y=here.y, yaw=here.yaw)
        yield (attempt := problem.final_check(scene, motion, budget))
        if attempt.ok:
            return
    spaces, clearance = arm_spaces(problem), clearance_at(scene, base_pose)
    if scene.loaded.pendulum is not None:
        for q in _without_sway(problem, scene.loaded.pendulum, spaces, budget, rng):
            motion = from_samples(base_pose.x[0], base_pose.y[0], base_pose.yaw[0], q)
            yield (attempt := problem.final_check(scene, motion, budget))
            if attempt.ok:
                break
        return
    roomy = [clearance_at(scene, base_pose, ends)] * scene.loaded.soil.yields
    # On soil a failed try costs a rehearsal or several, so it looks first for what is in the way.
    is_blocked = bool(roomy and clearance(np.linspace(ends[0], ends[1], _LOOKS)).min() < 0)
    # Where the map may be off, a way round with the arm drawn in is better than the fastest.
    gaps = roomy[0] if is_blocked else clearance
    for wariness in _WARINESS if scene.conditions(base_pose).height_error[0] else ():
        wary = Balance(scene, base_pose, ends, wariness)
        for q in fastest_motions(wary, spaces, gaps, budget, guarded=is_blocked):
            if (yield from checked(q)):
                return
    balance = Balance(scene, base_pose, ends)
    for number, gaps in list(enumerate([clearance, *roomy, clearance]))[is_blocked:]:
        for q in fastest_motions(balance, spaces, gaps, budget, guarded=number > 0):
            if (yield from checked(q)):
                return
    # Follow a path that is safe at rest, stop at each of its corners, and then improve on that.
    for space, waypoints in _paths(problem, spaces, budget, rng):
        for effort in (1.0, 0.5, 0.1, 0.02):
            lines = itertools.pairwise(waypoints)
            motion = concatenate([time_arm_line(scene, base_pose, *line, effort) for line in lines])
            yield (attempt := problem.final_check(scene, motion, budget))
            if attempt.ok:
                better = ArmOptimiser(balance, space, clearance, motion.position).solve(budget)
                if better is not None:
                    yield from checked(better)
                return


def _without_sway(
    problem: ArmProblem,
    pendulum: Pendulum,
    spaces: list[ArmSpace],
    budget: Budget,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Joint positions `STEP` apart that should leave a hanging load still, the fastest first."""
    scene, base_pose, ends = (
        problem.scene,
        problem.base_pose,
        np.array([problem.start, problem.goal]),
    )
    balance, clearance = Balance(scene, base_pose, ends), clearance_at(scene, base_pose, ends)

    def optimised(space: ArmSpace, guess: Array) -> Iterator[Array]:
        least, is_clear = 0.0, clearance(guess[::5]).min() > 0
        for slowing in _SLOWINGS:
            gaps = None if is_clear and not least else clearance
            optimiser = AntiSwayOptimiser(balance, space, gaps, guess, pendulum, base_pose, least)
            if (found := optimiser.solve(budget)) is not None:
                yield (guess := found)
            least = slowing * len(guess) * STEP

    # The fastest motion of a rigid load, smoothed, is nearly still already.
    for guarded in (False, True):
        for space in spaces[: 1 + guarded]:
            rigid = ArmOptimiser(balance, space, clearance if guarded else None).solve(budget)
            if rigid is not None and clearance(rigid[::5]).min() > -_MENDABLE:
                yield from optimised(space, shaped(rigid, _SMOOTHING * pendulum.period))
    for space, waypoints in _paths(problem, spaces, budget, rng):
        for effort in (1.0, 0.3, 0.1, 0.02):
            lines = itertools.pairwise(waypoints)
            parts = [time_arm_line(scene, base_pose, *line, effort) for line in lines]
            q = concatenate(parts).position
            if effort == 1:
                rigid = ArmOptimiser(balance, space, clearance, q).solve(budget)
                if rigid is not None:
                    yield from optimised(space, shaped(rigid, _SMOOTHING * pendulum.period))
            yield from (q, shaped(q, pendulum.period))


def _paths(
    problem: ArmProblem, spaces: list[ArmSpace], budget: Budget, rng: np.random.Generator
) -> Iterator[tuple[ArmSpace, Array]]:
    scene, base_pose = problem.scene, problem.base_pose
    for space in spaces:
        if (waypoints := find_arm_path(scene, base_pose, space, budget, rng)) is not None:
            yield space, waypoints
    # The shortest path may keep every rule and still fail its rehearsal, at any speed.
    if scene.loaded.soil.yields:
        for waypoints in cautious_paths(scene, base_pose, spaces[0]):
            yield spaces[0], waypoints


def slowed(q: Array, pace: float) -> Array:
    """Evenly timed joint positions (N, joints), played at `pace` times their speed."""
    if pace == 1:
        return q
    knots = np.linspace(0, 1, len(q))
    rate = derivatives(q, knots)[0]
    rate[[0, -1]] = 0
    return CubicHermiteSpline(knots, q, rate)(np.linspace(0, 1, int(len(q) / pace)))
