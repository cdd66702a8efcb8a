"""The supervisor's surroundings, in ROS: its messages to and from the follower, and its threads."""

import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup

from zmp_planner import msg, srv
from zmp_planner.arrays import Array
from zmp_planner.errors import InternalError, NotYet, Refusal, Status
from zmp_planner.execution.protocol import Answer, Offer
from zmp_planner.execution.sensing.margin import Reading
from zmp_planner.execution.supervisor.link import Pending, World
from zmp_planner.execution.supervisor.supervisor import Supervisor
from zmp_planner.goals.goal import State
from zmp_planner.model.machine.load import Load
from zmp_planner.planning.plan import Plan
from zmp_planner.ros import convert, names
from zmp_planner.ros.inputs import MachineInput
from zmp_planner.ros.map_input import MapInput
from zmp_planner.ros.node import BaseNode
from zmp_planner.ros.obstacle_input import ObstacleInput
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.world.terrain.local_terrain import LocalTerrain

_PERIOD = 0.05  # s between heartbeats


class RosLink:
    """Runs a `Supervisor` in a node. `plans` is the publisher for its replans."""

    def __init__(self, node: BaseNode, machine: MachineInput, maps: MapInput, plans: Any) -> None:
        self._node, self._machine, self._maps, self._plans = node, machine, maps, plans
        # Ids count from the start-up time, so a restarted planner repeats none.
        real_time = not node.get_parameter("use_sim_time").value
        self.supervisor = Supervisor(
            self,
            node.settings["handover_time"],
            time.time_ns(),
            heartbeat_life=node.settings["follower.planner_timeout"],
            real_time=real_time,
        )
        self._is_busy = False
        self.obstacles = ObstacleInput(node, self.tick).get
        self._follow = node.create_client(
            srv.InternalFollow, names.FOLLOW, callback_group=ReentrantCallbackGroup()
        )
        self._heartbeats = node.create_publisher(msg.InternalHeartbeat, names.HEARTBEAT, 1)
        node.every(_PERIOD, self.tick)

    def proceed(self) -> None:
        """End a job's wait. Raises `InputError` if none waits."""
        with self._in_the_supervisor():
            self.supervisor.proceed()
        self.tick()

    def tick(self) -> None:
        if self._is_busy:  # the supervisor has itself changed the payload
            return
        with self._in_the_supervisor():
            beat = self.supervisor.tick(self._node.now())
        working = beat.working or self._maps.joining is not None
        self._heartbeats.publish(msg.InternalHeartbeat(**vars(beat) | {"working": working}))

    @contextmanager
    def _in_the_supervisor(self) -> Iterator[None]:
        self._is_busy = True
        try:
            yield
        finally:
            self._is_busy = False

    def world(self) -> World:
        loaded, (terrain, frame) = self._machine.loaded, self._maps.get()
        return World(loaded, terrain, frame, self.obstacles(frame), self.load().alternative)

    def measure(self, frame: str) -> State:
        now, sensors = self._node.now(), self._machine.sensors
        joint_names = self._machine.loaded.machine.joint_names
        x, y, yaw = sensors.pose(now, frame).tolist()
        return State(x, y, yaw, dict(zip(joint_names, sensors.q(now).tolist(), strict=True)))

    def read(self, loaded: LoadedMachine, ground: LocalTerrain, frame: str) -> Reading:
        return self._machine.read(loaded, lambda: (ground, frame))

    def passive(self) -> Array | None:
        return self._machine.sensors.passive(self._node.now())

    def steady(self) -> float:
        return time.monotonic()

    def start(self, work: Callable[[], Any]) -> Pending:
        job = self._node.in_background(work)
        job.add_done_callback(lambda _: self.tick())
        return job

    def offer(self, offer: Offer) -> None:
        if not self._follow.service_is_ready():
            raise NotYet(Status.STALE_STATE, "the follower's service has not been found")

        def answered(call: Any) -> None:
            reply = call.result()
            status = Status(reply.status)
            answer = Answer(reply.stamp, offer.plan_id, status, reply.message, reply.first_sample)
            self.supervisor.on_answer(answer)
            self.tick()

        self._follow.call_async(convert.encode_offer(offer)).add_done_callback(answered)

    def log(self, problem: Refusal) -> None:
        if isinstance(problem, InternalError):
            self._node.get_logger().error("".join(traceback.format_exception(problem)))
        else:
            self._node.get_logger().warning(f"stopping: {problem}")

    def load(self) -> Load:
        return self._machine.payload.load

    def set_load(self, load: Load) -> None:
        self._machine.payload.set(load)

    def propose(self, plan: Plan) -> None:
        self._node.get_logger().warning(plan.message)
        self.publish(plan, 0)

    def announce(self, plan: Plan, plan_id: int) -> None:
        self._node.get_logger().info(f"replanned: {plan.message}", throttle_duration_sec=5.0)
        self.publish(plan, plan_id)

    def publish(self, plan: Plan, plan_id: int, frame: str | None = None) -> Any:
        """In `frame`, or else in the map's. Returns the message."""
        header = convert.header(self._node.now(), self._maps.frame if frame is None else frame)
        self._plans.publish(message := convert.encode_plan(plan, header, plan_id))
        return message
