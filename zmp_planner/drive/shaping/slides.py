"""How far a skidding machine slides on a path, as the soil model has it.

The search knows only the slide on even ground. Across a hollow, that is off by a metre a radian.
"""

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from zmp_planner.arrays import Array, running_total, stretches
from zmp_planner.drive.search.arcs import Path, arcs_about
from zmp_planner.model.vehicle.response import DriveResponse, GyroLoop
from zmp_planner.motion.primitives import Turn
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.soil_limits import safe_turn_rate
from zmp_planner.stability.states import RestState
from zmp_planner.world.soil.contact import Bed, side_by_side
from zmp_planner.world.soil.mass import mass_distribution
from zmp_planner.world.terrain.ground import Detail

# In machine lengths.
PIECE = 0.04
"""The longest arc whose slide is taken as one."""
_WIDE = 6.0  # the radius of a bend whose slide the follower can simply steer against
_SPEED = 0.25  # a second, at which a bend is tried; the slide hardly depends on it
_BEFORE_A_HALT, _SIDE_SLOPE = 40, 0.15  # pieces, and the grade
_RADIANS_PER_TERM = 0.8  # of the polynomial that smooths a turn's slide: it keeps trends, not bumps


def slides_of(scene: PlanningScene, leg: Path, q: Array) -> Array:
    """How far (N + 1, 2) the base has slid beyond what a leg's short arcs say, at each pose.

    It is the mean of the two ends of the soil's range: soft and slippery, and hard and gripping.
    """
    loaded, poses, left = scene.loaded, leg.poses, np.zeros(len(leg))
    length, load = scene.support.size[0], loaded.loads[0]
    bends = np.abs(leg.arcs[:, 0]) < np.abs(leg.arcs[:, 2]) * _WIDE * length
    if not loaded.steering.slides:
        return np.zeros((len(poses), 2))
    base_pose = scene.fit_base_pose(*poses[:-1].T, detail=Detail.COARSE)
    # On a side slope it creeps downhill too, and just before a halt there is no steering back.
    bends[-_BEFORE_A_HALT:] |= np.abs(base_pose.rise_left[-_BEFORE_A_HALT:]).mean() > _SIDE_SLOPE
    if not bends.any():
        return np.zeros((len(poses), 2))
    body = mass_distribution(scene.machine, load, q[None], 0 * q[None])[0]
    rates = np.nan_to_num(safe_turn_rate(RestState.of(scene, base_pose, q)), nan=1.0)
    seconds = np.maximum(np.abs(leg.arcs[:, 0]) / (_SPEED * length), np.abs(leg.arcs[:, 2]) / rates)
    parts = [
        np.s_[first:beyond]
        for first, beyond in stretches(ndimage.binary_dilation(bends, iterations=3))
    ]

    def slide_on(bed: Bed) -> Array:
        found = np.zeros(len(leg))
        for part in parts:
            model = bed.set_down(base_pose[part], scene.machine.mass + load[0], body)
            found[part] = model.slides_along(
                body, np.c_[leg.arcs, seconds][part], loaded.hull_radius
            )[:, 0]
        return np.nan_to_num(found)

    # The slide is the soil's doing, whichever loop delivers the turn.
    drive = DriveResponse(gyro_loop=GyroLoop())
    beds = scene.bed(None, drive), scene.hardest_bed(drive)
    left = np.mean(side_by_side(slide_on, beds), axis=0)
    heading = (poses[1:, 2] + poses[:-1, 2]) / 2
    return np.transpose(
        [running_total(left * each) for each in (-np.sin(heading), np.cos(heading))]
    )


def sliding_turn(leg: Path, slides: Array, q: Array, start: Array) -> Turn:
    """The turn on the spot along a leg that `slides` so, but from the place `start`."""
    poses = leg.poses
    (first, last), places = poses[[0, -1], 2], poses[:, :2] + slides - poses[0, :2]
    if not places.any():
        return Turn(start, first, last, q)
    steps, heading = np.diff(places, axis=0), (poses[1:, 2] + poses[:-1, 2]) / 2
    left = running_total(steps[:, 1] * np.cos(heading) - steps[:, 0] * np.sin(heading))
    powers = 1 + np.arange(1 + int(abs(last - first) / _RADIANS_PER_TERM))
    weights = np.linalg.lstsq(
        ((poses[:, 2:] - first) / (last - first)) ** powers, left, rcond=None
    )[0]
    share = np.linspace(0, 1, 20 * len(powers))
    slope, yaws = (
        (powers * share[:, None] ** (powers - 1)) @ weights,
        first + share * (last - first),
    )
    slide = CubicSpline(share, slope[:, None] * np.c_[-np.sin(yaws), np.cos(yaws)]).antiderivative()
    return Turn(start, first, last, q, lambda yaws: slide((yaws - first) / (last - first)))


def predict_turn(scene: PlanningScene, pose: Array, yaw: float, q: Array) -> Turn:
    """The turn from `pose` (x, y and yaw) to `yaw`, with its slide."""
    loaded = scene.loaded
    pivot = loaded.steering.pivot_offset(
        RestState.of(scene, scene.fit_base_pose(*pose), q).zmp[0, :, 0]
    )
    leg = Path(pose, arcs_about(pivot, 0.0, yaw - pose[2]), np.zeros(1, dtype=int))
    leg = leg.cut(PIECE * scene.support.size[0], loaded.hull_radius)
    return sliding_turn(leg, slides_of(scene, leg, q), q, pose[:2])
