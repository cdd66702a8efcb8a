"""Drives among standing trees: the given ones, and those between other pairs of their ends."""

from dataclasses import replace

import numpy as np
from cases import SHARED
from soil_run import FIRM, run_on_soil

import zmp_planner as zp
from benchmarks.common import on_all_cores, spread, table, true_lag
from benchmarks.physics import pilot_in_mujoco

_PATHS = sorted(SHARED.glob("scenarios/stand/*.yaml"))
_OTHERS = 23
_HEADER = ("Drives", "Planned", "Planning", "Arrived: soil model", "MuJoCo", "Touched", "Rollovers")


def run(_routes):
    if not _PATHS:
        return
    rows = []
    for name, cases in (("given", range(len(_PATHS))), ("other", range(100, 100 + _OTHERS))):
        seconds, *counts = np.transpose(on_all_cores(_drive, cases))
        planned, *fates = (int(each.sum()) for each in counts)
        rows.append((f"{len(cases)} {name}", planned, spread(seconds, " s", 1), *fates))
    table("In a stand", _HEADER, rows)


def _case(number):
    """Beyond the given ones: one's start and load, and the goal of another with fewer trees."""
    if number < len(_PATHS):
        return zp.load_scenario(_PATHS[number])
    first, further = number % len(_PATHS), number // len(_PATHS)
    pair = (zp.load_scenario(_PATHS[k % len(_PATHS)]) for k in (first, first + further))
    case, other = sorted(pair, key=lambda each: len(each.request.obstacles))
    goal = zp.Relocation(other.request.goal.x, other.request.goal.y, other.request.goal.yaw)
    return replace(case, request=replace(case.request, goal=goal))


def _drive(number):
    case, lag = _case(number), true_lag(number)
    runs = [run_on_soil(case.machine, case.terrain, case.request, FIRM, number, 0.2, lag=lag)]
    first = runs[0].plans[0]
    if not first.ok:
        print(f"- {number}: {first.status.value}: {first.message}", flush=True)
        return first.planning_time, 0, 0, 0, 0, 0
    vehicle = case.machine.vehicle.answering_in(lag)
    runs.append(pilot_in_mujoco(case, "firm", vehicle))
    touches = [each.collisions(case) for each in runs]
    for world, each, touched in zip(("soil model", "MuJoCo"), runs, touches, strict=True):
        if not each.arrived or touched:
            print(f"- {number}, {world}:", *touched, each.pilot.reason, flush=True)
    rolled = sum(bool(each.rolled or each.locks_rolled) for each in runs)
    return first.planning_time, 1, *(each.arrived for each in runs), any(touches), rolled
