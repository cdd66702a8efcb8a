"""A lattice of places and headings, over which A* waves spread many states at a time."""

import itertools

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array, Mask
from zmp_planner.relocation.route import GoalRegion
from zmp_planner.relocation.validation.motions import SPOT_TURN_PRICE_ON_SOIL, turn_seconds
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.terrain.surfaces import Bounds

_QUADRANT = [(1, 0), (2, 1), (1, 1), (1, 2)]
_STEPS = np.array([p for x, y in _QUADRANT for p in ((x, y), (-y, x), (-x, -y), (y, -x))])
_STEPS = _STEPS[np.argsort(np.arctan2(_STEPS[:, 1], _STEPS[:, 0]) % (2 * np.pi))]
_ANGLES = np.arctan2(_STEPS[:, 1], _STEPS[:, 0])
_HEADINGS = len(_STEPS)
_SPOT_TURN_PRICE = 4.0
_REVERSING_PRICE = 1.6  # for the stops that it takes


class Lattice:
    """Anchored at the goal, and turned so that a goal heading is one of its own."""

    def __init__(self, bounds: Bounds, goal: GoalRegion, spacing: float) -> None:
        self._box, self._origin, self._spacing = bounds, goal.point, spacing
        self._yaw = 0.0 if goal.headings is None else float(goal.headings[0])
        cos, sin = np.cos(self._yaw), np.sin(self._yaw)
        self._axes = spacing * np.array([(cos, sin), (-sin, cos)])
        sides = (bounds.west, bounds.east), (bounds.south, bounds.north)
        corners = self._cell(np.array(list(itertools.product(*sides))))
        self._first = np.floor(corners.min(axis=0)).astype(int) - 4
        self._shape = (*(np.ceil(corners.max(axis=0)).astype(int) + 5 - self._first), _HEADINGS)

    def inside(self, poses: Array) -> Mask:
        box, (x, y, _) = self._box, poses.T
        return (x >= box.west) & (x <= box.east) & (y >= box.south) & (y <= box.north)

    def wave(
        self, loaded: LoadedMachine, end: GoalRegion, toward: Array, sign: int, arm: int
    ) -> _native.Wave:
        """An A* front from `end`. With `sign` -1 that is the goal, and moves are taken backward."""
        limits, corner = loaded.base_limits, self._origin + self._first @ self._axes
        rows, columns, _ = self._shape
        lattice = _native.Lattice(
            rows, columns, (*corner, self._yaw), self._spacing, _ANGLES + self._yaw
        )
        aim = (*toward, sign, 1 / limits.speed, 0.7 * turn_seconds(limits.yaw_acceleration))
        wave = _native.Wave(lattice, self._moves(loaded, sign), aim)
        # It begins in the three by three cells at its end.
        i, j = np.rint(self._cell(end.point)).astype(int) - self._first
        seeds = np.mgrid[i - 1 : i + 2, j - 1 : j + 2, :_HEADINGS].reshape(3, -1)
        places, yaw = corner + seeds[:2].T @ self._axes, _ANGLES[seeds[2]] + self._yaw
        turn = np.abs(end.heading_from(yaw) - yaw)
        cost = 3 / limits.speed * np.linalg.norm(places - end.point, axis=1) + turn
        states = seeds.T @ (columns * _HEADINGS, _HEADINGS, 1)
        for k in np.nonzero(turn < 0.4)[0]:
            wave.seed(states[k], cost[k], arm)
        return wave

    def _cell(self, points: Array) -> Array:
        return (points - self._origin) @ self._axes.T / self._spacing**2

    def _moves(self, loaded: LoadedMachine, sign: int) -> Array:
        """(headings, moves, 3): what each adds to a state's number, its seconds and its radians."""
        limits, heading = loaded.base_limits, np.arange(_HEADINGS)[:, None]
        drive, turn = np.transpose(loaded.steering.moves)
        length = np.linalg.norm(_STEPS, axis=1)[:, None] * self._spacing
        backward = _REVERSING_PRICE / limits.reverse_speed if limits.reverse_speed else np.inf
        angle = np.abs(turn) * 2 * np.pi / _HEADINGS
        seconds = length * np.select([drive > 0, drive < 0], [1 / limits.speed, backward])
        seconds += (
            angle * np.where(drive, 1, _SPOT_TURN_PRICE) * turn_seconds(limits.yaw_acceleration)
        )
        stride = _STEPS @ (self._shape[1] * _HEADINGS, _HEADINGS)
        offsets = stride[:, None] * drive + (heading + turn) % _HEADINGS - heading
        if sign < 0:
            source = (heading - turn) % _HEADINGS, np.arange(len(drive))
            seconds, offsets = seconds[source], -offsets[source]
        radians = angle * np.where(drive, 1, SPOT_TURN_PRICE_ON_SOIL)
        return np.stack(np.broadcast_arrays(offsets, seconds, radians), axis=2)
