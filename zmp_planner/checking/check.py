"""The final check of the rules, which every motion passes before it leaves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Mask, without_repeats
from zmp_planner.checking.fault import Fault
from zmp_planner.checking.sweep import Sweep
from zmp_planner.checking.violation import Violation
from zmp_planner.rules import rules_of
from zmp_planner.rules.known_ground import KNOWN_GROUND
from zmp_planner.rules.rule import Rule, Scope
from zmp_planner.rules.slack import Slacks, explain, slacks_at_rest, slacks_in_motion
from zmp_planner.stability.kinematics import STILL, Kinematics, kinematics_of
from zmp_planner.stability.loaded_machine import FAR
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import MotionState, RestState
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.terrain.base_pose import BasePose

RECOVERY_DIP = 0.002
"""Moving weight inward first pushes the ZMP outward. A recovery may lose this much (m) to that."""
_ROUNDING = 1e-9  # a slack must be further below 0 than this to count as broken
_CHUNK = 2000  # poses between two looks at the deadline


@dataclass(frozen=True, eq=False)
class Report:
    """What the check found. `zmp` (N, 2) and `margin` (N,) are for the nominal load and ground."""

    faults: tuple[Fault, ...]
    kinematics: Kinematics
    zmp: Array
    margin: Array
    warnings: tuple[str, ...] = ()
    """What breaks no rule, but its user should know."""

    @property
    def ok(self) -> bool:
        """Whether every rule holds."""
        return not self.faults

    @property
    def cured_by_slowing(self) -> bool:
        """Whether a slower motion along the same path would mend every fault."""
        return all(fault.cured_by_slowing for fault in self.faults)

    @property
    def violations(self) -> list[Violation]:
        """The faults, as users get them."""
        return [fault.violation for fault in self.faults]


def check(
    scene: PlanningScene,
    trajectory: Trajectory,
    *,
    relocation: bool,
    continues: bool = False,
    recovery_time: float = 0.0,
    pause: Callable[[], None] = lambda: None,
    before: Array | None = None,
) -> Report:
    """Hold a motion to every rule, at every sample and between samples.

    One that `continues` a running plan need not start at rest or keep the jerk limits. Until
    `recovery_time` (s), a recoverable rule that the start breaks must only not get worse.
    `pause` is called now and then, so that a deadline can end the check. The scene's touches hold.
    `before` is as for a `MotionState`.
    """
    loaded, base_pose = scene.loaded, _fit_base_poses(scene, trajectory, pause)
    motion = MotionState(loaded, kinematics_of(trajectory, base_pose), continues, before)
    resting = RestState.of(scene, base_pose, trajectory.position)
    pause()
    in_motion = slacks_in_motion(motion)
    pause()
    at_rest = slacks_at_rest(resting, Scope.BALANCE, driving=relocation)
    spaced = Sweep(scene, trajectory, base_pose, pause).slacks()
    excuses = _excuses(resting, at_rest | spaced, trajectory.time < recovery_time)
    for slacks in (in_motion, at_rest):
        for rule, slack in slacks.items():
            if rule.scope is not Scope.LIMIT:
                slacks[rule] = _between_samples(slack + excuses.get(rule, 0.0))
            if rule.only_while_driving:
                slacks[rule] = np.where(_base_moves(trajectory), slacks[rule], FAR)
    at_rest |= {rule: slack + excuses.get(rule, 0.0) for rule, slack in spaced.items()}
    if (unknown := (at_rest[KNOWN_GROUND] < 0) | np.isnan(base_pose.z)).any():
        # No other figure means anything there.
        in_motion, at_rest = {}, {KNOWN_GROUND: np.where(unknown, -FAR, FAR)}
    faults = (
        _fault(resting, motion.kinematics, rule, slacks[rule], at_rest=slacks is at_rest)
        for rule in rules_of(loaded)
        for slacks in (in_motion, at_rest)
        if rule in slacks
    )
    found = tuple(fault for fault in faults if fault is not None)
    return Report(
        found, motion.kinematics, motion.zmp, loaded.support.margin(motion.zmp, trajectory.position)
    )


def _fault(
    resting: RestState, motion: Kinematics, rule: Rule, slack: Array, *, at_rest: bool
) -> Fault | None:
    """A slack that is not a number counts as broken."""
    slack = np.where(np.isnan(slack), -np.inf, slack)
    if not (broken := slack < -_ROUNDING).any():
        return None
    worst = int(slack.argmin())
    excess, time = float(-slack[worst]), float(motion.knots[worst])
    pose = resting.base_pose[worst : worst + 1]
    there = RestState.of(resting.scene, pose, motion.q[worst])
    what = explain(rule, there, excess, at_rest=at_rest)
    message = f"{what}, at t = {time:.2f} s, ({pose.x[0]:.2f}, {pose.y[0]:.2f})"
    name = rule.name_at_rest if at_rest else rule.name
    violation = Violation(name, excess, time, float(motion.knots[broken.argmax()]), message)
    return Fault.of(
        violation,
        motion,
        cured_by_slowing=rule.cured_by_slowing and not at_rest,
        bears_on_safety=rule.scope is not Scope.LIMIT,
    )


def _base_moves(trajectory: Trajectory) -> Mask:
    moves = (np.abs(np.diff(trajectory.poses, axis=0)) > STILL).any(axis=1)
    return np.r_[moves, False] | np.r_[False, moves]


def _fit_base_poses(
    scene: PlanningScene, trajectory: Trajectory, pause: Callable[[], None]
) -> BasePose:
    """Each pose that repeats the one before is worked out once."""
    hinge = trajectory.position * ~scene.machine.arm
    (distinct, which), parts = without_repeats(np.c_[trajectory.poses, hinge]), []
    for first in range(0, len(distinct), _CHUNK):
        pause()
        x, y, yaw = (rows := distinct[first : first + _CHUNK]).T[:3]
        parts.append(scene.fit_base_pose(x, y, yaw, q=rows[:, 3:]).columns())
    return BasePose(*np.concatenate(parts, axis=1))[which]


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


def _excuses(resting: RestState, at_rest: Slacks, recovering: Mask) -> Slacks:
    """What is added to each slack that the start lacks, for as long as it is `recovering`."""
    return {
        rule: min(RECOVERY_DIP - slack[0], rule.recoverable(resting)) * recovering
        for rule, slack in at_rest.items()
        if slack[0] < RECOVERY_DIP
    }
