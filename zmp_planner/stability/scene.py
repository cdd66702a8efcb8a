"""A rig on its ground, and the distances between the two."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from zmp_planner.arrays import Array
from zmp_planner.machine.support import Support
from zmp_planner.stability.boxes import shadow_gap
from zmp_planner.stability.rig import COARSE_PROBE_SPACING, FAR, PROBE_SPACING, Posture, Rig
from zmp_planner.stability.safety import Obstacle
from zmp_planner.terrain.ground import Detail, Ground
from zmp_planner.terrain.noise import FINE_CELL
from zmp_planner.terrain.stance import Stance, settle
from zmp_planner.terrain.surfaces import Bounds, Terrain

_HORIZON = 0.8  # m; a wider gap than this need not be measured exactly
_TABLE_ERROR = 0.05  # m; a result this near its limit is read again, from the spline itself


@dataclass(frozen=True, eq=False)
class Site:
    """A whole terrain with its obstacles, and where the machine stands as the request is made."""

    terrain: Terrain
    obstacles: Sequence[Obstacle]
    standing_at: tuple[float, float]

    def scene(self, rig: Rig, bounds: Bounds, pause: Callable[[], None] = lambda: None) -> Scene:
        """Prepare the ground for a base that stays within `bounds`."""
        blind = rig.blind_radius
        padding = max(rig.reach, blind) + rig.safety.clearance + rig.safety.max_hole + 1
        window = Bounds.around((bounds.west, bounds.east), (bounds.south, bounds.north), padding)
        ground = Ground(
            self.terrain, window, rig.safety.max_hole, (*self.standing_at, blind), pause
        )
        trunks = np.array([(o.x, o.y, o.radius) for o in self.obstacles]).reshape(-1, 3)
        return Scene(rig, ground, np.concatenate([trunks, ground.blocked_cells]), bounds)


@dataclass(frozen=True, eq=False)
class Scene:
    """A rig, and the ground within `bounds`."""

    rig: Rig
    ground: Ground
    discs: Array
    """(K, 3): each obstacle's x, y and radius."""
    bounds: Bounds

    def settle(
        self, x: ArrayLike, y: ArrayLike, yaw: ArrayLike, *, detail: Detail = Detail.EXACT
    ) -> Stance:
        xs, ys, yaws = np.broadcast_arrays(*(np.array(v, float, ndmin=1) for v in (x, y, yaw)))
        return settle(self.ground, self.rig.machine.support, xs, ys, yaws, detail)

    def roughness(self, stance: Stance, detail: Detail) -> Array:
        """How far (N,) ground under the hull is from the resting plane; NaN if any is unknown."""
        spacing, points = _hull_probes(
            self.rig.machine.support, self.ground.cell, coarse=detail is Detail.COARSE
        )

        def measure(part: Stance, source: Detail) -> Array:
            x, y, z = part.place(points)
            low, high = self.ground.extremes(x, y, spacing, source)
            vertical = np.abs(high - z) if low is high else np.maximum(high - z, z - low)
            return vertical.max(axis=1) * part.up[:, 2]

        roughness = measure(stance, Detail.FINE)
        close = roughness > self.rig.safety.max_roughness - _TABLE_ERROR
        if detail is Detail.EXACT and close.any():
            roughness[close] = measure(stance[close], detail)
        return roughness

    def ground_clearance(self, stance: Stance, posture: Posture, detail: Detail) -> Array:
        """The least height (N,) of the arm and load above the ground.

        Where the ground under them is unknown, the resting plane is taken to go on.
        """
        if len(posture.q) == 1:
            points = posture.underside if detail is Detail.COARSE else posture.overhang
            return self._least_height(*stance.place(points), points, detail)
        # Most poses of a moving arm are far above anything within reach, which is quick to show.
        clearance = np.full(len(stance), -np.inf)
        if all((values == values[0]).all() for values in (stance.x, stance.y, stance.yaw)):
            pose = stance.x[0], stance.y[0], stance.yaw[0]
            if pose not in self._bumps:
                self._bumps[pose] = self._highest_bump(stance[:1])
            clearance = posture.lowest - self._bumps[pose]
        if (low := clearance < self.rig.safety.clearance + _HORIZON).any():
            points, part = Posture(self.rig, posture.q[low]).skin, stance[low]
            placed = part.rotation @ points.transpose(0, 2, 1) + part.position[:, :, None]
            x, y, z = placed.transpose(1, 0, 2)
            clearance[low] = self._least_height(x, y, z, points, detail)
        return clearance

    def _highest_bump(self, stance: Stance) -> float:
        """How far ground within the arm's reach rises above the resting plane."""
        span = np.arange(-self.rig.reach, self.rig.reach + PROBE_SPACING, PROBE_SPACING)
        ahead, left = np.meshgrid(span, span)
        cos, sin = np.cos(stance.yaw), np.sin(stance.yaw)
        x, y = stance.x + cos * ahead - sin * left, stance.y + sin * ahead + cos * left
        plane = stance.z + stance.rise_ahead * ahead + stance.rise_left * left
        top = self.ground.extremes(x, y, PROBE_SPACING, Detail.FINE)[1]
        return float(np.fmax.reduce(top - plane, axis=None, initial=0.0))

    def _least_height(self, x: Array, y: Array, z: Array, points: Array, detail: Detail) -> Array:
        spacing = COARSE_PROBE_SPACING if detail is Detail.COARSE else PROBE_SPACING
        gap = z - self.ground.extremes(x, y, spacing, Detail.FINE)[1]
        if (
            detail is Detail.EXACT
            and (close := gap < self.rig.safety.clearance + _TABLE_ERROR).any()
        ):
            gap[close] = z[close] - self.ground.extremes(x[close], y[close], spacing, detail)[1]
        return np.where(np.isnan(gap), points[..., 2], gap).min(axis=1, initial=FAR)

    def obstacle_clearance(
        self, stance: Stance, posture: Posture, shapes: Sequence[int] | None = None
    ) -> Array:
        """The least gap (N,) to an obstacle, from the given shapes or from all."""
        clearance = np.full(len(stance), FAR)
        if not len(self.discs):
            return clearance
        horizon = self.discs[:, 2].max() + self.rig.safety.clearance + _HORIZON
        base = stance.position[:, :2]
        distance = self._disc_tree.query(base, distance_upper_bound=self.rig.reach + horizon)[0]
        near = np.nonzero(np.isfinite(distance))[0]
        if not len(near):
            return clearance
        poses = posture.box_poses if len(posture.q) == 1 else posture.box_poses[near]
        from_above = stance.rotation[near, None, :2] @ poses
        for shape in range(len(self.rig.shapes)) if shapes is None else shapes:
            half = self.rig.half_sizes[shape]
            centres = from_above[:, shape, :, 3] + base[near]
            pairs = cKDTree(centres, balanced_tree=False).sparse_distance_matrix(
                self._disc_tree, np.linalg.norm(half) + horizon, output_type="ndarray"
            )
            if len(pairs):
                pose, disc = pairs["i"], self.discs[pairs["j"]]
                half_edges = (from_above[pose, shape, :, :3] * half).transpose(0, 2, 1)
                gap = shadow_gap(half_edges, disc[:, :2] - centres[pose]) - disc[:, 2]
                np.minimum.at(clearance, near[pose], gap)
        return clearance

    @cached_property
    def _disc_tree(self) -> cKDTree:
        return cKDTree(self.discs[:, :2])

    @cached_property
    def _bumps(self) -> dict[tuple[float, ...], float]:
        return {}


@lru_cache(maxsize=32)
def _hull_probes(support: Support, cell: float, *, coarse: bool) -> tuple[float, Array]:
    """The spacing and the points at which ground under the hull is looked at."""
    fine_map, other_map = (0.65, 1.3 * cell) if coarse else (0.17, min(cell / 2.4, 0.36))
    spacing = min(fine_map if cell < FINE_CELL else other_map, float(support.size[0]) / 4.5)
    return spacing, support.hull_samples(spacing)
