"""How much margin rigid tracks can lose by rocking on uneven ground.

The rules take the base to lie on the least-squares plane. A rigid undercarriage really rests on
its three highest contacts, and as the ZMP moves toward an edge it rocks onto the next three. On a
crest that tilts it toward the edge, and the weight follows. Planners hold this much back.
"""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np

from zmp_planner.arrays import Array, least_in, mean_in, running_total, windows
from zmp_planner.machine.support import Support
from zmp_planner.stability.loaded_machine import ArmConfiguration
from zmp_planner.stability.rules.margin import MARGIN
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.terrain.base_pose import BasePose
from zmp_planner.terrain.ground import Detail

_INSET = 0.02  # of the machine's length: how far inside an edge the weight is to be caught
_ALONG_EDGE = (0.3, 0.7)
OVERSHOOT = 2.0
"""An undamped machine rocks twice as far as where it would come to rest."""
_SWAY_TIME = 1.2  # s/m; set in MuJoCo
_STEADY = 4.0  # a loss that is more than this many times its changes counts as steady
_SWAY_LENGTH = 1.2  # machine lengths over which rocking builds up
_EXCURSION = {False: 0.15, True: 0.035}  # m^2
_CRAWL = 0.5  # m/s; too slow to set a machine rocking


def rocking_loss(scene: PlanningScene, base_pose: BasePose, height: Array | float) -> Array:
    """(N, edges) in metres, for a centre of mass `height` (m) above the base."""
    support = scene.support
    if not scene.safety.rocking:
        return np.zeros((len(base_pose), len(support.polygon)))
    points, lift, drop = _probes(support)
    x, y, z = base_pose.place(points)
    relief = ((scene.ground.height(x, y, Detail.FINE) - z) * base_pose.up[:, 2:]).astype(np.float32)
    relief[np.isnan(relief)] = 0
    # Under a given place, the machine rests on whichever triangle of contacts is highest there.
    highest = (relief @ lift).reshape(len(base_pose), *drop.shape[:2]).argmax(axis=2)
    falls = np.einsum("np,nkp->nk", relief, drop[np.arange(len(drop)), highest])
    worst = falls.reshape(len(base_pose), -1, len(_ALONG_EDGE)).max(axis=2, initial=0)
    return worst * (height / base_pose.up[:, 2] ** 2)[:, None]


def see_saw_loss(support: Support, loss: Array, margins: Array) -> Array:
    """What (N, edges) a machine loses when it topples over a crest from the far side.

    It swings as far past its new rest as it fell to get there. It can have leant the other way only
    with its weight in the middle half of the polygon, so that part fades toward the edge.
    """
    normals = support.edges[0]
    opposite = (normals @ normals.T).argmin(axis=1)
    central = np.clip(4 * margins / (margins + margins[:, opposite]), 0, 1)
    return OVERSHOOT * loss + central * loss[:, opposite]


def rocking_speed(scene: PlanningScene, travelled: Array, loss: Array, margins: Array) -> Array:
    """The speed (N,) up to which rocking stays well short of tipping the machine.

    The rate of rocking grows with speed times `loss`, and the rate that it takes to tip grows with
    the margin that is left. `margins` (N, edges) are at rest; `travelled` is in metres.
    """
    length = _SWAY_LENGTH * float(scene.support.size[0])
    around, normals = (
        windows(travelled, length / 2, length / 2),
        scene.support.edges[0],
    )
    # A steady curve tilts the machine, but only changes set it rocking.
    changes = np.abs(mean_in((loss - mean_in(loss, around)) ** 2, around))
    jolts = np.sqrt(np.minimum(np.abs(mean_in(loss**2, around)), _STEADY**2 * changes))
    # Rocking toward one edge swings back toward the opposite one.
    sway = (jolts[:, :, None] * np.abs(normals @ normals.T)).max(axis=1)
    # It outlasts its cause, so it has to suit the ground that comes next as well.
    return speed_for(least_in(margins - loss, windows(travelled, 0, 0.75 * length)), sway).min(
        axis=1
    )


def lingering_hazard(
    scene: PlanningScene, base_pose: BasePose, configuration: ArmConfiguration
) -> int | None:
    """The pose, if any, whose margin is most clearly less than what rocking took shortly before.

    Planners cannot always avoid that within the rules, so they warn of it.
    """
    loaded = scene.loaded
    loss = rocking_loss(scene, base_pose, configuration.height)
    travelled = running_total(np.hypot(np.diff(base_pose.x), np.diff(base_pose.y)))
    recent = -least_in(-loss, windows(travelled, 2 * _SWAY_LENGTH * loaded.support.size[0], 0))
    short = (
        recent
        - MARGIN.slack_by_line(RestState(scene, base_pose, configuration))
        - loaded.safety.margin
    ).max(axis=1)
    return int(short.argmax()) if short.max() > 0 else None


def speed_for(spare: Array, sway: Array) -> Array:
    """`spare` is the margin after a loss, and `sway` the loss that is typical there."""
    return np.maximum((spare - sway) / np.maximum(_SWAY_TIME * sway, 1e-9), _CRAWL)


def largest_excursion(loss: Array, *, before_driving: bool) -> Array:
    """How far (m) the arm's inertia may throw the ZMP toward each edge without starting a rock.

    Rocking dies away slowly, so an arm move that a drive follows has to be gentler.
    """
    return np.maximum(_EXCURSION[before_driving] / np.maximum(loss, 1e-9), 0.06)


@lru_cache(maxsize=16)
def _probes(support: Support) -> tuple[Array, Array, Array]:
    """The P contact points; and, for each of K places near the edges, T triangles that cover it.

    A triangle is given as weights on the contacts' heights: for its height at the place,
    (P, K T), and for its fall toward the edge, (K, T, P).
    """
    points = support.tread(5)
    corners = np.array(list(itertools.combinations(range(len(points)), 3)))
    matrices = np.concatenate([np.ones((len(corners), 3, 1)), points[corners]], axis=2)
    proper = np.abs(np.linalg.det(matrices)) > 1e-6
    planes = np.linalg.inv(matrices[proper]) @ np.eye(len(points))[corners[proper]]
    found = []
    ends = np.roll(support.polygon, -1, axis=0)
    for start, end, normal in zip(support.polygon, ends, support.edges[0], strict=True):
        for along in _ALONG_EDGE:
            lift = (
                np.r_[1, start + along * (end - start) - _INSET * support.size[0] * normal] @ planes
            )
            covering = lift.min(axis=1) >= min(-1e-9, lift.min(axis=1).max())
            found.append(np.stack([lift[covering], -np.r_[0, normal] @ planes[covering]], axis=1))
    # Repeating triangles changes no maximum, and makes the table regular.
    most = max(map(len, found))
    table = np.array([np.resize(each, (most, *each.shape[1:])) for each in found], dtype=np.float32)
    return points, table[:, :, 0].reshape(-1, len(points)).T.copy(), table[:, :, 1].copy()
