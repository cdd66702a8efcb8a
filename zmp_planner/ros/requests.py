"""Read the requests of the services and the goals of the actions, which have the same fields."""

from dataclasses import replace
from typing import Any

from geometry_msgs.msg import PoseStamped

from zmp_planner.errors import InputError, require_range
from zmp_planner.execution.sensing.frames import StampedPose, pose_matrix, seconds
from zmp_planner.goals.goal import Goal, State
from zmp_planner.goals.manipulation import Manipulation
from zmp_planner.io.messages import decode_payload
from zmp_planner.planning.request import MAX_OBSTACLES, Request
from zmp_planner.ros import convert
from zmp_planner.ros.goals import decode_goal
from zmp_planner.ros.inputs import MachineInput
from zmp_planner.ros.link import RosLink
from zmp_planner.ros.node import BaseNode
from zmp_planner.world.obstacles import merged


class RequestReader:
    """For one `message`, as it comes.

    Its methods are given the map's frame, and raise `InputError` or a `Refusal`.
    """

    def __init__(self, message: Any, node: BaseNode, machine: MachineInput, link: RosLink) -> None:
        self._message, self._node, self._machine, self._link = message, node, machine, link
        self._arrived, self._poses = node.now(), dict[int, StampedPose]()
        self.timeout: float = message.options.timeout or node.settings["timeout"]
        self._method: str = node.settings["method"]

    def read(self, frame: str) -> Request:
        """The whole request, with the machine's load and the topic's obstacles as they are now."""
        goal, terms, load = self.locate(frame), self.terms(frame), self._link.load()
        return replace(
            terms,
            goal=goal,
            payload=load.to_plan_for() if terms.payload == load.payload else terms.payload,
            obstacles=merged(terms.obstacles, self._link.obstacles(frame)),
        )

    def terms(self, frame: str) -> Request:
        """What it says besides its goal, from the present state unless it gives a start."""
        options, loaded = self._message.options, self._machine.loaded
        require_range("the number of obstacles", len(options.obstacles), 0, MAX_OBSTACLES)
        if options.use_start:
            x, y, yaw = self._place(options.start, frame, "start")
            start = State(x, y, yaw, convert.named_positions(options.start_joints))
        else:
            start = self._link.measure(frame)
        return Request(
            start,
            Manipulation(),
            decode_payload(options.payload) if options.use_payload else loaded.payload,
            loaded.safety,
            loaded.base_limits,
            [convert.decode_obstacle(each) for each in options.obstacles],
            options.seed,
            self.timeout,
            soil_zones=[convert.decode_zone(each) for each in options.soil_zones],
            method=options.method or self._method,
        )

    def locate(self, frame: str, step: int = 0) -> Goal:
        """Its goal, or its job's step with that number, where that lies now."""
        return decode_goal(self._message, lambda pose: self._place(pose, frame, "goal"), step)

    def _place(self, pose: PoseStamped, frame: str, name: str) -> list[float]:
        if id(pose) not in self._poses:
            if (matrix := pose_matrix(pose.pose.position, pose.pose.orientation)) is None:
                raise InputError(f"the {name} pose holds a number that is huge or not finite")
            header = pose.header
            self._poses[id(pose)] = StampedPose(
                matrix, header.frame_id, seconds(header.stamp), self._arrived
            )
        sensors, now = self._machine.sensors, self._node.now()
        return (
            self._poses[id(pose)]
            .place(frame, sensors.frames, sensors.machine_frames(), now)
            .tolist()
        )
