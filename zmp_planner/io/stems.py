"""Standing trunks from a stem map: CSV as spreadsheets save it, or GeoJSON."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.errors import InputError, require_range
from zmp_planner.io import geo
from zmp_planner.io.files import MEGABYTE, read_text
from zmp_planner.io.geojson import is_near, read_points
from zmp_planner.stability.safety import Obstacle
from zmp_planner.terrain.surfaces import Terrain

DEFAULT_RADIUS = 0.5
"""Metres, for a stem map that gives no sizes."""
_MAX_SIZE = 64 * MEGABYTE
_NAMES = {
    "x": "x|e|east|easting", "y": "y|n|north|northing", "lat": "lat|latitude",
    "lon": "lon|lng|long|longitude", "radius": "r|radius", "diameter": "d|diam|diameter|dbh",
}  # fmt: skip
_METRES_PER = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048, "deg": 1.0}
_WIDEST = 8.0  # m; a larger trunk was given in another unit
Columns = dict[str, tuple[Any, float]]
"""By meaning: a column's key, and the metres in its unit."""


def read_stems(path: Path, terrain: Terrain) -> tuple[Obstacle, ...]:
    if path.suffix.lower() in (".geojson", ".json"):
        stems = []
        for number, (place, properties) in enumerate(read_points(path, terrain), 1):
            with _blamed(f"{path}, point {number}"):
                given = {key: str(value) for key, value in properties.items() if value is not None}
                stems.append(
                    Obstacle(
                        float(place[0]),
                        float(place[1]),
                        _radius(given, _columns({key: key for key in given}), False),
                    )
                )
        return tuple(stems)
    return _read_table(path, terrain)


def _read_table(path: Path, terrain: Terrain) -> tuple[Obstacle, ...]:
    """Titles above the header, empty rows and other columns are passed over."""
    text = read_text(path, _MAX_SIZE, "latin-1")
    for delimiter in ",;\t|":
        reader, columns, rows = (
            csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True),
            Columns(),
            [],
        )
        with _blamed(str(path)):
            for cells in reader:
                row = dict(enumerate(cell.strip() for cell in cells))
                with _blamed(f"line {reader.line_num}"):
                    if not columns:
                        columns, width = _header(row), len(row)
                    elif any(row.values()) and not cells[0].startswith("#"):
                        if any(list(row.values())[width:]):
                            raise InputError(
                                "it has more cells than the header; is a decimal comma unquoted?"
                            )
                        place = [
                            _number(row, columns, key, delimiter != ",")
                            for key in (
                                ("x", "y") if "x" in columns and "y" in columns else ("lon", "lat")
                            )
                        ]
                        rows.append([*place, _radius(row, columns, delimiter != ",")])
            if columns:
                table = np.reshape(rows, (-1, 3))
                if rows and not {"x", "y"} <= columns.keys():
                    table[:, :2] = geo.to_map(terrain, table[:, 0], table[:, 1]).T
                if rows and not is_near(terrain, table[:, :2]):
                    raise InputError(
                        "every stem lies far off the map; name columns in degrees lat and lon"
                    )
                return tuple(Obstacle(*row) for row in table.tolist())
    raise InputError(f"{path} has no header row that names x and y, or lat and lon")


@contextmanager
def _blamed(where: str) -> Iterator[None]:
    try:
        yield
    except (InputError, csv.Error) as error:
        raise InputError(f"{where}: {error}") from error


def _header(row: Mapping[int, str]) -> Columns:
    """Empty if the row is none."""
    meanings = {_meaning(title)[0] for title in row.values()}
    return _columns(row) if {"x", "y"} <= meanings or {"lat", "lon"} <= meanings else {}


def _meaning(title: str) -> tuple[str, str, str]:
    """What a column holds, its first word, and its unit."""
    word, *rest = re.findall(r"[a-z]+", title.lower()) or [""]
    meaning = next((key for key, names in _NAMES.items() if re.fullmatch(names, word)), "")
    if not rest or (len(rest) == 1 and rest[0] in _METRES_PER):
        return meaning, word, "".join(rest)
    if meaning in ("radius", "diameter") and len(word) > 1:
        return meaning, word, " ".join(rest)
    return "", "", ""


def _columns(titles: Mapping[Any, str]) -> Columns:
    columns: Columns = {}
    # A whole word beats a letter, which may stand for something else.
    for key, title in sorted(
        titles.items(),
        key=lambda each: len(_meaning(each[1])[1]) == 1 and _meaning(each[1])[1] not in "xy",
    ):
        meaning, word, unit = _meaning(title)
        if meaning and (unit not in _METRES_PER if unit else word == "dbh"):
            raise InputError(
                f"the unit of {title!r} is not clear; name it {word}_cm, {word}_m or {word}_in"
            )
        if meaning:
            columns.setdefault(meaning, (key, _METRES_PER[unit or "m"]))
    return columns


def _radius(row: Mapping[Any, str], columns: Columns, decimal_comma: bool) -> float:
    for meaning, share in (("radius", 1.0), ("diameter", 0.5)):
        if meaning in columns:
            radius = share * _number(row, columns, meaning, decimal_comma)
            if radius > _WIDEST / 2 and meaning == "diameter":
                raise InputError(
                    f"a diameter of {2 * radius:g} m; name its unit, as in diameter_cm"
                )
            require_range("the radius", radius, 0, 1000)
            return radius
    return DEFAULT_RADIUS


def _number(row: Mapping[Any, str], columns: Columns, meaning: str, decimal_comma: bool) -> float:
    key, unit = columns[meaning]
    text = re.sub(r"[\s']", "", row.get(key, "")).replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[-+]?\d{1,3}((,\d{3})+\.\d+|(,\d{3}){2,})", text):
        text = text.replace(",", "")
    elif re.fullmatch(r"[-+]?\d{1,3}(\.\d{3})+,\d+", text):
        text = text.replace(".", "").replace(",", ".")
    elif decimal_comma or not re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        text = text.replace(",", ".")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        raise InputError(f"{meaning} is {row.get(key, '')!r}, which is not a plain number")
    return float(text) * unit
