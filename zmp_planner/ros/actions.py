"""The action servers. One goal is pursued at a time, and a new one displaces it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.task import Future

from zmp_planner.action import Manipulate, Relocate
from zmp_planner.errors import Status
from zmp_planner.execution.supervisor.active_goal import GoalHandle, Outcome, Progress
from zmp_planner.ros import names
from zmp_planner.ros.link import RosLink
from zmp_planner.ros.node import BaseNode
from zmp_planner.ros.requests import RequestReader

_PERIOD = 0.1  # s between two feedbacks
_SHUTTING_DOWN = Outcome(Status.CANCELLED, "the planner is shutting down")


@dataclass(frozen=True, eq=False)
class _Open:
    """A goal that has not been answered yet."""

    kind: Any
    handle: Any
    """rclpy's."""
    goal: GoalHandle
    outcome: Future

    def end(self, outcome: Outcome) -> None:
        if not self.outcome.done():
            self.outcome.set_result(outcome)


class Actions:
    """`read` opens a goal's message. `group` has to be a reentrant callback group."""

    def __init__(
        self, node: BaseNode, link: RosLink, read: Callable[[Any], RequestReader], group: Any
    ) -> None:
        self._node, self._link, self._read = node, link, read
        self._open: list[_Open] = []
        self._closed = False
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
        """End every goal, and take no more. Returns whether every caller has been answered."""
        self._closed = True
        for each in self._open:
            each.end(_SHUTTING_DOWN)
        return not self._open

    async def _execute(self, kind: Any, handle: Any) -> Any:
        outcome = _SHUTTING_DOWN if self._closed else await self._pursue(kind, handle)
        self._node.get_logger().info(f"{kind.__name__}: {outcome.status.value}: {outcome.message}")
        if outcome.status is Status.OK:
            self._send_feedback(kind, handle, Progress(1.0, 0.0))
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return kind.Result(status=outcome.status.value, message=outcome.message)

    async def _pursue(self, kind: Any, handle: Any) -> Outcome:
        reader, link = self._read(handle.request), self._link
        goal = GoalHandle(
            reader.read, reader.locate, reader.timeout, link.publish, lambda end: opened.end(end)
        )
        opened = _Open(kind, handle, goal, Future(executor=self._node.executor))
        self._open.append(opened)
        link.supervisor.submit(goal, self._node.now())
        if handle.is_cancel_requested:
            link.supervisor.cancel(goal)
        link.tick()
        outcome: Outcome = await opened.outcome
        self._open.remove(opened)
        return outcome

    def _on_cancel(self, handle: Any) -> Any:
        for each in self._open:
            if each.handle is handle:
                self._link.supervisor.cancel(each.goal)
                self._link.tick()
        return CancelResponse.ACCEPT

    def _tick(self) -> None:
        for each in self._open:
            if not math.isnan(
                (progress := self._link.supervisor.progress(each.goal)).distance_left
            ):
                self._send_feedback(each.kind, each.handle, progress)

    def _send_feedback(self, kind: Any, handle: Any, progress: Progress) -> None:
        margin = float(self._link.supervisor.observer.margin)
        handle.publish_feedback(
            kind.Feedback(
                progress=float(progress.share), margin=margin, distance_left=progress.distance_left
            )
        )
