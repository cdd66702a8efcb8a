"""Time a route's segments and check them, more slowly wherever the check finds a fault."""

import itertools
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from zmp_planner.arm.planner import slowed
from zmp_planner.arm.roadmap import arm_slack
from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.checking.brinks import BRINK
from zmp_planner.checking.final_check import CheckedMotion
from zmp_planner.checking.rehearsal import LOCK_TIPS, REARS, STRAYS, TIPS, TOUCHES
from zmp_planner.drive.arm_motions import ArmMotions
from zmp_planner.drive.failures import Failure
from zmp_planner.drive.problem import RelocationProblem
from zmp_planner.drive.shaping.segments import Reconfiguration, Segment
from zmp_planner.drive.traversability.states import StateValidator
from zmp_planner.motion.primitives import Drive, SlowZone, Turn, time_drive, time_turn
from zmp_planner.rules.contact import touching
from zmp_planner.stability.soil_limits import CRAWL, track_pace
from zmp_planner.stability.trajectory import Trajectory, concatenate, from_samples

Tries = Generator["CheckedDrive", None, list[Failure] | None]
"""Yields each motion as it is checked. Returns None once one has passed, or else what failed."""
_EFFORTS = (1.0, 0.85, 0.6, 0.3, 0.1)  # of its limits, for a segment that fails again and again
# What a failed rehearsal makes of the speed there. A lock fails within its reserve, so needs least.
_SLOWING = {LOCK_TIPS: 0.7, TIPS: 0.4, REARS: 0.5, STRAYS: 0.5, TOUCHES: 0.4, BRINK.name: 0.5}
_BLAMED = 50  # samples before a failure whose speed may have caused it
_ZONE_RADIUS = 0.7  # machine lengths
_NEARLY_CRAWLING = 1.3
_BLIND = 0.04  # machine lengths


@dataclass(frozen=True, eq=False)
class CheckedDrive(CheckedMotion):
    """A checked motion that is made of segments."""

    durations: Array
    """Of each segment (s)."""


class SegmentTimer:
    """Times the forms of one route. Where it has had to slow down, it adds to `zones`."""

    def __init__(
        self,
        problem: RelocationProblem,
        validator: StateValidator,
        budget: Budget,
        arm_motions: ArmMotions,
        zones: list[SlowZone],
    ) -> None:
        self._problem, self._arms, self._scene = problem, validator.arms, validator.scene
        self._budget, self._arm_motions = budget, arm_motions
        self._timed: dict[tuple[Segment, float, int], Trajectory | None] = {}
        self._zones = zones

    def duration(self, segment: Segment) -> float:
        """The seconds that a segment takes at its fastest."""
        timed = self._time(segment, 1.0)
        return np.inf if timed is None else timed.duration

    def tries(self, segments: list[Segment]) -> Tries:
        """Time the segments and check them, until they pass or slowing cannot help."""
        problem = self._problem
        self._budget.enter("timing and checking")
        efforts = np.zeros(len(segments), dtype=int)
        while efforts.max(initial=0) < len(_EFFORTS):
            parts = []
            for segment, effort in zip(segments, efforts, strict=True):
                if (part := self._time(segment, _EFFORTS[effort])) is None:
                    assert isinstance(segment, Reconfiguration)
                    return [_of_the_arm(segment)]
                parts.append(part)
            x, y, yaw = problem.start
            driven = concatenate(parts or [from_samples(x, y, yaw, problem.q)])
            misses = any(gap.size > gap.tolerance for gap in problem.goal.base_gaps(driven))
            if misses or (motion := self._with_goal_joints(driven)) is None:
                return [Failure(driven.poses[-1], driven.position[-1])]
            checked = CheckedDrive(
                **vars(problem.final_check(self._scene, motion, self._budget)),
                durations=np.array([part.duration for part in parts]),
            )
            yield checked
            if checked.ok or not segments:
                return None if checked.ok else []
            if isinstance(cure := self._cure(checked, segments), list):
                return cure
            efforts[list(cure)] += 1
        stuck = segments[int(efforts.argmax())]
        return [_of_the_arm(stuck)] if isinstance(stuck, Reconfiguration) else []

    def _cure(self, checked: CheckedDrive, segments: list[Segment]) -> set[int] | list[Failure]:
        """The numbers of the segments to slow down; or if slowing cannot help, the failures.

        A failed rehearsal slows only its own surroundings.
        """
        ends = self._problem.final_check.delay + np.cumsum(checked.durations)
        to_slow, failures = set[int](), list[Failure]()
        zones, hopeless = self._zones.copy(), False
        for breach in checked.report.breaches:
            violation = breach.violation
            numbers = np.searchsorted(ends[:-1], (violation.time, violation.first_time))
            segment, index = segments[numbers[0]], checked.trajectory.index_at(violation.time)
            if self._problem.entry is not None and violation.first_time == 0:
                hopeless = True  # the speed on entry is not ours to choose
            elif not breach.cured_by_slowing:
                failures += _unless_known(checked, index, failures)
            elif violation.rule == TOUCHES and isinstance(segment, Reconfiguration):
                # By itself the move has passed, so the base has halted too far off its place.
                failures.append(_of_the_arm(segment))
            elif violation.rule not in _SLOWING or isinstance(segment, Reconfiguration):
                to_slow.update(numbers)
            elif zone := _slow_zone(checked, index, violation.rule, self._zones):
                zones.append(zone)
            else:
                failures += _unless_known(checked, index, failures)
        self._zones[:] = zones
        return failures if hopeless or failures else to_slow

    def _time(self, segment: Segment, effort: float) -> Trajectory | None:
        zones = [] if isinstance(segment, Reconfiguration) else self._zones
        if (key := (segment, effort, len(zones))) not in self._timed:
            self._budget.check()
            if isinstance(segment, Drive):
                self._timed[key] = time_drive(self._scene, segment, effort, zones)
            elif isinstance(segment, Turn):
                self._timed[key] = time_turn(self._scene, segment, effort, zones)
            elif effort == 1:
                self._timed[key] = self._arm_motions.at(
                    self._scene,
                    segment.pose,
                    segment.start,
                    segment.end,
                    at_an_end=np.allclose(segment.pose, self._problem.start, 0),
                )
            elif (fastest := self._time(segment, 1.0)) is not None:
                x, y, yaw = segment.pose
                self._timed[key] = from_samples(x, y, yaw, slowed(fastest.position, effort))
        return self._timed.get(key)

    def _with_goal_joints(self, motion: Trajectory) -> Trajectory | None:
        """The motion, followed by the move to the arm configuration that was asked for."""
        scene, pose, held = self._scene, motion.poses[-1], motion.position[-1]
        goals = self._problem.goal.final_joints(scene, pose, np.r_[[held], self._arms])
        if len(goals) == 1 and np.array_equal(goals[0], held):
            return motion
        if not len(goals := scene.machine.steered_to(goals, 0.0)):
            return None
        base_pose = scene.fit_base_pose(*pose)
        safe = (q for q in goals if arm_slack(touching(scene, None, (pose, q)), base_pose, q) > 0)
        for goal in itertools.islice(safe, 2):
            if (move := self._arm_motions.at(scene, pose, held, goal, at_an_end=True)) is not None:
                return concatenate([motion, move])
        return None


def _of_the_arm(move: Reconfiguration) -> Failure:
    return Failure(move.pose, move.end, moves_the_arm=True)


def _slow_zone(
    checked: CheckedMotion, index: int, fault: str, zones: list[SlowZone]
) -> SlowZone | None:
    """Around a sample at which rehearsal failed; None if slower has been tried enough."""
    motion, loaded = checked.report.kinematics, checked.scene.loaded
    (x, y, _), length = checked.trajectory.poses[index], loaded.support.size[0]
    before, crawl = np.s_[max(index - _BLAMED, 0) : index + 1], CRAWL * length
    pace = float(track_pace(loaded, motion.speed[before], motion.yaw_rate[before]).max())
    slowed_before = any(np.hypot(zone.x - x, zone.y - y) < zone.radius for zone in zones)
    # A slide is much the same at any speed. Only what it drives before it answers can be spared.
    blind = np.abs(motion.speed[before]).max() * loaded.machine.vehicle.drive.latency
    slid = fault in (STRAYS, TOUCHES) and blind < _BLIND * length
    if slid or pace < _NEARLY_CRAWLING * crawl:
        return None
    speed = pace * _SLOWING[fault] ** (1 + slowed_before)
    return SlowZone(x, y, _ZONE_RADIUS * length, max(speed, crawl))


def _unless_known(checked: CheckedMotion, index: int, known: list[Failure]) -> list[Failure]:
    """The failure at a sample, unless another lies within half a machine's length."""
    pose, half = checked.trajectory.poses[index], checked.scene.support.size[0] / 2
    is_new = all(np.linalg.norm((pose - each.pose)[:2]) > half for each in known)
    return [Failure(pose, checked.trajectory.position[index])] * is_new
