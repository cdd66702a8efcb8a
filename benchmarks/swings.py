"""The paper's cases beside IPOPT and toppra, and random slew pairs."""

from dataclasses import replace

import numpy as np
from cases import BARE, EXAMPLES, TREE

import zmp_planner as zp
from benchmarks import peers
from benchmarks.common import reference_planner, spread, table, timed

_REPEATS = 15
_PAIRS = 250


def run(_routes):
    _paper_cases()
    _beside_peers()
    _random_pairs()


def _up(roll_deg):
    return np.array([0, -np.sin(np.radians(roll_deg)), np.cos(np.radians(roll_deg))])


def _paper_cases():
    rows = []
    for name in (
        "swing_30deg_reduced",
        "swing_30deg_full",
        "swing_and_back_up",
        "ridge",
        "ridge_with_tree",
    ):
        scenario = zp.load_scenario(EXAMPLES / f"{name}.yaml")
        plan, seconds = timed(
            lambda s=scenario: reference_planner().plan(s.terrain, s.request), _REPEATS
        )
        rows.append(
            (name, f"{plan.duration:.2f} s", f"{1000 * seconds:.0f} ms", f"{plan.min_margin:.3f} m")
        )
    table("The paper's cases", ("Case", "Motion", "Planning", "Least margin"), rows)


def _beside_peers():
    planner, rows = reference_planner(), []
    machine = planner.machine
    load, goal = machine.loads(TREE)[0], machine.pose({"slew": np.pi}, machine.home)
    for roll in (30, 15):
        request = zp.Request(zp.State(), zp.Manipulation({"slew": np.pi}), TREE, BARE)
        contenders = {}
        for model in ("reduced", "full"):
            asked = replace(request, goal=replace(request.goal, model=model))
            contenders[f"zmp_planner, {model}"] = lambda r=roll, a=asked: (
                planner.plan(zp.Plane(r, 90), a).duration
            )
            contenders[f"plain IPOPT, {model}"] = peers.plain_ipopt(
                machine, load, _up(roll), goal, model == "reduced"
            )
        for name, with_zmp in (("toppra, no ZMP", False), ("toppra, with ZMP", True)):
            contenders[name] = lambda r=roll, z=with_zmp: peers.toppra_line(
                machine, load, _up(r), goal, z
            )
        # In turns, so that a busy moment of the computer costs each the same.
        rounds = [[timed(solve) for solve in contenders.values()] for _ in range(_REPEATS)]
        for name, results in zip(contenders, zip(*rounds, strict=True), strict=True):
            duration, seconds = results[0][0], np.median([each for _, each in results])
            rows.append(
                (
                    roll,
                    name,
                    f"{duration:.2f} s" if duration else "none",
                    f"{1000 * seconds:.0f} ms",
                )
            )
    table(
        "A half turn with the tree, beside peers",
        ("Roll (deg)", "Planner", "Motion", "Planning"),
        rows,
    )


def _random_pairs():
    planner, rng, rows = reference_planner(), np.random.default_rng(0), []
    machine = planner.machine
    for roll in (0, 15, 20, 30):
        solved, refused, missed, wrong = [], [], 0, 0
        for slews in rng.uniform(-2 * np.pi, 2 * np.pi, (_PAIRS, 2)):
            request = zp.Request(
                zp.State(joints={"slew": slews[0]}),
                zp.Manipulation({"slew": slews[1]}, "reduced"),
                TREE,
                BARE,
            )
            plan = planner.plan(zp.Plane(roll, 90), request)
            centres = machine.centre_of_mass(
                np.array([machine.pose({"slew": s}, machine.home) for s in slews]),
                machine.loads(TREE)[0],
            )
            start, goal = machine.support.margin(
                centres[:, :2] - centres[:, 2:] * _up(roll)[:2] / _up(roll)[2], machine.home
            )
            if plan.ok:
                solved.append(1000 * plan.planning_time)
            elif min(start, goal) < 0:
                refused.append(1000 * plan.planning_time)
                wrong += plan.status != ("START_UNSTABLE" if start < 0 else "GOAL_UNSTABLE")
            missed += not plan.ok and min(start, goal) >= 0.01
        rows.append(
            (
                roll,
                f"{len(solved) / _PAIRS:.3f}",
                missed,
                wrong,
                spread(solved, " ms", 0),
                spread(refused, " ms", 1),
            )
        )
    header = (
        "Roll (deg)",
        "Solved",
        "Missed, with 1 cm at the ends",
        "Wrong status",
        "Planning, median / worst",
        "Refusal",
    )
    table(f"{_PAIRS} random slew pairs for each roll", header, rows)
