"""Turns on the spot on soil, with the slide that the soil model predicts for them."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from zmp_planner.arrays import Array, wrap
from zmp_planner.motion.primitives import Turn
from zmp_planner.soil.contact import side_by_side
from zmp_planner.soil.mass import mass_distribution
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.soil_limits import safe_turn_rate
from zmp_planner.stability.states import RestState
from zmp_planner.vehicle.response import DriveResponse

_FIT_STEP = 0.02  # rad
_RADIANS_PER_TERM = 0.8  # of the polynomial that smooths the slide: it keeps trends, not bumps
_OVERSHOOT = 1.0  # rad; the slide moves the target's bearing on, but seldom by more than this


def predict_turn(scene: PlanningScene, pose: Array, yaw: float, q: Array) -> Turn:
    """The turn from `pose` (x, y and yaw) to `yaw`, with its mean slide over the soil's range."""
    soil, machine, load = scene.loaded.soil, scene.machine, scene.loaded.loads[0]
    if not scene.loaded.steering.slides:
        return Turn(pose[:2], pose[2], yaw, q)
    angle, base_pose = yaw - pose[2], scene.fit_base_pose(*pose)
    body = mass_distribution(machine, load, q[None], 0 * q[None])[0]
    turned = np.linspace(0, abs(angle), int(abs(angle) / _FIT_STEP) + 4)

    state = RestState.of(scene, base_pose, q)
    rate = float(safe_turn_rate(state)[0])

    def slide_on(stiffness: float | None) -> Array:
        # The slide for each radian is the soil's doing, whichever loop delivers the turn.
        model = scene.bed(stiffness, DriveResponse()).set_down(
            base_pose, machine.mass + load[0], body
        )
        rows = model.slide_in_turn(body, angle, rate)
        return np.interp(turned, np.maximum.accumulate(np.sign(angle) * rows[:, 0]), rows[:, 1])

    left = np.mean(side_by_side(slide_on, (None, soil.stiffest)), axis=0)

    powers = 1 + np.arange(1 + int(abs(angle) / _RADIANS_PER_TERM))
    share = turned[:, None] / turned[-1]
    weights = np.linalg.lstsq(share**powers, np.nan_to_num(left), rcond=None)[0]
    slope = (powers * share ** (powers - 1)) @ weights / turned[-1]
    heading = pose[2] + np.sign(angle) * turned
    sideways = np.c_[-np.sin(heading), np.cos(heading)]
    slide = CubicSpline(turned, slope[:, None] * sideways).antiderivative()
    return Turn(pose[:2], pose[2], yaw, q, lambda yaws: slide(np.sign(angle) * (yaws - pose[2])))


def moved(turn: Turn, pose: Array) -> Turn:
    """The turn with the same slide, but from a nearby `pose`."""
    if (slide := turn.slide) is None:
        return replace(turn, at=pose[:2], start=pose[2])
    return Turn(pose[:2], pose[2], turn.end, turn.q, lambda yaws: slide(yaws) - slide(pose[2:]))


def turn_toward(
    scene: PlanningScene, pose: Array, target: Array, yaw: float, q: Array, *, reverse: bool
) -> Turn | None:
    """The turn from `pose` after which driving straight, or in `reverse`, leads to `target`.

    `yaw` is the answer if nothing slides, and says which way round to go. None if the machine
    would slide around the target and never face it.
    """
    way = np.sign(yaw - pose[2])
    turn = predict_turn(scene, pose, yaw + way * _OVERSHOOT, q)

    def off_target(yaws: Array) -> Array:
        x, y, _ = turn.poses(np.atleast_1d(yaws))
        return wrap(np.arctan2(target[1] - y, target[0] - x) + np.pi * reverse - yaws)

    yaws = np.linspace(turn.start, turn.end, int(abs(turn.end - turn.start) / _FIT_STEP))
    off = off_target(yaws)
    crossings = np.nonzero((off[:-1] * off[1:] <= 0) & (np.abs(np.diff(off)) < np.pi))[0]
    if not len(crossings):
        return None
    first = crossings[np.abs(yaws[crossings] - yaw).argmin()]
    end = brentq(lambda each: off_target(each)[0], yaws[first], yaws[first + 1], xtol=1e-13)
    return replace(turn, end=end)
