"""Large maps, long drives, refusals, deadlines and start-up. Each case has a process of its own."""

import multiprocessing
import re
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from cases import DRY, EXAMPLES, IDEAL, TREE, sampled
from forest import stems

import zmp_planner as zp
from benchmarks.common import FIRST_SEED, reference_planner, table, timed
from benchmarks.grid_driver import GridDriver
from zmp_planner.io.grid_map import decode_grid_map
from zmp_planner.ros import convert
from zmp_planner.world.terrain.surfaces import Bounds


def rolling(size, cell=1.0, noise=0.0):
    """Hills with slopes of up to 40 degrees, the same at the origin whatever the size."""
    x = (np.arange(size, dtype=np.float32) - size // 2) * np.float32(cell)
    heights = 9 * np.sin(x[:, None] / 17 + np.sin(x / 31)) * np.cos(x / 23) + 0.2 * np.sin(
        x[:, None] / 2
    ) * np.sin(x / 3)
    heights += noise * np.random.default_rng(0).standard_normal(heights.shape, dtype=np.float32)
    return zp.ElevationMap(heights, (x[0], x[0]), cell)


def _drive(size, half, **more):
    """Across the hills, where the straight line is too steep."""
    return rolling(size), zp.Request(
        zp.State(-half, -36, 0), zp.Relocation(half, 36), TREE, IDEAL, **more
    )


def _fine_grid_map():
    fine = rolling(2000, 0.1, 0.03)
    message = convert.encode_grid_map(fine.cells(fine.extent), convert.header(0, "map"), (123, 45))
    return decode_grid_map(message), zp.Request(
        zp.State(-80, -72, 1.57), zp.Relocation(80, 72), TREE, IDEAL
    )


def _on_soil(half, **more):
    """With the tree, across hills of up to 25 degrees."""
    hills = rolling(int(2 * half) + 400)
    cells = hills.cells(Bounds(-half - 190, -300, half + 190, 300))
    request = zp.Request(zp.State(-half, 0), zp.Relocation(half, 0), TREE, DRY, **more)
    return replace(cells, heights=0.55 * cells.heights).as_map(), request


def _among_stems():
    """87 to the hectare, with a clearing at each end."""
    terrain, request = _on_soil(1000, timeout=60)
    trees = stems(np.random.default_rng(FIRST_SEED), 50_000, 1200)
    trees = [each for each in trees if np.hypot(abs(each.x) - 1000, each.y) > 9]
    return terrain, replace(request, obstacles=trees)


def _walled_in():
    ring = [zp.Obstacle(50 + 8 * np.cos(a), 8 * np.sin(a), 0.4) for a in np.linspace(0, 6.28, 40)]
    request = zp.Request(zp.State(-50, 0), zp.Relocation(50, 0), safety=IDEAL, obstacles=ring)
    return sampled(lambda x, y: -0.18 * x, 150, 1.0), request


CASES = {
    "100 m on a 200 x 200 m map": partial(_drive, 200, 35),
    "the same on a 2 x 2 km map": partial(_drive, 2000, 35),
    "1 km on a 2 x 2 km map": partial(_drive, 2000, 507),
    "215 m on a 2000 x 2000 GridMap at 0.1 m, 3 cm of noise": _fine_grid_map,
    "a walled-in goal": _walled_in,
    "1 km on firm soil": partial(_on_soil, 500, timeout=60),
    "2 km on firm soil among 50,000 stems": _among_stems,
    **{
        f"4.9 km on firm soil at {speed} m/s, with a timeout of {limit} s": partial(
            _on_soil,
            2450,
            timeout=limit,
            base_limits=replace(reference_planner().machine.base_limits, speed=speed),
        )
        for speed, limit in ((0.3, 60), (0.5, 30))
    },
    **{
        f"1 km with a timeout of {limit} s": partial(_drive, 2000, 507, timeout=limit)
        for limit in (0.3, 1, 3)
    },
}


def _measure(name):
    terrain, request = CASES[name]()
    planner, began = reference_planner(), time.process_time()
    plan, cpu = planner.plan(terrain, request), time.process_time() - began
    peak = int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    peer = GridDriver(planner.machine, terrain, request, 25).plan
    return (
        name,
        plan.status.value,
        f"{plan.duration:.0f} s" if plan.ok else "-",
        f"{plan.planning_time:.2f} s",
        f"{cpu:.2f} s",
        f"{peak:.0f} MB",
        f"{peer.planning_time:.2f} s" + ", no path" * (not peer.ok),
    )


def run(_routes):
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.map(_measure, CASES, chunksize=1)
    command = [sys.executable, "-m", "zmp_planner", "plan", EXAMPLES / "ridge.yaml"]
    _, seconds = timed(lambda: subprocess.run(command, check=True, capture_output=True), 5)
    rows.append(
        ("`zmp-planner plan` on the ridge, whole process", "OK", "-", f"{seconds:.2f} s", *"---")
    )
    table(
        "Scale",
        ("Case", "Status", "Motion", "Planning", "CPU", "Peak memory", "A grid search"),
        rows,
    )
