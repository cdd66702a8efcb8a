"""The cubic B-spline, over time scaled to [0, 1], that an arm's motion is sought on."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import BSpline

from zmp_planner.arrays import Array

_INTERVAL = 0.3  # s between knots
_MOST_INTERVALS = 40
_POINTS_PER_INTERVAL = 3


class Basis:
    """Matrices that turn control points into values and derivatives."""

    def __init__(self, duration: float, run_up: float) -> None:
        """Knots gather around `run_up`, when a joint reaches full speed, and its mirror image."""
        if duration > 2.6 * run_up and run_up < 3 * _INTERVAL:
            head = np.array([0, 0.45, 0.9, 1.1]) * run_up / duration
            count = int(np.clip(round((duration - 2 * run_up) / _INTERVAL), 3, _MOST_INTERVALS))
            breaks = np.r_[
                head[:-1], np.linspace(head[-1], 1 - head[-1], count + 1), 1 - head[-2::-1]
            ]
        else:
            breaks = np.linspace(0, 1, int(np.clip(duration / _INTERVAL, 12, _MOST_INTERVALS)) + 1)
        self.size = len(breaks) + 2
        self.curve = BSpline(np.r_[0, 0, 0, breaks, 1, 1, 1], np.eye(self.size), 3)
        self.widths = np.diff(breaks)
        self.rates = [self.curve.derivative(k).c[: self.size - k] for k in (1, 2, 3)]
        """Control points of speed, acceleration and jerk. A bound on them holds everywhere."""
        along = np.arange(len(self.widths) * _POINTS_PER_INTERVAL + 1) / _POINTS_PER_INTERVAL
        self.points = np.interp(along, np.arange(len(breaks)), breaks)
        """Where the rules are imposed."""
        self.at_points = self.at(self.points)

    def at(self, points: Array) -> Array:
        """(3, points, size): position and its first two derivatives."""
        return np.array([self.curve(points, order) for order in range(3)])
