"""The interpolating cubic spline through one window of a terrain."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum

import numpy as np
from scipy import ndimage

from zmp_planner import _native
from zmp_planner.arrays import Array
from zmp_planner.world.terrain.blind_patch import BlindPatch
from zmp_planner.world.terrain.holes import extend_into_unknown, fill_holes
from zmp_planner.world.terrain.noise import FINE_CELL, SMOOTHING, blur, denoise
from zmp_planner.world.terrain.sampling import Grid
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

# A cell's influence on the spline falls by 0.27 a cell: to 1e-7 after twelve.
_INFLUENCE_CELLS = 12
_PROBE_RADIUS = 0.6  # of the probes' spacing: what each answers for, with some overlap
_SHARP = 0.1  # m above the mean of its neighbours


class Detail(Enum):
    """How closely the ground is looked at. Only search uses the first two."""

    COARSE = "few points"
    FINE = "every point"
    EXACT = "every point, and one more pass of the plane's fit"


class Ground:
    """Heights within `bounds`. They are NaN within two cells of unknown ground or the map's edge.

    `blind` is what the machine hides from its own sensors.
    `pause` is called between slow steps and before each reading, so that a deadline can end them.
    `scale` is the machine's: a bump that is noise to a large one tips a small one.
    """

    def __init__(
        self,
        terrain: Terrain,
        bounds: Bounds,
        max_hole: float = 0.0,
        blind: BlindPatch | None = None,
        pause: Callable[[], None] = lambda: None,
        scale: float = 1.0,
    ) -> None:
        size = terrain.cells(Bounds(bounds.west, bounds.south, bounds.west, bounds.south)).size
        self.cell = float(size.min())
        self.is_fine = self.cell < FINE_CELL
        smoothing = SMOOTHING * min(scale, 1.0)
        blur_cells = int(8 * smoothing / self.cell) if self.is_fine else 0
        cells = terrain.cells(bounds, _INFLUENCE_CELLS + blur_cells)
        pause()
        fill_holes(cells, max_hole)
        if blind is not None:
            blind.fill(cells)
        unknown = np.isnan(cells.heights)
        pause()
        heights = extend_into_unknown(cells.heights)
        pause()
        self._pause, self._scale = pause, scale
        self._cells = Grid(cells.heights, cells.origin, size)
        self._peaks: dict[float, Grid] = {}

        self._envelopes: dict[tuple[int, bool], tuple[Grid, Grid]] = {}
        if self.is_fine:
            self._trend = Grid(blur(heights, smoothing / size), cells.origin, size)
            self._details = [(heights - self._trend.values).astype(np.float32)] * 2
            pause()
            if terrain.noise:
                heights = denoise(heights, self._trend.values, smoothing / size, terrain.noise)
                self._details[1] = (heights - self._trend.values).astype(np.float32)
                pause()
        padded = np.pad(heights, _INFLUENCE_CELLS, mode="reflect", reflect_type="odd")
        inner = np.s_[_INFLUENCE_CELLS:-_INFLUENCE_CELLS]
        for axis in (0, 1):
            pause()
            ndimage.spline_filter1d(padded, 3, axis, output=padded)
        coefficients = padded[inner, inner].copy()
        # NaN spreads to every point whose 4 x 4 cells include an unknown or outermost one.
        unknown[[0, -1], :] = unknown[:, [0, -1]] = True
        coefficients[unknown] = np.nan
        self._spline = _native.HeightField(coefficients, cells.origin, size)
        self._unknown = unknown
        self.blocked_cells = np.zeros((0, 3))
        """(K, 3): x, y and radius of a disc around each cell that the map marks as an obstacle."""
        if cells.blocked is not None and cells.blocked.any():
            # The outline bars the way in; a sprinkling inside shows that a goal there is blocked.
            inside = ndimage.binary_erosion(cells.blocked)
            stride = max(1, int(0.5 / self.cell))
            inside[::stride, ::stride] = False
            centres = np.argwhere(cells.blocked & ~inside) * size + cells.origin
            self.blocked_cells = np.c_[centres, np.full(len(centres), np.hypot(*size) / 2)]

    @property
    def height_field(self) -> _native.HeightField:
        """The surface that the machine rests on."""
        self._pause()
        return self._spline

    def height(self, x: Array, y: Array) -> Array:
        """The height (m) that sets the attitude, at places (m) in arrays of any one shape."""
        return self.height_field.heights(x, y).reshape(np.shape(x))

    def extremes(
        self, x: Array, y: Array, spacing: float, *, filtered: bool = False
    ) -> tuple[Array, Array]:
        """The lowest and highest ground that probes `spacing` (m) apart each stand for.

        On a fine map a stump fits between probes, so each also answers for the cells around it.
        If they are `filtered`, only what stands out from the noise counts.
        """
        if not self.is_fine:
            heights = self.height(x, y)
            return heights, heights
        below, above = self._envelope(int(np.ceil(_PROBE_RADIUS * spacing / self.cell)), filtered)
        trend = self._trend.linear(x, y)
        return trend + below.nearest(x, y), trend + above.nearest(x, y)

    def peaks(self, x: Array, y: Array, spacing: float) -> Array:
        """The highest of the known cells near each probe that `extremes` would miss, or -inf.

        Those are cells beside unknown ground, and sharp ones that fit between probes.
        """
        return self._peak_grid(spacing).nearest(x, y)

    def least_heights(
        self, position: Array, axes: Array, points: Array, spacing: float, most: float
    ) -> Array:
        """How far (N,) points (P, 3) or (N, P, 3) in N frames clear the ground, up to `most`.

        Where the ground is unknown, a point's own z stands in.
        """
        peaks = self._peak_grid(spacing)
        if not self.is_fine:
            sharp = _native.HeightField(peaks.values, peaks.origin, peaks.size)
            return self.height_field.least_heights(position, axes, points, sharp, most)[:, 0]
        x, y, z = np.moveaxis(points @ axes + position[:, None], 2, 0)
        gap = z - self.extremes(x, y, spacing)[1]
        gap = np.where(np.isnan(gap), points[..., 2], gap)
        return np.fmin(gap, z - peaks.nearest(x, y)).min(axis=1, initial=most)

    def _peak_grid(self, spacing: float) -> Grid:
        if spacing not in self._peaks:
            self._peaks[spacing] = self._find_peaks(spacing)
        return self._peaks[spacing]

    def _find_peaks(self, spacing: float) -> Grid:
        heights = self._cells.values
        # On a coarse map, the cell that a probe is in is already most of that.
        radius = int(np.ceil(_PROBE_RADIUS * spacing / self.cell - 0.5 * (not self.is_fine)))
        missed = ndimage.maximum_filter(self._unknown, 2 * (2 * radius + 2) + 1)
        self._pause()
        if not self.is_fine and self.cell < 2 * spacing:
            missed |= -ndimage.laplace(heights) > 4 * _SHARP * self._scale
        known = np.where(missed & ~np.isnan(heights), heights, -np.inf)
        peaks = ndimage.maximum_filter(known, 2 * radius + 1)
        # Or else the outermost cells would go on beyond the map.
        peaks = np.pad(peaks, 1, constant_values=-np.inf)
        return Grid(peaks, self._cells.origin - self._cells.size, self._cells.size)

    def _envelope(self, radius: int, filtered: bool) -> tuple[Grid, Grid]:
        if (key := (radius, filtered)) not in self._envelopes:
            size, detail = 2 * radius + 1, self._details[filtered]
            below = ndimage.minimum_filter(detail, size)
            self._pause()
            above = ndimage.maximum_filter(detail, size)
            self._pause()
            above[ndimage.maximum_filter(self._unknown, size)] = np.nan
            self._envelopes[key] = (
                replace(self._trend, values=below),
                replace(self._trend, values=above),
            )
        return self._envelopes[key]
