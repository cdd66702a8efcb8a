"""What bumps that the map does not show do to a machine.

They are white noise under a Gaussian of 1 m, and their RMS is the height error.
"""

from functools import cache

import numpy as np

from zmp_planner.vehicle.support import Support

BUMP_WIDTH = 1.0
"""The Gaussian's standard deviation (m)."""
USUAL_HEIGHT_ERROR = 0.05
"""The metres that lidar under trees is commonly off by."""
MOST_HEIGHT_ERROR = 0.5
WORST_TILTS = 3.5
"""How many times `tilt_per_height` bumps take of the tilt that a machine can bear, at 1 place in
100. That is more than a plane's 2.3, since a rigid track also pivots on their crests."""
PEAK_HEIGHTS = 2.0
"""The highest bump under a hull, in height errors."""


@cache
def tilt_per_height(support: Support) -> float:
    """The RMS tilt (rad) of the resting plane about its weaker axis, for 1 m of height error."""
    points = support.contacts
    rises = np.linalg.pinv(np.c_[np.ones(len(points)), points])[1:]
    squared = ((points[:, None] - points) ** 2).sum(axis=2)
    covariance = np.exp(-squared / (4 * BUMP_WIDTH**2))
    return float(np.sqrt(np.diag(rises @ covariance @ rises.T).max()))
