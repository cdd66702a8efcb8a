"""What the machine's sensors last said. It takes messages from ROS and from bags alike."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array, wrap
from zmp_planner.errors import NotYet, Refusal, Status
from zmp_planner.execution.sensing.frames import (
    TF_PATIENCE,
    TransformTree,
    planar_pose,
    pose_matrix,
    seconds,
    vector,
)
from zmp_planner.execution.sensing.mounts import Mount
from zmp_planner.execution.sensing.signals import Flicker, JointFeed, Signal, age_in_words
from zmp_planner.model.machine.model import Machine

_USUAL_NAMES = ("base_link", "base_footprint")  # of the base frame, if nothing says otherwise
# What the base's x, y and yaw may change by: each second, and at once as a localiser corrects.
_FASTEST, _POSE_SLACK = np.array([10.0, 10.0, 3.0]), np.array([0.5, 0.5, 0.2])


@dataclass(frozen=True, eq=False)
class ImuReading:
    """In the IMU's own frame. What the IMU does not measure is None."""

    up: Array | None
    specific_force: Array | None
    spin: Array | None
    spin_rate: Array | None


def frames_on_the_base(machine: Machine, base_frame: str = "") -> dict[str, Array]:
    """The 4 x 4 pose in the base frame of each frame that is fixed to it. `base_frame` names it."""
    links = {name: pose for name, (body, pose) in machine.tree.link_frames.items() if not body}
    named = {base_frame.lstrip("/"): np.eye(4)} if base_frame else {}
    return named | {name: pose for name, pose in links.items() if name not in named}


class Sensors:
    """Keeps the latest pose, joints and IMU reading.

    Ages are taken from each message's stamp, or from its arrival if it has none.

    `on_base` is as from `frames_on_the_base`. With `pose_from_tf`, odometry is not listened to.
    With a `machine`, the IMU and the odometry may be of any of its links.
    """

    def __init__(
        self,
        joint_names: Sequence[str],
        max_age: float,
        frames: TransformTree | None = None,
        on_base: Mapping[str, Array] | None = None,
        *,
        pose_from_tf: bool = False,
        machine: Machine | None = None,
    ) -> None:
        self._joint_names, self._max_age, self._pose_from_tf = joint_names, max_age, pose_from_tf
        self.frames, self._on_base = frames or TransformTree(), on_base or {}
        self._machine = machine
        self.imu_mount: Mount | None = None
        """Where its frame shows the IMU to be, if that is on a link that moves."""
        self._reset()

    def forget(self) -> None:
        """Drop every reading, as when the clock jumps back."""
        self.frames.forget()
        self._reset()

    def _reset(self) -> None:
        self.joints = JointFeed(self._joint_names)
        hanger = self._machine and self._machine.hanger
        self._passive = JointFeed(hanger.joints if hanger else ())
        self.twist, self._pose, self._spin, self._force = Signal(), Signal(), Signal(), Signal()
        self._track = Signal()
        """x, y, z and unwrapped yaw, where no twist is of use."""
        self._frame = self._frame_error = self._child = ""
        self._flicker, self._arrived = Flicker(), (-math.inf, np.zeros(3))
        self._up: Array | None = None
        self._imu_time = self._tf_stamp = -math.inf
        self._ahead: dict[str, float] = {}

    def add_joint_state(self, message: Any, now: float) -> None:
        """Take a `sensor_msgs/JointState` that came at the time `now` (s)."""
        if (time := self._time("joints", message, now)) is not None:
            self.joints.add(time, message.name, message.position, message.velocity)
            self._passive.add(time, message.name, message.position, ())

    def add_odometry(self, message: Any, now: float) -> None:
        """Take a `nav_msgs/Odometry` that came at the time `now` (s)."""
        pose, twist = message.pose.pose, message.twist.twist
        matrix = pose_matrix(pose.position, pose.orientation)
        time = self._time("odometry", message, now)
        if time is None or matrix is None or self._pose_from_tf:
            return
        try:
            offset = self._base_in(message.child_frame_id.lstrip("/"), now, time)
        except LookupError as error:
            self._frame_error = (
                f"the odometry is of frame {message.child_frame_id!r}, which cannot be placed "
                f"on the machine ({error}); if that is the base frame, say so in frames.base"
            )
            return
        self._frame_error, self._child = "", message.child_frame_id.lstrip("/")
        if not np.allclose(offset, np.eye(4)):
            self._add_bare_pose(time, matrix @ offset, message.header.frame_id)
            return
        self._add_pose(time, matrix, message.header.frame_id)
        if (np.abs(rates := [twist.linear.x, twist.angular.z]) < 1e3).all():
            # angular.z is about the base's own axis; yaw is seen from above.
            yaw_per_spin = matrix[2, 2] / max(1 - matrix[2, 0] ** 2, 0.1)
            self.twist.add(time, (rates[0], rates[1] * yaw_per_spin))

    def add_transforms(self, message: Any, now: float, *, static: bool = False) -> None:
        """Take a `tf2_msgs/TFMessage` that came at the time `now` (s)."""
        self.frames.add(message, now, static=static)
        for name in self._on_base if self._pose_from_tf else ():
            if (found := self.frames.moving_parent(name)) is not None:
                parent, stamp = found
                self._ahead["odometry"] = stamp - now
                if stamp != self._tf_stamp and stamp <= now + self._max_age:
                    self._tf_stamp = stamp
                    with suppress(LookupError):
                        base = self.frames.lookup(now)(parent, name) @ np.linalg.inv(
                            self._on_base[name]
                        )
                        self._add_bare_pose(min(stamp, now), base, parent)
                return

    def machine_frames(self) -> set[str]:
        """The names under which tf may know the base, or something that is fixed to it."""
        return {*self._on_base, *_USUAL_NAMES, self._child} - {""}

    def _base_in(self, child: str, now: float, time: float) -> Array:
        """The base frame's pose in the frame `child`. Raises `LookupError`."""
        if child in self._on_base:
            return np.linalg.inv(self._on_base[child])
        lookup, errors = self.frames.lookup(now, time), []
        for name, pose in self._on_base.items():
            try:
                return lookup(child, name) @ np.linalg.inv(pose)
            except LookupError as error:
                errors.append(error)
        with suppress(Refusal):
            if (mount := self._mount_of(child, now)) is not None:
                return np.linalg.inv(
                    mount.pose(self.q(now) + (time - now) * self.joints.rates()[0])
                )
        # Only what tf does not join to the machine is guessed at, from its name.
        if not any(self.frames.joins(child, name) for name in self._on_base):
            prefix, _, last_part = child.rpartition("/")
            if last_part in self._on_base:
                return np.linalg.inv(self._on_base[last_part])
            if last_part in ("", *_USUAL_NAMES):
                return np.eye(4)
            for name, pose in self._on_base.items():
                with suppress(LookupError):
                    return lookup(child, f"{prefix}/{name}") @ np.linalg.inv(pose)
        raise errors[0] if errors else LookupError("the machine is not known")

    def _mount_of(self, frame: str, now: float) -> Mount | None:
        return Mount.of(self._machine, frame, self.frames, now) if self._machine else None

    def _add_pose(self, time: float, matrix: Array, frame: str) -> None:
        pose = np.array([matrix[0, 3], matrix[1, 3], math.atan2(matrix[1, 0], matrix[0, 0])])
        (then, before), self._arrived = self._arrived, (time, pose)
        step = pose - before
        step[2] = wrap(step[2])
        if (np.abs(step) > _FASTEST * abs(time - then) + _POSE_SLACK).any():
            self._flicker.add(time, step)
        if time > self._pose.time:
            if frame != self._frame:
                self._frame, self._track = frame, Signal()
            self._pose.add(time, matrix)

    def _add_bare_pose(self, time: float, matrix: Array, frame: str) -> None:
        self._add_pose(time, matrix, frame)
        yaw = math.atan2(matrix[1, 0], matrix[0, 0])
        if math.isfinite(self._track.time):
            yaw = self._track.value[3] + wrap(yaw - self._track.value[3])
        self._track.add(time, np.r_[matrix[:3, 3], yaw])

    def add_imu(self, message: Any, now: float) -> None:
        """A covariance that begins with -1 marks what the IMU does not measure."""
        try:
            self.imu_mount = self._mount_of(message.header.frame_id, now)
        except LookupError:
            return
        spin, force = vector(message.angular_velocity), vector(message.linear_acceleration)
        turn = np.r_[vector(message.orientation), message.orientation.w]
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
        self._imu_time = time
        self._up = Rotation.from_quat(turn).as_matrix()[2] if has_attitude else None
        if has_spin:
            self._spin.add(time, spin)
        if has_force:
            self._force.add(time, force)

    def q(self, now: float) -> Array:
        """The planned joints' positions (joints,). Raises a `Refusal` if any is stale."""
        try:
            return self.joints.positions(now, self._max_age)
        except Refusal as refusal:
            future = self._from_the_future("joints")
            raise (Refusal(refusal.status, f"{refusal}{future}") if future else refusal) from None

    def passive(self, now: float) -> Array | None:
        """The positions of the joints that hang, if all of them are measured."""
        try:
            return self._passive.positions(now, self._max_age)
        except Refusal:
            return None

    @property
    def last_pose(self) -> tuple[float, str]:
        """The time (s) and the frame of the latest pose."""
        return self._pose.time, self._frame

    def pose(self, now: float, frame: str) -> Array:
        """The base's x, y and yaw in `frame`, carried forward to `now`. Raises a `Refusal`."""
        if not abs(age := now - self._pose.time) <= self._max_age:
            if self._frame_error:
                raise NotYet(Status.FRAME_ERROR, self._frame_error, TF_PATIENCE)
            source = (
                f"transform of {next(iter(self._on_base), '')!r}"
                if self._pose_from_tf
                else "odometry"
            )
            future = self._from_the_future("odometry")
            kind = NotYet if math.isinf(age) and not future else Refusal
            raise kind(Status.STALE_STATE, f"no fresh {source} ({age_in_words(age)}){future}")
        if self._flicker.lasts(now):
            raise Refusal(
                Status.STALE_STATE, "the pose jumps back and forth: do two nodes publish it?"
            )
        lookup = self.frames.lookup(now, self._pose.time)
        pose = planar_pose(self._pose.value, self._frame, frame, lookup)
        speed, yaw_rate = self.rates(now)[0]
        level = speed * np.hypot(*self._pose.value[:2, 0])
        return pose + age * np.array([level * np.cos(pose[2]), level * np.sin(pose[2]), yaw_rate])

    def rates(self, now: float) -> tuple[Array, Array]:
        """Speed and yaw rate, and their derivatives; zeros if nothing gives them."""
        if abs(now - self._track.time) <= self._max_age:
            (rates, _) = self._track.derivative(1)
            (changes, uncertainty) = self._track.derivative(2)
            # Differentiated twice, a noisy pose would raise false alarms.
            changes = np.sign(changes) * np.maximum(np.abs(changes) - uncertainty, 0)
            ahead = self._pose.value[:3, 0]
            return np.r_[rates[:3] @ ahead, rates[3]], np.r_[changes[:3] @ ahead, changes[3]]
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
