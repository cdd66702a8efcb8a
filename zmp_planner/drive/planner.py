"""Plan a drive: search, shape, time, check, and repair until it passes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from zmp_planner.budget import Budget
from zmp_planner.checking.fault import Fault
from zmp_planner.checking.final_check import CheckedMotion
from zmp_planner.checking.repair import slowed_down
from zmp_planner.drive.problem import RelocationProblem
from zmp_planner.drive.router import Route, Router
from zmp_planner.drive.timing import Timer
from zmp_planner.errors import Refusal, Status
from zmp_planner.motion.primitives import Slowdown

Motion = TypeVar("Motion", bound=CheckedMotion)


def plan_drive(
    problem: RelocationProblem, budget: Budget, rng: np.random.Generator
) -> CheckedMotion:
    """A quick drive that passes the final check. Raises a `Refusal` if none is found."""
    router = Router(problem, budget, rng)
    check = partial(Timer(budget, rng).checked, problem)
    return first_safe(problem, router.search(), check, router.reroute)


def first_safe(
    problem: RelocationProblem,
    route: Route,
    check: Callable[[Route, Sequence[Slowdown]], Motion | Fault],
    reroute: Callable[[Sequence[Fault]], Route],
) -> Motion:
    """Repair a route until its motion passes: by going slower if that can help, else another way.

    Args:
        problem: What the route is for.
        route: The first one.
        check: Times a route and checks it; or returns why it has no motion.
        reroute: Gives the next route, which avoids some faults. It raises a `Refusal` if none does.
    """
    slowdowns, faults = list[Slowdown](), route.faults
    last: Fault | None = None
    try:
        while True:
            if faults:
                route = reroute(faults)
                faults = route.faults
            elif isinstance(motion := check(route, slowdowns), Fault):
                faults = [last := motion]
            elif motion.ok:
                return motion
            else:
                last = motion.report.faults[0]
                _require_a_cure(problem, motion)
                more, faults = slowed_down(motion, slowdowns)
                slowdowns += more
    except Refusal as refusal:
        if last is None or refusal.status is Status.CANCELLED:
            raise
        why = f"{refusal}; in the last attempt, {last.violation.message}"
        raise Refusal(refusal.status, why) from refusal


def _require_a_cure(problem: RelocationProblem, motion: CheckedMotion) -> None:
    """No repair changes the stop or the recovery before a route, or the speed on entry."""
    first = min(each.first_time for each in motion.report.violations)
    if first < problem.final_check.delay or (problem.entry is not None and first == 0):
        raise Refusal(Status.NO_PATH, "no route passed the check")
