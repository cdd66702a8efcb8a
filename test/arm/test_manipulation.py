from dataclasses import replace

import numpy as np
import pytest
from cases import BARE, DRY, TREE, altered, example, hills, scene_for
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import FELLER_BUNCHER, Robot, assert_keeps_the_contract
from scipy.interpolate import CubicHermiteSpline

import zmp_planner as zp
from zmp_planner.rules.margin import MARGIN
from zmp_planner.rules.slack import rest_slacks

slews = st.floats(-2 * np.pi, 2 * np.pi)


def swing(goal=np.pi, start=0.0, model="auto", **more):
    given_as = {"payload": TREE, "safety": BARE} | more
    return zp.Request(
        zp.State(joints={"slew": start}), zp.Manipulation({"slew": goal}, model), **given_as
    )


@pytest.mark.parametrize(
    ("name", "longest"),
    [("swing_30deg_reduced", 4.75), ("swing_30deg_full", 4.6), ("swing_and_back_up", 4.7)],
)
def test_the_papers_swings(name, longest):
    scenario, plan = example(name)
    found = assert_keeps_the_contract(scenario.machine, scenario.terrain, scenario.request, plan)
    assert 4.5 <= plan.duration <= longest
    assert found.speed.sum() * plan.time[1] == pytest.approx(
        abs(scenario.request.goal.base_travel), abs=1e-6
    )


def test_the_reduced_model_keeps_the_papers_coupling():
    _, boom, stick, pitch, roll = example("swing_30deg_reduced")[1].joints.position.T
    assert np.ptp(boom) > 0.1
    assert np.c_[stick, pitch, roll] == pytest.approx(
        np.c_[-np.pi - 2 * boom, np.pi / 2 + boom, 0 * boom - np.pi / 2]
    )


def test_auto_is_as_fast_as_the_better_model(planner):
    assert (
        planner.plan(zp.Plane(30, 90), swing()).duration
        <= example("swing_30deg_full")[1].duration + 0.02
    )


def test_joints_that_need_not_move_stay_still(planner):
    assert (
        np.ptp(planner.plan(zp.Plane(5, 90), swing()).joints.position[:, 1:], axis=0).max() < 1e-3
    )


def test_the_samples_lie_on_one_curve_with_continuous_acceleration():
    plan = example("swing_30deg_full")[1]
    curve = CubicHermiteSpline(plan.time, plan.joints.position, plan.joints.velocity)
    for side in (1e-9, -1e-9):
        assert curve(plan.time[1:-1] + side, 2) == pytest.approx(
            plan.joints.acceleration[1:-1], abs=1e-5
        )
    assert not np.r_[plan.joints.velocity[[0, -1]], plan.joints.acceleration[[0, -1]]].any()


@given(slews, slews, st.sampled_from([0, 15, 20, 30]), st.sampled_from(["reduced", "auto"]))
def test_every_pair_of_stable_ends_is_joined_and_the_others_are_named(
    machine, planner, start, goal, roll, model
):
    terrain, request = zp.Plane(roll, 90), swing(goal, start, model)
    scene = scene_for(machine, terrain, request)
    ends = np.array([machine.pose({"slew": slew}, machine.home) for slew in (start, goal)])
    first, last = rest_slacks(scene, scene.fit_base_pose(0, 0, 0), ends, driving=False)[MARGIN]
    plan = planner.plan(terrain, request)
    if min(first, last) < 0:
        assert plan.status is (zp.Status.START_UNSTABLE if first < 0 else zp.Status.GOAL_UNSTABLE)
        assert not len(plan.time)
    elif min(first, last) >= 0.01:
        assert_keeps_the_contract(machine, terrain, request, plan)


def test_ends_with_one_centimetre_of_margin(machine, planner):
    edge = np.arcsin((1.615 - 1.2393 - 0.01) / 0.8807)
    request = swing(np.pi - edge, edge, "reduced")
    assert_keeps_the_contract(
        machine, zp.Plane(30, 90), request, planner.plan(zp.Plane(30, 90), request)
    )


@settings(max_examples=12)
@given(st.integers(0, 99), st.floats(-3, 3), st.floats(-0.7, -0.25), st.sampled_from([0, 0, 6, -4]))
def test_any_joints_on_bumpy_ground_with_or_without_travel(
    machine, planner, seed, slew, boom, travel
):
    goal = zp.Manipulation({"slew": slew, "boom": boom, "head_roll": -1.0}, base_travel=travel)
    terrain, request = hills(seed, 0.7), zp.Request(zp.State(), goal, TREE, DRY)
    plan = planner.plan(terrain, request)
    assert_keeps_the_contract(machine, terrain, request, plan)
    assert zp.verify(machine, terrain, request, plan) == []


def test_the_arm_draws_in_to_pass_a_trunk(machine, planner):
    request = swing(obstacles=[zp.Obstacle(0, 4.0, 0.4)])
    plan = planner.plan(zp.Plane(), request)
    assert zp.verify(machine, zp.Plane(), request, plan) == []
    assert plan.duration < 5.5


def test_a_trunk_that_the_tail_cannot_pass_is_no_path(planner):
    assert (
        planner.plan(zp.Plane(), swing(obstacles=[zp.Obstacle(0, -2.2, 0.2)])).status
        is zp.Status.NO_PATH
    )


def test_a_tilt_limit_holds_in_the_full_model(machine, planner):
    request = swing(model="full", payload=replace(TREE, max_tilt_deg=33))
    assert (
        zp.verify(machine, zp.Plane(30, 90), request, planner.plan(zp.Plane(30, 90), request)) == []
    )


def test_joint_jerk_limits(tmp_path, machine):
    joints = {
        joint.name: {"acceleration": 1.5, "jerk": 2, "home": joint.home} for joint in machine.joints
    }
    plan = zp.Planner(zp.load_machine(altered(tmp_path, joints=joints))).plan(
        zp.Plane(25, 90), swing()
    )
    assert np.abs(np.diff(plan.joints.position, 3, axis=0)).max() / plan.time[1] ** 3 <= 2.001
    assert plan.duration < 6


def test_a_start_a_hair_out_of_range_is_tolerated_and_a_larger_one_named(planner):
    def plan(roll):
        return planner.plan(
            zp.Plane(),
            zp.Request(zp.State(joints={"head_roll": roll}), zp.Manipulation({"slew": 1})),
        )

    assert plan(0.01).ok
    assert plan(0.1).status is zp.Status.INVALID_REQUEST
    assert "head_roll" in plan(0.1).message


def test_one_plan_holds_over_1000_draws_of_mass_and_slope_error(machine, planner):
    safety = zp.Safety(margin=0.05, slope_error_deg=3, soil="ideal")
    plan = planner.plan(
        zp.Plane(20, 90), swing(payload=replace(TREE, mass_range=(3000, 5000)), safety=safety)
    )
    trusting = planner.plan(zp.Plane(20, 90), swing(safety=replace(safety, slope_error_deg=0)))
    rng = np.random.default_rng(0)
    up = np.array([0, -np.sin(np.radians(20)), np.cos(np.radians(20))])
    margins, frictions = np.zeros((2, 2, 1000))
    for draw in range(1000):
        mass, across = rng.uniform(3000, 5000), np.cross(up, rng.normal(size=3))
        robot = Robot(
            FELLER_BUNCHER, zp.Payload(mass, TREE.com, np.multiply(TREE.inertia, mass / 4000))
        )
        tilt = np.radians(3) * np.sqrt(rng.random())
        gravity = 9.81 * (np.cos(tilt) * up + np.sin(tilt) * across / np.linalg.norm(across))
        for k, each in enumerate((plan, trusting)):
            rows = np.stack(
                [each.joints.position, each.joints.velocity, each.joints.acceleration], axis=1
            )[draw % 15 :: 15]
            wrench = np.array(
                [
                    robot.wrench(each.joint_names, *row, gravity, np.zeros(3), np.zeros(3))
                    for row in rows
                ]
            )
            margins[k, draw] = ((1.615, 2.5) - np.abs(wrench[:, 3:5]) / wrench[:, 2:3]).min()
            frictions[k, draw] = (np.hypot(*wrench[:, :2].T) / wrench[:, 2]).max()
    assert margins[0].min() >= 0.05 > margins[1].min()
    assert frictions[0].max() <= 0.7
