from types import SimpleNamespace as Message

import numpy as np
import pytest
from cases import TREE, example
from scipy.spatial.transform import Rotation

import zmp_planner as zp
from zmp_planner.errors import Refusal
from zmp_planner.execution.sensors import Sensors, planar_pose
from zmp_planner.execution.signals import JointFeed
from zmp_planner.execution.watch import read_zmp
from zmp_planner.machine.rigid import transform
from zmp_planner.planning.plan import base_pose_of, trajectory_of
from zmp_planner.stability.kinematics import kinematics_of
from zmp_planner.terrain.local_terrain import LocalTerrain

HEADER = Message(stamp=Message(sec=0, nanosec=0), frame_id="map")


def vector(values):
    return Message(**dict(zip("xyzw", values, strict=False)))


def test_joint_states_merge_by_name_with_an_age_each():
    feed = JointFeed(["a", "b"])
    feed.add(1.0, ["wheel", "b"], [9, 2], [])
    with pytest.raises(Refusal, match=r"for a \(never received\)$"):
        feed.positions(1.0, 0.5)
    feed.add(1.4, ["b", "a"], [np.nan, 1], [np.nan, np.nan])
    feed.add(1.2, ["a"], [7], [0])
    assert list(feed.positions(1.4, 0.5)) == [1, 2]
    with pytest.raises(Refusal, match=r"for b \(0.60 s old\)$"):
        feed.positions(1.6, 0.5)


def test_missing_speeds_are_taken_from_positions():
    feed = JointFeed(["a"])
    for time in np.arange(0, 1, 0.02):
        feed.add(time, ["a"], [time**2], [])
    speed, acceleration = feed.rates()
    assert (speed[0], acceleration[0]) == pytest.approx((1.96, 2), abs=0.15)


def test_a_pose_in_another_frame_is_transformed_or_refused_with_both_names():
    pose = transform((1, 0, 0), (0, 0, 0.5))
    assert planar_pose(
        pose, "odom", "map", lambda *_: transform((10, 0, 0), (0, 0, np.pi / 2))
    ) == pytest.approx([10, 1, 0.5 + np.pi / 2])
    with pytest.raises(Refusal, match=r"'odom'.*'map'"):
        planar_pose(pose, "odom", "map", Sensors([], 1).lookup)


@pytest.mark.parametrize("name", ["ridge_with_tree", "swing_30deg_full"])
@pytest.mark.parametrize("source", ["map", "imu", "imu without acceleration"])
def test_the_monitor_follows_a_plans_own_zmp(machine, name, source):
    scenario, plan = example(name)
    base_pose, sensors = base_pose_of(plan), Sensors(machine.joint_names, 0.5)
    motion, mount = (
        kinematics_of(trajectory_of(plan), base_pose),
        transform((-1, 0.5, 2), (0.3, 0, 1)),
    )
    ground, errors = LocalTerrain(scenario.terrain, machine.support), []
    for k, now in enumerate(plan.time):
        joints = Message(
            header=HEADER, name=plan.joint_names, position=motion.q[k], velocity=motion.qd[k]
        )
        pose = Message(
            position=vector(base_pose.position[k]),
            orientation=vector(Rotation.from_matrix(base_pose.rotation[k]).as_quat()),
        )
        twist = Message(linear=vector(motion.velocity[k]), angular=vector(motion.spin[k]))
        sensors.add_joint_state(joints, now)
        sensors.add_odometry(
            Message(header=HEADER, pose=Message(pose=pose), twist=Message(twist=twist)), now
        )
        if source != "map":
            lever = np.cross(motion.spin_rate[k], mount[:3, 3]) + np.cross(
                motion.spin[k], np.cross(motion.spin[k], mount[:3, 3])
            )
            imu = Message(
                header=HEADER,
                orientation=vector(
                    Rotation.from_matrix(base_pose.rotation[k] @ mount[:3, :3]).as_quat()
                ),
                angular_velocity=vector(motion.spin[k] @ mount[:3, :3]),
                linear_acceleration=vector(
                    (motion.acceleration[k] + 9.81 * base_pose.up[k] + lever) @ mount[:3, :3]
                ),
                orientation_covariance=[0],
                linear_acceleration_covariance=[0 if source == "imu" else -1],
            )
            sensors.add_imu(imu, now)
        if k % 10 == 5:
            reading = read_zmp(
                machine, machine.loads(TREE)[0], sensors, now, lambda: (ground, "map"), mount
            )
            # Accelerations are fitted over the last 0.15 s, so the reading may be that old.
            recent = plan.zmp.margin[max(k - 8, 0) : k + 1]
            errors.append(abs(reading.margin - np.clip(reading.margin, recent.min(), recent.max())))
    assert reading.source == source[:3]
    assert np.median(errors) < 0.02
    assert np.quantile(errors, 0.9) < 0.1


def test_off_the_map_the_monitor_says_so(machine):
    sensors = Sensors([], 0.5)
    still = Message(linear=vector([0, 0, 0]), angular=vector([0, 0, 0]))
    pose = Message(position=vector([500, 0, 0]), orientation=vector([0, 0, 0, 1]))
    sensors.add_odometry(
        Message(header=HEADER, pose=Message(pose=pose), twist=Message(twist=still)), 1.0
    )
    carrier = zp.load_machine("wheeled_carrier")
    ground = LocalTerrain(zp.ElevationMap(np.zeros((30, 30)), (0, 0), 1), carrier.support)
    with pytest.raises(Refusal, match="not on the map"):
        read_zmp(carrier, np.zeros(10), sensors, 1.0, lambda: (ground, "map"), np.eye(4))
