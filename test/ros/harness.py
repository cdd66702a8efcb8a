"""Real nodes in their own processes, on a ROS domain of this test run's own."""

import time

import numpy as np
from cases import TREE
from grid_map_msgs.msg import GridMap
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from zmp_planner.action import Manipulate, Relocate

from zmp_planner import msg, srv
from zmp_planner.ros import convert, names
from zmp_planner.ros.node import LATCHED
from zmp_planner.ros.stack import Stack

JOINTS = ["slew", "boom", "stick", "head_pitch", "head_roll"]
HOME = [0.0, -np.pi / 6, -2 * np.pi / 3, np.pi / 3, -np.pi / 2]
WITH_TREE = {
    "payload.mass": 4000,
    "payload.com": list(TREE.com),
    "payload.inertia": [14400, 14400, 250],
}


def simulation(tmp_path, terrain="{slope_deg: 0}", start="{x: 0, y: 0}", **parameters):
    scenario = tmp_path / "scenario.yaml"
    scenario.write_text(
        f"machine: feller_buncher\nterrain: {terrain}\nstart: {start}\nmanipulation: {{}}"
    )
    return Stack({"simulator.scenario": str(scenario), **WITH_TREE, **parameters}, lockstep=True)


def drive_to(x, y, **options):
    request = srv.PlanRelocation.Request(options=msg.RequestOptions(**options))
    request.goal.pose.position = convert.point([x, y, 0])
    return names.PLAN_RELOCATION, request


def swing_to(slew, model="", joint="slew", **options):
    joints = JointState(name=[joint], position=[float(slew)])
    return names.PLAN_MANIPULATION, srv.PlanManipulation.Request(
        joints=joints, model=model, options=msg.RequestOptions(**options)
    )


def relocate(x, y, **options):
    goal = Relocate.Goal(goal=drive_to(x, y)[1].goal, options=msg.RequestOptions(**options))
    return names.RELOCATE, goal


def manipulate(slew, **options):
    request = swing_to(slew, **options)[1]
    return names.MANIPULATE, Manipulate.Goal(joints=request.joints, options=request.options)


def grid_map(terrain, bounds=None, start_index=(0, 0)):
    return convert.encode_grid_map(
        terrain.cells(bounds or terrain.extent), convert.header(time.time(), "map"), start_index
    )


def connected(ros):
    """Execute a motion of nothing. DDS may introduce one pair of nodes seconds after the rest."""
    states = ros.listen(names.FOLLOWER_STATE, msg.FollowerState)
    nothing = srv.PlanManipulation.Request(options=msg.RequestOptions(execute=True))
    plan = ros.when_ready(names.PLAN_MANIPULATION, nothing)
    assert plan.status == "OK", plan.message
    ros.wait_for(lambda: states and states[-1].state == "ARRIVED")
    ros.spin(0.2)


def status_becomes(ros, status, call):
    """The plan, once the inputs that were just published have reached the planner."""

    def answered():
        ros.spin(0.05)
        plan = ros.call(*call).plan
        return plan.status == status and plan

    return ros.wait_for(answered, 30)


class StandingMachine:
    """Publishes a machine's state while the stack is spun. Set a message to None to end it."""

    def __init__(self, ros, x=0.0, y=0.0, yaw=0.0, qos=10):
        self.odometry = Odometry()
        self.odometry.header.frame_id = "map"
        self.odometry.pose.pose.position = convert.point([x, y, 0])
        self.odometry.pose.pose.orientation.z = float(np.sin(yaw / 2))
        self.odometry.pose.pose.orientation.w = float(np.cos(yaw / 2))
        self.joint_states = [JointState(name=JOINTS, position=HOME)]
        self.maps = ros.node.create_publisher(GridMap, names.GRID_MAP, LATCHED)
        self._odometry = ros.node.create_publisher(Odometry, names.ODOMETRY, qos)
        self._joints = [
            ros.node.create_publisher(JointState, names.JOINT_STATES, qos) for _ in range(2)
        ]
        self._now = ros.now
        ros.node.create_timer(0.02, self._publish)

    def _publish(self):
        for publisher, message in (
            (self._odometry, self.odometry),
            *zip(self._joints, self.joint_states, strict=False),
        ):
            if message is not None:
                message.header.stamp = convert.stamp(self._now())
                publisher.publish(message)
