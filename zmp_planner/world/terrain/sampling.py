"""Read a grid between its nodes. Outside it, the nearest edge goes on."""

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Grid:
    """Values to look up by place: `values[i, j]` belongs to `origin + (i, j) * size`."""

    values: Array
    origin: Array
    size: Array

    def linear(self, x: Array, y: Array) -> Array:
        """Interpolate at places (m), in a third of the time of `ndimage.map_coordinates`."""
        (i, u), (j, v) = self._locate(x, 0, 2), self._locate(y, 1, 2)
        flat, columns = self.values.ravel(), self.values.shape[1]
        node = i * columns + j
        near, far = flat.take(node), flat[columns:].take(node)
        near += v * (flat[1:].take(node) - near)
        far += v * (flat[columns + 1 :].take(node) - far)
        return near + u * (far - near)

    def nearest(self, x: Array, y: Array) -> Array:
        """The value of the cell that is nearest to each place (m)."""
        i, j = (self._locate(p + self.size[k] / 2, k, 1)[0] for k, p in enumerate((x, y)))
        return self.values.ravel().take(i * self.values.shape[1] + j)

    def _locate(self, place: Array, axis: int, nodes: int) -> tuple[Indices, Array]:
        """The first of the `nodes` that a place is read from, and its share of the next cell."""
        index = (place - self.origin[axis]) * (1 / self.size[axis])
        # Unlike `clip`, these turn NaN into a valid index.
        index = np.fmin(np.fmax(index, 0), self.values.shape[axis] - nodes + 1 - 1e-9)
        node = index.astype(np.intp)
        return node, index - node
