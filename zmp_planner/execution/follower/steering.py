"""Tell whether steered wheels or a hinge answer their commands."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from zmp_planner.arrays import Array, wrap
from zmp_planner.model.machine.model import Machine

_SPARE = 0.2  # s beyond its latency, by which steering may trail
_STRETCH = 0.5  # wheelbases over which the bend that wheels make is measured
_MOST_MISS = 0.2  # rad of steering; less than the follower adds to bring a machine back
_STEADY = 0.1  # rad of steering, by which bumps and noise change the bend of wheels that are stuck


class SteeringCheck:
    """For one plan of a steered `machine`. A hinge may be `most_error` (rad) off its command.

    A hinge is in the joint states. Wheels are not, so they are known by the bend that they make.
    Wheels that slide miss their bend too, but only those that are stuck keep to one. That can take
    longer to show than a plan lasts, so it goes on from the check of the plan `before`.
    """

    def __init__(self, machine: Machine, most_error: float, before: SteeringCheck | None) -> None:
        self._machine, self._most_error = machine, most_error
        self._told: deque[tuple[float, float]] = deque()
        self._time = math.nan
        self._way: deque[tuple[float, float, float]] = deque([(0.0, 0.0, 0.0)])
        """Running totals of the distance (m), and of the turns (rad) that were told and made."""
        self._bends: deque[tuple[float, float]] = deque()
        """Over the last wheelbase: the distance (m), and the bend as a steering angle (rad)."""
        self._pose: Array | None = None
        self._has_failed: bool = False
        # Wheels that have been reported may have been mended since.
        if before is not None and not before._has_failed:
            self._way, self._bends = before._way, before._bends

    def note_command(self, time: float, angle: float) -> None:
        """The steering was told to be at `angle` (rad, to the left) at that `time` (s)."""
        self._told.append((time, angle))

    def fault(self, time: float, pose: Array, q: Array, speed: float, latency: float) -> str:
        """Say why the steering counts as failed, or return an empty string.

        Args:
            time: Of the measurement (s).
            pose: The base's x, y (m) and yaw (rad).
            q: The joints.
            speed: What the drive is answering (m/s).
            latency: The drive's (s), as far as it is known.
        """
        vehicle = self._machine.vehicle
        if (hinge := vehicle.support.hinge) is not None:
            latency = vehicle.steering_response.latency
        while len(self._told) > 1 and self._told[1][0] <= time - latency - _SPARE:
            self._told.popleft()
        if not self._told:
            return ""
        angles = [angle for _, angle in self._told]
        if hinge is None:
            return self._wheel_fault(time, pose, speed, angles[len(angles) // 2])
        bend = float(hinge.bend(q))
        if (off := max(min(angles) - bend, bend - max(angles))) <= self._most_error:
            return ""
        name = self._machine.joint_names[hinge.joint]
        return f"joint {name}, the hinge that steers, is {off:.2f} off its command"

    def _wheel_fault(self, time: float, pose: Array, speed: float, angle: float) -> str:
        steering, before, then = self._machine.vehicle.steered, self._pose, self._time
        assert steering is not None
        self._pose, self._time = pose, time
        if before is None or not speed:
            return ""
        driven = math.copysign(1, speed) * (
            (pose[0] - before[0]) * math.cos(pose[2]) + (pose[1] - before[1]) * math.sin(pose[2])
        )
        # No further than it was driven, since a localiser's jump is no travel.
        most = 2 * abs(speed) * (time - then) + 0.1 * steering.wheelbase
        driven = float(np.clip(driven, -most, most))
        made = math.copysign(1, speed) * float(wrap(pose[2] - before[2]))
        steps = driven, float(steering.turn_rate(driven, angle)), made
        distance, told, made = np.add(self._way[-1], steps).tolist()
        self._way.append((distance, told, made))
        stretch = _STRETCH * steering.wheelbase
        while len(self._way) > 1 and distance - self._way[1][0] >= stretch:
            self._way.popleft()
        distance, told, made = np.subtract(self._way[-1], self._way[0]).tolist()
        if distance < stretch:
            return ""
        told, made = (math.atan(steering.wheelbase * each / distance) for each in (told, made))
        self._bends.append((so_far := self._way[-1][0], made))
        while self._bends[0][0] < so_far - steering.wheelbase:
            self._bends.popleft()
        is_steady = (
            so_far - self._bends[0][0] >= stretch
            and np.ptp([bend for _, bend in self._bends]) <= _STEADY
        )
        if abs(made - told) <= _MOST_MISS or not is_steady:
            return ""
        self._has_failed = True
        return (
            f"the steering does not answer: it was told {told:.2f} rad, and the machine bends as "
            f"for {made:.2f}. Has it failed, or do the wheels slide?"
        )
