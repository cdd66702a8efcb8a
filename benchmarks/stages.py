"""Both methods on both grounds, what refinement buys, and what the traction rule costs."""

from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from cases import IDEAL, ORDINARY

import zmp_planner as zp
from benchmarks.common import known_length, length_of, spread, table
from zmp_planner.drive.paper import refine

_EVERY = 3
_WAYS = (  # a name, the ground, the method, and whether windows are refined
    ("`ideal`: `paper`", IDEAL, "paper", True),
    ("`ideal`: the same, not refined", IDEAL, "paper", False),
    ("`ideal`: `paper`, traction rule off", replace(IDEAL, centre_line=False), "paper", True),
    ("`ideal`: `hybrid_a_star`", IDEAL, "hybrid_a_star", True),
    ("Ordinary soil: `paper`", ORDINARY, "paper", True),
    ("Ordinary soil: `hybrid_a_star`", ORDINARY, "hybrid_a_star", True),
)
_HEADER = (
    "Ground and method",
    "Solved",
    "Planning, median / worst",
    "Length over known",
    "Duration over known at full speed",
)


def run(routes):
    chosen, rows = routes[::_EVERY], []
    for name, safety, method, refines in _WAYS:
        with nullcontext() if refines else patch.object(refine, "_is_straight", lambda _: True):
            found = np.array([each for path in chosen for each in _drive(path, safety, method)])
        seconds, lengths, durations = found.reshape(-1, 3).T
        rows.append((name, len(found), spread(seconds, " s"), spread(lengths), spread(durations)))
    table(f"Methods, on {len(chosen)} of the drives", _HEADER, rows)


def _drive(path, safety, method):
    """Yields its figures, if it gets a plan."""
    scenario, known = zp.load_scenario(path), known_length(path)
    request = replace(scenario.request, safety=safety, method=method)
    if (plan := zp.Planner(scenario.machine).plan(scenario.terrain, request)).ok:
        at_full_speed = known / scenario.machine.base_limits.speed
        yield plan.planning_time, length_of(plan) / known, plan.duration / at_full_speed
