"""Standing trunks from a stem map: CSV as spreadsheets save it, or GeoJSON.

A trunk that is misread gets driven into. So whatever is left out, guessed or unlikely becomes an
error, or a warning that every plan repeats.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from zmp_planner.errors import InputError, require_range
from zmp_planner.io import geo
from zmp_planner.io.files import MEGABYTE
from zmp_planner.io.geojson import is_near, read_points
from zmp_planner.io.stem_columns import (
    Column,
    Columns,
    columns_of,
    height_column,
    id_title,
    is_header,
    mass_column,
)
from zmp_planner.io.table import Row, blamed, read_table
from zmp_planner.planning.request import MAX_OBSTACLES
from zmp_planner.world.obstacles import TALLEST, AnyObstacle, Obstacle, StemMap
from zmp_planner.world.terrain.surfaces import Terrain, looks_like_degrees

DEFAULT_RADIUS = 0.5
"""Metres, for a stem map that gives no sizes."""
_MAX_SIZE = 64 * MEGABYTE
# Diameters (m). Beyond them, a trunk was most likely given in another unit.
_THINNEST, _THIN_STAND, _WIDEST = 0.025, 0.08, 8.0
_SHORT = 5.0  # m; a lower stem is more likely a slip, or ground by the sea, than a tree
_SUMS = re.compile(r"((sub|grand )?totals?|summ?[ae]?|mean|average|median)\W*", re.IGNORECASE)
# A tree's mass for each m^3 of the cylinder around its stem. A bare cone of the lightest dry wood
# has 100 kg, and a green stem with a wide crown 2,000.
_LIGHTEST, _HEAVIEST = 60.0, 6000.0


class Record(NamedTuple):
    """A stem, and what its file says of it."""

    stem: Obstacle
    row: Row
    where: str
    """The file, and the line or the point in it."""
    is_measured: bool
    """Whether its radius was given."""

    def mass(self, title: str) -> float:
        """In kg, from the column with that title. Raises `InputError` if no such tree has it."""
        with blamed(self.where):
            if title not in self.row.titles:
                raise InputError(f"{self.stem.name} has no {title}")
            mass = mass_column(self.row.titles, title).value(self.row)
            section = np.pi * self.stem.radius**2
            least = _LIGHTEST * section * (self.stem.height or _SHORT)
            most = _HEAVIEST * section * (self.stem.height or TALLEST)
            if mass <= 0 or (self.is_measured and not least <= mass <= most):
                raise InputError(
                    f"a tree of the size of {self.stem.name} cannot weigh {mass:g} kg; if {title} "
                    "is in another unit, let it end in that, as in mass_t"
                )
        return mass


class StemList(StemMap):
    """Obstacles, with the `records` of those that came from a stem map."""

    records: tuple[Record, ...]

    def __new__(
        cls,
        obstacles: Iterable[AnyObstacle] = (),
        warnings: Iterable[str] = (),
        records: Iterable[Record] = (),
    ) -> Self:
        made = super().__new__(cls, obstacles, warnings)
        made.records = tuple(records)
        return made


def read_stems(path: Path, terrain: Terrain) -> StemList:
    """The trunks in a file, on the terrain's map. Raises `InputError`."""
    is_geojson = path.suffix.lower() in (".geojson", ".json")
    stems = _read_geojson(path, terrain) if is_geojson else _read_table(path, terrain)
    with blamed(str(path)):
        return stems.finish(path.name)


class _Stems:
    """Gathers the trunks, and what is doubtful in each `kind` of place: a line or a point."""

    def __init__(self, kind: str) -> None:
        self.places: list[Sequence[float]] = []
        self._rows: list[Row] = []
        self._radii: list[float | None] = []
        self._kind = kind
        self._warnings: dict[str, list[int]] = {}
        self._small_unit = False

    def warn(self, line: int, text: str) -> None:
        self._warnings.setdefault(text, []).append(line)

    def add(self, place: Sequence[float], row: Row, radii: list[Column], *, has_more: bool) -> None:
        """`has_more` is whether the file has columns that might hold a size by another name."""
        self.places.append(place)
        self._rows.append(row)
        given = [each for each in radii if row.text(each.number)] or radii[:1]
        # Of two sizes, the larger is the safe one.
        self._radii.append(max((self._radius(row, each) for each in given), default=None))
        if has_more and not radii:
            what = "column" if self._kind == "line" else "property"
            assumed = f"a radius of {DEFAULT_RADIUS} m is assumed"
            self.warn(row.line, f"no {what} such as dbh_cm gives a size, so {assumed}")

    def _radius(self, row: Row, column: Column) -> float:
        diameter, title = 2 * column.value(row), row.titles[column.number]
        if diameter > _WIDEST and not re.search(r"^\W*r|radius", title.lower()):
            raise InputError(f"a diameter of {diameter:g} m; name its unit, as in diameter_cm")
        require_range("the radius", diameter / 2, 0, 1000)
        self._small_unit = column.unit < 0.1
        if diameter > _WIDEST:
            self.warn(row.line, f"a radius of over {_WIDEST / 2:g} m; if in cm, say radius_cm")
        elif diameter < _THINNEST and self._small_unit:
            self.warn(row.line, f"a trunk under {100 * _THINNEST:g} cm thick; is it in metres?")
        return diameter / 2

    def finish(self, name: str) -> StemList:
        places = np.reshape(self.places, (-1, 2))
        radii = [DEFAULT_RADIUS if each is None else each for each in self._radii]
        warnings = [
            f"{name}, {self._kind} {lines[0]}"
            f"{f' and {len(lines) - 1} more' * (len(lines) > 1)}: {text}"
            for text, lines in self._warnings.items()
        ]
        if self._small_unit and (thickest := 2 * max(radii)) < _THIN_STAND:
            thin = f"the thickest trunk is {100 * thickest:.2g} cm; is its column's unit right?"
            if thickest < _THINNEST:
                raise InputError(thin)
            warnings.append(f"{name}: {thin}")
        if len(radii) > 2 and radii[0] in (0, 1) and (np.diff(radii) == 1).all():
            raise InputError("its radii count the rows; give that column another title")
        if len(places) > 1 and looks_like_degrees(places) and np.ptp(places, axis=0).any():
            raise InputError("its places look like degrees; name such columns lat and lon")
        if len(places) == 1 and looks_like_degrees(places) and _is_finely_given(places):
            warnings.append(f"{name}: its one place is read as metres, but looks like degrees")
        heights = self._heights()
        if short := sum(each is not None and each < _SHORT for each in heights):
            warnings.append(
                f"{name}: by its heights, {short} stem{' is' if short == 1 else 's are'} under "
                f"{_SHORT:g} m tall, and may be passed over"
            )
        key = id_title([*{title: None for row in self._rows for title in row.titles}])
        records = [
            Record(
                Obstacle(x, y, radii[k], row.under(key) if key else "", heights[k]),
                row,
                f"{name}, {self._kind} {row.line}",
                self._radii[k] is not None,
            )
            for k, ((x, y), row) in enumerate(zip(places.tolist(), self._rows, strict=True))
        ]
        return StemList((each.stem for each in records), warnings, records)

    def _heights(self) -> list[float | None]:
        """None, and so too tall to pass over, where in doubt: a column may hold elevations."""
        found, column_under = [], cache(height_column)  # a table's rows share their titles
        for row in self._rows:
            column = column_under(tuple(row.titles))
            with blamed(f"{self._kind} {row.line}"):
                found.append(column.value(row) if column and row.is_number(column.number) else 0)
        are_heights = all(0 <= each <= TALLEST for each in found)
        return [each if each and are_heights else None for each in found]


def _is_finely_given(places: np.ndarray) -> bool:
    """Nobody gives a tree's place to under a millimetre."""
    return bool((places != places.round(3)).all())


def _read_geojson(path: Path, terrain: Terrain) -> _Stems:
    stems, points = _Stems("point"), read_points(path, terrain, MAX_OBSTACLES)
    has_more = any(row.titles for _, row in points)
    for place, row in points:
        if place is None:
            stems.warn(row.line, "left out, since it has no geometry")
            continue
        with blamed(f"{path}, point {row.line}"):
            stems.add(place.tolist(), row, columns_of(row.titles).radii, has_more=has_more)
    return stems


def _read_table(path: Path, terrain: Terrain) -> _Stems:
    table = read_table(path, _MAX_SIZE, is_header, "x and y, or lat and lon")
    with blamed(str(path)):
        if (count := len(re.findall(r"\d[^\r\n]*", table.text))) > 2 * MAX_OBSTACLES:
            raise InputError(f"it has {count:,} rows; the limit is {MAX_OBSTACLES:,} stems")
        with blamed(f"line {table.header}"):
            columns = columns_of(table.titles)
        stems, in_degrees = _Stems("line"), not {"x", "y"} <= columns.place.keys()
        axes = [columns.place[axis] for axis in (("lon", "lat") if in_degrees else "xy")]
        has_more = sum(map(bool, table.titles)) > len(columns.place)
        for row in table:
            with blamed(f"line {row.line}"):
                if _is_no_stem(stems, row, axes):
                    continue
                if any(row.cells[len(row.titles) :]):
                    raise InputError(
                        "it has more cells than the header; is a decimal comma unquoted?"
                    )
                stems.add([each.value(row) for each in axes], row, columns.radii, has_more=has_more)
                if table.delimiter == "," and _may_be_split(row, columns):
                    stems.warn(
                        row.line, "whole numbers spill past the columns; are commas unquoted?"
                    )
        if stems.places and in_degrees:
            stems.places = geo.to_map(terrain, *np.transpose(stems.places)).T.tolist()
        if stems.places and not is_near(terrain, np.array(stems.places)):
            raise InputError("every stem lies far off the map; name columns in degrees lat and lon")
    return stems


def _is_no_stem(stems: _Stems, row: Row, axes: list[Column]) -> bool:
    """Whether a row is a comment or a sum. A label such as #1 makes it neither."""
    if any(_SUMS.fullmatch(cell) for cell in row.cells):
        stems.warn(row.line, "left out, since it seems to sum the others up")
        return True
    if not row.is_comment or all(row.is_number(each.number) for each in axes):
        return False
    if any(map(row.is_number, range(len(row.cells)))):
        stems.warn(row.line, "left out, since it begins with #")
    return True


def _may_be_split(row: Row, columns: Columns) -> bool:
    """Whether the row reads as if decimal commas had made two cells of each number."""
    used = [each.number for each in (*columns.place.values(), *columns.radii)]
    cells = [row.text(number) for number in range(min(used), max(used) + 2)]
    return len(row.cells) != len(row.titles) and all(re.fullmatch(r"-?\d+", c) for c in cells)
