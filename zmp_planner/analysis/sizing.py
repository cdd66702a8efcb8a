"""Cautious limits for a hydraulic machine, scaled from the data sheet of a Cat 320.

Machines of one shape move alike at one Froude number, so speeds go with the root of the length.
"""

from collections.abc import Sequence

import numpy as np

from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.machine.urdf import Urdf
from zmp_planner.model.vehicle.support import Support

LIGHTEST = 1000.0
"""The mass (kg) below which a machine is likely to be electric, and nothing here applies."""
_MASS, _LENGTH, _WIDTH = 22500.0, 3.6, 2.8  # kg, and m of its tracks on the ground
_DRIVE_POWER = 0.6 * 121e3  # W; pumps and motors lose a third of the engine's, or more
_PUMP_FLOW = 0.8 * 2 * 214.5 / 6e4  # m^3/s; under load the pumps give less than their most
_PRESSURE = 25e6  # Pa; 35 MPa at the pump, less losses
# Of the machine's weight, at the arm's length beyond the joint. Its boom lifts about 0.28.
_SLEWING, _LIFTING = 0.037, 0.2
_SHORTEST_ARM = 0.3  # machine lengths, that a load lies beyond even the last joint


def mass_on(support: Support) -> float:
    """The likely mass (kg) of a machine with this support."""
    return _MASS * float(support.size.prod() / (_LENGTH * _WIDTH)) ** 1.5


def drive_power(mass: float, length: float) -> float:
    """At the sprockets (W), for a `mass` (kg) on tracks of this `length` (m)."""
    return _rounded(_DRIVE_POWER * mass / _MASS * np.sqrt(length / _LENGTH))


def pump_flow(mass: float, length: float) -> float:
    """In m^3/s, for the same."""
    return _rounded(_PUMP_FLOW * mass / _MASS * np.sqrt(length / _LENGTH))


def joint_limits(
    urdf: Urdf, chain: Sequence[str], tool: str, mass: float, length: float
) -> dict[str, dict[str, float]]:
    """The `effort` and the `flow` of each joint in the `chain` that carries the link `tool`."""
    above = {joint.child: (name, joint) for name, joint in urdf.joints.items()}
    arms, arm, link = {}, 0.0, tool
    while link in above:
        name, joint = above[link]
        arm += joint.upper - joint.lower if joint.kind == "prismatic" and name in chain else 0.0
        arms[name] = max(arm, _SHORTEST_ARM * length)
        arm, link = arm + float(np.linalg.norm(joint.origin[:3, 3])), joint.parent
    found = {}
    for name in chain:
        joint = urdf.joints[name]
        is_vertical = abs(joint.origin[2, :3] @ joint.axis) > 0.9
        share = _SLEWING if name == chain[0] and is_vertical else _LIFTING
        force = GRAVITY * mass * (_LIFTING if joint.kind == "prismatic" else share * arms[name])
        found[name] = {"effort": _rounded(force), "flow": _rounded(force / _PRESSURE)}
    return found


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
