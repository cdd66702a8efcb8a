"""What a machine can do at rest: the slopes that tip it, and the loads that it can hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from zmp_planner.arrays import Array, Mask
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.machine.payload import Payload
from zmp_planner.rules.soil_margin import SOIL_MARGIN
from zmp_planner.stability.loaded_machine import ArmConfiguration, LoadedMachine
from zmp_planner.stability.scene import Environment
from zmp_planner.stability.states import RestState
from zmp_planner.world.terrain.surfaces import Bounds, Plane

_RINGS, _SECTORS = 20, 36
_POSES = 1200  # of the arm, at each slew
_MASSES = 12  # that are tried on soil
MOST_LOAD = 0.5
"""Of the machine's own mass. Hydraulics set the limit long before."""
_TIPPING_SHARE, _EFFORT_SHARE = 0.75, 0.87  # of ISO 10567
_SPACINGS = (0.1, 0.25, 0.5, 1.0, 1.5, 3.0)  # m, of a lift chart
_STARTS, _REACHING_STEPS = 8, 30  # of the search for the poses at each of its points


@dataclass(frozen=True, eq=False)
class LoadChart:
    """The most that a load may weigh, in whichever pose of the arm is worst at its place."""

    reaches: Array
    """(rings + 1,): the edges (m) of rings around the slew axis."""
    bearings: Array
    """(sectors,): their middles (rad), from the front toward the left."""
    mass: Array
    """(rings, sectors), at most `MOST_LOAD`; NaN where the arm cannot put a load."""


@dataclass(frozen=True, eq=False)
class LiftChart:
    """Rated capacities as ISO 10567 reckons them: on level, rigid ground, with no margin."""

    radii: Array
    """From the slew axis (m)."""
    heights: Array
    """Above the ground (m), the highest first."""
    mass: Array
    """(2, heights, radii), in kg: over the front, and over the weaker side. NaN is out of reach."""
    is_hydraulic: Mask
    """The same shape: where a joint's effort sets the figure, and not tipping."""
    most: float
    """The mass (kg) beyond which nothing is told."""

    def labels(self, row: int, column: int) -> list[str]:
        """The two figures at a height and radius, as makers print them: rounded down, starred."""
        cells = zip(self.mass[:, row, column], self.is_hydraulic[:, row, column], strict=True)
        return [self._label(mass, "*" * int(star)) for mass, star in cells]

    def _label(self, mass: float, star: str) -> str:
        if np.isnan(mass):
            return "-"
        return f"{'>' if mass >= self.most else star}{mass - mass % (10 if mass > 1e3 else 1):.0f}"


def tipping_slope(loaded: LoadedMachine, downhill: Array) -> Array:
    """The slope (rad) that tips the machine at home, for downhill bearings in its frame."""
    machine = loaded.machine
    centre = machine.centre_of_mass(machine.home, loaded.loads[0])[0]
    normals, offsets = machine.support.edges
    toward = np.c_[np.cos(downhill), np.sin(downhill)] @ normals.T
    shift = ((offsets - normals @ centre[:2]) / np.maximum(toward, 1e-12)).min(axis=1)
    low, high = np.zeros(len(downhill)), np.arctan(shift / centre[2])
    if not loaded.soil.yields:
        return high

    tried, stands = np.linspace(0, min(high.max(), np.radians(79)), 60), []
    for slope in tried:
        stands.append(
            _at_rest(loaded, slope, downhill, machine.home[None]).tipping.margin.min(axis=1)
        )
    margins = np.array([*stands, low - 1e-9])
    last = np.maximum((margins <= 0).argmax(axis=0) - 1, 0)
    before, after = (margins[last + step, np.arange(len(last))] for step in (0, 1))
    return np.minimum(
        tried[last] + tried[1] * np.clip(before / (before - after + 1e-12), 0, 1), high
    )


def load_chart(loaded: LoadedMachine, slope: float, downhill: float, height: float) -> LoadChart:
    """The heaviest safe load (kg) at each reach and bearing.

    For a point load `height` (m) up the payload frame's z axis. Angles are in radians.
    """
    lifting = _Lifting(loaded, height)
    q, most = _chart_poses(loaded, lifting.place), MOST_LOAD * loaded.machine.mass
    load, lean = lifting.place(q), np.tan(slope) * np.array([np.cos(downhill), np.sin(downhill)])
    mass = np.minimum(lifting.balanced(q, lean, loaded.safety.margin), lifting.held(q, lean))
    reach = np.hypot(load[:, 0], load[:, 1])
    reaches = np.linspace(reach.min(), reach.max() + 1e-6, _RINGS + 1)
    sector = (
        np.rint(np.arctan2(load[:, 1], load[:, 0]) / (2 * np.pi) * _SECTORS).astype(int) % _SECTORS
    )
    cell = (np.searchsorted(reaches, reach, "right") - 1) * _SECTORS + sector
    order = np.argsort(mass)
    cells, first = np.unique(cell[order], return_index=True)
    table, worst = np.full(_RINGS * _SECTORS, np.nan), order[first]
    table[cells] = np.minimum(mass[worst], most)
    if loaded.soil.yields:
        table[cells] = np.minimum(
            table[cells], _borne_by_soil(loaded, slope, downhill, height, q[worst])
        )
    return LoadChart(reaches, np.arange(_SECTORS) * 2 * np.pi / _SECTORS, table.reshape(_RINGS, -1))


def lift_chart(loaded: LoadedMachine, height: float) -> LiftChart:
    """For a point load `height` (m) up the payload frame's z axis."""
    lifting = _Lifting(loaded, height)
    poses = _chart_poses(loaded, lifting.place)
    places = lifting.place(poses)
    reach, top = np.hypot(*places[:, :2].T).max(), places[:, 2].max()
    step = next((each for each in _SPACINGS if max(reach, top) < 8 * each), _SPACINGS[-1])
    radii, heights = np.arange(step, reach + step, step), np.arange(0, top + step, step)[::-1]
    bearing, z, radius = np.meshgrid((0, np.pi / 2, -np.pi / 2), heights, radii, indexing="ij")
    targets = np.c_[(radius * np.cos(bearing)).flat, (radius * np.sin(bearing)).flat, z.flat]
    nearest = KDTree(places).query(targets, _STARTS)[1].ravel() % len(poses)
    q, reached = lifting.reach(poses[nearest], np.repeat(targets, _STARTS, axis=0))
    level = np.zeros(2)
    shares = _TIPPING_SHARE * lifting.balanced(q, level, 0), _EFFORT_SHARE * lifting.held(q, level)
    both = np.where(reached, shares, np.nan).reshape(2, *z.shape, _STARTS)
    ahead, left, right = np.fmin.reduce(both, axis=-1).swapaxes(0, 1)
    tipping, effort = np.stack([ahead, np.fmin(left, right)], axis=1)
    mass = np.minimum(np.minimum(tipping, effort), most := loaded.machine.mass)
    rows, columns = (np.isfinite(mass).any(axis=(0, axis)) for axis in (2, 1))
    kept = np.ix_((0, 1), rows, columns)
    return LiftChart(radii[columns], heights[rows], mass[kept], (effort < tipping)[kept], most)


class _Lifting:
    """A point load on a machine at rest. `lean` (2,) is the ground's slope, pointing downhill."""

    def __init__(self, loaded: LoadedMachine, height: float) -> None:
        self._loaded, self._machine = loaded, loaded.machine
        self._unit = loaded.machine.loads(Payload(1.0, (0, 0, height)))[0]
        self._axis = slew_axis(loaded)

    def place(self, q: Array) -> Array:
        """The load's (N, 3), from the foot of the slew axis and along the base's axes."""
        moment = self._machine.dynamics.first_moment
        return moment(q, self._unit) - moment(q, 0 * self._unit) - self._axis

    def balanced(self, q: Array, lean: Array, margin: float) -> Array:
        """The heaviest load (N,) that leaves the `margin`."""
        machine, (normals, offsets) = self._machine, self._machine.support.edges

        def spare(points: Array) -> Array:
            return offsets - margin - (points[:, :2] + points[:, 2:] * lean) @ normals.T

        # About each edge, the machine's spare moment holds a load that lies beyond that edge.
        held = machine.mass * spare(machine.centre_of_mass(q, 0 * self._unit))
        return _most(held, -spare(self.place(q) + self._axis))

    def held(self, q: Array, lean: Array) -> Array:
        """The heaviest load (N,) that leaves each joint within its effort."""
        machine, up = self._machine, np.r_[-lean, 1] / np.hypot(np.linalg.norm(lean), 1)
        empty, with_unit = (
            machine.dynamics.efforts(q, 0.0, 0.0, np.r_[GRAVITY * up, np.zeros(6)], load)
            for load in (0 * self._unit, self._unit)
        )
        spare = np.c_[machine.effort - empty, machine.effort + empty]
        return _most(spare, np.c_[with_unit - empty, empty - with_unit])

    def reach(self, q: Array, targets: Array) -> tuple[Array, Mask]:
        """Poses near `q` that put the load at the `targets` (N, 3), and which of them do."""
        machine, size, nudge = self._machine, self._machine.support.size[0], 1e-5
        for _ in range(_REACHING_STEPS):
            here = self.place(q)
            moved = [self.place(q + step) - here for step in nudge * np.eye(q.shape[1])]
            jacobian = np.stack(moved, axis=2) / nudge
            damped = jacobian @ jacobian.swapaxes(1, 2) + (0.05 * size) ** 2 * np.eye(3)
            change = jacobian.swapaxes(1, 2) @ np.linalg.solve(damped, (targets - here)[..., None])
            q = np.clip(q + change[..., 0], machine.lower, machine.upper)
        is_there = np.linalg.norm(self.place(q) - targets, axis=1) < 0.005 * size
        return q, is_there & (ArmConfiguration(self._loaded, q).self_clearance > 0)


def slew_axis(loaded: LoadedMachine) -> Array:
    """Its foot (3,) in the base frame. An arm that does not slew counts from its first joint."""
    machine = loaded.machine
    if machine.reduced is not None:
        body = 1 + [each.joint for each in machine.tree.bodies[1:]].index(machine.reduced.slew)
    else:
        body = machine.grip[0]
        while body and machine.tree.bodies[body].parent not in loaded.chassis:
            body = machine.tree.bodies[body].parent
    return machine.dynamics.frames(machine.home[None])[0, body, :, 3] * (1, 1, 0)


def _most(spare: Array, taken: Array) -> Array:
    """The mass (N,) that uses up the first of what is `spare` (N, K), at `taken` a kilogram."""
    mass = np.where(taken > 1e-9, spare / np.maximum(taken, 1e-9), np.inf).min(axis=1)
    return np.where((spare < 0).any(axis=1), 0.0, mass)


def _borne_by_soil(
    loaded: LoadedMachine, slope: float, downhill: float, height: float, q: Array
) -> Array:
    masses = MOST_LOAD * loaded.machine.mass * np.linspace(0, 1, _MASSES) ** 2
    slacks = np.array(
        [
            SOIL_MARGIN.slack_at_rest(
                _at_rest(
                    replace(loaded, payload=Payload(mass, (0, 0, height))),
                    slope,
                    np.full(len(q), downhill),
                    q,
                )
            )
            for mass in masses.tolist()
        ]
    )
    fails, poses = (slacks < 0).argmax(axis=0), np.arange(len(q))
    before, after = slacks[fails - 1, poses], slacks[fails, poses]
    crossing = masses[fails - 1] + np.diff(masses)[fails - 1] * before / np.maximum(
        before - after, 1e-9
    )
    return np.where(fails > 0, crossing, np.where(slacks[0] < 0, 0.0, masses[-1]))


def _at_rest(loaded: LoadedMachine, slope: float, downhill: Array, q: Array) -> RestState:
    scene = Environment(Plane(float(np.degrees(slope))), (), (0, 0, 0)).scene(
        loaded, Bounds(0, 0, 0, 0)
    )
    yaw = -np.arctan2(np.sin(downhill), np.cos(downhill) * np.cos(slope))
    return RestState(scene, scene.fit_base_pose(0, 0, yaw), ArmConfiguration(loaded, q))


def _chart_poses(loaded: LoadedMachine, place_of: Callable[[Array], Array]) -> Array:
    """Over every joint's range, with the load above the ground, out to the full reach."""
    machine, rng = loaded.machine, np.random.default_rng(0)
    turns = np.array([not joint.slides for joint in machine.joints])
    lower = np.where(turns, np.maximum(machine.lower, machine.home - np.pi), machine.lower)
    upper = np.where(turns, np.minimum(machine.upper, machine.home + np.pi), machine.upper)
    slew = None if machine.reduced is None else machine.reduced.slew
    q = rng.uniform(lower, upper, (_POSES * (_SECTORS if slew is None else 1), len(lower)))
    for spread in (0.1, 0.03, 0.01):
        furthest = q[np.hypot(*place_of(q)[:, :2].T).argmax()]
        q = np.r_[
            q,
            np.clip(rng.normal(furthest, spread * (upper - lower), (60, len(lower))), lower, upper),
        ]
    usable = (place_of(q)[:, 2] > 0) & (ArmConfiguration(loaded, q).self_clearance > 0)
    q = q[usable] if usable.any() else q
    if slew is not None:
        q = np.repeat(q, 2 * _SECTORS, axis=0)
        q[:, slew] = np.resize(np.linspace(lower[slew], upper[slew], 2 * _SECTORS), len(q))
    return q
