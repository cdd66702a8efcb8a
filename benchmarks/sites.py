"""The headline: generated sites in closed loop, beside a grid search and in MuJoCo."""

import os
from collections import defaultdict
from functools import partial

from forest import forest_drive
from soil_run import FIRM, run_on_soil

from benchmarks.common import FIRST_SEED, on_all_cores, spread, table
from benchmarks.grid_driver import GridDriver
from benchmarks.physics import pilot_in_mujoco

_RUNS = int(os.environ.get("RANDOM_RUNS", 60))
_FIRST_SEED = FIRST_SEED + 1200  # faults were mended on the sixty from FIRST_SEED
_IN_MUJOCO = 3  # one run in so many
_CAP_DEG = 20
_FATES = ("arrived", "stopped", "refused", "rolled")
_HEADER = ("Driver", "Runs", "Arrived", "Stopped", "Refused", "Rollovers", "Touched", "Time")


def run(_routes):
    groups = defaultdict(list)
    for found in on_all_cores(_runs, range(_RUNS)):
        for name, figures in found.items():
            groups[name].append(figures)
    rows = []
    for name, runs in groups.items():
        fates, touched, _ = zip(*runs, strict=True)
        seconds = spread([each for fate, _, each in runs if fate == "arrived"], " s", 0)
        rows.append((name, len(runs), *map(fates.count, _FATES), sum(touched), seconds))
    table("Generated sites", _HEADER, rows)


def _runs(number):
    scenario, site = forest_drive(_FIRST_SEED + number)
    given, vehicle = (
        (scenario.machine, scenario.terrain, scenario.request),
        scenario.machine.vehicle,
    )
    on_soil = partial(run_on_soil, *given, FIRM, site.seed, truth=vehicle, site=site)
    runs = {
        "zmp_planner, soil model": on_soil(),
        "A grid search, soil model": on_soil(driver=partial(GridDriver, cap_deg=_CAP_DEG)),
    }
    # In whole sets of six, which is one of each machine and load.
    if number // 6 % _IN_MUJOCO == 0:
        runs["zmp_planner, MuJoCo"] = pilot_in_mujoco(scenario, "firm", vehicle, site)
    found = {}
    for name, each in runs.items():
        fate, touches = each.fate_on(site), each.collisions(scenario)
        if name.startswith("zmp") and (fate != "arrived" or touches):
            print(f"- {site.seed}, {name}: {fate};", *touches, each.pilot.reason, flush=True)
        found[name] = fate, bool(touches), each.seconds
    return found
