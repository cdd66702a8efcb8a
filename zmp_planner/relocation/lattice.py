"""A lattice of places and headings, and an A* wave that spreads over it many states at a time."""

from __future__ import annotations

import numpy as np

from zmp_planner.arrays import Array, Indices, Mask, wrap
from zmp_planner.relocation.motion_validator import SPOT_TURN_PRICE_ON_SOIL, turn_seconds
from zmp_planner.relocation.route import Goal
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.terrain.surfaces import Bounds

_QUADRANT = [(1, 0), (2, 1), (1, 1), (1, 2)]
_STEPS = np.array([p for x, y in _QUADRANT for p in ((x, y), (-y, x), (-x, -y), (y, -x))])
_STEPS = _STEPS[np.argsort(np.arctan2(_STEPS[:, 1], _STEPS[:, 0]) % (2 * np.pi))]
_ANGLES = np.arctan2(_STEPS[:, 1], _STEPS[:, 0])
_HEADINGS = len(_STEPS)
# Each move drives a step ahead, back or not at all, and then turns to a neighbouring heading.
_MOVES = np.array([(1, 0), (1, 1), (1, -1), (0, 1), (0, -1), (-1, 0), (-1, 1), (-1, -1)])
_SPOT_TURN_PRICE = 4.0
_REVERSING_PRICE = 1.6  # for the stops that it takes

ENTRY = np.dtype(
    [
        ("state", int),
        ("parent", int),
        ("cost", float),
        ("estimate", float),
        ("cost_factor", float),
        ("arm", int),
        ("turn_price", float),
    ]
)
"""A state that a wave has reached. `cost_factor` and `arm` are its parent's until it is assessed.

`turn_price` is as in `Assessment`.
"""


class Lattice:
    """Anchored at the goal, and turned so that a goal heading is one of its own."""

    def __init__(self, bounds: Bounds, goal: Goal, spacing: float) -> None:
        self.spacing, self.origin = spacing, goal.point
        self.yaw = 0.0 if goal.headings is None else float(goal.headings[0])
        cos, sin = np.cos(self.yaw), np.sin(self.yaw)
        self.axes = spacing * np.array([(cos, sin), (-sin, cos)])
        self.bounds = box = bounds
        corners = self.cell(
            np.array([(x, y) for x in (box.west, box.east) for y in (box.south, box.north)])
        )
        self.first = np.floor(corners.min(axis=0)).astype(int) - 4
        self.shape = (*(np.ceil(corners.max(axis=0)).astype(int) + 5 - self.first), _HEADINGS)

    def cell(self, points: Array) -> Array:
        return (points - self.origin) @ self.axes.T / self.spacing**2

    def poses(self, states: Indices) -> Array:
        cell, heading = np.divmod(states, _HEADINGS)
        i, j = np.divmod(cell, self.shape[1])
        places = self.axes.T @ np.array([i + self.first[0], j + self.first[1]], dtype=float)
        return np.array([*(places + self.origin[:, None]), _ANGLES[heading] + self.yaw]).T

    def around(self, point: Array) -> Indices:
        """Every state in the three by three cells at a point."""
        i, j = np.rint(self.cell(point)).astype(int) - self.first
        return np.ravel_multi_index(
            np.mgrid[i - 1 : i + 2, j - 1 : j + 2, :_HEADINGS], self.shape
        ).ravel()

    def inside(self, poses: Array) -> Mask:
        box, (x, y, _) = self.bounds, poses.T
        return (x >= box.west) & (x <= box.east) & (y >= box.south) & (y <= box.north)

    def successors(self) -> Indices:
        """(headings, moves): what each move adds to a state's number."""
        heading = np.arange(_HEADINGS)[:, None]
        stride = _STEPS @ (self.shape[1] * _HEADINGS, _HEADINGS)
        return stride[:, None] * _MOVES[:, 0] + (heading + _MOVES[:, 1]) % _HEADINGS - heading


class Wave:
    """One A* front. With `sign` -1 it spreads from the goal, and takes each move backward."""

    def __init__(
        self, lattice: Lattice, loaded: LoadedMachine, end: Goal, toward: Array, sign: int, arm: int
    ) -> None:
        self._lattice, self._toward, self._sign, limits = lattice, toward, sign, loaded.base_limits
        self._pace, self._turning = 1 / limits.speed, turn_seconds(limits.yaw_acceleration)
        length = np.linalg.norm(_STEPS, axis=1)[:, None] * lattice.spacing
        backward = _REVERSING_PRICE / limits.reverse_speed if limits.reverse_speed else np.inf
        paces = np.select([_MOVES[:, 0] > 0, _MOVES[:, 0] < 0], [self._pace, backward])
        turning = np.abs(_MOVES[:, 1]) * np.where(_MOVES[:, 0], 1, _SPOT_TURN_PRICE)
        self._seconds = length * paces + turning * 2 * np.pi / _HEADINGS * self._turning
        if loaded.soil is None:
            # Bends in reverse only serve to spare a turn on the spot, which is cheap here.
            self._seconds[:, (_MOVES[:, 0] < 0) & (_MOVES[:, 1] != 0)] = np.inf
        spot = np.where(_MOVES[:, 0], 1, SPOT_TURN_PRICE_ON_SOIL)
        self._radians = np.abs(_MOVES[:, 1]) * spot * 2 * np.pi / _HEADINGS
        self._offsets = lattice.successors()
        if sign < 0:
            source = (
                (np.arange(_HEADINGS)[:, None] - _MOVES[:, 1]) % _HEADINGS,
                np.arange(len(_MOVES)),
            )
            self._seconds, self._offsets = self._seconds[source], -self._offsets[source]
        # Zeros cost no memory until they are touched.
        self.came_from = np.zeros(np.prod(lattice.shape), dtype=np.int32)
        """For each state: 0 if it is unseen, -1 if it fails, and otherwise its parent plus 1."""
        self.arms = np.zeros(len(self.came_from), dtype=np.int8)
        self.hit_border = False
        seeds = lattice.around(end.point)
        poses = lattice.poses(seeds)
        turn = np.abs(end.heading_from(poses[:, 2]) - poses[:, 2])
        cost = 3 * self._pace * np.linalg.norm(poses[:, :2] - end.point, axis=1) + turn
        self._open = self._entries(seeds, seeds, cost, 1.0, arm)[turn < 0.4]

    @property
    def is_spent(self) -> bool:
        return not len(self._open)

    def _entries(
        self,
        states: Indices,
        parents: Indices,
        cost: Array,
        cost_factor: Array | float,
        arm: Indices | int,
    ) -> np.ndarray:
        poses = self._lattice.poses(states)
        east, north = self._sign * (self._toward - poses[:, :2]).T
        astray = np.abs(wrap(np.arctan2(north, east) - poses[:, 2]))
        estimate = self._pace * np.hypot(east, north) + 0.7 * self._turning * astray
        entries = np.empty(len(states), ENTRY)
        for name, values in zip(
            ENTRY.names or (), (states, parents, cost, estimate, cost_factor, arm, 0.0), strict=True
        ):
            entries[name] = values
        return entries

    def pop(self, count: int, greed: float) -> np.ndarray:
        """About `count` of the most promising entries whose states are new."""
        new = self.came_from[self._open["state"]] == 0
        rank = np.where(new, self._open["cost"] + greed * self._open["estimate"], np.inf)
        taken = new & (rank <= (np.partition(rank, count)[count] if len(rank) > count else np.inf))
        best = self._open.compress(taken).take(np.argsort(rank[taken], kind="stable"))
        self._open = self._open.compress(new & ~taken)
        return best.take(np.unique(best["state"], return_index=True)[1])

    def close(self, entries: np.ndarray) -> np.ndarray:
        """Close entries, now with their own cost factor and arm, and return the valid ones."""
        self.came_from[entries["state"]] = -1
        passed = entries.compress(np.isfinite(entries["cost_factor"]))
        states, heading = passed["state"], passed["state"] % _HEADINGS
        self.came_from[states], self.arms[states] = passed["parent"] + 1, passed["arm"]
        children = states[:, None] + self._offsets[heading]
        cost = passed["cost"][:, None] + self._seconds[heading] * passed["cost_factor"][:, None]
        cost += self._radians * passed["turn_price"][:, None]
        row, move = np.nonzero((self.came_from[children] == 0) & np.isfinite(cost))
        fresh = self._entries(
            children[row, move],
            states[row],
            cost[row, move],
            passed["cost_factor"][row],
            passed["arm"][row],
        )
        self._open = np.concatenate([self._open, fresh])
        return passed

    def trail(self, state: int) -> list[int]:
        """From a state back to this wave's end."""
        states = [state]
        while (parent := int(self.came_from[states[-1]]) - 1) != states[-1]:
            states.append(parent)
        return states
