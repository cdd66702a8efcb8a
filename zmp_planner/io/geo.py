"""Between a map's metres and latitude and longitude, which are WGS 84 degrees."""

import numpy as np
from numpy.typing import ArrayLike

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, require_range
from zmp_planner.io.files import optional
from zmp_planner.world.terrain.surfaces import Terrain

DEGREES = "EPSG:4326"
_EARTH_CENTRED = "EPSG:4978"


def to_map(terrain: Terrain, x: ArrayLike, y: ArrayLike, crs: str = DEGREES) -> Array:
    """(2, N): the map's x and y (m) of places in `crs`. For degrees, x is the longitude."""
    if crs == DEGREES:
        for name, values, most in (("lon", x, 360), ("lat", y, 90)):
            require_range(name, float(np.abs(values).max(initial=0)), 0, most)
    return _transformed(crs, _projection(terrain), x, y)[:2] * terrain.crs_unit


def to_degrees(terrain: Terrain, x: ArrayLike, y: ArrayLike) -> Array:
    """The latitude and longitude (2, N) of places on the map."""
    return _transformed(_projection(terrain), DEGREES, *np.array([x, y]) / terrain.crs_unit)[1::-1]


def stretch_of(terrain: Terrain) -> float:
    """The map's distance over the true one, where that is furthest from 1; 1 if it is not known."""
    extent, steps = terrain.extent, np.array([(0, 0), (10, 0), (0, 10)])
    places = np.array([extent.low, extent.high])[:, None] + steps
    try:
        latitude, longitude = to_degrees(terrain, *places.reshape(-1, 2).T)
        true = _transformed(DEGREES, _EARTH_CENTRED, longitude, latitude).T.reshape(2, 3, 3)
    except InputError:
        return 1.0
    ratios = 10 / np.linalg.svd(true[:, 1:] - true[:, :1], compute_uv=False).ravel()
    return float(ratios[np.abs(ratios - 1).argmax()])


def _projection(terrain: Terrain) -> str:
    if not terrain.crs:
        raise InputError("the terrain has no projection, so latitude and longitude cannot be used")
    return terrain.crs


def _transformed(source: str, target: str, x: ArrayLike, y: ArrayLike) -> Array:
    warp = optional("rasterio.warp", "raster", "Converting coordinates")
    xs, ys = (np.ravel(each).tolist() for each in (x, y))
    try:
        found = np.array(warp.transform(source, target, xs, ys, [0.0] * len(xs)))
    except Exception as error:  # rasterio does not export the type of GDAL's errors
        raise InputError(f"the coordinates cannot be converted: {error}") from error
    if not np.isfinite(found).all():
        raise InputError("the coordinates lie outside the map's projection")
    return found
