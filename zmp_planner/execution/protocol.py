"""What the supervisor and the follower tell each other.

Any of these may be late, lost or out of order. So a heartbeat gives the whole of the supervisor's
will, and the follower moves only while heartbeats say so. Each message is stamped (s) on a clock
that both sides share.
"""

from dataclasses import dataclass
from enum import StrEnum

from zmp_planner.errors import Status
from zmp_planner.model.machine.payload import Payload
from zmp_planner.planning.plan import Plan

HEARTBEAT_LIFE = 1.0
"""Seconds for which a heartbeat holds, unless the follower is set otherwise."""
TRANSIT = 0.3
"""Seconds that are allowed for a message to arrive and be acted on."""
CLOCK_JUMP = 0.05
"""Seconds by which the clock must go back for all that was known to be dropped."""
SAME_INSTANT = 1e-6
"""Seconds by which a stamp may be rounded on the way."""


class Phase(StrEnum):
    """What the follower is doing, as `FollowerState` names it."""

    IDLE = "IDLE"
    FOLLOWING = "FOLLOWING"
    STOPPING = "STOPPING"
    ARRIVED = "ARRIVED"
    STOPPED = "STOPPED"


@dataclass(frozen=True, eq=False)
class Offer:
    """A checked plan, for the follower to run. Each has a higher id than the one before."""

    stamp: float
    plan_id: int
    plan: Plan
    frame: str
    payload: Payload
    stop_count: int
    """As the supervisor has last heard it, so that a stop which it has not voids the offer."""
    continues: int = 0
    """The running plan's id; 0 to start from rest."""
    handover: float = 0.0
    """The running plan's time (s) at which this one begins."""
    goal: tuple[float, ...] = ()
    """A relocation's x and y, and its yaw if it has one."""
    resumes: bool = False
    """Whether a new plan follows, should the machine have to leave this one."""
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
    """Which plans the supervisor stands by, and whether the machine may move."""

    stamp: float
    plan_ids: tuple[int, ...] = ()
    """The running plan, and any on offer."""
    latest_id: int = 0
    """Of all the plans offered so far. One up to this that is not in `plan_ids` is revoked."""
    running: int = 0
    """The plan that may move the machine. One from rest is held until it is named here."""
    halt: str = ""
    """Why the machine must stop. Unless its plan is revoked, a new one will follow."""
    working: bool = False
    """Whether it is planning or checking. A simulated clock can wait for that."""
    pace: float = 1.0
    """The share of the plan's speed that the ground, as it is felt, allows the base."""
    calm: float = 1.0
    """From 1 toward 0 as the machine rocks: the share of its feedback that the follower may use."""

    def revokes(self, plan_id: int) -> bool:
        """Whether that plan must never move the machine again."""
        return plan_id <= self.latest_id and plan_id not in self.plan_ids


@dataclass(frozen=True)
class FollowerReport:
    """What the follower is doing."""

    stamp: float
    phase: Phase
    plan_id: int = 0
    clock: float = 0.0
    """The running plan's own time (s)."""
    stop_count: int = 0
    reason: str = ""
    replanning: bool = False
    """It has left its plan and come to rest, and waits for a plan from where it is."""
    stop_stamp: float = 0.0
    """When a user last asked for a stop."""
    latencies: tuple[float, float] = (0.0, 0.0)
    """As `Follower.latencies`."""
    track_twist: tuple[float, float] = (0.0, 0.0)
    """What the tracks were told one latency ago (m/s and rad/s)."""

    @property
    def is_moving(self) -> bool:
        """Whether it has yet to measure the machine at rest."""
        return self.phase in (Phase.FOLLOWING, Phase.STOPPING) and not self.replanning
