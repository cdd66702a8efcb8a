"""Paths of arcs. Poses are rows of x and y (m) and yaw (rad).

An arc is a steady twist of the base: metres ahead (negative in reverse), metres to the left, and
radians. A straight and a turn on the spot are arcs too. A base that turns about a pivot ahead of
its origin swings that origin sideways, which is what the second number is for.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices, Mask

_SIDES = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)]).T[..., None]  # of a path's two turns
_ROUNDING = 1e-7  # m or rad; so little is none


def arcs_about(pivots: Array | float, lengths: Array | float, turns: Array | float) -> Array:
    """The arcs (..., 3) of a base whose pivot lies that far (m) ahead of its origin."""
    arcs = np.empty((*np.broadcast(pivots, lengths, turns).shape, 3))
    arcs[..., 0], arcs[..., 1], arcs[..., 2] = lengths, -np.multiply(pivots, turns), turns
    return arcs


def after(poses: Array, arcs: Array) -> Array:
    """The poses (..., 3) at the ends of arcs."""
    ahead, left, turn = arcs[..., 0], arcs[..., 1], arcs[..., 2]
    chord, heading = np.sinc(turn / (2 * np.pi)), poses[..., 2] + turn / 2
    cos, sin = chord * np.cos(heading), chord * np.sin(heading)
    east, north = cos * ahead - sin * left, sin * ahead + cos * left
    return poses + np.stack([east, north, turn + 0 * east], axis=-1)


def between(starts: Array, ends: Array) -> Array:
    """The arcs (..., 3) from poses to others, whose yaws are taken as given."""
    east, north, turn = np.moveaxis(ends - starts, -1, 0)
    heading = starts[..., 2] + turn / 2
    cos, sin = np.array([np.cos(heading), np.sin(heading)]) / np.sinc(turn / (2 * np.pi))
    return np.stack([cos * east + sin * north, cos * north - sin * east, turn], axis=-1)


def chained(starts: Array, arcs: Array) -> Array:
    """The poses (M, S + 1, 3) before and after each of S arcs (M, S, 3), from `starts` (M, 3)."""
    before = np.zeros(arcs.shape)
    before[..., 2] = starts[:, 2:] + np.cumsum(arcs[..., 2], axis=1) - arcs[..., 2]
    steps = after(before, arcs) - before
    return np.cumsum(np.concatenate([starts[:, None], steps], axis=1), axis=1)


def ways_of(arcs: Array) -> Indices:
    """1 ahead and -1 in reverse; 2 and -2 on the spot, to the left and right; 0 for no motion.

    The machine has to halt between two arcs whose ways differ.
    """
    ahead, turn = (np.sign(each) * (abs(each) > _ROUNDING) for each in (arcs[..., 0], arcs[..., 2]))
    return np.where(ahead, ahead, 2 * turn).astype(int)


def curvatures_of(arcs: Array) -> Array:
    """To the left (1/m), whichever way each is driven. It is 0 for a turn on the spot."""
    lengths = arcs[..., 0]
    return arcs[..., 2] / np.where(np.abs(lengths) > _ROUNDING, lengths, np.inf)


def dubins(starts: Array, ends: Array, radii: Array, ways: Indices, pivots: Array) -> Array:
    """The shortest turn, straight and turn (M, 3, 3) between poses (M, 3).

    It is the pivot that drives them, ahead (1) or in reverse (-1). A radius may be 0.
    """
    # The way back is the way there, reversed.
    back, to_pivot = ways[:, None] < 0, arcs_about(0.0, pivots, 0.0)
    starts, ends = after(starts, to_pivot), after(ends, to_pivot)
    first, last = np.where(back, ends, starts), np.where(back, starts, ends)
    leaving, joining = _SIDES
    gap = (last - first)[:, :2] @ (1, 1j) + 1j * radii * (
        joining * np.exp(1j * last[:, 2]) - leaving * np.exp(1j * first[:, 2])
    )
    across = (leaving - joining) * radii
    squared = np.abs(gap) ** 2 - across**2
    straight = np.sqrt(np.maximum(squared, 0))
    heading = np.angle(gap) + np.arctan2(across, straight)
    angles = np.array([leaving * (heading - first[:, 2]), joining * (last[:, 2] - heading)])
    angles = np.maximum((angles + _ROUNDING) % (2 * np.pi) - _ROUNDING, 0)
    total = straight + angles.sum(axis=0) * (radii + _ROUNDING**0.5)
    best = np.where(squared < 0, np.inf, total).argmin(axis=0), np.arange(len(radii))
    lengths = np.stack([angles[0] * radii, straight, angles[1] * radii], axis=-1)[best]
    turns = np.stack([leaving * angles[0], 0 * straight, joining * angles[1]], axis=-1)[best]
    arcs = arcs_about(pivots[:, None], lengths, turns)
    return np.where(back[..., None], -arcs[:, ::-1], arcs)


@dataclass(frozen=True, eq=False)
class Path:
    """N arcs one after another, from the pose `start`."""

    start: Array
    arcs: Array
    """(N, 3)."""
    arms: Indices
    """(N,): the number of the arm's configuration on each."""

    def __len__(self) -> int:
        return len(self.arms)

    def __getitem__(self, part: slice) -> Path:
        return Path(self.poses[part.indices(len(self))[0]], self.arcs[part], self.arms[part])

    def __add__(self, other: Path) -> Path:
        return Path(self.start, np.r_[self.arcs, other.arcs], np.r_[self.arms, other.arms])

    @property
    def poses(self) -> Array:
        """Before and after each arc, (N + 1, 3)."""
        return chained(self.start[None], self.arcs[None])[0]

    @property
    def halts(self) -> Mask:
        """(N + 1,): at which of those poses the machine has to stand."""
        changes = (np.diff(ways_of(self.arcs)) != 0) | (np.diff(self.arms) != 0)
        return np.r_[True, changes, True][: len(self) + 1]

    def legs(self) -> list[Path]:
        """Its parts from each halt to the next."""
        halts = np.flatnonzero(self.halts)
        return [self[part] for part in map(slice, halts, halts[1:])]

    def merged(self) -> Path:
        """Without arcs of no length, and with each that merely goes on joined to the one before."""
        arcs, arms = (each[ways_of(self.arcs) != 0] for each in (self.arcs, self.arms))
        kinds = np.c_[arcs / np.linalg.norm(arcs, axis=1, keepdims=True), arms]
        differs = ~(np.abs(np.diff(kinds, axis=0, prepend=np.nan)) < _ROUNDING).all(axis=1)
        firsts = np.flatnonzero(differs)
        return Path(self.start, np.add.reduceat(arcs, firsts), arms[firsts])

    def cut(self, longest: float, lever: float) -> Path:
        """With each arc in equal pieces, whose `sweeps` at `lever` are at most `longest` (m)."""
        counts = np.ceil(sweeps(self.arcs, lever) / longest - _ROUNDING).astype(int)
        arcs = self.arcs / np.maximum(counts, 1)[:, None]
        return Path(self.start, np.repeat(arcs, counts, axis=0), np.repeat(self.arms, counts))


def sweeps(arcs: Array, lever: float) -> Array:
    """About how far (m) each arc moves a point that lies `lever` (m) ahead of the pivot."""
    return np.hypot(arcs[..., 0], lever * arcs[..., 2])
