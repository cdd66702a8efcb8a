"""A log of what a machine was told and what it did, from a bag."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, Refusal
from zmp_planner.execution.sensing.frames import seconds
from zmp_planner.execution.sensing.sensors import Sensors, frames_on_the_base
from zmp_planner.io.bag import Bag, open_bag
from zmp_planner.io.log_file import Log, Record, Series
from zmp_planner.model.machine.model import Machine

_TWISTS = ("geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/Twist")
_TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"
_CONTROLLER = "control_msgs/msg/JointTrajectoryControllerState"
_TF, _ODOMETRY = "tf2_msgs/msg/TFMessage", "nav_msgs/msg/Odometry"
_JOINTS = "sensor_msgs/msg/JointState"
_MAX_AGE = 0.5  # s
_SAME_CLOCK = 1.0  # s within which stamps and times of recording are taken to be of one clock
_PERIOD = 0.02  # s between the samples of a trajectory


def read_bag_log(path: Path, machine: Machine, topics: Mapping[str, str]) -> Log:
    """`topics` may name the "cmd" and the "odom" topic. Raises `InputError`."""
    with open_bag(path) as bag:
        return _Reader(bag, machine, topics).read()


class _Reader:
    def __init__(self, bag: Bag, machine: Machine, topics: Mapping[str, str]) -> None:
        self._bag, self._names = bag, machine.joint_names
        odometry, twist = bag.find(_ODOMETRY, topics.get("odom")), self._twist_topic(topics)
        self._sensors = Sensors(
            self._names,
            _MAX_AGE,
            None,
            frames_on_the_base(machine),
            pose_from_tf=odometry is None,
            machine=machine,
        )
        arm = bag.topics(_CONTROLLER) or bag.topics(_TRAJECTORY)
        if not (twist or arm):
            raise InputError(f"{bag.path} holds no commands: no Twist and no JointTrajectory")
        self._topics = [*filter(None, (odometry, twist)), *arm]
        self._topics += bag.topics(_TF) + bag.topics(_JOINTS)
        self._now, self._problem = -np.inf, "it has no odometry"
        self._clocks: list[tuple[float, float]] = []
        self._twists: list[tuple[float, ...]] = []
        self._poses: list[tuple[float, ...]] = []
        self._trajectories: list[tuple[float, Any]] = []
        self._wanted: dict[str, list[tuple[float, ...]]] = {name: [] for name in self._names}
        self._measured: dict[str, list[tuple[float, ...]]] = {name: [] for name in self._names}

    def _twist_topic(self, topics: Mapping[str, str]) -> str | None:
        kinds = [kind for kind in _TWISTS if self._bag.topics(kind)]
        found = [topic for kind in kinds for topic in self._bag.topics(kind)]
        named = "/" + topics.get("cmd", "").lstrip("/")
        if named in found:
            return named
        if len(found) > 1 or "cmd" in topics:
            raise InputError(
                f"give --cmd-topic one of the twists in {self._bag.path}: "
                f"{', '.join(found) or 'it has none'}"
            )
        return found[0] if found else None

    def read(self) -> Log:
        for connection, recorded, data in self._bag.raw(*self._topics):
            self._take(connection, recorded, self._bag.decode(connection, data))
        if self._twists and not self._poses and not any(self._measured.values()):
            raise InputError(f"{self._bag.path} gives no pose of the base: {self._problem}")
        drive = None
        if self._twists and self._poses:
            twists = np.array(self._twists)
            twists[:, 0] = self._on_the_stamps_clock(twists[:, 0])
            drive = Record(_series(twists), _series(self._poses))
        arrivals = self._on_the_stamps_clock(np.array([time for time, _ in self._trajectories]))
        joints = {}
        for name in (name for name in self._names if self._measured[name]):
            measured = _series(self._measured[name])
            sent = [(at, each) for at, (_, each) in zip(arrivals, self._trajectories, strict=True)]
            if len(wanted := self._wanted[name] or _wanted_positions(name, sent, measured)):
                joints[name] = Record(_series(wanted), measured)
        return Log(drive, joints)

    def _take(self, connection: Any, recorded: float, message: Any) -> None:
        kind, sensors = connection.msgtype, self._sensors
        if kind in _TWISTS:
            twist = getattr(message, "twist", message)
            self._twists.append((recorded, twist.linear.x, twist.angular.z))
        elif kind == _TRAJECTORY:
            self._trajectories.append((recorded, message))
        elif kind == _CONTROLLER:
            point = message.reference if hasattr(message, "reference") else message.desired
            time = seconds(message.header.stamp) or recorded
            _add(self._wanted, time, message.joint_names, point.positions)
        elif kind == _JOINTS:
            time = self._keep_time(message, recorded)
            sensors.add_joint_state(message, self._now)
            _add(self._measured, time, message.name, message.position)
        elif kind == _ODOMETRY:
            self._keep_time(message, recorded)
            sensors.add_odometry(message, self._now)
            self._add_pose()
        elif message.transforms:
            if not (is_static := connection.topic.endswith("_static")):
                stamp = min(seconds(each.header.stamp) for each in message.transforms)
                if not self._bag.topics(_ODOMETRY):
                    self._clocks.append((recorded, stamp or recorded))
                    self._now = max(self._now, stamp or recorded)
            sensors.add_transforms(message, self._now, static=is_static)
            self._add_pose()

    def _keep_time(self, message: Any, recorded: float) -> float:
        stamp = seconds(message.header.stamp) or recorded
        if stamp < self._now - 4 * _MAX_AGE:
            raise InputError(f"the stamps in {self._bag.path} jump back; give one run at a time")
        self._clocks.append((recorded, stamp))
        self._now = max(self._now, stamp)
        return stamp

    def _add_pose(self) -> None:
        time, frame = self._sensors.last_pose
        try:
            self._poses.append((time, *self._sensors.pose(max(time, 0.0), frame)))
        except Refusal as refusal:
            self._problem = str(refusal)

    def _on_the_stamps_clock(self, recorded: Array) -> Array:
        """A simulated run may have been recorded at wall time."""
        clocks = np.reshape(self._clocks, (-1, 2))
        if not len(clocks) or np.percentile(np.ptp(clocks, axis=1), 95) < _SAME_CLOCK:
            return recorded
        return np.interp(recorded, clocks[:, 0], np.maximum.accumulate(clocks[:, 1]))


def _add(
    rows: Mapping[str, list[tuple[float, ...]]], time: float, names: Sequence[str], values: Array
) -> None:
    for name, value in zip(names, values, strict=False):
        if name in rows:
            rows[name].append((time, value))


def _series(rows: Any) -> Series:
    """Of the finite rows; of those with one time, the last."""
    table = np.array(rows, dtype=float)
    table = table[np.isfinite(table).all(axis=1)][::-1]
    time, kept = np.unique(table[:, 0], return_index=True)
    return Series(time, table[kept, 1:])


def _wanted_positions(name: str, sent: list[tuple[float, Any]], measured: Series) -> Array:
    """Rows of a time and a position, as a controller interpolates the trajectories `sent`."""
    sent = [(arrival, message) for arrival, message in sent if name in message.joint_names]
    if not sent:
        return np.zeros((0, 2))
    rows = [np.array([[sent[0][0], np.interp(sent[0][0], measured.time, measured.values[:, 0])]])]
    ends = [arrival for arrival, _ in sent[1:]] + [measured.time[-1]]
    for (arrival, message), end in zip(sent, ends, strict=True):
        k, start = list(message.joint_names).index(name), seconds(message.header.stamp) or arrival
        # A controller rejects what cannot be interpolated, and goes on as before.
        with suppress(IndexError, ValueError):
            points = [p for p in message.points if start + seconds(p.time_from_start) > arrival]
            knots = np.array([arrival, *(start + seconds(p.time_from_start) for p in points)])
            time = np.arange(arrival, min(end, knots[-1] + _PERIOD), _PERIOD)
            before = np.interp(arrival, *np.concatenate(rows[-2:]).T)
            positions = [before, *(p.positions[k] for p in points)]
            if all(len(p.velocities) for p in points):
                speeds = [0.0, *(p.velocities[k] for p in points)]
                wanted = CubicHermiteSpline(knots, positions, speeds)(np.minimum(time, knots[-1]))
            else:
                wanted = np.interp(time, knots, positions)
            rows += [np.c_[time, wanted]] * bool(len(time))
    return np.concatenate(rows)
