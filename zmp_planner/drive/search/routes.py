"""Find a route, and mend it wherever it fails: first quickly, and then thoroughly."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.budget import Budget
from zmp_planner.drive.driving_poses import PRIMARY, driving_poses
from zmp_planner.drive.failures import Failure
from zmp_planner.drive.problem import RelocationProblem
from zmp_planner.drive.search.arcs import Path, between
from zmp_planner.drive.search.ends import Ends, PlaceEnds, StanceEnds
from zmp_planner.drive.search.hybrid_a_star import HybridAStar, NoPath, Resolution
from zmp_planner.drive.search.obstruction import obstruction
from zmp_planner.drive.search.paths import PathPlanner
from zmp_planner.drive.search.viable_goal import viable_goal, viable_start
from zmp_planner.drive.shaping.segments import Segment, segments_of, straightening
from zmp_planner.drive.stances import Stances
from zmp_planner.drive.traversability.arm_moves import ArmMoveValidator
from zmp_planner.drive.traversability.edges import EdgeValidator
from zmp_planner.drive.traversability.states import StateValidator
from zmp_planner.errors import Refusal, Status
from zmp_planner.motion.primitives import Turn
from zmp_planner.rules.known_ground import KNOWN_GROUND
from zmp_planner.stability.scene import PlanningScene


@dataclass(frozen=True)
class _Level:
    resolution: Resolution
    routes: int
    """How many may fail."""
    lenience: float = 0.0
    """The metres of slack by which a pose may miss the rules and still count."""


_QUICK = _Level(Resolution(0.3, 16, PRIMARY, states_per_metre=300), routes=4)
_THOROUGH = _Level(Resolution(0.2, 24, None, states_per_metre=np.inf), routes=1000)
_HOPEFUL = replace(_THOROUGH, lenience=0.1)  # for the RRT, which may find a way close by
# The seconds of effort after which it gives up: on a drive of up to so many machine lengths, and
# on any. Between them it grows with the ground to search. A longer drive adds its own checking.
_EFFORT, _SHORT, _MOST_EFFORT = 4.0, 10.0, 15.0
_ANY_LENIENCE = 5.0  # m of slack, to find out what is in the way

Routes = Iterator[tuple[StateValidator, list[Segment]]]


class RouteSearch:
    """Yields the segments of one route after another, with the validator that found them valid.

    Tell it to `learn` how each has failed, and the next avoids that, as it does the given
    `failures`. It ends when told nothing, and raises a `Refusal` if it finds no more.
    """

    def __init__(
        self,
        problem: RelocationProblem,
        budget: Budget,
        rng: np.random.Generator,
        failures: Sequence[Failure] = (),
    ) -> None:
        self._problem, self._budget, self._rng = problem, budget, rng
        self._failures, self._has_yielded = list(failures), False
        straight = problem.loaded.machine.steered_to(problem.q, 0.0)
        self._arms = driving_poses(problem.loaded, straight, rng)
        lengths = problem.distance / problem.loaded.support.size[0]
        budget.allow(
            float(
                np.clip(_EFFORT * (lengths / _SHORT) ** 2, _EFFORT, _MOST_EFFORT + lengths / _SHORT)
            )
        )

    def learn(self, failures: Sequence[Failure]) -> None:
        """The latest route has failed in these places."""
        self._failures += failures

    def __iter__(self) -> Routes:
        problem, padding, levels = self._problem, self._problem.padding, [_QUICK, _THOROUGH]
        levels += [_HOPEFUL] * problem.loaded.steering.is_the_papers
        scene, last = self._scene(padding), None
        lead_in = straightening(scene, problem.start, problem.q)
        while levels and not self._budget.is_spent:
            if (planner := self._planner(scene, lead_in, level := levels.pop(0))) is None:
                continue
            if (found := (yield from self._routes(planner, lead_in, level))) is None:
                return
            if level is not _HOPEFUL:
                last = found, planner
            extent = problem.environment.terrain.extent
            if found.is_cramped and level is _THOROUGH and not scene.bounds.contains(extent):
                scene, levels = self._scene(padding := 2 * padding), [level, *levels]
        raise Refusal(Status.NO_PATH, self._explained(*last) if last else "no route was found")

    def _routes(
        self, planner: PathPlanner, lead_in: list[Turn], level: _Level
    ) -> Generator[tuple[StateValidator, list[Segment]], None, NoPath | None]:
        """Returns None if the last did not fail, and else why there are no more."""
        problem, budget, coming = self._problem, self._budget, planner.ends.coming
        budget.enter("searching for a route")
        previous = problem.previous if level is _QUICK else None
        path = planner.whole() if previous is None else planner.rejoined(previous)
        for left in reversed(range(level.routes)):
            if isinstance(path, NoPath):
                return path
            budget.enter("smoothing the route")
            lead = Path(problem.start, coming[None], np.zeros(1, dtype=int))
            known, whole = len(self._failures), lead + path if coming.any() else path
            segments, failures = segments_of(planner.edges, whole, problem.entry)
            self._failures += failures
            if not failures:
                self._has_yielded = True
                yield planner.edges.states, [*lead_in, *segments]
            if not (news := self._failures[known:]):
                return None
            if budget.is_spent or not left:
                break
            budget.enter("searching for a route")
            path = planner.mended(path, np.array([each.pose for each in news]))
        return NoPath()

    def _scene(self, padding: float) -> PlanningScene:
        self._budget.enter("preparing the ground")
        return self._problem.scene(padding, self._budget.check)

    def _planner(
        self, scene: PlanningScene, lead_in: list[Turn], level: _Level
    ) -> PathPlanner | None:
        """None if that is too strict for an end of the route."""
        problem, budget, failures = self._problem, self._budget, self._failures
        states = StateValidator(scene, self._arms, strict=level is _QUICK)
        root = lead_in[-1].end_pose if lead_in else problem.root
        if not viable_start(states, root):
            return None
        edges, hopeful = (EdgeValidator(states, failures, budget, k) for k in (0.0, level.lenience))
        arm_moves = ArmMoveValidator(scene, self._arms, failures, budget, self._rng)
        coming = between(problem.start, root) * (problem.entry is not None, 0, 0)
        ends: Ends
        if isinstance(goal := problem.goal, Stances):
            ends = StanceEnds(edges, arm_moves, root, coming, goal)
        elif (region := viable_goal(states, goal)) is not None:
            ends = PlaceEnds(edges, arm_moves, root, coming, goal, region)
        else:
            return None
        return PathPlanner(edges, hopeful, arm_moves, ends, level.resolution, self._rng, goal.via)

    def _explained(self, found: NoPath, planner: PathPlanner) -> str:
        ends, edges = planner.ends, planner.edges
        what = (
            "no safe route was found"
            + " (a longer timeout makes it search for longer)" * self._budget.is_spent
        )
        if self._has_yielded:
            x, y, _ = self._failures[-1].pose
            return f"{what}: the last one failed near ({x:.1f}, {y:.1f})"
        if found.walled_in:
            x, y = found.near or (ends.point if found.walled_in == "goal" else ends.root[:2])
            what = f"the {found.walled_in} at ({x:.1f}, {y:.1f}) is walled in"
        if not edges.steering.turns_on_the_spot:
            radius = 1 / edges.steering.curvatures[0]
            what += f", for a machine that turns on a radius of {radius:.1f} m"
        if found.near:
            return what if found.walled_in else f"{what} toward ({found.near[0]}, {found.near[1]})"
        lenient, start = EdgeValidator(edges.states, [], self._budget, _ANY_LENIENCE), ends.start()
        self._budget.allow(_EFFORT / 3)
        resolution = replace(_QUICK.resolution, arms=1)
        path = HybridAStar(lenient, planner.arm_moves, start, ends.goal(start), resolution).run()
        if isinstance(path, Path):
            return f"{what}. {obstruction(edges, path)}"
        return what + f" by unknown ground. What would help: {KNOWN_GROUND.remedy}" * bool(
            path.walled_in
        )
