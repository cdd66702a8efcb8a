"""Judge any planner's motion from its times, poses and joint angles alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from zmp_planner.arrays import derivatives, wrap
from zmp_planner.checking.final_check import rehearsed_from_positions, scene_around
from zmp_planner.errors import InputError, require_type
from zmp_planner.machine.model import Machine
from zmp_planner.planning.plan import Plan, require_motion, trajectory_of
from zmp_planner.planning.request import (
    Relocation,
    Request,
    environment_of,
    joint_ends,
    loaded_machine_of,
)
from zmp_planner.relocation.route import GOAL_RADIUS, GOAL_YAW_TOLERANCE
from zmp_planner.stability.check import Breach, Report, check
from zmp_planner.stability.trajectory import (
    STEP,
    Trajectory,
    from_samples,
    require_duration,
    sample_times,
)
from zmp_planner.stability.violation import Violation
from zmp_planner.terrain.surfaces import Terrain

_POSITION_TOLERANCE = 0.02  # m
_ANGLE_TOLERANCE = 0.005  # rad
_WIDEST_GAP = 0.0205  # s; samples further apart are filled in
# A long motion whose samples are all so far apart (s) has its times in ms, or a smaller unit.
_LONG, _SPARSE = 1000.0, 8.0


def verify(machine: Machine, terrain: Terrain, request: Request, plan: Plan) -> list[Violation]:
    """The rules that a plan breaks: none, if it keeps them all."""
    require_type("machine", machine, Machine)
    require_motion("the plan to verify", plan, machine)
    return judge(machine, terrain, request, trajectory_of(plan), plan.recovery_time).violations


def judge(
    machine: Machine,
    terrain: Terrain,
    request: Request,
    motion: Trajectory,
    recovery_time: float = 0.0,
) -> Report:
    """The final check, and whether the motion joins the request's start to its goal."""
    motion = densified(replace(motion, velocity=None, acceleration=None))
    loaded = loaded_machine_of(machine, terrain, request)
    scene = scene_around(environment_of(terrain, request), loaded, motion)
    report = check(
        scene,
        motion,
        relocation=isinstance(request.goal, Relocation),
        # A recovery has to end.
        recovery_time=min(recovery_time, motion.duration),
    )
    if scene.loaded.soil is not None and report.ok:
        report = rehearsed_from_positions(scene, resampled(motion), report)
    misses = (
        Breach(each, cured_by_slowing=False) for each in _misses(machine, request, motion, report)
    )
    return replace(report, breaches=(*report.breaches, *misses))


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
    machine: Machine, request: Request, motion: Trajectory, report: Report
) -> tuple[Violation, ...]:
    start, goal = request.start, request.goal
    first, last = joint_ends(machine, request)
    gaps = [
        (
            "start",
            "place",
            np.hypot(motion.x[0] - start.x, motion.y[0] - start.y),
            _POSITION_TOLERANCE,
        ),
        ("start", "yaw", abs(wrap(motion.yaw[0] - start.yaw)), _ANGLE_TOLERANCE),
    ]
    for k, name in enumerate(machine.joint_names):
        gaps.append(
            ("start", f"joint {name}", abs(motion.position[0, k] - first[k]), _ANGLE_TOLERANCE)
        )
        if name in goal.joints or not isinstance(goal, Relocation):
            gaps.append(
                ("goal", f"joint {name}", abs(motion.position[-1, k] - last[k]), _ANGLE_TOLERANCE)
            )
    if isinstance(goal, Relocation):
        gaps.append(
            ("goal", "place", np.hypot(motion.x[-1] - goal.x, motion.y[-1] - goal.y), GOAL_RADIUS)
        )
        if goal.yaw is not None:
            gaps.append(("goal", "yaw", abs(wrap(motion.yaw[-1] - goal.yaw)), GOAL_YAW_TOLERANCE))
    else:
        speed = report.kinematics.speed
        travelled = float(((speed[1:] + speed[:-1]) / 2 * np.diff(motion.time)).sum())
        gaps.append(("goal", "base_travel", abs(travelled - goal.base_travel), _POSITION_TOLERANCE))
        gaps.append(("goal", "yaw", abs(motion.yaw[-1] - motion.yaw[0]), GOAL_YAW_TOLERANCE))
    times = {"start": 0.0, "goal": motion.duration}
    return tuple(
        Violation(
            end, gap - limit, times[end], times[end], f"the {end}'s {what} is missed by {gap:.3f}"
        )
        for end, what, gap, limit in gaps
        if gap > limit
    )
