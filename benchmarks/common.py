"""Tables, timing and the cases that several sections use."""

import multiprocessing
import os
import re
import time
from functools import cache

import numpy as np

import zmp_planner as zp
from zmp_planner.planning.plan import base_pose_of

FIRST_SEED = int(os.environ.get("FIRST_SEED", 90000))  # development used those below 83000


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def timed(work, repeats=1):
    """The result, and the median of the wall times."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return result, float(np.median(times))


def spread(values, unit="", digits=2):
    """Median and worst."""
    return (
        f"{np.median(values):.{digits}f}{unit} / {np.max(values):.{digits}f}{unit}"
        if len(values)
        else "-"
    )


@cache
def reference_planner():
    return zp.Planner(zp.load_machine("feller_buncher"))


def known_length(path):
    """From a first line of `# known route: 104.0 m`, or else the straight distance."""
    if found := re.match(r"# known route: ([\d.]+) m", path.read_text()):
        return float(found[1])
    request = zp.load_scenario(path).request
    return float(np.hypot(request.goal.x - request.start.x, request.goal.y - request.start.y))


def cautious_time(path):
    """How long (s) a cautious driver takes, if the scenario's first line says so."""
    found = re.search(r"takes (\d+)", path.read_text().partition("\n")[0])
    return found and float(found[1])


def on_all_cores(work, cases):
    with multiprocessing.get_context("spawn").Pool() as pool:
        return pool.map(work, cases, chunksize=1 + len(cases) // 1000)


def length_of(plan):
    return float(base_pose_of(plan).strides.sum())


def true_lag(seed):
    """Of the simulated tracks (s). The follower is not told, and expects 0.2."""
    return np.random.default_rng([4, seed]).uniform(0.15, 0.25)
