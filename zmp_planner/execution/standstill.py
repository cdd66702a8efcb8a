"""Tell from noisy positions whether a machine has come to rest."""

from __future__ import annotations

from collections import deque

import numpy as np

from zmp_planner.arrays import Array

WINDOW = 0.6
"""The time (s) that is looked back on: about one swing of a machine that rocks."""
_SLOWEST = (0.01, 0.02, 0.02)  # a second: machine lengths, rad of yaw, and rad or m of a joint
_SIGMAS = 2.0


class Standstill:
    def __init__(self) -> None:
        self._rows: deque[tuple[float, Array, Array]] = deque()

    def add(self, time: float, pose: Array, q: Array) -> None:
        self._rows.append((time, pose, q))
        while len(self._rows) > 3 and self._rows[1][0] <= time - WINDOW:
            self._rows.popleft()

    def holds(self, length: float) -> bool:
        """Whether no trend stands out from the noise, for a machine of that `length` (m)."""
        if len(self._rows) < 3:
            return False
        time, poses, q = (np.array(column) for column in zip(*self._rows, strict=True))
        values, time = np.c_[poses[:, :2], np.unwrap(poses[:, 2]), q], time - time.mean()
        values -= values.mean(axis=0)
        leverage = max(time @ time, 1e-12)
        speeds = time @ values / leverage
        doubt = (values - np.outer(time, speeds)).std(axis=0) / np.sqrt(leverage)
        slowest = np.repeat(np.multiply(_SLOWEST, (length, 1, 1)), (2, 1, q.shape[1]))
        return bool((np.abs(speeds) <= slowest + _SIGMAS * doubt).all())

    def joints(self) -> Array:
        """Their mean over the window."""
        return np.mean([q for _, _, q in self._rows], axis=0)
