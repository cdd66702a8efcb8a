"""What the machine's sensors last said. It takes messages from ROS and from bags alike."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array
from zmp_planner.errors import Refusal, Status
from zmp_planner.execution.signals import JointFeed, Signal, age_in_words

FrameLookup = Callable[[str, str], Array]
"""The 4 x 4 pose of the second frame in the first. Raises `LookupError` if it is not known."""


@dataclass(frozen=True, eq=False)
class ImuReading:
    """In the IMU's own frame. What the IMU does not measure is None."""

    up: Array | None
    specific_force: Array | None
    spin: Array | None
    spin_rate: Array | None


def no_frames(target: str, source: str) -> Array:
    raise LookupError("tf2_ros is not available")


def seconds(stamp: Any) -> float:
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def pose_matrix(position: Any, orientation: Any) -> Array | None:
    """None if a number is not finite. An unset, all-zero quaternion is no rotation."""
    xyz, xyzw = _vector(position), np.r_[_vector(orientation), orientation.w]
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


class Sensors:
    """Ages are taken from each message's stamp, or from its arrival if it has none."""

    def __init__(
        self, joint_names: Sequence[str], max_age: float, lookup: FrameLookup = no_frames
    ) -> None:
        self._joint_names, self._max_age, self.lookup = joint_names, max_age, lookup
        self.forget()

    def forget(self) -> None:
        self.joints = JointFeed(self._joint_names)
        self.twist, self._pose, self._spin, self._force = Signal(), Signal(), Signal(), Signal()
        self._frame = ""
        self._up: Array | None = None
        self._imu_time = -math.inf
        self._ahead: dict[str, float] = {}

    def add_joint_state(self, message: Any, now: float) -> None:
        if (time := self._time("joints", message, now)) is not None:
            self.joints.add(time, message.name, message.position, message.velocity)

    def add_odometry(self, message: Any, now: float) -> None:
        pose, twist = message.pose.pose, message.twist.twist
        matrix, rates = (
            pose_matrix(pose.position, pose.orientation),
            [twist.linear.x, twist.angular.z],
        )
        if (time := self._time("odometry", message, now)) is not None and matrix is not None:
            self._frame = message.header.frame_id
            self._pose.add(time, matrix)
            if (np.abs(rates) < 1e3).all():
                # angular.z is about the base's own axis; yaw is seen from above.
                yaw_per_spin = matrix[2, 2] / max(1 - matrix[2, 0] ** 2, 0.1)
                self.twist.add(time, (rates[0], rates[1] * yaw_per_spin))

    def add_imu(self, message: Any, now: float) -> None:
        """A covariance that begins with -1 marks what the IMU does not measure."""
        spin, force = _vector(message.angular_velocity), _vector(message.linear_acceleration)
        turn = np.r_[_vector(message.orientation), message.orientation.w]
        has_spin = message.angular_velocity_covariance[0] != -1 and np.linalg.norm(spin) < 1e3
        has_force = (
            message.linear_acceleration_covariance[0] != -1 and 0 < np.linalg.norm(force) < 1e3
        )
        # A quaternion that was never set is all zeros, or exactly no rotation.
        unset = not turn[:3].any() and has_force and message.orientation_covariance[0] == 0
        has_attitude = (
            message.orientation_covariance[0] != -1
            and not unset
            and 1e-6 < np.linalg.norm(turn) < 1e3
        )
        time = self._time("imu", message, now)
        if time is None or time <= self._imu_time or not (has_attitude or has_force):
            return
        self._imu_time, self._up = (
            time,
            Rotation.from_quat(turn).as_matrix()[2] if has_attitude else None,
        )
        if has_spin:
            self._spin.add(time, spin)
        if has_force:
            self._force.add(time, force)

    def q(self, now: float) -> Array:
        try:
            return self.joints.positions(now, self._max_age)
        except Refusal as refusal:
            raise Refusal(refusal.status, f"{refusal}{self._from_the_future('joints')}") from None

    def pose(self, now: float, frame: str) -> Array:
        """The base's x, y and yaw in `frame`, carried forward to `now`. Raises a `Refusal`."""
        if not abs(age := now - self._pose.time) <= self._max_age:
            raise Refusal(
                Status.STALE_STATE,
                f"no fresh odometry ({age_in_words(age)}){self._from_the_future('odometry')}",
            )
        pose = planar_pose(self._pose.value, self._frame, frame, self.lookup)
        speed, yaw_rate = self.rates(now)[0]
        level = speed * np.hypot(*self._pose.value[:2, 0])
        return pose + age * np.array([level * np.cos(pose[2]), level * np.sin(pose[2]), yaw_rate])

    def rates(self, now: float) -> tuple[Array, Array]:
        """Speed and yaw rate, and their derivatives; zeros if the odometry gives none."""
        if abs(now - self.twist.time) > self._max_age:
            return np.zeros(2), np.zeros(2)
        return self.twist.value, self.twist.derivative(1)[0]

    def imu(self, now: float) -> ImuReading | None:
        if abs(now - self._imu_time) > self._max_age:
            return None
        force = self._force.mean() if self._force.time == self._imu_time else None
        if self._spin.time != self._imu_time:
            return ImuReading(self._up, force, None, None)
        return ImuReading(self._up, force, self._spin.value, self._spin.derivative(1)[0])

    def _time(self, kind: str, message: Any, now: float) -> float | None:
        """None for a stamp from the future, which would shut out every later message."""
        time = seconds(message.header.stamp) or now
        self._ahead[kind] = time - now
        return time if time <= now + self._max_age else None

    def _from_the_future(self, kind: str) -> str:
        if (ahead := self._ahead.get(kind, 0.0)) <= self._max_age:
            return ""
        return f"; the latest was {age_in_words(-ahead)}, so check the clocks and use_sim_time"


def _vector(message: Any) -> Array:
    return np.array([message.x, message.y, message.z], dtype=float)
