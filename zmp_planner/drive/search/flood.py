"""Every pose that the search can get to from a start."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.drive.driving_poses import PRIMARY, driving_poses
from zmp_planner.drive.search.ends import EndStates
from zmp_planner.drive.search.hybrid_a_star import HybridAStar
from zmp_planner.drive.search.viable_goal import name_the_start
from zmp_planner.drive.traversability.traversability import Traversability
from zmp_planner.stability.scene import PlanningScene

CELL = 0.3
"""In machine lengths."""


def flood(
    scene: PlanningScene, pose: Array, q: Array, budget: Budget, rng: np.random.Generator
) -> Array:
    """The base's poses (N, 3) within the scene's bounds: one for each cell and heading."""
    arms = driving_poses(scene.loaded, scene.machine.steered_to(q, 0.0), rng)
    ground = Traversability(scene, arms[:PRIMARY], budget, rng)
    name_the_start(ground.states, pose)
    steering = scene.loaded.steering
    start = EndStates(steering.path_poses(pose[None]), np.zeros(1, dtype=int))
    found = HybridAStar(ground, start, start, CELL, 16).flood()
    return steering.base_poses(found, np.zeros(len(found)))
