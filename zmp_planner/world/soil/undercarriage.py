"""A machine's shoes or wheels, divided into contacts with the soil."""

import itertools
from functools import lru_cache

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array
from zmp_planner.model.vehicle.support import Support
from zmp_planner.model.vehicle.suspension import Suspension

_ALONG_SHOE, _ACROSS_SHOE = 16, 3
_ALONG_WHEEL, _ACROSS_WHEEL = 2, 2


@lru_cache(maxsize=256)
def undercarriage(
    support: Support, suspension: Suspension | None, fineness: float = 1
) -> _native.Undercarriage:
    """Divide the support into contacts. `fineness` multiplies their number each way."""
    wheeled = support.shoe_width is None
    along, across = (_ALONG_WHEEL, _ACROSS_WHEEL) if wheeled else (_ALONG_SHOE, _ACROSS_SHOE)
    along, across, patches = (
        *(max(round(n * fineness), 2) for n in (along, across)),
        support.patches,
    )
    contacts = [
        (x, y, length, length * width)
        for (back, right), (front, left) in patches
        for (y, width), (x, length) in itertools.product(
            _divided(right, left, across), _divided(back, front, along)
        )
    ]
    low, high = patches[:, 0].min(axis=0), patches[:, 1].max(axis=0)
    springs = (np.inf, 0.0) if suspension is None else (suspension.rate, suspension.sag)
    return _native.Undercarriage(
        np.array(contacts), along, (low + high) / 2, (high - low) / 2, *springs
    )


def _divided(low: float, high: float, count: int) -> Array:
    """Rows of place and size. Gauss's points crowd toward the edges, on which a machine tips."""
    places, weights = np.polynomial.legendre.leggauss(count)
    return np.c_[(low + high) / 2 + places * (high - low) / 2, weights * (high - low) / 2]
