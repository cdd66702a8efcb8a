"""The action servers. One goal is pursued at a time, and a new one displaces it."""

from __future__ import annotations

import math
import traceback
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.task import Future

from zmp_planner.action import Manipulate, Relocate
from zmp_planner.errors import Status
from zmp_planner.execution.pursuit import Outcome, Progress, Pursuit
from zmp_planner.planning.request import Request
from zmp_planner.ros import names
from zmp_planner.ros.link import RosLink
from zmp_planner.ros.node import BaseNode
from zmp_planner.ros.requests import RequestReader

_PERIOD = 0.1  # s between two feedbacks


_SHUTTING_DOWN = Outcome(Status.CANCELLED, "the planner is shutting down")


@dataclass(frozen=True, eq=False)
class _Active:
    kind: Any
    handle: Any
    pursuit: Pursuit
    outcome: Future


class Actions:
    """`group` has to be a reentrant callback group."""

    def __init__(self, node: BaseNode, link: RosLink, requests: RequestReader, group: Any) -> None:
        self._node, self._link, self._requests = node, link, requests
        self._active: _Active | None = None
        self._unanswered, self._closed, self._frame = 0, False, ""
        self._servers = [
            ActionServer(
                node,
                kind,
                name,
                partial(self._execute, kind),
                callback_group=group,
                cancel_callback=self._on_cancel,
            )
            for kind, name in ((Relocate, names.RELOCATE), (Manipulate, names.MANIPULATE))
        ]
        node.every(_PERIOD, self._tick)

    def close(self) -> bool:
        """End the goal, and take no more. Returns whether every caller has been answered."""
        self._closed = True
        self._end(_SHUTTING_DOWN)
        return not self._unanswered

    async def _execute(self, kind: Any, handle: Any) -> Any:
        self._unanswered += 1
        outcome = _SHUTTING_DOWN
        if not self._closed:
            self._end(Outcome(Status.CANCELLED, "pre-empted by a new goal"))
            pursuit = Pursuit(
                self._link.supervisor,
                partial(self._request, handle.request),
                lambda: self._link.measure(self._link.world().frame),
                lambda plan, plan_id: self._link.publish(plan, plan_id, self._frame),
                self._node.now(),
            )
            self._active = active = _Active(
                kind, handle, pursuit, Future(executor=self._node.executor)
            )
            self._tick()
            outcome = await active.outcome
        self._node.get_logger().info(f"{kind.__name__}: {outcome.status.value}: {outcome.message}")
        if outcome.status is Status.OK:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        self._unanswered -= 1
        return kind.Result(status=outcome.status.value, message=outcome.message)

    def _request(self, goal: Any) -> Request:
        self._frame = self._link.world().frame
        return self._requests.read(goal, self._frame)

    def _on_cancel(self, handle: Any) -> Any:
        if self._active is not None and self._active.handle is handle:
            self._active.pursuit.cancel(self._node.now())
        return CancelResponse.ACCEPT

    def _tick(self) -> None:
        if (active := self._active) is None:
            return
        try:
            if active.handle.is_cancel_requested:
                active.pursuit.cancel(self._node.now())
            outcome, progress = active.pursuit.tick(self._node.now()), active.pursuit.progress()
        except Exception as error:  # a fault in one goal must not take the node down
            self._node.get_logger().error(traceback.format_exc())
            self._link.supervisor.abort(f"internal error: {error!r}")
            self._end(Outcome(Status.NO_PATH, f"internal error: {error!r}"))
            return
        if outcome is not None and outcome.status is Status.OK:
            progress = Progress(1.0, 0.0)
        if not math.isnan(progress.distance_left):
            active.handle.publish_feedback(
                active.kind.Feedback(
                    progress=float(progress.share),
                    margin=float(self._link.supervisor.margin),
                    distance_left=progress.distance_left,
                )
            )
        if outcome is not None:
            self._end(outcome)

    def _end(self, outcome: Outcome) -> None:
        active, self._active = self._active, None
        if active is not None:
            active.outcome.set_result(outcome)
