"""The search's test of edges: the paper's ZMPStable, with every other rule at rest beside it."""

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices, Mask
from zmp_planner.drive.paper.propositions import bulge, slide_rectangle_slack, turn_arc_slack
from zmp_planner.drive.traversability.states import DOUBTFUL, StateValidator
from zmp_planner.rules import rules_of
from zmp_planner.rules.rule import ZmpRule
from zmp_planner.stability.states import RestState
from zmp_planner.world.terrain.ground import Detail

_SLIDE_STEP = 0.08  # machine lengths between the poses at which an edge is first looked at
_TURN_STEP = 0.12  # rad
_SUBDIVISIONS = 3  # of an interval whose first look is doubtful


@dataclass(frozen=True, eq=False)
class Verdict:
    """For each of M moves: the share of it that is valid, and what it is likely to cost (s)."""

    share: Array
    seconds: Array

    @property
    def passed(self) -> Mask:
        return self.share >= 1


@dataclass(frozen=True, eq=False)
class _Intervals:
    """Moves cut into I short pieces."""

    move: Indices
    starts: Array
    ends: Array
    slack: Array
    cost_factor: Array


class MotionValidator:
    """Judges many moves at once. Poses are (M, 3): x and y (m) and unwrapped yaw (rad)."""

    def __init__(self, states: StateValidator) -> None:
        self.states, self.scene, self.arms = states, states.scene, states.arms
        self._zmp_rules = [r for r in rules_of(self.scene.loaded) if isinstance(r, ZmpRule)]

    def moves(
        self, starts: Array, ends: Array, arm: Indices | int, *, hopeful: bool = False
    ) -> Verdict:
        """Judge moves, each of which is a turn on the spot or a straight slide.

        `arm` numbers the configuration, for all moves or for each. A `hopeful` verdict skips the
        second look: what it passes is merely worth testing properly.
        """
        change, arms = ends - starts, np.full(len(starts), arm)
        length, turn = np.hypot(*change[:, :2].T), np.abs(change[:, 2])
        step = _SLIDE_STEP * self.scene.support.size[0]
        counts = np.maximum(np.ceil(length / step + turn / _TURN_STEP), 1).astype(int)
        coarse = self._intervals(starts, ends, counts, arms, Detail.COARSE)
        slack, move, first = coarse.slack, coarse.move, np.cumsum(counts) - counts
        number = np.arange(len(move)) - first[move]

        def first_below(level: float) -> Indices:
            return np.minimum.reduceat(np.where(slack < level, number, counts[move]), first)

        doubtful = (slack < DOUBTFUL[1]) & (number < first_below(DOUBTFUL[0])[move])
        if doubtful.any() and not hopeful:
            pieces = np.full(doubtful.sum(), _SUBDIVISIONS)
            fine = self._intervals(
                coarse.starts[doubtful],
                coarse.ends[doubtful],
                pieces,
                arms[move[doubtful]],
                Detail.FINE,
            )
            slack[doubtful] = fine.slack.reshape(-1, _SUBDIVISIONS).min(axis=1)
        limits = self.scene.base_limits
        backward = change[:, 0] * np.cos(starts[:, 2]) + change[:, 1] * np.sin(starts[:, 2]) < 0
        pace = 1 / np.where(backward, max(limits.reverse_speed, 1e-9), limits.speed)
        seconds = length * pace + turn / np.sqrt(limits.yaw_acceleration) / 2
        mean_factor = np.add.reduceat(coarse.cost_factor, first) / counts
        share = first_below(DOUBTFUL[0] / 3 if hopeful else 0.0) / counts
        return Verdict(share, seconds * mean_factor)

    def steps(
        self, starts: Array, ends: Array, arm: Indices | int, *, hopeful: bool = False
    ) -> Verdict:
        """A turn to each end's yaw and then a slide to its place. `share` is of the slide."""
        turned = np.hstack([starts[:, :2], ends[:, 2:]])
        arms = np.full((2, len(starts)), arm).ravel()
        both = self.moves(
            np.vstack([starts, turned]), np.vstack([turned, ends]), arms, hopeful=hopeful
        )
        (turns, slides), seconds = both.share.reshape(2, -1), both.seconds.reshape(2, -1)
        return Verdict(np.where(turns >= 1, slides, 0.0), seconds.sum(axis=0))

    def _intervals(
        self, starts: Array, ends: Array, counts: Indices, arms: Indices, detail: Detail
    ) -> _Intervals:
        move = np.repeat(np.arange(len(counts)), counts + 1)
        number = np.arange(len(move)) - (np.cumsum(counts + 1) - counts - 1)[move]
        poses = starts[move] + (ends - starts)[move] * (number / counts[move])[:, None]
        base_pose = self.scene.fit_base_pose(*poses.T, detail=detail)
        terrain = self.states.terrain_slack(base_pose, detail)
        found = self.states.with_arm(terrain, arms[move])
        before = np.nonzero(number < counts[move])[0]
        after, inner = before + 1, (number > 0) & (number < counts[move])
        between = self._zmp_slack_between(found.state, before, inner) - self.states.reserve
        least = np.minimum(np.minimum(found.slack[before], found.slack[after]), between)
        return _Intervals(
            move[before],
            poses[before],
            poses[after],
            least,
            found.cost_factor[after],
        )

    def _zmp_slack_between(self, state: RestState, before: Indices, inner: Mask) -> Array:
        """From each pose in `before` to the next, by Propositions 1 and 2."""
        after, zmp, base_pose = before + 1, state.zmp, state.base_pose
        lines = [rule.half_planes(state) for rule in self._zmp_rules]
        normals = np.concatenate([normals for normals, _ in lines])
        offsets = np.concatenate(
            [each + np.zeros((*zmp.shape[:2], 1)) for _, each in lines], axis=2
        )
        offsets = np.minimum(offsets[:, before], offsets[:, after])
        widening = bulge(zmp, inner)[:, before]
        slack = slide_rectangle_slack(zmp[:, before], zmp[:, after], widening, normals, offsets)
        if (turning := base_pose.yaw[after] != base_pose.yaw[before]).any():
            start, rotation = before[turning], base_pose.rotation
            ahead, left, _ = np.einsum("nij,ni->jn", rotation[start], rotation[start + 1, :, 0])
            centres = state.configuration.centres[..., :2]
            centre = centres if centres.shape[1] == 1 else centres[:, start]
            slack[:, turning] = turn_arc_slack(
                centre, zmp[:, start], np.arctan2(left, ahead), normals, offsets[:, turning]
            )
        return slack.min(axis=0)
