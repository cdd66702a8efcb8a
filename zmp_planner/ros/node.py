"""What the nodes share: parameters, a clock that notices jumps, and work off the executor."""

from __future__ import annotations

import queue
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.task import Future

from zmp_planner.ros.parameters import Parameters

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LATCHED_BY_MANY = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SENSOR = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
"""A best-effort subscription hears both kinds of publisher."""
CONTROL_PERIOD = 0.02
_JUMP = 0.05  # s backward


class BaseNode(Node):
    """Each node runs on one single-threaded executor, so its state needs no locks."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.settings = Parameters(self)
        self.on_clock_jump: list[Callable[[], None]] = []
        self._latest = 0.0
        self._in_background = 0
        self._finished: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._wake = self.create_guard_condition(self._hand_back)

    def now(self) -> float:
        """ROS time in seconds. If it has jumped back, as when a bag loops, state is dropped."""
        before, self._latest = self._latest, self.get_clock().now().nanoseconds * 1e-9
        if self._latest < before - _JUMP:
            self.get_logger().warning(
                "the clock jumped back; dropping the map, the state and plans"
            )
            for forget in self.on_clock_jump:
                forget()
        return self._latest

    def every(self, period: float, callback: Callable[[], None]) -> None:
        """A timer on the steady clock, which runs even while simulated time does not."""
        self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def in_background(self, threads: Executor, work: Callable[[], Any]) -> Future:
        """Await this for the result. It is delivered on the executor's thread."""
        future = Future(executor=self.executor)

        def deliver(done: Any) -> None:
            error = done.exception()
            self._finished.put(
                lambda: future.set_exception(error) if error else future.set_result(done.result())
            )
            self._wake.trigger()

        self._in_background += 1
        threads.submit(work).add_done_callback(deliver)
        return future

    def _hand_back(self) -> None:
        while not self._finished.empty():
            self._in_background -= 1
            self._finished.get()()

    def wind_down(self) -> bool:
        """Called after Ctrl-C while ROS still works, again and again until it returns True."""
        return True

    def ready_to_exit(self) -> bool:
        """Background work has to end first, since it reports back to the node."""
        return self.wind_down() and not self._in_background
