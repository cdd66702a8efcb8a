"""Head for a goal across unknown ground: search on a guess, and drive only what is known."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.checking.fault import Fault
from zmp_planner.drive.explore.local_plan import (
    LEAST_GAIN,
    GlobalPlan,
    Horizon,
    LocalPlan,
    checked_local_plan,
    end_of,
    known_horizon,
    slacks_along,
)
from zmp_planner.drive.planner import first_safe
from zmp_planner.drive.problem import RelocationProblem
from zmp_planner.drive.router import Route, Router
from zmp_planner.drive.timing import Timer
from zmp_planner.errors import Refusal, Status, unless_no_path
from zmp_planner.goals.relocation import Relocation
from zmp_planner.motion.primitives import Slowdown
from zmp_planner.rules.slack import least_slack
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.scene import Environment
from zmp_planner.world.terrain.ground import Detail
from zmp_planner.world.terrain.guess import GuessedMap
from zmp_planner.world.terrain.surfaces import Bounds, GriddedTerrain, Terrain

# In machine lengths.
_HORIZON = 24.0  # beyond which a goal in the unknown is only a direction
_ROOM = 4.0  # of guessed ground around all that is known, to go round it
_FURTHEST = 40.0  # from the straight line, beyond which known ground is left out
_RENEW_WITHIN = 5.0  # of a waypoint
_DETOURS = (0.0, 2.0, 4.0)  # beyond a guessed place at which the machine cannot stand

_GUESS_ERROR = 0.03  # m by which a rule may be missed on a guess
_LOOKS = 8  # at other frontiers, when the nearest cannot be seen past
_HASTY_TRIES = 3  # routes that are tried in motion
_ROUGHNESS_RESERVE = 0.08  # of the limit, for what later looks will change
_MOST_FAULTS = 30


@dataclass(frozen=True)
class Blacklist:
    """What faults have taught, and the map does not show."""

    faults: tuple[Fault, ...] = ()
    unseeable: tuple[tuple[float, float, float], ...] = ()
    """Discs (x, y, radius) whose unknown cells stayed so with the machine beside them."""


class _Unseeable(Exception):
    """The route leads onto ground that the machine stands beside and cannot see."""


class Explorer:
    """Makes one local plan. Its `blacklist` grows meanwhile, also if there is none."""

    def __init__(self, blacklist: Blacklist, budget: Budget, rng: np.random.Generator) -> None:
        self._faults, self._unseeable = list(blacklist.faults), list(blacklist.unseeable)
        self._budget, self._rng = budget, rng
        self._timer = Timer(budget, rng)

    @property
    def blacklist(self) -> Blacklist:
        """What it was given and has learnt since."""
        return Blacklist(tuple(self._faults[-_MOST_FAULTS:]), tuple(self._unseeable))

    def extend(
        self, problem: RelocationProblem, global_plan: GlobalPlan, driven: float | None
    ) -> LocalPlan | None:
        """Go on with a global plan; None if it needs replacing.

        Unless it is None, `driven` is how much (m) of it the running plan still drives.
        """
        length = problem.loaded.support.size[0]
        if not global_plan.segments or not (
            global_plan.reaches_goal or _leads_far(problem, global_plan)
        ):
            return None
        scene, horizon = known_horizon(problem, global_plan)
        if horizon.is_blocked or self._runs_into_something(problem, horizon):
            return None
        if not horizon.is_whole and horizon.length < (driven or 0.0) + LEAST_GAIN * length:
            if driven is None:
                return None
            raise Refusal(Status.NO_PATH, "no more of the route is known")

        def check(_: Route, slowdowns: Sequence[Slowdown]) -> LocalPlan | Fault:
            return checked_local_plan(
                problem, global_plan, (scene, horizon), self._timer, slowdowns
            )

        def give_up(faults: Sequence[Fault]) -> Route:
            self._faults += faults
            raise Refusal(Status.NO_PATH, "the route has to be searched again")

        with unless_no_path():
            return first_safe(problem, Route(scene, global_plan.arms, ()), check, give_up)
        return None

    def begin(self, problem: RelocationProblem) -> LocalPlan:
        """The first local plan of a new global plan. Raises a `Refusal` if there is none."""
        for _ in range(_LOOKS):
            router, reaches_goal = self._router(problem)
            check = partial(self._checked, problem, reaches_goal)
            with suppress(_Unseeable):
                return first_safe(problem, router.search(), check, self._rerouting(problem, router))
        raise Refusal(Status.NO_PATH, "every way on leads over ground that cannot be seen")

    def _checked(
        self,
        problem: RelocationProblem,
        reaches_goal: bool,
        route: Route,
        slowdowns: Sequence[Slowdown],
    ) -> LocalPlan | Fault:
        """Time and check as much of a guessed route as is known."""
        length, plan = (
            problem.loaded.support.size[0],
            GlobalPlan(tuple(route.segments), route.arms, reaches_goal),
        )
        scene, horizon = known_horizon(problem, plan)
        if horizon.is_whole or (horizon.length > LEAST_GAIN * length and not horizon.is_blocked):
            return checked_local_plan(problem, plan, (scene, horizon), self._timer, slowdowns)
        if horizon.is_blocked and horizon.beyond is not None:
            poses, q = horizon.beyond
            return Fault.untimed("known_ground", "the ground is not as it was guessed", poses[0], q)
        if problem.final_check.continues or horizon.frontier is None:
            raise Refusal(Status.NO_PATH, "too little of the new route is known")
        x, y, _ = horizon.frontier
        self._unseeable.append((x, y, problem.loaded.hull_radius + 0.3 * length))
        raise _Unseeable

    def _rerouting(
        self, problem: RelocationProblem, router: Router
    ) -> Callable[[Sequence[Fault]], Route]:
        """The router's `reroute`, with its faults remembered. A moving machine has few tries."""
        tries = itertools.count(1)

        def reroute(faults: Sequence[Fault]) -> Route:
            self._faults += faults
            if problem.final_check.continues and next(tries) >= _HASTY_TRIES:
                raise Refusal(Status.NO_PATH, "no route toward the goal passed the check")
            return router.reroute(faults)

        return reroute

    def _router(self, problem: RelocationProblem) -> tuple[Router, bool]:
        """One for guessed ground, and whether it leads to the goal itself."""
        known, length = problem.environment.terrain, problem.loaded.support.size[0]
        *others, last = _waypoints(known, problem.start[:2], end := problem.goal.point, length)

        def toward(waypoint: Array) -> tuple[Router, bool]:
            ends = Bounds.around(*np.transpose([problem.start[:2], waypoint]))
            bounds = known.extent.clipped(ends.padded(_FURTHEST * length)).joined(ends)
            guessed = replace(
                problem,
                goal=problem.goal if waypoint is end else Relocation(*waypoint),
                environment=self._guess(problem, bounds.padded(_ROOM * length)),
            )
            guessed = replace(guessed, loaded=_with_reserve(guessed))
            return Router(guessed, self._budget, self._rng, self._faults), waypoint is end

        for waypoint in others:
            try:
                return toward(waypoint)
            except Refusal as refusal:
                if refusal.status is not Status.GOAL_UNSTABLE:
                    raise
        return toward(last)

    def _guess(self, problem: RelocationProblem, bounds: Bounds) -> Environment:
        known, length = problem.environment.terrain, float(problem.loaded.support.size[0])
        assert isinstance(known, GriddedTerrain)
        guess = GuessedMap(known, bounds, length, problem.start[:2], self._unseeable)
        return replace(problem.environment, terrain=guess)

    def _runs_into_something(self, problem: RelocationProblem, horizon: Horizon) -> bool:
        """A wall's own shadow keeps it out of the known ground, but not out of a guess."""
        if horizon.frontier is None or horizon.beyond is None:
            return False
        (poses, q), loaded = horizon.beyond, problem.loaded
        bounds = Bounds.around(poses[:, 0], poses[:, 1])
        guess = self._guess(problem, bounds.padded(loaded.hull_radius + 2 * loaded.support.size[0]))
        slacks = slacks_along(guess.scene(loaded, bounds), poses[::2], q)
        return bool(least_slack(slacks).min() < -_GUESS_ERROR)


def is_known(terrain: Terrain, place: Array) -> bool:
    """Whether the map has a height at x and y (m)."""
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


def _leads_far(problem: RelocationProblem, global_plan: GlobalPlan) -> bool:
    """Whether a global plan that ends at a waypoint is still good for a while."""
    left = np.linalg.norm(end_of(global_plan.segments[-1]) - problem.start[:2])
    near = np.linalg.norm(problem.goal.point - problem.start[:2]) < left
    goal_seen = near and is_known(problem.environment.terrain, problem.goal.point)
    return bool(left > _RENEW_WITHIN * problem.loaded.support.size[0]) and not goal_seen


def _with_reserve(problem: RelocationProblem) -> LoadedMachine:
    """With a lower limit on roughness, as far as the route's ends allow."""
    loaded, limit = problem.loaded, problem.loaded.safety.max_roughness
    wanted = (1 - _ROUGHNESS_RESERVE) * limit
    for x, y, yaw in (problem.root, (*problem.goal.point, np.linspace(0, np.pi, 8))):
        scene = problem.environment.scene(loaded, Bounds.around(x, y))
        pose = scene.fit_base_pose(x, y, yaw)
        roughness = np.fmin.reduce(scene.roughness(pose, Detail.EXACT) / pose.up[:, 2] ** 2)
        wanted = np.fmax(wanted, roughness + _ROUGHNESS_RESERVE * limit)
    return replace(loaded, safety=replace(loaded.safety, max_roughness=float(min(wanted, limit))))
