"""Planning on soil with nothing else running: from rest, and again after the map has changed."""

from dataclasses import replace
from functools import partial

import numpy as np

import zmp_planner as zp
from benchmarks.common import spread, table, timed
from zmp_planner.execution.supervisor.recheck import recheck
from zmp_planner.terrain.surfaces import Bounds

_NOW, _PIT_AT, _PIT_RADIUS = 0.3, 0.6, 1.0  # shares of the drive's length; m


def run(routes):
    rows = {
        name: [] for name in ("from rest", "a recheck that finds a new pit", "the replan around it")
    }
    first, rechecks, replans = rows.values()
    for path in routes:
        scenario = zp.load_scenario(path)
        planner, request = zp.Planner(scenario.machine), scenario.request
        plan = planner.plan(scenario.terrain, request)
        first.append((plan.ok, plan.planning_time))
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
        rechecks.append((hazard is not None, seconds))
        replan = planner.plan(changed, request, continuing=(plan, time + 1.5))
        replans.append((replan.ok, replan.planning_time))
    table(
        "Planning on soil",
        ("Work", "Done", "Time, median / worst"),
        [
            (
                name,
                f"{sum(ok for ok, _ in each)} of {len(each)}",
                spread([t for ok, t in each if ok], " s"),
            )
            for name, each in rows.items()
        ],
    )
