"""Guess the unknown ground, so that a search can head across it. Nothing is driven on a guess."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from zmp_planner.arrays import Array, Mask
from zmp_planner.world.terrain.holes import extend_into_unknown
from zmp_planner.world.terrain.layers import resampled, underlaid
from zmp_planner.world.terrain.noise import blur
from zmp_planner.world.terrain.sampling import Grid
from zmp_planner.world.terrain.surfaces import Bounds, ElevationMap, GriddedTerrain

_FINEST = 0.04  # machine lengths that a cell has at the least
_MOST_CELLS = 1000  # along a side
_NEAR = 5.0  # machine lengths within which thinning out loses no stump
_KNOT_SPACING, _MOST_KNOTS = 0.5, 60  # machine lengths; along a side
_SAMPLES_PER_KNOT = 3
# The sheet is stiff enough to pass through a wall, and levels out within about five knots.
_STIFFNESS, _TENSION = 0.5, 0.5 / 5**2


class GuessedMap(ElevationMap):
    """The known ground within `bounds`, and a smooth sheet that carries its slopes on.

    `length` (m) is the machine's, and `near` is where it is. Unknown ground stays so within the
    discs `unseeable`: x, y and radius.
    """

    def __init__(
        self,
        known: GriddedTerrain,
        bounds: Bounds,
        length: float,
        near: Array,
        unseeable: Sequence[tuple[float, float, float]] = (),
    ) -> None:
        least = max(_FINEST * length, (bounds.high - bounds.low).max() / _MOST_CELLS)
        size = known.cell_size * np.ceil(least / known.cell_size - 0.3).clip(1)
        origin = known.extent.low + np.floor((bounds.low - known.extent.low) / size) * size
        x, y = (np.arange(origin[k], bounds.high[k] + size[k], size[k]) for k in (0, 1))
        heights, blocked = resampled(known, x, y)
        if (size > known.cell_size).any():
            _keep_features(
                known, Bounds.around(near[0], near[1], _NEAR * length), x, y, heights, blocked
            )
        guessed = underlaid(heights, _sheet(heights, x, y, length), size, length / 5)
        for east, north, radius in unseeable:
            inside = np.hypot(x[:, None] - east, y - north) < radius
            guessed[inside] = heights[inside]
        super().__init__(guessed, (x[0], y[0]), tuple(size), blocked)
        self._noise = known.noise

    @property
    def noise(self) -> float:
        return self._noise


def _keep_features(
    known: GriddedTerrain, bounds: Bounds, x: Array, y: Array, heights: Array, blocked: Mask
) -> None:
    """In place: each thinned cell takes the stump or the hollow among those that it stands for."""
    cells = known.cells(bounds)
    spans = np.rint(np.array([x[1] - x[0], y[1] - y[0]]) / cells.size).astype(int)
    trend = blur(extend_into_unknown(cells.heights), 2.0 * spans)
    detail = np.nan_to_num(cells.heights - trend)
    above, below = ndimage.maximum_filter(detail, spans), ndimage.minimum_filter(detail, spans)
    extreme = np.where(above > -below, above, below)
    kept = np.where(np.abs(extreme) > 5 * known.noise, trend + extreme, cells.heights)
    near = np.ix_(
        *(
            (axis >= centres[0]) & (axis <= centres[-1])
            for axis, centres in zip((x, y), cells.centres(), strict=True)
        )
    )
    places = x[near[0]], y[near[1]]
    heights[near] = Grid(kept, cells.origin, cells.size).nearest(*places)
    if cells.blocked is not None:
        wide = ndimage.maximum_filter(cells.blocked, spans)
        blocked[near] = Grid(wide, cells.origin, cells.size).nearest(*places)


def _sheet(heights: Array, x: Array, y: Array, length: float) -> Array:
    """A thin plate under tension, fitted to the known `heights`: a penalised cubic B-spline."""
    spacing = max(_KNOT_SPACING * length, max(x[-1] - x[0], y[-1] - y[0]) / _MOST_KNOTS)
    along_x, along_y = (
        BSpline.design_matrix(places, np.arange(-3.0, int(places[-1]) + 5), 3)
        for places in ((axis - axis[0]) / spacing for axis in (x, y))
    )
    rows, columns = (
        np.s_[:: max(int(spacing / _SAMPLES_PER_KNOT / (axis[1] - axis[0])), 1)] for axis in (x, y)
    )
    samples = heights[rows, columns].ravel()
    if not (known := np.isfinite(samples)).any():
        return np.zeros_like(heights)
    design = sparse.kron(along_x[rows], along_y[columns], "csr")[known]
    level, counts = samples[known].mean(), (along_x.shape[1], along_y.shape[1])
    matrix = design.T @ design
    for orders, weight in {
        (2, 0): _STIFFNESS,
        (0, 2): _STIFFNESS,
        (1, 1): 2 * _STIFFNESS,
        (1, 0): _TENSION,
        (0, 1): _TENSION,
    }.items():
        steps = [
            np.diff(np.eye(count), order, axis=0)
            for count, order in zip(counts, orders, strict=True)
        ]
        matrix = matrix + weight * sparse.kron(
            *(sparse.csr_matrix(each.T @ each) for each in steps)
        )
    weights = spsolve(matrix.tocsc(), design.T @ (samples[known] - level)).reshape(counts)
    return level + (along_y @ (along_x @ weights).T).T
