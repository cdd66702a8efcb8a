"""Carry out a job. Each step is a goal of its own to the supervisor, and so is each wait."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.execution.supervisor.active_goal import GoalHandle, Outcome, Progress
from zmp_planner.execution.supervisor.link import Link
from zmp_planner.execution.supervisor.supervisor import Supervisor
from zmp_planner.goals.goal import Goal
from zmp_planner.goals.job import LETS_GO, Job, Pick
from zmp_planner.machine.payload import Payload
from zmp_planner.planning.agenda import Agenda, begun
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.request import Request
from zmp_planner.stability.obstacles import merged, without

NOT_WAITING = "no job waits at a pick or a place"
"""Why it cannot proceed."""


class Work:
    """Begins at once. The `caller` is an action's, whose goal is a `Job`.

    Each step is planned when its turn comes, from where the machine really is. A job that
    `resumes` an earlier agenda knows how the loads lie that have been put down.
    """

    def __init__(
        self,
        supervisor: Supervisor,
        link: Link,
        caller: GoalHandle,
        now: float,
        resumes: Agenda | None = None,
    ) -> None:
        self._put_down = {} if resumes is None else resumes.put_down
        self._supervisor, self._link, self._caller, self._asked_at = supervisor, link, caller, now
        self.agenda: Agenda | None = None
        self.request: Request | None = None
        """For the step in hand, once that has been chosen."""
        self.step = 0
        self.outcome: Outcome | None = None
        self._whole: Request | None = None
        self._held: Payload | None = None
        self._refusal: Plan | None = None
        self._stop_count, self._is_cancelled = supervisor.report.stop_count, False
        self._submit(now)

    @property
    def is_waiting(self) -> bool:
        """Whether the tool is at a pick or a place, until `proceed`."""
        return self._handle.waits and self.outcome is None

    @property
    def done(self) -> tuple[int, ...]:
        """The steps that have been carried out."""
        return () if self.agenda is None else tuple(self.agenda.job.done)

    @property
    def skipped(self) -> tuple[Plan, ...]:
        """The failed plans of those that have been left out so far."""
        return () if self.agenda is None else self.agenda.skipped

    @property
    def taken(self) -> frozenset[str]:
        """The ids of the obstacles that it has taken away."""
        return frozenset() if self.agenda is None else self.agenda.job.taken

    @property
    def progress(self) -> Progress:
        """The share of the whole job, and the way that is left in the step."""
        own = Progress(1.0, 0.0) if self.is_waiting else self._supervisor.progress(self._handle)
        count = math.inf if self.agenda is None else len(self.agenda.job.steps)
        return replace(own, share=(len(self.done) + own.share) / count)

    @property
    def payload_to_come(self) -> Payload:
        """What the machine holds once it may proceed."""
        assert self.agenda is not None
        held = self._link.payload()
        # One that was set during the wait, as from a scale, is better known than the stated one.
        return self.agenda.payload_after(self.step, held) if held == self._held else held

    def proceed(self) -> None:
        """The load has been taken or let go. Raises `InputError` unless that is waited for."""
        if not self.is_waiting:
            raise InputError(NOT_WAITING)
        assert self.agenda is not None
        assert self.request is not None
        pause = self._handle
        if self._link.payload() == self._held:
            self._link.adopt(self.payload_to_come)
        self.agenda = self.agenda.carried_out(
            self.step, self._machine, self.request, self._end_state
        )
        self._go_on()
        self._supervisor.cancel(pause)

    def cancel(self) -> None:
        """Stop the machine, and end the job."""
        self._is_cancelled = True
        self._supervisor.cancel(self._handle)

    def _submit(self, now: float, *, waits: bool = False) -> None:
        def on_result(outcome: Outcome) -> None:
            if self._handle is handle and self.outcome is None:
                self._on_result(outcome)

        if not waits:
            self.request, self._refusal = None, None
        self._handle = handle = GoalHandle(
            self._read,
            self._locate,
            self._caller.timeout,
            partial(self._on_plan, waits),
            on_result,
            asked_at=self._asked_at,
            waits=waits,
            gone=lambda: self.taken,
        )
        self._supervisor.submit(handle, now)

    def _read(self, frame: str) -> Request:
        mapped = self._link.world().obstacles
        if self._whole is None:
            whole = self._caller.read(frame)
            job, known = self._caller.locate(frame), set(mapped)
            assert isinstance(job, Job)
            self.agenda = replace(begun(job), put_down=self._put_down)
            self._job, self._frame, self._machine = job, frame, self._link.world().loaded.machine
            self._whole, self._own = whole, [each for each in whole.obstacles if each not in known]
        if frame != self._frame:
            raise Refusal(Status.FRAME_ERROR, f"the map's frame is no longer {self._frame!r}")
        assert self.agenda is not None
        start = self._link.measure(frame)
        if self.request is None:
            # An obstacle may have moved since the step before.
            job = replace(self._job, done=self.done)
            obstacles = without(merged(self._own, mapped), job.taken)
            self.agenda = replace(self.agenda, job=job.among(obstacles))
            payload = self._whole.payload if self.done == self._job.done else self._link.payload()
            self.step = self.agenda.next((start.x, start.y)) or 0
            whole = replace(self._whole, goal=self.agenda.job, obstacles=obstacles)
            self.request = self.agenda.request(whole, self.step, start, payload)
        return replace(self.request, start=start)

    def _locate(self, frame: str) -> Goal:
        return (self.request or self._read(frame)).goal

    def _on_plan(self, waits: bool, plan: Plan, plan_id: int) -> None:
        if not waits:
            self._refusal = None if plan.ok else plan
            self._caller.on_plan(plan, plan_id)

    def _on_result(self, outcome: Outcome) -> None:
        agenda, number, supervisor = self.agenda, self.step, self._supervisor
        if agenda is None or self.request is None:
            return self._end(outcome)
        # A result waits for the machine to stand, and meanwhile anything may have been asked for.
        is_stopped = supervisor.report.stop_count != self._stop_count
        is_stopped = is_stopped and supervisor.has_stopped(self._asked_at)
        if self._is_cancelled or supervisor.has_a_goal or is_stopped:
            cause = outcome.message if outcome.status is Status.CANCELLED else "it was interrupted"
            outcome, self._refusal = Outcome(Status.CANCELLED, cause), None
        if outcome.status is Status.OK and isinstance(agenda.job.steps[number - 1], Pick | LETS_GO):
            self._held, self._end_state = self._link.payload(), supervisor.observer.state
            return self._submit(supervisor.now, waits=True)
        try:
            if outcome.status is Status.OK:
                self.agenda = agenda.after(number)
            elif self._refusal is not None:
                self.agenda = agenda.refused(number, self._refusal)
            else:
                doubt = "; the payload is as it was before this step" * self._handle.waits
                why = f"{agenda.job.name_of(number)}: {outcome.message}{doubt}"
                raise Refusal(outcome.status, why)
        except Refusal as refusal:
            return self._end(Outcome(refusal.status, str(refusal)))
        return self._go_on()

    def _go_on(self) -> None:
        assert self.agenda is not None
        if self.agenda.choices():
            return self._submit(self._supervisor.now)
        try:
            summary = f"{len(self.done)} of {len(self.agenda.job.steps)} steps are done"
            return self._end(Outcome(Status.OK, "; ".join([summary, *self.agenda.conclusion()])))
        except Refusal as refusal:
            return self._end(Outcome(refusal.status, str(refusal)))

    def _end(self, outcome: Outcome) -> None:
        self.outcome = outcome
        assert self._caller.on_result is not None
        self._caller.on_result(outcome)
