"""Obstacles of every shape as upright prisms on their ground, and the gaps to a machine's boxes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array, Indices
from zmp_planner.world.obstacles import AnyObstacle, Ceiling, Obstacle
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.sampling import Grid
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

CELL, POST = -1, -2
"""The owners of a map's obstacle cells, and of the posts along a keep_out zone."""
_STRIP = 5.0  # m; only the speed of looking prisms up depends on it
_PROBES = np.mgrid[-1:1:5j, -1:1:5j].reshape(2, -1)  # across a footprint, for its ground


@dataclass(frozen=True, eq=False)
class Prisms:
    """Each is a rectangle, grown by a radius, between two heights."""

    table: Array = field(default_factory=lambda: np.zeros((0, 8)))
    """(K, 8): x, y, radius, half the length, half the width, yaw, bottom and top."""
    owners: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    """(K,): the number of each one's obstacle, or `CELL`, or `POST`."""
    obstacles: Sequence[AnyObstacle] = ()
    ceilings: Mapping[int, Ceiling] = field(default_factory=dict)
    """By their numbers."""

    @staticmethod
    def of(obstacles: Sequence[AnyObstacle]) -> Prisms:
        """With heights above the ground, until they are set `on` it."""
        parts = [each.prisms() for each in obstacles]
        return Prisms(
            np.array([row for part in parts for row in part], dtype=float).reshape(-1, 8),
            np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
            obstacles,
            {k: each for k, each in enumerate(obstacles) if isinstance(each, Ceiling)},
        )

    def __bool__(self) -> bool:
        return bool(len(self.table) or self.ceilings)

    def on(self, terrain: Terrain, bounds: Bounds) -> Prisms:
        """With the map's heights. Beyond `bounds` and on unknown ground, they have no ends."""
        table = self.table.copy()
        table[:, 6:] = -np.inf, np.inf
        places, extent = table[:, :2], self.extents[:, None]
        some = ((places + extent >= bounds.low) & (places - extent <= bounds.high)).all(axis=1)
        if (some := some & np.isfinite(self.table[:, 6:]).any(axis=1)).any():
            x, y, radius, length, width, yaw, bottom, top = self.table[some].T[..., None]
            offsets = (length + radius) * _PROBES[0] + 1j * (width + radius) * _PROBES[1]
            probes = x + 1j * y + offsets * np.exp(1j * yaw)
            cells = terrain.cells(Bounds.around(probes.real, probes.imag), 1)
            ground = Grid(cells.heights, cells.origin, cells.size).linear(probes.real, probes.imag)
            low, high = np.fmin.reduce(ground, axis=1), np.fmax.reduce(ground, axis=1)
            ends = np.c_[low + bottom[:, 0], high + top[:, 0]]
            table[some, 6:] = np.where(np.isnan(ends), table[some, 6:], ends)
        return replace(self, table=table)

    def with_discs(self, discs: Array, owner: int) -> Prisms:
        """With endless cylinders (K, 3) too: x, y and radius."""
        rows = np.c_[discs, np.tile([0, 0, 0, -np.inf, np.inf], (len(discs), 1))]
        owners = np.r_[self.owners, np.full(len(discs), owner)]
        return replace(self, table=np.r_[self.table, rows], owners=owners)

    def only(self, owners: Sequence[int]) -> Prisms:
        """Those of the obstacles with these numbers."""
        return self._some(tuple(owners), kept=True)

    def without(self, owners: Sequence[int]) -> Prisms:
        """All but those of the obstacles with these numbers."""
        return self._some(tuple(owners), kept=False) if len(owners) else self

    def _some(self, owners: tuple[int, ...], *, kept: bool) -> Prisms:
        if (owners, kept) not in self._parts:
            which = np.isin(self.owners, owners) == kept
            ceilings = {k: each for k, each in self.ceilings.items() if (k in owners) == kept}
            self._parts[owners, kept] = replace(
                self, table=self.table[which], owners=self.owners[which], ceilings=ceilings
            )
        return self._parts[owners, kept]

    @cached_property
    def _parts(self) -> dict[tuple[tuple[int, ...], bool], Prisms]:
        return {}

    @cached_property
    def put_down(self) -> list[int]:
        """The numbers of the obstacles that are loads which a job has put down."""
        return [k for k, each in enumerate(self.obstacles) if each.is_put_down]

    @property
    def extents(self) -> Array:
        """How far (m) each reaches from its middle, seen from above."""
        return self.table[:, 2] + np.hypot(self.table[:, 3], self.table[:, 4])

    def near(self, places: Array, distance: float) -> list[int]:
        """The owners of all that is within `distance` (m) of any of the places (N, 2)."""
        apart = np.linalg.norm(self.table[:, None, :2] - places, axis=2).min(axis=1) - self.extents
        return [*np.unique(self.owners[apart < distance]).tolist(), *self.ceilings]

    def gaps(
        self, base_pose: BasePose, boxes: Array, horizon: float, inflation: Array | None = None
    ) -> Array:
        """The least gap (N, K) to each of K boxes, which are as in `ArmConfiguration`.

        One that is wider than `horizon` (m) may come out as infinite. The `inflation`, as from
        `inflation_of`, is taken off.
        """
        if inflation is None:
            inflation = np.zeros((1, boxes.shape[1], 3))
        gaps = np.full((len(base_pose), boxes.shape[1]), np.inf)
        if len(self.table):
            gaps = self._sorted.gaps(base_pose.position, base_pose.axes, boxes, inflation, horizon)
        for ceiling in self.ceilings.values():
            gaps = np.minimum(gaps, _headroom(ceiling, base_pose, boxes) - inflation[..., 2])
        return gaps

    def is_trunk(self, owner: int) -> bool:
        return owner >= 0 and isinstance(self.obstacles[owner], Obstacle)

    def is_named(self, owner: int) -> bool:
        """Whether it has an id and a place, so that a motion may begin on it."""
        return owner >= 0 and bool(self.obstacles[owner].id and self.obstacles[owner].place)

    def name_of(self, owner: int, place: Array) -> str:
        """An owner in words. Of cells and posts, the nearest to a `place` (x, y) is named."""
        if owner >= 0:
            return self.obstacles[owner].name
        places = self.only([owner]).table[:, :2]
        x, y = places[np.linalg.norm(places - place, axis=1).argmin()]
        kind = "the edge of a keep_out zone" if owner == POST else "the map's obstacle cell"
        return f"{kind} at ({x:.2f}, {y:.2f})"

    @cached_property
    def _sorted(self) -> _native.Prisms:
        is_trunk = [self.is_trunk(owner) for owner in self.owners.tolist()]
        return _native.Prisms(np.c_[self.table, is_trunk], _STRIP)


def _headroom(ceiling: Ceiling, base_pose: BasePose, boxes: Array) -> Array:
    """Above each box, (N, K). It is measured upright, as the ceiling's height is."""
    up = base_pose.up
    along = np.eye(3)[2] / up[:, 2:] if ceiling.z is None else up
    rises = (boxes @ along[:, None, :, None])[..., 0]
    top = np.abs(rises[..., :3]).sum(axis=2) + rises[..., 3]
    return (ceiling.height if ceiling.z is None else ceiling.z - base_pose.z[:, None]) - top
