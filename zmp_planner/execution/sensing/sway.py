"""Measure how far a tool that hangs is swinging, from its passive joints."""

from collections import deque

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.model import Machine

_MEMORY = 10.0  # s; the period of a pendulum of 25 m
_LONGEST_GAP = 0.5  # s between two samples, in which a swing's far end could be missed


class SwayGauge:
    """Goes by how the tool's direction changes, so that it needs neither a map nor an IMU."""

    def __init__(self) -> None:
        self._rows: deque[tuple[float, Array]] = deque()

    def add(self, time: float, machine: Machine, q: Array, passive: Array) -> None:
        """Take the planned joints `q` and the `passive` ones, as measured at `time` (s)."""
        if not self.is_measuring(time):
            self._rows.clear()
        self._rows.append((time, machine.hanging_direction(q, passive)))
        while self._rows[0][0] < time - _MEMORY:
            self._rows.popleft()

    def is_measuring(self, now: float) -> bool:
        """Whether it has been given a sample lately."""
        return bool(self._rows) and 0 <= now - self._rows[-1][0] <= _LONGEST_GAP

    def amplitude(self, period: float, since: float) -> float | None:
        """Half the angle (rad) through which the tool has swung in the last `period` (s).

        It is None until a whole period has been seen after the time `since` (s).
        """
        begins = self._rows[-1][0] - min(period, _MEMORY - _LONGEST_GAP)
        if begins < max(since, self._rows[0][0]):
            return None
        ways = np.array([way for time, way in self._rows if time >= begins])
        return float(np.arccos(np.clip((ways @ ways.T).min(), -1, 1)) / 2)
