"""What hangs below a crane's passive joints, such as a grapple with its rotator."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, unknown_name
from zmp_planner.model.machine.rigid import Inertia
from zmp_planner.model.machine.tree import free_joints, links_beyond, lump
from zmp_planner.model.machine.urdf import Urdf, UrdfLink

_TRIED = 73  # positions of a second joint, among which the one that hangs straight is found


@dataclass(frozen=True, eq=False)
class Hanger:
    """As it hangs straight. Depths (m) count down from the first passive joint, its pivot."""

    joints: tuple[str, ...]
    link: str
    """The first that hangs. Its origin is the pivot."""
    mass: float
    depth: float
    """Of its centre of mass."""
    gyration: float
    """The squared radius (m^2) of its inertia about a level axis through that centre."""
    second: float
    """The depth of the last passive joint."""
    drop: float
    """The depth of the payload frame."""
    down: Array
    """The way down, in the payload frame."""
    extent: tuple[float, float, float]
    """Of its shapes: their radius, and the depths of their top and bottom."""
    chain: tuple[tuple[Array, Array], ...]
    """For each joint: its 4 x 4 origin in the link before, or in `link`, and its axis."""
    centre: Array
    """Its centre of mass, in the last joint's link."""

    def direction(self, angles: Array) -> Array:
        """From the pivot to its centre of mass, in `link`'s frame at an angle of 0."""
        point = self.centre
        for (origin, axis), angle in reversed(list(zip(self.chain, angles, strict=True))):
            point = origin[:3, :3] @ _turned(point, axis, angle) + origin[:3, 3]
        return point / np.linalg.norm(point)


def _turned(point: Array, axis: Array, angle: float) -> Array:
    """Rodrigues' formula. SciPy's rotations take ten times as long, at every measurement."""
    (x, y, z), along = axis, (axis @ point) * axis
    across = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) @ point
    return along + math.cos(angle) * (point - along) + math.sin(angle) * across


def hanger_of(
    urdf: Urdf, passive: Sequence[str], planned: Sequence[str], held: Mapping[str, float], tool: str
) -> Hanger:
    """What hangs from the `passive` joints, with the link `tool` among it. Raises `InputError`."""
    for name in passive:
        if name not in free_joints(urdf):
            raise unknown_name("passive joint", name, free_joints(urdf))
        if urdf.joints[name].kind == "prismatic" or name in held:
            raise InputError(f"joint {name!r} is passive, so it can neither slide nor be held")
    beyond = {name: links_beyond(urdf, urdf.joints[name].child) for name in passive}
    names = sorted(beyond, key=lambda name: -len(beyond[name]))
    links = beyond[names[0]]
    if len(names) > 2 or not set(beyond[names[-1]]) <= set(links):
        raise InputError("`passive` takes one joint, or two of which one hangs from the other")
    if tool not in beyond[names[-1]]:
        raise InputError(f"payload_frame {tool!r} has to hang from the passive joints")
    if driven := [name for name in planned if urdf.joints[name].child in links]:
        raise InputError(
            f"joint {driven[0]!r} is planned, but it is passive or hangs from a joint that is. "
            "Take it out of `joints`"
        )
    joints = {name: each for name, each in urdf.joints.items() if each.parent in links}
    part = replace(
        urdf, root=links[0], links={name: urdf.links[name] for name in links}, joints=joints
    )
    last = urdf.joints[names[-1]]
    angles = np.linspace(max(last.lower, -np.pi), min(last.upper, np.pi), _TRIED)
    trees = [lump(part, [], {**held, names[-1]: each}, np.eye(4)) for each in angles]
    tree = max(trees, key=lambda each: float(np.linalg.norm(each.inertias[0, 1:4])))
    mass, moment = float(tree.inertias[0, 0]), tree.inertias[0, 1:4]
    if not (mass > 0 and np.linalg.norm(moment) > 0.01 * mass):
        raise InputError(
            f"what hangs from {names[0]!r} needs a mass, and a centre below that joint"
        )
    depth = float(np.linalg.norm(moment) / mass)
    down, inertia = (
        moment / mass / depth,
        tree.inertias[0, [4, 5, 6, 5, 7, 8, 6, 8, 9]].reshape(3, 3),
    )
    level = (np.trace(inertia) - down @ inertia @ down) / 2 / mass
    corners = np.concatenate([[depth * down], *(each.box.corners for each in tree.shapes)])
    depths = corners @ down
    radius = float(np.linalg.norm(corners - np.outer(depths, down), axis=1).max())
    frame, lowest = tree.link_frames[tool][1], tree.link_frames[last.child][1]
    chain = [(np.eye(4), urdf.joints[names[0]].axis)]
    if len(names) > 1:
        chain.append((tree.link_frames[last.parent][1] @ last.origin, last.axis))
    return Hanger(
        tuple(names),
        links[0],
        mass,
        depth,
        max(float(level) - depth**2, 0.0),
        float(lowest[:3, 3] @ down),
        float(frame[:3, 3] @ down),
        down @ frame[:3, :3],
        (radius, float(depths.min()), float(depths.max())),
        tuple(chain),
        np.linalg.solve(lowest, np.r_[depth * down, 1])[:3],
    )


def gathered_at_the_pivot(urdf: Urdf, hanger: Hanger) -> Urdf:
    """With all that hangs as a point mass at the pivot, which is where it bears on the machine."""
    links = {
        name: UrdfLink(
            Inertia(hanger.mass * (name == hanger.link), np.zeros(3), np.zeros((3, 3))), ()
        )
        for name in links_beyond(urdf, hanger.link)
    }
    return replace(urdf, links={**urdf.links, **links})
