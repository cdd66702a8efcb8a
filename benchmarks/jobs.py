"""Whole jobs: the two examples, and a strip road through a surveyed stand."""

import csv
from dataclasses import replace

import numpy as np
from cases import EXAMPLES, SHARED

import zmp_planner as zp
from benchmarks.common import table
from zmp_planner.model.machine.payload import TREE_TILT_DEG, as_upright_tree
from zmp_planner.planning.agenda import in_order
from zmp_planner.planning.plan import motions_of
from zmp_planner.simulation.simulate import simulate

_HALF_WIDTH = 3.0  # m, of the road
_DENSITY = 0.45 * 850 * 1.3  # kg/m³ of a cylinder round the stem: its form, green wood and crown


def run(_routes):
    jobs = {name: zp.load_scenario(EXAMPLES / f"{name}.yaml") for name in ("thinning", "loading")}
    if (SHARED / "stands").is_dir():
        jobs["strip road"] = strip_road()
    header = (
        "Job",
        "Steps",
        "Left out",
        "Planning",
        "Motion",
        "In MuJoCo",
        "Tilt",
        "The tool's miss",
    )
    table("Jobs", header, [(name, *_work(scenario)) for name, scenario in jobs.items()])


def strip_road():
    """Straight up the slope through the stand. Each tree is laid down on the road behind."""
    terrain = zp.load_terrain(SHARED / "stands/chablais3_dtm.tif")
    with (SHARED / "stands/chablais3_trees.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["state"] != "0"]
    trees = [
        zp.Obstacle(
            *(float(row[key]) for key in "xy"),
            float(row["dbh_cm"]) / 200,
            row["id"],
            float(row["height_m"]),
        )
        for row in rows
    ]
    places = np.array([each.x + 1j * each.y for each in trees])
    east, north, _ = np.linalg.lstsq(
        np.c_[(places - places.mean()).real, (places - places.mean()).imag, np.ones(len(places))],
        [float(row["ground_z"]) for row in rows],
    )[0]
    uphill = (east + 1j * north) / np.hypot(east, north)
    along = (places - places.mean()) / uphill
    steps = []
    for k in np.argsort(along.real):
        if abs(along[k].imag) < _HALF_WIDTH:
            pile = places.mean() + uphill * (along[k].real - 8)
            radius, height = trees[k].radius, trees[k].height
            pick = zp.Pick(
                obstacle=trees[k].id,
                height=1.3,
                max_tilt_deg=5,
                any_order=True,
                grasp=as_upright_tree(
                    zp.Payload(_DENSITY * np.pi * radius**2 * height, max_tilt_deg=TREE_TILT_DEG),
                    radius,
                    height,
                ),
            )
            steps += [pick, zp.Place(pile.real, pile.imag, 1.5, tolerance=0.1, max_tilt_deg=10)]
    start, end = places.mean() + uphill * np.array([along.real.min() - 6, along.real.max() + 2])
    job = zp.Job([*steps, zp.Relocation(end.real, end.imag)], keep_going=True)
    request = zp.Request(
        zp.State(start.real, start.imag, float(np.angle(uphill))),
        job,
        safety=zp.Safety(clearance=0.1, grip=1.05, height_error=0.05),
        obstacles=trees,
    )
    return zp.Scenario(zp.load_machine("feller_buncher"), terrain, request)


def _work(scenario):
    machine, terrain, request = scenario.machine, scenario.terrain, scenario.request
    plan = zp.Planner(machine).plan(terrain, request)
    print(f"- {plan.message}", flush=True)
    if not plan.ok:
        return (plan.status.value, *"-" * 6)
    motions = motions_of(plan)
    request = replace(request, goal=in_order(request.goal, motions))
    done = simulate(machine, terrain, request, motions[0].trajectory)
    return (
        len(plan.steps),
        len(plan.skipped),
        f"{plan.planning_time:.1f} s",
        f"{plan.duration:.0f} s",
        done.stopped or f"done in {done.time[-1]:.0f} s",
        f"{done.tilt_deg.max():.1f} deg",
        f"{max(done.misses, default=np.nan):.2f} m",
    )
