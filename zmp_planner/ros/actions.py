"""The action servers. One goal is pursued at a time, and a new one displaces it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.task import Future
from std_srvs.srv import Trigger

from zmp_planner import action
from zmp_planner.errors import InputError, Status
from zmp_planner.execution.supervisor.active_goal import ActiveGoal, GoalHandle, Outcome
from zmp_planner.execution.supervisor.attempt import Progress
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
    outcome: Future
    caller: GoalHandle = field(init=False)
    goal: ActiveGoal = field(init=False)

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
        outcome, goal = (_SHUTTING_DOWN, None) if self._closed else await self._pursue(kind, handle)
        self._node.get_logger().info(f"{kind.__name__}: {outcome.status.value}: {outcome.message}")
        if outcome.status is Status.OK and goal is not None:
            self._send_feedback(kind, handle, Progress(1.0, 0.0), goal)
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        result = kind.Result(status=outcome.status.value, message=outcome.message)
        if kind is action.Work:
            work = None if goal is None else goal.work
            result.done = handle.request.done if work is None else work.done
            result.skipped = [each.step for each in work.skipped] if work else []
        return result

    async def _pursue(self, kind: Any, handle: Any) -> tuple[Outcome, ActiveGoal]:
        reader, link = self._read(handle.request), self._link
        opened = _Open(kind, handle, Future(executor=self._node.executor))
        opened.caller = GoalHandle(
            reader.terms, reader.locate, reader.timeout, link.publish, opened.end
        )
        opened.goal = link.supervisor.submit(opened.caller, self._node.now())
        self._open.append(opened)
        if handle.is_cancel_requested:
            link.supervisor.cancel(opened.caller)
        link.tick()
        outcome: Outcome = await opened.outcome
        self._open.remove(opened)
        return outcome, opened.goal

    def _on_proceed(self, _: Any, response: Any) -> Any:
        try:
            self._link.proceed()
            response.success = True
        except InputError as error:
            response.message = str(error)
        return response

    def _on_cancel(self, handle: Any) -> Any:
        for each in self._open:
            if each.handle is handle:
                self._link.supervisor.cancel(each.caller)
                self._link.tick()
        return CancelResponse.ACCEPT

    def _tick(self) -> None:
        for each in self._open:
            progress = self._link.supervisor.progress(each.goal)
            # A job that has begun goes on reporting between its steps, or it would seem to wait on.
            if not math.isnan(progress.distance_left) or not each.goal.is_new:
                self._send_feedback(each.kind, each.handle, progress, each.goal)

    def _send_feedback(self, kind: Any, handle: Any, progress: Progress, goal: ActiveGoal) -> None:
        supervisor = self._link.supervisor
        feedback = kind.Feedback(
            progress=float(progress.share),
            margin=float(supervisor.observer.margin),
            distance_left=progress.distance_left,
        )
        if goal.work is not None:
            waiting = supervisor.waiting
            feedback.step = goal.work.step
            feedback.waiting = waiting is not None and waiting.goal is goal
        handle.publish_feedback(feedback)
