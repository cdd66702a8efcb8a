"""A relocation whose goal may lie beyond the known ground, planned one leg at a time."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field, replace

import numpy as np

from zmp_planner.budget import Budget
from zmp_planner.checking.final_check import CheckedMotion, FinalCheck
from zmp_planner.errors import Refusal, Status
from zmp_planner.machine.model import Machine
from zmp_planner.planning.plan import Plan, trajectory_of
from zmp_planner.planning.planner import PlanningJob, require_near
from zmp_planner.planning.request import Relocation, Request
from zmp_planner.relocation.explore import Explorer, Lessons, is_known
from zmp_planner.relocation.leg import Leg
from zmp_planner.relocation.problem import RelocationProblem
from zmp_planner.terrain.surfaces import Bounds, ElevationMap, GriddedTerrain, Terrain

_LOCAL_MAP = 45.0  # m; a map that is no wider is taken to move with the machine
_MOST_CELLS = 3e6  # between start and goal, in a drive that is planned whole


@dataclass(frozen=True, eq=False)
class Journey:
    """What one plan hands on to the next."""

    leg: Leg | None = None
    """The latest, unless that plan was made for the whole way."""
    lessons: Lessons = field(default_factory=Lessons)
    explores: bool = False
    """Whether it has needed a leg."""

    @property
    def is_partial(self) -> bool:
        """Whether the latest plan ends short of the goal."""
        return self.leg is not None and not self.leg.arrives

    def onward(
        self,
        machine: Machine,
        terrain: Terrain,
        request: Request,
        continuing: tuple[Plan, float] | None,
        cancel: threading.Event,
        *,
        must_change: bool = False,
    ) -> tuple[Plan, Journey]:
        """The next plan, as from `Planner.plan`, and the journey if that is followed.

        A leg is continued at one of its own handovers, and only by one that goes further, unless
        it `must_change`.
        """
        goal = request.goal
        assert isinstance(goal, Relocation)
        budget = Budget(request.timeout, cancel)
        job = _LegJob(machine, terrain, request, budget, self.lessons)
        plan = None
        if self.leg is not None and continuing is not None:
            plan = job.extend(self.leg, continuing, must_change)
        if plan is None and _is_plannable_whole(terrain, request, goal):
            share = replace(budget, timeout=request.timeout / (1 + self.explores))
            whole = PlanningJob(machine, terrain, request, share).plan(continuing)
            hopeful = [Status.NO_PATH, Status.GOAL_OFF_MAP] + [Status.TIMEOUT] * self.explores
            if not (whole.status in hopeful and (self.explores or _will_grow(terrain))):
                return whole, replace(self, leg=None)
        plan = plan or job.plan(continuing)
        return plan, Journey(job.leg, job.explorer.lessons, explores=True)


def _is_plannable_whole(terrain: Terrain, request: Request, goal: Relocation) -> bool:
    if not isinstance(terrain, GriddedTerrain):
        return True
    span = Bounds.around((request.start.x, goal.x), (request.start.y, goal.y), 60).clipped(
        terrain.extent
    )
    few = np.prod((span.high - span.low) / terrain.cell_size) < _MOST_CELLS
    return (few or not _will_grow(terrain)) and is_known(terrain, np.array([goal.x, goal.y]))


def _will_grow(terrain: Terrain) -> bool:
    """A large map that has never moved is all there will be, so driving shows nothing new."""
    if isinstance(terrain, ElevationMap):
        return bool((terrain.extent.high - terrain.extent.low).max() < _LOCAL_MAP)
    return isinstance(terrain, GriddedTerrain)


class _LegJob(PlanningJob):
    def __init__(
        self, machine: Machine, terrain: Terrain, request: Request, budget: Budget, lessons: Lessons
    ) -> None:
        super().__init__(machine, terrain, request, budget)
        self.explorer = Explorer(lessons, budget, self._rng)
        self.leg: Leg | None = None

    def extend(self, leg: Leg, continuing: tuple[Plan, float], must_change: bool) -> Plan | None:
        """Along the leg's own intent; None if that needs replacing."""
        goal = self._request.goal
        assert isinstance(goal, Relocation)
        motion, final_check = trajectory_of(continuing[0]), FinalCheck(True, continues=True)
        there = motion.index_at(continuing[1])
        intent, driven = leg.remainder(motion.duration - motion.time[there])
        problem = self._relocation(goal, motion.poses[there], motion.position[there], final_check)
        try:
            self.leg = self.explorer.extend(problem, intent, None if must_change else driven)
        except Refusal as refusal:
            return Plan(refusal.status, str(refusal))
        return None if self.leg is None else self._plan_of(self.leg.motion, final_check)

    def _admit(self, goal: Relocation) -> None:
        require_near(self._request.start, goal)

    def _drive(self, problem: RelocationProblem) -> CheckedMotion:
        self.leg = self.explorer.begin(problem)
        return self.leg.motion

    def _plan_of(
        self, motion: CheckedMotion, final_check: FinalCheck, notes: tuple[str, ...] = ()
    ) -> Plan:
        assert self.leg is not None
        notes += ("more follows as the ground is seen",) * (not self.leg.arrives)
        return super()._plan_of(motion, final_check, notes)
