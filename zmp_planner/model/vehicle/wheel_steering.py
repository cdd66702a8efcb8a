"""Steering by the front wheels (Ackermann), or by bending the frame (articulated).

Both are one model. A pivot lies `rear` metres ahead of the rear axle and `front` metres behind the
front one, and no axle moves sideways. In a car, `front` is 0.

One point of such a machine always moves along the line that joins the two axles, on a curvature
that depends on the steering angle alone (Rouchon et al., 1993). So any smooth curve of that *path
point* can be driven, either way. In a car it is the middle of the rear axle.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, require_range
from zmp_planner.model.vehicle.steering import Steering
from zmp_planner.model.vehicle.support import Support

_MOST_ANGLE = 1.2  # rad
_ANGLES = np.linspace(-1.4, 1.4, 141)  # at which the geometry is worked out
_LOCKS = 0.75 * np.array([1, 0.5, 0.15])  # of the most angle; slopes and the follower need the rest
_OFF_THE_AXLE = 0.02  # wheelbases by which the base's origin may miss the rear axle
_NEAREST_HINGE = 0.05  # wheelbases from an axle


@dataclass(frozen=True)
class SteeringJoint:
    """A hinge, or the joint about which a front wheel is steered."""

    sign: float
    """-1 if a positive position steers to the right."""
    aside: float = 0.0
    """How far a wheel's joint lies to the left of the centre line, in wheelbases."""

    def position(self, angle: float) -> float:
        """Its position (rad) at a steering `angle` (rad, to the left). Inner wheels turn more."""
        sin, cos = math.sin(angle), math.cos(angle)
        return self.sign * math.atan2(sin, cos - self.aside * sin)

    def angle(self, position: float) -> float:
        """The steering angle at which it has that `position`."""
        sin, cos = math.sin(self.sign * position), math.cos(position)
        return math.atan2(sin, cos + self.aside * sin)


@dataclass(frozen=True)
class WheelSteering(Steering):
    """Angles are in rad, to the left. Its `rate` is in rad/s."""

    rear: float
    front: float
    max_angle: float
    rate: float

    turns_on_the_spot = False
    lead, tube = 0.15, 0.08

    @staticmethod
    def of(support: Support, max_angle: float, rate: float) -> WheelSteering:
        """For those wheels, and their hinge if they have one. Axles close together count as one."""
        if support.shoe_width is not None:
            raise InputError("steering needs `support.wheels`, and this machine has tracks")
        require_range("the largest steering angle, in radians,", max_angle, 0.05, _MOST_ANGLE)
        require_range("the steering's rate, in rad/s,", rate, 0.01, 10)
        (x, y), hinge = support.contacts.T, support.hinge
        is_front = x > (x.min() + x.max()) / 2 if hinge is None else x > hinge.x
        if is_front.all() or not is_front.any():
            raise InputError("steering needs wheels both ahead of the hinge and behind it")
        wheelbase, off = float(x[is_front].mean()), (x[~is_front].mean(), y.mean())
        if np.hypot(*off) > _OFF_THE_AXLE * np.ptp(x):
            raise InputError(
                "a steered machine's base frame lies under the middle of its rear axle, but that "
                f"is at x {off[0]:.2f}, y {off[1]:.2f}: shift the wheels and `root_pose`"
            )
        if hinge is None:
            return WheelSteering(support, wheelbase, 0.0, max_angle, rate)
        share = hinge.x / wheelbase
        require_range(
            "the hinge's place, in wheelbases,", share, _NEAREST_HINGE, 1 - _NEAREST_HINGE
        )
        return WheelSteering(support, hinge.x, wheelbase - hinge.x, max_angle, rate)

    @property
    def wheelbase(self) -> float:
        """In metres, of the straight machine."""
        return self.rear + self.front

    def without_slip(self) -> Steering:
        return self

    def turn_rate(self, speed: Any, angle: Any, rate: Any = 0.0) -> Any:
        """The rear frame's (rad/s), at the rear axle's `speed` and that `rate` of steering."""
        return (speed * np.sin(angle) - self.front * rate) / (
            self.rear * np.cos(angle) + self.front
        )

    def curvature(self, angle: Array) -> Array:
        """The path point's (1/m), at steering angles."""
        aside = self._offset(angle).imag
        circling = self.turn_rate(1.0, angle)
        return circling / (np.cos(np.angle(self._between_axles(angle))) - aside * circling)

    @property
    def curvatures(self) -> Array:
        return self.curvature(_LOCKS * self.max_angle)

    def steering_seconds(self, before: Array, after: Array) -> Array:
        """The machine rolls on slowly meanwhile."""
        return np.abs(self.angle(after) - self.angle(before)) / self.rate / 2

    @property
    def reversal_seconds(self) -> float:
        return float(2 * _LOCKS[0] * self.max_angle / self.rate)

    def angle(self, curvature: Array) -> Array:
        """The steering angles for the path point's curvatures."""
        return self._angles(np.clip(curvature, *self._angles.x[[0, -1]]))

    def base_poses(self, poses: Array, angle: Array) -> Array:
        """The base's x, y and yaw (N, 3), from the path point's and the steering angles (N,)."""
        offset = self._offset(angle) * np.exp(1j * poses[:, 2])
        return poses - np.c_[offset.real, offset.imag, np.angle(self._between_axles(angle))]

    def path_poses(self, poses: Array) -> Array:
        """The path point's (N, 3), from those of a machine that is straight."""
        yaw = poses[:, 2]
        return poses + self.front * np.c_[np.cos(yaw), np.sin(yaw), 0 * yaw]

    def _between_axles(self, angle: Array) -> Array:
        """From the rear one to the front one, in the base frame, as a complex number."""
        return self.rear + self.front * np.exp(1j * angle)

    def _offset(self, angle: Array) -> Array:
        """The path point from the rear axle: along that line, and to the left of it."""
        along = self.front * (self.rear * np.cos(angle) + self.front)
        return along / np.abs(self._between_axles(angle)) + 1j * self._aside(angle)

    @cached_property
    def _aside(self) -> Any:
        slope = (self.rear * self.front * np.sin(_ANGLES)) ** 2
        aside = CubicSpline(_ANGLES, slope / np.abs(self._between_axles(_ANGLES)) ** 3)
        aside = aside.antiderivative()
        aside.c[-1] -= aside(0.0)
        return aside

    @cached_property
    def _angles(self) -> CubicSpline:
        return CubicSpline(self.curvature(_ANGLES), _ANGLES)
