"""Paths of circular arcs and straights. Poses are rows of x and y (m) and yaw (rad)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices, running_total

_SIDES = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)]).T[..., None]  # of a path's two turns
_ROUNDING = 1e-7  # rad; a turn that is this near a whole one is none


def after(poses: Array, lengths: Array, curvatures: Array) -> Array:
    """The poses (..., 3) at the ends of arcs. Lengths (m) are negative in reverse."""
    turn = lengths * curvatures
    chord, heading = lengths * np.sinc(turn / (2 * np.pi)), poses[..., 2] + turn / 2
    return poses + np.stack([chord * np.cos(heading), chord * np.sin(heading), turn], axis=-1)


def chained(starts: Array, lengths: Array, curvatures: Array) -> Array:
    """The poses (M, S + 1, 3) before and after each of S arcs (M, S), from `starts` (M, 3)."""
    before = np.zeros((*lengths.shape, 3))
    before[..., 2] = starts[:, 2:] + np.cumsum(lengths * curvatures, axis=1) - lengths * curvatures
    steps = after(before, lengths, curvatures) - before
    return np.cumsum(np.concatenate([starts[:, None], steps], axis=1), axis=1)


def dubins(starts: Array, ends: Array, curvatures: Array, ways: Array) -> tuple[Array, Indices]:
    """The shortest turn, straight and turn between poses (M, 3), ahead (1) or in reverse (-1).

    Returns their lengths (M, 3), and their sides: 1 is steered left, and -1 right.
    """
    # The way back is the way there, reversed.
    back, radius = ways[:, None] < 0, 1 / curvatures
    first, last = np.where(back, ends, starts), np.where(back, starts, ends)
    leaving, joining = _SIDES
    gap = (last - first)[:, :2] @ (1, 1j) + 1j * radius * (
        joining * np.exp(1j * last[:, 2]) - leaving * np.exp(1j * first[:, 2])
    )
    across = (leaving - joining) * radius
    squared = np.abs(gap) ** 2 - across**2
    straight = np.sqrt(np.maximum(squared, 0))
    heading = np.angle(gap) + np.arctan2(across, straight)
    turns = np.array([leaving * (heading - first[:, 2]), joining * (last[:, 2] - heading)])
    turns = np.maximum((turns + _ROUNDING) % (2 * np.pi) - _ROUNDING, 0) * radius
    words = np.stack([turns[0], straight, turns[1]], axis=-1)
    best = np.where(squared < 0, np.inf, words.sum(axis=-1)).argmin(axis=0)
    lengths = words[best, np.arange(len(best))]
    sides = np.c_[leaving[best], 0 * best, joining[best]]
    return np.where(back, -lengths[:, ::-1], lengths), np.where(back, sides[:, ::-1], sides)


@dataclass(frozen=True, eq=False)
class Path:
    """N arcs one after another, from the pose `start`."""

    start: Array
    lengths: Array
    """(N,), in metres; negative in reverse."""
    steers: Indices
    """(N,): which of the search's steering angles each is driven with. 0 is straight."""
    arms: Indices
    """(N,): and which of its arm configurations."""

    def poses(self, curvatures: Array) -> Array:
        """Before and after each arc, (N + 1, 3), given the curvature of each steering angle."""
        return chained(self.start[None], self.lengths[None], curvatures[self.steers][None])[0]

    def at(self, distances: Array, curvatures: Array) -> Array:
        """The poses after those `distances` (m), driven either way."""
        marks = running_total(np.abs(self.lengths))
        arc = np.clip(np.searchsorted(marks, distances) - 1, 0, len(self.lengths) - 1)
        into = np.sign(self.lengths[arc]) * (distances - marks[arc])
        return after(self.poses(curvatures)[arc], into, curvatures[self.steers[arc]])

    def split(self, where: Array | Indices, curvatures: Array) -> list[Path]:
        """Its parts between the changes of `where`, which has a value for each arc."""
        cuts = [0, *(np.flatnonzero(np.diff(where)) + 1), len(where)]
        starts, parts = self.poses(curvatures), map(slice, cuts, cuts[1:])
        return [Path(starts[s.start], self.lengths[s], self.steers[s], self.arms[s]) for s in parts]

    def merged(self) -> Path:
        """Without arcs of no length, and with each that merely goes on joined to the one before."""
        kept = np.abs(self.lengths) > 1e-6
        kinds = np.c_[np.sign(self.lengths), self.steers, self.arms][kept]
        firsts = np.flatnonzero(np.diff(kinds, axis=0, prepend=np.nan).any(axis=1))
        lengths = np.add.reduceat(self.lengths[kept], firsts)
        return Path(self.start, lengths, self.steers[kept][firsts], self.arms[kept][firsts])

    def cut(self, longest: float) -> Path:
        """With each arc in equal pieces of at most that length (m)."""
        counts = np.ceil(np.abs(self.lengths) / longest).astype(int)
        columns = self.lengths / counts, self.steers, self.arms
        return Path(self.start, *(np.repeat(each, counts) for each in columns))
