"""Poses between frames, through tf2_ros where that is installed."""

from __future__ import annotations

from rclpy.node import Node
from rclpy.time import Time

from zmp_planner.arrays import Array
from zmp_planner.execution.sensors import FrameLookup, no_frames, pose_matrix


def frame_lookup(node: Node) -> FrameLookup:
    try:
        import tf2_ros
    except ImportError:
        return no_frames
    buffer = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, node)

    def lookup(target: str, source: str) -> Array:
        """The latest transform. It never waits, since it runs in callbacks."""
        try:
            found = listener.buffer.lookup_transform(target, source, Time()).transform
        except tf2_ros.TransformException as error:
            raise LookupError(str(error)) from error
        if (matrix := pose_matrix(found.translation, found.rotation)) is None:
            raise LookupError("the transform is not finite")
        return matrix

    return lookup
