"""One front of Hybrid A*, whose bookkeeping is compiled: see native/wave.hpp."""

from typing import Any

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array, Indices
from zmp_planner.drive.search.ends import EndStates
from zmp_planner.drive.traversability.table import Front
from zmp_planner.world.terrain.surfaces import Bounds

States = Any
"""An array of `_STATE`."""
_STATE = np.dtype(
    [
        ("pose", float, 3),
        ("arc", float, 3),  # that joins it to its parent, as it is driven
        ("cost", float),
        ("parent", float),  # -1 for an end of the path
        ("arm", float),
        ("slack", float),
    ]
)


def states_of(ends: EndStates) -> States:
    """The states from which a wave sets off."""
    states: States = np.zeros(len(ends.poses), _STATE)
    states["pose"], states["arc"], states["cost"] = ends.poses, ends.arc, ends.seconds
    states["parent"], states["arm"] = -1, ends.arms
    return states


class Wave:
    """Spreads from its `ends` over the `bounds`, in cells of that size (m) and so many `headings`.

    With a `sign` of -1 it runs back in time.
    """

    def __init__(
        self, ends: EndStates, sign: int, bounds: Bounds, cell: float, headings: int
    ) -> None:
        cells = (*bounds.low, cell, *np.ceil((bounds.high - bounds.low) / cell), headings)
        self.sign, self._native = sign, _native.Wave(cells, sign)
        self._front, self._tried = Front.at(ends.poses, ends.seconds), [ends.poses[:0]]
        self._guide: _native.CostToGo | None = None
        self.estimate = np.inf
        """The least seconds from any of its states to the other end, since it got its guide."""

    @property
    def front(self) -> Front:
        """As the table has to know it."""
        latest = self._tried[-1] if len(self._tried[-1]) else self._front.poses
        return Front(self._front.ends, latest, np.concatenate(self._tried))

    def follow(self, guide: _native.CostToGo, inflation: float) -> None:
        """Rank each state by its cost, and `inflation` times what the `guide` says is left."""
        self._native.follow(guide, inflation)
        self._guide, self.estimate = guide, np.inf

    def __len__(self) -> int:
        return len(self._native)

    def __getitem__(self, numbers: Indices) -> States:
        return self._native.states(numbers).view(_STATE)[:, 0]

    @property
    def pending(self) -> int:
        """How many states it has yet to test. With none, it has died out."""
        return self._native.pending

    @property
    def has_met_the_border(self) -> bool:
        return self._native.has_met_the_border

    def pop(self, count: int) -> States:
        """The most promising states, which have yet to be tested."""
        states = self._native.pop(count).view(_STATE)[:, 0]
        self._tried.append(states["pose"].copy())
        return states

    def close(self, states: States, arcs: Array, costs: Array) -> Indices:
        """Keep N states, and offer arcs (N, M, 3) from them at `costs`. Returns their numbers."""
        self._native.close(
            states.view(float).reshape(-1, _STATE.itemsize // 8), arcs, costs.ravel()
        )
        if self._guide is not None:
            self.estimate = self._guide.at(states["pose"].copy()).min(initial=self.estimate)
        return np.arange(len(self) - len(states), len(self))

    def find(self, poses: Array) -> Indices:
        """The number of a state in each pose's cell or next to it, or -1."""
        return self._native.find(np.ascontiguousarray(poses))[:, 0].astype(int)

    def ancestors(self, numbers: Indices, count: int) -> Indices:
        """Each state and those before it, (N, count)."""
        line = [numbers]
        while len(line) < count:
            parents = self[line[-1]]["parent"].astype(int)
            line.append(np.where(parents < 0, line[-1], parents))
        return np.transpose(line)

    def trail(self, number: int) -> States:
        """From a state back to the wave's end."""
        line = [self[np.array([number])]]
        while line[-1]["parent"][0] >= 0:
            line.append(self[line[-1]["parent"]])
        return np.concatenate(line)
