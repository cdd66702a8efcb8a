"""What the search learns from routes that were valid, and still failed on soil.

The first failure in a place makes its surroundings dearer. If the search comes back and fails there
again, that part of its route is barred, so that the next route has to differ.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Mask, wrap
from zmp_planner.relocation.route import Route
from zmp_planner.terrain.base_pose import BasePose

_SHUNNED_RADIUS = 0.8  # machine lengths
_SHUNNED_FACTOR = 8.0
_SHUNNED_TURN_PRICE = 20.0  # s for each radian
_OTHER_WAY_SHARE = 0.25  # of those, for a heading or an arm configuration that has not failed
_SAME_HEADING = np.cos(0.6)
# A bar is wide enough that no pose of the guide's lattice slips past it.
_BARRED_RADIUS, _BARRED_HEADING = 0.5, 0.3  # machine lengths, rad


@dataclass(frozen=True, eq=False)
class Shunned:
    """Where a route has failed on soil with the arm at `q`: x, y and yaw."""

    pose: Array
    q: Array


def surcharges(
    shunned: Sequence[Shunned], pose: BasePose, q: Array, length: float
) -> tuple[Array, Array]:
    """What the failures add to the cost factor and the turn price (s/rad) of N poses.

    `q` (1 or N, joints) is the arm's configuration, and `length` (m) the machine's.
    """
    x, y, yaw = np.transpose([failure.pose for failure in shunned])[..., None]
    distance = np.sqrt((pose.x - x) ** 2 + (pose.y - y) ** 2) / (_SHUNNED_RADIUS * length)
    failure, where = np.nonzero(distance < 1)
    near = np.minimum(2 - 2 * distance[failure, where], 1)
    near *= np.where(np.cos(pose.yaw[where] - yaw[failure, 0]) > _SAME_HEADING, 1, _OTHER_WAY_SHARE)
    change = np.array([each.q for each in shunned])[failure] - (q if len(q) == 1 else q[where])
    share = np.where((np.abs(change) < 1e-6).all(axis=1), 1, _OTHER_WAY_SHARE)
    return (
        _SHUNNED_FACTOR * np.bincount(where, near * share, len(pose)),
        _SHUNNED_TURN_PRICE * np.bincount(where, near, len(pose)),
    )


def is_barred(bars: Sequence[Array], x: Array, y: Array, yaw: Array, length: float) -> Mask:
    """Which of N poses are near one of the `bars`, each an x, y and yaw, and face its way."""
    bar_x, bar_y, bar_yaw = np.reshape(bars, (-1, 3)).T[..., None]
    near = (x - bar_x) ** 2 + (y - bar_y) ** 2 < (_BARRED_RADIUS * length) ** 2
    return (near & (np.cos(yaw - bar_yaw) > np.cos(_BARRED_HEADING))).any(axis=0)


def bars_for(
    route: Route, shunned: Sequence[Shunned], known: int, needed: Array, length: float
) -> list[Array]:
    """Bars for the route's failures, `shunned[known:]`, where they repeat earlier ones.

    `needed` are poses (N, 3) that every route has, which are never barred.
    """
    bars, (x, y, yaws) = [], needed.T
    for failure in shunned[known:]:
        gaps = [np.linalg.norm((failure.pose - each.pose)[:2]) for each in shunned[:known]]
        if min(gaps, default=np.inf) < _BARRED_RADIUS * length:
            # The machine has slid by then. It is the route's own pose that led to it.
            bar = np.r_[_nearest_on(route, failure.pose[:2]), failure.pose[2]]
            for _, _, yaw in needed[is_barred([bar], x, y, yaws, length)][:1]:
                # It failed early in a turn from that pose, so the rest of the turn is barred.
                bar[2] = yaw + np.sign(wrap(bar[2] - yaw).round(2)) * 1.1 * _BARRED_HEADING
            if not is_barred([bar], x, y, yaws, length).any():
                bars.append(bar)
    return bars


def _nearest_on(route: Route, place: Array) -> Array:
    starts, steps = route.poses[:-1, :2], np.diff(route.poses[:, :2], axis=0)
    share = ((place - starts) * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-12)
    points = starts + np.clip(share, 0, 1)[:, None] * steps
    return points[np.linalg.norm(points - place, axis=1).argmin()]
