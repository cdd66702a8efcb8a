"""All that a drive's search knows of its ground. It is kept from one repair to the next."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.checking.fault import Fault
from zmp_planner.drive.traversability.arm_moves import ArmMoveValidator
from zmp_planner.drive.traversability.edges import EdgeValidator
from zmp_planner.drive.traversability.faults import RADIUS
from zmp_planner.drive.traversability.states import StateValidator
from zmp_planner.drive.traversability.table import Table
from zmp_planner.stability.scene import PlanningScene


class Traversability:
    """What a loaded machine can do at each place of a scene, and how long that takes.

    Args:
        scene: The machine and its ground.
        arms: (K, joints): the configurations that it may drive with. The present one is first.
        budget: Each test is charged to its effort.
        rng: For the arm's roadmaps.
    """

    def __init__(
        self, scene: PlanningScene, arms: Array, budget: Budget, rng: np.random.Generator
    ) -> None:
        self.scene, self.arms, self.budget, self.rng = scene, arms, budget, rng
        self.faults: list[Fault] = []
        """Where routes have failed."""
        self.states = StateValidator(scene, arms)
        self.edges = EdgeValidator(self.states, self.faults, budget)
        self.arm_moves = ArmMoveValidator(scene, arms, self.faults, budget, rng)
        self.table = Table(self.edges)

    def learn(self, faults: Sequence[Fault]) -> None:
        """Make the places where a route has failed dearer."""
        self.faults += faults
        if places := [each.pose[:2] for each in faults if not each.moves_the_arm]:
            self.table.forget_near(np.array(places), RADIUS * self.edges.length)
