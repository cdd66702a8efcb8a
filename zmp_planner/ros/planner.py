"""The planner node. Searches run on threads, so it answers at once whatever can be refused."""

import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import PointStamped, Pose, PoseStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from zmp_planner import msg
from zmp_planner.errors import InputError, InternalError, NotYet, Refusal, Status, refusal_of
from zmp_planner.execution.supervisor.active_goal import RETRY_TIME, GoalHandle
from zmp_planner.io.messages import decode_payload
from zmp_planner.model.machine.load import Load
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.planner import Planner
from zmp_planner.planning.request import Request
from zmp_planner.ros import convert, names
from zmp_planner.ros.actions import Actions
from zmp_planner.ros.inputs import MachineInput
from zmp_planner.ros.link import RosLink
from zmp_planner.ros.map_input import MapInput
from zmp_planner.ros.node import LATCHED, BaseNode
from zmp_planner.ros.requests import RequestReader
from zmp_planner.srv import PlanManipulation, PlanReach, PlanRelocation, SetPayload
from zmp_planner.world.terrain.surfaces import Terrain

_MOST_SEARCHES = 4
_PAYLOAD_PERIOD = 5.0  # s; the later parts of a split bag lack what was only latched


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
        self._unanswered, self._searches, self._leaving = 0, 0, False
        if not self.settings["use_robot_description"]:
            self._on_new_machine()
        self._machine.payload.announce()
        self.every(_PAYLOAD_PERIOD, self._machine.payload.announce)
        self.on_clock_jump.append(self._end_searches)
        self.create_subscription(msg.FollowerState, names.FOLLOWER_STATE, self._on_state, 1)
        group = ReentrantCallbackGroup()
        self.create_service(SetPayload, names.SET_PAYLOAD, self._on_set_payload)
        for kind, name in (
            (PlanRelocation, names.PLAN_RELOCATION),
            (PlanManipulation, names.PLAN_MANIPULATION),
            (PlanReach, names.PLAN_REACH),
        ):
            self.create_service(kind, name, self._on_request, callback_group=group)
        self.create_subscription(
            PoseStamped, names.PREVIEW_GOAL, self._on_preview, 1, callback_group=group
        )
        self.create_subscription(
            PointStamped, names.PREVIEW_POINT, self._on_point, 1, callback_group=group
        )
        self._actions = Actions(self, self._link, self._read, group)
        self.get_logger().info("ready")

    def wind_down(self) -> bool:
        if not self._leaving:
            self._supervisor.abort(Refusal(Status.CANCELLED, "the planner is shutting down"))
            self._link.tick()
            self._end_searches()
        self._leaving = True
        return self._actions.close() and not self._unanswered

    def _on_new_machine(self) -> None:
        with suppress(Refusal):
            self._planner = Planner(self._machine.loaded.machine)
        self._link.tick()

    def _on_state(self, state: Any) -> None:
        if self._stop_count is not None and state.stop_count not in (0, self._stop_count):
            self._end_searches()
        self._stop_count = state.stop_count
        before = self._supervisor.report
        self._supervisor.on_report(report := convert.decode_report(state))
        if (report.phase, report.replanning) != (before.phase, before.replanning):
            self._link.tick()

    def _end_searches(self) -> None:
        self._cancel.set()
        self._cancel = threading.Event()

    def _on_set_payload(self, request: Any, response: Any) -> Any:
        try:
            payload = decode_payload(request.payload)
            with suppress(Refusal):  # a bunk's load needs a bunk
                self._machine.loaded.holding(payload)
            response.message = self._machine.payload.set(Load(payload))
            response.success = True
        except InputError as error:
            response.message = str(error)
        return response

    async def _on_request(self, request: Any, response: Any) -> Any:
        response.plan = await self._answer(request)
        return response

    async def _on_preview(self, goal: PoseStamped) -> None:
        await self._answer(PlanRelocation.Request(goal=goal, use_goal_yaw=True))

    async def _on_point(self, point: PointStamped) -> None:
        goal = PoseStamped(header=point.header, pose=Pose(position=point.point))
        await self._answer(PlanRelocation.Request(goal=goal))

    def _read(self, message: Any) -> RequestReader:
        return RequestReader(message, self, self._machine, self._link)

    async def _answer(self, asked: Any) -> Any:
        began, frame, plan_id = time.perf_counter(), None, 0
        self._unanswered += 1
        try:
            if self._leaving:
                raise InputError("the planner is shutting down")
            reader, cancel = self._read(asked), self._cancel
            await self._map_joined(cancel)
            if asked.options.execute:
                plan, plan_id = await self._execute(reader)
            else:
                terrain, frame, request = await self._inputs(reader, cancel)
                plan = await self._search(terrain, request, cancel)
        except Exception as error:  # a fault in one search must not take the node down
            if isinstance(refusal := refusal_of(error), InternalError):
                self._link.log(refusal)
            plan = Plan(refusal.status, str(refusal))
        finally:
            self._unanswered -= 1
        if not (plan.ok or asked.options.execute):
            plan = replace(plan, message="; ".join([plan.message, *self._link.load().remarks]))
        plan = replace(plan, planning_time=time.perf_counter() - began)
        self.get_logger().info(f"{plan.status.value} in {plan.planning_time:.2f} s: {plan.message}")
        return self._link.publish(plan, plan_id, frame)

    async def _map_joined(self, cancel: threading.Event) -> None:
        """Wait for the large map that is being joined, but not for one queued behind it."""
        if (joining := self._map.joining) is not None:
            await joining
        if cancel.is_set():
            raise Refusal(Status.CANCELLED, "cancelled")

    async def _inputs(
        self, reader: RequestReader, cancel: threading.Event
    ) -> tuple[Terrain, str, Request]:
        """The map, its frame and the request. What has never arrived is waited for."""
        began, waited = time.monotonic(), 0.0
        while True:
            try:
                terrain, frame = self._map.get()
                request = reader.read(frame)
                felt = self._supervisor.feel.places_in(frame)
                request = replace(request, soil_zones=(*request.soil_zones, *felt))
                return terrain, frame, replace(request, timeout=max(request.timeout - waited, 1e-3))
            except NotYet as missing:
                if not waited + RETRY_TIME < min(reader.timeout, missing.patience):
                    raise
            await self.sleep(RETRY_TIME)
            await self._map_joined(cancel)
            waited = time.monotonic() - began

    async def _search(self, terrain: Terrain, request: Request, cancel: threading.Event) -> Plan:
        if self._searches == _MOST_SEARCHES:
            raise InputError(f"the planner is busy with {_MOST_SEARCHES} requests")
        planner = self._planner
        self._searches += 1
        try:
            plan: Plan = await self.in_background(
                lambda: planner.plan(terrain, request, cancel=cancel)
            )
        finally:
            self._searches -= 1
        if cancel.is_set():
            return plan if plan.status is Status.CANCELLED else Plan(Status.CANCELLED, "cancelled")
        return plan

    async def _execute(self, reader: RequestReader) -> tuple[Plan, int]:
        answer = Future(executor=self.executor)
        goal = GoalHandle(
            reader.terms, reader.locate, reader.timeout, lambda *reply: answer.set_result(reply)
        )
        self._supervisor.submit(goal, self.now())
        self._link.tick()
        return await answer
