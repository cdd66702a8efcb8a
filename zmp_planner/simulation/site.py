"""How a simulated site differs from its map."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from zmp_planner.arrays import Array
from zmp_planner.errors import require_range
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.scene import Environment, PlanningScene
from zmp_planner.world.soil.doubt import BUMP_WIDTH, MOST_HEIGHT_ERROR
from zmp_planner.world.soil.ground_models import GRIP_RANGE
from zmp_planner.world.terrain.ground import Ground
from zmp_planner.world.terrain.surfaces import Bounds, ElevationMap, require_map_size
from zmp_planner.world.zones import SoilZone

_CELL = BUMP_WIDTH / 2
_WANDERING_TIME, _POSE_AGE = 10.0, 0.1  # s


@dataclass(frozen=True)
class Site:
    """The truth, by the keys of `Safety`. Its `soil_zones` come on top of those that are known."""

    height_error: float = 0.0
    position_error: float = 0.0
    grip: float | None = None
    soil_zones: tuple[SoilZone, ...] = ()
    seed: int = 0

    def __post_init__(self) -> None:
        require_range("the true height error", self.height_error, 0, MOST_HEIGHT_ERROR)
        require_range("the true position error", self.position_error, 0, 2)
        require_range("the site's seed", self.seed, 0, 2**64)
        if self.grip is not None:
            require_range("the true grip", self.grip, 0.01, GRIP_RANGE[1])

    @property
    def is_as_mapped(self) -> bool:
        """Whether only the grip may differ, and is alike all over."""
        return not (self.height_error or self.position_error or self.soil_zones)

    def scene(self, mapped: Environment, loaded: LoadedMachine, bounds: Bounds) -> PlanningScene:
        """The true ground, for a base that stays within `bounds`."""
        if self.grip is not None:
            grip = max(self.grip, GRIP_RANGE[0])
            loaded = replace(loaded, safety=replace(loaded.safety, grip=grip))
        true = replace(mapped, soil_zones=(*mapped.soil_zones, *self.soil_zones))
        scene = true.scene(loaded, bounds)
        if not self.height_error:
            return scene
        area = bounds.padded(loaded.reach)
        x, y = (np.arange(area.low[k], area.high[k], _CELL) for k in (0, 1))
        require_map_size(len(x), len(y))
        noise = np.random.default_rng([self.seed, 0]).normal(size=(len(x), len(y)))
        width = BUMP_WIDTH / _CELL
        bumps = ndimage.gaussian_filter(noise, width, mode="wrap") * 2 * math.sqrt(math.pi) * width
        heights = scene.ground.height(*np.meshgrid(x, y, indexing="ij"))
        terrain = ElevationMap(heights + self.height_error * bumps, (x[0], y[0]), _CELL)
        return replace(scene, ground=Ground(terrain, area, scale=loaded.support.scale))


class Localiser:
    """Gives poses that are 0.1 s old and wander over 10 s, if the `site` has a position error."""

    def __init__(self, site: Site) -> None:
        self._size, self._rng = site.position_error, np.random.default_rng([site.seed, 1])
        self._error = self._rng.normal(size=2)
        self._poses: deque[tuple[float, Array]] = deque()

    def measure(self, time: float, pose: Array) -> Array:
        """What it makes of the true x, y and yaw at a `time` (s)."""
        if not self._size:
            return pose
        if self._poses:
            kept = math.exp(-(time - self._poses[-1][0]) / _WANDERING_TIME)
            self._error = kept * self._error + math.sqrt(1 - kept**2) * self._rng.normal(size=2)
        self._poses.append((time, pose.copy()))
        while len(self._poses) > 1 and self._poses[1][0] <= time - _POSE_AGE + 1e-9:
            self._poses.popleft()
        return self._poses[0][1] + np.r_[self._size * self._error, 0]
