"""Watch the machine and the follower, from a goal's first plan to its result."""

from contextlib import suppress

from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.execution.supervisor.context import Context
from zmp_planner.execution.supervisor.footing import Footing
from zmp_planner.execution.supervisor.link import World
from zmp_planner.execution.supervisor.plans import ActivePlan
from zmp_planner.execution.supervisor.states import (
    Driving,
    HandingOver,
    Settling,
    State,
    Stopping,
    Waiting,
)


def watch(context: Context, state: State) -> None:
    """Hold what is measured to the plan, in any state. Raises a `Refusal` if no goal can go on."""
    if (newest := context.goals.newest) is None:
        return
    if newest.is_new and newest.attempt is None:
        # A goal in a frame on the machine has to be placed while tf remembers its stamp.
        with suppress(Refusal, InputError):
            newest.handle.locate(context.link.world().frame, 0)
    active, drives = state.active, isinstance(state, Driving)
    if isinstance(state, Waiting):
        _watch_the_wait(context, state)
    elif active is not None and (drives or active.goal.outcome is None):
        _watch_the_plan(context, state, active)


def _watch_the_plan(context: Context, state: State, active: ActivePlan) -> None:
    follower = context.follower
    if not follower.is_heard(context.now):
        raise Refusal(Status.STALE_STATE, "the follower has gone silent")
    if active.is_lost_by(follower.report) and isinstance(state, Driving | Stopping):
        raise Refusal(Status.STALE_STATE, "the follower has lost the plan; was it restarted?")
    world = active.goal.view_of(context.link.world())
    if world.frame != active.world.frame:
        changed = f"the map's frame changed from {active.world.frame!r} to {world.frame!r}"
        raise Refusal(Status.FRAME_ERROR, changed)
    follows = isinstance(state, Driving) and follower.follows(active)
    fault = context.observer.fault(active.guard, world, active.ground)
    if active.feels and isinstance(state, Driving | Stopping | Settling):
        _feel_the_ground(context, active, world, fault, follows=follows)
    elif fault:
        context.recovery.make_after(active.request)
        raise Refusal(Status.START_UNSTABLE, fault)
    active.attempt.require_hope(world.loaded.support.size[0])
    if follows:
        context.lookahead.check(active, world, context.now, isinstance(state, HandingOver))


def _watch_the_wait(context: Context, state: Waiting) -> None:
    """Watch the margin with both loads. The head's own work may tilt the machine off the map."""
    if state.goal.outcome is not None:
        return
    state.change.keep_up()
    try:
        world = state.goal.view_of(context.link.world())
        fault = context.observer.margin_fault(state.guard, world)
    except Refusal:
        # There is no motion to stop, and the next step needs these inputs before it makes any.
        context.observer.margin = float("nan")
        return
    if fault:
        if state.active is not None:
            context.recovery.make_after(state.active.request)
        raise Refusal(Status.START_UNSTABLE, fault)


def _feel_the_ground(
    context: Context, active: ActivePlan, world: World, fault: str, *, follows: bool
) -> None:
    """Bad ground ends only the plan. Whether anything is safe is decided at rest."""
    feel, now, observer = context.feel, context.now, context.observer
    if not (fault or feel.begin_sample(now)):
        return
    with suppress(Refusal):  # the guard sees to inputs that are missing
        local, state, reading = observer.sense(world)
        if reading.up is not None:
            scene = observer.scene(world, local, state, active.request)
            footing = Footing.of(scene, state, reading.up)
            if fault:
                feel.note_tilt(footing)
            # In the final approach the tracks' own corrections would pass for a slide.
            elif not (follows and active.progress(now) >= active.plan.duration):
                fault = feel.take_slip(footing, context.follower.report.track_twist)
            if follows and not fault:
                fault = feel.take_tilt(footing, active.plan, active.progress(now))
            active.guard.leeway = feel.leeway(footing)
    if fault:
        active.halt = active.halt or Refusal(Status.START_UNSTABLE, fault)
