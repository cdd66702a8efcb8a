"""A truck and a dumper: random drives in closed loop, and their paths beside OMPL's."""

import os
from dataclasses import replace
from functools import cache

import numpy as np
from cases import IDEAL, SHARED, steered_drive
from soil_run import run_on_soil

import zmp_planner as zp
from benchmarks import peers
from benchmarks.common import length_of, on_all_cores, spread, table, true_lag
from benchmarks.physics import pilot_in_mujoco
from zmp_planner.world.soil.ground_models import GROUND_MODELS

_FIRST_SEED = int(os.environ.get("FIRST_SEED", 6000))  # development used those below 5100
_RUNS, _IN_MUJOCO, _BESIDE_OMPL = int(os.environ.get("RANDOM_RUNS", 100)), 15, 25
_BUILT_IN = {"truck": "site_truck", "dumper": "articulated_dumper"}


@cache
def _machine(name):
    path = SHARED / f"machine/{name}.yaml"
    return zp.load_machine(path if path.exists() else _BUILT_IN[name])


def run(_routes):
    rows = []
    for name in _BUILT_IN:
        for world, count in (("soil model", _RUNS), ("MuJoCo", min(_IN_MUJOCO, _RUNS))):
            runs = on_all_cores(_drive, [(name, world, _FIRST_SEED + k) for k in range(count)])
            planned, arrived, rolled, seconds = np.transpose(runs)
            counts = (int(each.sum()) for each in (planned, arrived, rolled))
            rows.append((f"{name}, {world}: {count}", *counts, spread(seconds[planned > 0], " s")))
    table("Steered machines", ("Runs", "Planned", "Arrived", "Rollovers", "Planning"), rows)
    rows = [row for name in _BUILT_IN for row in _beside_ompl(name)]
    table("On ideal ground", ("Planner", "Solved", "Planning", "Length over OMPL's"), rows)


def _case(name, seed):
    case = steered_drive(_machine(name), seed)
    return replace(case, request=replace(case.request, timeout=10.0))


def _drive(which):
    name, world, seed = which
    case = _case(name, seed)
    soil, request = GROUND_MODELS[case.request.safety.soil], case.request
    if world == "MuJoCo":
        done = pilot_in_mujoco(case, soil.name, case.machine.vehicle)
    else:
        stiffness = np.geomspace(soil.stiffness, soil.stiffest, 3)[seed % 3]
        done = run_on_soil(
            case.machine, case.terrain, request, stiffness, seed, 0.2, lag=true_lag(seed)
        )
    rolled = not done.refused and bool(done.rolled or done.locks_rolled)
    if rolled or not done.arrived:
        print(f"- {which}, {soil.name}: {'ROLLED; ' * rolled}{done.pilot.reason}", flush=True)
    return not done.refused, done.arrived, rolled, done.plans[0].planning_time


def _beside_ompl(name):
    """With no trunks and no heading at the goal, and OMPL turning as tightly as the machine can."""
    machine, ours, theirs = _machine(name), [], []
    steering, planner = machine.vehicle.steered, zp.Planner(machine)
    for seed in range(_FIRST_SEED, _FIRST_SEED + _BESIDE_OMPL):
        case = _case(name, seed)
        goal = replace(case.request.goal, yaw=None)
        case = replace(case, request=replace(case.request, goal=goal, obstacles=(), safety=IDEAL))
        plan = planner.plan(case.terrain, case.request)
        ours.append((length_of(plan) if plan.ok else np.nan, plan.planning_time))
        theirs.append(peers.rrt_connect(case, radius=1 / steering.turn_rate(1, steering.max_angle)))
    ours, theirs = np.array(ours), np.array(theirs, dtype=float)
    for label, found in (("timed and checked", ours), ("OMPL's Reeds-Shepp path", theirs)):
        ratios, solved = found[:, 0] / theirs[:, 0], np.isfinite(found[:, 0]).sum()
        figures = spread(found[:, 1], " s"), spread(ratios[np.isfinite(ratios)])
        yield f"{name}: {label}", f"{solved} of {len(found)}", *figures
