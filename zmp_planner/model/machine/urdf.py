"""A URDF's links and joints, as written."""

import math
from contextlib import suppress
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, require_range, unknown_name
from zmp_planner.model.machine.rigid import Box, Inertia, inertia_matrix, transform

JOINT_KINDS = ("revolute", "continuous", "prismatic", "fixed")


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh file that a link names, with its scale and its 4 x 4 pose in the link."""

    filename: str
    scale: Array
    origin: Array


@dataclass(frozen=True, eq=False)
class UrdfLink:
    """A link's inertia and shapes, in its own frame."""

    inertia: Inertia
    boxes: tuple[Box, ...]
    meshes: tuple[Mesh, ...] = ()
    is_visual: bool = False
    """Whether those are its visual shapes, since it has none for collision."""
    is_approximate: bool = False
    """Whether its boxes may be well larger than it is."""


@dataclass(frozen=True)
class Mimic:
    joint: str
    multiplier: float
    offset: float


@dataclass(frozen=True, eq=False)
class UrdfJoint:
    """A joint as the URDF gives it, in SI units. `origin` is its 4 x 4 pose in the parent."""

    kind: str
    parent: str
    child: str
    origin: Array
    axis: Array
    lower: float
    upper: float
    speed: float | None
    mimic: Mimic | None
    effort: float | None = None


@dataclass(frozen=True, eq=False)
class Urdf:
    """A parsed description: links and joints by name."""

    name: str
    root: str
    links: dict[str, UrdfLink]
    joints: dict[str, UrdfJoint]


def parse_urdf(text: str | bytes) -> Urdf:
    """Read URDF text, and make sure that it describes one tree."""
    try:
        robot = ElementTree.fromstring(text.lstrip() if isinstance(text, str) else text)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"the URDF is not well-formed XML: {error}") from error
    if robot.tag != "robot":
        raise InputError(f"the URDF's top element is <{robot.tag}>, not <robot>")
    links: dict[str, UrdfLink] = {}
    joints: dict[str, UrdfJoint] = {}
    for element in robot.findall("link") + robot.findall("joint"):
        name = element.get("name", "")
        try:
            if name in (links if element.tag == "link" else joints):
                raise InputError("it is defined twice")
            if element.tag == "link":
                links[name] = _link(element)
            else:
                joints[name] = _joint(element, links)
        except InputError as error:
            raise InputError(f"URDF {element.tag} {name!r}: {error}") from error
    return Urdf(robot.get("name", "machine"), _root(links, joints), links, joints)


def _root(links: dict[str, UrdfLink], joints: dict[str, UrdfJoint]) -> str:
    children = [joint.child for joint in joints.values()]
    roots = [name for name in links if name not in children]
    if len(roots) != 1:
        raise InputError(f"the URDF needs one root link; it has {', '.join(roots) or 'none'}")
    reached = list(roots)
    for name in reached:
        for child in (joint.child for joint in joints.values() if joint.parent == name):
            if child in reached:
                raise InputError(f"URDF link {child!r} is the child of two joints")
            reached.append(child)
    if loop := [name for name in links if name not in reached]:
        raise InputError(f"URDF links {', '.join(loop)} form a loop")
    return roots[0]


def _numbers(element: Element | None, key: str, default: str | None, count: int = 1) -> list[float]:
    text = default if element is None else element.get(key, default)
    if text is None:
        raise InputError(f"{key!r} is missing")
    try:
        values = [float(word) for word in text.split()]
    except ValueError:
        values = []
    if len(values) != count:
        raise InputError(f"{key}={text!r} should be {count} number(s)")
    for value in values:
        require_range(key, value, -math.inf, math.inf)
    return values


def _origin(element: Element) -> Array:
    origin = element.find("origin")
    return transform(_numbers(origin, "xyz", "0 0 0", 3), _numbers(origin, "rpy", "0 0 0", 3))


def _link(element: Element) -> UrdfLink:
    inertia = Inertia(0.0, np.zeros(3), np.zeros((3, 3)))
    if (inertial := element.find("inertial")) is not None:
        (mass,) = _numbers(inertial.find("mass"), "value", None)
        require_range("mass", mass, 0)
        keys = ("ixx", "iyy", "izz", "ixy", "ixz", "iyz")
        moments = [_numbers(inertial.find("inertia"), key, "0")[0] for key in keys]
        inertia = Inertia(mass, np.zeros(3), inertia_matrix("inertia", moments))
        inertia = inertia.moved(_origin(inertial))
    if element.find("collision/geometry/*") is not None:
        return UrdfLink(inertia, *_shapes(element.findall("collision")))
    try:
        boxes, meshes = _shapes(element.findall("visual"))
    except InputError:  # nothing else reads these, so they may well be faulty
        boxes, meshes = (), ()
    return UrdfLink(
        inertia,
        boxes,
        meshes,
        is_visual=element.find("visual/geometry/*") is not None,
        is_approximate=True,
    )


def _shapes(parts: list[Element]) -> tuple[tuple[Box, ...], tuple[Mesh, ...]]:
    boxes, meshes = [], []
    for part in parts:
        for shape in part.findall("geometry/*"):
            if shape.tag == "box":
                boxes.append(Box.of_size(_numbers(shape, "size", None, 3), _origin(part)))
            elif shape.tag in ("cylinder", "sphere", "capsule"):
                size = [2 * _numbers(shape, "radius", None)[0]] * 3
                if shape.tag != "sphere":
                    size[2] = _numbers(shape, "length", None)[0] + size[2] * (
                        shape.tag == "capsule"
                    )
                boxes.append(Box.of_size(size, _origin(part)))
            else:
                # Exporters write one scale for all three axes too, and sometimes worse.
                words, scale = shape.get("scale", "1").split(), [np.nan]
                with suppress(InputError):
                    scale = _numbers(shape, "scale", "1", 3 if len(words) > 1 else 1)
                meshes.append(Mesh(shape.get("filename", ""), np.array(scale), _origin(part)))
    return tuple(boxes), tuple(meshes)


def _joint(element: Element, links: dict[str, UrdfLink]) -> UrdfJoint:
    kind = element.get("type", "")
    if kind not in JOINT_KINDS:
        raise unknown_name("joint type", kind, JOINT_KINDS)
    ends = []
    for tag in ("parent", "child"):
        end = element.find(tag)
        ends.append("" if end is None else end.get("link", ""))
        if ends[-1] not in links:
            raise unknown_name(f"{tag} link", ends[-1], links)
    axis = np.array(_numbers(element.find("axis"), "xyz", "1 0 0", 3))
    if kind != "fixed":
        if not axis.any():
            raise InputError("its axis is zero")
        axis /= np.linalg.norm(axis)
    limit = element.find("limit")
    lower, upper = -math.inf, math.inf
    if kind in ("revolute", "prismatic"):
        lower, upper = (_numbers(limit, key, "0")[0] for key in ("lower", "upper"))
    mimic = None
    if (tag_mimic := element.find("mimic")) is not None and kind != "fixed":
        mimic = Mimic(
            tag_mimic.get("joint", ""),
            _numbers(tag_mimic, "multiplier", "1")[0],
            _numbers(tag_mimic, "offset", "0")[0],
        )
    speed = _numbers(limit, "velocity", "0")[0] or None
    effort = None
    with suppress(InputError):  # it only ever leads to a warning
        (effort,) = _numbers(limit, "effort", None)
    origin = _origin(element)
    return UrdfJoint(kind, ends[0], ends[1], origin, axis, lower, upper, speed, mimic, effort)
