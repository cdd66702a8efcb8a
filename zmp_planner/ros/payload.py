"""What the machine holds. The planner alone sets it; every node repeats and remembers it."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from zmp_planner.errors import InputError
from zmp_planner.io.messages import decode_load
from zmp_planner.io.payload_store import read_load, write_load
from zmp_planner.model.machine.load import Load
from zmp_planner.msg import PayloadState
from zmp_planner.ros import convert, names
from zmp_planner.ros.node import LATCHED, BaseNode


class PayloadInput:
    """Owns the load. `changed` is called for each new one. While it is `unknown`, that says why."""

    def __init__(self, node: BaseNode, changed: Callable[[], None]) -> None:
        self._node, self._changed, self._file = node, changed, _file_of(node)
        self.load, self.unknown = Load(node.settings.payload), ""
        self._revision = self._highest = 0
        self._recall()
        self._publisher = node.create_publisher(PayloadState, names.PAYLOAD, LATCHED)
        # Every node latches a payload, and an old revision must not push a new one off the queue.
        from_all = QoSProfile(depth=20, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(PayloadState, names.PAYLOAD, self._on_message, from_all)
        node.on_clock_jump.append(self._on_clock_jump)
        if self._revision:
            self.announce()

    def announce(self) -> None:
        if not self.unknown:
            self._publisher.publish(convert.encode_load(self.load, self._revision))

    def set(self, load: Load) -> str:
        """For every node. Returns a warning if it cannot be remembered."""
        # In the form that the other nodes will repeat it in, which must not seem to be a change.
        load = decode_load(convert.encode_load(load, 0))
        # Counted from the date, so that it also beats revisions that this node has not heard yet.
        return self._adopt(load, max(self._highest + 1, int(time.time())))

    def _recall(self) -> None:
        log, source = self._node.get_logger(), "from the parameters"
        try:
            if self._file is not None and (stored := read_load(self._file)) is not None:
                self._revision, self.load = stored
                self._highest, source = self._revision, f"remembered in {self._file}"
        except InputError as error:
            self.unknown = f"the payload is not known, so call set_payload: {error}"
            log.error(self.unknown)
        else:
            say = log.info if self.load == Load(self._node.settings.payload) else log.warning
            found = f"the payload is {self.load.payload.mass:g} kg, {source}"
            say("; ".join([found, *self.load.remarks]))

    def _adopt(self, load: Load, revision: int) -> str:
        newer, differs = revision > self._revision, load != self.load or bool(self.unknown)
        self.load, self._revision, self.unknown, warning = load, revision, "", ""
        if newer:
            self.announce()
        if revision > self._highest and self._file is not None:
            try:
                write_load(self._file, revision, load)
            except InputError as error:
                warning = f"the payload will be forgotten at a restart: {error}"
                self._node.get_logger().error(warning)
        self._highest = max(self._highest, revision)
        if differs:
            self._changed()
        return warning

    def _on_message(self, message: Any) -> None:
        try:
            if message.revision >= self._revision:
                self._adopt(decode_load(message), message.revision)
        except InputError as error:
            self._node.get_logger().error(f"ignoring a payload: {error}")

    def _on_clock_jump(self) -> None:
        """A bag that loops plays its old payloads again. A live machine has none to play."""
        if self._file is None:
            self._revision = 0


def _file_of(node: BaseNode) -> Path | None:
    """One for each domain and namespace, since each of those is another machine."""
    if not node.settings["payload.remember"] or node.settings["replay.bag"]:
        return None
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
    domain = f"domain_{node.context.get_domain_id()}"
    return home / "zmp_planner" / domain / node.get_namespace().strip("/") / "payload.json"
