"""`Pilot` on the soil model, with lags and noise: given routes, and random drives and swings."""

import os
from dataclasses import dataclass
from functools import partial

import cases
import numpy as np
from soil_run import FIRM, HARD, run_on_soil

import zmp_planner as zp
from benchmarks.common import FIRST_SEED, cautious_time, on_all_cores, spread, table, true_lag
from benchmarks.grid_driver import GridDriver
from zmp_planner.world.soil.ground_models import GROUND_MODELS

_RANDOM_RUNS = int(os.environ.get("RANDOM_RUNS", 300))
_LOCKS_PER_SECOND = 0.2
_CAPS = (15, 20, 25)  # degrees
_NOT_ITS_CHOICE = {zp.Status.START_UNSTABLE, zp.Status.GOAL_UNSTABLE}


@dataclass
class Result:
    status: zp.Status
    planning_time: float
    arrived: bool = False
    rolled: bool = False
    locks: int = 0
    locks_rolled: int = 0
    share_of_cautious: float | None = None


def run(routes):
    on_firm, on_hard = zip(*on_all_cores(_route, routes), strict=True)
    report(f"Closed loop, {len(routes)} routes", {"firm": on_firm, "hard": on_hard})


def run_peer(routes):
    by_cap = zip(*on_all_cores(_grid_search, routes), strict=True)
    groups = {f"capped at {cap} degrees": each for cap, each in zip(_CAPS, by_cap, strict=True)}
    report(f"A grid search with pure pursuit, on firm soil, {len(routes)} routes", groups)


def run_random(name):
    seeds = range(FIRST_SEED, FIRST_SEED + _RANDOM_RUNS)
    work = {"swings": _random_swing, "drives": _random_drive}[name]
    report(f"Closed loop, random {name}", {name: on_all_cores(work, seeds)})


def report(title, groups):
    header = (
        "Runs",
        "Arrived",
        "Stopped",
        "Refused: an unstable end",
        "Refused: no way found",
        "Rollovers",
        "With tracks locked",
        "Planning, median / worst",
        "Time over a cautious driver's",
    )
    table(title, header, [_row(name, results) for name, results in groups.items()])


def _row(name, results):
    planned = [result for result in results if result.status is zp.Status.OK]
    arrived = [result for result in planned if result.arrived]
    unstable = sum(result.status in _NOT_ITS_CHOICE for result in results)
    return (
        f"{len(results)} {name}",
        len(arrived),
        len(planned) - len(arrived),
        unstable,
        len(results) - len(planned) - unstable,
        sum(result.rolled for result in planned),
        f"{sum(r.locks_rolled for r in planned)} of {sum(r.locks for r in planned)}",
        spread([result.planning_time for result in planned], " s", 1),
        spread([result.share_of_cautious for result in arrived if result.share_of_cautious]),
    )


def _measure(scenario, stiffness, seed, cautious=None, driver=zp.Pilot):
    done = run_on_soil(
        scenario.machine,
        scenario.terrain,
        scenario.request,
        stiffness,
        seed,
        _LOCKS_PER_SECOND,
        lag=true_lag(seed),
        driver=driver,
    )
    first = done.plans[0]
    if done.refused:
        if first.status not in _NOT_ITS_CHOICE and driver is zp.Pilot:
            print(f"- seed {seed}: {first.status.value}: {first.message}", flush=True)
        return Result(first.status, first.planning_time)
    if driver is zp.Pilot and (done.rolled or done.locks_rolled or not done.arrived):
        fate = f"{done.locks_rolled} locks rolled it over" if done.locks_rolled else "stopped"
        fate = "rolled over" if done.rolled else fate
        print(f"- seed {seed}: {fate}, {done.miss:.2f} m from the goal; {done.pilot.reason}")
    return Result(
        first.status,
        first.planning_time,
        done.arrived,
        done.rolled,
        done.locks,
        done.locks_rolled,
        cautious and done.seconds / cautious,
    )


def _route(path):
    """The plan does not depend on the true soil, so a refusal stands for both."""
    scenario, cautious = zp.load_scenario(path), cautious_time(path)
    seed = sum(path.name.encode())
    on_firm = _measure(scenario, FIRM, seed, cautious)
    if on_firm.status is not zp.Status.OK:
        print(f"- {path.stem}: {on_firm.status.value}", flush=True)
        return on_firm, on_firm
    return on_firm, _measure(scenario, HARD, seed + 1, cautious)


def _grid_search(path):
    scenario, seed = zp.load_scenario(path), sum(path.name.encode())
    return [
        _measure(scenario, FIRM, seed, cautious_time(path), partial(GridDriver, cap_deg=cap))
        for cap in _CAPS
    ]


def _on_its_soil(scenario, seed):
    """As soft as the plan allows for, as stiff, or between."""
    soil = GROUND_MODELS[scenario.request.safety.soil]
    return _measure(scenario, np.geomspace(soil.stiffness, soil.stiffest, 3)[seed // 6 % 3], seed)


def _random_drive(seed):
    return _on_its_soil(cases.random_drive(seed), seed)


def _random_swing(seed):
    return _on_its_soil(cases.random_swing(seed), seed)
