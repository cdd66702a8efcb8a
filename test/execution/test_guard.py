"""The supervisor and the follower act on what is measured."""

from collections import deque
from dataclasses import replace

import numpy as np
import oracle
import pytest
from cases import IDEAL, TREE
from network import PERIOD, Network

import zmp_planner as zp
from zmp_planner.execution.follower.tracks import TrackCheck
from zmp_planner.planning.verify import judge
from zmp_planner.stability.trajectory import Trajectory

SIDE_SLOPE = zp.Plane(25, 270)
SWING = zp.Request(zp.State(), zp.Manipulation({"slew": -np.pi}), TREE, IDEAL)


def with_imu(net, terrain):
    net.true_ground = net.loaded.local_terrain(terrain)
    return net


def delay_joints(net, seconds):
    """In place of the vehicle's even, first-order lag."""
    vehicle, steps = net.vehicle, np.rint(np.divide(seconds, 0.005)).astype(int)
    told = deque([vehicle.q.copy()] * 200, 200)

    def move_arm(_):
        told.append(vehicle._arm.target(vehicle._now))
        vehicle.q = np.array([told[-1 - late][joint] for joint, late in enumerate(steps)])

    vehicle._move_arm = move_arm


def least_margin(net, terrain, request):
    """Of what the machine really does, until the end."""
    rows = []

    def ended():
        rows.append(np.r_[net.vehicle.pose, net.vehicle.q])
        return not net.supervisor.busy and not net.follower.busy

    assert net.run(120, ended)
    table = np.array(rows[::3])
    motion = Trajectory(np.arange(len(table)) * 3 * PERIOD, *table[:, :3].T, table[:, 3:])
    return judge(net.loaded.machine, terrain, request, motion).margin.min()


def test_it_does_not_start_where_the_imu_disagrees_and_the_way_out_can_be_run(machine):
    start = zp.State(joints={"slew": -0.5})
    net = with_imu(Network(machine, zp.Plane(15, 270), replace(SWING, start=start)), SIDE_SLOPE)
    net.execute()
    net.run(1)
    assert (net.replies[0].status, net.commands) == ("START_UNSTABLE", [])
    assert "10.0 degrees off the map" in net.replies[0].message
    (way_out,) = net.proposals
    assert way_out.base.rise_left[0] == pytest.approx(np.tan(np.radians(25)))
    assert way_out.zmp.margin[-1] > way_out.zmp.margin[0] + 0.2
    end = dict(zip(machine.joint_names, way_out.joints.position[-1], strict=True))
    net.execute(goal=zp.Manipulation(end))
    assert net.finish() == "ARRIVED"


@pytest.mark.parametrize(("slope_error", "ends"), [(0, "STOPPED"), (4, "ARRIVED")])
def test_a_disagreement_on_the_way_stops_it_unless_the_plan_allows(machine, slope_error, ends):
    safety = replace(IDEAL, slope_error_deg=slope_error)
    net = Network(machine, zp.Plane(), zp.Request(zp.State(), zp.Relocation(20, 0), safety=safety))
    net.execute()
    net.run(3)
    with_imu(net, zp.Plane(7, 90)).run(0.2)
    assert (net.follower.phase == "STOPPING") == (ends == "STOPPED")
    assert net.finish() == ends


def test_a_margin_that_runs_out_stops_it_within_a_fifth_of_a_second(machine):
    net = Network(machine, SIDE_SLOPE, SWING)
    net.execute()
    net.run(1)
    read = net.read
    net.read = lambda *inputs: replace(read(*inputs), margin=0.02)
    net.run(0.2)
    assert net.follower.phase == "STOPPING"
    assert "margin is running out: 0.02" in net.follower.reason


@pytest.mark.parametrize(
    "lags",
    [
        (0, 0.3, 0.3, 0.3, 0.3),
        (0.35, 0.05, 0.05, 0.05, 0.05),
        (0.05, 0.15, 0.15, 0.1, 0.1),
        (0.1, 0.25, 0, 0.2, 0),
    ],
)
def test_joints_that_lag_unequally_are_brought_into_step(machine, lags):
    net = Network(machine, SIDE_SLOPE, SWING)
    delay_joints(net, lags)
    net.execute()
    assert least_margin(net, SIDE_SLOPE, SWING) > 0.4 * 0.15

    assert net.follower.phase == "ARRIVED", net.follower.reason
    assert net.vehicle.q[0] == pytest.approx(-np.pi, abs=0.01)


@pytest.mark.parametrize("slew", [0.1, 2.0])
def test_a_stalled_arm_has_not_arrived_and_is_not_left_straining(machine, slew):
    net = Network(machine, zp.Plane(), zp.Request(zp.State(), zp.Manipulation({"slew": slew})))
    net.vehicle._move_arm = lambda _: None
    net.execute()
    assert net.finish() == "STOPPED"
    assert "joint slew" in net.follower.reason
    assert net.vehicle._arm.target(net.now + 1) == pytest.approx(machine.home, abs=1e-6)


def test_a_stop_that_the_arm_did_not_get_is_sent_again(machine):
    net = Network(machine, zp.Plane(), zp.Request(zp.State(), zp.Manipulation({"slew": 6})))
    net.execute()
    net.run(2)
    net.delays["arm"] = np.inf
    net.stop()
    net.run(0.1)
    net.delays["arm"] = 0
    assert net.finish() == "STOPPED"
    assert net.follower.reason == "a stop was asked for; the arm's controller missed a trajectory"
    assert net.vehicle.q[0] < 2.3
    assert abs(net.vehicle.qd[0]) < 0.02


@pytest.mark.parametrize("rejections", [1, 5])
def test_a_stop_that_the_arm_rejects_is_sent_again_and_the_result_tells(machine, rejections):
    net = Network(machine, zp.Plane(), zp.Request(zp.State(), zp.Manipulation({"slew": 6})))
    caller = net.send_goal()
    net.run(2)
    net.arm_rejections = rejections
    net.cancel(caller)
    net.finish()
    assert caller.results[0].message == "the goal was cancelled; the controller rejected it"
    assert net.vehicle.q[0] < 1.8


@pytest.mark.parametrize("before_the_end", [0.01, 0.03, 0.05, 0.07])
def test_a_stop_in_a_moves_last_ticks_does_not_end_in_the_past(machine, before_the_end):
    net = Network(machine, zp.Plane(), zp.Request(zp.State(), zp.Manipulation({"slew": 0.5})))
    net.execute()
    assert net.run(5, lambda: net.follower.clock > net.replies[0].duration - before_the_end - 0.02)
    net.stop()
    net.run(PERIOD)
    if (arm := net.commands[-1].arm) is not None:
        assert arm.start + arm.trajectory.duration > net.now + 0.4
    assert net.finish() == "STOPPED"
    assert net.vehicle.q[0] == pytest.approx(0.5, abs=0.01)


def test_a_parked_arm_is_left_alone_when_a_second_source_disagrees(machine):
    start = zp.State(joints={"slew": 1.5})
    net = Network(machine, zp.Plane(), zp.Request(start, zp.Relocation(30, 0), safety=IDEAL))
    caller = net.send_goal()
    net.run(3)
    net.false_joints = machine.home
    assert net.finish() == "STOPPED"
    assert "do two nodes publish it?" in caller.results[0].message
    assert not any(command.arm for command in net.commands)


def test_the_guard_watches_a_stop_and_keeps_the_goal_from_going_on(machine):
    net = Network(machine, zp.Plane(), zp.Request(zp.State(), zp.Relocation(30, 0), safety=IDEAL))
    caller = net.send_goal()
    net.run(3)
    net.vehicle.pose[1] += 1
    assert net.run(1, lambda: net.follower.phase == "STOPPING")
    with_imu(net, zp.Plane(9, 90)).run(0.5)
    net.true_ground = None
    assert net.finish() == "STOPPED"
    assert (caller.results[0].status, net.replans) == ("START_UNSTABLE", [])


@pytest.mark.parametrize("goal", [zp.Relocation(10, 0), zp.Relocation(0, 0, 1.5)])
@pytest.mark.parametrize("soil", ["firm", "ideal"])
def test_tracks_that_do_not_answer_are_named_and_get_no_second_plan(goal, soil):
    request = zp.Request(zp.State(), goal, safety=zp.Safety(soil=soil))
    net = Network(zp.load_machine("excavator_20t"), zp.Plane(), request)
    caller, net.deaf_tracks = net.send_goal(), True
    assert net.run(6, lambda: caller.results)
    assert caller.results[0].message.startswith("the tracks do not answer")
    assert not net.replans


@pytest.mark.parametrize("creep", [0.0, 0.5, 3.0])
def test_tracks_that_are_only_late_are_not_taken_for_dead(creep):
    def planned(time):
        return np.array([0.01 * min(time, creep) + 0.5 * max(time - creep, 0) ** 2, 0, 0])

    for delay, is_dead in ((0.8, False), (np.inf, True)):
        check, times = TrackCheck(5.0), np.arange(0, 8, 0.02)
        faults = [
            check.fault(time, planned(time), planned(max(time - delay, 0)), 0.2) for time in times
        ]
        assert any(faults) == is_dead


def test_a_machine_that_still_slides_has_not_stopped(machine):
    net = Network(machine, zp.Plane(), zp.Request(zp.State(), zp.Relocation(20, 0)))
    net.execute()
    net.run(3)
    net.stop()
    net.run(15, lambda: net.vehicle.pose.__iadd__((0, 0.004, 0)) is None)
    assert net.follower.phase == "STOPPING"
    assert net.finish() == "STOPPED"


def test_a_slew_may_be_reported_wrapped(machine):
    request = zp.Request(zp.State(joints={"slew": 2.5}), zp.Manipulation({"slew": 4.0}))
    pilot, joints = zp.Pilot(machine, zp.Plane(), request), {"slew": 2.5}
    for time in np.arange(0, 8, 0.02):
        wrapped = joints | {"slew": (joints["slew"] + np.pi) % (2 * np.pi) - np.pi}
        joints = pilot.step(time, zp.State(joints=wrapped)).joints
    assert (pilot.state, joints["slew"]) == ("ARRIVED", pytest.approx(4.0))


def test_a_stop_brakes_for_the_present_load(machine):
    descent, heavy = zp.Plane(25, 0), replace(TREE, mass=4200)
    start = zp.State(joints={"boom": -0.7, "stick": -1.74, "head_pitch": 0.87})
    request = zp.Request(start, zp.Relocation(60, 0), safety=IDEAL)
    net = Network(machine, descent, request)
    net.execute()
    net.run(8)
    net.loaded = replace(net.loaded, payload=heavy)
    blind = net.follower.reference.stop_from(net.follower.reference.index(8), 1.0).plan
    net.stop()
    net.run(PERIOD)
    robot = oracle.Robot(oracle.FELLER_BUNCHER, heavy)
    as_if_empty, made = (
        oracle.figures(robot, oracle.surface(descent, stop.base.x, stop.base.y), stop).margin.min()
        for stop in (blind, net.follower.reference.plan)
    )
    assert as_if_empty < 0.15 <= made
    assert net.finish() == "STOPPED"


def test_pilot_takes_the_attitude_and_refuses_a_bad_one(machine):
    pilot, half = zp.Pilot(machine, zp.Plane(15, 270), SWING), np.radians(25) / 2
    with pytest.raises(zp.InputError, match="unit quaternion"):
        pilot.step(0.0, zp.State(), (0, 0, 0, 0))
    pilot = zp.Pilot(machine, zp.Plane(15, 270), SWING)
    pilot.step(0.0, zp.State(), (np.sin(half), 0, 0, np.cos(half)))
    assert pilot.state == "STOPPED"
    assert "10.0 degrees off" in pilot.reason
