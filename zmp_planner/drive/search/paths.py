"""Make a path: whole, or by mending another where it has failed."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from zmp_planner.arrays import Array, running_total, stretches
from zmp_planner.drive.search.arcs import Path, between, sweeps
from zmp_planner.drive.search.ends import EndStates, at_waypoint
from zmp_planner.drive.search.hybrid_a_star import NoPath
from zmp_planner.drive.shaping.arm_choice import with_best_arms
from zmp_planner.drive.shaping.shortcut import shortened
from zmp_planner.drive.traversability.faults import faults_near
from zmp_planner.drive.traversability.traversability import Traversability

# In machine lengths.
_MENDED = 3.0  # on each side of a first fault
_PIECE = 0.5  # between the places at which a path may be cut, or its arm moved
_ONWARD, _ANY_WAY = np.radians([0, 15, -15]), np.radians(np.arange(0, 360, 22.5))  # at a waypoint


@dataclass(frozen=True, eq=False)
class PathPlanner:
    """Finds paths from `start` to `goal` with its `search`, and straightens them."""

    ground: Traversability
    search: Callable[[Traversability, EndStates, EndStates], Path | NoPath]
    start: EndStates
    goal: EndStates
    via: Sequence[tuple[float, ...]] = ()

    def whole(self) -> Path | NoPath:
        """Search leg by leg. Each ends heading halfway between its own direction and the next."""
        start, legs = self.start, list[Path]()
        points = np.array([start.poses[0, :2], *self.via, self.goal.poses[0, :2]]) @ (1, 1j)
        ways = np.exp(1j * np.angle(np.diff(points)))
        for point, way in zip(self.via, np.angle(ways[:-1] + ways[1:]), strict=True):
            if isinstance(found := self._leg(start, point, way + _ONWARD), NoPath):
                found = self._leg(start, point, way + _ANY_WAY)
            if isinstance(found, NoPath):
                if found.walled_in == "start" and not legs:
                    return found
                return replace(found, walled_in=found.walled_in and "waypoint", near=point)
            legs.append(found)
            start = EndStates.on(found, len(found), as_start=True)
        if isinstance(path := self.search(self.ground, start, self.goal), NoPath):
            return path
        counts = [len(each) for each in (*legs, path)]
        path, beyond = reduce(operator.add, [*legs, path]), sum(counts)
        for count in reversed(counts):  # each by itself, so that no shortcut leaves out a waypoint
            path, beyond = self.straightened(path, beyond - count, beyond), beyond - count
        return path

    def rejoined(self, poses: Array) -> Path | NoPath:
        """Keep to a running plan's close poses (N, 3), where they are still valid."""
        edges, root = self.ground.edges, self.start.poses[0]
        along = running_total(sweeps(between(poses[:-1], poses[1:]), edges.lever))
        stations = np.arange(np.abs(self.start.arc).max(), along[-1], _PIECE * edges.length / 2)
        poses = np.r_[[root], poses[np.searchsorted(along, stations[1:-1])], poses[-1:]]
        arcs = between(poses[:-1], poses[1:])
        is_on_the_spot = np.abs(arcs[:, 0]) < np.abs(arcs[:, 2]) * edges.lever / 10
        arcs[is_on_the_spot, 0] = 0
        path = Path(root, arcs, np.zeros(len(arcs), dtype=int))
        broken = np.isinf(edges.chains(poses[:-1], arcs[:, None], path.arms))
        return self.mended(path, np.r_[[root], poses[1:][broken]]) if broken.any() else self.whole()

    def mended(self, path: Path, places: Array) -> Path | NoPath:
        """Search the parts around poses (N, 3) again. The more faults, the longer those are."""
        ground, edges = self.ground, self.ground.edges
        path = path.cut(_PIECE * edges.length, edges.lever)
        if self.via or not len(path):
            return self.whole()
        poses, marks = path.poses, running_total(sweeps(path.arcs, edges.lever))
        at = marks[np.linalg.norm(poses - places[:, None], axis=2).argmin(axis=1), None]
        counts = np.maximum(faults_near(ground.faults, places, None, edges.length), 1)
        cut = (np.abs(marks[1:] - at) / counts[:, None]).min(axis=0) < _MENDED * edges.length
        for first, beyond in reversed(stretches(cut)):
            start = EndStates.on(path, first, as_start=True) if first else self.start
            goal = EndStates.on(path, beyond, as_start=False) if beyond < len(cut) else self.goal
            if isinstance(part := self.search(ground, start, goal), NoPath):
                return part if cut.all() else self.whole()
            path = self.straightened(path[:first] + part + path[beyond:], first, first + len(part))
        return path

    def straightened(self, path: Path, first: int, beyond: int) -> Path:
        """Straighten the arcs from `first` to `beyond`, and choose their arms anew."""
        ground, edges = self.ground, self.ground.edges
        part = path[first:beyond].cut(_PIECE * edges.length, edges.lever)
        path, beyond = path[:first] + part + path[beyond:], first + len(part)
        moves = self.start.moves_at(path.start), self.goal.moves_at(path.poses[-1])
        path = with_best_arms(edges, ground.arm_moves, path, np.s_[first:beyond], *moves)
        before = path.arcs[first - 1] if first else np.full(3, self.start.arc)
        behind = path.arcs[beyond] if beyond < len(path) else np.zeros(3)
        place = self.goal.place if beyond == len(path) else None
        part = shortened(edges, path[first:beyond], before, behind, place)
        return path[:first] + part + path[beyond:]

    def _leg(self, start: EndStates, point: tuple[float, ...], headings: Array) -> Path | NoPath:
        passing = at_waypoint(self.ground, start, point, headings)
        return self.search(self.ground, start, passing) if len(passing.poses) else NoPath("goal")
