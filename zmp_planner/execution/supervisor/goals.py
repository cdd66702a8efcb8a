"""The goals that the supervisor has taken, each of which gets one result."""

from collections.abc import Sequence

from zmp_planner.errors import Refusal, Status
from zmp_planner.execution.supervisor.active_goal import ActiveGoal, GoalHandle, Outcome

_PRE_EMPTED = Outcome(Status.CANCELLED, "pre-empted by a new goal")


class Goals:
    """The machine works for the newest live goal. Times are in seconds."""

    def __init__(self) -> None:
        self.live: list[ActiveGoal] = []
        """Oldest first. There are two while a service's request is planned during another's."""
        self.unanswered: list[ActiveGoal] = []
        """Actions' goals that have ended, and get their result once the machine is at rest."""

    @property
    def newest(self) -> ActiveGoal | None:
        return self.live[-1] if self.live else None

    @property
    def last_failure(self) -> Outcome | None:
        """A result that waits for the machine to stop."""
        return self.unanswered[-1].outcome if self.unanswered else None

    def add(self, goal: ActiveGoal, frame: str, now: float) -> ActiveGoal:
        """An action's goal pre-empts all others. If it repeats one, the work on that goes on.

        Returns the goal that the caller is now served by.
        """
        handle, newest = goal.handle, self.newest
        if handle.is_action:
            if newest and newest.handle.is_action and newest.is_repeated_by(handle, frame):
                goal, newest.handle, handle = self.live.pop(), handle, newest.handle
                _tell(handle, _PRE_EMPTED)
            self._pre_empt(self.live, now)
        self.live.append(goal)
        return goal

    def displace_by(self, goal: ActiveGoal, now: float) -> None:
        """The follower has taken this one's plan, which ends those before it."""
        if goal in self.live:
            self._pre_empt(self.live[: self.live.index(goal)], now)

    def end(self, goals: Sequence[ActiveGoal], why: Refusal, now: float) -> None:
        for goal in list(goals):
            self.live.remove(goal)
            goal.end(Outcome(why.status, str(why)), now)
            if goal.handle.is_action:
                self.unanswered.append(goal)

    def answer(self, reasons: str = "") -> None:
        """Give the results that have waited, with any of the follower's `reasons` that are news."""
        while self.unanswered:
            goal = self.unanswered.pop(0)
            assert goal.outcome is not None
            status, message = goal.outcome.status, goal.outcome.message
            news = [each for each in reasons.split("; ") if each not in message]
            _tell(goal.handle, Outcome(status, "; ".join([message, *news])))

    def _pre_empt(self, goals: Sequence[ActiveGoal], now: float) -> None:
        for goal in list(goals):
            self.live.remove(goal)
            goal.end(_PRE_EMPTED, now)
            assert goal.outcome is not None
            _tell(goal.handle, goal.outcome)


def _tell(handle: GoalHandle, outcome: Outcome) -> None:
    if handle.on_result is not None:
        handle.on_result(outcome)
