"""What the supervisor and the follower tell each other.

Any of these may be late, lost or out of order. So the follower runs a plan only for as long as
heartbeats vouch for it, and each message is stamped (s) on a clock that both sides share.
"""

from __future__ import annotations

from dataclasses import dataclass

from zmp_planner.errors import Status
from zmp_planner.execution.follower import Phase
from zmp_planner.machine.payload import Payload
from zmp_planner.planning.plan import Plan

OFFER_LIFE = 1.0
"""Seconds after which the follower no longer takes an offer."""


@dataclass(frozen=True, eq=False)
class Offer:
    """A checked plan, for the follower to run."""

    stamp: float
    plan_id: int
    plan: Plan
    frame: str
    payload: Payload
    stop_count: int
    """As it was when the plan was asked for, so that a stop since then voids the offer."""
    continues: int = 0
    """The running plan's id; 0 to start from rest."""
    handover: float = 0.0
    """The running plan's time (s) at which this one begins."""
    goal: tuple[float, ...] = ()
    """A relocation's x and y."""
    resumes: bool = False
    """Whether a new plan follows, should the machine slide off this one."""
    partial: bool = False
    """Whether it ends short of the goal, where the known ground does."""


@dataclass(frozen=True)
class Answer:
    """The follower's answer to an offer."""

    stamp: float
    plan_id: int
    status: Status
    message: str = ""
    first_sample: int = 0
    """Of the running plan, from which the follower's clock now counts."""


@dataclass(frozen=True)
class Heartbeat:
    """The plans that the supervisor is watching over: the running one and any on offer."""

    stamp: float
    plan_ids: tuple[int, ...]
    working: bool = False
    """Whether it is planning or checking. A simulated clock can wait for that."""
    halt: str = ""
    """Why those plans must stop, to be followed by a new one."""


@dataclass(frozen=True)
class FollowerReport:
    stamp: float
    phase: Phase
    plan_id: int = 0
    clock: float = 0.0
    """The running plan's own time (s)."""
    stop_count: int = 0
    reason: str = ""
    replanning: bool = False
    """It has left its plan and come to rest, and waits for a plan from where it is."""
