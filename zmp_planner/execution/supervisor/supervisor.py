"""The one state machine that gets a goal or a job carried out, and keeps its plan valid meanwhile.

Its states are in states.py, and their steps in starting.py and ending.py. Goals, cancels, reports
and answers are only noted when they come, and are acted on in `tick`, so no order of them is a
special case. It has no clock, thread or middleware of its own: all that comes through a `Link`.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from zmp_planner.errors import InputError, Refusal, Status, refusal_of
from zmp_planner.execution.protocol import (
    CLOCK_JUMP,
    HEARTBEAT_LIFE,
    Answer,
    FollowerReport,
    Heartbeat,
    Phase,
)
from zmp_planner.execution.supervisor import ending, starting
from zmp_planner.execution.supervisor.active_goal import ActiveGoal, GoalHandle
from zmp_planner.execution.supervisor.attempt import Progress
from zmp_planner.execution.supervisor.contact import FollowerContact
from zmp_planner.execution.supervisor.context import Context
from zmp_planner.execution.supervisor.link import Link
from zmp_planner.execution.supervisor.observer import Observer
from zmp_planner.execution.supervisor.recovery_offer import RecoveryOffer
from zmp_planner.execution.supervisor.replanning import Lookahead
from zmp_planner.execution.supervisor.states import (
    TRANSITIONS,
    Driving,
    Following,
    HandingOver,
    Idle,
    Offering,
    Planning,
    Preparing,
    Replanning,
    Settling,
    State,
    Stopping,
    Waiting,
    WithCandidate,
)
from zmp_planner.execution.supervisor.watch import watch

_STEPS: dict[type[State], Callable[[Context, Any], State | None]] = {
    Idle: starting.await_goal,
    Preparing: starting.prepare,
    Planning: starting.await_plan,
    Offering: starting.await_answer,
    Following: starting.look_ahead,
    Replanning: starting.await_plan,
    HandingOver: starting.await_answer,
    Stopping: ending.await_rest,
    Settling: ending.settle,
    Waiting: ending.wait,
}


class Supervisor:
    """Plans for goals, hands the plans to the follower, and watches them.

    Call `tick` twenty times a second or more, and whenever anything has come or ended.

    Args:
        link: Its surroundings.
        handover_time: How long (s) a plan may run on after its goal was pre-empted, or the world
            has changed.
        first_id: That of its first plan.
        heartbeat_life: How long (s) the follower goes by a heartbeat.
        real_time: Whether the clock runs on during slow work.
    """

    def __init__(
        self,
        link: Link,
        handover_time: float,
        first_id: int = 1,
        *,
        heartbeat_life: float = HEARTBEAT_LIFE,
        real_time: bool = True,
    ) -> None:
        self.state: State = Idle(None)
        self.observer = Observer(link)
        self._context = Context(
            link,
            FollowerContact(first_id, heartbeat_life),
            self.observer,
            Lookahead(link, handover_time),
            RecoveryOffer(link, self.observer),
            real_time,
        )
        self.feel = self._context.feel
        self._goals, self._follower = self._context.goals, self._context.follower

    @property
    def busy(self) -> bool:
        """Whether the machine may move, or a caller has yet to be answered."""
        return not isinstance(self.state, Idle) or bool(self._goals.live or self._goals.unanswered)

    @property
    def report(self) -> FollowerReport:
        """The follower's latest."""
        return self._follower.report

    @property
    def waiting(self) -> Waiting | None:
        """Its state, while a live job waits to proceed."""
        state = self.state
        return state if isinstance(state, Waiting) and state.goal.outcome is None else None

    def progress(self, goal: ActiveGoal) -> Progress:
        """How far a goal has got."""
        if isinstance(self.state, Driving) and (active := self.state.active).goal is goal:
            active.attempt.note_progress(active.plan, active.progress(self._context.now))
        return goal.progress

    # What comes in

    def submit(self, handle: GoalHandle, now: float) -> ActiveGoal:
        """Take up a goal. Raises `InputError` for a service's that would have to queue."""
        self._set_clock(now)
        link, frame = self._context.link, ""
        with suppress(Refusal):
            frame = link.world().frame
        if not handle.is_action and (why := self._why_it_would_queue()):
            raise InputError(why)
        return self._goals.add(ActiveGoal(handle, link, now), frame, now)

    def cancel(self, handle: GoalHandle) -> None:
        """Stop the machine, if that goal is live."""
        if any(goal.handle is handle for goal in self._goals.live):
            self.abort(Refusal(Status.CANCELLED, "the goal was cancelled"))

    def abort(self, why: Refusal) -> None:
        """End every goal, and so stop the machine."""
        self._context.abort(why)

    def proceed(self) -> None:
        """The load has been taken or let go. Raises `InputError` unless a live job waits."""
        if (state := self.waiting) is None:
            raise InputError("no job waits at a pick or a place")
        # At once, so that a payload which is set afterward is the later word.
        self._enter(ending.proceed(self._context, state))

    def on_report(self, report: FollowerReport) -> None:
        """Note the follower's state, and any stop that it was asked for."""
        before, follower, now = self.report, self._follower, self._context.now
        if not follower.hear(report, now):
            return
        if self.state.active is not None:
            self.state.active.hear(report)
        stops = [(each.stop_count, each.stop_stamp) for each in (before, report)]
        if report.stop_count and stops[0] != stops[1]:
            voided = [goal for goal in self._goals.live if follower.was_stopped(goal.submitted_at)]
            self._goals.end(voided, Refusal(Status.CANCELLED, "a stop was asked for"), now)

    def on_answer(self, answer: Answer) -> None:
        """Note whether the follower has taken the plan on offer."""
        if isinstance(self.state, Offering | HandingOver):
            candidate = self.state.candidate
            if candidate.offer is not None and candidate.offer.plan_id == answer.plan_id:
                candidate.answer = answer

    # The machine

    def tick(self, now: float) -> Heartbeat:
        """Move everything on as far as it can go. Returns the heartbeat to send."""
        self._set_clock(now)
        self.observer.sample(now)
        while (following := self._next_state()) is not None:
            self._enter(following)
        if self._stands():
            self._goals.answer()
            self._context.recovery.advance()
        return self._heartbeat()

    def _enter(self, state: State) -> None:
        assert type(state) in TRANSITIONS[type(self.state)], (self.state, state)
        self.state = state

    def _next_state(self) -> State | None:
        context, state = self._context, self.state
        try:
            watch(context, state)
        except Exception as error:  # whatever went wrong, the plan is not known to be safe
            context.link.log(why := refusal_of(error))
            context.abort(why)
        if isinstance(state, Driving) and (reason := ending.reason_to_stop(context, state)):
            if isinstance(state, WithCandidate):
                state.candidate.cancel.set()
            self._follower.halt = reason
            return Stopping(state.active, context.now)
        # A plan that the follower may be running already is seen through.
        if (
            isinstance(state, Planning | Offering | Replanning)
            and state.candidate.goal is not self._goals.newest
        ):
            return starting.without_its_candidate(state)
        try:
            return _STEPS[type(state)](context, state)
        except Exception as error:
            following = starting.set_back(context, state, refusal_of(error))
        if following is None and isinstance(state, Preparing) and not self._goals.live:
            return Idle(None)
        return following

    def _heartbeat(self) -> Heartbeat:
        state, active, feel = self.state, self.state.active, self.feel
        drives, plan_ids = isinstance(state, Driving), set[int]()
        if isinstance(state, Offering | HandingOver) and state.candidate.offer is not None:
            plan_ids.add(state.candidate.offer.plan_id)
        if active is not None and (drives or active.goal.outcome is None):
            plan_ids |= {active.plan_id, active.successor_id}
        is_checking = active is not None and drives and active.is_being_checked
        return Heartbeat(
            self._context.now,
            tuple(sorted(plan_ids - {0})),
            self._follower.latest_id,
            active.plan_id if active is not None and drives else 0,
            "" if drives or isinstance(state, Offering) else self._follower.halt,
            isinstance(state, Planning | Replanning) or is_checking,
            *((feel.pace, feel.calm) if active is not None and active.feels else ()),
        )

    def _why_it_would_queue(self) -> str:
        newest = self._goals.newest
        if self.waiting is not None:
            return ending.A_JOB_WAITS
        if newest is not None and not newest.has_plan:
            return "another request with `execute` is being planned"
        phase = self.report.phase if self._follower.is_heard(self._context.now) else Phase.IDLE
        is_told_to_stop = phase is Phase.FOLLOWING and isinstance(self.state, Stopping)
        if phase is Phase.STOPPING or is_told_to_stop:
            return "the machine is stopping; ask again once it has"
        return ""

    def _set_clock(self, now: float) -> None:
        before, self._context.now = self._context.now, now
        if now < before - CLOCK_JUMP:
            self.abort(Refusal(Status.STALE_STATE, "the clock jumped back"))
            self._follower.on_clock_jump(now)
            if isinstance(self.state, Stopping):
                self.state.since = now

    def _stands(self) -> bool:
        """Whether nothing moves the machine, and it is not seen to move."""
        if isinstance(self.state, Driving | Stopping):
            return False
        is_told_of_motion = self._follower.is_heard(self._context.now) and self.report.is_moving
        return not (is_told_of_motion or self.observer.may_be_under_way())
