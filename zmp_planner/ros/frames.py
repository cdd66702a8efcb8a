"""Poses between frames, through tf2_ros where that is installed."""

from __future__ import annotations

from rclpy.time import Time

from zmp_planner.arrays import Array
from zmp_planner.execution.sensors import FrameLookup, no_frames, pose_matrix, seconds
from zmp_planner.execution.signals import age_in_words
from zmp_planner.ros.node import BaseNode

_OLDEST = 2.0  # s; localisers correct the odometry's frame as seldom as once a second


def frame_lookup(node: BaseNode) -> FrameLookup:
    try:
        import tf2_ros
    except ImportError:
        return no_frames
    buffer = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, node)

    def lookup(target: str, source: str) -> Array:
        """The latest transform. It never waits, since it runs in callbacks."""
        try:
            stamped = listener.buffer.lookup_transform(target, source, Time())
        except tf2_ros.TransformException as error:
            raise LookupError(str(error)) from error
        found, stamp = stamped.transform, seconds(stamped.header.stamp)
        # A static transform has no stamp. Localisers date theirs ahead, which is no fault.
        if stamp and (age := node.now() - stamp) > max(node.settings["max_state_age"], _OLDEST):
            raise LookupError(f"the transform is {age_in_words(age)}")
        if (matrix := pose_matrix(found.translation, found.rotation)) is None:
            raise LookupError("the transform is not finite")
        return matrix

    return lookup
