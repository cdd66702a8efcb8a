"""Drives that can be driven by a machine that skids, and refusals that say what would help."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import DRY, SHARED, TREE, lane, sampled
from soil_run import FIRM, HARD, run_on_soil

import zmp_planner as zp
from zmp_planner.planning.plan import base_pose_of
from zmp_planner.stability.kinematics import heading_steps

STAND = sorted(SHARED.glob("scenarios/stand/*.yaml"))
KNOWN = [path for path in STAND if path.read_text().startswith("# A plan is known")]


def fence(gap, x=15.0):
    """Right across the map, with one gap (m) about y = 0."""
    places = np.arange(gap / 2 + 0.3, 45, 1.5)
    return [zp.Obstacle(x, side * y, 0.3) for side in (1, -1) for y in places]


@pytest.mark.parametrize("slope", [0, 12])
@pytest.mark.parametrize(
    ("goal", "most_turned", "longest"),
    [((0, 0, 0.2), 0.6, 5), ((0, 0, -0.6), 1.3, 10), ((0, 0.6, 0), 1.3, 14), ((0.6, 0.1), 0.1, 1)],
)
def test_a_small_turn_or_shift_takes_a_small_manoeuvre(machine, slope, goal, most_turned, longest):
    request = zp.Request(zp.State(), zp.Relocation(*goal), TREE, DRY)
    run = run_on_soil(machine, zp.Plane(slope, 40), request, FIRM)
    assert run.arrived, run.pilot.reason
    assert np.abs(np.diff(run.plans[0].base.yaw)).sum() < most_turned
    assert base_pose_of(run.plans[0]).strides.sum() < longest


def test_a_bend_is_planned_with_the_slide_that_the_machine_makes(machine):
    """With the tree in front it turns about a point well ahead, so its middle swings out."""
    request = zp.Request(zp.State(), zp.Relocation(9, 9, np.pi / 2), TREE, DRY)
    run = run_on_soil(machine, zp.Plane(), request, HARD)
    base, true = run.plans[0].base, np.array(run.track).T
    planned, made = heading_steps(base.x, base.y, base.yaw)[1], heading_steps(*true[:3])[1]
    assert planned.sum() < -0.5
    assert made.sum() == pytest.approx(planned.sum(), abs=0.2)


def test_it_turns_round_in_a_lane_with_its_arm_drawn_in(machine):
    request = zp.Request(zp.State(), zp.Relocation(-6, 0, np.pi), safety=DRY, obstacles=lane(9))
    run = run_on_soil(machine, zp.Plane(6, 90), request, FIRM)
    assert run.arrived, run.pilot.reason
    assert np.abs(np.array(run.track)[:, 1]).max() < 4.5 - 1.6


@pytest.mark.parametrize("path", KNOWN[1::2] or [None], ids=lambda path: path and path.stem)
def test_drives_in_a_stand(shared, planner, path):
    scenario = zp.load_scenario(path)
    plan = planner.plan(scenario.terrain, scenario.request)
    assert plan.ok, plan.message
    assert zp.verify(scenario.machine, scenario.terrain, scenario.request, plan) == []


def test_a_refusal_names_the_trunk_whose_felling_opens_the_way(planner):
    ground, trunks = sampled(lambda x, y: 0), fence(2.6)
    request = zp.Request(zp.State(), zp.Relocation(30, 0), obstacles=trunks)
    refusal = planner.plan(ground, request)
    named = re.search(r"without the trunks? at ([^;]*)", refusal.message)[1]
    left = [each for each in trunks if f"({each.x:.2f}, {each.y:.2f})" not in named]
    assert (refusal.status, len(trunks) - len(left)) in (("NO_PATH", 1), ("NO_PATH", 2))
    assert planner.plan(ground, replace(request, obstacles=left)).ok


def test_a_refusal_gives_the_clearance_that_opens_the_way(planner):
    ground, safety = sampled(lambda x, y: 0), zp.Safety(clearance=1.0, soil="ideal")
    request = zp.Request(zp.State(), zp.Relocation(30, 0), safety=safety, obstacles=fence(4.6))
    clearance = float(re.search(r"clearance at ([\d.]+)", planner.plan(ground, request).message)[1])
    assert 0.3 <= clearance < (4.6 - 3.23) / 2
    assert planner.plan(ground, replace(request, safety=replace(safety, clearance=clearance))).ok


@pytest.mark.parametrize("beyond", [0, 25], ids=["at the goal", "on the way"])
def test_a_refusal_gives_the_load_that_opens_the_way(planner, beyond):
    ground = sampled(lambda x, y: 0.62 * np.logaddexp(0, x + 8) - 0.62 * np.logaddexp(0, x - 8))
    heavy = zp.Payload(12000, (0, 0, 20))
    request = zp.Request(zp.State(-25), zp.Relocation(beyond, 0), heavy, zp.Safety(soil="ideal"))
    mass = float(re.search(r"with a load of (\d+) kg", planner.plan(ground, request).message)[1])
    assert planner.plan(ground, replace(request, payload=replace(heavy, mass=mass))).ok


def test_a_search_gives_up_by_its_effort_and_says_how_to_make_it_go_on(planner):
    """The fence is far longer than any detour that it will look for."""
    trunks = [zp.Obstacle(15, y, 0.3) for y in np.arange(-900, 900, 2.5)]
    plan = planner.plan(zp.Plane(), zp.Request(zp.State(), zp.Relocation(30, 0), obstacles=trunks))
    assert plan.status == "NO_PATH"
    assert "a longer timeout" in plan.message
    assert "without the trunk" in plan.message
