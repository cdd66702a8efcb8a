"""The rules along an arm motion, with the reserves that it keeps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.rules import rules_of
from zmp_planner.rules.cone import WrenchCone
from zmp_planner.rules.rule import held_back
from zmp_planner.rules.slack import holdback
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.world.soil.doubt import easy_reserve
from zmp_planner.world.terrain.base_pose import BasePose

_RESERVE = (
    0.012  # m of margin or share of an effort, for what happens between the points, and for sag
)
_SLACKENED = 0.7  # of a reserve, what a motion must keep to count
_SOIL_SAMPLES = 12  # arm configurations, and base poses, at which soil is looked at
_NEARLY_ACTIVE = 0.35  # rules with more slack are left out of a step


@dataclass(frozen=True, eq=False)
class Linearised:
    """R rules, each at one point of the motion, as slacks that must not fall below 0."""

    point: np.ndarray
    slack: Array
    by_joint: Array
    """(R, orders, joints): by position, and perhaps by speed and acceleration in scaled time."""
    by_duration: Array
    """By the relative change of the squared duration."""
    by_step: Array | None = None
    """(R, unknowns): what a pendulum adds, by each free control point and by that change."""


class Pull(NamedTuple):
    """What a load's sway adds to the wrench at each point, for each kg that hangs."""

    wrench: Array
    """(N, 6)."""
    by_step: Array
    """(N, 6, unknowns)."""


class Balance:
    """Evaluates and linearises the rules on the ground wrench and the joints' efforts.

    States are (3, N, joints): positions, and their derivatives by time scaled to [0, 1].
    """

    def __init__(
        self, scene: PlanningScene, base_pose: BasePose, ends: Array, wariness: float = 0.0
    ) -> None:
        """The motion between `ends` (2, joints) must suit every one of the base poses.

        `wariness` is the share of an easy reserve against bumps that it has to keep at rest.
        """
        self._loaded, self._ends, up = scene.loaded, ends, base_pose.up
        rules, self.cases = rules_of(self._loaded), len(self._loaded.loads)
        self.joint_bounds = [bound for rule in rules for bound in rule.joint_bounds(self._loaded)]
        # The attitudes that lean furthest in each direction stand for the rest.
        extremes = up[np.r_[up[:, :2].argmin(axis=0), up[:, :2].argmax(axis=0)]]
        self.ups = np.array(list({tuple(each.round(5)): each for each in extremes}.values()))
        rows = [each for rule in rules if (each := rule.effort_rows(self._loaded)) is not None]
        self._effort_rows = np.concatenate([np.zeros((0, ends.shape[1])), *rows])
        at_ends = self._slacks(np.array([ends, 0 * ends, 0 * ends]))[0]
        kept, unused = np.zeros((2, *at_ends[:, :1].shape))
        at_rest, in_motion = _worst_holdback(scene, base_pose, ends, wariness)
        kept[..., : len(at_rest)], unused[..., : len(at_rest)] = at_rest, in_motion
        unused[..., unused.shape[2] - len(self._effort_rows) :] = self._loaded.soil.effort_reserve
        self._reserve = _RESERVE + unused
        self._least_at_rest = np.minimum(
            2 * _RESERVE + kept, 0.8 * at_ends.min(axis=1, keepdims=True)
        )

    def least_duration(self, states: Array) -> float:
        """How fast the path may be followed; infinite if it is not stable at rest."""
        return self._duration(*self._slacks(states))

    def linearise(
        self, states: Array, squared: float, pulls: Sequence[Pull] = ()
    ) -> tuple[list[Linearised], float]:
        """The nearly active rules in a motion of that squared duration, and the least duration."""
        found: list[Linearised] = []
        slacks: list[tuple[Array, Array]] = []
        q, qd, qdd = states
        for load in self._loaded.loads:
            values, jacobian = self._loaded.machine.dynamics.linearised(q, qd, qdd, load)
            for up, cone in zip(self.ups, self._cones(load, values[:, 6:]), strict=True):
                at_rest, change = cone.at_rest, cone.change(values[:, :6])
                by_moment = GRAVITY * cone.rows[..., 3:] @ np.cross(up, np.eye(3))
                efforts = self._linearised_efforts(states, up, load)
                if efforts is not None:
                    at_rest, change = np.c_[at_rest, efforts[0]], np.c_[change, efforts[1]]
                case, moving = len(slacks), change / squared
                slacks.append((at_rest, change))
                least = self._least_at_rest[case]
                spare = at_rest - held_back(np.maximum(at_rest, least), self._reserve[case])
                # At rest, in motion, and in motion with each of the `pulls`.
                table = np.array([at_rest - least, *[spare + moving] * (1 + len(pulls))])
                count, pendulum = cone.at_rest.shape[1], self._loaded.pendulum
                hanging = load[0] + (pendulum.own_mass if pendulum else 0.0)
                for number, pull in enumerate(pulls, 2):
                    table[number, :, :count] += hanging * cone.change(pull.wrench)
                    table[number, :, count:] = np.inf
                kind, point, rule = np.nonzero(table < _NEARLY_ACTIVE)
                moves, of_wrench, by_step = kind > 0, rule < count, None
                if pulls:
                    by_step, some = np.zeros((len(rule), pulls[0].by_step.shape[2])), kind > 1
                    changes = np.array([each.by_step for each in pulls])[
                        kind[some] - 2, point[some]
                    ]
                    own = cone.rows[point[some], rule[some]]
                    by_step[some] = hanging * np.einsum("rw,rwv->rv", own, changes)
                by_joint = np.empty((len(rule), *jacobian.shape[2:]))
                at, row, weight = point[of_wrench], rule[of_wrench], moves[:, None] / squared
                rows = cone.rows[at, row] * weight[of_wrench]
                by_joint[of_wrench] = np.einsum("rw,rwoj->roj", rows, jacobian[at, :6])
                by_joint[of_wrench, 0] += np.einsum(
                    "rw,rwj->rj", by_moment[at, row], jacobian[at, 6:, 0]
                )
                if efforts is not None:
                    gradients = efforts[2][point[~of_wrench], :, rule[~of_wrench] - count]
                    by_joint[~of_wrench] = (
                        gradients[:, 0] + gradients[:, 1] * weight[~of_wrench, None]
                    )
                found.append(
                    Linearised(
                        point,
                        table[kind, point, rule],
                        by_joint,
                        -moving[point, rule] * moves,
                        by_step,
                    )
                )
        return found, self._duration(*np.swapaxes(slacks, 0, 1))

    def _linearised_efforts(
        self, states: Array, up: Array, load: Array
    ) -> tuple[Array, Array, Array] | None:
        """The effort rows' slack at rest and its change, (N, R) each, and their derivatives."""
        if not len(rows := self._effort_rows):
            return None
        values, jacobian = self._loaded.machine.dynamics.linearised_efforts(states, up, load)
        weight, motion = np.swapaxes(values @ rows.T, 0, 1)
        error = self._tilt_error(states[0], load)
        return 1 - weight - error, -motion, -np.einsum("rk,nmkoj->nmroj", rows, jacobian)

    def _tilt_error(self, q: Array, load: Array) -> Array | float:
        """What the slope error can take of each effort row, (N, R)."""
        if not (chord := self._loaded.safety.tilt_chord):
            return 0.0
        efforts = self._loaded.machine.dynamics.efforts
        by_axis = [efforts(q, 0.0, 0.0, axis, load) for axis in GRAVITY * np.eye(3, 9)]
        return chord * np.linalg.norm(np.array(by_axis) @ self._effort_rows.T, axis=0)

    def _cones(self, load: Array, first_moment: Array) -> Iterator[WrenchCone]:
        for up in self.ups:
            yield WrenchCone(
                rules_of(self._loaded), self._loaded, load, up[None], first_moment, self._ends[:1]
            )

    def _slacks(self, states: Array) -> Array:
        """(2, cases, N, rules): each slack at rest, and its change in a motion of one second."""
        dynamics, (q, qd, qdd), pairs = self._loaded.machine.dynamics, states, []
        for load in self._loaded.loads:
            inertial = dynamics.inertial_wrench(q, qd, qdd, 0.0, load)
            cones = self._cones(load, dynamics.first_moment(q, load))
            for up, cone in zip(self.ups, cones, strict=True):
                pair = np.array([cone.at_rest, cone.change(inertial)])
                if len(rows := self._effort_rows):
                    weight = dynamics.efforts(q, 0.0, 0.0, np.r_[GRAVITY * up, np.zeros(6)], load)
                    spare = 1 - weight @ rows.T - self._tilt_error(q, load)
                    motion = dynamics.efforts(q, qd, qdd, 0.0, load) @ rows.T
                    pair = np.concatenate([pair, [spare, -motion]], axis=2)
                pairs.append(pair)
        return np.swapaxes(pairs, 0, 1)

    def _duration(self, at_rest: Array, change: Array) -> float:
        if (at_rest <= _SLACKENED * self._least_at_rest).any():
            return np.inf
        spare = at_rest - held_back(at_rest, self._reserve - (1 - _SLACKENED) * _RESERVE)

        return float(np.sqrt(max((-change / spare).max(), 0.0)))


def _worst_holdback(
    scene: PlanningScene, base_pose: BasePose, ends: Array, wariness: float
) -> Array:
    """The most that soil takes from each edge on the straight way: at rest, and in motion."""
    poses = base_pose[:: max(len(base_pose) // _SOIL_SAMPLES, 1)]
    q = np.repeat(np.linspace(ends[0], ends[1], _SOIL_SAMPLES), len(poses), axis=0)
    poses = poses[np.tile(np.arange(len(poses)), _SOIL_SAMPLES)]
    state = RestState.of(scene, poses, q)
    tilt = wariness * easy_reserve(scene.support, state.conditions.height_error)
    return np.max([holdback(state, tilt), holdback(state)], axis=1)
