"""The poses and arm configurations with which a path may begin and end."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from zmp_planner.arrays import Array, Indices, wrap
from zmp_planner.drive.driving_poses import PRIMARY
from zmp_planner.drive.failures import failures_near
from zmp_planner.drive.search.arcs import Path, after, arcs_about, between
from zmp_planner.drive.search.goal_region import GoalRegion
from zmp_planner.drive.search.wave import End
from zmp_planner.drive.stances import Stances
from zmp_planner.drive.traversability.arm_moves import ArmMoveValidator
from zmp_planner.drive.traversability.edges import CLOSE, EdgeValidator
from zmp_planner.goals.goal import GOAL_YAW_TOLERANCE
from zmp_planner.goals.relocation import Relocation

_LOOKED_AT, _KEPT = 48, 16  # headings, at a goal where any will do
_OFF_COURSE = 10.0  # s/rad; a turn that is not made before a waypoint has to be made after it
_HELD_FOR = 6.0  # machine lengths that the arm at each end is chosen for


class Ends(ABC):
    """For a search from the base's pose `root`, which the arc `coming` leads to, toward `point`."""

    region: GoalRegion | None = None
    """Where the path has to end, if the goal is one place."""

    def __init__(
        self,
        edges: EdgeValidator,
        arm_moves: ArmMoveValidator,
        root: Array,
        coming: Array,
        point: Array,
    ) -> None:
        self._edges, self._arm_moves, self._arms = edges, arm_moves, edges.states.arms
        self.root, self.coming, self.point = root, coming, point
        self._offset = (point - root[:2]) @ (1, 1j)

    @cached_property
    def opening(self) -> Array:
        """The seconds (K,) that it takes to set off with each configuration; perhaps infinite."""
        arms, moves, count = self._arms, self._arm_moves, len(self._arms)
        possible = moves.are_plain(
            np.tile(self.root, (count, 1)), np.zeros(count, int), np.arange(count)
        )
        for arm in np.flatnonzero(~possible[:PRIMARY]):
            possible[arm] = moves.is_possible(self.root, arms[0], arms[arm], roadmap=True)
        halt = self._edges.halt * self.coming.any() * (moves.seconds[0] > 0)
        return np.where(possible, moves.seconds[0] + halt, np.inf)

    def start(self) -> End:
        """With the configuration that promises most.

        Among obstacles that is the all-rounder, since there may be no room to move the arm later.
        The move is dropped again if the path turns out not to need it.
        """
        poses, seconds = self._edges.steering.path_poses(self.root[None]), self.opening.copy()
        if self._edges.scene.prisms and np.isfinite(seconds[1:2]).any():
            seconds[:2] = seconds[1::-1]
        return End(poses, self._best_arms(poses, seconds[:, None])[0], 0.0, self.coming)

    def passing(self, start: End, point: tuple[float, ...], headings: Array) -> End:
        """Each of the headings with which the base can pass a waypoint; the first is the best."""
        poses = self._edges.steering.path_poses(np.c_[np.tile(point, (len(headings), 1)), headings])
        moves = self._arm_moves.seconds[start.arms[0]]
        arms, slack = self._best_arms(poses, (moves + self._edges.halt * (moves > 0))[:, None])
        seconds = _OFF_COURSE * np.abs(wrap(headings - headings[0]))
        return End(poses[slack >= 0], arms[slack >= 0], seconds[slack >= 0])

    @abstractmethod
    def goal(self, start: End) -> End:
        """Each pose that will do."""

    @abstractmethod
    def closing(self, pose: Array) -> Array:
        """The seconds (K,) from each configuration to the goal's joints, at a path's end."""

    def single_arc(self, start: End) -> Path | None:
        """The straight or turn on the spot that ends within the goal's tolerance, if any does."""
        return None

    def _best_arms(self, poses: Array, seconds: Array) -> tuple[Indices, Array]:
        """For each pose: the configuration, given what each costs (K, 1 or N), and its slack."""
        arm, pose = np.indices((len(self._arms), len(poses))).reshape(2, -1)
        found = self._edges.judge(poses[pose], 0 * poses[pose], arm, CLOSE).reshape(
            len(self._arms), -1
        )
        distance = min(abs(self._offset), _HELD_FOR * self._edges.length)
        costs = seconds + distance * np.nan_to_num(found["pace"], nan=np.inf)
        costs[PRIMARY:] *= 2  # those lean one way, and suit few headings
        slack = np.where(np.isfinite(seconds), np.nan_to_num(found["slack"], nan=-np.inf), -np.inf)
        best = np.where(
            (slack >= 0).any(axis=0),
            np.where(slack >= 0, costs, np.inf).argmin(axis=0),
            slack.argmax(axis=0),
        )
        return best, slack[best, range(len(poses))]


class PlaceEnds(Ends):
    """For a drive to a `goal` that can be stood at in that `region`."""

    region: GoalRegion

    def __init__(
        self,
        edges: EdgeValidator,
        arm_moves: ArmMoveValidator,
        root: Array,
        coming: Array,
        goal: Relocation,
        region: GoalRegion,
    ) -> None:
        super().__init__(edges, arm_moves, root, coming, region.point)
        self._goal, self.region = goal, region

    def closing(self, pose: Array) -> Array:
        return self._closing

    @cached_property
    def _closing(self) -> Array:
        """The seconds (K,) that it takes from each to the joints that the goal names."""
        machine, moves, headings = self._edges.scene.machine, self._arm_moves, self.region.headings
        asked = machine.steered_to(
            np.array([machine.pose(self._goal.joints, q) for q in self._arms]), 0.0
        )
        seconds = moves.seconds_between(self._arms, asked)
        if headings is not None and len(headings) == 1:
            pose = np.r_[self.region.point, headings]
            # Joints that the goal leaves free may yet make room, so this only puts it off.
            seconds[:PRIMARY] += [
                0 if moves.is_possible(pose, *each) else 10 * self._edges.halt
                for each in zip(self._arms[:PRIMARY], asked, strict=False)
            ]
        return seconds

    def goal(self, start: End) -> End:
        """With each heading that will do."""
        any_way = np.angle(self._offset) + np.linspace(0, 2 * np.pi, _LOOKED_AT, endpoint=False)
        yaws = any_way if self.region.headings is None else self.region.headings
        poses = self._edges.steering.path_poses(
            np.c_[np.tile(self.region.point, (len(yaws), 1)), yaws]
        )
        arms, slack = self._best_arms(
            poses, (self._closing + self._arm_moves.seconds[start.arms[0]])[:, None]
        )
        some = np.flatnonzero(slack >= min(slack.max(), 0))
        some = some[:: -(-len(some) // _KEPT)]
        return End(poses[some], arms[some], self._closing[arms[some]])

    def single_arc(self, start: End) -> Path | None:
        """The straight or turn on the spot that ends within the goal's tolerance, if any does."""
        edges, region, root = self._edges, self.region, self.root
        turn = float(wrap(region.heading_from(root[2:]) - root[2])[0])
        turn *= abs(turn) > GOAL_YAW_TOLERANCE / 2
        ahead = between(root, np.r_[region.point, root[2]])[0] * (abs(self._offset) > region.leeway)
        pivot = edges.pivots[start.arms[0]]
        arc = arcs_about(pivot, 0.0 if turn else ahead, turn)
        misses = np.linalg.norm(after(root, arc)[:2] - region.point) > region.leeway
        can_drive = edges.steering.turns_on_the_spot if turn else np.sign(ahead) in (0, *edges.ways)
        if misses or not can_drive or abs(ahead) > edges.length or edges.failures:
            return None
        seconds = edges.chains(start.poses, arc[None, None], start.arms, CLOSE)
        return Path(start.poses[0], arc[None], start.arms) if np.isfinite(seconds[0]) else None


class StanceEnds(Ends):
    """For a drive to any of the `stances`."""

    def __init__(
        self,
        edges: EdgeValidator,
        arm_moves: ArmMoveValidator,
        root: Array,
        coming: Array,
        stances: Stances,
    ) -> None:
        super().__init__(edges, arm_moves, root, coming, stances.point)
        self._poses, arms = edges.steering.path_poses(stances.poses), self._arms[:, None]
        moves = arm_moves.seconds_between(arms, edges.scene.machine.unwrapped(stances.q, arms))
        self._seconds = moves + stances.prices

    def goal(self, start: End) -> End:
        seconds = self._seconds + self._arm_moves.seconds[start.arms[0], :, None]
        arms, slack = self._best_arms(self._poses, seconds)
        some = np.flatnonzero(slack >= min(slack.max(), 0))
        # What has failed at a stance has to count, though the search never tests its own ends.
        failed = failures_near(self._edges.failures, self._poses[some], None, self._edges.length)
        return End(
            self._poses[some], arms[some], self._seconds[arms[some], some] * (1 + 2 * failed)
        )

    def closing(self, pose: Array) -> Array:
        gaps = np.hypot(*(self._poses - pose)[:, :2].T) + np.abs(wrap(self._poses[:, 2] - pose[2]))
        return self._seconds[:, gaps.argmin()]
