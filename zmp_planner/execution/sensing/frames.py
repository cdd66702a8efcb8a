"""Poses between frames, from tf's messages. It needs no ROS, so bags and nodes are read alike."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array
from zmp_planner.errors import NotYet, Status
from zmp_planner.execution.sensing.signals import age_in_words

FrameLookup = Callable[[str, str], Array]
"""The 4 x 4 pose of the second frame in the first. Raises `LookupError` if it is not known."""
TF_PATIENCE = 5.0
"""Seconds that a request waits for a transform. Those that never come are mostly misspelt."""

_OLDEST = 2.0  # s either way; localisers correct once a second, and date that a second ahead
_HISTORY = 10.0  # s of transforms for each frame, as in tf2


@dataclass(frozen=True, eq=False)
class _Edge:
    parent: str
    static: bool
    history: deque[tuple[float, Any]]


class TransformTree:
    """The transforms that tf has sent, each with its recent history."""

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
                self._edges[child] = _Edge(parent, static, deque([(time, each.transform)]))
                continue
            history = edge.history
            place = len(history) if time > history[-1][0] else bisect_left(history, time, key=_time)
            if place < len(history) and history[place][0] == time:
                del history[place]
            history.insert(place, (time, each.transform))
            while history[0][0] < history[-1][0] - _HISTORY:
                history.popleft()

    def forget(self) -> None:
        """Drop all but the static transforms, which are not sent again."""
        self._edges = {child: edge for child, edge in self._edges.items() if edge.static}

    def moving_parent(self, frame: str) -> tuple[str, float] | None:
        """The nearest frame above that `frame` moves in, and when (s) that was last reported."""
        edges = (self._edges[each] for each in self._ancestry(frame)[:-1])
        return next(((edge.parent, edge.history[-1][0]) for edge in edges if not edge.static), None)

    def joins(self, first: str, second: str) -> bool:
        """Whether the two frames are in one tree, however old its transforms are."""
        return self._ancestry(first)[-1] == self._ancestry(second)[-1]

    def carrier_of(self, frame: str, links: Collection[str]) -> str:
        """The nearest frame, from `frame` up, that bears the name of one of the `links`; or ""."""
        chain = self._ancestry(frame.lstrip("/"))
        return next((each for each in chain if each.rpartition("/")[2] in links), "")

    def rides_on(self, frame: str, fixed: str, machine: Collection[str]) -> bool:
        """Whether the way from `frame` to `fixed` leads over the machine, and so changes with it.

        `machine` names frames that are fixed to its base; in tf they may bear a prefix.
        """
        aboard = {each for each in self._edges if {each, each.rpartition("/")[2]} & set(machine)}
        for each in list(aboard):
            while (edge := self._edges.get(each)) and edge.static and edge.parent not in aboard:
                aboard.add(each := edge.parent)
        up, down = self._ancestry(frame.lstrip("/")), self._ancestry(fixed.lstrip("/"))
        common = [each for each in up if each in down][:1]
        return not aboard.isdisjoint({*up} ^ {*down} | {*common})

    def lookup(self, now: float, at: float | None = None, *, exact: bool = False) -> FrameLookup:
        """With the transforms interpolated to the time `at`, or else the latest.

        Beyond a transform's history its nearest end serves, unless the time has to be `exact`.
        """

        def find(target: str, source: str) -> Array:
            chains = [self._ancestry(frame.lstrip("/")) for frame in (target, source)]
            if (common := next((each for each in chains[1] if each in chains[0]), None)) is None:
                raise LookupError(f"tf has no transform between {target!r} and {source!r}")
            poses = [np.eye(4), np.eye(4)]
            for k, chain in enumerate(chains):
                for frame in chain[: chain.index(common)]:
                    poses[k] = self._pose_in_parent(frame, now, at, exact) @ poses[k]
            return np.linalg.solve(poses[0], poses[1])

        return find

    def _ancestry(self, frame: str) -> list[str]:
        chain = [frame]
        while chain[-1] in self._edges and (parent := self._edges[chain[-1]].parent) not in chain:
            chain.append(parent)
        return chain

    def _pose_in_parent(self, frame: str, now: float, at: float | None, exact: bool) -> Array:
        edge = self._edges[frame]
        history, name = edge.history, f"the transform from {edge.parent!r} to {frame!r}"
        first, last = history[0][0], history[-1][0]
        if not edge.static and abs(now - last) > _OLDEST:
            raise LookupError(f"{name} is {age_in_words(now - last)}")
        time = last if at is None else min(max(at, first), last)
        if exact and at is not None and not edge.static and abs(time - at) > 1e-6:
            raise LookupError(f"{name} is known from {first:.2f} to {last:.2f} s, not at {at:.2f}")
        after = bisect_left(history, time, key=_time)
        pair = (
            [history[after]] if history[after][0] == time else [history[after - 1], history[after]]
        )
        poses = []
        for _, each in pair:
            if (matrix := pose_matrix(each.translation, each.rotation)) is None:
                raise LookupError(f"{name} is not finite")
            poses.append(matrix)
        if len(pair) == 1:
            return poses[0]
        return _between(poses[0], poses[1], (time - pair[0][0]) / (pair[1][0] - pair[0][0]))


def _time(entry: tuple[float, Any]) -> float:
    return entry[0]


def _between(first: Array, second: Array, share: float) -> Array:
    """As tf2 has it: the place along a straight line, and the rotation about one axis."""
    pose = first + share * (second - first)
    turn = Rotation.from_matrix(first[:3, :3].T @ second[:3, :3]).as_rotvec()
    pose[:3, :3] = first[:3, :3] @ Rotation.from_rotvec(share * turn).as_matrix()
    return pose


def seconds(stamp: Any) -> float:
    """A ROS time or duration, in seconds."""
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def pose_matrix(position: Any, orientation: Any) -> Array | None:
    """The 4 x 4 pose of a ROS point and quaternion.

    None if a number is not finite. An unset, all-zero quaternion is no rotation.
    """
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
            raise NotYet(Status.FRAME_ERROR, message, TF_PATIENCE) from error
    return np.array([matrix[0, 3], matrix[1, 3], np.arctan2(matrix[1, 0], matrix[0, 0])])


@dataclass(eq=False)
class StampedPose:
    """A caller's 4 x 4 pose in `frame`, which came at the time `arrived` (s).

    In a frame that moves with the machine it is placed once: at its `stamp`, or on arrival if that
    is zero. In any other it stays true in that frame, wherever the localiser puts that.
    """

    matrix: Array
    frame: str
    stamp: float
    arrived: float
    _placed: tuple[str, Array] | None = None

    def place(
        self, wanted: str, tree: TransformTree, machine: Collection[str], now: float
    ) -> Array:
        """x, y and yaw in the frame `wanted`. `machine` is as for `rides_on`. May refuse."""
        if self._placed is not None and self._placed[0] == wanted:
            return self._placed[1]
        if not tree.rides_on(self.frame, wanted, machine):
            return planar_pose(self.matrix, self.frame, wanted, tree.lookup(now, now))
        lookup = tree.lookup(now, self.stamp or self.arrived, exact=bool(self.stamp))
        self._placed = wanted, planar_pose(self.matrix, self.frame, wanted, lookup)
        return self._placed[1]


def vector(message: Any) -> Array:
    return np.array([message.x, message.y, message.z], dtype=float)
