"""What the nodes share: parameters, a clock that notices jumps, and work off the executor."""

import math
import queue
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.task import Future

from zmp_planner.execution.protocol import CLOCK_JUMP
from zmp_planner.ros.parameters import Parameters

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LATCHED_BY_MANY = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SENSOR = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
"""A best-effort subscription hears both kinds of publisher."""
CONTROL_PERIOD = 0.02
_REPEAT_PERIOD = 0.2  # s
_LINGER = 0.5  # s at exit, since what a process publishes just before it ends may be lost
_LAST_WAIT = 5.0  # s at exit for background work, which may hang


class Repeats:
    """While simulated time stands still, what has been said is repeated only for latecomers."""

    def __init__(self) -> None:
        self._said_for, self._said_at = math.nan, -math.inf

    def is_due(self, now: float) -> bool:
        """Whether to publish for this ROS time (s). If so, it counts as done."""
        if now == self._said_for and time.monotonic() < self._said_at + _REPEAT_PERIOD:
            return False
        self._said_for, self._said_at = now, time.monotonic()
        return True


class BaseNode(Node):
    """Each node runs on one single-threaded executor, so its state needs no locks."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.settings = Parameters(self)
        self.on_clock_jump: list[Callable[[], None]] = []
        self._latest = 0.0
        self._in_background = 0
        self._wound_down_at: float | None = None
        self._finished: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._wake = self.create_guard_condition(self._hand_back)

    def now(self) -> float:
        """ROS time in seconds. If it has jumped back, as when a bag loops, state is dropped."""
        before, self._latest = self._latest, self.get_clock().now().nanoseconds * 1e-9
        if self._latest < before - CLOCK_JUMP:
            self.get_logger().warning(
                "the clock jumped back; dropping the map, the state and plans"
            )
            for forget in self.on_clock_jump:
                forget()
        return self._latest

    def every(self, period: float, callback: Callable[[], None]) -> None:
        """A timer on the steady clock, which runs even while simulated time does not."""
        self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def as_time_passes(self, period: float, callback: Callable[[float], None]) -> None:
        """The same, with the ROS time (s), but seldom while that stands still."""
        repeats = Repeats()

        def tick() -> None:
            if repeats.is_due(now := self.now()):
                callback(now)

        self.every(period, tick)

    def in_background(self, work: Callable[[], Any]) -> Future:
        """Await this for the result. It is delivered on the executor's thread.

        Each piece of work has a thread of its own, so one that hangs holds up no other.
        """
        future = Future(executor=self.executor)

        def run() -> None:
            try:
                self._finished.put(partial(future.set_result, work()))
            except Exception as error:  # whoever awaits it decides what that means
                self._finished.put(partial(future.set_exception, error))
            self._wake.trigger()

        self._in_background += 1
        threading.Thread(target=run, daemon=True).start()
        return future

    async def sleep(self, seconds: float) -> None:
        """On the steady clock, while the node goes on with its other work."""
        await self.in_background(partial(time.sleep, seconds))

    def _hand_back(self) -> None:
        while not self._finished.empty():
            self._in_background -= 1
            self._finished.get()()

    def wind_down(self) -> bool:
        """Called after Ctrl-C while ROS still works, again and again until it returns True."""
        return True

    def ready_to_exit(self) -> bool:
        """Background work has to end first, since it reports back to the node."""
        if not self.wind_down():
            return False
        self._wound_down_at = self._wound_down_at or time.monotonic()
        waited = time.monotonic() - self._wound_down_at
        return waited > (_LAST_WAIT if self._in_background else _LINGER)
