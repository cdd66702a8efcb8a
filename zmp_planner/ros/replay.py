"""The replay node: plays a bag's inputs, and only those, with /clock."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from grid_map_msgs.msg import GridMap
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from zmp_planner.errors import InputError
from zmp_planner.execution.sensing.frames import seconds
from zmp_planner.io.bag import open_bag
from zmp_planner.io.messages import decode_load
from zmp_planner.msg import PayloadState
from zmp_planner.ros import convert, names
from zmp_planner.ros.lockstep import Progress
from zmp_planner.ros.node import CONTROL_PERIOD, LATCHED, LATCHED_BY_MANY, BaseNode, Repeats
from zmp_planner.ros.recorder import type_name

_PERIOD = 0.005
_PAUSE = 2.0  # s before each pass: for the nodes to connect, and to see the clock jump first
_OTHER_CLOCK = 2.0  # s between two times that no delay explains
_PLAYED = {GridMap: LATCHED, PayloadState: LATCHED, Odometry: 50, JointState: 50, Imu: 50}


class ReplayNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("zmp_replay")
        if not self.settings["replay.bag"]:
            raise InputError("set replay.bag to a ROS 2 bag")
        self._files = contextlib.ExitStack()
        self._bag = self._files.enter_context(open_bag(Path(self.settings["replay.bag"])))
        if not self._bag.is_ros2:
            raise InputError(f"{self._bag.path} is a ROS 1 bag; convert it with rosbags-convert")
        self._outputs: dict[str, Any] = {}
        for connection in self._bag.connections:
            kinds = _PLAYED | (
                {String: LATCHED} if connection.topic.endswith(names.ROBOT_DESCRIPTION) else {}
            )
            kinds[TFMessage] = LATCHED_BY_MANY if connection.topic.endswith("_static") else 100
            for kind, qos in kinds.items():
                if type_name(kind) == connection.msgtype and connection.topic not in self._outputs:
                    self._outputs[connection.topic] = self.create_publisher(
                        kind, connection.topic, qos
                    )
        if not self._outputs:
            raise InputError(f"{self._bag.path} has no map, odometry, joint states, IMU or tf")
        self._clocks = self.create_publisher(Clock, names.CLOCK, 10)
        self._progress = (
            Progress(self, "monitor", "planner") if self.settings["replay.lockstep"] else None
        )
        measured = [self._bag.topics(type_name(kind)) for kind in (Odometry, JointState, Imu)]
        moving = [each for each in self._bag.topics(type_name(TFMessage)) if "_static" not in each]
        self._pacing = {topic for topics in measured for topic in topics} or set(moving)
        first = self._first_stamp()
        self._by_stamps, self._start = first is not None, first or self._bag.start
        self._rewind()
        self._repeats = Repeats()
        self.every(_PERIOD, self._play)

    def wind_down(self) -> bool:
        self._files.close()
        return True

    def _rewind(self) -> None:
        self._messages = self._timed()
        self._next = next(self._messages, None)
        self._now, self._played_at = self._start, time.monotonic() + _PAUSE

    def _stamp(self, connection: Any, data: bytes) -> float:
        """A measurement's; 0 for any other message."""
        if connection.topic not in self._pacing:
            return 0.0
        message = self._bag.decode(connection, data)
        return min(
            (seconds(each.header.stamp) for each in getattr(message, "transforms", [message])),
            default=0.0,
        )

    def _first_stamp(self) -> float | None:
        """None unless the stamps are of another clock than the recorder's, as a simulator's are."""
        for connection, recorded, data in self._bag.raw(*self._pacing):
            if stamp := self._stamp(connection, data):
                return stamp if abs(stamp - recorded) > _OTHER_CLOCK else None
        return None

    def _timed(self) -> Iterator[tuple[Any, float, bytes]]:
        """Each message with the time (s) at which it is due, on the stamps' clock."""
        due = self._start
        for connection, recorded, data in self._bag.raw(*self._outputs):
            if not self._by_stamps:
                due = recorded
            elif stamp := self._stamp(connection, data):
                due = stamp if stamp < due - _OTHER_CLOCK else max(stamp, due)
            yield connection, due, data

    def _publish(self, connection: Any, data: bytes) -> None:
        message = bytes(data)
        if connection.msgtype == type_name(PayloadState):
            # This package's messages may have gained fields since the bag was recorded.
            recorded = self._bag.decode(connection, data)
            message = convert.encode_load(decode_load(recorded), recorded.revision)
        self._outputs[connection.topic].publish(message)

    def _play(self) -> None:
        step = 0.0
        if (elapsed := time.monotonic() - self._played_at) > 0:
            self._played_at += elapsed
            step = min(elapsed * self.settings["replay.rate"], self._longest_step())
        self._now += step
        if self._by_stamps and self._next and self._next[1] < self._now - step - _OTHER_CLOCK:
            self._now = self._next[1]  # the simulator was restarted
        if self._repeats.is_due(self._now):
            self._clocks.publish(Clock(clock=convert.stamp(self._now)))
        while step and self._next is not None and self._next[1] <= self._now:
            self._publish(self._next[0], self._next[2])
            self._next = next(self._messages, None)
        if self._next is None and self.settings["replay.loop"]:
            self._rewind()

    def _longest_step(self) -> float:
        """In lockstep, time waits for the monitor, and for the planner if there is one."""
        if self._progress is None:
            return np.inf
        nodes = ["monitor", "planner"] if self.count_publishers(names.HEARTBEAT) else ["monitor"]
        keep_up = all(self._progress.keeps_up(name, self._now) for name in nodes)
        return CONTROL_PERIOD if keep_up else 0.0
