"""One map over another: what the upper one does not know, the lower one fills in."""

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from zmp_planner.arrays import Array, Mask
from zmp_planner.world.terrain.holes import extend_into_unknown
from zmp_planner.world.terrain.surfaces import (
    Bounds,
    Cells,
    ElevationMap,
    GriddedTerrain,
    require_map_size,
)

_SEAM_WIDTH = 1.0  # m, as a standard deviation
_HIGHEST_SEAM = 0.3  # m; a larger difference between the two is a thing, not an error
_SPLINE_CELLS = 4


class Layered(GriddedTerrain):
    """One map over another, on the cells of `upper`. `lift` (m) is added to `lower`."""

    def __init__(self, upper: GriddedTerrain, lower: GriddedTerrain, lift: float = 0.0) -> None:
        self._upper, self._lower, self._lift = upper, lower, lift
        self.warnings = upper.warnings + lower.warnings
        self.layer_names = upper.layer_names | lower.layer_names
        self._size = upper.cell_size
        both = upper.extent.joined(lower.extent)
        first = upper.extent.low
        self._origin = first - np.floor((first - both.low) / self._size + 1e-6) * self._size
        self._shape = tuple(((both.high - self._origin) / self._size + 1 + 1e-6).astype(int))

    @property
    def noise(self) -> float:
        return self._upper.noise

    @property
    def in_view(self) -> Bounds:
        return self._upper.in_view

    def layer(self, name: str, x: Array, y: Array) -> Array:
        upper = self._upper.layer(name, x, y)
        return np.where(np.isnan(upper), self._lower.layer(name, x, y), upper)

    def _read(self, rows: slice, columns: slice) -> tuple[Array, Mask | None]:
        x, y = (
            self._origin[k] + np.r_[part] * self._size[k] for k, part in enumerate((rows, columns))
        )
        heights, blocked = resampled(self._upper, x, y)
        if not (unknown := np.isnan(heights)).any():
            return heights, blocked
        below, blocked_below = resampled(self._lower, x, y)
        size = self._size * (rows.step, columns.step)
        return underlaid(heights, below + self._lift, size), blocked | (blocked_below & unknown)


def turned(terrain: GriddedTerrain, yaw: float) -> ElevationMap:
    """The heights in a frame with the same origin, whose x axis lies at `yaw` (rad) in theirs."""
    cells, size = terrain.cells(terrain.extent), float(terrain.cell_size.min())
    to_old = np.array([[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]])
    x, y = np.transpose([terrain.extent.low, terrain.extent.high])
    corners = np.array([(east, north) for east in x for north in y]) @ to_old
    origin, shape = corners.min(axis=0), tuple((np.ptp(corners, axis=0) / size).astype(int) + 1)
    require_map_size(*shape)
    # From the new cells' numbers to the old ones'.
    matrix = to_old * size / cells.size[:, None]
    offset = (to_old @ origin - cells.origin) / cells.size
    # Carried on at their slope, since a spline would else bend near the map's edge.
    known = np.pad(extend_into_unknown(cells.heights), _SPLINE_CELLS, "reflect", reflect_type="odd")
    heights = ndimage.affine_transform(known, matrix, offset + _SPLINE_CELLS, shape, mode="mirror")
    unknown = np.isnan(cells.heights).astype(np.float32)
    heights[ndimage.affine_transform(unknown, matrix, offset, shape, order=1, cval=1) > 0] = np.nan
    found = ElevationMap(heights, tuple(origin), size)
    found.warnings = terrain.warnings
    return found


def underlaid(upper: Array, lower: Array, cell_size: Array, scale: float = 1.0) -> Array:
    """`upper`, with its unknown cells from `lower`, which is bent so that they meet in no step."""
    difference = np.clip(upper - lower, -_HIGHEST_SEAM * scale, _HIGHEST_SEAM * scale)
    shared, lower = np.isfinite(difference), lower.copy()
    if shared.any():
        sigma = _SEAM_WIDTH * scale / cell_size
        box = ndimage.find_objects(shared.astype(np.int8))[0]
        near = tuple(
            slice(max(span.start - int(3 * width), 0), span.stop + int(3 * width))
            for span, width in zip(box, sigma, strict=True)
        )
        total, weight = (
            ndimage.gaussian_filter(layer[near].astype(np.float32), sigma, truncate=3)
            for layer in (np.nan_to_num(difference), shared)
        )
        # At a straight seam, half of the weight is on shared cells.
        lower[near] += total / np.maximum(weight, 0.4)
    return np.where(np.isnan(upper), lower, upper)


def resampled(terrain: GriddedTerrain, x: Array, y: Array) -> tuple[Array, Mask]:
    """Heights and obstacles (len(x), len(y)) at rising places; NaN where nothing is known."""
    heights, blocked = np.full((len(x), len(y)), np.nan), np.zeros((len(x), len(y)), dtype=bool)
    low, high, size = terrain.extent.low, terrain.extent.high, terrain.cell_size
    inside = tuple(
        slice(*np.searchsorted(axis, (low[k] - 1e-3 * size[k], high[k] + 1e-3 * size[k])))
        for k, axis in enumerate((x, y))
    )
    x, y = x[inside[0]], y[inside[1]]
    if len(x) and len(y):
        most = 4 * (max(len(x), len(y)) + 2 * _SPLINE_CELLS)
        cells = terrain.cells(Bounds.around(x, y), _SPLINE_CELLS, most)
        index = [(axis - cells.origin[k]) / cells.size[k] for k, axis in enumerate((x, y))]
        index = [
            np.minimum(each, count - 1)
            for each, count in zip(index, cells.heights.shape, strict=True)
        ]
        nearest = np.ix_(*(np.rint(each).astype(int) for each in index))
        aligned = all(np.abs(each - np.rint(each)).max() < 1e-2 for each in index)
        heights[inside] = cells.heights[nearest] if aligned else _between(cells, index)
        if cells.blocked is not None:
            blocked[inside] = cells.blocked[nearest]
    return heights, blocked


def _between(cells: Cells, index: list[Array]) -> Array:
    """On the spline through the cells, at rows and columns that need not be whole."""
    heights, uncertainty = extend_into_unknown(cells.heights), np.isnan(cells.heights).astype(float)
    for axis, places in enumerate(index):
        nodes = np.arange(heights.shape[axis])
        heights = make_interp_spline(nodes, heights, min(3, nodes[-1]), axis=axis)(places)
        uncertainty = make_interp_spline(nodes, uncertainty, 1, axis=axis)(places)
    return np.where(uncertainty > 1e-3, np.nan, heights)
