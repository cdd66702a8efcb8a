"""Measure how late the tracks answer, each time that they begin to drive or turn.

Only a start tells latency from slip: at a steady speed, the one looks like the other.
"""

import itertools
import math
from collections import deque

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.vehicle.response import LONGEST_LATENCY

_CANDIDATES = np.arange(0.02, 2 * LONGEST_LATENCY, 0.02)  # s
_MEMORY = 800  # steps; a start that takes longer is too slow to tell
# For driving, in machine lengths, and for turning, in radians.
_BEGUN = np.array([0.04, 0.04])  # a second, of planned motion
_ENOUGH = np.array([0.3, 0.15])  # of measured motion
_BEFORE = (2.0, 1.0)  # s of what came before, that are fitted too
_GAINS = ((0.6, 1.15), (0.3, 1.05))  # of the commanded motion, what slip and skid may leave
_MISFIT = (0.002, 0.003)  # that a model of the start may have, on top of the pose's noise
_SKID_LAG = (0.0, 0.05)  # s in which the shear builds up
_CLEARLY_WORSE = 2.0  # times the least misfit; slip and a labouring engine can explain less
_ERROR = 0.15  # s; on rough soil, a measurement is seldom further off


class TrackLatency:
    """Holds the measured motion against the commanded one, at each of a range of latencies.

    `latency` (s) is what is believed at first, and `length` (m) is the machine's. A turn
    can also be late for want of grip, so it counts only while nothing `is_stated` or measured.
    For the same reason, a start in a bend does not overrule what is stated.
    """

    def __init__(self, latency: float, length: float, *, is_stated: bool = False) -> None:
        self.latency, self._scale = latency, np.array([length, 1.0])
        self.is_measured = False
        """Whether any start has confirmed or corrected it."""
        self._turns_tell, self._doubted, self._is_stated = not is_stated, False, is_stated
        self.begin()

    def begin(self) -> None:
        """A new plan, from rest."""
        self.has_tried = False
        """Whether this plan has driven far enough for a measurement, good or not."""
        self._rows: deque[Array] = deque(maxlen=_MEMORY)
        self._pose: Array = np.zeros(3)
        self._began: list[Array | None] = [None, None]
        self._is_armed = [True, True]

    def observe(self, now: float, planned: Array, sent: tuple[float, float], pose: Array) -> None:
        """Up to `now` (s), speed and turn rate were `planned` and `sent`. `pose` is x, y, yaw."""
        last = self._rows[-1] if self._rows else np.r_[now, np.zeros(4)]
        east, north, turn = (pose - self._pose) * bool(self._rows)
        made = east * math.cos(pose[2]) + north * math.sin(pose[2]), math.remainder(turn, math.tau)
        told = np.multiply(sent, now - last[0])
        self._rows.append(
            row := last + np.r_[now - last[0], told / self._scale, made / self._scale]
        )
        self._pose, moves = pose, np.abs(planned) > _BEGUN * self._scale
        for axis, began in enumerate(self._began):
            if began is not None and abs(row[3 + axis] - began[3 + axis]) > _ENOUGH[axis]:
                self._began[axis], self.has_tried = None, self.has_tried or not axis
                if axis or not (self._is_stated and abs(row[2] - began[2]) > _ENOUGH[1]):
                    self._fit(axis, began[0])
            elif began is None and self._is_armed[axis] and moves[axis]:
                # A turn tells only if it is made on the spot.
                self._began[axis] = None if axis and (moves[0] or not self._turns_tell) else row
            self._is_armed[axis] = not moves[axis]

    def answering(self) -> tuple[float, float]:
        """The speed and turn rate that were sent one latency before the last observation."""
        for later, earlier in itertools.pairwise(reversed(self._rows)):
            if later[0] > earlier[0] <= self._rows[-1][0] - self.latency:
                speed, turn_rate = self._scale * (later - earlier)[1:3] / (later[0] - earlier[0])
                return float(speed), float(turn_rate)
        return 0.0, 0.0

    def _fit(self, axis: int, began: float) -> None:
        time, told, made = np.array(self._rows)[:, [0, 1 + axis, 3 + axis]].T
        if time[0] > began:
            return
        # It may all be delay, or all be lag.
        kept = np.exp(-np.diff(time).mean() / _CANDIDATES)
        lagged = np.zeros((len(kept), len(told)))
        for k in range(1, len(told)):  # SciPy's filter would take 0.3 s to import
            lagged[:, k] = kept * lagged[:, k - 1] + (1 - kept) * (told[k] - told[0])
        answers = np.r_[np.interp(time - _CANDIDATES[:, None], time, told), lagged]
        recent = time > began - _BEFORE[axis]
        answers, made = answers[:, recent], made[recent] - made[recent].mean()
        answers -= answers.mean(axis=1, keepdims=True)
        gains = np.clip(answers @ made / np.maximum((answers**2).sum(axis=1), 1e-12), *_GAINS[axis])
        misfits = ((made - gains[:, None] * answers) ** 2).mean(axis=1)
        noise = np.diff(made, 2).var() / 6
        found = max(float(_CANDIDATES[misfits.argmin() % len(_CANDIDATES)]) - _SKID_LAG[axis], 0.02)
        if misfits.min() > 1.3 * noise + _MISFIT[axis] ** 2 or (axis and found > LONGEST_LATENCY):
            return
        differs = abs(found - self.latency) > max(_ERROR, 0.3 * self.latency)
        believed = misfits.reshape(2, -1)[:, np.abs(_CANDIDATES - self.latency).argmin()].min()
        if differs and believed < _CLEARLY_WORSE * misfits.min():
            return
        # What has been measured gives way only to two starts in a row.
        if differs and (self._doubted or not self.is_measured):
            self.latency = found
        self._doubted, self._turns_tell = differs and self.latency != found, False
        self.is_measured |= not (axis and differs)
