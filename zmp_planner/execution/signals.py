"""Measurements as they really arrive: late, partial, in any order, and without derivatives."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from zmp_planner.arrays import Array
from zmp_planner.errors import Refusal, Status

_WINDOW = 0.15  # s over which derivatives are fitted
_LEAST_SAMPLES = 4


class Signal:
    """The recent samples of one quantity."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, Array]] = deque(maxlen=200)

    def add(self, time: float, value: ArrayLike) -> None:
        """A sample that is not newer than the last one is dropped."""
        if time > self.time:
            self._samples.append((time, np.asarray(value, dtype=float)))
        while len(self._samples) > _LEAST_SAMPLES and self._samples[0][0] < time - _WINDOW:
            self._samples.popleft()

    @property
    def time(self) -> float:
        return self._samples[-1][0] if self._samples else -math.inf

    @property
    def value(self) -> Array:
        return self._samples[-1][1]

    def derivative(self, order: int) -> Array:
        """Of the least-squares polynomial of that order; 0 until there are samples enough."""
        if len(self._samples) <= order + 1:
            return 0 * self.value
        times, values = (np.array(column) for column in zip(*self._samples, strict=True))
        powers = np.vander(times - times.mean(), order + 1)
        return (
            math.factorial(order) * np.linalg.lstsq(powers, values - values[-1], rcond=None)[0][0]
        )


class JointFeed:
    """Joint states from any number of publishers, merged by name, with an age for each joint."""

    def __init__(self, names: Sequence[str]) -> None:
        self._positions = {name: Signal() for name in names}
        self._speeds = {name: Signal() for name in names}

    def add(
        self, time: float, names: Sequence[str], positions: Sequence[float], speeds: Sequence[float]
    ) -> None:
        """Other joints, and values that are missing or not finite, are passed over."""
        for signals, values in ((self._positions, positions), (self._speeds, speeds)):
            if len(values) == len(names):
                for name, value in zip(names, values, strict=True):
                    if name in signals and abs(value) < 1e9:
                        signals[name].add(time, value)

    def positions(self, now: float, max_age: float) -> Array:
        """Raises a `Refusal` that names each joint that is missing or too old."""
        late = [
            f"{name} ({age_in_words(now - signal.time)})"
            for name, signal in self._positions.items()
            if not abs(now - signal.time) <= max_age
        ]
        if late:
            raise Refusal(Status.STALE_STATE, f"no fresh joint state for {', '.join(late)}")
        return np.array([float(signal.value) for signal in self._positions.values()])

    def rates(self) -> tuple[Array, Array]:
        """Speeds and accelerations: from measured speeds if there are any, else positions."""
        rates = np.zeros((len(self._positions), 2))
        for k, (name, position) in enumerate(self._positions.items()):
            if (speed := self._speeds[name]).time >= position.time - _WINDOW:
                rates[k] = speed.value, speed.derivative(1)
            else:
                rates[k] = position.derivative(1), position.derivative(2)
        return rates[:, 0], rates[:, 1]


def age_in_words(age: float) -> str:
    if math.isinf(age):
        return "never received"
    return f"{age:.2f} s old" if age >= 0 else f"stamped {-age:.2f} s in the future"
