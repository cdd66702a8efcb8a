"""Soil, grip and the map's error, where they differ from place to place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from zmp_planner import _native
from zmp_planner.arrays import Array, Mask
from zmp_planner.errors import InputError, require_range, unknown_name
from zmp_planner.world.keep_out import Polygon, polygon_of
from zmp_planner.world.soil.doubt import MOST_HEIGHT_ERROR
from zmp_planner.world.soil.ground_models import GRIP_RANGE, SOILS
from zmp_planner.world.terrain.sampling import Grid
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

MAX_ZONES = 10_000
_CELL = 0.1  # machine lengths
_MOST_CELLS = 2e6


@dataclass(frozen=True)
class SoilZone:
    """A polygon, as its corners' x and y, with values of its own for those of `Safety`.

    What is None stays as it is elsewhere. Where zones overlap, the worst value counts.
    """

    polygon: Polygon
    soil: str | None = None
    grip: float | None = None
    height_error: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "polygon", polygon_of(self.polygon, "soil zone"))
        if self.soil is not None and str(self.soil) not in SOILS:
            raise unknown_name("soil of a zone,", str(self.soil), SOILS)
        if self.grip is not None:
            require_range("a zone's grip", self.grip, *GRIP_RANGE)
        if self.height_error is not None:
            require_range("a zone's height_error", self.height_error, 0, MOST_HEIGHT_ERROR)
        if self.soil is None and self.grip is None and self.height_error is None:
            raise InputError("a soil zone gives none of soil, grip and height_error")


class MeasuredZone(SoilZone):
    """A place where a drive has had to stop, or stands on a bump that the map does not show.

    Its height error is no RMS, but says how hard to avoid it, and how slowly to go there. It is no
    rule, since the machine is on it already and has to leave it. The guard measures the true tilt.
    """


class Conditions(NamedTuple):
    """What the ground is like: arrays of one shape, or of one element for all places."""

    stiffness: Array
    """The least (N/m^3)."""
    grip: Array
    height_error: Array
    """The worst (m) that is known or has been measured. Speed and the choice of route go by it."""
    known_error: Array
    """The same without any `MeasuredZone`. The rules go by it."""


class ConditionMap:
    """`Conditions` on a grid. Beyond it, those of its edge go on."""

    def __init__(self, cells: Conditions, origin: Array, cell: float, radius: float) -> None:
        self.cells, self.origin, self.cell = cells, origin, cell
        self._across = 2 * int(np.ceil(radius / cell)) + 1

    @staticmethod
    def of(
        usual: Conditions,
        zones: Sequence[SoilZone],
        terrain: Terrain,
        bounds: Bounds,
        radius: float,
    ) -> "ConditionMap | None":
        """Within `bounds`, for a hull of that `radius` (m). None if all is as `usual` there."""
        corners = ((np.array(zone.polygon), zone) for zone in zones)
        near = [
            (each, zone)
            for each, zone in corners
            if (each.min(axis=0) <= bounds.high).all() and (each.max(axis=0) >= bounds.low).all()
        ]
        if not (near or terrain.layer_names):
            return None
        # Cells lie alike in every window, so that `verify` sees what the planner saw.
        cell = 2.0 ** np.floor(np.log2(2 * _CELL * radius))
        while np.prod(bounds.high - bounds.low) > _MOST_CELLS * cell**2:
            cell *= 2
        origin = np.floor(bounds.low / cell) * cell
        x, y = (np.arange(origin[k], bounds.high[k] + cell, cell) for k in (0, 1))
        stiffness, grip, variance = (
            terrain.layer(name, x, y) for name in ("stiffness", "grip", "variance")
        )
        # A mapper's variance is of single cells, and the tracks average over many.
        variance = np.clip(np.nan_to_num(variance), 0, MOST_HEIGHT_ERROR**2)
        mapped = np.sqrt(ndimage.uniform_filter(variance, int(2 * radius / cell)).clip(0))
        error, measured = np.full((2, *mapped.shape), np.nan)
        for polygon, zone in near:
            box, inside = _cells_in(polygon, x, y)
            for table, value, worst in (
                (stiffness, zone.soil and SOILS[zone.soil].stiffness, np.fmin),
                (grip, zone.grip, np.fmin),
                (measured if isinstance(zone, MeasuredZone) else error, zone.height_error, np.fmax),
            ):
                if value is not None:
                    table[box][inside] = worst(table[box][inside], value)
        stiffness, grip, error = (
            np.where(np.isnan(table), default, table)
            for table, default in zip((stiffness, grip, error), usual[:3], strict=True)
        )
        known = np.maximum(error, mapped)
        cells = Conditions(stiffness, grip, np.fmax(known, measured), known)
        return ConditionMap(cells, origin, cell, radius)

    def at(self, x: Array, y: Array) -> Conditions:
        """At those very places (m)."""
        return self._read(self.cells, x, y)

    def under(self, x: Array, y: Array) -> Conditions:
        """The worst under a hull whose middle is at each of the places (m)."""
        return self._read(self._worst, x, y)

    @cached_property
    def compiled(self) -> tuple[_native.HeightField, _native.HeightField]:
        """The stiffness and the grip, for the soil model."""
        size = np.full(2, self.cell)
        stiffness, grip = (_native.HeightField(each, self.origin, size) for each in self.cells[:2])
        return stiffness, grip

    @cached_property
    def _worst(self) -> Conditions:
        # In steps of a tenth, so that a map's layer gives few kinds of soil to settle on.
        stiffness, exact = self.cells.stiffness, [soil.stiffness for soil in SOILS.values()]
        stepped = 1.1 ** np.floor(np.log(stiffness) / np.log(1.1))
        stiffness = np.where(np.isin(stiffness, exact), stiffness, stepped)
        return Conditions(
            ndimage.minimum_filter(stiffness, self._across),
            ndimage.minimum_filter(self.cells.grip, self._across),
            ndimage.maximum_filter(self.cells.height_error, self._across),
            ndimage.maximum_filter(self.cells.known_error, self._across),
        )

    def _read(self, tables: Conditions, x: Array, y: Array) -> Conditions:
        size = np.full(2, self.cell)
        return Conditions(*(Grid(each, self.origin, size).nearest(x, y) for each in tables))


def _cells_in(polygon: Array, x: Array, y: Array) -> tuple[tuple[slice, slice], Mask]:
    """The polygon's box among the rising `x` and `y`, and which of its cells the polygon has.

    Those are the ones with an odd number of edges to their south, and any that holds a corner.
    """
    cell = x[1] - x[0]
    rows, columns = (
        slice(*np.searchsorted(axis, (polygon[:, k].min() - cell, polygon[:, k].max() + cell)))
        for k, axis in enumerate((x, y))
    )
    x, y = x[rows], y[columns]
    (x0, y0), (x1, y1) = polygon.T, np.roll(polygon, -1, axis=0).T
    row, edge = np.nonzero((x0 > x[:, None]) != (x1 > x[:, None]))
    crossing = y0[edge] + (x[row] - x0[edge]) * (y1 - y0)[edge] / (x1 - x0)[edge]
    flips = np.zeros((len(x), len(y) + 1), dtype=int)
    np.add.at(flips, (row, np.searchsorted(y, crossing)), 1)
    inside = np.cumsum(flips, axis=1)[:, :-1] % 2 == 1
    if inside.size:
        i, j = np.rint((polygon - (x[0], y[0])) / cell).astype(int).T
        shown = (i >= 0) & (i < len(x)) & (j >= 0) & (j < len(y))
        inside[i[shown], j[shown]] = True
    return (rows, columns), inside
