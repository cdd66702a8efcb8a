"""Arm motions that leave a hanging load still.

The optimiser gains the pendulum: its force in the rules, and no sway at the end. A slower motion
is then no longer a safe one, so only an iterate that keeps all of that counts.
"""

from dataclasses import replace

import numpy as np

from zmp_planner.arm.balance import Balance, Linearised, Pull
from zmp_planner.arm.optimise import ArmOptimiser, Clearance
from zmp_planner.arm.space import ArmSpace
from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.machine.pendulum import STILL_SWAY, Pendulum
from zmp_planner.rules.sway import WIDEST_SWAY
from zmp_planner.stability.trajectory import STEP
from zmp_planner.world.terrain.base_pose import BasePose

_ITERATIONS, _EFFORT = 24, 0.01  # and the seconds that each takes
_SAMPLE_TIME = 0.04  # s between the instants at which the pendulum is followed
_NUDGE = 1e-4
_LEFT = 0.2 * STILL_SWAY  # in each of its four parts: two ways, in angle and in speed
_SWAY_SHARE = 0.8  # of the widest; the rest is for a stop
_TOLERANCE = 0.004  # m or rad by which an iterate may miss a row, all of which have a reserve
_OVERSHOT = 0.15  # by which a step may miss a row, before it is taken back and shortened
_SETTLED = 0.003  # of its duration, what a step has to gain


def shaped(q: Array, period: float) -> Array:
    """Joint positions `STEP` apart, averaged over a pendulum's `period` (s), which stills it."""
    count = max(round(period / STEP), 1)
    sums = np.cumsum(np.pad(q - q[0], ((count, count - 1), (0, 0)), mode="edge"), axis=0)
    found = q[0] + (sums[count:] - sums[:-count]) / count
    found[-1] = q[-1]
    return found


class AntiSwayOptimiser(ArmOptimiser):
    """For a base at `base_pose`. The motion takes `least` seconds or more."""

    def __init__(
        self,
        balance: Balance,
        space: ArmSpace,
        clearance: Clearance | None,
        guess: Array,
        pendulum: Pendulum,
        base_pose: BasePose,
        least: float = 0.0,
    ) -> None:
        super().__init__(balance, space, clearance, guess, evenly=True)
        self._pendulum, self._rotation, self._least = pendulum, base_pose.rotation[0], least
        self._squared = max(self._squared, least**2)
        count = int(np.sqrt(self._squared) / _SAMPLE_TIME) + 2
        # With a sample at rest before the motion, and two after it.
        self._instants = np.arange(-1, count + 3) / count
        self._curve = self._basis.curve(np.clip(self._instants, 0, 1))
        at = self._basis.points * count + 1
        self._to_points = np.maximum(1 - np.abs(at[:, None] - np.arange(1, count + 3)), 0)

    def solve(self, budget: Budget) -> Array | None:
        best: tuple[float, Array] | None = None
        before: tuple[float, list[Linearised], Array, float] | None = None
        for iteration in range(_ITERATIONS):
            budget.check()
            budget.effort -= _EFFORT
            rules, duration = self._with_sway(), float(np.sqrt(self._squared))
            worst = min(each.slack.min(initial=0) for each in rules)
            if worst > -_TOLERANCE and self._limits.least_duration(self._control) <= duration:
                if best is not None and duration > (1 - _SETTLED) * best[0]:
                    break
                best = duration, self._control
            if before is not None and worst < min(1.5 * before[0], -_OVERSHOT):
                worst, rules, self._control, self._squared = before
                self._stride, self._shortening = self._stride / 2, self._shortening / 3
            before = worst, rules, self._control, self._squared
            if not self._step(rules, iteration / 2):
                break
            self._squared = max(self._squared, self._limits.least_duration(self._control) ** 2)
            self._squared *= 1 + 1e-9
        if best is None:
            return None
        # To stretch it to a whole number of samples would shift the pendulum's phase.
        points = np.minimum(np.arange(int(best[0] / STEP) + 2) * STEP / best[0], 1)
        return self._space.joints(self._basis.curve(points) @ best[1])

    def _with_sway(self) -> list[Linearised]:
        pendulum, duration = self._pendulum, np.sqrt(self._squared)
        pivots, times = self._nudged()
        offsets = pendulum.offsets(pivots @ self._rotation.T, times)
        step = np.diff(times[:, :2])[..., None]
        pulls = pendulum.shares[:, None, None, None] * np.diff(offsets, 2, axis=2) / step**2
        forces = self._to_points @ pulls @ self._rotation
        wrenches = np.concatenate([forces, np.cross(self._to_points @ pivots[:, 1:-1], forces)], -1)
        cases = [
            Pull(each[0], np.moveaxis(each[1:] - each[0], 0, -1) / _NUDGE) for each in wrenches
        ]
        rules = self._linearise(cases)[0]

        lengths = pendulum.lengths[:, None, None]
        place, speed = offsets[:, :, -2, :2], (offsets[:, :, -1, :2] - offsets[:, :, -3, :2]) / 2
        left = np.concatenate([place / lengths, speed / step[:, 0] / np.sqrt(GRAVITY * lengths)], 2)
        widths = np.linalg.norm(offsets[:, :, ::3, :2], axis=-1) / lengths
        wide = np.sin(_SWAY_SHARE * WIDEST_SWAY) - widths
        # A range of lengths cannot all be stilled as well as one.
        most = _LEFT * (1 + (len(pendulum.lengths) > 1))
        slacks = np.concatenate([most - left, most + left, wide], axis=2)
        slacks = np.moveaxis(slacks, 1, 0).reshape(len(times), -1)
        slacks = np.c_[slacks, times[:, 1] - times[:, 0]]
        slacks[:, -1] = (slacks[:, -1] / slacks[0, -1]) - self._least / duration
        slacks = slacks[:, slacks[0] < 0.3]
        count = slacks.shape[1]
        own = Linearised(
            np.zeros(count, int),
            slacks[0],
            np.zeros((count, 1, len(self._space.start))),
            np.zeros(count),
        )
        return [*rules, replace(own, by_step=(slacks[1:] - slacks[0]).T / _NUDGE)]

    def _nudged(self) -> tuple[Array, Array]:
        """The pivot's path (V, N, 3) and times (V, N): as they are, then for each unknown."""
        space, machine = self._space, self._space.machine
        q = space.joints(self._curve @ self._control)
        pivots = machine.pivots(q)
        moves = np.array(
            [machine.pivots(q + _NUDGE * each) - pivots for each in space.directions.T]
        )
        by_control = self._curve.T[self._basis.free, None, :, None] * moves
        paths = np.concatenate([[pivots], pivots + by_control.reshape(-1, *pivots.shape), [pivots]])
        times = np.tile(np.sqrt(self._squared) * self._instants, (len(paths), 1))
        times[-1] *= np.sqrt(1 + _NUDGE)
        return paths, times
