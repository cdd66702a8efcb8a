"""A motion, with all that is needed to follow it and to stop on it without a map."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.machine.dynamics import GRAVITY
from zmp_planner.motion.braking import brake
from zmp_planner.planning.plan import Plan, arm_moves, base_pose_of, plan_of, trajectory_of
from zmp_planner.stability.check import Report
from zmp_planner.stability.kinematics import kinematics_of
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState
from zmp_planner.stability.trajectory import STEP, Trajectory
from zmp_planner.terrain.base_pose import BasePose


@dataclass(frozen=True, eq=False)
class ReferenceTrajectory:
    loaded: LoadedMachine
    plan: Plan

    @staticmethod
    def of_motion(
        loaded: LoadedMachine, trajectory: Trajectory, base_pose: BasePose
    ) -> ReferenceTrajectory:
        kinematics = kinematics_of(trajectory, base_pose)
        zmp = MotionState(loaded, kinematics).zmp
        report = Report((), kinematics, zmp, loaded.support.margin(zmp))
        return ReferenceTrajectory(
            loaded, plan_of(trajectory, report, loaded.machine.joint_names, continues=True)
        )

    @cached_property
    def trajectory(self) -> Trajectory:
        return trajectory_of(self.plan)

    @cached_property
    def base_pose(self) -> BasePose:
        return base_pose_of(self.plan)

    @cached_property
    def rates(self) -> Array:
        """(N, 2): speed and yaw rate."""
        return np.c_[self.plan.base.speed, self.plan.base.yaw_rate]

    @property
    def duration(self) -> float:
        return self.plan.duration

    @cached_property
    def arm_moves(self) -> list[tuple[int, int]]:
        return arm_moves(self.trajectory.position)

    @cached_property
    def sensitivity(self) -> Array:
        """The most that the ZMP moves (m) for a unit of forward, sideways and yaw acceleration."""
        machine, q = self.loaded.machine, self.trajectory.position[:: int(0.25 / STEP)]
        shifts = [
            np.hypot(
                *machine.dynamics.inertial_wrench(q, 0.0, 0.0, np.eye(9)[axis], load)[:, 3:5].T
            ).max()
            / (machine.mass + load[0])
            for load in self.loaded.loads
            for axis in (0, 1, 8)
        ]
        return np.reshape(shifts, (-1, 3)).max(axis=0) / (GRAVITY * self.base_pose.up[:, 2].min())

    def index(self, clock: float) -> int:
        """The last sample at or before `clock`."""
        return min(max(int(clock / STEP + 1e-9), 0), len(self.trajectory) - 1)

    def at(self, clock: float) -> tuple[Array, Array, Array]:
        """The base's pose and rates, and the joints."""
        first = self.index(clock)
        pair = [first, min(first + 1, len(self.trajectory) - 1)]
        share = min(clock / STEP - first, 1.0)
        weights, motion = np.array([1 - share, share]), self.trajectory
        pose = np.array([motion.x[pair], motion.y[pair], motion.yaw[pair]]) @ weights
        return pose, weights @ self.rates[pair], weights @ motion.position[pair]

    def stop_from(self, index: int, rate: float) -> ReferenceTrajectory:
        return ReferenceTrajectory.of_motion(
            self.loaded, *brake(self.loaded, self.trajectory, self.base_pose, index, rate)
        )
