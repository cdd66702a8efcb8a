"""Goals for the tool, judged by Pinocchio's kinematics and in closed loop."""

from dataclasses import replace

import numpy as np
import pytest
from cases import DRY, IDEAL, TREE, hills, sampled
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import FELLER_BUNCHER, Robot, assert_keeps_the_contract, attitudes, surface
from soil_run import FIRM, HARD, run_on_soil

import zmp_planner as zp

STEM = {"height": 1.3, "max_tilt_deg": 3, "grasp": TREE}
FLAT, HOME = zp.Plane(), zp.State()


def tool_at_the_end(terrain, plan):
    """Its place and rotation in the map, and the ground's height as a function."""
    x, y, yaw = plan.base.x[-1:], plan.base.y[-1:], plan.base.yaw[-1:]
    height = surface(terrain, x, y)
    z, rotation = attitudes(height, x, y, yaw)
    place, turned = Robot(FELLER_BUNCHER).tool(plan.joint_names, plan.joints.position[-1])
    return np.r_[x, y, z] + rotation[0] @ place, rotation[0] @ turned, height


def drives(plan):
    return bool(np.ptp([plan.base.x, plan.base.y, plan.base.yaw], axis=1).any())


@settings(max_examples=6)
@given(st.integers(0, 999), st.floats(4, 20), st.floats(-3.1, 3.1), st.floats(1, 2.5))
def test_the_tool_ends_at_its_point_and_upright(machine, planner, seed, far, bearing, above):
    terrain, x, y = hills(seed, relief=0.8), far * np.cos(bearing), far * np.sin(bearing)
    request = zp.Request(HOME, zp.Reach(x, y, **STEM | {"height": above}))
    plan = planner.plan(terrain, request)
    assert_keeps_the_contract(machine, terrain, request, plan)
    place, rotation, height = tool_at_the_end(terrain, plan)
    assert np.linalg.norm(place - (x, y, height(x, y) + above)) < 0.05
    assert rotation[2, 2] > np.cos(np.radians(3))
    assert zp.verify(machine, terrain, request, plan) == []


def test_a_heading_and_a_level_can_be_asked_for(planner):
    terrain = sampled(lambda x, y: 0.1 * x)
    plan = planner.plan(terrain, zp.Request(HOME, zp.Reach(15, 3, z=3.0, yaw=2.0, max_tilt_deg=2)))
    place, rotation, _ = tool_at_the_end(terrain, plan)
    assert place == pytest.approx((15, 3, 3), abs=0.05)
    assert np.arctan2(rotation[1, 0], rotation[0, 0]) == pytest.approx(2.0, abs=0.05)


def test_another_axis_can_be_the_upright_one(planner):
    terrain, goal = sampled(lambda x, y: 0), zp.Reach(12, 0, 3.0, max_tilt_deg=5, upright=(1, 0, 1))
    rotation = tool_at_the_end(terrain, planner.plan(terrain, zp.Request(HOME, goal)))[1]
    assert rotation[2] @ (1, 0, 1) / np.sqrt(2) > np.cos(np.radians(5))


def test_it_drives_only_if_it_has_to_and_may(planner):
    near, far = zp.Reach(4, 2, 1.3), zp.Reach(12, 2, 1.3)
    assert not drives(planner.plan(FLAT, zp.Request(HOME, near)))
    assert drives(planner.plan(FLAT, zp.Request(HOME, far)))
    refused = planner.plan(FLAT, zp.Request(HOME, replace(far, drive=False)))
    assert refused.status is zp.Status.NO_PATH
    assert "`drive` is false" in refused.message


def test_it_stands_where_it_could_hold_the_load(machine, planner):
    """From the start, the empty arm gets to the point, but would tip with the tree."""
    slope = zp.Plane(slope_deg=20, downhill_deg=90)
    assert not drives(planner.plan(slope, zp.Request(HOME, zp.Reach(0, 5.8, 1.3), safety=IDEAL)))
    plan = planner.plan(slope, zp.Request(HOME, zp.Reach(0, 5.8, **STEM), safety=IDEAL))
    assert drives(plan)
    joints = dict(zip(plan.joint_names, plan.joints.position[-1], strict=True))
    there = zp.State(plan.base.x[-1], plan.base.y[-1], plan.base.yaw[-1], joints)
    assert (
        planner.plan(slope, zp.Request(there, zp.Manipulation({}), TREE, IDEAL)).min_margin > 0.15
    )


@pytest.mark.parametrize(
    ("goal", "cause"),
    [
        (zp.Reach(12, 0, 30.0), "do the joints bring the tool"),
        (
            zp.Reach(12, 0, 1.3, max_tilt_deg=3, grasp=zp.Payload(9000, (30, 0, 0))),
            "with the grasp",
        ),
    ],
)
def test_a_refusal_names_its_cause(planner, goal, cause):
    plan = planner.plan(FLAT, zp.Request(HOME, goal))
    assert plan.status is zp.Status.GOAL_UNSTABLE
    assert cause in plan.message


@pytest.mark.parametrize(
    "other", [{"x": 4.2}, {"height": 1.5}, {"yaw": 3.0}, {"grasp": zp.Payload(200e3)}]
)
def test_verify_finds_a_missed_goal(machine, planner, other):
    request = zp.Request(HOME, zp.Reach(4, 2, 1.3))
    plan, missed = planner.plan(FLAT, request), replace(request.goal, **other)
    assert [v.rule for v in zp.verify(machine, FLAT, replace(request, goal=missed), plan)] == [
        "goal"
    ]


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"height": 1, "z": 1},
        {"height": np.nan},
        {"z": 1, "upright": (0, 0, 0)},
        {"z": 1, "tolerance": 0},
        {"z": 1, "yaw": 90},
        {"z": 1, "grasp": 4000},
    ],
)
def test_bad_goals_are_errors(given):
    with pytest.raises(zp.InputError, match="reach"):
        zp.Reach(1, 2, **given)


@pytest.mark.parametrize("stiffness", [FIRM, HARD])
def test_the_real_tool_gets_there_on_bumpy_soil(machine, stiffness):
    request = zp.Request(HOME, zp.Reach(16, 7, **STEM), safety=DRY)
    run = run_on_soil(machine, hills(3, relief=1.5), request, stiffness)
    assert run.arrived, run.pilot.reason
    assert run.miss < 0.15
    assert [drives(plan) for plan in run.plans[:2]] == [True, False]


def test_a_scenario_file_states_one(tmp_path):
    text = "machine: feller_buncher\nterrain: ridge\nstart: {x: 0, y: 0}\n"
    reach = "reach: {x: 4, y: 2, z: 1, upright: [1, 0, 0], drive: false, grasp: {mass: 900}}\n"
    (path := tmp_path / "reach.yaml").write_text(text + reach)
    wanted = zp.Reach(4, 2, z=1, upright=(1, 0, 0), drive=False, grasp=zp.Payload(900))
    assert zp.load_scenario(path).request.goal == wanted


def test_the_tool_is_aimed_once_the_machine_has_ceased_to_rock(shared, machine):
    given = zp.load_scenario(shared / "scenarios/reach/oso_reaching_1.yaml")
    run = run_on_soil(machine, given.terrain, given.request, HARD, 1006)
    assert run.arrived, run.pilot.reason
    assert run.miss < 0.15
