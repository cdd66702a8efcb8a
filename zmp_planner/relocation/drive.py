"""Plan a relocation: guide, RRT, shortcuts, rounding, refinement and timing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.checking.final_check import Attempts, CheckedMotion, fastest_safe
from zmp_planner.checking.rehearsal import LOCK_TIPS, STRAYS, TIPS, TOUCHES
from zmp_planner.errors import Refusal, Status
from zmp_planner.manipulation.arm import slowed
from zmp_planner.manipulation.roadmap import arm_slack
from zmp_planner.motion.primitives import Drive, SlowZone, Turn, time_drive, time_turn, track_pace
from zmp_planner.motion.soil_limits import CRAWL
from zmp_planner.relocation.arm_motions import ArmMotions
from zmp_planner.relocation.failures import Shunned
from zmp_planner.relocation.problem import RelocationProblem
from zmp_planner.relocation.refine import refine
from zmp_planner.relocation.route import Route
from zmp_planner.relocation.search import find_routes
from zmp_planner.relocation.segments import Reconfiguration, Segment, make_segments
from zmp_planner.relocation.slides import against_slides, bad_slides
from zmp_planner.relocation.state_validator import StateValidator
from zmp_planner.stability.trajectory import Trajectory, concatenate, from_samples

_EFFORTS = (1.0, 0.85, 0.6, 0.3, 0.1)  # of its limits, for a segment that fails again and again


# What a failed rehearsal makes of the speed there. A lock fails within its reserve, so needs least.
_SLOWING = {LOCK_TIPS: 0.7, TIPS: 0.4, STRAYS: 0.5, TOUCHES: 0.4}

_CORNER_TRIES = 4
_BLAMED = 50  # samples before a failure whose speed may have caused it
_ZONE_RADIUS = 0.7  # machine lengths
_NEARLY_CRAWLING = 1.3


def plan_drive(
    problem: RelocationProblem, budget: Budget, rng: np.random.Generator
) -> CheckedMotion:
    """The fastest drive found that passes the final check. Raises a `Refusal` if there is none."""
    return fastest_safe(_attempts(problem, budget, rng), budget, "no route passed the check")


def _attempts(
    problem: RelocationProblem, budget: Budget, rng: np.random.Generator
) -> Iterator[CheckedMotion]:
    shunned: list[Shunned] = []
    any_timed, arm_motions = False, ArmMotions(budget, rng)
    for validator, route in find_routes(problem, budget, rng, shunned):
        builder = DriveBuilder(problem, validator, budget, arm_motions)
        if (yield from builder.all_attempts(route)):
            return
        shunned += builder.shunned
        any_timed |= builder.has_timed
    if shunned and not any_timed:
        x, y, _ = shunned[-1].pose
        raise Refusal(
            Status.NO_PATH,
            "on every route found, a turn would slide the machine off its way or onto ground that "
            f"breaks a rule; on the last one, near ({x:.1f}, {y:.1f})",
        )


class DriveBuilder:
    """The stages from a route to a checked motion."""

    def __init__(
        self,
        problem: RelocationProblem,
        validator: StateValidator,
        budget: Budget,
        arm_motions: ArmMotions,
    ) -> None:
        self._problem, self._validator, self._scene = problem, validator, validator.scene
        self._budget, self._arm_motions = budget, arm_motions
        self._timed: dict[tuple[Segment, float, int], Trajectory | None] = {}
        self._zones: list[SlowZone] = []
        self._latest: dict[Segment, float] = {}
        self.shunned: list[Shunned] = []
        """Where a rehearsal has failed at any speed."""

    @property
    def has_timed(self) -> bool:
        """Whether any route has got as far as its timing."""
        return bool(self._timed)

    def all_attempts(self, route: Route) -> Attempts:
        """The route refined, and if that fails, in ever plainer forms."""
        budget = self._budget
        budget.enter("rounding corners")
        if (segments := self._allowing_for_slides(route)) is None:
            return False
        in_hand = budget.is_short and (yield from self.attempts(segments))
        budget.enter("refining")
        if (yield from self.attempts(self.refined(segments))) or in_hand:
            return True
        if self.shunned:
            return False
        if (yield from self.attempts(segments)):
            return True
        stopping = None if self.shunned else self.segments(route, rounded=False)
        return stopping is not None and (yield from self.attempts(stopping))

    def _allowing_for_slides(self, route: Route) -> list[Segment] | None:
        """The route, rounded. A turn that slides where it must not is begun elsewhere."""
        validator, route, first_failures = self._validator, self._with_last_turn(route), None
        for _ in range(_CORNER_TRIES):
            if (segments := self.segments(route, rounded=True)) is None:
                break
            if not (slides := bad_slides(validator, segments)):
                return segments
            first_failures = first_failures or [
                Shunned(pose, each.turn.q)
                for each in slides
                for pose in (each.pose, each.turn.end_pose)
            ]
            if (moved := against_slides(route, slides)) is None:
                break
            route = moved
        self.shunned += first_failures or halts(route, validator.arms)
        return None

    def _with_last_turn(self, route: Route) -> Route:
        """A slide may change the last drive's heading. A turn then makes up for that."""
        if self._problem.goal_yaw is None or not route.lengths[-1:].any():
            return route
        return route.with_pose(len(route.poses), route.poses[-1], route.arms[-1])

    def segments(self, route: Route, *, rounded: bool) -> list[Segment] | None:
        """The route as drives, turns and arm moves. Unless `rounded`, it stops at each corner."""
        entry = self._problem.entry
        if entry is not None:
            route = route.with_pose(0, self._problem.start, 0)
        route = self._with_last_turn(route)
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
            self._latest = {s: part.duration for s, part in zip(segments, parts, strict=True)}
            x, y, yaw = problem.start
            motion = self._with_goal_joints(
                concatenate(parts or [from_samples(x, y, yaw, problem.q)])
            )
            if motion is None:
                return False
            if not problem.is_reached_by(motion.poses[-1]):
                if self._scene.loaded.soil is not None:
                    self.shunned.append(Shunned(motion.poses[-1], motion.position[-1]))
                return False
            checked = problem.final_check(self._scene, motion, self._budget)
            yield checked
            if checked.ok or not segments:
                return checked.ok
            ends = problem.final_check.delay + np.cumsum([part.duration for part in parts])
            to_slow = self._mend(checked, segments, ends)
            if to_slow is None:
                return False
            efforts[list(to_slow)] += 1
        return False

    def _mend(
        self, checked: CheckedMotion, segments: list[Segment], ends: Array
    ) -> set[int] | None:
        """The segments to slow down as a whole; None if slowing cannot help.

        `ends` are the times at which the segments end. A failed rehearsal slows only its own
        surroundings, or else has them shunned.
        """
        to_slow: set[int] = set()
        zones, hopeless = self._zones.copy(), False
        for breach in checked.report.breaches:
            violation = breach.violation
            numbers = np.searchsorted(ends[:-1], (violation.time, violation.first_time))
            segment, index = segments[numbers[0]], checked.trajectory.index_at(violation.time)
            if self._problem.entry is not None and violation.first_time == 0:
                hopeless = True  # the speed on entry is not ours to choose
            elif not breach.cured_by_slowing:
                hopeless = True
                if self._scene.loaded.soil is not None:
                    self._shun(checked, index)
                    # Routes are valid, so it is the slide of the turn before that has spoilt this.
                    turns = [each for each in segments[: numbers[0]] if isinstance(each, Turn)]
                    self.shunned += [Shunned(turn.end_pose, turn.q) for turn in turns[-1:]]
            elif violation.rule not in _SLOWING or isinstance(segment, Reconfiguration):
                to_slow.update(numbers)
            elif zone := _slow_zone(checked, index, violation.rule, self._zones):
                zones.append(zone)
            else:
                hopeless = True
                self._shun(checked, index)
        self._zones = zones
        return None if hopeless else to_slow

    def _shun(self, checked: CheckedMotion, index: int) -> None:
        pose, half = checked.trajectory.poses[index], self._scene.support.size[0] / 2
        if all(np.linalg.norm((pose - each.pose)[:2]) > half for each in self.shunned):
            self.shunned.append(Shunned(pose, checked.trajectory.position[index]))

    def durations(self, segments: list[Segment]) -> list[float]:
        """Of each segment (s), in the latest attempt."""
        return [self._latest[segment] for segment in segments]

    def _duration(self, segment: Segment) -> float:
        timed = self._time(segment, 1.0)
        return np.inf if timed is None else timed.duration

    def _time(self, segment: Segment, effort: float) -> Trajectory | None:
        zones = [] if isinstance(segment, Reconfiguration) else self._zones
        if (key := (segment, effort, len(zones))) not in self._timed:
            self._budget.check()
            if isinstance(segment, Drive):
                self._timed[key] = time_drive(self._scene, segment, effort, zones)
            elif isinstance(segment, Turn):
                self._timed[key] = time_turn(self._scene, segment, effort, zones)
            elif effort == 1:
                self._timed[key] = self._reconfiguration(segment)
            elif (fastest := self._time(segment, 1.0)) is not None:
                x, y, yaw = segment.pose
                self._timed[key] = from_samples(x, y, yaw, slowed(fastest.position, effort))
        return self._timed.get(key)

    def _reconfiguration(self, move: Reconfiguration) -> Trajectory | None:
        motion = self._arm_motions.at(self._scene, move.pose, move.start, move.end)
        if motion is None and self._scene.loaded.soil is not None:
            self.shunned.append(Shunned(move.pose, move.end))
        return motion

    def _with_goal_joints(self, motion: Trajectory) -> Trajectory | None:
        """The motion, followed by the move to the arm configuration that was asked for."""
        scene, asked = self._scene, self._problem.goal_joints
        if not asked:
            return motion
        pose, held = motion.poses[-1], motion.position[-1]
        # The joints that the goal leaves free stay as they are, unless that breaks a rule.
        goals = np.array([scene.machine.pose(asked, q) for q in (held, *self._validator.arms)])
        for goal in goals[arm_slack(scene, scene.fit_base_pose(*pose), goals) > 0][:2]:
            if (move := self._arm_motions.at(scene, pose, held, goal)) is not None:
                return concatenate([motion, move])
        return None


def _slow_zone(
    checked: CheckedMotion, index: int, fault: str, zones: list[SlowZone]
) -> SlowZone | None:
    """Around a sample at which rehearsal failed; None if slower has been tried enough."""
    motion, loaded = checked.report.kinematics, checked.scene.loaded
    (x, y, _), length = checked.trajectory.poses[index], loaded.support.size[0]
    before, crawl = np.s_[max(index - _BLAMED, 0) : index + 1], CRAWL * length
    pace = float(track_pace(loaded, motion.speed[before], motion.yaw_rate[before]).max())
    slowed_before = any(np.hypot(zone.x - x, zone.y - y) < zone.radius for zone in zones)
    if pace < _NEARLY_CRAWLING * crawl or (fault == STRAYS and slowed_before):
        return None
    speed = pace * _SLOWING[fault] ** (1 + slowed_before)
    return SlowZone(x, y, _ZONE_RADIUS * length, max(speed, crawl))


def halts(route: Route, arms: Array) -> list[Shunned]:
    """The route's start and its sharpest corner: where its turns on the spot are."""
    sharpest = int(np.abs(np.diff(route.poses[:, 2])).argmax())
    return [Shunned(route.poses[k], arms[route.arms[k]]) for k in {0, sharpest}]
