"""Goals for the tool, far across lidar terrain: how soon they are planned, and how near it ends."""

import numpy as np
from cases import SHARED
from soil_run import FIRM, HARD, run_on_soil

import zmp_planner as zp
from benchmarks.common import on_all_cores, spread, table

_PATHS = sorted(SHARED.glob("scenarios/reach/*.yaml"))
_FIRST_SEED = 2000  # development used those below 1100


def run(_routes):
    if not _PATHS:
        return
    rows = []
    for name, stiffness in (("firm", FIRM), ("hard", HARD)):
        cases = [(number, stiffness) for number in range(len(_PATHS))]
        seconds, misses, *counts = np.transpose(on_all_cores(_reach, cases))
        fates = (int(each.sum()) for each in counts)
        rows.append(
            (f"{len(cases)} on {name}", *fates, spread(seconds, " s"), spread(misses, " m"))
        )
    table("Reaches", ("Goals", "Arrived", "Rollovers", "Planning", "The tool's miss"), rows)


def _reach(case):
    number, stiffness = case
    given = zp.load_scenario(_PATHS[number])
    done = run_on_soil(given.machine, given.terrain, given.request, stiffness, _FIRST_SEED + number)
    if not done.arrived:
        print(f"- {_PATHS[number].stem}: {done.pilot.reason}", flush=True)
    return done.plans[0].planning_time, done.miss, done.arrived, done.rolled
