"""Remember the ground that a moving map has shown."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from copy import copy

import numpy as np

from zmp_planner.arrays import Array, Mask
from zmp_planner.world.terrain.layers import Layered, resampled
from zmp_planner.world.terrain.surfaces import Bounds, Cells, GriddedTerrain

DEFAULT_MEGABYTES = 100.0
CONTRADICTED = "the live map contradicts the survey, which is not used: is that placed rightly?"
_TILE = 64  # cells along a side
_CELL = [("height", np.float32), ("looks", np.uint8), ("blocked", bool)]
_MOST_LOOKS = 4  # that are averaged, so a small change is soon taken up
_CHANGE_SIGMAS = 4.0  # a cell that differs by more has changed
_DATUM_STEP = 0.01  # m; a smaller shift of all heights is noise
_DISAGREEMENT = 0.15  # m; if most shared cells differ by more, the pose has jumped
_SURVEY_FACTOR = 3.0  # a first map that is this much wider than the next is a survey
_COMPARED = 100  # cells along a side

Tiles = Mapping[tuple[int, int], np.ndarray]


class TerrainMemory:
    """Joins maps into one terrain. It holds `megabytes` at most, besides the latest map.

    Maps overrule the `survey`, and none of that is used while the latest contradicts it. Until
    they move, each map simply replaces the last.
    """

    def __init__(
        self, megabytes: float = DEFAULT_MEGABYTES, survey: GriddedTerrain | None = None
    ) -> None:
        self._bytes = megabytes * 1e6
        self._survey = survey
        self._latest: GriddedTerrain | None = None
        self._seen: _Seen | None = None
        self._survey_lift = 0.0
        self.doubts_the_survey = False
        self.terrain = survey
        """All that is known. It never changes, so other threads may go on reading an old one."""

    def add(self, latest: GriddedTerrain) -> GriddedTerrain:
        """Take in a map, and return the new `terrain`."""
        before, self._latest = self._latest, latest
        most_tiles = int(self._bytes / (_TILE**2 * _unseen(latest).itemsize))
        if self._seen is not None:
            self._seen = self._seen.updated(latest, most_tiles)
        elif before is not None and before.extent != latest.extent and most_tiles:
            widths = [(each.extent.high - each.extent.low).max() for each in (before, latest)]
            if widths[0] < _SURVEY_FACTOR * widths[1]:
                self._seen = _Seen.of(before).updated(latest, most_tiles)
            elif self._survey is None and (_lift(before, latest) or (0, True))[1]:
                self._survey = before
        self.terrain = self._seen or latest
        if self._survey is None:
            return self.terrain
        if (found := _lift(self._survey, latest)) is not None:
            self._survey_lift, self.doubts_the_survey = found[0], not found[1]
        if self.doubts_the_survey:
            # It may lie in the wrong place, and is then as wrong where nothing has been seen yet.
            self.terrain = copy(self.terrain)
            self.terrain.warnings = (*self.terrain.warnings, CONTRADICTED)
        else:
            self.terrain = Layered(self.terrain, self._survey, self._survey_lift)
        return self.terrain


def _unseen(terrain: GriddedTerrain) -> np.ndarray:
    """A cell of which nothing is known, with room for the terrain's layers."""
    layers = [(name, np.float32) for name in sorted(terrain.layer_names)]
    return np.array((np.nan, 0, False, *[np.nan] * len(layers)), [*_CELL, *layers])


def _lift(old: GriddedTerrain, new: GriddedTerrain) -> tuple[float, bool] | None:
    """How much higher (m) `new` has the same ground, and whether they agree but for that.

    It is None if they have no ground in common.
    """
    cells = new.cells(new.extent, most=_COMPARED)
    difference = cells.heights - resampled(old, *cells.centres())[0]
    if not (difference := difference[np.isfinite(difference)]).size:
        return None
    lift = float(np.median(difference))
    if np.median(np.abs(difference - lift)) > _DISAGREEMENT + 2 * new.noise:
        return lift, False
    return lift * (abs(lift) > _DATUM_STEP), True


class _Seen(GriddedTerrain):
    """Tiles of cells, counted from the one at `anchor`. Their heights are above `datum`."""

    def __init__(
        self,
        tiles: Tiles,
        anchor: Array,
        size: Array,
        datum: float,
        extent: Bounds,
        latest: GriddedTerrain,
    ) -> None:
        self._tiles, self._anchor, self._datum = tiles, anchor, datum
        self.layer_names, self._unseen = latest.layer_names, _unseen(latest)
        self._noise, self._in_view = latest.noise, latest.extent
        self._first = np.rint((extent.low - anchor) / size).astype(int)
        self._origin, self._size = anchor + self._first * size, size
        self._shape = tuple(np.rint((extent.high - self._origin) / size).astype(int) + 1)

    @staticmethod
    def of(first: GriddedTerrain) -> _Seen:
        empty = _Seen({}, first.extent.low, first.cell_size, 0.0, first.extent, first)
        return empty._with(first, 0.0, 0)

    @property
    def noise(self) -> float:
        return self._noise

    @property
    def in_view(self) -> Bounds:
        return self._in_view

    def updated(self, latest: GriddedTerrain, most_tiles: int) -> _Seen | None:
        """None if the new map shows that the old ones cannot be trusted."""
        if not np.allclose(latest.cell_size, self._size, rtol=1e-4):
            return None
        if latest.layer_names != self.layer_names:
            return None
        lift, agree = _lift(self, latest) or (0.0, True)
        return self._with(latest, self._datum + lift, most_tiles) if agree else None

    def _with(self, latest: GriddedTerrain, datum: float, most_tiles: int) -> _Seen:
        cells = latest.cells(latest.extent)
        first = np.rint((cells.origin - self._anchor) / self._size).astype(int)
        heights = _shifted(cells, self._anchor + first * self._size - cells.origin) - datum
        block = self._block(*map(slice, first, first + heights.shape, (1, 1)))
        seen, change = np.isfinite(heights), heights - block["height"]
        same = np.abs(change) < _CHANGE_SIGMAS * latest.noise
        looks = np.where(same, np.minimum(block["looks"] + 1, _MOST_LOOKS), 1)
        block["height"][seen] = np.where(same, heights - change * (1 - 1 / looks), heights)[seen]
        block["looks"][seen] = looks[seen]
        block["blocked"][seen] = False
        if cells.blocked is not None:
            block["blocked"] |= cells.blocked
        for name in self.layer_names:
            values = latest.layer(name, *cells.centres())
            block[name] = np.where(np.isnan(values), block[name], values)
        tiles, fresh = dict(self._tiles), 0
        for key, in_tile, in_block in _pieces(*map(slice, first, first + heights.shape, (1, 1))):
            tiles[key] = (
                tiles[key].copy() if key in tiles else np.full((_TILE, _TILE), self._unseen)
            )
            tiles[key][in_tile], fresh = block[in_block], fresh + 1
        # The furthest ground is forgotten first.
        middle = (first + np.array(heights.shape) / 2) / _TILE - 0.5
        keys = np.array(list(tiles))
        keys = keys[np.argsort(np.abs(keys - middle).max(axis=1))[: most_tiles + fresh]]
        kept = {(i, j): tiles[i, j] for i, j in keys.tolist()}
        corners = self._anchor + self._size * [
            _TILE * keys.min(axis=0),
            _TILE * (keys.max(axis=0) + 1) - 1,
        ]
        extent = self.extent.joined(latest.extent).clipped(Bounds(*corners.ravel()))
        return _Seen(kept, self._anchor, self._size, datum, extent, latest)

    def _block(self, rows: slice, columns: slice) -> np.ndarray:
        block = np.full(
            [len(range(each.start, each.stop, each.step)) for each in (rows, columns)], self._unseen
        )
        for key, in_tile, in_block in _pieces(rows, columns):
            if key in self._tiles:
                block[in_block] = self._tiles[key][in_tile]
        return block

    def _read(self, rows: slice, columns: slice) -> tuple[Array, Mask | None]:
        block = self._own_block(rows, columns)
        return block["height"].astype(float) + self._datum, block["blocked"]

    def _read_layer(self, name: str, rows: slice, columns: slice) -> Array:
        return self._own_block(rows, columns)[name]

    def _own_block(self, rows: slice, columns: slice) -> np.ndarray:
        """Counted from its own origin."""
        parts = zip((rows, columns), self._first, strict=True)
        return self._block(*(slice(s.start + k, s.stop + k, s.step) for s, k in parts))


def _pieces(
    rows: slice, columns: slice
) -> Iterator[tuple[tuple[int, int], tuple[slice, slice], tuple[slice, slice]]]:
    """Each tile that those cells touch: its key, and where they lie in it and among themselves."""

    def along(part: slice) -> Iterator[tuple[int, slice, slice]]:
        start, stop, step = int(part.start), int(part.stop), int(part.step)
        cell = start
        while cell < stop:
            tile, within = divmod(cell, _TILE)
            count = len(range(cell, min(stop, (tile + 1) * _TILE), step))
            done = (cell - start) // step
            yield tile, slice(within, within + count * step, step), slice(done, done + count)
            cell += count * step

    for (i, tile_rows, own_rows), (j, tile_columns, own_columns) in itertools.product(
        along(rows), along(columns)
    ):
        yield (i, j), (tile_rows, tile_columns), (own_rows, own_columns)


def _shifted(cells: Cells, offset: Array) -> Array:
    """The heights at `offset` (m), under half a cell, from each centre. A post keeps its height."""
    heights = cells.heights
    for axis in np.nonzero(np.abs(offset) > 1e-3 * cells.size)[0]:
        steps = np.moveaxis(
            np.diff(cells.heights, axis=axis, prepend=np.nan, append=np.nan), axis, 0
        )
        before, after = steps[:-1], steps[1:]
        gentler = np.where(np.isnan(after) | (np.abs(before) < np.abs(after)), before, after)
        slope = np.nan_to_num(np.where(before * after < 0, 0, gentler))
        heights = heights + np.moveaxis(slope, 0, axis) * offset[axis] / cells.size[axis]
    return heights
