"""Array types and small numeric helpers."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Complex = NDArray[np.complexfloating[Any, Any]]


def frozen(values: ArrayLike) -> Array:
    """A read-only float64 copy."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def wrap(angle: Any) -> Any:
    """The same angle in [-pi, pi)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def derivatives(values: Array, knots: Array) -> tuple[Array, Array]:
    """First and second derivatives along axis 0, from the parabola through each three samples.

    A jump in the second derivative comes out as a mean of its two sides, never as an overshoot.
    """
    if len(knots) < 2:
        return np.zeros_like(values), np.zeros_like(values)
    step = np.diff(knots).reshape(-1, *[1] * (values.ndim - 1))
    slope = np.diff(values, axis=0) / step
    if len(knots) == 2:
        return np.concatenate([slope, slope]), np.zeros_like(values)
    inner = 2 * np.diff(slope, axis=0) / (step[:-1] + step[1:])
    second = np.concatenate([inner[:1], inner, inner[-1:]])
    first = np.concatenate(
        [slope - second[:-1] * step / 2, slope[-1:] + second[-1:] * step[-1:] / 2]
    )
    return first, second


def running_total(steps: Array) -> Array:
    """The cumulative sum, starting from 0: one element longer than `steps`."""
    return np.concatenate([[0.0], np.cumsum(steps)])


def without_repeats(rows: Array) -> tuple[Array, Indices]:
    """The rows (N, K) that differ from the one before, and which of those each of the N is."""
    fresh = np.ones(len(rows), dtype=bool)
    fresh[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    return rows[fresh], np.cumsum(fresh) - 1


def stretches(mask: Mask) -> list[tuple[int, int]]:
    """The first index of each run of True, and the index beyond its last."""
    edges = np.nonzero(np.diff(np.r_[False, mask, False]))[0]
    return [(int(first), int(beyond)) for first, beyond in edges.reshape(-1, 2)]


def windows(positions: Array, before: float, after: float) -> Indices:
    """The first index in each rising position's window and the one beyond it, (N, 2)."""
    first = np.searchsorted(positions, positions - before, side="left")
    return np.stack([first, np.searchsorted(positions, positions + after, side="right")], axis=1)


def least_in(values: Array, bounds: Indices) -> Array:
    """The minimum along axis 0 over each of the `windows`."""
    return np.minimum.reduceat(np.concatenate([values, values[-1:]]), bounds.ravel())[::2]


def mean_in(values: Array, bounds: Indices) -> Array:
    """The mean of rows (N, K) over each of the `windows`."""
    totals = np.concatenate([0 * values[:1], np.cumsum(values, axis=0)])
    return (totals[bounds[:, 1]] - totals[bounds[:, 0]]) / np.diff(bounds, axis=1)


def least_of(rows: Iterable[Array]) -> Array:
    """The minimum of a few long arrays. NumPy's own is slow along a short last axis."""
    return reduce(np.minimum, rows)
