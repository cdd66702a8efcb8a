"""The one state machine that gets a request carried out, and keeps its plan valid meanwhile.

A candidate goes PLANNING -> CONFIRMING (only if the map changed meanwhile) -> OFFERED, and becomes
the mission when the follower takes it. Each change of the world rechecks the mission. If that
finds a hazard, a new candidate must take over before a set time, or the machine is stopped. A
follower that has left its plan comes to rest, and gets a new plan from there. All the while a
`Guard` holds what is measured to what the plan allows; after its stop, a way out is offered.

It has no clock, thread or middleware of its own: all that comes through a `Link`.
"""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, Protocol

from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.execution.follower import Phase
from zmp_planner.execution.guard import Guard
from zmp_planner.execution.protocol import OFFER_LIFE, Answer, FollowerReport, Heartbeat, Offer
from zmp_planner.execution.recheck import Hazard, recheck
from zmp_planner.execution.resume import resumption
from zmp_planner.execution.watch import Reading
from zmp_planner.execution.way_out import WayOut, find_way_out
from zmp_planner.machine.payload import Payload
from zmp_planner.planning.plan import Plan, splice, trajectory_of
from zmp_planner.planning.planner import Planner
from zmp_planner.planning.request import Manipulation, Relocation, Request, State
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.terrain.local_terrain import LocalTerrain
from zmp_planner.terrain.surfaces import Terrain

TRANSIT = 0.3
"""Seconds before a handover by which the new plan, or the stop, must be on its way."""
_FOLLOWER_TIMEOUT = 1.0  # s without a report
_ANSWER_TIMEOUT = OFFER_LIFE + TRANSIT
_GUARD_PERIOD = 0.04  # s at least between two readings
_RESUMES_IN_PLACE = 4  # within a machine's length of one another
_UNDER_WAY = (Phase.FOLLOWING, Phase.STOPPING)


@dataclass(frozen=True)
class World:
    """What a plan is valid for. A new map or load is a new object, and so another world."""

    loaded: LoadedMachine
    terrain: Terrain
    frame: str


class Job(Protocol):
    """Slow work that has been started."""

    def done(self) -> bool: ...
    def result(self) -> Any: ...


class Link(Protocol):
    """The supervisor's surroundings. The first three raise a `Refusal` if an input is missing."""

    def world(self) -> World: ...
    def measure(self, frame: str) -> State: ...
    def read(self, loaded: LoadedMachine, ground: LocalTerrain, frame: str) -> Reading: ...
    def start(self, work: Callable[[], Any]) -> Job: ...
    def offer(self, offer: Offer) -> None: ...
    def abort(self, reason: str) -> None: ...
    def adopt(self, payload: Payload) -> None:
        """A plan for this load has begun, so it is the machine's load from now on."""

    def announce(self, plan: Plan, plan_id: int, frame: str) -> None:
        """The supervisor has replanned by itself."""

    def propose(self, plan: Plan, frame: str) -> None:
        """A recovery, which runs only if it is asked for."""


Reply = Callable[[Plan, int], None]
"""Is given a request's plan with its id, or a failed plan with 0."""


class _Stage(Enum):
    PLANNING = auto()
    CONFIRMING = auto()
    OFFERED = auto()


@dataclass(eq=False)
class _Mission:
    """The plan that the follower is running, on the follower's own clock."""

    plan_id: int
    plan: Plan
    request: Request
    world: World
    """The latest that it has been checked in, or is being checked in."""
    since: float
    guard: Guard
    ground: Terrain | None
    """What a way out was planned on, in place of the map."""

    recheck: Job | None = None
    hazard: Hazard | None = None


@dataclass(eq=False)
class _Candidate:
    """A plan on its way to the follower."""

    request: Request
    world: World
    stop_count: int
    reply: Reply | None
    """None for a replan, whose failure stops the machine."""
    continues: _Mission | None
    handover: float
    job: Job
    cancel: threading.Event
    ground: Terrain | None
    stage: _Stage = _Stage.PLANNING
    plan: Plan = field(default_factory=lambda: Plan(Status.NO_PATH, ""))
    plan_id: int = 0
    offered_at: float = 0.0


class Supervisor:
    """Call `tick` twenty times a second or more, and whenever a job ends or the world changes.

    `handover_time` (s) is how far ahead a request takes over from a running plan. With `real_time`
    off, the clock stands still during jobs, so they need no deadline of their own.
    """

    def __init__(
        self, link: Link, handover_time: float, first_id: int = 1, *, real_time: bool = True
    ) -> None:
        self._link, self._handover_time, self._real_time = link, handover_time, real_time
        self._ids = itertools.count(first_id)
        self._report = FollowerReport(-math.inf, Phase.IDLE)
        self._mission: _Mission | None = None
        self._candidate: _Candidate | None = None
        self._resumed_at: list[tuple[float, float]] = []
        self._now, self._guarded_at = 0.0, -math.inf
        self._local: tuple[Terrain, LocalTerrain] | None = None
        self._needs_way_out: Request | None = None
        self._way_out: Job | WayOut | None = None

    @property
    def busy(self) -> bool:
        return self._mission is not None or self._candidate is not None

    def execute(self, request: Request, now: float, reply: Reply) -> None:
        """Plan a request and hand it to the follower. Raises if that cannot even be begun."""
        self._now = now
        if not self._follower_is_heard():
            raise Refusal(
                Status.STALE_STATE, "the follower is not running, so nothing can be executed"
            )
        if (candidate := self._candidate) is not None and not self._report.replanning:
            if candidate.reply is not None or candidate.stage is _Stage.OFFERED:
                raise InputError("another request with `execute` is being planned")
            candidate.cancel.set()
            self._candidate = None
        if self._report.phase is Phase.STOPPING or (
            self._mission is None and self._report.phase is Phase.FOLLOWING
        ):
            raise InputError("the machine is stopping; ask again once it has")
        handover = 0.0
        if (mission := self._mission) is not None:
            handover = min(self._progress(mission) + self._handover_time, mission.plan.duration)
        way_out, world = self._way_out, self._link.world()
        if isinstance(way_out, WayOut) and mission is None and way_out.is_asked_for(request):
            self._begin(request, world, reply, ground=way_out.ground)
        else:
            self._begin(request, world, reply, mission, handover, self._handover_time)

    def abort(self, reason: str) -> None:
        """Stop the machine, and drop whatever is being planned for it."""
        self._link.abort(reason)
        self._drop_all(reason)

    def on_clock_jump(self) -> None:
        self.abort("the clock jumped back")
        self._report = replace(self._report, stamp=-math.inf)

    def on_report(self, report: FollowerReport) -> None:
        if report.stamp < self._report.stamp:
            return
        stopped, self._report = report.stop_count != self._report.stop_count, report
        if stopped:
            self._drop_all("a stop was asked for")
        elif (mission := self._mission) is not None and report.stamp > mission.since:
            taken_over = self._candidate is not None and report.plan_id == self._candidate.plan_id
            follows = report.plan_id == mission.plan_id and report.phase in _UNDER_WAY
            if not follows and not (taken_over and report.plan_id):
                self._mission = None

    def on_answer(self, answer: Answer) -> None:
        candidate = self._candidate
        if candidate is None or candidate.plan_id != answer.plan_id:
            return
        if answer.status is not Status.OK:
            self._fail(candidate, answer.status, f"the follower refused the plan: {answer.message}")
            return
        plan, request, world = candidate.plan, candidate.request, candidate.world
        if candidate.continues is not None:
            old = candidate.continues.plan
            there = trajectory_of(old).index_at(candidate.handover)
            plan = splice(old, answer.first_sample, there, plan)
        self._candidate = None
        self._mission = _Mission(
            answer.plan_id, plan, request, world, answer.stamp, Guard(plan), candidate.ground
        )
        self._needs_way_out = self._way_out = None
        if request.payload != world.loaded.payload:
            self._link.adopt(request.payload)
        if candidate.reply is None:
            self._link.announce(candidate.plan, answer.plan_id, world.frame)
        else:
            self._resumed_at.clear()
            candidate.reply(candidate.plan, answer.plan_id)

    def tick(self, now: float) -> Heartbeat:
        """Move everything on as far as it can go. Returns the heartbeat to send."""
        self._now = now
        if (mission := self._mission) is not None:
            try:
                self._watch(mission)
            except Exception as error:  # whatever went wrong, the plan is not known to be safe
                self.abort(str(error) or repr(error))
        if (candidate := self._candidate) is not None:
            try:
                self._advance(candidate)
            except Refusal as refusal:
                self._fail(candidate, refusal.status, str(refusal))
            except InputError as error:
                self._fail(candidate, Status.INVALID_REQUEST, str(error))
            except Exception as error:
                self._fail(candidate, Status.NO_PATH, f"internal error: {error!r}")
        self._offer_way_out()
        watched = (each.plan_id for each in (self._mission, self._candidate) if each is not None)
        working = self._candidate is not None and self._candidate.stage is not _Stage.OFFERED
        working |= self._mission is not None and self._mission.recheck is not None
        return Heartbeat(now, tuple(plan_id for plan_id in watched if plan_id), working)

    # The mission

    def _watch(self, mission: _Mission) -> None:
        """Raises if the machine has to stop."""
        if not self._follower_is_heard():
            raise Refusal(Status.STALE_STATE, "the follower has gone silent")
        world, progress = self._link.world(), self._progress(mission)
        if world.frame != mission.world.frame:
            raise InputError(
                f"the map's frame changed from {mission.world.frame!r} to {world.frame!r}"
            )
        if self._report.plan_id == mission.plan_id and self._report.phase is Phase.STOPPING:
            if self._report.replanning and self._candidate is None:
                self._resume(mission, world)
            return
        self._guard(mission, world)
        if mission.recheck is None and world != mission.world:
            request = self._remainder(mission, world)
            mission.world, mission.recheck = (
                world,
                self._link.start(
                    lambda: recheck(
                        world.loaded.machine, world.terrain, request, mission.plan, progress
                    )
                ),
            )
        if mission.recheck is not None and mission.recheck.done():
            mission.hazard, mission.recheck = mission.recheck.result(), None
        if (hazard := mission.hazard) is None:
            return
        left = -math.inf if hazard.handover is None else hazard.handover - progress
        offered = self._candidate is not None and self._candidate.stage is _Stage.OFFERED
        if left < TRANSIT * (not offered) or isinstance(mission.request.goal, Manipulation):
            raise Refusal(Status.NO_PATH, str(hazard))
        if self._candidate is None:
            request = self._remainder(mission, world)
            self._begin(request, world, None, mission, progress + left, left)

    def _resume(self, mission: _Mission, world: World) -> None:
        """Plan again from where the machine has come to rest, as long as that gains ground."""
        start = self._link.measure(world.frame)
        here, length = (start.x, start.y), world.loaded.support.size[0]
        self._resumed_at.append(here)
        if sum(math.dist(here, there) < length for there in self._resumed_at) > _RESUMES_IN_PLACE:
            raise Refusal(Status.NO_PATH, f"{_RESUMES_IN_PLACE} new plans from here did no better")
        request = resumption(mission.request, mission.plan, start, world.loaded)
        self._begin(request, world, None, ground=mission.ground)

    def _guard(self, mission: _Mission, world: World) -> None:
        if 0 <= self._now - self._guarded_at < _GUARD_PERIOD:
            return
        self._guarded_at = self._now
        try:
            fault = mission.guard.judge(*self._sense(world, mission.ground), self._now)
        except Refusal as refusal:
            fault = mission.guard.blind(self._now, str(refusal))
        else:
            self._needs_way_out = mission.request if fault else None
        if fault:
            raise Refusal(Status.START_UNSTABLE, fault)

    def _sense(
        self, world: World, ground: Terrain | None
    ) -> tuple[LoadedMachine, LocalTerrain, State, Reading]:
        terrain = ground or world.terrain
        if self._local is None or self._local[0] is not terrain:
            self._local = terrain, world.loaded.local_terrain(terrain)
        local, state = self._local[1], self._link.measure(world.frame)
        return world.loaded, local, state, self._link.read(world.loaded, local, world.frame)

    def _offer_way_out(self) -> None:
        """Once the machine stands. It is only an offer, so nothing is lost if it cannot be made."""
        with suppress(Exception):
            if (request := self._needs_way_out) and self._report.phase not in _UNDER_WAY:
                self._needs_way_out, world = None, self._link.world()
                loaded, _, state, reading = self._sense(world, None)
                self._way_out = self._link.start(
                    lambda: find_way_out(loaded, world.terrain, request, state, reading.up)
                )
            if (job := self._way_out) and not isinstance(job, WayOut) and job.done():
                self._way_out = None
                self._way_out = way_out = job.result()
                self._link.propose(way_out.plan, self._link.world().frame)

    def _remainder(self, mission: _Mission, world: World) -> Request:
        """The mission's request, from where its plan has got to and with the present load."""
        motion = trajectory_of(mission.plan)
        here = motion.index_at(self._progress(mission))
        start = State(motion.x[here], motion.y[here])
        return replace(mission.request, start=start, payload=world.loaded.payload)

    def _progress(self, mission: _Mission) -> float:
        """The mission's own time (s) now, erring on the late side."""
        report = self._report
        stamp, clock = (report.stamp, report.clock)
        if report.plan_id != mission.plan_id:
            stamp, clock = mission.since, 0.0
        return min(clock + max(self._now - stamp, 0.0), mission.plan.duration)

    def _follower_is_heard(self) -> bool:
        return abs(self._now - self._report.stamp) <= _FOLLOWER_TIMEOUT

    # The candidate

    def _begin(
        self,
        request: Request,
        world: World,
        reply: Reply | None,
        continues: _Mission | None = None,
        handover: float = 0.0,
        seconds: float = 0.0,
        ground: Terrain | None = None,
    ) -> None:
        """Start planning. One that `continues` a mission at its time `handover` has `seconds`."""
        asked, continuing, cancel = request, None, threading.Event()
        if ground is not None:
            asked = replace(request, safety=world.loaded.safety)
        if continues is not None:
            continuing = continues.plan, handover
            if self._real_time:
                asked = replace(request, timeout=min(request.timeout, max(seconds - TRANSIT, 1e-3)))
        job = self._link.start(
            lambda: Planner(world.loaded.machine).plan(
                ground or world.terrain, asked, continuing=continuing, cancel=cancel
            )
        )
        self._candidate = _Candidate(
            request, world, self._report.stop_count, reply, continues, handover, job, cancel, ground
        )

    def _advance(self, candidate: _Candidate) -> None:
        """Raises if the candidate has failed."""
        if candidate.stage is _Stage.OFFERED:
            if self._now - candidate.offered_at > _ANSWER_TIMEOUT:
                self._link.abort("the follower answered too late")
                self._mission = None
                raise Refusal(Status.STALE_STATE, "the follower did not answer")
            return
        if not candidate.job.done():
            return
        result, world = candidate.job.result(), self._link.world()
        if world.loaded is not candidate.world.loaded or world.frame != candidate.world.frame:
            raise InputError("the payload, machine or frame changed while the plan was being made")
        if candidate.stage is _Stage.CONFIRMING:
            if result is not None:
                fault = result.violation.message
                raise Refusal(Status.NO_PATH, f"on the map that came meanwhile, {fault}")
        else:
            if not result.ok:
                raise Refusal(result.status, result.message)
            candidate.plan = result
            if world != candidate.world or candidate.ground is not None:
                self._confirm(candidate, world)
                return
        if candidate.continues is None:
            world = replace(world, loaded=replace(world.loaded, payload=candidate.request.payload))
            if fault := Guard(candidate.plan).judge(*self._sense(world, candidate.ground), None):
                self._needs_way_out = candidate.request
                raise Refusal(Status.START_UNSTABLE, fault)
        self._offer(candidate)

    def _confirm(self, candidate: _Candidate, world: World) -> None:
        """Only once: maps may come faster than checks, and the mission is rechecked anyway."""
        machine, request, plan = world.loaded.machine, candidate.request, candidate.plan
        candidate.stage, candidate.world = _Stage.CONFIRMING, world
        candidate.job = self._link.start(lambda: recheck(machine, world.terrain, request, plan, 0))

    def _offer(self, candidate: _Candidate) -> None:
        candidate.stage, candidate.offered_at = _Stage.OFFERED, self._now
        candidate.plan_id, goal = next(self._ids), candidate.request.goal
        self._link.offer(
            Offer(
                self._now,
                candidate.plan_id,
                candidate.plan,
                candidate.world.frame,
                candidate.request.payload,
                candidate.stop_count,
                0 if candidate.continues is None else candidate.continues.plan_id,
                candidate.handover,
                (goal.x, goal.y) if isinstance(goal, Relocation) else (),
            )
        )

    def _fail(self, candidate: _Candidate, status: Status, message: str) -> None:
        self._candidate = None
        if candidate.reply is not None:
            candidate.reply(Plan(status, message), 0)
        elif (mission := self._mission) is not None:
            cause = "" if candidate.continues is None else f"{mission.hazard}; "
            self.abort(f"{cause}replanning gave {status.value}: {message}")

    def _drop_all(self, reason: str) -> None:
        candidate, self._candidate, self._mission = self._candidate, None, None
        if candidate is not None:
            candidate.cancel.set()
            if candidate.reply is not None:
                candidate.reply(Plan(Status.CANCELLED, f"cancelled: {reason}"), 0)
