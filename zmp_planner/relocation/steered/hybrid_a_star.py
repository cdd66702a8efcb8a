"""Hybrid A* (Dolgov et al., 2008) from both ends, many states at a time.

A state keeps its exact pose, and only the first to reach a cell goes on from there. Where the two
waves touch, one of Dubins's paths joins them. A wave that dies out shows its end to be walled in.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zmp_planner.arrays import Array, Indices, wrap
from zmp_planner.budget import Budget
from zmp_planner.manipulation.space import least_times
from zmp_planner.relocation.steered.arcs import Path, after
from zmp_planner.relocation.steered.edges import Edges, EdgeValidator

_HEADINGS = 24
_STEP = 1.5  # cells, so that each move leaves its own
_MOVES = np.array([0, 1, -1, 2, -2])  # the steering angles' numbers
_BATCH = 60  # states that are tested at once, at first
_INFLATION, _PATIENCE = 1.2, 60  # of A*'s estimate; and the states for each metre that add 1 to it
_JOINED_FROM = 4  # states behind each wave's end of a meeting
_MOST_MEETINGS = 8  # that are tried at once

_States = NDArray[Any]
"""Records of `_STATE`."""
_STATE = np.dtype(
    [
        ("pose", float, 3),
        ("cost", float),
        ("estimate", float),  # of what is left, at full speed
        ("parent", int),  # -1 for an end of the drive
        ("length", float),  # of the arc from the parent, as the wave runs
        ("steer", int),
        ("arm", int),
    ]
)


@dataclass(frozen=True, eq=False)
class NoPath:
    walled_in: str | None
    """The end ("start" or "goal") that cannot be left, if the search has shown that."""
    wall: Array
    """The base's poses and steering angles (N, 4) around it that could not be driven to."""


def hybrid_a_star(
    validator: EdgeValidator, start: Array, goals: Array, cell: float, budget: Budget
) -> Path | NoPath:
    """From the pose `start` to any of the `goals` (G, 3), over cells of that size (m).

    The arm begins in configuration 0, and may change at the start and amid any straight.
    """
    onward = _Wave(validator, start[None], goals[0], cell, 1)
    back = _Wave(validator, goals, start, cell, -1)
    tested, distance = 0, float(np.linalg.norm(goals[0, :2] - start[:2]))
    while True:
        budget.check()
        count = _BATCH + min(tested // 30, 1000)
        inflation = _INFLATION + tested / (_PATIENCE * (distance + 10 * validator.length))
        fresh, others = onward.advance(count, inflation), back.advance(count, inflation)
        tested += 2 * count
        budget.reached.append(onward.closed["pose"][fresh[::4], :2])
        meetings = np.r_[back.meetings(onward, fresh), onward.meetings(back, others)[:, ::-1]]
        if len(meetings) and (path := _joined(validator, onward, back, meetings)):
            return path
        for end, wave in (("start", onward), ("goal", back)):
            if not len(wave.open):
                return NoPath(None if wave.has_met_the_border else end, np.concatenate(wave.wall))


class _Wave:
    """From the poses `ends`, `toward` the other end. With `sign` -1, it runs back in time."""

    def __init__(
        self, validator: EdgeValidator, ends: Array, toward: Array, cell: float, sign: int
    ) -> None:
        self._validator, self._toward, self._cell, self._sign = validator, toward, cell, sign
        arms, machine = validator.states.arms, validator.scene.machine
        limits = validator.scene.base_limits
        self._arm_seconds = least_times(machine, arms[:, None], arms)
        self._halt = limits.speed / limits.acceleration
        self._seen: set[int] = set()
        self._first_in: dict[int, int] = {}
        self._factor = 1.0
        self.wall: list[Array] = []
        self.closed: _States = np.zeros(len(ends) * len(arms), _STATE)
        self.closed["pose"], self.closed["parent"] = np.repeat(ends, len(arms), axis=0), -1
        self.closed["arm"] = np.tile(np.arange(len(arms)), len(ends))
        self.closed["cost"] = self._arm_seconds[0, self.closed["arm"]] * (sign > 0)
        leads = sign * validator.lead * np.array(validator.ways)
        self.open = self._moves(np.arange(len(self.closed)), leads, np.zeros(len(leads), int))

    @property
    def has_met_the_border(self) -> bool:
        """Whether more ground could have taken it further."""
        box = self._validator.scene.bounds.padded(-2 * self._validator.length)
        places = self.closed["pose"][:, :2]
        return bool(((places < box.low) | (places > box.high)).any())

    def advance(self, count: int, inflation: float) -> Indices:
        """Test the `count` most promising states, and go on from those that pass. Returns those."""
        rank = self.open["cost"] + inflation * self._factor * self.open["estimate"]
        # Many ways lead to one cell, so more are drawn than are tested.
        drawn = np.argpartition(rank, min(4 * count, len(rank) - 1))[: 4 * count]
        drawn, new = drawn[np.argsort(rank[drawn], kind="stable")], dict[int, int]()
        spent = np.zeros(len(rank), dtype=bool)
        for k, key in zip(drawn.tolist(), self._keys(self.open[drawn]).tolist(), strict=True):
            spent[k] = key in self._seen or (key not in new and len(new) < count)
            if spent[k] and key not in self._seen:
                new[key] = k
        states, self.open = self.open[list(new.values())], self.open[~spent]
        states["cost"] = self._tested(states)
        passed = np.isfinite(states["cost"])
        failed, validator = states[~passed], self._validator
        angles = validator.angles[failed["steer"]]
        self.wall.append(np.c_[validator.steering.base_poses(failed["pose"], angles), angles])
        self._seen.update(key for key, is_in in zip(new, passed, strict=True) if is_in)
        fresh = len(self.closed) + np.arange(passed.sum())
        self.closed = np.r_[self.closed, states[passed]]
        for key, number in zip((self._keys(states[passed]) // 2).tolist(), fresh, strict=True):
            self._first_in.setdefault(key, number)
        self._spread(fresh)
        return fresh

    def meetings(self, other: "_Wave", numbers: Indices) -> Indices:
        """Pairs (P, 2) of the `other` wave's states among those and its own, that share a cell."""
        keys = (self._keys(other.closed[numbers]) // 2).tolist()
        own = np.array([self._first_in.get(key, -1) for key in keys], dtype=int)
        return np.c_[numbers, own][own >= 0]

    def ancestors(self, numbers: Indices, count: int) -> Indices:
        """Each state and those before it, (N, count), back to the lead from the drive's end."""
        parent, line = self.closed["parent"], [numbers]
        while len(line) < count:
            line.append(np.where(parent[parent[line[-1]]] < 0, line[-1], parent[line[-1]]))
        return np.transpose(line)

    def arcs_to(self, number: int) -> Array:
        """Rows of length, steering and arm, in the order and the direction that they are driven."""
        rows = []
        while (state := self.closed[number])["parent"] >= 0:
            number, half = state["parent"], self._sign * state["length"] / 2
            rows += [(half, state["steer"], each["arm"]) for each in (state, self.closed[number])]
        return np.array(rows[:: -self._sign])

    def _tested(self, states: _States) -> Array:
        """Their true costs."""
        validator, parents = self._validator, self.closed[states["parent"]]
        # An arm changes half way.
        way, changes = np.sign(parents["length"]), states["arm"] != parents["arm"]
        first = states["length"] * changes / 2
        arcs = Edges(
            parents["pose"],
            np.c_[first, states["length"] - first],
            np.tile(states["steer"][:, None], 2),
            np.c_[parents["arm"], states["arm"]],
        )
        driving = validator.driving(arcs, self._sign)
        if (passed := np.isfinite(driving)).any():
            factor = driving[passed] / self._least_seconds(states["length"][passed])
            self._factor += (float(np.quantile(factor, 0.25)) - self._factor) / 4
        seconds = driving + self._changing(parents, states)
        if (turns := passed & (way * states["length"] < 0)).any():
            where = parents[turns]
            seconds[turns] += validator.reversals(where["pose"], way[turns], where["arm"])
        return parents["cost"] + seconds

    def _spread(self, numbers: Indices) -> None:
        ways = self._sign * _STEP * self._cell * np.array(self._validator.ways)
        moves = self._moves(numbers, np.repeat(ways, len(_MOVES)), np.tile(_MOVES, len(ways)))
        straights, count = moves[moves["steer"] == 0], len(self._arm_seconds)
        changes = np.repeat(straights, count - 1)
        changes["arm"] = (changes["arm"] + np.resize(np.arange(1, count), len(changes))) % count
        self.open = np.r_[self.open, moves, self._priced(changes)]

    def _moves(self, numbers: Indices, lengths: Array, steers: Indices) -> _States:
        moves = np.repeat(self.closed[numbers], len(lengths))
        moves["parent"] = np.repeat(numbers, len(lengths))
        moves["length"], moves["steer"] = (
            np.tile(each, len(numbers)) for each in (lengths, steers)
        )
        curvatures = self._validator.curvatures[moves["steer"]]
        moves["pose"] = after(moves["pose"], moves["length"], curvatures)
        return self._priced(moves)

    def _priced(self, moves: _States) -> _States:
        """With hopeful costs and estimates."""
        parents, limits = self.closed[moves["parent"]], self._validator.scene.base_limits
        reversal = self._validator.reversal * (parents["length"] * moves["length"] < 0)
        driving = self._factor * self._least_seconds(moves["length"])
        moves["cost"] = parents["cost"] + driving + self._changing(parents, moves) + reversal
        gap = self._sign * (self._toward[:2] - moves["pose"][:, :2]) @ (1, 1j)
        astray, radius = (
            np.abs(wrap(np.angle(gap) - moves["pose"][:, 2])),
            1 / self._validator.curvatures[1],
        )
        ahead = (np.abs(gap) + radius * astray) / limits.speed
        back = (np.abs(gap) + radius * (np.pi - astray)) / max(limits.reverse_speed, 1e-9)
        # Run backward, it has yet to get to the arm that the drive begins with.
        arm = self._arm_seconds[0, moves["arm"]] * (self._sign < 0) / self._factor
        moves["estimate"] = np.minimum(ahead, back) + arm
        return moves

    def _least_seconds(self, lengths: Array) -> Array:
        limits = self._validator.scene.base_limits
        return np.abs(lengths) / np.where(
            self._sign * lengths < 0, limits.reverse_speed, limits.speed
        )

    def _changing(self, parents: _States, states: _States) -> Array:
        """What steering and the arm take between the two."""
        angles, arms = self._validator.angles, (parents["arm"], states["arm"])
        swept = np.abs(angles[states["steer"]] - angles[parents["steer"]])
        arm = self._arm_seconds[arms] + self._halt * np.not_equal(*arms)
        return self._validator.steering_seconds(swept) + arm

    def _keys(self, states: _States) -> Indices:
        """One number for each cell, heading and arm; doubled, and 1 more in reverse."""
        box, poses = self._validator.scene.bounds, states["pose"]
        row, column = np.rint((poses[:, :2] - box.low) / self._cell).astype(int).T
        heading = np.rint(poses[:, 2] * _HEADINGS / (2 * np.pi)).astype(int) % _HEADINGS
        place = ((row << 20) + column) * _HEADINGS + heading
        return (place * len(self._arm_seconds) + states["arm"]) * 2 + (states["length"] < 0)


def _joined(validator: EdgeValidator, onward: _Wave, back: _Wave, meetings: Indices) -> Path | None:
    """The cheapest drive through any of the `meetings`, whose poses are only roughly alike."""
    costs = onward.closed["cost"][meetings[:, 0]] + back.closed["cost"][meetings[:, 1]]
    meetings = meetings[np.argsort(costs, kind="stable")[:_MOST_MEETINGS]]
    first, last = (w.ancestors(meetings[:, k], _JOINED_FROM) for k, w in enumerate((onward, back)))
    grid = np.broadcast_arrays(first[..., None, None], last[:, None, :, None], validator.ways)
    first, last, ways = np.unique(np.reshape(grid, (3, -1)), axis=1)
    starts, ends = onward.closed[first], back.closed[last]
    links = validator.joining(starts["pose"], ends["pose"], ways, np.ones_like(ways), starts["arm"])
    # Longer ones loop, and the waves will soon find better.
    turned = np.abs(links.lengths[:, ::2]).sum(axis=1) * validator.curvatures[1]
    if not (some := np.flatnonzero((turned < np.pi) & (starts["arm"] == ends["arm"]))).size:
        return None
    starts, ends, ways = starts[some], ends[some], ways[some]
    links = Edges(*(each[some] for each in vars(links).values()))
    costs = starts["cost"] + ends["cost"] + validator.seconds(links)
    for states, coming, leaving in (
        (starts, np.sign(starts["length"]), ways),
        (ends, ways, -np.sign(ends["length"])),
    ):
        if (turns := np.isfinite(costs) & (coming != leaving)).any():
            where = states[turns]
            costs[turns] += validator.reversals(where["pose"], coming[turns], where["arm"])
    if np.isinf(costs[best := costs.argmin()]):
        return None
    link = np.c_[links.lengths[best], links.steers[best], links.arms[best]]
    lengths, *numbers = np.r_[
        onward.arcs_to(first[some[best]]), link, back.arcs_to(last[some[best]])
    ].T
    return Path(onward.closed["pose"][0], lengths, *np.array(numbers, dtype=int))
