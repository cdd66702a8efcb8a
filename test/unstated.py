"""Sites for a user who states nothing: any built-in machine, any ordinary grip and bumps."""

from dataclasses import replace

import numpy as np
from cases import TREE, built_in, scene_for
from scipy import ndimage
from soil_run import FIRM, HARD, run_on_soil

import zmp_planner as zp
from zmp_planner.simulation.site import Site
from zmp_planner.world.terrain.surfaces import Bounds

LOADS = {
    "feller_buncher": TREE,
    "excavator_20t": zp.Payload(1500),
    "excavator_20t_hydraulic": zp.Payload(1500),
    "wheeled_carrier": zp.Payload(1500, (0, 0, 0.5)),
    "site_truck": zp.Payload(3000, (0, 0, 0.5)),
    "articulated_dumper": zp.Payload(4000, (0, 0, 0.4)),
    "forwarder": zp.Payload(bunk_mass=4000),
}
_HALF = 70.0  # m of ground each way from the origin
_ROOM = 2.0  # machine lengths around each end that are free of obstacles
_STEEPEST = 16.0  # degrees


def unstated_site(seed):
    """A scenario with no `safety`, its true `Site`, and its steepest slope (deg) near the ends.

    The machines take turns, and half are loaded. One in five with an arm swings it, and the others
    drive 15 to 50 m among trunks and boxes. Half the sites are planes, and half have low hills.
    """
    rng, name = np.random.default_rng([10, seed]), list(LOADS)[seed % len(LOADS)]
    machine, bearing = built_in(name), rng.uniform(-np.pi, np.pi)
    x, y = rng.uniform(15, 50) / 2 * np.array([np.cos(bearing), np.sin(bearing)])
    start = zp.State(-x, -y, rng.uniform(-np.pi, np.pi))
    goal = zp.Relocation(x, y, rng.uniform(-np.pi, np.pi) if rng.random() < 0.25 else None)
    if machine.reduced is not None and rng.random() < 0.2:
        slew = machine.home[machine.reduced.slew] + rng.uniform(-2, 2)
        slew = np.clip(slew, *np.c_[machine.lower, machine.upper][machine.reduced.slew])
        goal = zp.Manipulation({machine.joint_names[machine.reduced.slew]: float(slew)})
    load = LOADS[name] if rng.random() < 0.5 else zp.Payload()
    ends, room = np.array([(-x, -y), (x, y)]), _ROOM * max(machine.support.size[0], 4)
    request = zp.Request(start, goal, load, obstacles=_obstacles(rng, ends, room), seed=seed)
    scenario = zp.Scenario(machine, _ground(rng), request)
    site = Site(rng.uniform(0, 0.08), 0.0, rng.uniform(0.3, 1.2), seed=seed)
    return scenario, site, _steepest(scenario, ends)


def run_unstated(scenario, site):
    """On firm or hard soil. One pilot in four has no IMU."""
    machine, driver = scenario.machine, zp.Pilot if site.seed // 14 % 4 else _WithoutImu
    truth = machine.vehicle if machine.vehicle.drive.is_stated else None
    stiffness = (FIRM, HARD)[site.seed // 7 % 2]
    given = machine, scenario.terrain, scenario.request, stiffness, site.seed
    return run_on_soil(*given, driver=driver, truth=truth, site=site)


class _WithoutImu(zp.Pilot):
    def step(self, time, state, attitude=None):
        return super().step(time, state)


def _ground(rng):
    plane = zp.Plane(rng.uniform(0, _STEEPEST), rng.uniform(0, 360))
    if rng.random() < 0.5:
        return plane
    gentler = replace(plane, slope_deg=plane.slope_deg * 0.7)
    cells = gentler.cells(Bounds.around(0, 0, _HALF))
    hills = ndimage.gaussian_filter(rng.normal(size=cells.heights.shape), 8)
    heights = cells.heights + hills * rng.uniform(0.01, 0.05) / np.gradient(hills)[0].std()
    return zp.ElevationMap(heights, tuple(cells.origin), 1.0)


def _obstacles(rng, ends, room):
    """Up to 60 to the hectare, and one more on the straight way."""
    places = rng.uniform(-50, 50, (rng.integers(60), 2))
    places = np.r_[places, rng.normal(0, 1, (1, 2))]
    places = places[np.linalg.norm(places[:, None] - ends, axis=2).min(axis=1) > room]
    return [
        zp.Obstacle(x, y, rng.uniform(0.1, 0.4))
        if rng.random() < 0.8
        else zp.BoxObstacle(x, y, *rng.uniform(0.5, 3, 3), rng.uniform(0, np.pi))
        for x, y in places.tolist()
    ]


def _steepest(scenario, ends):
    """Within 10 m of the straight way."""
    scene = scene_for(scenario.machine, scenario.terrain, scenario.request, _HALF)
    offsets = 10 * np.r_[0, np.exp(2j * np.pi * np.arange(8) / 8)]
    places = (np.linspace(*(ends @ (1, 1j)), 12)[:, None] + offsets).ravel()
    return float(np.degrees(scene.fit_base_pose(places.real, places.imag, 0).slope.max()))
