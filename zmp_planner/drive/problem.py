"""A relocation, in the planner's terms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.checking.final_check import FinalCheck
from zmp_planner.drive.stances import Stances
from zmp_planner.goals.relocation import Relocation
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.scene import Environment, PlanningScene
from zmp_planner.world.terrain.surfaces import Bounds

_PADDING, _PADDING_LENGTHS = 60.0, (12, 24)  # m around the ends, but so many machine lengths
_LEAST_LEAD = 0.3  # machine lengths of straight, in which the curvature on entry can fade
_LEAD_PER_STOP = 1.6  # times the shortest stopping distance, since timing never brakes that hard


@dataclass(frozen=True)
class EntryVelocity:
    """How a machine that is already driving enters its first segment."""

    speed: float
    """Along the ground (m/s); negative in reverse."""
    curvature: float
    """Toward the left of the direction of travel (1/m)."""
    crab: float = 0.0
    """How far the base slides that way for each metre."""


@dataclass(frozen=True, eq=False)
class RelocationProblem:
    """A drive to plan. Places are in the map's frame, in metres and radians."""

    environment: Environment
    loaded: LoadedMachine
    start: Array
    """x, y and yaw."""
    q: Array
    """(joints,) at the start."""
    goal: Relocation | Stances
    final_check: FinalCheck
    method: str = "auto"
    """The name of the way to plan it."""
    entry: EntryVelocity | None = None
    previous: Array | None = None
    """Poses (N, 3) along the rest of a running plan to the same goal, which may mostly serve."""

    @property
    def distance(self) -> float:
        """As the crow flies (m), by way of any waypoints."""
        points = np.array([self.start[:2], *self.goal.via, self.goal.point])
        return float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())

    @property
    def padding(self) -> float:
        """How far (m) around the ends a route is looked for, at first."""
        least = np.clip(_PADDING, *np.multiply(_PADDING_LENGTHS, self.loaded.support.size[0]))
        distance = float(np.linalg.norm(self.goal.point - self.start[:2]))
        return max(float(least), min(0.6 * distance, 250.0))

    def scene(self, padding: float, pause: Callable[[], None]) -> PlanningScene:
        """The ground within `padding` (m) of the ends and of any lead-in."""
        points = [self.root[:2], self.start[:2], self.goal.point, *map(np.array, self.goal.via)]
        if (lead_in := self.final_check.lead_in) is not None:
            points += list(lead_in.poses[:, :2])
        x, y = np.transpose(points)
        return self.environment.scene(self.loaded, Bounds.around(x, y, padding), pause)

    @property
    def root(self) -> Array:
        """The pose at which the search begins. A moving machine first needs a straight."""
        if self.entry is None:
            return self.start
        speed, limits = self.entry.speed, self.loaded.base_limits
        lead = np.sign(speed) * (
            _LEAST_LEAD * self.loaded.support.size[0]
            + speed**2 / limits.acceleration * (_LEAD_PER_STOP / 2)
        )
        return self.start + lead * np.array([np.cos(self.start[2]), np.sin(self.start[2]), 0])
