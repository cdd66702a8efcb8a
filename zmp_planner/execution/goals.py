"""The goals that the supervisor has taken, each of which gets one result."""

from __future__ import annotations

from collections.abc import Sequence

from zmp_planner.errors import Refusal, Status
from zmp_planner.execution.task import GoalHandle, Outcome, Task

_PRE_EMPTED = Outcome(Status.CANCELLED, "pre-empted by a new goal")


class Goals:
    """The machine works for the newest live goal. Times are in seconds."""

    def __init__(self) -> None:
        self.live: list[Task] = []
        """Oldest first. There are two while a service's request is planned during another's."""
        self.unanswered: list[Task] = []
        """Actions' goals that have ended, and get their result once the machine is at rest."""

    @property
    def newest(self) -> Task | None:
        return self.live[-1] if self.live else None

    @property
    def last_failure(self) -> Outcome | None:
        """A result that waits for the machine to stop."""
        return self.unanswered[-1].outcome if self.unanswered else None

    def add(self, handle: GoalHandle, frame: str, now: float) -> None:
        """An action's goal pre-empts all others. If it repeats one, the work on that goes on."""
        task, newest = Task(handle, now), self.newest
        if handle.is_action:
            if newest and newest.handle.is_action and newest.is_repeated_by(handle, frame):
                task, newest.handle, handle = self.live.pop(), handle, newest.handle
                _tell(handle, _PRE_EMPTED)
            self._pre_empt(self.live, now)
        self.live.append(task)

    def displace_by(self, task: Task, now: float) -> None:
        """The follower has taken this one's plan, which ends those before it."""
        if task in self.live:
            self._pre_empt(self.live[: self.live.index(task)], now)

    def end(self, tasks: Sequence[Task], why: Refusal, now: float) -> None:
        for task in list(tasks):
            self.live.remove(task)
            task.end(Outcome(why.status, str(why)), now)
            if task.handle.is_action:
                self.unanswered.append(task)

    def answer(self, reasons: str = "") -> None:
        """Give the results that have waited, with any of the follower's `reasons` that are news."""
        while self.unanswered:
            task = self.unanswered.pop(0)
            assert task.outcome is not None
            status, message = task.outcome.status, task.outcome.message
            news = [each for each in reasons.split("; ") if each not in message]
            _tell(task.handle, Outcome(status, "; ".join([message, *news])))

    def _pre_empt(self, tasks: Sequence[Task], now: float) -> None:
        for task in list(tasks):
            self.live.remove(task)
            task.end(_PRE_EMPTED, now)
            _tell(task.handle, _PRE_EMPTED)


def _tell(handle: GoalHandle, outcome: Outcome) -> None:
    if handle.on_result is not None:
        handle.on_result(outcome)
