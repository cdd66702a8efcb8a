"""The rules worked out again from outside: Pinocchio for dynamics, SciPy for the ground.

Nothing here shares code with the planner. It reads a plan's times, poses and joint angles alone.
"""

from dataclasses import dataclass

import numpy as np
import pinocchio as pin
from cases import ROOT
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline, RectBivariateSpline

from zmp_planner.world.terrain.surfaces import Bounds

FELLER_BUNCHER = (ROOT / "zmp_planner/machines/feller_buncher.urdf").read_text()


class Robot:
    def __init__(self, urdf, payload=None, frame="grip", held=None, mimics=None):
        """`mimics` maps a joint to (its driver, multiplier, offset)."""
        self.model = model = pin.buildModelFromXML(urdf, pin.JointModelFreeFlyer())
        if payload is not None:
            grip = model.frames[model.getFrameId(frame, pin.FrameType.BODY)]
            load = pin.Inertia(payload.mass, np.array(payload.com), np.diag(payload.inertia[:3]))
            joint = grip.parentJoint if hasattr(grip, "parentJoint") else grip.parent  # before 3.0
            model.appendBodyToJoint(joint, load, grip.placement)
        model.gravity.setZero()
        self.data, self.held, self.mimics = model.createData(), held or {}, mimics or {}

    def wrench(self, names, q, qd, qdd, force, spin, spin_rate):
        """`force` is the base's acceleration less gravity, in its own frame."""
        return self._rnea(names, q, qd, qdd, force, spin, spin_rate)[:6].copy()

    def efforts(self, names, *motion):
        rows = [self.model.joints[self.model.getJointId(name)].idx_v for name in names]
        return self._rnea(names, *motion)[rows]

    def tool(self, names, q, frame="grip"):
        """That frame's place and rotation in the base's."""
        position = self._state(names, q, 0 * q, 0 * q, *np.zeros((3, 3)))[0]
        pin.framesForwardKinematics(self.model, self.data, position)
        placed = self.data.oMf[self.model.getFrameId(frame, pin.FrameType.BODY)]
        return placed.translation.copy(), placed.rotation.copy()

    def _rnea(self, *motion):
        return pin.rnea(self.model, self.data, *self._state(*motion))

    def _state(self, names, q, qd, qdd, force, spin, spin_rate):
        model, states = self.model, dict(zip(names, np.c_[q, qd, qdd], strict=True))
        states |= {name: np.array([value, 0, 0]) for name, value in self.held.items()}
        for name, (driver, ratio, offset) in self.mimics.items():
            states[name] = ratio * states.get(driver, np.zeros(3)) + (offset, 0, 0)
        position, speed, acceleration = pin.neutral(model), np.zeros(model.nv), np.zeros(model.nv)
        speed[3:6], acceleration[:6] = spin, np.r_[force, spin_rate]
        for name, (angle, rate, change) in states.items():
            joint = model.joints[model.getJointId(name)]
            position[joint.idx_q : joint.idx_q + joint.nq] = (
                (np.cos(angle), np.sin(angle)) if joint.nq == 2 else angle
            )
            speed[joint.idx_v], acceleration[joint.idx_v] = rate, change
        return position, speed, acceleration


def surface(terrain, x, y):
    cells = terrain.cells(Bounds.around(x, y, 25))
    return RectBivariateSpline(*cells.centres(), cells.heights).ev


def attitudes(height, x, y, yaw, length=5.0, width=3.23, shoe=0.6):
    along = (np.arange(20) + 0.5) / 20 * length - length / 2
    across = [side * (width / 2 - shoe * share) for side in (1, -1) for share in (0.25, 0.75)]
    points = np.array([(u, v, 0) for u in along for v in across]).T
    normal = np.tile([0.0, 0.0, 1.0], (len(x), 1))
    for _ in range(6):
        rotation = _frame(normal, yaw)
        east, north, _ = (rotation @ points).transpose(1, 0, 2)
        terms = np.stack([np.ones_like(east), east, north], axis=2)
        plane = (np.linalg.pinv(terms) @ height(x[:, None] + east, y[:, None] + north)[..., None])[
            ..., 0
        ]
        normal = np.c_[-plane[:, 1:], np.ones(len(x))]
    return plane[:, 0], _frame(normal, yaw)


def _frame(normal, yaw):
    up = normal / np.linalg.norm(normal, axis=1, keepdims=True)
    ahead = np.cross(np.c_[-np.sin(yaw), np.cos(yaw), 0 * yaw], up)
    ahead /= np.linalg.norm(ahead, axis=1, keepdims=True)
    return np.stack([ahead, np.cross(up, ahead), up], axis=2)


@dataclass
class Figures:
    zmp: np.ndarray
    margin: np.ndarray
    margin_at_rest: np.ndarray
    friction: np.ndarray
    off_centre: np.ndarray
    """By how much the centre-line rule is broken."""
    roughness: float
    speed: np.ndarray
    acceleration: np.ndarray


def figures(robot, height, plan, size=(5.0, 3.23, 0.6)):
    base, q, dt = plan.base, plan.joints.position, plan.time[1]
    z, rotation = attitudes(height, base.x, base.y, base.yaw, *size)
    position = np.c_[base.x - base.x[0], base.y - base.y[0], z]

    def rates(values):
        return (values[2:] - values[:-2]) / (2 * dt), np.diff(values, 2, axis=0) / dt**2

    (_, linear), (qd, qdd), inner = rates(position), rates(q), rotation[1:-1].transpose(0, 2, 1)
    skews = [(m - m.transpose(0, 2, 1)) / 2 for m in (inner @ rate for rate in rates(rotation))]
    spin, spin_rate = (m[:, (2, 0, 1), (1, 2, 0)] for m in skews)
    weight, names, zero = 9.81 * inner[:, :, 2], plan.joint_names, np.zeros(3)
    force = (inner @ linear[..., None])[..., 0] + weight
    moving = np.array(
        [
            robot.wrench(names, *row)
            for row in zip(q[1:-1], qd, qdd, force, spin, spin_rate, strict=True)
        ]
    )
    resting = np.array(
        [
            robot.wrench(names, a, 0 * a, 0 * a, g, zero, zero)
            for a, g in zip(q[1:-1], weight, strict=True)
        ]
    )
    zmp, at_rest = (np.c_[-w[:, 4], w[:, 3]] / w[:, 2:3] for w in (moving, resting))
    margin, margin_at_rest = (
        (np.array(size[:2]) / 2 - np.abs(p)).min(axis=1) for p in (zmp, at_rest)
    )
    slope = np.degrees(np.arccos(np.clip(inner[:, 2, 2], -1, 1)))
    driving = np.abs(rates(np.c_[position[:, :2], base.yaw])[0]).max(axis=1) > 1e-4
    off_centre = np.abs(at_rest[:, 1]) - size[1] * np.maximum(0.5 - 0.4 * slope / 45, 0.1)
    hull = np.array(
        [
            (u, v, 0)
            for u in np.linspace(-0.5, 0.5, 21) * size[0]
            for v in np.linspace(-0.5, 0.5, 14) * size[1]
        ]
    )
    east, north, up = (rotation[::3] @ hull.T).transpose(1, 0, 2)
    relief = height(base.x[::3, None] + east, base.y[::3, None] + north) - z[::3, None] - up
    steps, normal = np.diff(position, axis=0), rotation[1:, :, 2] + rotation[:-1, :, 2]
    heave = (steps * normal).sum(axis=1, keepdims=True) * normal / 4  # is not along the ground
    speed = np.linalg.norm(steps - heave, axis=1) / dt
    friction = np.hypot(*moving[:, :2].T) / moving[:, 2]
    roughness = (np.abs(relief).max(axis=1) * rotation[::3, 2, 2]).max()
    return Figures(
        zmp,
        margin,
        margin_at_rest,
        friction,
        np.where(driving, off_centre, -1),
        roughness,
        speed,
        np.diff(speed) / dt,
    )


def assert_keeps_the_contract(
    machine, terrain, request, plan, robot=None, size=(5.0, 3.23, 0.6), height=None
):
    assert plan.ok, plan.message
    robot = robot or Robot(FELLER_BUNCHER, request.payload)
    found = figures(robot, height or surface(terrain, plan.base.x, plan.base.y), plan, size)
    safety, limits, dt = request.safety, request.base_limits or machine.base_limits, plan.time[1]
    assert plan.time[0] == 0
    assert np.diff(plan.time).max() <= 0.02
    assert min(found.margin.min(), found.margin_at_rest.min()) >= safety.margin
    assert found.friction.max() <= (safety.friction or np.inf)
    assert found.roughness <= safety.max_roughness
    assert found.speed.max() <= max(limits.speed, limits.reverse_speed)
    assert np.abs(found.acceleration).max() <= limits.acceleration
    assert np.abs(np.diff(plan.base.yaw, 2)).max() / dt**2 <= limits.yaw_acceleration
    q = plan.joints.position
    assert (np.abs(np.diff(q, axis=0)) / dt <= machine.speed + 1e-9).all()
    assert (np.abs(np.diff(q, 2, axis=0)) / dt**2 <= machine.acceleration + 1e-6).all()
    assert ((q >= machine.lower - 1e-6) & (q <= machine.upper + 1e-6)).all()
    heading = (plan.base.yaw[1:] + plan.base.yaw[:-1]) / 2
    sideways = np.diff(plan.base.y) * np.cos(heading) - np.diff(plan.base.x) * np.sin(heading)
    assert plan.soil != "ideal" or np.abs(sideways).max() < 1e-3 * dt
    if request.goal.relocates:
        assert not safety.centre_line or found.off_centre.max() <= 0
    if request.goal.place:
        assert np.hypot(plan.base.x[-1] - request.goal.x, plan.base.y[-1] - request.goal.y) <= 0.25
        assert request.goal.yaw is None or np.cos(plan.base.yaw[-1] - request.goal.yaw) >= np.cos(
            0.05
        )
    for name, angle in request.goal.joints.items():
        assert abs(q[-1, plan.joint_names.index(name)] - angle) < 1e-6
    return found


def with_pendulum(terrain, time, base, q, names, load, length=None, lean=(0, 0), after=4.0):
    """The feller buncher with `load` on a rope: the margin and the sway (deg) at each instant.

    The machine then stands for `after` seconds. `lean` is the rope's way aside at the start.
    """
    length, robot, dt = length or load.hang, Robot(FELLER_BUNCHER), time[1]
    rest = np.r_[0, np.arange(len(time)), np.full(int(after / dt), len(time) - 1)]
    (x, y, yaw), q, time = np.array(base)[:, rest], q[rest], np.arange(len(rest)) * dt
    z, rotation = attitudes(surface(terrain, x, y), x, y, yaw)
    own = np.array([robot.tool(names, each)[0] for each in q])
    position = np.c_[x - x[0], y - y[0], z]
    pivot = position + (rotation @ own[..., None])[..., 0]
    felt = CubicSpline(time[1:-1], (0, 0, -9.81) - np.diff(pivot, 2, axis=0) / dt**2)

    def tension(t, way, rate):
        return (felt(t) * way).sum(axis=-1) + length * (rate**2).sum(axis=-1)

    def swing(t, state):
        way, rate = state[:3] / np.linalg.norm(state[:3]), state[3:]
        return np.r_[rate, (felt(t) - tension(t, way, rate) * way) / length]

    first = np.r_[lean, -np.sqrt(1 - np.dot(lean, lean)), 0, 0, 0]
    found = solve_ivp(swing, time[[1, -2]], first, t_eval=time[1:-1], rtol=1e-6, atol=1e-8)
    way, rate, inner = found.y[:3].T, found.y[3:].T, rotation[1:-1].transpose(0, 2, 1)
    held = -load.mass * tension(time[1:-1], way, rate)[:, None] * (inner @ way[..., None])[..., 0]

    def rates(values):
        return (values[2:] - values[:-2]) / (2 * dt), np.diff(values, 2, axis=0) / dt**2

    skews = [(m - m.transpose(0, 2, 1)) / 2 for m in (inner @ each for each in rates(rotation))]
    force = (inner @ (rates(position)[1] + (0, 0, 9.81))[..., None])[..., 0]
    rows = zip(q[1:-1], *rates(q), force, *(m[:, (2, 0, 1), (1, 2, 0)] for m in skews), strict=True)
    wrench = np.array([robot.wrench(names, *row) for row in rows])
    wrench += np.c_[held, np.cross(own[1:-1], held)]
    zmp = np.c_[-wrench[:, 4], wrench[:, 3]] / wrench[:, 2:3]
    return ((2.5, 1.615) - np.abs(zmp)).min(axis=1), np.degrees(
        np.arccos(np.minimum(-way[:, 2], 1))
    )


def pendulum_figures(terrain, plan, load, **more):
    """A plan's least margin, and the sway (deg) that it leaves."""
    base, q = (plan.base.x, plan.base.y, plan.base.yaw), plan.joints.position
    margin, sway = with_pendulum(terrain, plan.time, base, q, plan.joint_names, load, **more)
    return margin.min(), sway[len(plan.time) :].max()
