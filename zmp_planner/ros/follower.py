"""The follower node. It alone commands the controllers."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import TwistStamped
from std_msgs.msg import Empty, String
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.execution.course import Course
from zmp_planner.execution.follower import Command, Follower, FollowerSettings, Measurement
from zmp_planner.io.messages import decode_payload
from zmp_planner.msg import FollowerState
from zmp_planner.ros import convert, names
from zmp_planner.ros.inputs import MachineInput
from zmp_planner.ros.node import CONTROL_PERIOD, BaseNode
from zmp_planner.srv import InternalFollow


class FollowerNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("zmp_follower")
        self._follower = Follower(
            FollowerSettings(**self.settings.group("follower", "planner_timeout"))
        )
        self._machine = MachineInput(self)
        self._frame, self._plan_id, self._stop_count = "", 0, 0
        self._heard_planner = -math.inf
        self._leaving = False
        self._twists = self.create_publisher(TwistStamped, names.CMD_VEL, 1)
        self._arm = self.create_publisher(JointTrajectory, names.JOINT_TRAJECTORY, 5)
        self._states = self.create_publisher(FollowerState, names.FOLLOWER_STATE, 10)
        self.create_subscription(Empty, names.HEARTBEAT, self._on_heartbeat, 1)
        self.create_subscription(String, names.ABORT, lambda why: self._follower.stop(why.data), 5)
        self.create_service(InternalFollow, names.FOLLOW, self._on_follow)
        self.create_service(Trigger, names.STOP, self._on_stop)
        self.on_clock_jump.append(self._on_clock_jump)
        self.every(CONTROL_PERIOD, self._tick)

    def wind_down(self) -> bool:
        self._leaving = True
        self._follower.stop("the follower is shutting down")
        # With simulated time stopped there is no machine to brake, and the stop would never end.
        return not self._follower.busy or self.get_parameter("use_sim_time").value

    def _on_heartbeat(self, _: Empty) -> None:
        self._heard_planner = time.monotonic()

    def _on_clock_jump(self) -> None:
        if self.get_parameter("use_sim_time").value:
            self._follower.abandon("the clock jumped back")
        else:
            self._follower.stop("the clock jumped back", blind=True)

    def _measure(self, now: float, frame: str) -> Measurement:
        sensors = self._machine.sensors
        return Measurement(sensors.pose(now, frame), sensors.q(now))

    def _on_stop(self, _: Any, response: Any) -> Any:
        self._stop_count += 1
        self._follower.stop("a stop was asked for")
        course, response.success = self._follower.course, True
        response.message = "nothing was moving"
        if course is not None and self._follower.busy:
            response.message = f"stopping in {course.duration - self._follower.clock:.1f} s"
        self._publish_state(self.now())
        return response

    def _on_follow(self, request: Any, response: Any) -> Any:
        now, frame = self.now(), request.plan.header.frame_id
        try:
            if request.stop_count != self._stop_count or self._leaving:
                raise Refusal(Status.CANCELLED, "a stop was asked for meanwhile")
            rig = replace(self._machine.rig, payload=decode_payload(request.payload))
            course = Course(rig, convert.decode_plan(request.plan))
            if course.plan.joint_names != rig.machine.joint_names or not len(course.plan.time):
                raise InputError("the plan is not for this follower's machine")
            if not request.continues:
                self._follower.start(course, self._steady(now), self._measure(now, frame))
            elif request.continues == self._plan_id:
                response.first_sample = self._follower.take_over(course, request.handover)
            else:
                raise InputError("another plan has taken over meanwhile")
        except (InputError, Refusal) as error:
            status = error.status if isinstance(error, Refusal) else Status.INVALID_REQUEST
            response.status, response.message = status.value, str(error)
            return response
        self._frame, self._plan_id, response.status = frame, request.plan_id, Status.OK.value
        self._heard_planner = time.monotonic()
        self._publish_state(now)
        return response

    def _steady(self, now: float) -> float:
        """The time that the motion runs on. A system clock that is set must not jerk it."""
        return now if self.get_parameter("use_sim_time").value else time.monotonic()

    def _tick(self) -> None:
        now, follower = self.now(), self._follower
        if follower.busy:
            silence = time.monotonic() - self._heard_planner
            if silence > self.settings["follower.planner_timeout"]:
                follower.stop(f"the planner has been silent for {silence:.1f} s")
            try:
                measurement: Measurement | str = self._measure(now, self._frame)
            except Refusal as refusal:
                measurement = str(refusal)
            steady = self._steady(now)
            if (command := follower.step(steady, measurement)) is not None:
                self._send(command, now, now - steady)
            if not follower.busy:
                self.get_logger().info(f"{follower.phase.value.lower()} {follower.reason}".strip())
        self._publish_state(now)

    def _send(self, command: Command, now: float, clock_offset: float) -> None:
        twist = TwistStamped(header=convert.header(now, "base_link"))
        twist.twist.linear.x, twist.twist.angular.z = command.speed, command.turn_rate
        self._twists.publish(twist)
        if command.arm is not None and self._follower.course is not None:
            arm = convert.encode_arm(command.arm.trajectory, self._follower.course.plan.joint_names)
            # Stamped, so that time in transit does not shift a stop against the motion under way.
            arm.header.stamp = convert.stamp(command.arm.start + clock_offset)
            self._arm.publish(arm)

    def _publish_state(self, now: float) -> None:
        follower = self._follower
        duration = 0.0 if follower.course is None else follower.course.duration
        ahead, left, turn = follower.tracker.error.tolist()
        self._states.publish(
            FollowerState(
                header=convert.header(now, self._frame),
                state=follower.phase.value,
                reason=follower.reason,
                plan_id=self._plan_id,
                time=float(follower.clock),
                duration=duration,
                progress=min(float(follower.clock) / duration, 1.0) if duration else 0.0,
                position_error=math.hypot(ahead, left),
                yaw_error=turn,
                stop_count=self._stop_count,
            )
        )
