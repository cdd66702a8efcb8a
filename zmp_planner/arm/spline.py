"""The cubic B-spline, over time scaled to [0, 1], that an arm's motion is sought on."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BSpline

from zmp_planner.arm.space import ArmSpace
from zmp_planner.arrays import Array
from zmp_planner.rules.rule import JointBound

_INTERVAL = 0.3  # s between knots
_MOST_INTERVALS = 40
_POINTS_PER_INTERVAL = 3


class Basis:
    """Matrices that turn control points into values and derivatives."""

    def __init__(self, duration: float, run_up: float, *, limits_jerk: bool) -> None:
        """Knots gather around `run_up`, when a joint reaches full speed, and its mirror image."""
        if duration > 2.6 * run_up and run_up < 3 * _INTERVAL:
            head = np.array([0, 0.45, 0.9, 1.1]) * run_up / duration
            count = min(max(round((duration - 2 * run_up) / _INTERVAL), 3), _MOST_INTERVALS)
            breaks = np.r_[
                head[:-1], np.linspace(head[-1], 1 - head[-1], count + 1), 1 - head[-2::-1]
            ]
        else:
            breaks = np.linspace(0, 1, min(max(int(duration / _INTERVAL), 12), _MOST_INTERVALS) + 1)
        knots, self.size = np.r_[0, 0, 0, breaks, 1, 1, 1], len(breaks) + 2
        self.curve = BSpline.construct_fast(knots, np.eye(self.size), 3)
        self._pinned = 3 if limits_jerk else 2
        self.free = np.s_[self._pinned : -self._pinned]
        """The control points that being at rest at both ends leaves free."""
        matrices = [np.eye(self.size)]
        for order in (1, 2, 3):
            width = knots[4 : len(knots) - order] - knots[order:-4]
            matrices.append((4 - order) * np.diff(matrices[-1], axis=0) / width[:, None])
        self.rates = matrices[1:]
        """Control points of speed, acceleration and jerk. A bound on them holds everywhere."""
        weighted = self.rates[1] * np.sqrt(np.convolve(np.diff(breaks), [0.5, 0.5]))[:, None]
        self.bending = weighted.T @ weighted
        """The integral of squared acceleration, as a quadratic form."""
        along = np.arange((len(breaks) - 1) * _POINTS_PER_INTERVAL + 1) / _POINTS_PER_INTERVAL
        self.points = np.interp(along, np.arange(len(breaks)), breaks)
        """Where the rules are imposed."""
        self.at_points = self.at(self.points)

    def at(self, points: Array) -> Array:
        """(3, points, size): position and its first two derivatives."""
        return np.array([self.curve(points, order) for order in range(3)])

    def fit(self, progress: Array) -> Array:
        """The control points nearest to evenly timed values (N, m) that begin at 0."""
        control = np.zeros((self.size, progress.shape[1]))
        control[-self._pinned :] = progress[-1]
        matrix = self.curve(np.linspace(0, 1, len(progress)))
        free = matrix[:, self.free]
        control[self.free] = np.linalg.solve(free.T @ free, free.T @ (progress - matrix @ control))
        return control


class SplineLimits:
    """The rules' `bounds`, as bounds on a spline's control points (size, m) in an `ArmSpace`."""

    def __init__(self, basis: Basis, space: ArmSpace, bounds: Sequence[JointBound]) -> None:
        rows, room = space.distinct_limits(bounds)
        low, high = -room[0, :, 0], room[0, :, 1]
        blocks = [
            kron(
                matrix[matrix[:, basis.free].any(axis=1)],
                (way * rows / limit[:, None])[np.isfinite(limit)],
            )
            for side, way in ((1, 1), (0, -1))
            for matrix, limit in zip(basis.rates, room[1:, :, side], strict=True)
        ]
        self._use = np.concatenate(blocks)
        self._order = np.repeat([1.0, 2.0, 3.0] * 2, [len(block) for block in blocks])
        bounded, inner = np.isfinite(low) | np.isfinite(high), np.eye(basis.size)[basis.free]
        self._position = kron(inner, rows[bounded])
        self._low = np.tile(low[bounded], len(inner))
        self._high = np.tile(high[bounded], len(inner))
        width = len(space.target)
        self._free = np.s_[basis.free.start * width : basis.free.stop * width]

    def least_duration(self, control: Array) -> float:
        return float((np.maximum(self._use @ control.ravel(), 0) ** (1 / self._order)).max())

    def linearise(
        self, control: Array, squared: float, stride: float
    ) -> tuple[Array, Array, Array]:
        """Slacks, and how they change with the free control points and the squared duration."""
        scaled = self._use * squared ** (-self._order[:, None] / 2)
        use, position = scaled @ control.ravel(), self._position @ control.ravel()
        slack = np.concatenate([1 - use, position - self._low, self._high - position])
        rows = np.concatenate([-scaled, self._position, -self._position])[:, self._free]
        by_duration = np.concatenate([self._order, 0 * position, 0 * position]) / 2
        # What one step cannot reach need not be asked of the solver.
        near = slack < stride * np.abs(rows).sum(axis=1) + by_duration
        return slack[near], rows[near], by_duration[near]


def kron(first: Array, second: Array) -> Array:
    """The Kronecker product of matrices, at a tenth of NumPy's cost for small ones."""
    shape = len(first) * len(second), first.shape[1] * second.shape[1]
    return (first[:, None, :, None] * second[None, :, None, :]).reshape(shape)
