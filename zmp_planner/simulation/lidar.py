"""A simulated mapper: a small, noisy map that moves with the machine, and has shadows."""

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import require_range
from zmp_planner.world.terrain.layers import resampled
from zmp_planner.world.terrain.sampling import Grid
from zmp_planner.world.terrain.surfaces import Bounds, Cells, Terrain

# In machine lengths.
_HEIGHT = 0.7
_BLIND_RADIUS = 0.6
_GRAZING = 0.004  # rad by which a ray may pass under the horizon, since a beam has a width


@dataclass(frozen=True)
class Lidar:
    """Makes maps that are `size` (m) across, of what is in sight at one instant."""

    size: float = 20.0
    cell: float = 0.2
    noise: float = 0.03

    def __post_init__(self) -> None:
        require_range("the simulated map's cell", self.cell, 0.01, 5)
        require_range("the simulated map's size", self.size, 10 * self.cell, 1000 * self.cell)
        require_range("the simulated map's noise", self.noise, 0, 1)

    def scan(
        self, terrain: Terrain, place: Array, length: float, rng: np.random.Generator
    ) -> Cells:
        """What a machine of that `length` (m) sees from the x and y of `place`."""
        count = round(self.size / self.cell)
        origin = (np.rint(place[:2] / self.cell) - count // 2) * self.cell
        x, y = (first + self.cell * np.arange(count) for first in origin)
        heights, _ = resampled(terrain.cells(Bounds.around(x, y), 6).as_map(), x, y)
        ground = Grid(heights, origin, np.full(2, self.cell))
        eye = ground.nearest(place[:1], place[1:2]) + _HEIGHT * length
        # Along each ray, the steepest that the eye has had to look up so far.
        bearings = np.linspace(0, 2 * np.pi, 6 * count, endpoint=False)[:, None]
        ranges = np.arange(1, 1.5 * count) * self.cell / 2
        along = ground.linear(
            place[0] + ranges * np.cos(bearings), place[1] + ranges * np.sin(bearings)
        )
        horizon = np.fmax.accumulate((along - eye) / ranges, axis=1)
        offsets = x[:, None] - place[0] + 1j * (y - place[1])
        distance = np.maximum(np.abs(offsets), 1e-9)
        ray = np.rint(np.angle(offsets) / bearings[1]).astype(int) % len(bearings)
        before = np.clip((2 * distance / self.cell).astype(int) - 3, 0, len(ranges) - 1)
        seen = ((heights - eye) / distance > horizon[ray, before] - _GRAZING) & (
            distance > _BLIND_RADIUS * length
        )
        noisy = heights + rng.normal(0, self.noise, heights.shape)
        return Cells(np.where(seen, noisy, np.nan), origin, ground.size)
