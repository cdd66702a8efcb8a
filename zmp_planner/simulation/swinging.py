"""A tool that hangs from passive joints, and swings as the simulated crane moves."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.machine.pendulum import Pendulum
from zmp_planner.world.terrain.base_pose import BasePose

_DAMPING = 0.03  # of critical; an assumed friction in the joints
_LONGEST_STEP = 0.01  # s
_NUDGE = 1e-4  # rad, of the differences that give the joints' effect


class SwingingTool:
    """A damped pendulum below the arm's tip, from rest. It does not pull on the machine.

    The `machine` stands at `base_pose`, with its planned joints at `q`, at the time `now` (s).
    """

    def __init__(
        self, machine: Machine, payload: Payload, base_pose: BasePose, q: Array, now: float
    ) -> None:
        assert machine.hanger is not None
        self._machine, self._now = machine, now
        self._pivot, self._pivot_velocity = self._pivot_of(base_pose, q), np.zeros(3)
        self.direction, self.rate = np.array([0.0, 0.0, -1.0]), np.zeros(3)
        """The way that it hangs in the map, and how fast that changes (1/s)."""
        self.angles = np.zeros(len(machine.hanger.joints))
        """The passive joints' positions (rad)."""
        self.carry(payload)
        self._fit_the_joints(base_pose, q, rounds=12)

    def carry(self, payload: Payload) -> None:
        """Take up another load, which gives it another period."""
        pendulum = Pendulum.of(self._machine.hanger, payload)
        assert pendulum is not None
        self._length = float(pendulum.lengths[0])

    def advance(self, now: float, base_pose: BasePose, q: Array) -> None:
        """Run on to the time `now` (s), by which the machine has got to that state."""
        if (seconds := now - self._now) <= 0:
            return
        pivot = self._pivot_of(base_pose, q)
        velocity = (pivot - self._pivot) / seconds
        pull = (0, 0, -GRAVITY) - (velocity - self._pivot_velocity) / seconds
        friction = 2 * _DAMPING * np.sqrt(GRAVITY / self._length)
        steps = int(np.ceil(seconds / _LONGEST_STEP - 1e-9))
        for step in [seconds / steps] * steps:
            rate = self.rate + step * (pull / self._length - friction * self.rate)
            way = self.direction + step * (rate - (rate @ self.direction) * self.direction)
            way /= np.linalg.norm(way)
            self.direction, self.rate = way, (way - self.direction) / step
        self._now, self._pivot, self._pivot_velocity = now, pivot, velocity
        self._fit_the_joints(base_pose, q, rounds=1)

    def _pivot_of(self, base_pose: BasePose, q: Array) -> Array:
        return base_pose.in_the_map(self._machine.pivots(q[None]))[0]

    def _fit_the_joints(self, base_pose: BasePose, q: Array, rounds: int) -> None:
        """Newton's method, from the last angles."""
        wanted = self.direction @ base_pose.rotation[0]
        nudges = _NUDGE * np.eye(len(self.angles) + 1, len(self.angles), -1)
        for _ in range(rounds):
            here, *nudged = (self._machine.hanging_direction(q, self.angles + n) for n in nudges)
            slopes = (np.array(nudged) - here).T / _NUDGE
            self.angles = self.angles + np.linalg.lstsq(slopes, wanted - here, rcond=None)[0]
