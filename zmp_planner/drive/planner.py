"""Plan a relocation: search, shape, time and check a route, and mend it where that fails."""

from collections.abc import Iterator

import numpy as np

from zmp_planner.budget import Budget
from zmp_planner.checking.final_check import CheckedMotion, fastest_safe
from zmp_planner.drive.arm_motions import ArmMotions
from zmp_planner.drive.failures import Failure
from zmp_planner.drive.paper.refine import refine
from zmp_planner.drive.problem import RelocationProblem
from zmp_planner.drive.search.routes import RouteSearch
from zmp_planner.drive.shaping.segments import Segment
from zmp_planner.drive.timing import SegmentTimer
from zmp_planner.drive.traversability.states import StateValidator
from zmp_planner.motion.primitives import Drive, SlowZone


def plan_drive(
    problem: RelocationProblem, budget: Budget, rng: np.random.Generator
) -> CheckedMotion:
    """The fastest drive found that passes the final check. Raises a `Refusal` if there is none."""
    return fastest_safe(_attempts(problem, budget, rng), budget, "no route passed the check")


def _attempts(
    problem: RelocationProblem, budget: Budget, rng: np.random.Generator
) -> Iterator[CheckedMotion]:
    search, arm_motions = RouteSearch(problem, budget, rng), ArmMotions(budget, rng)
    zones: list[SlowZone] = []
    for validator, segments in search:
        timer = SegmentTimer(problem, validator, budget, arm_motions, zones)
        failures: list[Failure] | None = []
        refines = problem.loaded.steering.is_the_papers and not problem.goal.via
        if refines and not budget.is_short:
            budget.enter("refining")
            failures = yield from timer.tries(
                [refined(validator, s, timer, budget) for s in segments]
            )
        else:
            budget.hurried |= refines
        if failures == []:
            failures = yield from timer.tries(segments)
        search.learn(failures or [])


def refined(
    validator: StateValidator, segment: Segment, timer: SegmentTimer, budget: Budget
) -> Segment:
    """A drive in its refined shape if that is faster, and any other segment as it is."""
    if not isinstance(segment, Drive):
        return segment
    arm = int(np.abs(validator.arms - segment.q).sum(axis=1).argmin())
    shaped = refine(validator, segment, arm, budget)
    return segment if shaped is segment else min(segment, shaped, key=timer.duration)
