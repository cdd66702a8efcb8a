"""The planner's side of a running plan: hand it to the follower, and keep it valid."""

from __future__ import annotations

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from std_msgs.msg import Empty, String

from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.execution.recheck import Hazard, recheck
from zmp_planner.msg import FollowerState
from zmp_planner.planning.plan import Plan, splice, trajectory_of
from zmp_planner.planning.planner import Planner
from zmp_planner.planning.request import Manipulation, Request, State
from zmp_planner.ros import convert, names
from zmp_planner.ros.inputs import MachineInput, MapInput
from zmp_planner.ros.node import BaseNode
from zmp_planner.srv import InternalFollow

TRANSIT = 0.3
"""Seconds before a handover by which the new plan must be ready."""
_FOLLOWER_TIMEOUT = 1.0


@dataclass(frozen=True, eq=False)
class Running:
    """`plan` is on the follower's own clock."""

    plan_id: int
    plan: Plan
    request: Request
    frame: str


class Mission:
    def __init__(self, node: BaseNode, machine: MachineInput, maps: MapInput, plans: Any) -> None:
        self._node, self._machine, self._maps, self._plans = node, machine, maps, plans
        self.cancel = threading.Event()
        """Set by a stop, and then replaced: it ends the searches that had begun by then."""
        self._running: Running | None = None
        self._state, self._heard = FollowerState(), -float("inf")
        self._awaited: dict[Any, float] = {}
        self._outdated = self._watching = False
        self._thread = ThreadPoolExecutor(1)
        self._follow = node.create_client(
            InternalFollow, names.FOLLOW, callback_group=ReentrantCallbackGroup()
        )
        self._aborts = node.create_publisher(String, names.ABORT, 5)
        self._heartbeat = node.create_publisher(Empty, names.HEARTBEAT, 1)
        node.create_subscription(FollowerState, names.FOLLOWER_STATE, self._on_state, 1)
        node.on_clock_jump.append(lambda: self.abort("the clock jumped back"))
        node.every(0.1, self._tick)

    @property
    def stop_count(self) -> int:
        return int(self._state.stop_count)

    def handover(self) -> tuple[Running, float] | None:
        """What a plan that is asked for now must continue, and when; None if the machine rests."""
        if (
            time.monotonic() - self._heard > _FOLLOWER_TIMEOUT
            or not self._follow.service_is_ready()
        ):
            raise Refusal(
                Status.STALE_STATE, "the follower is not running, so nothing can be executed"
            )
        if (running := self._current()) is not None:
            return running, min(
                self._progress(running) + self._node.settings["handover_time"],
                running.plan.duration,
            )
        if self._state.state in (FollowerState.FOLLOWING, FollowerState.STOPPING):
            raise InputError("the machine is stopping; ask again once it has")
        return None

    async def execute(
        self,
        plan: Plan,
        request: Request,
        frame: str,
        handover: tuple[Running, float] | None,
        stop_count: int,
    ) -> None:
        """Raises a `Refusal` if the follower does not take the plan on."""
        message = InternalFollow.Request(
            plan=convert.encode_plan(plan, convert.header(self._node.now(), frame)),
            payload=convert.encode_payload(request.payload),
            plan_id=time.time_ns(),
            stop_count=stop_count,
        )
        if handover is not None:
            message.continues, message.handover = handover[0].plan_id, handover[1]
        answer = self._follow.call_async(message)
        self._awaited[answer] = time.monotonic() + _FOLLOWER_TIMEOUT
        response = await answer
        if response is None:
            self.abort("the follower answered too late")
            raise Refusal(Status.STALE_STATE, "the follower did not answer")
        if response.status != Status.OK:
            raise Refusal(
                Status(response.status), f"the follower refused the plan: {response.message}"
            )
        if handover is not None:
            old = handover[0].plan
            plan = splice(
                old, response.first_sample, trajectory_of(old).index_at(handover[1]), plan
            )
        self._running = Running(message.plan_id, plan, request, frame)
        self._outdated = True

    def inputs_changed(self) -> None:
        self._outdated = True
        self._look_again()

    def abort(self, reason: str) -> None:
        """Stop the machine, and end every search."""
        if self._current() is not None or self._awaited:
            self._node.get_logger().warning(f"stopping: {reason}")
        self._aborts.publish(String(data=reason))
        self._end_searches()

    def _end_searches(self) -> None:
        self.cancel.set()
        self.cancel, self._running = threading.Event(), None

    def _current(self) -> Running | None:
        running, state = self._running, self._state
        # The follower's answer can arrive before the first state that names the new plan.
        if (
            running is not None
            and state.plan_id == running.plan_id
            and state.state != state.FOLLOWING
        ):
            self._running = None
        return self._running

    def _progress(self, running: Running) -> float:
        if self._state.plan_id != running.plan_id:
            return 0.0
        return min(float(self._state.time) + time.monotonic() - self._heard, running.plan.duration)

    def _on_state(self, state: Any) -> None:
        if state.stop_count != self._state.stop_count and self._heard > 0:
            self._end_searches()
        if state.state == state.IDLE and self._state.state != state.IDLE:
            self._running = None
        self._state, self._heard = state, time.monotonic()

    def _tick(self) -> None:
        self._node.now()
        self._heartbeat.publish(Empty())
        for answer, deadline in list(self._awaited.items()):
            if not answer.done() and time.monotonic() > deadline:
                self._follow.remove_pending_request(answer)
                answer.set_result(None)
            if answer.done():
                del self._awaited[answer]
        self._look_again()

    def _look_again(self) -> None:
        if self._outdated and not self._watching and (running := self._current()) is not None:
            self._outdated, self._watching = False, True
            self._node.executor.create_task(self._watch, running)

    async def _watch(self, running: Running) -> None:
        """Recheck the rest of the plan; if it no longer holds, replan or stop."""
        try:
            await self._keep_valid(running)
        except Exception as error:  # whatever went wrong, the plan is not known to be safe
            if running is self._current():
                self.abort(str(error) or repr(error))
        finally:
            self._watching = False

    async def _keep_valid(self, running: Running) -> None:
        rig, (terrain, frame), cancel, stops = (
            self._machine.rig,
            self._maps.get(),
            self.cancel,
            self.stop_count,
        )
        if frame != running.frame:
            raise InputError(f"the map's frame changed from {running.frame!r} to {frame!r}")
        began, base = self._progress(running), running.plan.base
        here = trajectory_of(running.plan).index_at(began)
        request = replace(
            running.request, start=State(base.x[here], base.y[here]), payload=rig.payload
        )
        hazard: Hazard | None = await self._node.in_background(
            self._thread, lambda: recheck(rig.machine, terrain, request, running.plan, began)
        )
        if hazard is None or running is not self._current():
            return
        fault = f"the plan no longer holds: {hazard.violation.message}"
        if hazard.handover is None or isinstance(request.goal, Manipulation):
            raise Refusal(Status.NO_PATH, fault)
        handover = hazard.handover
        request = replace(request, timeout=max(handover - self._progress(running) - TRANSIT, 1e-3))
        self._node.get_logger().info(f"{fault}; replanning")
        plan: Plan = await self._node.in_background(
            self._thread,
            lambda: Planner(rig.machine).plan(
                terrain, request, continuing=(running.plan, handover), cancel=cancel
            ),
        )
        if not plan.ok:
            raise Refusal(
                plan.status, f"{fault}; replanning gave {plan.status.value}: {plan.message}"
            )
        await self.execute(plan, request, frame, (running, handover), stops)
        self._plans.publish(convert.encode_plan(plan, convert.header(self._node.now(), frame)))
