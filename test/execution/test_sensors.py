from types import SimpleNamespace as Message

import numpy as np
import pytest
from cases import TREE, example
from scipy.spatial.transform import Rotation

import zmp_planner as zp
from zmp_planner import Plane
from zmp_planner.errors import Refusal
from zmp_planner.execution.sensing.frames import planar_pose
from zmp_planner.execution.sensing.margin import read_zmp
from zmp_planner.execution.sensing.sensors import Sensors
from zmp_planner.execution.sensing.signals import JointFeed
from zmp_planner.model.machine.rigid import transform
from zmp_planner.planning.plan import base_pose_of, trajectory_of
from zmp_planner.stability.kinematics import kinematics_of
from zmp_planner.world.terrain.local_terrain import LocalTerrain

HEADER = Message(stamp=Message(sec=0, nanosec=0), frame_id="map")


def vector(values):
    return Message(**dict(zip("xyzw", values, strict=False)))


def odometry_of(pose, twist, child_frame=""):
    return Message(
        header=HEADER,
        child_frame_id=child_frame,
        pose=Message(pose=pose),
        twist=Message(twist=twist),
    )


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
    speed, acceleration, _ = feed.rates()
    assert (speed[0], acceleration[0]) == pytest.approx((1.96, 2), abs=0.15)


def test_a_pose_in_another_frame_is_transformed_or_refused_with_both_names():
    pose = transform((1, 0, 0), (0, 0, 0.5))
    assert planar_pose(
        pose, "odom", "map", lambda *_: transform((10, 0, 0), (0, 0, np.pi / 2))
    ) == pytest.approx([10, 1, 0.5 + np.pi / 2])
    with pytest.raises(Refusal, match=r"'odom'.*'map'"):
        planar_pose(pose, "odom", "map", Sensors([], 1).frames.lookup(0))


@pytest.mark.parametrize("name", ["ridge_with_tree", "swing_30deg_full"])
@pytest.mark.parametrize("source", ["map", "imu", "imu without acceleration"])
def test_the_monitor_follows_a_plans_own_zmp(machine, name, source):
    scenario, plan = example(name)
    base_pose, sensors = base_pose_of(plan), Sensors(machine.joint_names, 0.5)
    motion = kinematics_of(trajectory_of(plan), base_pose)
    mount = transform((-1, 0.5, 2), (0.3, 0, 1))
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
        sensors.add_odometry(odometry_of(pose, twist), now)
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
                angular_velocity_covariance=[0],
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
    sensors.add_odometry(odometry_of(pose, still), 1.0)
    carrier = zp.load_machine("wheeled_carrier")
    ground = LocalTerrain(zp.ElevationMap(np.zeros((30, 30)), (0, 0), 1), carrier.support)
    with pytest.raises(Refusal, match="not on the map"):
        read_zmp(carrier, np.zeros(10), sensors, 1.0, lambda: (ground, "map"), np.eye(4))


def at_rest(machine, noise, imu=None, acceleration=0.0, since=np.inf):
    """Readings on a 25 degree side slope. The slew accelerates from the time `since`."""
    sensors, rng = Sensors(machine.joint_names, 0.5), np.random.default_rng(0)
    ground, still = LocalTerrain(Plane(25, 270), machine.support), vector((0, 0, 0))
    pose = Message(position=still, orientation=vector((0, 0, 0, 1)))
    odometry = odometry_of(pose, Message(linear=still, angular=still))
    for now in np.arange(1, min(since + 0.21, 11), 0.02):
        q = machine.home + rng.normal(0, noise, 5)
        q[0] += acceleration / 2 * max(now - since, 0) ** 2
        joints = Message(header=HEADER, name=machine.joint_names, position=q, velocity=[])
        sensors.add_joint_state(joints, now)
        sensors.add_odometry(odometry, now)
        if imu is not None:
            sensors.add_imu(imu, now)
        if now > 1.5:
            yield read_zmp(
                machine, machine.loads(TREE)[0], sensors, now, lambda: (ground, ""), np.eye(4)
            )


@pytest.mark.parametrize("seed", range(30))
def test_noise_raises_no_alarm_in_the_first_samples_either(machine, seed):
    """The odometry is of another link, so its twist is of no use, as with a pose from tf."""
    rng, ground = np.random.default_rng(seed), LocalTerrain(Plane(15, 270), machine.support)
    sensors = Sensors(machine.joint_names, 0.5, on_base={"gps": transform((0, 0, 1), (0, 0, 0))})
    for now in np.arange(1, 1.3, 0.02):
        q, (x, y, yaw) = rng.normal(machine.home, 0.002), rng.normal(0, (0.02, 0.02, 0.004))
        pose = Message(position=vector((x, y, 1)), orientation=vector((0, 0, yaw / 2, 1)))
        sensors.add_joint_state(
            Message(header=HEADER, name=machine.joint_names, position=q, velocity=[]), now
        )
        sensors.add_odometry(odometry_of(pose, None, "gps"), now)
        reading = read_zmp(
            machine, machine.loads(TREE)[0], sensors, now, lambda: (ground, ""), np.eye(4)
        )
        assert reading.sure_margin > reading.margin_at_rest - 0.1


@pytest.mark.parametrize("noise", [0.0002, 0.002, 0.005])
def test_encoder_noise_raises_no_alarm(machine, noise):
    assert min(reading.sure_margin for reading in at_rest(machine, noise)) > 0.5


@pytest.mark.parametrize("noise", [0.0, 0.002])
def test_a_true_alarm_comes_within_a_fifth_of_a_second(machine, noise):
    *_, last = at_rest(machine, noise, acceleration=4.0, since=4.0)
    assert last.sure_margin < 0.15


@pytest.mark.parametrize(
    "absent", ["orientation", "angular_velocity", "linear_acceleration", "unset"]
)
def test_what_an_imu_marks_as_absent_is_not_used(machine, absent):
    roll = np.radians(25)
    parts = {
        "orientation": (np.sin(roll / 2), 0, 0, np.cos(roll / 2)),
        "angular_velocity": (0, 0, 0),
        "linear_acceleration": (0, 9.81 * np.sin(roll), 9.81 * np.cos(roll)),
    }
    marks = {f"{name}_covariance": [-1 if name == absent else 0] for name in parts}
    parts |= {"orientation": (0, 0, 0, 1)} if absent == "unset" else {absent: (5, 7, 3, 1)}
    imu = Message(header=HEADER, **marks, **{name: vector(value) for name, value in parts.items()})
    felt, mapped = (next(at_rest(machine, 0.0, each)) for each in (imu, None))
    assert felt.source == "imu"
    assert (felt.margin, felt.margin_at_rest) == pytest.approx((mapped.margin,) * 2)


def test_an_encoder_that_wraps_keeps_its_speed():
    feed = JointFeed(["a"])
    for time in np.arange(0, 1, 0.02):
        feed.add(time, ["a"], [(2.2 + time + np.pi) % (2 * np.pi) - np.pi], [])
    assert np.ravel(feed.rates()[:2]) == pytest.approx((1, 0), abs=1e-6)


def test_a_stamp_from_the_future_is_named():
    sensors, header = Sensors(["a"], 0.5), Message(stamp=Message(sec=100, nanosec=0))
    sensors.add_joint_state(Message(header=header, name=["a"], position=[0], velocity=[]), 40.0)
    with pytest.raises(Refusal, match=r"stamped 60\.00 s in the future"):
        sensors.q(40.0)
