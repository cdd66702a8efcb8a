"""A machine on its ground, as a MuJoCo model."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array, Mask
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.vehicle.steering import ACROSS_SHARE
from zmp_planner.model.vehicle.support import Support
from zmp_planner.stability.loaded_machine import LoadedMachine

TIMESTEP = 0.004
SERVO_STIFFNESS = 20000.0
"""For each kilogram of machine: a loaded boom sags by under a milliradian."""
SERVO_DAMPING_TIME = 0.05
ROTOR_TIME = 0.02
"""A servo's rotor inertia over its damping. Rotors steady the solver and load nothing else."""
_SAG = 0.005  # rad or m, of a joint at its effort
_IMPLICIT_FAST = 3  # MuJoCo's integrator, which bears a servo's damping
_PADS_ALONG_SHOE = 7
_PAD_RADIUS = 0.002  # of the machine's length
_GAUSS = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2  # two points that stand for an interval
_GRIP_RATE = 30.0  # 1/s; with friction any quicker, MuJoCo lifts a skidding track off the ground
# A low impedance makes MuJoCo's contact a plain spring and damper. Friction has to stay firm.
_SOFT_IMPEDANCE, _FRICTION_IMPEDANCE_RATIO = 0.001, 1000


@dataclass(frozen=True, eq=False)
class Pads:
    """The undercarriage, as thin capsules along the belts. Each touches at both its ends."""

    ends: Array
    """(pads, 2, 2): x and y of the back end and the front one, in the base frame."""
    area: Array
    """(pads,): what each stands for (m^2)."""
    side: Array
    """(pads,): its belt's distance to the left of the middle."""
    radius: float
    rigid: bool
    hinged: Mask
    """(pads,): which lie ahead of a hinge."""

    @staticmethod
    def of(support: Support, stiffness: float | None) -> Pads:
        """On rigid ground the outermost pads lie on the very edges of the support."""
        count = 1 if support.shoe_width is None else _PADS_ALONG_SHOE
        cuts = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
        along, across = cuts[:-1, None] + np.diff(cuts)[:, None] * _GAUSS, _GAUSS
        if stiffness is None:
            along[0, 0], along[-1, -1], across = 0.0, 1.0, np.array([0.0, 1.0])
        ends, area = [], []
        for low, high in support.patches:
            for left, (shares, length) in itertools.product(
                across, zip(along, np.diff(cuts), strict=True)
            ):
                ends.append(low + (high - low) * np.c_[shares, (left, left)])
                area.append(np.prod(high - low) * length / 2)
        offset = np.array(ends)[:, 0, 1] - support.centre[1]
        side = np.sign(offset) * np.abs(offset).mean()
        radius = _PAD_RADIUS * float(support.size[0])
        hinged = np.array(ends)[:, 0, 0] > (support.hinge.x if support.hinge else np.inf)
        return Pads(np.array(ends), np.array(area), side, radius, stiffness is None, hinged)

    @cached_property
    def probes(self) -> Array:
        """(pads, 4, 2): each pad's ends, and the points to the right and left of its middle."""
        beside = self.ends.mean(axis=1, keepdims=True) + np.outer((-1, 1), (0, self.radius))
        return np.concatenate([self.ends, beside], axis=1)


def set_stiffness(model: Any, pads: Pads, stiffness: Array | float | None) -> None:
    """Give each contact of a compiled model the spring and damper of its soil, one for each pad."""
    model.flg_surfacevel = True
    if stiffness is None:
        return
    heave = np.sqrt(stiffness * pads.area.sum() / model.body_mass.sum())
    # MuJoCo's contact force is this mass times the acceleration that `solref` asks for.
    bodies = model.geom_bodyid[np.c_[model.pair_geom1, model.pair_geom2]]
    mobility = model.body_invweight0[bodies, 0].sum(axis=1, keepdims=True)  # the ground has none
    mass = _SOFT_IMPEDANCE / (1 - _SOFT_IMPEDANCE) / mobility
    # Pairs are sorted as the model is compiled, but keep the order of their pads.
    springs = stiffness * pads.area / 2
    model.pair_solimp[:, :2] = _SOFT_IMPEDANCE
    model.pair_solreffriction[:, 1] = -_GRIP_RATE * _SOFT_IMPEDANCE
    model.pair_solref[:] = -_SOFT_IMPEDANCE / mass * np.c_[springs, springs / (2 * heave)]


def limit_efforts(model: Any, actuators: list[int], efforts: Array) -> None:
    """Make those actuators give way beyond their `efforts`, where these are finite.

    A rotor's inertia would count against the effort, so they get none, and gains that need none.
    """
    for actuator, effort in zip(actuators, efforts, strict=True):
        if np.isfinite(effort):
            joint = 6 + actuator
            inertia = model.dof_M0[joint] - model.dof_armature[joint]
            stiffness = effort / _SAG
            # Only a joint that is too light for the time step keeps some.
            model.dof_armature[joint] = rotor = max(stiffness * (4 * TIMESTEP) ** 2 - inertia, 0)
            model.actuator_gainprm[actuator, 0] = stiffness
            model.actuator_biasprm[actuator, 1:3] = (
                -stiffness,
                -np.sqrt(stiffness * (inertia + rotor)),
            )
            model.actuator_forcerange[actuator] = -effort, effort
            model.opt.integrator = _IMPLICIT_FAST


def model_xml(loaded: LoadedMachine, pads: Pads, friction: float) -> str:
    """Actuators come in the order of the tree's bodies. Each pad has a movable plane under it."""
    root = Element("mujoco")
    _add(root, "compiler", angle="radian", balanceinertia="true", boundmass=0.01, boundinertia=0.01)
    _add(
        root,
        "option",
        timestep=TIMESTEP,
        cone="elliptic",
        impratio=10 if pads.rigid else _FRICTION_IMPEDANCE_RATIO,
    )
    defaults = _add(root, "default")
    _add(defaults, "geom", contype=0, conaffinity=0)
    grip = {
        "friction": (friction, ACROSS_SHARE * friction, 0, 0, 0),
        "solreffriction": (0, -_GRIP_RATE),
    }
    _add(defaults, "pair", **grip)
    world, motors = _add(root, "worldbody"), _add(root, "actuator")
    contacts = _add(root, "contact")
    machine = loaded.machine
    inertias = machine.tree.inertias.copy()
    inertias[machine.grip[0]] += loaded.loads[0]
    swinging = 0.0
    if (pendulum := loaded.pendulum) is not None:
        swinging = pendulum.shares[0] * (pendulum.own_mass + loaded.loads[0, 0])
        inertias[machine.grip[0]] -= machine.loads(Payload(swinging, hang=1.0))[0]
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
        _add(motors, "position", joint=name, kp=stiffness, kv=damping, forcerange=(-1e30, 1e30))
    for element, parameters in zip(bodies, inertias, strict=True):
        _add_inertial(element, parameters)

    for number, (ends, is_hinged) in enumerate(zip(pads.ends, pads.hinged, strict=True)):
        carrier, pose = list(loaded.chassis.items())[int(is_hinged)]
        tile = _add(world, "body", mocap="true")
        _add(tile, "geom", name=f"tile{number}", type="plane", size=(0, 0, 1))
        # `fromto` points the capsule's z axis from its second point to its first.
        axis = (np.c_[ends[::-1], (pads.radius, pads.radius)] - pose[:3, 3]) @ pose[:3, :3]
        _add(
            bodies[carrier],
            "geom",
            name=f"pad{number}",
            type="capsule",
            size=pads.radius,
            fromto=axis,
        )
        _add(contacts, "pair", name=f"pair{number}", geom1=f"tile{number}", geom2=f"pad{number}")
    if pendulum is not None:
        _add_pendulum(root, world, machine.grip, swinging, pendulum.lengths[0], bodies)
    return tostring(root, encoding="unicode")


def _add_pendulum(
    root: Element,
    world: Element,
    grip: tuple[int, Array],
    mass: float,
    length: float,
    bodies: list[Element],
) -> None:
    """A free body whose origin is tied to the pivot. It comes last, and so does its state."""
    bob = _add(world, "body", name="bob")
    _add(bob, "freejoint")
    _add(bob, "inertial", mass=mass, pos=(0, 0, -length), diaginertia=[mass * length**2 / 1e3] * 3)
    _add(bob, "site", name="eye")
    _add(bodies[grip[0]], "site", name="pivot", pos=grip[1][:3, 3])
    firm = {"solref": (2 * TIMESTEP, 1), "solimp": (0.999, 0.9999, 0.001)}
    _add(_add(root, "equality"), "connect", site1="eye", site2="pivot", **firm)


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
