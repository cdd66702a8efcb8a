"""The one gate: every motion passes this dense check before it leaves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Mask, derivatives, running_total
from zmp_planner.machine.dynamics import GRAVITY, zmp_of
from zmp_planner.stability.cone import WrenchCone
from zmp_planner.stability.kinematics import STILL, Kinematics, heading_steps, kinematics_of
from zmp_planner.stability.rest import Slacks, balance_slacks, clearance_slacks, footing_slacks
from zmp_planner.stability.rig import FAR, Posture, Rig
from zmp_planner.stability.scene import Scene
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.stability.violation import Violation, describe
from zmp_planner.terrain.stance import Stance

RECOVERY_DIP = 0.002
"""Moving weight inward first pushes the ZMP outward. A recovery may lose this much (m) to that."""
_LIMIT_TOLERANCE = 1.001  # finite differences of rounded positions
_SIDEWAYS_TOLERANCE = 0.01  # m/s
_JOINT_TOLERANCE = 1e-6
_GEOMETRY_STEP = 0.08  # m that a part may move between two tests of roughness and clearance
_CHUNK = 400


@dataclass(frozen=True, eq=False)
class Report:
    """What the check found. `zmp` (N, 2) and `margin` (N,) are for the nominal load and ground."""

    violations: tuple[Violation, ...]
    kinematics: Kinematics
    zmp: Array
    margin: Array

    @property
    def ok(self) -> bool:
        return not self.violations


def check(
    scene: Scene,
    trajectory: Trajectory,
    *,
    relocation: bool,
    continues: bool = False,
    recovery_time: float = 0.0,
    pause: Callable[[], None] = lambda: None,
) -> Report:
    """Hold a motion to every rule.

    One that `continues` a running plan need not start at rest or keep the jerk limits. Until
    `recovery_time`, a margin or centre-line rule that the start breaks must not get worse.
    """
    rig = scene.rig
    stance = _settle(scene, trajectory, pause)
    kinematics = kinematics_of(trajectory, stance)
    zmp, slacks = wrench_slacks(rig, kinematics)
    balance = balance_slacks(rig, stance, Posture(rig, trajectory.position), driving=relocation)
    slacks |= balance
    if recovery_time > 0:
        _excuse_start(rig, slacks, balance, trajectory.time < recovery_time)
    slacks = {rule: _between_samples(slack) for rule, slack in slacks.items()}
    slacks["centre_line"] = np.where(_base_moves(trajectory), slacks["centre_line"], FAR)
    slacks = _geometry_slacks(scene, trajectory, stance, pause) | slacks
    slacks |= limit_slacks(rig, trajectory, kinematics, continues=continues)
    if (unknown := slacks["known_ground"] < 0).any() or np.isnan(stance.z).any():
        # No other figure means anything there.
        slacks = {"known_ground": np.where(unknown | np.isnan(stance.z), -FAR, FAR)}
    found = violations(rig, trajectory, slacks)
    return Report(found, kinematics, zmp, rig.machine.support.margin(zmp))


def violations(rig: Rig, trajectory: Trajectory, slacks: Slacks) -> tuple[Violation, ...]:
    """The broken rules, the margin first. A slack that is not a number counts as broken."""
    found = []
    for rule in sorted(slacks, key=lambda rule: rule != "margin"):
        slack = np.where(np.isnan(slacks[rule]), -np.inf, slacks[rule])
        if (broken := slack < -1e-9).any():
            k = int(slack.argmin())
            time, first = float(trajectory.time[k]), float(trajectory.time[broken.argmax()])
            where = f"at t = {time:.2f} s, ({trajectory.x[k]:.2f}, {trajectory.y[k]:.2f})"
            message = f"{describe(rig, rule, slack[k])}, {where}"
            found.append(Violation(rule, float(-slack[k]), time, first, message))
    return tuple(found)


def wrench_slacks(rig: Rig, kinematics: Kinematics) -> tuple[Array, Slacks]:
    """The nominal ZMP, and the rules in motion in the worst mass case and slope error."""
    machine, safety = rig.machine, rig.safety
    zmps, cases = [], []
    for load in rig.loads:
        first_moment = machine.dynamics.first_moment(kinematics.q, load)
        cone = WrenchCone(rig, load, kinematics.stance.up, first_moment)
        inertial = kinematics.inertial_wrench(machine, load)
        wrench = cone.weight + inertial
        force = wrench[:, :3] / (cone.mass * GRAVITY)
        pressing = np.maximum(force[:, 2], 1e-6)
        edges = (cone.at_rest + cone.change(inertial))[:, : cone.edges]
        case = {"normal_force": force[:, 2] - 1e-6, "margin": edges.min(axis=1) / pressing}
        if safety.friction is not None:
            shear = np.hypot(*force[:, :2].T) + safety.tilt_chord * np.hypot(1, safety.friction)
            case["friction"] = safety.friction - shear / pressing
        zmps.append(zmp_of(wrench))
        cases.append(case)
    return zmps[0], {rule: np.min([case[rule] for case in cases], axis=0) for rule in cases[0]}


def limit_slacks(
    rig: Rig, trajectory: Trajectory, kinematics: Kinematics, *, continues: bool
) -> Slacks:
    """The joints' and the base's limits."""
    machine, base, time = rig.machine, rig.base_limits, trajectory.time
    step = np.diff(time)
    ahead, left = heading_steps(trajectory.x, trajectory.y, trajectory.yaw)

    def within(values: Array, limit: float | Array) -> Array:
        """Rates between samples are one fewer than the samples."""
        slack = limit * _LIMIT_TOLERANCE - np.abs(values)
        return np.r_[slack, np.full(len(time) - len(slack), FAR)]

    # Speeds come from each step, since the parabola through a sudden stop overshoots.
    travel = np.hypot(ahead, np.diff(kinematics.stance.z))
    forward = np.where(ahead > STILL, travel, 0.0) / step
    backward = np.where(ahead < -STILL, travel, 0.0) / step
    slacks = {
        "speed": within(forward, base.speed),
        "reverse_speed": within(backward, base.reverse_speed),
        "acceleration": within(kinematics.speed_rate, base.acceleration),
        "yaw_rate": within(np.diff(trajectory.yaw) / step, base.yaw_rate),
        "yaw_acceleration": within(kinematics.yaw_acceleration, base.yaw_acceleration),
        "sideways": within(left / step, _SIDEWAYS_TOLERANCE),
    }
    if base.jerk is not None and not continues:
        slacks["jerk"] = within(derivatives(kinematics.speed_rate, time)[0], base.jerk)
    joint_speed = np.diff(kinematics.q, axis=0) / step[:, None]
    for k, joint in enumerate(machine.joints):
        q, name = kinematics.q[:, k], f"joint {joint.name}"
        # A start that is a hair out of range may stay there, but go no further.
        lower, upper = min(joint.lower, q[0]), max(joint.upper, q[0])
        slacks[f"{name} range"] = np.minimum(q - lower, upper - q) + _JOINT_TOLERANCE
        slacks[f"{name} speed"] = within(joint_speed[:, k], joint.speed)
        slacks[f"{name} acceleration"] = within(kinematics.qdd[:, k], joint.acceleration)
        if np.isfinite(joint.jerk) and not continues:
            slacks[f"{name} jerk"] = within(np.diff(kinematics.qdd[:, k]) / step, joint.jerk)
    slacks["at_rest"] = np.full(len(time), FAR)
    if len(step):
        rates = np.c_[forward + backward, np.diff(trajectory.yaw) / step, joint_speed]
        gain = np.r_[base.acceleration, base.yaw_acceleration, machine.acceleration]
        for end in (-1,) if continues else (0, -1):
            slacks["at_rest"][end] = (gain * step[end] * 0.55 - np.abs(rates[end])).min()
    return slacks


def _base_moves(trajectory: Trajectory) -> Mask:
    poses = np.c_[trajectory.x, trajectory.y, trajectory.yaw]
    moves = (np.abs(np.diff(poses, axis=0)) > STILL).any(axis=1)
    return np.r_[moves, False] | np.r_[False, moves]


def _settle(scene: Scene, trajectory: Trajectory, pause: Callable[[], None]) -> Stance:
    """Each pose that repeats the one before is worked out once."""
    poses = np.c_[trajectory.x, trajectory.y, trajectory.yaw]
    fresh = np.r_[True, np.diff(poses, axis=0).any(axis=1)]
    distinct, parts = poses[fresh], []
    for first in range(0, len(distinct), _CHUNK):
        pause()
        parts.append(scene.settle(*distinct[first : first + _CHUNK].T).columns())
    return Stance(*np.concatenate(parts, axis=1))[np.cumsum(fresh) - 1]


def _geometry_slacks(
    scene: Scene, trajectory: Trajectory, stance: Stance, pause: Callable[[], None]
) -> Slacks:
    """Roughness and clearances. They change with distance, not time, so slow stretches skip."""
    rig, count = scene.rig, len(trajectory)
    base = np.hypot(np.diff(trajectory.x), np.diff(trajectory.y))
    base += np.abs(np.diff(trajectory.yaw)) * 1.5 * rig.hull_radius
    arm = np.abs(np.diff(trajectory.position, axis=0)).sum(axis=1) * 1.5 * rig.hull_radius
    slacks: Slacks = {}

    def record(which: np.ndarray, found: Slacks) -> None:
        pause()
        for rule, slack in found.items():
            slacks.setdefault(rule, np.full(count, FAR))[which] = slack

    for which in _spaced(base):
        record(which, footing_slacks(scene, stance[which]))
    for which in _spaced(base + arm):
        q = trajectory.position[which]
        posture = Posture(rig, q[:1] if (q == q[0]).all() else q)
        record(which, clearance_slacks(scene, stance[which], posture))
    return slacks


def _spaced(steps: Array) -> Iterator[np.ndarray]:
    """Chunks of sample numbers, with both ends, so that little motion lies between any two."""
    cell = running_total(steps) // _GEOMETRY_STEP
    chosen = np.union1d(np.nonzero(np.diff(cell))[0], [0, len(steps)])
    for first in range(0, len(chosen), _CHUNK // 4):
        yield chosen[first : first + _CHUNK // 4]


def _between_samples(slack: Array) -> Array:
    """Lower each sample to the bottom of a dip that follows it, where both ends bend that way."""
    if len(slack) < 4:
        return slack
    bend = np.diff(slack, 2)
    bend = np.maximum(np.minimum(bend[:-1], bend[1:]), 1e-12)
    rise = np.diff(slack)[1:-1]
    along = np.clip(0.5 - rise / bend, 0, 1)
    dip = rise * along - bend / 2 * along * (1 - along)
    return slack + np.r_[0, np.where((along > 0) & (along < 1), dip, 0), 0, 0]


def _excuse_start(rig: Rig, slacks: Slacks, at_rest: Slacks, recovering: Mask) -> None:
    short = {rule: -float(slack[0]) for rule, slack in at_rest.items()}
    if short["margin_at_rest"] > -RECOVERY_DIP:
        excuse = min(short["margin_at_rest"] + RECOVERY_DIP, rig.safety.margin) * recovering
        for rule in ("margin", "margin_at_rest"):
            slacks[rule] = slacks[rule] + excuse
    if short["centre_line"] > -RECOVERY_DIP:
        excuse = (short["centre_line"] + RECOVERY_DIP) * recovering
        slacks["centre_line"] = slacks["centre_line"] + excuse
