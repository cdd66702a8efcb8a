"""The ground under a moving machine."""

import numpy as np
from numpy.typing import ArrayLike

from zmp_planner.arrays import Array
from zmp_planner.model.vehicle.support import Support
from zmp_planner.world.terrain.base_pose import BasePose, fit_base_pose
from zmp_planner.world.terrain.blind_patch import BlindPatch
from zmp_planner.world.terrain.ground import Detail, Ground
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

_ROAM = 3.0  # m that the machine may move before the window does


class LocalTerrain:
    """Keeps a small window of the terrain ready, so that a query is quick on any map."""

    def __init__(
        self, terrain: Terrain, support: Support, max_hole: float = 0.0, blind_radius: float = 0.0
    ) -> None:
        self._terrain, self._support = terrain, support
        self._max_hole, self._blind_radius = max_hole, blind_radius
        self._window: tuple[Bounds, Ground] | None = None

    @property
    def window(self) -> tuple[Bounds, Ground]:
        """The ground around the poses that were last fitted."""
        assert self._window is not None
        return self._window

    def fit_base_pose(
        self, x: ArrayLike, y: ArrayLike, yaw: ArrayLike, *, q: Array | None = None
    ) -> BasePose:
        """Rest the base on the ground at x and y (m) and yaw (rad) in the map, with joints `q`."""
        xs, ys, yaws = (np.array(values, dtype=float, ndmin=1) for values in (x, y, yaw))
        if self._window is None or not self._window[0].contains(Bounds.around(xs, ys)):
            radius = max(self._support.radius, self._blind_radius)
            middle = len(xs) // 2
            blind = BlindPatch(
                (xs[middle], ys[middle], yaws[middle]), self._blind_radius, self._support
            )
            ground = Ground(
                self._terrain,
                Bounds.around(xs, ys, _ROAM + radius),
                self._max_hole,
                blind,
                scale=self._support.scale,
            )
            self._window = Bounds.around(xs, ys, _ROAM), ground
        return fit_base_pose(
            self._window[1], self._support, np.array([xs, ys, yaws]), q, Detail.EXACT
        )
