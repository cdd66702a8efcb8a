"""What the columns of a stem map hold, by their titles, and the numbers in them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from zmp_planner.errors import InputError

_NAMES = {
    "x": "x|e|east|easting", "y": "y|n|north|northing", "lat": "lat|latitude",
    "lon": "lon|lng|long|longitude", "radius": "r|radius", "diameter": "d|diam|diameter|dbh",
}  # fmt: skip
_METRES_PER = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048, "deg": 1.0}
_OF_A_STEM = ("tree", "stem", "trunk")  # words that may come before a size's own
Columns = dict[str, tuple[Any, float]]
"""By meaning: a column's key, and the metres in its unit."""


def header_of(titles: Mapping[int, str]) -> Columns:
    """The columns of a table's row; empty if that is no header."""
    meanings = {_meaning(title)[0] for title in titles.values()}
    return columns_of(titles) if {"x", "y"} <= meanings or {"lat", "lon"} <= meanings else {}


def columns_of(titles: Mapping[Any, str]) -> Columns:
    """Those that have a meaning. Raises `InputError` for a size whose unit is in doubt."""
    columns: Columns = {}
    meanings = {key: _meaning(title) for key, title in titles.items()}
    # A whole word beats a letter, which may stand for something else.
    for key in sorted(meanings, key=lambda key: meanings[key][1] in ("e", "n", "r", "d")):
        meaning, word, unit = meanings[key]
        if meaning and (unit not in _METRES_PER if unit else word == "dbh"):
            raise InputError(
                f"the unit of {titles[key]!r} is not clear; name it {word}_cm, {word}_m or "
                f"{word}_in"
            )
        if meaning:
            columns.setdefault(meaning, (key, _METRES_PER[unit or "m"]))
    return columns


def id_title(titles: Iterable[str]) -> str | None:
    """That of the column that names each stem, if there is one."""
    pattern = r"((tree|stem|trunk)[\W_]*)?id|(tree|stem|trunk)[\W_]*(no\W*|number)|name"
    found = [title for title in titles if re.fullmatch(pattern, title.strip().lower())]
    return min(found, key=lambda title: "id" not in title.lower(), default=None)


def height_title(titles: Iterable[str]) -> tuple[str, float] | None:
    """That of the column of the stems' heights, and the metres in its unit."""
    pattern = r"(?:(?:tree|stem|trunk)[\W_]*)?height(?:[\W_]*(m|cm|ft)\W*)?"
    for title in titles:
        if match := re.fullmatch(pattern, title.strip().lower()):
            return title, _METRES_PER[match[1] or "m"]
    return None


def number_in(text: str, *, decimal_comma: bool) -> float | None:
    """As a spreadsheet of any country writes it; None if it is no number."""
    text = re.sub(r"[\s']", "", text).replace("\N{MINUS SIGN}", "-")
    if "," not in text:
        pass
    elif re.fullmatch(r"[-+]?\d{1,3}((,\d{3})+\.\d+|(,\d{3}){2,})", text):
        text = text.replace(",", "")
    elif re.fullmatch(r"[-+]?\d{1,3}(\.\d{3})+,\d+", text):
        text = text.replace(".", "").replace(",", ".")
    elif decimal_comma or not re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        text = text.replace(",", ".")
    return float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) else None


def _meaning(title: str) -> tuple[str, str, str]:
    """What a column holds, the word that says so, and its unit."""
    word, *rest = re.findall(r"[a-z]+", title.lower()) or [""]
    is_qualified = word in _OF_A_STEM and len(rest) == 2 and rest[1] in _METRES_PER
    if is_qualified and re.fullmatch("radius|diam|diameter|dbh", rest[0]):
        word, *rest = rest
    meaning = next((key for key, names in _NAMES.items() if re.fullmatch(names, word)), "")
    if not rest or (len(rest) == 1 and rest[0] in _METRES_PER):
        return meaning, word, "".join(rest)
    if meaning in ("radius", "diameter") and len(word) > 1:
        return meaning, word, " ".join(rest)
    return "", "", ""
