"""A caller's goal that is being carried out, over however many steps and plans that takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, NotYet, Refusal, Status
from zmp_planner.execution.supervisor.attempt import Attempt, Progress
from zmp_planner.execution.supervisor.likeness import counts_from_its_start, offset_between
from zmp_planner.execution.supervisor.link import Link, World
from zmp_planner.execution.supervisor.outlook import Outlook
from zmp_planner.execution.supervisor.resume import with_start_allowance
from zmp_planner.execution.supervisor.work import Work
from zmp_planner.goals.goal import Goal
from zmp_planner.goals.job import Job
from zmp_planner.goals.reach import Reach
from zmp_planner.model.machine.load import Load
from zmp_planner.model.machine.payload import Payload
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.request import Request
from zmp_planner.world.obstacles import obstacle_named
from zmp_planner.world.terrain.blind_patch import BlindPatch

RETRY_TIME = 0.2
"""Seconds between two tries of a request that waits for an input."""
SAME_ANGLE = 0.1
"""By how much (rad) a goal's heading or joints may change before it is planned anew in motion."""
_SAME_PLACE = 1.0  # m; a goal that is no further from the one in hand is that one, measured again


@dataclass(frozen=True)
class Outcome:
    """How a goal has ended."""

    status: Status
    message: str


@dataclass(frozen=True, eq=False)
class GoalHandle:
    """A caller's goal, and the means to answer it.

    The first two are given the name of the map's frame, and may raise a `Refusal`.
    """

    terms: Callable[[str], Request]
    """All of the request but its goal, from the present state. The obstacles are its own alone."""
    locate: Callable[[str, int], Goal]
    """Its goal for 0, or its job's step with that number. That shifts in the map with its frame."""
    timeout: float
    on_plan: Callable[[Plan, int], object]
    """Is given the first plan, of each step, with its id; or a failed plan with 0."""
    on_result: Callable[[Outcome], None] | None = None
    """With it, the goal is an action's: it ends any other at once, heads into unknown ground, and
    goes on after a halt. Without, it displaces another only once it has a plan."""
    after: Work | None = None
    """An earlier job, whose trees stay felled and whose loads lie where they were put."""

    @property
    def is_action(self) -> bool:
        return self.on_result is not None


@dataclass
class Patience:
    """What has kept a goal from getting its next plan. Times are on the steady clock (s)."""

    needs_rest: bool = False
    """Whether it has failed to take over from a running plan."""
    waiting_since: float | None = None
    waited_for: Refusal | None = None
    """What has used up most of its time, and so is to blame if that runs out."""
    retry_at: float = -math.inf

    def allows_another_try(self, why: NotYet, steady: float, timeout: float) -> bool:
        """Note that an input is missing, and say whether it is still worth waiting for."""
        self.waiting_since = steady if self.waiting_since is None else self.waiting_since
        self.retry_at = steady + RETRY_TIME
        waited = self.retry_at - self.waiting_since
        self.waited_for = why if waited > timeout / 2 else None
        return waited < min(timeout, why.patience)


class ActiveGoal:
    """One goal, from the time `now` (s) at which it comes until it has ended."""

    def __init__(self, handle: GoalHandle, link: Link, now: float) -> None:
        self.handle, self._link, self.submitted_at = handle, link, now
        self.work: Work | None = None
        """Its job, if it is one, once that has been read."""
        self.attempt: Attempt | None = None
        """At the goal itself, or at its job's step in hand."""
        self.outlook, self.patience = Outlook(), Patience()
        self.outcome: Outcome | None = None
        self.ended_at = math.inf
        self._terms: Request | None = None
        self._has_moved = False
        self._payload_when_sent = link.load().payload

    @property
    def has_plan(self) -> bool:
        """Whether the follower has taken one, for the step in hand."""
        return self.attempt is not None and self.attempt.has_plan

    @property
    def is_new(self) -> bool:
        """Whether nothing has been done for it yet."""
        return not self._has_moved

    @property
    def progress(self) -> Progress:
        """For a job: the share of the whole, and the way that is left in the step."""
        own = Progress() if self.attempt is None else self.attempt.progress
        if self.work is None:
            return own
        share = (len(self.work.done) + own.share) / len(self.work.agenda.job.steps)
        return replace(own, share=share)

    def view_of(self, world: World) -> World:
        """The present `world`, with what is this goal's own."""
        work = self.work or self.handle.after
        return self.outlook.on(world, None if work is None else work.agenda)

    def begin(self, world: World, up: Array | None) -> Request:
        """Take the goal, or its job's next step, in hand, and return its first request.

        `up` is the vertical in the base frame, if that is measured. Raises a `Refusal`.
        """
        self.attempt = self.outlook.aimed_at = None
        goal = self.handle.locate(world.frame, 0)
        if self._terms is None or self.is_new:
            self._read_terms(world)
        assert self._terms is not None
        is_job, obstacles = isinstance(goal, Job), self.view_of(world).obstacles
        start = self._link.measure(world.frame) if is_job else self._terms.start
        if isinstance(goal, Job):
            self.work = self.work or Work(goal, obstacles, self.handle.after)
            self.work.choose_step(goal, obstacles := self.view_of(world).obstacles, start)
            goal = goal.steps[self.work.step - 1]
            self._allow_for_a_resumed_load(world)
        explores = self.handle.is_action and bool(goal.place) and not goal.via
        self.attempt = Attempt(goal, start, explores=explores)
        if self.work is not None:
            self.work.require_in_sight(obstacles)
        if isinstance(goal, Reach) and goal.obstacle:
            self.outlook.aimed_at = obstacle_named(obstacles, goal.obstacle)

        # Once, so that the ground which was hidden at the start stays as it was planned on.
        loaded = world.loaded
        blind = BlindPatch((start.x, start.y, start.yaw), loaded.blind_radius, loaded.support)
        self.outlook.patch = blind.as_map(world.terrain, loaded.safety.max_hole, up)
        request = replace(self._terms, start=start)
        if self.outlook.patch is not None:
            # The machine stands there, so if it seems a little too rough, the guess is wrong.
            request = with_start_allowance(request)
        if explores:
            # It drives right up to unknown ground, where a pit must not pass for a blind patch.
            request = replace(request, safety=replace(request.safety, blind_radius=0.0))
        return request

    def locate(self, frame: str) -> Goal:
        """Where the goal or step in hand lies now; or where it did, if its frame has been lost."""
        assert self.attempt is not None
        with suppress(Refusal):
            self.attempt.goal = self.handle.locate(frame, self.work.step if self.work else 0)
        aimed_at = self.outlook.aimed_at
        return self.attempt.goal.among([] if aimed_at is None else [aimed_at])

    def request_in(self, view: World, request: Request, aim: Goal) -> Request:
        """A `request` for the goal at `aim`, with the load and obstacles of the present `view`."""
        assert self.attempt is not None
        goal = self.attempt.ahead(aim)
        if self.work is not None:
            goal = self.work.agenda.goal_of(self.work.step, goal)
        return replace(
            request, goal=goal, payload=view.load.to_plan_for(), obstacles=view.obstacles
        )

    def on_accepted(self, plan: Plan, plan_id: int) -> None:
        """The follower has taken a plan."""
        assert self.attempt is not None
        if (stated := self.outlook.own_payload) is not None:
            self.outlook.own_payload = None
            self._link.set_load(Load(stated))
        if self.has_plan or self.outcome is not None:
            self._link.announce(plan, plan_id)
        else:
            self.handle.on_plan(plan, plan_id)
        self.attempt.has_plan = self._has_moved = True
        self.patience = Patience()

    def on_waiting(self) -> None:
        """Its job's tool is at a pick or a place, so the step needs no more plans."""
        assert self.attempt is not None
        self.attempt.has_plan = self._has_moved = True

    def on_rest(self) -> None:
        """What kept it from starting so far no longer counts."""
        self.patience = Patience()

    def on_step_ended(self) -> None:
        """Its job's step is done, or has been left out."""
        self.attempt = self.outlook.aimed_at = None
        self.patience = Patience()

    def end(self, outcome: Outcome, now: float) -> None:
        """A caller that still waits for a plan is told why there is none."""
        parts = [outcome.message]
        if self.work is not None and self.attempt is not None:
            parts = [f"{self.work.name}: {outcome.message}"]
        if outcome.status is not Status.OK:
            parts += self._link.load().remarks
        self.outcome, self.ended_at = Outcome(outcome.status, "; ".join(parts)), now
        if not self.has_plan and (self.attempt is not None or self.work is None):
            self.handle.on_plan(Plan(outcome.status, self.outcome.message), 0)

    def is_repeated_by(self, handle: GoalHandle, frame: str) -> bool:
        """Whether another caller asks for the same, but for a sensor's noise."""
        with suppress(Refusal, InputError):
            goal = handle.locate(frame, 0)
            offset = offset_between(self.handle.locate(frame, 0), goal)
            if offset.place > _SAME_PLACE or max(offset.yaw, offset.joints) > SAME_ANGLE:
                return False
            mine, theirs = self.handle.terms(frame), handle.terms(frame)
            return not counts_from_its_start(goal) and mine == replace(theirs, start=mine.start)
        return False

    def _read_terms(self, world: World) -> None:
        self._terms = terms = self.handle.terms(world.frame)
        self.outlook.own_obstacles, self.outlook.own_payload = terms.obstacles, None
        # To state what the machine is already taken to hold settles no doubt.
        if terms.payload != (held := world.loaded.payload):
            if _at_rest(held) != _at_rest(self._payload_when_sent):
                stale = "the payload has been set since this request, which states its own, came"
                raise Refusal(Status.INVALID_REQUEST, stale)
            self.outlook.own_payload = terms.payload

    def _allow_for_a_resumed_load(self, world: World) -> None:
        """A job that is resumed after a pick may hold its load, though the machine is told none."""
        assert self.work is not None
        stated = self.view_of(world).load
        if not self.is_new or any(each.has_mass for each in stated.cases):
            return
        picked = self.work.agenda.picked_before(self.work.step, stated.payload)
        if any(each.has_mass for each in world.load.cases) and picked.has_mass:
            self.outlook.own_payload = None  # its own is the one that the job first began with
        elif picked.has_mass:
            self.outlook.own_payload = Load(stated.payload, picked).to_plan_for()


def _at_rest(payload: Payload) -> Payload:
    return replace(payload, sway_deg=0.0)
