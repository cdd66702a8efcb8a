"""Obstacles, for drawing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.plots import canvas
from zmp_planner.world.obstacles import AnyObstacle, OverheadLine
from zmp_planner.world.prisms import Prisms
from zmp_planner.world.terrain.holes import extend_into_unknown
from zmp_planner.world.terrain.sampling import Grid
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

COLOUR = "#1b5e20"
_MOST_PRISMS = 3000


def footprints(table: Array) -> Array:
    """Closed outlines (K, 21) of rows as in `Prisms.table`, as x + iy."""
    quarters = np.arange(4)[:, None] * np.pi / 2
    rim = np.exp(1j * (quarters + np.linspace(0, np.pi / 2, 5))).ravel()
    x, y, radius, length, width, yaw = table.T[:6, :, None]
    corners = length * np.repeat([1, -1, -1, 1], 5) + 1j * width * np.repeat([1, 1, -1, -1], 5)
    outlines = x + 1j * y + (corners + radius * rim) * np.exp(1j * yaw)
    return np.c_[outlines, outlines[:, :1]]


def draw_obstacles(axes: Any, obstacles: Sequence[AnyObstacle]) -> None:
    """From above."""
    table = Prisms.of(obstacles).table
    if len(table := table[np.isinf(table[:, 6])]):
        rings = np.c_[footprints(table), np.full(len(table), np.nan)].ravel()
        axes.plot(rings.real, rings.imag, color=COLOUR, linewidth=2, label="obstacles")
    for number, line in enumerate(each for each in obstacles if isinstance(each, OverheadLine)):
        label = None if number else "overhead line"
        axes.plot(*np.transpose(line.points), "-.", color=canvas.RED, label=label, zorder=4)


def wire_frames(
    obstacles: Sequence[AnyObstacle], terrain: Terrain, area: Bounds, tall: float
) -> Array:
    """Lines (N, 3) in the map, parted by NaN. What has no top, or a high one, is `tall` (m)."""
    prisms, cells = Prisms.of(obstacles), terrain.cells(area, 1, most=400)
    ground = Grid(extend_into_unknown(cells.heights), cells.origin, cells.size)
    table, gap = prisms.table, np.full((1, 3), np.nan)
    inside = ((table[:, :2] >= area.low) & (table[:, :2] <= area.high)).all(axis=1)
    table, lines = table[inside][:_MOST_PRISMS], [np.zeros((0, 3))]
    feet = ground.linear(table[:, 0], table[:, 1])
    for (x, y, _, length, width, yaw, bottom, top), foot in zip(table, feet, strict=True):
        corners = length * np.r_[1, -1, -1, 1, 1] + 1j * width * np.r_[1, 1, -1, -1, 1]
        corners = x + 1j * y + corners * np.exp(1j * yaw)
        low = np.c_[corners.real, corners.imag, np.full(5, foot)]
        high = low + np.r_[0, 0, bottom if np.isfinite(bottom) else min(top, tall)]
        if np.isfinite(bottom):
            high[:2, 2] += ground.linear(high[:2, 0], high[:2, 1]) - foot
            lines += [high[:2], gap]
        else:
            for k in range(4 if length or width else 1):
                lines += [np.array([low[k], high[k], high[k + 1]]), gap]
    return np.concatenate(lines)
