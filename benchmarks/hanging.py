"""Random swings with a load on a rope, beside the same with that load held at the rope's top."""

import os
from dataclasses import replace

import numpy as np
from cases import hanging_swing, play
from oracle import pendulum_figures
from stops import after_stopping

import zmp_planner as zp
from benchmarks.common import on_all_cores, spread, table
from zmp_planner.planning.plan import trajectory_of

_FIRST_SEED = int(os.environ.get("FIRST_SEED", 1000))  # development used those below 200
_SWINGS = 100


def run(_routes):
    found = [
        each for each in on_all_cores(_swing, range(_FIRST_SEED, _FIRST_SEED + _SWINGS)) if each
    ]
    margins, sways, stopping, stops, ratios, seconds, rigid, tipped = np.transpose(found)
    header = (
        "Planned",
        "Least margin",
        "Sway left",
        "Least margin in a stop",
        "The stop",
        "Time over the rigid",
        "Planning",
        "The rigid's",
    )
    row = (
        f"{len(found)} of {_SWINGS}",
        f"{margins.min():.3f} m",
        spread(sways, " deg"),
        f"{stopping.min():.3f} m",
        spread(stops, " s"),
        spread(ratios[np.isfinite(ratios)]),
        spread(seconds, " s"),
        spread(rigid, " s"),
    )
    table("Hanging loads", (*header, "Rollovers in MuJoCo"), [(*row, int(tipped.sum()))])


def _swing(seed):
    scenario, plan = hanging_swing(seed)
    machine, terrain, request = scenario.machine, scenario.terrain, scenario.request
    rigid = zp.Planner(machine).plan(
        terrain, replace(request, payload=zp.Payload(request.payload.mass))
    )
    if not plan.ok:
        print(f"- {seed}: {plan.message}. Held rigidly, it is {rigid.status.value}", flush=True)
        return None
    tipped = play(machine, terrain, request, trajectory_of(plan)).tipped
    ratio = plan.duration / rigid.duration if rigid.ok else np.nan
    figures = pendulum_figures(terrain, plan, request.payload)
    instant = int(np.random.default_rng(seed).uniform(0.05, 0.95) * len(plan.time))
    stop = after_stopping(machine, terrain, request, plan, instant)[::2]
    return *figures, *stop, ratio, plan.planning_time, rigid.planning_time, tipped
