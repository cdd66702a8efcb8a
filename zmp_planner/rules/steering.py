"""What steered wheels and a hinge can drive."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array, derivatives
from zmp_planner.model.vehicle.wheel_steering import WheelSteering
from zmp_planner.rules.limit import Limit, within
from zmp_planner.rules.rule import Rule
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState

_SHARE = 0.7  # of a limit, what a plan uses; the follower needs the rest
_ROLLING = 0.02  # m/s, below which a motion does not show where the wheels point
_TOLERANCE, _TYRE_SLIP = 0.01, 0.02  # m/s that sampling explains, and a share of the speed


def steering_angles(steering: WheelSteering, motion: Kinematics) -> Array:
    """The angles (N,) that a motion takes, in rad. Steered wheels are held while it stands."""
    if (hinge := steering.support.hinge) is not None:
        return hinge.bend(motion.q)
    speed, spin = motion.velocity[:, 0], motion.spin[:, 2]
    if not (rolls := np.abs(speed) > _ROLLING).any():
        return np.zeros(len(speed))
    angles = np.arctan(steering.wheelbase * spin[rolls] / speed[rolls])
    return np.interp(motion.knots, motion.knots[rolls], angles)


def _front_slip(steering: WheelSteering, motion: Kinematics) -> Array:
    """How fast (N,) the front axle of a machine that bends moves sideways."""
    hinge = steering.support.hinge
    assert hinge is not None
    bend, rate = hinge.bend(motion.q), hinge.bend(motion.qd)
    excess = motion.spin[:, 2] - steering.turn_rate(motion.velocity[:, 0], bend, rate)
    return np.abs(excess) * (steering.rear * np.cos(bend) + steering.front)


class _Steered(Limit):
    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [self] if loaded.machine.vehicle.steered else []

    def steering(self, loaded: LoadedMachine) -> WheelSteering:
        steering = loaded.machine.vehicle.steered
        assert steering is not None
        return steering


class Rolling(_Steered):
    """The front axle does not move sideways, at any angle that it can have. The slack is in m/s."""

    name = "steering"

    def slack_in_motion(self, state: MotionState) -> Array:
        steering, motion = self.steering(state.loaded), state.kinematics
        speed, spin = motion.velocity[:, 0], motion.spin[:, 2]
        if steering.support.hinge is None:
            return (
                _TOLERANCE
                + np.tan(steering.max_angle) * np.abs(speed)
                - np.abs(spin) * steering.rear
            )
        return _TOLERANCE + _TYRE_SLIP * np.abs(speed) - _front_slip(steering, motion)

    def speed_use(self, loaded: LoadedMachine, path: Kinematics) -> Array | None:
        """On twisted ground a hinge cannot quite begin a drive as it should, so that is slow."""
        if loaded.support.hinge is None:
            return None
        slip = _front_slip(self.steering(loaded), path) / _SHARE
        return np.maximum(slip - _TYRE_SLIP * np.abs(path.velocity[:, 0]), 0)[:, None] / _TOLERANCE

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        how = "as its hinge makes it" if loaded.support.hinge else "as gently as its wheels steer"
        return f"the base does not turn {how}: the front axle moves sideways at {excess:.3f} m/s"


class SteeringRate(_Steered):
    """The slack is in rad/s. A hinge is held to its joint's speed instead."""

    name = "steering_rate"
    cured_by_slowing = True

    def slack_in_motion(self, state: MotionState) -> Array | None:
        steering, motion = self.steering(state.loaded), state.kinematics
        if steering.support.hinge is not None:
            return None
        rolls = np.abs(motion.velocity[:, 0]) > _ROLLING
        rates = np.diff(steering_angles(steering, motion)) / np.diff(motion.knots)
        return within(state, rates * (rolls[1:] & rolls[:-1]), steering.rate)

    def speed_use(self, loaded: LoadedMachine, path: Kinematics) -> Array:
        steering = self.steering(loaded)
        rates = derivatives(steering_angles(steering, path), path.knots)[0]
        return rates[:, None] / (_SHARE * steering.rate)
