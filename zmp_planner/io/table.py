"""Tables as spreadsheets and loggers save them: their rows and their numbers."""

from __future__ import annotations

import csv
import io
import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from zmp_planner.errors import InputError
from zmp_planner.io.files import read_text

METRES_PER = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
"""The units of length that a title may name."""
_DELIMITERS = ",;\t|"
_OTHER_FORMATS = {
    ".gpkg": "a GeoPackage", ".shp": "a Shapefile", ".kml": "a KML file", ".kmz": "a KML file",
    ".gpx": "a GPX file", ".dbf": "a dBASE table", ".xlsx": "a workbook", ".xls": "a workbook",
    ".ods": "a workbook",
}  # fmt: skip
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
# By decimal mark: a number whose thousands may be set off by the other.
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AVD]\b|[A-Z/0]+[!?])")


def _is_point(_column: int, mark: str) -> bool:
    return mark == "."


@dataclass(frozen=True)
class Row:
    """One record: a line of a table, or the properties of a feature."""

    line: int
    titles: Sequence[str]
    cells: Sequence[str]
    is_decimal_mark: Callable[[int, str], bool] = _is_point
    """Whether that mark is known to begin the decimals in that column."""

    def text(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def under(self, title: str) -> str:
        """The text in the column with that title; blank if there is none."""
        return self.text(self.titles.index(title)) if title in self.titles else ""

    def is_number(self, column: int) -> bool:
        return bool(_marks_of(self.text(column)))

    def number(self, column: int) -> float:
        """Raises `InputError` for what is none, or can be read in two ways."""
        text, title = _plain(self.text(column)), self.titles[column]
        if not (marks := _marks_of(text)):
            raise InputError(f"{title} is {self.text(column)!r}, which is not a plain number")
        two_ways = _TWO_WAYS.fullmatch(text)
        mark = two_ways[1] if two_ways else marks[0]
        value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        if two_ways and not self.is_decimal_mark(column, mark):
            raise InputError(
                f"{title} is {text!r}, which may be {1000 * value:g} or {value:g}; save numbers "
                "with no thousands separator, and with one decimal mark throughout"
            )
        return value

    @property
    def is_comment(self) -> bool:
        """A spreadsheet's error, such as #DIV/0!, makes no comment."""
        return self.text(0).startswith("#") and not _SPREADSHEET_ERROR.match(self.text(0))


class Table:
    """The rows under a header. Titles above it and empty rows are passed over."""

    def __init__(self, text: str, delimiter: str, header: int, titles: list[str]) -> None:
        self.text, self.delimiter, self.header, self.titles = text, delimiter, header, titles
        self._marks: dict[int | None, set[str]] = {}

    def __iter__(self) -> Iterator[Row]:
        swallowed_row = re.compile(rf"\n.*\d\s*{re.escape(self.delimiter)}\s*-?\d")
        for line, cells in _lines(self.text, self.delimiter):
            if any("\n" in cell and swallowed_row.search(cell) for cell in cells):
                raise InputError(f"line {line}: a quotation mark above has not been closed")
            if line > self.header:
                yield Row(line, self.titles, cells, self._is_decimal_mark)

    def _is_decimal_mark(self, column: int, mark: str) -> bool:
        """By the column's other numbers, or else the whole table's, or else by the delimiter."""
        usual = {",": {"."}, ";": {","}}.get(self.delimiter, {".", ","})
        if shown := self._marks_shown(column) or self._marks_shown(None):
            return shown == {mark}
        return mark in usual

    def _marks_shown(self, column: int | None) -> set[str]:
        """The decimal marks of the numbers that have only one reading."""
        if column not in self._marks:
            rows = (row for row in self if not row.is_comment)
            cells = (
                cell
                for row in rows
                for cell in (row.cells if column is None else [row.text(column)])
            )
            self._marks[column] = {marks for marks in map(_marks_of, cells) if len(marks) == 1}
        return self._marks[column]


def read_table(
    path: Path, limit: int, is_header: Callable[[list[str]], bool], wanted: str
) -> Table:
    """The table under the first header, which names what is `wanted`. Raises `InputError`."""
    require_text_format(path)
    text = read_text(path, limit)
    with blamed(str(path)):
        for delimiter in _DELIMITERS:
            for line, cells in _lines(text, delimiter):
                if is_header(cells):
                    return Table(text, delimiter, line, cells)
    raise InputError(f"{path} has no header row that names {wanted}")


def require_text_format(path: Path) -> None:
    """Refuse the files that a GIS or a spreadsheet keeps for itself, and say how to get out."""
    if kind := _OTHER_FORMATS.get(path.suffix.lower()):
        is_table = kind in ("a workbook", "a dBASE table")
        driver, suffix = ("CSV", ".csv") if is_table else ("GeoJSON", ".geojson")
        names = shlex.join([str(path.with_suffix(suffix)), str(path)])
        raise InputError(f"{path} is {kind}. Convert it first: ogr2ogr -f {driver} {names}")


@contextmanager
def blamed(where: str) -> Iterator[None]:
    """Raise what goes wrong in the block as an `InputError` that begins with `where`."""
    try:
        yield
    except (InputError, csv.Error) as error:
        raise InputError(f"{where}: {error}") from error


def _lines(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty: its line's number, and its cells."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if any(row := [cell.strip() for cell in cells]):
            yield reader.line_num, row


def _plain(text: str) -> str:
    return re.sub(r"[\s']", "", text).replace("\N{MINUS SIGN}", "-")


def _marks_of(text: str) -> str:
    """The decimal marks with which the text is a number."""
    plain = _plain(text)
    return "".join(mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(plain))
