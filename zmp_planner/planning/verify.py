"""Judge any planner's motion from its times, poses and joint angles alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from zmp_planner.arrays import derivatives, wrap
from zmp_planner.checking.check import Report, check
from zmp_planner.checking.fault import Fault
from zmp_planner.checking.final_check import FinalCheck, scene_around
from zmp_planner.checking.violation import Violation
from zmp_planner.errors import InputError, require_type
from zmp_planner.goals.goal import ANGLE_TOLERANCE, POSITION_TOLERANCE, Gap
from zmp_planner.goals.job import Job
from zmp_planner.model.machine.model import Machine
from zmp_planner.planning.agenda import numbered, requests_for
from zmp_planner.planning.plan import Motion, Plan, motions_of, require_motion
from zmp_planner.planning.request import (
    Request,
    environment_of,
    joint_ends,
    loaded_machine_of,
    require_described,
)
from zmp_planner.rules.contact import ends_of, touching
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.trajectory import (
    STEP,
    Trajectory,
    from_samples,
    require_duration,
    sample_times,
)
from zmp_planner.world.terrain.surfaces import Terrain

_WIDEST_GAP = 0.0205  # s; samples further apart are filled in
# A long motion whose samples are all so far apart (s) has its times in ms, or a smaller unit.
_LONG, _SPARSE = 1000.0, 8.0


def verify(machine: Machine, terrain: Terrain, request: Request, plan: Plan) -> list[Violation]:
    """The rules that a plan breaks: none, if it keeps them all."""
    require_type("machine", machine, Machine)
    require_type("the plan to verify", plan, Plan)
    for each in plan.steps or [plan]:
        require_motion("the plan to verify", each, machine)
    reports = judge_all(machine, terrain, request, motions_of(plan))
    return [each for report in reports for each in report.violations]


def requests_of(machine: Machine, request: Request, motions: Sequence[Motion]) -> list[Request]:
    """What each motion answers: its step of a job, or else the request itself."""
    require_type("request", request, Request)
    if isinstance(request.goal, Job):
        return requests_for(machine, request, motions)
    if len(motions) > 1:
        raise InputError(f"the plan has {len(motions)} steps, and the request is no job")
    return [request]


def judge_all(
    machine: Machine, terrain: Terrain, request: Request, motions: Sequence[Motion]
) -> list[Report]:
    """A report for each motion. A job's name their steps, and what is left undone."""
    requests = requests_of(machine, request, motions)
    reports = [judge(machine, terrain, r, *m[:2]) for r, m in zip(requests, motions, strict=True)]
    if not isinstance(job := request.goal, Job):
        return reports
    numbers = numbered(job, motions)
    reports = [_named(r, job.name_of(k)) for r, k in zip(reports, numbers, strict=True)]
    undone = set(range(1, len(job.steps) + 1)) - {*numbers, *job.done}
    words, end = [f"{job.name_of(k)} is left out" for k in sorted(undone)], motions[-1][0].duration
    if job.keep_going:
        return [*reports[:-1], replace(reports[-1], warnings=(*reports[-1].warnings, *words))]
    faults = (
        Fault.of(Violation("goal", 1.0, end, end, each), reports[-1].kinematics) for each in words
    )
    return [*reports[:-1], replace(reports[-1], faults=(*reports[-1].faults, *faults))]


def _named(report: Report, name: str) -> Report:
    faults = (
        replace(
            each, violation=replace(each.violation, message=f"{name}: {each.violation.message}")
        )
        for each in report.faults
    )
    warnings = tuple(f"{name}: {each}" for each in report.warnings)
    return replace(report, faults=tuple(faults), warnings=warnings)


def judge(
    machine: Machine,
    terrain: Terrain,
    request: Request,
    motion: Trajectory,
    recovery_time: float = 0.0,
) -> Report:
    """The final check, and whether the motion joins the request's start to its goal."""
    require_described(machine)
    motion = densified(replace(motion, velocity=None, acceleration=None))
    loaded = loaded_machine_of(machine, terrain, request)
    scene = scene_around(environment := environment_of(terrain, request), loaded, motion)
    scene = touching(scene, *ends_of(motion))
    ends_by = min(recovery_time, motion.duration)  # a recovery has to end
    report = check(scene, motion, relocation=request.goal.relocates, recovery_time=ends_by)
    report = FinalCheck(environment=environment).rehearsed(scene, resampled(motion), report)
    misses = (Fault.of(each, report.kinematics) for each in _misses(scene, request, motion, report))
    return replace(report, faults=(*report.faults, *misses))


def densified(motion: Trajectory) -> Trajectory:
    """With unwrapped yaw, and a cubic spline through samples that are too far apart to check."""
    _require_seconds(motion)
    motion = replace(motion, yaw=np.unwrap(motion.yaw))
    if np.diff(motion.time).max(initial=0) <= _WIDEST_GAP:
        return motion
    time = np.linspace(0, motion.duration, int(motion.duration / STEP) + 2)
    columns = np.c_[motion.x, motion.y, motion.yaw, motion.position]
    columns = columns[0] + CubicSpline(motion.time, columns - columns[0], bc_type="clamped")(time)
    return Trajectory(time, columns[:, 0], columns[:, 1], columns[:, 2], columns[:, 3:])


def resampled(motion: Trajectory) -> Trajectory:
    """Any planner's motion, on the follower's own time grid."""
    _require_seconds(motion)
    columns = np.c_[motion.x, motion.y, np.unwrap(motion.yaw), motion.position]
    times = sample_times(motion.duration)
    if len(times) == len(motion) and np.allclose(times, motion.time):
        q = motion.position
        return Trajectory(times, motion.x, motion.y, columns[:, 2], q, *derivatives(q, times))
    spline = CubicSpline(motion.time, columns - columns[0], bc_type="clamped")
    steps = np.diff(spline(np.minimum(times, motion.duration)), axis=0)
    # A spline rings beside a motion, and nothing that stood still may seem to move.
    columns = columns[0] + np.r_[0 * columns[:1], np.cumsum(steps * (np.abs(steps) > 1e-9), axis=0)]
    return from_samples(columns[:, 0], columns[:, 1], columns[:, 2], columns[:, 3:])


def _require_seconds(motion: Trajectory) -> None:
    require_duration(motion.duration)
    if motion.duration > _LONG and (gap := np.median(np.diff(motion.time))) > _SPARSE:
        raise InputError(f"the motion's samples are {gap:.0f} s apart; are its times in seconds?")


def _misses(
    scene: PlanningScene, request: Request, motion: Trajectory, report: Report
) -> tuple[Violation, ...]:
    machine, start, goal, q = scene.machine, request.start, request.goal, motion.position
    first, last = joint_ends(machine, request)
    joints = list(enumerate(machine.joint_names))
    at_start = [
        Gap("place", np.hypot(motion.x[0] - start.x, motion.y[0] - start.y), POSITION_TOLERANCE),
        Gap("yaw", float(abs(wrap(motion.yaw[0] - start.yaw))), ANGLE_TOLERANCE),
        *(Gap(f"joint {name}", abs(q[0, k] - first[k]), ANGLE_TOLERANCE) for k, name in joints),
    ]
    at_goal = [
        Gap(f"joint {name}", abs(q[-1, k] - last[k]), ANGLE_TOLERANCE)
        for k, name in joints
        if name in goal.joints or not goal.relocates
    ]
    at_goal += goal.base_gaps(motion, report.kinematics.speed)
    at_goal += goal.tool_gaps(scene, motion.poses[-1], q[-1])
    return tuple(
        Violation(end, gap - limit, time, time, f"the {end}'s {what} is missed by {gap:.3f}")
        for end, time, gaps in (("start", 0.0, at_start), ("goal", motion.duration, at_goal))
        for what, gap, limit in gaps
        if gap > limit
    )
