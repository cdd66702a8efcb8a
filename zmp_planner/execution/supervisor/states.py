"""The supervisor's states, each with the data that it needs, and which may follow which.

Whatever is late, lost, stalled or restarted, four things hold:

1. The machine moves only for a live goal, on a plan that was checked against a map and a load
   that were current within `handover_time`. A pre-empted goal's plan may run on for that long.
2. No command steps away from the measured state.
3. A result is given once, at rest, and is OK only where the caller meant. A pre-empted goal alone
   is answered at once, since the machine need not stop for its successor.
4. A machine that stands is commanded to stand, until a checked plan moves it.

Times are in seconds.
"""

import math
from dataclasses import dataclass

from zmp_planner.execution.protocol import FollowerReport
from zmp_planner.execution.supervisor.active_goal import ActiveGoal
from zmp_planner.execution.supervisor.guard import Guard
from zmp_planner.execution.supervisor.load_change import LoadChange
from zmp_planner.execution.supervisor.plans import ActivePlan, Candidate
from zmp_planner.model.machine.model import Machine
from zmp_planner.planning.request import Request


@dataclass(eq=False)
class State:
    """What the supervisor is doing."""

    active: ActivePlan | None
    """The plan that the follower runs, or ran last."""


class Idle(State):
    """No goal is live."""


class Preparing(State):
    """A goal, or its job's next step, waits for an input or for the machine to stand."""


@dataclass(eq=False)
class Planning(State):
    """A plan from rest is being made."""

    candidate: Candidate


@dataclass(eq=False)
class Offering(State):
    """A plan from rest is with the follower, which holds it until it is told to start."""

    candidate: Candidate


@dataclass(eq=False)
class Driving(State):
    """Any of the states in which the follower may run a plan."""

    active: ActivePlan


class Following(Driving):
    """A plan runs."""


@dataclass(eq=False)
class Replanning(Driving):
    """A plan runs, and the one that is to take over is being made."""

    candidate: Candidate


@dataclass(eq=False)
class HandingOver(Driving):
    """A plan runs, and the one that is to take over is with the follower."""

    candidate: Candidate


@dataclass(eq=False)
class Stopping(State):
    """The plan has ended or is being braked on, and the machine is not yet at rest."""

    active: ActivePlan
    since: float


@dataclass(eq=False)
class Settling(State):
    """The machine is at rest. Once it neither rocks nor sways, it is judged against its goal."""

    active: ActivePlan
    since: float
    report: FollowerReport
    """How the follower has ended the plan."""
    room_for_sway: float = math.inf
    """How far (rad) a tool may swing and still be at its goal, as that was last worked out."""


@dataclass(eq=False)
class Waiting(State):
    """A job's tool is at a pick or a place, until the job is told to proceed."""

    goal: ActiveGoal
    request: Request
    """The step's, with the machine where it waits."""
    machine: Machine
    change: LoadChange
    guard: Guard


WithCandidate = Planning | Offering | Replanning | HandingOver
"""The states in which a plan is on its way to the follower."""

TRANSITIONS: dict[type[State], tuple[type[State], ...]] = {
    Idle: (Preparing,),
    Preparing: (Idle, Planning, Waiting),
    Planning: (Preparing, Offering),
    Offering: (Preparing, Following),
    Following: (Replanning, Stopping),
    Replanning: (Following, HandingOver, Stopping),
    HandingOver: (Following, Stopping),
    Stopping: (Preparing, Settling),
    Settling: (Preparing, Waiting),
    Waiting: (Preparing,),
}
"""For each state, those that may come next."""
