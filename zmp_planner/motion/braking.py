"""Stop along the path that is being followed.

Run a plan's clock at a rate r, and the wrench is the one at rest plus r^2 times the plan's own
inertial part. Both ends, r = 0 and r = 1, keep the rules, and the rules are convex, so any steady
rate between does too. Lowering r spends only the slack that is left. So a stop exists from every
instant; at worst it is the plan's own.

That does not hold for a hanging load. Its stops are tried on the pendulum, one after another.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from zmp_planner.arrays import Array
from zmp_planner.model.machine.pendulum import DRIVING_SWAY
from zmp_planner.motion.path_limits import PathLimits, path_limits
from zmp_planner.rules.margin import MARGIN
from zmp_planner.rules.rule import Scope
from zmp_planner.rules.slack import Slacks, slacks_in_motion
from zmp_planner.stability.kinematics import Kinematics, kinematics_of
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState
from zmp_planner.stability.sway import pivots_in_the_map
from zmp_planner.stability.trajectory import (
    STEP,
    Trajectory,
    arm_moves,
    from_control_points,
    from_samples,
)
from zmp_planner.world.terrain.base_pose import BasePose

_HORIZONS = (6.0, 30.0, np.inf)  # s of the plan; most stops fit in the first
_FOLLOWING = 8  # samples ahead that braking must also suit, so that it lets go in time
_RAMP = 0.15  # s to reach full braking
# Joints that lag unequally brake at different times, so the balance between their accelerations
# cannot be counted on. They use this share of their limits, but reach it in this time (s).
_OUT_OF_STEP = 0.5, 0.05
_HARDEST = 8.0  # 1/s
_LONGEST_UNCHECKED = 12.0  # s
_SWAY_STOPS = np.array([0.25, 0.5, 1.0, 1.5, 2.0])  # periods of a hanging load
_MARGIN_SHARES = (1.0, 0.5, 0.1)


def brake(
    loaded: LoadedMachine,
    trajectory: Trajectory,
    base_pose: BasePose,
    index: int,
    rate: float = 1.0,
    *,
    out_of_step: bool = False,
) -> tuple[Trajectory, BasePose]:
    """The stop that begins at sample `index`, while the plan's clock runs at `rate`.

    A rate of 0 is a machine that stands still there. `out_of_step` is for joints that lag
    unequally. The stop is checked, and made gentler until it keeps the margin and friction rules
    at least as well as the plan does.
    """
    rest, under = trajectory[index:], base_pose[index:]
    if not rate:
        still = [values[0] for values in (rest.x, rest.y, rest.yaw, rest.position)]
        return from_samples(*still), under[np.zeros(3, dtype=int)]
    if len(rest) < 4:
        return rest, under
    if loaded.pendulum is not None:
        return _stop_with_sway(
            loaded, rest, under, pivots_before(loaded, trajectory, base_pose, index), rate
        )
    limit_share, ramp = _OUT_OF_STEP if out_of_step else (1.0, _RAMP)
    for horizon in _HORIZONS:
        count = rest.index_at(horizon) + 1
        part, poses = rest[:count], under[:count]
        kinematics = kinematics_of(part, poses)
        limits = path_limits(
            loaded,
            kinematics,
            stability_share=loaded.soil.braking_share,
            limit_share=limit_share,
            top_rate=1.0,
        )
        planned = _safety_slacks(loaded, kinematics)
        for effort in (0.9, 0.6, 0.3):
            clock = _slowing_clock(limits, rate, effort, ramp)
            if clock[-1] >= part.duration and count < len(rest):
                break
            stop = _replay(part, poses, clock)
            slacks = _safety_slacks(loaded, kinematics_of(*stop))
            if all(slacks[rule].min() >= min(0, planned[rule].min()) for rule in slacks):
                return stop
    return _replay(rest, under, np.arange(0, rest.duration + STEP, rate * STEP))


def pivots_before(
    loaded: LoadedMachine, trajectory: Trajectory, base_pose: BasePose, index: int
) -> Array | None:
    """The path that has set a hanging load swinging by that sample, if there is one."""
    if loaded.pendulum is None or not index:
        return None
    return pivots_in_the_map(loaded, base_pose[:index], trajectory.position[:index])


def _stop_with_sway(
    loaded: LoadedMachine, rest: Trajectory, under: BasePose, before: Array | None, rate: float
) -> tuple[Trajectory, BasePose]:
    """The quickest even slowing that keeps the rules, with the swinging that follows it.

    Failing that, an arm move is made to its end, as it was checked. A drive always has the reserve
    for a dead stop, and gets the one that does best.
    """
    assert loaded.pendulum is not None
    period, tried = loaded.pendulum.period, []
    moves = arm_moves(rest.position[:, loaded.machine.arm])
    swings = bool(moves) and moves[0][0] <= 1
    halt = moves[0][1] if swings else moves[0][0] if moves else len(rest) - 1
    for seconds in period * _SWAY_STOPS:
        times = np.arange(int(seconds / STEP) + 1) * STEP
        clock = rate * (times - times**2 / (2 * times[-1]))
        if clock[-1] > (halt - 2) * STEP:
            break
        part = np.s_[: int(clock[-1] / STEP) + 8]
        stop = _replay(rest[part], under[part], clock)
        after = np.r_[clock, np.full(int(1.2 * period / STEP), clock[-1])]
        state = MotionState(
            loaded, kinematics_of(*_replay(rest[part], under[part], after)), True, before
        )
        slacks = slacks_in_motion(state)
        # Its first sample has no neighbour before it, and says nothing of the stop itself.
        worst = min(s[2:].min() for rule, s in slacks.items() if not rule.only_while_driving)
        left = DRIVING_SWAY - state.sway.amplitudes[-1]
        if min(worst, left) >= 0:
            return stop
        tried.append((min(worst, left), stop))
    if tried and not swings and halt * STEP > _SWAY_STOPS[-1] * period:
        return max(tried, key=lambda each: each[0])[1]
    part, clock = np.s_[: max(halt + 1, 4)], np.arange(0, (halt + 1) * STEP, rate * STEP)
    return _replay(rest[part], under[part], np.minimum(clock, halt * STEP))


def brake_unchecked(
    loaded: LoadedMachine, trajectory: Trajectory, base_pose: BasePose, index: int, rate: float
) -> tuple[Trajectory, BasePose] | None:
    """A stop for a load with which the plan may break the rules; None if every stop tips.

    Braking needs slack, so the margin is given up by steps, until a stop keeps what is left.
    """
    window = np.s_[index : index + int(_LONGEST_UNCHECKED / STEP)]
    part, under = trajectory[window], base_pose[window]
    for share in _MARGIN_SHARES:
        eased = replace(loaded, safety=replace(loaded.safety, margin=share * loaded.safety.margin))
        for each in (eased, replace(eased, safety=replace(eased.safety, friction=None))):
            stop = brake(each, part, under, 0, rate)
            ends = stop[0].duration < part.duration or window.stop >= len(trajectory)
            if ends and _safety_slacks(each, kinematics_of(*stop))[MARGIN].min() >= 0:
                return stop
    return None


def _safety_slacks(loaded: LoadedMachine, kinematics: Kinematics) -> Slacks:
    return slacks_in_motion(MotionState(loaded, kinematics), set(Scope) - {Scope.LIMIT})


def _slowing_clock(limits: PathLimits, rate: float, effort: float, ramp: float) -> Array:
    """The plan's time at each sample of the stop."""
    clock, slowing = [0.0], 0.0
    while rate > 0 and clock[-1] < limits.knots[-1]:
        here = int(clock[-1] / STEP)
        ahead = np.s_[max(here - 1, 0) : here + 2 + int(_FOLLOWING * rate)]
        left = np.maximum(limits.at_rest[ahead] + limits.quadratic[ahead] * rate**2, 1e-9)
        hardest = effort / (limits.linear[ahead] / left).max(initial=1 / _HARDEST)
        easing_off = np.sqrt(2 * rate * hardest / ramp)
        slowing = min(hardest, easing_off, slowing + hardest * STEP / ramp)
        clock.append(clock[-1] + rate * STEP)
        rate -= slowing * STEP
    return np.array(clock)


def _replay(
    trajectory: Trajectory, base_pose: BasePose, clock: Array
) -> tuple[Trajectory, BasePose]:
    assert trajectory.velocity is not None
    assert trajectory.acceleration is not None
    clock = np.minimum(np.r_[-clock[1], clock, np.full(2, clock[-1])], trajectory.duration)
    columns = np.stack(base_pose.columns(), axis=1)
    columns = columns[0] + CubicSpline(trajectory.time, columns - columns[0])(clock[1:-1])
    columns[:, :3] = _hold_still(
        columns[:, :3], np.c_[base_pose.x, base_pose.y, base_pose.yaw], clock[1:-1]
    )
    control = trajectory.position - trajectory.acceleration * STEP**2 / 6
    before = control[1] - 2 * STEP * trajectory.velocity[0]
    control, times = np.r_[before[None], control], np.r_[-STEP, trajectory.time]
    replayed = control[0] + CubicSpline(times, control - control[0])(clock)
    replayed[1:] = _hold_still(replayed[1:], control[1:], clock[1:])
    base_pose = BasePose(*columns.T)
    return from_control_points(base_pose.x, base_pose.y, base_pose.yaw, replayed), base_pose


def _hold_still(interpolated: Array, samples: Array, clock: Array) -> Array:
    """A spline rings a little beside a motion. Between equal samples, nothing may move."""
    before = np.minimum((clock / STEP).astype(int), len(samples) - 2)
    return np.where(samples[before] == samples[before + 1], samples[before], interpolated)
