"""What a user says is in the way: trunks, boxes, overhead lines and a ceiling."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from zmp_planner.errors import (
    InputError,
    items_of,
    numbers_of,
    require_radians,
    require_range,
    require_type,
    unknown_name,
)
from zmp_planner.world.terrain.surfaces import looks_like_degrees

TALLEST = 150.0
"""Metres. The tallest tree is lower, so a greater height is an elevation."""
_LINE_PIECE = 2.0  # m; each piece hangs from its own lowest ground
_LONGEST_LINE = 20_000.0  # m


class AnyObstacle:
    """A subclass is a frozen dataclass, whose fields alone are public."""

    shape: ClassVar[str]
    """Its word in files and messages."""
    is_put_down: ClassVar[bool] = False
    """Whether it is a load that a job has put down, and that later ones may join."""
    id: str

    def prisms(self) -> list[tuple[float, ...]]:
        """Rows as in `Prisms.table`, but with heights above the ground."""
        raise NotImplementedError

    @property
    def place(self) -> tuple[float, ...]:
        """x and y (m) in the map, if it has one that a tool can be sent to."""
        return ()

    @property
    def name(self) -> str:
        """For a message."""
        where = " at ({:.2f}, {:.2f})".format(*self.place) if self.place else ""
        return f"the {self.shape}{f' {self.id!r}' * bool(self.id)}{where}"

    def _require(self, **ranges: tuple[float, ...]) -> None:
        require_type("an obstacle's id", self.id, str)
        for name, ends in ranges.items():
            require_range(f"an obstacle's {name}", getattr(self, name), *ends)


class _Upright(AnyObstacle):
    """It stands on the ground at one place, and has no top unless it has a `height`."""

    x: float
    y: float
    height: float | None

    @property
    def place(self) -> tuple[float, ...]:
        return self.x, self.y

    @property
    def _span(self) -> tuple[float, float]:
        return -math.inf, math.inf if self.height is None else self.height

    def _require_height(self) -> None:
        if self.height is not None:
            self._require(height=(0, TALLEST))


@dataclass(frozen=True)
class Obstacle(_Upright):
    """A standing trunk: an upright cylinder, too tall to reach over unless it has a `height`."""

    x: float
    y: float
    radius: float
    id: str = ""
    height: float | None = None
    """Above the ground (m)."""

    shape = "trunk"

    def __post_init__(self) -> None:
        self._require(x=(), y=(), radius=(0, 1000))
        self._require_height()

    def prisms(self) -> list[tuple[float, ...]]:
        return [(self.x, self.y, self.radius, 0, 0, 0, *self._span)]


@dataclass(frozen=True)
class BoxObstacle(_Upright):
    """An upright box, such as a truck or a wall. Its `length` lies along its `yaw` (rad)."""

    x: float
    y: float
    length: float
    width: float
    height: float | None = None
    """Above the highest ground under it (m). Without one it is too tall to reach over."""
    yaw: float = 0.0
    id: str = ""

    shape = "box"

    def __post_init__(self) -> None:
        self._require(x=(), y=(), length=(0, 1000), width=(0, 1000))
        require_radians("an obstacle's yaw", self.yaw)
        self._require_height()

    def prisms(self) -> list[tuple[float, ...]]:
        return [(self.x, self.y, 0, self.length / 2, self.width / 2, self.yaw, *self._span)]


@dataclass(frozen=True)
class OverheadLine(AnyObstacle):
    """A cable through `points` (x, y), at least `height` above the ground. Nothing passes over it.

    `radius` (m) is how far to keep from it, besides `safety.clearance`. The default is the least
    approach to a live line.
    """

    points: Sequence[tuple[float, float]]
    height: float
    radius: float = 3.0
    id: str = ""

    shape = "line"

    def __post_init__(self) -> None:
        given = items_of("a line's points", self.points, "a sequence of points")
        points = tuple(numbers_of("a line's point", point) for point in given)
        if len(points) < 2 or any(len(point) != 2 for point in points):
            raise InputError("a line needs two points or more, each with x and y")
        require_range("a line's point", float(np.abs(points).max()))
        if looks_like_degrees(np.array(points)):
            raise InputError("a line's points look like degrees; give the map's metres")
        length = sum(itertools.starmap(math.dist, itertools.pairwise(points)))
        require_range("a line's length", length, 0, _LONGEST_LINE)
        object.__setattr__(self, "points", points)
        self._require(height=(0, TALLEST), radius=(0, 100))

    @property
    def name(self) -> str:
        return f"{super().name}, whose radius is {self.radius:g} m"

    def prisms(self) -> list[tuple[float, ...]]:
        rows, bottom = list[tuple[float, ...]](), self.height - self.radius
        for start, end in itertools.pairwise(np.array(self.points)):
            length, yaw = math.dist(start, end), math.atan2(*(end - start)[::-1])
            count = int(length / _LINE_PIECE) + 1
            rows += [
                (x, y, self.radius, length / count / 2, 0, yaw, bottom, math.inf)
                for x, y in np.linspace(start, end, 2 * count + 1)[1::2]
            ]
        return rows


@dataclass(frozen=True)
class Ceiling(AnyObstacle):
    """A limit everywhere: `height` above the plane that the machine rests on, or the map's `z`."""

    height: float | None = None
    z: float | None = None
    id: str = ""

    shape = "ceiling"

    def __post_init__(self) -> None:
        if (self.height is None) == (self.z is None):
            raise InputError("a ceiling needs either `height` or `z`")
        self._require(**{"z": ()} if self.height is None else {"height": (0.0, TALLEST)})

    def prisms(self) -> list[tuple[float, ...]]:
        return []


SHAPES: dict[str, type[AnyObstacle]] = {
    kind.shape: kind for kind in (Obstacle, BoxObstacle, OverheadLine, Ceiling)
}


def obstacle_named(obstacles: Sequence[AnyObstacle], name: str) -> AnyObstacle:
    """The one whose id is `name`, and that has a place. Raises `InputError`."""
    found = [each for each in obstacles if each.id == name]
    if len(found) > 1:
        raise InputError(f"{len(found)} obstacles have the id {name!r}")
    if not found:
        raise unknown_name("obstacle", name, [each.id for each in obstacles if each.id][:30])
    if not found[0].place:
        raise InputError(f"{found[0].name} is nothing that a tool may touch")
    return found[0]


class StemMap(tuple[AnyObstacle, ...]):
    """Obstacles that were read from a file, with the `warnings` that each plan then repeats."""

    warnings: tuple[str, ...]

    def __new__(cls, stems: Iterable[AnyObstacle] = (), warnings: Iterable[str] = ()) -> Self:
        made = super().__new__(cls, stems)
        made.warnings = tuple(warnings)
        return made


def without(obstacles: Sequence[AnyObstacle], names: Iterable[str]) -> StemMap:
    """Those that are left once the ones with these ids are gone."""
    gone = set(names) - {""}
    left = (each for each in obstacles if each.id not in gone)
    return StemMap(left, getattr(obstacles, "warnings", ()))


def merged(obstacles: Sequence[AnyObstacle], news: Sequence[AnyObstacle]) -> Sequence[AnyObstacle]:
    """With the `news` too, each of which takes the place of any that has its id."""
    if not news:
        return obstacles
    known, left = set(news), without(obstacles, (each.id for each in news))
    return StemMap([*(each for each in left if each not in known), *news], left.warnings)
