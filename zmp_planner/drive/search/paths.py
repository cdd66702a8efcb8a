"""Make a path at one level of thoroughness: whole, or by mending another where it has failed."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from zmp_planner.arrays import Array, running_total, stretches
from zmp_planner.drive.failures import failures_near
from zmp_planner.drive.paper.motions import MotionValidator
from zmp_planner.drive.paper.rrt import Rrt
from zmp_planner.drive.search.arcs import Path, between, sweeps
from zmp_planner.drive.search.ends import Ends
from zmp_planner.drive.search.goal_region import GoalRegion
from zmp_planner.drive.search.hybrid_a_star import HybridAStar, NoPath, Resolution
from zmp_planner.drive.search.wave import End
from zmp_planner.drive.shaping.arm_choice import with_best_arms
from zmp_planner.drive.shaping.shortcut import shortened
from zmp_planner.drive.traversability.arm_moves import ArmMoveValidator
from zmp_planner.drive.traversability.edges import EdgeValidator

# In machine lengths.
_MENDED = 3.0  # on each side of a first failure
_PIECE = 0.5  # between the places at which a path may be cut, or its arm moved
_ONWARD, _ANY_WAY = np.radians([0, 15, -15]), np.radians(np.arange(0, 360, 22.5))  # at a waypoint


@dataclass(frozen=True, eq=False)
class PathPlanner:
    """The search tests with `hopeful`, and all else with `edges`."""

    edges: EdgeValidator
    hopeful: EdgeValidator
    arm_moves: ArmMoveValidator
    ends: Ends
    resolution: Resolution
    rng: np.random.Generator
    via: Sequence[tuple[float, ...]] = ()

    def whole(self) -> Path | NoPath:
        """From the start to the goal."""
        start = self.ends.start()
        if self.via:
            return self._by_waypoints(start)
        if (arc := self.ends.single_arc(start)) is not None:
            return self._shaped(arc, 0, 1)
        found = self._searched(start, self.ends.goal(start), self.ends.region)
        return found if isinstance(found, NoPath) else self._shaped(found, 0, len(found))

    def _by_waypoints(self, start: End) -> Path | NoPath:
        """Leg by leg. Each ends heading halfway between its own direction and the next one's."""
        ends, legs = self.ends, list[Path]()
        points = np.array([ends.root[:2], *self.via, ends.point]) @ (1, 1j)
        ways = np.exp(1j * np.angle(np.diff(points)))
        for point, way in zip(self.via, np.angle(ways[:-1] + ways[1:]), strict=True):
            if isinstance(found := self._leg(start, point, way + _ONWARD), NoPath):
                found = self._leg(start, point, way + _ANY_WAY)
            if isinstance(found, NoPath):
                if found.walled_in == "start" and not legs:
                    return found
                return replace(found, walled_in=found.walled_in and "waypoint", near=point)
            legs.append(found)
            start = End(found.poses[-1:], found.arms[-1:], 0.0, found.arcs[-1])
        if isinstance(path := self._searched(start, ends.goal(start), ends.region), NoPath):
            return path
        counts = [len(each) for each in (*legs, path)]
        path, beyond = reduce(operator.add, [*legs, path]), sum(counts)
        for count in reversed(counts):  # each by itself, so that no shortcut leaves out a waypoint
            path, beyond = self._shaped(path, beyond - count, beyond), beyond - count
        return path

    def _leg(self, start: End, point: tuple[float, ...], headings: Array) -> Path | NoPath:
        passing = self.ends.passing(start, point, headings)
        return self._searched(start, passing, None) if len(passing.poses) else NoPath("goal")

    def rejoined(self, poses: Array) -> Path | NoPath:
        """Along a running plan's close poses (N, 3), where they are still valid."""
        edges, root = self.edges, self.ends.root
        along = running_total(sweeps(between(poses[:-1], poses[1:]), edges.lever))
        stations = np.arange(abs(self.ends.coming[0]), along[-1], _PIECE * edges.length / 2)
        poses = np.r_[[root], poses[np.searchsorted(along, stations[1:-1])], poses[-1:]]
        arcs = between(poses[:-1], poses[1:])
        arcs[:, 0] *= (
            np.abs(arcs[:, 0]) > np.abs(arcs[:, 2]) * edges.lever / 10
        )  # turns on the spot
        path = Path(root, arcs, np.zeros(len(arcs), dtype=int))
        broken = np.isinf(edges.chains(poses[:-1], arcs[:, None], path.arms))
        if not broken.any():
            return self.whole()
        return self.mended(path, np.r_[[root], poses[1:][broken]])

    def mended(self, path: Path, places: Array) -> Path | NoPath:
        """With new parts around poses (N, 3). The more failures there, the longer those are."""
        if self.via:
            return self.whole()
        edges, ends = self.edges, self.ends
        path = path.cut(_PIECE * edges.length, edges.lever)
        poses, marks = path.poses, running_total(sweeps(path.arcs, edges.lever))
        at = marks[np.linalg.norm(poses - places[:, None], axis=2).argmin(axis=1), None]
        counts = np.maximum(failures_near(edges.failures, places, None, edges.length), 1)
        cut = (np.abs(marks[1:] - at) / counts[:, None]).min(axis=0) < _MENDED * edges.length
        for first, beyond in reversed(stretches(cut)):
            goal = None
            if first:
                start = End(poses[[first]], path.arms[[first - 1]], 0.0, path.arcs[first - 1])
            else:
                start = ends.start()
            if beyond < len(cut):
                goal = End(poses[[beyond]], path.arms[[beyond]], 0.0, path.arcs[beyond])
            part = self._searched(start, goal or ends.goal(start), None if goal else ends.region)
            if isinstance(part, NoPath):
                return part if cut.all() else self.whole()
            path = self._shaped(path[:first] + part + path[beyond:], first, first + len(part))
        return path

    def _searched(self, start: End, goal: End, region: GoalRegion | None) -> Path | NoPath:
        """For the paper's base on the paper's ground, Hybrid A* only guides the paper's RRT.

        That ends in a turn on the spot, so it is of no use for a waypoint.
        """
        found = HybridAStar(self.hopeful, self.arm_moves, start, goal, self.resolution).run()
        if isinstance(found, NoPath) or self.via or not self.edges.steering.is_the_papers:
            return found
        region = region or GoalRegion(found.poses[-1, :2], found.poses[-1, 2:])
        tree = Rrt(MotionValidator(self.edges.states), self.arm_moves, found, region, self.rng)
        grown = tree.grow(self.edges.budget)
        return found if grown is None else grown

    def _shaped(self, path: Path, first: int, beyond: int) -> Path:
        """With its arcs from `first` to `beyond` straightened, and their arms chosen anew."""
        edges, ends = self.edges, self.ends
        part = path[first:beyond].cut(_PIECE * edges.length, edges.lever)
        path, beyond = path[:first] + part + path[beyond:], first + len(part)
        path = with_best_arms(
            edges,
            self.arm_moves,
            path,
            np.s_[first:beyond],
            ends.opening,
            ends.closing(path.poses[-1]),
        )
        before = path.arcs[first - 1] if first else ends.coming
        behind = path.arcs[beyond] if beyond < len(path) else np.zeros(3)
        is_free = beyond == len(path) and ends.region is not None and ends.region.headings is None
        place = ends.point if is_free else None
        return (
            path[:first]
            + shortened(edges, path[first:beyond], before, behind, place)
            + path[beyond:]
        )
