"""Rigid transforms, inertias and boxes."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array, frozen
from zmp_planner.errors import InputError, require_range

SIDES = 1e-3, 100.0
"""The least and the most (m) of a box that is inferred."""
_UPPER = np.triu_indices(3)
CORNER_SIGNS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))


def transform(xyz: ArrayLike = (0, 0, 0), rpy: ArrayLike = (0, 0, 0)) -> Array:
    """The 4 x 4 transform of a URDF origin."""
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", rpy).as_matrix()
    matrix[:3, 3] = xyz
    return matrix


def inertia_matrix(name: str, values: Sequence[float]) -> Array:
    """From (ixx, iyy, izz) or (ixx, iyy, izz, ixy, ixz, iyz); refuses what no body can have."""
    if len(values) not in (3, 6):
        raise InputError(f"{name} needs 3 numbers (ixx, iyy, izz) or 6 (then ixy, ixz, iyz)")
    for value in values:
        require_range(name, value)
    xx, yy, zz, xy, xz, yz = (*values, 0.0, 0.0, 0.0)[:6]
    matrix = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]], dtype=float)
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -1e-9:
        raise InputError(f"{name} has a negative principal moment, {least:g} kg m^2")
    return matrix


@dataclass(frozen=True, eq=False)
class Inertia:
    """A mass (kg), its centre (m) and its 3 x 3 rotational inertia about that centre."""

    mass: float
    com: Array
    about_com: Array

    @staticmethod
    def of(parameters: Array) -> Inertia:
        """The body, of some mass, that has those `parameters`."""
        mass, com, about_origin = parameters[0], parameters[1:4] / parameters[0], np.zeros((3, 3))
        about_origin[_UPPER] = about_origin[_UPPER[::-1]] = parameters[4:]
        return Inertia(
            mass, com, about_origin - mass * (com @ com * np.eye(3) - np.outer(com, com))
        )

    def uniform_box(self) -> Box:
        """The box that has this inertia if it is filled evenly."""
        moments, pose = np.diag(self.about_com) / self.mass, transform(self.com)
        if np.triu(self.about_com, 1).any():
            moments, axes = np.linalg.eigh(self.about_com / self.mass)
            pose[:3, :3] = axes * np.linalg.det(axes)
        sides = np.sqrt(6 * np.maximum(moments.sum() - 2 * moments, 0))
        return Box.of_size(np.clip(sides, *SIDES), pose)

    def moved(self, pose: Array) -> Inertia:
        """The same body, seen from a frame in which its own has the 4 x 4 `pose`."""
        rotation = pose[:3, :3]
        return Inertia(
            self.mass, rotation @ self.com + pose[:3, 3], rotation @ self.about_com @ rotation.T
        )

    def parameters(self) -> Array:
        """The ten numbers in which dynamics are linear, so that bodies add.

        Mass, first moment, and the upper triangle of the inertia about the frame's origin.
        """
        shift = self.com @ self.com * np.eye(3) - np.outer(self.com, self.com)
        about_origin = self.about_com + self.mass * shift
        return np.concatenate([[self.mass], self.mass * self.com, about_origin[_UPPER]])


@dataclass(frozen=True, eq=False)
class Box:
    """A collision shape. Cylinders and spheres are stood in for by the box around them."""

    pose: Array
    half_size: Array

    @staticmethod
    def of_size(size: ArrayLike, pose: Array) -> Box:
        """A box with sides `size` (m), whose centre has the 4 x 4 `pose`."""
        half_size = frozen(size) / 2
        for half in half_size:
            require_range("a shape's size", 2 * half, 1e-6, 100)
        return Box(frozen(pose), half_size)

    def moved(self, pose: Array) -> Box:
        """The same box, in a frame in which its old one has the 4 x 4 `pose`."""
        return Box(pose @ self.pose, self.half_size)

    def centre_only(self) -> Box:
        """The least box at its centre."""
        return Box.of_size([SIDES[0]] * 3, self.pose)

    @property
    def corners(self) -> Array:
        """The corners (8, 3), in the frame that holds the box."""
        return (CORNER_SIGNS * self.half_size) @ self.pose[:3, :3].T + self.pose[:3, 3]

    def skin(self, spacing: float) -> Array:
        """Points (P, 3) on the faces, corners included, in the frame that holds the box."""
        axes = [np.linspace(-h, h, int(np.ceil(2 * h / spacing)) + 1) for h in self.half_size]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        points = points[(np.abs(points) == self.half_size).any(axis=1)]
        return points @ self.pose[:3, :3].T + self.pose[:3, 3]


def solid(boxes: Sequence[Box], mass: float) -> Inertia:
    """The inertia of boxes that are filled evenly."""
    volumes = np.array([box.half_size.prod() for box in boxes])
    masses, centres = volumes / volumes.sum(), np.array([box.pose[:3, 3] for box in boxes])
    com, spread = masses @ centres, np.zeros((3, 3))
    for box, share, offset in zip(boxes, masses, centres - masses @ centres, strict=True):
        edges = box.pose[:3, :3] * box.half_size
        spread += share * (edges @ edges.T / 3 + np.outer(offset, offset))
    return Inertia(mass, com, mass * (np.trace(spread) * np.eye(3) - spread))
