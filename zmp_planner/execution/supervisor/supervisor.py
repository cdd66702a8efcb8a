"""The one state machine that gets a goal carried out, and keeps its plan valid meanwhile.

Its states and events are in states.py. Goals, cancels, reports and answers are only noted when they
come, and every decision is made in `tick`, so no order of them is a special case. It has no clock,
thread or middleware of its own: all that comes through a `Link`.
"""

import math
from contextlib import suppress
from dataclasses import replace

from zmp_planner.errors import InputError, InternalError, NotYet, Refusal, Status, refusal_of
from zmp_planner.execution.protocol import (
    CLOCK_JUMP,
    HEARTBEAT_LIFE,
    TRANSIT,
    Answer,
    FollowerReport,
    Heartbeat,
    Phase,
)
from zmp_planner.execution.sensing.signals import age_in_words
from zmp_planner.execution.supervisor.active_goal import (
    RETRY_TIME,
    ActiveGoal,
    GoalHandle,
    Progress,
)
from zmp_planner.execution.supervisor.feel import Feel
from zmp_planner.execution.supervisor.footing import Footing, arm_fault
from zmp_planner.execution.supervisor.goals import Goals
from zmp_planner.execution.supervisor.guard import Guard
from zmp_planner.execution.supervisor.link import Link, World
from zmp_planner.execution.supervisor.observer import Observer
from zmp_planner.execution.supervisor.plans import ActivePlan, Candidate, Outdated
from zmp_planner.execution.supervisor.recovery_offer import RecoveryOffer
from zmp_planner.execution.supervisor.replanning import Replanning
from zmp_planner.execution.supervisor.resume import resumption
from zmp_planner.execution.supervisor.states import DRIVING, TRANSITIONS, Event, State

_FOLLOWER_TIMEOUT = 1.0  # s without a report, or without an answer
_MOST_OUTDATED = 3  # plans in a row that a new map spoils before they can start


class Supervisor:
    """Plans for goals, hands the plans to the follower, and watches them.

    Call `tick` twenty times a second or more, and whenever anything has come or ended.

    `handover_time` (s) is how long a plan may run on after its goal was pre-empted or the world has
    changed. `heartbeat_life` (s) is the follower's. With `real_time` off, the clock stands still
    during jobs, so they need not end before a handover.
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
        self._link, self._heartbeat_life, self._real_time = link, heartbeat_life, real_time
        self.state, self.report = State.IDLE, FollowerReport(-math.inf, Phase.IDLE)
        self.observer = Observer(link)
        self._goals, self._replanning = Goals(), Replanning(link, handover_time)
        self.feel = Feel()
        self._recovery = RecoveryOffer(link, self.observer)
        self._active: ActivePlan | None = None
        self._candidate: Candidate | None = None
        self._now, self._latest_id = -math.inf, first_id - 1
        self._halt, self._halted_at = "", -math.inf
        self._steps = {
            State.IDLE: self._idle,
            State.WAITING: self._start_from_rest,
            State.PLANNING: self._await_plan,
            State.OFFERING: self._await_answer,
            State.FOLLOWING: self._look_ahead,
            State.REPLANNING: self._await_plan,
            State.HANDING_OVER: self._await_answer,
            State.STOPPING: self._await_rest,
        }

    @property
    def busy(self) -> bool:
        """Whether the machine may move, or a caller has yet to be answered."""
        return self.state is not State.IDLE or bool(self._goals.live or self._goals.unanswered)

    @property
    def now(self) -> float:
        """The latest time (s) that it was told."""
        return self._now

    @property
    def has_a_goal(self) -> bool:
        """Whether any is live."""
        return bool(self._goals.live)

    def has_stopped(self, since: float) -> bool:
        """Whether the follower was asked to stop after that time (s), as far as is known."""
        # The two nodes may have heard of a goal and a stop in either order.
        return bool(self.report.stop_count) and since <= self.report.stop_stamp + TRANSIT

    # What comes in

    def submit(self, handle: GoalHandle, now: float) -> None:
        """Take up a goal. Raises `InputError` for a service's that would have to queue."""
        self._set_clock(now)
        frame, newest = "", self._goals.newest
        with suppress(Refusal):
            frame = self._link.world().frame
        if not handle.is_action and newest is not None and not newest.has_plan:
            what = "a job waits to proceed" if newest.handle.waits else ""
            raise InputError(what or "another request with `execute` is being planned")
        phase = self.report.phase if self._follower_is_heard() else Phase.IDLE
        stops = phase is Phase.STOPPING or (
            phase is Phase.FOLLOWING and self.state is State.STOPPING
        )
        if not handle.is_action and stops:
            raise InputError("the machine is stopping; ask again once it has")
        self._goals.add(handle, frame, now)

    def cancel(self, handle: GoalHandle) -> None:
        """Stop the machine, if that goal is live."""
        if any(goal.handle is handle for goal in self._goals.live):
            self.abort(Refusal(Status.CANCELLED, "the goal was cancelled"))

    def abort(self, why: Refusal) -> None:
        """End every goal, and so stop the machine."""
        if self._goals.live:
            self._halt = str(why)
        self._goals.end(self._goals.live, why, self._now)

    def on_report(self, report: FollowerReport) -> None:
        """Note the follower's state, and any stop that it was asked for."""
        before = self.report
        if report.stamp < before.stamp <= self._now + _FOLLOWER_TIMEOUT:
            return
        self.report = report
        if self._active is not None:
            self._active.hear(report)
        stops = [(each.stop_count, each.stop_stamp) for each in (before, report)]
        if report.stop_count and stops[0] != stops[1]:
            voided = [goal for goal in self._goals.live if self.has_stopped(goal.submitted_at)]
            self._goals.end(voided, Refusal(Status.CANCELLED, "a stop was asked for"), self._now)

    def on_answer(self, answer: Answer) -> None:
        """Note whether the follower has taken the plan on offer."""
        candidate = self._candidate
        if candidate and candidate.offer and candidate.offer.plan_id == answer.plan_id:
            candidate.answer = answer

    def progress(self, handle: GoalHandle) -> Progress:
        """How far a goal has got that has not been answered yet."""
        goals = (*self._goals.live, *self._goals.unanswered)
        goal, active = next((each for each in goals if each.handle is handle), None), self._active
        if active is not None and active.goal is goal and self.state in DRIVING:
            active.goal.note_progress(active.plan, active.progress(self._now))
        return Progress() if goal is None else goal.progress

    # The machine

    def tick(self, now: float) -> Heartbeat:
        """Move everything on as far as it can go. Returns the heartbeat to send."""
        self._set_clock(now)
        self.observer.sample(now)
        while (event := self._next_event()) is not None:
            self.state = TRANSITIONS[self.state, event]
        if self._stands():
            self._goals.answer()
            self._recovery.advance()
        return self._heartbeat()

    def _next_event(self) -> Event | None:
        try:
            self._watch()
        except Exception as error:  # whatever went wrong, the plan is not known to be safe
            self._link.log(why := refusal_of(error))
            self.abort(why)
        if self.state in DRIVING and (reason := self._reason_to_stop()):
            self._drop_candidate()
            self._halt, self._halted_at = reason, self._now
            return Event.STOP
        if self._candidate is not None and self._is_unwanted(self._candidate):
            self._drop_candidate()
            return Event.DROPPED
        try:
            return self._steps[self.state]()
        except Exception as error:
            return self._set_back(refusal_of(error))

    def _watch(self) -> None:
        """In every state, from a goal's first plan to its end. Raises if no goal can go on."""
        if not self._goals.live:
            return
        with suppress(Refusal, InputError):
            # A goal in a frame on the machine has to be placed while tf remembers its stamp.
            if not (newest := self._goals.live[-1]).has_plan:
                newest.handle.locate(self._link.world().frame)
        active, drives = self._active, self.state in DRIVING
        if active is None or not (drives or active.goal.outcome is None):
            return
        if not self._follower_is_heard():
            raise Refusal(Status.STALE_STATE, "the follower has gone silent")
        if active.is_lost_by(self.report) and (drives or self.state is State.STOPPING):
            raise Refusal(Status.STALE_STATE, "the follower has lost the plan; was it restarted?")
        world = active.goal.view_of(self._link.world())
        if world.frame != active.world.frame:
            changed = f"the map's frame changed from {active.world.frame!r} to {world.frame!r}"
            raise Refusal(Status.FRAME_ERROR, changed)
        fault = self.observer.fault(active.guard, world, active.ground)
        if active.feels and self.state in (*DRIVING, State.STOPPING):
            self._feel_the_ground(active, world, fault)
        elif fault:
            self._recovery.make_after(active.request)
            raise Refusal(Status.START_UNSTABLE, fault)
        active.goal.require_hope(world.loaded.support.size[0])
        if drives and self._is_followed(active):
            self._replanning.check(active, world, self._now, self.state is State.HANDING_OVER)

    def _feel_the_ground(self, active: ActivePlan, world: World, fault: str) -> None:
        """Bad ground ends only the plan. Whether anything is safe is decided at rest."""
        feel, now = self.feel, self._now
        if not (fault or feel.begin_sample(now)):
            return
        with suppress(Refusal):  # the guard sees to inputs that are missing
            local, state, reading = self.observer.sense(world)
            if reading.up is not None:
                scene = self.observer.scene(world, local, state, active.request)
                footing = Footing.of(scene, state, reading.up)
                follows = self.state in DRIVING and self._is_followed(active)
                if fault:
                    feel.note_tilt(footing)
                # At the goal it is the follower that stops a creep, which is seldom the soil's.
                elif not (follows and active.progress(now) >= active.plan.duration):
                    fault = feel.take_slip(footing, self.report.track_twist)
                if follows and not fault:
                    fault = feel.take_tilt(footing, active.plan, active.progress(now))
                active.guard.leeway = feel.leeway(footing)
        if fault:
            active.halt = active.halt or Refusal(Status.START_UNSTABLE, fault)

    def _reason_to_stop(self) -> str:
        """Why the running plan has to end now, or an empty string."""
        active, newest = self._running(), self._goals.newest
        if (ended := self._goals.last_failure) is not None or newest is None:
            outcome = ended or active.goal.outcome
            assert outcome is not None
            return outcome.message
        if not self._is_followed(active):
            return self.report.reason or "the plan has ended"
        if (halt := active.halt) is not None:
            self._link.log(halt)
            if active.goal.outcome is None and not active.goal.handle.is_action:
                self._give_up(active.goal, halt)
            return str(halt)
        left = self._replanning.time_left(active, self._now)
        if newest.needs_rest or left < TRANSIT * (self.state is not State.HANDING_OVER):
            return "a new goal has to begin from rest"
        return ""

    def _is_unwanted(self, candidate: Candidate) -> bool:
        """One that the follower may be running already is seen through."""
        if self.state is State.HANDING_OVER:
            return False
        return candidate.goal is not self._goals.newest

    # Each state's step

    def _idle(self) -> Event | None:
        return Event.GOAL if self._goals.live else None

    def _start_from_rest(self) -> Event | None:
        if (goal := self._goals.newest) is None:
            self._active = None
            return Event.NO_GOAL
        if self._link.steady() < goal.retry_at or goal.handle.waits:
            return None
        world = self._link.world()
        if goal.has_plan:
            assert self._active is not None
            start, ground = self._link.measure(world.frame), self._active.ground
            wanted = goal.goal_now(world.frame).as_measured(self.observer.vertical(world))
            request = replace(goal.request, goal=wanted)
            plan, ended = self._active.plan, self.report.phase is Phase.ARRIVED
            request = resumption(request, plan, start, world.loaded, has_arrived=ended)
        else:
            goal.begin(world, self.observer.vertical(world))
            self.feel.begin(world.frame)
            request, ground = goal.request, self._recovery.ground_for(goal.request)
        if not self._follower_is_heard():
            age = age_in_words(self._now - self.report.stamp)
            absent = f"the follower is not running, so nothing can be executed (its state: {age})"
            raise NotYet(Status.STALE_STATE, absent)
        if self.report.is_moving:
            raise NotYet(Status.STALE_STATE, "the machine is still stopping")
        if not goal.has_plan:
            self.observer.require_rest()
        waited = 0.0 if goal.waiting_since is None else self._link.steady() - goal.waiting_since
        world = goal.view_of(world)
        candidate = Candidate(goal, request, world, self._now, goal.exploration, ground=ground)
        return self._search(candidate, request.timeout - waited)

    def _look_ahead(self) -> Event | None:
        active, goal = self._running(), self._goals.live[-1]
        world = self._link.world()
        if goal is not active.goal:
            if self._link.steady() < goal.retry_at:
                return None
            goal.begin(world, self.observer.vertical(world))
            goal.inherit_blind_patch(active.goal)
        found = self._replanning.successor(
            active, goal, goal.view_of(world), self._now, self.feel.felt
        )
        if found is None:
            return None
        candidate, seconds = found
        timeout = candidate.request.timeout
        return self._search(candidate, min(timeout, seconds) if self._real_time else timeout)

    def _search(self, candidate: Candidate, timeout: float) -> Event:
        candidate.search(self._link, max(timeout, 1e-3), self.report.latencies, self.feel)
        self._candidate = candidate
        return Event.SEARCH_BEGUN

    def _await_plan(self) -> Event | None:
        candidate = self._next()
        world = self._world_for(candidate)
        if not self._replanning.is_ready(candidate, world, self._now):
            return None
        if candidate.continues is None:
            world = replace(world, loaded=replace(world.loaded, payload=candidate.request.payload))
            if fault := self._fault_at_start(candidate, world):
                self._recovery.make_after(candidate.request)
                raise Refusal(Status.START_UNSTABLE, fault)
        self._latest_id += 1
        self._link.offer(candidate.make_offer(self._latest_id, self.report.stop_count, self._now))
        if candidate.continues is not None:
            candidate.continues.successor_id = self._latest_id
        return Event.OFFERED

    def _fault_at_start(self, candidate: Candidate, world: World) -> str:
        """Why the machine, as it is measured to stand, must not begin the plan."""
        assert candidate.plan is not None
        guard, fault = Guard(candidate.plan), ""
        local, state, reading = self.observer.sense(world, candidate.ground)
        feels = candidate.request.goal.relocates and world.loaded.soil.yields
        if feels and reading.up is not None:
            scene = self.observer.scene(world, local, state, candidate.request)
            footing = Footing.of(scene, state, reading.up)
            guard.leeway = self.feel.leeway(footing)
            fault = arm_fault(footing.rest, footing.off, candidate.plan, 0.0)
        candidate.leeway = guard.leeway
        return guard.judge(world.loaded, local, state, reading, None) or fault

    def _await_answer(self) -> Event | None:
        candidate = self._next()
        goal, answer, offer = candidate.goal, candidate.answer, candidate.offer
        assert offer is not None
        if answer is not None and answer.status is not Status.OK:
            kind = NotYet if answer.status is Status.STALE_STATE else Refusal
            raise kind(answer.status, f"the follower refused the plan: {answer.message}")
        world = self._world_for(candidate)
        if answer is None:
            if self._now - offer.stamp > _FOLLOWER_TIMEOUT + TRANSIT:
                raise NotYet(Status.STALE_STATE, "the follower did not answer in time")
            return None
        self._active, self._candidate, self._halt = candidate.activated(), None, ""
        self._active.hear(self.report)
        self._recovery.withdraw()
        if candidate.continues is None:
            self.feel.on_plan()
        self._goals.displace_by(goal, self._now)
        if offer.payload != world.loaded.payload:
            self._link.adopt(offer.payload)
        if goal.has_plan or goal.outcome is not None:
            self._link.announce(offer.plan, offer.plan_id)
        else:
            goal.handle.on_plan(offer.plan, offer.plan_id)
        goal.on_accepted(candidate.request, candidate.exploration)
        return Event.ACCEPTED

    def _await_rest(self) -> Event | None:
        active, report = self._running(), self.report
        goal, ended = active.goal, active.goal.outcome is not None
        if active.is_in(report) and self._follower_is_heard():
            if report.is_moving or (report.replanning and ended):
                return None
        # Nobody is left to say so. Once the follower must have given up, it is measured here.
        elif not (ended and self.observer.has_stood_since(self._halted_at + self._heartbeat_life)):
            return None
        if not ended:
            if goal.request.goal.ends_by_measurement and self.observer.is_rocking(self._halted_at):
                return None
            try:
                self._conclude(active)
            except Refusal as refusal:
                self._halt = str(refusal)
                self._give_up(goal, refusal)
        self._goals.answer(report.reason if active.is_in(report) else "")
        for each in self._goals.live:
            each.on_rest()
        return Event.AT_REST

    def _conclude(self, active: ActivePlan) -> None:
        """The follower has ended a live goal's plan. Raises how the goal ends, if it does."""
        goal, report, world = active.goal, self.report, self._link.world()
        state = self._link.measure(world.frame)
        if report.phase is Phase.STOPPED:
            raise Refusal(Status.NO_PATH, report.reason)
        arrived = report.phase is Phase.ARRIVED and report.plan_id == active.plan_id
        arrived = arrived and not goal.goal_has_shifted(world.frame, state, at_rest=True)
        if arrived and self.observer.finds_tool_at(goal.request, goal.view_of(world)):
            raise Refusal(Status.OK, "arrived")
        goal.note_halt(state.x, state.y, goal.view_of(world))

    def _set_back(self, why: Refusal) -> Event | None:
        """A step has failed. The goal that it was for waits, tries again from rest, or ends."""
        if isinstance(why, InternalError):
            self._link.log(why)
        candidate, active = self._candidate, self._active
        goal = self._goals.newest if candidate is None else candidate.goal
        if why.status is Status.TIMEOUT and goal is not None and goal.waited_for is not None:
            why = goal.waited_for
        in_doubt = self.state is State.HANDING_OVER and not self._was_refused()
        self._drop_candidate()
        self._halt = self._halt if self.state in DRIVING else str(why)
        if active is not None and self.state in DRIVING:
            # The follower may be running a plan that nobody stands by, so that ends in a stop.
            active.halt = active.halt or (why if in_doubt else None)
            active.successor_id *= in_doubt
        if goal is None or goal.outcome is not None:
            pass
        elif active is not None and self.state in DRIVING and goal is active.goal:
            self._replanning.on_failure(active, candidate, why)
        elif self.state in DRIVING and goal.handle.is_action and not isinstance(why, NotYet):
            goal.needs_rest = True
        elif not self._may_try_again(goal, why):
            self._give_up(goal, why)
        if candidate is not None:
            return Event.DROPPED
        return Event.NO_GOAL if self.state is State.WAITING and not self._goals.live else None

    def _give_up(self, goal: ActiveGoal, why: Refusal) -> None:
        """End a goal. If bad ground has stopped it, the arm may still make the machine safer."""
        active = self._active
        halt = active.halt if active is not None and active.goal is goal else None
        if active is not None and halt is not None and halt.status is Status.START_UNSTABLE:
            self._recovery.make_after(active.request)
        self._goals.end([goal], why, self._now)

    def _may_try_again(self, goal: ActiveGoal, why: Refusal) -> bool:
        if isinstance(why, Outdated) and goal.exploration is not None:
            goal.outdated_plans += 1
            return goal.outdated_plans <= _MOST_OUTDATED
        if not isinstance(why, NotYet):
            return False
        steady = self._link.steady()
        goal.waiting_since = steady if goal.waiting_since is None else goal.waiting_since
        goal.retry_at = steady + RETRY_TIME
        waited = goal.retry_at - goal.waiting_since
        goal.waited_for = why if waited > goal.handle.timeout / 2 else None
        return waited < min(goal.handle.timeout, why.patience)

    # What the steps share

    def _heartbeat(self) -> Heartbeat:
        active, candidate, drives = self._active, self._candidate, self.state in DRIVING
        plan_ids = [candidate.offer.plan_id] if candidate and candidate.offer else []
        if active is not None and (drives or active.goal.outcome is None):
            plan_ids += [active.plan_id, active.successor_id]
        working = self.state in (State.PLANNING, State.REPLANNING)
        return Heartbeat(
            self._now,
            tuple(sorted(set(plan_ids) - {0})),
            self._latest_id,
            active.plan_id if active is not None and drives else 0,
            "" if drives or self.state is State.OFFERING else self._halt,
            working or (active is not None and drives and active.is_being_checked),
            *((self.feel.pace, self.feel.calm) if active is not None and active.feels else ()),
        )

    def _set_clock(self, now: float) -> None:
        before, self._now = self._now, now
        if now < before - CLOCK_JUMP:
            self.abort(Refusal(Status.STALE_STATE, "the clock jumped back"))
            self.report, self._halted_at = replace(self.report, stamp=-math.inf), now

    def _stands(self) -> bool:
        """Whether nothing moves the machine, and it is not seen to move."""
        if self.state in DRIVING or self.state is State.STOPPING:
            return False
        return not (self._follower_is_heard() and self.report.is_moving) and (
            not self.observer.is_under_way()
        )

    def _follower_is_heard(self) -> bool:
        return abs(self._now - self.report.stamp) <= _FOLLOWER_TIMEOUT

    def _is_followed(self, active: ActivePlan) -> bool:
        """As far as the reports have shown."""
        return not active.is_in(self.report) or self.report.phase is Phase.FOLLOWING

    def _was_refused(self) -> bool:
        answer = self._next().answer
        return answer is not None and answer.status is not Status.OK

    def _world_for(self, candidate: Candidate) -> World:
        """The present one. Raises if no recheck could make the candidate hold in it."""
        world = self._link.world()
        if world.loaded is not candidate.world.loaded or world.frame != candidate.world.frame:
            changed = "the payload, machine or frame changed while the plan was being made"
            raise Refusal(Status.INVALID_REQUEST, changed)
        return candidate.goal.view_of(world)

    def _running(self) -> ActivePlan:
        assert self._active is not None
        return self._active

    def _next(self) -> Candidate:
        assert self._candidate is not None
        return self._candidate

    def _drop_candidate(self) -> None:
        if self._candidate is not None:
            self._candidate.cancel.set()
        self._candidate = None
