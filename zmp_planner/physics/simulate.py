"""Drive the MuJoCo model with the follower, and measure what happens."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, wrap
from zmp_planner.checking.rehearsal import TRACK_LAG
from zmp_planner.errors import InputError
from zmp_planner.execution.arm import ArmController
from zmp_planner.execution.follower import Command, Follower, FollowerSettings, Measurement, Phase
from zmp_planner.execution.reference import ReferenceTrajectory
from zmp_planner.physics import mjcf
from zmp_planner.physics.world import PERIOD, MujocoMachine
from zmp_planner.planning.verify import resampled
from zmp_planner.soil.kinds import SOILS, grip
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.scene import Environment, PlanningScene
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.terrain.surfaces import Bounds

TIPPED_DEG = 45.0
_GIVE_UP_DEG = 80.0  # only the tracks touch the ground, so nothing after this is true
_AFTER = 2.0  # s of standing still
_SURROUNDINGS = 12.0  # m of ground beyond the route
_IDEAL_LAG = 0.02  # s; one period
_SERVO_LEAD = (1, mjcf.SERVO_DAMPING_TIME, mjcf.SERVO_DAMPING_TIME * mjcf.ROTOR_TIME)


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
    """How far (m) the lowest point of the higher side is off the ground."""
    slip: float
    """The share of the tracks' travel that did not move the machine."""
    tracking_error: Array
    stopped: str
    """Why the follower did not finish the motion; empty if it did."""
    scene: PlanningScene

    @property
    def tipped(self) -> bool:
        return bool(self.tilt_deg.max() > TIPPED_DEG)


def simulate(
    loaded: LoadedMachine,
    environment: Environment,
    motion: Trajectory,
    *,
    soil: str | None = None,
    friction: float | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Outcome:
    """Follow a motion on the softest ground of `soil`, by default the one that it is planned for.

    `friction` is along the tracks. `progress` is told the share that is done.
    """
    scene = environment.scene(loaded, Bounds.around(motion.x, motion.y, _SURROUNDINGS))
    motion = resampled(motion)
    base_pose = scene.fit_base_pose(motion.x, motion.y, motion.yaw)
    if np.isnan(base_pose.z).any():
        raise InputError("the motion crosses unknown ground, which cannot be simulated")
    reference = ReferenceTrajectory.of_motion(loaded, motion, base_pose)
    ground = loaded.soil if soil is None else SOILS.get(soil)
    stiffness, lag = (None, _IDEAL_LAG) if ground is None else (ground.stiffness, TRACK_LAG)
    friction = friction or grip(loaded.safety.friction)
    start = Measurement(motion.poses[0], motion.position[0])
    machine = MujocoMachine(scene, start.pose, start.q, stiffness, friction, lag)
    follower, arm = Follower(FollowerSettings(actuator_lag=lag)), ArmController(start.q)

    def joints(time: float) -> Array:
        """On ideal ground the servos are led, so that they make the very motion."""
        lead = _SERVO_LEAD if ground is None else _SERVO_LEAD[:1]
        return np.sum(
            [weight * arm.target(time, order) for order, weight in enumerate(lead)], axis=0
        )

    # The machine may have slid or rocked while it settled: that is a result, not bad input.
    follower.start(reference, machine.time, start)
    rows, idle, began = [], 0.0, machine.time
    while idle < _AFTER:
        command = follower.step(machine.time, machine.measure())
        if command is None:
            idle, command = idle + PERIOD, Command(0.0, 0.0)
        if command.arm is not None:
            arm.accept(command.arm)
        machine.advance(command.speed, command.turn_rate, joints)
        pose, error = machine.pose(), np.hypot(*follower.tracker.error[:2])
        rows.append((machine.time - began, pose, machine.measure().q, error))
        progress(follower.clock / max(reference.duration, 1e-9))
        if pose[2, 2] < np.cos(np.radians(_GIVE_UP_DEG)):
            break
    time, poses, q, error = (np.array(column) for column in zip(*rows, strict=True))
    tilt, lift = against_ground(scene, machine.pads.ends.reshape(-1, 2), poses)
    stopped = "" if follower.phase is Phase.ARRIVED else follower.reason
    return Outcome(time, poses, q, tilt, lift, machine.slip, error, stopped, scene)


def against_ground(scene: PlanningScene, points: Array, poses: Array) -> tuple[Array, Array]:
    """Tilt (degrees) of poses (N, 4, 4), and lift (m) of the tracks' `points` (P, 2).

    Off the known ground, the last known plane stands in.
    """
    base_pose = scene.fit_base_pose(
        poses[:, 0, 3], poses[:, 1, 3], wrap(np.arctan2(poses[:, 1, 0], poses[:, 0, 0]))
    )
    known = np.maximum.accumulate(np.where(np.isfinite(base_pose.z), np.arange(len(poses)), 0))
    agreement = (base_pose.rotation[known, :, 2] * poses[:, :3, 2]).sum(axis=1)

    x, y, z = (poses[:, :3, :2] @ points.T + poses[:, :3, 3:]).transpose(1, 0, 2)
    gap = np.nan_to_num(z - scene.ground.height(x, y))
    left = points[:, 1] > points[:, 1].mean()
    lift = np.maximum(gap[:, left].min(axis=1), gap[:, ~left].min(axis=1))
    return np.degrees(np.arccos(np.clip(agreement, -1, 1))), np.maximum(lift, 0)
