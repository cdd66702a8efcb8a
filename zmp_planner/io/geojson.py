"""Stems, keep-out zones and soil zones from GeoJSON."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, require_range
from zmp_planner.io import geo
from zmp_planner.io.files import MEGABYTE, read_text
from zmp_planner.io.table import Row, blamed, require_text_format
from zmp_planner.world.terrain.surfaces import Terrain, looks_like_degrees
from zmp_planner.world.zones import SoilZone

_MAX_SIZE = 64 * MEGABYTE
_NO_PROJECTION = "and the terrain has no projection to convert it by"


def read_zones(path: Path, terrain: Terrain) -> list[tuple[Array, Row]]:
    """Each polygon's corners (N, 2) on the map, and its properties. Holes join its outline."""
    zones = []
    for rings, properties in _parts(path, terrain, "Polygon"):
        if not rings:
            raise InputError(f"{path}, polygon {properties.line}: it has no geometry")
        if any(len(ring) < 3 for ring in rings):
            raise InputError(f"{path} has a polygon with fewer than three corners")
        corners = np.concatenate([np.r_[ring, ring[:1], rings[0][:1]] for ring in rings])
        zones.append((corners, properties))
    return zones


def read_soil_zones(path: Path, terrain: Terrain) -> tuple[SoilZone, ...]:
    """Polygons with the properties soil, grip or height_error. Others are passed over."""
    zones = []
    for corners, row in read_zones(path, terrain):
        given = {title.strip().lower(): k for k, title in enumerate(row.titles) if row.text(k)}
        with blamed(f"{path}, polygon {row.line}"):
            numbers = {key: row.number(given[key]) for key in {"grip", "height_error"} & {*given}}
            soil = row.text(given["soil"]).lower() if "soil" in given else None
            zones.append(SoilZone(corners.tolist(), soil, **numbers))
    return tuple(zones)


def read_points(path: Path, terrain: Terrain, most: int) -> list[tuple[Array | None, Row]]:
    """Each point's x and y on the map, None if it has no geometry, and its properties."""
    parts = _parts(path, terrain, "Point", most)
    return [(rings[0][0] if rings else None, properties) for rings, properties in parts]


def _parts(
    path: Path, terrain: Terrain, kind: str, most: float = math.inf
) -> list[tuple[list[Array], Row]]:
    """Any other kind of geometry is an error, since to skip it would be to drive through it."""
    require_text_format(path)
    try:
        text = read_text(path, _MAX_SIZE)
        if (count := len(re.findall(r"\[\s*-?\d", text))) > 2 * most:
            raise InputError(f"it has {count:,} points; the limit is {most:,}")
        content = json.loads(text)
        parts = [
            (
                [np.array([point[:2] for point in ring], float).reshape(-1, 2) for ring in rings],
                _row(number, properties),
            )
            for number, (rings, properties) in enumerate(_walk(content, kind, {}), 1)
        ]
        crs = str((content.get("crs") or {}).get("properties", {}).get("name", ""))
        rings = [ring for each, _ in parts for ring in each]
        points = np.concatenate([np.zeros((0, 2)), *rings])
        require_range("a coordinate", float(np.abs(points).max(initial=0)))
        in_degrees = "CRS84" in crs or crs.endswith(":4326")
        if terrain.crs and len(points):
            if crs or (np.abs(points) <= (180, 90)).all():
                source = crs if crs and not in_degrees else geo.DEGREES
                points = geo.to_map(terrain, points[:, 0], points[:, 1], source).T
            if not is_near(terrain, points):
                raise InputError(
                    "it lies far off the map. Give the longitude before the latitude, or name its "
                    "grid: ogr2ogr -s_srs EPSG:CODE -t_srs EPSG:4326 degrees.geojson FILE"
                )
        elif len(points) and not is_near(terrain, points):
            raise InputError(f"it lies off the map, {_NO_PROJECTION}")
        elif (len(points) > 1 and looks_like_degrees(points)) or (len(points) and in_degrees):
            raise InputError(f"it is in degrees, {_NO_PROJECTION}")
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from error
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not valid GeoJSON: {error}") from error
    placed = iter(np.split(points, np.cumsum([len(ring) for ring in rings])))
    return [([next(placed) for _ in each], properties) for each, properties in parts]


def _row(number: int, properties: dict[str, Any]) -> Row:
    given = {key: str(value).strip() for key, value in properties.items() if value is not None}
    return Row(number, list(given), list(given.values()))


def is_near(terrain: Terrain, points: Array) -> bool:
    """Whether points (N, 2) are anywhere near the map, as wrong coordinates are not."""
    extent = terrain.extent.padded(1000)
    return bool(((points.max(axis=0) >= extent.low) & (points.min(axis=0) <= extent.high)).all())


def _walk(item: Any, kind: str, properties: dict[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    found = item["type"]
    if found in ("FeatureCollection", "GeometryCollection"):
        for each in item["features" if found[0] == "F" else "geometries"]:
            yield from _walk(each, kind, properties)
    elif found == "Feature":
        if (shape := item["geometry"]) and shape.get("coordinates", shape.get("geometries")) != []:
            yield from _walk(shape, kind, dict(item.get("properties") or {}))
        else:
            yield [], {}
    elif found in (kind, f"Multi{kind}"):
        for each in [item["coordinates"]] if found == kind else item["coordinates"]:
            yield [[each]] if kind == "Point" else each, properties
    else:
        raise InputError(f"it holds a {found}, and only a {kind} will do here")
