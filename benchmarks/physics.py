"""Plans in MuJoCo, each beside the same request planned with no regard for stability."""

import multiprocessing
from collections import defaultdict
from dataclasses import replace

import numpy as np
from cases import TREE, plain_swing, play, trapezoid
from scipy.interpolate import CubicSpline

import zmp_planner as zp
from benchmarks.common import reference_planner, spread, table
from zmp_planner.arrays import running_total, wrap
from zmp_planner.planning.plan import trajectory_of
from zmp_planner.planning.request import environment_of, joint_ends, loaded_machine_of
from zmp_planner.stability.trajectory import concatenate, from_samples, sample_times
from zmp_planner.terrain.surfaces import Bounds

_SWINGS = 100


def run(routes):
    results = defaultdict(list)
    with multiprocessing.get_context("spawn").Pool() as pool:
        for found in (*pool.map(_swing, range(_SWINGS)), *pool.map(_drive, routes, chunksize=1)):
            for name, figures in found.items():
                results[name].append(figures)
    rows = []
    for name, runs in results.items():
        tipped, stopped, tilts, lifts = zip(*runs, strict=True)
        rows.append(
            (
                name,
                len(runs),
                sum(tipped),
                sum(stopped),
                spread(tilts, digits=1),
                spread(lifts, " m"),
            )
        )
    header = (
        "Motion",
        "Runs",
        "Rollovers",
        "Stopped early",
        "Tilt (deg), median / worst",
        "Track lift",
    )
    table("MuJoCo", header, rows)
    _crests()


def _plain_drive(scenario):
    """Turn to the goal and drive straight to it, at the limits."""
    request, loaded = scenario.request, loaded_machine_of(scenario.machine, scenario.request)
    start, goal, limits, q = (
        request.start,
        request.goal,
        loaded.base_limits,
        joint_ends(scenario.machine, request)[0],
    )
    turn = wrap(np.arctan2(goal.y - start.y, goal.x - start.x) - start.yaw)
    x, y = np.linspace((start.x, start.y), (goal.x, goal.y), 2000).T
    line = (
        environment_of(scenario.terrain, request)
        .scene(loaded, Bounds.around(x, y))
        .fit_base_pose(x, y, start.yaw + turn)
    )
    along = running_total(line.strides)
    covered = _sampled(*trapezoid(along[-1], limits.speed, limits.acceleration))
    yaw = start.yaw + _sampled(*trapezoid(turn, limits.yaw_rate, limits.yaw_acceleration))
    drive = from_samples(np.interp(covered, along, x), np.interp(covered, along, y), yaw[-1], q)
    return concatenate([from_samples(start.x, start.y, yaw, q), drive])


def _sampled(time, values):
    return CubicSpline(time, values)(np.minimum(sample_times(time[-1]), time[-1]))


def _play(scenario, motion, **options):
    return play(scenario.machine, scenario.terrain, scenario.request, motion, **options)


def _figures(outcome):
    return outcome.tipped, bool(outcome.stopped), outcome.tilt_deg.max(), outcome.lift.max()


def _swing(seed):
    """Slope, direction and slews are drawn again until both ends keep the default rules."""
    rng, planner = np.random.default_rng(seed), reference_planner()
    while True:
        terrain, (first, last) = (
            zp.Plane(rng.uniform(10, 30), rng.uniform(0, 360)),
            rng.uniform(-np.pi, np.pi, 2),
        )
        request = zp.Request(
            zp.State(joints={"slew": first}), zp.Manipulation({"slew": last}), TREE
        )
        if (plan := planner.plan(terrain, request)).ok and not plan.recovery_time:
            break
    scenario = zp.Scenario(planner.machine, terrain, request)
    motions = {
        "swings, planned": trajectory_of(plan),
        "swings, plain": plain_swing(planner.machine, first, last),
    }
    return {name: _figures(_play(scenario, motion)) for name, motion in motions.items()}


def _drive(path):
    scenario = zp.load_scenario(path)
    planner, request = zp.Planner(scenario.machine), scenario.request
    plan = planner.plan(scenario.terrain, request)
    hopeful = planner.plan(
        scenario.terrain, replace(request, safety=replace(request.safety, rocking=False))
    )
    if not (plan.ok and hopeful.ok):
        return {}
    return {
        "drives, planned": _figures(_play(scenario, trajectory_of(plan))),
        "drives, planned, tracks skidding": _figures(
            _play(scenario, trajectory_of(plan), skid=True)
        ),
        "drives, rocking reserve off": _figures(_play(scenario, trajectory_of(hopeful))),
        "drives, straight at the limits": _figures(_play(scenario, _plain_drive(scenario))),
    }


def _crests():
    planner, rows, x = reference_planner(), [], np.arange(-40, 40.1, 0.5)
    for radius in (40, 20, 10):
        heights = np.repeat(-0.25 * np.hypot(x, 0.25 * radius)[:, None], len(x), axis=1)
        terrain = zp.ElevationMap(heights, (-40, -40), 0.5)
        request = zp.Request(zp.State(-20, 0), zp.Relocation(20, 0), TREE)
        plan = planner.plan(terrain, request)
        outcome = _play(zp.Scenario(planner.machine, terrain, request), trajectory_of(plan))
        speed = plan.base.speed[np.abs(plan.base.x).argmin()]
        rows.append(
            (
                f"{radius} m",
                f"{speed:.1f} m/s",
                f"{outcome.tilt_deg.max():.1f}",
                f"{plan.min_margin:.2f} m",
            )
        )
    table(
        "Over a crest between two 14 degree slopes, with the tree",
        ("Radius", "Speed", "Rocking (deg)", "Planned margin"),
        rows,
    )
