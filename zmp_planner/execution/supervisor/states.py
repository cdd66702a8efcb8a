"""The supervisor's states, and the events that lead from one to the next.

Whatever is late, lost, stalled or restarted, three things hold:

1. The machine moves only for a live goal, on a plan that was checked against a map and a load
   that were current within `handover_time`. A pre-empted goal's plan may run on for that long.
2. No command steps away from the measured state.
3. A result is given once, at rest, and is OK only where the caller meant. A pre-empted goal alone
   is answered at once, since the machine need not stop for its successor.
"""

from enum import Enum, auto


class State(Enum):
    """What the supervisor is doing."""

    IDLE = auto()
    WAITING = auto()
    """A goal waits for an input, or for the machine to stand."""
    PLANNING = auto()
    OFFERING = auto()
    """A plan from rest is with the follower, which holds it until it is told to start."""
    FOLLOWING = auto()
    REPLANNING = auto()
    """A plan runs, and the one that is to take over is being made."""
    HANDING_OVER = auto()
    STOPPING = auto()
    """The plan has ended or is being braked on, and the machine is not yet at rest."""


class Event(Enum):
    """What a state's step has found or done."""

    GOAL = auto()
    NO_GOAL = auto()
    SEARCH_BEGUN = auto()
    OFFERED = auto()
    ACCEPTED = auto()
    DROPPED = auto()
    """The next plan was not found, was refused, or is no longer wanted."""
    STOP = auto()
    AT_REST = auto()


TRANSITIONS = {
    (State.IDLE, Event.GOAL): State.WAITING,
    (State.WAITING, Event.NO_GOAL): State.IDLE,
    (State.WAITING, Event.SEARCH_BEGUN): State.PLANNING,
    (State.PLANNING, Event.OFFERED): State.OFFERING,
    (State.PLANNING, Event.DROPPED): State.WAITING,
    (State.OFFERING, Event.ACCEPTED): State.FOLLOWING,
    (State.OFFERING, Event.DROPPED): State.WAITING,
    (State.FOLLOWING, Event.SEARCH_BEGUN): State.REPLANNING,
    (State.FOLLOWING, Event.STOP): State.STOPPING,
    (State.REPLANNING, Event.OFFERED): State.HANDING_OVER,
    (State.REPLANNING, Event.DROPPED): State.FOLLOWING,
    (State.REPLANNING, Event.STOP): State.STOPPING,
    (State.HANDING_OVER, Event.ACCEPTED): State.FOLLOWING,
    (State.HANDING_OVER, Event.DROPPED): State.FOLLOWING,
    (State.HANDING_OVER, Event.STOP): State.STOPPING,
    (State.STOPPING, Event.AT_REST): State.WAITING,
}

DRIVING = frozenset(state for state, event in TRANSITIONS if event is Event.STOP)
"""The states in which the follower may run a plan."""
