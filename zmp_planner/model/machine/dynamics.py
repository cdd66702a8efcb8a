"""The dynamics, written once as CasADi expressions.

A wrench is (force, moment about the base's origin) that the ground exerts on the machine, in the
base frame. `load` is the payload's ten inertial parameters, in the frame of the body that holds it.
"""

from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from zmp_planner.arrays import Array, without_repeats
from zmp_planner.model.machine.batch import Batched
from zmp_planner.model.machine.tree import Body, Tree

GRAVITY = 9.81
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]  # for a cross product without the overhead of np.cross


def weight_wrench(mass: float, first_moment: Array, up: Array) -> Array:
    """The wrench (N, 6) that holds the machine still. `up` is the vertical in the base frame."""
    moment = first_moment[:, _NEXT] * up[:, _LAST] - first_moment[:, _LAST] * up[:, _NEXT]
    return GRAVITY * np.concatenate([np.broadcast_to(mass * up, moment.shape), moment], axis=-1)


def zmp_of(wrench: Array) -> Array:
    """The ZMP (N, 2) of wrenches (N, 6). A wrench that does not press down has none: far away."""
    normal = np.maximum(wrench[..., 2:3], 1e-6)
    return np.stack([-wrench[..., 4], wrench[..., 3]], axis=-1) / normal


class Dynamics:
    """Batch evaluation of one machine's kinematics and ground wrench."""

    def __init__(self, tree: Tree, joint_count: int, load_body: int) -> None:
        self._bodies = tree.bodies
        self._joints = [ca.SX.sym(name, joint_count) for name in ("q", "qd", "qdd")]
        self._load = ca.SX.sym("load", 10)
        self._inertias = [_constant(parameters) for parameters in tree.inertias]
        self._inertias[load_body] = self._inertias[load_body] + self._load
        self._placements = [_placement(body, self._joints[0]) for body in tree.bodies[1:]]
        base = ca.SX.sym("base", 9)
        self.wrench = Batched([*self._joints, base, self._load], self._inertial_wrench(base))
        self._first_moment = Batched([self._joints[0], self._load], self._first_moment_expression())
        self._frames = Batched([self._joints[0]], self._frames_expression())

    def inertial_wrench(
        self, q: ArrayLike, qd: ArrayLike, qdd: ArrayLike, base: ArrayLike, load: Array
    ) -> Array:
        """The wrench (N, 6) that the motion needs, without gravity.

        `base` (N, 9) is the base's acceleration, angular velocity and angular acceleration.
        """
        return self.wrench(q, qd, qdd, base, load)

    def first_moment(self, q: Array, load: Array) -> Array:
        """Total mass times centre of mass (N, 3), in the base frame."""
        q, rows = without_repeats(np.atleast_2d(q))
        return self._first_moment(q, load)[rows]

    def frames(self, q: Array) -> Array:
        """Each body's pose in the base frame, (N, bodies, 3, 4)."""
        return self._frames(q).reshape(-1, len(self._bodies), 3, 4)

    def linearised(self, q: Array, qd: Array, qdd: Array, load: Array) -> tuple[Array, Array]:
        """With the base still: (inertial wrench, first moment) as (N, 9), and its derivative.

        The derivative is (N, 9, 3, joints), by position, speed and acceleration.
        """
        result = self.linearisation(q, qd, qdd, load)
        return result[:, :9], result[:, 9:].reshape(len(q), 9, 3, -1)

    @cached_property
    def linearisation(self) -> Batched:
        """Built on first use, since only a planner needs it."""
        values = ca.cse(
            ca.vertcat(self._inertial_wrench(ca.SX.zeros(9)), self._first_moment_expression())
        )
        jacobian = ca.jacobian(values, ca.vertcat(*self._joints))
        return Batched([*self._joints, self._load], ca.vertcat(values, ca.vec(jacobian.T)))

    def efforts(
        self, q: ArrayLike, qd: ArrayLike, qdd: ArrayLike, base: ArrayLike, load: Array
    ) -> Array:
        """The joints' torques or forces (N, joints), with arguments as for `inertial_wrench`.

        To count gravity, add `GRAVITY` times the vertical to the base's acceleration.
        """
        return self._efforts(q, qd, qdd, base, load)

    def linearised_efforts(self, states: Array, up: Array, load: Array) -> tuple[Array, Array]:
        """With the base still: the efforts (N, 2, joints) of gravity and of the motion.

        Also their derivatives (N, 2, joints, 3, joints), by the `states` (3, N, joints).
        """
        q, qd, qdd = states
        result, joints = self.effort_linearisation(q, qd, qdd, up, load), q.shape[1]
        values, jacobian = np.hsplit(result, [2 * joints])
        return values.reshape(-1, 2, joints), jacobian.reshape(-1, 2, joints, 3, joints)

    @cached_property
    def effort_linearisation(self) -> Batched:
        """Built on first use, since few machines state their efforts."""
        up, (_, qd, qdd) = ca.SX.sym("up", 3), self._joints
        weight = self._newton_euler(ca.vertcat(GRAVITY * up, ca.SX.zeros(6)), 0 * qd, 0 * qdd)[1]
        values = ca.cse(ca.vertcat(weight, self._newton_euler(ca.SX.zeros(9), qd, qdd)[1]))
        jacobian = ca.jacobian(values, ca.vertcat(*self._joints))
        return Batched([*self._joints, up, self._load], ca.vertcat(values, ca.vec(jacobian.T)))

    @cached_property
    def _efforts(self) -> Batched:
        base = ca.SX.sym("base", 9)
        efforts = self._newton_euler(base, *self._joints[1:])[1]
        return Batched([*self._joints, base, self._load], efforts)

    def _inertial_wrench(self, base: ca.SX) -> ca.SX:
        return self._newton_euler(base, *self._joints[1:])[0]

    def _newton_euler(
        self, base: ca.SX, speeds: ca.SX, accelerations: ca.SX
    ) -> tuple[ca.SX, ca.SX]:
        """The base's wrench and the joints' efforts. Each body's motion is in its own frame."""
        motions = [(base[:3], base[3:6], base[6:])]
        for body, (rotation, offset) in zip(self._bodies[1:], self._placements, strict=True):
            linear, spin, angular = motions[body.parent]
            linear = linear + ca.cross(angular, offset) + ca.cross(spin, ca.cross(spin, offset))
            linear, spin, angular = (rotation.T @ vector for vector in (linear, spin, angular))
            speed = _constant(body.axis * body.ratio) * speeds[body.joint]
            acceleration = _constant(body.axis * body.ratio) * accelerations[body.joint]
            if body.slides:
                motions.append((linear + acceleration + 2 * ca.cross(spin, speed), spin, angular))
            else:
                angular = angular + acceleration + ca.cross(spin, speed)
                motions.append((linear, spin + speed, angular))
        wrenches = [
            _body_wrench(inertia, *motion)
            for inertia, motion in zip(self._inertias, motions, strict=True)
        ]
        efforts = ca.SX.zeros(speeds.numel())
        for index in range(len(self._bodies) - 1, 0, -1):
            body, (rotation, offset) = self._bodies[index], self._placements[index - 1]
            borne = wrenches[index][:3] if body.slides else wrenches[index][3:]
            efforts[body.joint] += ca.dot(_constant(body.axis * body.ratio), borne)
            force = rotation @ wrenches[index][:3]
            moment = rotation @ wrenches[index][3:] + ca.cross(offset, force)
            wrenches[body.parent] = wrenches[body.parent] + ca.vertcat(force, moment)
        return wrenches[0], efforts

    def _first_moment_expression(self) -> ca.SX:
        totals = [inertia[:4] for inertia in self._inertias]
        for index in range(len(self._bodies) - 1, 0, -1):
            rotation, offset = self._placements[index - 1]
            mass, moment = totals[index][0], totals[index][1:]
            parent = self._bodies[index].parent
            totals[parent] = totals[parent] + ca.vertcat(mass, rotation @ moment + mass * offset)
        return totals[0][1:]

    def _frames_expression(self) -> ca.SX:
        poses = [(ca.SX.eye(3), ca.SX.zeros(3))]
        for body, (rotation, offset) in zip(self._bodies[1:], self._placements, strict=True):
            above, position = poses[body.parent]
            poses.append((above @ rotation, position + above @ offset))
        return ca.vertcat(*(ca.vec(ca.horzcat(*pose).T) for pose in poses))


def _constant(values: Array) -> ca.SX:
    """With rounding dust removed, so that CasADi drops the terms that are really zero."""
    return ca.SX(ca.DM(np.where(np.abs(values) < 1e-9, 0.0, values)))


def _placement(body: Body, q: ca.SX) -> tuple[ca.SX, ca.SX]:
    """A body's rotation and position in its parent's frame."""
    rotation, offset = body.origin[:3, :3], _constant(body.origin[:3, 3])
    position = body.ratio * q[body.joint]
    if body.slides:
        return _constant(rotation), offset + _constant(rotation @ body.axis) * position
    along = np.outer(body.axis, body.axis)
    turned = (
        _constant(rotation @ along)
        + _constant(rotation @ (np.eye(3) - along)) * ca.cos(position)
        + _constant(rotation @ np.cross(np.eye(3), body.axis)) * ca.sin(position)
    )
    return turned, offset


def _body_wrench(inertia: ca.SX, linear: ca.SX, spin: ca.SX, angular: ca.SX) -> ca.SX:
    mass, moment = inertia[0], inertia[1:4]
    rotational = ca.reshape(inertia[[4, 5, 6, 5, 7, 8, 6, 8, 9]], 3, 3)
    return ca.vertcat(
        mass * linear + ca.cross(angular, moment) + ca.cross(spin, ca.cross(spin, moment)),
        rotational @ angular + ca.cross(spin, rotational @ spin) + ca.cross(moment, linear),
    )
