"""Find a route and shape it, and find another way wherever it fails."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.checking.fault import Fault
from zmp_planner.drive.driving_poses import driving_poses
from zmp_planner.drive.methods import HYBRID_A_STAR, method_for
from zmp_planner.drive.problem import RelocationProblem
from zmp_planner.drive.search.arcs import Path, between
from zmp_planner.drive.search.ends import at_goal, at_stances, single_arc, start_at
from zmp_planner.drive.search.hybrid_a_star import NoPath
from zmp_planner.drive.search.obstruction import obstruction
from zmp_planner.drive.search.paths import PathPlanner
from zmp_planner.drive.search.viable_goal import name_the_start, viable_goal
from zmp_planner.drive.shaping.segments import Segment, segments_of, straightening
from zmp_planner.drive.stances import Stances
from zmp_planner.drive.traversability.traversability import Traversability
from zmp_planner.errors import Refusal, Status
from zmp_planner.motion.primitives import Drive
from zmp_planner.stability.scene import PlanningScene

# The seconds of effort after which it gives up: on a drive of up to so many machine lengths, and
# on any. Between them it grows with the ground to search. A longer drive adds its own checking.
_EFFORT, _SHORT, _MOST_EFFORT = 4.0, 10.0, 15.0


@dataclass(frozen=True, eq=False)
class Route:
    """A drive's shape, before it is timed."""

    scene: PlanningScene
    arms: Array
    """(K, joints): the configurations that it was searched with."""
    segments: Sequence[Segment]
    faults: Sequence[Fault] = ()
    """Where it breaks a rule even at rest."""


class Router:
    """Makes the routes for one `problem`. It avoids the places of the given `faults`.

    Making one raises a `Refusal` if the machine could not stand at the goal.
    """

    def __init__(
        self,
        problem: RelocationProblem,
        budget: Budget,
        rng: np.random.Generator,
        faults: Sequence[Fault] = (),
    ) -> None:
        self._problem, self._budget, self._rng = problem, budget, rng
        # The paper's tree ends in a turn on the spot, so it is of no use for a waypoint.
        method = method_for(problem.method, problem.loaded)
        self._method = HYBRID_A_STAR if problem.goal.via else method
        self._arms = driving_poses(
            problem.loaded, problem.loaded.machine.steered_to(problem.q, 0.0), rng
        )
        self._effort = _effort_for(problem.distance, problem.loaded.support.size[0])
        budget.allow(self._effort)
        self._path: Path | None = None
        self._prepare(problem.padding, faults)

    @property
    def faults(self) -> Sequence[Fault]:
        """All that it was given, and has learnt since."""
        return self._ground.faults

    def search(self) -> Route:
        """The first route. Raises a `Refusal` if there is none."""
        self._budget.enter("searching for a route")
        paths, previous = self._paths(), self._problem.previous
        if (
            self._viable
            and not paths.via
            and (arc := single_arc(self._ground, paths.start, self._viable))
        ):
            return self._shaped(paths.straightened(arc, 0, 1))
        return self._shaped(paths.whole() if previous is None else paths.rejoined(previous))

    def reroute(self, faults: Sequence[Fault]) -> Route:
        """The last route, with another way round those `faults`. Raises a `Refusal` if none."""
        assert self._path is not None
        self._ground.learn(faults)
        if self._budget.is_spent:
            raise self._refusal(NoPath())
        self._budget.enter("searching for a route")
        return self._shaped(self._paths().mended(self._path, np.array([f.pose for f in faults])))

    def _prepare(self, padding: float, faults: Sequence[Fault]) -> None:
        """Get to know the ground within `padding` (m) of the ends."""
        problem, self._padding = self._problem, padding
        self._budget.enter("preparing the ground")
        scene = problem.scene(padding, self._budget.check)
        self._ground = Traversability(scene, self._arms, self._budget, self._rng)
        self._ground.learn(faults)
        self._lead_in = straightening(scene, problem.start, problem.q)
        self._root = self._lead_in[-1].end_pose if self._lead_in else problem.root
        name_the_start(self._ground.states, self._root)
        goal = problem.goal
        self._viable = None if isinstance(goal, Stances) else viable_goal(self._ground.states, goal)

    def _paths(self) -> PathPlanner:
        """With the ends as they are now, since a fault may have changed which arm suits them."""
        problem, ground, goal = self._problem, self._ground, self._problem.goal
        start = start_at(ground, self._root, self._coming, problem.distance)
        if isinstance(goal, Stances):
            ends = at_stances(ground, start, goal)
        else:
            assert self._viable is not None
            ends = at_goal(ground, start, goal, self._viable)
        return PathPlanner(ground, self._method.search, start, ends, goal.via)

    @property
    def _coming(self) -> Array:
        """The straight that a moving machine drives before the path begins."""
        if self._problem.entry is None:
            return np.zeros(3)
        return between(self._problem.start, self._root) * (1, 0, 0)

    def _shaped(self, found: Path | NoPath) -> Route:
        """The route along a path. For want of one, it searches on wider ground while that helps."""
        problem, extent = self._problem, self._problem.environment.terrain.extent
        while isinstance(found, NoPath):
            can_widen = found.is_cramped and not self._ground.scene.bounds.contains(extent)
            if not can_widen or self._budget.is_spent:
                raise self._refusal(found)
            self._prepare(2 * self._padding, self.faults)
            self._budget.enter("searching for a route")
            found = self._paths().whole()
        self._budget.enter("smoothing the route")
        self._path, ground = found, self._ground
        # A long way round has more that can fail, and each try takes longer.
        effort = _effort_for(np.abs(found.arcs[:, 0]).sum(), ground.edges.length)
        self._budget.effort += self._budget.scaled(max(effort - self._effort, 0))
        self._effort = max(effort, self._effort)
        if problem.entry is not None:
            found = Path(problem.start, self._coming[None], np.zeros(1, dtype=int)) + found
        segments, faults = segments_of(ground.edges, found, problem.entry)
        if not faults:
            improve = self._method.improve
            segments = [improve(ground, s) if isinstance(s, Drive) else s for s in segments]
        return Route(ground.scene, self._arms, [*self._lead_in, *segments], faults)

    def _refusal(self, found: NoPath) -> Refusal:
        what, steering = "no safe route was found", self._ground.edges.steering
        if self._budget.is_spent:
            what += " (a longer timeout makes it search for longer)"
        if self._path is not None:
            x, y, _ = self.faults[-1].pose
            return Refusal(Status.NO_PATH, f"{what}: the last one failed near ({x:.1f}, {y:.1f})")
        if found.walled_in:
            end = self._problem.goal.point if found.walled_in == "goal" else self._root[:2]
            x, y = found.near or end
            what = f"the {found.walled_in} at ({x:.1f}, {y:.1f}) is walled in"
        if not steering.turns_on_the_spot:
            what += f", for a machine that turns on a radius of {1 / steering.curvatures[0]:.1f} m"
        if not found.near:
            paths = self._paths()
            if why := obstruction(self._ground, paths.start, paths.goal):
                what += f". {why}"
        elif not found.walled_in:
            what += f" toward ({found.near[0]}, {found.near[1]})"
        return Refusal(Status.NO_PATH, what)


def _effort_for(distance: float, length: float) -> float:
    """The seconds for a drive of that `distance` (m), with a machine of that `length` (m)."""
    shorts = distance / length / _SHORT
    return float(np.clip(_EFFORT * shorts**2, _EFFORT, _MOST_EFFORT + shorts))
