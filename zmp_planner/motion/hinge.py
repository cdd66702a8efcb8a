"""Steer a hinge so that the front axle rolls on sloping ground too."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.vehicle.wheel_steering import WheelSteering
from zmp_planner.stability.kinematics import Kinematics


def rolling_bends(steering: WheelSteering, path: Kinematics) -> Array:
    """What (rad) to add to the hinge's angles (N,), along a path that was drawn as seen from above.

    A slope distorts its bends. The front frame is towed along the rear frame's true motion, in the
    direction in which it trails. What that leaves at the other end fades in over a wheelbase.
    """
    hinge = steering.support.hinge
    assert hinge is not None
    bend, speed, spin = hinge.bend(path.q), path.velocity[:, 0], path.spin[:, 2]
    lever = steering.rear * np.cos(bend) + steering.front
    slip = (steering.turn_rate(speed, bend, hinge.bend(path.qd)) - spin) * lever
    growth = speed * np.cos(bend) + spin * steering.rear * np.sin(bend)
    order = np.s_[:: 1 if path.reverses else -1]
    knots, slip, growth = path.knots[order], slip[order], growth[order]
    more = np.zeros(len(knots))
    for k, half in enumerate(np.diff(knots) / steering.front / 2):  # by the trapezoid rule
        gain = slip[k] + slip[k + 1] + growth[k] * more[k]
        more[k + 1] = (more[k] + half * gain) / (1 - half * growth[k + 1])
    left = np.abs(knots - knots[-1]) / min(steering.wheelbase, np.ptp(knots))
    return (more - more[-1] * np.maximum(1 - left, 0) ** 3)[order]
