"""Obstacles of every shape as upright prisms on their ground, and the gaps to a machine's boxes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array, Indices, Mask
from zmp_planner.stability.obstacles import AnyObstacle, Ceiling
from zmp_planner.terrain.base_pose import BasePose
from zmp_planner.terrain.sampling import Grid
from zmp_planner.terrain.surfaces import Bounds, Terrain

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
    ceilings: tuple[Ceiling, ...] = ()

    @staticmethod
    def of(obstacles: Sequence[AnyObstacle]) -> Prisms:
        """With heights above the ground, until they are set `on` it."""
        parts = [each.prisms() for each in obstacles]
        return Prisms(
            np.array([row for part in parts for row in part], dtype=float).reshape(-1, 8),
            np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
            obstacles,
            tuple(each for each in obstacles if isinstance(each, Ceiling)),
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
        return replace(self._some(np.isin(self.owners, owners)), ceilings=())

    def without(self, owners: Sequence[int]) -> Prisms:
        """All but those of the obstacles with these numbers."""
        if len(owners) and (key := tuple(owners)) not in self._remainders:
            self._remainders[key] = self._some(~np.isin(self.owners, owners))
        return self._remainders.get(tuple(owners), self)

    @cached_property
    def _remainders(self) -> dict[tuple[int, ...], Prisms]:
        return {}

    def _some(self, which: Mask | Indices) -> Prisms:
        return replace(self, table=self.table[which], owners=self.owners[which])

    @property
    def extents(self) -> Array:
        """How far (m) each reaches from its middle, seen from above."""
        return self.table[:, 2] + np.hypot(self.table[:, 3], self.table[:, 4])

    def near(self, places: Array, distance: float) -> list[int]:
        """The numbers of the obstacles within `distance` (m) of any of the places (N, 2)."""
        apart = np.linalg.norm(self.table[:, None, :2] - places, axis=2).min(axis=1) - self.extents
        return np.unique(self.owners[(apart < distance) & (self.owners >= 0)]).tolist()

    def gaps(self, base_pose: BasePose, boxes: Array, horizon: float) -> Array:
        """The least gap (N,) to `boxes` as in `ArmConfiguration`; beyond `horizon`, perhaps inf."""
        gaps = np.full(len(base_pose), np.inf)
        if len(self.table):
            gaps = self._sorted.least_gaps(base_pose.position, base_pose.axes, boxes, horizon)[:, 0]
        for ceiling in self.ceilings:
            gaps = np.minimum(gaps, _headroom(ceiling, base_pose, boxes))
        return gaps

    def nearest(self, base_pose: BasePose, boxes: Array, reach: float) -> str:
        """What is nearest to boxes that are within `reach` (m) of a single pose, in words."""
        gaps = {each.name: _headroom(each, base_pose, boxes)[0] for each in self.ceilings}
        room = np.hypot(*(self.table[:, :2] - base_pose.position[0, :2]).T) - self.extents
        for k in np.flatnonzero(room <= max(reach, room.min(initial=np.inf))).tolist():
            one, name = _native.Prisms(self.table[k : k + 1], _STRIP), self._name(k)
            gap = one.least_gaps(base_pose.position, base_pose.axes, boxes, reach)[0, 0]
            gaps[name] = min(gap, gaps.get(name, np.inf))
        return min(gaps, key=gaps.__getitem__)

    def _name(self, row: int) -> str:
        if (owner := self.owners[row]) >= 0:
            return self.obstacles[owner].name
        kind = "the edge of a keep_out zone" if owner == POST else "the map's obstacle cell"
        return f"{kind} at ({self.table[row, 0]:.2f}, {self.table[row, 1]:.2f})"

    @cached_property
    def _sorted(self) -> _native.Prisms:
        return _native.Prisms(self.table, _STRIP)


def _headroom(ceiling: Ceiling, base_pose: BasePose, boxes: Array) -> Array:
    """Measured upright, as the ceiling's height is."""
    up = base_pose.up
    along = np.eye(3)[2] / up[:, 2:] if ceiling.z is None else up
    rises = (boxes @ along[:, None, :, None])[..., 0]
    top = (np.abs(rises[..., :3]).sum(axis=2) + rises[..., 3]).max(axis=1, initial=-np.inf)
    return (ceiling.height if ceiling.z is None else ceiling.z - base_pose.z) - top
