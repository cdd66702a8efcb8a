"""The supervisor's surroundings, in ROS: its messages to and from the follower, and its threads."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from std_msgs.msg import String

from zmp_planner import msg, srv
from zmp_planner.errors import Refusal, Status
from zmp_planner.execution.link import Job, World
from zmp_planner.execution.protocol import Answer, Offer
from zmp_planner.execution.supervisor import Supervisor
from zmp_planner.execution.watch import Reading
from zmp_planner.machine.payload import Payload
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.request import State
from zmp_planner.ros import convert, names
from zmp_planner.ros.inputs import MachineInput
from zmp_planner.ros.map_input import MapInput
from zmp_planner.ros.node import BaseNode
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.terrain.local_terrain import LocalTerrain

_PERIOD = 0.05  # s between heartbeats
_THREADS = 3  # a plan, a recheck, and a cancelled plan that has yet to notice


class RosLink:
    """Runs a `Supervisor` in a node. `plans` is the publisher for its replans."""

    def __init__(self, node: BaseNode, machine: MachineInput, maps: MapInput, plans: Any) -> None:
        self._node, self._machine, self._maps, self._plans = node, machine, maps, plans
        # Ids count from the start-up time, so a restarted planner repeats none.
        real_time = not node.get_parameter("use_sim_time").value
        self.supervisor = Supervisor(
            self, node.settings["handover_time"], time.time_ns(), real_time=real_time
        )
        self._threads = ThreadPoolExecutor(_THREADS)
        self._follow = node.create_client(
            srv.InternalFollow, names.FOLLOW, callback_group=ReentrantCallbackGroup()
        )
        self._aborts = node.create_publisher(String, names.ABORT, 5)
        self._heartbeats = node.create_publisher(msg.InternalHeartbeat, names.HEARTBEAT, 1)
        node.on_clock_jump.append(self.supervisor.on_clock_jump)
        node.every(_PERIOD, self.tick)

    def tick(self) -> None:
        beat = self.supervisor.tick(self._node.now())
        working = beat.working or self._maps.joining is not None
        self._heartbeats.publish(
            msg.InternalHeartbeat(
                stamp=beat.stamp, plan_ids=beat.plan_ids, working=working, halt=beat.halt
            )
        )

    def world(self) -> World:
        return World(self._machine.loaded, *self._maps.get())

    def measure(self, frame: str) -> State:
        now, sensors = self._node.now(), self._machine.sensors
        joint_names = self._machine.loaded.machine.joint_names
        x, y, yaw = sensors.pose(now, frame).tolist()
        return State(x, y, yaw, dict(zip(joint_names, sensors.q(now).tolist(), strict=True)))

    def read(self, loaded: LoadedMachine, ground: LocalTerrain, frame: str) -> Reading:
        return self._machine.read(loaded, lambda: (ground, frame))

    def start(self, work: Callable[[], Any]) -> Job:
        job = self._node.in_background(self._threads, work)
        job.add_done_callback(lambda _: self.tick())
        return job

    def offer(self, offer: Offer) -> None:
        if not self._follow.service_is_ready():
            raise Refusal(Status.STALE_STATE, "the follower's service has not been found")

        def answered(call: Any) -> None:
            reply = call.result()
            status = Status(reply.status)
            answer = Answer(reply.stamp, offer.plan_id, status, reply.message, reply.first_sample)
            self.supervisor.on_answer(answer)
            self.tick()

        self._follow.call_async(convert.encode_offer(offer)).add_done_callback(answered)

    def abort(self, reason: str) -> None:
        if self.supervisor.busy:
            self._node.get_logger().warning(f"stopping: {reason}")
        self._aborts.publish(String(data=reason))

    def adopt(self, payload: Payload) -> None:
        self._machine.payload.set(payload)

    def propose(self, plan: Plan, frame: str) -> None:
        self._node.get_logger().warning(plan.message)
        self.publish(plan, 0, frame)

    def announce(self, plan: Plan, plan_id: int, frame: str) -> None:
        self._node.get_logger().info(f"replanned: {plan.message}", throttle_duration_sec=5.0)
        self.publish(plan, plan_id, frame)

    def publish(self, plan: Plan, plan_id: int, frame: str) -> None:
        header = convert.header(self._node.now(), frame)
        self._plans.publish(convert.encode_plan(plan, header, plan_id))
