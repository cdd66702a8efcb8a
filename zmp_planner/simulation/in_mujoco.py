"""A machine in MuJoCo, with its tracks' controller and the ground under it."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError
from zmp_planner.execution.follower.interface import Measurement
from zmp_planner.io.files import optional
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.vehicle.response import ROLLING_RESISTANCE
from zmp_planner.model.vehicle.steering import ACROSS_SHARE
from zmp_planner.model.vehicle.vehicle import Vehicle
from zmp_planner.simulation import mjcf
from zmp_planner.simulation.actuators import Belts, Servos, SteeringGear, steering_gear
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.world.soil.ground_models import GroundModel

PERIOD = 0.02
"""Seconds from one command to the next."""
_STEPS = round(PERIOD / mjcf.TIMESTEP)
_SETTING_DOWN = 200  # periods
_ENGINE_TIME = 0.1  # s in which a pump's regulator feels a change of load


class MujocoSimulator:
    """Set down at `pose` (x, y, yaw) with its joints at `q`.

    The ground is the softest of `soil`, with that `friction`, but for the scene's soil zones. The
    `vehicle` says how it answers.
    Joints give way beyond their efforts, and slow alike when the pump falls short.
    """

    def __init__(
        self,
        scene: PlanningScene,
        pose: Array,
        q: Array,
        soil: GroundModel,
        friction: float,
        vehicle: Vehicle,
    ) -> None:
        self._mujoco = mujoco = optional("mujoco", "physics", "Simulating")
        if not hasattr(mujoco.MjModel, "geom_surfacevel"):
            raise InputError(f"Simulating needs MuJoCo 3.11 or later, not {mujoco.__version__}")
        stiffness = vehicle.stiffness_on(soil.stiffness) if soil.yields else None
        self._vehicle, self._is_sprung = vehicle, soil.yields and vehicle.suspension is not None
        self._machine, self._drive = scene.machine, vehicle.drive
        self._soil_map = scene.soil_map if soil.yields else None
        self._ground, start = scene.ground, scene.fit_base_pose(*pose, q=q)
        self._origin, self.pads = start.position[0], mjcf.Pads.of(scene.support, stiffness)
        self._loaded, self._friction, self._stiffness = scene.loaded, friction, stiffness
        self._tiles = np.zeros((len(self.pads.ends), 4, 3))
        bodies = scene.machine.tree.bodies[1:]
        self._joint = np.array([body.joint for body in bodies], dtype=int)
        self._own = np.s_[7 : 7 + len(bodies)]
        self._ratio = np.array([body.ratio for body in bodies])
        self._measured = [
            int(np.argmax((self._joint == k) * np.abs(self._ratio))) for k in range(len(q))
        ]
        self._build()
        data = self._data
        self._belts = Belts(vehicle.drive, scene.support.gauge)
        self._servos, self._gear = Servos(vehicle.joints, q), steering_gear(vehicle, q)
        self._is_modelled = np.isfinite(scene.machine.effort) | np.array(
            [j.is_stated for j in vehicle.joints], bool
        )
        self._is_modelled |= ~scene.machine.arm
        self._thrusts, self._fed, self._most_drive = np.zeros(2), np.array(q), np.inf
        self._track_travel = self._slipped = 0.0
        x, y, z = start.place(self._placed(self.pads.ends, q).reshape(-1, 2))
        data.qpos[:3] = (0, 0, max(float(np.nanmax(scene.ground.height(x, y) - z)), 0.0))
        data.qpos[3:7] = np.roll(Rotation.from_matrix(start.rotation[0]).as_quat(), 1)
        data.qpos[self._own] = data.ctrl[:] = q[self._joint] * self._ratio
        self._hang_plumb()
        self._set_down()

    def _build(self) -> None:
        xml = mjcf.model_xml(self._loaded, self.pads, self._friction)
        self._model = model = self._mujoco.MjModel.from_xml_string(xml)
        self._data = self._mujoco.MjData(model)
        mjcf.set_stiffness(model, self.pads, self._stiffness)
        self._pads = [model.geom(f"pad{k}").id for k in range(len(self.pads.ends))]
        self._pad_axes = Rotation.from_quat(np.roll(model.geom_quat[self._pads], -1, 1)).as_matrix()
        self._pad_places = model.geom_pos[self._pads].copy()
        efforts = self._machine.effort / np.abs(self._ratio[self._measured])
        mjcf.limit_efforts(model, self._measured, efforts)

    def hold(self, payload: Payload) -> None:
        """From this instant on, as when a tree is cut through."""
        if payload != self._loaded.payload:
            self._loaded, old = self._loaded.holding(payload), self._data
            self._build()
            self._data.time = old.time
            for name, count in (("qpos", 7), ("qvel", 6), ("ctrl", 0)):
                own = np.s_[: count + len(self._joint)]
                getattr(self._data, name)[own] = getattr(old, name)[own]
            self._hang_plumb()

    def _hang_plumb(self) -> None:
        if self._loaded.pendulum is not None:
            self._mujoco.mj_kinematics(self._model, self._data)
            self._data.qpos[-7:] = *self._data.site("pivot").xpos, 1, 0, 0, 0

    @property
    def hanging(self) -> Array:
        """The way (3,) from a hanging load's pivot to its centre of mass, in the map."""
        if self._loaded.pendulum is None:
            return np.array([0, 0, -1.0])
        return -np.array(self._data.body("bob").xmat[2::3])

    @property
    def time(self) -> float:
        return float(self._data.time)

    @property
    def slip(self) -> float:
        """The share of the tracks' travel that did not move the machine."""
        return self._slipped / self._track_travel if self._track_travel > 0.1 else 0.0

    def pose(self) -> Array:
        """The base in the map, 4 x 4."""
        pose, rotation = np.eye(4), np.empty(9)
        self._mujoco.mju_quat2Mat(rotation, self._data.qpos[3:7])
        pose[:3, :3], pose[:3, 3] = rotation.reshape(3, 3), self._data.qpos[:3] + self._origin
        return pose

    def measure(self) -> Measurement:
        pose, q = self.pose(), (self._data.qpos[self._own] / self._ratio)[self._measured]
        return Measurement(np.array([*pose[:2, 3], np.arctan2(pose[1, 0], pose[0, 0])]), q)

    def advance(
        self, speed: float, turn_rate: float, joints: Callable[[float], Array], angle: float = 0.0
    ) -> None:
        """One period. `joints` gives the wanted positions at a time, and `angle` the steering's."""
        data, command, sides = self._data, np.array([speed, turn_rate]), 1 * (self.pads.side > 0)
        command[1] *= self._gear is None
        self._lay_tiles()
        for _ in range(_STEPS):
            belts = self._within_power(self._belts.step(mjcf.TIMESTEP, command, data.qvel[5]))
            # A pad's own z axis runs along the belt, whose underside moves backward.
            self._model.geom_surfacevel[self._pads, 2] = -belts[1 - sides]
            if self._gear is not None:
                self._gear.step(mjcf.TIMESTEP, angle)
                self._roll(self._gear, belts.mean())
            self._drive_joints(joints(self.time))
            self._mujoco.mj_step(self._model, data)
        self._feel_thrusts()
        # A belt that drives can do so no harder than its motor, as if it had that little grip.
        weight = GRAVITY * self._model.body_subtreemass[1] * max(self.pose()[2, 2], 0.1)
        self._most_drive = self._drive.pull / weight if belts @ self._thrusts > 0 else np.inf
        self._track_travel += abs(belts.mean()) * PERIOD
        self._slipped += abs(belts.mean() - self.pose()[:3, 0] @ data.qvel[:3]) * PERIOD

    def _roll(self, gear: SteeringGear, speed: float) -> None:
        """Each tread runs as its wheel would roll, at the rear axle's `speed` (m/s)."""
        steering, pads, model = gear.steering, self.pads, self._model
        places = pads.ends.mean(axis=1) @ (1, 1j)
        heading = np.exp(1j * gear.angle * pads.hinged)
        from_hinge = (places - steering.rear) * heading
        turn_rate = steering.turn_rate(speed, gear.angle, gear.rate)
        moving = speed + 1j * turn_rate * (steering.rear + from_hinge)
        moving += 1j * gear.rate * from_hinge * pads.hinged
        rolling = moving / heading
        is_steered = (places.real > steering.rear / 2) & (not steering.front)
        aside = np.outer(rolling.imag * is_steered, (0, 1, 0))
        model.geom_surfacevel[self._pads, :3] = -np.einsum("pi,pij->pj", aside, self._pad_axes)
        model.geom_surfacevel[self._pads, 2] = -rolling.real

    def _placed(self, points: Array, q: Array) -> Array:
        """Points (..., 2) of the straight machine, as its hinge is bent."""
        if (hinge := self._machine.support.hinge) is None:
            return points
        return hinge.turned(points.reshape(-1, 2), hinge.bend(q[None])).reshape(points.shape)

    def _within_power(self, belts: Array) -> Array:
        rolling = ROLLING_RESISTANCE * GRAVITY * self._model.body_subtreemass[1]
        power = np.abs(belts) @ (np.abs(self._thrusts) + rolling)
        return belts * min(self._drive.power / max(power, 1e-9), 1.0)

    def _feel_thrusts(self) -> None:
        if np.isinf(self._drive.power) and np.isinf(self._drive.pull):
            return
        contact, ahead = self._data.contact, self.pose()[:3, 0]
        touching = contact.efc_address >= 0
        forces = self._data.efc_force[contact.efc_address[touching, None] + np.arange(3)]
        thrusts = (forces * (contact.frame[touching].reshape(-1, 3, 3) @ ahead)).sum(axis=1)
        on_right = self.pads.side[np.searchsorted(self._pads, contact.geom2[touching])] < 0
        self._thrusts += (np.bincount(on_right, thrusts, 2) - self._thrusts) * PERIOD / _ENGINE_TIME

    def _drive_joints(self, wanted: Array) -> None:
        """MuJoCo's stiff servos are led, so that they make the stated response and no other."""
        machine, servos, dt = self._machine, self._servos, mjcf.TIMESTEP
        if self._is_modelled.any():
            servos.step(dt, wanted)
            wanted = np.where(self._is_modelled, servos.q, wanted)
        if self._gear is not None:
            wanted = machine.steered_to(wanted, self._gear.angle)
        if (oil := machine.oil(wanted - self._fed)) > (most := machine.pump_flow * dt):
            wanted = self._fed + (wanted - self._fed) * most / oil
        speed, self._fed = self._is_modelled * (wanted - self._fed) / dt, wanted
        lead = self._model.actuator_biasprm[:, 2] / self._model.actuator_biasprm[:, 1]
        self._data.ctrl[:] = (wanted[self._joint] + lead * speed[self._joint]) * self._ratio

    def _set_down(self) -> None:
        """Let the machine find its contacts slowly: a drop from the highest bump could tip it."""
        for _ in range(_SETTING_DOWN):
            self._lay_tiles()
            for _ in range(_STEPS):
                self._data.qvel *= 0.95
                self._mujoco.mj_step(self._model, self._data)
            self._data.qpos[:2] = 0
            self._hang_plumb()

    def _follow_the_springs(self, sunk: Array) -> None:
        """Raise each pad by as far (m) as its place on the base has `sunk` below the ground.

        The ground then bears at its own surface, as under a wheel that has risen on its spring. The
        contact's margin gives that depth back, with the springs' sag under the empty machine.
        """
        risen = np.maximum(sunk, -self._vehicle.sag)
        self._model.geom_pos[self._pads] = self._pad_places + np.outer(risen, (0, 0, 1))
        self._model.pair_margin[:] = risen + self._vehicle.sag

    def _lay_tiles(self) -> None:
        """Lay each pad's plane through the ground at its ends, with the cross slope at its middle.

        A height field would do, but that gives each pad an unknown number of contacts.
        """
        pose = self.pose()
        points = self._placed(self.pads.probes, self.measure().q) @ pose[:3, :2].T + pose[:3, 3]
        heights = points[..., 2].copy()
        points[..., 2] = self._ground.height(points[..., 0], points[..., 1])
        grip = np.full(len(points), self._friction)
        if self._soil_map is not None:
            stiffness, grip, *_ = self._soil_map.at(*points[..., :2].mean(axis=1).T)
            mjcf.set_stiffness(self._model, self.pads, self._vehicle.stiffness_on(stiffness))
        along = np.minimum(grip, self._most_drive)
        self._model.pair_friction[:, :2] = np.c_[along, ACROSS_SHARE * grip]
        if self._is_sprung:
            self._follow_the_springs(np.nan_to_num(points[..., 2] - heights).mean(axis=1))
        known = np.isfinite(points[..., 2]).all(axis=1)
        self._tiles[known] = points[known] - self._origin
        back, front, right, left = self._tiles.transpose(1, 0, 2)
        normal = np.cross(front - back, left - right)
        normal *= np.sign(normal[:, 2:]) / np.maximum(
            np.linalg.norm(normal, axis=1, keepdims=True), 1e-12
        )
        self._data.mocap_pos[:] = back
        self._data.mocap_quat[:] = np.c_[
            1 + normal[:, 2], -normal[:, 1], normal[:, 0], 0 * normal[:, 0]
        ]
