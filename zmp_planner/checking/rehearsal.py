"""Rehearsal: drive the soil model with the follower's own law, and ask for a reserve."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array, Indices, Mask, stretches
from zmp_planner.checking.brinks import BRINK, near_brinks
from zmp_planner.checking.fault import Fault
from zmp_planner.checking.violation import Violation
from zmp_planner.model.machine.pendulum import DRIVING_SWAY
from zmp_planner.model.vehicle.response import (
    JOINT_SPREAD,
    LATENCY_SPREAD,
    LONGEST_LATENCY,
)
from zmp_planner.motion.tracking import MOST_POSITION_ERROR, MOST_YAW_ERROR, tracking_reference
from zmp_planner.rules.contact import as_rehearsed
from zmp_planner.rules.ground_clearance import GROUND_CLEARANCE
from zmp_planner.rules.hanging_clearance import HANGING_CLEARANCE
from zmp_planner.rules.obstacle_clearance import OBSTACLE_CLEARANCE
from zmp_planner.rules.slack import Slacks, explain
from zmp_planner.stability.inflation import lean_at_rest
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import ArmConfiguration
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.soil_limits import LEAN_ERROR, most_lean, most_rocking_rate, reserve_of
from zmp_planner.stability.states import MotionState, RestState
from zmp_planner.stability.sway import Sway, margin_loss, pivots_in_the_map
from zmp_planner.stability.trajectory import STEP, arm_moves
from zmp_planner.world.soil.contact import ENERGY_RESERVE, MODEL_TOLERANCE, Bed, side_by_side
from zmp_planner.world.soil.mass import mass_distribution, with_sway
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.ground import Detail

ARRIVAL_RADIUS = 0.45
"""m from the goal, on soil. 0.5 is promised, and the pose is noisy."""
TIPS, LOCK_TIPS, STRAYS, TOUCHES = "tips_on_soil", "locked_tracks", "strays", "drift_clearance"
REARS = "rears_up"
"""The names of its violations."""
_REHEARSED_RADIUS = 0.38  # m; a real run ends some centimetres from where a rehearsal does
_JOINT_LAGS = (JOINT_SPREAD, round(3 * JOINT_SPREAD, 3))  # s, as the base sees them
_POSE_NOISE = 0.02  # m, on a machine of 5 m or more
_ERROR_RESERVE = 1.5  # times as far from the plan as it was rehearsed, it still touches nothing
_REARING = np.radians(10)  # twice the most that the guard takes for an error of the map
_CLEARANCE_PERIOD = 3  # samples


@dataclass(frozen=True, eq=False)
class Trial:
    """One of the machines and soils that a plan has to suit."""

    bed: Bed
    load: Array
    joint_lags: Array
    for_jolts: bool = False
    """Whether copies are kept along the way, to be jolted once every trial has passed."""


@dataclass(frozen=True, eq=False)
class Run:
    """What happened in a trial. Arrays have a row for each step of the follower."""

    clock: Array
    """The plan's own time (s)."""
    base_pose: BasePose
    error: Array
    """(N, 3): how far the plan is ahead of the machine, to its left (m), and turned (rad)."""


@dataclass(frozen=True, eq=False)
class SoilRun(Run):
    """One of the soil model."""

    lock_tips: Mask
    rehearsal: _native.Rehearsal


def rehearse(
    scene: PlanningScene,
    motion: Kinematics,
    *,
    continues: bool,
    partial: bool = False,
    pause: Callable[[], None] = lambda: None,
) -> tuple[Fault, ...]:
    """What goes wrong on the scene's soil. Samples are `STEP` apart.

    One that is `partial` ends short of the goal, and need not arrive exactly. `pause` is
    called now and then, so that a deadline can end the rehearsal.
    """
    reference = tracking_reference(MotionState(scene.loaded, motion, continues))
    trials = _trials(scene, motion)
    runs = side_by_side(
        lambda k: _run(scene, motion, reference, trials[k], k, pause), range(len(trials))
    )
    faults = [fault for run in runs for fault in _judge(scene, motion, run, partial)]
    if scene.loaded.steering.slides and motion.base_moves.any():
        faults += _without_slides(scene, motion, reference)
    if not faults and motion.base_moves.any():
        faults = _jolted(scene, motion, runs[0], pause)
    faults.sort(key=lambda fault: fault.violation.first_time)
    return tuple(faults)


def _samples(motion: Kinematics, run: Run) -> Indices:
    """For each step: the plan's sample."""
    return np.minimum(np.rint(run.clock / STEP).astype(int), len(motion.q) - 1)


def _lean(motion: Kinematics, run: Run) -> tuple[Array, Indices]:
    """For each step: the angle (rad) between the true and the planned base, and the sample."""
    index = _samples(motion, run)
    agreement = (run.base_pose.up * motion.base_pose.up[index]).sum(axis=1)
    return np.arccos(np.minimum(agreement, 1)), index


def _jolted(
    scene: PlanningScene, motion: Kinematics, run: SoilRun, pause: Callable[[], None]
) -> list[Fault]:
    """Where rocking grows by itself.

    The control loops feed a machine that teeters on a bump. Whether that gets out of hand depends
    on the phase in which it begins, so a run that was merely lucky has to be found out.
    """
    rate, what = most_rocking_rate(scene.support), "a jolt sets the machine rocking out of control"
    upsets = side_by_side(lambda jolt: run.rehearsal.jolt_upsets(jolt, pause), (rate, -rate))
    return [
        _fault(scene, motion, run, TIPS, step, what)
        for steps in upsets
        for step in sorted({*steps})
    ]


def _trials(scene: PlanningScene, motion: Kinematics) -> list[Trial]:
    """Both ends of the ranges of soil, grip, load and lag; the hardest ground first."""
    loads, vehicle = scene.loaded.loads, scene.machine.vehicle
    drive, latency = vehicle.drive, vehicle.drive.latency
    if drive.is_stated:
        spread = LATENCY_SPREAD * latency
        later, sooner = (min(spread, LONGEST_LATENCY - latency), -min(spread, drive.delay))
        sudden, gradual = (replace(drive, delay=drive.delay + each) for each in (later, sooner))
    else:
        sudden, gradual = (replace(drive, delay=t, lag=latency - t) for t in (latency, 0.0))
    # The follower brings the joints into step with one another, and the base waits for them.
    lags = _JOINT_LAGS
    lightest, heaviest = loads[loads[:, 0].argmin()], loads[scene.loaded.heaviest]
    joints = np.arange(motion.q.shape[1])
    # The first joint against the rest, as a slew motor against cylinders.
    first_early, first_late = np.where(joints, *lags[::-1]), np.where(joints, *lags)
    trials = [
        Trial(scene.hardest_bed(sudden), heaviest, first_late, for_jolts=True),
        Trial(scene.bed(None, gradual), heaviest, first_early),
    ]
    if len(loads) > 1:
        trials.append(Trial(scene.bed(None, sudden), lightest, first_late))
    if motion.qd[:, scene.machine.arm].any() and not motion.speed.any():
        # An arm motion alone is short, so it gets the other orders too.
        alternating = np.where(joints % 2, *lags), np.where(joints % 2, *lags[::-1])
        orders = first_late, *alternating
        trials += [Trial(scene.bed(None, sudden), heaviest, each) for each in orders]
    return trials


def _run(
    scene: PlanningScene,
    motion: Kinematics,
    reference: _native.Reference,
    trial: Trial,
    seed: int,
    pause: Callable[[], None],
) -> SoilRun:
    machine, time = scene.machine, motion.knots
    # The joints go on for their lag after the motion has ended.
    later = np.arange(len(time) + int(_JOINT_LAGS[1] / STEP) + 2) * STEP
    q, qd = np.zeros((2, len(later), len(trial.joint_lags)))
    for joint, lag in enumerate(trial.joint_lags * machine.arm):
        q[:, joint] = np.interp(later - lag, time, motion.q[:, joint])
        qd[:, joint] = np.interp(later - lag, time, motion.qd[:, joint])
    mass = machine.mass + trial.load[0]
    bodies = mass_distribution(machine, trial.load, q, qd)
    if (pendulum := scene.loaded.pendulum) is not None:
        poses = motion.base_pose[np.minimum(np.arange(len(q)), len(time) - 1)]
        sway = Sway.of(pendulum, pivots_in_the_map(scene.loaded, poses, q), later)
        level = np.array([sway.offsets[0], sway.rates[0, 0]]) * (1, 1, 0) * pendulum.shares[0]
        shifts = np.einsum("kni,nij->knj", level, poses.rotation)
        share = (pendulum.own_mass + trial.load[0]) / mass
        bodies = with_sway(bodies, mass, share, machine.pivots(q), shifts)
    lean = MODEL_TOLERANCE + np.radians(scene.safety.slope_error_deg)
    lean += _likely_tilt(scene, motion.base_pose).max()
    lean += _sway_lean(scene, motion)
    settings = _native.RehearsalSettings(
        lag=machine.vehicle.drive.latency,
        pose_noise=_POSE_NOISE * min(scene.support.size[0] / 5, 1),
        seed=seed,
        most_position_error=MOST_POSITION_ERROR,
        most_yaw_error=MOST_YAW_ERROR,
        energy_factor=ENERGY_RESERVE,
        lean=lean,
        most_friction=scene.safety.most_grip,
        for_jolts=trial.for_jolts,
    )
    model = trial.bed.set_down(motion.base_pose[:1], mass, bodies[0])
    moves = [(first * STEP, last * STEP) for first, last in arm_moves(motion.q[:, machine.arm])]
    rehearsal = _native.Rehearsal(model, reference, bodies, moves, settings, pause)
    rows = rehearsal.samples
    base_pose = BasePose.of(rows[:, 1:4], rows[:, 4:13].reshape(-1, 3, 3).transpose(0, 2, 1))
    return SoilRun(rows[:, 0], base_pose, rows[:, 13:16], rows[:, 16] > 0, rehearsal)


def _likely_tilt(scene: PlanningScene, base_pose: BasePose) -> Array:
    """The tilt (rad) of an unmapped bump that may come on top of a lock or a lurch, (N,) or (1,).

    That is one of two RMS, but hardly the worst.
    """
    return 2 * scene.loaded.bump_tilt(scene.conditions(base_pose).known_error)


def _sway_lean(scene: PlanningScene, motion: Kinematics) -> float:
    """The tilt (rad) that stands for the sway that locked tracks may leave a hanging load with."""
    if (pendulum := scene.loaded.pendulum) is None:
        return 0.0
    drives = (np.abs(motion.speed) + np.abs(motion.yaw_rate) > 1e-6)[::_CLEARANCE_PERIOD]
    some = np.flatnonzero(drives if drives.any() else ~drives) * _CLEARANCE_PERIOD
    angle, q = pendulum.start_sway + DRIVING_SWAY * drives.any(), motion.q[some]
    loss = margin_loss(scene.loaded, angle, q, motion.base_pose.up[some]).max(axis=1)
    return float((loss / ArmConfiguration(scene.loaded, q).height).max())


def _fault(
    scene: PlanningScene,
    motion: Kinematics,
    run: Run,
    name: str,
    step: int,
    what: str,
    excess: float = 1.0,
) -> Fault:
    time = float(run.clock[step])
    where = f"at t = {time:.2f} s, ({run.base_pose.x[step]:.2f}, {run.base_pose.y[step]:.2f})"
    message = f"rehearsed on {scene.safety.soil} soil, {what}, {where}"
    violation = Violation(name, excess, time, time, message)
    return Fault.of(violation, motion, cured_by_slowing=True)


def _judge(scene: PlanningScene, motion: Kinematics, run: SoilRun, partial: bool) -> list[Fault]:
    fault = functools.partial(_fault, scene, motion, run)
    found = [
        fault(LOCK_TIPS, first, "the machine has too little in reserve should its tracks lock")
        for first, _ in stretches(run.lock_tips)
    ]
    # Nothing corrects the slide of a last turn on the spot, and the model may have it wrong.
    radius = ARRIVAL_RADIUS / _ERROR_RESERVE if scene.loaded.steering.slides else _REHEARSED_RADIUS
    lean, lost = _rearing_of(scene, motion, run)
    for first, end in stretches(lost):
        step = first + int(lean[first:end].argmax())
        what = f"the machine rears up by {np.degrees(lean[step]):.0f} degrees, too near to tipping"
        found += [fault(REARS, step, what)] * (not run.rehearsal.tipped)
    if run.rehearsal.tipped:
        found.append(fault(TIPS, -1, "the machine tips over"))
    elif run.rehearsal.strayed or (np.hypot(*run.error[-1, :2]) > radius and not partial):
        gap, turn = np.hypot(*run.error[-1, :2]), abs(run.error[-1, 2])
        what = f"the machine slides {gap:.2f} m and {turn:.2f} rad off the plan"
        found.append(fault(STRAYS, -1, what, max(gap - radius, turn - MOST_YAW_ERROR)))
    elif not motion.speed.any() and (beyond := _beyond_its_lean(scene, motion, run)).max() > 0:
        what = f"the machine leans {np.degrees(beyond.max()):.1f} degrees more than it should"
        found.append(fault(TIPS, int(beyond.argmax()), what, float(beyond.max())))
    else:
        found += _brinks_and_touches(scene, motion, run, _ERROR_RESERVE)
    return found


def _without_slides(
    scene: PlanningScene, motion: Kinematics, reference: _native.Reference
) -> list[Fault]:
    """What goes wrong if the machine makes none of the sideways motion that the plan foresees.

    It goes by other places, and has to stand there and clear them. If it gets so far off that the
    follower stops it, that is no fault: it gets a new plan.
    """
    rows = _native.roll_along(reference, MOST_POSITION_ERROR, MOST_YAW_ERROR)
    run = Run(rows[:, 0], scene.fit_base_pose(*rows[:, 1:4].T, detail=Detail.FINE), rows[:, 4:])
    found = _brinks_and_touches(scene, motion, run, 1.0)
    steps = np.flatnonzero(np.abs(run.error[:, 1]) > _REHEARSED_RADIUS)[::_CLEARANCE_PERIOD]
    if steps.size:
        arm = ArmConfiguration(scene.loaded, motion.q[_samples(motion, run)[steps]])
        rest = RestState(scene, run.base_pose[steps], arm, Detail.FINE)
        spare = reserve_of(rest) - MODEL_TOLERANCE - _likely_tilt(scene, rest.base_pose)
        if not spare.min() >= 0:
            step, what = steps[np.nan_to_num(spare, nan=-1).argmin()], "the machine could tip over"
            found.append(_fault(scene, motion, run, TIPS, step, what))
    return [
        replace(each, violation=_if_it_grips(each.violation), cured_by_slowing=False)
        for each in found
    ]


def _if_it_grips(violation: Violation) -> Violation:
    return replace(violation, message=f"{violation.message}, should it slide less than foreseen")


def _brinks_and_touches(
    scene: PlanningScene, motion: Kinematics, run: Run, reserve: float
) -> list[Fault]:
    """Where a run comes too near to a brink; or with `reserve` times its errors, to anything."""
    fault, index = functools.partial(_fault, scene, motion, run), _samples(motion, run)
    # It may overshoot a halt, long after the plan has come to rest.
    moves = np.maximum.accumulate(motion.base_moves[index])
    brinks = near_brinks(scene, run.base_pose, motion.q[index], moves, to_the_goal=False)
    found = [fault(BRINK.name, step, what, excess) for step, excess, what in brinks]
    for rule, slack in _clearances(scene, motion, run, reserve).items():
        if slack.min() < 0:
            step = int(slack.argmin()) * _CLEARANCE_PERIOD
            there = RestState.of(scene, run.base_pose[step : step + 1], motion.q[index[step]])
            what = explain(rule, there, -slack.min())
            found.append(fault(TOUCHES, step, what, float(-slack.min())))
    return found


def _rearing_of(scene: PlanningScene, motion: Kinematics, run: Run) -> tuple[Array, Mask]:
    """For each step: the lean (rad), and whether that lifts the tracks too far.

    It does if it is large, and the machine would tip if it leant as much again: a sudden tilt
    counts twice. That is so if it takes half of the margin at rest, or more than the soil and a
    likely bump leave.
    """
    lean, index = _lean(motion, run)
    if (lost := lean > _REARING).any():
        arm = ArmConfiguration(scene.loaded, motion.q[index[lost]])
        true, planned = (
            scene.support.margin(RestState(scene, pose, arm).zmp[0], arm.q)
            for pose in (run.base_pose[lost], motion.base_pose[index[lost]])
        )
        rest = RestState(scene, motion.base_pose[index[lost]], arm, Detail.FINE)
        if scene.loaded.is_sprung:  # its lean at rest is already in what the soil leaves
            planned = planned - arm.height * np.hypot(*rest.tipping.tilt.T)
        left = rest.tipping.margin.min(axis=1) - arm.height * _likely_tilt(scene, rest.base_pose)
        lost[lost.copy()] = planned - true > np.minimum(planned / 2, left)
    return lean, lost


def _beyond_its_lean(scene: PlanningScene, motion: Kinematics, run: Run) -> Array:
    """For each step of an arm motion: how far (rad) it passes the lean that stops a real run."""
    lean, index = _lean(motion, run)
    beyond = lean - LEAN_ERROR
    if (some := index[beyond > 0]).size:
        arm = ArmConfiguration(scene.loaded, motion.q[some])
        beyond[beyond > 0] += LEAN_ERROR - most_lean(
            RestState(scene, motion.base_pose[some], arm, Detail.FINE)
        )
    return beyond


def _clearances(scene: PlanningScene, motion: Kinematics, run: Run, reserve: float) -> Slacks:
    """The slacks to obstacles and to the ground, with `reserve` times the run's errors."""
    some = np.s_[::_CLEARANCE_PERIOD]
    pose, (ahead, left, turn) = run.base_pose[some], (1 - reserve) * run.error[some].T
    cos, sin = np.cos(pose.yaw), np.sin(pose.yaw)
    pose = replace(
        pose,
        x=pose.x + cos * ahead - sin * left,
        y=pose.y + sin * ahead + cos * left,
        z=pose.z + pose.rise_ahead * ahead + pose.rise_left * left,
        yaw=pose.yaw + turn,
    )
    index = _samples(motion, run)[some]
    q, planned, ends = motion.q[index], motion.base_pose[index], np.array([0, len(motion.q) - 1])
    centres = ArmConfiguration(scene.loaded, motion.q[ends]).centres
    scene = as_rehearsed(scene, lean_at_rest(scene.loaded, motion.base_pose[ends], centres).max())
    rules = OBSTACLE_CLEARANCE, GROUND_CLEARANCE, *HANGING_CLEARANCE.instances(scene.loaded)
    slacks: Slacks = {rule: np.empty(len(q)) for rule in rules}
    # Where the arm is still, one configuration serves every pose, which is far quicker.
    moving = np.r_[False, np.diff(q, axis=0).any(axis=1)]
    parts = [(a, b, b) for a, b in stretches(moving)] + [
        (a, b, a + 1) for a, b in stretches(~moving)
    ]
    for first, beyond, arms_end in parts:
        configuration = ArmConfiguration(scene.loaded, q[first:arms_end])
        state = RestState(
            scene, pose[first:beyond], configuration, Detail.FINE, planned[first:beyond]
        )
        for rule, slack in slacks.items():
            slack[first:beyond] = rule.slack_at_rest(state)
    return slacks
