"""Planning on soil with nothing else running: from rest, to a refusal, and round a new pit."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import cases
import numpy as np
from forest import forest_drive

import zmp_planner as zp
from benchmarks import peers
from benchmarks.common import FIRST_SEED, table, timed
from benchmarks.grid_driver import GridDriver
from benchmarks.wrong_maps import random_site, told
from zmp_planner.execution.supervisor.recheck import recheck
from zmp_planner.world.terrain.surfaces import Bounds

_NOW, _PIT_AT, _PIT_RADIUS = 0.3, 0.6, 1.0  # shares of the drive's length; m
_SITES, _BLIND_DRIVES = 40, 100
_CAP_DEG, _OMPL_SECONDS = 25, 3.0


def run(routes):
    given = [zp.load_scenario(path) for path in routes]
    rows = _drives(given)
    for scenario in given:
        length, seconds = peers.rrt_connect(scenario, _OMPL_SECONDS)
        rows["OMPL's bare path, for ideal ground"].append((length is not None, seconds))
    _report(f"{len(routes)} routes", rows)
    sites = [forest_drive(FIRST_SEED + k)[0] for k in range(_SITES)]
    _report(f"{_SITES} generated sites", _drives(sites))
    _report(f"the refusals among {_BLIND_DRIVES} drives with blindly drawn ends", _refusals())


def _report(title, rows):
    table(
        f"Planning on soil: {title}",
        ("Work", "Done", "Median", "19 in 20", "Worst", "Within 3 s"),
        [
            (
                name,
                f"{sum(done)} of {len(done)}",
                *(f"{each:.2f} s" for each in np.percentile(seconds, (50, 95, 100))),
                sum(each <= 3 for each in seconds),
            )
            for name, (done, seconds) in ((k, zip(*v, strict=True)) for k, v in rows.items())
        ],
    )


def _bare_path(scenario):
    plan = GridDriver(scenario.machine, scenario.terrain, scenario.request, _CAP_DEG).plan
    return plan.ok, plan.planning_time


def _drives(scenarios):
    rows = defaultdict(list)
    for scenario in scenarios:
        planner, request = zp.Planner(scenario.machine), scenario.request
        plan = planner.plan(scenario.terrain, request)
        rows["A plan from rest"].append((plan.ok, plan.planning_time))
        rows["A grid search's bare path"].append(_bare_path(scenario))
        if not plan.ok:
            continue
        driven = np.cumsum(np.abs(plan.base.speed))
        now, pit = np.searchsorted(driven, driven[-1] * np.array([_NOW, _PIT_AT]))
        cells = scenario.terrain.cells(Bounds.around(plan.base.x, plan.base.y, 100))
        before, (x, y) = replace(cells, heights=cells.heights.copy()).as_map(), cells.centres()
        radius = max(_PIT_RADIUS, cells.size.max())
        cells.heights[np.hypot(x[:, None] - plan.base.x[pit], y - plan.base.y[pit]) < radius] -= 1.5
        changed, time = cells.as_map(), plan.time[now]
        request = replace(request, start=zp.State(plan.base.x[now], plan.base.y[now]), timeout=10)
        hazard, seconds = timed(
            partial(recheck, scenario.machine, changed, request, plan, time, before)
        )
        rows["The recheck that finds a new pit"].append((hazard is not None, seconds))
        replan = planner.plan(changed, request, continuing=(plan, time + 1.5))
        rows["The replan round it"].append((replan.ok, replan.planning_time))
    return rows


def _refusals():
    rows = defaultdict(list)
    for seed in range(FIRST_SEED, FIRST_SEED + _BLIND_DRIVES):
        scenario = cases.random_drive(seed)
        scenario = replace(scenario, request=told(scenario.request, random_site(seed)))
        if not (plan := zp.Planner(scenario.machine).plan(scenario.terrain, scenario.request)).ok:
            for name in ("Any refusal", plan.status.value):
                rows[name].append((True, plan.planning_time))
            rows["A grid search's bare path"].append(_bare_path(scenario))
    return rows
