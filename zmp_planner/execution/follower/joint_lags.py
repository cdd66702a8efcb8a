"""Measure how late each joint answers.

Hydraulic joints lag unequally, and then the arm takes another path than the one that was checked.
"""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.vehicle.response import LONGEST_LATENCY, JointResponse

_CANDIDATES = np.arange(0, LONGEST_LATENCY + 0.105, 0.01)  # s; a later joint counts as stalled
_NOISE = 0.005  # rad or m of misfit that count for nothing
_MISFIT_FACTOR = 2.0  # a lag that fits this much worse than the best one is ruled out
_KNOWN_WITHIN = 0.2  # s between the least and the most that a lag can be
_WORTH_DELAYING = 0.04  # s; smaller differences are within the error of measuring them


class JointLags:
    """Holds each of a range of lags against every measurement of a move.

    Until a joint has been measured, it is taken to be as its response states.
    """

    def __init__(self, responses: Sequence[JointResponse]) -> None:
        self.responses, joints = responses, len(responses)
        self._known = np.array([each.latency if each.is_stated else np.nan for each in responses])
        self._misfit = np.zeros((joints, len(_CANDIDATES)))
        self._offset = np.zeros((joints, 1))

    def begin(self, offset: Array | float) -> None:
        """A new move, from joints that stand `offset` away from where they were told to."""
        self._misfit[:], self._offset[:, 0] = 0.0, offset

    def observe(self, times: Array, told: Array, q: Array) -> None:
        """The joints were `told` (N, joints) at `times` (N,), and are now at `q`."""
        late = [np.interp(times[-1] - _CANDIDATES, times, joint) for joint in told.T]
        error = q[:, None] - np.reshape(late, self._misfit.shape)
        # The controller may or may not have made up the offset.
        error = np.abs(error - self._offset / 2) - np.abs(self._offset) / 2
        self._misfit += np.maximum(error - _NOISE, 0) ** 2
        least, most = self._bounds()
        is_news = (most - least <= _KNOWN_WITHIN) & (most < _CANDIDATES[-1])
        is_news &= (most - least <= _WORTH_DELAYING) | ~(
            (least <= self._known) & (self._known <= most)
        )
        self._known = np.where(is_news, (least + most) / 2, self._known)

    @property
    def latest(self) -> float:
        """How late (s) the slowest joint is known to be, or has been seen to be in this move."""
        return float(np.fmax(self._known, self._bounds()[0]).max(initial=0))

    def spread(self, delays: Array) -> float:
        """The least (s) that the joints are apart in this move, if they are sent with `delays`."""
        least, most = self._bounds()
        return float((least + delays).max(initial=0) - (most + delays).min(initial=np.inf))

    def delays(self) -> Array:
        """What (s) makes each joint as late as the slowest. An unmeasured one gets the median."""
        known = self._known[np.isfinite(self._known)]
        if not len(known) or np.ptp(known) < _WORTH_DELAYING:
            return np.zeros(len(self._known))
        return known.max() - np.nan_to_num(self._known, nan=float(np.median(known)))

    def _bounds(self) -> tuple[Array, Array]:
        fits = self._misfit <= _MISFIT_FACTOR * self._misfit.min(axis=1, keepdims=True) + _NOISE**2
        return _CANDIDATES[fits.argmax(axis=1)], _CANDIDATES[::-1][fits[:, ::-1].argmax(axis=1)]
