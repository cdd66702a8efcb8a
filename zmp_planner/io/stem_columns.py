"""What the columns of a stem map hold, by their titles."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from zmp_planner.errors import InputError
from zmp_planner.io.table import METRES_PER, Row

_NAMES = {
    "x": "x|e|east|easting|xcoord", "y": "y|n|north|northing|ycoord", "lat": "lat|latitude",
    "lon": "lon|lng|long|longitude", "radius": "r|radius", "diameter": "d|diam|diameter|dbh",
}  # fmt: skip
_LETTERS = ("e", "n", "r", "d")  # which may stand for something else
_METRES_PER = METRES_PER | {"deg": 1.0}
_KILOGRAMS_PER = {
    "kg|kilos?|kilograms?": 1.0, "t|tonnes?": 1000.0, "lbs?|pounds?": 0.45359237, "g|grams?": 0.001,
}  # fmt: skip
_OF_A_STEM = ("tree", "stem", "trunk")  # words that may come before a size's own


class Column(NamedTuple):
    """Its place in a row, and the SI units in its own."""

    number: int
    unit: float

    def value(self, row: Row) -> float:
        return row.number(self.number) * self.unit


class Columns(NamedTuple):
    """Those of a stem map that have a meaning."""

    place: dict[str, Column]
    """Of x, y, lat and lon."""
    radii: list[Column]
    """Each that gives a stem's size, with a unit that makes it a radius."""


def is_header(titles: Sequence[str]) -> bool:
    meanings = {_meaning(title)[0] for title in titles}
    return {"x", "y"} <= meanings or {"lat", "lon"} <= meanings


def columns_of(titles: Sequence[str]) -> Columns:
    """Raises `InputError` for a title that is repeated, or whose unit is in doubt."""
    found = [(number, *_meaning(title)) for number, title in enumerate(titles)]
    found = sorted((each for each in found if each[1]), key=lambda each: each[2] in _LETTERS)
    columns, has_word = Columns({}, []), False
    for number, meaning, word, unit in found:
        if titles.count(titles[number]) > 1:
            raise InputError(f"the column {titles[number]} is repeated")
        if unit not in _METRES_PER if unit else word == "dbh":
            raise InputError(
                f"the unit of {titles[number]!r} is not clear; name it {word}_cm, {word}_m or "
                f"{word}_in"
            )
        metres = _METRES_PER[unit or "m"]
        if meaning not in ("radius", "diameter"):
            columns.place.setdefault(meaning, Column(number, metres))
        elif not (has_word and word in _LETTERS):
            has_word |= word not in _LETTERS
            columns.radii.append(Column(number, metres if meaning == "radius" else metres / 2))
    return columns


def id_title(titles: Sequence[str]) -> str:
    """That of the column that names each stem, if there is one."""
    pattern = r"((tree|stem|trunk)[\W_]*)?id|(tree|stem|trunk)[\W_]*(no\W*|number)|name"
    found = [title for title in titles if re.fullmatch(pattern, title.strip().lower())]
    return min(found, key=lambda title: "id" not in title.lower(), default="")


def height_column(titles: Sequence[str]) -> Column | None:
    pattern = r"(?:(?:tree|stem|trunk)[\W_]*)?height(?:[\W_]*(m|cm|ft)\W*)?"
    for number, title in enumerate(titles):
        if match := re.fullmatch(pattern, title.strip().lower()):
            return Column(number, _METRES_PER[match[1] or "m"])
    return None


def mass_column(titles: Sequence[str], title: str) -> Column:
    """The one with that title, which may end in a unit. Raises `InputError` if that is in doubt."""
    unit = (re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()) or [""])[-1]
    if unit in ("ton", "tons", "mg", "kn"):
        raise InputError(f"the unit of {title!r} is not clear; let it end in _kg, _t or _lb")
    known = (each for names, each in _KILOGRAMS_PER.items() if re.fullmatch(names, unit))
    return Column(titles.index(title), next(known, 1.0))


def _meaning(title: str) -> tuple[str, str, str]:
    """What a column holds, the word that says so, and its unit."""
    words = re.findall(r"[a-z]+", title.lower())
    # A GIS names a point's columns POINT_X, or x_coord.
    word, *rest = [each for each in words if each not in ("point", "coord")] or [""]
    is_qualified = word in _OF_A_STEM and len(rest) == 2 and rest[1] in _METRES_PER
    if is_qualified and re.fullmatch("radius|diam|diameter|dbh", rest[0]):
        word, *rest = rest
    meaning = next((key for key, names in _NAMES.items() if re.fullmatch(names, word)), "")
    if not rest or (len(rest) == 1 and rest[0] in _METRES_PER):
        return meaning, word, "".join(rest)
    if meaning in ("radius", "diameter") and len(word) > 1:
        return meaning, word, " ".join(rest)
    return "", "", ""
