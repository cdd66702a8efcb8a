"""A coarse route over a lattice of places and headings, which tells the RRT where to sample.

Two weighted A* waves, one from each end, test only the poses that they reach, so the cost follows
the route. The guide is hopeful: it looks at the ground coarsely, and leaves the proof to the RRT.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices, Mask, running_total, wrap
from zmp_planner.budget import Budget
from zmp_planner.relocation.gate import AT_EASE, Gate, drag, turn_seconds
from zmp_planner.relocation.route import Goal
from zmp_planner.terrain.ground import Detail

_QUADRANT = [(1, 0), (2, 1), (1, 1), (1, 2)]
_STEPS = np.array([p for x, y in _QUADRANT for p in ((x, y), (-y, x), (-x, -y), (y, -x))])
_STEPS = _STEPS[np.argsort(np.arctan2(_STEPS[:, 1], _STEPS[:, 0]) % (2 * np.pi))]
_ANGLES = np.arctan2(_STEPS[:, 1], _STEPS[:, 0])
_HEADINGS = len(_STEPS)
# Each move drives a step ahead, back or not at all, and then turns to a neighbouring heading.
_MOVES = np.array([(1, 0), (1, 1), (1, -1), (0, 1), (0, -1), (-1, 0)])
_GREED = 1.35
_BATCH = 160
_TIGHT = 1.2  # beside a pose with more drag than this, the way between poses is looked at too
_OTHER_ARM_DRAG = (1.15, 2.5)  # with an all-rounder; with any other pose


@dataclass(frozen=True)
class Thoroughness:
    spacing: float
    """Of the lattice, as a share of the machine's length."""
    arms: int | None
    """How many arm poses count; None for all."""
    strict: bool
    lenience: float
    """How far a pose may miss the rules and still count, since the RRT may find one nearby."""
    poses_per_metre: float
    """Give up after this many for each metre between start and goal."""


@dataclass(frozen=True, eq=False)
class Guide:
    """Poses (N, 3) in the manner of a `Route`, with the arm pose that each seems to need."""

    poses: Array
    reverse: Mask
    arms: Indices


@dataclass(frozen=True)
class NoGuide:
    enclosed: str | None
    """The end ("start" or "goal") that is walled in within the scene, if one is."""
    nearest: float
    """How near (m) the wave from the start came to the goal."""


class _Lattice:
    """Anchored at the goal, and turned so that a goal heading is one of its own."""

    def __init__(self, gate: Gate, goal: Goal, spacing: float) -> None:
        self.spacing, self.origin = spacing, goal.point
        self.yaw = 0.0 if goal.headings is None else float(goal.headings[0])
        cos, sin = np.cos(self.yaw), np.sin(self.yaw)
        self.axes = spacing * np.array([(cos, sin), (-sin, cos)])
        self.bounds = box = gate.scene.bounds
        corners = self.cell(
            np.array([(x, y) for x in (box.west, box.east) for y in (box.south, box.north)])
        )
        self.first = np.floor(corners.min(axis=0)).astype(int) - 4
        self.shape = (*(np.ceil(corners.max(axis=0)).astype(int) + 5 - self.first), _HEADINGS)

    def cell(self, points: Array) -> Array:
        return (points - self.origin) @ self.axes.T / self.spacing**2

    def poses(self, states: Indices) -> Array:
        i, j, heading = np.unravel_index(states, self.shape)
        return np.c_[
            (np.c_[i, j] + self.first) @ self.axes + self.origin, _ANGLES[heading] + self.yaw
        ]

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


class _Wave:
    """One A* front. The wave from the goal takes each move backward."""

    def __init__(self, lattice: _Lattice, gate: Gate, end: Goal, toward: Array, sign: int) -> None:
        limits = gate.scene.rig.base_limits
        self._lattice, self._toward, self._sign = lattice, toward, sign
        self._pace, self._turning = 1 / limits.speed, turn_seconds(limits.yaw_acceleration)
        length = np.linalg.norm(_STEPS, axis=1)[:, None] * lattice.spacing
        backward = 1.2 / limits.reverse_speed if limits.reverse_speed else np.inf
        paces = np.select([_MOVES[:, 0] > 0, _MOVES[:, 0] < 0], [self._pace, backward])
        turning = np.abs(_MOVES[:, 1]) * np.where(_MOVES[:, 0], 1, 3) * 2 * np.pi / _HEADINGS
        self._seconds = length * paces + turning * self._turning
        self._offsets = lattice.successors()
        if sign < 0:
            source = (
                (np.arange(_HEADINGS)[:, None] - _MOVES[:, 1]) % _HEADINGS,
                np.arange(len(_MOVES)),
            )
            self._seconds, self._offsets = self._seconds[source], -self._offsets[source]
        # Zeros cost no memory until they are touched.
        self.came_from = np.zeros(np.prod(lattice.shape), dtype=np.int32)
        """0 if a state is unseen, -1 if it fails, else the step from its parent, encoded."""
        self.hit_border = False
        seeds = lattice.around(end.point)
        poses = lattice.poses(seeds)
        turn = np.abs(end.heading_from(poses[:, 2]) - poses[:, 2])
        cost = 3 * self._pace * np.linalg.norm(poses[:, :2] - end.point, axis=1) + turn
        self._open = self._entries(seeds, cost, seeds, np.ones(len(seeds)))[:, turn < 0.4]

    @property
    def size(self) -> int:
        return int(self._open.shape[1])

    def _entries(self, states: Indices, cost: Array, parents: Indices, drags: Array) -> Array:
        poses = self._lattice.poses(states)
        east, north = self._sign * (self._toward - poses[:, :2]).T
        astray = np.abs(wrap(np.arctan2(north, east) - poses[:, 2]))
        estimate = _GREED * self._pace * np.hypot(east, north) + self._turning * astray
        return np.array([cost + estimate, cost, states, parents, drags])

    def pop(self, count: int) -> Array:
        """The most promising entries (5, count) whose states are new: rank, cost, state, parent, its drag."""
        entries = self._open[:, self.came_from[self._open[2].astype(int)] == 0]
        taken = np.ones(entries.shape[1], dtype=bool)
        if len(taken) > count:
            taken = entries[0] <= np.partition(entries[0], count)[count]
        self._open, best = entries[:, ~taken], entries[:, taken]
        best = best[:, np.argsort(best[0], kind="stable")]
        return best[:, np.unique(best[2], return_index=True)[1]]

    def settle(self, entries: Array, slowdown: Array) -> Indices:
        """Close the popped states, open their neighbours, and return those that passed."""
        self.came_from[entries[2].astype(int)] = -1
        passed = np.isfinite(slowdown)
        cost, (states, parents) = entries[1, passed], entries[2:4, passed].astype(int)
        self.came_from[states] = parents + 1
        children = states[:, None] + self._offsets[states % _HEADINGS]
        cost = cost[:, None] + self._seconds[states % _HEADINGS] * slowdown[passed, None]
        row, move = np.nonzero((self.came_from[children] == 0) & np.isfinite(cost))
        self._open = np.c_[
            self._open,
            self._entries(children[row, move], cost[row, move], states[row], slowdown[passed][row]),
        ]
        return states

    def trail(self, state: int) -> list[int]:
        """From a state back to this wave's end."""
        states = [state]
        while (parent := int(self.came_from[states[-1]]) - 1) != states[-1]:
            states.append(parent)
        return states


def find_guide(
    gate: Gate,
    start: Array,
    goal: Goal,
    level: Thoroughness,
    avoid: Sequence[Array],
    budget: Budget,
) -> Guide | NoGuide:
    """`avoid` holds poses at which the RRT has stalled."""
    lattice = _Lattice(gate, goal, level.spacing * float(gate.scene.rig.machine.support.size[0]))
    waves = {
        "start": _Wave(lattice, gate, Goal(start[:2], start[2:]), goal.point, 1),
        "goal": _Wave(lattice, gate, goal, start[:2], -1),
    }
    nearest = distance = float(np.linalg.norm(goal.point - start[:2]))
    tested = 0
    while tested < level.poses_per_metre * (distance + 50):
        budget.check()
        batches = [wave.pop(_BATCH + min(tested // 40, 900)) for wave in waves.values()]
        poses = lattice.poses(np.concatenate([batch[2] for batch in batches]).astype(int))
        tested += len(poses)
        inside = lattice.inside(poses)
        slowdown = np.where(inside, _slowdown(gate, poses, level)[0], np.inf)
        parents = lattice.poses(np.concatenate([batch[3] for batch in batches]).astype(int))
        from_goal = np.arange(len(poses)) >= batches[0].shape[1]
        before = np.concatenate([batch[4] for batch in batches])
        tight = np.isfinite(slowdown) & (np.maximum(slowdown, before) > _TIGHT)
        if tight.any():
            ends = np.where(from_goal[:, None], [poses, parents], [parents, poses])[:, tight]
            between = _slowdown(gate, _between(*ends), level)[0].reshape(-1, tight.sum())
            slowdown[tight] = (slowdown[tight] + between.sum(axis=0)) / (1 + len(between))
        for pose in avoid:
            close = np.linalg.norm(poses[:, :2] - pose[:2], axis=1) < 1.1 * lattice.spacing
            slowdown[close & (np.abs(wrap(poses[:, 2] - pose[2])) < 0.5)] = np.inf
        parts = (np.s_[: batches[0].shape[1]], np.s_[batches[0].shape[1] :])
        for (end, wave), batch, part in zip(waves.items(), batches, parts, strict=True):
            wave.hit_border |= not inside[part].all()
            states = wave.settle(batch, slowdown[part])
            met = (waves["start"].came_from[states] > 0) & (waves["goal"].came_from[states] > 0)
            if met.any():
                middle = int(states[met][batch[0, np.isfinite(slowdown[part])][met].argmin()])
                trail = waves["start"].trail(middle)[::-1] + waves["goal"].trail(middle)[1:]
                return _guide(gate, lattice.poses(np.array(trail)), start, level)
            if end == "start" and len(states):
                gaps = np.linalg.norm(lattice.poses(states)[:, :2] - goal.point, axis=1)
                nearest = min(nearest, float(gaps.min()))
        for end, wave in waves.items():
            if not wave.size:
                return NoGuide(None if wave.hit_border else end, nearest)
    return NoGuide(None, nearest)


def _between(starts: Array, ends: Array) -> Array:
    """Poses along moves: three on the way, and one halfway through the turn."""
    drive = np.c_[ends[:, :2] - starts[:, :2], np.zeros(len(ends))]
    turn = np.c_[np.zeros((len(ends), 2)), wrap(ends[:, 2] - starts[:, 2])]
    return np.concatenate(
        [starts + 0.3 * drive, starts + 0.6 * drive, starts + 0.9 * drive, ends - turn / 2]
    )


def _slowdown(gate: Gate, poses: Array, level: Thoroughness) -> tuple[Array, Indices]:
    """The drag at each pose with the arm that suits it best (infinite if none does), and that arm."""
    stance = gate.scene.settle(*poses.T, detail=Detail.COARSE)
    floor = gate.floor(stance)
    footing = gate.footing(stance, Detail.COARSE) - floor
    slowdown, arms = np.full(len(poses), np.inf), np.zeros(len(poses), dtype=int)
    for arm in range(len(gate.arms[: level.arms])):
        surcharge = _OTHER_ARM_DRAG[arm > 2] if arm else 1.0
        hopeful = np.nonzero((footing > -level.lenience) & (surcharge * drag(footing) < slowdown))[
            0
        ]
        if not len(hopeful):
            break
        some = stance if len(hopeful) == len(stance) else stance[hopeful]
        room = gate.carriage(some, arm, Detail.COARSE, lenience=3 * level.lenience) - floor[hopeful]
        room = np.minimum(room, footing[hopeful])
        price = np.where(room > -level.lenience, surcharge * drag(room), np.inf)
        price *= 1 + np.maximum(-room, 0) * 10 / AT_EASE
        better = price < slowdown[hopeful]
        slowdown[hopeful[better]], arms[hopeful[better]] = price[better], arm
    return slowdown, arms


def _guide(gate: Gate, states: Array, start: Array, level: Thoroughness) -> Guide:
    """Lattice moves drive and then turn; a route's steps turn and then drive."""
    yaw = start[2] + running_total(wrap(np.diff(np.r_[start[2], states[:, 2]])))[1:]
    step = np.diff(states[:, :2], axis=0)
    driven = np.nonzero(np.abs(step).max(axis=1) > 1e-6)[0]
    ahead = step[driven, 0] * np.cos(yaw[driven]) + step[driven, 1] * np.sin(yaw[driven])
    poses = np.r_[[[*states[0, :2], yaw[0]]], np.c_[states[driven + 1, :2], yaw[driven]]]
    return Guide(poses, np.r_[False, ahead < 0], _slowdown(gate, poses, level)[1])
