"""What to do about a fault: go slower there, or else go another way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zmp_planner.arrays import Array, stretches
from zmp_planner.checking.brinks import BRINK
from zmp_planner.checking.fault import Fault
from zmp_planner.checking.final_check import CheckedMotion
from zmp_planner.checking.rehearsal import LOCK_TIPS, REARS, STRAYS, TIPS, TOUCHES
from zmp_planner.motion.primitives import Slowdown
from zmp_planner.stability.soil_limits import CRAWL, track_pace
from zmp_planner.stability.trajectory import STEP, arm_moves

SHARES = tuple(0.85 ** (2**k - 1) for k in range(5))
"""Of its limits, what a motion gets as it fails again and again. Each step is twice the last."""
# By how many of those steps a failed rehearsal is slowed at first. A lock fails within its reserve.
_FIRST_STEPS = {LOCK_TIPS: 1, TIPS: 2, REARS: 2, STRAYS: 2, TOUCHES: 2, BRINK.name: 2}
_SLIDES = STRAYS, TOUCHES
_RADIUS = 0.7  # machine lengths
_BLAMED = 1.0  # s before a failed rehearsal, whose speed may have caused it
_BLIND = 0.04  # machine lengths that a late machine has to drive unsteered, for speed to matter


def slowed_down(
    checked: CheckedMotion, slowdowns: Sequence[Slowdown]
) -> tuple[list[Slowdown], list[Fault]]:
    """Mend by slowing what can be mended so.

    Args:
        checked: A motion that has failed its check.
        slowdowns: Those that it was timed with.

    Returns:
        The slowdowns to add, and the faults that only another way can mend: one for each place.
    """
    added, left, half = list[Slowdown](), list[Fault](), checked.scene.support.size[0] / 2
    for fault in (_with_its_arm_move(checked, each) for each in checked.report.faults):
        if _count(added, fault) and fault.cured_by_slowing and fault.violation.rule not in _SLIDES:
            continue
        if (slowdown := _slowdown(checked, fault, _count(slowdowns, fault))) is not None:
            added.append(slowdown)
        elif all(np.linalg.norm((fault.pose - each.pose)[:2]) > half for each in left):
            left.append(fault)
    return added, left


def _count(slowdowns: Sequence[Slowdown], fault: Fault) -> int:
    """How many of them hold where the fault is."""
    own = (each for each in slowdowns if each.of_the_arm == fault.moves_the_arm)
    return sum(bool(each.covers(fault.pose[None, :2])[0]) for each in own)


def _with_its_arm_move(checked: CheckedMotion, fault: Fault) -> Fault:
    """Blame the arm's move, if the fault comes during one."""
    motion = checked.trajectory
    sample = motion.index_at(fault.violation.time)
    for first, last in arm_moves(motion.position[:, checked.scene.machine.arm]):
        if first <= sample <= last:
            return replace(fault, moves_the_arm=True, q=motion.position[last])
    return fault


def _slowdown(checked: CheckedMotion, fault: Fault, earlier: int) -> Slowdown | None:
    """The next after so many `earlier` ones; None if a slower motion would fail too."""
    motion, loaded, rule = checked.report.kinematics, checked.scene.loaded, fault.violation.rule
    length, sample = loaded.support.size[0], checked.trajectory.index_at(fault.violation.time)
    is_rehearsed = rule in _FIRST_STEPS and not fault.moves_the_arm
    step = earlier + (_FIRST_STEPS[rule] if is_rehearsed else 0)
    if not fault.cured_by_slowing or step + 1 >= len(SHARES):
        return None
    share, radius = SHARES[step + 1] / SHARES[step], _RADIUS * length
    if fault.moves_the_arm:
        # By itself the move has passed, so a slide comes from where the base has halted.
        place = fault.pose[None, :2]
        return None if rule in _SLIDES else Slowdown(place, radius, share, of_the_arm=True)
    paces = track_pace(loaded, motion.speed, motion.yaw_rate)
    if not is_rehearsed:
        return Slowdown(_legs_of(checked, fault, paces), radius, share)
    before = np.s_[max(sample - round(_BLAMED / STEP), 0) : sample + 1]
    # A slide is much the same at any speed. Only what it drives before it answers can be spared.
    blind = np.abs(motion.speed[before]).max() * loaded.machine.vehicle.drive.latency
    pace, crawl = float(paces[before].max()), CRAWL * length
    if (rule in _SLIDES and blind < _BLIND * length) or SHARES[1] * pace < crawl:
        return None
    return Slowdown(fault.pose[None, :2], radius, share, max(share * pace, crawl))


def _legs_of(checked: CheckedMotion, fault: Fault, paces: Array) -> Array:
    """The places (M, 2) from the halt before a rule is first broken, to that after its worst.

    The check names only those two instants, and sway is caused long before it breaks a rule.
    """
    motion, violation = checked.trajectory, fault.violation
    first, last = motion.index_at(violation.first_time), motion.index_at(violation.time)
    for begins, ends in stretches(paces > STEP * CRAWL):
        if begins <= last + 1 / STEP and ends >= first - 1 / STEP:
            first, last = min(first, begins), max(last, ends - 1)
            if ends > motion.index_at(violation.time):
                break
    return np.r_[motion.poses[first : last : round(0.5 / STEP), :2], fault.pose[None, :2]]
