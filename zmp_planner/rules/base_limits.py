"""The base's limits. Speeds and accelerations are along the ground."""

import numpy as np

from zmp_planner.arrays import Array, derivatives, running_total
from zmp_planner.rules.limit import Limit, within
from zmp_planner.rules.rule import AccelerationRows
from zmp_planner.stability.kinematics import Kinematics, heading_steps
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState

_SIDEWAYS_TOLERANCE = 0.01  # m/s that sampling a curve explains
_SLIDE_SHARE = 0.7  # of a limit; the rest is for the heave that goes with a slide
_NO_REVERSE = 1e-3  # m/s; stands for a reverse speed of 0, which cannot be divided by


class _BaseLimit(Limit):
    cured_by_slowing = True


class Speed(_BaseLimit):
    name = "speed"

    def slack_in_motion(self, state: MotionState) -> Array:
        return within(
            state, state.kinematics.step_speed.clip(min=0), state.loaded.base_limits.speed
        )

    def speed_use(self, loaded: LoadedMachine, path: Kinematics) -> Array | None:
        return None if path.reverses else _travel_rates(path)[0] / loaded.base_limits.speed


class ReverseSpeed(_BaseLimit):
    name = "reverse_speed"

    def slack_in_motion(self, state: MotionState) -> Array:
        limit = state.loaded.base_limits.reverse_speed
        return within(state, state.kinematics.step_speed.clip(max=0), limit)

    def speed_use(self, loaded: LoadedMachine, path: Kinematics) -> Array | None:
        limit = max(loaded.base_limits.reverse_speed, _NO_REVERSE)
        return _travel_rates(path)[0] / limit if path.reverses else None


class Acceleration(_BaseLimit):
    name = "acceleration"

    def slack_in_motion(self, state: MotionState) -> Array:
        return within(state, state.kinematics.speed_rate, state.loaded.base_limits.acceleration)

    def acceleration_rows(self, loaded: LoadedMachine, path: Kinematics) -> AccelerationRows:
        return AccelerationRows(*_travel_rates(path), loaded.base_limits.acceleration)


class Jerk(_BaseLimit):
    """Timing keeps it by smoothing. A motion that takes over from another is exempt."""

    name = "jerk"

    def slack_in_motion(self, state: MotionState) -> Array | None:
        limit, kinematics = state.loaded.base_limits.jerk, state.kinematics
        if limit is None or state.continues:
            return None
        return within(state, derivatives(kinematics.speed_rate, kinematics.knots)[0], limit)


class YawRate(_BaseLimit):
    name = "yaw_rate"

    def slack_in_motion(self, state: MotionState) -> Array:
        return within(state, state.kinematics.step_yaw_rate, state.loaded.base_limits.yaw_rate)

    def speed_use(self, loaded: LoadedMachine, path: Kinematics) -> Array:
        return path.yaw_rate[:, None] / loaded.base_limits.yaw_rate


class YawAcceleration(_BaseLimit):
    name = "yaw_acceleration"

    def slack_in_motion(self, state: MotionState) -> Array:
        limit = state.loaded.base_limits.yaw_acceleration
        return within(state, state.kinematics.yaw_acceleration, limit)

    def acceleration_rows(self, loaded: LoadedMachine, path: Kinematics) -> AccelerationRows:
        limit = loaded.base_limits.yaw_acceleration
        return AccelerationRows(path.yaw_rate[:, None], path.yaw_acceleration[:, None], limit)


class Sideways(_BaseLimit):
    """The base moves sideways only if its steering slides, and then within its limits."""

    name = "sideways"

    def slack_in_motion(self, state: MotionState) -> Array:
        loaded, pose = state.loaded, state.kinematics.base_pose
        _, left = heading_steps(pose.x, pose.y, pose.yaw)
        limit = loaded.base_limits.speed if loaded.steering.slides else _SIDEWAYS_TOLERANCE
        return within(state, left / np.diff(state.kinematics.knots), limit)

    def speed_use(self, loaded: LoadedMachine, path: Kinematics) -> Array | None:
        limits = loaded.base_limits
        slowest = min(limits.speed, limits.reverse_speed or np.inf)
        return _slide_rates(path)[0] / (_SLIDE_SHARE * slowest) if loaded.steering.slides else None

    def acceleration_rows(self, loaded: LoadedMachine, path: Kinematics) -> AccelerationRows | None:
        limit = _SLIDE_SHARE * loaded.base_limits.acceleration
        return AccelerationRows(*_slide_rates(path), limit) if loaded.steering.slides else None

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return f"the base moves sideways, {excess:.3f} m/s more than it can"


def _slide_rates(path: Kinematics) -> tuple[Array, Array]:
    """First and second derivatives (N, 1) of the distance that the base slides to its left."""
    pose = path.base_pose
    _, left = heading_steps(pose.x, pose.y, pose.yaw)
    first, second = derivatives(running_total(left * np.hypot(1, pose.rise_left[1:])), path.knots)
    return first[:, None], second[:, None]


def _travel_rates(path: Kinematics) -> tuple[Array, Array]:
    """First and second derivatives (N, 3) of the distance that the base and its tracks cover.

    On bumps the tracks do not turn quite as fast as the base's origin travels, and in a bend that
    slides as well. So all three count.
    """
    (track_speed, track_rate), (slide, slide_rate) = path.track_rates, _slide_rates(path)
    whole = np.hypot(path.speed, slide[:, 0])
    whole_rate = path.speed * path.speed_rate + slide[:, 0] * slide_rate[:, 0]
    way = -1 if path.reverses else 1
    return (
        np.c_[path.speed, track_speed, way * whole],
        np.c_[path.speed_rate, track_rate, way * whole_rate / np.maximum(whole, 1e-6)],
    )
