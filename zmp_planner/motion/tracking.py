"""A motion, prepared for the follower's control law in native/tracker.cpp."""

import numpy as np
from scipy.interpolate import CubicSpline

from zmp_planner import _native
from zmp_planner.arrays import (
    Array,
    derivatives,
    least_in,
    mean_in,
    running_total,
    stretches,
    windows,
)
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.vehicle.steering import TURN_SHARE
from zmp_planner.rules.margin import MARGIN
from zmp_planner.rules.steering import steering_angles
from zmp_planner.stability.kinematics import Kinematics, heading_steps
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState
from zmp_planner.stability.trajectory import STEP

CREEP = 1e-4
"""m/s or rad/s that rounding leaves in a base at rest."""
MOST_POSITION_ERROR, MOST_YAW_ERROR = 0.75, 0.35
"""m and rad, at which the follower by default leaves its plan."""
MARGIN_SHARE = 0.6
"""Of the margin at each instant, with the worst load and slope, what corrections may use."""
_WIDEST_TUBE = 0.3  # machine lengths, as in native/tracker.cpp
_LEAST_BUDGET = 0.002  # m; without it a correction could never be taken back
_LOOK_AHEAD = 0.5  # s of margin that a correction must suit
_STATIONS_PER_LENGTH = 50  # at which the heading's lead is worked out
_NO_SLIDE = 1e-4  # of the way, what sampling a curve explains
_SENSITIVITY_PERIOD = 12  # samples; the arm moves little in a quarter of a second


def furthest_off_plan(loaded: LoadedMachine) -> float:
    """How far (m) the base may get from its plan before it is stopped, if it makes no slide."""
    return float(
        MOST_POSITION_ERROR + _WIDEST_TUBE * loaded.support.size[0] * loaded.steering.slides
    )


def tracking_reference(state: MotionState) -> _native.Reference:
    """What the control law follows, for a motion whose samples are `STEP` apart."""
    loaded, steering, motion = state.loaded, state.loaded.steering, state.kinematics
    pose, limits, time = motion.base_pose, loaded.base_limits, motion.knots
    speed, yaw_rate = motion.speed.copy(), motion.yaw_rate.copy()
    speed[-1] = yaw_rate[-1] = 0.0
    pivot, lead = _skid(state) if steering.slides else np.zeros((2, len(time)))
    margin = MARGIN.slack_in_motion(state) + loaded.safety.margin
    budget = MARGIN_SHARE * least_in(margin, windows(time, 0, _LOOK_AHEAD))
    lead_rate = derivatives(lead, time)[0] * (np.abs(speed) > CREEP)
    columns = pose.x, pose.y, pose.yaw + lead, speed, yaw_rate + lead_rate, pose.spin_per_yaw, pivot
    vehicle = loaded.machine.vehicle
    angles = steering_angles(vehicle.steered, motion) if vehicle.steered else np.zeros(len(time))
    drive, turn_share = vehicle.drive, 1.0
    if not drive.holds_turn_rate:
        turn_share = drive.separation_multiplier * (TURN_SHARE if steering.slides else 1.0)
    return _native.Reference(
        np.c_[(*columns, np.maximum(budget, _LEAST_BUDGET), angles)],
        STEP,
        loaded.support.size[0],
        (
            limits.speed,
            limits.reverse_speed,
            limits.acceleration,
            limits.yaw_rate,
            limits.yaw_acceleration,
        ),
        _sensitivity(loaded, motion),
        (
            steering.heading_gain,
            steering.turn_lag,
            turn_share,
            drive.holds_turn_rate,
            np.isfinite(min(drive.power, drive.pull)),
        ),
        vehicle.steering_figures,
    )


def _sensitivity(loaded: LoadedMachine, motion: Kinematics) -> Array:
    """The most that the ZMP moves (m) for a unit of forward, sideways and yaw acceleration."""
    machine, q = loaded.machine, np.unique(motion.q[::_SENSITIVITY_PERIOD], axis=0)
    shifts = [
        np.hypot(*machine.dynamics.inertial_wrench(q, 0.0, 0.0, axis, load)[:, 3:5].T).max()
        / (machine.mass + load[0])
        for load in loaded.loads
        for axis in np.eye(9)[[0, 1, 8]]
    ]
    return np.reshape(shifts, (-1, 3)).max(axis=0) / (GRAVITY * motion.base_pose.up[:, 2].min())


def _skid(state: MotionState) -> tuple[Array, Array]:
    """The pivot's offset (m), and the lead (rad) of the heading that keeps the base on its path.

    A drive that is planned with its slide needs none.
    """
    loaded, motion = state.loaded, state.kinematics
    pose, support, steering = motion.base_pose, loaded.support, loaded.steering
    centre = state.mass_cases[0].first_moment / (loaded.machine.mass + loaded.loads[0, 0])
    zmp_x = centre[:, 0] - centre[:, 2] * pose.up[:, 0] / pose.up[:, 2]
    pivot = steering.pivot_offset(zmp_x)
    grade = pose.up[:, 1] / pose.up[:, 2]
    drift, _ = steering.drift_between(
        zmp_x, grade, loaded.safety.least_grip, loaded.safety.most_grip
    )
    lead = np.zeros(len(pivot))
    for way in (1, -1):
        for first, beyond in stretches(way * motion.speed > CREEP):
            part = np.s_[first:beyond]
            travelled = running_total(pose[part].strides)
            left = heading_steps(pose.x[part], pose.y[part], pose.yaw[part])[1]
            has_slides = np.abs(left).sum() > _NO_SLIDE * travelled[-1]
            if travelled[-1] > support.size[0] / _STATIONS_PER_LENGTH and not has_slides:
                along = pose.yaw[part], way * pivot[part], way * drift[part]
                from_rest = first > 0 or not state.continues
                lead[part] = _lead(travelled, *along, support.size[0], from_rest=from_rest)
    return pivot, lead


def _lead(
    travelled: Array, yaw: Array, pivot: Array, drift: Array, length: float, *, from_rest: bool
) -> Array:
    """Along one drive. `pivot` and `drift` are signed for the direction of travel.

    Only the pivot moves straight ahead, so the machine has to face the way that the path takes
    where the pivot is, and to head uphill by what each turn makes it slide.
    """
    total = travelled[-1]
    stations = np.linspace(0, total, int(_STATIONS_PER_LENGTH * total / length) + 3)
    around = windows(stations, length / 4, length / 4)

    def smoothed(values: Array) -> Array:
        return mean_in(mean_in(values[:, None], around), around)[:, 0]

    path_yaw, pivot, drift = (np.interp(stations, travelled, each) for each in (yaw, pivot, drift))
    # The pivot cuts corners as a trailer's axle does, so it takes the mean of the path near it.
    ahead = stations + np.linspace(0, 2, 17)[:, None] * smoothed(pivot)
    heading = np.interp(ahead, stations, path_yaw).mean(axis=0)
    heading += smoothed(np.abs(np.gradient(heading, stations)) * drift)
    # At a halt the heading is the path's own.
    to_halt = np.minimum(stations if from_rest else np.inf, total - stations)
    fade = np.sin(np.pi / 2 * np.minimum(to_halt / (length / 2), 1)) ** 2
    return CubicSpline(stations, (heading - path_yaw) * fade)(travelled)
