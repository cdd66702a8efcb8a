"""Run nodes as processes on this computer alone, where `ros2 launch` is not installed.

The demo, the tests and the benchmark use it.
"""

from __future__ import annotations

import fcntl
import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import rclpy
from ament_index_python import get_package_prefix
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from std_srvs.srv import Trigger

from zmp_planner import srv
from zmp_planner.action import Manipulate, Reach, Relocate, Work
from zmp_planner.ros import names
from zmp_planner.ros.lockstep import Lockstep

_SERVICES = {
    names.PLAN_RELOCATION: srv.PlanRelocation,
    names.PLAN_MANIPULATION: srv.PlanManipulation,
    names.PLAN_REACH: srv.PlanReach,
    names.PROCEED: Trigger,
    names.SET_PAYLOAD: srv.SetPayload,
    names.STOP: Trigger,
}
_ACTIONS = {
    names.RELOCATE: Relocate,
    names.MANIPULATE: Manipulate,
    names.REACH: Reach,
    names.WORK: Work,
}


_SLOWEST = 5  # times real time, beyond which a simulated clock counts as stuck
_DOMAINS = range(20, 100)
_TURNS = itertools.count(os.getpid())  # nodes of the stack before may still be leaving


def _claim_domain() -> tuple[int, IO[bytes]]:
    """A domain that no other stack on this computer has, until the file is closed."""
    for _ in _DOMAINS:
        domain = _DOMAINS[next(_TURNS) % len(_DOMAINS)]
        name = f"zmp_planner.{os.getuid()}.domain{domain}"
        claim = Path(tempfile.gettempdir(), name).open("ab")  # noqa: SIM115
        try:
            fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            claim.close()
        else:
            return domain, claim
    raise RuntimeError("every ROS domain for test stacks is in use")


class Stack:
    """Node processes, and a client node in this one. Use it in a `with` block.

    With `lockstep`, the nodes run on simulated time, which passes only while this is spun.
    """

    def __init__(self, parameters: dict[str, Any] | None = None, *, lockstep: bool = False) -> None:
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        os.environ.pop("ROS_STATIC_PEERS", None)
        # A domain of its own, so that it cannot command a real machine on the default one.
        self.domain, self._claim = _claim_domain()
        self.parameters = (parameters or {}) | ({"use_sim_time": True} if lockstep else {})
        self.home = tempfile.TemporaryDirectory()
        """Its ROS_HOME, so that a real machine's payload is neither used nor replaced."""
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._context = rclpy.Context()
        self._context.init(args=[], domain_id=self.domain)
        self.node = rclpy.create_node("zmp_client", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._clock = Lockstep(self.node, self._is_running) if lockstep else None
        self._actions: dict[str, Any] = {}
        self._clients = {
            name: self.node.create_client(kind, name) for name, kind in _SERVICES.items()
        }

    def __enter__(self) -> Stack:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes.values():
            process.send_signal(signal.SIGINT)
        for process in self.processes.values():
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        self._executor.shutdown()
        for client in self._actions.values():
            client.destroy()
        self.node.destroy_node()
        self._context.shutdown()
        self._claim.close()
        self.home.cleanup()

    def start(self, *nodes: str, arguments: Sequence[str] = (), **streams: Any) -> None:
        arguments = ["--ros-args", "--log-level", "warn", *arguments]
        for name, value in self.parameters.items():
            arguments += ["-p", f"{name}:={json.dumps(value)}"]
        for node in nodes:
            self.processes[node] = subprocess.Popen(
                [
                    sys.executable,
                    f"{get_package_prefix('zmp_planner')}/lib/zmp_planner/{node}",
                    *arguments,
                ],
                env=os.environ | {"ROS_DOMAIN_ID": str(self.domain), "ROS_HOME": self.home.name},
                **streams,
            )

    def now(self) -> float:
        """The nodes' time (s)."""
        return time.time() if self._clock is None else self._clock.now

    def _is_running(self, node: str) -> bool:
        return node in self.processes and self.processes[node].poll() is None

    def listen(self, topic: str, kind: Any, qos: Any = 100) -> list[Any]:
        """A list that grows as messages arrive."""
        messages: list[Any] = []
        self.node.create_subscription(kind, topic, lambda message: messages.append(message), qos)
        return messages

    def wait_for(self, condition: Callable[[], Any], timeout: float = 60.0) -> Any:
        """Spin until `condition` gives something true, and return that."""
        if self.parameters.get("replay.lockstep"):
            timeout *= _SLOWEST  # the bag's clock may be that much slower than this one
        deadline, backstop = self.now() + timeout, time.monotonic() + _SLOWEST * timeout + 60
        while not (result := condition()):
            if self.now() > deadline or time.monotonic() > backstop:
                raise TimeoutError(f"nothing happened within {timeout:g} s")
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def spin(self, duration: float) -> None:
        end = self.now() + duration
        self.wait_for(lambda: self.now() > end, duration + 1)

    def send(self, service: str, request: Any) -> Any:
        """The future of a call."""
        self.wait_for(self._clients[service].service_is_ready)
        return self._clients[service].call_async(request)

    def call(self, service: str, request: Any, timeout: float = 60.0) -> Any:
        future = self.send(service, request)
        self.wait_for(future.done, timeout)
        return future.result()

    def send_goal(
        self, action: str, goal: Any, feedback: Callable[[Any], None] | None = None
    ) -> Any:
        """The goal's handle, once it has been accepted."""
        if action not in self._actions:
            self._actions[action] = ActionClient(self.node, _ACTIONS[action], action)
        self.wait_for(self._actions[action].server_is_ready)
        future = self._actions[action].send_goal_async(goal, feedback)
        self.wait_for(future.done)
        return future.result()

    def result_of(self, handle: Any, timeout: float = 60.0) -> Any:
        future = handle.get_result_async()
        self.wait_for(future.done, timeout)
        return future.result().result

    def when_ready(self, service: str, request: Any) -> Any:
        """A service's plan, asked for again while the nodes are still finding each other."""

        def answered() -> Any:
            plan = self.call(service, request).plan
            if plan.status not in (plan.NO_MAP, plan.STALE_STATE):
                return plan
            self.spin(0.2)
            return None

        return self.wait_for(answered)
