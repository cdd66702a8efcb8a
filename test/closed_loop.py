"""Run a plan in closed loop against the simple simulated machine, faster than real time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zmp_planner.execution.follower.follower import Follower
from zmp_planner.execution.follower.interface import FollowerSettings
from zmp_planner.execution.follower.reference import ReferenceTrajectory
from zmp_planner.simulation.kinematic import Imperfections, KinematicSimulator
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.terrain.local_terrain import LocalTerrain
from zmp_planner.world.terrain.surfaces import Terrain

PERIOD = 0.02
_RUN_OUT = 2.0  # s after the last command


@dataclass(frozen=True, eq=False)
class Rehearsal:
    follower: Follower
    motion: Trajectory
    """What the machine truly did."""
    worst_error: float


def rehearse(
    reference: ReferenceTrajectory,
    terrain: Terrain,
    flaws: Imperfections,
    seed: int = 0,
    interfere: Callable[[float, Follower, KinematicSimulator], None] = lambda *_: None,
) -> Rehearsal:
    """`interfere` is called before each step, with the time."""
    pose, _, q = reference.at(0.0)
    vehicle = KinematicSimulator(
        reference.loaded.machine.vehicle,
        LocalTerrain(terrain, reference.loaded.support).fit_base_pose,
        pose,
        q,
        flaws,
        0.0,
        seed,
    )
    follower = Follower(FollowerSettings())
    follower.start(reference, vehicle.measure())
    states, worst, idle = [np.r_[pose, q]], 0.0, 0.0
    while idle < _RUN_OUT:
        now = len(states) * PERIOD
        vehicle.advance(now)
        states.append(np.r_[vehicle.pose, vehicle.q])
        interfere(now, follower, vehicle)
        if (command := follower.step(now, vehicle.measure())) is None:
            idle += PERIOD
        else:
            vehicle.drive(command.speed, command.turn_rate)
            if command.arm is not None:
                vehicle.move_arm(command.arm)
            worst = max(worst, float(np.hypot(*follower.tracker.error[:2])))
    table = np.array(states)
    motion = Trajectory(
        np.arange(len(table)) * PERIOD, table[:, 0], table[:, 1], table[:, 2], table[:, 3:]
    )
    return Rehearsal(follower, motion, worst)
