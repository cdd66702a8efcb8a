"""What the search learns from a route that fails: that place gets dearer, and in the end closed."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.checking.fault import Fault

RADIUS = 0.8
"""How far from a fault it counts, in machine lengths."""
_OTHER_WAY_SHARE = 0.25  # for a heading that has not failed
_SAME_HEADING = np.cos(0.6)


def faults_near(
    faults: Sequence[Fault],
    poses: Array,
    q: Array | None,
    length: float,
    *,
    moves_the_arm: bool = False,
) -> Array:
    """Count the faults of one kind at each pose. One counts less further off, or if it is unlike.

    Args:
        faults: All that are known.
        poses: (N, 3): the base's x, y (m) and yaw (rad).
        q: (N, joints): the arm in each pose; or None for any.
        length: The machine's (m).
        moves_the_arm: Whether those of the arm's moves count, or else those of driving.
    """
    count = np.zeros(len(poses))
    for fault in (each for each in faults if each.moves_the_arm == moves_the_arm):
        east, north, turn = (poses - fault.pose).T
        squared = (east * east + north * north) / (RADIUS * length) ** 2
        near = np.flatnonzero(squared < 1)
        share = np.minimum(2 - 2 * np.sqrt(squared[near]), 1)
        share *= np.where(np.cos(turn[near]) > _SAME_HEADING, 1, _OTHER_WAY_SHARE)
        if q is not None:
            share *= np.where(np.abs(q[near] - fault.q).max(axis=1, initial=0) < 1, 1, 0.5)
        count[near] += fault.weight * share
    return count
