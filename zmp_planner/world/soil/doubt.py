"""What bumps that the map does not show do to a machine.

They are white noise under a Gaussian of 1 m, and their RMS is the height error. A rigid track
pivots on such a bump and then falls off it, so it takes far more than its own tilt. How often that
rolls a machine over depends on its *reserve*, the further tilt (rad) that it can bear at rest, over
the height error (m). The figures here are fitted to the soil model with tracks of 5 m: see
benchmarks/bumps.py. Shorter tracks pitch further on the same bump, and need that much more.
"""

from functools import cache

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.vehicle.support import Support

BUMP_WIDTH = 1.0
"""The Gaussian's standard deviation (m)."""
DEFAULT_HEIGHT_ERROR = 0.08
"""The most (m) that lidar under trees is ordinarily off by."""
SMALL_HEIGHT_ERROR = 0.05
"""That (m) of a good survey."""
MOST_HEIGHT_ERROR = 0.5
_FITTED_PITCH = 0.282  # rad RMS for each metre of height error, of those tracks
_LEAST_RESERVE = 3.0  # rad/m; with less, a crawl rolls over about once in a kilometre or two
# Small bumps need less, since the soil swallows some of each: by height error (m), that share.
_ERRORS, _SHARES = (0.08, 0.13), (0.8, 1.0)
RIGID_TILTS = 1.25
"""Times as far as the resting plane, bumps tilt a rigid track."""
_UNDERRATED = 0.07  # m, or 1.4 times as much again, by which an error may be worse than is said
_CRAWL_RESERVE, _EASY_RESERVE = 1.4, 2.0  # rad/m, of that worse error
_FROUDE_PER_RESERVE = 0.28  # of sqrt(g height): the speed that leaves the chance of a roll the same
_RESERVE_PER_E = 0.3  # rad/m that make a rollover e times less likely
_DETOUR_RESERVE = 2.7  # rad/m, of that worse error, at which ground is worth going twice as far for
_MOST_RISK = 30.0


def bump_speed(support: Support, reserve: Array, height: Array, height_error: Array) -> Array:
    """The speed (m/s) for a centre of mass at that `height` (m); 0 where only a crawl will do."""
    spare = np.maximum(_relative(support, reserve, height_error) - _CRAWL_RESERVE, 0)
    return _FROUDE_PER_RESERVE * np.sqrt(GRAVITY * height) * spare


def bump_risk(support: Support, reserve: Array, height_error: Array) -> Array:
    """The chance of a rollover, as so many times the ground's length that a detour may add."""
    exponent = (_DETOUR_RESERVE - _relative(support, reserve, height_error)) / _RESERVE_PER_E
    risk = np.exp(np.minimum(exponent, np.log(_MOST_RISK)))
    return np.where(reserve < least_reserve(support, height_error), _MOST_RISK, risk)


def reserve_per_height(support: Support) -> float:
    """The least reserve (rad) for each metre of a large height error."""
    return _LEAST_RESERVE * _pitching(support)


def least_reserve(support: Support, height_error: Array | float) -> Array:
    """The reserve (rad) that a height error (m) asks for."""
    share = np.interp(height_error, _ERRORS, _SHARES)
    return np.asarray(reserve_per_height(support) * height_error * share)


def easy_reserve(support: Support, height_error: Array) -> Array:
    """The reserve (rad) beyond which more gains little."""
    return _EASY_RESERVE / _relative(support, np.ones(1), height_error)


def _relative(support: Support, reserve: Array, height_error: Array) -> Array:
    worse = height_error + np.minimum(_UNDERRATED, 1.4 * height_error) + 1e-9
    return reserve / worse / _pitching(support)


def _pitching(support: Support) -> float:
    """How many times as far as the fitted ones its tracks pitch on a bump, and at least 1."""
    return 1.0 if support.shoe_width is None else max(_tilts(support)[0] / _FITTED_PITCH, 1.0)


def tilt_per_height(support: Support) -> float:
    """The RMS tilt (rad) of the resting plane about its weaker axis, for 1 m of height error."""
    return max(_tilts(support))


@cache
def _tilts(support: Support) -> list[float]:
    """The same, for pitch and for roll."""
    points = support.contacts
    rises = np.linalg.pinv(np.c_[np.ones(len(points)), points])[1:]
    squared = ((points[:, None] - points) ** 2).sum(axis=2)
    covariance = np.exp(-squared / (4 * BUMP_WIDTH**2))
    return np.sqrt(np.diag(rises @ covariance @ rises.T)).tolist()
