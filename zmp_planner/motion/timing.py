"""Time-optimal path parameterisation (TOPP), smoothed so that acceleration is continuous.

The rules are first turned into a box at each knot: a speed ceiling, and accelerations that are
safe at any speed below it. Slower is then always safe, the forward and backward passes are running
minima, and the result can be smoothed without leaving the box.
"""

import numpy as np
from scipy.interpolate import PPoly

from zmp_planner.arrays import Array, least_in, running_total, windows
from zmp_planner.errors import Refusal, Status
from zmp_planner.motion.path_limits import PathLimits
from zmp_planner.stability.trajectory import sample_times

_SPEED_SHARE = 0.85  # of a slack; the rest stays free for changing speed
# A path is given up if it takes this long (s), and so many times what the speed limits allow.
_LONGEST, _SLOWEST = 4 * 3600.0, 3.0


def time_path(
    limits: PathLimits, ramp: float, *, plateau: float = 0.0, start_rate: float = 0.0
) -> Array:
    """The path parameter at each sample, ending at rest.

    Any change of acceleration takes `ramp` seconds. A burst of speed shorter than `plateau`, in
    the path's own unit, is not taken.
    """
    knots = limits.knots
    if start_rate:
        # Smoothing delays the profile by half the ramp, so it begins that far along.
        first = min(int(np.searchsorted(knots, knots[0] + start_rate * ramp / 2)), len(knots) - 2)
        ramp = max(2 * (knots[first] - knots[0]) / start_rate, 1e-3)
    else:
        first = 0
    squared = _squared_rates(limits, ramp, plateau, first, start_rate**2)
    rate, knots = np.sqrt(squared[first:]), knots[first:]
    times = _times(knots, squared[first:])
    if times[-1] > max(_LONGEST, _SLOWEST * _times(limits.knots, limits.max_squared_rate)[-1]):
        raise Refusal(Status.NO_PATH, "the only way found leaves too little margin to move at all")
    # Steady motion before the start and rest after the end give the smoothing something to read.
    coefficients = np.c_[
        [0.0, rate[0], knots[0] - rate[0] * ramp],
        [np.diff(rate) / np.diff(times) / 2, rate[:-1], knots[:-1]],
        [0.0, 0.0, knots[-1]],
    ]
    area = PPoly(coefficients, np.r_[-ramp, times, times[-1] + 2 * ramp]).antiderivative()
    samples = sample_times(times[-1] + ramp)
    path = (area(samples) - area(samples - ramp)) / ramp
    path[0], path[-1] = limits.knots[0], knots[-1]
    return np.clip(path, path[0], path[-1])


def _squared_rates(
    limits: PathLimits, ramp: float, plateau: float, first: int, start: float
) -> Array:
    knots = limits.knots

    def sweep(ceiling: Array, braking: Array, speeding: Array) -> Array:
        lost, gained = (
            running_total(2 * np.diff(knots) * np.minimum(bound[1:], bound[:-1]))
            for bound in (braking, speeding)
        )
        # A machine that is already too fast can only brake as hard as is safe.
        ceiling = np.maximum(ceiling, start - np.maximum(lost - lost[first], 0))
        ceiling[: first + 1], ceiling[-1] = start, 0.0
        ceiling = np.minimum.accumulate(ceiling - gained) + gained
        return np.maximum(np.minimum.accumulate((ceiling + lost)[::-1])[::-1] - lost, 0.0)

    ceiling = limits.ceiling(_SPEED_SHARE)
    hopeful = sweep(ceiling, *limits.accelerations(0.0))
    # Smoothing mixes each instant with its neighbours, so each takes their worst.
    nearby = windows(_times(knots, hopeful), 0.6 * ramp, 0.6 * ramp)
    ceiling = np.minimum(hopeful, least_in(ceiling, nearby))
    best = None
    for _ in range(3):
        if plateau:
            around = windows(knots, plateau / 2, plateau / 2)
            ceiling = np.maximum(-least_in(-least_in(ceiling, around), around), 0.3 * ceiling)
        bounds = limits.accelerations(-least_in(-ceiling, nearby))
        squared = sweep(ceiling, *(least_in(bound, nearby) for bound in bounds))
        if best is None or _times(knots, squared)[-1] < _times(knots, best)[-1]:
            best = squared
        # Speed that was never reached is slack that acceleration can have.
        ceiling = 0.6 * ceiling + 0.4 * squared
    assert best is not None
    return best


def _times(knots: Array, squared: Array) -> Array:
    rate = np.sqrt(squared)
    return running_total(2 * np.diff(knots) / np.maximum(rate[1:] + rate[:-1], 1e-6))
