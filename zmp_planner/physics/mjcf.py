"""A machine on its ground, as a MuJoCo model."""

from __future__ import annotations

from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array
from zmp_planner.machine.support import Support
from zmp_planner.stability.loaded_machine import LoadedMachine

TIMESTEP = 0.004
SERVO_STIFFNESS = 20000.0
"""For each kilogram of machine: a loaded boom sags by under a milliradian."""
SERVO_DAMPING_TIME = 0.05
ROTOR_TIME = 0.02
"""A servo's rotor inertia over its damping. Rotors steady the solver and load nothing else."""
_WHEELS_A_SIDE = 7
_GRIP_RATE = 30.0  # 1/s


@dataclass(frozen=True, eq=False)
class Wheels:
    """A track is two rows of spheres, along its shoe's inner and outer edge."""

    contacts: Array
    """(wheels, 2) in the base frame."""
    radius: float

    @staticmethod
    def of(support: Support) -> Wheels:
        return Wheels(support.tread(_WHEELS_A_SIDE), float(support.size[0]) / 14)


@dataclass(frozen=True, eq=False)
class Field:
    """Heights on a square grid, about a local origin at its middle."""

    heights: Array
    spacing: float


def model_xml(loaded: LoadedMachine, wheels: Wheels, field: Field, friction: float) -> str:
    """Actuators come in the order of the tree's bodies, then two a wheel: ahead and left."""
    root = Element("mujoco")
    _add(root, "compiler", angle="radian", balanceinertia="true", boundmass=0.01, boundinertia=0.01)
    _add(root, "option", timestep=TIMESTEP, cone="elliptic", impratio=10)
    defaults = _add(root, "default")
    _add(defaults, "geom", contype=0, conaffinity=0)
    # With friction as quick as the normal force, MuJoCo lifts a skidding wheel off the ground.
    grip = {"friction": (friction, friction, 0, 0, 0), "solreffriction": (0, -_GRIP_RATE)}
    _add(defaults, "pair", **grip)
    half = (np.array(field.heights.shape) - 1) * field.spacing / 2
    size = (*half, max(float(np.ptp(field.heights)), 1e-3), 5)
    columns, rows = field.heights.shape
    _add(_add(root, "asset"), "hfield", name="ground", nrow=rows, ncol=columns, size=size)
    world, motors = _add(root, "worldbody"), _add(root, "actuator")
    contacts = _add(root, "contact")
    _add(
        world,
        "geom",
        name="ground",
        type="hfield",
        hfield="ground",
        pos=(0, 0, field.heights.min()),
    )

    machine = loaded.machine
    inertias = machine.tree.inertias.copy()
    inertias[machine.grip[0]] += loaded.loads[0]
    stiffness = SERVO_STIFFNESS * inertias[:, 0].sum()
    damping = stiffness * SERVO_DAMPING_TIME
    bodies = [_add(world, "body", name="body0")]
    _add(bodies[0], "freejoint")
    for number, body in enumerate(machine.tree.bodies[1:], 1):
        x, y, z, w = Rotation.from_matrix(body.origin[:3, :3]).as_quat()
        name = f"body{number}"
        bodies.append(
            _add(bodies[body.parent], "body", name=name, pos=body.origin[:3, 3], quat=(w, x, y, z))
        )
        kind = "slide" if body.slides else "hinge"
        _add(
            bodies[-1], "joint", name=name, type=kind, axis=body.axis, armature=damping * ROTOR_TIME
        )
        _add(motors, "position", joint=name, kp=stiffness, kv=damping)
    for element, parameters in zip(bodies, inertias, strict=True):
        _add_inertial(element, parameters)

    damping = 3000 * inertias[:, 0].sum() * wheels.radius**2
    for number, contact in enumerate(wheels.contacts):
        name = f"wheel{number}"
        wheel = _add(bodies[0], "body", name=name, pos=(*contact, wheels.radius))
        _add(wheel, "geom", name=name, size=wheels.radius, mass=0.1)
        _add(contacts, "pair", geom1="ground", geom2=name)
        for way, axis in (("ahead", (0, 1, 0)), ("left", (-1, 0, 0))):
            _add(wheel, "joint", name=f"{name}_{way}", axis=axis, armature=damping * ROTOR_TIME)
            _add(motors, "velocity", joint=f"{name}_{way}", kv=damping)
    return tostring(root, encoding="unicode")


def _add(parent: Element, tag: str, **attributes: str | ArrayLike) -> Element:
    words = {
        key: value
        if isinstance(value, str)
        else " ".join(f"{number:.12g}" for number in np.ravel(value))
        for key, value in attributes.items()
    }
    return SubElement(parent, tag, words)


def _add_inertial(body: Element, parameters: Array) -> None:
    mass = max(float(parameters[0]), 1e-6)
    com = parameters[1:4] / mass
    matrix = parameters[[4, 5, 6, 5, 7, 8, 6, 8, 9]].reshape(3, 3)
    matrix = matrix - mass * (com @ com * np.eye(3) - np.outer(com, com)) + 1e-3 * np.eye(3)
    _add(
        body,
        "inertial",
        mass=mass,
        pos=com,
        fullinertia=matrix[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)],
    )
