"""Plan a relocation: guide, RRT, shortcuts, rounding, refinement and timing."""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.errors import unless_no_path
from zmp_planner.manipulation.arm import ArmProblem, plan_arm
from zmp_planner.manipulation.roadmap import arm_slack
from zmp_planner.motion.primitives import Drive, time_drive, time_turn
from zmp_planner.relocation.problem import RelocationProblem
from zmp_planner.relocation.refine import refine
from zmp_planner.relocation.route import GOAL_RADIUS, Route
from zmp_planner.relocation.search import find_routes
from zmp_planner.relocation.segments import Segment, Turn, make_segments
from zmp_planner.relocation.state_validator import StateValidator
from zmp_planner.stability.checked import CheckedMotion, FinalCheck, fastest_safe
from zmp_planner.stability.trajectory import Trajectory, concatenate, from_samples

_EFFORTS = (1.0, 0.85, 0.6, 0.3, 0.1)  # of its limits, for a segment that fails again and again

Attempts = Generator[CheckedMotion, None, bool]
"""Yields each motion as it is checked, and returns whether one passed."""


def plan_drive(
    problem: RelocationProblem, budget: Budget, rng: np.random.Generator
) -> CheckedMotion:
    """The fastest drive found that passes the final check. Raises a `Refusal` if there is none."""
    return fastest_safe(_attempts(problem, budget, rng), budget, "no route passed the check")


def _attempts(
    problem: RelocationProblem, budget: Budget, rng: np.random.Generator
) -> Iterator[CheckedMotion]:
    for validator, route in find_routes(problem, budget, rng):
        builder = DriveBuilder(problem, validator, budget, rng)
        budget.enter("rounding corners")
        segments = builder.segments(route, rounded=True)
        in_hand = budget.is_short and (yield from builder.attempts(segments))
        budget.enter("refining")
        if (
            (yield from builder.attempts(builder.refined(segments)))
            or in_hand
            or (yield from builder.attempts(segments))
            or (yield from builder.attempts(builder.segments(route, rounded=False)))
        ):
            return


class DriveBuilder:
    """The stages from a route to a checked motion."""

    def __init__(
        self,
        problem: RelocationProblem,
        validator: StateValidator,
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._validator, self._scene = problem, validator, validator.scene
        self._budget, self._rng = budget, rng
        self._timed: dict[tuple[Segment, float], Trajectory | None] = {}

    def segments(self, route: Route, *, rounded: bool) -> list[Segment]:
        """The route as drives, turns and arm moves. Unless `rounded`, it stops at each corner."""
        entry = self._problem.entry
        if entry is not None:
            route = route.with_pose(0, self._problem.start, 0)
        return make_segments(self._validator, route, self._budget, rounded=rounded, entry=entry)

    def refined(self, segments: list[Segment]) -> list[Segment]:
        """Each drive in its refined shape, if that is faster."""
        result = []
        for segment in segments:
            result.append(segment)
            if isinstance(segment, Drive):
                arm = int(np.abs(self._validator.arms - segment.q).sum(axis=1).argmin())
                shaped = refine(self._validator, segment, arm, self._budget)
                if shaped is not segment:
                    result[-1] = min(segment, shaped, key=self._duration)
        return result

    def attempts(self, segments: list[Segment]) -> Attempts:
        """Time the segments and check them, slowing those in which the check finds a fault."""
        problem = self._problem
        self._budget.enter("timing and checking")
        efforts = np.zeros(len(segments), dtype=int)
        while efforts.max(initial=0) < len(_EFFORTS):
            timed = [self._time(s, _EFFORTS[k]) for s, k in zip(segments, efforts, strict=True)]
            parts = [part for part in timed if part is not None]
            if len(parts) < len(segments):
                return False
            x, y, yaw = problem.start
            motion = self._with_goal_joints(
                concatenate(parts or [from_samples(x, y, yaw, problem.q)])
            )
            if motion is None or np.linalg.norm(problem.goal - motion.poses[-1, :2]) > GOAL_RADIUS:
                return False
            checked = problem.final_check(self._scene, motion, self._budget)
            yield checked
            breaches = checked.report.breaches
            if checked.ok or not segments or not all(each.cured_by_slowing for each in breaches):
                return checked.ok
            ends = problem.final_check.delay + np.cumsum([part.duration for part in parts])
            times = [t for each in checked.report.violations for t in (each.time, each.first_time)]
            efforts[np.unique(np.minimum(np.searchsorted(ends, times), len(segments) - 1))] += 1
        return False

    def _duration(self, segment: Segment) -> float:
        timed = self._time(segment, 1.0)
        return np.inf if timed is None else timed.duration

    def _time(self, segment: Segment, effort: float) -> Trajectory | None:
        if (segment, effort) not in self._timed:
            self._budget.check()
            timed: Trajectory | None
            if isinstance(segment, Drive):
                timed = time_drive(self._scene, segment, effort)
            elif isinstance(segment, Turn):
                timed = time_turn(
                    self._scene, segment.at, segment.start, segment.end, segment.q, effort
                )
            else:
                timed = self._arm_motion(segment.pose, segment.start, segment.end)
            self._timed[segment, effort] = timed
        return self._timed[segment, effort]

    def _with_goal_joints(self, motion: Trajectory) -> Trajectory | None:
        """The motion, followed by the move to the arm configuration that was asked for."""
        scene, asked = self._scene, self._problem.goal_joints
        if not asked:
            return motion
        pose, held = motion.poses[-1], motion.position[-1]
        # The joints that the goal leaves free stay as they are, unless that breaks a rule.
        goals = np.array([scene.machine.pose(asked, q) for q in (held, *self._validator.arms)])
        for goal in goals[arm_slack(scene, scene.fit_base_pose(*pose), goals) > 0][:2]:
            if (move := self._arm_motion(pose, held, goal)) is not None:
                return concatenate([motion, move])
        return None

    def _arm_motion(self, pose: Array, start: Array, end: Array) -> Trajectory | None:
        base_pose, alone = self._scene.fit_base_pose(*pose), FinalCheck(relocation=True)
        # Waving every joint would save a fraction of a second, which no operator would thank.
        for model in ("reduced", "full"):
            problem = ArmProblem(self._scene, base_pose, start, end, model, alone)
            with unless_no_path():
                return plan_arm(problem, self._budget, self._rng).trajectory
        return None
