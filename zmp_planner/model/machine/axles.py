"""How a machine steers: as its file says, and as its URDF looks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError
from zmp_planner.model.machine.limits import Joint
from zmp_planner.model.machine.tree import Tree, driver_of, links_beyond, wheels_of
from zmp_planner.model.machine.urdf import Urdf
from zmp_planner.model.vehicle.steering import SkidSteering, Steering
from zmp_planner.model.vehicle.support import Hinge, Support
from zmp_planner.model.vehicle.wheel_steering import WheelSteering

SKID, ACKERMANN, ARTICULATED = "skid", "ackermann", "articulated"
_UPRIGHT = 0.999  # the cosine of the most that a hinge may lean
_OFF_CENTRE = 0.02  # machine widths
_TRACK = re.compile(r"(^|_)(track|crawler)s?(_|$)", re.IGNORECASE)
_HINGE = re.compile(r"hinge|articul|waist", re.IGNORECASE)
_USUAL_ANGLE, _USUAL_RATE = 0.5, 0.3  # rad and rad/s, where a URDF has none that a machine could


@dataclass(frozen=True)
class SteeringSpec:
    """A machine file's `steering`, in rad and rad/s."""

    kind: str = SKID
    max_angle: float | None = None
    rate: float | None = None
    joint: str | None = None


def steering_of(
    spec: SteeringSpec, support: Support, tree: Tree, joints: Sequence[Joint]
) -> Steering:
    """The steering that a file describes. An articulated machine's support gets its hinge."""
    if spec.kind == SKID:
        if support.tyres is not None and not np.allclose(support.tyres.mean(1), support.contacts):
            raise InputError("an `oscillating` axle is modelled only for a machine with `steering`")
        return SkidSteering(support)
    if spec.kind == ACKERMANN:
        return WheelSteering.of(support, spec.max_angle or 0.0, spec.rate or 0.0)
    number = [joint.name for joint in joints].index(spec.joint or "")
    body, joint = next(each for each in tree.bodies if each.joint == number), joints[number]
    axis, (x, y, _) = body.origin[:3, :3] @ body.axis * body.ratio, body.origin[:3, 3]
    if body.slides or body.parent or abs(axis[2]) < _UPRIGHT:
        raise InputError(f"steering.joint {joint.name!r} must turn about a vertical on the base")
    if x <= 0 or abs(y) > _OFF_CENTRE * support.size[1]:
        raise InputError(
            f"steering.joint {joint.name!r} lies at x {x:.2f}, y {y:.2f}, and must be on the "
            "centre line ahead of the rear axle. The URDF's root has to be the rear frame"
        )
    if joint.home:
        raise InputError(f"joints.{joint.name}.home must be 0, which is the straight machine")
    hinged = replace(support, hinge=Hinge(number, float(x), float(np.sign(axis[2]))))
    return WheelSteering.of(hinged, min(joint.upper, -joint.lower), joint.speed)


@dataclass
class Axles:
    """What a URDF shows between the base and its wheels or tracks."""

    steering: SteeringSpec = field(default_factory=SteeringSpec)
    steered_by: list[str] = field(default_factory=list)
    oscillating: dict[str, str] = field(default_factory=dict)
    """By joint: "front" or "rear"."""
    others: list[str] = field(default_factory=list)
    """The joints that are none of these."""


def axles_of(urdf: Urdf, rigid: Tree) -> Axles:
    """`rigid` is the URDF lumped into one body, in a frame that has x forward."""
    wheels = {urdf.joints[name].child: each[1] for name, each in wheels_of(urdf, rigid).items()}
    places = {link: corners.mean(axis=0)[:2] for link, corners in wheels.items()}
    gear, axles = {*wheels, *filter(_TRACK.search, urdf.links)}, Axles()
    hinges, pins = [], []
    for name, joint in urdf.joints.items():
        axis = np.abs(rigid.link_frames[joint.child][1][:3, :3] @ joint.axis)
        carried = gear.intersection(links_beyond(urdf, joint.child)[1:])
        if joint.kind not in ("revolute", "continuous") or axis[1] > 0.7:
            continue
        end, is_axle = _end_of(carried, places)
        is_named = not gear and _HINGE.search(name) and joint.upper - joint.lower < np.pi
        if axis[2] > 0.7 and (is_named or (end == "front" and is_axle)):
            hinges.append(name)
        elif axis[2] > 0.7 and end == "front":
            pins.append(name)
        elif axis[0] > 0.7 and end and is_axle:
            axles.oscillating[name] = end
        elif carried and not joint.mimic:
            axles.others.append(name)
    if len(hinges) == 1 and not pins:
        axles.steering, axles.steered_by = SteeringSpec(ARTICULATED, joint=hinges[0]), hinges
    elif pins and not hinges:
        drivers = [urdf.joints[driver_of(urdf, name)[0]] for name in pins]
        angle = min(min(each.upper, -each.lower) for each in drivers)
        rate = min(each.speed or _USUAL_RATE for each in drivers)
        axles.steering = SteeringSpec(ACKERMANN, _bicycle_angle(angle, places), min(rate, 1.0))
        axles.steered_by = pins
    else:
        axles.others += hinges + pins
    return axles


def _end_of(links: set[str], places: Mapping[str, Array]) -> tuple[str, bool]:
    """The end of the machine that those wheels all lie at, if any; and whether on both sides."""
    if not links or not links <= places.keys():
        return "", False
    every = np.array(list(places.values()))
    x, y = (np.array([places[link] for link in links]) - (every.min(0) + every.max(0)) / 2).T
    return "front" if x.min() > 0 else "rear" if x.max() < 0 else "", bool(y.min() < 0 < y.max())


def _bicycle_angle(inner: float, places: Mapping[str, Array]) -> float:
    """That of a wheel on the centre line, when the inner wheel is at its limit."""
    if not 0 < inner < 1.2:
        return _USUAL_ANGLE
    wheelbase, track = np.ptp(list(places.values()), axis=0)
    return round(float(np.arctan(1 / (1 / np.tan(inner) + track / 2 / wheelbase))), 2)
