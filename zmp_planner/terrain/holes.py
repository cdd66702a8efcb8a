"""Fill the unknown cells that may be filled, and no others."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from zmp_planner.arrays import Array, Mask
from zmp_planner.terrain.surfaces import Cells

_TOUCHING = np.ones((3, 3), dtype=bool)
_EXTENSION_CELLS = 4
_MOST_SHADOW = 0.25  # of a ring; the edge of a cliff takes half
_SHADOW_MOUTH = 0.1  # of the blind radius


def fill_holes(cells: Cells, max_hole: float, blind: tuple[float, float, float] | None) -> None:
    """Fill, in place, holes up to `max_hole` (m) across, and those in the disc `blind` (x, y, r).

    A hole is filled whole or not at all, and only if known ground surrounds it. The exception is
    the machine's own blind patch, which narrow shadows may join to unknown ground further out.
    """
    heights = cells.heights
    unknown = np.isnan(heights)
    if not unknown.any():
        return
    labels, count = ndimage.label(unknown, _TOUCHING)
    rows, columns = np.nonzero(unknown)
    label = labels[rows, columns]

    def largest(values: Array) -> Array:
        result = np.full(count + 1, -np.inf)
        np.maximum.at(result, label, values)
        return result

    enclosed = np.ones(count + 1, dtype=bool)
    small = np.ones(count + 1, dtype=bool)
    for axis, index in enumerate((rows.astype(float), columns.astype(float))):
        first, last = -largest(-index), largest(index)
        enclosed &= (first > 0) & (last < heights.shape[axis] - 1)
        small &= (last - first + 1) * cells.size[axis] <= max_hole + 1e-9
    enclosed[0] = False
    _interpolate(heights, (enclosed & small)[labels])
    if blind is not None:
        x, y = cells.centres()
        distance = np.hypot(x[rows] - blind[0], y[columns] - blind[1])
        hidden = (enclosed & ~small & (largest(distance) <= blind[2]))[labels]
        if distance.min() <= cells.size.max() and not (enclosed & small)[label[distance.argmin()]]:
            hidden |= (labels == label[distance.argmin()]) & _blind_disc(cells, unknown, blind)
        if hidden.any():
            _fill_blind_patch(heights, hidden)


def extend_into_unknown(heights: Array) -> Array:
    """Finite heights everywhere, so that filters can run.

    Slopes go on for a few cells. A flat fill would leave a crease that rings into known ground.
    """
    unknown = np.isnan(heights)
    if unknown.all():
        return np.zeros_like(heights)
    if not unknown.any():
        return heights
    nearest = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
    here = np.array(np.nonzero(unknown))
    edge = nearest[:, unknown]
    filled = heights.copy()
    filled[unknown] = heights[tuple(edge)]
    away = here - edge
    shortened = np.rint(away * np.minimum(1, _EXTENSION_CELLS / np.abs(away).max(axis=0)))
    mirror = np.clip(edge - shortened.astype(int), 0, np.array(heights.shape)[:, None] - 1)
    filled[unknown] = 2 * filled[unknown] - filled[tuple(mirror)]
    return filled


def _blind_disc(cells: Cells, unknown: Mask, blind: tuple[float, float, float]) -> Mask:
    """The cells within the first ring around the machine that is mostly known, if there is one."""
    (x, y), cell = cells.centres(), cells.size.max()
    distance = np.hypot(x[:, None] - blind[0], y - blind[1])
    near = distance <= blind[2]
    ring = (distance[near] / cell).astype(int)
    unseen = np.bincount(ring, unknown[near]) / np.maximum(np.bincount(ring), 1)
    if not (rims := np.nonzero(unseen[1:] <= _MOST_SHADOW)[0] + 1).size:
        return np.zeros_like(near)
    near[[0, -1], :] = near[:, [0, -1]] = False
    # A little of each shadow goes with it, since the machine keeps away from unknown cells.
    return near & (distance <= (rims[0] + 1) * cell + max(2 * cell, _SHADOW_MOUTH * blind[2]))


def _fill_blind_patch(heights: Array, hidden: Mask) -> None:
    """A quadratic through the ground around the patch, bent to meet its rim."""
    rows, columns = np.nonzero(hidden)
    width = max(2, int(np.ptp(rows)) // 6)
    window = np.s_[
        max(0, rows.min() - width) : rows.max() + width + 1,
        max(0, columns.min() - width) : columns.max() + width + 1,
    ]
    local, hidden = heights[window], hidden[window]
    u, v = np.meshgrid(*(np.linspace(-1, 1, size) for size in local.shape), indexing="ij")
    terms = np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=-1)
    known = np.isfinite(local)
    trend = terms @ np.linalg.lstsq(terms[known], local[known], rcond=1e-3)[0]
    remainder = np.nan_to_num(local - trend)
    _interpolate(remainder, hidden)
    local[hidden] = (trend + remainder)[hidden]


def _interpolate(heights: Array, holes: Mask) -> None:
    """Make each cell of `holes` the mean of its four neighbours: no new peak or pit appears."""
    rows, columns = np.nonzero(holes)
    count = len(rows)
    if not count:
        return
    number = np.full(heights.shape, -1, dtype=np.int32)
    number[rows, columns] = np.arange(count)
    matrix = 4 * sparse.identity(count, format="csc")
    rim = np.zeros(count)
    for down, right in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        other = number[rows + down, columns + right]
        inside = other >= 0
        pairs = (np.nonzero(inside)[0], other[inside])
        matrix -= sparse.csc_matrix((np.ones(inside.sum()), pairs), shape=(count, count))
        rim += np.where(inside, 0.0, heights[rows + down, columns + right])
    heights[rows, columns] = spsolve(matrix, rim)
