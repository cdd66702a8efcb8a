"""Brinks: crests that a machine could tip over, onto a face that its tracks cannot hold.

Rigid tracks lie on the side of a crest that their weight is on, while the resting plane goes over
it gradually. So a halt a little too far can start a slide that neither the `grip` rule nor a
rehearsal has seen.
"""

import numpy as np

from zmp_planner.arrays import Array, Indices, Mask, stretches
from zmp_planner.stability.check import Breach
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import FAR, LoadedMachine
from zmp_planner.stability.rules.grip import GRIP_SHARE, Grip, grip_used
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.slack import explain
from zmp_planner.stability.states import RestState
from zmp_planner.stability.violation import Violation
from zmp_planner.terrain.ground import Detail

_OVERSHOOT = 0.1  # machine lengths; a drive on soil may end 0.5 m off, for a machine of 5 m
_PERIOD = 10  # samples
_ROLLS = 4
_POINTS = 17  # along each shoe or wheel


class Brink(Grip):
    """The `grip` rule, for the faces ahead and behind. It is too slow for the search's poses."""

    def slack_at_rest(self, state: RestState) -> Array:
        """`FAR` wherever it holds."""
        needs, has = _grips(state)
        return np.where(needs > has, GRIP_SHARE * (has - needs), FAR)

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return (
            "the machine could tip over a brink and slide: "
            f"the face beyond needs {excess / GRIP_SHARE:.2f} more grip"
        )

    def blame(self, state: RestState) -> str:
        return f" than its {_grips(state)[1][0]:.2f}"


BRINK = Brink()


def brink_breaches(scene: PlanningScene, motion: Kinematics) -> list[Breach]:
    """Where a drive comes too near to one."""
    samples, found = _samples(scene, motion), list[Breach]()
    if not len(samples):
        return found
    poses, q = motion.base_pose[samples], motion.q[samples]
    slack = BRINK.slack_at_rest(RestState.of(scene, poses, q))
    for first, end in stretches(slack < 0):
        k = first + int(slack[first:end].argmin())
        time, excess = float(motion.knots[samples[k]]), -float(slack[k])
        what = explain(BRINK, RestState.of(scene, poses[k : k + 1], q[k]), excess)
        message = f"{what}, at t = {time:.2f} s, ({poses.x[k]:.2f}, {poses.y[k]:.2f})"
        violation = Violation(BRINK.name, excess / GRIP_SHARE, time, time, message)
        found.append(Breach(violation, cured_by_slowing=False))
    return found


def grip_for_brinks(scene: PlanningScene, motion: Kinematics, least: float) -> float:
    """What those along a drive need, if that is more than the `least`."""
    if not len(samples := _samples(scene, motion)):
        return least
    rest = RestState.of(scene, motion.base_pose[samples], motion.q[samples])
    return float(_grips(rest, least)[0].max(initial=least))


def _samples(scene: PlanningScene, motion: Kinematics) -> Indices:
    """Those that count. A brink at the start is left out, so that a machine can leave it."""
    poses, moves = motion.base_pose, (motion.speed != 0) | (motion.yaw_rate != 0)
    is_away = np.hypot(poses.x - poses.x[0], poses.y - poses.y[0]) > 2 * _error(scene)
    samples = np.flatnonzero(moves & is_away)[::_PERIOD]
    return np.r_[samples, len(moves) - 1] if moves.any() else samples


def _error(scene: PlanningScene) -> float:
    """How far (m) beyond its planned place a base may be."""
    return float(_OVERSHOOT * scene.support.size[0] + scene.safety.position_gap)


def _grips(rest: RestState, least: float = np.inf) -> tuple[Array, Array]:
    """The grip (N,) that the faces need, and that they have.

    A need counts as 0 if it is surely below both that and the `least`.
    """
    scene, pose = rest.scene, rest.base_pose
    needs, has = np.zeros(len(pose)), np.full(len(pose), rest.conditions.grip)
    faces = {}
    for way in (1, -1):
        step = way * (scene.support.size[0] / 2 + _error(scene))
        x, y = pose.x + step * np.cos(pose.yaw), pose.y + step * np.sin(pose.yaw)
        faces[way] = scene.fit_base_pose(x, y, pose.yaw, detail=Detail.FINE)
        has = np.fmin(has, scene.conditions(faces[way]).grip)
    for way, face in faces.items():
        # It slides away only if it tips, and the face goes on: off a mere bump it comes to rest.
        falls, planned = -way * face.rise_ahead, np.maximum(-way * pose.rise_ahead, 0)
        steep = (falls > planned) & (_need(falls, face.rise_left) > np.minimum(has, least))
        if steep.any():
            falls = np.minimum(falls, _fall_once_tipped(rest, steep, way))
            needs = np.fmax(needs, _need(falls, face.rise_left) * (falls > planned))
    return needs, has


def _need(ahead: Array, left: Array) -> Array:
    """The grip that holds a machine on those grades."""
    return grip_used(np.c_[ahead, left, np.ones(len(ahead))]) / GRIP_SHARE


def _fall_once_tipped(rest: RestState, which: Mask, way: int) -> Array:
    """The grade (N,) down ahead (1) or behind (-1) of a rigid base that has gone a little too far.

    It lies on the ground's upper convex hull, as seen from the side, at the place of its weight.
    The grade is 0 for all but the poses `which`.
    """
    support, pose = rest.scene.support, rest.base_pose[which]
    backs, fronts = way * support.patches[..., 0].T
    along = np.unique(np.linspace(backs, fronts, _POINTS))
    places = way * along[:, None] + 1j * (support.centre[1] + support.gauge * np.r_[-0.5, 0.5])
    places = (pose.x + 1j * pose.y)[:, None, None] + np.exp(1j * pose.yaw)[:, None, None] * places
    heights = rest.scene.ground.height(places.real, places.imag).mean(axis=2)
    # From each point (axis 1) down to each later one (axis 2).
    falls = (heights[..., None] - heights[:, None]) / np.maximum(along - along[:, None], 1e-9)
    weight = (way * rest.zmp[:, which, 0]).max(axis=0) + _error(rest.scene)
    height = np.full(len(which), rest.configuration.height)[which]
    fall = planned = -way * pose.rise_ahead
    for _ in range(_ROLLS):  # tipping moves the weight on, which on a round crest tips it further
        moved = weight + height * np.maximum(fall - planned, 0)
        is_behind = along <= np.clip(moved, along[0], along[-2])[:, None]
        gentlest = np.where(is_behind[:, None], np.inf, falls).min(axis=2)
        fall = np.where(is_behind, gentlest, -np.inf).max(axis=1)
    found = np.zeros(len(which))
    found[which] = fall
    return found
