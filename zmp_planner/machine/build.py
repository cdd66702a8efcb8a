"""Combine a URDF with what a machine file adds to it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, require_range, unknown_name
from zmp_planner.machine.limits import BaseLimits, Joint
from zmp_planner.machine.model import Machine
from zmp_planner.machine.reduced import ReducedArm
from zmp_planner.machine.rigid import Box, Inertia, inertia_matrix
from zmp_planner.machine.support import Support
from zmp_planner.machine.tree import driver_of, lump
from zmp_planner.machine.urdf import Urdf, UrdfLink

MAX_PLANNED_JOINTS = 16


@dataclass(frozen=True)
class LinkOverride:
    mass: float | None = None
    com: tuple[float, ...] | None = None
    inertia: tuple[float, ...] | None = None
    shapes: tuple[Box, ...] | None = None


@dataclass(frozen=True, eq=False)
class MachineSpec:
    """A machine file's content."""

    support: Support
    base_limits: BaseLimits
    name: str | None = None
    joints: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    hold: Mapping[str, float] = field(default_factory=dict)
    links: Mapping[str, LinkOverride] = field(default_factory=dict)
    root_pose: Array = field(default_factory=lambda: np.eye(4))
    payload_frame: str | None = None
    reduced: tuple[str, Mapping[str, float]] | None = None
    """The slew joint, and the reach's ratios by joint."""


def build_machine(urdf: Urdf, spec: MachineSpec) -> Machine:
    links = dict(urdf.links)
    for name, override in spec.links.items():
        if name not in links:
            raise unknown_name("link", name, links)
        links[name] = _overridden(name, links[name], override)
    urdf = replace(urdf, links=links)
    free = [n for n, joint in urdf.joints.items() if joint.kind != "fixed" and not joint.mimic]
    for name in (*spec.joints, *spec.hold):
        if name not in free:
            raise unknown_name("movable joint (mimic and fixed joints are not)", name, free)
    for name, position in spec.hold.items():
        if name in spec.joints:
            raise InputError(f"joint {name!r} is both planned and held")
        require_range(f"hold.{name}", position, urdf.joints[name].lower, urdf.joints[name].upper)
    require_range("the number of planned joints", len(spec.joints), 0, MAX_PLANNED_JOINTS)
    planned = list(spec.joints)
    if planned and spec.payload_frame is None:
        raise InputError("payload_frame is missing: name the link that holds the load")
    machine = Machine(
        spec.name or urdf.name,
        lump(urdf, planned, spec.hold, spec.root_pose),
        [_joint(urdf, name, given) for name, given in spec.joints.items()],
        spec.support,
        spec.base_limits,
        spec.payload_frame or urdf.root,
        None if spec.reduced is None else _reduced_arm(planned, *spec.reduced),
    )
    # Ignoring a mesh would leave that part out of every clearance check.
    if meshes := [name for name, link in links.items() if link.has_mesh]:
        raise InputError(
            f"these links have collision meshes, which are not read: {', '.join(meshes)}. Give "
            "each its `shapes` under `links`, or `shapes: []` to leave it unchecked"
        )
    return machine


def _overridden(name: str, link: UrdfLink, override: LinkOverride) -> UrdfLink:
    old = link.inertia
    mass = old.mass if override.mass is None else override.mass
    require_range(f"links.{name}.mass", mass, 0, 1e7)
    if override.inertia is not None:
        about_com = inertia_matrix(f"links.{name}.inertia", override.inertia)
    else:
        about_com = old.about_com * (mass / old.mass if old.mass else 0.0)
    inertia = Inertia(mass, old.com if override.com is None else np.array(override.com), about_com)
    if override.shapes is None:
        return replace(link, inertia=inertia)
    return UrdfLink(inertia, override.shapes, has_mesh=False)


def _joint(urdf: Urdf, name: str, given: Mapping[str, float]) -> Joint:
    """The tightest limits of the joint and its mimics, unless the machine file overrides them."""
    found = {"lower": -math.inf, "upper": math.inf, "speed": math.inf, "jerk": math.inf}
    for other, joint in urdf.joints.items():
        driver, ratio, offset = driver_of(urdf, other)
        if driver == name and ratio:
            low, high = sorted((end - offset) / ratio for end in (joint.lower, joint.upper))
            found["lower"], found["upper"] = max(found["lower"], low), min(found["upper"], high)
            found["speed"] = min(found["speed"], (joint.speed or math.inf) / abs(ratio))
    found.update(given)
    for key in ("speed", "acceleration"):
        if math.isinf(found.get(key, math.inf)):
            raise InputError(f"joints.{name}.{key} is missing, and the URDF does not give it")
    found.setdefault("home", min(max(0.0, found["lower"]), found["upper"]))
    return Joint(name, urdf.joints[name].kind == "prismatic", **found)


def _reduced_arm(planned: list[str], slew: str, ratios: Mapping[str, float]) -> ReducedArm:
    for name in (slew, *ratios):
        if name not in planned:
            raise unknown_name("planned joint in `reduced`,", name, planned)
    if slew in ratios or not any(ratios.values()):
        raise InputError("reduced.reach must move at least one joint, and not the slew")
    return ReducedArm(planned.index(slew), np.array([ratios.get(name, 0.0) for name in planned]))
