"""One front of Hybrid A*, whose bookkeeping is compiled: see native/wave.hpp."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array, Indices
from zmp_planner.drive.traversability.edges import EdgeValidator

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


@dataclass(frozen=True, eq=False)
class End:
    """N poses at which a path may begin or end."""

    poses: Array
    arms: Indices
    costs: Array | float = 0.0
    """The seconds that choosing each adds."""
    arc: Array | float = 0.0
    """That leads to the start, or on from the end, if the machine does not halt there."""

    def states(self) -> States:
        states: States = np.zeros(len(self.poses), _STATE)
        states["pose"], states["arc"], states["cost"] = self.poses, self.arc, self.costs
        states["parent"], states["arm"] = -1, self.arms
        return states


class Wave:
    """Heads for the `other` end, over cells of that size (m). A `sign` of -1 runs back in time."""

    def __init__(
        self, edges: EdgeValidator, other: End, sign: int, cell: float, headings: int
    ) -> None:
        box, limits = edges.scene.bounds, edges.scene.base_limits
        middle = other.poses[:, :2].mean(axis=0)
        radius = np.linalg.norm(other.poses[:, :2] - middle, axis=1).max()
        paces = 1 / limits.speed, 1 / max(limits.reverse_speed, 1e-9), edges.length / limits.speed
        cells = (*box.low, cell, *np.ceil((box.high - box.low) / cell), headings)
        self.sign, self._native = sign, _native.Wave(cells, (*middle, radius, sign, *paces))
        self._aim = middle
        self.gap = np.inf
        """The nearest (m) that it has come to the other end."""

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

    def pop(self, count: int, inflation: float) -> States:
        """The most promising states, which have yet to be tested."""
        return self._native.pop(count, inflation).view(_STATE)[:, 0]

    def close(self, states: States, arcs: Array, costs: Array) -> Indices:
        """Keep N states, and offer arcs (N, M, 3) from them at `costs`. Returns their numbers."""
        self._native.close(
            states.view(float).reshape(-1, _STATE.itemsize // 8), arcs, costs.ravel()
        )
        self.gap = np.hypot(*(states["pose"][:, :2] - self._aim).T).min(initial=self.gap)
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
