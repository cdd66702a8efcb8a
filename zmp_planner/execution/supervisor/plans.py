"""The two plans that the supervisor keeps track of: the running one, and the next."""

import math
import threading
from dataclasses import dataclass, field, replace

from zmp_planner.errors import NotYet, Refusal, Status
from zmp_planner.execution.protocol import SAME_INSTANT, Answer, FollowerReport, Offer
from zmp_planner.execution.supervisor.active_goal import ActiveGoal
from zmp_planner.execution.supervisor.attempt import Attempt
from zmp_planner.execution.supervisor.feel import Feel, Felt
from zmp_planner.execution.supervisor.guard import Guard
from zmp_planner.execution.supervisor.link import Link, Pending, World
from zmp_planner.execution.supervisor.recheck import Hazard, recheck
from zmp_planner.goals.goal import Goal, State
from zmp_planner.planning.exploration import Exploration
from zmp_planner.planning.plan import Plan, drive_of, splice, trajectory_of
from zmp_planner.planning.planner import Planner
from zmp_planner.planning.request import Request
from zmp_planner.world.soil.ground_models import GROUND_MODELS
from zmp_planner.world.terrain.surfaces import Terrain

_OVERRUN = 2.0  # s past its timeout, at which a job is taken to hang


class Outdated(NotYet):
    """The plan was good for the world that it was made in. An action's goal gets another."""


@dataclass(eq=False)
class ActivePlan:
    """The plan that the follower is running, or ran last. Times are in seconds."""

    goal: ActiveGoal
    attempt: Attempt
    aim: Goal
    """Where the goal or its step lay, when this was planned."""
    plan_id: int
    plan: Plan
    request: Request
    exploration: Exploration | None
    ground: Terrain | None
    """What a recovery was planned on, in place of the map."""
    guard: Guard
    since: float
    """When the follower took it."""
    world: World
    """The latest that it has been checked in, or is being checked in."""
    checked_at: float
    """When the latest world that it has been checked in was last current."""
    in_doubt: bool = False
    """Whether some of it has not been checked in `world`."""
    hazard: Hazard | None = None
    extended_in: World | None = None
    """The latest in which a longer local plan was tried."""
    successor_id: int = 0
    """Of a plan on offer, which the follower may have taken in its place."""
    halt: Refusal | None = None
    """Why it cannot go on, though a plan from rest might."""
    felt: Felt = field(default_factory=Felt)
    """What had been felt of the ground when it was planned, or a better plan was last tried."""
    _recheck: Pending | None = None
    _current_at: float = -math.inf
    _clock: tuple[float, float] | None = None

    @property
    def is_being_checked(self) -> bool:
        return self._recheck is not None

    @property
    def feels(self) -> bool:
        """Whether it is a drive on soil, in which the ground is felt."""
        return self.request.goal.relocates and self.world.loaded.soil.yields and self.ground is None

    def is_in(self, report: FollowerReport) -> bool:
        """Whether the report is of this plan, or of one that has just taken over from it."""
        return report.plan_id in (self.plan_id, self.successor_id or self.plan_id)

    def is_lost_by(self, report: FollowerReport) -> bool:
        """Whether the follower has forgotten it."""
        return report.stamp > self.since + SAME_INSTANT and not self.is_in(report)

    def hear(self, report: FollowerReport) -> None:
        if report.plan_id == self.plan_id:
            self._clock = report.stamp, report.clock

    def progress(self, now: float) -> float:
        """Its own time, erring on the late side."""
        stamp, clock = self._clock or (self.since, 0.0)
        return min(clock + max(now - stamp, 0.0), self.plan.duration)

    def state_at(self, now: float) -> State:
        """Where it has the base."""
        motion = trajectory_of(self.plan)
        here = motion.index_at(self.progress(now))
        return State(float(motion.x[here]), float(motion.y[here]), float(motion.yaw[here]))

    def remainder(self, world: World, now: float) -> Request:
        """Its request, from where it has got to, with the present load and obstacles."""
        payload = world.load.to_plan_for()
        # Whatever is weighed meanwhile, the sway that it began with is still there.
        payload = replace(payload, sway_deg=max(payload.sway_deg, self.request.payload.sway_deg))
        return replace(
            self.request,
            start=self.state_at(now),
            goal=self.attempt.ahead(self.request.goal),
            payload=payload,
            obstacles=world.obstacles,
        )

    def keep_checked(self, link: Link, world: World, now: float) -> None:
        """Recheck the rest of it in each new `world`, one at a time. Sets `hazard`."""
        if self._recheck is None and (world != self.world or self.in_doubt):
            sound = world.has_the_load_of(self.world) and not (self.hazard or self.in_doubt)
            sound = sound and world.obstacles == self.world.obstacles
            checked_on = self.world.terrain if sound else None
            request, time = self.remainder(world, now), self.progress(now)
            self._recheck = _start_check(
                link, world, request, self.plan, time, checked_on, self.exploration
            )
            self.world, self.in_doubt = world, False
        if world == self.world:
            self._current_at = now
        if self._recheck is not None and self._recheck.done():
            self.hazard, self._recheck = self._recheck.result(), None
        if self._recheck is None:
            self.checked_at = max(self.checked_at, self._current_at)


@dataclass(eq=False)
class Candidate:
    """A plan on its way to the follower. Times are in seconds."""

    goal: ActiveGoal
    attempt: Attempt
    aim: Goal
    """Where the goal or its step lies."""
    request: Request
    world: World
    """The latest that it has been made or checked in."""
    begun_at: float
    exploration: Exploration | None
    continues: ActivePlan | None = None
    handover: float = 0.0
    """The time of the plan that it `continues`, at which it takes over."""
    ground: Terrain | None = None
    """What a recovery is planned on, in place of the map."""
    felt: Felt = field(default_factory=Felt)
    leeway: float = 0.0
    """As for a `Guard`."""
    plan: Plan | None = None
    offer: Offer | None = None
    answer: Answer | None = None
    cancel: threading.Event = field(default_factory=threading.Event)
    current_at: float = field(init=False)
    """When `world` was last current."""
    _job: Pending = field(init=False)
    _deadline: float = field(init=False)

    @property
    def is_partial(self) -> bool:
        """Whether its plan ends short of the goal."""
        return self.exploration is not None and self.exploration.is_partial

    def search(
        self, link: Link, timeout: float, latencies: tuple[float, float], feel: Feel
    ) -> None:
        """Begin to plan, for the `latencies` that the follower has measured and the felt ground."""
        request, self.felt = replace(self.request, timeout=timeout), feel.felt
        if self.world.loaded.soil.yields and (zones := feel.zones(request.start)):
            request = replace(request, soil_zones=(*request.soil_zones, *zones))
        exploration = self.exploration
        old = self.continues
        if self.ground is not None:
            request = replace(request, safety=self.world.loaded.safety)
        machine, terrain = self.world.loaded.machine, self.ground or self.world.terrain
        machine = machine.with_vehicle(machine.vehicle.answering_in(*latencies))
        continuing = None if old is None else (old.plan, self.handover)
        evades, cancel = old is not None and old.hazard is not None, self.cancel

        def work() -> tuple[Plan, Exploration | None]:
            if exploration is not None:
                return exploration.onward(
                    machine, terrain, request, continuing, cancel, must_change=evades
                )
            plan = Planner(machine).plan(terrain, request, continuing=continuing, cancel=cancel)
            return plan, None

        self._job, self.current_at = link.start(work), self.begun_at
        self._deadline = link.steady() + timeout + _OVERRUN

    def is_ready(self, link: Link, world: World, now: float, *, fresh_for: float) -> bool:
        """Whether it has a plan that holds in `world`, or did within `fresh_for`.

        It is checked once on a map that came meanwhile: maps may come faster than checks, and a
        running plan is rechecked anyway. Raises a `Refusal` if it has failed.
        """
        if world == self.world:
            self.current_at = now
        if not self._job.done():
            if link.steady() > self._deadline:
                raise Refusal(Status.TIMEOUT, "planning has not ended in time")
            return False
        if self.plan is not None:
            if (hazard := self._job.result()) is not None:
                fault = f"on the map that came meanwhile, {hazard.violation.message}"
                raise Outdated(Status.NO_PATH, fault)
            return True
        self.plan, self.exploration = plan, _ = self._job.result()
        if not plan.ok:
            raise Refusal(plan.status, plan.message)
        if self.request.goal.ends_by_measurement:
            self.plan = plan = drive_of(plan)
        if self.ground is None and (world == self.world or now - self.current_at < fresh_for):
            return True
        is_other = self.ground is not None or world.obstacles != self.world.obstacles
        checked_on = None if is_other else self.world.terrain
        self._job = _start_check(link, world, self.request, plan, 0.0, checked_on, self.exploration)
        self.world, self._deadline = world, link.steady() + self.request.timeout + _OVERRUN
        return self.is_ready(link, world, now, fresh_for=fresh_for)

    def make_offer(self, plan_id: int, stop_count: int, now: float) -> Offer:
        assert self.plan is not None
        goal = self.request.goal
        may_slide = goal.relocates and GROUND_MODELS[self.plan.soil].yields
        self.offer = Offer(
            now,
            plan_id,
            self.plan,
            self.world.frame,
            self.request.payload,
            stop_count,
            0 if self.continues is None else self.continues.plan_id,
            self.handover,
            () if self.is_partial else goal.place,
            resumes=may_slide or self.goal.handle.is_action,
            partial=self.is_partial,
        )
        return self.offer

    def activated(self) -> ActivePlan:
        """Once the follower has taken it."""
        assert self.plan is not None
        assert self.answer is not None
        active = ActivePlan(
            self.goal,
            self.attempt,
            self.aim,
            self.answer.plan_id,
            self.plan,
            self.request,
            self.exploration,
            self.ground,
            Guard(self.plan.min_margin, self.leeway),
            self.answer.stamp,
            self.world,
            self.current_at,
            felt=self.felt,
        )
        if (
            self.exploration
            and self.exploration.local_plan
            and self.exploration.local_plan.is_at_frontier
        ):
            active.extended_in = self.world
        if (old := self.continues) is not None:
            there = trajectory_of(old.plan).index_at(self.handover)
            active.plan = splice(old.plan, self.answer.first_sample, there, self.plan)
            active.guard = old.guard.handed_on(active.plan.min_margin)
            # Until the handover it is the old plan, whose hazards the new one's check has not seen.
            active.in_doubt = old.world != self.world or old.in_doubt or old.is_being_checked
            active.in_doubt |= old.hazard is not None
            active.checked_at = min(active.checked_at, old.checked_at)
        return active


def _start_check(
    link: Link,
    world: World,
    request: Request,
    plan: Plan,
    time: float,
    checked_on: Terrain | None,
    exploration: Exploration | None,
) -> Pending:
    machine, partial = world.loaded.machine, exploration is not None and exploration.is_partial
    request = replace(request, obstacles=world.obstacles)
    return link.start(
        lambda: recheck(machine, world.terrain, request, plan, time, checked_on, partial=partial)
    )
