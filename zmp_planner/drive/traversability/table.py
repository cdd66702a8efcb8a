"""How slow the ground is by cell and heading, and the quickest ways across it.

The table is coarse, so it only guides the search and explains a refusal. Nothing in it is closed:
ground costs more the further it breaks a rule, and exact poses decide.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from zmp_planner import _native
from zmp_planner.arrays import Array, Indices, Mask
from zmp_planner.drive.search.arcs import arcs_about
from zmp_planner.drive.traversability.edges import EdgeValidator, verdicts_of
from zmp_planner.drive.traversability.states import price_of_lacking
from zmp_planner.world.soil.contact import side_by_side
from zmp_planner.world.terrain.ground import Detail

_CELL = 0.4  # machine lengths
_TILE, _HEADINGS = _native.Lattice.TILE, _native.Lattice.HEADINGS
_AT_ONCE = 32  # tiles; more would only take memory
_HOPE = 2.0  # times the pace of the easier ground in the table, as a guess at all that is not
_WORTH = 0.8  # of the time of the quickest way so far; one that takes longer is not looked for
_MOST_FOR_THE_ARM = 0.06  # m of slack; what the arm lacks may be had with another configuration
_CLOSED = 100.0  # times the least time, from which ground is hardly worth trying
_EFFORT = 2.5e-6  # s that a node takes


@dataclass(frozen=True, eq=False)
class Front:
    """One side of a search, as far as the table has to know it."""

    ends: Array
    """(N, 4): the x, y (m) and yaw (rad) at which that side may end, and the seconds each adds."""
    poses: Array
    """(M, 3): where it has got to."""
    tried: Array
    """(T, 3): each pose that it has tested."""

    @staticmethod
    def at(poses: Array, seconds: Array | float = 0.0) -> "Front":
        """One that has yet to leave its ends."""
        return Front(np.c_[poses, np.full(len(poses), seconds)], poses, poses[:0])


@dataclass(frozen=True, eq=False)
class Guides:
    """The least seconds from any pose to the goal, and from the start to any pose."""

    to_goal: _native.CostToGo
    from_start: _native.CostToGo
    is_closed: bool
    """Whether the quickest way on breaks a rule by far, or has been tried in vain."""
    walled_in: str | None
    """The end, "start" or "goal", from which every way to other ground is like that."""
    is_cramped: bool
    """Whether a larger scene might hold a better one."""


class Table:
    """Is filled from the `edges`' verdicts, tile by tile, wherever a better way may lie."""

    def __init__(self, edges: EdgeValidator) -> None:
        self._edges, self._cell, bounds = edges, _CELL * edges.length, edges.scene.bounds
        self._side = _TILE * self._cell
        sides = np.maximum((bounds.high - bounds.low) // self._side, 1)
        west, south = self._origin = (bounds.low + bounds.high - sides * self._side) / 2
        shape = int(sides[0]), int(sides[1])
        self._lattice = _native.Lattice(west, south, self._cell, *shape)
        self._is_known, self._is_stale = np.zeros((2, *shape), dtype=bool)
        self._middles = self._origin + (np.indices(shape).reshape(2, -1).T + 0.5) * self._side
        self._paces: list[float] = []

    def forget_near(self, places: Array, radius: float) -> None:
        """Work the ground within `radius` (m) of those places (N, 2) out again."""
        gaps = np.abs(self._middles - places[:, None]).max(axis=2).min(axis=0)
        self._is_stale |= self._is_known & (gaps < self._side / 2 + radius).reshape(
            self._is_known.shape
        )

    def guides(self, start: Front, goal: Front) -> Guides:
        """Fill the table until no unknown tile promises a quicker way between the two sides."""
        self._fill(self._is_stale | (self._between(start.ends[0], goal.ends) & ~self._is_known))
        wanted, before = _AT_ONCE // 8, np.inf
        while True:
            found = self._guides(start, goal)
            sides = (found.to_goal, start.poses), (found.from_start, goal.poses)
            shares = np.array([self._promise(*side) for side in sides])
            seconds = found.to_goal.at(start.poses).min()
            # A better way has to leave the known tiles on both sides.
            if shares.min(axis=1).max() > _WORTH or (
                seconds > _WORTH * before and not found.is_closed
            ):
                return found
            best = np.zeros(self._is_known.size, dtype=bool)
            for each in shares:
                best[np.argsort(each)[: min(wanted, (each <= _WORTH).sum())]] = True
            self._fill(
                ndimage.binary_dilation(best.reshape(self._is_known.shape)) & ~self._is_known
            )
            wanted, before = 2 * wanted, seconds

    def _guides(self, start: Front, goal: Front) -> Guides:
        """Across the tiles that are known."""
        to_goal, from_start = side_by_side(self._cost_to_go, [(goal, 1, start), (start, -1, goal)])
        self._edges.budget.effort -= _EFFORT / 5 * self._is_known.sum() * _TILE**2 * _HEADINGS
        seconds = to_goal.at(start.poses)
        slowest = to_goal.slowest_from(start.poses[seconds.argmin()])
        is_closed = slowest * self._edges.scene.base_limits.speed > _CLOSED
        is_cramped = to_goal.border + from_start.border < _WORTH * seconds.min()
        ways_out = [min(each.border, each.rim.min()) for each in (from_start, to_goal)]
        is_walled_in = is_closed and max(ways_out) > _WORTH * seconds.min() > min(ways_out)
        walled_in = ("start", "goal")[int(np.argmax(ways_out))] if is_walled_in else None
        return Guides(to_goal, from_start, is_closed, walled_in, is_cramped)

    def _cost_to_go(self, job: tuple[Front, int, Front]) -> _native.CostToGo:
        own, sign, other = job
        return _native.CostToGo(self._lattice, own.ends, sign, other.tried, other.poses)

    def _promise(self, known: _native.CostToGo, targets: Array) -> Array:
        """For each tile: what a way through it may take, as a share of the quickest so far."""
        seconds = known.at(targets)
        distance = np.linalg.norm(self._middles - targets[seconds.argmin(), :2], axis=1)
        return (known.rim + _HOPE * np.median(self._paces) * distance) / max(seconds.min(), 1e-9)

    def _between(self, start: Array, ends: Array) -> Mask:
        """The tiles along the straight lines from a pose to others."""
        lines = np.linspace(
            start[:2], ends[:, :2], int(np.abs(ends - start)[:, :2].max() / self._cell) + 2
        )
        found = np.zeros_like(self._is_known)
        for offset in self._side / 2 * np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)]):
            tiles = ((lines.reshape(-1, 2) + offset - self._origin) // self._side).astype(int)
            found[tuple(tiles.clip(0, np.subtract(found.shape, 1)).T)] = True
        return found

    def _fill(self, wanted: Mask) -> None:
        numbers = np.flatnonzero(wanted)
        for first in range(0, len(numbers), _AT_ONCE):
            self._edges.budget.check()
            tiles = numbers[first : first + _AT_ONCE]
            prices = self._prices(self._nodes_of(tiles))
            self._lattice.fill(tiles.tolist(), prices)
            self._paces += np.quantile(prices[:, 0].reshape(len(tiles), -1), 0.25, axis=1).tolist()
            self._edges.budget.effort -= _EFFORT * len(prices)
        self._is_known |= wanted
        self._is_stale[:] = False

    def _nodes_of(self, tiles: Indices) -> Array:
        numbers = np.indices((_TILE, _TILE, _HEADINGS)).reshape(3, -1).T
        within = numbers * (self._cell, self._cell, 2 * np.pi / _HEADINGS)
        corners = np.c_[self._middles[tiles] - self._side / 2, np.zeros(len(tiles))]
        return (corners[:, None] + within).reshape(-1, 3)

    def _prices(self, poses: Array) -> Array:
        """Rows (N, 4) of s/m ahead and in reverse, and of s/rad in a bend and on the spot."""
        edges, steering = self._edges, self._edges.steering
        poses, arm = (
            steering.base_poses(poses, np.zeros(len(poses))),
            len(edges.states.arms[:2]) - 1,
        )
        assessed = edges.states.assess_as(poses, arm, Detail.COARSE)
        found = verdicts_of(
            np.nan_to_num(edges.columns(assessed, poses, np.full(len(poses), arm)), nan=1.0)
        )
        lack = np.maximum(-assessed.ground, np.fmin(-found["slack"], _MOST_FOR_THE_ARM))
        by_way = [price_of_lacking(np.fmax(lack, -found[way])) for way in ("ahead", "back")]
        radius = np.clip(
            1 / found["sharpest"], 1 / steering.curvatures[0], 1 / steering.curvatures[-1]
        )
        ahead, back, bend, spot = (
            edges.seconds_if_valid(found, arcs_about(0.0, length, turn))
            for length, turn in ((1.0, 0.0), (-1.0, 0.0), (radius, 1.0), (0.0, 1.0))
        )
        back = back if -1 in edges.ways else np.inf + back
        spot = spot if steering.turns_on_the_spot else np.inf + spot
        factor = price_of_lacking(lack)
        return np.c_[
            ahead * by_way[0],
            back * by_way[1],
            np.maximum(bend - radius * ahead, 0) * factor,
            spot * factor,
        ]
