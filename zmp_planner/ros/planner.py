"""The planner node. Searches run on threads, so it answers at once whatever can be refused."""

from __future__ import annotations

import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from zmp_planner import msg
from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, Refusal, Status, require_range
from zmp_planner.execution.sensors import planar_pose, pose_matrix
from zmp_planner.io.messages import decode_payload
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.planner import Planner
from zmp_planner.planning.request import MAX_OBSTACLES, Manipulation, Relocation, Request, State
from zmp_planner.ros import convert, names
from zmp_planner.ros.inputs import MachineInput, MapInput
from zmp_planner.ros.link import RosLink
from zmp_planner.ros.node import LATCHED, BaseNode
from zmp_planner.srv import PlanManipulation, PlanRelocation, SetPayload
from zmp_planner.stability.safety import Obstacle
from zmp_planner.terrain.surfaces import Terrain

_MOST_SEARCHES = 4
GoalReader = Callable[[str], Relocation | Manipulation]
"""A request's goal, in the frame that it is given."""


class PlannerNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("zmp_planner")
        self._machine = MachineInput(self, self._on_new_machine, imu=True)
        self._map = MapInput(self, lambda: self._link.tick())
        self._plans = self.create_publisher(msg.Plan, names.PLAN, LATCHED)
        self._link: RosLink = RosLink(self, self._machine, self._map, self._plans)
        self._supervisor = self._link.supervisor
        self._stop_count: int | None = None
        self._cancel = threading.Event()
        self._threads = ThreadPoolExecutor(_MOST_SEARCHES)
        self._searches, self._leaving = 0, False
        if not self.settings["use_robot_description"]:
            self._on_new_machine()
        self._machine.payload.announce()
        self.on_clock_jump.append(self._end_searches)
        self.create_subscription(msg.FollowerState, names.FOLLOWER_STATE, self._on_state, 1)
        group = ReentrantCallbackGroup()
        self.create_service(SetPayload, names.SET_PAYLOAD, self._on_set_payload)
        self.create_service(
            PlanRelocation, names.PLAN_RELOCATION, self._on_relocation, callback_group=group
        )
        self.create_service(
            PlanManipulation, names.PLAN_MANIPULATION, self._on_manipulation, callback_group=group
        )
        self.create_subscription(
            PoseStamped, names.GOAL_POSE, self._on_goal_pose, 1, callback_group=group
        )
        self.get_logger().info("ready")

    def wind_down(self) -> bool:
        if not self._leaving:
            self._supervisor.abort("the planner is shutting down")
            self._end_searches()
        self._leaving = True
        return not self._searches

    def _on_new_machine(self) -> None:
        with suppress(Refusal):
            self._planner = Planner(self._machine.loaded.machine)
        self._link.tick()

    def _on_state(self, state: Any) -> None:
        if self._stop_count not in (None, state.stop_count):
            self._end_searches()
        self._stop_count = state.stop_count
        self._supervisor.on_report(convert.decode_report(state))

    def _end_searches(self) -> None:
        self._cancel.set()
        self._cancel = threading.Event()

    def _on_set_payload(self, request: Any, response: Any) -> Any:
        try:
            response.message = self._machine.payload.set(decode_payload(request.payload))
            response.success = True
        except InputError as error:
            response.message = str(error)
        return response

    async def _on_relocation(self, request: Any, response: Any) -> Any:
        def goal(frame: str) -> Relocation:
            x, y, yaw = self._planar(request.goal, frame, "goal").tolist()
            joints = convert.named_positions(request.joints)
            return Relocation(x, y, yaw if request.use_goal_yaw else None, joints)

        response.plan = await self._answer(goal, request.options)
        return response

    async def _on_manipulation(self, request: Any, response: Any) -> Any:
        def goal(_: str) -> Manipulation:
            joints = convert.named_positions(request.joints)
            return Manipulation(joints, request.model or "auto", request.base_travel)

        response.plan = await self._answer(goal, request.options)
        return response

    async def _on_goal_pose(self, goal: PoseStamped) -> None:
        """RViz's "2D Goal Pose" only previews."""
        await self._on_relocation(
            PlanRelocation.Request(goal=goal, use_goal_yaw=True), PlanRelocation.Response()
        )

    async def _answer(self, goal: GoalReader, options: Any) -> Any:
        began, frame, plan_id = time.perf_counter(), "", 0
        self._searches += 1
        try:
            self.now()
            if self._searches > _MOST_SEARCHES or self._leaving:
                raise InputError(
                    f"the planner is shutting down, or busy with {_MOST_SEARCHES} requests"
                )
            terrain, frame = self._map.get()
            request = self._request(goal(frame), options, frame)
            if options.execute:
                plan, plan_id = await self._execute(request)
            else:
                plan = await self._search(terrain, request)
        except InputError as error:
            plan = Plan(Status.INVALID_REQUEST, str(error))
        except Refusal as refusal:
            plan = Plan(refusal.status, str(refusal))
        except Exception as error:  # a fault in one search must not take the node down
            self.get_logger().error(traceback.format_exc())
            plan = Plan(Status.NO_PATH, f"internal error: {error!r}")
        finally:
            self._searches -= 1
        plan = replace(plan, planning_time=time.perf_counter() - began)
        self.get_logger().info(f"{plan.status.value} in {plan.planning_time:.2f} s: {plan.message}")
        message = convert.encode_plan(plan, convert.header(self.now(), frame), plan_id)
        self._plans.publish(message)
        return message

    async def _search(self, terrain: Terrain, request: Request) -> Plan:
        planner, cancel = self._planner, self._cancel
        plan: Plan = await self.in_background(
            self._threads, lambda: planner.plan(terrain, request, cancel=cancel)
        )
        if cancel.is_set():
            return plan if plan.status is Status.CANCELLED else Plan(Status.CANCELLED, "cancelled")
        return plan

    async def _execute(self, request: Request) -> tuple[Plan, int]:
        answer = Future(executor=self.executor)
        self._supervisor.execute(request, self.now(), lambda *reply: answer.set_result(reply))
        return await answer

    def _planar(self, pose: PoseStamped, frame: str, name: str) -> Array:
        if (matrix := pose_matrix(pose.pose.position, pose.pose.orientation)) is None:
            raise InputError(f"the {name} pose holds a number that is huge or not finite")
        return planar_pose(matrix, pose.header.frame_id, frame, self._machine.sensors.lookup)

    def _request(self, goal: Relocation | Manipulation, options: Any, frame: str) -> Request:
        loaded = self._machine.loaded
        require_range("the number of obstacles", len(options.obstacles), 0, MAX_OBSTACLES)
        if options.use_start:
            x, y, yaw = self._planar(options.start, frame, "start").tolist()
            start = State(x, y, yaw, convert.named_positions(options.start_joints))
        else:
            start = self._link.measure(frame)
        return Request(
            start,
            goal,
            decode_payload(options.payload) if options.use_payload else loaded.payload,
            loaded.safety,
            loaded.base_limits,
            tuple(Obstacle(each.x, each.y, each.radius) for each in options.obstacles),
            options.seed,
            options.timeout or self.settings["timeout"],
        )
