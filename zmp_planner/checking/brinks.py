"""Brinks: crests that a machine could tip over, onto a face that its tracks cannot hold.

Rigid tracks lie on the side of a crest that their weight is on, while the resting plane goes over
it gradually. So a halt a little too far can start a slide that neither the `grip` rule nor a
rehearsal has seen.
"""

from typing import NamedTuple

import numpy as np

from zmp_planner.arrays import Array, Indices, stretches
from zmp_planner.stability.check import Breach
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.rules.grip import GRIP_SHARE, Grip, grip_used
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.stability.violation import Violation
from zmp_planner.terrain.ground import Detail

_OVERSHOOT = 0.1  # machine lengths; a drive on soil may end 0.5 m off, for a machine of 5 m
_PERIOD = 10  # samples
_ROLLS = 4
_POINTS = 17  # along each shoe or wheel


class Brinks(NamedTuple):
    """For some `samples` of a drive: the grip that it `needs` there, and that the ground `has`."""

    samples: Indices
    needs: Array
    has: Array


def brinks_along(scene: PlanningScene, motion: Kinematics) -> Brinks:
    """Those ahead and behind. One at the start is left out, so that a machine can leave it."""
    length, poses = scene.support.size[0], motion.base_pose
    error = _OVERSHOOT * length + scene.safety.position_gap
    moves = (motion.speed != 0) | (motion.yaw_rate != 0)
    is_away = np.hypot(poses.x - poses.x[0], poses.y - poses.y[0]) > 2 * error
    samples = np.flatnonzero(moves & is_away)[::_PERIOD]
    if not moves.any():
        return Brinks(samples, np.zeros(0), np.zeros(0))
    samples = np.r_[samples, len(moves) - 1]
    pose = poses[samples]
    rest = RestState.of(scene, pose, motion.q[samples])
    needs, has = np.zeros(len(samples)), np.full(len(samples), rest.conditions.grip)
    for way in (1, -1):
        step = way * (length / 2 + error)
        x, y = pose.x + step * np.cos(pose.yaw), pose.y + step * np.sin(pose.yaw)
        face = scene.fit_base_pose(x, y, pose.yaw, detail=Detail.FINE)
        # It slides away only if it tips, and the face goes on: off a mere bump it comes to rest.
        falls = np.clip(-way * face.rise_ahead, 0, _fall_once_tipped(rest, way, error).clip(0))
        need = grip_used(np.c_[falls, face.rise_left, np.ones(len(falls))]) / GRIP_SHARE
        needs = np.fmax(needs, need * (falls > np.maximum(-way * pose.rise_ahead, 0)))
        has = np.fmin(has, scene.conditions(face).grip)
    return Brinks(samples, needs, has)


def brink_breaches(scene: PlanningScene, motion: Kinematics) -> list[Breach]:
    """Where a drive comes too near to one."""
    (samples, needs, has), found = brinks_along(scene, motion), []
    for first, end in stretches(needs > has):
        k = first + int((needs - has)[first:end].argmax())
        time, pose = float(motion.knots[samples[k]]), motion.base_pose[samples[k : k + 1]]
        message = (
            f"the machine could tip over a brink and slide: that face needs a grip of "
            f"{needs[k]:.2f}, not {has[k]:.2f}, at t = {time:.2f} s, "
            f"({pose.x[0]:.2f}, {pose.y[0]:.2f})"
        )
        violation = Violation(Grip.name, float(needs[k] - has[k]), time, time, message)
        found.append(Breach(violation, cured_by_slowing=False))
    return found


def _fall_once_tipped(rest: RestState, way: int, error: float) -> Array:
    """The grade (N,) down ahead (1) or behind (-1) of a rigid base that is `error` (m) further on.

    It lies on the ground's upper convex hull, as seen from the side, at the place of its weight.
    """
    support, pose = rest.scene.support, rest.base_pose
    backs, fronts = way * support.patches[..., 0].T
    along = np.unique(np.linspace(backs, fronts, _POINTS))
    places = way * along[:, None] + 1j * (support.centre[1] + support.gauge * np.r_[-0.5, 0.5])
    places = (pose.x + 1j * pose.y)[:, None, None] + np.exp(1j * pose.yaw)[:, None, None] * places
    heights = rest.scene.ground.height(places.real, places.imag).mean(axis=2)
    # From each point (axis 1) down to each later one (axis 2).
    falls = (heights[..., None] - heights[:, None]) / np.maximum(along - along[:, None], 1e-9)
    weight, planned = (way * rest.zmp[..., 0]).max(axis=0) + error, -way * pose.rise_ahead
    fall = planned
    for _ in range(_ROLLS):  # tipping moves the weight on, which on a round crest tips it further
        moved = weight + rest.configuration.height * np.maximum(fall - planned, 0)
        is_behind = along <= np.clip(moved, along[0], along[-2])[:, None]
        gentlest = np.where(is_behind[:, None], np.inf, falls).min(axis=2)
        fall = np.where(is_behind, gentlest, -np.inf).max(axis=1)
    return fall
