"""A loaded machine on its ground, and the distances between the two."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from zmp_planner.arrays import Array, Indices
from zmp_planner.model.machine.limits import BaseLimits
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.rigid import Box
from zmp_planner.model.vehicle.response import DriveResponse
from zmp_planner.model.vehicle.support import Support
from zmp_planner.stability.inflation import Departure
from zmp_planner.stability.loaded_machine import FAR, ArmConfiguration, LoadedMachine
from zmp_planner.stability.safety import Safety
from zmp_planner.stability.touch import GROUND, Aim, StillEnd, Touch
from zmp_planner.world.keep_out import KeepOut, Polygon
from zmp_planner.world.obstacles import AnyObstacle
from zmp_planner.world.prisms import CELL, POST, Prisms
from zmp_planner.world.soil.contact import Bed
from zmp_planner.world.soil.doubt import SMALL_HEIGHT_ERROR
from zmp_planner.world.terrain.base_pose import BasePose, fit_base_pose
from zmp_planner.world.terrain.blind_patch import BlindPatch
from zmp_planner.world.terrain.ground import Detail, Ground
from zmp_planner.world.terrain.noise import FINE_CELL
from zmp_planner.world.terrain.surfaces import Bounds, Terrain
from zmp_planner.world.zones import ConditionMap, Conditions, SoilZone

# A base is never far from the ground, so search would find every place tight. What it has to spare
# counts this many more times.
_BASE_SPARE = 3.0
HORIZON = 0.8
"""A wider gap (m) than this need not be measured exactly."""


@dataclass(frozen=True, eq=False)
class Environment:
    """A whole terrain with its obstacles, and where the machine stands as the request is made."""

    terrain: Terrain
    obstacles: Sequence[AnyObstacle]
    standing_at: tuple[float, float, float]
    """x, y and yaw."""
    keep_out: Sequence[Polygon] = ()
    soil_zones: Sequence[SoilZone] = ()
    aim: Aim | None = None
    departure: Departure | None = None

    def scene(
        self, loaded: LoadedMachine, bounds: Bounds, pause: Callable[[], None] = lambda: None
    ) -> PlanningScene:
        """Prepare the ground for a base that stays within `bounds`."""
        blind = loaded.blind_radius
        # The faces that a machine could slide down lie a length beyond its origin.
        reach = max(loaded.reach, blind, 1.1 * loaded.support.size[0])
        padding = reach + loaded.safety.obstacle_gap + loaded.safety.max_hole + 1

        ground = Ground(
            self.terrain,
            bounds.padded(padding),
            loaded.safety.max_hole,
            BlindPatch(self.standing_at, blind, loaded.support),
            pause,
            loaded.support.scale,
        )
        zones = KeepOut(self.keep_out, bounds.padded(2 * padding), loaded.support.size[0])
        prisms = self.prisms.on(self.terrain, bounds.padded(1.5 * padding))  # room to inflate them
        prisms = prisms.with_discs(ground.blocked_cells, CELL).with_discs(zones.posts, POST)
        keep_out, soil = zones if self.keep_out else None, self.soil_map(loaded, bounds)
        return PlanningScene(
            loaded, ground, bounds, prisms, keep_out, soil, self.aim, self.departure
        )

    @cached_property
    def prisms(self) -> Prisms:
        """The obstacles, with heights above the ground."""
        return Prisms.of(self.obstacles)

    def soil_map(self, loaded: LoadedMachine, bounds: Bounds) -> ConditionMap | None:
        """For a base within `bounds`. None if the ground is alike all over."""
        if not loaded.soil.yields:
            return None
        usual, radius = usual_conditions(loaded), loaded.hull_radius
        return ConditionMap.of(
            usual, self.soil_zones, self.terrain, bounds.padded(3 * radius), radius
        )


def usual_conditions(loaded: LoadedMachine) -> Conditions:
    """Those outside every zone."""
    soil, safety = loaded.soil, loaded.safety
    return Conditions(*np.c_[[soil.stiffness, safety.least_grip, safety.bumps, safety.bumps]])


@dataclass(frozen=True, eq=False)
class PlanningScene:
    """A loaded machine, and the ground within `bounds`."""

    loaded: LoadedMachine
    ground: Ground
    bounds: Bounds
    prisms: Prisms = field(default_factory=Prisms)
    keep_out: KeepOut | None = None
    soil_map: ConditionMap | None = None
    aim: Aim | None = None
    departure: Departure | None = None
    touches: tuple[Touch, ...] = ()
    """The contact that the motion in hand is allowed."""
    ends: tuple[StillEnd, ...] = ()
    """Of that motion, if a load hangs."""
    tight_starts: dict[tuple[LoadedMachine, Prisms], dict[int, Array]] = field(default_factory=dict)
    """What `gaps` has found of the departure. Changed copies of the scene share it."""

    @property
    def machine(self) -> Machine:
        """The machine without its load."""
        return self.loaded.machine

    @property
    def support(self) -> Support:
        """Where the machine touches the ground."""
        return self.loaded.support

    @property
    def safety(self) -> Safety:
        """The settings of the rules."""
        return self.loaded.safety

    @property
    def base_limits(self) -> BaseLimits:
        """The base's limits, which may be the request's own."""
        return self.loaded.base_limits

    @cached_property
    def is_bumpy(self) -> bool:
        """Whether any of its ground may be further off the map than a good survey is."""
        known = self._usual if self.soil_map is None else self.soil_map.cells
        return bool(known.height_error.max() > SMALL_HEIGHT_ERROR)

    def conditions(self, base_pose: BasePose) -> Conditions:
        """The worst under the hull in each pose."""
        if self.soil_map is None:
            return self._usual
        return self.soil_map.under(base_pose.x, base_pose.y)

    def bed(self, stiffness: float | None = None, drive: DriveResponse | None = None) -> Bed:
        """The vehicle, perhaps with another `drive`, on this ground as soil of `stiffness`.

        With None, each place is as soft as it may be.
        """
        vehicle = replace(self.machine.vehicle, drive=drive or self.machine.vehicle.drive)
        bed = Bed(
            self.ground, vehicle, stiffness or self.loaded.soil.stiffness, self.safety.least_grip
        )
        if (soil := self.soil_map) is None:
            return bed
        if stiffness is not None:
            return replace(bed, grips=soil.compiled[1])
        return Bed(self.ground, vehicle, soil.cells.stiffness.max(), bed.grip, *soil.compiled)

    def hardest_bed(self, drive: DriveResponse) -> Bed:
        """The same at the other end of the range: as stiff as it may be, with the most grip."""
        vehicle = replace(self.machine.vehicle, drive=drive)
        return Bed(self.ground, vehicle, self.loaded.soil.stiffest, self.safety.most_grip)

    def fit_base_pose(
        self,
        x: ArrayLike,
        y: ArrayLike,
        yaw: ArrayLike,
        *,
        q: Array | None = None,
        detail: Detail = Detail.EXACT,
    ) -> BasePose:
        """Rest the base on the ground at x and y (m) and yaw (rad) in the map, which broadcast.

        The joints `q` bend a machine that has a hinge.
        """
        xs, ys, yaws = (np.array(v, float, ndmin=1) for v in (x, y, yaw))
        if not xs.shape == ys.shape == yaws.shape:
            xs, ys, yaws = np.broadcast_arrays(xs, ys, yaws)
        return fit_base_pose(self.ground, self.support, np.array([xs, ys, yaws]), q, detail)

    def roughness(self, base_pose: BasePose, detail: Detail, q: Array | None = None) -> Array:
        """How far (N,) ground under the hull is from the resting plane; NaN if any is unknown."""
        if self.support.hinge is None or q is None:
            return self._roughness(self.support, base_pose, detail)
        found = np.empty(len(base_pose))
        for support, some in self.support.by_bend(q, len(base_pose)):
            found[some] = self._roughness(support, base_pose[some], detail)
        return found

    def _roughness(self, support: Support, base_pose: BasePose, detail: Detail) -> Array:
        spacing, points = _hull_probes(support, self.ground.cell, coarse=detail is Detail.COARSE)
        if self.ground.is_fine:
            x, y, z = base_pose.place(points)
            low, high = self.ground.extremes(x, y, spacing, filtered=True)
            vertical = np.maximum(high - z, z - low).max(axis=1)
        else:
            gaps = self.ground.height_field.largest_gaps(base_pose.position, base_pose.axes, points)
            vertical = gaps[:, 0]
        return vertical * base_pose.up[:, 2]

    def allowances(self, base_pose: BasePose, configuration: ArmConfiguration) -> dict[int, Array]:
        """For each owner that is touched in any pose, what each shape is allowed: (N, shapes)."""
        found: dict[int, Array] = {}
        for touch in self.touches:
            if (allowance := touch.allowance(base_pose, configuration)).any():
                found[touch.owner] = np.maximum(allowance, found.get(touch.owner, 0.0))
        return found

    def ground_clearance(
        self,
        base_pose: BasePose,
        configuration: ArmConfiguration,
        detail: Detail,
        allowances: Mapping[int, Array],
    ) -> Array:
        """The least height (N,) of the machine and its load above the ground.

        Where the ground under them is unknown, the resting plane is taken to go on.
        """
        clearance = self._arm_clearance(base_pose, configuration, detail)
        if (allowed := allowances.get(GROUND)) is not None:
            some = np.flatnonzero(allowed.any(axis=1))
            heights = self.heights_by_shape(base_pose[some], configuration.at(some))
            clearance[some] = (heights + allowed[some]).min(axis=1)
        if not len(points := self.loaded.base_skin):
            return clearance
        gap = self.least_height(base_pose, points, Detail.FINE)
        spare = np.maximum(gap - self.safety.clearance, 0)
        return np.minimum(clearance, gap + _BASE_SPARE * spare)

    def heights_by_shape(self, base_pose: BasePose, configuration: ArmConfiguration) -> Array:
        """The least height (N, shapes) above the ground of each shape that has to stay off it."""
        heights = np.full((len(base_pose), len(self.loaded.shapes)), FAR)
        for number, points in self.loaded.shape_skins.items():
            placed = configuration.placed(self.loaded.shapes[number].body, points)
            placed = placed[0] if len(placed) == 1 else placed
            heights[:, number] = self.least_height(base_pose, placed, Detail.FINE)
        return heights

    def nearest_to_the_ground(
        self, base_pose: BasePose, configuration: ArmConfiguration, allowed: Array | float
    ) -> int:
        """The number of that shape, in a single pose."""
        heights = (self.heights_by_shape(base_pose, configuration) + allowed)[0]
        for number, pose in enumerate(configuration.box_poses[0]):
            if number not in self.loaded.carried:
                points = Box(pose, self.loaded.half_sizes[number]).skin(self.loaded.probe_spacing())
                points = points[points[:, 2] > self.safety.max_roughness]
                heights[number] = self.least_height(base_pose, points, Detail.FINE)[0]
        return int(np.argmin(heights))

    def _arm_clearance(
        self, base_pose: BasePose, configuration: ArmConfiguration, detail: Detail
    ) -> Array:
        clearance = np.full(len(base_pose), -np.inf)
        if parts := configuration.still_parts():
            for which, arm in parts:
                points = arm.underside if detail is Detail.COARSE else arm.overhang
                clearance[which] = self.least_height(base_pose, points, detail, which)
            return clearance
        # Most poses of a moving arm are far above anything within reach, which is quick to show.
        ceiling = np.inf
        if all((values == values[0]).all() for values in (base_pose.x, base_pose.y, base_pose.yaw)):
            pose = base_pose.x[0], base_pose.y[0], base_pose.yaw[0]
            if pose not in self._bumps:
                self._bumps[pose] = self._highest_bump(base_pose[:1])
            clearance = configuration.lowest - self._bumps[pose]
            ceiling = self._bumps[pose] + self.safety.clearance + HORIZON
        if (low := clearance < self.safety.clearance + HORIZON).any():
            points = ArmConfiguration(self.loaded, configuration.q[low]).skin_below(ceiling)
            least = self.least_height(base_pose[low], points, detail)
            clearance[low] = np.minimum(
                least, self.safety.clearance + HORIZON if ceiling < np.inf else FAR
            )
        return clearance

    def _highest_bump(self, base_pose: BasePose) -> float:
        """How far ground within the arm's reach rises above the resting plane."""
        spacing = self.loaded.probe_spacing()
        span = np.arange(-self.loaded.reach, self.loaded.reach + spacing, spacing)
        ahead, left = np.meshgrid(span, span)
        cos, sin = np.cos(base_pose.yaw), np.sin(base_pose.yaw)
        x, y = base_pose.x + cos * ahead - sin * left, base_pose.y + sin * ahead + cos * left
        plane = base_pose.z + base_pose.rise_ahead * ahead + base_pose.rise_left * left
        top = np.fmax(self.ground.extremes(x, y, spacing)[1], self.ground.peaks(x, y, spacing))
        return float(np.fmax.reduce(top - plane, axis=None, initial=0.0))

    def least_height(
        self, base_pose: BasePose, points: Array, detail: Detail, which: Indices | slice = np.s_[:]
    ) -> Array:
        """Above the ground, (N,), of points (P, 3) or (N, P, 3) in the base frame."""
        spacing = self.loaded.probe_spacing(coarse=detail is Detail.COARSE)
        return self.ground.least_heights(
            base_pose.position[which], base_pose.axes[which], points, spacing, FAR
        )

    @cached_property
    def _usual(self) -> Conditions:
        return usual_conditions(self.loaded)

    @cached_property
    def _bumps(self) -> dict[tuple[float, ...], float]:
        return {}


@lru_cache(maxsize=256)
def _hull_probes(support: Support, cell: float, *, coarse: bool) -> tuple[float, Array]:
    """The spacing and the points at which ground under the hull is looked at."""
    fine_map, other_map = (0.65, 1.3 * cell) if coarse else (0.17, min(cell / 2.4, 0.36))
    spacing = min(fine_map if cell < FINE_CELL else other_map, float(support.size[0]) / 4.5)
    return spacing, support.hull_samples(spacing)
