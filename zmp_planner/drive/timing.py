"""Time a route's segments, and put them through the final check."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arm.planner import slowed
from zmp_planner.arm.roadmap import arm_slack
from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.checking.fault import Fault
from zmp_planner.checking.final_check import CheckedMotion
from zmp_planner.drive.arm_motions import ArmMotions
from zmp_planner.drive.problem import RelocationProblem
from zmp_planner.drive.router import Route
from zmp_planner.drive.shaping.segments import Reconfiguration, Segment
from zmp_planner.motion.primitives import Drive, Slowdown, Turn, time_drive, time_turn
from zmp_planner.rules.contact import touching
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.trajectory import Trajectory, concatenate, from_samples


@dataclass(frozen=True, eq=False)
class CheckedDrive(CheckedMotion):
    """A checked motion that is made of segments."""

    durations: Array
    """Of each segment (s)."""


class Timer:
    """Times one route after another. It keeps the arm's moves, which most of them share."""

    def __init__(self, budget: Budget, rng: np.random.Generator) -> None:
        self._budget, self._arm_motions = budget, ArmMotions(budget, rng)

    def checked(
        self, problem: RelocationProblem, route: Route, slowdowns: Sequence[Slowdown]
    ) -> CheckedDrive | Fault:
        """The route's fastest motion, with what the check finds; or why it has no motion."""
        self._budget.enter("timing and checking")
        parts = []
        for segment in route.segments:
            self._budget.check()
            if isinstance(part := self._timed(problem, route.scene, segment, slowdowns), Fault):
                return part
            parts.append(part)
        x, y, yaw = problem.start
        driven = concatenate(parts or [from_samples(x, y, yaw, problem.q)])
        end = driven.poses[-1], driven.position[-1]
        if any(gap.size > gap.tolerance for gap in problem.goal.base_gaps(driven)):
            return Fault.untimed("goal", "the route misses its goal or a waypoint", *end)
        if (last := self._to_the_goals_joints(problem, route, *end)) is None:
            return Fault.untimed("goal", "the arm finds no safe way to the goal's joints", *end)
        motion = concatenate([driven, _slowed(last, slowdowns)]) if len(last) > 1 else driven
        checked = problem.final_check(route.scene, motion, self._budget)
        return CheckedDrive(**vars(checked), durations=np.array([p.duration for p in parts]))

    def _timed(
        self,
        problem: RelocationProblem,
        scene: PlanningScene,
        segment: Segment,
        slowdowns: Sequence[Slowdown],
    ) -> Trajectory | Fault:
        if isinstance(segment, Drive):
            return time_drive(scene, segment, slowdowns=slowdowns)
        if isinstance(segment, Turn):
            return time_turn(scene, segment, slowdowns=slowdowns)
        assert isinstance(segment, Reconfiguration)
        pose, is_first = segment.pose, np.allclose(segment.pose, problem.start, 0)
        move = self._arm_motions.at(scene, pose, segment.start, segment.end, at_an_end=is_first)
        if move is None:
            fault = Fault.untimed(
                "arm", "the arm finds no safe way to its next pose", pose, segment.end
            )
            return replace(fault, moves_the_arm=True)
        return _slowed(move, slowdowns)

    def _to_the_goals_joints(
        self, problem: RelocationProblem, route: Route, pose: Array, held: Array
    ) -> Trajectory | None:
        """The arm's last move, at the base's `pose`. It is a single sample if none is needed."""
        scene = route.scene
        goals = problem.goal.final_joints(scene, pose, np.r_[[held], route.arms])
        if len(goals) == 1 and np.array_equal(goals[0], held):
            return from_samples(pose[0], pose[1], pose[2], held)
        base_pose, goals = scene.fit_base_pose(*pose), scene.machine.steered_to(goals, 0.0)
        safe = (q for q in goals if arm_slack(touching(scene, None, (pose, q)), base_pose, q) > 0)
        for goal in itertools.islice(safe, 2):
            if (move := self._arm_motions.at(scene, pose, held, goal, at_an_end=True)) is not None:
                return move
        return None


def _slowed(move: Trajectory, slowdowns: Sequence[Slowdown]) -> Trajectory:
    """An arm's move, at the pace that is left to it where it is made."""
    place = move.poses[:1, :2]
    pace = math.prod(s.share for s in slowdowns if s.of_the_arm and s.covers(place)[0])
    if pace == 1:
        return move
    return from_samples(move.x[0], move.y[0], move.yaw[0], slowed(move.position, pace))
