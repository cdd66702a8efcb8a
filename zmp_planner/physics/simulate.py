"""Drive the MuJoCo model with the follower, and measure what happens."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array, wrap
from zmp_planner.errors import InputError
from zmp_planner.execution.follower import Follower, FollowerSettings, Measurement, Phase
from zmp_planner.execution.reference import ReferenceTrajectory
from zmp_planner.execution.vehicle import ArmController
from zmp_planner.io.files import optional
from zmp_planner.physics import mjcf
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.scene import Environment, PlanningScene
from zmp_planner.stability.trajectory import Trajectory, from_samples, sample_times
from zmp_planner.terrain.base_pose import BasePose
from zmp_planner.terrain.holes import extend_into_unknown
from zmp_planner.terrain.surfaces import Bounds

TIPPED_DEG = 45.0
_GIVE_UP_DEG = 100.0  # only the wheels touch the ground, so nothing after this is true
_STEPS_PER_COMMAND = 5
_PERIOD = _STEPS_PER_COMMAND * mjcf.TIMESTEP
_SETTING_DOWN = 1000  # steps
_AFTER = 2.0  # s of standing still
_SURROUNDINGS = 12.0  # m of ground beyond the route
_MOST_NODES = 6_000_000
_STEERING = (0.5, 6.0)  # the tracks' yaw-rate loop: proportional, and integral (1/s)
_LAG = 0.05


@dataclass(frozen=True, eq=False)
class Outcome:
    """One row for each instant."""

    time: Array
    pose: Array
    """(N, 4, 4): the base in the map."""
    q: Array
    tilt_deg: Array
    """Of the base against the plane of the ground under it."""
    lift: Array
    """How far (m) the lowest wheel of the higher side is off the ground."""
    slip: float
    """The share of the tracks' travel that did not move the machine."""
    tracking_error: Array
    stopped: str
    """Why the follower did not finish the motion; empty if it did."""
    scene: PlanningScene

    @property
    def tipped(self) -> bool:
        return bool(self.tilt_deg.max() > TIPPED_DEG)


def ground_friction(loaded: LoadedMachine) -> float:
    """The friction rule is a design limit, so real ground is taken to offer half as much again."""
    return 2.0 if loaded.safety.friction is None else 1.5 * loaded.safety.friction


def simulate(
    loaded: LoadedMachine,
    environment: Environment,
    motion: Trajectory,
    *,
    friction: float | None = None,
    skid: bool = False,
    progress: Callable[[float], None] = lambda _: None,
) -> Outcome:
    """`progress` is told the share that is done.

    In a turn each wheel also rolls sideways, standing in for soil that shears yet still holds. With
    `skid` it scrapes instead; Coulomb friction then lets a turning machine slide down any slope.
    """
    scene = environment.scene(loaded, Bounds.around(motion.x, motion.y, _SURROUNDINGS))
    reference = _course(scene, motion)
    world = _World(
        scene,
        reference.base_pose[:1],
        motion.position[0],
        friction or ground_friction(loaded),
        skid,
    )
    follower = Follower(FollowerSettings(actuator_lag=_LAG))
    world.set_down()
    # The machine may have slid or rocked while it settled: that is a result, not bad input.
    follower.start(reference, world.time, Measurement(*reference.at(0.0)[::2]))
    rows, idle, start = [], 0.0, world.time
    while idle < _AFTER:
        command = follower.step(world.time, world.measure())
        if command is None:
            idle += _PERIOD
        elif command.arm is not None:
            world.arm.accept(command.arm)
        world.advance(*((0.0, 0.0) if command is None else (command.speed, command.turn_rate)))
        pose = world.pose()
        rows.append(
            (world.time - start, pose, world.measure().q, np.hypot(*follower.tracker.error[:2]))
        )
        progress(follower.clock / max(reference.duration, 1e-9))
        if pose[2, 2] < np.cos(np.radians(_GIVE_UP_DEG)):
            break
    time, poses, q, error = (np.array(column) for column in zip(*rows, strict=True))
    tilt, lift = _against_ground(scene, world.wheels, poses)
    stopped = "" if follower.phase is Phase.ARRIVED else follower.reason
    return Outcome(time, poses, q, tilt, lift, world.slip, error, stopped, scene)


def _course(scene: PlanningScene, motion: Trajectory) -> ReferenceTrajectory:
    """Any planner's motion, on the follower's own time grid."""
    columns = np.c_[motion.x, motion.y, np.unwrap(motion.yaw), motion.position]
    times = sample_times(motion.duration)
    if len(times) != len(motion) or not np.allclose(times, motion.time):
        spline = CubicSpline(motion.time, columns - columns[0], bc_type="clamped")
        columns = columns[0] + spline(np.minimum(times, motion.duration))
    steps = np.diff(columns, axis=0)
    columns = columns[0] + np.r_[0 * columns[:1], np.cumsum(steps * (np.abs(steps) > 1e-9), axis=0)]
    motion = from_samples(columns[:, 0], columns[:, 1], columns[:, 2], columns[:, 3:])
    base_pose = scene.fit_base_pose(motion.x, motion.y, motion.yaw)
    if np.isnan(base_pose.z).any():
        raise InputError("the motion crosses unknown ground, which cannot be simulated")
    return ReferenceTrajectory.of_motion(scene.loaded, motion, base_pose)


class _World:
    def __init__(
        self, scene: PlanningScene, start: BasePose, q: Array, friction: float, skid: bool
    ) -> None:
        self._mujoco = mujoco = optional("mujoco", "physics", "Simulating")
        machine, box = scene.machine, scene.bounds
        area = (box.east - box.west) * (box.north - box.south)
        spacing = max(float(np.clip(scene.ground.cell / 2, 0.1, 0.4)), np.sqrt(area / _MOST_NODES))
        x, y = np.arange(box.west, box.east, spacing), np.arange(box.south, box.north, spacing)
        heights = extend_into_unknown(scene.ground.height(*np.meshgrid(x, y, indexing="ij")))
        self._origin = np.array([x.mean(), y.mean(), start.z[0]])
        self.wheels = mjcf.Wheels.of(machine.support)
        field = mjcf.Field(heights - start.z[0], spacing)
        self._model = mujoco.MjModel.from_xml_string(
            mjcf.model_xml(scene.loaded, self.wheels, field, friction)
        )
        self._model.hfield_data[:] = (
            (heights - heights.min()) / self._model.hfield_size[0, 2]
        ).T.ravel()
        self._data = data = mujoco.MjData(self._model)
        bodies = machine.tree.bodies[1:]
        self._joint = np.array([body.joint for body in bodies], dtype=int)
        self._ratio = np.array([body.ratio for body in bodies])
        self._address = [self._model.joint(f"body{k + 1}").qposadr[0] for k in range(len(bodies))]
        self._measured = [
            int(np.argmax((self._joint == k) * np.abs(self._ratio))) for k in range(len(q))
        ]
        self._wheel_angles = np.setdiff1d(np.arange(7, self._model.nq), self._address)
        self._skid = skid
        self.arm = ArmController(q)
        self._steering = self._track_travel = self._slipped = 0.0
        x, y, z = start.place(self.wheels.contacts)
        raised = max(float((scene.ground.height(x, y) - z).max()), 0.0)
        data.qpos[:3] = start.position[0] - self._origin + (0, 0, raised)
        data.qpos[3:7] = np.roll(Rotation.from_matrix(start.rotation[0]).as_quat(), 1)
        data.qpos[self._address] = q[self._joint] * self._ratio
        mujoco.mj_forward(self._model, data)

    @property
    def time(self) -> float:
        return float(self._data.time)

    @property
    def slip(self) -> float:
        return self._slipped / self._track_travel if self._track_travel > 0.1 else 0.0

    def set_down(self) -> None:
        """Let the machine find its contacts slowly: a drop from the highest bump could tip it."""
        self._data.ctrl[: len(self._joint)] = self._data.qpos[self._address]
        for _ in range(_SETTING_DOWN):
            self._data.qvel *= 0.9
            self._mujoco.mj_step(self._model, self._data)

    def pose(self) -> Array:
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = (
            self._data.xmat[1].reshape(3, 3),
            self._data.xpos[1] + self._origin,
        )
        return pose

    def measure(self) -> Measurement:
        pose, q = self.pose(), (self._data.qpos[self._address] / self._ratio)[self._measured]
        return Measurement(np.array([*pose[:2, 3], np.arctan2(pose[1, 0], pose[0, 0])]), q)

    def advance(self, speed: float, turn_rate: float) -> None:
        """One period. A gyro loop makes up for the turning that is lost to slip."""
        data, count, (x, y) = self._data, len(self._joint), self.wheels.contacts.T
        error = turn_rate - data.qvel[5] if speed or turn_rate else 0.0
        self._steering = float(
            np.clip(self._steering + _STEERING[1] * error * _PERIOD, -2, 2)
        ) * bool(error)
        turning = turn_rate + _STEERING[0] * error + self._steering
        rolling = np.c_[speed - turning * y, turning * x * (not self._skid)]
        data.ctrl[count:] = rolling.ravel() / self.wheels.radius
        times = self.time + mjcf.TIMESTEP * np.arange(_STEPS_PER_COMMAND)
        lead = (1, mjcf.SERVO_DAMPING_TIME, mjcf.SERVO_DAMPING_TIME * mjcf.ROTOR_TIME)
        for time in times:
            target = sum(weight * self.arm.target(time, order) for order, weight in enumerate(lead))
            data.ctrl[:count] = np.asarray(target)[self._joint] * self._ratio
            # A sphere looks the same at any angle, and at zero its two axles stay square.
            data.qpos[self._wheel_angles] = 0.0
            self._mujoco.mj_step(self._model, data)
        ground_speed = float(data.xmat[1].reshape(3, 3)[:, 0] @ data.qvel[:3])
        self._track_travel += abs(speed) * _PERIOD
        self._slipped += abs(speed - ground_speed) * _PERIOD


def _against_ground(scene: PlanningScene, wheels: mjcf.Wheels, poses: Array) -> tuple[Array, Array]:
    """Tilt (degrees) and lift (m). Off the known ground, the last known plane stands in."""
    base_pose = scene.fit_base_pose(
        poses[:, 0, 3], poses[:, 1, 3], wrap(np.arctan2(poses[:, 1, 0], poses[:, 0, 0]))
    )
    known = np.maximum.accumulate(np.where(np.isfinite(base_pose.z), np.arange(len(poses)), 0))
    agreement = (base_pose.rotation[known, :, 2] * poses[:, :3, 2]).sum(axis=1)
    points = wheels.contacts
    x, y, z = (poses[:, :3, :2] @ points.T + poses[:, :3, 3:]).transpose(1, 0, 2)
    gap = np.nan_to_num(z - scene.ground.height(x, y))
    left = points[:, 1] > points[:, 1].mean()
    lift = np.maximum(gap[:, left].min(axis=1), gap[:, ~left].min(axis=1))
    return np.degrees(np.arccos(np.clip(agreement, -1, 1))), np.maximum(lift, 0)
