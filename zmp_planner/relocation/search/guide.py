"""A coarse route over a lattice of places and headings, which tells the RRT where to sample.

Two weighted A* waves, one from each end, test only the poses that they reach, so the cost follows
the route. The guide is hopeful: it looks at the ground coarsely, and leaves the proof to the RRT.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from zmp_planner.arrays import Array, Indices, Mask, running_total, wrap
from zmp_planner.budget import Budget
from zmp_planner.relocation.arms import PRIMARY
from zmp_planner.relocation.route import GoalRegion
from zmp_planner.relocation.search.lattice import Lattice
from zmp_planner.relocation.validation.states import (
    AMPLE_SLACK,
    StateValidator,
    TerrainSlack,
    cost_factor,
)
from zmp_planner.terrain.ground import Detail

_PATIENCE = 80  # poses for each metre, that raise the inflation by 1
_BATCH = 260  # poses tested at once, which hides NumPy's cost for each call
_TIGHT = 1.3  # beside a pose with a higher cost factor, the way between poses is looked at too
_ARM_MOVE_SECONDS = (7.0, 15.0)  # to an all-rounder; to any other pose
_WORTH_AN_ARM_MOVE = 1.6  # times less cost
_CAREFUL_RADIUS = 1.6  # machine lengths around a stall, in which the ground is looked at closely
_RULED_OUT_RADIUS = 0.24  # the same, in which its heading is ruled out


@dataclass(frozen=True)
class Thoroughness:
    """How hard one pass of the search tries."""

    spacing: float
    """Of the lattice, as a share of the machine's length."""
    arms: int | None
    """How many arm poses count; None for all."""
    strict: bool
    """As for `StateValidator`."""
    lenience: float
    """How far a pose may miss the rules and still count, since the RRT may find one nearby."""
    poses_per_metre: float
    """Give up after this many for each metre between start and goal."""
    guides: int
    """How many are tried."""
    patience: int
    """Rounds of the RRT without progress, after which a guide is given up."""


@dataclass(frozen=True, eq=False)
class Guide:
    """Poses (N, 3) in the manner of a `Route`, with the arm pose that each seems to need."""

    poses: Array
    reverse: Mask
    arms: Indices

    def followed_by(self, poses: Array) -> Guide:
        """With straight steps on through those poses (N, 3), forward or back as they face."""
        steps = np.diff(np.r_[self.poses[-1:], poses][:, :2], axis=0)
        reverse = steps[:, 0] * np.cos(poses[:, 2]) + steps[:, 1] * np.sin(poses[:, 2]) < 0
        yaw = np.unwrap(
            np.r_[self.poses[-1, 2], np.arctan2(steps[:, 1], steps[:, 0]) + np.pi * reverse]
        )
        arms = np.r_[self.arms, np.full(len(poses), self.arms[-1])]
        return Guide(
            np.r_[self.poses, np.c_[poses[:, :2], yaw[1:]]], np.r_[self.reverse, reverse], arms
        )

    def led_in(self, root: Array, start: Array) -> Guide:
        """After a straight drive from the pose `root` to `start`, at which this guide begins."""
        backward = (start - root)[:2] @ (np.cos(root[2]), np.sin(root[2])) < 0
        reverse = np.r_[False, backward, self.reverse[1:]]
        return Guide(np.r_[[root, start], self.poses[1:]], reverse, np.r_[0, self.arms])


@dataclass(frozen=True)
class NoGuide:
    enclosed: str | None
    """The end ("start" or "goal") that is walled in within the scene, if one is."""
    nearest: float
    """How near (m) the wave from the start came to the goal."""
    wall: Array = field(default_factory=lambda: np.zeros((0, 3)))
    """The poses (N, 3) around the enclosed end that could not be driven to."""


def find_guide(
    validator: StateValidator,
    start: Array,
    goal: GoalRegion,
    level: Thoroughness,
    stalls: Sequence[Array],
    least_inflation: float,
    budget: Budget,
) -> Guide | NoGuide:
    """A guide from the pose `start` to the goal, or else what the waves have found.

    `stalls` are poses that the RRT could not get past. The inflation multiplies A*'s estimate.
    """
    loaded, box = validator.scene.loaded, validator.scene.bounds
    lattice = Lattice(box, goal, level.spacing * float(loaded.support.size[0]))
    onward = lattice.wave(loaded, GoalRegion(start[:2], start[2:]), goal.point, 1, 0)
    back = lattice.wave(loaded, goal, start[:2], -1, min(1, len(validator.arms) - 1))
    nearest = distance = float(np.linalg.norm(goal.point - start[:2]))
    at_border: set[str] = set()
    walls: dict[str, list[Array]] = {"start": [], "goal": []}
    tested = 0
    while tested < level.poses_per_metre * (distance + 50):
        budget.check()
        # The longer the search, the less it cares whether its route is the best.
        inflation = min(least_inflation + tested / (_PATIENCE * (distance + 50)), 8.0)
        count = _BATCH + min(tested // 40, 900)
        first = onward.pop(count, inflation)
        candidates = np.concatenate([first, back.pop(count, inflation)])
        tested += len(candidates)
        poses, from_goal = candidates[:, :3], np.arange(len(candidates)) >= len(first)
        findings = _assess(validator, candidates, from_goal, level, stalls)
        for end, mine in (("start", ~from_goal), ("goal", from_goal)):
            walls[end].append(poses[mine & np.isinf(findings[:, 0])])
        if (leaving := np.isfinite(findings[:, 0]) & ~lattice.inside(poses)).any():
            at_border.update(np.where(from_goal[leaving], "goal", "start"))
            findings[leaving, 0] = np.inf
        for wave, other, mine in ((onward, back, ~from_goal), (back, onward, from_goal)):
            if (middle := wave.close(findings[mine], other)) >= 0:
                trail = np.r_[onward.trail(middle)[::-1], back.trail(middle)[1:]]
                return _guide(trail[:, :3], trail[:, 3].astype(int), start)
        reached = poses[~from_goal & np.isfinite(findings[:, 0]), :2]
        budget.reached.append(reached[::4])
        nearest = float(np.hypot(*(reached - goal.point).T).min(initial=nearest))
        for end, wave in (("goal", back), ("start", onward)):
            if wave.is_spent:
                return NoGuide(
                    None if end in at_border else end, nearest, np.concatenate(walls[end])
                )
    return NoGuide(None, nearest)


def _assess(
    validator: StateValidator,
    candidates: Array,
    from_goal: Mask,
    level: Thoroughness,
    stalls: Sequence[Array],
) -> Array:
    """From a wave's candidates to its findings. See native/wave.hpp."""
    poses, parents, (factor_before, held) = candidates[:, :3], candidates[:, 3:6], candidates.T[6:]
    careful, ruled_out = np.zeros((2, len(poses)), dtype=bool)
    for stall in stalls:
        distance = (
            np.linalg.norm(poses[:, :2] - stall[:2], axis=1) / validator.scene.support.size[0]
        )
        careful |= distance < _CAREFUL_RADIUS
        ruled_out |= (distance < _RULED_OUT_RADIUS) & (np.abs(wrap(poses[:, 2] - stall[2])) < 0.5)
    factor, turn_price, arms = _with_best_arm(validator, poses, held.astype(int), level)
    factor[ruled_out] = np.inf
    tight = np.isfinite(factor) & (np.maximum(factor, factor_before) > _TIGHT)
    moves = np.where(from_goal[:, None], [poses, parents], [parents, poses])
    for which, detail in (
        (tight & ~careful, Detail.COARSE),
        (np.isfinite(factor) & careful, Detail.FINE),
    ):
        if which.any():
            found = _on_the_way(validator, moves[:, which], arms[which], detail, level.lenience)
            factor[which] = (factor[which] + found.sum(axis=0)) / (1 + len(found))
    seconds = (arms != held) * np.take(_ARM_MOVE_SECONDS, arms >= PRIMARY)
    return np.array([factor, arms, seconds, turn_price]).T


def _with_best_arm(
    validator: StateValidator, poses: Array, held: Indices, level: Thoroughness
) -> tuple[Array, Array, Indices]:
    """Each pose's cost factor and turn price, and the arm configuration to go on with."""
    base_pose = validator.scene.fit_base_pose(*poses.T, detail=Detail.COARSE)
    terrain_slack = validator.terrain_slack(base_pose, Detail.COARSE)
    factor, turn_price = _cost_factor(validator, terrain_slack, held, level.lenience)
    best_slack, arms = terrain_slack.least_slack - terrain_slack.reserve, held.copy()
    slow = (factor > _WORTH_AN_ARM_MOVE * cost_factor(best_slack)) | np.isinf(factor)
    # A pose that is merely slow is only tried again with the best all-rounder.
    others = np.arange(len(validator.arms[: level.arms]))[:, None]
    wanted = np.where(others == 1, slow, np.isinf(factor)) & (best_slack > -level.lenience)
    wanted &= others != held
    other, tried = np.nonzero(wanted)
    if len(tried):
        found = np.full(wanted.shape, np.inf)
        found[wanted], _ = _cost_factor(validator, terrain_slack[tried], other, level.lenience)
        for arm, factors in enumerate(found):
            better = (_WORTH_AN_ARM_MOVE * factors < factor) & (np.isinf(factor) | (arm == 1))
            factor[better], arms[better] = factors[better], arm
    return factor, turn_price, arms


def _on_the_way(
    validator: StateValidator, moves: Array, arms: Indices, detail: Detail, lenience: float
) -> Array:
    """Cost factors (samples, M) within `moves` (2, M, 3), which drive and then turn."""
    (starts, ends), count = moves, 3 if detail is Detail.COARSE else 7
    drive, turn = (ends - starts) * (1, 1, 0), wrap(ends - starts) * (0, 0, 1)
    shares = (np.arange(count)[:, None, None] + 0.8) / count
    between = np.concatenate([starts + shares * drive, [ends - turn / 2]])
    base_pose = validator.scene.fit_base_pose(*between.reshape(-1, 3).T, detail=detail)
    terrain_slack = validator.terrain_slack(base_pose, detail)
    found = _cost_factor(validator, terrain_slack, np.tile(arms, len(between)), lenience)[0]
    return found.reshape(len(between), -1)


def _cost_factor(
    validator: StateValidator, terrain_slack: TerrainSlack, arms: Indices, lenience: float
) -> tuple[Array, Array]:
    """With the turn price (s/rad), for poses that each have their own arm configuration."""
    factor, turn_price = np.full(len(arms), np.inf), np.zeros(len(arms))
    if len(which := np.nonzero(terrain_slack.least_slack - terrain_slack.reserve > -lenience)[0]):
        found = validator.with_arm(terrain_slack[which], arms[which], 3 * lenience)
        slack, price, turn_price[which] = found.slack, found.cost_factor, found.turn_price
        factor[which] = np.where(
            slack > -lenience, price * (1 + np.maximum(-slack, 0) * 10 / AMPLE_SLACK), np.inf
        )
    return factor, turn_price


def _guide(states: Array, arms: Indices, start: Array) -> Guide:
    """Lattice moves drive and then turn; a route's steps turn and then drive."""
    yaw = start[2] + running_total(wrap(np.diff(np.r_[start[2], states[:, 2]])))[1:]
    step = np.diff(states[:, :2], axis=0)
    driven = np.nonzero(np.abs(step).max(axis=1, initial=0) > 1e-6)[0]
    ahead = step[driven, 0] * np.cos(yaw[driven]) + step[driven, 1] * np.sin(yaw[driven])
    poses = np.r_[[[*states[0, :2], yaw[0]]], np.c_[states[driven + 1, :2], yaw[driven]]]
    return Guide(poses, np.r_[False, ahead < 0], arms[np.r_[0, driven + 1]])
