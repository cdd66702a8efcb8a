"""Local plans: as much of a global plan as lies on known ground, timed to end at rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array, Mask, running_total
from zmp_planner.checking.fault import Fault
from zmp_planner.checking.final_check import CheckedMotion
from zmp_planner.drive.problem import RelocationProblem
from zmp_planner.drive.router import Route
from zmp_planner.drive.shaping.segments import Reconfiguration, Segment
from zmp_planner.drive.timing import Timer
from zmp_planner.errors import Refusal, Status
from zmp_planner.goals.relocation import Relocation
from zmp_planner.motion.primitives import Drive, Slowdown, Turn
from zmp_planner.motion.tracking import furthest_off_plan
from zmp_planner.rules.known_ground import KNOWN_GROUND
from zmp_planner.rules.slack import Slacks, least_slack, rest_slacks
from zmp_planner.stability.loaded_machine import FAR, ArmConfiguration
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.trajectory import STEP
from zmp_planner.world.terrain.ground import Detail
from zmp_planner.world.terrain.surfaces import Bounds

# In machine lengths.
_LONGEST = 4.0  # every new map has a local plan checked again, so it is kept short
_STANDOFF = 0.06  # from the first pose that is not valid, for the follower's error
_LOOK_BEYOND = 0.6  # enough for the tracks to meet whatever casts a shadow
_BLIND_DRIVE = 0.3  # allowed all the same, or a map narrower than the arm could never be left
_STEP = 0.024
LEAST_GAIN = 0.04
"""Machine lengths that are worth a new local plan."""

_TURN_STEP = 0.04  # rad
_ENTRY_ERROR = 0.03  # m/s
_CREEPING = 0.05  # m/s, below which a new local plan waits for the machine to stand


@dataclass(frozen=True, eq=False)
class GlobalPlan:
    """A route that was planned on guessed ground, with the arm configurations (K, joints)."""

    segments: tuple[Segment, ...]
    arms: Array
    reaches_goal: bool


@dataclass(frozen=True, eq=False)
class Horizon:
    """The first part of a global plan, which can be driven now."""

    segments: list[Segment]
    length: float
    """What it drives (m), seen from above."""
    is_whole: bool
    frontier: Array | None = None
    """The first pose beyond it that touches unknown ground, if that is what ends it."""
    beyond: tuple[Array, Array] | None = None
    """Poses (N, 3) that follow its end, and the joints there."""
    is_blocked: bool = False


@dataclass(frozen=True, eq=False)
class LocalPlan(CheckedMotion):
    """The checked motion along a horizon.

    Its times count back from its end, which stays the same when it is spliced onto another.
    """

    global_plan: GlobalPlan
    horizon: Horizon
    halts: Array
    """How long (s) before the end each segment begins, and then 0."""

    @property
    def arrives(self) -> bool:
        return self.horizon.is_whole and self.global_plan.reaches_goal

    @property
    def notes(self) -> tuple[str, ...]:
        return () if self.arrives else ("more follows as the ground is seen",)

    @property
    def is_at_frontier(self) -> bool:
        """Whether it ends where the known ground does."""
        return self.horizon.frontier is not None

    @property
    def braking_time(self) -> float:
        """For how long (s) before its end it only slows down."""
        speed = np.abs(self.report.kinematics.speed)
        return STEP * int(np.r_[np.diff(speed)[::-1] > 1e-4, True].argmax())

    def handover(self, time_left: float) -> float:
        """The first instant from then on at which another can take over: in a drive, or at rest."""
        number, sample = self._locate(time_left)
        rolling = abs(self.report.kinematics.speed[sample]) > _CREEPING
        if (
            0 <= number < len(self.horizon.segments)
            and rolling
            and isinstance(self.global_plan.segments[number], Drive)
        ):
            return time_left
        return float(self.halts[self.halts <= time_left + STEP / 2].max(initial=0))

    def remainder(self, time_left: float) -> tuple[GlobalPlan, float]:
        """The global_plan from a `handover` on, and how much of that (m) this local plan drives."""
        (number, sample), motion = self._locate(time_left), self.trajectory
        driven = float(np.hypot(np.diff(motion.x[sample:]), np.diff(motion.y[sample:])).sum())
        if (
            number == len(self.horizon.segments)
            and self.horizon.segments[-1] is not self.global_plan.segments[number - 1]
        ):
            number -= 1  # it ends within a drive
        segments = list(self.global_plan.segments[number:])
        if segments and isinstance(drive := segments[0], Drive):
            speed = abs(float(self.report.kinematics.speed[sample]))
            first = _nearest_parameter(drive, motion.poses[sample])
            segments[0] = replace(
                drive,
                part=(first, drive.spans),
                start_yaw=float(motion.yaw[sample]),
                start_speed=speed * (speed > _CREEPING),
            )
        return replace(self.global_plan, segments=tuple(segments)), driven

    def _locate(self, time_left: float) -> tuple[int, int]:
        """The segment, -1 before the first, and the sample."""
        sample = len(self.trajectory) - 1 - round(time_left / STEP)
        return int((self.halts >= time_left - STEP / 2).sum()) - 1, max(sample, 0)


def _scene_along(problem: RelocationProblem, global_plan: GlobalPlan) -> PlanningScene:
    """The known ground for the global plan's first local plan."""
    length = problem.loaded.support.size[0]
    poses = np.concatenate(
        [problem.start[None], *(each[0] for each in _sampled(global_plan, length))]
    )
    if (lead_in := problem.final_check.lead_in) is not None:
        poses = np.r_[poses, lead_in.poses]
    bounds = Bounds.around(poses[:, 0], poses[:, 1], furthest_off_plan(problem.loaded))
    return problem.environment.scene(problem.loaded, bounds)


def known_horizon(
    problem: RelocationProblem, global_plan: GlobalPlan
) -> tuple[PlanningScene, Horizon]:
    """The known ground along a global plan's first part, and how much of it can be driven."""
    scene = _scene_along(problem, global_plan)
    return scene, _horizon(scene, global_plan, problem.environment.terrain.in_view)


def _horizon(scene: PlanningScene, global_plan: GlobalPlan, in_view: Bounds) -> Horizon:
    """As far as the machine could stand in every pose, less a standoff.

    A wall may stand just beyond the latest map, `in_view`, so the arm does not reach out there.
    """
    length, driven = float(scene.support.size[0]), 0.0
    kept: list[Segment] = []
    for segment, (poses, along) in zip(
        global_plan.segments, _sampled(global_plan, length), strict=False
    ):
        if isinstance(segment, Reconfiguration):
            kept.append(segment)
            continue
        slacks = slacks_along(scene, poses, segment.q)
        distance = running_total(np.hypot(*np.diff(poses[:, :2], axis=0).T))
        far = driven + distance * isinstance(segment, Drive) > _BLIND_DRIVE * length
        unseen = far & _reaches_out_of_view(scene, poses, segment.q, in_view)
        slacks[KNOWN_GROUND] = np.where(unseen, -FAR, slacks[KNOWN_GROUND])
        fault = int(np.r_[least_slack(slacks) < 0, True].argmax())
        if fault == len(poses) and (isinstance(segment, Turn) or along[-1] == segment.spans):
            kept.append(segment)
            driven += distance[-1] * isinstance(segment, Drive)
            continue
        fault = min(fault, len(poses) - 1)
        last = int(np.searchsorted(distance, distance[fault] - _STANDOFF * length))
        if isinstance(segment, Drive) and distance[last] > LEAST_GAIN * length / 2:
            kept.append(replace(segment, part=(along[0], along[last])))
            driven += distance[last]
        if slacks[KNOWN_GROUND][fault] >= 0:
            broken = bool(least_slack(slacks)[fault] < 0)
            return Horizon(kept, driven, False, None, (poses[fault:], segment.q), broken)
        ahead = poses[fault:][distance[fault:] < distance[fault] + _LOOK_BEYOND * length]
        return Horizon(kept, driven, False, poses[fault], (ahead, segment.q))
    return Horizon(kept, driven, len(kept) == len(global_plan.segments))


def _reaches_out_of_view(scene: PlanningScene, poses: Array, q: Array, view: Bounds) -> Mask:
    """For each pose, whether the arm or load is over unknown ground outside `view`."""
    points = ArmConfiguration(scene.loaded, q[None]).overhang
    x, y, _ = scene.fit_base_pose(*poses.T, detail=Detail.COARSE).place(points)
    outside = (x < view.west) | (x > view.east) | (y < view.south) | (y > view.north)
    outside[outside] = np.isnan(scene.ground.height(x[outside], y[outside]))
    return np.count_nonzero(outside, axis=1) > 0


def slacks_along(scene: PlanningScene, poses: Array, q: Array) -> Slacks:
    return rest_slacks(scene, scene.fit_base_pose(*poses.T), q, driving=True)


def checked_local_plan(
    problem: RelocationProblem,
    global_plan: GlobalPlan,
    known: tuple[PlanningScene, Horizon],
    timer: Timer,
    slowdowns: Sequence[Slowdown],
) -> LocalPlan | Fault:
    """The `known` horizon's fastest motion, with what the check finds; or why it has no motion."""
    scene, horizon = known
    if not (horizon.is_whole and global_plan.reaches_goal):
        goal = Relocation(*end_of(horizon.segments[-1]).tolist()[:2])
        final_check = replace(problem.final_check, partial=True)
        problem = replace(problem, goal=goal, final_check=final_check)
    drive = timer.checked(problem, Route(scene, global_plan.arms, horizon.segments), slowdowns)
    if isinstance(drive, Fault):
        return drive
    entry = getattr(horizon.segments[0], "start_speed", 0.0) if horizon.segments else 0.0
    if entry and abs(abs(drive.report.kinematics.speed[0]) - entry) > _ENTRY_ERROR:
        raise Refusal(Status.NO_PATH, "too little of the route is known to brake in")
    begins = problem.final_check.delay + running_total(drive.durations)
    halts = np.maximum(drive.trajectory.duration - begins, 0)
    return LocalPlan(drive.trajectory, drive.report, scene, global_plan, horizon, halts)


def _sampled(global_plan: GlobalPlan, length: float) -> list[tuple[Array, Array]]:
    """Poses (N, 3) and parameters of each segment, as far as the longest local plan goes."""
    found: list[tuple[Array, Array]] = []
    left = _LONGEST * length
    for segment in global_plan.segments:
        if isinstance(segment, Reconfiguration):
            found.append((segment.pose[None], np.zeros(1)))
            continue
        if isinstance(segment, Turn):
            count = int(abs(segment.end - segment.start) / _TURN_STEP) + 2
            along: Array = np.linspace(segment.start, segment.end, count)
        else:
            along = segment.grid(_STEP * length)[: int(left / (_STEP * length)) + 2]
            left -= len(along) * _STEP * length
        found.append((np.stack(segment.poses(along), axis=1), along))
        if left <= 0:
            break
    return found


def end_of(segment: Segment) -> Array:
    """x and y (m)."""
    return (segment.pose if isinstance(segment, Reconfiguration) else segment.end_pose)[:2]


def _nearest_parameter(drive: Drive, pose: Array) -> float:
    along = drive.grid(0.1)
    found = along[np.hypot(*(np.array(drive.poses(along)[:2]).T - pose[:2]).T).argmin()]
    for _ in range(4):
        (x, y, _), tangent = np.concatenate(drive.poses(np.array([found]))), drive.curve(found, 1)
        found += (pose[:2] - (x, y)) @ tangent / (tangent @ tangent)
    return float(np.clip(found, 0, drive.spans))
