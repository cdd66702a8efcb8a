"""Kinds of terrain. Each hands out the cells of a rectangle, so cost follows the route."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from zmp_planner.arrays import Array, Mask
from zmp_planner.errors import InputError, numbers_of, require_range, wrong_type
from zmp_planner.world.terrain.noise import estimate_noise

MAX_CELLS = 100_000_000
MAX_WINDOW_CELLS = 30_000_000
LAYERS = {"variance": (0.0, np.inf), "grip": (0.05, 20.0), "stiffness": (1e6, 1e9)}
"""What a map may hold besides heights, in SI units, and the range of each."""
_NO_DATA = 9999.0  # m; no ground is so high or deep, and rasters mark their gaps with such values
_SITE_IN_DEGREES = 0.1  # about 10 km; as metres, nothing that a machine minds is so small


def looks_like_degrees(points: Array) -> bool:
    """Whether places (N, 2) could be longitudes and latitudes, and are too close to be metres."""
    return bool((np.abs(points) <= 180).all() and np.ptp(points, axis=0).max() < _SITE_IN_DEGREES)


def require_map_size(columns: int, rows: int) -> None:
    """Refuse a map that is too large, before anything is allocated for it."""
    if columns * rows > MAX_CELLS:
        raise InputError(f"the map has {columns} x {rows} cells; the limit is {MAX_CELLS:,}")
    if min(columns, rows) < 2:
        raise InputError(f"the map has {columns} x {rows} cells; it needs at least 2 x 2")


@dataclass(frozen=True)
class Bounds:
    """A rectangle in the map's frame (m)."""

    west: float
    south: float
    east: float
    north: float

    @staticmethod
    def around(x: ArrayLike, y: ArrayLike, padding: float = 0.0) -> Bounds:
        """The smallest rectangle that holds the places (m), with `padding` (m) all round."""
        return Bounds(
            float(np.min(x)) - padding,
            float(np.min(y)) - padding,
            float(np.max(x)) + padding,
            float(np.max(y)) + padding,
        )

    def padded(self, padding: float) -> Bounds:
        """The same, grown by `padding` (m) on each side."""
        return Bounds.around((self.west, self.east), (self.south, self.north), padding)

    def joined(self, other: Bounds) -> Bounds:
        """The least rectangle that holds both."""
        return Bounds(*np.minimum(self.low, other.low), *np.maximum(self.high, other.high))

    def clipped(self, other: Bounds) -> Bounds:
        """The part within `other`; if there is none, its nearest edge."""
        return Bounds(*np.clip([self.low, self.high], other.low, other.high).ravel())

    @property
    def low(self) -> Array:
        """The x and y (m) of the south-west corner."""
        return np.array([self.west, self.south])

    @property
    def high(self) -> Array:
        """The x and y (m) of the north-east corner."""
        return np.array([self.east, self.north])

    def contains(self, other: Bounds) -> bool:
        """Whether the other lies wholly inside."""
        return (
            self.west <= other.west
            and self.south <= other.south
            and self.east >= other.east
            and self.north >= other.north
        )


@dataclass(frozen=True, eq=False)
class Cells:
    """Part of a map: `heights[i, j]` is at `origin + (i, j) * size`, and NaN where unknown."""

    heights: Array
    origin: Array
    size: Array
    blocked: Mask | None = None

    def centres(self) -> tuple[Array, Array]:
        """The x of each row and the y of each column."""
        x, y = (self.origin[k] + self.size[k] * np.arange(self.heights.shape[k]) for k in (0, 1))
        return x, y

    def as_map(self) -> ElevationMap:
        """The cells as a terrain."""
        return ElevationMap(self.heights, tuple(self.origin), tuple(self.size), self.blocked)


class Terrain(ABC):
    """Ground to plan on: an `ElevationMap`, a `Plane` or the `Ridge`."""

    is_mapped = False
    """Whether it is a map of real ground, and so has an end."""
    crs = ""
    """Its projection, as an EPSG code or WKT, if it has one."""
    crs_unit = 1.0
    """The metres in one unit of that projection's x and y."""
    warnings: tuple[str, ...] = ()
    """Why it may not show the ground as it is."""
    layer_names: frozenset[str] = frozenset()
    """Which of `LAYERS` it has."""

    def layer(self, name: str, x: Array, y: Array) -> Array:
        """A layer's nearest values (len(x), len(y)) at rising places (m), or NaN."""
        return np.full((len(x), len(y)), np.nan)

    @abstractmethod
    def cells(self, bounds: Bounds, padding: int = 0, most: int | None = None) -> Cells:
        """A copy of the cells in `bounds` and `padding` more on each side, as far as they exist.

        For a picture, `most` thins them out to that many along a side.
        """

    @property
    def extent(self) -> Bounds:
        return Bounds(-math.inf, -math.inf, math.inf, math.inf)

    @property
    def in_view(self) -> Bounds:
        """Of the latest map. Unknown ground within it is in shadow; beyond, nothing has looked."""
        return self.extent

    @property
    def noise(self) -> float:
        """The standard deviation (m) of cell-to-cell noise that is worth filtering, or 0."""
        return 0.0


class GriddedTerrain(Terrain):
    """Real ground, with `shape` cells of `size` (m) whose first is centred on `origin`."""

    is_mapped = True
    _origin: Array
    _size: Array
    _shape: tuple[int, ...]

    @property
    def cell_size(self) -> Array:
        """Along x and y (m)."""
        return self._size

    @property
    def extent(self) -> Bounds:
        far = self._origin + (np.array(self._shape) - 1) * self._size
        return Bounds(*self._origin, *far)

    def cells(self, bounds: Bounds, padding: int = 0, most: int | None = None) -> Cells:
        low, high = _index_range(bounds, self._origin, self._size, padding)
        low = np.clip(low, 0, np.array(self._shape) - 2)
        high = np.clip(high, low + 2, self._shape)
        stride = _stride(high - low, most)
        heights, blocked = self._read(*map(slice, low, high, stride))
        return Cells(heights, self._origin + low * self._size, self._size * stride, blocked)

    def layer(self, name: str, x: Array, y: Array) -> Array:
        found = super().layer(name, x, y)
        index = [np.rint((axis - self._origin[k]) / self._size[k]) for k, axis in enumerate((x, y))]
        on_map = [
            (each >= 0) & (each < count) for each, count in zip(index, self._shape, strict=True)
        ]
        i, j = (each[shown].astype(int) for each, shown in zip(index, on_map, strict=True))
        if name in self.layer_names and len(i) and len(j):
            block = self._read_layer(name, np.s_[i[0] : i[-1] + 1 : 1], np.s_[j[0] : j[-1] + 1 : 1])
            found[np.ix_(*on_map)] = block[np.ix_(i - i[0], j - j[0])]
        return found

    @abstractmethod
    def _read(self, rows: slice, columns: slice) -> tuple[Array, Mask | None]:
        """A copy of those cells' heights, and which are obstacles."""

    def _read_layer(self, name: str, rows: slice, columns: slice) -> Array:
        """Those cells of one of its `layer_names`."""
        raise NotImplementedError


class ElevationMap(GriddedTerrain):
    """Heights (m) on a grid: `heights[i, j]` is at `origin + (i, j) * cell_size`, along x and y.

    Ground is unknown where a height is NaN, masked, or a mark such as -9999. `obstacles` marks
    cells that no part of the machine may pass over. `variance` (m^2) is that of the heights, `grip`
    is as in `Safety`, and `stiffness` (N/m^3) is the soil's; where they are NaN, nothing is said.
    A cell with next to no grip or stiffness, as open water has, is an obstacle.
    """

    def __init__(
        self,
        heights: ArrayLike,
        origin: tuple[float, float],
        cell_size: float | tuple[float, float],
        obstacles: ArrayLike | None = None,
        *,
        variance: ArrayLike | None = None,
        grip: ArrayLike | None = None,
        stiffness: ArrayLike | None = None,
    ) -> None:
        self._heights = _table("heights", heights, np.nan)
        self._shape = self._heights.shape
        require_map_size(*self._shape)
        sizes = (
            [cell_size] * 2
            if np.isscalar(cell_size) or not getattr(cell_size, "ndim", 1)
            else cell_size
        )
        self._origin, self._size = _pair("the map's origin", origin), _pair("cell_size", sizes)
        for corner, size in zip(self._origin.tolist(), self._size.tolist(), strict=True):
            require_range("the map's origin", corner)
            require_range("the map's cell size in metres", size, 0.005, 100)
        self._blocked = None
        if obstacles is not None:
            self._blocked = _table("obstacles", obstacles, 1.0).astype(bool, copy=False)
            if self._blocked.shape != self._heights.shape:
                raise InputError("obstacles must have the shape of heights")
        given = zip(LAYERS, (variance, grip, stiffness), strict=True)
        self._layers: dict[str, Array] = {}
        for name, values in given:
            if values is not None:
                self._layers[name], too_poor = _layer(name, values, self._shape)
                if too_poor.any():
                    self._blocked = too_poor if self._blocked is None else self._blocked | too_poor
        self.layer_names = frozenset(self._layers)

    @cached_property
    def noise(self) -> float:
        some_rows = np.s_[:: max(1, self._shape[0] // 100)]
        return estimate_noise(self._read(some_rows, np.s_[:])[0], float(self._size.max()))

    def moved(self, east: float, north: float) -> ElevationMap:
        """The same ground, that far (m) from where it is."""
        moved = copy(self)
        moved._origin, moved.crs = self._origin + np.r_[east, north], ""
        return moved

    def _read(self, rows: slice, columns: slice) -> tuple[Array, Mask | None]:
        heights = np.array(self._heights[rows, columns], dtype=float, order="C")
        heights[~(np.abs(heights) < _NO_DATA)] = np.nan
        return heights, None if self._blocked is None else self._blocked[rows, columns]

    def _read_layer(self, name: str, rows: slice, columns: slice) -> Array:
        return self._layers[name][rows, columns]


def _layer(name: str, values: ArrayLike, shape: tuple[int, ...]) -> tuple[Array, Mask]:
    """A layer with NaN for what is out of its range, and the cells that lie below that."""
    if (table := _table(name, values, np.nan)).shape != shape:
        raise InputError(f"{name} must have the shape of heights")
    low, high = LAYERS[name]
    odd = (table < low) | (table > high)
    # Mappers mark a variance that they do not know with any odd number.
    if name == "variance" or not odd.any():
        return table, np.zeros(shape, dtype=bool)
    if (odd | np.isnan(table)).all():  # then it is the unit that is wrong
        require_range(f"every cell of the map's {name}", float(table[odd][0]), low, high)
    return np.where(odd, np.nan, table), table < low


def _table(name: str, values: ArrayLike, where_masked: float) -> Array:
    """A caller's two-dimensional array, which is not copied without need."""
    try:
        table = np.asarray(values)
        if table.dtype.kind not in "biuf":  # a None is an unknown height
            table = table.astype(float, casting="unsafe" if table.dtype == object else "safe")
    except (TypeError, ValueError, OverflowError):
        raise wrong_type(name, values, "a regular table of numbers") from None
    if table.ndim != 2:
        raise InputError(f"{name} must have 2 dimensions, not {table.ndim}")
    if isinstance(values, np.ma.MaskedArray):
        return np.where(values.mask, where_masked, table)
    return table


def _pair(name: str, values: object) -> Array:
    if len(pair := numbers_of(name, values)) != 2:
        raise wrong_type(name, values, "two numbers, for x and y")
    return np.array(pair)


class _Formula(Terrain):
    """Endless ground, sampled finely enough that the spline through it is exact to 0.01 mm."""

    _cell = 1.0

    @abstractmethod
    def _height(self, x: Array, y: Array) -> Array: ...

    def cells(self, bounds: Bounds, padding: int = 0, most: int | None = None) -> Cells:
        size = np.full(2, self._cell)
        low, high = _index_range(bounds, np.zeros(2), size, padding)
        stride = _stride(high - low, most)
        x, y = (np.arange(low[k], high[k], stride[k]) * self._cell for k in (0, 1))
        return Cells(self._height(x[:, None], y[None, :]), low * size, size * stride)


@dataclass(frozen=True)
class Plane(_Formula):
    """A plane through the origin. `downhill_deg` is the azimuth of descent, from +x toward +y."""

    slope_deg: float = 0.0
    downhill_deg: float = 0.0

    def __post_init__(self) -> None:
        require_range("slope_deg", self.slope_deg, 0, 80)
        require_range("downhill_deg", self.downhill_deg)

    def _height(self, x: Array, y: Array) -> Array:
        azimuth = math.radians(self.downhill_deg)
        grade = math.tan(math.radians(self.slope_deg))
        return -grade * (x * math.cos(azimuth) + y * math.sin(azimuth))


@dataclass(frozen=True)
class Ridge(_Formula):
    """The paper's test ground, z = 10 cos(r / 10): rings of 45 degree slopes around a summit."""

    def _height(self, x: Array, y: Array) -> Array:
        return 10 * np.cos(np.hypot(x, y) / 10)


def _index_range(
    bounds: Bounds, origin: Array, size: Array, padding: int
) -> tuple[np.ndarray, np.ndarray]:
    low = np.floor(((bounds.west, bounds.south) - origin) / size).astype(int) - padding
    high = np.ceil(((bounds.east, bounds.north) - origin) / size).astype(int) + padding + 1
    return low, high


def _stride(shape: np.ndarray, most: int | None) -> np.ndarray:
    if most is not None:
        return -(-shape // most)
    if float(shape[0]) * float(shape[1]) > MAX_WINDOW_CELLS:
        raise InputError(
            f"the request spans {shape[0]} x {shape[1]} cells of the map; the limit is "
            f"{MAX_WINDOW_CELLS:,}. Split the drive, or use larger cells"
        )
    return np.ones(2, dtype=int)
