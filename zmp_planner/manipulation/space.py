"""The directions in which a model lets the arm move."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.machine.model import Machine

_OTHER_JOINTS = 10.0


@dataclass(frozen=True, eq=False)
class ArmSpace:
    """Joint positions are `start + directions @ r`. The motion takes r from 0 to `target`."""

    machine: Machine
    start: Array
    directions: Array
    target: Array

    @staticmethod
    def full(machine: Machine, start: Array, goal: Array) -> ArmSpace:
        return ArmSpace(machine, start, np.eye(len(start)), goal - start)

    @staticmethod
    def reduced(machine: Machine, start: Array, goal: Array) -> ArmSpace:
        """Slew and reach; and, if those cannot get to the goal, the direction they lack."""
        if machine.reduced is None:
            return ArmSpace.full(machine, start, goal)
        directions = machine.reduced.directions
        target = np.linalg.lstsq(directions, goal - start, rcond=None)[0]
        missing = goal - start - directions @ target
        if (size := np.abs(missing).max()) > 1e-7:
            directions, target = np.c_[directions, missing / size], np.r_[target, size]
        return ArmSpace(machine, start, directions, target)

    @property
    def goal(self) -> Array:
        return self.joints(self.target)

    @property
    def ranges(self) -> tuple[Array, Array]:
        """Each joint's ends, widened to a start or goal that is a hair outside."""
        ends = np.array([self.start, self.goal])
        return (
            np.minimum(self.machine.lower, ends.min(axis=0)),
            np.maximum(self.machine.upper, ends.max(axis=0)),
        )

    def joints(self, r: Array) -> Array:
        return self.start + r @ self.directions.T

    def reluctance(self) -> Array:
        """(m, m): how unwelcome a detour is. Slew and reach keep the tool level, so cost least."""
        reduced = self.machine.reduced
        if reduced is None:
            return np.eye(len(self.target))
        other = (
            self.directions
            - reduced.directions @ np.linalg.pinv(reduced.directions) @ self.directions
        )
        return np.eye(len(self.target)) + _OTHER_JOINTS * other.T @ other

    def distinct_limits(self) -> tuple[Array, Array, Array, Array]:
        """Joints that move in proportion share one row, with the tightest of their limits.

        Returns the rows (U, m), their low and high ends, and (3, U) speed, acceleration and jerk.
        """
        machine = self.machine
        moving = np.nonzero(np.abs(self.directions).max(axis=1) > 1e-12)[0]
        rows = self.directions[moving]
        scale = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
        distinct, group = np.unique((rows / scale[:, None]).round(12), axis=0, return_inverse=True)
        ends = np.sort((np.array(self.ranges) - self.start)[:, moving] / scale, axis=0)
        rates = np.array([machine.speed, machine.acceleration, machine.jerk])[:, moving] / abs(
            scale
        )
        tightest = np.full((len(distinct), 5), np.inf)
        np.minimum.at(tightest, group.ravel(), np.c_[-ends[0], ends[1], rates.T])
        return distinct, -tightest[:, 0], tightest[:, 1], tightest[:, 2:].T


def least_time(machine: Machine, start: Array, goal: Array) -> float:
    """No motion is faster than its slowest joint's bang-bang."""
    return float(least_times(machine, start, goal))


def least_times(machine: Machine, start: Array, goals: Array) -> Array:
    """The same, for each of the `goals` (..., joints)."""
    distance, speed, acceleration = np.abs(goals - start), machine.speed, machine.acceleration
    cruising = distance / speed + speed / acceleration
    times = np.where(
        distance > speed**2 / acceleration, cruising, 2 * np.sqrt(distance / acceleration)
    )
    return times.max(axis=-1, initial=0.0)
