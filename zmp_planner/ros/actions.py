"""The action servers. One goal is pursued at a time, and a new one displaces it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.task import Future
from std_srvs.srv import Trigger

from zmp_planner import action
from zmp_planner.errors import Status
from zmp_planner.execution.supervisor.active_goal import GoalHandle, Outcome, Progress
from zmp_planner.execution.supervisor.work import NOT_WAITING, Work
from zmp_planner.ros import names
from zmp_planner.ros.link import RosLink
from zmp_planner.ros.node import BaseNode
from zmp_planner.ros.requests import RequestReader

_ACTIONS = (
    (action.Relocate, names.RELOCATE),
    (action.Manipulate, names.MANIPULATE),
    (action.Reach, names.REACH),
    (action.Work, names.WORK),
)
_PERIOD = 0.1  # s between two feedbacks
_SHUTTING_DOWN = Outcome(Status.CANCELLED, "the planner is shutting down")


@dataclass(eq=False)
class _Open:
    """A goal that has not been answered yet."""

    kind: Any
    handle: Any
    """rclpy's."""
    goal: GoalHandle
    outcome: Future
    work: Work | None = None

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
            for kind, name in _ACTIONS
        ]
        node.create_service(Trigger, names.PROCEED, self._on_proceed)
        node.every(_PERIOD, self._tick)

    def close(self) -> bool:
        """End every goal, and take no more. Returns whether every caller has been answered."""
        self._closed = True
        for each in self._open:
            each.end(_SHUTTING_DOWN)
        return not self._open

    async def _execute(self, kind: Any, handle: Any) -> Any:
        outcome, work = (_SHUTTING_DOWN, None) if self._closed else await self._pursue(kind, handle)
        self._node.get_logger().info(f"{kind.__name__}: {outcome.status.value}: {outcome.message}")
        if outcome.status is Status.OK:
            self._send_feedback(kind, handle, Progress(1.0, 0.0), work)
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        result = kind.Result(status=outcome.status.value, message=outcome.message)
        if kind is action.Work:
            result.done = work.done if work is not None and work.agenda else handle.request.done
            result.skipped = [each.step for each in work.skipped] if work else []
        return result

    async def _pursue(self, kind: Any, handle: Any) -> tuple[Outcome, Work | None]:
        reader, link = self._read(handle.request), self._link
        goal = GoalHandle(
            reader.read, reader.locate, reader.timeout, link.publish, lambda end: opened.end(end)
        )
        opened = _Open(kind, handle, goal, Future(executor=self._node.executor))
        self._open.append(opened)
        if kind is action.Work:
            opened.work = Work(link.supervisor, link, goal, self._node.now())
        else:
            link.supervisor.submit(goal, self._node.now())
        if handle.is_cancel_requested:
            self._cancel(opened)
        link.tick()
        outcome: Outcome = await opened.outcome
        self._open.remove(opened)
        return outcome, opened.work

    def _cancel(self, opened: _Open) -> None:
        if opened.work is None:
            self._link.supervisor.cancel(opened.goal)
        else:
            opened.work.cancel()

    def _on_proceed(self, _: Any, response: Any) -> Any:
        work = next((each.work for each in self._open if each.work and each.work.is_waiting), None)
        response.success, response.message = work is not None, "" if work else NOT_WAITING
        if work is not None:
            work.proceed()
            self._link.tick()
        return response

    def _on_cancel(self, handle: Any) -> Any:
        for each in self._open:
            if each.handle is handle:
                self._cancel(each)
                self._link.tick()
        return CancelResponse.ACCEPT

    def _tick(self) -> None:
        for each in self._open:
            progress = (
                each.work.progress if each.work else self._link.supervisor.progress(each.goal)
            )
            if not math.isnan(progress.distance_left):
                self._send_feedback(each.kind, each.handle, progress, each.work)

    def _send_feedback(self, kind: Any, handle: Any, progress: Progress, work: Work | None) -> None:
        margin = float(self._link.supervisor.observer.margin)
        feedback = kind.Feedback(
            progress=float(progress.share), margin=margin, distance_left=progress.distance_left
        )
        if work is not None:
            feedback.step, feedback.waiting = work.step, work.is_waiting
        handle.publish_feedback(feedback)
