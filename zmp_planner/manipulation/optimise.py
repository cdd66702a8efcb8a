"""Time-optimal arm motion by sequential quadratic programming.

The unknowns are a spline's control points and the squared duration. Inertial forces fall with the
latter, so each iterate whose poses are stable at rest is already a motion: it only has to be slow
enough (the paper's Theorem 1).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.machine.dynamics import GRAVITY
from zmp_planner.manipulation.qp import solve_qp
from zmp_planner.manipulation.space import ArmSpace, least_time
from zmp_planner.manipulation.spline import Basis
from zmp_planner.stability.cone import WrenchCone, held_back
from zmp_planner.stability.rig import Rig
from zmp_planner.stability.rocking import largest_excursion
from zmp_planner.stability.trajectory import STEP, Trajectory

_RESERVE = 0.012  # m of margin, for what happens between the points, and for sag
_SLACKENED = 0.7  # of a reserve, what an iterate must keep to count
_CLEARANCE_RESERVE = 0.06
_NEARLY_ACTIVE = 0.35  # rows with more slack are left out of a step
_ITERATIONS = 30
_FIRST_STRIDE = 0.5  # rad or m that a control point may move in one step
_VIOLATION_PRICE = 200.0  # s for each metre
_SMOOTHNESS = 0.004
_RESTRAINT = 0.01  # against moving a joint that need not move
_DAMPING = 0.03


@dataclass(frozen=True, eq=False)
class ArmProblem:
    rig: Rig
    space: ArmSpace
    ups: Array
    """(G, 3): the vertical in the base frame, for each attitude that the motion must suit."""
    rocking: Array
    """(edges,): margin that uneven ground may take away."""
    clearance: Callable[[Array], Array] | None = None
    """Slacks (N, rules) of joint positions (N, joints), from what may be in the way."""
    before_driving: bool = False


class ArmOptimiser:
    def __init__(self, problem: ArmProblem, guess: Trajectory | None = None) -> None:
        """Without a `guess`, the search begins from the straight line in joint space."""
        self._problem, self._space = problem, problem.space
        machine, start, goal = problem.rig.machine, problem.space.start, problem.space.goal
        self._fastest = max(least_time(machine, start, goal), 4 * STEP)
        slowest = int((np.abs(goal - start) / machine.speed).argmax())
        run_up = float(machine.speed[slowest] / machine.acceleration[slowest])
        duration = self._fastest if guess is None else guess.duration
        self._basis = Basis(duration, run_up)
        self._rows, self._low, self._high, self._rates = problem.space.distinct_limits()
        self._limits_jerk = bool(np.isfinite(self._rates[2]).any())
        self._pinned = 3 if self._limits_jerk else 2
        self._free = np.s_[self._pinned : -self._pinned]
        self._line = self._fit(np.outer(_trapezoid(run_up / duration), problem.space.target))
        self._control = self._line.copy()
        if guess is not None:
            self._control = self._fit(
                (guess.position - start) @ np.linalg.pinv(self._space.directions).T
            )
        self._squared = duration**2
        ends = self._slacks(np.array([0.0, 1.0]))[0]
        rocking = np.zeros_like(ends[0]).reshape(len(problem.ups) * len(problem.rig.loads), -1)
        rocking[:, : len(problem.rocking)] = problem.rocking
        # An undamped machine rocks twice as far as where it would come to rest.
        self._reserve = _RESERVE + 2 * rocking.ravel()
        self._excursion = largest_excursion(rocking.ravel(), before_driving=problem.before_driving)
        self._least_at_rest = np.minimum(self._reserve + _RESERVE, 0.8 * ends.min(axis=0))

    def solve(self, budget: Budget) -> Array | None:
        """The fastest motion found, as joint positions `STEP` apart; None if there is none."""
        found: list[tuple[float, Array]] = []
        stride = _FIRST_STRIDE
        for iteration in range(_ITERATIONS):
            budget.check()
            rows, slack, duration = self._linearise()
            best = min((time for time, _ in found), default=np.inf)
            if np.isfinite(duration):
                found.append((duration, self._control.copy()))
            promised = np.sqrt(self._squared)
            settled = iteration > 0 and promised > 0.997 * min(duration, best)
            if (settled and duration > 0.995 * best) or duration < 1.004 * self._fastest:
                break
            if not self._step(rows, slack, stride, _DAMPING * 1.5**iteration):
                break
            stride *= 0.85
        for _, control in sorted(found, key=lambda pair: pair[0])[:3]:
            self._control = control
            if (samples := self._samples()) is not None:
                return samples
        return None

    def _fit(self, r: Array) -> Array:
        """The control points nearest to evenly timed coordinates, at rest at both ends."""
        control = np.zeros((self._basis.size, r.shape[1]))
        control[-self._pinned :] = self._space.target
        matrix = self._basis.curve(np.linspace(0, 1, len(r)))
        control[self._free] = np.linalg.lstsq(matrix[:, self._free], r - matrix @ control, None)[0]
        return control

    def _joints(self, basis: Array) -> Array:
        """(3, N, joints): positions, and their derivatives by scaled time."""
        joints = basis @ (self._control @ self._space.directions.T)
        joints[0] += self._space.start
        return joints

    def _cones(self, load: Array, first_moment: Array) -> Iterator[WrenchCone]:
        for up in self._problem.ups:
            yield WrenchCone(self._problem.rig, load, up[None], first_moment)

    def _slacks(self, points: Array) -> tuple[Array, Array]:
        """Every row's slack at rest, and its change in a motion of one second."""
        dynamics = self._problem.rig.machine.dynamics
        q, qd, qdd = self._joints(self._basis.at(points))
        pairs = []
        for load in self._problem.rig.loads:
            inertial = dynamics.inertial_wrench(q, qd, qdd, 0.0, load)
            cones = self._cones(load, dynamics.first_moment(q, load))
            pairs += [(cone.at_rest, cone.change(inertial)) for cone in cones]
        at_rest, change = np.concatenate(pairs, axis=2)
        return at_rest, change

    def _least_duration(self, at_rest: Array, change: Array) -> float:
        """How fast the present path may be followed; infinite if it is not stable at rest."""
        if (at_rest <= _SLACKENED * self._least_at_rest).any():
            return np.inf
        spare = at_rest - held_back(at_rest, self._reserve - (1 - _SLACKENED) * _RESERVE)
        spare = np.minimum(spare, self._excursion / _SLACKENED)
        needed = [np.sqrt(max((-change / spare).max(), 0.0))]
        for order, (matrix, limit) in enumerate(
            zip(self._basis.rates, self._rates, strict=True), 1
        ):
            needed.append(
                (np.abs(matrix @ self._control @ self._rows.T) / limit).max() ** (1 / order)
            )
        return float(max(needed))

    def _samples(self) -> Array | None:
        dense = np.linspace(0, 1, int(np.sqrt(self._squared) / STEP) + 20)
        duration = self._least_duration(*self._slacks(dense))
        if duration > 20 * self._fastest + 60:
            return None
        points = np.linspace(0, 1, int(np.ceil(duration / STEP)) + 1)
        return self._space.joints(self._basis.curve(points) @ self._control)

    def _linearise(self) -> tuple[Array, Array, float]:
        """The nearly active rules, over (free control points, relative squared duration, excess)."""
        rig, basis, directions = self._problem.rig, self._basis.at_points, self._space.directions
        q, qd, qdd = self._joints(basis)
        free = basis[:, :, self._free]
        blocks: list[Array] = []
        rests: list[Array] = []
        changes: list[Array] = []

        def impose(slack: Array, by_joint: Array, by_duration: Array) -> None:
            """`by_joint` is (points, rules, orders, joints)."""
            point, rule = np.nonzero(slack < _NEARLY_ACTIVE)
            gradient = by_joint[point, rule] @ directions
            spread = np.einsum("ord,roc->rdc", free[: gradient.shape[1], point], gradient)
            spread = spread.reshape(len(point), self._control[self._free].size)
            blocks.append(
                np.c_[spread, by_duration[point, rule], np.ones(len(point)), slack[point, rule]]
            )

        for load in rig.loads:
            values, jacobian = rig.machine.dynamics.linearised(q, qd, qdd, load)
            for up, cone in zip(self._problem.ups, self._cones(load, values[:, 6:]), strict=True):
                change = cone.change(values[:, :6])
                weight_rows = GRAVITY * np.cross(up, cone.rows[:, :, 3:])
                at_rest_by_joint = (weight_rows @ jacobian[:, 6:, 0])[:, :, None]
                by_joint = np.einsum("nkw,nwoj->nkoj", cone.rows, jacobian[:, :6]) / self._squared
                by_motion = by_joint.copy()
                by_joint[:, :, :1] += at_rest_by_joint
                case = np.s_[len(rests) * change.shape[1] : (len(rests) + 1) * change.shape[1]]
                least = self._least_at_rest[case]
                spare = cone.at_rest - held_back(
                    np.maximum(cone.at_rest, least), self._reserve[case]
                )
                impose(spare + change / self._squared, by_joint, -change / self._squared)
                impose(
                    self._excursion[case] + change / self._squared,
                    by_motion,
                    -change / self._squared,
                )
                impose(cone.at_rest - least, at_rest_by_joint, 0 * change)
                rests.append(cone.at_rest)
                changes.append(change)
        duration = self._least_duration(np.hstack(rests), np.hstack(changes))
        if (clearance := self._problem.clearance) is not None:
            gaps = clearance(q)
            by_joint = np.zeros((*gaps.shape, 1, q.shape[1]))
            if (near := gaps.min(axis=1) < 3 * _CLEARANCE_RESERVE).any():
                nudged = clearance((q[near] + 1e-3 * directions.T[:, None]).reshape(-1, q.shape[1]))
                slopes = (nudged.reshape(-1, *gaps[near].shape) - gaps[near]) / 1e-3
                by_joint[near, :, 0] = slopes.transpose(1, 2, 0) @ np.linalg.pinv(directions)
            reserve = np.minimum(_CLEARANCE_RESERVE, 0.5 * gaps[[0, -1]].min(axis=0))
            impose(np.where(near[:, None], gaps - reserve, np.inf), by_joint, 0 * gaps)
            if (gaps < reserve / 2).any():
                duration = np.inf
        table = np.concatenate(blocks + self._limit_rows())
        return table[:, :-1], table[:, -1], duration

    def _limit_rows(self) -> list[Array]:
        blocks = []
        for order, (matrix, limit) in enumerate(
            zip(self._basis.rates, self._rates, strict=True), 1
        ):
            rows = self._rows[np.isfinite(limit)]
            rows = rows / (limit[np.isfinite(limit), None] * self._squared ** (order / 2))
            matrix = matrix[matrix[:, self._free].any(axis=1)]
            use = (matrix @ self._control @ rows.T).ravel()
            spread = np.kron(matrix[:, self._free], rows)
            longer = np.full(len(use), order / 2)
            blocks += [np.c_[-sign * spread, longer, 0 * use, 1 - sign * use] for sign in (1, -1)]
        position = self._control[self._free] @ self._rows.T
        spread = np.kron(np.eye(len(position)), self._rows)
        for sign, room in ((1, position - self._low), (-1, self._high - position)):
            near = room.ravel() < _FIRST_STRIDE * np.abs(self._rows).sum(axis=1).max()
            blocks.append(np.c_[sign * spread, np.zeros((len(spread), 2)), room.ravel()][near])
        return blocks

    def _step(self, rows: Array, slack: Array, stride: float, damping: float) -> bool:
        basis, free, duration = self._basis, self._free, np.sqrt(self._squared)
        bending = basis.rates[1] * np.sqrt(np.convolve(basis.widths, [0.5, 0.5]))[:, None]
        smooth = _SMOOTHNESS / duration**3 * bending[:, free].T @ bending
        weight = duration / basis.size
        count = self._control[free].size
        reluctance = weight * self._space.reluctance()
        hessian = np.eye(count + 2)
        hessian[:count, :count] = np.kron(smooth[:, free], np.eye(len(reluctance)))
        hessian[:count, :count] += (_RESTRAINT + damping) * np.kron(np.eye(len(smooth)), reluctance)
        gradient = (
            smooth @ self._control + _RESTRAINT * (self._control - self._line)[free] @ reluctance
        )
        step = solve_qp(
            hessian,
            np.r_[gradient.ravel(), duration / 2, _VIOLATION_PRICE],
            rows,
            slack,
            np.r_[np.full(count, -stride), -0.5, 0.0],
            np.r_[np.full(count, stride), np.inf, np.inf],
        )
        if step is None:
            return False
        self._control[free] += step[:count].reshape(self._control[free].shape)
        self._squared *= 1 + step[count]
        return True


def _trapezoid(run_up: float) -> Array:
    """Progress from 0 to 1 with a trapezoid for its speed; `run_up` is a share of the time."""
    time = np.linspace(0, 1, 201)
    speed = np.minimum(np.minimum(time, 1 - time), run_up)
    progress = np.cumsum(speed) - speed / 2
    return progress / progress[-1]
