"""A request that is being carried out, over however many plans that takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array, wrap
from zmp_planner.checking.rehearsal import ARRIVAL_RADIUS
from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.execution.follower.follower import ARRIVAL_YAW
from zmp_planner.execution.supervisor.link import World
from zmp_planner.execution.supervisor.resume import with_start_allowance
from zmp_planner.goals.goal import Goal, State
from zmp_planner.goals.relocation import Relocation
from zmp_planner.planning.exploration import Exploration
from zmp_planner.planning.plan import Plan, trajectory_of
from zmp_planner.planning.request import Request
from zmp_planner.stability.obstacles import AnyObstacle, without
from zmp_planner.terrain.blind_patch import BlindPatch
from zmp_planner.terrain.layers import Layered
from zmp_planner.terrain.surfaces import Bounds, ElevationMap, GriddedTerrain, Terrain

RETRY_TIME = 0.2
"""Seconds between two tries of a request that waits for an input."""
_FAR_SHARE = 0.05  # of the way that is left, by which a goal may shift before it is replanned for
_RESUMES_IN_PLACE = 4  # within a machine's length of one another
_FRUITLESS_HALTS = 4  # in a row, between which no new ground was seen
# In machine lengths.
_LEAST_NEWS = 0.15  # the side of a square of new ground that makes a halt worth while
_SURROUNDINGS = 6.0
_LONGEST_DETOUR = 100.0  # that is driven without coming any nearer to the goal


@dataclass(frozen=True)
class Outcome:
    """How a goal has ended."""

    status: Status
    message: str


@dataclass(frozen=True)
class Progress:
    """How far a goal has got: a share from 0 to 1, and the base's way (m) from here."""

    share: float = 0.0
    distance_left: float = math.nan


@dataclass(frozen=True, eq=False)
class GoalHandle:
    """A caller's goal, and the means to answer it. The first two may raise a `Refusal`."""

    read: Callable[[str], Request]
    """The request from the present state, in the map's frame, whose name it is given."""
    locate: Callable[[str], Goal]
    """Its goal alone, which shifts in the map if it was given in another frame."""
    timeout: float
    on_plan: Callable[[Plan, int], object]
    """Is given the first plan with its id, or a failed plan with 0."""
    on_result: Callable[[Outcome], None] | None = None
    """With it, the goal is an action's: it ends any other at once, heads into unknown ground, and
    goes on after a halt. Without, it displaces another only once it has a plan."""
    asked_at: float | None = None
    """For a part of a job: when (s) that was asked for. Any stop since then ends it."""
    waits: bool = False
    """Whether it only holds the machine still for its job, and is never planned."""
    gone: Callable[[], frozenset[str]] = frozenset
    """The ids of the world's obstacles that its job has taken away."""

    @property
    def is_action(self) -> bool:
        return self.on_result is not None


class ActiveGoal:
    """One goal, from the time `now` (s) at which it comes until it has ended."""

    request: Request
    """Set by `begin`."""

    def __init__(self, handle: GoalHandle, now: float) -> None:
        self.handle = handle
        self.submitted_at = now if handle.asked_at is None else handle.asked_at
        self.exploration: Exploration | None = None
        self.has_plan = False
        """Whether the follower has taken one."""
        self.outcome: Outcome | None = None
        self.ended_at = math.inf
        self.needs_rest = False
        """Whether it has failed to take over from a running plan."""
        self.waiting_since: float | None = None
        """On the steady clock, if an input has been missing."""
        self.waited_for: Refusal | None = None
        """What has used up most of its time, and so is to blame if that runs out."""
        self.retry_at, self.outdated_plans = -math.inf, 0
        self.progress = Progress()
        self._patch: ElevationMap | None = None
        self._view: tuple[Terrain, Terrain] | None = None
        self._standing: tuple[object, tuple[AnyObstacle, ...]] | None = None
        self._halts: list[tuple[float, float]] = []
        self._seen_at_halt: Terrain | None = None
        self._fruitless, self._nearest, self._detour = 0, math.inf, 0.0
        self._driven, self._passed = 0.0, np.zeros(0)

    def begin(self, world: World, up: Array | None) -> None:
        """Read the request from the present state. `up` is the vertical, if that is measured."""
        self.request = request = self.handle.read(world.frame)
        self._waypoints = request.goal
        explores = self.handle.is_action and bool(request.goal.place) and not request.goal.via
        self.exploration, self._view = Exploration() if explores else None, None
        self._place = request.start.x, request.start.y
        self._fill_blind_patch(world, up)

    def on_accepted(self, request: Request, exploration: Exploration | None) -> None:
        """The follower has taken a plan for `request`, which is what is left of its own."""
        self.request, self.exploration, self.has_plan = request, exploration, True
        self.on_rest()

    def on_rest(self) -> None:
        """What kept it from starting so far no longer counts."""
        self.needs_rest, self.waiting_since, self.waited_for = False, None, None
        self.retry_at, self.outdated_plans = -math.inf, 0

    def end(self, outcome: Outcome, now: float) -> None:
        """A caller that still waits for a plan is told why there is none."""
        self.outcome, self.ended_at = outcome, now
        if not self.has_plan:
            self.handle.on_plan(Plan(outcome.status, outcome.message), 0)

    def is_repeated_by(self, handle: GoalHandle, frame: str) -> bool:
        """Whether another caller asks for just the same."""
        if self.handle.asked_at is not None or handle.asked_at is not None:
            return False
        with suppress(Refusal, InputError):
            mine, theirs = self.handle.read(frame), handle.read(frame)
            return not mine.goal.is_relative and mine == replace(theirs, start=mine.start)
        return False

    def goal_now(self, frame: str) -> Goal:
        """Where the goal lies at present; or where it did, if its frame has been lost."""
        if self.request.goal.place:
            with suppress(Refusal):
                return self.ahead(self.handle.locate(frame))
        return self.ahead(self.request.goal)

    def ahead(self, goal: Goal) -> Goal:
        """Its `goal`, without the waypoints that have been passed."""
        if not isinstance(goal, Relocation) or not goal.via:
            return goal
        return replace(goal, via=self._waypoints.via)

    def note_passing(self, base: State) -> None:
        """Its plan has the base there now."""
        self._waypoints = self._waypoints.beyond(np.array([[base.x, base.y]]))

    def goal_has_shifted(self, frame: str, base: State, *, at_rest: bool = False) -> bool:
        """Whether the goal has moved too far in the map for its plan, with the base at `base`."""
        then, now = self.request.goal.place, self.goal_now(frame).place
        if then == now:
            return False
        left = math.dist(now[:2], (base.x, base.y))
        if at_rest:
            faces_away = any(abs(wrap(yaw - base.yaw)) > ARRIVAL_YAW for yaw in now[2:])
            return left > ARRIVAL_RADIUS or faces_away
        return math.dist(now[:2], then[:2]) > max(ARRIVAL_RADIUS, _FAR_SHARE * left)

    def note_progress(self, plan: Plan, time: float) -> None:
        """Its `plan` has got to `time` (s)."""
        points = np.c_[plan.base.x, plan.base.y][trajectory_of(plan).index_at(time) :]
        if self._passed.size:
            self._driven += float(np.linalg.norm(points[0] - self._passed))
        self._passed, share = points[0], time / max(plan.duration, 1e-9)
        left = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
        if place := self.request.goal.place:
            left += math.dist(points[-1], place[:2])
            share = self._driven / max(self._driven + left, 1e-9)
        self.progress = Progress(max(share, self.progress.share), left)

    def _fill_blind_patch(self, world: World, up: Array | None) -> None:
        """Once, so that the ground which was hidden at the start stays as it was planned on."""
        start, loaded = self.request.start, world.loaded
        blind = BlindPatch((start.x, start.y, start.yaw), loaded.blind_radius, loaded.support)
        self._patch = blind.as_map(world.terrain, loaded.safety.max_hole, up)
        if self._patch is not None:
            # The machine stands there, so if it seems a little too rough, the guess is wrong.
            self.request = with_start_allowance(self.request)
        if self.exploration is not None:
            # It drives right up to unknown ground, where a pit must not pass for a blind patch.
            self.request = replace(
                self.request, safety=replace(self.request.safety, blind_radius=0.0)
            )

    def inherit_blind_patch(self, other: ActiveGoal) -> None:
        self._patch = other._patch or self._patch

    def view_of(self, world: World) -> World:
        """With the blind patch filled in, and without the obstacles that are gone."""
        if world.obstacles and (gone := self.handle.gone()):
            if self._standing is None or self._standing[0] is not world.obstacles:
                self._standing = world.obstacles, tuple(without(world.obstacles, gone))
            world = replace(world, obstacles=self._standing[1])
        if self._patch is None or not isinstance(world.terrain, GriddedTerrain):
            return world
        if self._view is None or self._view[0] is not world.terrain:
            self._view = world.terrain, Layered(world.terrain, self._patch)
        return replace(world, terrain=self._view[1])

    def note_place(self, x: float, y: float) -> None:
        """The machine has got there on its search for the goal."""
        self._detour, self._place = self._detour + math.dist(self._place, (x, y)), (x, y)
        if (distance := math.dist(self.request.goal.place[:2], (x, y))) < self._nearest:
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
