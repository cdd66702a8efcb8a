"""The grip that it takes to hold a rigid base on the faces round the place where it stands."""

import numpy as np

from zmp_planner.arrays import Array, Complex
from zmp_planner.rules.grip import GRIP_SHARE, grip_used
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.ground import Detail

_WAYS = np.exp(2j * np.pi * np.arange(8) / 8)
_POINTS = 17  # along each shoe or wheel
_SLIDE = 0.03  # machine lengths each way, over which a grade is taken
_SUDDEN = 2  # times as far as to its new rest, a base that tips swings on
_ROLLS, _HALVINGS = 4, 12


def face_grips(rest: RestState, error: Array | float, least: float = np.inf) -> tuple[Array, Array]:
    """The grip (N,) that the worst face around each pose needs, and the least that any has.

    The base may be off its pose by an `error` (m) in any direction. A need counts as 0 if it is
    surely below both what there is and the `least`.
    """
    scene, count = rest.scene, len(rest)
    number, ways = np.repeat(np.arange(count), len(_WAYS)), np.tile(_WAYS, count)
    pose, (length, width) = rest.base_pose[number], scene.support.size
    detail = Detail.COARSE if rest.detail is Detail.COARSE else Detail.FINE
    astray = np.full(count, error)[number] * ways
    faces = _moved(scene, pose, astray + (length * ways.real + 1j * width * ways.imag) / 2, detail)
    has = np.full(len(faces), scene.conditions(faces).grip).reshape(count, -1)
    has = np.fmin(np.fmin.reduce(has, axis=1), rest.conditions.grip)
    # It slides away only if it tips, and the face goes on: off a mere bump it comes to rest.
    needs = _need(faces.rise_ahead, faces.rise_left)
    falls = _fall(faces, ways) > np.maximum(_fall(pose, ways), 0)
    some = np.flatnonzero(falls & (needs > np.minimum(has, least)[number]))
    found = np.zeros(count)
    if some.size:
        centres = rest.configuration.centres
        centres = np.broadcast_to(centres, (len(centres), count, 3))[:, number[some]]
        tipped = _need(
            *_borne_grades(scene, _moved(scene, pose[some], astray[some], Detail.FINE), centres)
        )
        np.fmax.at(found, number[some], np.minimum(needs[some], tipped.max(axis=0)))
    return found, has


def _moved(scene: PlanningScene, pose: BasePose, offsets: Complex, detail: Detail) -> BasePose:
    """Each by its offset (m): ahead, and to the left as the imaginary part."""
    places = pose.x + 1j * pose.y + offsets * np.exp(1j * pose.yaw)
    return scene.fit_base_pose(places.real, places.imag, pose.yaw, detail=detail)


def _fall(pose: BasePose, ways: Complex) -> Array:
    """The grade down each of the `ways`."""
    return -pose.rise_ahead * ways.real - pose.rise_left * ways.imag


def _need(ahead: Array, left: Array) -> Array:
    """The grip that holds a machine on those grades."""
    return grip_used(np.stack([ahead, left, np.ones_like(ahead)], axis=1)) / GRIP_SHARE


def _borne_grades(scene: PlanningScene, pose: BasePose, centres: Array) -> tuple[Array, Array]:
    """The grades (mass cases, N), ahead and to the left, of the ground that bears a rigid base.

    They are how fast its weight would come down in a slide. On a round crest that is steeper than
    the base itself lies, if it has wheels.
    """
    support, (ahead, left, height) = scene.support, np.moveaxis(centres, 2, 0)
    backs, fronts = support.patches[..., 0].T
    along, slide = np.unique(np.linspace(backs, fronts, _POINTS)), _SLIDE * support.size[0]
    points = along + 1j * (support.centre[1] + support.gauge * np.c_[[0.5, -0.5]])
    share = 0.5 + (left - height * pose.rise_left - support.centre[1]) / support.gauge
    shares = np.stack([share, 1 - share], axis=-1).clip(0, 1)

    def heights(offset: complex) -> Array:
        places = np.exp(1j * pose.yaw) * (points + offset)[..., None] + pose.x + 1j * pose.y
        return np.nan_to_num(scene.ground.height(places.real, places.imag) - pose.z).transpose(
            2, 0, 1
        )

    here, rise = heights(0), pose.rise_ahead
    for _ in range(_ROLLS):  # tipping moves the weight on, which on a round crest tips it further
        swung = pose.rise_ahead + _SUDDEN * (rise - pose.rise_ahead)
        arms = along - np.clip(ahead - height * swung, along[0], along[-1])[..., None, None]
        rise = _lying_on(here, arms, shares)[0]
    around = np.array([heights(slide * way) for way in (1, -1, 1j, -1j)])
    levels = _lying_on(around[:, None], arms, shares)[1]
    return (levels[0] - levels[1]) / (2 * slide), (levels[2] - levels[3]) / (2 * slide)


def _lying_on(heights: Array, arms: Array, shares: Array) -> tuple[Array, Array]:
    """The grade of a rigid base, and its height under its weight.

    The ground's `heights` (..., 2, P) are along its two sides, at `arms` (m) ahead of the weight.
    Each side bears its share (..., 2) on its highest point, and it pitches until it balances.
    """
    heights, arms = np.broadcast_arrays(heights, arms)
    rise = np.zeros(heights.shape[:-2])
    for step in 0.5 ** np.arange(_HALVINGS):
        above = heights - rise[..., None, None] * arms
        bearing = np.take_along_axis(arms, above.argmax(axis=-1)[..., None], axis=-1)[..., 0]
        rise = rise + step * np.sign((shares * bearing).sum(axis=-1))
    return rise, (shares * above.max(axis=-1)).sum(axis=-1)
