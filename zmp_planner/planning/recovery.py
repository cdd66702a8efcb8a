"""Get a machine out of a start that is short of the margin or outside the centre-line rule."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arm.planner import ArmProblem, plan_arm
from zmp_planner.arm.roadmap import arm_slack, line
from zmp_planner.arm.space import least_time
from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.checking.check import RECOVERY_DIP
from zmp_planner.checking.final_check import FinalCheck
from zmp_planner.drive.driving_poses import driving_poses
from zmp_planner.drive.shaping.slides import predict_turn
from zmp_planner.errors import Refusal, Status, unless_no_path
from zmp_planner.motion.primitives import Drive, time_arm_line, time_drive, time_turn
from zmp_planner.rules.centre_line import CENTRE_LINE
from zmp_planner.rules.concessions import least_changes, with_least_changes
from zmp_planner.rules.known_ground import KNOWN_GROUND
from zmp_planner.rules.margin import MARGIN
from zmp_planner.rules.roughness import ROUGHNESS
from zmp_planner.rules.rule import Rule
from zmp_planner.rules.slack import (
    Slacks,
    explain,
    least_slack,
    rest_slacks,
    tightest_rule,
)
from zmp_planner.rules.soil_margin import SOIL_MARGIN
from zmp_planner.stability.loaded_machine import FAR
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.stability.trajectory import Trajectory, concatenate
from zmp_planner.world.terrain.base_pose import BasePose

REACH = 3.0
"""How many of its lengths a recovery may drive."""
NO_WAY_IN = "the arm finds no safe way to a pose that it can drive in"
"""Why a machine that cannot `withdraw` is refused."""
_RECOVERED = 0.04  # m of slack at which ordinary planning takes over
_TURNS = np.radians([0, *(sign * angle for angle in range(15, 181, 15) for sign in (1, -1))])
_TRIES = 6  # of each kind of way out, the shortest first


@dataclass(frozen=True, eq=False)
class Recovery:
    note: str
    motion: Trajectory | None
    """None if a drive's own first arm move will do, which breaks no rule."""


def refuse_unless_standing(
    scene: PlanningScene, slacks: Slacks, end: str, base_pose: BasePose, q: Array
) -> None:
    """Raise the start's or goal's `Refusal` if any of its slacks is negative."""
    rule = tightest_rule(slacks)
    if slacks[rule][0] < 0:
        status = f"{end.upper()}_{'OFF_MAP' if rule == KNOWN_GROUND else 'UNSTABLE'}"
        where = f"at the {end} ({base_pose.x[0]:.2f}, {base_pose.y[0]:.2f})"
        fault = explain(rule, RestState.of(scene, base_pose, q), -slacks[rule][0])
        pose = np.c_[base_pose.x, base_pose.y, base_pose.yaw]
        fault = with_least_changes(
            fault, rule.remedy, least_changes(scene, pose, [q], driving=False)
        )
        raise Refusal(Status(status), f"{where}, {fault}")


def start_shortfalls(
    scene: PlanningScene, base_pose: BasePose, q: Array, *, relocation: bool
) -> dict[Rule, float]:
    """By how much (m) the start misses each rule that it breaks but can recover from.

    Raises a `Refusal` if it breaks another, or is outside its polygon.
    """
    slacks = rest_slacks(scene, base_pose, q, driving=relocation)
    short = {
        rule: -float(slack[0])
        for rule, slack in slacks.items()
        if 0 < -slack[0] < rule.recoverable(RestState.of(scene, base_pose, q))
    }
    others = {rule: slack for rule, slack in slacks.items() if rule not in short}
    refuse_unless_standing(scene, others, "start", base_pose, q)
    return short


def recover(
    scene: PlanningScene,
    base_pose: BasePose,
    q: Array,
    budget: Budget,
    rng: np.random.Generator,
    *,
    relocation: bool,
) -> Recovery | None:
    """None if the start needs no recovery. Only a relocation may move the base to recover."""
    loaded = scene.loaded
    if not start_shortfalls(scene, base_pose, q, relocation=relocation):
        return None
    slacks = rest_slacks(scene, base_pose, q, driving=relocation)
    margin, centre_line, soil, rough = (
        -float(slacks.get(rule, [FAR])[0]) for rule in (MARGIN, CENTRE_LINE, SOIL_MARGIN, ROUGHNESS)
    )
    budget.enter("recovering")
    faults = [f"{margin:.2f} m short of the margin"] * (margin > 0)
    faults += [f"{centre_line:.2f} m outside the centre-line rule"] * (centre_line > 0)
    faults += [f"{soil:.2f} m short of its reserve on this soil"] * (soil > 0)
    faults += [f"on ground {rough:.2f} m too rough"] * (rough > 0)
    note = f"the start is {' and '.join(faults) or 'short of the reserve that a drive needs'}"
    if max(margin, soil) <= 0 and _a_driving_pose_will_do(scene, base_pose, q, rng):
        return Recovery(f"{note}; it recovers by moving the arm first", None)
    eased = replace(
        loaded,
        safety=replace(
            loaded.safety,
            margin=max(loaded.safety.margin - max(margin + 0.9 * RECOVERY_DIP, 0), 0),
            max_roughness=loaded.safety.max_roughness + (rough + 0.9 * RECOVERY_DIP) * (rough > 0),
        ),
        centre_line_allowance=max(centre_line + 0.9 * RECOVERY_DIP, 0),
        soil_allowance=max(soil + 0.9 * RECOVERY_DIP, 0),
    )
    relaxed = replace(scene, loaded=eased)
    arm_motions = _arm_moves(scene, relaxed, base_pose, q, rng, relocation=relocation)
    drives = _drives(scene, relaxed, base_pose, q) if relocation else iter(())
    for how, motions in (("moving the arm", arm_motions), ("driving", drives)):
        for _, motion in zip(range(_TRIES), motions, strict=False):
            if FinalCheck(relocation, recovery_time=np.inf)(scene, motion, budget).ok:
                return Recovery(f"{note}; it recovers by {how} first", motion)
    raise Refusal(
        Status.START_UNSTABLE, f"{note}, and every way out that was tried makes that worse"
    )


def withdraw(problem: ArmProblem, budget: Budget, rng: np.random.Generator) -> Trajectory | None:
    """From the problem's start to the best pose for driving that the arm can get to."""
    scene, poses = problem.scene, driving_poses(problem.scene.loaded, problem.start, rng)[1:]
    slacks = (rest_slacks(scene, problem.base_pose, poses, driving=each) for each in (True, False))
    # Where the base itself has little room, no pose of the arm has more.
    driving, standing = (
        each > min(_RECOVERED, each.max(initial=0) / 2) for each in map(least_slack, slacks)
    )
    for goal in [*poses[driving][:2], *poses[standing & ~driving][:1]]:
        with unless_no_path():
            return plan_arm(replace(problem, goal=goal), budget, rng, _TRIES).trajectory
    return None


def _a_driving_pose_will_do(
    scene: PlanningScene, base_pose: BasePose, q: Array, rng: np.random.Generator
) -> bool:
    poses = driving_poses(scene.loaded, q, rng)
    slack = least_slack(rest_slacks(scene, base_pose, poses, driving=True))
    return any(
        arm_slack(scene, base_pose, line(q, pose)).min() > 0 for pose in poses[slack > _RECOVERED]
    )


def _first_recovered(strict: Array, eased: Array) -> int | None:
    """The first sample that is well inside the rules, if nothing gets worse before it."""
    usable = np.minimum.accumulate(eased) >= min(0.5 * RECOVERY_DIP, eased[0]) - 1e-9
    best = strict[usable].max(initial=-1.0)
    return int((usable & (strict >= min(best, _RECOVERED))).argmax()) if best > 0.005 else None


def _arm_moves(
    scene: PlanningScene,
    relaxed: PlanningScene,
    base_pose: BasePose,
    q: Array,
    rng: np.random.Generator,
    *,
    relocation: bool,
) -> Iterator[Trajectory]:
    """Straight moves toward driving poses, or of one joint or the reach; shortest first."""
    machine = scene.machine
    if not machine.arm.any():
        return
    targets = [
        *driving_poses(scene.loaded, q, rng)[1:],
        *(q + np.pi * np.eye(len(q))[machine.arm]),
        *(q - np.pi * np.eye(len(q))[machine.arm]),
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
        strict = least_slack(rest_slacks(scene, base_pose, path, driving=relocation))
        if found := _first_recovered(strict, arm_slack(relaxed, base_pose, path)):
            ends.append((least_time(machine, q, path[found]), rank, path[found]))
    for _, _, end in sorted(ends):
        for effort in (1.0, 0.5):
            yield time_arm_line(relaxed, base_pose, q, end, effort)


def _drives(
    scene: PlanningScene, relaxed: PlanningScene, base_pose: BasePose, q: Array
) -> Iterator[Trajectory]:
    """A turn on the spot, a straight, or one after the other; shortest first."""
    start = base_pose.position[0, :2]
    yaw = float(base_pose.yaw[0])
    limits = scene.base_limits
    ways = []
    for turn in _TURNS if scene.loaded.steering.turns_on_the_spot else _TURNS[:1]:
        turned = yaw + np.linspace(0, turn, int(abs(turn) / 0.03) + 1)
        for sign in (1, -1)[: 1 + (limits.reverse_speed > 0)]:
            driven = np.r_[0 * turned, sign * scene.support.size[0] * np.arange(0.03, REACH, 0.03)]
            yaws = np.r_[turned, np.full(len(driven) - len(turned), turned[-1])]
            poses = scene.fit_base_pose(
                start[0] + driven * np.cos(yaws), start[1] + driven * np.sin(yaws), yaws, q=q
            )
            strict, eased = (
                least_slack(rest_slacks(each, poses, q, driving=True)) for each in (scene, relaxed)
            )
            if found := _first_recovered(strict, eased):
                ways.append(
                    (abs(driven[found]) + 2 * abs(yaws[found] - yaw), yaws[found], driven[found])
                )
    for _, heading, distance in sorted(set(ways)):
        for effort in (1.0, 0.4):
            parts, here = [], np.r_[start, yaw]
            if heading != yaw:
                turning = predict_turn(scene, here, heading, q)
                parts, here = [time_turn(relaxed, turning, effort)], turning.end_pose
            if distance:
                parts.append(
                    time_drive(relaxed, Drive.straight(here[:2], heading, distance, q), effort)
                )
            yield concatenate(parts)
