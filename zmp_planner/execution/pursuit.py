"""See one goal through to its end, for a caller that waits for the outcome."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.execution.follower import Phase
from zmp_planner.execution.supervisor import DISPLACED, UNDER_WAY, Busy, Supervisor
from zmp_planner.execution.task import Reply, Task
from zmp_planner.planning.plan import trajectory_of
from zmp_planner.planning.request import Relocation, Request, State

_PATIENCE = 0.5  # s that a busy supervisor gets before the machine is stopped for the new goal
_TRANSIT = 0.2  # s after which the follower's reports show whatever it was last sent


@dataclass(frozen=True)
class Outcome:
    status: Status
    message: str


@dataclass(frozen=True)
class Progress:
    share: float
    distance_left: float


class Pursuit:
    """It takes over from whatever the machine is doing. If it fails, the machine stops.

    `request` gives the request from the present state, `measure` that state; either may raise.
    `reply` is told of the first plan.
    """

    def __init__(
        self,
        supervisor: Supervisor,
        request: Callable[[], Request],
        measure: Callable[[], State],
        reply: Reply,
        now: float,
    ) -> None:
        self._supervisor, self._request, self._measure, self._reply = (
            supervisor,
            request,
            measure,
            reply,
        )
        self._began, self._stop_count = now, supervisor.report.stop_count
        self._task: Task | None = None
        self._failure: Refusal | None = None
        self._failed_at = -math.inf
        self._in_motion = self._has_stopped_it = False
        self._progress, self._driven, self._place = Progress(0.0, math.nan), 0.0, np.zeros(0)

    def cancel(self, now: float) -> None:
        self._fail(Refusal(Status.CANCELLED, "the goal was cancelled"), now)

    def tick(self, now: float) -> Outcome | None:
        """The outcome, once there is one and the machine is at rest."""
        supervisor, report = self._supervisor, self._supervisor.report
        if self._task is None and self._failure is None:
            self._begin(now)
        if (task := self._task) is not None and self._failure is None:
            if supervisor.works_on(task):
                return None
            if task.failure is DISPLACED:
                return Outcome(Status.CANCELLED, str(DISPLACED))
            if task.failure is None:
                return self._end_of(task)
            if self._in_motion and not task.plan_id and task.failure.status is not Status.CANCELLED:
                # There was no way on from the moving state, or no time to find it.
                self._task = None
                self._stop_for_it()
                return None
            self._fail(task.failure, now)
        if self._failure is None:
            return None
        moves = report.phase in UNDER_WAY or report.stamp < min(
            self._failed_at + _TRANSIT, now + _TRANSIT
        )
        if moves and supervisor.follower_is_heard():
            return None
        return Outcome(self._failure.status, str(self._failure))

    def progress(self) -> Progress:
        if self._task is None or (running := self._supervisor.rest_of(self._task)) is None:
            return self._progress
        (plan, time), goal = running, self._task.request.goal
        points = np.c_[plan.base.x, plan.base.y][trajectory_of(plan).index_at(time) :]
        if self._place.size:
            self._driven += float(np.linalg.norm(points[0] - self._place))
        self._place, share = points[0], time / max(plan.duration, 1e-9)
        left = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
        if isinstance(goal, Relocation):
            left += math.dist(points[-1], (goal.x, goal.y))
            share = self._driven / max(self._driven + left, 1e-9)
        self._progress = Progress(max(share, self._progress.share), left)
        return self._progress

    def _begin(self, now: float) -> None:
        supervisor = self._supervisor
        try:
            if supervisor.report.stop_count != self._stop_count and self._began < now:
                raise Refusal(Status.CANCELLED, "a stop was asked for")
            self._in_motion = supervisor.report.phase is Phase.FOLLOWING
            self._task = supervisor.execute(self._request(), now, self._reply, persists=True)
        except Busy:
            if now - self._began > _PATIENCE:
                self._stop_for_it()
        except InputError as error:
            self._fail(Refusal(Status.INVALID_REQUEST, str(error)), now)
        except Refusal as refusal:
            self._fail(refusal, now)

    def _stop_for_it(self) -> None:
        if not self._has_stopped_it or self._supervisor.busy:
            self._has_stopped_it = True
            self._supervisor.abort("a new goal has to begin from rest")

    def _fail(self, why: Refusal, now: float) -> None:
        if self._failure is not None:
            return
        self._failure = why
        if self._supervisor.busy or (self._task is not None and self._task.plan_id):
            self._failed_at = now
            self._supervisor.abort(str(why), why.status)

    def _end_of(self, task: Task) -> Outcome:
        """The follower has ended the plan by itself."""
        report = self._supervisor.report
        if report.plan_id != task.plan_id:
            return Outcome(Status.STALE_STATE, "the follower has lost the plan; was it restarted?")
        if report.phase is Phase.ARRIVED:
            return Outcome(Status.OK, "arrived")
        try:
            self._measure()
        except Refusal as refusal:
            return Outcome(refusal.status, report.reason)
        return Outcome(Status.NO_PATH, report.reason)
