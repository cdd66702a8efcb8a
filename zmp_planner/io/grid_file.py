"""Layers of yes and no on a map, for a GIS or for NumPy."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.arrays import Array, Mask
from zmp_planner.errors import unknown_name
from zmp_planner.io.files import optional, replacing
from zmp_planner.world.terrain.surfaces import Terrain

_FORMATS = (".tif", ".tiff", ".npz")


def require_grid_path(path: Path) -> None:
    """Refuse before any work is done."""
    if path.suffix.lower() not in _FORMATS:
        raise unknown_name(f"format of the grid {path},", path.suffix, _FORMATS)
    if path.suffix.lower() != ".npz":
        optional("rasterio", "raster", "Writing a GeoTIFF")


def write_grid(
    path: Path, terrain: Terrain, x: Array, y: Array, layers: Mapping[str, Mask]
) -> None:
    """Each layer is (len(x), len(y)). A GeoTIFF has a band for each, in the map's own unit."""
    with replacing(path) as scratch:
        if path.suffix.lower() == ".npz":
            arrays: dict[str, Any] = {"x": x, "y": y, **layers}
            with scratch.open("wb") as file:
                np.savez_compressed(file, **arrays)
            return
        rasterio, size = optional("rasterio", "raster", "Writing a GeoTIFF"), x[1] - x[0]
        corner = np.array([size, 0, x[0] - size / 2, 0, -size, y[-1] + size / 2]) / terrain.crs_unit
        shape = {"width": len(x), "height": len(y), "count": len(layers), "dtype": "uint8"}
        place = {"crs": terrain.crs or None, "transform": rasterio.Affine(*corner)}
        # GDAL only logs a write that fails, so the file is made in memory.
        with rasterio.MemoryFile() as memory:
            with memory.open(driver="GTiff", **shape, **place) as raster:
                for band, (name, values) in enumerate(layers.items(), 1):
                    raster.write(values.T[::-1].astype("uint8"), band)
                    raster.set_band_description(band, name)
            scratch.write_bytes(memory.read())
