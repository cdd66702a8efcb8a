"""Straight base travel during an arm motion: bang-bang, in the slack that the arm leaves."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicHermiteSpline

from zmp_planner.arrays import Array, derivatives, running_total
from zmp_planner.manipulation.arm import arm_spaces, clearance_at, fastest_motions, plan_arm
from zmp_planner.manipulation.balance import Balance
from zmp_planner.manipulation.space import least_time
from zmp_planner.motion.primitives import Drive, time_drive, usable_limits
from zmp_planner.stability.cone import WrenchCone
from zmp_planner.stability.rig import Rig
from zmp_planner.stability.scene import Scene
from zmp_planner.stability.selection import Selection
from zmp_planner.stability.trajectory import STEP, concatenate, from_samples
from zmp_planner.terrain.stance import Stance

_RAMP = 0.1  # s that a change of acceleration takes
_LONGEST = 600.0  # s; a travel that needs more is left to the other orders


class Travel:
    """The straight line along which the base covers `distance` (m) on the ground."""

    def __init__(self, scene: Scene, start: Stance, distance: float, q: Array) -> None:
        self._origin, self._yaw = start.position[0, :2], float(start.yaw[0])
        self._line = Drive.straight(self._origin, self._yaw, distance, q)
        along = self._line.grid(0.1)
        stance, covered, stretch = self._line.measure(scene, along)
        self.length = abs(distance)
        self._parameter = CubicHermiteSpline(covered, along, 1 / stretch)
        self.end = scene.settle(*self.poses(np.array([self.length])))
        self.stance = stance[: int(np.searchsorted(covered, self.length)) + 1]
        self.covered = covered[: len(self.stance)]
        self.sign = float(np.sign(distance))

    def poses(self, covered: Array) -> tuple[Array, Array, Array]:
        x, y, _ = self._line.poses(self._parameter(covered))
        return x, y, np.full(len(x), self._yaw)

    def drive(self, q: Array) -> Drive:
        level = float(np.linalg.norm(self.end.position[0, :2] - self._origin))
        return Drive.straight(self._origin, self._yaw, self.sign * level, q)


def plan_with_travel(
    scene: Scene,
    travel: Travel,
    start: Array,
    goal: Array,
    model: str,
    selection: Selection,
    rng: np.random.Generator,
) -> None:
    """Offer arm and base together; then, where that is slow or fails, one after the other."""
    if np.abs(goal - start).max(initial=0) > 1e-9:
        _offer_together(scene, travel, start, goal, model, selection)
    machine = scene.rig.machine
    driving = travel.length / max(scene.rig.base_limits.speed, scene.rig.base_limits.reverse_speed)
    carried = [start, goal]
    if machine.reduced is not None:
        ends = machine.reduced.reach_range(start, machine.lower, machine.upper)
        carried += [start + end * machine.reduced.reach for end in ends]
    for q in carried:
        if (
            driving + least_time(machine, start, q) + least_time(machine, q, goal)
            > selection.duration
        ):
            continue
        alone = Selection(selection.budget)
        drive = travel.drive(q)
        if not any(alone.offer(scene, time_drive(scene, drive, effort)) for effort in (1.0, 0.5)):
            selection.rejected = alone.rejected
            continue
        before, after = Selection(selection.budget), Selection(selection.budget)
        plan_arm(scene, travel.stance[:1], start, q, model, before, rng)
        plan_arm(scene, travel.end, q, goal, model, after, rng)
        if before.best and alone.best and after.best:
            selection.offer(scene, concatenate([before.best[0], alone.best[0], after.best[0]]))


def _offer_together(
    scene: Scene, travel: Travel, start: Array, goal: Array, model: str, selection: Selection
) -> None:
    balance, spaces = (
        Balance(scene, travel.stance, np.array([start, goal])),
        arm_spaces(scene, start, goal, model),
    )
    clearance = clearance_at(scene, travel.stance[:1])
    top_speed = min(
        float(np.sqrt(usable_limits(scene, travel.covered, travel.stance, q).ceiling(0.5).min()))
        for q in (start, goal)
    )
    for arm in fastest_motions(balance, spaces, clearance, selection.budget, guarded=False):
        # Bumps need slack that the fastest arm does not leave: slow both until the check passes.
        for pace in (1.0, 0.85, 0.7):
            q = _slowed(arm, pace)
            covered = _bang_bang(scene.rig, travel, balance.ups, q, top_speed * pace, pace**2)
            if covered is None:
                continue
            q = q[np.minimum(np.arange(len(covered)), len(q) - 1)]
            if selection.offer(scene, from_samples(*travel.poses(covered), q)):
                return


def _slowed(q: Array, pace: float) -> Array:
    if pace == 1:
        return q
    knots = np.linspace(0, 1, len(q))
    rate = derivatives(q, knots)[0]
    rate[[0, -1]] = 0
    return CubicHermiteSpline(knots, q, rate)(np.linspace(0, 1, int(len(q) / pace)))


def _acceleration_bounds(rig: Rig, ups: Array, q: Array, sign: float) -> tuple[Array, Array]:
    """How hard the base may speed up and brake at each sample of the arm's motion, and after it."""
    arm = from_samples(0.0, 0.0, 0.0, q)
    assert arm.velocity is not None
    assert arm.acceleration is not None
    dynamics, uses = rig.machine.dynamics, []
    for load in rig.loads:
        moving = dynamics.inertial_wrench(arm.position, arm.velocity, arm.acceleration, 0.0, load)
        pushed = dynamics.inertial_wrench(arm.position, 0.0, 0.0, sign * np.eye(9)[0], load)
        for up in ups:
            cone = WrenchCone(rig, load, up[None], dynamics.first_moment(arm.position, load))
            left = np.maximum(cone.at_rest + cone.change(moving), 1e-6)
            uses.append(cone.change(pushed) / (0.9 * left))
    use, limit = np.hstack(uses)[1:], 0.99 * rig.base_limits.acceleration
    return -1 / use.min(axis=1, initial=-1 / limit), 1 / use.max(axis=1, initial=1 / limit)


def _bang_bang(
    rig: Rig, travel: Travel, ups: Array, q: Array, top_speed: float, effort: float
) -> Array | None:
    """The distance covered at each sample. It takes no less time than the arm does."""
    jerk = rig.base_limits.jerk
    ramp = int(np.ceil(max(_RAMP, 2 * rig.base_limits.acceleration / jerk if jerk else 0) / STEP))
    speeding, braking = (
        effort * STEP * ndimage.minimum_filter1d(bound, 2 * ramp + 1)
        for bound in _acceleration_bounds(rig, ups, q, travel.sign)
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
