"""The whole machine as one rigid body, whose mass the arm moves about."""

import numpy as np

from zmp_planner.arrays import Array, without_repeats
from zmp_planner.model.machine.model import Machine


def mass_distribution(machine: Machine, load: Array, q: Array, qd: Array) -> Array:
    """The rigid body (N, 25) for joint positions and speeds (N, joints), in the base frame.

    A row holds the centre of mass, its velocity, the 3 x 3 inertia about it, and the angular
    momentum about it that the joints alone give. A hinge's speed is left out, since the soil model
    steers by itself. Instead there follow its bend, and the same velocity and momentum for each
    rad/s of bending.
    """
    joints, which = without_repeats(np.c_[q, qd])
    (q, qd), mass = np.hsplit(joints, 2), machine.mass + load[0]
    centre, wrench = machine.centre_of_mass(q, load), machine.dynamics.inertial_wrench

    def moving(speeds: Array) -> tuple[Array, Array]:
        # Momentum is linear in speeds just as the wrench is in accelerations.
        momentum = wrench(q, 0.0, speeds, 0.0, load)
        return momentum[:, :3] / mass, momentum[:, 3:] - np.cross(centre, momentum[:, :3])

    bending = np.zeros((len(q), 7))
    if (hinge := machine.support.hinge) is not None:
        bending = np.c_[(hinge.bend(q), *moving(machine.steered_to(0 * q, 1.0)))]
    about_origin = np.stack([wrench(q, 0.0, 0.0, turn, load)[:, 3:] for turn in np.eye(9)[6:]], 1)
    shift = (centre**2).sum(axis=1)[:, None, None] * np.eye(3) - centre[:, None] * centre[..., None]
    inertia = about_origin - mass * shift
    # A URDF of point masses has no inertia about some axis, which no real machine lacks.
    inertia += 1e-4 * mass * machine.support.size[0] ** 2 * np.eye(3)
    velocity, arm_momentum = moving(qd * machine.arm)
    return np.c_[centre, velocity, inertia.reshape(-1, 9), arm_momentum, bending][which]


def with_sway(bodies: Array, mass: float, share: float, pivots: Array, shifts: Array) -> Array:
    """Such rows, with a `share` of the whole `mass` moved aside from the `pivots` (N, 3).

    The `shifts` (2, N, 3) are how far, and how fast. The load stays at its pivot's height, which
    gives its true force there, and a moment that is a little too large.
    """
    moved = bodies.copy()
    moved[:, :6] += share * np.c_[shifts[0], shifts[1]]
    moved[:, 15:18] += share * mass * np.cross(pivots + shifts[0] - moved[:, :3], shifts[1])
    return moved
