"""Every pose that the search can get to from a start."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.drive.driving_poses import PRIMARY, driving_poses
from zmp_planner.drive.search.hybrid_a_star import HybridAStar, Resolution
from zmp_planner.drive.search.viable_goal import viable_start
from zmp_planner.drive.search.wave import End
from zmp_planner.drive.traversability.arm_moves import ArmMoveValidator
from zmp_planner.drive.traversability.edges import EdgeValidator
from zmp_planner.drive.traversability.states import StateValidator
from zmp_planner.stability.scene import PlanningScene

CELL = 0.3
"""In machine lengths."""


def flood(
    scene: PlanningScene, pose: Array, q: Array, budget: Budget, rng: np.random.Generator
) -> Array:
    """The base's poses (N, 3) within the scene's bounds: one for each cell and heading."""
    arms = driving_poses(scene.loaded, scene.machine.steered_to(q, 0.0), rng)
    states = StateValidator(scene, arms, strict=False)
    if not viable_start(states, pose):
        return pose[None]
    edges, moves = EdgeValidator(states, [], budget), ArmMoveValidator(scene, arms, [], budget, rng)
    start = End(edges.steering.path_poses(pose[None]), np.zeros(1, dtype=int))
    found = HybridAStar(edges, moves, start, start, Resolution(CELL, 16, PRIMARY, np.inf)).flood()
    return edges.steering.base_poses(found, np.zeros(len(found)))
