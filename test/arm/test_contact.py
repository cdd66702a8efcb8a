"""A tool may begin or end in the ground or on its obstacle, and nothing else may touch."""

from dataclasses import replace

import numpy as np
import pytest
from cases import TREE, built_in, hills
from oracle import FELLER_BUNCHER, Robot
from soil_run import FIRM, run_on_soil

import zmp_planner as zp

FLAT, HOME, SOIL = zp.Plane(), zp.State(), zp.Safety(soil="firm", clearance=0.1)
TRUNK = zp.Obstacle(5, 1, 0.25, "t17")
FELL = zp.Reach(obstacle="t17", height=1.3, max_tilt_deg=3, grasp=TREE)


def end_of(plan):
    joints = dict(zip(plan.joint_names, plan.joints.position[-1], strict=True))
    return zp.State(plan.base.x[-1], plan.base.y[-1], plan.base.yaw[-1], joints)


def tool_path(machine, plan):
    """On level ground."""
    own = machine.tool_frames(np.zeros(3), np.eye(3), plan.joints.position)[0]
    flat = plan.base.x + 1j * plan.base.y + (own[:, :2] @ (1, 1j)) * np.exp(1j * plan.base.yaw)
    return np.c_[flat.real, flat.imag, own[:, 2]]


def test_a_head_that_rests_just_above_the_ground_is_lifted(planner):
    start = zp.State(joints={"boom": -1.15, "stick": -1.64518, "head_pitch": 1.22439})
    goal = zp.Manipulation({"boom": -0.52, "stick": -2.09, "head_pitch": 1.05})
    plan = planner.plan(FLAT, zp.Request(start, goal, safety=zp.Safety(soil="firm")))
    assert plan.ok, plan.message


def test_the_head_closes_round_its_own_trunk_and_backs_off_again(machine, planner):
    request = zp.Request(HOME, FELL, safety=SOIL, obstacles=[TRUNK])
    plan = planner.plan(FLAT, request)
    assert plan.ok, plan.message
    place = Robot(FELLER_BUNCHER).tool(plan.joint_names, plan.joints.position[-1])[0]
    assert place == pytest.approx((5, 1, 1.3), abs=0.05)
    assert zp.verify(machine, FLAT, request, plan) == []
    unnamed = replace(request, goal=replace(request.goal, obstacle=""))
    assert "obstacle_clearance" in {v.rule for v in zp.verify(machine, FLAT, unnamed, plan)}
    assert planner.plan(FLAT, unnamed).status is zp.Status.GOAL_UNSTABLE

    away = replace(request, start=end_of(plan), goal=zp.Relocation(-12, 3))
    onward = planner.plan(FLAT, away)
    assert onward.ok, onward.message
    assert zp.verify(machine, FLAT, away, onward) == []
    sets_off = (np.abs(onward.base.speed) + np.abs(onward.base.yaw_rate) > 1e-6).argmax()
    assert np.hypot(*(tool_path(machine, onward)[sets_off, :2] - (5, 1))) > 0.75


def test_a_neighbour_is_not_touched(planner):
    ring = [zp.Obstacle(5 + 0.6 * np.cos(a), 1 + 0.6 * np.sin(a), 0.2, str(a)) for a in range(6)]
    plan = planner.plan(FLAT, zp.Request(HOME, FELL, obstacles=[TRUNK, *ring]))
    assert plan.status is zp.Status.GOAL_UNSTABLE
    assert "too close to an obstacle" in plan.message
    assert "t17" not in plan.message


def test_a_bucket_digs_in_and_comes_out_without_ploughing():
    digger = built_in("excavator_20t")
    planner, request = zp.Planner(digger), zp.Request(HOME, zp.Reach(3, 5.5, -0.3), safety=SOIL)
    plan = planner.plan(FLAT, request)
    assert "digging forces are not planned" in plan.message
    out = replace(request, start=end_of(plan), goal=zp.Reach(3, -5.5, 2.0), payload=zp.Payload(900))
    for asked, each in ((request, plan), (out, planner.plan(FLAT, out))):
        assert each.ok, each.message
        assert zp.verify(digger, FLAT, asked, each) == []
        path = tool_path(digger, each)
        assert np.hypot(*(path[path[:, 2] < 0.2, :2] - (3, 5.5)).T).max() < 1.5


def test_a_joint_goal_in_the_ground_is_refused_and_so_is_a_buried_stick():
    digger = built_in("excavator_20t")
    planner = zp.Planner(digger)
    dug = end_of(planner.plan(FLAT, zp.Request(HOME, zp.Reach(3, 5.5, -0.3))))
    refused = planner.plan(FLAT, zp.Request(HOME, zp.Manipulation(dug.joints)))
    assert refused.status is zp.Status.GOAL_UNSTABLE
    assert planner.plan(FLAT, zp.Request(HOME, zp.Reach(3, 5.5, -2.0))).status is refused.status


def test_the_real_head_gets_round_the_trunk(machine):
    request = zp.Request(HOME, FELL, safety=SOIL, obstacles=[replace(TRUNK, x=15, y=4)])
    run = run_on_soil(machine, hills(3, relief=1.0), request, FIRM)
    assert run.arrived, run.pilot.reason
    assert run.miss < 0.15


@pytest.mark.parametrize(("name", "cause"), [("t71", "t17"), ("roof", "nothing that a tool may")])
def test_the_obstacle_has_to_be_one_that_can_be_touched(name, cause):
    obstacles = [TRUNK, zp.Ceiling(9, id="roof")]
    with pytest.raises(zp.InputError, match=cause):
        zp.Request(HOME, replace(FELL, obstacle=name), obstacles=obstacles)
