"""The two things that the supervisor keeps track of: the running plan, and the next one."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field
from enum import Enum, auto

from zmp_planner.errors import Status
from zmp_planner.execution.guard import Guard
from zmp_planner.execution.link import Job, World
from zmp_planner.execution.recheck import Hazard
from zmp_planner.execution.task import Task
from zmp_planner.planning.journey import Journey
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.request import Request
from zmp_planner.terrain.surfaces import Terrain


@dataclass(eq=False)
class Mission:
    """The plan that the follower is running, on the follower's own clock."""

    task: Task
    plan_id: int
    plan: Plan
    request: Request
    world: World
    """The latest that it has been checked in, or is being checked in."""
    since: float
    guard: Guard
    ground: Terrain | None
    """What a way out was planned on, in place of the map."""
    in_doubt: bool = False
    """Whether some of it has not been checked in `world`."""
    recheck: Job | None = None
    hazard: Hazard | None = None
    halt: str = ""
    """Why the follower is told to stop and wait for a new plan."""
    extended_in: World | None = None
    """The latest in which a longer leg was tried."""


class Stage(Enum):
    PLANNING = auto()
    CONFIRMING = auto()
    OFFERED = auto()


@dataclass(eq=False)
class Candidate:
    """A plan on its way to the follower."""

    task: Task
    request: Request
    world: World
    stop_count: int
    continues: Mission | None
    handover: float
    job: Job
    cancel: threading.Event
    ground: Terrain | None
    begun_at: float
    stage: Stage = Stage.PLANNING
    plan: Plan = field(default_factory=lambda: Plan(Status.NO_PATH, ""))
    journey: Journey | None = None
    plan_id: int = 0
    offered_at: float = 0.0
    retries: int = 0

    @property
    def is_first(self) -> bool:
        """Whether a caller waits for it, or else the supervisor has asked for it itself."""
        return not self.task.plan_id

    @property
    def is_partial(self) -> bool:
        """Whether its plan ends short of the goal."""
        return self.journey is not None and self.journey.is_partial
