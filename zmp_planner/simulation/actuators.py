"""Tracks and joints that answer their commands as a `Vehicle` says, in Python's simulators."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.vehicle.response import (
    MOST_GYRO_INTEGRAL,
    DriveResponse,
    GyroLoop,
    JointResponse,
    Response,
)
from zmp_planner.model.vehicle.vehicle import Vehicle
from zmp_planner.model.vehicle.wheel_steering import WheelSteering

_THERE = 1e-9  # rad or m, within which a joint stops


class Belts:
    """From twists to the speeds of two belts that lie `gauge` (m) apart."""

    def __init__(self, response: DriveResponse, gauge: float) -> None:
        self._response, self._sides = response, np.array([-gauge, gauge]) / 2
        self._on_the_way: deque[tuple[float, Array]] = deque()
        self._time = self._integral = 0.0
        self._arrived: Array = np.zeros(2)
        self.twist = np.zeros(2)
        """The speed and turn rate that the controller aims at, after its delay and lag."""

    def step(self, dt: float, command: Array, turn_rate: float | None = None) -> Array:
        """The left and right speed (m/s) for the next `dt` seconds.

        The gyro loop, if there is one, works on the measured `turn_rate` (rad/s), if that is given.
        """
        response, gyro = self._response, self._response.gyro_loop or GyroLoop(0, 0)
        self._on_the_way.append((self._time + response.delay, command))
        while self._on_the_way and self._on_the_way[0][0] < self._time + dt / 2:
            self._arrived = self._on_the_way.popleft()[1]
        self._time += dt
        self.twist += (self._arrived - self.twist) * (1 - np.exp(-dt / max(response.lag, 1e-6)))
        error = integral = 0.0
        # At a command of zero the brakes close, and the loop is cleared.
        if turn_rate is not None and self._arrived.any():
            error = self.twist[1] - turn_rate
            integral = self._integral + gyro.integral * error * dt
        self._integral = min(max(integral, -MOST_GYRO_INTEGRAL), MOST_GYRO_INTEGRAL)
        turning = self.twist[1] + gyro.proportional * error + self._integral
        speeds = self.twist[0] + turning * response.separation_multiplier * self._sides
        return speeds * (np.abs(speeds) >= response.deadband)


class SteeringGear:
    """Steered wheels or a hinge at `angle` (rad). It gets its target late, and has a top rate."""

    def __init__(self, steering: WheelSteering, response: Response, angle: float) -> None:
        self.steering, self._response = steering, response
        self.angle, self.rate = angle, 0.0
        self._time, self._arrived = 0.0, angle
        self._on_the_way: deque[tuple[float, float]] = deque()

    def step(self, dt: float, target: float) -> None:
        """Run on for `dt` seconds."""
        most, line = self.steering, self._on_the_way
        line.append(
            (self._time + self._response.delay, min(max(target, -most.max_angle), most.max_angle))
        )
        while line and line[0][0] < self._time + dt / 2:
            self._arrived = line.popleft()[1]
        rate = (self._arrived - self.angle) / max(self._response.lag, dt)
        self.rate = min(max(rate, -most.rate), most.rate)
        self._time, self.angle = self._time + dt, self.angle + self.rate * dt


def steering_gear(vehicle: Vehicle, q: Array) -> SteeringGear | None:
    """That of a vehicle with its joints at `q`; None if it skids."""
    if (steering := vehicle.steered) is None:
        return None
    angle = 0.0 if (hinge := vehicle.support.hinge) is None else float(hinge.bend(q))
    return SteeringGear(steering, vehicle.steering_response, angle)


class Servos:
    """Joints that stand at `q` at first. Each gets its target late, and trails it, well damped."""

    def __init__(self, responses: Sequence[JointResponse], q: Array) -> None:
        self.q, self.qd, self.qdd = np.array(q, dtype=float), np.zeros(len(q)), np.zeros(len(q))
        self._delays = [each.delay for each in responses]
        self._rate = 2 / np.maximum([each.lag for each in responses], 1e-4)
        self._time, self._arrived = 0.0, self.q.copy()
        self._on_the_way = [deque[tuple[float, float]]() for _ in responses]

    def step(self, dt: float, target: Array) -> None:
        """Run on for `dt` seconds, at whose end the joints are told to be at `target`."""
        self._time += dt
        for joint, line in enumerate(self._on_the_way):
            line.append((self._time + self._delays[joint], target[joint]))
            while line and line[0][0] < self._time + dt / 2:
                self._arrived[joint] = line.popleft()[1]
        gap, before, fading = self.q - self._arrived, self.q, np.exp(-self._rate * dt)
        growth = (self.qd + self._rate * gap) * dt
        gap, qd = (gap + growth) * fading, (self.qd - self._rate * growth) * fading
        moving = np.abs(gap) + np.abs(qd) > _THERE
        self.q = self._arrived + gap * moving
        # A servo that is quick against the step gets there within it, at the mean speed.
        qd = np.where(self._rate * dt > 1, (self.q - before) / dt, qd * moving)
        self.qd, self.qdd = qd, (qd - self.qd) / dt
