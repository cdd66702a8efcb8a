"""A whole machine."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from zmp_planner.arrays import Array, Mask, frozen
from zmp_planner.errors import InputError, require_range, unknown_name
from zmp_planner.model.machine.dynamics import Dynamics
from zmp_planner.model.machine.hanger import Hanger
from zmp_planner.model.machine.limits import BaseLimits, Joint
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.machine.reduced import ReducedArm, derive_reduced_arm
from zmp_planner.model.machine.rigid import Box, Inertia, solid
from zmp_planner.model.machine.tree import Tree
from zmp_planner.model.vehicle.support import Support
from zmp_planner.model.vehicle.vehicle import Vehicle
from zmp_planner.model.vehicle.wheel_steering import SteeringJoint

_LEAST_MASS_PER_AREA = 10.0  # kg/m^2; a desk-sized rover has 50, an excavator 2000


class Machine:
    """A vehicle with its arm, as `load_machine` makes it.

    Only `name`, `mass`, `joint_names` and `base_limits` are public.
    """

    def __init__(
        self,
        name: str,
        tree: Tree,
        joints: Sequence[Joint],
        vehicle: Vehicle,
        base_limits: BaseLimits,
        payload_frame: str,
        reduced: ReducedArm | None = None,
        hanger: Hanger | None = None,
    ) -> None:
        if payload_frame not in tree.link_frames:
            raise unknown_name("payload_frame", payload_frame, tree.link_frames)
        self.name = name
        self.tree = tree
        self.joints = tuple(joints)
        self.joint_names = tuple(joint.name for joint in joints)
        self.vehicle, self.support = vehicle, vehicle.support
        self.arm = np.ones(len(joints), dtype=bool)
        """Which of the joints are the arm's: all but a hinge that steers."""
        if (hinge := self.support.hinge) is not None:
            self.arm[hinge.joint] = False
        self.base_limits = base_limits
        self.mass = float(tree.inertias[:, 0].sum())
        self.lower, self.upper, self.speed, self.acceleration, self.jerk, self.home = (
            frozen([getattr(joint, key) for joint in joints])
            for key in ("lower", "upper", "speed", "acceleration", "jerk", "home")
        )
        self.effort = frozen([joint.effort for joint in joints])
        self.flow = frozen([joint.flow for joint in joints]).reshape(-1, 2).T
        """(2, joints): the oil (m^3) for each unit of travel, rising and falling."""
        self.pump_flow = math.inf
        """What all joints share (m^3/s)."""
        self.hanger = hanger
        self.grip = tree.link_frames[payload_frame if hanger is None else hanger.link]
        """The body that bears the load, and the pose there of its frame, or of its pivot."""
        self.bunk: Box | None = None
        """The space for a load on the base."""
        self._unladen, self._bunk_mass = self, 0.0
        self.dynamics = Dynamics(tree, len(joints), self.grip[0])
        self.reduced = reduced or derive_reduced_arm(
            tree, self.dynamics, self.home, self.grip, self.arm
        )
        self.held: dict[str, float] = {}
        """Where the joints stay that are not planned."""
        self.steering_joints: dict[str, SteeringJoint] = {}
        """The hinge, or else those of the joints that are not planned which could steer a wheel."""
        self.warnings: tuple[str, ...] = ()
        """What looks wrong in its description, and would make plans unsafe if it were."""
        self._refuse_nonsense()

    def with_vehicle(self, vehicle: Vehicle) -> Machine:
        """The same machine, which steers or answers in another way."""
        if vehicle == self.vehicle:
            return self
        changed = copy(self)
        changed.vehicle = vehicle
        changed._unladen = changed if self._unladen is self else self._unladen.with_vehicle(vehicle)
        return changed

    def with_bunk_mass(self, mass: float) -> Machine:
        """The same machine with that mass (kg) spread through its bunk, in place of any before."""
        if mass == self._bunk_mass:
            return self
        if self.bunk is None:
            raise InputError(f"payload.bunk_mass is {mass:g} kg, but {self.name} has no `bunk`")
        return _laden(self._unladen, mass) if mass else self._unladen

    def oil(self, travel: Array) -> Array:
        """The oil (m^3) that the joints' `travel` (..., joints) takes; or the flow, for speeds."""
        return np.maximum(travel * self.flow[0], -travel * self.flow[1]).sum(axis=-1)

    def steered_to(self, q: Array, angle: Array | float) -> Array:
        """The joints `q` with the hinge at a steering `angle` (rad), or one row for each of N."""
        if (hinge := self.support.hinge) is None:
            return q
        return q * self.arm + np.multiply.outer(hinge.sign * angle, ~self.arm)

    def steering_outputs(self, names: Sequence[str]) -> list[SteeringJoint]:
        """What a steering controller takes: those joints, or else the hinge or a central wheel."""
        names = [name for name in names if name]
        if not names and (hinge := self.support.hinge) is not None:
            names = [self.joint_names[hinge.joint]]
        return [self.steering_joints[name] for name in names] or [SteeringJoint(1.0)]

    def loads(self, payload: Payload) -> Array:
        """The payload's inertial parameters (mass cases, 10), the nominal case first."""
        cases = payload.cases()
        if self.hanger is not None or payload.hang is not None:  # what hangs bears on its pivot
            cases = [Inertia(case.mass, np.zeros(3), np.zeros((3, 3))) for case in cases]
        return np.array([case.moved(self.grip[1]).parameters() for case in cases])

    def pivots(self, q: Array) -> Array:
        """Where a load hangs from (N, 3), in the base frame, for joints (N, joints)."""
        return self.dynamics.frames(q)[:, self.grip[0]] @ self.grip[1][:, 3]

    def hanging_direction(self, q: Array, passive: Array) -> Array:
        """Which way (3,) the tool hangs in the base frame, for its planned and passive joints."""
        assert self.hanger is not None
        link = self.dynamics.frames(q)[0, self.grip[0], :, :3] @ self.grip[1][:3, :3]
        return link @ self.hanger.direction(passive)

    def centre_of_mass(self, q: Array, load: Array) -> Array:
        """The centre of mass (N, 3), in metres in the base frame, for joints `q` (N, joints)."""
        return self.dynamics.first_moment(q, load) / (self.mass + load[0])

    def tool_frames(self, position: Array, rotation: Array, q: Array) -> tuple[Array, Array]:
        """The payload frame's origins (N, 3) and rotations (N, 3, 3), for those of the base."""
        tool = rotation @ self.dynamics.frames(q)[:, self.grip[0]] @ self.grip[1]
        if self.hanger is not None:  # it hangs plumb
            level = np.tile(np.eye(3), (len(tool), 1, 1))
            return position + tool[:, :, 3] - (0, 0, self.hanger.drop), level
        return position + tool[:, :, 3], tool[:, :, :3]

    @cached_property
    def tool_reach(self) -> float:
        """About how far (m) from the base's origin the payload frame gets, seen from above."""
        low, high = np.clip([self.lower, self.upper], self.home - np.pi, self.home + np.pi)
        q = self.steered_to(np.random.default_rng(0).uniform(low, high, (500, len(low))), 0.0)
        return float(np.hypot(*self.tool_frames(np.zeros(3), np.eye(3), q)[0].T[:2]).max())

    def pose(self, named: Mapping[str, float], default: Array, tolerance: float = 0.0) -> Array:
        """Joint positions by name, over `default`. Each must be within `tolerance` of its range."""
        q = np.array(default)
        for name, position in named.items():
            if self.hanger is not None and name in self.hanger.joints:
                continue  # a measured state may hold them
            if name not in self.joint_names:
                raise unknown_name("joint", name, self.joint_names)
            joint = self.joints[self.joint_names.index(name)]
            require_range(f"joint {name!r}", position)
            if not joint.lower - tolerance - 1e-8 <= position <= joint.upper + tolerance + 1e-8:
                in_degrees = not joint.slides and abs(position) > 2 * np.pi
                raise InputError(
                    f"joint {name!r} is {position:g}, outside its range of {joint.lower:g} to "
                    f"{joint.upper:g}" + (" (give radians, not degrees)" if in_degrees else "")
                )
            q[self.joint_names.index(name)] = position
        return q

    def unwrapped(self, q: Array, near: Array) -> Array:
        """The joints `q`, with each continuous one on the turn that is nearest to `near`."""
        return q + 2 * np.pi * np.rint((near - q) / (2 * np.pi)) * self._continuous

    @cached_property
    def _continuous(self) -> Mask:
        """Which joints can make a whole turn."""
        turns = [not joint.slides for joint in self.joints]
        return np.array(turns, dtype=bool) & (self.upper - self.lower >= 2 * np.pi)

    def _refuse_nonsense(self) -> None:
        require_real_mass(self.mass, self.support)
        centre = self.centre_of_mass(self.home, np.zeros(10))
        if centre[0, 2] <= 0:
            raise InputError(
                f"the centre of mass is at z = {centre[0, 2]:.2f} m, not above the ground. Give "
                "centres of mass under `links`, or the root link's height under `root_pose`"
            )
        if (margin := self.support.margin(centre[:, :2], self.home)[0]) <= 0:
            raise InputError(
                f"the empty machine tips over on level ground: in the home pose its centre of "
                f"mass is {-margin:.2f} m outside the support polygon"
            )


@lru_cache(maxsize=8)
def _laden(machine: Machine, mass: float) -> Machine:
    assert machine.bunk is not None
    laden, inertias = copy(machine), machine.tree.inertias.copy()
    inertias[0] += solid([machine.bunk], mass).parameters()
    laden.tree, laden.mass = replace(machine.tree, inertias=inertias), machine.mass + mass
    laden.dynamics = Dynamics(laden.tree, len(machine.joints), machine.grip[0])
    laden._bunk_mass = mass
    return laden


def require_real_mass(mass: float, support: Support) -> None:
    """Refuse a mass (kg) that is so small for its support that it must be a placeholder."""
    length, width = support.size
    if mass < _LEAST_MASS_PER_AREA * length * width:
        raise InputError(
            f"the machine's mass is {mass:.3g} kg on a {length:.1f} x {width:.1f} m "
            "support: the URDF's masses look like placeholders. Give real ones under `links`"
        )
