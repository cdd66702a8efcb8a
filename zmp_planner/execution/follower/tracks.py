"""Tell whether the tracks answer their commands at all."""

import numpy as np

from zmp_planner.arrays import Array, wrap

_FILTER = 0.3  # s, against pose noise
_OVERDUE = 1.0  # s beyond their latency, by which tracks have surely begun to move
_DUE = np.array([0.1, 0.25])  # machine lengths, and rad: planned motion that no slip can swallow
_MOVED = _DUE / 5


class TrackCheck:
    """For one plan of a machine of `length` (m)."""

    def __init__(self, length: float) -> None:
        self._length = length
        self._time, self._since = -np.inf, -np.inf
        self.has_answered = False
        """Whether the machine has moved at all under this plan."""
        self.is_undecided = False
        """Whether motion is due that has not come, though it still may."""
        self._pose: Array = np.zeros(3)
        self._stood_at: Array = self._pose
        self._planned_at: Array = self._pose

    def fault(self, time: float, planned: Array, measured: Array, latency: float) -> str:
        """Why tracks of that `latency` (s) count as dead, if so. Poses are x, y and yaw."""
        weight, self._time = min((time - self._time) / _FILTER, 1.0), time
        self._pose = self._pose + weight * _difference(measured, self._pose)
        stands = (self._travel(self._pose, self._stood_at) < _MOVED).all()
        self.has_answered |= not stands and self._since > -np.inf
        if not stands or self._since == -np.inf:
            self._stood_at, self._planned_at = self._pose, planned
        # A plan may creep at first, so the wait begins once it has gone far enough to be seen.
        due = self._travel(planned, self._planned_at)
        if (due < 2 * _MOVED).all():
            self._since = time
        is_early, is_due = time - self._since < latency + _OVERDUE, bool((due >= _DUE).any())
        self.is_undecided = is_early and is_due
        if is_early or not is_due:
            return ""
        return (
            f"the tracks do not answer: the machine has not moved in {time - self._since:.1f} s of "
            "commands. Are they stuck or braked, or does their controller not get the commands?"
        )

    def _travel(self, pose: Array, origin: Array) -> Array:
        east, north, turn = _difference(pose, origin)
        return np.array([np.hypot(east, north) / self._length, abs(turn)])


def _difference(pose: Array, origin: Array) -> Array:
    return np.array([pose[0] - origin[0], pose[1] - origin[1], wrap(pose[2] - origin[2])])
