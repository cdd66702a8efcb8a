"""Polygons that the machine stays out of. Their outlines are obstacles, as fences would be."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array, Mask
from zmp_planner.errors import InputError, items_of, numbers_of, require_range
from zmp_planner.world.terrain.surfaces import Bounds, looks_like_degrees

Polygon = Sequence[tuple[float, float]]
# In machine lengths. The posts overlap, so that no corner reaches the outline between two.
_POST_SPACING, _POST_RADIUS = 0.04, 0.024


def polygon_of(zone: Polygon, kind: str = "keep_out") -> Polygon:
    """A caller's polygon as tuples of floats. Raises `InputError`."""
    given = items_of(f"a {kind} polygon", zone, "a sequence of corners")
    corners = [numbers_of(f"a {kind} corner", corner) for corner in given]
    if len(corners) < 3 or any(len(corner) != 2 for corner in corners):
        raise InputError(f"a {kind} polygon needs three corners or more, each with x and y")
    require_range(f"a {kind} corner", float(np.abs(corners).max()))
    if looks_like_degrees(np.array(corners)):
        raise InputError(f"a {kind} polygon's corners look like degrees; give the map's metres")
    return tuple((x, y) for x, y in corners)


class KeepOut:
    """The parts of `zones` that matter within `bounds`, to a machine of that `length` (m)."""

    def __init__(self, zones: Sequence[Polygon], bounds: Bounds, length: float) -> None:
        corners = (np.array(zone, dtype=float) for zone in zones)
        self._zones = [
            each
            for each in corners
            if (each.min(axis=0) <= bounds.high).all() and (each.max(axis=0) >= bounds.low).all()
        ]
        posts = [np.zeros((0, 2))]
        for zone in self._zones:
            for start, step in zip(zone, np.roll(zone, -1, axis=0) - zone, strict=True):
                shares = np.sort(
                    ([bounds.low, bounds.high] - start) / np.where(step, step, 1e-12), axis=0
                )
                first, last = max(shares[0].max(), 0.0), min(shares[1].min(), 1.0)
                if first <= last:
                    count = int((last - first) * np.hypot(*step) / (_POST_SPACING * length)) + 2
                    posts.append(start + np.linspace(first, last, count)[:, None] * step)
        places = np.concatenate(posts)
        self.posts = np.c_[places, np.full(len(places), _POST_RADIUS * length)]
        """(K, 3): x, y and radius."""

    def covers(self, x: Array, y: Array) -> Mask:
        """Which places (N,) are inside a zone: those from which its outline is crossed oddly."""
        inside = np.zeros(len(x), dtype=bool)
        for zone in self._zones:
            (west, south), (east, north) = zone.min(axis=0), zone.max(axis=0)
            near = np.nonzero((x > west) & (x < east) & (y > south) & (y < north))[0]
            (x0, y0), (x1, y1) = zone.T, np.roll(zone, -1, axis=0).T
            place, edge = np.nonzero((y0 > y[near, None]) != (y1 > y[near, None]))
            crossing = x0[edge] + (y[near][place] - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
            inside[near] |= np.bincount(place, crossing > x[near][place], len(near)) % 2 == 1
        return inside
