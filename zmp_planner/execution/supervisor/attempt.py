"""What has been tried for one goal, or for one step of a job, over however many plans."""

import math
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.errors import Refusal, Status
from zmp_planner.execution.supervisor.link import World
from zmp_planner.goals.goal import Goal, State
from zmp_planner.goals.relocation import Relocation
from zmp_planner.planning.exploration import Exploration
from zmp_planner.planning.plan import Plan, trajectory_of
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

_RESUMES_IN_PLACE = 4  # within a machine's length of one another
_FRUITLESS_HALTS = 4  # in a row, between which no new ground was seen
# In machine lengths.
_LEAST_NEWS = 0.15  # the side of a square of new ground that makes a halt worth while
_SURROUNDINGS = 6.0
_LONGEST_DETOUR = 100.0  # that is driven without coming any nearer to the goal


@dataclass(frozen=True)
class Progress:
    """How far a goal has got: a share from 0 to 1, and the base's way (m) from here."""

    share: float = 0.0
    distance_left: float = math.nan


class Attempt:
    """For a `goal` from a `start`. If it `explores`, it heads into unknown ground."""

    def __init__(self, goal: Goal, start: State, *, explores: bool) -> None:
        self.goal = goal
        """Where it was last located."""
        self.exploration = Exploration() if explores else None
        self.has_plan = False
        """Whether the follower has taken one."""
        self.progress = Progress()
        self._waypoints, self._place = goal, (start.x, start.y)
        self._halts: list[tuple[float, float]] = []
        self._seen_at_halt: Terrain | None = None
        self._fruitless, self._nearest, self._detour = 0, math.inf, 0.0
        self._driven, self._passed = 0.0, np.zeros(0)

    def ahead(self, goal: Goal) -> Goal:
        """Its `goal`, without the waypoints that have been passed."""
        if not isinstance(goal, Relocation) or not goal.via:
            return goal
        return replace(goal, via=self._waypoints.via)

    def note_passing(self, base: State) -> None:
        """Its plan has the base there now."""
        self._waypoints = self._waypoints.beyond(np.array([[base.x, base.y]]))

    def note_progress(self, plan: Plan, time: float) -> None:
        """Its `plan` has got to `time` (s)."""
        points = np.c_[plan.base.x, plan.base.y][trajectory_of(plan).index_at(time) :]
        if self._passed.size:
            self._driven += float(np.linalg.norm(points[0] - self._passed))
        self._passed, share = points[0], time / max(plan.duration, 1e-9)
        left = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
        if place := self.goal.place:
            left += math.dist(points[-1], place[:2])
            share = self._driven / max(self._driven + left, 1e-9)
        self.progress = Progress(max(share, self.progress.share), left)

    def note_place(self, x: float, y: float) -> None:
        """The machine has got there on its search for the goal."""
        self._detour, self._place = self._detour + math.dist(self._place, (x, y)), (x, y)
        if (distance := math.dist(self.goal.place[:2], (x, y))) < self._nearest:
            self._nearest, self._detour = distance, 0.0

    def require_hope(self, length: float) -> None:
        """Raises a `Refusal` once a machine of `length` (m) has searched for too long."""
        if self._detour > _LONGEST_DETOUR * length:
            raise Refusal(
                Status.NO_PATH,
                f"{self._detour:.0f} m of searching led no nearer than {self._nearest:.0f} m",
            )

    def note_halt(self, x: float, y: float, world: World) -> None:
        """Raises a `Refusal` once new plans from rest have ceased to gain anything."""
        length = world.loaded.support.size[0]
        if self.exploration is not None and self.exploration.explores:
            around = Bounds.around(x, y, _SURROUNDINGS * length)
            before, now = (
                _known_area(each, around) for each in (self._seen_at_halt, world.terrain)
            )
            self._seen_at_halt = world.terrain
            self._fruitless = self._fruitless + self.exploration.is_partial
            if now - before > (_LEAST_NEWS * length) ** 2:
                self._fruitless, self._halts = 0, []
            if self._fruitless >= _FRUITLESS_HALTS:
                raise Refusal(Status.NO_PATH, "the map has stopped growing toward the goal")
        self._halts.append((x, y))
        if sum(math.dist((x, y), there) < length for there in self._halts) > _RESUMES_IN_PLACE:
            raise Refusal(Status.NO_PATH, f"{_RESUMES_IN_PLACE} new plans from here did no better")


def _known_area(terrain: Terrain | None, bounds: Bounds) -> float:
    if terrain is None:
        return 0.0
    cells = terrain.cells(bounds)
    return float(np.isfinite(cells.heights).sum() * cells.size.prod())
