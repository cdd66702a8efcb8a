"""The directions in which a model lets the arm move."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.model import Machine
from zmp_planner.rules.rule import JointBound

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
        """The space in which every joint of the arm moves by itself."""
        return ArmSpace(
            machine, start, np.eye(len(start))[:, machine.arm], (goal - start)[machine.arm]
        )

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
        """The joint positions at the motion's end."""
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
        """The joint positions (..., joints) at the coordinates `r` (..., m)."""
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

    def distinct_limits(self, bounds: Sequence[JointBound]) -> tuple[Array, Array]:
        """The `bounds` on r. Those that move in proportion share one row, and its tightest limits.

        Returns the rows (U, m), and (4, U, 2) how far below and above 0 each may go, by order.
        A start or goal that is a hair outside a range widens it.
        """
        weights = np.array([bound.weights for bound in bounds])
        order, low, high = np.array([(each.order, each.low, each.high) for each in bounds]).T
        start, goal, rows = weights @ self.start, weights @ self.goal, weights @ self.directions
        widened = [np.min([low, start, goal], axis=0), np.max([high, start, goal], axis=0)] - start
        moving = np.abs(rows).max(axis=1) > 1e-12
        rows, ends = rows[moving], np.where(order, [low, high], widened)[:, moving]
        scale = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
        distinct, group = np.unique((rows / scale[:, None]).round(12), axis=0, return_inverse=True)
        tightest = np.full((4, len(distinct), 2), np.inf)
        room = np.sort(ends / scale, axis=0).T * (-1, 1)
        np.minimum.at(tightest, (order[moving].astype(int), group.ravel()), room)
        return distinct, tightest


def least_time(machine: Machine, start: Array, goal: Array) -> float:
    """No motion is faster than its slowest joint's bang-bang, or than the pump."""
    return float(least_times(machine, start, goal))


def least_times(machine: Machine, start: Array, goals: Array) -> Array:
    """The same, for each of the `goals` (..., joints)."""
    distance, speed, acceleration = np.abs(goals - start), machine.speed, machine.acceleration
    cruising = distance / speed + speed / acceleration
    times = np.where(
        distance > speed**2 / acceleration, cruising, 2 * np.sqrt(distance / acceleration)
    )
    return np.maximum(
        times.max(axis=-1, initial=0.0), machine.oil(goals - start) / machine.pump_flow
    )
