"""When a running plan needs a successor, and where that takes over.

It does for a new goal, for a hazard on a new map, for a goal that has shifted in the map, and
before it begins to brake for the end of the known ground.
"""

from __future__ import annotations

import math
from dataclasses import replace

from zmp_planner.errors import Refusal, Status
from zmp_planner.execution.link import Link, World
from zmp_planner.execution.plans import ActivePlan, Candidate
from zmp_planner.execution.protocol import TRANSIT
from zmp_planner.execution.task import Task
from zmp_planner.planning.request import Manipulation

_LEADS = (2 * TRANSIT, 3.0)  # s; the least and the most by which a longer leg is planned ahead
_LEAD_RESERVE = 1.3  # times what the last leg took to plan
_LEAD_DECAY = 0.8  # for each leg, once planning has become quicker again
_NEXT_CHANCE = 1.0  # s; a leg is extended if it would begin to brake before then


class Replanning:
    """`handover_time` is as for the `Supervisor`. Times are in seconds."""

    def __init__(self, link: Link, handover_time: float) -> None:
        self._link, self._handover_time, self._lead = link, handover_time, _LEADS[0]

    def check(self, active: ActivePlan, world: World, now: float, is_handing_over: bool) -> None:
        """Hold the running plan to the present `world`, and set its `halt` if it cannot go on."""
        active.keep_checked(self._link, world, now)
        if now - active.checked_at > self._handover_time:
            overdue = (
                "the plan has not been checked against the latest map and load within "
                f"handover_time, {self._handover_time:g} s"
            )
            active.halt = Refusal(Status.TIMEOUT, overdue)
        if (hazard := active.hazard) is not None:
            left = -math.inf if hazard.handover is None else hazard.handover - active.progress(now)
            has_no_detour = isinstance(active.request.goal, Manipulation)
            if has_no_detour or left < TRANSIT * (not is_handing_over):
                active.halt = Refusal(Status.NO_PATH, str(hazard))

    def time_left(self, active: ActivePlan, now: float) -> float:
        """For which the plan may still run, if its goal has been pre-empted."""
        return active.task.ended_at + self._handover_time - now

    def successor(
        self, active: ActivePlan, task: Task, world: World, now: float
    ) -> tuple[Candidate, float] | None:
        """What to plan next for `task`, if anything, and how long that may take."""
        progress, journey = active.progress(now), task.journey
        leg = None if active.journey is None else active.journey.leg
        latest = math.inf if active.hazard is None else active.hazard.handover or -math.inf
        lead = min(self._handover_time, self.time_left(active, now), latest - progress)
        request = task.request if task is not active.task else active.remainder(world, now)
        if task is not active.task:
            handover = progress + lead
        elif task.goal_has_shifted(world.frame, request.start):
            request, handover = replace(request, goal=task.goal_now(world.frame)), progress + lead
            journey = journey and replace(journey, leg=None)
        elif leg is not None:
            left = active.plan.duration - progress
            handover = active.plan.duration - leg.handover(max(left - self._lead, 0.0))
            if active.hazard is not None and handover > latest:
                raise Refusal(Status.NO_PATH, "there is no place to turn off before it")
            if active.hazard is None:
                is_due = left < leg.braking_time + self._lead + _NEXT_CHANCE
                if leg.arrives or not is_due or active.extended_in == world:
                    return None
                active.extended_in = world
                task.note_place(request.start.x, request.start.y)
            lead = max(handover - progress, self._lead * (active.hazard is None))
        elif active.hazard is not None:
            handover, lead = latest, latest - progress
        else:
            return None
        handover = min(handover, active.plan.duration)
        return Candidate(task, request, world, now, journey, active, handover), lead - TRANSIT

    def is_ready(self, candidate: Candidate, world: World, now: float) -> bool:
        """Whether the candidate can be offered. Raises a `Refusal` if it has failed."""
        # A leg that takes over in motion has no time to lose, and is rechecked as it runs.
        hurried = bool(candidate.continues and candidate.journey and candidate.journey.explores)
        had_plan, fresh_for = candidate.plan is not None, hurried * self._handover_time / 2
        try:
            return candidate.is_ready(self._link, world, now, fresh_for=fresh_for)
        finally:
            if hurried and not had_plan and candidate.plan is not None:
                taken = _LEAD_RESERVE * (now - candidate.begun_at) + TRANSIT
                self._lead = min(max(taken, _LEAD_DECAY * self._lead, _LEADS[0]), _LEADS[1])

    def on_failure(self, active: ActivePlan, candidate: Candidate | None, why: Refusal) -> None:
        """The running plan has got no successor for its own goal."""
        task = active.task
        if task.journey and candidate and candidate.journey:
            task.journey = replace(task.journey, lessons=candidate.journey.lessons)
        # A leg that is sound ends at rest, and a new one can begin there.
        is_extension = candidate is not None and candidate.request.goal == active.request.goal
        if active.hazard is not None or not is_extension:
            cause = "" if active.hazard is None else f"{active.hazard}; "
            failure = Refusal(why.status, f"{cause}replanning gave {why.status.value}: {why}")
            active.halt = active.halt or failure
