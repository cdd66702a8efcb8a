"""A motion as evenly spaced samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from zmp_planner.arrays import Array, stretches
from zmp_planner.errors import InputError

STEP = 5 / 256
"""Seconds between samples: under 0.02, and exact in binary and in nanoseconds."""
MAX_DURATION = 6 * 3600.0
"""Seconds that a motion may last: the furthest goal at a crawl."""

_ROUNDING = 1e-14  # a change of a joint that is no motion


@dataclass(frozen=True, eq=False)
class Trajectory:
    """N samples of the base's pose in the map, and of the joints as (N, joints).

    A motion from another planner has no joint speeds or accelerations; the check then takes them
    from the positions.
    """

    time: Array
    x: Array
    y: Array
    yaw: Array
    position: Array
    velocity: Array | None = None
    acceleration: Array | None = None

    @property
    def duration(self) -> float:
        """The last sample's time (s)."""
        return float(self.time[-1])

    @property
    def poses(self) -> Array:
        """The base's x, y (m) and yaw (rad) in the map, (N, 3)."""
        return np.c_[self.x, self.y, self.yaw]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, part: slice) -> Trajectory:
        """Part of the motion, with its clock restarted."""
        time, *others = (getattr(self, field.name) for field in fields(self))
        columns: list[Any] = [values if values is None else values[part] for values in others]
        return Trajectory(time[part] - time[part][0], *columns)

    def index_at(self, time: float) -> int:
        """The first sample at or after `time`, or the last one."""
        return min(int(np.searchsorted(self.time, time - 1e-9)), len(self) - 1)


def from_control_points(x: Array, y: Array, yaw: Array, control: Array) -> Trajectory:
    """Joints on the cubic B-spline of `control`, which has one more row at each end than `x`.

    Acceleration is then continuous, limits that the control points keep are kept throughout, and
    a controller rebuilds the very same curve, whether it interpolates cubically or quintically.
    """
    bend = np.diff(control, 2, axis=0)
    velocity = (control[2:] - control[:-2]) / (2 * STEP)
    time = np.arange(len(x)) * STEP
    return Trajectory(time, x, y, yaw, control[1:-1] + bend / 6, velocity, bend / STEP**2)


def from_samples(
    x: Array | float, y: Array | float, yaw: Array | float, q: Array, *, from_rest: bool = True
) -> Trajectory:
    """A motion that ends at rest, from samples `STEP` apart. What stays still may be given once."""
    q = np.atleast_2d(q)
    count = max(np.size(x), np.size(yaw), len(q))
    padded = np.clip(np.arange(-2 if from_rest else -1, count + 2), 0, count - 1)
    xs, ys, yaws = (np.broadcast_to(values, count)[padded[1:-1]] for values in (x, y, yaw))
    return from_control_points(xs, ys, yaws, np.broadcast_to(q, (count, q.shape[1]))[padded])


def require_duration(duration: float) -> None:
    """Refuse a motion that is too long (s), before anything is allocated for it."""
    if not duration <= MAX_DURATION:
        raise InputError(
            f"the motion takes {duration / 3600:.3g} hours or more, and the limit is "
            f"{MAX_DURATION / 3600:g}; are its times in seconds, and its speed limits as meant?"
        )


def sample_times(duration: float) -> Array:
    """The times (s) from 0 to the first sample at or after `duration`."""
    require_duration(duration)
    return np.arange(int(np.ceil(duration / STEP - 1e-9)) + 1) * STEP


def concatenate(parts: Sequence[Trajectory]) -> Trajectory:
    """Motions one after another. Each begins with the sample that the one before ends with."""
    columns = [
        np.concatenate([getattr(part, field.name)[1 if k else 0 :] for k, part in enumerate(parts)])
        for field in fields(Trajectory)[1:]
    ]
    return Trajectory(np.arange(len(columns[0])) * STEP, *columns)


def arm_moves(position: Array) -> list[tuple[int, int]]:
    """The first and last sample of each stretch in which the joints (N, joints) move."""
    return stretches(np.abs(np.diff(position, axis=0)).max(axis=1, initial=0) > _ROUNDING)
