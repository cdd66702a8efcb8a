"""Read the requests of the services and the goals of the actions, which have the same fields."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped

from zmp_planner.errors import InputError, require_range
from zmp_planner.execution.frames import planar_pose, pose_matrix
from zmp_planner.io.messages import decode_payload
from zmp_planner.planning.request import MAX_OBSTACLES, Manipulation, Relocation, Request, State
from zmp_planner.ros import convert
from zmp_planner.ros.inputs import MachineInput
from zmp_planner.ros.node import BaseNode
from zmp_planner.stability.safety import Obstacle


class RequestReader:
    """`measure` gives the machine's state in a frame."""

    def __init__(
        self, node: BaseNode, machine: MachineInput, measure: Callable[[str], State]
    ) -> None:
        self._node, self._machine, self._measure = node, machine, measure

    def read(self, message: Any, frame: str) -> Request:
        """In the map's `frame`. Raises `InputError` or a `Refusal`."""
        options, goal, loaded = message.options, self._goal(message, frame), self._machine.loaded
        require_range("the number of obstacles", len(options.obstacles), 0, MAX_OBSTACLES)
        if options.use_start:
            x, y, yaw = self._planar(options.start, frame, "start")
            start = State(x, y, yaw, convert.named_positions(options.start_joints))
        else:
            start = self._measure(frame)
        return Request(
            start,
            goal,
            decode_payload(options.payload) if options.use_payload else loaded.payload,
            loaded.safety,
            loaded.base_limits,
            tuple(Obstacle(each.x, each.y, each.radius) for each in options.obstacles),
            options.seed,
            options.timeout or self._node.settings["timeout"],
        )

    def _goal(self, message: Any, frame: str) -> Relocation | Manipulation:
        joints = convert.named_positions(message.joints)
        if hasattr(message, "base_travel"):
            return Manipulation(joints, message.model or "auto", message.base_travel)
        x, y, yaw = self._planar(message.goal, frame, "goal")
        return Relocation(x, y, yaw if message.use_goal_yaw else None, joints)

    def _planar(self, pose: PoseStamped, frame: str, name: str) -> list[float]:
        if (matrix := pose_matrix(pose.pose.position, pose.pose.orientation)) is None:
            raise InputError(f"the {name} pose holds a number that is huge or not finite")
        lookup = self._machine.sensors.frames.lookup(self._node.now())
        return planar_pose(matrix, pose.header.frame_id, frame, lookup).tolist()
