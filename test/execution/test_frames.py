"""tf: odometry and goals in other frames, and the pose from tf alone."""

from contextlib import nullcontext
from types import SimpleNamespace as Message

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp

from zmp_planner.errors import NotYet, Refusal
from zmp_planner.execution.sensing.frames import StampedPose, TransformTree
from zmp_planner.execution.sensing.sensors import Sensors
from zmp_planner.model.machine.rigid import transform

BASE = transform((10, 20, 3), (0.1, -0.3, 2.0))
ON_BASE = {"base_link": np.eye(4), "mast": transform((1, 0, 2))}
poses = st.builds(transform, *[st.tuples(*[st.floats(-3, 3)] * 3)] * 2)


def parts(matrix):
    turn = Rotation.from_matrix(matrix[:3, :3]).as_quat()
    return (Message(**dict(zip("xyzw", each, strict=False))) for each in (matrix[:3, 3], turn))


def header(frame, time):
    return Message(frame_id=frame, stamp=Message(sec=int(time), nanosec=round(time % 1 * 1e9)))


def tf(parent, child, matrix, time=1.0):
    place, turn = parts(matrix)
    pose = Message(translation=place, rotation=turn)
    return Message(
        transforms=[Message(header=header(parent, time), child_frame_id=child, transform=pose)]
    )


def odometry(child, matrix):
    (place, turn), still = parts(matrix), Message(x=0, z=0)
    return Message(
        header=header("map", 1.0),
        child_frame_id=child,
        pose=Message(pose=Message(position=place, orientation=turn)),
        twist=Message(twist=Message(linear=still, angular=still)),
    )


@given(poses, poses, poses)
def test_a_lookup_goes_up_one_branch_and_down_another(a, b, c):
    tree = TransformTree()
    for edge in (("root", "a", a), ("a", "b", b), ("/root", "c", c)):
        tree.add(tf(*edge), 1.0, static=False)
    assert tree.lookup(1.0)("c", "/b") == pytest.approx(np.linalg.inv(c) @ a @ b, abs=1e-9)


def test_old_future_and_forgotten_transforms_are_refused_and_static_ones_are_not():
    tree = TransformTree()
    tree.add(tf("odom", "base", BASE), 1.0, static=True)
    for stamp, words in ((1.0, "9.00 s old"), (99.0, "in the future")):
        tree.add(tf("map", "odom", BASE, stamp), 10.0, static=False)
        with pytest.raises(LookupError, match=words):
            tree.lookup(10.0)("map", "base")
    tree.add(tf("map", "odom", np.eye(4), 10.0), 10.0, static=False)
    assert tree.lookup(10.0)("map", "base") == pytest.approx(BASE)
    tree.forget()
    assert tree.lookup(10.0)("odom", "base") == pytest.approx(BASE)
    with pytest.raises(LookupError, match="no transform"):
        tree.lookup(10.0)("map", "base")


@pytest.mark.parametrize(
    ("child", "offset"),
    [
        ("", np.eye(4)),
        ("base_footprint", np.eye(4)),
        ("one/mast", ON_BASE["mast"]),
        ("gnss", transform((-2, 1, 3), (0, 0, 1))),
    ],
)
def test_odometry_of_any_frame_on_the_machine_gives_the_base(child, offset):
    sensors = Sensors((), 0.5, None, ON_BASE)
    if child == "gnss":
        sensors.add_odometry(odometry(child, BASE @ offset), 1.0)
        with pytest.raises(Refusal, match="'gnss', which cannot be placed") as refused:
            sensors.pose(1.0, "map")
        assert refused.value.status == "FRAME_ERROR"
        sensors.add_transforms(tf("base_link", child, offset), 1.0, static=True)
    sensors.add_odometry(odometry(child, BASE @ offset), 1.0)
    assert sensors.pose(1.0, "map") == pytest.approx([10, 20, 2])


def test_tf_alone_gives_the_pose_and_the_speed_until_it_goes_stale():
    sensors = Sensors((), 0.5, None, ON_BASE, pose_from_tf=True)
    for time in np.arange(1, 2.01, 0.02):
        sensors.add_transforms(tf("map", "odom", transform((5, 0, 0)), time + 0.5), time)
        sensors.add_transforms(
            tf("odom", "base_link", BASE @ transform((1.5 * (time - 2), 0, 0)), time), time
        )
    assert sensors.pose(2.0, "map") == pytest.approx([15, 20, 2])
    assert sensors.rates(2.0)[0] == pytest.approx([1.5, 0], abs=1e-4)
    with pytest.raises(Refusal, match="no fresh transform of 'base_link'"):
        sensors.pose(2.6, "map")


def test_tf_is_asked_before_a_frames_name_is_guessed_at():
    sensors, offset = Sensors((), 0.5, None, ON_BASE), transform((2, 0, 1))
    sensors.add_transforms(tf("base_link", "gnss/base_link", offset), 1.0, static=True)
    sensors.add_odometry(odometry("gnss/base_link", BASE @ offset), 1.0)
    assert sensors.pose(1.0, "map") == pytest.approx([10, 20, 2])


@given(poses, poses, st.floats(0, 1), st.booleans())
def test_transforms_are_interpolated_in_whatever_order_they_come(a, b, share, swapped):
    tree = TransformTree()
    for matrix, time in [(a, 1.0), (b, 2.0)][:: -1 if swapped else 1]:
        tree.add(tf("map", "odom", matrix, time), 2.0, static=False)
    found = tree.lookup(2.0, 1 + share)("map", "odom")
    turn = Slerp([0, 1], Rotation.from_matrix([a[:3, :3], b[:3, :3]]))(share)
    assert found[:3, 3] == pytest.approx((1 - share) * a[:3, 3] + share * b[:3, 3], abs=1e-6)
    assert found[:3, :3] == pytest.approx(turn.as_matrix(), abs=1e-6)


def driven(tree, until, since=1.0):
    """At 2 m/s along x. From 4 s on, the localiser has odom 1 m further north."""
    for time in np.arange(since, until + 0.01, 0.25):
        tree.add(tf("map", "odom", transform((0, time >= 4, 0)), time), time, static=False)
        base = transform((2 * time, 0, 0))
        tree.add(tf("odom", "one/base_footprint", base, time), time, static=False)
    for child in ("one/base_link", "lidar"):
        tree.add(tf("one/base_footprint", child, np.eye(4)), until, static=True)
    tree.add(tf("odom", "site", np.eye(4)), until, static=True)
    return tree


@pytest.mark.parametrize(
    ("frame", "stamp", "before", "after"),
    [
        ("one/base_link", 2.1, (12.2, 0), (12.2, 0)),
        ("lidar", 0, (14, 0), (14, 0)),
        ("odom", 2.1, (8, 0), (8, 1)),
        ("site", 0, (8, 0), (8, 1)),
        ("", 99, (8, 0), (8, 0)),
    ],
)
def test_a_goal_on_the_machine_is_placed_once_and_any_other_stays_in_its_frame(
    frame, stamp, before, after
):
    tree, goal = driven(TransformTree(), 3), StampedPose(transform((8, 0, 0)), frame, stamp, 3.0)
    assert goal.place("map", tree, {"base_link"}, 3.0)[:2] == pytest.approx(before)
    assert goal.place("map", driven(tree, 20, 3), {"base_link"}, 20.0)[:2] == pytest.approx(after)


@pytest.mark.parametrize("stamp", [5.0, 20.1])
def test_a_goal_on_the_machine_is_not_placed_at_another_time_than_its_stamp(stamp):
    goal = StampedPose(np.eye(4), "lidar", stamp, 20.0)
    with pytest.raises(NotYet, match=r"known from 10\.00 to 20\.00 s"):
        goal.place("map", driven(TransformTree(), 20), {"base_link"}, 20.0)


@pytest.mark.parametrize(("times", "is_refused"), [({10}, False), ({10, 15, 20}, True)])
def test_two_sources_of_the_pose_are_told_from_a_localisers_corrections(times, is_refused):
    sensors = Sensors((), 0.5, None, ON_BASE)
    for step in range(25):
        message = odometry("", transform((3 * (step in times), 0, 0)))
        message.header = header("map", 1 + step / 50)
        sensors.add_odometry(message, 1.5)
    with pytest.raises(Refusal, match="two nodes") if is_refused else nullcontext():
        assert sensors.pose(1.5, "map") == pytest.approx([0, 0, 0])
