"""Plan a steered machine's drive. Where one fails, that place gets dearer for the next search."""

from collections.abc import Iterator

import numpy as np

from zmp_planner.arrays import Array, stretches, wrap
from zmp_planner.budget import Budget
from zmp_planner.checking.final_check import CheckedMotion
from zmp_planner.errors import Refusal, Status
from zmp_planner.goals.goal import GOAL_YAW_TOLERANCE
from zmp_planner.motion.primitives import Drive
from zmp_planner.relocation.arm_motions import ArmMotions
from zmp_planner.relocation.arms import driving_poses
from zmp_planner.relocation.failures import Failure
from zmp_planner.relocation.problem import RelocationProblem
from zmp_planner.relocation.route import GoalRegion
from zmp_planner.relocation.search.viable_goal import viable_ends
from zmp_planner.relocation.search.wall import explain_wall
from zmp_planner.relocation.shaping.segments import Segment
from zmp_planner.relocation.steered.arcs import Path
from zmp_planner.relocation.steered.edges import Edges, EdgeValidator
from zmp_planner.relocation.steered.hybrid_a_star import NoPath, hybrid_a_star
from zmp_planner.relocation.steered.shortcut import shortened
from zmp_planner.relocation.steered.smoothing import segments_of, straightening
from zmp_planner.relocation.timing import SegmentTimer
from zmp_planner.stability.slack import least_slack, rest_slacks

# Cells, in machine lengths. The finer search also does without the follower's tube.
_CELLS = {True: 0.3, False: 0.2}
_ARMS = 6  # configurations that it may drive with
_ROUTES = 12  # that may fail, for each size of cell
_GOAL_HEADINGS = 16  # where any will do


def steered_attempts(
    problem: RelocationProblem, budget: Budget, rng: np.random.Generator
) -> Iterator[CheckedMotion]:
    """Each motion as it is checked, until one passes. Raises a `Refusal` if there is no way."""
    steering, goal = problem.loaded.machine.vehicle.steered, problem.goal
    assert steering is not None
    budget.enter("preparing the ground")
    scene = problem.scene(problem.padding, budget.check)
    lead_in = straightening(scene, steering, problem.start, problem.q)
    start = lead_in[-1].end_pose if lead_in else problem.start
    arms = driving_poses(scene.loaded, scene.machine.steered_to(problem.q, 0.0), rng)[:_ARMS]
    failures, arm_motions, why_not = list[Failure](), ArmMotions(budget, rng), ""
    for strict, cell in _CELLS.items():
        validator = EdgeValidator(scene, steering, arms, failures, strict=strict)
        if (region := viable_ends(validator.states, start, goal)) is None:
            continue
        for _ in range(_ROUTES):
            budget.enter("searching for a route")
            path = _path(validator, start, region, cell, budget, failures)
            if isinstance(path, NoPath):
                why_not = _explained(path, validator, start, region.point, problem.padding)
                break
            segments: list[Segment] = [*lead_in, *segments_of(validator, path)]
            found: list[Failure] | None = list(_invalid(validator, segments))
            if not found:
                timer = SegmentTimer(problem, validator.states, budget, arm_motions)
                found = yield from timer.tries(segments)
            if not found:
                return
            failures += found
    if why_not or not failures:
        raise Refusal(Status.NO_PATH, why_not or "no route was found")


def _path(
    validator: EdgeValidator,
    start: Array,
    goal: GoalRegion,
    cell: float,
    budget: Budget,
    failures: list[Failure],
) -> Path | NoPath:
    steering, offset = validator.steering, (goal.point - start[:2]) @ (1, 1j)
    first, seen = steering.path_poses(start[None]), offset * np.exp(-1j * start[2])
    faces = abs(wrap(goal.heading_from(start[2:]) - start[2])[0]) < GOAL_YAW_TOLERANCE
    if (
        faces
        and abs(seen.imag) < goal.leeway
        and abs(seen.real) < validator.length
        and not failures
    ):
        # So near, what is left within the goal's tolerance is not worth a manoeuvre.
        ahead, none = seen.real * (abs(seen) > goal.leeway), np.zeros((1, 1), dtype=int)
        is_clear = np.isfinite(validator.driving(Edges(first, ahead + none, none, none))[0])
        if is_clear and np.sign(ahead) in (0, *validator.ways):
            return Path(first[0], ahead + none[0], none[0], none[0])
    any_way = np.angle(offset) + np.linspace(0, 2 * np.pi, _GOAL_HEADINGS, endpoint=False)
    yaws = any_way if goal.headings is None else goal.headings
    goals = steering.path_poses(np.c_[np.tile(goal.point, (len(yaws), 1)), yaws])
    path = hybrid_a_star(validator, first[0], goals, cell * validator.length, budget)
    if isinstance(path, NoPath):
        return path
    return shortened(validator, path, goal.point if goal.headings is None else None)


def _invalid(validator: EdgeValidator, segments: list[Segment]) -> Iterator[Failure]:
    """Where a smoothed drive breaks a rule at rest, which no timing can mend."""
    scene = validator.scene
    for drive in (each for each in segments if isinstance(each, Drive)):
        along = validator.states.grid(drive)
        poses, q = np.array(drive.poses(along)), drive.joints(scene, along)
        slack = least_slack(rest_slacks(scene, scene.fit_base_pose(*poses, q=q), q, driving=True))
        for first, beyond in stretches(~(slack >= 0)):
            yield Failure(poses[:, (first + beyond) // 2], drive.q)


def _explained(
    failure: NoPath, validator: EdgeValidator, start: Array, goal: Array, padding: float
) -> str:
    if failure.walled_in is None:
        return f"no safe route within {padding:.0f} m of the start and goal"
    here, other = (goal, start[:2]) if failure.walled_in == "goal" else (start[:2], goal)
    cause = explain_wall(validator.scene, validator.states.arms, failure.wall, other)
    radius = 1 / validator.curvatures[1]
    return (
        f"the {failure.walled_in} at ({here[0]:.1f}, {here[1]:.1f}) is walled in, for a machine "
        f"that turns on a radius of {radius:.1f} m{cause}"
    )
