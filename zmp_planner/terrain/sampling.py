"""Read a grid between its nodes. Planning spends most of its time here.

Both readers give what `scipy.ndimage.map_coordinates` gives, in a half to a third of the time.
The grid's outermost nodes must be NaN, which is then what a point outside it reads.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from zmp_planner.arrays import Array, Indices

_CHUNK = 8192  # points at a time, so that the temporaries stay in the cache
_BAND = 64  # rows at a time


@dataclass(frozen=True, eq=False)
class Grid:
    """`values[i, j]` belongs to the place `origin + (i, j) * size`."""

    values: Array
    origin: Array
    size: Array

    def cubic(self, x: Array, y: Array) -> Array:
        """The cubic B-spline that has the values as its coefficients."""
        return self._read(x, y, 3, self._cubic)

    def linear(self, x: Array, y: Array) -> Array:
        return self._read(x, y, 1, self._linear)

    def nearest(self, x: Array, y: Array) -> Array:
        half = self.size / 2
        return self._read(x + half[0], y + half[1], 0, lambda flat, node, *_: flat.take(node))

    def refined(self, factor: int, pause: Callable[[], None] = lambda: None) -> Grid:
        """The cubic B-spline's values, `factor` times as close together, in single precision."""
        weights = np.array(_weights(np.arange(factor) / factor), dtype=np.float32)
        rows, columns = (count - 3 for count in self.values.shape)
        table = np.empty((rows * factor, columns * factor), dtype=np.float32)
        for first in range(0, rows, _BAND):
            pause()
            band = self.values[first : first + _BAND + 3].astype(np.float32)
            wide = (sliding_window_view(band, 4, axis=1) @ weights).reshape(len(band), -1)
            tall = weights.T @ sliding_window_view(wide, 4, axis=0).transpose(0, 2, 1)
            table[first * factor : (first + _BAND) * factor] = tall.reshape(-1, columns * factor)
        return Grid(table, self.origin + self.size, self.size / factor)

    def _read(self, x: Array, y: Array, degree: int, blend: Callable[..., Array]) -> Array:
        result = np.empty(np.shape(x))
        flat, (rows, columns), back = self.values.ravel(), self.values.shape, degree // 2
        xs, ys, out = np.ravel(x), np.ravel(y), result.reshape(-1)
        if min(rows, columns) <= degree:
            return result * np.nan
        for first in range(0, len(xs), _CHUNK):
            part = np.s_[first : first + _CHUNK]
            i, u = self._locate(xs[part], 0, back, rows - degree + back - 1)
            j, v = self._locate(ys[part], 1, back, columns - degree + back - 1)
            i *= columns
            i += j
            i -= back * (columns + 1)
            out[part] = blend(flat, i, u, v)
        return result

    def _locate(self, place: Array, axis: int, low: int, high: int) -> tuple[Indices, Array]:
        index = (place - self.origin[axis]) * (1 / self.size[axis])
        # Unlike `clip`, these turn NaN into a valid index.
        np.fmin(np.fmax(index, low, out=index), high + 1 - 1e-9, out=index)
        node = index.astype(np.intp)
        index -= node
        return node, index.astype(self.values.dtype, copy=False)

    def _linear(self, flat: Array, node: Indices, u: Array, v: Array) -> Array:
        columns = self.values.shape[1]
        near, far = flat.take(node), flat[columns:].take(node)
        near += v * (flat[1:].take(node) - near)
        far += v * (flat[columns + 1 :].take(node) - far)
        return near + u * (far - near)

    def _cubic(self, flat: Array, node: Indices, u: Array, v: Array) -> Array:
        total, across = np.zeros(len(node)), _weights(v)
        for row, weight in enumerate(_weights(u)):
            line = flat[row * self.values.shape[1] :]
            total += weight * sum(line[k:].take(node) * across[k] for k in range(4))
        return total


def _weights(fraction: Array) -> tuple[Array, Array, Array, Array]:
    square, rest = fraction * fraction, 1 - fraction
    first, last = rest * rest * rest / 6, square * fraction / 6
    second = 2 / 3 - square + 3 * last
    return first, second, 1 - first - second - last, last
