"""Time-optimal arm motion by sequential quadratic programming.

The unknowns are a spline's control points and the squared duration. Inertial forces fall with the
latter, so each iterate whose poses are stable at rest is already a motion: it only has to be slow
enough (the paper's Theorem 1).
"""

from collections.abc import Callable, Sequence

import numpy as np

from zmp_planner.arm.balance import Balance, Linearised, Pull
from zmp_planner.arm.qp import solve_qp
from zmp_planner.arm.space import ArmSpace, least_time
from zmp_planner.arm.spline import Basis, SplineLimits, kron
from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.stability.trajectory import STEP

Clearance = Callable[[Array], Array]
"""Slacks (N, rules) of joint positions (N, joints), from what may be in the way."""

_CLEARANCE_RESERVE = 0.06
_ITERATIONS = 30
_EFFORT = 0.0015  # s that one takes; as much again for each mass case, and twice for clearance
_FIRST_STRIDE = 0.5  # rad or m that a control point may move in one step
_WARM_STRIDE = 0.2
_CONVERGED = 1.004  # times the duration that the last step promised
_VIOLATION_PRICE = 200.0  # s for each metre
_SMOOTHNESS = 0.004
_RESTRAINT = 0.01  # against moving a joint that need not move
_DAMPING = 0.03
_NEAR = 0.15  # steps after the first seldom use up more slack than this


class ArmOptimiser:
    def __init__(
        self,
        balance: Balance,
        space: ArmSpace,
        clearance: Clearance | None = None,
        guess: Array | None = None,
        *,
        evenly: bool = False,
    ) -> None:
        """`guess` is joint positions `STEP` apart; without one, the straight line serves.

        Its knots gather where a joint reaches full speed, unless they are to be spread `evenly`.
        """
        self._balance, self._space, self._clearance = balance, space, clearance
        machine, start, goal = space.machine, space.start, space.goal
        self._fastest = max(least_time(machine, start, goal), 4 * STEP)
        slowest = int((np.abs(goal - start) / machine.speed).argmax())
        run_up = float(machine.speed[slowest] / machine.acceleration[slowest])
        duration = self._fastest if guess is None else (len(guess) - 1) * STEP
        # The knots suit what the motion may become, unless it is far from that.
        hoped = self._fastest if duration < 1.2 * self._fastest else duration
        self._basis = basis = Basis(
            hoped, hoped if evenly else run_up, limits_jerk=bool(np.isfinite(machine.jerk).any())
        )
        self._limits = SplineLimits(basis, space, balance.joint_bounds)
        self._reluctance = space.reluctance()
        self._line = self._control = basis.fit(np.outer(_trapezoid(run_up / hoped), space.target))
        self._stride, self._shortening, self._squared = _FIRST_STRIDE, 0.5, duration**2
        if guess is not None and len(guess) > 2 * basis.size:
            self._control = basis.fit((guess - start) @ np.linalg.pinv(space.directions).T)
            self._stride = _WARM_STRIDE

    def solve(self, budget: Budget) -> Array | None:
        """The fastest motion found, as joint positions `STEP` apart; None if there is none."""
        found: list[tuple[float, Array]] = []
        for iteration in range(_ITERATIONS):
            budget.check()
            budget.effort -= _EFFORT * (1 + self._balance.cases + 2 * (self._clearance is not None))
            rules, duration = self._linearise()
            if np.isfinite(duration):
                found.append((duration, self._control))
            if duration < _CONVERGED * self._fastest:
                break
            before = np.sqrt(self._squared)
            if not self._step(rules, iteration):
                break
            promised = np.sqrt(self._squared)
            settled = (
                abs(promised / before - 1) < _CONVERGED - 1 or promised < _CONVERGED * self._fastest
            )
            if settled and duration < 1.1 * promised:
                found.append((self._dense_duration(self._control), self._control))
                if found[-1][0] < _CONVERGED * promised and self._is_clear():
                    return self._samples(*found[-1])
                found.pop()
        dense = [
            (self._dense_duration(c), c) for _, c in sorted(found, key=lambda pair: pair[0])[:3]
        ]
        duration, control = min(dense, key=lambda pair: pair[0], default=(np.inf, self._control))
        return self._samples(duration, control) if duration < 20 * self._fastest + 60 else None

    def _states(self, matrices: Array, control: Array) -> Array:
        states = matrices @ (control @ self._space.directions.T)
        states[0] += self._space.start
        return states

    def _dense_duration(self, control: Array) -> float:
        dense = self._basis.at(np.linspace(0, 1, int(np.sqrt(self._squared) / STEP / 1.5) + 30))
        return max(
            self._balance.least_duration(self._states(dense, control)),
            self._limits.least_duration(control),
        )

    def _samples(self, duration: float, control: Array) -> Array:
        points = np.linspace(0, 1, int(np.ceil(duration / STEP)) + 1)
        return self._space.joints(self._basis.curve(points) @ control)

    def _gaps(self) -> tuple[Array, Array, Array]:
        """At the points: joint positions, clearances, and the reserve that each should keep."""
        assert self._clearance is not None
        q = self._states(self._basis.at_points[:1], self._control)[0]
        gaps = self._clearance(q)
        return q, gaps, np.minimum(_CLEARANCE_RESERVE, 0.5 * gaps[[0, -1]].min(axis=0))

    def _is_clear(self) -> bool:
        if self._clearance is None:
            return True
        _, gaps, reserve = self._gaps()
        return bool((gaps >= reserve / 2).all())

    def _linearise(self, pulls: Sequence[Pull] = ()) -> tuple[list[Linearised], float]:
        """The rules near their bounds, and how fast the present path may be followed."""
        rules, duration = self._balance.linearise(
            self._states(self._basis.at_points, self._control), self._squared, pulls
        )
        if self._clearance is not None:
            (q, gaps, reserve), directions = self._gaps(), self._space.directions
            point, rule = np.nonzero(gaps < 3 * _CLEARANCE_RESERVE)
            if len(point):
                nudged = self._clearance(
                    (q[point] + 1e-3 * directions.T[:, None]).reshape(-1, q.shape[1])
                )
                nudged = nudged.reshape(-1, len(point), gaps.shape[1])[
                    :, np.arange(len(point)), rule
                ]
                by_joint = ((nudged - gaps[point, rule]) / 1e-3).T @ np.linalg.pinv(directions)
                rules.append(
                    Linearised(
                        point,
                        (gaps - reserve)[point, rule],
                        by_joint[:, None],
                        np.zeros(len(point)),
                    )
                )
            if (gaps < reserve / 2).any():
                duration = np.inf
        return rules, max(duration, self._limits.least_duration(self._control))

    def _step(self, rules: list[Linearised], iteration: float) -> bool:
        """Over the free control points, the relative squared duration, and the worst violation."""
        basis, free, duration = self._basis, self._basis.free, np.sqrt(self._squared)
        count = self._control[free].size
        damping, stride = _DAMPING * 1.5**iteration, self._stride * 0.85**iteration
        slack, by_control, by_duration = self._limits.linearise(
            self._control, self._squared, stride
        )
        parts, hard = [(slack, by_control, by_duration)], len(slack)
        for rule in rules:
            matrices = basis.at_points[: rule.by_joint.shape[1], rule.point, free].transpose(
                1, 2, 0
            )
            spread = matrices @ (rule.by_joint @ self._space.directions)
            both = np.c_[spread.reshape(len(rule.point), count), rule.by_duration]
            both = both if rule.by_step is None else both + rule.by_step
            parts.append((rule.slack, both[:, :-1], both[:, -1]))
        slack, by_control, by_duration = map(np.concatenate, zip(*parts, strict=True))
        rows = np.column_stack([by_control, by_duration, np.arange(len(slack)) >= hard])

        smooth = _SMOOTHNESS / duration**3 * basis.bending[free]
        reluctance = duration / basis.size * self._reluctance
        hessian = np.eye(count + 2)
        hessian[:count, :count] = kron(smooth[:, free], np.eye(len(reluctance)))
        hessian[:count, :count] += (_RESTRAINT + damping) * kron(np.eye(len(smooth)), reluctance)
        gradient = (
            smooth @ self._control + _RESTRAINT * (self._control - self._line)[free] @ reluctance
        )
        lower, upper = np.full(count + 2, -stride), np.full(count + 2, stride)
        lower[count:], upper[count:] = (-self._shortening, 0.0), np.inf
        gradient = np.append(gradient, (duration / 2, _VIOLATION_PRICE))
        near = _NEAR if iteration else np.inf
        step = solve_qp(hessian, gradient, rows, slack, np.array([lower, upper]), near)
        if step is None:
            return False
        self._control = self._control.copy()
        self._control[free] += step[:count].reshape(self._control[free].shape)
        self._squared *= 1 + step[count]
        return True


def _trapezoid(run_up: float) -> Array:
    """Progress from 0 to 1 with a trapezoid for its speed; `run_up` is a share of the time."""
    time = np.linspace(0, 1, 201)
    speed = np.minimum(np.minimum(time, 1 - time), run_up)
    progress = np.cumsum(speed) - speed / 2
    return progress / progress[-1]
