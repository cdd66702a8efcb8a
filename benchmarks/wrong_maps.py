"""`Pilot` on ground that is not as mapped: on the given routes, and on random sites."""

import os
from dataclasses import replace

import cases
import numpy as np
from soil_run import run_on_soil

import zmp_planner as zp
from benchmarks.common import FIRST_SEED, on_all_cores, table
from zmp_planner.planning.request import loaded_machine_of
from zmp_planner.rules.grip import grip_used
from zmp_planner.simulation.site import Site
from zmp_planner.world.soil.ground_models import GROUND_MODELS

_RANDOM_RUNS = int(os.environ.get("RANDOM_RUNS", 1260))
_ON_ROUTES = (
    ("A true map", 0.0, False),
    ("8 cm, untold", 0.08, False),
    ("12 cm, told", 0.12, True),
    ("12 cm, with blanket caution", 0.12, None),
)
_HEADER = ("Runs", "Arrived", "Stopped", "Refused", "Rollovers")


def run(routes):
    rows = []
    for name, error, is_told in _ON_ROUTES:
        fates, seconds = zip(
            *on_all_cores(_route, [(r, error, is_told) for r in routes]), strict=True
        )
        mean = np.mean([s for s, fate in zip(seconds, fates, strict=True) if fate == "arrived"])
        rows.append((*_row(name, fates), f"{mean:.0f} s"))
    table(f"Unmapped bumps, {len(routes)} routes", (*_HEADER, "Mean time"), rows)


def run_random():
    groups = {}
    for name, fate in on_all_cores(_site, range(FIRST_SEED, FIRST_SEED + _RANDOM_RUNS)):
        groups.setdefault(name, []).append(fate)
    table("Random sites", _HEADER, [_row(*each) for each in sorted(groups.items())])


def _row(name, fates):
    return f"{name}: {len(fates)}", *map(fates.count, ("arrived", "stopped", "refused", "rolled"))


def _route(case):
    path, error, is_told = case
    site = Site(error, seed=FIRST_SEED + sum(path.name.encode()))
    scenario = zp.load_scenario(path)
    if is_told is None:
        request, limits = scenario.request, replace(scenario.machine.base_limits, speed=0.8)
        safety = replace(request.safety, slope_error_deg=4)
        scenario = replace(scenario, request=replace(request, safety=safety, base_limits=limits))
    return _drive(path.stem, scenario, site, is_told)


def random_site(seed):
    """With bumps and a wandering pose of up to 15 cm, and a grip from 0.35 up."""
    errors = np.random.default_rng([6, seed]).uniform((0, 0, 0.35), (0.15, 0.15, 1.05))
    return Site(*errors.tolist(), seed=seed)


def told(request, site):
    """The request of a user who knows how far off the map and the pose are, and the grip."""
    truth = {key: getattr(site, key) for key in ("height_error", "position_error", "grip")}
    return replace(request, safety=replace(request.safety, **truth))


def _site(seed):
    """Four in five are told the truth. Of the others, half have bumps and half have less grip."""
    site, kind = random_site(seed), seed // 3 % 10
    if kind < 8:
        name = "Told"
    elif kind == 8:
        name = f"Untold, bumps {'up to' if site.height_error <= 0.08 else 'over'} 8 cm"
        site = replace(site, grip=None)
    else:
        grip = 0.35 + (site.grip - 0.35) / 2
        name = f"Untold, grip {'of 0.4 to 0.7' if grip >= 0.4 else 'under 0.4'}"
        site = replace(site, height_error=0, grip=grip)
    scenario = cases.random_drive(seed)
    if kind == 9 and _slides_at_the_start(scenario, site.grip):
        name = "Untold, set down where it slides"
    return name, _drive(seed, scenario, site, kind < 8)[0]


def _slides_at_the_start(scenario, grip):
    """With no command at all, so no machine could have been standing there."""
    start = scenario.request.start
    loaded = loaded_machine_of(scenario.machine, scenario.terrain, scenario.request)
    base_pose = loaded.local_terrain(scenario.terrain).fit_base_pose(start.x, start.y, start.yaw)
    return grip_used(base_pose.up)[0] > grip


def _drive(label, scenario, site, is_told):
    request = told(scenario.request, site) if is_told else scenario.request
    request = replace(request, timeout=float(os.environ.get("TIMEOUT", request.timeout)))
    stiffness = GROUND_MODELS[request.safety.soil or "firm"].stiffness
    done = run_on_soil(scenario.machine, scenario.terrain, request, stiffness, site.seed, site=site)
    if (fate := done.fate_on(site)) in ("stopped", "rolled"):
        print(f"- {label}, {site}: {fate}; {done.pilot.reason}", flush=True)
    return fate, done.seconds
