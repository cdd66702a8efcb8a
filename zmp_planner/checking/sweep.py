"""Hold all that a motion sweeps through to the rules of terrain and clearance.

These rules change with distance, not time. So a slow stretch skips samples, and a quick one is
looked at between them. A "place" here is a sample's number, which may be fractional.
"""

from collections.abc import Callable

import numpy as np

from zmp_planner.arrays import Array, running_total, without_repeats
from zmp_planner.rules.rule import Rule, Scope
from zmp_planner.rules.slack import Slacks, slacks_at_rest
from zmp_planner.stability.loaded_machine import FAR, ArmConfiguration
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.terrain.base_pose import BasePose

_STEP = 0.016  # machine lengths that any point may move between two looks
_HALVINGS = 4  # of a step in which a gap could close; a two-thousandth of a length is left unseen
_CHUNK = 500  # poses between two looks at the deadline


class Sweep:
    """`base_pose` has a row for each sample. `pause` is called now and then."""

    def __init__(
        self,
        scene: PlanningScene,
        trajectory: Trajectory,
        base_pose: BasePose,
        pause: Callable[[], None],
    ) -> None:
        self._scene, self._pause = scene, pause
        self._table = np.c_[(*base_pose.columns(), trajectory.position)]
        self._samples = np.arange(len(trajectory))
        arm, radius = _arm_travel(scene, trajectory.position)
        # A rotation moves a point by at most this much, for each metre of its distance.
        turns = np.linalg.norm(np.diff(base_pose.rotation, axis=0), axis=(1, 2)) / np.sqrt(2)
        strides, turns = np.nan_to_num(base_pose.strides), np.nan_to_num(turns)
        self._hull = running_total(strides + turns * scene.loaded.hull_radius)
        self._anything = running_total(strides + turns * radius + arm)
        # Two parts may come toward each other.
        self._between_parts = running_total(2 * arm)

    def slacks(self) -> Slacks:
        """For each sample, the least slack near it; `FAR` where none was looked at."""
        slacks: Slacks = {}
        for scope, travel in ((Scope.TERRAIN, self._hull), (Scope.CLEARANCE, self._anything)):
            places = self._spaced(travel)
            for rule, first_look in self._at(places, scope).items():
                found = places, first_look
                where, slack = self._closely(rule, *found) if rule.is_a_gap else found
                slacks[rule] = np.full(len(self._samples), FAR)
                slack = np.where(np.isnan(slack), -np.inf, slack)
                np.minimum.at(slacks[rule], np.ceil(where).astype(int), slack)
        return slacks

    def _spaced(self, travel: Array) -> Array:
        """Places with both ends, no more than a step of `travel` (N,) apart."""
        marks = np.arange(0, travel[-1], _STEP * self._scene.support.size[0])[1:]
        return np.r_[0, np.interp(marks, travel, self._samples), self._samples[-1]]

    def _closely(self, rule: Rule, places: Array, slack: Array) -> tuple[Array, Array]:
        """Look again wherever the gaps at two places add up to less than the way between them."""
        travel = self._anything if rule.moves_with_the_base else self._between_parts
        for _ in range(_HALVINGS):
            ways = np.diff(np.interp(places, self._samples, travel))
            doubtful = np.nonzero(slack[:-1] + slack[1:] < ways)[0]
            if not len(doubtful) or slack.min() < 0:
                break
            middles = (places[doubtful] + places[doubtful + 1]) / 2
            found = self._at(middles, rule.scope, rule)[rule]
            places = np.insert(places, doubtful + 1, middles)
            slack = np.insert(slack, doubtful + 1, found)
        return places, slack

    def _at(self, places: Array, scope: Scope, only: Rule | None = None) -> Slacks:
        """The slacks of a scope's rules, or of `only` one of them."""
        before = places.astype(int)
        after, share = np.ceil(places).astype(int), (places - before)[:, None]
        table = self._table[before] + share * (self._table[after] - self._table[before])
        parts = []
        for first in range(0, len(table), _CHUNK):
            self._pause()
            pose, q = np.split(table[first : first + _CHUNK], [6], axis=1)
            arm = ArmConfiguration(self._scene.loaded, q[:1] if (q == q[0]).all() else q)
            state = RestState(self._scene, BasePose(*pose.T), arm)
            parts.append(
                {only: only.slack_at_rest(state)} if only else slacks_at_rest(state, scope)
            )
        return {rule: np.concatenate([part[rule] for part in parts]) for rule in parts[0]}


def _arm_travel(scene: PlanningScene, q: Array) -> tuple[Array, Array]:
    """For each step of `q` (N, joints): bounds (m) on any point's travel, and on its radius."""
    (distinct, which), half = without_repeats(q), scene.loaded.outer_half_sizes
    poses = ArmConfiguration(scene.loaded, distinct).box_poses
    # A corner is the centre plus three half edges.
    levers, change = scene.loaded.box_levers, np.diff(poses, axis=0)
    lengths = np.sqrt(np.einsum("nsij,nsij->nsj", change, change))
    moves = np.einsum("nsj,sj->sn", lengths, levers).max(axis=0)
    radius = (np.linalg.norm(poses[..., 3], axis=2) + np.linalg.norm(half, axis=1)).max(axis=1)
    return np.diff(running_total(moves)[which]), radius[which[1:]]
