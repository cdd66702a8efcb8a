"""Fill the small holes in a map, and carry it on into unknown ground so that filters can run."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from zmp_planner.arrays import Array, Indices, Mask
from zmp_planner.world.terrain.surfaces import Cells

_TOUCHING = np.ones((3, 3), dtype=bool)
_EXTENSION_CELLS = 4


def fill_holes(cells: Cells, max_hole: float) -> None:
    """Fill, in place, the holes up to `max_hole` (m) across that known ground surrounds."""
    unknown = np.isnan(cells.heights)
    if not unknown.any():
        return
    labels, enclosed = holes_in(unknown)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        enclosed[label] &= all(
            (span.stop - span.start) * size <= max_hole + 1e-9
            for span, size in zip(box, cells.size.tolist(), strict=True)
        )
    interpolate(cells.heights, enclosed[labels])


def holes_in(unknown: Mask) -> tuple[Indices, Mask]:
    """The number of each cell's hole, 0 for none; and by number, whether known cells enclose it."""
    labels, count = ndimage.label(unknown, _TOUCHING)
    enclosed = np.ones(count + 1, dtype=bool)
    enclosed[np.r_[0, labels[[0, -1], :].ravel(), labels[:, [0, -1]].ravel()]] = False
    return labels, enclosed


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


def interpolate(heights: Array, holes: Mask) -> None:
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
