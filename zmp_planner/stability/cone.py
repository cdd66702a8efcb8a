"""The margin and friction rules as rows that are linear in the ground wrench."""

from __future__ import annotations

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.machine.dynamics import GRAVITY, weight_wrench
from zmp_planner.stability.rig import Rig

_FACETS = 12


class WrenchCone:
    """For one mass case and N poses: the rules hold where `at_rest + change(wrench) >= 0`.

    Rows are divided by the weight, so an edge's row is about metres. The polygon's edges come
    first. A pyramid inside the friction cone follows, turned so that it costs nothing at rest.
    """

    def __init__(self, rig: Rig, load: Array, up: Array, first_moment: Array) -> None:
        safety = rig.safety
        normals, offsets = rig.machine.support.edges
        self.edges = len(offsets)
        self.mass = rig.machine.mass + float(load[0])
        self.weight = weight_wrench(self.mass, first_moment, up)
        count = self.edges + (0 if safety.friction is None else _FACETS)
        rows = np.zeros((len(self.weight), count, 6))
        lines = offsets - safety.margin
        rows[:, : self.edges, 2:5] = np.c_[lines, -normals[:, 1], normals[:, 0]]
        levers = np.zeros(rows.shape[:2])
        centre = first_moment / self.mass
        levers[:, : self.edges] = np.hypot(lines - centre[:, :2] @ normals.T, centre[:, 2:])
        if safety.friction is not None:
            facing = np.arctan2(up[:, 1:2], up[:, :1])
            facing = facing + (np.arange(_FACETS) + 0.5) * 2 * np.pi / _FACETS
            inset = np.cos(np.pi / _FACETS)
            rows[:, self.edges :, 0] = -np.cos(facing) / inset
            rows[:, self.edges :, 1] = -np.sin(facing) / inset
            rows[:, self.edges :, 2] = safety.friction
            levers[:, self.edges :] = np.hypot(1, safety.friction)
        self.rows = rows / (self.mass * GRAVITY)
        self.at_rest = self.change(self.weight) - safety.tilt_chord * levers

    def change(self, wrench: Array) -> Array:
        """What wrenches (N, 6) add to each row, (N, rows)."""
        return np.einsum("nkw,nw->nk", self.rows, wrench)

    def on_edges(self, margin: Array | float) -> Array:
        """An amount of margin for each edge, as an amount of each row."""
        rows = np.zeros_like(self.at_rest)
        rows[:, : self.edges] = margin
        return rows


def held_back(at_rest: Array, wanted: Array | float) -> Array:
    """A reserve can only be part of a small slack, or the machine could not move at all."""
    return np.minimum(wanted, 0.85 * at_rest)
