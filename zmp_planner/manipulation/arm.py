"""Plan the arm's motion with the base still."""

from __future__ import annotations

import itertools

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.manipulation.balance import Balance
from zmp_planner.manipulation.optimise import ArmOptimiser, Clearance
from zmp_planner.manipulation.roadmap import find_arm_path
from zmp_planner.manipulation.space import ArmSpace, least_time
from zmp_planner.motion.primitives import time_arm_line
from zmp_planner.stability.rest import clearance_slacks
from zmp_planner.stability.rig import Posture
from zmp_planner.stability.scene import Scene
from zmp_planner.stability.selection import Selection
from zmp_planner.stability.trajectory import STEP, Trajectory, concatenate, from_samples
from zmp_planner.terrain.stance import Stance

MODELS = ("auto", "reduced", "full")
_WORTH_MORE_JOINTS = 0.99


def arm_spaces(scene: Scene, start: Array, goal: Array, model: str) -> list[ArmSpace]:
    """The spaces to search, the smaller first: its motion is also the larger one's best guess."""
    machine = scene.rig.machine
    spaces = [ArmSpace.reduced(machine, start, goal)]
    if model != "reduced" and machine.reduced is not None:
        spaces.append(ArmSpace.full(machine, start, goal))
    return spaces


def clearance_at(scene: Scene, stance: Stance) -> Clearance:
    def clearance(q: Array) -> Array:
        still = stance.repeated(len(q))
        return np.column_stack(list(clearance_slacks(scene, still, Posture(scene.rig, q)).values()))

    return clearance


def fastest_motions(
    balance: Balance, spaces: list[ArmSpace], clearance: Clearance, budget: Budget, *, guarded: bool
) -> list[Array]:
    """Joint positions `STEP` apart, the fastest first.

    Clearance is costly and seldom matters to slew and reach, so they ignore it unless `guarded`.
    """
    motions: list[Array] = []
    limit = least_time(spaces[0].machine, spaces[0].start, spaces[0].goal) / STEP + 2
    for space in spaces:
        if motions and (_WORTH_MORE_JOINTS * len(motions[0]) < limit or budget.is_short):
            break
        watched = clearance if guarded or space is not spaces[0] else None
        motion = ArmOptimiser(balance, space, watched, motions[0] if motions else None).solve(
            budget
        )
        if motion is not None and not (
            motions and len(motion) > _WORTH_MORE_JOINTS * len(motions[0])
        ):
            motions.insert(0, motion)
    return motions


def plan_arm(
    scene: Scene,
    stance: Stance,
    start: Array,
    goal: Array,
    model: str,
    selection: Selection,
    rng: np.random.Generator,
) -> None:
    """Offer motions from `start` to `goal` until one passes or the options run out."""

    def standing(q: Array) -> Trajectory:
        return from_samples(stance.x[0], stance.y[0], stance.yaw[0], q)

    if np.abs(goal - start).max(initial=0) < 1e-9:
        selection.offer(scene, standing(start))
        return
    spaces, clearance = arm_spaces(scene, start, goal, model), clearance_at(scene, stance)
    balance = Balance(scene, stance, np.array([start, goal]), before_driving=selection.relocation)
    for guarded in (False, True):
        motions = fastest_motions(balance, spaces, clearance, selection.budget, guarded=guarded)
        if any(selection.offer(scene, standing(q)) for q in motions):
            return
    # Find a path that is safe at rest, stop at each of its corners, and then improve on that.
    for space in spaces:
        if (waypoints := find_arm_path(scene, stance, space, selection.budget, rng)) is None:
            continue
        for effort in (1.0, 0.5, 0.1):
            lines = [
                time_arm_line(scene, stance, a, b, effort) for a, b in itertools.pairwise(waypoints)
            ]
            if selection.offer(scene, motion := concatenate(lines)):
                better = ArmOptimiser(balance, space, clearance, motion.position).solve(
                    selection.budget
                )
                if better is not None:
                    selection.offer(scene, standing(better))
                return
