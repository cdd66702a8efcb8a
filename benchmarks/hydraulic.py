"""A machine that answers late and is short of power, on soil with less grip than is planned for."""

import os
from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
from cases import TREE
from forest import hydraulic_feller_buncher
from soil_run import FIRM, run_on_soil

import zmp_planner as zp
from benchmarks import peers
from benchmarks.common import on_all_cores, spread, table, timed
from benchmarks.physics import pilot_in_mujoco, planned_swing
from zmp_planner.model.vehicle.response import JointResponse
from zmp_planner.simulation.site import Site

_GRIP, _SWINGS, _FIRST_SEED = 0.7, 50, 7000
_LATEST = 0.7  # s, of a machine whose file does not say so


@cache
def _machine():
    other = os.environ.get("HYDRAULIC")
    return zp.load_machine(other) if other else hydraulic_feller_buncher()


def _load(machine):
    return TREE if machine.name.startswith("feller_buncher") else zp.Payload(1500)


def run(routes):
    _beside_ipopt()
    results = defaultdict(list)
    for found in on_all_cores(_runs, [*routes, *range(_FIRST_SEED, _FIRST_SEED + _SWINGS)]):
        for name, figures in found.items():
            results[name].append(figures)
    rows = []
    for name, runs in sorted(results.items()):
        arrived, rolled, shares = zip(*runs, strict=True)
        shares = [share for share, is_there in zip(shares, arrived, strict=True) if is_there]
        rows.append((name, len(runs), sum(arrived), sum(rolled), spread(shares)))
    header = ("Motion", "Runs", "Arrived", "Rollovers", "Time over the planned, median / worst")
    table("A real drive train", header, rows)


def _runs(case):
    """A scenario's path gives a drive, and a seed a swing."""
    is_swing, released = isinstance(case, int), zp.load_machine("feller_buncher")
    seed, kind = (case, "swings") if is_swing else (sum(case.name.encode()), "drives")

    def scenario(machine):
        if is_swing:
            return planned_swing(machine, seed, _load(machine))[0]
        return replace(zp.load_scenario(case), machine=machine)

    stated = scenario(_machine())
    found = {
        f"stated, {kind}, soil model": _on_soil(stated, seed, _machine().vehicle, _GRIP),
        f"stated, {kind}, MuJoCo": pilot_in_mujoco(
            stated, "firm", _machine().vehicle, Site(grip=_GRIP)
        ),
        f"untold, {kind}, soil model": _on_soil(scenario(released), seed, _late(released, seed)),
    }
    for name, each in found.items():
        if each.rolled or not each.arrived:
            print(f"- {case}, {name}: {'ROLLED; ' * each.rolled}{each.pilot.reason}", flush=True)
    return {
        name: (each.arrived, each.rolled, each.seconds / max(each.plans[0].duration, 1e-9))
        for name, each in found.items()
    }


def _on_soil(scenario, seed, truth, grip=None):
    given = scenario.machine, scenario.terrain, scenario.request
    done = run_on_soil(*given, FIRM, seed, 0.2, truth=truth, site=Site(grip=grip))
    done.rolled = bool(done.rolled or done.locks_rolled)
    return done


def _late(machine, seed):
    rng = np.random.default_rng([5, seed])
    latency = rng.uniform(0.3, _LATEST)
    delay = latency * rng.choice([0, 0.5, 1])
    joints = (
        JointResponse(each, 0.1) for each in rng.uniform(0, _LATEST - 0.1, len(machine.joints))
    )
    drive = replace(machine.vehicle.drive, delay=delay, lag=latency - delay)
    return replace(machine.vehicle, drive=drive, joints=(*joints,))


def _beside_ipopt():
    machine, rows = _machine(), []
    payload = _load(machine)
    planner, load = zp.Planner(machine), machine.loads(payload)[0]
    out = machine.home + 0.3 * machine.reduced.reach * np.sign(machine.reduced.reach[2])
    bare = zp.Safety(margin=0, friction=None, soil="ideal")
    for roll, slew, pose in (
        (0, np.pi, machine.home),
        (10, np.pi, machine.home),
        (20, -np.pi, machine.home),
        (0, 1.5, out),
        (10, -2.5, out),
    ):
        goal = np.r_[slew, pose[1:]]
        named = dict(zip(machine.joint_names, goal.tolist(), strict=True))
        request = zp.Request(zp.State(), zp.Manipulation(named, "full"), payload, bare)
        up = np.array([0, -np.sin(np.radians(roll)), np.cos(np.radians(roll))])
        plan, ours = timed(lambda r=roll, a=request: planner.plan(zp.Plane(r, 90), a), 5)
        best, theirs = timed(peers.plain_ipopt(machine, load, up, goal, False), 3)
        rows.append(
            (
                f"{slew:.1f} rad{' and reaching' * (pose is out)} at {roll} degrees",
                f"{plan.duration:.2f} s in {1000 * ours:.0f} ms",
                f"{best:.2f} s in {1000 * theirs:.0f} ms",
                f"{plan.duration / best:.3f}",
            )
        )
    table("Under effort and flow limits", ("Swing", "zmp_planner", "plain IPOPT", "Ratio"), rows)
