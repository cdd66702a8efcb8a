"""Odometry of other frames, and the pose from tf alone."""

from types import SimpleNamespace as Message

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from zmp_planner.errors import Refusal
from zmp_planner.execution.frames import TransformTree
from zmp_planner.execution.sensors import Sensors
from zmp_planner.machine.rigid import transform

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
