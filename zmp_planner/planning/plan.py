"""What a planner answers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from zmp_planner.arrays import Array, frozen
from zmp_planner.checking.check import Report
from zmp_planner.errors import InputError, Status, require_type
from zmp_planner.model.machine.model import Machine
from zmp_planner.stability.inflation import Departure
from zmp_planner.stability.trajectory import STEP, Trajectory, arm_moves
from zmp_planner.world.soil.ground_models import IDEAL
from zmp_planner.world.terrain.base_pose import BasePose

_JOINING_TIME = 1.0  # s


@dataclass(frozen=True, eq=False)
class BaseMotion:
    """The base in the map, one value for each sample. `speed` is along the ground."""

    x: Array
    y: Array
    yaw: Array
    speed: Array
    yaw_rate: Array
    z: Array
    rise_ahead: Array
    """The resting plane's gradient along the heading: tan(pitch), positive uphill."""
    rise_left: Array


@dataclass(frozen=True, eq=False)
class JointMotion:
    """The joints, (samples, joints) each, on one cubic spline with continuous acceleration."""

    position: Array
    velocity: Array
    acceleration: Array


@dataclass(frozen=True, eq=False)
class ZmpTrace:
    """The ZMP in the base frame and its margin (m), for the nominal load and ground."""

    x: Array
    y: Array
    margin: Array


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked motion; or, unless `ok`, a status and a message, with empty arrays."""

    status: Status
    message: str
    planning_time: float = 0.0
    joint_names: tuple[str, ...] = ()
    time: Array = field(default_factory=lambda: np.zeros(0))
    base: BaseMotion = field(default_factory=lambda: BaseMotion(*np.zeros((8, 0))))
    joints: JointMotion = field(default_factory=lambda: JointMotion(*np.zeros((3, 0, 0))))
    zmp: ZmpTrace = field(default_factory=lambda: ZmpTrace(*np.zeros((3, 0))))
    recovery_time: float = 0.0
    """Until this time (s) the plan is getting out of a start that breaks a rule."""
    soil: str = IDEAL
    """What the plan is for: soft, firm, hard or ideal."""
    crs: str = ""
    """The map's projection, as an EPSG code or WKT, if it has one. x and y are in metres."""
    latencies: tuple[float, float] = (0.0, 0.0)
    """Of the tracks and the slowest joint (s), as it was checked for; 0 if that is not known."""
    limited_by: tuple[tuple[float, str], ...] = ()
    """Pairs of a time (s) and the name of the rule that keeps it from being faster from then on."""
    grip_needed: float = 0.0
    """The least `safety.grip` that holds the machine all through it; 0 if that is not known."""
    steps: tuple[Plan, ...] = ()
    """A job's plan has no arrays of its own, but a plan for each step, in the order to run them."""
    skipped: tuple[Plan, ...] = ()
    """The failed plans of a job's steps that were left out."""
    step: int = 0
    """Its number in its job, from 1; 0 if it is no step."""

    def __repr__(self) -> str:
        """In one line, since its arrays would fill many screens."""
        return f"<Plan {self.status.value}: {self.message}>"

    @property
    def ok(self) -> bool:
        """Whether it holds a motion."""
        return self.status is Status.OK

    @property
    def duration(self) -> float:
        """The motion's length in seconds."""
        return (
            float(self.time[-1]) if len(self.time) else sum((s.duration for s in self.steps), 0.0)
        )

    @property
    def min_margin(self) -> float | None:
        """The least margin (m) along it; None if it failed."""
        margins = np.concatenate([each.zmp.margin for each in (self, *self.steps)])
        return float(margins.min()) if len(margins) else None


class Motion(NamedTuple):
    """Any planner's: a whole plan, or a step of a job's."""

    trajectory: Trajectory
    recovery_time: float = 0.0
    step: int = 0
    """Its number in the job, if that is known."""


def motions_of(plan: Plan) -> list[Motion]:
    """Those of a job's steps, or else its own."""
    return [Motion(trajectory_of(s), s.recovery_time, s.step) for s in plan.steps or [plan]]


def plan_of(
    trajectory: Trajectory, report: Report, joint_names: tuple[str, ...], *, continues: bool = False
) -> Plan:
    """A checked motion as a plan with no message. One that `continues` starts in motion."""
    assert trajectory.velocity is not None
    assert trajectory.acceleration is not None
    base_pose = report.kinematics.base_pose
    rates = np.array([report.kinematics.speed, report.kinematics.yaw_rate])
    rates[:, [-1] if continues else [0, -1]] = 0.0
    base = [
        base_pose.x,
        base_pose.y,
        base_pose.yaw,
        *rates,
        base_pose.z,
        base_pose.rise_ahead,
        base_pose.rise_left,
    ]
    joints = [trajectory.position, trajectory.velocity, trajectory.acceleration]
    return Plan(
        Status.OK,
        "",
        joint_names=joint_names,
        time=frozen(trajectory.time),
        base=BaseMotion(*map(frozen, base)),
        joints=JointMotion(*map(frozen, joints)),
        zmp=ZmpTrace(*map(frozen, (*report.zmp.T, report.margin))),
    )


def require_motion(name: str, plan: Plan, machine: Machine) -> None:
    """Refuse a caller's plan unless it holds a motion of this machine."""
    require_type(name, plan, Plan)
    if not plan.ok:
        raise InputError(f"{name} holds no motion: its status is {plan.status}")
    if plan.steps:
        raise InputError(
            f"{name} is a job's, which has no motion of its own; give one of its steps"
        )
    if tuple(plan.joint_names) != machine.joint_names:
        raise InputError(f"{name} moves the joints {plan.joint_names}, not this machine's")
    count, base = np.size(plan.time), plan.base
    arrays = plan.time, base.x, base.y, base.yaw, plan.joints.position
    shapes = [(count,)] * 4 + [(count, len(plan.joint_names))]
    if not count or [np.shape(each) for each in arrays] != shapes:
        raise InputError(f"{name} must have one pose and one row of joints for each time")
    if not all(np.isfinite(each).all() for each in arrays) or (np.diff(plan.time) <= 0).any():
        raise InputError(f"{name} must hold finite numbers, at strictly increasing times")


def trajectory_of(plan: Plan) -> Trajectory:
    """A plan's times, poses and joints."""
    base, joints = plan.base, plan.joints
    return Trajectory(
        plan.time, base.x, base.y, base.yaw, joints.position, joints.velocity, joints.acceleration
    )


def base_pose_of(plan: Plan) -> BasePose:
    """A plan's base on its ground, at each sample."""
    base = plan.base
    return BasePose(base.x, base.y, base.yaw, base.z, base.rise_ahead, base.rise_left)


def departure_of(plan: Plan) -> Departure:
    """Where a plan sets out from."""
    x, y, yaw = trajectory_of(plan).poses[0].tolist()
    joints = zip(plan.joint_names, plan.joints.position[0].tolist(), strict=True)
    return Departure((x, y, yaw), dict(joints))


def splice(running: Plan, first: int, last: int, then: Plan) -> Plan:
    """Join `running`, from sample `first` to `last`, to `then`, which begins with that one."""
    groups: dict[str, Any] = {}
    then = replace(then, base=_joined(running.base, last, then))
    for name in ("base", "joints", "zmp"):
        old, new = getattr(running, name), getattr(then, name)
        pairs = zip(vars(old).values(), vars(new).values(), strict=True)
        groups[name] = type(new)(*(np.r_[a[first : last + 1], b[1:]] for a, b in pairs))
    time = np.arange(last - first + len(then.time)) * STEP
    offset = (last - first) * STEP
    earlier = [
        (max(at - first * STEP, 0.0), rule) for at, rule in running.limited_by if at < last * STEP
    ]
    limited_by = dict([*earlier, *((at + offset, rule) for at, rule in then.limited_by)])
    groups["limited_by"] = tuple(limited_by.items())
    return replace(
        then, time=time, recovery_time=max(running.recovery_time - first * STEP, 0.0), **groups
    )


def drive_of(plan: Plan) -> Plan:
    """Without the arm move that follows its drive, if it has both."""
    motion = trajectory_of(plan)
    drives, moves = arm_moves(motion.poses), arm_moves(motion.position)
    if not drives or not moves or moves[-1][0] < drives[-1][1]:
        return plan
    kept = np.s_[: moves[-1][0] + 1]
    groups: dict[str, Any] = {
        name: type(group := getattr(plan, name))(*(each[kept] for each in vars(group).values()))
        for name in ("base", "joints", "zmp")
    }
    time = plan.time[kept]
    limited_by = tuple(each for each in plan.limited_by if each[0] < time[-1])
    return replace(plan, time=time, limited_by=limited_by, **groups)


def _joined(running: BaseMotion, last: int, then: Plan) -> BaseMotion:
    """A new map has the ground a little elsewhere. As a step, that would read as a violent jolt."""
    fade = np.cos(np.pi / 2 * np.minimum(then.time / _JOINING_TIME, 1)) ** 2
    columns = {name: getattr(then.base, name) for name in ("z", "rise_ahead", "rise_left")}
    steps = {name: getattr(running, name)[last] - values[0] for name, values in columns.items()}
    return replace(
        then.base,
        z=columns.pop("z") + steps["z"],
        **{name: values + steps[name] * fade for name, values in columns.items()},
    )


def end_to_end(plan: Plan) -> Plan:
    """A job's steps as one motion, to look at and never to run. Any other plan is as it is."""
    if not (steps := plan.steps):
        return plan
    starts = np.cumsum([0, *(each.duration + STEP for each in steps)])
    groups: dict[str, Any] = {}
    for name in ("base", "joints", "zmp"):
        columns = zip(*(vars(getattr(each, name)).values() for each in steps), strict=True)
        groups[name] = type(getattr(plan, name))(*map(np.concatenate, columns))
    time = np.concatenate([each.time + at for each, at in zip(steps, starts, strict=False)])
    limited_by = tuple(
        (start + at, rule)
        for each, start in zip(steps, starts, strict=False)
        for at, rule in each.limited_by
    )
    return replace(plan, time=time, limited_by=limited_by, steps=(), **groups)
