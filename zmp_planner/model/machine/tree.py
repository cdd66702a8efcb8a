"""A URDF lumped into the few rigid bodies that the planned joints move."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, unknown_name
from zmp_planner.model.machine.rigid import Box
from zmp_planner.model.machine.urdf import Urdf, UrdfJoint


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
    is_approximate: bool = False
    outer: Box | None = None
    """Around `box`, and on its pose: one that is inferred, and kept clear of obstacles only."""


@dataclass(frozen=True, eq=False)
class Tree:
    """A machine's moving bodies, the base first, with all that is fixed to each lumped into it."""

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
        shapes += [
            Shape(link, body, box.moved(pose), urdf.links[link].is_approximate)
            for box in urdf.links[link].boxes
        ]
    return Tree(tuple(bodies), inertias, tuple(shapes), frames)


def _displacement(joint: UrdfJoint, position: float) -> Array:
    matrix = np.eye(4)
    if joint.kind == "prismatic":
        matrix[:3, 3] = joint.axis * position
    elif joint.kind != "fixed":
        matrix[:3, :3] = Rotation.from_rotvec(joint.axis * position).as_matrix()
    return matrix


def free_joints(urdf: Urdf) -> list[str]:
    """The names of the joints that move and mimic no other."""
    return [name for name, each in urdf.joints.items() if each.kind != "fixed" and not each.mimic]


def links_beyond(urdf: Urdf, link: str) -> list[str]:
    """The link and all that it carries."""
    links = [link]
    for parent in links:
        links += [joint.child for joint in urdf.joints.values() if joint.parent == parent]
    return links


def wheels_of(urdf: Urdf, tree: Tree) -> dict[str, tuple[Array, Array]]:
    """Each wheel on the base, by joint: its axle (3,) and its shapes' corners (N, 3).

    A wheel turns without end about a level axle, on which it is centred; or it is fixed, and has
    the name and the shape of one.
    """
    wheels: dict[str, tuple[Array, Array]] = {}
    for name, joint in urdf.joints.items():
        (body, pose), links = tree.link_frames[joint.child], links_beyond(urdf, joint.child)
        axle = pose[:3, :3] @ joint.axis
        shapes = [each for each in tree.shapes if each.link in links]
        if body or not shapes:
            continue
        corners = np.concatenate([shape.box.corners for shape in shapes])
        middle, size = (corners.min(axis=0) + corners.max(axis=0)) / 2, np.ptp(corners, axis=0)
        if joint.kind == "fixed":
            axle = np.eye(3)[size[:2].argmin()]
            turns = "wheel" in joint.child.lower() and abs(size[:2].max() / size[2] - 1) < 0.15
        else:
            centred = np.linalg.norm(np.cross(middle - pose[:3, 3], axle)) < 0.1 * size[2]
            turns = joint.kind == "continuous" and abs(axle[2]) < 0.3 and centred
        if turns:
            wheels[name] = axle, corners
    return wheels
