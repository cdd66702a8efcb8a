"""Simulated time that waits for the nodes, so that a busy computer only makes a run slower."""

import math
from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from zmp_planner import msg
from zmp_planner.execution.sensing.frames import seconds
from zmp_planner.ros import convert, names
from zmp_planner.ros.node import CONTROL_PERIOD, SENSOR, Repeats

# What shows that a node is keeping up, and how far (s) it may be behind: some of its periods.
_SIGNS = {
    "simulator": (Odometry, names.ODOMETRY, 0.05),
    "follower": (msg.FollowerState, names.FOLLOWER_STATE, 0.05),
    "monitor": (msg.ZmpMargin, names.MARGIN, 0.09),
    "planner": (msg.InternalHeartbeat, names.HEARTBEAT, 0.13),
}
_ROUNDING = 1e-3  # s


class Progress:
    """The time that each of the named nodes has got to, as heard by `node`."""

    def __init__(self, node: Node, *watched: str) -> None:
        self._reached = dict.fromkeys(watched, -math.inf)
        for name in watched:
            kind, topic, _ = _SIGNS[name]
            node.create_subscription(kind, topic, self._listener(name), SENSOR)

    def _listener(self, name: str) -> Callable[[Any], None]:
        def hear(message: Any) -> None:
            if name != "planner":
                self._reached[name] = seconds(message.header.stamp)
            elif not message.working:
                self._reached[name] = message.stamp

        return hear

    def keeps_up(self, name: str, now: float) -> bool:
        """A node that is ahead has yet to notice that the clock has jumped back."""
        return -_ROUNDING < now - self._reached[name] < _SIGNS[name][2]


class Lockstep:
    """A clock that ticks while `node` is spun. `is_running` says whether a node is alive."""

    def __init__(self, node: Node, is_running: Callable[[str], bool]) -> None:
        self.now = 1.0
        self._is_running = is_running
        self._progress = Progress(node, *_SIGNS)
        self._clock = node.create_publisher(Clock, names.CLOCK, 1)
        self._repeats = Repeats()
        node.create_timer(CONTROL_PERIOD, self._tick)

    def _tick(self) -> None:
        running = filter(self._is_running, _SIGNS)
        if all(self._progress.keeps_up(name, self.now) for name in running):
            self.now += CONTROL_PERIOD
        if self._repeats.is_due(self.now):
            self._clock.publish(Clock(clock=convert.stamp(self.now)))
