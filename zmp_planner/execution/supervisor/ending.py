"""End a plan: stop, judge where the machine has got to, and wait at a job's pick or place.

Each state's step returns the next state, or None to stay.
"""

import math
from dataclasses import replace
from functools import partial

from zmp_planner.errors import Refusal, Status, refusal_of
from zmp_planner.execution.protocol import TRANSIT, Phase
from zmp_planner.execution.supervisor.active_goal import ActiveGoal
from zmp_planner.execution.supervisor.arrival import (
    base_misses,
    require_base_on_its_path,
    room_for_sway,
)
from zmp_planner.execution.supervisor.attempt import Progress
from zmp_planner.execution.supervisor.context import Context
from zmp_planner.execution.supervisor.guard import Guard
from zmp_planner.execution.supervisor.link import World
from zmp_planner.execution.supervisor.load_change import LoadChange
from zmp_planner.execution.supervisor.plans import ActivePlan
from zmp_planner.execution.supervisor.states import (
    Driving,
    HandingOver,
    Preparing,
    Settling,
    State,
    Stopping,
    Waiting,
)
from zmp_planner.goals.job import LETS_GO, Pick, Stow
from zmp_planner.goals.manipulation import Manipulation
from zmp_planner.goals.reach import Reach
from zmp_planner.model.machine.pendulum import STILL_SWAY
from zmp_planner.planning.request import Request

A_JOB_WAITS = "a job waits to proceed"
"""Why a service's request cannot be carried out meanwhile."""
_LONGEST_SWAY = 60.0  # s that a tool is given to hang still


def reason_to_stop(context: Context, state: Driving) -> str:
    """Why the running plan has to end now, or an empty string."""
    active, newest = state.active, context.goals.newest
    if (ended := context.goals.last_failure) is not None or newest is None:
        outcome = ended or active.goal.outcome
        assert outcome is not None
        return outcome.message
    if not context.follower.follows(active):
        return context.follower.report.reason or "the plan has ended"
    if (halt := active.halt) is not None:
        context.link.log(halt)
        if active.goal.outcome is None and not active.goal.handle.is_action:
            context.give_up(active.goal, halt, active)
        return str(halt)
    left = context.lookahead.time_left(active, context.now)
    if newest.patience.needs_rest or left < (0 if isinstance(state, HandingOver) else TRANSIT):
        return "a new goal has to begin from rest"
    return ""


def await_rest(context: Context, state: Stopping) -> State | None:
    """Go on once the machine is measured at rest."""
    active, follower, report = state.active, context.follower, context.follower.report
    has_ended = active.goal.outcome is not None
    if active.is_in(report) and follower.is_heard(context.now):
        if report.is_moving or (report.replanning and has_ended):
            return None
    else:
        # Nobody is left to say so. Once the follower must have given up, it is measured here.
        given_up_at = state.since + follower.heartbeat_life
        if not (has_ended and context.observer.has_stood_since(given_up_at)):
            return None
    _allow_for_unseen_sway(context, active)
    if not has_ended:
        return Settling(active, context.now, report)
    return _at_rest(context, active, report.reason if active.is_in(report) else "")


def settle(context: Context, state: Settling) -> State | None:
    """Judge whether the goal has been met. If it has not, it gets another plan, or ends."""
    active, goal = state.active, state.active.goal
    try:
        found = None if goal.outcome is not None else _judge(context, state)
    except Exception as error:
        context.follower.halt = str(why := refusal_of(error))
        context.give_up(goal, why, active)
    else:
        if goal.outcome is None and not isinstance(found, Preparing):
            return found
    return _at_rest(context, active, state.report.reason)


def wait(context: Context, state: Waiting) -> State | None:
    """Hold the machine still for a job. If that ends, its load stays in doubt."""
    if state.goal.outcome is not None:
        return Preparing(state.active)
    others = [each for each in context.goals.live if each is not state.goal]
    context.goals.end(others, Refusal(Status.INVALID_REQUEST, A_JOB_WAITS), context.now)
    return None


def proceed(context: Context, state: Waiting) -> State:
    """The load has been taken or let go, so the step is done."""
    goal, work = state.goal, state.goal.work
    assert work is not None
    held = state.change.complete()
    request = replace(state.request, payload=held)
    work.agenda = work.agenda.carried_out(work.step, state.machine, request, request.start)
    context.end_step(goal)
    return Preparing(state.active)


def wait_again(
    context: Context, goal: ActiveGoal, request: Request, world: World, sway: float
) -> Waiting | None:
    """Go back to the wait that a job was ended in, with no plan, if its tool is still there.

    The tool swings by `sway` (rad).
    """
    aim = goal.locate(world.frame)
    if goal.work is None or not isinstance(aim, Pick | LETS_GO):
        return None
    request = replace(request, goal=aim, obstacles=world.obstacles)
    held = max(world.load.cases, key=lambda each: each.heaviest)
    if sway > room_for_sway(context.observer, request, world.holding(held)):
        return None
    return _begin_to_wait(context, goal, None, request, world)


def _judge(context: Context, state: Settling) -> State | None:
    """Returns None while the machine is not still enough. Raises how the goal ends, if it does."""
    active, report, observer = state.active, state.report, context.observer
    goal, world = active.goal, active.goal.view_of(context.link.world())
    if report.phase is Phase.STOPPED:
        raise Refusal(Status.NO_PATH, report.reason)
    if active.aim.ends_by_measurement and observer.is_rocking(state.since):
        return None
    aim, base = goal.locate(world.frame), context.link.measure(world.frame)
    if isinstance(aim, Manipulation):
        require_base_on_its_path(active.plan, base, world.loaded.support.size[0])
    request = replace(active.request, goal=aim, obstacles=world.obstacles)
    has_arrived = report.phase is Phase.ARRIVED and report.plan_id == active.plan_id
    has_arrived = has_arrived and not base_misses(active.aim, aim, base)
    if has_arrived and isinstance(aim, Reach | Stow):
        if (is_there := _tool_is_there(context, state, request, world)) is None:
            return None
        has_arrived = is_there
    if not has_arrived:
        active.attempt.note_halt(base.x, base.y, world)
        return Preparing(active)
    if goal.work is None:
        raise Refusal(Status.OK, "arrived")
    if isinstance(aim, Pick | LETS_GO):
        return _begin_to_wait(context, goal, active, request, world)
    goal.work.agenda = goal.work.agenda.after(goal.work.step)
    context.end_step(goal)
    return Preparing(active)


def _tool_is_there(
    context: Context, state: Settling, request: Request, world: World
) -> bool | None:
    """Whether the tool is at its goal all through its sway. None while that may yet die down."""
    if (sway := context.observer.sway(world, context.follower.moved_at)) is None:
        return None
    # No new move could leave less sway than a still tool has.
    if sway <= max(state.room_for_sway, STILL_SWAY):
        state.room_for_sway = room = room_for_sway(context.observer, request, world)
        if sway <= room or room < 0 or sway <= STILL_SWAY:
            return sway <= room
    if context.now - state.since > _LONGEST_SWAY:
        swings = f"the tool still swings by {math.degrees(sway):.0f} degrees"
        raise Refusal(Status.TIMEOUT, f"{swings}, after {_LONGEST_SWAY:g} s at rest")
    return None


def _begin_to_wait(
    context: Context, goal: ActiveGoal, active: ActivePlan | None, request: Request, world: World
) -> Waiting:
    """Raises a `Refusal` if the machine would not stand with the load that is to come."""
    work, attempt = goal.work, goal.attempt
    assert work is not None
    assert attempt is not None
    after = partial(work.agenda.payload_after, work.step)
    change = LoadChange(context.link, after, takes=isinstance(request.goal, Pick))
    guard = Guard(math.inf if active is None else active.plan.min_margin)
    _, base, reading = context.observer.sense(replace(world, alternative=change.new))
    if fault := guard.judge_margin(world.loaded, reading, None):
        raise Refusal(Status.GOAL_UNSTABLE, f"with the load as it would be afterward, {fault}")
    change.keep_up()
    goal.on_waiting()
    attempt.progress = Progress(1.0, 0.0)
    request = replace(request, start=base)
    return Waiting(active, goal, request, world.loaded.machine, change, guard)


def _allow_for_unseen_sway(context: Context, active: ActivePlan) -> None:
    """A stop sets what hangs swinging, and nothing is known of how fast that dies down."""
    report = context.follower.report
    ran_to_its_end = active.is_in(report) and report.phase is Phase.ARRIVED
    hangs = active.world.loaded.holding(active.request.payload).pendulum is not None
    if hangs and not (ran_to_its_end or context.observer.measures_sway):
        context.link.set_load(context.link.load().after_a_stop())


def _at_rest(context: Context, active: ActivePlan, reason: str) -> State:
    """Give the results that have waited, with the follower's `reason`."""
    context.goals.answer(reason)
    for each in context.goals.live:
        each.on_rest()
    return Preparing(active)
