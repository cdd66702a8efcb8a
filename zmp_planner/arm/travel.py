"""Straight base travel during an arm motion: bang-bang, in the slack that the arm leaves."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicHermiteSpline

from zmp_planner.arm.balance import Balance
from zmp_planner.arm.planner import (
    ArmProblem,
    arm_spaces,
    clearance_at,
    fastest_motions,
    plan_arm,
    slowed,
)
from zmp_planner.arm.space import least_time
from zmp_planner.arrays import Array, running_total
from zmp_planner.budget import Budget
from zmp_planner.checking.final_check import CheckedMotion, FinalCheck, fastest_safe
from zmp_planner.errors import unless_no_path
from zmp_planner.motion.primitives import Drive, time_drive, usable_limits
from zmp_planner.rules import rules_of
from zmp_planner.rules.cone import WrenchCone
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.trajectory import STEP, concatenate, from_samples
from zmp_planner.world.terrain.base_pose import BasePose

_RAMP = 0.1  # s that a change of acceleration takes
_LONGEST = 600.0  # s; a travel that needs more is left to the other orders


class Travel:
    """The straight line along which the base covers `distance` (m) on the ground."""

    def __init__(self, scene: PlanningScene, start: BasePose, distance: float, q: Array) -> None:
        self._origin, self._yaw = start.position[0, :2], float(start.yaw[0])
        self._line = Drive.straight(self._origin, self._yaw, distance, q)
        along = self._line.grid(0.1)
        base_pose, covered, stretch = self._line.measure(scene, along)
        self.length = abs(distance)
        self._parameter = CubicHermiteSpline(covered, along, 1 / stretch)
        self.end = scene.fit_base_pose(*self.poses(np.array([self.length])), q=q)
        self.base_pose = base_pose[: int(np.searchsorted(covered, self.length)) + 1]
        self.covered = covered[: len(self.base_pose)]
        self.sign = float(np.sign(distance))

    def poses(self, covered: Array) -> tuple[Array, Array, Array]:
        """The x, y and yaw in the map, after each distance (m) `covered` along the ground."""
        x, y, _ = self._line.poses(self._parameter(covered))
        return x, y, np.full(len(x), self._yaw)

    def drive(self, q: Array) -> Drive:
        """The whole way as a drive, with the arm still at `q`."""
        level = float(np.linalg.norm(self.end.position[0, :2] - self._origin))
        return Drive.straight(self._origin, self._yaw, self.sign * level, q)


def plan_with_travel(
    problem: ArmProblem, travel: Travel, budget: Budget, rng: np.random.Generator
) -> CheckedMotion:
    """Arm and base together; or, where that is slow or fails, one after the other."""
    return fastest_safe(_attempts(problem, travel, budget, rng), budget, problem.failure)


def _attempts(
    problem: ArmProblem, travel: Travel, budget: Budget, rng: np.random.Generator
) -> Iterator[CheckedMotion]:
    machine, limits = problem.scene.machine, problem.scene.base_limits
    start, goal, to_beat = problem.start, problem.goal, np.inf
    driving = travel.length / max(limits.speed, limits.reverse_speed)
    carried = [start, goal]
    if machine.reduced is not None:
        ends = machine.reduced.reach_range(start, machine.lower, machine.upper)
        carried += [start + end * machine.reduced.reach for end in ends]

    def in_turn() -> Iterator[CheckedMotion]:
        for q in carried:
            if driving + least_time(machine, start, q) + least_time(machine, q, goal) <= to_beat:
                yield from _in_turn(problem, travel, q, budget, rng)

    for attempt in itertools.chain(_together(problem, travel, budget), in_turn()):
        yield attempt
        if attempt.ok:
            to_beat = min(to_beat, attempt.trajectory.duration - problem.final_check.delay)


def _in_turn(
    problem: ArmProblem, travel: Travel, q: Array, budget: Budget, rng: np.random.Generator
) -> Iterator[CheckedMotion]:
    """Move the arm to `q`, drive, and move it on to the goal."""
    scene, alone = problem.scene, FinalCheck()
    for effort in (1.0, 0.5):
        if (drive := alone(scene, time_drive(scene, travel.drive(q), effort), budget)).ok:
            break
    else:
        yield drive
        return
    with unless_no_path():
        first = replace(problem, base_pose=travel.base_pose[:1], goal=q, final_check=alone)
        last = replace(problem, base_pose=travel.end, start=q, final_check=alone)
        parts = plan_arm(first, budget, rng), drive, plan_arm(last, budget, rng)
        yield problem.final_check(scene, concatenate([part.trajectory for part in parts]), budget)


def _together(problem: ArmProblem, travel: Travel, budget: Budget) -> Iterator[CheckedMotion]:
    scene, ends = problem.scene, np.array([problem.start, problem.goal])
    if (
        np.ptp(ends, axis=0).max(initial=0) <= 1e-9
        or not scene.machine.vehicle.moves_in_step
        or scene.loaded.pendulum
    ):
        return
    balance, spaces = Balance(scene, travel.base_pose, ends), arm_spaces(problem)
    clearance = clearance_at(scene, travel.base_pose[:1])
    top_speed = min(
        float(np.sqrt(usable_limits(scene, travel.covered, travel.base_pose, q).ceiling(0.5).min()))
        for q in ends
    )
    for arm in fastest_motions(balance, spaces, clearance, budget, guarded=False):
        # Bumps need slack that the fastest arm does not leave: slow both until the check passes.
        for pace in (1.0, 0.85, 0.7):
            q = slowed(arm, pace)
            covered = _bang_bang(scene.loaded, travel, balance.ups, q, top_speed * pace, pace**2)
            if covered is None:
                continue
            q = q[np.minimum(np.arange(len(covered)), len(q) - 1)]
            attempt = problem.final_check(scene, from_samples(*travel.poses(covered), q), budget)
            yield attempt
            if attempt.ok:
                return


def _acceleration_bounds(
    loaded: LoadedMachine, ups: Array, q: Array, sign: float
) -> tuple[Array, Array]:
    """How hard the base may speed up and brake at each sample of the arm's motion, and after it."""
    arm = from_samples(0.0, 0.0, 0.0, q)
    assert arm.velocity is not None
    assert arm.acceleration is not None
    dynamics, uses = loaded.machine.dynamics, []
    for load in loaded.loads:
        moving = dynamics.inertial_wrench(arm.position, arm.velocity, arm.acceleration, 0.0, load)
        pushed = dynamics.inertial_wrench(arm.position, 0.0, 0.0, sign * np.eye(9)[0], load)
        for up in ups:
            cone = WrenchCone(
                rules_of(loaded),
                loaded,
                load,
                up[None],
                dynamics.first_moment(arm.position, load),
                q[:1],
            )
            left = np.maximum(cone.at_rest + cone.change(moving), 1e-6)
            uses.append(cone.change(pushed) / (0.9 * left))
    use, limit = np.hstack(uses)[1:], 0.99 * loaded.base_limits.acceleration
    return -1 / use.min(axis=1, initial=-1 / limit), 1 / use.max(axis=1, initial=1 / limit)


def _bang_bang(
    loaded: LoadedMachine, travel: Travel, ups: Array, q: Array, top_speed: float, effort: float
) -> Array | None:
    """The distance covered at each sample. It takes no less time than the arm does."""
    jerk = loaded.base_limits.jerk
    ramp = int(
        np.ceil(max(_RAMP, 2 * loaded.base_limits.acceleration / jerk if jerk else 0) / STEP)
    )
    speeding, braking = (
        effort * STEP * ndimage.minimum_filter1d(bound, 2 * ramp + 1)
        for bound in _acceleration_bounds(loaded, ups, q, travel.sign)
    )

    def speeds(steps: int) -> Array:
        sample = np.minimum(np.arange(steps), len(speeding) - 1)
        rising = running_total(speeding[sample])
        falling = running_total(braking[sample][::-1])[::-1]
        return np.minimum(np.minimum(rising, falling), top_speed)

    low, high = max(len(q) - ramp, 2), int(_LONGEST / STEP)
    if speeds(high).sum() * STEP < travel.length:
        return None
    while low < high:
        middle = (low + high) // 2
        low, high = (
            (middle + 1, high) if speeds(middle).sum() * STEP < travel.length else (low, middle)
        )
    covered = np.cumsum(np.convolve(speeds(high), np.ones(ramp)))
    return covered * travel.length / covered[-1]
