"""Reaches and jobs through the nodes."""

import pytest
from harness import connected, manipulate, simulation, status_becomes
from std_srvs.srv import Trigger

import zmp_planner as zp
from zmp_planner import action, msg, srv
from zmp_planner.ros import convert, names
from zmp_planner.ros.node import LATCHED

TREE = convert.encode_obstacle(zp.Obstacle(4, 3, 0.2, "t"))
LOAD = convert.encode_payload(zp.Payload(900, (0, 0, 5)))
FELL = msg.ToolGoal(obstacle="t", height=1.3, use_grasp=True, grasp=LOAD)
PLAN_FELLING = names.PLAN_REACH, srv.PlanReach.Request(tool=FELL)


def at(x, y):
    tool = msg.ToolGoal(height=1.5)
    tool.goal.pose.position = convert.point([x, y, 0])
    return tool


@pytest.fixture(scope="module")
def ros(tmp_path_factory):
    with simulation(tmp_path_factory.mktemp("jobs"), **{"safety.soil": "ideal"}) as nodes:
        nodes.start("simulator", "planner", "follower")
        connected(nodes)
        nodes.obstacles = nodes.node.create_publisher(msg.Obstacles, names.OBSTACLES, LATCHED)
        nodes.payloads = nodes.listen(names.PAYLOAD, msg.PayloadState, LATCHED)
        nodes.call(names.SET_PAYLOAD, srv.SetPayload.Request())
        yield nodes


def working(ros, **fields):
    """The job's handle, once it waits."""
    heard, steps = [], [msg.Step(kind="pick", tool=FELL), msg.Step(kind="place", tool=at(2, -4.5))]
    goal = action.Work.Goal(steps=steps, **fields)
    handle = ros.send_goal(names.WORK, goal, lambda each: heard.append(each.feedback))
    ros.wait_for(lambda: heard and heard[-1].waiting)
    return handle, heard


def test_obstacles_that_cannot_be_read_or_placed_refuse_every_request(ros):
    ros.obstacles.publish(msg.Obstacles(obstacles=[TREE], header=convert.header(0, "moon")))
    status_becomes(ros, "FRAME_ERROR", PLAN_FELLING)
    ros.obstacles.publish(msg.Obstacles(obstacles=[TREE, msg.Obstacle(shape="cone")]))
    assert "cone" in status_becomes(ros, "INVALID_REQUEST", PLAN_FELLING).message


def test_a_reach_ends_with_the_tool_there(ros):
    ros.obstacles.publish(msg.Obstacles(obstacles=[TREE]))
    status_becomes(ros, "OK", PLAN_FELLING)
    result = ros.result_of(ros.send_goal(names.REACH, action.Reach.Goal(tool=at(3, -3))))
    assert (result.status, result.message) == ("OK", "arrived")


@pytest.mark.parametrize("end", ["stop", "cancel", "another goal"])
def test_a_job_that_is_ended_as_it_waits_does_not_proceed(ros, end):
    ros.obstacles.publish(msg.Obstacles(obstacles=[TREE]))
    status_becomes(ros, "OK", PLAN_FELLING)
    handle, _ = working(ros)
    if end == "stop":
        ros.call(names.STOP, Trigger.Request())
    elif end == "cancel":
        handle.cancel_goal_async()
    else:
        assert ros.result_of(ros.send_goal(*manipulate(-1.0))).status == "OK"
    result = ros.result_of(handle)
    assert (result.status, list(result.done)) == ("CANCELLED", [])
    assert "holds either nothing or 900 kg" in result.message
    assert not ros.call(names.PROCEED, Trigger.Request()).success
    assert [each.mass for each in ros.payloads[-1].alternative] == [900]
    ros.call(names.SET_PAYLOAD, srv.SetPayload.Request())
    ros.wait_for(lambda: not ros.payloads[-1].alternative)
    ros.spin(1)


def test_a_job_takes_its_load_is_stopped_and_resumes(ros):
    ros.obstacles.publish(msg.Obstacles(obstacles=[TREE]))
    status_becomes(ros, "OK", PLAN_FELLING)
    handle, heard = working(ros)
    assert ros.call(names.PROCEED, Trigger.Request()).success
    ros.wait_for(lambda: ros.payloads[-1].payload.mass == 900)
    ros.wait_for(lambda: heard[-1].step == 2 and heard[-1].progress > 0.6)
    ros.call(names.STOP, Trigger.Request())
    stopped = ros.result_of(handle)
    assert (stopped.status, list(stopped.done)) == ("CANCELLED", [1])
    ros.spin(1)
    handle, heard = working(ros, done=stopped.done)
    assert heard[-1].step == 2
    ros.call(names.PROCEED, Trigger.Request())
    result = ros.result_of(handle)
    assert (result.status, list(result.done)) == ("OK", [1, 2])
    ros.wait_for(lambda: ros.payloads[-1].payload.mass == 0)
