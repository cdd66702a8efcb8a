"""A simulated clock that waits for the nodes, so that a busy computer only makes a run slower."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from zmp_planner import msg
from zmp_planner.execution.frames import seconds
from zmp_planner.ros import convert, names
from zmp_planner.ros.node import CONTROL_PERIOD, SENSOR

# What shows that a node is keeping up, and how far (s) it may be behind: some of its periods.
_SIGNS = {
    "simulator": (Odometry, names.ODOMETRY, 0.05),
    "follower": (msg.FollowerState, names.FOLLOWER_STATE, 0.05),
    "monitor": (msg.ZmpMargin, names.MARGIN, 0.09),
    "planner": (msg.InternalHeartbeat, names.HEARTBEAT, 0.13),
}


class Lockstep:
    """It ticks while `node` is spun. `is_running` says whether a node's process is alive."""

    def __init__(self, node: Node, is_running: Callable[[str], bool]) -> None:
        self.now = 1.0
        self._is_running = is_running
        self._may_run_to = dict.fromkeys(_SIGNS, 0.0)
        self._clock = node.create_publisher(Clock, names.CLOCK, 1)
        for name, (kind, topic, lead) in _SIGNS.items():
            node.create_subscription(kind, topic, self._listener(name, lead), SENSOR)
        node.create_timer(CONTROL_PERIOD, self._tick)

    def _listener(self, name: str, lead: float) -> Callable[[Any], None]:
        def hear(message: Any) -> None:
            if name != "planner":
                self._may_run_to[name] = seconds(message.header.stamp) + lead
            elif not message.working:
                self._may_run_to[name] = message.stamp + lead

        return hear

    def _tick(self) -> None:
        if all(
            self.now < time for name, time in self._may_run_to.items() if self._is_running(name)
        ):
            self.now += CONTROL_PERIOD
        self._clock.publish(Clock(clock=convert.stamp(self.now)))
