"""A slow machine with the interfaces that real excavators have, through the real nodes."""

import numpy as np
import pytest
import yaml
from cases import MACHINES
from geometry_msgs.msg import Twist
from harness import StandingMachine, drive_to, grid_map, swing_to
from nav_msgs.msg import Odometry
from std_msgs.msg import Bool
from trajectory_msgs.msg import JointTrajectory

import zmp_planner as zp
from zmp_planner import msg
from zmp_planner.cli.main import main
from zmp_planner.ros import names
from zmp_planner.ros.node import LATCHED
from zmp_planner.ros.recorder import recording
from zmp_planner.ros.stack import Stack
from zmp_planner.world.terrain.surfaces import Bounds


def carry_out(ros, states, call):
    plan = ros.when_ready(*call)
    assert plan.status == "OK", plan.message
    return ros.wait_for(
        lambda: (
            states
            and states[-1].plan_id >= plan.plan_id
            and states[-1].state in ("ARRIVED", "STOPPED")
            and states[-1]
        ),
        120,
    )


def test_a_cab_imu_a_plain_twist_a_held_joint_and_a_brake(tmp_path):
    content = yaml.safe_load((MACHINES / "excavator_20t_hydraulic.yaml").read_text())
    content |= {"urdf": str(MACHINES / content["urdf"]), "hold": {"bucket": -1.2}}
    del content["joints"]["bucket"]
    machine, scenario = tmp_path / "machine.yaml", tmp_path / "scenario.yaml"
    machine.write_text(yaml.safe_dump(content, sort_keys=False))
    scenario.write_text(
        "machine: machine.yaml\nterrain: {slope_deg: 8, downhill_deg: 90}\nsafety: {soil: firm}\n"
        "start: {x: 0, y: 0}\nmanipulation: {}"
    )
    parameters = {
        "machine": str(machine),
        "simulator.scenario": str(scenario),
        "simulator.imu_link": "house",
        "follower.stamped_twist": False,
        "follower.held_joints": ["bucket"],
        "follower.brake_release_time": 0.4,
    }
    with Stack(parameters, lockstep=True) as ros:
        ros.start("simulator", "planner", "follower", "monitor")
        states = ros.listen(names.FOLLOWER_STATE, msg.FollowerState)
        margins, poses = (
            ros.listen(names.MARGIN, msg.ZmpMargin),
            ros.listen(names.ODOMETRY, Odometry),
        )
        arm, brakes, moved = ros.listen(names.JOINT_TRAJECTORY, JointTrajectory), [], []
        ros.node.create_subscription(
            Bool, names.PARKING_BRAKE, lambda m: brakes.append((ros.now(), m.data)), LATCHED
        )
        with recording(ros.node, tmp_path / "bag", ros.now):
            for slew in (1.0, 0.3, 1.6):
                assert carry_out(ros, states, swing_to(slew, execute=True)).state == "ARRIVED"
        assert arm[-1].joint_names == ["slew", "boom", "stick", "bucket"]
        assert {point.positions[3] for point in arm[-1].points} == {-1.2}
        ros.wait_for(lambda: margins and margins[-1].source == "imu")
        q, lean = np.array([1.6, 0.7, -2.2]), np.tan(np.radians(8))
        _, y, z = zp.load_machine(machine).centre_of_mass(q, np.zeros(10))[0]
        assert margins[-1].margin_at_rest == pytest.approx(1.4 - y - lean * z, abs=0.05)

        assert brakes[-1][1]
        brakes.clear()
        ros.node.create_subscription(
            Twist, names.CMD_VEL, lambda m: m.linear.x and moved.append(ros.now()), 100
        )
        end = carry_out(ros, states, drive_to(7, 1, execute=True))
        assert end.state == "ARRIVED", end.reason
        place = poses[-1].pose.pose.position
        assert np.hypot(place.x - 7, place.y - 1) < 0.5
        ros.wait_for(lambda: brakes[-1][1])
        assert [is_set for _, is_set in brakes] == [False, True]
        assert moved[0] - brakes[0][0] > 0.3

    fitted = tmp_path / "fitted.yaml"
    assert (
        main(["calibrate", str(tmp_path / "bag"), "--machine", str(machine), "-o", str(fitted)])
        == 0
    )
    assert zp.load_machine(fitted).vehicle.joints[0].latency == pytest.approx(0.55, abs=0.06)


def test_it_says_so_when_nothing_takes_its_twists():
    with Stack({}, lockstep=True) as ros:
        ros.start("planner", "follower")
        states = ros.listen(names.FOLLOWER_STATE, msg.FollowerState)
        StandingMachine(ros).maps.publish(grid_map(zp.Plane(), Bounds(-30, -30, 30, 30)))
        end = carry_out(ros, states, drive_to(10, 0, execute=True))
        assert "nothing subscribes to /cmd_vel as TwistStamped" in end.reason
