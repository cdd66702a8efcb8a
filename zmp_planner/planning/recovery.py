"""Get a machine out of a start that is short of the margin or outside the centre-line rule."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.errors import Refusal, Status
from zmp_planner.manipulation.roadmap import arm_comfort, line
from zmp_planner.manipulation.space import least_time
from zmp_planner.motion.primitives import Drive, time_arm_line, time_drive, time_turn
from zmp_planner.relocation.arms import driving_poses
from zmp_planner.stability.check import RECOVERY_DIP
from zmp_planner.stability.rest import Slacks, comfort, rest_slacks
from zmp_planner.stability.rig import Posture
from zmp_planner.stability.scene import Scene
from zmp_planner.stability.selection import Selection
from zmp_planner.stability.trajectory import Trajectory, concatenate
from zmp_planner.stability.violation import describe
from zmp_planner.terrain.stance import Stance

REACH = 15.0
"""How far (m) a recovery may drive."""
_RECOVERED = 0.04  # comfort at which ordinary planning takes over
_TURNS = np.radians([0, *(sign * angle for angle in range(15, 181, 15) for sign in (1, -1))])
_TRIES = 6


@dataclass(frozen=True, eq=False)
class Recovery:
    note: str
    motion: Trajectory | None
    """None if a drive's own first arm move will do, which breaks no rule."""


def refuse_unless_standing(scene: Scene, slacks: Slacks, end: str, stance: Stance) -> None:
    """Raise the start's or goal's `Refusal` if any of its slacks is negative."""
    rule = min(slacks, key=lambda rule: comfort({rule: slacks[rule]})[0])
    if slacks[rule][0] < 0:
        status = f"{end.upper()}_{'OFF_MAP' if rule == 'known_ground' else 'UNSTABLE'}"
        where = f"at the {end} ({stance.x[0]:.2f}, {stance.y[0]:.2f})"
        raise Refusal(Status(status), f"{where}, {describe(scene.rig, rule, slacks[rule][0])}")


def start_shortfall(
    scene: Scene, stance: Stance, q: Array, *, relocation: bool
) -> tuple[float, float]:
    """By how much (m) the start misses the margin and the centre-line rule.

    Raises a `Refusal` if it is outside its polygon, or breaks any other rule.
    """
    slacks = rest_slacks(scene, stance, Posture(scene.rig, q[None]), driving=relocation)
    margin, centre_line = float(slacks["margin_at_rest"][0]), float(slacks.pop("centre_line")[0])
    if margin + scene.rig.safety.margin > 0:
        del slacks["margin_at_rest"]
    refuse_unless_standing(scene, slacks, "start", stance)
    return -margin, -centre_line


def recover(
    scene: Scene,
    stance: Stance,
    q: Array,
    budget: Budget,
    rng: np.random.Generator,
    *,
    relocation: bool,
) -> Recovery | None:
    """None if the start needs no recovery. Only a relocation may move the base to recover."""
    rig = scene.rig
    margin, centre_line = start_shortfall(scene, stance, q, relocation=relocation)
    if margin <= 0 and centre_line <= 0:
        return None
    budget.enter("recovering")
    faults = [f"{margin:.2f} m short of the margin"] * (margin > 0)
    faults += [f"{centre_line:.2f} m outside the centre-line rule"] * (centre_line > 0)
    note = f"the start is {' and '.join(faults)}"
    if margin <= 0 and _a_driving_pose_will_do(scene, stance, q, rng):
        return Recovery(f"{note}; it recovers by moving the arm first", None)
    eased = replace(
        rig,
        safety=replace(
            rig.safety, margin=max(rig.safety.margin - max(margin + 0.9 * RECOVERY_DIP, 0), 0)
        ),
        centre_line_allowance=max(centre_line + 0.9 * RECOVERY_DIP, 0),
    )
    relaxed = replace(scene, rig=eased)
    arm_motions = _arm_moves(scene, relaxed, stance, q, rng, relocation=relocation)
    drives = _drives(scene, relaxed, stance, q) if relocation else iter(())
    for how, motions in (("moving the arm", arm_motions), ("driving", drives)):
        for _, motion in zip(range(_TRIES), motions, strict=False):
            if Selection(budget, relocation, recovery_time=np.inf).offer(scene, motion):
                return Recovery(f"{note}; it recovers by {how} first", motion)
    raise Refusal(
        Status.START_UNSTABLE, f"{note}, and every way out that was tried makes that worse"
    )


def _a_driving_pose_will_do(
    scene: Scene, stance: Stance, q: Array, rng: np.random.Generator
) -> bool:
    poses = driving_poses(scene.rig, q, rng)
    room = comfort(rest_slacks(scene, stance, Posture(scene.rig, poses), driving=True))
    return any(
        arm_comfort(scene, stance, line(q, pose)).min() > 0 for pose in poses[room > _RECOVERED]
    )


def _first_recovered(strict: Array, eased: Array) -> int | None:
    """The first sample that is well inside the rules, if nothing gets worse before it."""
    usable = np.minimum.accumulate(eased) >= min(0.5 * RECOVERY_DIP, eased[0]) - 1e-9
    best = strict[usable].max(initial=-1.0)
    return int((usable & (strict >= min(best, _RECOVERED))).argmax()) if best > 0.005 else None


def _arm_moves(
    scene: Scene,
    relaxed: Scene,
    stance: Stance,
    q: Array,
    rng: np.random.Generator,
    *,
    relocation: bool,
) -> Iterator[Trajectory]:
    """Straight moves toward driving poses, or of one joint or the reach; shortest first."""
    machine = scene.rig.machine
    if not len(q):
        return
    targets = [
        *driving_poses(scene.rig, q, rng)[1:],
        *(q + np.pi * np.eye(len(q))),
        *(q - np.pi * np.eye(len(q))),
    ]
    if (reduced := machine.reduced) is not None:
        targets += [
            q + end * reduced.reach for end in reduced.reach_range(q, machine.lower, machine.upper)
        ]
    ends = []
    for rank, target in enumerate(
        np.clip(targets, np.minimum(machine.lower, q), np.maximum(machine.upper, q))
    ):
        path = line(q, target)
        strict = comfort(rest_slacks(scene, stance, Posture(scene.rig, path), driving=relocation))
        if found := _first_recovered(strict, arm_comfort(relaxed, stance, path)):
            ends.append((least_time(machine, q, path[found]), rank, path[found]))
    for _, _, end in sorted(ends):
        for effort in (1.0, 0.5):
            yield time_arm_line(relaxed, stance, q, end, effort)


def _drives(scene: Scene, relaxed: Scene, stance: Stance, q: Array) -> Iterator[Trajectory]:
    """A turn on the spot, a straight, or one after the other; shortest first."""
    start, yaw, limits = stance.position[0, :2], float(stance.yaw[0]), scene.rig.base_limits
    ways = []
    for turn in _TURNS:
        turned = yaw + np.linspace(0, turn, int(abs(turn) / 0.03) + 1)
        for sign in (1, -1)[: 1 + (limits.reverse_speed > 0)]:
            driven = np.r_[0 * turned, sign * np.arange(0.15, REACH, 0.15)]
            yaws = np.r_[turned, np.full(len(driven) - len(turned), turned[-1])]
            poses = scene.settle(
                start[0] + driven * np.cos(yaws), start[1] + driven * np.sin(yaws), yaws
            )
            strict, eased = (
                comfort(rest_slacks(each, poses, Posture(each.rig, q[None]), driving=True))
                for each in (scene, relaxed)
            )
            if found := _first_recovered(strict, eased):
                ways.append(
                    (abs(driven[found]) + 2 * abs(yaws[found] - yaw), yaws[found], driven[found])
                )
    for _, heading, distance in sorted(set(ways)):
        for effort in (1.0, 0.4):
            parts = [time_turn(relaxed, start, yaw, heading, q, effort)] if heading != yaw else []
            if distance:
                parts.append(
                    time_drive(relaxed, Drive.straight(start, heading, distance, q), effort)
                )
            yield concatenate(parts)
