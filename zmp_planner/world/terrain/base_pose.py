"""How the base rests on the ground: on the least-squares plane under its tracks or wheels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array, Indices, Mask
from zmp_planner.model.vehicle.support import Support
from zmp_planner.world.terrain.ground import Detail, Ground

_BENT_PASSES = 4


@dataclass(frozen=True, eq=False)
class BasePose:
    """N poses of the base. `z` is NaN where the ground is unknown."""

    x: Array
    y: Array
    yaw: Array
    z: Array
    rise_ahead: Array
    """The plane's gradient along the heading."""
    rise_left: Array
    """The plane's gradient to the left of the heading."""

    @staticmethod
    def of(position: Array, rotation: Array) -> BasePose:
        """The poses with positions (N, 3) and rotations (N, 3, 3), of an upright base."""
        yaw, normal = np.arctan2(rotation[:, 1, 0], rotation[:, 0, 0]), rotation[:, :, 2]
        east, north = -normal[:, :2].T / np.maximum(normal[:, 2], 1e-3)
        cos, sin, (x, y, z) = np.cos(yaw), np.sin(yaw), position.T
        return BasePose(x, y, np.unwrap(yaw), z, cos * east + sin * north, cos * north - sin * east)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, which: slice | Indices | Mask) -> BasePose:
        return BasePose(*(values[which] for values in self.columns()))

    def repeated(self, count: int) -> BasePose:
        """The first pose, `count` times: a base that stands still while the arm moves."""
        return self[np.zeros(count, dtype=int)]

    def columns(self) -> tuple[Array, ...]:
        """Its six arrays (N,), in the order of its fields."""
        return self.x, self.y, self.yaw, self.z, self.rise_ahead, self.rise_left

    @cached_property
    def position(self) -> Array:
        """The base's origin in the map (m), (N, 3)."""
        return np.array([self.x, self.y, self.z]).T.copy()

    @property
    def strides(self) -> Array:
        """The distance (m) along the ground from each pose to the next, (N - 1,)."""
        return np.linalg.norm(np.diff(self.position, axis=0), axis=1)

    @cached_property
    def rotation(self) -> Array:
        """The rotations (N, 3, 3) from the base frame to the map's."""
        return self.axes.transpose(0, 2, 1)

    @cached_property
    def axes(self) -> Array:
        """The base's x, y and z axes in the map, (N, 3, 3), as compiled code takes them."""
        return _native.axes_of(self.yaw, self.rise_ahead, self.rise_left).reshape(-1, 3, 3)

    @cached_property
    def up(self) -> Array:
        """The vertical (N, 3), in the base frame."""
        return np.asfortranarray(self.axes[:, :, 2])

    @cached_property
    def slope(self) -> Array:
        """The resting plane's angle (rad) from the level, (N,)."""
        return np.arctan(np.sqrt(self.rise_ahead**2 + self.rise_left**2))

    @cached_property
    def spin_per_yaw(self) -> Array:
        """How far the base turns about its own z axis for each radian of yaw, seen from above."""
        return 1 / ((1 + self.rise_ahead**2) * self.up[:, 2])

    def in_the_map(self, points: Array) -> Array:
        """A point of the base frame for each pose, (N or 1, 3), as (N, 3) in the map."""
        return self.position + (self.rotation @ points[..., None])[..., 0]

    def place(self, points: Array) -> tuple[Array, Array, Array]:
        """The x, y and z (N, P) in the map of base-frame points (P, 2) or (P, 3)."""
        axes = self.rotation[:, :, : points.shape[1]]
        rows = np.concatenate([axes, self.position[:, :, None]], axis=2).transpose(1, 0, 2)
        x, y, z = rows @ np.vstack([points.T, np.ones(len(points))])
        return x, y, z


def fit_base_pose(
    ground: Ground, support: Support, poses: Array, q: Array | None, detail: Detail
) -> BasePose:
    """Rest the base at `poses` (3, N) in the map: x and y (m) and yaw (rad).

    The joints `q`, (joints,) or (N, joints), matter only with a hinge. Without them it is straight.
    """
    x, y, yaw = poses
    planes = ground.height_field.fit_planes(poses.T, _passes(support, detail))
    base_pose = BasePose(x, y, yaw, *np.ascontiguousarray(planes.T))
    if (hinge := support.hinge) is None or q is None:
        return base_pose
    contacts = hinge.turned(support.contacts, hinge.bend(np.atleast_2d(q)))
    for _ in range(1 if detail is Detail.COARSE else _BENT_PASSES):
        base_pose = _refitted(ground, base_pose, contacts)
    return base_pose


def _refitted(ground: Ground, pose: BasePose, contacts: Array) -> BasePose:
    """On the plane through the ground under `contacts` (N or 1, P, 2) of the base at `pose`."""
    east, north = np.moveaxis(contacts @ pose.axes[:, :2, :2], 2, 0)
    heights = ground.height(pose.x[:, None] + east, pose.y[:, None] + north)
    cos, sin = np.cos(pose.yaw)[:, None], np.sin(pose.yaw)[:, None]
    rows = np.stack([np.ones_like(east), cos * east + sin * north, cos * north - sin * east], 1)
    z, *rises = np.linalg.solve(rows @ rows.swapaxes(1, 2), rows @ heights[..., None])[..., 0].T
    return BasePose(pose.x, pose.y, pose.yaw, z, *np.nan_to_num(rises))


@lru_cache(maxsize=32)
def _passes(support: Support, detail: Detail) -> list[Array]:
    """For each pass of the fit, its points and their weights in the least-squares plane."""
    # Halfway in, the first pass cannot reach unknown ground that the real contacts miss.
    contacts = [(support.polygon + support.centre) / 2, support.coarse_contacts]
    contacts += [support.contacts] * list(Detail).index(detail)
    tables = [np.c_[each, np.linalg.pinv(np.c_[np.ones(len(each)), each]).T] for each in contacts]
    # They are read four at a time, so copies of the first point with no weight fill up.
    return [np.r_[t, np.tile(t[0] * (1, 1, 0, 0, 0), (-len(t) % 4, 1))] for t in tables]
