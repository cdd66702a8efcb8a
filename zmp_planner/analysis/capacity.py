"""What a machine can do at rest: the slopes that tip it, and the loads that it can hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.machine.payload import Payload
from zmp_planner.stability.loaded_machine import ArmConfiguration, LoadedMachine
from zmp_planner.stability.rules.soil_margin import SOIL_MARGIN
from zmp_planner.stability.scene import Environment
from zmp_planner.stability.states import RestState
from zmp_planner.terrain.surfaces import Bounds, Plane

_RINGS, _SECTORS = 20, 36
_POSES = 1200  # of the arm, at each slew
_MASSES = 12  # that are tried on soil
MOST_LOAD = 0.5
"""Of the machine's own mass. Hydraulics set the limit long before."""


@dataclass(frozen=True, eq=False)
class LoadChart:
    """The most that a load may weigh, in whichever pose of the arm is worst at its place."""

    reaches: Array
    """(rings + 1,): the edges (m) of rings around the base's origin."""
    bearings: Array
    """(sectors,): their middles (rad), from the front toward the left."""
    mass: Array
    """(rings, sectors), at most `MOST_LOAD`; NaN where the arm cannot put a load."""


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
    machine, unit = loaded.machine, loaded.machine.loads(Payload(1.0, (0, 0, height)))[0]

    def place_of(q: Array) -> Array:
        return machine.dynamics.first_moment(q, unit) - machine.dynamics.first_moment(q, 0 * unit)

    q = _chart_poses(loaded, place_of)
    load, empty = place_of(q), machine.centre_of_mass(q, 0 * unit)
    normals, offsets = machine.support.edges
    lean = np.tan(slope) * np.array([np.cos(downhill), np.sin(downhill)])

    def spare(points: Array) -> Array:
        return offsets - loaded.safety.margin - (points[:, :2] + points[:, 2:] * lean) @ normals.T

    # About each edge, the machine's spare moment holds a load that lies beyond that edge.
    held, beyond, most = machine.mass * spare(empty), -spare(load), MOST_LOAD * machine.mass
    mass = np.where(beyond > 0, held / np.maximum(beyond, 1e-12), np.inf).min(axis=1)
    mass[(held < 0).any(axis=1)] = 0.0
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
