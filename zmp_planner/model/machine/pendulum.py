"""A load that hangs, as a pendulum below the arm's tip.

At rest it bears on the machine as a mass at its pivot, and that is how the rigid model has it. Its
sway adds a force there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.machine.hanger import Hanger
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.machine.rigid import Box

STILL_SWAY = np.radians(2.0)
"""The most that a plan may leave."""
DRIVING_SWAY = np.radians(23.0)
"""The most that a drive may cause, should its tracks lock.

More would allow more speed, and take more of the margin. This is a walking pace for 1.5 m.
"""
_LENGTH_STEP = 1.1  # between the lengths that stand for a range; periods then differ by 5 %


@dataclass(frozen=True, eq=False)
class Pendulum:
    """In SI units. Depths count down from the pivot."""

    lengths: Array
    """(K,): of the simple pendulums that it may swing like, the nominal one first."""
    shares: Array
    """(K,): of its mass, what swings at each. A body with inertia leaves some at the pivot."""
    own_mass: float
    """What hangs besides the payload."""
    extent: tuple[float, float, float]
    """Of an upright cylinder around it: the radius, and the depths of its top and bottom."""
    outer_extent: tuple[float, float, float]
    """The same for obstacles, which are also kept clear of a box that is only inferred."""
    start_sway: float
    """How far (rad) it may be swinging as a plan begins."""

    @staticmethod
    def of(hanger: Hanger | None, payload: Payload) -> Pendulum | None:
        """None if nothing hangs."""
        masses = [case.mass for case in payload.cases()]
        if hanger is None and (payload.hang is None or not max(masses)):
            return None
        own, drop = (0.0, 0.0) if hanger is None else (hanger.mass, hanger.drop)
        down = np.array([0, 0, -1.0]) if hanger is None else hanger.down
        depths = np.array([payload.hang or 0.0, *(payload.hang_range or ())])
        gyrations: Array = np.zeros(1)
        if payload.hang is None:
            depths = np.array([down @ payload.com])
            gyrations = np.linalg.eigvalsh(payload.inertia_per_kilogram())[[1, 0, 2]]
        mass, depth, gyration, pivot = np.meshgrid(
            masses, drop + depths, gyrations, [0.0, hanger.second if hanger else 0.0], indexing="ij"
        )
        moment, second = mass * (depth - pivot), mass * ((depth - pivot) ** 2 + gyration)
        if hanger is not None:
            moment = moment + own * (hanger.depth - pivot)
            second = second + own * ((hanger.depth - pivot) ** 2 + hanger.gyration)
        swings = moment > 0
        lengths, shares = (
            second[swings] / moment[swings],
            (moment**2)[swings] / (second * (own + mass))[swings],
        )
        count = math.ceil(math.log(lengths.max() / lengths.min()) / math.log(_LENGTH_STEP) - 1e-9)
        others = np.geomspace(lengths.min(), lengths.max(), count + 1)[: None if count else 0]
        return Pendulum(
            np.r_[lengths[0], others],
            np.r_[shares[0], np.full(len(others), shares.max())],
            own,
            _extent(hanger, payload, payload.known_box(), down, drop + depths),
            _extent(hanger, payload, payload.box(), down, drop + depths),
            math.radians(payload.sway_deg),
        )

    @property
    def period(self) -> float:
        """In the middle of its range (s)."""
        return float(
            2 * np.pi * np.sqrt(np.sqrt(self.lengths.min() * self.lengths.max()) / GRAVITY)
        )

    @property
    def longest_period(self) -> float:
        """At the long end of its range (s)."""
        return float(2 * np.pi * np.sqrt(self.lengths.max() / GRAVITY))

    def offsets(self, pivots: Array, times: Array) -> Array:
        """From the pivot to the bob, (K, ..., N, 3), for paths (..., N, 3) that begin plumb."""
        paths = np.ascontiguousarray(pivots - pivots[..., :1, :]).reshape(-1, pivots.shape[-2], 3)
        clocks = np.ascontiguousarray(np.broadcast_to(times, pivots.shape[:-1])).reshape(
            len(paths), -1
        )
        found = [
            _native.swing(paths, clocks, length).reshape(paths.shape) - paths
            for length in self.lengths
        ]
        return np.reshape(found, (len(self.lengths), *pivots.shape))

    def amplitudes(self, offsets: Array, velocities: Array) -> Array:
        """How far (rad) each bob would swing out, from such (K, N, 3), if its pivot stood still."""
        lengths = self.lengths[:, None]
        height = lengths + offsets[..., 2] + (velocities**2).sum(axis=-1) / (2 * GRAVITY)
        return np.arccos(np.clip(1 - height / lengths, -1, 1))


def _extent(
    hanger: Hanger | None, payload: Payload, box: Box | None, down: Array, depths: Array
) -> tuple[float, float, float]:
    """A load may turn about the vertical, so every way that it could face counts."""
    parts = [] if hanger is None else [hanger.extent]
    if box is not None:
        if payload.hang is not None:
            down = np.array([0, 0, -1.0])
        corners = box.corners - payload.com
        lower = corners @ down
        radius = np.linalg.norm(corners - np.outer(lower, down), axis=1).max()
        parts.append((float(radius), depths.min() + lower.min(), depths.max() + lower.max()))
    radii, tops, bottoms = np.transpose(parts)
    return float(radii.max()), float(tops.min()), float(bottoms.max())
