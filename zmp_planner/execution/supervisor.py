"""The one state machine that gets a request carried out, and keeps its plan valid meanwhile.

A candidate goes PLANNING -> CONFIRMING (only if the map changed meanwhile) -> OFFERED, and becomes
the mission when the follower takes it. Each change of the world rechecks the mission. If that
finds a hazard, a new candidate must take over before a set time, or the machine is stopped. A
follower that has left its plan comes to rest, and gets a new plan from there. A plan that ends
where the known ground does is replaced by a longer one before it begins to brake. All the while a
`Guard` holds what is measured to what the plan allows; after its stop, a way out is offered.

It has no clock, thread or middleware of its own: all that comes through a `Link`.
"""

from __future__ import annotations

import itertools
import math
import threading
from contextlib import suppress
from dataclasses import replace

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.execution.follower import Phase
from zmp_planner.execution.guard import Guard
from zmp_planner.execution.link import Job, Link, World
from zmp_planner.execution.mission import Candidate, Mission, Stage
from zmp_planner.execution.protocol import OFFER_LIFE, Answer, FollowerReport, Heartbeat, Offer
from zmp_planner.execution.recheck import Hazard, recheck
from zmp_planner.execution.resume import resumption
from zmp_planner.execution.signals import age_in_words
from zmp_planner.execution.task import Reply, Task
from zmp_planner.execution.watch import Reading
from zmp_planner.execution.way_out import WayOut, find_way_out
from zmp_planner.planning.journey import Journey
from zmp_planner.planning.plan import Plan, splice, trajectory_of
from zmp_planner.planning.planner import Planner
from zmp_planner.planning.request import Manipulation, Relocation, Request, State
from zmp_planner.relocation.leg import Leg
from zmp_planner.soil.kinds import IDEAL
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.terrain.local_terrain import LocalTerrain
from zmp_planner.terrain.surfaces import Terrain

TRANSIT = 0.3
"""Seconds before a handover by which the new plan, or the stop, must be on its way."""
_FOLLOWER_TIMEOUT = 1.0  # s without a report
_ANSWER_TIMEOUT = OFFER_LIFE + TRANSIT
_GUARD_PERIOD = 0.04  # s at least between two readings
UNDER_WAY = (Phase.FOLLOWING, Phase.STOPPING)
_LEADS = (2 * TRANSIT, 3.0)  # s; the least and the most by which a longer leg is planned ahead
_LEAD_RESERVE = 1.3  # times what the last leg took to plan
_LEAD_DECAY = 0.8  # for each leg, once planning has become quicker again
_NEXT_CHANCE = 1.0  # s; a leg is extended if it would begin to brake before then


DISPLACED = Refusal(Status.CANCELLED, "another request has taken over")
_RETRIES = 3


class _Outdated(Refusal):
    """The plan was good for the map that it was made on."""


class Busy(InputError):
    """The request cannot be taken now, but could be a little later."""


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
        self.report = FollowerReport(-math.inf, Phase.IDLE)
        self.margin = math.nan
        """The latest that the guard has measured (m)."""
        self._mission: Mission | None = None
        self._candidate: Candidate | None = None
        self._lead = _LEADS[0]
        self._now, self._guarded_at = 0.0, -math.inf
        self._local: tuple[Terrain, LocalTerrain] | None = None
        self._needs_way_out: Request | None = None
        self._way_out: Job | WayOut | None = None

    @property
    def busy(self) -> bool:
        return self._mission is not None or self._candidate is not None

    def works_on(self, task: Task) -> bool:
        return any(
            each is not None and each.task is task for each in (self._mission, self._candidate)
        )

    def rest_of(self, task: Task) -> tuple[Plan, float] | None:
        """The task's running plan, and that plan's time (s) now."""
        if (mission := self._mission) is None or mission.task is not task:
            return None
        return mission.plan, self._progress(mission)

    def execute(
        self, request: Request, now: float, reply: Reply, *, persists: bool = False
    ) -> Task:
        """Plan a request and hand it to the follower. Raises if that cannot even be begun.

        One that `persists` also displaces a request that is still being planned.
        """
        self._now = now
        if not self.follower_is_heard():
            raise Refusal(
                Status.STALE_STATE,
                "the follower is not running, so nothing can be executed "
                f"(its state: {age_in_words(now - self.report.stamp)})",
            )
        if (candidate := self._candidate) is not None and not self.report.replanning:
            if (candidate.is_first and not persists) or candidate.stage is Stage.OFFERED:
                raise Busy("another request with `execute` is being planned")
            self._drop_candidate(DISPLACED)
        mission = self._mission
        if self.report.phase is Phase.STOPPING or (
            self.report.phase is Phase.FOLLOWING if mission is None else mission.halt
        ):
            raise Busy("the machine is stopping; ask again once it has")
        task, world = Task(request, reply, persists=persists), self._link.world()
        task.fill_blind_patch(world, self._measured_vertical(world))
        way_out = self._way_out
        if mission is not None:
            task.inherit_blind_patch(mission.task)
            handover = min(self._progress(mission) + self._handover_time, mission.plan.duration)
            self._begin(task, task.request, mission, handover, self._handover_time)
        elif isinstance(way_out, WayOut) and way_out.is_asked_for(request):
            self._begin(task, task.request, ground=way_out.ground)
        else:
            self._begin(task, task.request)
        return task

    def abort(self, reason: str, status: Status = Status.CANCELLED) -> None:
        """Stop the machine, and drop whatever is being planned for it."""
        self._link.abort(reason)
        self._drop_all(Refusal(status, reason))

    def on_clock_jump(self) -> None:
        self.abort("the clock jumped back", Status.STALE_STATE)
        self.report = replace(self.report, stamp=-math.inf)

    def on_report(self, report: FollowerReport) -> None:
        if report.stamp < self.report.stamp:
            return
        stopped, self.report = report.stop_count != self.report.stop_count, report
        if stopped:
            self._drop_all(Refusal(Status.CANCELLED, "a stop was asked for"))
        elif (mission := self._mission) is not None and report.stamp > mission.since:
            taken_over = self._candidate is not None and report.plan_id == self._candidate.plan_id
            follows = report.plan_id == mission.plan_id and report.phase in UNDER_WAY
            if not follows and not (taken_over and report.plan_id):
                self._mission = None
                if self._candidate is not None and self._candidate.task is mission.task:
                    self._drop_candidate(None)

    def on_answer(self, answer: Answer) -> None:
        candidate = self._candidate
        if candidate is None or candidate.plan_id != answer.plan_id:
            return
        if answer.status is not Status.OK:
            self._fail(candidate, answer.status, f"the follower refused the plan: {answer.message}")
            return
        plan, request, world, task = (
            candidate.plan,
            candidate.request,
            candidate.world,
            candidate.task,
        )
        in_doubt = False
        if (old := candidate.continues) is not None:
            there = trajectory_of(old.plan).index_at(candidate.handover)
            plan = splice(old.plan, answer.first_sample, there, plan)
            # Until the handover it is the old plan, whose hazards the new one's check has not seen.
            in_doubt = old.world != world or old.in_doubt or bool(old.recheck or old.hazard)
            if old.task is not task:
                old.task.failure = DISPLACED
        guard = old.guard.handed_on(plan) if old else Guard(plan)
        self._mission = Mission(
            task,
            answer.plan_id,
            plan,
            request,
            world,
            answer.stamp,
            guard,
            candidate.ground,
            in_doubt,
        )
        self._mission.halt = "" if old is None else old.halt
        if candidate.journey and candidate.journey.leg and candidate.journey.leg.is_at_frontier:
            self._mission.extended_in = world
        self._candidate = self._needs_way_out = self._way_out = None
        if request.payload != world.loaded.payload:
            self._link.adopt(request.payload)
        is_first, task.plan_id, task.journey = candidate.is_first, answer.plan_id, candidate.journey
        if is_first:
            task.reply(candidate.plan, answer.plan_id)
        else:
            self._link.announce(candidate.plan, answer.plan_id, world.frame)

    def tick(self, now: float) -> Heartbeat:
        """Move everything on as far as it can go. Returns the heartbeat to send."""
        self._now = now
        if (mission := self._mission) is not None:
            try:
                self._watch(mission)
            except Exception as error:  # whatever went wrong, the plan is not known to be safe
                self.abort(str(error) or repr(error), getattr(error, "status", Status.NO_PATH))
        if (candidate := self._candidate) is not None:
            try:
                self._advance(candidate)
            except _Outdated as refusal:
                self._try_again(candidate, refusal)
            except Refusal as refusal:
                self._fail(candidate, refusal.status, str(refusal))
            except InputError as error:
                self._fail(candidate, Status.INVALID_REQUEST, str(error))
            except Exception as error:
                self._fail(candidate, Status.NO_PATH, f"internal error: {error!r}")
        self._offer_way_out()
        watched = (each.plan_id for each in (self._mission, self._candidate) if each is not None)
        working = self._candidate is not None and self._candidate.stage is not Stage.OFFERED
        working |= self._mission is not None and self._mission.recheck is not None
        halt = "" if self._mission is None else self._mission.halt
        return Heartbeat(now, tuple(plan_id for plan_id in watched if plan_id), working, halt)

    def follower_is_heard(self) -> bool:
        return abs(self._now - self.report.stamp) <= _FOLLOWER_TIMEOUT

    # The mission

    def _watch(self, mission: Mission) -> None:
        """Raises if the machine has to stop."""
        if not self.follower_is_heard():
            raise Refusal(Status.STALE_STATE, "the follower has gone silent")
        world, progress = mission.task.view_of(self._link.world()), self._progress(mission)
        if world.frame != mission.world.frame:
            raise InputError(
                f"the map's frame changed from {mission.world.frame!r} to {world.frame!r}"
            )
        if self.report.plan_id == mission.plan_id and self.report.phase is Phase.STOPPING:
            if self.report.replanning and self._candidate is None:
                self._resume(mission, world)
            return
        self._guard(mission, world)
        if mission.halt:
            return
        self._recheck(mission, world, progress)
        if mission.hazard is not None:
            self._evade(mission, mission.hazard, world, progress)
        elif (journey := mission.task.journey) and journey.leg and journey.is_partial:
            self._extend(mission, journey.leg, world, progress)

    def _recheck(self, mission: Mission, world: World, progress: float) -> None:
        if mission.recheck is None and (world != mission.world or mission.in_doubt):
            request, plan = self._remainder(mission, world), mission.plan
            sound = world.loaded is mission.world.loaded and not (
                mission.hazard or mission.in_doubt
            )
            checked_on = mission.world.terrain if sound else None
            partial = mission.task.journey is not None and mission.task.journey.is_partial
            mission.world, mission.in_doubt = world, False
            mission.recheck = self._link.start(
                lambda: recheck(
                    world.loaded.machine,
                    world.terrain,
                    request,
                    plan,
                    progress,
                    checked_on,
                    partial=partial,
                )
            )
        if mission.recheck is not None and mission.recheck.done():
            mission.hazard, mission.recheck = mission.recheck.result(), None

    def _evade(self, mission: Mission, hazard: Hazard, world: World, progress: float) -> None:
        left = -math.inf if hazard.handover is None else hazard.handover - progress
        offered = self._candidate is not None and self._candidate.stage is Stage.OFFERED
        if left < TRANSIT * (not offered) or isinstance(mission.request.goal, Manipulation):
            self._halt(mission, str(hazard))
        elif self._candidate is None:
            handover = progress + left
            if (journey := mission.task.journey) and journey.leg:
                soonest = self._handover_in(mission, journey.leg, progress)
                handover = soonest if soonest <= handover else -math.inf
            if handover < progress:
                self._halt(mission, str(hazard))
            else:
                self._begin(
                    mission.task,
                    self._remainder(mission, world),
                    mission,
                    handover,
                    handover - progress,
                )

    def _extend(self, mission: Mission, leg: Leg, world: World, progress: float) -> None:
        """Once for each world, when the leg is about to brake for its end."""
        if self._candidate is not None or mission.extended_in == world:
            return
        if mission.plan.duration - progress < leg.braking_time + self._lead + _NEXT_CHANCE:
            request, handover = (
                self._remainder(mission, world),
                self._handover_in(mission, leg, progress),
            )
            mission.task.note_place(request.start.x, request.start.y, world.loaded.support.size[0])
            mission.extended_in = world
            self._begin(
                mission.task, request, mission, handover, max(handover - progress, self._lead)
            )

    def _handover_in(self, mission: Mission, leg: Leg, progress: float) -> float:
        duration = mission.plan.duration
        return duration - leg.handover(max(duration - progress - self._lead, 0.0))

    def _halt(self, mission: Mission, reason: str) -> None:
        """For good, unless the task persists."""
        if mission.task.journey is None:
            raise Refusal(Status.NO_PATH, reason)
        if self._candidate is not None and self._candidate.stage is not Stage.OFFERED:
            self._drop_candidate(Refusal(Status.NO_PATH, reason))
        mission.halt = reason

    def _resume(self, mission: Mission, world: World) -> None:
        """Plan again from where the machine has come to rest, as long as that gains ground."""
        start, mission.halt = self._link.measure(world.frame), ""
        mission.task.note_halt(start.x, start.y, world)
        request = resumption(mission.request, mission.plan, start, world.loaded)
        self._begin(mission.task, request, ground=mission.ground)

    def _guard(self, mission: Mission, world: World) -> None:
        if 0 <= self._now - self._guarded_at < _GUARD_PERIOD:
            return
        self._guarded_at = self._now
        try:
            sensed = self._sense(world, mission.ground)
            fault, self.margin = mission.guard.judge(*sensed, self._now), sensed[3].margin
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

    def _measured_vertical(self, world: World) -> Array | None:
        with suppress(Refusal):
            return self._sense(world, None)[3].up
        return None

    def _offer_way_out(self) -> None:
        """Once the machine stands. It is only an offer, so nothing is lost if it cannot be made."""
        with suppress(Exception):
            if (request := self._needs_way_out) and self.report.phase not in UNDER_WAY:
                self._needs_way_out, world = None, self._link.world()
                loaded, _, state, reading = self._sense(world, None)
                self._way_out = self._link.start(
                    lambda: find_way_out(loaded, world.terrain, request, state, reading.up)
                )
            if (job := self._way_out) and not isinstance(job, WayOut) and job.done():
                self._way_out = None
                self._way_out = way_out = job.result()
                self._link.propose(way_out.plan, self._link.world().frame)

    def _remainder(self, mission: Mission, world: World) -> Request:
        """The mission's request, from where its plan has got to and with the present load."""
        motion = trajectory_of(mission.plan)
        here = motion.index_at(self._progress(mission))
        start = State(*motion.poses[here].tolist())
        return replace(mission.request, start=start, payload=world.loaded.payload)

    def _progress(self, mission: Mission) -> float:
        """The mission's own time (s) now, erring on the late side."""
        report = self.report
        stamp, clock = (report.stamp, report.clock)
        if report.plan_id != mission.plan_id:
            stamp, clock = mission.since, 0.0
        return min(clock + max(self._now - stamp, 0.0), mission.plan.duration)

    # The candidate

    def _begin(
        self,
        task: Task,
        request: Request,
        continues: Mission | None = None,
        handover: float = 0.0,
        seconds: float = 0.0,
        ground: Terrain | None = None,
    ) -> None:
        """Start planning. One that `continues` a mission at its time `handover` has `seconds`."""
        world, journey = task.view_of(self._link.world()), task.journey
        asked, continuing, cancel = request, None, threading.Event()
        if ground is not None:
            asked = replace(request, safety=world.loaded.safety)
        if continues is not None:
            continuing = continues.plan, handover
            if self._real_time:
                asked = replace(request, timeout=min(request.timeout, max(seconds - TRANSIT, 1e-3)))
        machine, terrain = world.loaded.machine, ground or world.terrain
        evades = continues is not None and continues.hazard is not None

        def work() -> tuple[Plan, Journey | None]:
            if journey is None:
                return Planner(machine).plan(
                    terrain, asked, continuing=continuing, cancel=cancel
                ), None
            return journey.onward(machine, terrain, asked, continuing, cancel, must_change=evades)

        self._candidate = Candidate(
            task,
            request,
            world,
            self.report.stop_count,
            continues,
            handover,
            self._link.start(work),
            cancel,
            ground,
            self._now,
        )

    def _advance(self, candidate: Candidate) -> None:
        """Raises if the candidate has failed."""
        if candidate.stage is Stage.OFFERED:
            self._await_answer(candidate)
            return
        if not candidate.job.done():
            return
        result, world = candidate.job.result(), candidate.task.view_of(self._world_for(candidate))
        if candidate.stage is Stage.CONFIRMING:
            if result is not None:
                fault = f"on the map that came meanwhile, {result.violation.message}"
                raise _Outdated(Status.NO_PATH, fault)
        else:
            candidate.plan, candidate.journey = plan, journey = result
            # A leg that takes over in motion has no time to lose, and is rechecked as it runs.
            if hurried := bool(candidate.continues and journey and journey.explores):
                taken = _LEAD_RESERVE * (self._now - candidate.begun_at) + TRANSIT
                self._lead = min(max(taken, _LEAD_DECAY * self._lead, _LEADS[0]), _LEADS[1])
            if not plan.ok:
                raise Refusal(plan.status, plan.message)
            if (world != candidate.world and not hurried) or candidate.ground is not None:
                self._confirm(candidate, world)
                return
        if candidate.continues is None:
            world = replace(world, loaded=replace(world.loaded, payload=candidate.request.payload))
            sensed = self._sense(world, candidate.ground)
            self.margin = sensed[3].margin
            if fault := Guard(candidate.plan).judge(*sensed, None):
                self._needs_way_out = candidate.request
                raise Refusal(Status.START_UNSTABLE, fault)
        self._offer(candidate)

    def _world_for(self, candidate: Candidate) -> World:
        """The present one. Raises if no recheck could make the candidate hold in it."""
        world = self._link.world()
        if world.loaded is not candidate.world.loaded or world.frame != candidate.world.frame:
            changed = "the payload, machine or frame changed while the plan was being made"
            raise Refusal(Status.INVALID_REQUEST, changed)
        return world

    def _await_answer(self, candidate: Candidate) -> None:
        """The follower may have begun already, so an offer that is taken back ends in a stop."""
        try:
            self._world_for(candidate)
            if self._now - candidate.offered_at > _ANSWER_TIMEOUT:
                raise Refusal(Status.STALE_STATE, "the follower did not answer in time")
        except Refusal as refusal:
            self._fail(candidate, refusal.status, str(refusal))
            self.abort(str(refusal), refusal.status)

    def _confirm(self, candidate: Candidate, world: World) -> None:
        """Only once: maps may come faster than checks, and the mission is rechecked anyway."""
        machine, request, plan = world.loaded.machine, candidate.request, candidate.plan
        checked_on = None if candidate.ground else candidate.world.terrain
        candidate.stage, candidate.world = Stage.CONFIRMING, world
        candidate.job = self._link.start(
            lambda: recheck(
                machine, world.terrain, request, plan, 0, checked_on, partial=candidate.is_partial
            )
        )

    def _offer(self, candidate: Candidate) -> None:
        candidate.stage, candidate.offered_at = Stage.OFFERED, self._now
        candidate.plan_id, goal, journey = (
            next(self._ids),
            candidate.request.goal,
            candidate.journey,
        )
        drives, partial = isinstance(goal, Relocation), candidate.is_partial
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
                (goal.x, goal.y) if isinstance(goal, Relocation) and not partial else (),
                resumes=drives and (journey is not None or candidate.plan.soil != IDEAL),
                partial=partial,
            )
        )

    def _try_again(self, candidate: Candidate, refusal: Refusal) -> None:
        """On the new map, if the task persists and the machine stands."""
        if candidate.task.journey is None or candidate.continues or candidate.retries == _RETRIES:
            self._fail(candidate, refusal.status, str(refusal))
        else:
            self._begin(candidate.task, candidate.request)
            assert self._candidate is not None
            self._candidate.retries = candidate.retries + 1

    def _fail(self, candidate: Candidate, status: Status, message: str) -> None:
        self._candidate, task, mission = None, candidate.task, self._mission
        if candidate.is_first:
            task.failure = Refusal(status, message)
            task.reply(Plan(status, message), 0)
        elif mission is None:
            return
        elif candidate.continues is None or task.journey is None:
            cause = "" if candidate.continues is None else f"{mission.hazard}; "
            self.abort(f"{cause}replanning gave {status.value}: {message}", status)
        else:
            # The running leg ends at rest, and a new one can begin there.
            task.journey = replace(
                task.journey, lessons=(candidate.journey or task.journey).lessons
            )
            mission.halt = mission.halt or str(mission.hazard or "")

    def _drop_candidate(self, why: Refusal | None) -> None:
        candidate, self._candidate = self._candidate, None
        if candidate is not None:
            candidate.cancel.set()
            if candidate.is_first:
                candidate.task.failure = why
                candidate.task.reply(Plan(Status.CANCELLED, f"cancelled: {why}"), 0)

    def _drop_all(self, why: Refusal) -> None:
        mission, self._mission = self._mission, None
        if mission is not None:
            mission.task.failure = why
        self._drop_candidate(why)
