"""Elevation rasters as surveyors deliver them: GeoTIFF and ESRI ASCII."""

import re
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, unknown_name
from zmp_planner.io import geo
from zmp_planner.io.files import note_input, optional
from zmp_planner.world.terrain.noise import estimate_noise
from zmp_planner.world.terrain.surfaces import ElevationMap, require_map_size

_METRES_PER = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "us_ft": 1200 / 3937}
_SPELLINGS = {
    "m": r"m|met(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "us_ft": r"us.?(survey.)?(ft|foot|feet)|(ft|foot|feet).?us",
    "ft": r"(international.)?(ft|foot|feet)",
}
# No land is this low or high (m), so such a value is an undeclared nodata mark such as -9999.
_PLAUSIBLE_HEIGHTS = (-900.0, 9000.0)
_POINT_CLOUDS, _POINT_LISTS = (".las", ".laz", ".pcd", ".ply", ".e57"), (".xyz", ".csv", ".txt")
_ROUNDED = 0.2  # m between the heights that occur
_MOST_STRETCH = 0.01
_READ_WHOLE = 4_000_000  # cells
_SAMPLE_ROWS = 16  # of a larger raster, by which its noise and its rounding are judged
_CACHE = 64 << 20  # bytes, of the blocks that GDAL keeps
_UNDECLARED_MARKS = (-9999, -32768, -32767, 32767, 65535)


def read_raster(
    path: Path, xy_unit: str | None = None, z_unit: str | None = None, *, whole: bool = False
) -> ElevationMap:
    """A raster file as a map in metres.

    Where the file states no unit for heights, it is that of x and y. A large one stays in its
    file, unless it is wanted `whole`.
    """
    if not path.is_file():
        raise InputError(f"the terrain {path} does not exist")
    if path.suffix.lower() in _POINT_CLOUDS:
        raise _point_cloud(path)
    with _opened(path) as raster:
        for file in raster.files:
            note_input(Path(file))
        return _elevation_map(raster, path, xy_unit, z_unit, whole=whole)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    rasterio = optional("rasterio", "raster", f"Reading {path.name}")
    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=_CACHE):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path) as raster:
                yield raster
    # In rasterio 1.3, the second is no kind of the first.
    except (rasterio.errors.RasterioError, rasterio.errors.RasterioIOError) as error:
        if path.suffix.lower() in _POINT_LISTS:
            raise _point_cloud(path) from error
        raise InputError(
            f"{path} cannot be read as a raster: {error.__cause__ or error}"
        ) from error


def _elevation_map(
    raster: Any, path: Path, xy_unit: str | None, z_unit: str | None, *, whole: bool
) -> ElevationMap:
    require_map_size(raster.width, raster.height)
    grid = raster.transform
    if raster.count > 2 or not raster.count:
        raise InputError(f"{path} has {raster.count} bands; an elevation raster has one")
    if grid.is_identity:
        raise InputError(f"{path} does not say where its cells lie or how large they are")
    if grid.b or grid.d:
        raise InputError(
            f"{path} is rotated. Straighten it: "
            f"gdalwarp -r cubic {shlex.quote(str(path))} straight.tif"
        )
    across = _horizontal_unit(raster, path) if xy_unit is None else _unit(xy_unit)
    upward = _unit(z_unit) if z_unit else _vertical_unit(raster) or across
    x = (grid.c + grid.a * np.array([0.5, raster.width - 0.5])) * across
    y = (grid.f + grid.e * np.array([0.5, raster.height - 0.5])) * across
    origin, size = (x.min(), y.min()), (abs(grid.a) * across, abs(grid.e) * across)
    # Text has to be read from its beginning, so no window of it comes cheap.
    if raster.width * raster.height > _READ_WHOLE and not (whole or raster.driver == "AAIGrid"):
        sample = _heights(raster, upward, np.s_[:], np.s_[:: raster.height // _SAMPLE_ROWS + 1])
        terrain: ElevationMap = _LargeRaster(path, raster, upward, origin, size, sample)
    else:
        sample = _heights(raster, upward, np.s_[:], np.s_[:])
        if np.isnan(sample).all():
            raise InputError(
                f"{path} has no known height between -900 and 9000 m; is `z_unit` needed?"
            )
        terrain = ElevationMap(sample, origin, size)
    if raster.crs and raster.crs.is_projected:
        code = raster.crs.to_authority(confidence_threshold=100)
        terrain.crs, terrain.crs_unit = ":".join(code) if code else raster.crs.to_wkt(), across
    terrain.warnings = (
        *_about_bands(raster, path),
        *_about_rounding(sample),
        *_about_stretch(terrain, path),
    )
    return terrain


class _LargeRaster(ElevationMap):
    """A map that stays in its file, of which each request reads the window that it needs."""

    def __init__(
        self,
        path: Path,
        raster: Any,
        upward: float,
        origin: tuple[float, float],
        cell_size: tuple[float, float],
        sample: Array,
    ) -> None:
        super().__init__(np.broadcast_to(np.nan, (raster.width, raster.height)), origin, cell_size)
        self._path, self._upward = path.resolve(), upward
        self._version = _version_of(self._path)
        self.noise = estimate_noise(sample.T, max(cell_size))

    def _read(self, rows: slice, columns: slice) -> tuple[Array, None]:
        with _opened(self._path) as raster:
            if _version_of(self._path) != self._version:
                raise InputError(f"{self._path} has changed since it was loaded; load it again")
            heights = _heights(raster, self._upward, rows, columns)
        return np.array(heights, dtype=float, order="C"), None


def _version_of(path: Path) -> tuple[int, int]:
    return path.stat().st_mtime_ns, path.stat().st_size


def _heights(raster: Any, upward: float, along_x: slice, along_y: slice) -> Array:
    """Those cells (m), counted from the west and the south, with NaN where they are unknown."""
    columns = np.arange(raster.width)[:: int(np.sign(raster.transform.a))][along_x]
    rows = np.arange(raster.height)[:: int(np.sign(raster.transform.e))][along_y]
    span = int(columns.min()), int(columns.max()) + 1
    # Rows that are far apart are read one by one, so that those between take no memory.
    strips = [rows] if np.ptp(rows) < len(rows) else rows[:, None]
    kind, parts = np.result_type(raster.dtypes[0], np.float32), []
    for each in strips:
        stored = raster.read(1, masked=True, window=((int(each.min()), int(each.max()) + 1), span))
        parts.append(
            stored.astype(kind).filled(np.nan)[np.ix_(each - each.min(), columns - span[0])]
        )
    heights: Array = np.concatenate(parts)
    if raster.nodata is None:
        heights[np.isin(heights, _UNDECLARED_MARKS)] = np.nan
    if (raster.scales[0], raster.offsets[0], upward) != (1, 0, 1):
        heights = (heights.astype(float) * raster.scales[0] + raster.offsets[0]) * upward
    heights[(heights < _PLAUSIBLE_HEIGHTS[0]) | (heights > _PLAUSIBLE_HEIGHTS[1])] = np.nan
    return heights.T


def _about_bands(raster: Any, path: Path) -> Iterator[str]:
    if raster.count == 2 and raster.colorinterp[1].name != "alpha":
        yield (
            f"{path.name} has 2 bands, and the first is taken for the ground. For the second: "
            f"gdal_translate -b 2 {shlex.quote(str(path))} ground.tif"
        )


def _about_rounding(sample: Array) -> Iterator[str]:
    heights = sample[:: -(-sample.shape[0] // 300), :: -(-sample.shape[1] // 300)].astype(float)
    levels = np.unique(heights[np.isfinite(heights)])
    step = np.diff(levels).min(initial=np.inf)
    if len(levels) > 2 and step > _ROUNDED and np.median(np.diff(levels)) < 1.01 * step:
        unit = "whole metres" if abs(step - 1) < 1e-3 else f"steps of {step:.2g} m"
        yield f"the map's heights are rounded to {unit}, so its slopes and steps are false"


def _about_stretch(terrain: ElevationMap, path: Path) -> Iterator[str]:
    if terrain.crs and abs((stretch := geo.stretch_of(terrain)) - 1) > _MOST_STRETCH:
        (latitude,), (longitude,) = geo.to_degrees(terrain, *terrain.extent.low[:, None])
        yield (
            f"the map's projection stretches distance by {stretch - 1:+.1%}, so its slopes "
            "are false: "
            f"gdalwarp -t_srs EPSG:{_utm_zone(longitude, latitude)} -r cubic "
            f"{shlex.quote(str(path))} projected.tif"
        )


def _utm_zone(longitude: float, latitude: float) -> int:
    return (32600 if latitude >= 0 else 32700) + int((longitude + 180) // 6) % 60 + 1


def _point_cloud(path: Path) -> InputError:
    quoted, classified = shlex.quote(str(path)), path.suffix.lower() in (".las", ".laz")
    ground = ' -f range --filters.range.limits="Classification[2:2]"' * classified
    reader = " -r text" * (path.suffix.lower() in _POINT_LISTS)
    return InputError(
        f"{path} is a point cloud, not a raster. Grid its ground points first: pdal translate "
        f"{quoted} ground.tif{reader}{ground} -w gdal --writers.gdal.resolution=0.5 "
        "--writers.gdal.output_type=idw"
    )


def _unit(name: str) -> float:
    for unit, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, name.strip().lower()):
            return _METRES_PER[unit]
    raise unknown_name("unit", name, _METRES_PER)


def _horizontal_unit(raster: Any, path: Path) -> float:
    crs, box = raster.crs, raster.bounds
    longitude, latitude = (box.left + box.right) / 2, (box.bottom + box.top) / 2
    quoted = shlex.quote(str(path))
    if crs and "Pseudo" in crs.to_wkt() and "Mercator" in crs.to_wkt():
        raise InputError(
            f"{path} is in Web Mercator, whose metres are stretched. Project it to your UTM zone: "
            f"gdalwarp -t_srs EPSG:326ZZ -r cubic {quoted} projected.tif"
        )
    unlabelled = (
        not crs and abs(longitude) <= 360 and abs(latitude) <= 90 and min(raster.res) < 0.005
    )
    if unlabelled or (crs and crs.is_geographic):
        zone = _utm_zone(longitude, latitude)
        source = "-s_srs EPSG:4326 " * unlabelled
        raise InputError(
            f"{path} has x and y in degrees. Project it first: "
            f"gdalwarp {source}-t_srs EPSG:{zone} -r cubic -dstnodata -9999 {quoted} projected.tif"
        )
    return float(crs.units_factor[1]) if crs else 1.0


def _vertical_unit(raster: Any) -> float | None:
    if raster.units[0]:
        return _unit(raster.units[0])
    stated = re.search(
        r'VERT_CS.*?UNIT\["[^"]*",([\d.]+)', raster.crs.to_wkt() if raster.crs else ""
    )
    return float(stated[1]) if stated else None
