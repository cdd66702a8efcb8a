"""Poses between frames, from tf's messages. It needs no ROS, so bags and nodes are read alike."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array
from zmp_planner.errors import Refusal, Status
from zmp_planner.execution.signals import age_in_words

FrameLookup = Callable[[str, str], Array]
"""The 4 x 4 pose of the second frame in the first. Raises `LookupError` if it is not known."""

_OLDEST = 2.0  # s either way; localisers correct once a second, and date that a second ahead
_HISTORY = 50  # transforms of each frame


@dataclass(frozen=True, eq=False)
class _Edge:
    parent: str
    static: bool
    history: deque[tuple[float, Any]]


class TransformTree:
    def __init__(self) -> None:
        self._edges: dict[str, _Edge] = {}

    def add(self, message: Any, now: float, *, static: bool) -> None:
        """A `tf2_msgs/TFMessage`."""
        for each in message.transforms:
            child, parent = each.child_frame_id.lstrip("/"), each.header.frame_id.lstrip("/")
            edge, time = self._edges.get(child), seconds(each.header.stamp) or now
            # A stamp from the far future must not shut out every later one.
            if (
                edge is None
                or static
                or edge.static
                or edge.parent != parent
                or edge.history[-1][0] > now + _OLDEST
            ):
                self._edges[child] = _Edge(
                    parent, static, deque([(time, each.transform)], _HISTORY)
                )
            elif time >= edge.history[-1][0]:
                edge.history.append((time, each.transform))

    def forget(self) -> None:
        """All but the static transforms, which are not sent again."""
        self._edges = {child: edge for child, edge in self._edges.items() if edge.static}

    def moving_parent(self, frame: str) -> tuple[str, float] | None:
        """The nearest frame above that `frame` moves in, and when (s) that was last reported."""
        edges = (self._edges[each] for each in self._ancestry(frame)[:-1])
        return next(((edge.parent, edge.history[-1][0]) for edge in edges if not edge.static), None)

    def lookup(self, now: float, at: float | None = None) -> FrameLookup:
        """With the transforms that are nearest to the time `at`, or else the latest."""

        def find(target: str, source: str) -> Array:
            chains = [self._ancestry(frame.lstrip("/")) for frame in (target, source)]
            if (common := next((each for each in chains[1] if each in chains[0]), None)) is None:
                raise LookupError(f"tf has no transform between {target!r} and {source!r}")
            poses = [np.eye(4), np.eye(4)]
            for k, chain in enumerate(chains):
                for frame in chain[: chain.index(common)]:
                    poses[k] = self._pose_in_parent(frame, now, at) @ poses[k]
            return np.linalg.solve(poses[0], poses[1])

        return find

    def _ancestry(self, frame: str) -> list[str]:
        chain = [frame]
        while chain[-1] in self._edges and (parent := self._edges[chain[-1]].parent) not in chain:
            chain.append(parent)
        return chain

    def _pose_in_parent(self, frame: str, now: float, at: float | None) -> Array:
        edge = self._edges[frame]
        time, found = (
            edge.history[-1]
            if at is None
            else min(edge.history, key=lambda each: abs(each[0] - at))
        )
        name = f"the transform from {edge.parent!r} to {frame!r}"
        if not edge.static and abs(now - time) > _OLDEST:
            raise LookupError(f"{name} is {age_in_words(now - time)}")
        if (matrix := pose_matrix(found.translation, found.rotation)) is None:
            raise LookupError(f"{name} is not finite")
        return matrix


def seconds(stamp: Any) -> float:
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def pose_matrix(position: Any, orientation: Any) -> Array | None:
    """None if a number is not finite. An unset, all-zero quaternion is no rotation."""
    xyz, xyzw = vector(position), np.r_[vector(orientation), orientation.w]
    if not (np.abs(np.r_[xyz, xyzw]) < 1e9).all():
        return None
    matrix = np.eye(4)
    matrix[:3, 3] = xyz
    if np.linalg.norm(xyzw) > 1e-6:
        matrix[:3, :3] = Rotation.from_quat(xyzw).as_matrix()
    return matrix


def planar_pose(matrix: Array, frame: str, wanted: str, lookup: FrameLookup) -> Array:
    """x, y and yaw in the frame `wanted`, of a 4 x 4 pose that is given in `frame`."""
    frame, wanted = frame.lstrip("/"), wanted.lstrip("/")
    if frame and wanted and frame != wanted:
        try:
            matrix = lookup(wanted, frame) @ matrix
        except LookupError as error:
            message = f"the pose is in frame {frame!r} but the map is in {wanted!r}: {error}"
            raise Refusal(Status.FRAME_ERROR, message) from error
    return np.array([matrix[0, 3], matrix[1, 3], np.arctan2(matrix[1, 0], matrix[0, 0])])


def vector(message: Any) -> Array:
    return np.array([message.x, message.y, message.z], dtype=float)
