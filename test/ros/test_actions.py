"""The actions, a moving map, and the arm's controller as an action."""

from itertools import groupby

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from geometry_msgs.msg import TransformStamped, TwistStamped
from harness import connected, drive_to, manipulate, relocate, simulation
from nav_msgs.msg import Odometry
from rclpy.action import ActionServer, GoalResponse
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from trajectory_msgs.msg import JointTrajectory

from zmp_planner import msg
from zmp_planner.execution.sensing.frames import seconds
from zmp_planner.ros import convert, names


def started(nodes):
    nodes.start("simulator", "planner", "follower")
    connected(nodes)
    nodes.states = nodes.listen(names.FOLLOWER_STATE, msg.FollowerState)
    nodes.poses = nodes.listen(names.ODOMETRY, Odometry)
    nodes.wait_for(lambda: nodes.states and nodes.poses)
    return nodes


@pytest.fixture(scope="module")
def ros(tmp_path_factory):
    """The machine goes on from test to test."""
    with simulation(tmp_path_factory.mktemp("actions"), **{"safety.soil": "ideal"}) as nodes:
        yield started(nodes)


def place(ros):
    position = ros.poses[-1].pose.pose.position
    return np.array([position.x, position.y])


def speed(ros):
    return ros.poses[-1].twist.twist.linear.x


def test_a_cancel_is_answered_once_the_machine_has_stopped(ros):
    handle = ros.send_goal(*relocate(55, 0))
    ros.wait_for(lambda: speed(ros) > 1)
    handle.cancel_goal_async()
    assert ros.result_of(handle).status == "CANCELLED"
    answered = ros.now()  # on a busy computer, this node has older poses still to read
    ros.wait_for(lambda: seconds(ros.poses[-1].header.stamp) > answered - 0.05)
    assert abs(speed(ros)) < 0.02
    ros.wait_for(lambda: handle.status == GoalStatus.STATUS_CANCELED, 2)


def test_a_new_goal_takes_over_in_motion_and_ends_at_arrival(ros):
    first, heard, goal = ros.send_goal(*relocate(55, 0)), [], place(ros) + np.array([20, 3])
    ros.wait_for(lambda: speed(ros) > 1)
    since = len(ros.states)
    second = ros.send_goal(*relocate(*goal), lambda each: heard.append(each.feedback))
    assert "pre-empted" in ros.result_of(first).message
    assert ros.result_of(second).status == "OK"
    assert place(ros) == pytest.approx(goal, abs=0.3)
    assert "STOPPING" not in {state.state for state in ros.states[since:]}
    progress = [each.progress for each in heard]
    assert progress == sorted(progress)
    assert progress[0] < 0.2 < 0.9 < progress[-1]
    assert heard[0].distance_left > 12 > 0.5 > heard[-1].distance_left
    assert all(0.3 < each.margin < 1.7 for each in heard)


def test_a_goal_that_fails_does_not_leave_the_old_one_running(ros):
    ros.send_goal(*relocate(55, 5))
    ros.wait_for(lambda: speed(ros) > 0.5)
    assert ros.result_of(ros.send_goal(*relocate(np.nan, 0))).status == "INVALID_REQUEST"
    assert ros.states[-1].state == "STOPPED"


def test_a_goal_that_comes_during_a_stop_waits_for_it(ros):
    first = ros.send_goal(*manipulate(3))
    ros.wait_for(lambda: ros.states[-1].state == "FOLLOWING" and ros.states[-1].time > 1)
    ros.call(names.STOP, Trigger.Request())
    ros.spin(0.1)
    second = ros.send_goal(*manipulate(0))
    assert [ros.result_of(each).status for each in (first, second)] == ["CANCELLED", "OK"]


def localiser(ros):
    """Returns the transform from `map` to `site`, which goes on being sent with the base's own."""
    site, base = (TransformStamped(child_frame_id=name) for name in ("site", "base_link"))
    publisher = ros.node.create_publisher(TFMessage, names.TF, 10)

    def publish():
        pose = ros.poses[-1].pose.pose
        site.header = base.header = ros.poses[-1].header
        base.transform.translation.x, base.transform.translation.y = place(ros).tolist()
        base.transform.rotation = pose.orientation
        publisher.publish(TFMessage(transforms=[site, base]))

    ros.node.create_timer(0.02, publish)
    ros.wait_for(lambda: publisher.get_subscription_count() > 1)
    ros.spin(0.3)
    return site.transform


def test_a_goal_on_the_machine_stays_put_and_one_in_the_world_follows_its_frame(tmp_path):
    with simulation(tmp_path, **{"safety.soil": "ideal"}) as ros:
        site = localiser(started(ros))
        ros.send_goal(*relocate(55, 0))
        ros.wait_for(lambda: speed(ros) > 1)
        (name, goal), sent_from = relocate(8, 0), place(ros)
        goal.goal.header = convert.header(seconds(ros.poses[-1].header.stamp), "base_link")
        assert ros.result_of(ros.send_goal(name, goal)).status == "OK"
        assert place(ros) - sent_from == pytest.approx((8, 0), abs=0.3)

        name, goal = relocate(26, 0)
        goal.goal.header.frame_id = "site"
        handle = ros.send_goal(name, goal)
        ros.wait_for(lambda: speed(ros) > 1)
        site.translation.y = 2.0
        assert ros.result_of(handle).status == "OK"
        assert place(ros) == pytest.approx((26, 2), abs=0.45)


def test_a_goal_that_comes_before_the_other_nodes_waits_for_them(tmp_path):
    with simulation(tmp_path, **{"safety.soil": "ideal"}) as ros:
        ros.start("planner")
        handle = ros.send_goal(*manipulate(0.3, timeout=200.0))
        ros.spin(0.5)
        ros.start("simulator", "follower")
        assert ros.result_of(handle, 200).status == "OK"


def test_the_action_drives_beyond_a_moving_map_where_the_service_refuses(tmp_path):
    with simulation(tmp_path, "{slope_deg: 8}", **{"simulator.map_size": 20}) as ros:
        assert started(ros).call(*drive_to(22, 0)).plan.status == "GOAL_OFF_MAP"
        result = ros.result_of(ros.send_goal(*relocate(22, 0)), 90)
        assert result.status == "OK", result.message
        assert place(ros) == pytest.approx((22, 0), abs=0.5)
        ros.wait_for(lambda: ros.states[-1].state == "ARRIVED")  # the result may overtake it
        phases = [phase for phase, _ in groupby(state.state for state in ros.states)]
        assert phases == ["ARRIVED", "FOLLOWING", "ARRIVED"]
        assert ros.call(*drive_to(3, 0)).plan.status == "OK"  # on remembered ground


def test_the_arms_action_moves_it_and_its_failures_stop_the_base(tmp_path):
    with simulation(tmp_path, **{"follower.arm_action": "arm", "safety.soil": "ideal"}) as ros:
        hasty = manipulate(1, timeout=2.0)
        assert "has not been found" in started(ros).result_of(ros.send_goal(*hasty)).message
        joints = ros.node.create_publisher(JointTrajectory, names.JOINT_TRAJECTORY, 5)
        mood = ["willing"]

        def run(handle):
            if mood[0] == "aborts":
                handle.abort()
                return FollowJointTrajectory.Result(error_code=-4, error_string="off its path")
            joints.publish(handle.request.trajectory)
            handle.succeed()
            return FollowJointTrajectory.Result()

        server = ActionServer(
            ros.node,
            FollowJointTrajectory,
            "arm",
            run,
            goal_callback=lambda _: (
                GoalResponse.REJECT if mood[0] == "rejects" else GoalResponse.ACCEPT
            ),
        )
        ros.wait_for(
            lambda: ros.spin(0.2) or ros.result_of(ros.send_goal(*manipulate(0.3))).status == "OK"
        )
        twists = ros.listen(names.CMD_VEL, TwistStamped)
        for mood[0], words in (("rejects", "rejected"), ("aborts", "off its path")):
            name, goal = manipulate(2)
            goal.base_travel, before = 8.0, place(ros)
            assert words in ros.result_of(ros.send_goal(name, goal)).message
            assert (twists[-1].twist.linear.x, np.linalg.norm(place(ros) - before) < 1) == (0, True)
        server.destroy()
