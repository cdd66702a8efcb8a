"""A log of what a machine was told and what it did, from a CSV file."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError
from zmp_planner.io.files import MEGABYTE
from zmp_planner.io.table import METRES_PER, Row, Table, blamed, read_table

_MAX_SIZE = 128 * MEGABYTE
_DRIVE = ("cmd_v", "cmd_w", "x", "y", "yaw")
_LONGEST_PERIOD = 0.5  # s between rows; a log that seems slower has its time in another unit
_VALID = {"1": True, "true": True, "0": False, "false": False}
# The units that a title may name, as in "time (ms)", and the SI units in each.
_TIMES = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_ANGLES = {"rad": 1.0, "radians": 1.0} | dict.fromkeys(("deg", "degrees", "°"), math.pi / 180)
_UNITS = {
    "time": _TIMES,
    "cmd_v": {f"{unit}/s": size for unit, size in METRES_PER.items()} | {"km/h": 1 / 3.6},
    "cmd_w": {f"{unit}/s": size for unit, size in _ANGLES.items()},
    "x": METRES_PER,
    "y": METRES_PER,
    "yaw": _ANGLES,
}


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
    table = read_table(path, _MAX_SIZE, _is_header, f"time, {', '.join(_DRIVE)}")
    with blamed(str(path)):
        return _read(table, joint_names)


def _is_header(titles: list[str]) -> bool:
    return len(titles) > 2 and "time" in map(_name, titles)


def _name(title: str) -> str:
    return re.sub(r"^[#%]\s*|\s*[(\[].*", "", title).lower()


def _unit(title: str) -> float:
    """The SI units in the one that follows the name, if one does."""
    if not (named := re.search(r"[(\[]\s*([^)\]]*?)\s*[)\]]", title.lower())):
        return 1.0
    known = _UNITS.get(_name(title), _ANGLES | METRES_PER)
    if named[1] not in known:
        raise InputError(f"the unit of {title!r} is none of {', '.join(known)}")
    return known[named[1]]


def _read(rows: Table, joint_names: Sequence[str]) -> Log:
    titles = [_name(title) for title in rows.titles]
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
    for row in rows:
        with blamed(f"line {row.line}"):
            if row.is_comment or ("valid" in titles and not _is_valid(row, titles.index("valid"))):
                continue
            numbers = [_number(row, key) for key in keys]
            if numbers[0] < last:
                raise InputError("the time goes back")
        if numbers[0] > last:
            found.append(numbers)
            last = numbers[0]
    table = np.reshape(found, (-1, len(wanted))) * [_unit(rows.titles[key]) for key in keys]
    time = table[:, 0]
    if len(time) > 1 and (period := np.median(np.diff(time))) > _LONGEST_PERIOD:
        raise InputError(f"its rows are {period:g} apart; give seconds, at 5 Hz or more")

    def series(*names: str) -> Series:
        return Series(time, table[:, [wanted.index(name) for name in names]])

    return Log(
        Record(series(*_DRIVE[:2]), series(*_DRIVE[2:])) if has_drive else None,
        {name: Record(series(told), series(did)) for name, (told, did) in pairs.items()},
    )


def _is_valid(row: Row, column: int) -> bool:
    word = row.text(column).lower()
    return _VALID[word] if word in _VALID else row.number(column) != 0


def _number(row: Row, column: int) -> float:
    if row.is_number(column) and abs(value := row.number(column)) < 1e100:
        return value
    raise InputError(
        f"{row.titles[column]} is {row.text(column)!r}, which is no finite number; give the row "
        "`valid` 0"
    )
