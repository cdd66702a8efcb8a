"""What the search learns from a route that fails: that place gets dearer, and in the end closed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array

_RADIUS = 0.8  # machine lengths
_OTHER_WAY_SHARE = 0.25  # for a heading or an arm configuration that has not failed
_SAME_HEADING = np.cos(0.6)


@dataclass(frozen=True, eq=False)
class Failure:
    """A route has failed at `pose` (x, y and yaw) with the arm at `q`, or on its way there."""

    pose: Array
    q: Array
    moves_the_arm: bool = False
    weight: float = 1.0


def failures_near(
    failures: Sequence[Failure],
    poses: Array,
    q: Array | None,
    length: float,
    *,
    moves_the_arm: bool = False,
) -> Array:
    """How many failures of that kind count at each of the poses (N, 3), with the arm at `q`.

    One counts less further off, and for another heading or arm. `length` (m) is the machine's.
    """
    count = np.zeros(len(poses))
    for failure in (each for each in failures if each.moves_the_arm == moves_the_arm):
        east, north, turn = (poses - failure.pose).T
        squared = (east * east + north * north) / (_RADIUS * length) ** 2
        near = np.flatnonzero(squared < 1)
        share = np.minimum(2 - 2 * np.sqrt(squared[near]), 1)
        share *= np.where(np.cos(turn[near]) > _SAME_HEADING, 1, _OTHER_WAY_SHARE)
        if q is not None:
            share *= np.where(np.abs(q[near] - failure.q).max(axis=1, initial=0) < 1, 1, 0.5)
        count[near] += failure.weight * share
    return count
