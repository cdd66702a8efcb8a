"""Head for a goal across unknown ground: search on a guess, and drive only what is known."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.errors import Refusal, Status
from zmp_planner.relocation.arm_motions import ArmMotions
from zmp_planner.relocation.drive import DriveBuilder, halts
from zmp_planner.relocation.failures import Shunned
from zmp_planner.relocation.leg import (
    LEAST_GAIN,
    Intent,
    Leg,
    Stretch,
    checked_leg,
    end_of,
    known_stretch,
    scene_along,
    slacks_along,
)
from zmp_planner.relocation.problem import RelocationProblem
from zmp_planner.relocation.search import find_routes
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.scene import Environment
from zmp_planner.stability.slack import least_slack
from zmp_planner.terrain.ground import Detail
from zmp_planner.terrain.guess import GuessedMap
from zmp_planner.terrain.surfaces import Bounds, GriddedTerrain, Terrain

# In machine lengths.
_HORIZON = 24.0  # beyond which a goal in the unknown is only a direction
_ROOM = 4.0  # of guessed ground around all that is known, to go round it
_FURTHEST = 40.0  # from the straight line, beyond which known ground is left out
_RENEW_WITHIN = 5.0  # of a waypoint
_DETOURS = (0.0, 2.0, 4.0)  # beyond a guessed place at which the machine cannot stand

_DOUBT = 0.03  # m by which a rule may be missed on a guess
_LOOKS = 8  # at other frontiers, when the nearest cannot be seen past
_HASTY_TRIES = 3  # routes that are tried in motion
_ROUGHNESS_RESERVE = 0.08  # of the limit, for what later looks will change
_MOST_SHUNNED = 30


@dataclass(frozen=True)
class Lessons:
    """What failures have taught, and the map does not show."""

    shunned: tuple[Shunned, ...] = ()
    unseeable: tuple[tuple[float, float, float], ...] = ()
    """Discs (x, y, radius) whose unknown cells stayed so with the machine beside them."""


class Explorer:
    """Plans one leg. `lessons` grows meanwhile, also if there is no leg."""

    def __init__(self, lessons: Lessons, budget: Budget, rng: np.random.Generator) -> None:
        self._shunned, self._unseeable = list(lessons.shunned), list(lessons.unseeable)
        self._budget, self._rng = budget, rng

    @property
    def lessons(self) -> Lessons:
        return Lessons(tuple(self._shunned[-_MOST_SHUNNED:]), tuple(self._unseeable))

    def extend(
        self, problem: RelocationProblem, intent: Intent, driven: float | None
    ) -> Leg | None:
        """Go on with an intent; None if it needs replacing.

        Unless it is None, `driven` is how much (m) of the intent the running leg still drives.
        """
        length = problem.loaded.support.size[0]
        if not intent.segments or not (intent.reaches_goal or _leads_far(problem, intent)):
            return None
        scene = scene_along(problem, intent)
        stretch = known_stretch(scene, intent, problem.environment.terrain.in_view)
        if stretch.is_blocked or self._runs_into_something(problem, stretch):
            return None
        if not stretch.is_whole and stretch.length < (driven or 0.0) + LEAST_GAIN * length:
            if driven is None:
                return None
            raise Refusal(Status.NO_PATH, "no more of the route is known")
        leg = checked_leg(problem, scene, intent, stretch, self._budget, self._rng)
        if isinstance(leg, Leg):
            return leg
        self._shunned += leg
        return None

    def begin(self, problem: RelocationProblem) -> Leg:
        """The first leg of a new intent. Raises a `Refusal` if there is none."""
        length, at_rest = problem.loaded.support.size[0], not problem.final_check.continues
        for _ in range(_LOOKS):
            for intent in itertools.islice(
                self._intents(problem), None if at_rest else _HASTY_TRIES
            ):
                scene = scene_along(problem, intent)
                stretch = known_stretch(scene, intent, problem.environment.terrain.in_view)
                if stretch.is_blocked and stretch.beyond is not None:
                    self._shunned.append(Shunned(stretch.beyond[0][0], stretch.beyond[1]))
                elif stretch.is_whole or stretch.length > LEAST_GAIN * length:
                    leg = checked_leg(problem, scene, intent, stretch, self._budget, self._rng)
                    if isinstance(leg, Leg):
                        return leg
                    self._shunned += leg
                elif not at_rest:
                    raise Refusal(Status.NO_PATH, "too little of the new route is known")
                elif stretch.frontier is not None:
                    x, y, _ = stretch.frontier
                    self._unseeable.append((x, y, problem.loaded.hull_radius + 0.3 * length))
                    break
            else:
                raise Refusal(Status.NO_PATH, "no route toward the goal passed the check")
        raise Refusal(Status.NO_PATH, "every way on leads over ground that cannot be seen")

    def _intents(self, problem: RelocationProblem) -> Iterator[Intent]:
        known, length = problem.environment.terrain, problem.loaded.support.size[0]
        arm_motions = ArmMotions(self._budget, self._rng)
        waypoints = _waypoints(known, problem.start[:2], problem.goal, length)
        for waypoint in waypoints:
            final = waypoint is problem.goal
            ends = Bounds.around(*np.transpose([problem.start[:2], waypoint]))
            bounds = known.extent.clipped(ends.padded(_FURTHEST * length)).joined(ends)
            guessed = replace(
                problem
                if final
                else replace(problem, goal=waypoint, goal_yaw=None, goal_joints={}),
                environment=self._guess(problem, bounds.padded(_ROOM * length)),
            )
            guessed = replace(guessed, loaded=_with_reserve(guessed))
            try:
                for validator, route in find_routes(
                    guessed, self._budget, self._rng, self._shunned, hasty=True
                ):
                    builder = DriveBuilder(guessed, validator, self._budget, arm_motions)
                    if (segments := builder.segments(route, rounded=True)) is None:
                        self._shunned += halts(route, validator.arms)
                    else:
                        yield Intent(tuple(segments), validator.arms, final)
            except Refusal as refusal:
                if refusal.status is not Status.GOAL_UNSTABLE or waypoint is waypoints[-1]:
                    raise
            else:
                return

    def _guess(self, problem: RelocationProblem, bounds: Bounds) -> Environment:
        known, length = problem.environment.terrain, float(problem.loaded.support.size[0])
        assert isinstance(known, GriddedTerrain)
        guess = GuessedMap(known, bounds, length, problem.start[:2], self._unseeable)
        return replace(problem.environment, terrain=guess)

    def _runs_into_something(self, problem: RelocationProblem, stretch: Stretch) -> bool:
        """A wall's own shadow keeps it out of the known ground, but not out of a guess."""
        if stretch.frontier is None or stretch.beyond is None:
            return False
        (poses, q), loaded = stretch.beyond, problem.loaded
        bounds = Bounds.around(poses[:, 0], poses[:, 1])
        guess = self._guess(problem, bounds.padded(loaded.hull_radius + 2 * loaded.support.size[0]))
        slacks = slacks_along(guess.scene(loaded, bounds), poses[::2], q)
        return bool(least_slack(slacks).min() < -_DOUBT)


def is_known(terrain: Terrain, place: Array) -> bool:
    spot = Bounds.around(*place)
    return terrain.extent.contains(spot) and bool(np.isfinite(terrain.cells(spot).heights).any())


def _waypoints(known: Terrain, start: Array, goal: Array, length: float) -> list[Array]:
    """Where to search to: the goal or a place toward it, and then others in case that is bad."""
    distance = float(np.linalg.norm(goal - start))
    step = length * (goal - start) / max(distance, 1e-9)
    ahead = np.arange(_HORIZON, distance / length - _RENEW_WITHIN)
    unknown = (start + k * step for k in ahead if not is_known(known, start + (k - _ROOM) * step))
    first = next(unknown, goal)
    if first is goal and is_known(known, goal):
        return [goal]
    return [first + detour * step if detour else first for detour in _DETOURS]


def _leads_far(problem: RelocationProblem, intent: Intent) -> bool:
    """Whether an intent that ends at a waypoint is still good for a while."""
    left = np.linalg.norm(end_of(intent.segments[-1]) - problem.start[:2])
    near = np.linalg.norm(problem.goal - problem.start[:2]) < left
    goal_seen = near and is_known(problem.environment.terrain, problem.goal)
    return bool(left > _RENEW_WITHIN * problem.loaded.support.size[0]) and not goal_seen


def _with_reserve(problem: RelocationProblem) -> LoadedMachine:
    """With a lower limit on roughness, as far as the route's ends allow."""
    loaded, limit = problem.loaded, problem.loaded.safety.max_roughness
    wanted = (1 - _ROUGHNESS_RESERVE) * limit
    for x, y, yaw in (problem.root, (*problem.goal, np.linspace(0, np.pi, 8))):
        scene = problem.environment.scene(loaded, Bounds.around(x, y))
        pose = scene.fit_base_pose(x, y, yaw)
        roughness = np.fmin.reduce(scene.roughness(pose, Detail.EXACT) / pose.up[:, 2] ** 2)
        wanted = np.fmax(wanted, roughness + _ROUGHNESS_RESERVE * limit)
    return replace(loaded, safety=replace(loaded.safety, max_roughness=float(min(wanted, limit))))
