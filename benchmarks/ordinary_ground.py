"""How soon a drive is planned or refused on ordinary ground, beside OMPL's bare path."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from cases import ORDINARY, SHARED

import zmp_planner as zp
from benchmarks import peers
from benchmarks.common import table

_OMPL_SECONDS = 1.0  # which is far above its median
_HEADER = ("Drives", "Planned", "Median", "19 in 20", "The two, over OMPL's median", "Median drive")


def run(routes):
    sets = SHARED / "scenarios"
    paths = [*sorted(sets.glob("soil/*.yaml")), *sorted(sets.glob("routes/*.yaml"))] or routes
    plans, ompl = {}, []
    for path in paths:
        scenario = zp.load_scenario(path)
        request = replace(scenario.request, safety=ORDINARY)
        plans[path] = zp.Planner(scenario.machine).plan(scenario.terrain, request)
        ompl.append(peers.rrt_connect(scenario, _OMPL_SECONDS, simplifying=0.0)[1])
    lines = Path(__file__).with_name("hard_cases.txt").read_text().splitlines()
    groups = {
        "All": paths,
        "Those with a route for soil": [each for each in paths if each.parent.name == "soil"],
        "The hard cases": [each for each in paths if f"{each.parent.name}/{each.name}" in lines],
    }
    peer = float(np.median(ompl))
    rows = [_row(name, [plans[k] for k in some], peer) for name, some in groups.items() if some]
    table(f"Ordinary ground; OMPL's median is {peer:.2f} s", _HEADER, rows)


def _row(name, plans, peer):
    seconds = np.percentile([each.planning_time for each in plans], (50, 95))
    durations = [each.duration for each in plans if each.ok]
    return (
        name,
        f"{len(durations)} of {len(plans)}",
        *(f"{each:.2f} s" for each in seconds),
        " and ".join(f"{each / peer:.1f}" for each in seconds),
        f"{np.median(durations):.0f} s" if durations else "-",
    )
