"""`Pilot` with no `safety` block, on any ordinary ground and with every built-in machine."""

import os
from collections import defaultdict

import numpy as np
from unstated import run_unstated, unstated_site

from benchmarks.common import FIRST_SEED, on_all_cores, table

_RUNS = int(os.environ.get("RANDOM_RUNS", 1008))
_GENTLE_DEG = 10
_SLID_AWAY = 1.0  # machine lengths from every plan that it had
_FATES = ("arrived", "stopped", "refused", "rolled")
_HEADER = ("Sites", "Runs", "Arrived", "Stopped", "Refused", "Rollovers", "Slid away", "Touched")


def run(_routes):
    groups = defaultdict(list)
    for name, slope, *figures in on_all_cores(_run, range(FIRST_SEED, FIRST_SEED + _RUNS)):
        is_gentle = slope < _GENTLE_DEG
        groups[f"{'Under' if is_gentle else 'Over'} {_GENTLE_DEG} degrees"].append(figures)
        if is_gentle:
            groups[f"Under {_GENTLE_DEG} degrees: {name}"].append(figures)
    rows = []
    for name, runs in sorted(groups.items()):
        fates, slid, touched = zip(*runs, strict=True)
        rows.append((name, len(runs), *map(fates.count, _FATES), sum(slid), sum(touched)))
    table("With nothing stated", _HEADER, rows)


def _run(seed):
    scenario, site, slope = unstated_site(seed)
    done, name = run_unstated(scenario, site), scenario.machine.name
    fate, touches = done.fate_on(site), done.collisions(scenario)
    slid = _furthest_off(done) > _SLID_AWAY * float(scenario.machine.support.size[0])
    if slid or touches or fate == "rolled" or (fate != "arrived" and slope < _GENTLE_DEG):
        what = "; ".join([fate, *["slid away"] * slid, *map(str, touches), done.pilot.reason])
        print(f"- {seed}, {name}, {slope:.1f} degrees, {site}: {what}", flush=True)
    return name, slope, fate, slid, bool(touches)


def _furthest_off(done):
    """How far (m) the machine has been from the nearest point of any plan."""
    planned = [np.c_[plan.base.x, plan.base.y][::5] for plan in done.plans if plan.ok]
    if not planned or not done.track:
        return 0.0
    places = np.array(done.track)[::25, None, :2]
    return float(np.linalg.norm(places - np.concatenate(planned), axis=2).min(axis=1).max())
