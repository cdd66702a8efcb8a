"""Plan the arm's motion with the base still."""

from __future__ import annotations

import itertools

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.manipulation.optimise import ArmOptimiser, ArmProblem
from zmp_planner.manipulation.roadmap import find_arm_path
from zmp_planner.manipulation.space import ArmSpace, least_time
from zmp_planner.motion.primitives import time_arm_line
from zmp_planner.stability.rest import clearance_slacks
from zmp_planner.stability.rig import Posture
from zmp_planner.stability.rocking import rocking_loss
from zmp_planner.stability.scene import Scene
from zmp_planner.stability.selection import Selection
from zmp_planner.stability.trajectory import STEP, Trajectory, concatenate, from_samples
from zmp_planner.terrain.stance import Stance

MODELS = ("auto", "reduced", "full")
_GOOD_ENOUGH = 1.01  # times the joints' own limit; no model can gain more than that
_WORTH_MORE_JOINTS = 0.99


def arm_spaces(scene: Scene, start: Array, goal: Array, model: str) -> list[ArmSpace]:
    """The spaces to search, the smaller first."""
    machine = scene.rig.machine
    reduced, full = ArmSpace.reduced(machine, start, goal), ArmSpace.full(machine, start, goal)
    if model == "full" or machine.reduced is None:
        return [full]
    return [reduced] if model == "reduced" else [reduced, full]


def plan_arm(
    scene: Scene,
    stance: Stance,
    start: Array,
    goal: Array,
    model: str,
    selection: Selection,
    rng: np.random.Generator,
) -> None:
    """Offer motions from `start` to `goal` until one is near the limit or the options run out."""
    if np.abs(goal - start).max(initial=0) < 1e-9:
        selection.offer(scene, _at(stance, start))
        return
    spaces = arm_spaces(scene, start, goal, model)
    limit = least_time(scene.rig.machine, start, goal)
    for space in spaces:
        _offer_optimum(scene, stance, space, selection)
        if selection.duration < _GOOD_ENOUGH * limit + 3 * STEP:
            return
    for space in spaces:
        if selection.best is None:
            _go_around(scene, stance, space, selection, rng)


def worst_rocking(scene: Scene, stance: Stance, space: ArmSpace) -> Array:
    """(edges,), over the given stances and the two ends of the motion."""
    height = Posture(scene.rig, np.array([space.start, space.goal])).centres[..., 2].max()
    return rocking_loss(scene, stance, height).max(axis=0)


def _at(stance: Stance, q: Array) -> Trajectory:
    return from_samples(stance.x[0], stance.y[0], stance.yaw[0], q)


def _offer_optimum(
    scene: Scene,
    stance: Stance,
    space: ArmSpace,
    selection: Selection,
    guess: Trajectory | None = None,
) -> None:
    def clearance(q: Array) -> Array:
        still = stance[np.zeros(len(q), dtype=int)]
        return np.stack(
            list(clearance_slacks(scene, still, Posture(scene.rig, q)).values()), axis=1
        )

    problem = ArmProblem(
        scene.rig,
        space,
        stance.up,
        worst_rocking(scene, stance, space),
        clearance,
        selection.relocation,
    )
    if (samples := ArmOptimiser(problem, guess).solve(selection.budget)) is not None:
        motion = _at(stance, samples)
        if motion.duration < _WORTH_MORE_JOINTS * selection.duration:
            selection.offer(scene, motion)


def _go_around(
    scene: Scene, stance: Stance, space: ArmSpace, selection: Selection, rng: np.random.Generator
) -> None:
    """Find a path that is safe at rest, stop at each of its corners, then improve on that."""
    waypoints = find_arm_path(scene, stance, space, selection.budget, rng)
    if waypoints is None:
        return
    for effort in (1.0, 0.5, 0.1):
        motion = concatenate(
            [time_arm_line(scene, stance, *ends, effort) for ends in itertools.pairwise(waypoints)]
        )
        if selection.offer(scene, motion):
            break
    _offer_optimum(scene, stance, space, selection, motion)
