"""A simulated machine on ideal ground, where it cannot tip, and its controllers."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import require_range
from zmp_planner.execution.follower.arm import ArmCommand, ArmController
from zmp_planner.execution.follower.interface import COMMAND_TIMEOUT, Measurement
from zmp_planner.model.vehicle.response import JointResponse
from zmp_planner.model.vehicle.vehicle import Vehicle
from zmp_planner.simulation.actuators import Belts, Servos, steering_gear
from zmp_planner.world.terrain.base_pose import BasePose

_SUBSTEP = 0.005  # s


@dataclass(frozen=True)
class Imperfections:
    """How a simulated machine differs from its `Vehicle`."""

    slip: float = 0.0
    """The share of the tracks' motion that is lost."""
    lag: float | None = None
    """The latency (s) of those of its tracks and joints whose response is not stated."""
    pose_noise: float = 0.0
    """The standard deviation (m) of x and y. Yaw gets a fifth of it, in radians."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require_range(name, value or 0, 0, 1)


class KinematicSimulator:
    """A `vehicle` at `pose` (x, y, yaw) with its joints at `q`, from the time `now` (s) on.

    `fit_base_pose` rests it on the ground, given x, y, yaw and the joints.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        fit_base_pose: Callable[..., BasePose],
        pose: Array,
        q: Array,
        flaws: Imperfections,
        now: float,
        seed: int = 0,
    ) -> None:
        self.pose, self.q = np.array(pose, dtype=float), np.array(q, dtype=float)
        self.rates, self.qd = np.zeros(2), np.zeros(len(q))
        """The true speed and turn rate, and joint speeds."""
        self.base_pose = fit_base_pose(*self.pose, q=self.q)
        self._fit_base_pose, self._flaws, self._now = fit_base_pose, flaws, now
        self._drive, joints = vehicle.drive, vehicle.joints
        if (lag := flaws.lag) is not None:
            self._drive = self._drive if self._drive.is_stated else replace(self._drive, lag=lag)
            joints = tuple(each if each.is_stated else JointResponse(0, lag) for each in joints)
        # Where nothing skids, a gyro loop only undoes the multiplier.
        tracks = (
            replace(self._drive, separation_multiplier=1)
            if self._drive.holds_turn_rate
            else self._drive
        )
        self._belts, self._gauge = Belts(tracks, vehicle.support.gauge), vehicle.support.gauge
        self._servos = Servos(joints, self.q)
        self._gear, self._hinge = steering_gear(vehicle, self.q), vehicle.support.hinge
        self._angle = self._gear.angle if self._gear else 0.0
        self._arm = ArmController(self.q.copy())
        self._command, self._commanded_at = np.zeros(2), now
        self._rng = np.random.default_rng(seed)

    def drive(self, speed: float, turn_rate: float) -> None:
        """Command the tracks (m/s and rad/s). A command lapses as in their controller."""
        self._command, self._commanded_at = np.array([speed, turn_rate]), self._now

    def steer(self, angle: float) -> None:
        """Command steered wheels or a hinge (rad)."""
        self._angle = angle

    def move_arm(self, command: ArmCommand) -> None:
        """Give the arm's controller a trajectory."""
        self._arm.accept(command)

    def advance(self, now: float) -> None:
        """Run on to the time `now` (s)."""
        steps = max(int(np.ceil((now - self._now) / _SUBSTEP - 1e-9)), 1)
        dt = (now - self._now) / steps
        foreshortening = np.r_[np.hypot(1, self.base_pose.rise_ahead), self.base_pose.spin_per_yaw]
        for _ in range(steps if dt > 0 else 0):
            self._now += dt
            left, right = self._belts.step(dt, self._belt_command())
            self.rates = np.array([(left + right) / 2, (right - left) / self._gauge])
            if (gear := self._gear) is not None:
                gear.step(dt, self._angle)
                self.rates[1] = gear.steering.turn_rate(self.rates[0], gear.angle, gear.rate)
            level, yaw_rate = self.rates / foreshortening
            heading = self.pose[2] + yaw_rate * dt / 2
            self.pose += np.array([level * np.cos(heading), level * np.sin(heading), yaw_rate]) * dt
            self._move_arm(dt)
            if gear is not None:
                self._bend(gear.angle, gear.rate)
        self._now = now
        self.base_pose = self._fit_base_pose(*self.pose, q=self.q)

    def _belt_command(self) -> Array:
        fresh = self._now - self._commanded_at < COMMAND_TIMEOUT
        return fresh * self._command * (1 - self._flaws.slip)

    def _move_arm(self, dt: float) -> None:
        self._servos.q = self.q
        self._servos.step(dt, self._arm.target(self._now))
        self.q, self.qd = self._servos.q, self._servos.qd

    def _bend(self, angle: float, rate: float) -> None:
        if (hinge := self._hinge) is not None:
            self.q[hinge.joint], self.qd[hinge.joint] = hinge.sign * angle, hinge.sign * rate

    def measure(self) -> Measurement:
        """What its sensors say, with their noise."""
        noise = self._flaws.pose_noise * self._rng.normal(size=3) * (1, 1, 0.2)
        return Measurement(self.pose + noise, self.q.copy())
