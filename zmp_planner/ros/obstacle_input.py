"""The obstacles that hold for every request."""

from collections.abc import Callable
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from zmp_planner.errors import InputError, Refusal, Status, require_range
from zmp_planner.msg import Obstacles
from zmp_planner.planning.request import MAX_OBSTACLES
from zmp_planner.ros import convert, names
from zmp_planner.ros.node import LATCHED, BaseNode
from zmp_planner.world.obstacles import AnyObstacle


class ObstacleInput:
    """`changed` is called for each new set."""

    def __init__(self, node: BaseNode, changed: Callable[[], None]) -> None:
        self._node, self._changed = node, changed
        self._obstacles: tuple[AnyObstacle, ...] = ()
        self._frame = self._fault = ""
        # A publisher that does not latch would not be heard by the first, and nothing would say so.
        for qos in (LATCHED, QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)):
            node.create_subscription(Obstacles, names.OBSTACLES, self._on_message, qos)

    def get(self, frame: str) -> tuple[AnyObstacle, ...]:
        """For the map's `frame`. Raises a `Refusal` while the latest message cannot be used."""
        if self._fault:
            raise Refusal(Status.INVALID_REQUEST, self._fault)
        if self._obstacles and self._frame not in ("", frame):
            where = f"the obstacles are in the frame {self._frame!r}, and the map is in {frame!r}"
            raise Refusal(Status.FRAME_ERROR, where)
        return self._obstacles

    def _on_message(self, message: Any) -> None:
        try:
            require_range("the number of obstacles", len(message.obstacles), 0, MAX_OBSTACLES)
            obstacles = tuple(map(convert.decode_obstacle, message.obstacles))
        except InputError as error:
            self._fault = f"on {self._node.resolve_topic_name(names.OBSTACLES)}: {error}"
            self._node.get_logger().error(self._fault)
        else:
            if obstacles != self._obstacles:
                self._obstacles = obstacles
            self._frame, self._fault = message.header.frame_id, ""
        self._changed()
