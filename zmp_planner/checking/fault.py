"""The one kind of fault, which checks return and planners repair."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.checking.violation import Violation
from zmp_planner.stability.kinematics import Kinematics


@dataclass(frozen=True, eq=False)
class Fault:
    """A rule that a motion breaks, with what a planner has to know to mend it."""

    violation: Violation
    pose: Array
    """The base's x, y (m) and yaw (rad) where it is worst, as planned."""
    q: Array
    """The joints there; or if it `moves_the_arm`, those that the arm was on its way to."""
    cured_by_slowing: bool = False
    bears_on_safety: bool = True
    """False for the limits of the machine's own motion."""
    moves_the_arm: bool = False
    """Whether it is the arm's move at that place that fails, and not the drive through it."""
    weight: float = 1.0
    """How much it tells against the place, for the search."""

    @staticmethod
    def of(
        violation: Violation,
        motion: Kinematics,
        *,
        cured_by_slowing: bool = False,
        bears_on_safety: bool = True,
    ) -> Fault:
        """Place a `violation` on the `motion` that it was found in."""
        k = min(int(np.searchsorted(motion.knots, violation.time)), len(motion.knots) - 1)
        base = motion.base_pose
        pose = np.array([base.x[k], base.y[k], base.yaw[k]])
        return Fault(violation, pose, motion.q[k], cured_by_slowing, bears_on_safety)

    @staticmethod
    def untimed(rule: str, what: str, pose: Array, q: Array) -> Fault:
        """One that is found before there is a timed motion. `what` says it in words."""
        message = f"{what}, at ({pose[0]:.2f}, {pose[1]:.2f})"
        return Fault(Violation(rule, math.nan, math.nan, math.nan, message), pose, q)
