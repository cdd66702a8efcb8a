"""Tell from noisy positions whether a machine has come to rest."""

from collections import deque

import numpy as np

from zmp_planner.arrays import Array

_SWING = 0.6  # s, about one swing of a machine that rocks
_WINDOWS = tuple(_SWING * each for each in (1, 1.4, 2, 3, 5, 8))
_SLOWEST = (0.01, 0.02, 0.02)  # a second: machine lengths, rad of yaw, and rad or m of a joint
_SIGMAS = 2.0
_GLANCE = _SWING / 2  # s that show whether a machine is under way
_UNDER_WAY = 3  # times the slowest


class Standstill:
    """The recent poses (x, y, yaw) and joints of a machine."""

    def __init__(self) -> None:
        self._rows: deque[tuple[float, Array, Array]] = deque()

    def add(self, time: float, pose: Array, q: Array) -> None:
        """Take the x, y and yaw and the joints that were measured at `time` (s)."""
        if self._rows and time == self._rows[-1][0]:
            return
        if self._rows and not (
            0 < time - self._rows[-1][0] < 2 * _SWING and len(q) == len(self._rows[-1][2])
        ):
            self._rows.clear()  # what it did meanwhile is not known
        self._rows.append((time, pose, q))
        while len(self._rows) > 3 and self._rows[1][0] <= time - _WINDOWS[-1] - _SWING:
            self._rows.popleft()

    def holds(self, length: float, since: float) -> bool:
        """Whether what was measured after `since` (s) shows a machine of `length` (m) at rest.

        Noise could hide a slow slide, so the noisier a value, the longer it is watched.
        """
        if len(self._rows) < 3:
            return False
        watched = self._rows[-1][0] - max(since, self._rows[0][0])
        if watched < _WINDOWS[0]:
            return False
        time, values, slowest = self._table(length)
        trends = [_trend(time, values, window) for window in _WINDOWS if window <= watched]
        speeds, uncertainty = np.transpose(trends, (1, 0, 2))
        possibly_still = speeds - uncertainty <= slowest
        surely_still = speeds + uncertainty <= slowest
        if len(trends) == len(_WINDOWS):
            surely_still[-1] = possibly_still[-1]  # these sensors can tell no more
        return bool(possibly_still[0].all() and surely_still.any(axis=0).all())

    def is_under_way(self, length: float) -> bool | None:
        """Whether the machine plainly moves. None if too little has been seen of it."""
        if len(self._rows) < 3 or self._rows[-1][0] - self._rows[0][0] < _GLANCE:
            return None
        time, values, slowest = self._table(length)
        speeds, uncertainty = _trend(time, values, _SWING)
        return bool((speeds - uncertainty > _UNDER_WAY * slowest).any())

    def _table(self, length: float) -> tuple[Array, Array, Array]:
        """The times, a column for each value, and the speed below which that one is at rest."""
        time, poses, q = (np.array(column) for column in zip(*self._rows, strict=True))
        values = np.c_[poses[:, :2], np.unwrap(np.c_[poses[:, 2], q], axis=0)]
        return time, values, np.repeat(np.multiply(_SLOWEST, (length, 1, 1)), (2, 1, q.shape[1]))

    def joints(self) -> Array:
        """Their mean over the last moments."""
        latest = self._rows[-1][0]
        return np.mean([q for time, _, q in self._rows if time >= latest - _SWING], axis=0)


def _trend(time: Array, values: Array, window: float) -> tuple[Array, Array]:
    """Each column's speed in the last `window` (s), and by how much noise may have it wrong."""
    last = np.s_[-max(int((time >= time[-1] - window).sum()), 3) :]
    time, values = time[last] - time[last].mean(), values[last] - values[last].mean(axis=0)
    leverage = max(time @ time, 1e-12)
    speeds = time @ values / leverage
    spread = (values - np.outer(time, speeds)).std(axis=0)
    return np.abs(speeds), _SIGMAS * spread / np.sqrt(leverage)
