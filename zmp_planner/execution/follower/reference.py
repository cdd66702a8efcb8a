"""A motion, with all that is needed to follow it and to stop on it without a map."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array
from zmp_planner.checking.check import Report
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.vehicle.vehicle import Vehicle
from zmp_planner.motion.braking import brake, brake_unchecked
from zmp_planner.motion.tracking import CREEP, tracking_reference
from zmp_planner.planning.plan import Plan, base_pose_of, plan_of, trajectory_of
from zmp_planner.stability.kinematics import kinematics_of
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState
from zmp_planner.stability.trajectory import STEP, Trajectory, arm_moves
from zmp_planner.world.terrain.base_pose import BasePose


@dataclass(frozen=True, eq=False)
class ReferenceTrajectory:
    """A plan and the loaded machine that follows it."""

    loaded: LoadedMachine
    plan: Plan
    goal: tuple[float, ...] = ()
    """The x, y and perhaps yaw at which the base is to arrive, if not simply the plan's end."""
    checked_with: LoadedMachine | None = None
    """The machine as it was loaded for the plan, if that has changed since."""
    partial: bool = False
    """Whether it ends short of the goal."""

    @staticmethod
    def of_motion(
        loaded: LoadedMachine, trajectory: Trajectory, base_pose: BasePose
    ) -> ReferenceTrajectory:
        """A reference for any motion whose samples are `STEP` apart."""
        kinematics = kinematics_of(trajectory, base_pose)
        zmp = MotionState(loaded, kinematics).zmp
        report = Report((), kinematics, zmp, loaded.support.margin(zmp, trajectory.position))
        return ReferenceTrajectory(
            loaded, plan_of(trajectory, report, loaded.machine.joint_names, continues=True)
        )

    @cached_property
    def trajectory(self) -> Trajectory:
        """The plan's times, poses and joints."""
        return trajectory_of(self.plan)

    @cached_property
    def base_pose(self) -> BasePose:
        """The base on its ground, at each sample."""
        return base_pose_of(self.plan)

    @cached_property
    def rates(self) -> Array:
        """The speed (m/s) and the yaw rate (rad/s) at each sample, (N, 2)."""
        return np.c_[self.plan.base.speed, self.plan.base.yaw_rate]

    @property
    def duration(self) -> float:
        """The plan's length in seconds."""
        return self.plan.duration

    @cached_property
    def vehicle(self) -> Vehicle:
        """The machine's vehicle, with the latencies that the plan was checked for."""
        return self.loaded.machine.vehicle.answering_in(*self.plan.latencies)

    @cached_property
    def last_driven(self) -> int:
        """The last sample at which the base moves; -1 if it never does."""
        return int(np.r_[-1, np.flatnonzero(np.abs(self.rates).max(axis=1) > CREEP)][-1])

    @cached_property
    def arm_moves(self) -> list[tuple[int, int]]:
        return arm_moves(self.trajectory.position[:, self.loaded.machine.arm])

    def for_the_arm(self, motion: Trajectory) -> Trajectory:
        """A motion with any hinge at 0: that is steered, and is no business of the arm's."""
        arm, columns = self.loaded.machine.arm, ("position", "velocity", "acceleration")
        return replace(motion, **{name: getattr(motion, name) * arm for name in columns})

    @cached_property
    def steering(self) -> _native.Reference:
        """The motion as the compiled control law takes it."""
        motion = kinematics_of(self.trajectory, self.base_pose)
        return tracking_reference(MotionState(self.loaded, motion, continues=self.rates[0].any()))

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

    def carrying(self, payload: Payload) -> ReferenceTrajectory:
        """The same motion, with another load than it was checked for."""
        loaded = replace(self.loaded, payload=payload)
        return replace(self, loaded=loaded, checked_with=self.checked_with or self.loaded)

    def stop_from(
        self, index: int, rate: float, *, out_of_step: bool = False
    ) -> ReferenceTrajectory:
        motion = self.trajectory, self.base_pose, index, rate
        if self.checked_with is None:
            return ReferenceTrajectory.of_motion(
                self.loaded, *brake(self.loaded, *motion, out_of_step=out_of_step)
            )
        # A load that no stop can bear is best stopped soon.
        stop = brake_unchecked(self.loaded, *motion) or brake(self.checked_with, *motion)
        return ReferenceTrajectory.of_motion(self.loaded, *stop)
