"""The paper's Algorithm 1: a stability-gated RRT that moves the arm when growth stalls.

It follows its guide where it can, and samples around it where it cannot.
"""

from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arm.space import least_times
from zmp_planner.arrays import Array, Indices, Mask, wrap
from zmp_planner.budget import Budget
from zmp_planner.drive.driving_poses import PRIMARY
from zmp_planner.drive.paper.motions import MotionValidator
from zmp_planner.drive.search.arcs import Path, arcs_about, between
from zmp_planner.drive.search.ends import EndStates
from zmp_planner.drive.search.hybrid_a_star import NoPath, search_by_hybrid_a_star
from zmp_planner.drive.traversability.traversability import Traversability
from zmp_planner.world.terrain.ground import Detail

_SAMPLES = 24  # in one round, tested at once
_TRIED = 5  # of the joins that look possible, how many are tested in full
_JOINS = 8  # new nodes that try to rejoin the guide in one round
_LOOK_AHEAD = 4  # guide poses
_FOLLOW = 50  # guide poses that are tested at once
_LONGEST_EDGE = 0.8  # machine lengths
_SHORTEST_EDGE = 0.06  # machine lengths; a shorter one only clutters the tree
_RECONFIGURE_AT = (3, 6, 12, 24)  # rounds without progress
_PATIENCE = 24  # rounds without progress, after which it gives up


@dataclass(frozen=True, eq=False)
class Guide:
    """Poses (N, 3), each reached by a turn and a straight, with the arm that it seems to need."""

    poses: Array
    reverse: Mask
    arms: Indices

    @staticmethod
    def along(path: Path) -> "Guide":
        """The chords of a path's drives."""
        drives = np.flatnonzero(path.arcs[:, 0]) if path.arcs[:, 0].any() else np.zeros(1, int)
        ends = path.poses[drives + 1] - path.arcs[drives] * (0, 0, 0.5)
        reverse = np.r_[False, path.arcs[drives, 0] < 0]
        return Guide(np.r_[[path.start], ends], reverse, path.arms[np.r_[0, drives]])


def search_by_rrt(ground: Traversability, start: EndStates, goal: EndStates) -> Path | NoPath:
    """Grow a tree along the path that Hybrid A* finds. That stands in if the tree stalls."""
    if isinstance(guide := search_by_hybrid_a_star(ground, start, goal), NoPath):
        return guide
    return Rrt(ground, guide, goal).grow(ground.budget) or guide


class Rrt:
    """One tree, from the start of the `guide` to the `goal`. Each edge is a turn and a straight."""

    def __init__(self, ground: Traversability, guide: Path, goal: EndStates) -> None:
        self._validator = validator = MotionValidator(ground.states)
        self._arm_moves, self._rng, self._leeway = ground.arm_moves, ground.rng, goal.leeway
        self._point = guide.poses[-1, :2]
        is_there = np.linalg.norm(goal.poses[:, :2] - self._point, axis=1) < 1e-3
        self._headings = None if goal.place is not None else goal.poses[is_there, 2]
        self._guide = Guide.along(guide)
        self._may_reverse = validator.scene.base_limits.reverse_speed > 0
        self._poses, self._arms, self._parents = guide.start[None], guide.arms[:1], np.full(1, -1)
        self._tip = 0
        self._reached = -1
        self._finished = False

    def grow(self, budget: Budget) -> Path | None:
        """A path to the goal; None if growth stalls for good."""
        guide, fresh, stalls = self._guide, np.zeros(1, dtype=int), 0
        last = len(guide.poses) - 1
        while not self._finished:
            budget.check()
            if self._join(guide, fresh, stalls):
                self._follow(guide)
                fresh, stalls = np.array([self._tip]), 0
                continue
            stalls += 1
            blocked = min(self._reached + 1, last)
            if stalls > _PATIENCE:
                return None
            advised = (guide.arms[blocked : blocked + 3] != self._arms[self._tip]).any()
            fresh = np.zeros(0, dtype=int)
            if stalls in _RECONFIGURE_AT or (stalls == 1 and advised):
                fresh = self._reconfigure(guide, blocked, hopeless=stalls > _RECONFIGURE_AT[0])
            if not len(fresh):
                fresh = self._sample(guide.poses[max(blocked - 3, 0) : blocked + 3], stalls)
        chain = self._ancestors(self._tip)[::-1]
        poses = self._poses[chain]
        lengths = between(np.c_[poses[:-1, :2], poses[1:, 2]], poses[1:])[:, :1]
        arcs = arcs_about(0.0, lengths * (0, 1), np.diff(poses[:, 2:], axis=0) * (1, 0))
        return Path(poses[0], arcs.reshape(-1, 3), np.repeat(self._arms[chain[1:]], 2)).merged()

    def _add(self, poses: Array, parents: Indices, arms: Indices | int) -> Indices:
        first = len(self._poses)
        self._poses, self._parents = np.r_[self._poses, poses], np.r_[self._parents, parents]
        self._arms = np.r_[self._arms, np.broadcast_to(arms, len(poses))]
        return np.arange(first, len(self._poses))

    def _add_chain(self, poses: Array, parent: int, arm: int) -> int:
        parents = np.r_[parent, len(self._poses) + np.arange(len(poses) - 1)]
        return int(self._add(poses, parents, arm)[-1])

    def _ancestors(self, node: int) -> list[int]:
        chain = [node]
        while self._parents[chain[-1]] >= 0:
            chain.append(int(self._parents[chain[-1]]))
        return chain

    def _join(self, guide: Guide, nodes: Indices, stalls: int) -> bool:
        """Try to get from `nodes` to the goal, or to the guide beyond what is reached."""
        if not len(nodes):
            return False
        goal = len(guide.poses) - 1
        ahead = np.minimum(max(self._reached, 0) + 1 + np.arange(_LOOK_AHEAD), goal)
        node, target = (grid.ravel() for grid in np.meshgrid(nodes, np.unique(ahead)))
        starts, final = self._poses[node], target == goal
        points = np.where(final[:, None], self._point, guide.poses[target, :2])
        if stalls:
            points += final[:, None] * self._rng.uniform(-0.7, 0.7, points.shape) * self._leeway
        arrived = final & (np.linalg.norm(starts[:, :2] - self._point, axis=1) < self._leeway)
        points[arrived] = starts[arrived, :2]
        reverse = guide.reverse[target]
        if self._may_reverse and stalls:
            reverse = reverse ^ (self._rng.random(len(node)) < 0.25)
        ends = aim(starts, points, reverse, starts[:, 2])
        ends[:, 2] = self._sometimes_long_way(starts[:, 2], ends[:, 2], stalls)
        hope = self._validator.steps(starts, ends, self._arms[node], hopeful=True)
        tried = np.lexsort((hope.seconds, -target, ~hope.passed))[: min(hope.passed.sum(), _TRIED)]
        if not len(tried):
            return False
        node, target, final = node[tried], target[tried], final[tried]
        starts, ends = starts[tried], ends[tried]
        verdict = self._validator.steps(starts, ends, self._arms[node])
        passed, parked = verdict.passed, ends.copy()
        if (parking := passed & final).any():
            yaw = ends[parking, 2]
            parked[parking, 2] = self._sometimes_long_way(yaw, self._heading_from(yaw), stalls)
            passed[parking] = self._validator.steps(
                ends[parking], parked[parking], self._arms[node[parking]]
            ).passed
        if not passed.any():
            return False
        best = np.lexsort((verdict.seconds, -target, ~passed))[0]
        self._finished = bool(final[best])
        poses = np.array([ends[best], parked[best]][: 1 + self._finished])
        self._tip = self._add_chain(poses, node[best], self._arms[node[best]])
        self._reached = int(target[best])
        return True

    def _heading_from(self, yaw: Array) -> Array:
        """The goal's nearest yaw (rad) to each of those given, unwrapped from it."""
        if self._headings is None:
            return yaw
        turns = wrap(self._headings - yaw[:, None])
        return yaw + turns[np.arange(len(yaw)), np.abs(turns).argmin(axis=1)]

    def _sometimes_long_way(self, start: Array, end: Array, stalls: int) -> Array:
        """On a slope only one way round may be safe."""
        other = (np.abs(end - start) > 1.5) & (self._rng.random(len(end)) < 0.3 * bool(stalls))
        return end - other * 2 * np.pi * np.sign(end - start)

    def _follow(self, guide: Guide) -> None:
        """Extend the tip along the guide, as far as that is valid."""
        ends = guide.poses[self._reached + 1 : -1][:_FOLLOW].copy()
        if self._finished or not len(ends):
            return
        tip, arm = self._poses[self._tip], int(self._arms[self._tip])
        offset = tip[2] - guide.poses[self._reached, 2]
        ends[:, 2] += offset - wrap(offset)
        passed = self._validator.steps(np.r_[tip[None], ends[:-1]], ends, arm).passed
        if count := int(np.r_[passed, False].argmin()):
            self._tip = self._add_chain(ends[:count], self._tip, arm)
            self._reached += count

    def _sample(self, around: Array, stalls: int) -> Indices:
        """One round of the plain RRT, with samples scattered about part of the guide."""
        rng, count, size = self._rng, _SAMPLES, self._validator.scene.support.size[0]
        scatter = rng.uniform(0.1, 1.0, (count, 1)) * size * (0.3 + 0.06 * min(stalls, 20))
        points = around[rng.integers(len(around), size=count), :2] + scatter * rng.normal(
            size=(count, 2)
        )
        # Near, rather than nearest: the nearest node may face the wrong way or hold the wrong arm.
        distance = np.linalg.norm(points[:, None] - self._poses[:, :2], axis=2)
        parents = ((distance + size / 5) * rng.uniform(1, 3, distance.shape)).argmin(axis=1)
        starts = self._poses[parents]
        offset = points - starts[:, :2]
        length = np.clip(np.linalg.norm(offset, axis=1), size / 10, size * _LONGEST_EDGE)
        turn = wrap(np.arctan2(offset[:, 1], offset[:, 0]) - starts[:, 2])
        if self._may_reverse:
            backward = (np.abs(turn) > np.pi / 2) & (rng.random(count) < 0.7)
            turn, length = wrap(turn + np.pi * backward), np.where(backward, -length, length)
        # Steep ground allows only small turns.
        yaw = starts[:, 2] + turn * rng.choice([1.0, 1.0, 0.4, 0.1], count)
        slide = np.c_[np.cos(yaw), np.sin(yaw)] * length[:, None]
        share = self._validator.steps(
            starts, np.c_[starts[:, :2] + slide, yaw], self._arms[parents]
        ).share
        ends = np.c_[starts[:, :2] + slide * share[:, None], yaw]
        box = self._validator.scene.bounds
        kept = (ends[:, :2] >= (box.west, box.south)) & (ends[:, :2] <= (box.east, box.north))
        grown = kept.all(axis=1) & (share * np.abs(length) > size * _SHORTEST_EDGE)
        fresh = self._add(ends[grown], parents[grown], self._arms[parents[grown]])
        return rng.permutation(fresh)[:_JOINS]

    def _reconfigure(self, guide: Guide, blocked: int, *, hopeless: bool) -> Indices:
        """Branch off with the arm poses that get furthest along the guide."""
        validator, held = self._validator, int(self._arms[self._tip])
        base_pose = validator.scene.fit_base_pose(
            *guide.poses[blocked : blocked + _FOLLOW].T, detail=Detail.COARSE
        )
        states = validator.states
        terrain = states.terrain_slack(base_pose, Detail.COARSE)
        terrain = replace(terrain, least_slack=np.ones(len(base_pose)))
        arms, ahead = np.indices((len(states.arms), len(base_pose))).reshape(2, -1)
        slacks = states.with_arm(terrain[ahead], arms).slack.reshape(len(states.arms), -1)
        reach = np.c_[slacks >= 0, np.zeros(len(slacks), dtype=bool)].argmin(axis=1)
        machine = validator.scene.machine
        seconds = least_times(machine, validator.arms[held], validator.arms)
        helps = (reach > reach[held]) | (slacks[:, :3].min(axis=1) > slacks[held, :3].min() + 0.05)
        order = np.lexsort((seconds, -reach, (np.arange(len(reach)) >= PRIMARY) | ~helps))
        helps[PRIMARY:] &= np.isin(
            np.arange(PRIMARY, len(reach)), guide.arms[blocked : blocked + 3]
        )
        useful = [
            int(arm) for arm in order if arm != held and (helps[arm] or hopeless) and reach[arm]
        ]
        chain = self._ancestors(self._tip)[:20]
        chain = chain[: int(np.r_[self._arms[chain] == held, False].argmin())]
        for arm in useful[:4]:
            # The arm may have to move well before the spot at which it is needed.
            poses = self._poses[chain]
            replay = validator.steps(
                poses[np.minimum(np.arange(len(chain)) + 1, len(chain) - 1)], poses, arm
            )
            usable = min(int(np.r_[replay.passed, False].argmin()) + 1, len(chain))
            for back in sorted({min(back, usable - 1) for back in (0, 1, 2, 4, 7, 12, 19)}):
                if self._arm_moves.is_possible(poses[back], *validator.arms[[held, arm]]):
                    self._tip = self._add_chain(poses[back::-1], chain[back], arm)
                    return np.array([self._tip])
        return np.zeros(0, dtype=int)


def aim(starts: Array, points: Array, reverse: Mask, near: Array) -> Array:
    """The poses (M, 3) at `points` after driving straight from `starts`.

    Each yaw is unwrapped to lie within half a turn of `near`.
    """
    east, north = (points - starts[:, :2]).T
    yaw = near + wrap(np.arctan2(north, east) + np.pi * reverse - near)
    return np.c_[points, np.where(np.hypot(east, north) > 1e-9, yaw, starts[:, 2])]
