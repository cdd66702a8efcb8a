"""Where a machine touches the ground."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, QhullError

from zmp_planner.arrays import Array, Indices, Mask, frozen
from zmp_planner.errors import InputError, require_range, unknown_name

_SAMPLES_ALONG = 20
_WHEEL_PATCH = 0.1  # a tyre's square footprint, as a share of the wheelbase
_BEND_STEP = 0.03  # rad; half of it moves a wheel by a hundredth of the machine's length, or less
_AXLES = {"front": 1, "rear": -1}


@dataclass(frozen=True)
class Hinge:
    """The vertical joint of an articulated frame, `x` (m) ahead of the base's origin."""

    joint: int
    """Its number among the planned joints."""
    x: float
    sign: float = 1.0
    """-1 if a positive position bends the machine to the right."""

    def bend(self, q: Array) -> Array:
        """The angle (rad) to the left, for joints `q` (..., joints)."""
        return self.sign * q[..., self.joint]

    def turned(self, points: Array, bends: Array) -> Array:
        """Where the straight machine's `points` (P, 2) lie at each of N `bends`, (N, P, 2)."""
        turns = np.exp(1j * np.outer(bends, points[:, 0] > self.x))
        places = self.x + (points @ (1, 1j) - self.x) * turns
        return np.stack([places.real, places.imag], axis=-1)


@dataclass(frozen=True, eq=False)
class Support:
    """The support polygon and the contacts that set the attitude, in the base frame (m).

    They are those of the straight machine. With a `hinge`, what lies ahead of that turns with it.
    """

    polygon: Array
    """(E, 2) corners, counter-clockwise."""
    contacts: Array
    """(P, 2) points whose least-squares plane the base rests on."""
    coarse_contacts: Array
    """Fewer points with nearly the same plane, for search."""
    shoe_width: float | None = None
    """None for a wheeled machine."""
    tyres: Array | None = None
    """As `patches`, for a wheeled machine."""
    hinge: Hinge | None = None

    @staticmethod
    def of_tracks(
        length: float,
        width: float,
        shoe_width: float,
        centre: tuple[float, ...] = (0, 0),
        polygon: ArrayLike | None = None,
    ) -> Support:
        """Two shoes along the long edges of a rectangle; `polygon` may narrow the support."""
        require_range("the tracks' length", length, 0.1, 30)
        require_range("the tracks' width", width, 0.1, 30)
        require_range("shoe_width", shoe_width, 0.01, width / 2)

        def samples(along: int, across: int) -> Array:
            x = ((np.arange(along) + 0.5) / along - 0.5) * length
            y = width / 2 - (np.arange(across) + 0.5) / across * shoe_width
            return frozen([(u, side * v) for side in (1, -1) for v in y for u in x]) + centre

        outline = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * (length / 2, width / 2) + centre
        return Support(
            _within(outline, polygon), samples(_SAMPLES_ALONG, 2), samples(6, 1), shoe_width
        )

    @staticmethod
    def of_wheels(
        wheels: ArrayLike, polygon: ArrayLike | None = None, oscillating: str | None = None
    ) -> Support:
        """Contact points; the support is their convex hull unless `polygon` narrows it.

        An `oscillating` axle, "front" or "rear", bears as if its wheels stood under its pivot.
        """
        contacts = frozen(wheels)
        _hull("wheels", contacts)
        half, bearing = _WHEEL_PATCH * np.ptp(contacts, axis=0).max() / 2, contacts.copy()
        middles = bearing
        if oscillating is not None:
            if oscillating not in _AXLES:
                raise unknown_name("oscillating axle", oscillating, _AXLES)
            along = _AXLES[oscillating] * contacts[:, 0]
            swings, centre = along > (along.min() + along.max()) / 2, contacts[:, 1].mean()
            bearing[swings, 1] = centre
            middles = bearing + np.outer(swings * np.sign(contacts[:, 1] - centre), (0, half))
        tyres = np.stack([middles - half, middles + half], axis=1)
        return Support(_within(_hull("wheels", bearing), polygon), contacts, contacts, None, tyres)

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """Outward unit normals (E, 2) and offsets (E,): inside, normal . point <= offset."""
        return _half_planes(self.polygon)

    def polygon_at(self, q: Array) -> Array:
        """The corners (E, 2); or with a hinge, (N, E, 2) for the joints `q` (N, joints)."""
        hinge = self.hinge
        return self.polygon if hinge is None else hinge.turned(self.polygon, hinge.bend(q))

    def edges_at(self, q: Array) -> tuple[Array, Array]:
        """The `edges` of that."""
        return self.edges if self.hinge is None else _half_planes(self.polygon_at(q))

    def by_bend(self, q: Array, count: int) -> Iterator[tuple[Support, Indices | slice]]:
        """Rigid supports, each with those of `count` poses whose joints `q` bend it nearly so."""
        if self.hinge is None:
            yield self, np.s_[:]
            return
        steps = np.broadcast_to(np.rint(self.hinge.bend(q[:count]) / _BEND_STEP), count)
        for step in np.unique(steps):
            yield _bent(self, step * _BEND_STEP), np.flatnonzero(steps == step)

    @cached_property
    def squared_up(self) -> tuple[Support, float]:
        """A bent support in a frame that is turned to face its front wheels, and that turn."""
        x, y = self.contacts.mean(axis=0)
        turn = np.exp(-1j * np.arctan2(y, x)) * np.array([1, 1j])
        return self._moved(lambda points: points @ np.c_[turn.real, turn.imag]), np.arctan2(y, x)

    def _moved(self, move: Callable[[Array], Array]) -> Support:
        middles, contacts = self.patches.mean(axis=1), move(self.contacts)
        tyres = self.patches + (move(middles) - middles)[:, None]
        return Support(move(self.polygon), contacts, contacts, None, tyres)

    @cached_property
    def size(self) -> Array:
        """Length and width."""
        return np.ptp(self.polygon, axis=0)

    @cached_property
    def gauge(self) -> float:
        """The distance (m) between the middles of the left and the right shoes or wheels."""
        middles = self.patches[..., 1].mean(axis=1)
        return 2 * float(np.abs(middles - (middles.min() + middles.max()) / 2).mean())

    @cached_property
    def centre(self) -> Array:
        """The x and y (m) of the middle of the polygon's extent."""
        return (self.polygon.min(axis=0) + self.polygon.max(axis=0)) / 2

    @cached_property
    def hull(self) -> Array:
        """The corners of the ground that the undercarriage covers."""
        return _hull("support", np.concatenate([self.polygon, self.contacts]))

    @cached_property
    def radius(self) -> float:
        """How far (m) that reaches from the base's origin, however it is bent."""
        hinge = 0.0 if self.hinge is None else self.hinge.x * (self.hull[:, 0] > self.hinge.x)
        return float((hinge + np.hypot(self.hull[:, 0] - hinge, self.hull[:, 1])).max())

    @cached_property
    def _hull_edges(self) -> tuple[Array, Array]:
        return _half_planes(self.hull)

    @cached_property
    def patches(self) -> Array:
        """Each shoe's or wheel's back right and front left corner (m), (contacts, 2, 2)."""
        if self.shoe_width is None:
            assert self.tyres is not None
            return self.tyres
        # The contacts are midpoints, so the shoes reach half a step beyond them.
        (x, y), shoe = self.contacts.T, self.shoe_width
        beyond = np.ptp(x) / (_SAMPLES_ALONG - 1) / 2
        back, front = x.min() - beyond, x.max() + beyond
        rights = y.min() - shoe / 4, y.max() + shoe / 4 - shoe
        return np.array([[(back, right), (front, right + shoe)] for right in rights])

    @cached_property
    def area(self) -> float:
        """What all shoes or wheels cover (m^2)."""
        return float(np.ptp(self.patches, axis=1).prod(axis=1).sum())

    def margin(self, points: Array, q: Array) -> Array:
        """The signed distance from points (N, 2) to the polygon's outline, positive inside.

        The joints `q` are (joints,) or (N, joints).
        """
        normals, offsets = self.edges_at(q := np.atleast_2d(q))
        margin = (offsets - (normals @ points[..., None])[..., 0]).min(axis=-1)
        if (outside := margin < 0).any():
            corners = self.polygon_at(q[outside] if len(q) > 1 else q)
            sides = np.roll(corners, -1, axis=-2) - corners
            relative = points[outside][:, None] - corners
            along = np.clip((relative * sides).sum(-1) / (sides**2).sum(-1), 0, 1)
            margin[outside] = -np.linalg.norm(relative - along[..., None] * sides, axis=-1).min(1)
        return margin

    @cached_property
    def scale(self) -> float:
        """The machine's length over 5 m. Lengths that suit a 5 m machine are multiplied by it."""
        return float(self.size[0]) / 5

    def covers(self, points: Array) -> Mask:
        """Which points (..., 2) lie over the hull."""
        normals, offsets = self._hull_edges
        return (points @ normals.T - offsets).max(axis=-1) <= 1e-9

    def shelters(self, points: Array) -> Mask:
        """Which of them always do. A hinge may swing the hull from under any."""
        return self.covers(points) & (self.hinge is None)

    def hull_samples(self, spacing: float) -> Array:
        """Points (P, 2) that cover the hull, outline included, at most `spacing` apart."""

        def spread(start: ArrayLike, end: ArrayLike) -> Array:
            gaps = np.ceil(np.linalg.norm(np.subtract(end, start)) / spacing - 1e-9)
            return np.linspace(np.asarray(start), np.asarray(end), int(gaps) + 1)

        low, high = self.hull.min(axis=0), self.hull.max(axis=0)
        grid = np.stack(np.meshgrid(spread(low[0], high[0]), spread(low[1], high[1])), axis=-1)
        grid = grid[1:-1, 1:-1].reshape(-1, 2)
        ends = zip(self.hull, np.roll(self.hull, -1, axis=0), strict=True)
        return np.concatenate([grid[self.covers(grid)], *(spread(*pair)[:-1] for pair in ends)])


@lru_cache(maxsize=256)
def _bent(support: Support, bend: float) -> Support:
    hinge = support.hinge
    assert hinge is not None
    return support._moved(lambda points: hinge.turned(points, np.array([bend]))[0])


def _half_planes(corners: Array) -> tuple[Array, Array]:
    sides = np.roll(corners, -1, axis=-2) - corners
    normals = sides[..., ::-1] * (1, -1) / np.linalg.norm(sides, axis=-1, keepdims=True)
    return normals, (normals * corners).sum(axis=-1)


def _hull(name: str, points: Array) -> Array:
    for value in points.ravel().tolist():
        require_range(f"a coordinate of the {name}", value, -30, 30)
    try:
        return frozen(points[ConvexHull(points).vertices])
    except (QhullError, ValueError, IndexError) as error:
        raise InputError(f"the {name} must have three points that are not in a line") from error


def _within(outline: Array, polygon: ArrayLike | None) -> Array:
    if polygon is None:
        return frozen(outline)
    given = frozen(polygon)
    corners = _hull("polygon", given)
    normals, offsets = _half_planes(corners)
    if ((offsets - given @ normals.T).min(axis=1) > 1e-6).any():
        raise InputError("the support polygon is not convex")
    normals, offsets = _half_planes(outline)
    if (beyond := (corners @ normals.T - offsets).max()) > 1e-6:
        raise InputError(f"the support polygon reaches {beyond:.2f} m beyond the tracks or wheels")
    return corners
