"""A request that is being carried out, over however many plans that takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import Refusal, Status
from zmp_planner.execution.link import World
from zmp_planner.planning.journey import Journey
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.request import Relocation, Request, Resumption
from zmp_planner.terrain.blind_patch import BlindPatch
from zmp_planner.terrain.layers import Layered
from zmp_planner.terrain.surfaces import Bounds, ElevationMap, GriddedTerrain, Terrain

Reply = Callable[[Plan, int], None]
"""Is given a request's first plan with its id, or a failed plan with 0."""

_RESUMES_IN_PLACE = 4  # within a machine's length of one another
_FRUITLESS_HALTS = 4  # in a row, between which no new ground was seen
# In machine lengths.
_LEAST_NEWS = 0.15  # the side of a square of new ground that makes a halt worth while
_SURROUNDINGS = 6.0
_LONGEST_DETOUR = 100.0  # that is driven without coming any nearer to the goal


class Task:
    """One that `persists` heads into unknown ground, and goes on after a halt for a hazard."""

    def __init__(self, request: Request, reply: Reply, *, persists: bool) -> None:
        self.request, self.reply = request, reply
        self.journey = Journey() if persists and isinstance(request.goal, Relocation) else None
        self.plan_id = 0
        """Of the latest plan that the follower has taken."""
        self.failure: Refusal | None = None
        self._patch: ElevationMap | None = None
        self._view: tuple[Terrain, Terrain] | None = None
        self._halts: list[tuple[float, float]] = []
        self._seen_at_halt: Terrain | None = None
        self._fruitless, self._nearest, self._detour = 0, math.inf, 0.0
        self._place = request.start.x, request.start.y

    def fill_blind_patch(self, world: World, up: Array | None) -> None:
        """Once, so that the ground which was hidden at the start stays as it was planned on."""
        start, loaded = self.request.start, world.loaded
        blind = BlindPatch((start.x, start.y, start.yaw), loaded.blind_radius, loaded.support)
        self._patch = blind.as_map(world.terrain, loaded.safety.max_hole, up)
        if self._patch is not None:
            # The machine stands there, so if it seems a little too rough, the guess is wrong.
            self.request = Resumption(**vars(self.request))
        if self.journey is not None:
            # It drives right up to unknown ground, where a pit must not pass for a blind patch.
            self.request = replace(
                self.request, safety=replace(self.request.safety, blind_radius=0.0)
            )

    def inherit_blind_patch(self, other: Task) -> None:
        self._patch = other._patch or self._patch

    def view_of(self, world: World) -> World:
        """With the blind patch filled in."""
        if self._patch is None or not isinstance(world.terrain, GriddedTerrain):
            return world
        if self._view is None or self._view[0] is not world.terrain:
            self._view = world.terrain, Layered(world.terrain, self._patch)
        return replace(world, terrain=self._view[1])

    def note_place(self, x: float, y: float, length: float) -> None:
        """Raises a `Refusal` once the machine has searched for too long."""
        goal = self.request.goal
        assert isinstance(goal, Relocation)
        self._detour, self._place = self._detour + math.dist(self._place, (x, y)), (x, y)
        if (distance := math.hypot(goal.x - x, goal.y - y)) < self._nearest:
            self._nearest, self._detour = distance, 0.0
        if self._detour > _LONGEST_DETOUR * length:
            raise Refusal(
                Status.NO_PATH,
                f"{self._detour:.0f} m of searching led no nearer than {self._nearest:.0f} m",
            )

    def note_halt(self, x: float, y: float, world: World) -> None:
        """Raises a `Refusal` once new plans from rest have ceased to gain anything."""
        length = world.loaded.support.size[0]
        if self.journey is not None and self.journey.explores:
            around = Bounds.around(x, y, _SURROUNDINGS * length)
            before, now = (
                _known_area(each, around) for each in (self._seen_at_halt, world.terrain)
            )
            self._seen_at_halt, self._fruitless = (
                world.terrain,
                self._fruitless + self.journey.is_partial,
            )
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
