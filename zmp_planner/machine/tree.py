"""A URDF lumped into the few rigid bodies that the planned joints move."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, unknown_name
from zmp_planner.machine.rigid import Box
from zmp_planner.machine.urdf import Urdf, UrdfJoint


@dataclass(frozen=True, eq=False)
class Body:
    """Links that move as one. Body 0 is the base; a parent comes before its children.

    The body turns about, or slides along, `axis` by `ratio` times planned joint number `joint`,
    starting from `origin` in its parent's frame.
    """

    name: str
    parent: int
    origin: Array
    axis: Array
    slides: bool
    joint: int
    ratio: float


@dataclass(frozen=True, eq=False)
class Shape:
    """A link's collision box, in the frame of the body that carries it."""

    link: str
    body: int
    box: Box


@dataclass(frozen=True, eq=False)
class Tree:
    bodies: tuple[Body, ...]
    inertias: Array
    """(bodies, 10): see `Inertia.parameters`."""
    shapes: tuple[Shape, ...]
    link_frames: dict[str, tuple[int, Array]]
    """For each link, its body and its 4 x 4 pose in that body's frame."""


def driver_of(urdf: Urdf, name: str) -> tuple[str, float, float]:
    """The joint at the end of a chain of mimics, with the multiplier and offset that apply."""
    multiplier, offset, seen = 1.0, 0.0, {name}
    while (mimic := urdf.joints[name].mimic) is not None:
        if mimic.joint not in urdf.joints:
            raise unknown_name(f"joint that {name!r} mimics,", mimic.joint, urdf.joints)
        if mimic.joint in seen:
            raise InputError(f"URDF joint {name!r} mimics itself")
        multiplier, offset = multiplier * mimic.multiplier, offset + multiplier * mimic.offset
        name = mimic.joint
        seen.add(name)
    return name, multiplier, offset


def lump(urdf: Urdf, planned: Sequence[str], held: Mapping[str, float], root_pose: Array) -> Tree:
    """Join the links that no planned joint separates.

    A joint that is neither planned nor in `held` stays at 0, or at the nearer end of its range.
    """
    bodies = [Body(urdf.root, -1, np.eye(4), np.zeros(3), False, -1, 0.0)]
    frames = {urdf.root: (0, root_pose)}
    links = [urdf.root]
    for link in links:
        body, pose = frames[link]
        for name, joint in urdf.joints.items():
            if joint.parent != link:
                continue
            links.append(joint.child)
            driver, ratio, position = driver_of(urdf, name)
            if driver not in planned:
                rest = float(np.clip(0, urdf.joints[driver].lower, urdf.joints[driver].upper))
                position += ratio * held.get(driver, rest)
            origin = pose @ joint.origin @ _displacement(joint, position)
            if driver in planned:
                slides = joint.kind == "prismatic"
                index = planned.index(driver)
                bodies.append(Body(joint.child, body, origin, joint.axis, slides, index, ratio))
                frames[joint.child] = (len(bodies) - 1, np.eye(4))
            else:
                frames[joint.child] = (body, origin)
    inertias = np.zeros((len(bodies), 10))
    shapes = []
    for link, (body, pose) in frames.items():
        inertias[body] += urdf.links[link].inertia.moved(pose).parameters()
        shapes += [Shape(link, body, box.moved(pose)) for box in urdf.links[link].boxes]
    return Tree(tuple(bodies), inertias, tuple(shapes), frames)


def _displacement(joint: UrdfJoint, position: float) -> Array:
    matrix = np.eye(4)
    if joint.kind == "prismatic":
        matrix[:3, 3] = joint.axis * position
    elif joint.kind != "fixed":
        matrix[:3, :3] = Rotation.from_rotvec(joint.axis * position).as_matrix()
    return matrix
