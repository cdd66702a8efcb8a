"""A machine that bends to steer, through the real nodes."""

import shutil

import numpy as np
import pytest
from cases import MACHINES
from geometry_msgs.msg import TwistStamped
from harness import connected, relocate
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from zmp_planner.ros import names
from zmp_planner.ros.stack import Stack


def test_a_hinge_gets_its_angle_in_its_own_sense_and_no_trajectory(tmp_path):
    """Its axis points down, so a bend to the left is a negative position."""
    urdf = (MACHINES / "articulated_dumper.urdf").read_text()
    (tmp_path / "articulated_dumper.urdf").write_text(urdf.replace('xyz="0 0 1"', 'xyz="0 0 -1"'))
    machine = shutil.copy(MACHINES / "articulated_dumper.yaml", tmp_path)
    (scenario := tmp_path / "scenario.yaml").write_text(
        f"machine: {machine}\nterrain: {{slope_deg: 6, downhill_deg: 90}}\n"
        "safety: {soil: firm}\nstart: {x: 0, y: 0, joints: {hinge: 0.2}}\nmanipulation: {}"
    )
    parameters = {"machine": machine, "simulator.scenario": str(scenario)}
    with Stack(parameters, lockstep=True) as ros:
        ros.start("simulator", "planner", "follower")
        connected(ros)
        angles = ros.listen(names.STEERING_ANGLE, Float64MultiArray, 1000)
        twists = ros.listen(names.CMD_VEL, TwistStamped, 1000)
        arms, poses = (
            ros.listen(names.JOINT_TRAJECTORY, JointTrajectory),
            ros.listen(names.ODOMETRY, Odometry),
        )
        result = ros.result_of(ros.send_goal(*relocate(9, 5)), 120)
        assert result.status == "OK", result.message
        place = poses[-1].pose.pose.position
        assert (place.x, place.y, arms) == (
            pytest.approx(9, abs=0.3),
            pytest.approx(5, abs=0.3),
            [],
        )
    most = max(-angle.data[0] for angle in angles)
    bends = [t.twist.angular.z / t.twist.linear.x for t in twists if t.twist.linear.x > 0.1]
    assert max(bends) == pytest.approx(np.sin(most) / (1.7 * np.cos(most) + 1.4), rel=0.05)
    assert most > 0.2
