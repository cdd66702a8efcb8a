"""Plan a relocation: guide, RRT, shortcuts, rounding, refinement and timing."""

from collections.abc import Iterator

import numpy as np

from zmp_planner.budget import Budget
from zmp_planner.checking.final_check import CheckedMotion, fastest_safe
from zmp_planner.errors import Refusal, Status
from zmp_planner.motion.primitives import Drive
from zmp_planner.relocation.arm_motions import ArmMotions
from zmp_planner.relocation.problem import RelocationProblem
from zmp_planner.relocation.route import Route
from zmp_planner.relocation.search.routes import RouteSearch
from zmp_planner.relocation.shaping.refine import refine
from zmp_planner.relocation.shaping.segments import Segment
from zmp_planner.relocation.shaping.slides import allowing_for_slides, route_segments
from zmp_planner.relocation.steered.attempts import steered_attempts
from zmp_planner.relocation.timing import SegmentTimer, Tries
from zmp_planner.relocation.validation.states import StateValidator


def plan_drive(
    problem: RelocationProblem, budget: Budget, rng: np.random.Generator
) -> CheckedMotion:
    """The fastest drive found that passes the final check. Raises a `Refusal` if there is none."""
    attempts = steered_attempts if problem.loaded.machine.vehicle.steered else _attempts
    return fastest_safe(attempts(problem, budget, rng), budget, "no route passed the check")


def _attempts(
    problem: RelocationProblem, budget: Budget, rng: np.random.Generator
) -> Iterator[CheckedMotion]:
    search, arm_motions = RouteSearch(problem, budget, rng), ArmMotions(budget, rng)
    any_timed = False
    for validator, route in search:
        budget.enter("rounding corners")
        segments, failures = allowing_for_slides(problem, validator, route, budget)
        if segments is not None:
            any_timed, timer = True, SegmentTimer(problem, validator, budget, arm_motions)
            found = yield from _ever_plainer(problem, validator, route, segments, timer, budget)
            if found is None:
                return
            failures = found
        search.learn(failures)
    if search.failures and not any_timed:
        x, y, _ = search.failures[-1].pose
        raise Refusal(
            Status.NO_PATH,
            "on every route found, a turn would slide the machine off its way or onto ground that "
            f"breaks a rule; on the last one, near ({x:.1f}, {y:.1f})",
        )


def _ever_plainer(
    problem: RelocationProblem,
    validator: StateValidator,
    route: Route,
    segments: list[Segment],
    timer: SegmentTimer,
    budget: Budget,
) -> Tries:
    """The route refined; and while failures teach nothing, only rounded, and with stops."""
    in_hand = budget.is_short and (yield from timer.tries(segments)) is None
    budget.enter("refining")
    failures = yield from timer.tries([refined(validator, s, timer, budget) for s in segments])
    if failures == [] and not in_hand:
        failures = yield from timer.tries(segments)
    if failures == [] and not in_hand:
        stopping = route_segments(problem, validator, route, budget, rounded=False)
        failures = [] if stopping is None else (yield from timer.tries(stopping))
    return None if in_hand else failures


def refined(
    validator: StateValidator, segment: Segment, timer: SegmentTimer, budget: Budget
) -> Segment:
    """A drive in its refined shape if that is faster, and any other segment as it is."""
    if not isinstance(segment, Drive):
        return segment
    arm = int(np.abs(validator.arms - segment.q).sum(axis=1).argmin())
    shaped = refine(validator, segment, arm, budget)
    return segment if shaped is segment else min(segment, shaped, key=timer.duration)
