"""What a machine can do at rest: the slopes that tip it, and the loads that it can hold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.machine.model import Machine
from zmp_planner.machine.payload import Payload

_SLEWS, _REACHES = 73, 25
_RANDOM_POSES = 4000


@dataclass(frozen=True, eq=False)
class LoadChart:
    """For each arm pose: the load's distance and bearing, and the most that it may weigh."""

    reach: Array
    bearing: Array
    mass: Array
    """0 where the empty machine already lacks the margin; infinite where no load would tip it."""


def tipping_slope(machine: Machine, downhill: Array) -> Array:
    """The slope (rad) that tips the empty machine at home, for downhill bearings in its frame."""
    centre = machine.centre_of_mass(machine.home, np.zeros(10))[0]
    normals, offsets = machine.support.edges
    toward = np.c_[np.cos(downhill), np.sin(downhill)] @ normals.T
    shift = ((offsets - normals @ centre[:2]) / np.maximum(toward, 1e-12)).min(axis=1)
    return np.arctan(shift / centre[2])


def load_chart(
    machine: Machine, slope: float, downhill: float, margin: float, height: float
) -> LoadChart:
    """For a point load `height` (m) up the payload frame's z axis. Angles are in radians."""
    q = _chart_poses(machine)
    empty = machine.dynamics.first_moment(q, np.zeros(10))
    load = machine.dynamics.first_moment(q, machine.loads(Payload(1.0, (0, 0, height)))[0]) - empty
    normals, offsets = machine.support.edges
    lean = np.tan(slope) * np.array([np.cos(downhill), np.sin(downhill)])

    def spare(points: Array) -> Array:
        return offsets - margin - (points[:, :2] + points[:, 2:] * lean) @ normals.T

    # About each edge, the machine's spare moment holds a load that lies beyond that edge.
    held, beyond = machine.mass * spare(empty / machine.mass), -spare(load)
    mass = np.where(beyond > 0, held / np.maximum(beyond, 1e-12), np.inf).min(axis=1)
    mass[(held < 0).any(axis=1)] = 0.0
    return LoadChart(np.hypot(load[:, 0], load[:, 1]), np.arctan2(load[:, 1], load[:, 0]), mass)


def _chart_poses(machine: Machine) -> Array:
    """Slew and reach where the machine has them, and otherwise poses drawn from its whole range."""
    lower = np.maximum(machine.lower, machine.home - np.pi)
    upper = np.minimum(machine.upper, machine.home + np.pi)
    if (reduced := machine.reduced) is None:
        return np.random.default_rng(0).uniform(lower, upper, (_RANDOM_POSES, len(lower)))
    reaches = np.linspace(
        *reduced.reach_range(machine.home, machine.lower, machine.upper), _REACHES
    )
    q = np.repeat(machine.home + np.outer(reaches, reduced.reach), _SLEWS, axis=0)
    q[:, reduced.slew] = np.tile(
        np.linspace(lower[reduced.slew], upper[reduced.slew], _SLEWS), _REACHES
    )
    return q
