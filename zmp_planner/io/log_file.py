"""A log of what a machine was told and what it did, from a CSV file."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError
from zmp_planner.io.files import MEGABYTE, read_text
from zmp_planner.io.stem_columns import number_in
from zmp_planner.io.table import DELIMITERS, blamed, rows_of

_MAX_SIZE = 128 * MEGABYTE
_DRIVE = ("cmd_v", "cmd_w", "x", "y", "yaw")
_LONGEST_PERIOD = 0.5  # s between rows; a log that seems slower has its time in another unit
_VALID = {"1": True, "true": True, "0": False, "false": False}


class Series(NamedTuple):
    """Values (N, K) at rising times (N,), in seconds."""

    time: Array
    values: Array


class Record(NamedTuple):
    """Commands, and the measurements that answer them."""

    commanded: Series
    measured: Series


@dataclass(frozen=True, eq=False)
class Log:
    """What was recorded of the tracks and of each joint."""

    drive: Record | None = None
    """Speed and turn rate, each held until the next; and x, y and yaw."""
    joints: dict[str, Record] = field(default_factory=dict)
    """Positions."""


def read_csv_log(path: Path, joint_names: Sequence[str]) -> Log:
    """A joint NAME is read from the columns `NAME` and `cmd_NAME`. Raises `InputError`."""
    text = read_text(path, _MAX_SIZE, "latin-1")
    with blamed(str(path)):
        for delimiter in DELIMITERS:
            rows = rows_of(text, delimiter)
            for _, titles in rows:
                # A unit may follow the name, as in "time (s)".
                names = [re.sub(r"^[#%]\s*|\s*[(\[].*", "", t).lower() for t in titles.values()]
                if "time" in names and len(names) > 2:
                    return _read(rows, names, joint_names)
        raise InputError(f"no header row names time, {', '.join(_DRIVE)}")


def _read(
    rows: Iterator[tuple[int, dict[int, str]]], titles: list[str], joint_names: Sequence[str]
) -> Log:
    pairs = {name: (f"cmd_{name.lower()}", name.lower()) for name in joint_names}
    pairs = {name: pair for name, pair in pairs.items() if pair[0] in titles}
    has_drive = not pairs or "cmd_v" in titles
    wanted = ["time", *_DRIVE * has_drive, *(title for pair in pairs.values() for title in pair)]
    for title in wanted:
        if titles.count(title) != 1:
            raise InputError(
                f"the column {title} is {'repeated' if title in titles else 'missing'}"
            )
    keys, found, last = [titles.index(title) for title in wanted], [], -math.inf
    for line, row in rows:
        if row[0].startswith("#"):
            continue
        with blamed(f"line {line}"):
            if "valid" in titles and not _is_valid(row.get(titles.index("valid"), "")):
                continue
            numbers = [_number(titles[key], row.get(key, "")) for key in keys]
            if numbers[0] < last:
                raise InputError("the time goes back")
        if numbers[0] > last:
            found.append(numbers)
            last = numbers[0]
    table = np.reshape(found, (-1, len(wanted)))
    time = table[:, 0]
    if len(time) > 1 and (period := np.median(np.diff(time))) > _LONGEST_PERIOD:
        raise InputError(f"its rows are {period:g} apart; give seconds, at 5 Hz or more")

    def series(*names: str) -> Series:
        return Series(time, table[:, [wanted.index(name) for name in names]])

    return Log(
        Record(series(*_DRIVE[:2]), series(*_DRIVE[2:])) if has_drive else None,
        {name: Record(series(told), series(did)) for name, (told, did) in pairs.items()},
    )


def _is_valid(cell: str) -> bool:
    return _VALID[cell.lower()] if cell.lower() in _VALID else _number("valid", cell) != 0


def _number(title: str, cell: str) -> float:
    if (value := number_in(cell, decimal_comma=True)) is None or not abs(value) < 1e100:
        raise InputError(f"{title} is {cell!r}, which is no finite number; give the row `valid` 0")
    return value
