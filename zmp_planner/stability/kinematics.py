"""Derivatives of a sampled motion, by time or by any other parameter along it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, derivatives, running_total
from zmp_planner.machine.model import Machine
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.terrain.stance import Stance

STILL = 1e-7
"""A change (m or rad) between samples that does not count as motion."""


@dataclass(frozen=True, eq=False)
class Kinematics:
    """Vectors are (N, 3) in the base frame. They include the ground's pitch, roll and heave."""

    stance: Stance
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

    def inertial_wrench(self, machine: Machine, load: Array) -> Array:
        """What the motion asks of the ground, (N, 6), without gravity."""
        base = np.c_[self.acceleration, self.spin, self.spin_rate]
        return machine.dynamics.inertial_wrench(self.q, self.qd, self.qdd, base, load)

    def momentum(self, machine: Machine, load: Array) -> Array:
        """The wrench (N, 6) for each unit of acceleration of the parameter."""
        base = np.c_[self.velocity, np.zeros_like(self.spin), self.spin]
        return machine.dynamics.inertial_wrench(self.q, 0.0, self.qd, base, load)


def heading_steps(x: Array, y: Array, yaw: Array) -> tuple[Array, Array]:
    """Each step between samples, seen from above: its length ahead, and to the left."""
    heading = (yaw[1:] + yaw[:-1]) / 2
    cos, sin, east, north = np.cos(heading), np.sin(heading), np.diff(x), np.diff(y)
    return east * cos + north * sin, north * cos - east * sin


def differentiate(
    knots: Array, stance: Stance, q: Array, qd: Array | None = None, qdd: Array | None = None
) -> Kinematics:
    """By finite differences over `knots`. Joint rates that are known exactly may be given."""
    q = np.broadcast_to(q, (len(knots), q.shape[-1]))
    if qd is None or qdd is None:
        qd, qdd = derivatives(q, knots)
    into_base = stance.rotation.transpose(0, 2, 1)
    linear = derivatives(stance.position - stance.position[0], knots)
    velocity, acceleration = (np.einsum("nij,nj->ni", into_base, rate) for rate in linear)
    spin, spin_rate = (_skew_part(into_base @ rate) for rate in derivatives(stance.rotation, knots))
    ahead, _ = heading_steps(stance.x, stance.y, stance.yaw)
    # A turn on the spot may lift the base, which is not travel.
    travel = np.sign(ahead) * np.hypot(ahead, np.diff(stance.z)) * (np.abs(ahead) > STILL)
    along = derivatives(running_total(travel), knots)
    about = derivatives(stance.yaw, knots)
    return Kinematics(stance, velocity, acceleration, spin, spin_rate, *along, *about, q, qd, qdd)


def kinematics_of(trajectory: Trajectory, stance: Stance) -> Kinematics:
    return differentiate(
        trajectory.time, stance, trajectory.position, trajectory.velocity, trajectory.acceleration
    )


def _skew_part(matrices: Array) -> Array:
    return (matrices[:, (2, 0, 1), (1, 2, 0)] - matrices[:, (1, 2, 0), (2, 0, 1)]) / 2
