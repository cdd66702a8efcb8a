"""Measurements as they really arrive: late, partial, in any order, and without derivatives."""

import math
from collections import deque
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtrit

from zmp_planner.arrays import Array
from zmp_planner.errors import NotYet, Refusal, Status

# Seconds over which derivatives are fitted. The longer ones serve only where there is noise.
_WINDOWS = (0.15, 0.25, 0.6)
_WINDOW = _WINDOWS[0]
_SIGMAS = 3.5  # within which a fit is trusted
_NOISE_SAMPLES = 50  # that the estimate of the noise remembers
_EXACT = 0.01  # a derivative that is this sure needs no longer window
_LEAST_SAMPLES = 4
_LEAST_MISFITS = 3  # before which nothing can be told from noise
_OVERLAP = 2.3  # misfits that say as much as one independent one, since neighbours share samples
_FLICKER_TIME = 2.5  # s; a second source at 1 Hz makes three jumps within it
_FASTEST_JOINT, _JOINT_SLACK = 3.0, 0.1  # rad/s and rad, or m/s and m


class Flicker:
    """Notices a quantity that jumps back and forth, as it does between two sources."""

    def __init__(self) -> None:
        self._jumps: deque[tuple[float, Array]] = deque(maxlen=3)

    def add(self, time: float, jump: ArrayLike) -> None:
        """A step, between two messages in a row, that nothing could have moved by."""
        step = np.atleast_1d(np.asarray(jump, dtype=float))
        if self._jumps and self._jumps[-1][1] @ step > 0:
            self._jumps.clear()
        self._jumps.append((time, step))

    def lasts(self, now: float) -> bool:
        return len(self._jumps) == self._jumps.maxlen and now - self._jumps[0][0] < _FLICKER_TIME


def is_joint_jump(step: float, seconds: float) -> bool:
    """Whether no joint can move by `step` (rad or m) in that time."""
    return bool(abs(step) > _FASTEST_JOINT * abs(seconds) + _JOINT_SLACK)


class Signal:
    """The recent samples of one quantity."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, Array]] = deque(maxlen=1000)
        self._variance: Array | float = 0.0
        self._misfits = 0

    def add(self, time: float, value: ArrayLike) -> None:
        """A sample that is not newer than the last one is dropped."""
        if time > self.time:
            self._samples.append((time, np.asarray(value, dtype=float)))
            self._measure_noise()
        while len(self._samples) > _LEAST_SAMPLES and self._samples[0][0] < time - _WINDOWS[-1]:
            self._samples.popleft()

    def shift(self, amount: float) -> None:
        """Add to all the samples so far."""
        self._samples = deque(((t, v + amount) for t, v in self._samples), self._samples.maxlen)

    @property
    def time(self) -> float:
        return self._samples[-1][0] if self._samples else -math.inf

    @property
    def value(self) -> Array:
        return self._samples[-1][1]

    def mean(self) -> Array:
        return np.mean(
            [value for time, value in self._samples if time >= self.time - _WINDOW], axis=0
        )

    def derivative(self, order: int) -> tuple[Array, Array]:
        """From least-squares polynomials of that order, and how far noise may have put it off.

        A long window averages noise out, and a short one follows a change. So the long one's
        estimate is taken, but kept within what each shorter one allows.
        """
        if self._misfits < _LEAST_MISFITS:
            return 0 * self.value, 0 * self.value
        times, values = (np.array(column) for column in zip(*self._samples, strict=True))
        noise = np.sqrt(self._variance) + 0 * self.value
        fits = []
        for window in _WINDOWS:
            count = max(int((times >= times[-1] - window).sum()), _LEAST_SAMPLES)
            weights = math.factorial(order) * _leading_weights(times[-count:], order)
            uncertainty = _sigmas(self._misfits) * noise * math.sqrt(weights @ weights)
            fits.append((weights @ (values[-count:] - values[-1]), uncertainty))
            if uncertainty.max() < _EXACT:
                break
        estimate = fits[-1][0]
        for fit, uncertainty in fits[-2::-1]:
            estimate = np.minimum(np.maximum(estimate, fit - uncertainty), fit + uncertainty)
        return estimate, fits[min(1, len(fits) - 1)][1]

    def _measure_noise(self) -> None:
        """What a parabola through the last four samples leaves over is noise."""
        if len(self._samples) >= 4:
            last = [self._samples[-k] for k in (1, 2, 3, 4)]
            weights = [1 / math.prod(t - u for u, _ in last if u != t) for t, _ in last]
            misfit = sum(w * (v - last[0][1]) for w, (_, v) in zip(weights, last, strict=True))
            self._misfits = min(self._misfits + 1, _NOISE_SAMPLES)
            self._variance += (
                (misfit / math.hypot(*weights)) ** 2 - self._variance
            ) / self._misfits


@cache
def _sigmas(misfits: int) -> float:
    """`_SIGMAS`, widened by Student's t while the noise is known from only a few misfits."""
    if misfits >= _NOISE_SAMPLES:
        return _SIGMAS
    return float(stdtrit(misfits / _OVERLAP, ndtr(_SIGMAS)))


def _leading_weights(times: Array, order: int) -> Array:
    """Times the values, these give the highest coefficient of a line (1) or a parabola (2)."""
    basis = times - times.sum() / len(times)
    if order == 2:
        square, spread = basis * basis, basis @ basis
        basis = square - spread / len(times) - basis * (square @ basis / spread)
    return basis / (basis @ basis)


class JointFeed:
    """Joint states from any number of publishers, merged by name, with an age for each joint."""

    def __init__(self, names: Sequence[str]) -> None:
        self._positions = {name: Signal() for name in names}
        self._speeds = {name: Signal() for name in names}
        self._flickers = {name: Flicker() for name in names}
        self._arrived: dict[str, tuple[float, float]] = {}
        """Each joint's time and position in the latest message, however that was stamped."""

    def add(
        self, time: float, names: Sequence[str], positions: Sequence[float], speeds: Sequence[float]
    ) -> None:
        """Other joints, and values that are missing or not finite, are passed over."""
        for signals, values in ((self._positions, positions), (self._speeds, speeds)):
            if len(values) == len(names):
                for name, value in zip(names, values, strict=True):
                    if name in signals and abs(value) < 1e9:
                        if signals is self._positions:
                            self._compare(name, time, value)
                            _follow_wrap(signals[name], time, value)
                        signals[name].add(time, value)

    def positions(self, now: float, max_age: float) -> Array:
        """Raises a `Refusal` that names each joint that is missing, too old or in dispute."""
        late = [
            f"{name} ({age_in_words(now - signal.time)})"
            for name, signal in self._positions.items()
            if not abs(now - signal.time) <= max_age
        ]
        if late:
            unheard = any(math.isinf(signal.time) for signal in self._positions.values())
            kind = NotYet if unheard else Refusal
            raise kind(Status.STALE_STATE, f"no fresh joint state for {', '.join(late)}")
        if disputed := [name for name, flicker in self._flickers.items() if flicker.lasts(now)]:
            raise Refusal(
                Status.STALE_STATE,
                f"the joint state of {', '.join(disputed)} jumps back and forth: "
                "do two nodes publish it?",
            )
        return np.array([float(signal.value) for signal in self._positions.values()])

    def rates(self) -> tuple[Array, Array, Array]:
        """Speeds, accelerations and the latter's uncertainty, from speeds or else positions."""
        rates = np.zeros((3, len(self._positions)))
        for k, (name, position) in enumerate(self._positions.items()):
            if (speed := self._speeds[name]).time >= position.time - _WINDOW:
                rates[:, k] = speed.value, *speed.derivative(1)
            else:
                rates[:, k] = position.derivative(1)[0], *position.derivative(2)
        return rates[0], rates[1], rates[2]

    def _compare(self, name: str, time: float, value: float) -> None:
        then, before = self._arrived.get(name, (time, value))
        self._arrived[name] = time, value
        if is_joint_jump(step := math.remainder(value - before, math.tau), time - then):
            self._flickers[name].add(time, step)


def _follow_wrap(position: Signal, time: float, value: float) -> None:
    """An encoder that wraps has not moved by a whole turn."""
    if -math.inf < position.time < time and abs(jump := value - float(position.value)) > math.pi:
        position.shift(round(jump / math.tau) * math.tau)


def age_in_words(age: float) -> str:
    """A message's age (s), for a reason that is shown to the user."""
    if math.isinf(age):
        return "never received"
    return f"{age:.2f} s old" if age >= 0 else f"stamped {-age:.2f} s in the future"
