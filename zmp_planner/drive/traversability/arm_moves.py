"""Where the arm can get from one of the search's configurations to another, and how quickly."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from zmp_planner.arm.roadmap import find_arm_path
from zmp_planner.arm.space import ArmSpace, least_times
from zmp_planner.arrays import Array, Indices, Mask
from zmp_planner.budget import Budget
from zmp_planner.checking.fault import Fault
from zmp_planner.drive.traversability.faults import faults_near
from zmp_planner.rules.obstacle_clearance import OBSTACLE_CLEARANCE
from zmp_planner.rules.rule import Scope
from zmp_planner.rules.slack import least_slack, slacks_at_rest
from zmp_planner.rules.soil_margin import SOIL_MARGIN
from zmp_planner.stability.arm_choice import ArmTable
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.world.terrain.ground import Detail

_STEP = 0.2  # rad or m between the poses of a quick look
_SETTLING = 2.0  # s that the base takes to come to rest before an arm move, and the arm after it


class ArmMoveValidator:
    """For the configurations `arms` (K, joints). `faults` bar moves near them, and may grow."""

    def __init__(
        self,
        scene: PlanningScene,
        arms: Array,
        faults: Sequence[Fault],
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        self._scene, self._arms, self._faults = scene, arms, faults
        self._budget, self._rng = budget, rng
        self._known: dict[bytes, bool] = {}
        self.seconds = self.seconds_between(arms[:, None], arms)
        """(K, K): what each move takes at least."""

    def seconds_between(self, start: Array, end: Array) -> Array:
        """What moves between any joint positions take at least, with the base's settling."""
        seconds = least_times(self._scene.machine, start, end)
        return seconds + _SETTLING * (seconds > 1e-6)

    def is_possible(self, pose: Array, start: Array, end: Array, *, roadmap: bool = False) -> bool:
        """Whether the joints can move at the base's `pose`: drawn in, or also by a `roadmap`."""
        if np.array_equal(start, end):
            return True
        if self._has_failed(pose[None], end[None])[0]:
            return False
        if (key := np.r_[pose, start, end].tobytes()) not in self._known:
            scene, space = self._scene, ArmSpace.full(self._scene.machine, start, end)
            sizes = (0, 80) if roadmap else (0,)
            found = find_arm_path(
                scene, scene.fit_base_pose(*pose), space, self._budget, self._rng, sizes
            )
            self._known[key] = found is not None
        return self._known[key]

    def are_plain(self, poses: Array, starts: Indices, ends: Indices) -> Mask:
        """Which of M moves seem possible along a straight line, by a quick look."""
        table, firsts, counts = self._lines
        low, high = np.minimum(starts, ends), np.maximum(starts, ends)
        firsts, counts = firsts[low, high], counts[low, high]
        if not len(move := np.repeat(np.arange(len(poses)), counts)):
            return np.ones(len(poses), dtype=bool)
        rows = np.arange(len(move)) + (firsts - np.cumsum(counts) + counts)[move]
        base_pose = self._scene.fit_base_pose(*poses.T, detail=Detail.COARSE)[move]
        state = RestState(self._scene, base_pose, table.choose(rows), Detail.COARSE)
        slacks, loaded = slacks_at_rest(state, Scope.BALANCE), self._scene.loaded
        slacks[OBSTACLE_CLEARANCE] = OBSTACLE_CLEARANCE.slack_at_rest(state)
        if loaded.soil.yields:
            slacks[SOIL_MARGIN] = SOIL_MARGIN.slack_at_rest(state)
        broken = np.bincount(move, ~(least_slack(slacks) > 0), len(poses)) > 0
        return ~broken & ~((starts != ends) & self._has_failed(poses, self._arms[ends]))

    def _has_failed(self, poses: Array, q: Array) -> Mask:
        length = self._scene.support.size[0]
        return faults_near(self._faults, poses, q, length, moves_the_arm=True) > 0.5

    @cached_property
    def _lines(self) -> tuple[ArmTable, Indices, Indices]:
        """Poses along each move; and for each pair of ends, its first pose and how many it has."""
        arms = self._arms
        counts = np.triu(
            np.ceil(np.abs(arms[:, None] - arms).max(axis=2, initial=0) / _STEP)
        ).astype(int)
        firsts = np.cumsum(counts).reshape(counts.shape) - counts
        lines = [
            np.linspace(arms[a], arms[b], counts[a, b] + 2)[1:-1] for a, b in np.argwhere(counts)
        ]
        return ArmTable(self._scene.loaded, np.concatenate([arms[:0], *lines])), firsts, counts
