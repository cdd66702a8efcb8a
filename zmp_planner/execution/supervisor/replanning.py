"""When a running plan needs a successor, and where that takes over.

It does for a new goal, for a hazard on a new map, for a goal that has shifted in the map, for
ground that is felt to be worse, and before it begins to brake for the end of the known ground.
"""

import math
from dataclasses import replace

from zmp_planner.checking.rehearsal import ARRIVAL_RADIUS
from zmp_planner.errors import Refusal, Status
from zmp_planner.execution.protocol import TRANSIT
from zmp_planner.execution.supervisor.active_goal import SAME_ANGLE, ActiveGoal
from zmp_planner.execution.supervisor.feel import Felt
from zmp_planner.execution.supervisor.likeness import offset_between
from zmp_planner.execution.supervisor.link import Link, World
from zmp_planner.execution.supervisor.plans import ActivePlan, Candidate
from zmp_planner.goals.goal import Goal, State
from zmp_planner.planning.request import Request

_LEADS = (
    2 * TRANSIT,
    3.0,
)  # s; the least and the most by which a longer local plan is planned ahead
_LEAD_RESERVE = 1.3  # times what the last local plan took to plan
_LEAD_DECAY = 0.8  # for each local plan, once planning has become quicker again
_FAR_SHARE = 0.05  # of the way that is left, by which a goal may shift before it is replanned for
_NEXT_CHANCE = 1.0  # s; a local plan is extended if it would begin to brake before then


class Lookahead:
    """`handover_time` is as for the `Supervisor`. Times are in seconds."""

    def __init__(self, link: Link, handover_time: float) -> None:
        self._link, self._handover_time, self._lead = link, handover_time, _LEADS[0]

    def check(self, active: ActivePlan, world: World, now: float, is_handing_over: bool) -> None:
        """Hold the running plan to the present `world`, and set its `halt` if it cannot go on."""
        if active.request.goal.via:
            active.attempt.note_passing(active.state_at(now))
        active.keep_checked(self._link, world, now)
        if now - active.checked_at > self._handover_time:
            overdue = (
                "the plan has not been checked against the latest map and load within "
                f"handover_time, {self._handover_time:g} s"
            )
            active.halt = Refusal(Status.TIMEOUT, overdue)
        if (hazard := active.hazard) is not None:
            left = -math.inf if hazard.handover is None else hazard.handover - active.progress(now)
            has_no_detour = not active.request.goal.relocates
            if has_no_detour or left < TRANSIT * (not is_handing_over):
                active.halt = Refusal(Status.NO_PATH, str(hazard))

    def time_left(self, active: ActivePlan, now: float) -> float:
        """For which the plan may still run, if its goal has been pre-empted."""
        return active.goal.ended_at + self._handover_time - now

    def takeover(
        self, active: ActivePlan, goal: ActiveGoal, request: Request, world: World, now: float
    ) -> tuple[Candidate, float]:
        """The first plan for a new `goal` and its `request`, and how long that may take."""
        assert goal.attempt is not None
        attempt, aim, lead = goal.attempt, goal.locate(world.frame), self._longest_lead(active, now)
        handover = min(active.progress(now) + lead, active.plan.duration)
        request = goal.request_in(world, request, aim)
        candidate = Candidate(
            goal, attempt, aim, request, world, now, attempt.exploration, active, handover
        )
        return candidate, lead - TRANSIT

    def successor(
        self, active: ActivePlan, world: World, now: float, felt: Felt
    ) -> tuple[Candidate, float] | None:
        """What to plan next for the plan's own goal, if anything, and how long that may take."""
        goal, attempt, progress = active.goal, active.attempt, active.progress(now)
        local_plan = None if active.exploration is None else active.exploration.local_plan
        latest, lead = _latest_handover(active), self._longest_lead(active, now)
        base, aim, exploration = active.state_at(now), active.aim, attempt.exploration
        if _has_shifted(aim, located := goal.locate(world.frame), base):
            aim, handover = located, progress + lead
            exploration = exploration and replace(exploration, local_plan=None)
        elif local_plan is not None:
            left = active.plan.duration - progress
            handover = active.plan.duration - local_plan.handover(max(left - self._lead, 0.0))
            if active.hazard is not None and handover > latest:
                raise Refusal(Status.NO_PATH, "there is no place to turn off before it")
            if active.hazard is None:
                is_due = left < local_plan.braking_time + self._lead + _NEXT_CHANCE
                if local_plan.arrives or not is_due or active.extended_in == world:
                    return None
                active.extended_in = world
                attempt.note_place(base.x, base.y)
            lead = max(handover - progress, self._lead * (active.hazard is None))
        elif active.hazard is not None:
            handover, lead = latest, latest - progress
        elif felt != active.felt:
            active.felt, handover = felt, progress + lead
            if handover >= active.plan.duration:
                return None
        else:
            return None
        # Made last, since a request looks at every obstacle, and this is asked at every tick.
        request = active.remainder(world, now)
        if aim is not active.aim:
            request = replace(request, goal=goal.request_in(world, request, aim).goal)
        handover = min(handover, active.plan.duration)
        candidate = Candidate(
            goal, attempt, aim, request, world, now, exploration, active, handover
        )
        return candidate, lead - TRANSIT

    def is_ready(self, candidate: Candidate, world: World, now: float) -> bool:
        """Whether the candidate can be offered. Raises a `Refusal` if it has failed."""
        # A local plan that takes over in motion has no time to lose, and is rechecked as it runs.
        hurried = bool(
            candidate.continues and candidate.exploration and candidate.exploration.explores
        )
        had_plan, fresh_for = candidate.plan is not None, hurried * self._handover_time / 2
        try:
            return candidate.is_ready(self._link, world, now, fresh_for=fresh_for)
        finally:
            if hurried and not had_plan and candidate.plan is not None:
                taken = _LEAD_RESERVE * (now - candidate.begun_at) + TRANSIT
                self._lead = min(max(taken, _LEAD_DECAY * self._lead, _LEADS[0]), _LEADS[1])

    def on_failure(self, active: ActivePlan, candidate: Candidate | None, why: Refusal) -> None:
        """The running plan has got no successor for its own goal."""
        attempt = active.attempt
        if attempt.exploration and candidate and candidate.exploration:
            blacklist = candidate.exploration.blacklist
            attempt.exploration = replace(attempt.exploration, blacklist=blacklist)
        # A local plan that is sound ends at rest, and a new one can begin there.
        is_extension = candidate is not None and candidate.aim is active.aim
        if active.hazard is not None or not is_extension:
            cause = "" if active.hazard is None else f"{active.hazard}; "
            failure = Refusal(why.status, f"{cause}replanning gave {why.status.value}: {why}")
            active.halt = active.halt or failure

    def _longest_lead(self, active: ActivePlan, now: float) -> float:
        """How far ahead a successor may take over."""
        to_the_hazard = _latest_handover(active) - active.progress(now)
        return min(self._handover_time, self.time_left(active, now), to_the_hazard)


def _latest_handover(active: ActivePlan) -> float:
    """The plan's time after which it cannot be left for another, for a hazard."""
    return math.inf if active.hazard is None else active.hazard.handover or -math.inf


def _has_shifted(then: Goal, now: Goal, base: State) -> bool:
    """Whether a goal has moved too far for that to be put right once its plan has ended."""
    offset = offset_between(then, now)
    left = math.dist(now.target, (base.x, base.y)) if now.target else 0.0
    return offset.place > max(ARRIVAL_RADIUS, _FAR_SHARE * left) or offset.joints > SAME_ANGLE
