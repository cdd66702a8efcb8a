"""Combine a URDF with what a machine file adds to it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, Problems, require_range, unknown_name
from zmp_planner.model.machine.axles import SteeringSpec, steering_of
from zmp_planner.model.machine.box_fit import fit_boxes
from zmp_planner.model.machine.hanger import gathered_at_the_pivot, hanger_of
from zmp_planner.model.machine.limits import BaseLimits, Joint
from zmp_planner.model.machine.model import Machine, require_real_mass
from zmp_planner.model.machine.plausibility import warnings_about
from zmp_planner.model.machine.reduced import ReducedArm
from zmp_planner.model.machine.rigid import Box, Inertia, inertia_matrix, solid
from zmp_planner.model.machine.tree import driver_of, free_joints, lump
from zmp_planner.model.machine.urdf import Mesh, Urdf, UrdfLink
from zmp_planner.model.vehicle.response import DriveResponse, JointResponse
from zmp_planner.model.vehicle.support import Support
from zmp_planner.model.vehicle.suspension import Suspension
from zmp_planner.model.vehicle.vehicle import Vehicle
from zmp_planner.model.vehicle.wheel_steering import SteeringJoint

_KINGPIN = 0.9  # the least cosine between the vertical and the axis of a joint that steers
MAX_PLANNED_JOINTS = 16
_MOST_FED_JOINTS = 8  # the optimiser has a row for each way that they can run
_STEERING_RAMP = 0.2  # s in which a hinge is taken to reach its speed, unless the file says
MeshReader = Callable[[Mesh], Array]
"""Gives a mesh's triangles (N, 3, 3) in its link's frame, or raises `InputError`."""


@dataclass(frozen=True)
class LinkOverride:
    """What a machine file says of a link in place of the URDF, in SI units and its frame."""

    mass: float | None = None
    com: tuple[float, ...] | None = None
    inertia: tuple[float, ...] | Literal["auto"] | None = None
    shapes: tuple[Box, ...] | None = None


@dataclass(frozen=True, eq=False)
class MachineSpec:
    """A machine file's content."""

    support: Support
    base_limits: BaseLimits
    name: str | None = None
    joints: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    hold: Mapping[str, float] = field(default_factory=dict)
    links: Mapping[str, LinkOverride] = field(default_factory=dict)
    root_pose: Array = field(default_factory=lambda: np.eye(4))
    payload_frame: str | None = None
    reduced: tuple[str, Mapping[str, float]] | None = None
    """The slew joint, and the reach's ratios by joint."""
    drive: DriveResponse = field(default_factory=DriveResponse)
    pump_flow: float = math.inf
    steering: SteeringSpec = field(default_factory=SteeringSpec)
    passive: tuple[str, ...] = ()
    bunk: Box | None = None
    bounce_hz: float | None = None


def build_machine(urdf: Urdf, spec: MachineSpec, read_mesh: MeshReader) -> Machine:
    """A machine from its URDF and its file. Raises one `InputError` with every problem."""
    spec = _with_the_hinge_planned(urdf, spec)
    problems, links, planned = Problems(), dict(urdf.links), list(spec.joints)
    for name in spec.links.keys() - links.keys():
        problems.found.append(str(unknown_name("link", name, links)))
    for name, link in links.items():
        override = spec.links.get(name, LinkOverride())
        with problems.noted():
            links[name] = with_shapes(name, link, override, read_mesh)
        with problems.noted():
            links[name] = replace(links[name], inertia=_inertia(name, links[name], override))
    described, joints, responses = replace(urdf, links=links), [], []
    for name in (*spec.joints, *spec.hold):
        with problems.noted():
            _require_movable(urdf, spec, name)
            if name in spec.joints:
                joints.append(_joint(urdf, name, spec.joints[name]))
                responses.append(_response(name, spec.joints[name]))
    with problems.noted():
        _require_pump(spec)
    if set(planned) - {spec.steering.joint} and not spec.payload_frame:
        problems.found.append(
            "payload_frame is missing or empty: name the link that holds the load"
        )
    elif (spec.payload_frame or urdf.root) not in links:
        problems.found.append(str(unknown_name("payload_frame", str(spec.payload_frame), links)))
    with problems.noted():
        require_range("the number of planned joints", len(planned), 0, MAX_PLANNED_JOINTS)
        reduced = None if spec.reduced is None else _reduced_arm(planned, *spec.reduced)
    with problems.noted():
        require_real_mass(sum(link.inertia.mass for link in links.values()), spec.support)
    problems.settle()
    tool, hanger, borne, held = spec.payload_frame or urdf.root, None, described, spec.hold
    if spec.passive:
        hanger = hanger_of(described, spec.passive, planned, spec.hold, tool)
        borne, held = gathered_at_the_pivot(described, hanger), {**held, hanger.joints[0]: 0.0}
    tree = lump(borne, planned, held, spec.root_pose)
    steering = steering_of(spec.steering, spec.support, tree, joints)
    drive = spec.drive if steering.turns_on_the_spot else replace(spec.drive, gyro_loop=None)
    mass = float(tree.inertias[:, 0].sum())
    suspension = None if spec.bounce_hz is None else Suspension(spec.bounce_hz, mass)
    machine = Machine(
        spec.name or urdf.name,
        tree,
        joints,
        Vehicle(steering, drive, tuple(responses), suspension),
        spec.base_limits,
        tool,
        reduced,
        hanger,
    )
    machine.pump_flow, machine.bunk = spec.pump_flow, spec.bunk
    machine.held = {
        name: spec.hold.get(
            name, float(np.clip(0, urdf.joints[name].lower, urdf.joints[name].upper))
        )
        for name in free_joints(urdf)
        if name not in (*planned, *spec.passive)
    }
    machine.steering_joints = _steering_joints(machine, urdf)
    machine.warnings = tuple(warnings_about(machine, described, urdf, spec.hold))
    return machine


def _steering_joints(machine: Machine, urdf: Urdf) -> dict[str, SteeringJoint]:
    if (hinge := machine.support.hinge) is not None:
        return {machine.joint_names[hinge.joint]: SteeringJoint(hinge.sign)}
    found: dict[str, SteeringJoint] = {}
    if (steering := machine.vehicle.steered) is None:
        return found
    for name, joint in urdf.joints.items():
        body, pose = machine.tree.link_frames[joint.child]
        if not body and joint.kind in ("revolute", "continuous"):
            upward = float(pose[2, :3] @ joint.axis)
            if abs(upward) > _KINGPIN:
                found[name] = SteeringJoint(np.sign(upward), pose[1, 3] / steering.wheelbase)
    return found


def _with_the_hinge_planned(urdf: Urdf, spec: MachineSpec) -> MachineSpec:
    """A hinge that steers is one of the plan's joints, whether or not the file lists it."""
    if (name := spec.steering.joint) is None:
        return spec
    given = spec.joints.get(name, {})
    speed = given.get("speed") or (name in urdf.joints and urdf.joints[name].speed)
    usual = {"acceleration": speed / _STEERING_RAMP} if speed else {}
    return replace(spec, joints={**spec.joints, name: usual | dict(given)})


def require_meshes(urdf: Urdf, links: Mapping[str, LinkOverride], read_mesh: MeshReader) -> None:
    """Refuse every needed mesh that cannot be read, where nothing more can be built."""
    problems = Problems()
    for name, link in urdf.links.items():
        with problems.noted():
            with_shapes(name, link, links.get(name, LinkOverride()), read_mesh)
    problems.settle()


def _require_movable(urdf: Urdf, spec: MachineSpec, name: str) -> None:
    if name not in free_joints(urdf):
        raise unknown_name(
            "movable joint (mimic and fixed joints are not)", name, free_joints(urdf)
        )
    if name in spec.hold:
        if name in spec.joints:
            raise InputError(f"joint {name!r} is both planned and held")
        require_range(
            f"hold.{name}", spec.hold[name], urdf.joints[name].lower, urdf.joints[name].upper
        )


def with_shapes(
    name: str, link: UrdfLink, override: LinkOverride, read_mesh: MeshReader
) -> UrdfLink:
    """The link with boxes in place of its meshes."""
    if override.shapes is not None:
        return UrdfLink(link.inertia, override.shapes)
    if not link.meshes:
        return link
    try:
        boxes = fit_boxes(np.concatenate([read_mesh(mesh) for mesh in link.meshes]))
    except InputError as error:
        if link.is_visual:
            return link  # its meshes are left, which shows that it is not checked
        # Ignoring a collision mesh would leave that part out of every clearance check.
        raise InputError(
            f"link {name!r}: {error}. Mend that, or give its `shapes` under `links`"
        ) from error
    return replace(link, boxes=(*link.boxes, *boxes), meshes=(), is_approximate=True)


def _inertia(name: str, link: UrdfLink, override: LinkOverride) -> Inertia:
    old = link.inertia
    mass = old.mass if override.mass is None else override.mass
    require_range(f"links.{name}.mass", mass, 0, 1e7)
    if override.inertia is None:
        about_com = old.about_com * (mass / old.mass if old.mass else 0.0)
    elif not isinstance(override.inertia, str):
        about_com = inertia_matrix(f"links.{name}.inertia", override.inertia)
    elif link.boxes:
        about_com = solid(link.boxes, mass).about_com
    else:
        raise InputError(f"links.{name}.inertia is auto, but the link has no shapes to go by")
    return Inertia(mass, old.com if override.com is None else np.array(override.com), about_com)


def _joint(urdf: Urdf, name: str, given: Mapping[str, Any]) -> Joint:
    """The tightest limits of the joint and its mimics, unless the machine file overrides them."""
    found: dict[str, Any] = {
        "lower": -math.inf,
        "upper": math.inf,
        "speed": math.inf,
        "jerk": math.inf,
    }
    for other, joint in urdf.joints.items():
        driver, ratio, offset = driver_of(urdf, other)
        if driver == name and ratio:
            low, high = sorted((end - offset) / ratio for end in (joint.lower, joint.upper))
            found["lower"], found["upper"] = max(found["lower"], low), min(found["upper"], high)
            found["speed"] = min(found["speed"], (joint.speed or math.inf) / abs(ratio))
    found.update({key: value for key, value in given.items() if key not in ("delay", "lag")})
    if found.get("effort") is True:
        if not (effort := urdf.joints[name].effort):
            raise InputError(f"joints.{name}.effort is true, but the URDF gives it no effort")
        found["effort"] = effort
    for key in ("speed", "acceleration"):
        if math.isinf(found.get(key, math.inf)):
            raise InputError(f"joints.{name}.{key} is missing, and the URDF does not give it")
    found.setdefault("home", min(max(0.0, found["lower"]), found["upper"]))
    return Joint(name, urdf.joints[name].kind == "prismatic", **found)


def _response(name: str, given: Mapping[str, Any]) -> JointResponse:
    if not {"delay", "lag"} & given.keys():
        return JointResponse()
    try:
        return JointResponse(given.get("delay", 0.0), given.get("lag", 0.0), is_stated=True)
    except InputError as error:
        raise InputError(f"joints.{name}: {error}") from error


def _require_pump(spec: MachineSpec) -> None:
    """Either half alone would limit nothing, in silence."""
    fed = [name for name, joint in spec.joints.items() if any(joint.get("flow", ()))]
    if math.isinf(spec.pump_flow):
        if fed:
            raise InputError(f"joints.{fed[0]}.flow is given, but pump_flow is missing")
    elif not fed:
        raise InputError("pump_flow is given, but no joint has a flow")
    else:
        require_range("pump_flow, in m^3/s (60,000 L/min),", spec.pump_flow, 1e-7, 0.2)
        require_range("the number of joints with a flow", len(fed), 0, _MOST_FED_JOINTS)


def _reduced_arm(planned: list[str], slew: str, ratios: Mapping[str, float]) -> ReducedArm:
    for name in (slew, *ratios):
        if name not in planned:
            raise unknown_name("planned joint in `reduced`,", name, planned)
    if slew in ratios or not any(ratios.values()):
        raise InputError("reduced.reach must move at least one joint, and not the slew")
    return ReducedArm(planned.index(slew), np.array([ratios.get(name, 0.0) for name in planned]))
