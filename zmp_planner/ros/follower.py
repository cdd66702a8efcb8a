"""The follower node. It alone commands the controllers."""

import math
import time
from contextlib import suppress
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Bool, Float64MultiArray
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.execution.follower.follower import Follower
from zmp_planner.execution.follower.interface import Command, FollowerSettings, Measurement
from zmp_planner.execution.follower.supervised import SupervisedFollower
from zmp_planner.execution.protocol import Heartbeat
from zmp_planner.msg import FollowerState, InternalHeartbeat
from zmp_planner.planning.plan import Plan
from zmp_planner.ros import convert, names
from zmp_planner.ros.arm_client import ArmClient
from zmp_planner.ros.inputs import MachineInput
from zmp_planner.ros.node import CONTROL_PERIOD, LATCHED, BaseNode
from zmp_planner.srv import InternalFollow

_STOPPED_CLOCK = 2.0  # s of wall time without a tick of simulated time
_MOVING = 0.1  # m/s or rad/s, which no sensor's noise explains


class FollowerNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("zmp_follower")
        errors = {
            name: value
            for name, value in self.settings.group("follower").items()
            if name.startswith("max_")
        }
        self._follower = Follower(FollowerSettings(**errors))
        self._machine = MachineInput(self)
        self._supervised = SupervisedFollower(
            self._follower,
            lambda: self._machine.loaded,
            self._measure,
            self.settings["follower.planner_timeout"],
            self.settings["follower.brake_release_time"],
        )
        self._simulated = bool(self.get_parameter("use_sim_time").value)
        self._stepped_to, self._stepped_at = -math.inf, time.monotonic()
        self._set_back = 0.0
        kind = TwistStamped if self.settings["follower.stamped_twist"] else Twist
        self._twists = self.create_publisher(kind, names.CMD_VEL, 1)
        self._angles = self.create_publisher(Float64MultiArray, names.STEERING_ANGLE, 1)
        self._brakes = self.create_publisher(Bool, names.PARKING_BRAKE, LATCHED)
        self._brake_is_set: bool | None = None
        self._in_use: dict[str, Any] = {}
        """The publishers that this plan has asked for motion, by what to check for each."""
        self._arm = self.create_publisher(JointTrajectory, names.JOINT_TRAJECTORY, 5)
        if action := self.settings["follower.arm_action"]:
            self._arm = ArmClient(self, action, self._supervised.on_arm_failure)
        self._states = self.create_publisher(FollowerState, names.FOLLOWER_STATE, 10)
        self.create_subscription(InternalHeartbeat, names.HEARTBEAT, self._on_heartbeat, 1)
        self.create_service(InternalFollow, names.FOLLOW, self._on_follow)
        self.create_service(Trigger, names.STOP, self._on_stop)
        self.on_clock_jump.append(self._on_clock_jump)
        self.every(CONTROL_PERIOD, self._tick)

    def wind_down(self) -> bool:
        self._supervised.close("the follower is shutting down")
        # With simulated time stopped there is no machine to brake, and the stop would never end.
        return not self._follower.busy or time.monotonic() - self._stepped_at > _STOPPED_CLOCK

    def _on_heartbeat(self, message: Any) -> None:
        heartbeat = Heartbeat(
            message.stamp,
            tuple(message.plan_ids),
            message.latest_id,
            message.running,
            message.halt,
            pace=message.pace,
            calm=message.calm,
        )
        self._supervised.on_heartbeat(heartbeat, self.now())

    def _on_clock_jump(self) -> None:
        if self._simulated:
            self._set_back = self._stepped_to - self.now() if self._follower.busy else 0.0
            if not self._follower.busy:
                self._follower.abandon("the clock jumped back")
        self._supervised.on_clock_jump()

    def _measure(self, frame: str) -> Measurement:
        now, sensors = self.now(), self._machine.sensors
        return Measurement(sensors.pose(now, frame), sensors.q(now))

    def _on_stop(self, _: Any, response: Any) -> Any:
        self._supervised.on_stop(self.now())
        if self._follower.busy:
            response.success = True
            response.message = f"stopping in {self._follower.time_to_stop():.1f} s"
        else:
            why_not = self._motion_beyond_its_reach()
            response.success, response.message = not why_not, why_not or "nothing was moving"
        self._publish_state(self.now())
        return response

    def _motion_beyond_its_reach(self) -> str:
        """With no plan to brake on: say what may be moving all the same, if anything.

        The arm's controller finishes a move that was sent before a restart. That was checked to its
        end, and a stop off its path would not be.
        """
        now, sensors = self.now(), self._machine.sensors
        try:
            machine = self._machine.loaded.machine
            self._measure("")
        except Refusal as refusal:
            return f"no plan is running, but whether the machine moves is not known: {refusal}"
        speeds = zip(machine.joint_names, sensors.joints.rates()[0], strict=True)
        moving = [f"joint {name}" for name, speed in speeds if abs(speed) > _MOVING]
        if abs(sensors.rates(now)[0]).max() > _MOVING:
            moving.append("the base")
        if not moving:
            return ""
        return f"{moving[0]} is moving, on no plan that this follower knows, and cannot be stopped"

    def _on_follow(self, request: Any, response: Any) -> Any:
        response.stamp = now = self.now()
        try:
            offer = convert.decode_offer(request)
            if (
                isinstance(self._arm, ArmClient)
                and not self._arm.is_ready
                and self._moves_the_arm(offer.plan)
            ):
                response.status = Status.STALE_STATE.value
                response.message = f"the arm's action {self._arm.name} has not been found"
                return response
            answer = self._supervised.on_offer(offer, now, self._steady(now))
        except InputError as error:
            response.status, response.message = Status.INVALID_REQUEST.value, str(error)
            return response
        response.status, response.message = answer.status.value, answer.message
        response.first_sample = answer.first_sample
        self._publish_state(now)
        return response

    def _moves_the_arm(self, plan: Plan) -> bool:
        with suppress(Refusal):  # the follower refuses a plan for want of a machine
            machine = self._machine.loaded.machine
            if plan.joint_names == machine.joint_names:
                return bool(plan.joints.velocity[:, machine.arm].any())
        return False

    def _steady(self, now: float) -> float:
        """The time that the motion runs on. A clock that is set must not jerk it."""
        return now + self._set_back if self._simulated else time.monotonic()

    def _tick(self) -> None:
        now, follower = self.now(), self._follower
        # Simulated time may stand still between two ticks, and the machine with it.
        if (steady := self._steady(now)) != self._stepped_to:
            self._stepped_to, self._stepped_at = steady, time.monotonic()
            command = self._supervised.step(now, steady)
            if self._brake_is_set != self._supervised.brake_is_set:
                self._brake_is_set = self._supervised.brake_is_set
                self._brakes.publish(Bool(data=self._brake_is_set))
            if command is not None:
                self._send(command, now, now - steady)
                if not follower.busy:
                    ending = f"{follower.phase.value.lower()} {follower.reason}"
                    self.get_logger().info(ending.strip())
        self._publish_state(now)

    def _send(self, command: Command, now: float, clock_offset: float) -> None:
        twist = TwistStamped(header=convert.header(now, "base_link"))
        twist.twist.linear.x, twist.twist.angular.z = command.speed, command.turn_rate
        self._twists.publish(twist if self.settings["follower.stamped_twist"] else twist.twist)
        if command.speed or command.turn_rate:
            self._in_use["follower.stamped_twist"] = self._twists
        assert self._follower.reference is not None
        machine = self._follower.reference.loaded.machine
        if machine.vehicle.steered:
            joints = machine.steering_outputs(self.settings["follower.steering_joints"])
            positions = [float(each.position(command.steering_angle)) for each in joints]
            self._angles.publish(Float64MultiArray(data=positions))
            if machine.support.hinge is not None and command.speed:
                self._in_use["the hinge's controller"] = self._angles
        if command.arm is not None:
            arm = convert.encode_arm(command.arm.trajectory, machine.joint_names, machine.arm)
            # Stamped, so that time in transit does not shift a stop against the motion under way.
            arm.header.stamp = convert.stamp(command.arm.start + clock_offset)
            wanted = {
                name: machine.held[name] for name in self.settings["follower.held_joints"] if name
            }
            self._arm.publish(convert.with_held_joints(arm, wanted))
        if not isinstance(self._arm, ArmClient) and self._follower.arm_is_moving:
            self._in_use["follower.arm_action"] = self._arm
        for setting, publisher in self._in_use.items():
            self._require_listener(publisher, setting)
        if not self._follower.busy:
            self._in_use.clear()

    def _require_listener(self, publisher: Any, setting: str) -> None:
        """Say so if nothing subscribes, in the log and in the reason for the stop that follows."""
        if publisher.get_subscription_count():
            return
        topic, kind = publisher.topic_name, publisher.msg_type.__name__
        fault = f"nothing subscribes to {topic} as {kind}; check its remapping, and {setting}"
        self.get_logger().warning(fault, throttle_duration_sec=5)
        if self._follower.reason:
            self._follower.note(fault)

    def _publish_state(self, now: float) -> None:
        follower, report = self._follower, self._supervised.report(now)
        duration = 0.0 if follower.reference is None else follower.reference.duration
        ahead, left, turn = follower.tracker.error.tolist()
        self._states.publish(
            FollowerState(
                header=convert.header(now, self._supervised.frame),
                state=report.phase.value,
                reason=report.reason,
                plan_id=report.plan_id,
                time=float(report.clock),
                duration=duration,
                progress=min(float(report.clock) / duration, 1.0) if duration else 0.0,
                position_error=math.hypot(ahead, left),
                yaw_error=turn,
                stop_count=report.stop_count,
                replanning=report.replanning,
                drive_latency=float(report.latencies[0]),
                arm_latency=float(report.latencies[1]),
                track_speed=report.track_twist[0],
                track_turn_rate=report.track_twist[1],
                stop_stamp=convert.stamp(report.stop_stamp),
            )
        )
