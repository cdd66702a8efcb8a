"""What the search learns from routes that were valid, and still failed on soil.

The first failure in a place makes its surroundings dearer. If the search comes back and fails there
again, that part of its route is barred, so that the next route has to differ. Where that cannot
be done or does not help, a random part of the way there is made dearer.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Mask, running_total, wrap
from zmp_planner.relocation.route import Route
from zmp_planner.terrain.base_pose import BasePose

_PENALTY_RADIUS = 0.8  # machine lengths
_PENALTY_FACTOR = 8.0
_PENALTY_TURN_PRICE = 20.0  # s for each radian
_OTHER_WAY_SHARE = 0.25  # of those, for a heading or an arm configuration that has not failed
_SAME_HEADING = np.cos(0.6)
# A bar is wide enough that no pose of the guide's lattice slips past it.
_BARRED_RADIUS, _BARRED_HEADING = 0.5, 0.3  # machine lengths, rad
_AROUND = 0.5, 3.0  # machine lengths


@dataclass(frozen=True, eq=False)
class Failure:
    """Where a route has failed on soil with the arm at `q`: x, y and yaw."""

    pose: Array
    q: Array


def surcharges(
    failures: Sequence[Failure], pose: BasePose, q: Array, length: float
) -> tuple[Array, Array]:
    """What the failures add to the cost factor and the turn price (s/rad) of N poses.

    `q` (1 or N, joints) is the arm's configuration, and `length` (m) the machine's.
    """
    x, y, yaw = np.transpose([failure.pose for failure in failures])[..., None]
    distance = np.sqrt((pose.x - x) ** 2 + (pose.y - y) ** 2) / (_PENALTY_RADIUS * length)
    failure, where = np.nonzero(distance < 1)
    near = np.minimum(2 - 2 * distance[failure, where], 1)
    near *= np.where(np.cos(pose.yaw[where] - yaw[failure, 0]) > _SAME_HEADING, 1, _OTHER_WAY_SHARE)
    change = np.array([each.q for each in failures])[failure] - (q if len(q) == 1 else q[where])
    share = np.where((np.abs(change) < 1e-6).all(axis=1), 1, _OTHER_WAY_SHARE)
    return (
        _PENALTY_FACTOR * np.bincount(where, near * share, len(pose)),
        _PENALTY_TURN_PRICE * np.bincount(where, near, len(pose)),
    )


def is_barred(bars: Sequence[Array], x: Array, y: Array, yaw: Array, length: float) -> Mask:
    """Which of N poses are near one of the `bars`, each an x, y and yaw, and face its way."""
    bar_x, bar_y, bar_yaw = np.reshape(bars, (-1, 3)).T[..., None]
    near = (x - bar_x) ** 2 + (y - bar_y) ** 2 < (_BARRED_RADIUS * length) ** 2
    return (near & (np.cos(yaw - bar_yaw) > np.cos(_BARRED_HEADING))).any(axis=0)


class FailedRoutes:
    """One search's memory. `failures` and `bars` only ever grow, so a validator may hold them.

    `needed` are poses (N, 3) that every route has, and `length` (m) is the machine's.
    """

    def __init__(
        self, failures: Sequence[Failure], needed: Array, length: float, rng: np.random.Generator
    ) -> None:
        self.failures = list(failures)
        self.bars: list[Array] = []
        self._needed, self._length, self._rng = needed, length, rng
        self._by_route: dict[bytes, Sequence[Failure]] = {}

    def failures_of(self, route: Route) -> Sequence[Failure] | None:
        """Where a route has failed; None if it has not been tried."""
        return self._by_route.get(_key(route))

    def learn(self, route: Route, failures: Sequence[Failure], arms: Array) -> None:
        """Note where a route failed. `arms` are the configurations that it numbers."""
        unmoved = self.failures_of(route) is not None
        self._by_route[_key(route)] = failures
        repeats = [failure for failure in failures if self._is_known(failure)]
        self.failures += failures
        bars = [bar for failure in repeats if (bar := self._bar(route, failure)) is not None]
        self.bars += bars
        if repeats and (unmoved or not bars):
            self.failures.append(self._around(route, repeats[0], arms))

    def _is_known(self, failure: Failure) -> bool:
        gaps = (np.linalg.norm((failure.pose - each.pose)[:2]) for each in self.failures)
        return any(gap < _BARRED_RADIUS * self._length for gap in gaps)

    def _bar(self, route: Route, failure: Failure) -> Array | None:
        """None if it would bar a needed pose."""
        (x, y, yaws), length = self._needed.T, self._length
        # The machine has slid by then. It is the route's own pose that led to it.
        bar = np.r_[_nearest_on(route, failure.pose[:2]), failure.pose[2]]
        for yaw in yaws[is_barred([bar], x, y, yaws, length)][:1]:
            # It failed early in a turn from that pose, so the rest of the turn is barred.
            bar[2] = yaw + np.sign(wrap(bar[2] - yaw).round(2)) * 1.1 * _BARRED_HEADING
        return None if is_barred([bar], x, y, yaws, length).any() else bar

    def _around(self, route: Route, failure: Failure, arms: Array) -> Failure:
        """A random pose of the route, not far from the failure."""
        along = running_total(np.abs(route.lengths))
        places = np.linspace(0, along[-1], 200)
        x, y = (np.interp(places, along, each) for each in route.poses.T[:2])
        gaps = np.hypot(x - failure.pose[0], y - failure.pose[1]) / self._length
        k = np.abs(gaps - self._rng.uniform(*_AROUND)).argmin()
        step = np.searchsorted(along, places[k])
        return Failure(np.array([x[k], y[k], route.poses[step, 2]]), arms[route.arms[step]])


def _key(route: Route) -> bytes:
    return np.c_[route.poses, route.arms].tobytes()


def _nearest_on(route: Route, place: Array) -> Array:
    starts, steps = route.poses[:-1, :2], np.diff(route.poses[:, :2], axis=0)
    share = ((place - starts) * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-12)
    points = starts + np.clip(share, 0, 1)[:, None] * steps
    return points[np.linalg.norm(points - place, axis=1).argmin()]
