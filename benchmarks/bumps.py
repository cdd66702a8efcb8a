"""How often unmapped bumps roll a machine over that drives straight across a slope, unguarded."""

import math

import numpy as np
from cases import DRY, LOADS, built_in

import zmp_planner as zp
from benchmarks.common import on_all_cores, table
from zmp_planner.planning.request import environment_of, loaded_machine_of
from zmp_planner.simulation.site import Site
from zmp_planner.stability.soil_limits import reserve_of
from zmp_planner.stability.states import RestState
from zmp_planner.world.soil.mass import mass_distribution
from zmp_planner.world.terrain.surfaces import Bounds

_SPEEDS, _LENGTH, _LANES = (0.35, 1.2), 200.0, np.linspace(-140, 140, 15)
_CASES = [(0.08, slope) for slope in (18, 22, 25)] + [(0.15, slope) for slope in (5, 10, 14, 18)]


def run(_routes):
    header = ("Height error", "Side slope", "Reserve over it", *(f"At {v} m/s" for v in _SPEEDS))
    table("Rollovers in a kilometre, with the tree", header, on_all_cores(_row, _CASES))


def _row(case):
    (error, slope), machine = case, built_in("feller_buncher")
    terrain, safety = zp.Plane(slope, 90), DRY
    request = zp.Request(zp.State(), zp.Manipulation(), LOADS[machine.name], safety)
    given = environment_of(terrain, request), loaded_machine_of(machine, terrain, request)
    mapped = Site().scene(*given, Bounds(0, 0, 0, 0))
    reserve = reserve_of(RestState.of(mapped, mapped.fit_base_pose(0, 0, 0), machine.home))[0]
    true = Site(error, seed=1).scene(*given, Bounds(-5, -160, _LENGTH + 10, 160))
    rates = (f"{_rollovers_per_km(true, speed):.1f}" for speed in _SPEEDS)
    return f"{error} m", f"{slope} degrees", f"{reserve / error:.1f} rad/m", *rates


def _rollovers_per_km(scene, speed):
    machine, load, rollovers, driven = scene.machine, scene.loaded.loads[0], 0, 0.0
    body = mass_distribution(machine, load, machine.home[None], 0 * machine.home[None])[0]
    for lane in _LANES:
        x = 0.0
        while x < _LENGTH - 10:
            pose = scene.fit_base_pose(x, lane, 0)
            model, time = scene.bed().set_down(pose, machine.mass + load[0], body), 0.0
            while model.position[0] < _LENGTH and not model.is_tipping and time < 400 / speed:
                yaw, time = math.atan2(model.axes[1], model.axes[0]), time + 0.1
                model.drive(min(speed, time / 2), -0.4 * yaw, body, 0.1)
            driven, rollovers = driven + model.position[0] - x, rollovers + model.is_tipping
            x = max(model.position[0], x) + 6
    return 1000 * rollovers / driven
