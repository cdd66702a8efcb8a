"""The planner and the follower, driving the simulated machine."""

import re
import signal
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from cases import TREE, sampled
from geometry_msgs.msg import TwistStamped
from grid_map_msgs.msg import GridMap
from harness import drive_to, grid_map, simulation, swing_to
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from zmp_planner import msg, srv
from zmp_planner.execution.sensing.frames import seconds
from zmp_planner.ros import convert, names
from zmp_planner.ros.node import LATCHED


@pytest.fixture
def ros(tmp_path):
    with simulation(tmp_path, **{"simulator.slip": 0.05, "safety.soil": "ideal"}) as nodes:
        nodes.start("simulator", "planner", "follower")
        nodes.states = nodes.listen(names.FOLLOWER_STATE, msg.FollowerState)
        nodes.twists = nodes.listen(names.CMD_VEL, TwistStamped, 1000)
        nodes.poses = nodes.listen(names.ODOMETRY, Odometry)
        yield nodes


def execute(ros, call):
    plan = ros.when_ready(*call)
    assert plan.status == "OK", plan.message
    ros.wait_for(lambda: ros.states and ros.states[-1].state == "FOLLOWING")
    return plan


def at_speed(ros, speed=1.5):
    ros.wait_for(lambda: ros.twists and ros.twists[-1].twist.linear.x > speed)


def ends(ros):
    return ros.wait_for(
        lambda: ros.states[-1].state in ("ARRIVED", "STOPPED") and ros.states[-1], 90
    )


def place(ros):
    position = ros.poses[-1].pose.pose.position
    return position.x, position.y


def assert_no_sudden_change(ros):
    """Over any fifth of a second, and down to a last command of zero."""
    ros.spin(0.5)  # the final state can overtake the last commands
    time, speed = np.transpose(
        [(seconds(twist.header.stamp), twist.twist.linear.x) for twist in ros.twists]
    )
    assert (np.abs(speed[10:] - speed[:-10]) / (time[10:] - time[:-10])).max() < 1.7
    assert speed[-1] == 0 < speed.max()


def pit_at(ros, x_pit):
    terrain = sampled(lambda x, y: -2 * (np.hypot(x - x_pit, y) < 1.5), 60, 1)
    maps = ros.node.create_publisher(GridMap, names.GRID_MAP, LATCHED)
    maps.publish(grid_map(terrain))


def test_an_arm_motion_is_published_only_with_execute_and_a_stop_replaces_it(ros):
    sent = ros.listen(names.JOINT_TRAJECTORY, JointTrajectory)
    joints = ros.listen(names.JOINT_STATES, JointState)
    ros.when_ready(*swing_to(1))
    ros.spin(0.5)
    assert (sent, ros.twists) == ([], [])
    execute(ros, swing_to(6, execute=True))
    ros.wait_for(lambda: joints[-1].position[0] > 1)
    assert "stopping in" in ros.call(names.STOP, Trigger.Request()).message
    assert ends(ros).state == "STOPPED"
    swing, stop = sent
    assert swing.points[-1].positions[0] == pytest.approx(6)
    assert stop.points[0].velocities[0] > 0.7
    assert not any(stop.points[-1].velocities)
    assert joints[-1].position[0] == pytest.approx(stop.points[-1].positions[0], abs=0.02)
    assert joints[-1].position[0] < 2.5
    elsewhere = swing_to(1, execute=True, use_start=True)
    assert "from the machine's joints" in ros.call(*elsewhere).plan.message


def test_a_restarted_follower_says_that_it_cannot_stop_the_arm(ros):
    execute(ros, swing_to(6.2, execute=True))
    ros.spin(1)
    ros.processes["follower"].kill()
    ros.processes["follower"].wait()
    ros.start("follower")

    def refused():
        with suppress(TimeoutError):  # the dead node's service stays in the graph for a while
            reply = ros.call(names.STOP, Trigger.Request(), timeout=1)
            assert not reply.success
            return "joint slew is moving" in reply.message

    ros.wait_for(refused, 30)


def test_a_new_request_takes_over_without_stopping(ros):
    execute(ros, drive_to(45, 0, execute=True))
    at_speed(ros)
    assert execute(ros, drive_to(24, 8, execute=True)).base.speed[0] > 1
    assert ends(ros).state == "ARRIVED"
    assert place(ros) == pytest.approx((24, 8), abs=0.25)
    assert ros.states[-1].progress == 1
    assert_no_sudden_change(ros)


def test_a_new_map_leads_around_a_pit_without_stopping(ros):
    execute(ros, drive_to(42, 0, execute=True))
    at_speed(ros, 0.5)
    pit_at(ros, 28)
    assert ends(ros).state == "ARRIVED", ros.states[-1].reason
    track = np.array([(pose.pose.pose.position.x, pose.pose.pose.position.y) for pose in ros.poses])
    assert np.hypot(*(track - (28, 0)).T).min() > 2.5
    assert min(twist.twist.linear.x for twist in ros.twists[200:-300]) > 0.5
    assert_no_sudden_change(ros)


def silence_the_sensors(ros):
    ros.processes["simulator"].kill()


@pytest.mark.parametrize(
    ("words", "upset"),
    [
        ("a stop was asked for", lambda ros: ros.call(names.STOP, Trigger.Request())),
        ("planner has been silent", lambda ros: ros.processes["planner"].kill()),
        (
            "planner is shutting down",
            lambda ros: ros.processes["planner"].send_signal(signal.SIGINT),
        ),
        (
            "follower is shutting down",
            lambda ros: ros.processes["follower"].send_signal(signal.SIGINT),
        ),
        ("no fresh", silence_the_sensors),
        ("no longer holds", lambda ros: pit_at(ros, place(ros)[0] + 11)),
        (
            "no longer holds|margin is running out",
            lambda ros: ros.call(
                names.SET_PAYLOAD, srv.SetPayload.Request(payload=msg.Payload(mass=5e4))
            ),
        ),
    ],
    ids=[
        "stop",
        "dead planner",
        "Ctrl-C planner",
        "Ctrl-C follower",
        "stale",
        "pit ahead",
        "heavy load",
    ],
)
def test_whatever_goes_wrong_it_brakes_gently(ros, words, upset):
    execute(ros, drive_to(45, 0, execute=True))
    at_speed(ros, 2.0)
    upset(ros)
    state = ends(ros)
    ros.spin(0.1)
    assert state.state == "STOPPED"
    assert re.search(words, state.reason)
    assert_no_sudden_change(ros)
    assert place(ros)[0] < 14


def test_a_load_that_is_set_during_a_descent_is_braked_for(tmp_path):
    start = "{x: 0, y: 0, joints: {boom: -0.7, stick: -1.74, head_pitch: 0.87}}"
    slope = "{slope_deg: 25, downhill_deg: 0}"
    with simulation(tmp_path, slope, start, **{"safety.soil": "ideal", "payload.mass": 0}) as ros:
        ros.start("simulator", "planner", "follower", "monitor")
        ros.states = ros.listen(names.FOLLOWER_STATE, msg.FollowerState)
        ros.twists = ros.listen(names.CMD_VEL, TwistStamped, 1000)
        margins = ros.listen(names.MARGIN, msg.ZmpMargin)
        execute(ros, drive_to(55, 0, execute=True))
        at_speed(ros, 2.6)
        ros.spin(1)
        heavy = convert.encode_payload(replace(TREE, mass=4200))
        assert ros.call(names.SET_PAYLOAD, srv.SetPayload.Request(payload=heavy)).success
        ros.spin(0.1)
        margins.clear()
        ros.call(names.STOP, Trigger.Request())
        assert ends(ros).state == "STOPPED"
        assert margins[-1].margin_at_rest < 0.6  # the monitor has the load too
        # The stop is planned for 0.15 m. Braking as if empty leaves 0.09 m.
        assert np.min([reading.margin for reading in margins]) > 0.12


def test_a_clock_that_jumps_back_ends_in_a_stop_that_the_tracks_are_told_of(ros):
    ros.spin(6)
    execute(ros, drive_to(45, 0, execute=True))
    at_speed(ros, 2.0)
    ros._clock.now -= 5
    assert "clock jumped back" in ends(ros).reason
    ros.spin(0.3)
    speeds = [twist.twist.linear.x for twist in ros.twists]
    assert speeds[-1] == 0
    assert np.abs(np.diff(speeds)).max() < 0.2


def test_a_map_that_goes_stale_ends_in_a_stop(tmp_path):
    with simulation(tmp_path, **{"map.max_age": 5, "safety.soil": "ideal"}) as ros:
        ros.start("simulator", "planner", "follower")
        ros.states = ros.listen(names.FOLLOWER_STATE, msg.FollowerState)
        plan = execute(ros, drive_to(45, 0, execute=True))
        state = ends(ros)
        assert (state.state, state.plan_id) == ("STOPPED", plan.plan_id)
        assert "map.max_age" in state.reason
