"""A goal follows its frame and its obstacle, and is met by the real tool."""

import math
from dataclasses import replace

import numpy as np
import pytest
from cases import IDEAL, built_in
from hypothesis import given
from hypothesis import strategies as st
from network import Network

import zmp_planner as zp
from zmp_planner.execution.supervisor.likeness import UNLIKE, offset_between

AT_REST = zp.Request(zp.State(), zp.Manipulation(), safety=IDEAL)
STEM = zp.Payload(500, (0, 0, 2.4), (1800, 1800, 30))
TREE, OTHER = zp.Obstacle(14, 3, 0.2, "t"), zp.Obstacle(2, -4.5, 0.2, "other")
FELL = zp.Pick(obstacle="t", height=1.3, max_tilt_deg=5, grasp=STEM)


@pytest.fixture
def net(machine):
    return Network(machine, zp.Plane(), AT_REST)


def tool_of(net):
    """Seen from above, and where it really hangs."""
    pose = net.vehicle.base_pose
    tool = net.machine.tool_frames(pose.position, pose.rotation, net.vehicle.q[None])[0][0, :2]
    if net.grapple is not None:
        tool = tool + net.machine.hanger.drop * net.grapple.direction[:2]
    return tool


@pytest.mark.parametrize("in_a_job", [False, True])
@pytest.mark.parametrize("when", [1.0, 6.0])
def test_a_reach_follows_its_frame(net, in_a_job, when):
    def at(x, y):
        return zp.Job([zp.Reach(x, y, 1.5)]) if in_a_job else zp.Reach(x, y, 1.5)

    caller = net.send_goal(at(14, 3))
    net.run(when)
    caller.goal = at(15.5, 4.5)
    net.finish()
    assert caller.results[0].status == "OK"
    assert tool_of(net) == pytest.approx((15.5, 4.5), abs=0.1)


@pytest.mark.parametrize("is_then_hidden", [False, True])
def test_a_pick_goes_to_where_its_tree_was_last_seen(net, is_then_hidden):
    net.obstacles = (TREE,)
    net.send_goal(zp.Job([FELL]))
    net.run(3)
    net.obstacles = (replace(TREE, y=3.8),)
    net.run(0.5)
    net.obstacles = () if is_then_hidden else net.obstacles
    assert net.run(60, lambda: net.supervisor.waiting)
    assert tool_of(net) == pytest.approx((14, 3.8), abs=0.1)


@pytest.mark.parametrize("keep_going", [False, True])
def test_a_tree_that_is_gone_when_its_turn_comes_is_named(net, keep_going):
    net.obstacles = (TREE,)
    job = zp.Job([zp.Manipulation({"slew": 0.5}), FELL], keep_going=keep_going)
    caller = net.send_goal(job)
    net.run(0.5)
    net.obstacles = ()
    net.finish()
    assert caller.results[0].status == ("OK" if keep_going else "GOAL_OFF_MAP")
    assert "'t' is no longer among the obstacles" in caller.results[0].message


def test_a_job_goes_on_while_a_later_tree_is_out_of_sight(net):
    net.obstacles = (TREE, OTHER)
    steps = [replace(FELL, obstacle="other"), zp.Place(2, 4.5, 1.5), FELL]
    net.send_goal(zp.Job(steps))
    assert net.run(60, lambda: net.supervisor.waiting)
    net.obstacles = ()
    net.proceed()
    assert net.run(60, lambda: net.supervisor.waiting)
    assert tool_of(net) == pytest.approx((2, 4.5), abs=0.1)


def test_an_obstacle_that_has_gone_is_forgotten(net):
    net.obstacles = (zp.BoxObstacle(20, 0, 4, 4),)
    caller = net.send_goal(zp.Job([zp.Relocation(8, 0), zp.Relocation(20, 0)]))
    net.run(1)
    net.obstacles = ()
    net.finish()
    assert caller.results[0].status == "OK"


@pytest.mark.parametrize("noise", [0.001, 0.05])
def test_a_stream_of_nearly_equal_goals_stops_at_the_goal(net, noise):
    rng, callers, furthest = np.random.default_rng(0), [], 0.0
    while not callers or not callers[-1].results:
        callers.append(net.send_goal(zp.Relocation(*rng.normal((20, 0), noise).tolist())))
        net.run(0.2, lambda: callers[-1].results)
        furthest = max(furthest, net.vehicle.pose[0])
        assert net.now < 30
    assert (callers[-1].results[0].status, furthest < 20.4) == ("OK", True)


def test_a_goal_that_is_nearer_than_a_stop_is_not_driven_past_at_speed(net):
    net.send_goal(zp.Relocation(40, 0))
    assert net.run(20, lambda: net.vehicle.pose[0] > 15)
    caller, track = net.send_goal(zp.Relocation(22.5, 0)), []
    assert net.run(60, lambda: track.append(net.vehicle.pose[0]) or caller.results)
    assert caller.results[0].status == "OK"
    assert max(track) < 26  # from 15 m, 2 s until the handover and then a stop


def test_a_swing_whose_base_has_slid_does_not_arrive(net):
    caller = net.send_goal(zp.Manipulation({"slew": 3}))
    net.run(1)
    for _ in range(100):
        net.pose_error = np.add(net.pose_error, (0, 0.025, 0))
        net.run(0.02)
    net.finish()
    assert caller.results[0].status == "NO_PATH"
    assert "the base has slid" in caller.results[0].message


def test_the_cue_waits_until_the_jaws_hang_still():
    net = Network(built_in("forwarder"), zp.Plane(), AT_REST)
    net.send_goal(zp.Job([zp.Pick(2, 4.5, 1.0, grasp=zp.Payload(700))]))
    assert net.run(30, lambda: net.follower.phase == "ARRIVED")
    net.grapple.rate[0] += 0.6
    assert net.run(60, lambda: net.supervisor.waiting)
    misses = []
    net.run(4, lambda: misses.append(math.dist(tool_of(net), (2, 4.5))))
    assert max(misses) < 0.15


@pytest.mark.parametrize("is_measured", [False, True])
def test_a_stop_adds_sway_only_where_none_is_measured(is_measured):
    net = Network(built_in("forwarder"), zp.Plane(), AT_REST)
    if not is_measured:
        net.passive = lambda: None
    caller = net.send_goal(zp.Relocation(12, 0))
    assert net.run(30, lambda: net.vehicle.pose[0] > 2)
    net.cancel(caller)
    net.finish()
    assert net.load().payload.sway_deg == pytest.approx(2 if is_measured else 25, abs=0.2)


def test_a_plan_allows_for_the_sway_that_is_measured_at_its_start():
    net, offers = Network(built_in("forwarder"), zp.Plane(), AT_REST), []
    net.offer = offers.append
    net.grapple.rate[0] += 0.6
    net.send_goal(zp.Manipulation({"slew": 1.0}))
    angles = []
    assert net.run(9, lambda: angles.append(math.acos(-net.grapple.direction[2])) or offers)
    assert 8 < offers[0].payload.sway_deg < math.degrees(max(angles)) + 0.5


@given(st.floats(-2, 2), st.floats(-2, 2))
def test_jobs_are_as_far_apart_as_their_furthest_steps(east, north):
    job = zp.Job([FELL, zp.Place(1, 2, 1.5), zp.Relocation(9, 9)])
    moved = zp.Job([FELL, zp.Place(1 + east, 2 + north, 1.5), zp.Relocation(9 + east / 2, 9)])
    assert offset_between(job, moved).place == pytest.approx(math.hypot(east, north), abs=1e-9)
    assert offset_between(job, replace(moved, keep_going=True)) == UNLIKE
