"""How a hanging load swings through a motion, and the force that this adds at its pivot."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zmp_planner.arrays import Array, derivatives
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.machine.pendulum import Pendulum
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.trajectory import STEP
from zmp_planner.world.terrain.base_pose import BasePose


def pivots_in_the_map(loaded: LoadedMachine, base_pose: BasePose, q: Array) -> Array:
    """(N, 3), for joints (N or 1, joints)."""
    return base_pose.in_the_map(loaded.machine.pivots(q))


@dataclass(frozen=True, eq=False)
class Sway:
    """Through N samples, for each of the pendulum's K lengths. Vectors are in the map."""

    pendulum: Pendulum
    pivots: Array
    offsets: Array
    """(K, N, 3): from the pivot to the bob."""
    rates: Array
    """The offsets' first and second derivative, (2, K, N, 3)."""
    pivot_velocity: Array

    @staticmethod
    def of(pendulum: Pendulum, pivots: Array, times: Array, before: Array | None = None) -> Sway:
        """It begins plumb: here, or where the pivots `before` (M, 3) began, `STEP` apart."""
        count = 0 if before is None else len(before)
        if before is not None:
            times = np.r_[times[0] - STEP * np.arange(count, 0, -1), times]
        path = pivots if before is None else np.r_[before, pivots]
        offsets = pendulum.offsets(path, times)
        flat = offsets.transpose(1, 0, 2).reshape(len(path), -1)
        rates = np.reshape(derivatives(flat, times), (2, len(path), -1, 3)).transpose(0, 2, 1, 3)
        velocity = derivatives(path - path[0], times)[0]
        return Sway(pendulum, pivots, offsets[:, count:], rates[:, :, count:], velocity[count:])

    @property
    def pulls(self) -> Array:
        """What the pivot needs (K, N, 3) for each kg that hangs, beyond a rigid load's force."""
        return self.pendulum.shares[:, None, None] * self.rates[1]

    @cached_property
    def angles(self) -> Array:
        """From the vertical (rad), (N,), for the worst length."""
        cosines = -self.offsets[..., 2] / self.pendulum.lengths[:, None]
        return np.arccos(np.clip(cosines, -1, 1)).max(axis=0)

    @cached_property
    def amplitudes(self) -> Array:
        """How far (rad) it would go on swinging, (N,), if the pivot stopped dead at each sample."""
        velocities = self.rates[0] + self.pivot_velocity
        return self.pendulum.amplitudes(self.offsets, velocities).max(axis=0)


def sway_loss(loaded: LoadedMachine, angle: float, levers: Array, up: Array) -> Array:
    """The most that a free swing of that `angle` (rad) changes `levers` . force, in weights.

    The `levers` are (..., 3), and the weight is the whole machine's. It is taken over the swing,
    in which the pull to the side is greatest far out, and the tension at the bottom.
    """
    assert loaded.pendulum is not None
    heaviest = loaded.loads[:, 0].max()
    share = (loaded.pendulum.own_mass + heaviest) / (loaded.machine.mass + heaviest)
    upward = (levers * up).sum(axis=-1)
    aside = np.sqrt(np.maximum((levers**2).sum(axis=-1) - upward**2, 0))
    swing = np.linspace(0, min(angle, np.pi / 2), 7)
    tension = 3 * np.cos(swing) - 2 * np.cos(swing[-1])
    forces = np.array([tension * np.sin(swing), np.abs(tension * np.cos(swing) - 1)])
    return share * (np.stack([aside, np.abs(upward)], axis=-1) @ forces).max(axis=-1)


def margin_loss(loaded: LoadedMachine, angle: float, q: Array, up: Array) -> Array:
    """What that takes (m) of the margin to each edge, (N, edges); `q` and `up` are N or 1 rows."""
    normals, offsets = loaded.support.edges_at(q)
    pivots = loaded.machine.pivots(q)[:, None]
    inside = offsets - loaded.safety.margin - (normals * pivots[..., :2]).sum(axis=-1)
    levers = np.concatenate([normals * pivots[..., 2:], inside[..., None]], axis=-1)
    return sway_loss(loaded, angle, levers, up[:, None]) / up[:, 2:]


def pendulum_speed(pendulum: Pendulum) -> float:
    """At which a pivot that stops dead swings its load out by about a radian (m/s)."""
    return float(np.sqrt(GRAVITY * pendulum.lengths.min()))
