"""Where a skid-steered machine turns about, from the balance of sideways forces on its tracks.

In a turn, the part of each track ahead of the pivot scrapes one way, and the rest the other way.
On level ground the two cancel, so half of the weight lies on each side of the pivot. On a side
slope they must hold the machine up as well, which takes more track on one side: whichever way it
turns, it slides downhill.
"""

from __future__ import annotations

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.machine.support import Support
from zmp_planner.soil.kinds import ACROSS_SHARE

_MOST_GRIP_USED = 0.95  # nearer to sliding away than this, the formula's infinity helps nobody
_GYRO_AUTHORITY = 0.55  # rad/s of the 1 that the tracks' controller can add; bumps need the rest
_SCRUB = 0.5  # belt slip per turn rate, for each (length / gauge)^2, under even pressure


def pivot_offset(support: Support, zmp_x: Array) -> Array:
    """How far (m) ahead of the base's origin the pivot lies, where nothing pulls sideways.

    It is the median of a pressure that is linear along the track and centred on `zmp_x` (m).
    """
    length, lead = support.size[0], zmp_x - support.centre[0]
    whole_track, toe_lifted = 1.5 * np.abs(lead), 0.06 * length + 0.88 * np.abs(lead)
    return support.centre[0] + np.sign(lead) * np.minimum(whole_track, toe_lifted)


def rolling_lead(support: Support) -> float:
    """How far (m) driving moves the pivot on, in a gentle bend.

    Shear builds up from the leading end of a track, so the trailing end grips more.
    """
    return 0.0 if support.shoe_width is None else float(support.size[0]) / 6


def downhill_drift(support: Support, zmp_x: Array, grade: Array, grip: float) -> Array:
    """How far (m) the machine slides down a `grade` (a tangent) for each radian that it turns."""
    length, lead = support.size[0], np.abs(zmp_x - support.centre[0])
    loaded_length = np.clip(3 * (length / 2 - lead), 0, length)
    used = np.clip(grade / (ACROSS_SHARE * grip), -_MOST_GRIP_USED, _MOST_GRIP_USED)
    return loaded_length / 2 * used / np.sqrt(1 - used**2)


def fastest_turn(support: Support) -> float:
    """The turn rate (rad/s) that the tracks' controller can deliver against their scrubbing."""
    gauge = support.size[1] - (support.shoe_width or 0.0)
    return float(_GYRO_AUTHORITY / (_SCRUB * (support.size[0] / gauge) ** 2))
