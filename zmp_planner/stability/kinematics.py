"""Derivatives of a sampled motion, by time or by any other parameter along it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zmp_planner.arrays import Array, Mask, derivatives, running_total
from zmp_planner.model.machine.model import Machine
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.terrain.base_pose import BasePose

STILL = 1e-7
"""A change (m or rad) between samples that does not count as motion."""
_ON_THE_SPOT = 10  # times as far as it goes ahead, a base that turns so slides sideways


@dataclass(frozen=True, eq=False)
class Kinematics:
    """Vectors are (N, 3) in the base frame. They include the ground's pitch, roll and heave."""

    knots: Array
    """(N,): the time, or the path's parameter, by which all rates are taken."""
    base_pose: BasePose
    velocity: Array
    acceleration: Array
    spin: Array
    spin_rate: Array
    speed: Array
    """Along the ground; negative in reverse."""
    speed_rate: Array
    yaw_rate: Array
    yaw_acceleration: Array
    q: Array
    qd: Array
    qdd: Array

    @property
    def base_moves(self) -> Mask:
        """Where the base drives or turns."""
        return np.logical_or(self.speed, self.yaw_rate)

    @cached_property
    def step_speed(self) -> Array:
        """The mean speed over each step, (N - 1,), which cannot overshoot as `speed` can."""
        return _travel(self.base_pose) / np.diff(self.knots)

    @property
    def step_yaw_rate(self) -> Array:
        """The mean yaw rate over each step, (N - 1,)."""
        return np.diff(self.base_pose.yaw) / np.diff(self.knots)

    @cached_property
    def step_joint_speed(self) -> Array:
        """The joints' mean speeds over each step, (N - 1, joints)."""
        return np.diff(self.q, axis=0) / np.diff(self.knots)[:, None]

    @cached_property
    def reverses(self) -> bool:
        """Whether, all told, the base moves backward."""
        pose = self.base_pose
        return bool(heading_steps(pose.x, pose.y, pose.yaw)[0].sum() < 0)

    @cached_property
    def track_rates(self) -> tuple[Array, Array]:
        """The first and second derivative (N,) of the distance that the tracks run."""
        pose = self.base_pose
        ahead, _ = heading_steps(pose.x, pose.y, pose.yaw)
        stretch = np.hypot(1, (pose.rise_ahead[1:] + pose.rise_ahead[:-1]) / 2)
        return derivatives(running_total(ahead * stretch), self.knots)

    @cached_property
    def motion(self) -> tuple[Array, Array, Array, Array]:
        """The joints, their two rates, and the base's motion (N, 9), as `Dynamics` takes them."""
        return self.q, self.qd, self.qdd, np.c_[self.acceleration, self.spin, self.spin_rate]

    @cached_property
    def per_acceleration(self) -> tuple[Array, float, Array, Array]:
        """The same, for what each unit of acceleration of the parameter adds."""
        return self.q, 0.0, self.qd, np.c_[self.velocity, np.zeros_like(self.spin), self.spin]

    def inertial_wrench(self, machine: Machine, load: Array) -> Array:
        """What the motion asks of the ground, (N, 6), without gravity."""
        return machine.dynamics.inertial_wrench(*self.motion, load)

    def wrench_per_acceleration(self, machine: Machine, load: Array) -> Array:
        """The wrench (N, 6) that each unit of acceleration of the parameter asks for."""
        return machine.dynamics.inertial_wrench(*self.per_acceleration, load)


def heading_steps(x: Array, y: Array, yaw: Array) -> tuple[Array, Array]:
    """The length (m) ahead and to the left of each step between samples, seen from above."""
    heading = (yaw[1:] + yaw[:-1]) / 2
    cos, sin, east, north = np.cos(heading), np.sin(heading), np.diff(x), np.diff(y)
    return east * cos + north * sin, north * cos - east * sin


def differentiate(
    knots: Array, base_pose: BasePose, q: Array, qd: Array | None = None, qdd: Array | None = None
) -> Kinematics:
    """A motion's rates, by finite differences over `knots`. Exact joint rates may be given."""
    q = np.broadcast_to(q, (len(knots), q.shape[-1]))
    if qd is None or qdd is None:
        qd, qdd = derivatives(q, knots)
    into_base = base_pose.rotation.transpose(0, 2, 1)
    linear = derivatives(base_pose.position - base_pose.position[0], knots)
    velocity, acceleration = (np.einsum("nij,nj->ni", into_base, rate) for rate in linear)
    spin, spin_rate = (
        _skew_part(into_base @ rate) for rate in derivatives(base_pose.rotation, knots)
    )

    along = derivatives(running_total(_travel(base_pose)), knots)
    about = derivatives(base_pose.yaw, knots)
    return Kinematics(
        knots, base_pose, velocity, acceleration, spin, spin_rate, *along, *about, q, qd, qdd
    )


def kinematics_of(trajectory: Trajectory, base_pose: BasePose) -> Kinematics:
    """A trajectory's derivatives by time. `base_pose` holds one pose for each sample."""
    return differentiate(
        trajectory.time,
        base_pose,
        trajectory.position,
        trajectory.velocity,
        trajectory.acceleration,
    )


def _travel(pose: BasePose) -> Array:
    """Signed steps along the ground. A turn on the spot may lift the base, or slide it sideways,
    neither of which is travel."""
    ahead, left = heading_steps(pose.x, pose.y, pose.yaw)
    climb = np.diff(pose.z) - left * (pose.rise_left[1:] + pose.rise_left[:-1]) / 2
    climb = np.where(
        np.abs(left) > _ON_THE_SPOT * np.abs(ahead), ahead * pose.rise_ahead[1:], climb
    )
    return np.sign(ahead) * np.hypot(ahead, climb) * (np.abs(ahead) > STILL)


def _skew_part(matrices: Array) -> Array:
    return (matrices[:, (2, 0, 1), (1, 2, 0)] - matrices[:, (1, 2, 0), (2, 0, 1)]) / 2
