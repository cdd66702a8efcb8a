"""Get a plan made and taken by the follower, from rest or in motion.

Each function is a state's step. It returns the next state, or None to stay.
"""

import math
from dataclasses import replace

from zmp_planner.errors import InternalError, NotYet, Refusal, Status
from zmp_planner.execution.protocol import TRANSIT
from zmp_planner.execution.sensing.signals import age_in_words
from zmp_planner.execution.supervisor.active_goal import ActiveGoal
from zmp_planner.execution.supervisor.contact import FOLLOWER_TIMEOUT
from zmp_planner.execution.supervisor.context import Context
from zmp_planner.execution.supervisor.ending import wait_again
from zmp_planner.execution.supervisor.footing import Footing, arm_fault
from zmp_planner.execution.supervisor.guard import Guard
from zmp_planner.execution.supervisor.link import World
from zmp_planner.execution.supervisor.plans import Candidate, Outdated
from zmp_planner.execution.supervisor.resume import resumption
from zmp_planner.execution.supervisor.states import (
    Driving,
    Following,
    HandingOver,
    Idle,
    Offering,
    Planning,
    Preparing,
    Replanning,
    State,
    WithCandidate,
)
from zmp_planner.model.machine.payload import MOST_SWAY_DEG
from zmp_planner.planning.plan import Plan


def await_goal(context: Context, _: Idle) -> State | None:
    """Wake once there is a goal."""
    return Preparing(None) if context.goals.live else None


def prepare(context: Context, state: Preparing) -> State | None:
    """Begin to plan from rest, once every input is there and the machine stands."""
    link, observer, last = context.link, context.observer, state.active
    if (goal := context.goals.newest) is None:
        return Idle(None)
    if link.steady() < goal.patience.retry_at:
        return None
    world = link.world()
    if (sway := observer.sway(world, context.follower.moved_at)) is None:
        return None
    if resumes := goal.has_plan:
        assert last is not None
        request = last.request
    else:
        request = goal.begin(world, observer.vertical(world))
        context.feel.begin(world.frame)
    _require_the_follower(context)
    if not resumes:
        observer.require_rest()
    world, attempt = goal.view_of(world), goal.attempt
    aim = goal.locate(world.frame)
    cannot_move = not world.load.can_be_planned_for
    if cannot_move and (waiting := wait_again(context, goal, request, world, sway)):
        return waiting
    request = goal.request_in(world, request, aim)
    if resumes:
        assert last is not None
        request = replace(request, goal=request.goal.as_measured(observer.vertical(world)))
        request = resumption(request, last.plan, link.measure(world.frame), world.loaded.machine)
    if (sway_deg := min(math.degrees(sway), MOST_SWAY_DEG)) > request.payload.sway_deg:
        request = replace(request, payload=replace(request.payload, sway_deg=sway_deg))
    assert attempt is not None
    ground = last.ground if resumes and last else context.recovery.ground_for(request)
    candidate = Candidate(
        goal, attempt, aim, request, world, context.now, attempt.exploration, ground=ground
    )
    since = goal.patience.waiting_since
    _search(context, candidate, request.timeout - (0 if since is None else link.steady() - since))
    return Planning(last, candidate)


def look_ahead(context: Context, state: Following) -> State | None:
    """Begin to plan a successor to the running plan, if it needs one."""
    active, goal, now = state.active, context.goals.live[-1], context.now
    world = context.link.world()
    if goal is active.goal:
        found = context.lookahead.successor(active, goal.view_of(world), now, context.feel.felt)
    elif context.link.steady() < goal.patience.retry_at:
        found = None
    else:
        request = goal.begin(world, context.observer.vertical(world))
        goal.outlook.patch = active.goal.outlook.patch or goal.outlook.patch
        found = context.lookahead.takeover(active, goal, request, goal.view_of(world), now)
    if found is None:
        return None
    candidate, seconds = found
    timeout = candidate.request.timeout
    _search(context, candidate, min(timeout, seconds) if context.real_time else timeout)
    return Replanning(active, candidate)


def await_plan(context: Context, state: Planning | Replanning) -> State | None:
    """Offer the plan to the follower, once it holds in the present world."""
    candidate, follower = state.candidate, context.follower
    world = _world_for(context, candidate)
    if not context.lookahead.is_ready(candidate, world, context.now):
        return None
    if isinstance(state, Planning) and (fault := _fault_at_start(context, candidate, world)):
        context.recovery.make_after(candidate.request)
        raise Refusal(Status.START_UNSTABLE, fault)
    follower.latest_id += 1
    offer = candidate.make_offer(follower.latest_id, follower.report.stop_count, context.now)
    context.link.offer(offer)
    if isinstance(state, Planning):
        return Offering(state.active, candidate)
    state.active.successor_id = offer.plan_id
    return HandingOver(state.active, candidate)


def await_answer(context: Context, state: Offering | HandingOver) -> State | None:
    """Run the plan on offer, once the follower has taken it."""
    candidate = state.candidate
    goal, answer, offer = candidate.goal, candidate.answer, candidate.offer
    assert offer is not None
    _world_for(context, candidate)
    if answer is None:
        if context.now - offer.stamp > FOLLOWER_TIMEOUT + TRANSIT:
            raise NotYet(Status.STALE_STATE, "the follower did not answer in time")
        return None
    if answer.status is not Status.OK:
        kind = NotYet if answer.status is Status.STALE_STATE else Refusal
        raise kind(answer.status, f"the follower refused the plan: {answer.message}")
    active, context.follower.halt = candidate.activated(), ""
    active.hear(context.follower.report)
    context.recovery.withdraw()
    if isinstance(state, Offering):
        context.feel.on_plan()
    context.goals.displace_by(goal, context.now)
    candidate.attempt.exploration = candidate.exploration
    goal.on_accepted(offer.plan, offer.plan_id)
    return Following(active)


def without_its_candidate(state: WithCandidate) -> State:
    """The state that is left once the next plan was not found, was refused or is not wanted."""
    state.candidate.cancel.set()
    return Following(state.active) if isinstance(state, Driving) else Preparing(state.active)


def set_back(context: Context, state: State, why: Refusal) -> State | None:
    """A step has failed. The goal that it was for waits, tries again from rest, or ends."""
    if isinstance(why, InternalError):
        context.link.log(why)
    candidate = state.candidate if isinstance(state, WithCandidate) else None
    goal = context.goals.newest if candidate is None else candidate.goal
    if why.status is Status.TIMEOUT and goal is not None and goal.patience.waited_for is not None:
        why = goal.patience.waited_for
    if isinstance(state, Driving):
        _doubt_the_handover(state, why)
    else:
        context.follower.halt = str(why)
    if goal is None or goal.outcome is not None:
        pass
    elif isinstance(state, Driving) and goal is state.active.goal:
        context.lookahead.on_failure(state.active, candidate, why)
    elif isinstance(state, Driving) and goal.handle.is_action and not isinstance(why, NotYet):
        goal.patience.needs_rest = True
    elif not _may_try_again(context, goal, why):
        _refuse(context, state, goal, why)
    return without_its_candidate(state) if isinstance(state, WithCandidate) else None


def _doubt_the_handover(state: Driving, why: Refusal) -> None:
    """The follower may be running a plan that nobody stands by. That has to end in a stop."""
    answer = state.candidate.answer if isinstance(state, HandingOver) else None
    if isinstance(state, HandingOver) and (answer is None or answer.status is Status.OK):
        state.active.halt = state.active.halt or why
    else:
        state.active.successor_id = 0


def _may_try_again(context: Context, goal: ActiveGoal, why: Refusal) -> bool:
    if not isinstance(why, NotYet) or (isinstance(why, Outdated) and not goal.handle.is_action):
        return False
    return goal.patience.allows_another_try(why, context.link.steady(), goal.handle.timeout)


def _refuse(context: Context, state: State, goal: ActiveGoal, why: Refusal) -> None:
    """End the goal, unless it is a job that can leave its step out."""
    work, plan = goal.work, Plan(why.status, str(why))
    has_a_step = goal.attempt is not None and not goal.has_plan
    if work is not None and has_a_step and work.agenda.may_leave_out(work.step, why.status):
        goal.handle.on_plan(plan, 0)
        work.agenda = work.agenda.refused(work.step, plan)
        context.end_step(goal)
    else:
        context.give_up(goal, why, state.active)


def _search(context: Context, candidate: Candidate, timeout: float) -> None:
    latencies = context.follower.report.latencies
    candidate.search(context.link, max(timeout, 1e-3), latencies, context.feel)


def _require_the_follower(context: Context) -> None:
    report = context.follower.report
    if not context.follower.is_heard(context.now):
        age = age_in_words(context.now - report.stamp)
        absent = f"the follower is not running, so nothing can be executed (its state: {age})"
        raise NotYet(Status.STALE_STATE, absent)
    if report.is_moving:
        raise NotYet(Status.STALE_STATE, "the machine is still stopping")


def _world_for(context: Context, candidate: Candidate) -> World:
    """The goal's present view. Raises if no recheck could make the candidate hold in it."""
    world = candidate.goal.view_of(context.link.world())
    if not world.has_the_load_of(candidate.world) or world.frame != candidate.world.frame:
        changed = "the payload, machine or frame changed while the plan was being made"
        raise Outdated(Status.INVALID_REQUEST, changed)
    return world


def _fault_at_start(context: Context, candidate: Candidate, world: World) -> str:
    """Why the machine, as it is measured to stand, must not begin the plan."""
    assert candidate.plan is not None
    guard, fault = Guard(candidate.plan.min_margin), ""
    local, state, reading = context.observer.sense(world, candidate.ground)
    feels = candidate.request.goal.relocates and world.loaded.soil.yields
    if feels and reading.up is not None:
        scene = context.observer.scene(world, local, state, candidate.request)
        footing = Footing.of(scene, state, reading.up)
        guard.leeway = context.feel.leeway(footing)
        fault = arm_fault(footing.rest, footing.off, candidate.plan, 0.0)
    candidate.leeway = guard.leeway
    return guard.judge(world.loaded, local, state, reading, None) or fault
