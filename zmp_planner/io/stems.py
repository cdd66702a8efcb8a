"""Standing trunks from a stem map: CSV as spreadsheets save it, or GeoJSON.

A trunk that is misread gets driven into. So whatever is left out, guessed or unlikely becomes an
error, or a warning that every plan repeats.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.errors import InputError, require_range
from zmp_planner.io import geo
from zmp_planner.io.files import MEGABYTE, read_text
from zmp_planner.io.geojson import is_near, read_points
from zmp_planner.io.stem_columns import (
    Columns,
    columns_of,
    header_of,
    height_title,
    id_title,
    number_in,
)
from zmp_planner.io.table import DELIMITERS, blamed, rows_of
from zmp_planner.planning.request import MAX_OBSTACLES
from zmp_planner.stability.obstacles import TALLEST, Obstacle, StemMap
from zmp_planner.terrain.surfaces import Terrain, looks_like_degrees

DEFAULT_RADIUS = 0.5
"""Metres, for a stem map that gives no sizes."""
_MAX_SIZE = 64 * MEGABYTE
# Diameters (m). Beyond them, a trunk was most likely given in another unit.
_THINNEST, _THIN_STAND, _WIDEST = 0.025, 0.08, 8.0
_SHORT = 5.0  # m; a lower stem is more likely a slip, or ground by the sea, than a tree
_SUMS = re.compile(r"((sub|grand )?totals?|summ?[ae]?|mean|average|median)\W*", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AVD]\b|[A-Z/0]+[!?])")


def read_stems(path: Path, terrain: Terrain) -> StemMap:
    """The trunks in a file, on the terrain's map. Raises `InputError`."""
    is_geojson = path.suffix.lower() in (".geojson", ".json")
    stems = _read_geojson(path, terrain) if is_geojson else _read_table(path, terrain)
    with blamed(str(path)):
        return stems.finish(path.name)


class _Stems:
    """Gathers the trunks, and what is doubtful in each `kind` of place: a line or a point."""

    def __init__(self, kind: str, *, decimal_comma: bool = False) -> None:
        self.rows: list[list[float]] = []
        self.cells: dict[int, dict[str, str]] = {}
        self._kind, self._decimal_comma = kind, decimal_comma
        self._warnings: dict[str, list[int]] = {}
        self._small_unit = False

    def warn(self, place: int, text: str) -> None:
        self._warnings.setdefault(text, []).append(place)

    def number(self, row: Mapping[Any, str], columns: Columns, meaning: str) -> float:
        key, unit = columns[meaning]
        if (value := number_in(row.get(key, ""), decimal_comma=self._decimal_comma)) is None:
            raise InputError(f"{meaning} is {row.get(key, '')!r}, which is not a plain number")
        return value * unit

    def radius(self, place: int, row: Mapping[Any, str], columns: Columns) -> float | None:
        """In metres; None if no column gives a size."""
        if (meaning := next((m for m in ("radius", "diameter") if m in columns), None)) is None:
            return None
        diameter = self.number(row, columns, meaning) * (1 + (meaning == "radius"))
        if diameter > _WIDEST and meaning == "diameter":
            raise InputError(f"a diameter of {diameter:g} m; name its unit, as in diameter_cm")
        require_range("the radius", diameter / 2, 0, 1000)
        self._small_unit = columns[meaning][1] < 0.1
        if diameter > _WIDEST:
            self.warn(place, f"a radius of over {_WIDEST / 2:g} m; if it is in cm, say radius_cm")
        elif diameter < _THINNEST and self._small_unit:
            self.warn(place, f"a trunk under {100 * _THINNEST:g} cm thick; is it in metres?")
        return diameter / 2

    def add(self, place: Sequence[float], radius: float | None, cells: dict[str, str]) -> None:
        self.cells[len(self.rows)] = cells
        self.rows.append([*place, DEFAULT_RADIUS if radius is None else radius])

    def finish(self, name: str) -> StemMap:
        table = np.reshape(self.rows, (-1, 3))
        warnings = [
            f"{name}, {self._kind} {places[0]}"
            f"{f' and {len(places) - 1} more' * (len(places) > 1)}: {text}"
            for text, places in self._warnings.items()
        ]
        if len(table) and self._small_unit and (thickest := 2 * table[:, 2].max()) < _THIN_STAND:
            thin = f"the thickest trunk is {100 * thickest:.2g} cm; is its column's unit right?"
            if thickest < _THINNEST:
                raise InputError(thin)
            warnings.append(f"{name}: {thin}")
        if len(table) > 1 and looks_like_degrees(table[:, :2]) and np.ptp(table[:, :2], 0).any():
            raise InputError("its places look like degrees; name such columns lat and lon")
        if len(table) == 1 and looks_like_degrees(table[:, :2]) and _is_finely_given(table):
            warnings.append(f"{name}: its one place is read as metres, but looks like degrees")
        titles = dict.fromkeys(title for row in self.cells.values() for title in row)
        key, heights = id_title(titles) or "", self._heights(titles)
        if short := sum(each is not None and each < _SHORT for each in heights):
            warnings.append(
                f"{name}: by its heights, {short} stem{' is' if short == 1 else 's are'} under "
                f"{_SHORT:g} m tall, and may be passed over"
            )
        stems = (
            Obstacle(x, y, radius, self.cells[k].get(key, "").strip(), heights[k])
            for k, (x, y, radius) in enumerate(table.tolist())
        )
        return StemMap(stems, warnings, self.cells)

    def _heights(self, titles: Iterable[str]) -> list[float | None]:
        """None, and so too tall to pass over, where in doubt: a column may hold elevations."""
        if (column := height_title(titles)) is None:
            return [None] * len(self.rows)
        cells = (row.get(column[0], "") for row in self.cells.values())
        found = [column[1] * (number_in(each, decimal_comma=True) or 0) for each in cells]
        are_heights = min(found) >= 0 and max(found) <= TALLEST
        return [each if each and are_heights else None for each in found]


def _is_finely_given(table: np.ndarray) -> bool:
    """Nobody gives a tree's place to under a millimetre."""
    return bool((table[:, :2] != table[:, :2].round(3)).all())


def _read_geojson(path: Path, terrain: Terrain) -> _Stems:
    stems, points = _Stems("point"), read_points(path, terrain, MAX_OBSTACLES)
    has_more = any(properties for _, properties in points)
    for number, (place, properties) in enumerate(points, 1):
        if place is None:
            stems.warn(number, "left out, since it has no geometry")
            continue
        with blamed(f"{path}, point {number}"):
            given = {key: str(value) for key, value in properties.items() if value is not None}
            radius = stems.radius(number, given, columns_of({key: key for key in given}))
        if radius is None and has_more:
            stems.warn(number, _no_size("property"))
        stems.add(place.tolist(), radius, given)
    return stems


def _no_size(what: str) -> str:
    return f"no {what} such as dbh_cm gives a size, so a radius of {DEFAULT_RADIUS} m is assumed"


def _read_table(path: Path, terrain: Terrain) -> _Stems:
    """Titles above the header, empty rows and other columns are passed over."""
    text = read_text(path, _MAX_SIZE, "latin-1")
    with blamed(str(path)):
        if (count := len(re.findall(r"\d[^\r\n]*", text))) > 2 * MAX_OBSTACLES:
            raise InputError(f"it has {count:,} rows; the limit is {MAX_OBSTACLES:,} stems")
        for delimiter in DELIMITERS:
            rows = rows_of(text, delimiter)
            for line, titles in rows:
                with blamed(f"line {line}"):
                    columns = header_of(titles)
                if columns:
                    return _read_rows(rows, titles, columns, delimiter, terrain)
    raise InputError(f"{path} has no header row that names x and y, or lat and lon")


def _read_rows(
    rows: Iterator[tuple[int, dict[int, str]]],
    titles: Mapping[int, str],
    columns: Columns,
    delimiter: str,
    terrain: Terrain,
) -> _Stems:
    stems, in_degrees = _Stems("line", decimal_comma=delimiter != ","), not {"x", "y"} <= {*columns}
    axes = ("lon", "lat") if in_degrees else ("x", "y")
    has_more = any(title and key not in dict(columns.values()) for key, title in titles.items())
    swallowed_row = re.compile(rf"\n.*\d\s*{re.escape(delimiter)}\s*-?\d")
    for line, row in rows:
        with blamed(f"line {line}"):
            if any(swallowed_row.search(cell) for cell in row.values()):
                raise InputError("a quotation mark above has not been closed")
            if _is_no_stem(stems, line, row, [columns[axis][0] for axis in axes]):
                continue
            if any(list(row.values())[len(titles) :]):
                raise InputError("it has more cells than the header; is a decimal comma unquoted?")
            place = [stems.number(row, columns, axis) for axis in axes]
            if (radius := stems.radius(line, row, columns)) is None and has_more:
                stems.warn(line, _no_size("column"))
            if delimiter == "," and _may_be_split(row, columns, len(titles)):
                stems.warn(line, "whole numbers spill past the columns; are commas unquoted?")
            stems.add(
                place, radius, {title: row.get(key, "") for key, title in titles.items() if title}
            )
    table = np.reshape(stems.rows, (-1, 3))
    if len(table) and in_degrees:
        table[:, :2] = geo.to_map(terrain, table[:, 0], table[:, 1]).T
    if len(table) and not is_near(terrain, table[:, :2]):
        raise InputError("every stem lies far off the map; name columns in degrees lat and lon")
    stems.rows = table.tolist()
    return stems


def _is_no_stem(stems: _Stems, line: int, row: Mapping[int, str], place: list[int]) -> bool:
    """Whether a row is a comment or a sum. A label such as #1 makes it neither."""
    is_number = [number_in(row.get(key, ""), decimal_comma=True) is not None for key in place]
    if any(_SUMS.fullmatch(cell) for cell in row.values()):
        stems.warn(line, "left out, since it seems to sum the others up")
        return True
    if not row[0].startswith("#") or all(is_number) or _SPREADSHEET_ERROR.match(row[0]):
        return False
    if any(number_in(cell, decimal_comma=True) is not None for cell in row.values()):
        stems.warn(line, "left out, since it begins with #")
    return True


def _may_be_split(row: Mapping[int, str], columns: Columns, width: int) -> bool:
    """Whether the row reads as if decimal commas had made two cells of each number."""
    keys = [key for key, _ in columns.values()]
    cells = [row.get(key, "") for key in range(min(keys), max(keys) + 2)]
    if not all(re.fullmatch(r"-?\d+", cell) for cell in cells):
        return False
    return len(row) != width or row.get(max(keys) + 2, "").isdigit()
