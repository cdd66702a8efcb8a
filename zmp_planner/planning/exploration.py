"""A relocation whose goal may lie beyond the known ground, planned one local plan at a time."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field, replace

import numpy as np

from zmp_planner.budget import Budget
from zmp_planner.checking.final_check import FinalCheck
from zmp_planner.drive.explore.explorer import Blacklist, Explorer, is_known
from zmp_planner.drive.explore.local_plan import LocalPlan
from zmp_planner.errors import Refusal, Status
from zmp_planner.goals.relocation import Relocation
from zmp_planner.model.machine.model import Machine
from zmp_planner.planning.answer import answer, plan_for
from zmp_planner.planning.cure import with_cure, with_defaults_named
from zmp_planner.planning.plan import Plan, trajectory_of
from zmp_planner.planning.query import Continuing, Query, Start
from zmp_planner.planning.request import Request
from zmp_planner.planning.solvers import distance_to, relocate, relocation_problem, solve
from zmp_planner.world.terrain.surfaces import Bounds, ElevationMap, GriddedTerrain, Terrain

_LOCAL_MAP = 45.0  # m; a map that is no wider is taken to move with the machine
_MOST_CELLS = 3e6  # between start and goal, in a drive that is planned whole


@dataclass(frozen=True, eq=False)
class Exploration:
    """What one plan toward a relocation's goal hands on to the next."""

    local_plan: LocalPlan | None = None
    """The latest, unless that plan was made for the whole way."""
    blacklist: Blacklist = field(default_factory=Blacklist)
    explores: bool = False
    """Whether it has needed a local plan."""

    @property
    def is_partial(self) -> bool:
        """Whether the latest plan ends short of the goal."""
        return self.local_plan is not None and not self.local_plan.arrives

    def onward(
        self,
        machine: Machine,
        terrain: Terrain,
        request: Request,
        continuing: Continuing,
        cancel: threading.Event,
        *,
        must_change: bool = False,
    ) -> tuple[Plan, Exploration]:
        """The next plan, as from `Planner.plan`, and what to hand on if that is followed.

        A local plan is continued at one of its own handovers, and only by one that goes further,
        unless it `must_change`.
        """
        goal = request.goal
        assert isinstance(goal, Relocation)
        query = Query(machine, terrain, request, continuing, Budget(request.timeout, cancel))
        explorer, plan, local = Explorer(self.blacklist, query.budget, query.rng), None, None
        if self.local_plan is not None and continuing is not None:
            motion = trajectory_of(continuing[0])
            there, final_check = motion.index_at(continuing[1]), FinalCheck(True, continues=True)
            rest, driven = self.local_plan.remainder(motion.duration - motion.time[there])
            start = Start(motion.poses[there], motion.position[there], final_check)
            try:
                problem = relocation_problem(goal, query, start)
                local = explorer.extend(problem, rest, None if must_change else driven)
                plan = plan_for(query, local, start) if local else None
            except Refusal as refusal:
                plan = Plan(refusal.status, str(refusal))
        if machine.vehicle.steered:
            return _on_known_ground(query), self
        if plan is None and _is_plannable_whole(terrain, request, goal):
            share = replace(query.budget, timeout=request.timeout / (1 + self.explores))
            whole, _ = answer(Query(machine, terrain, request, continuing, share), solve)
            hopeful = [Status.NO_PATH, Status.GOAL_OFF_MAP] + [Status.TIMEOUT] * self.explores
            if not (whole.status in hopeful and (self.explores or _will_grow(terrain))):
                return with_cure(query, whole), replace(self, local_plan=None)

        def begin(goal: Relocation, query: Query) -> tuple[LocalPlan, Start]:
            distance_to(goal, request.start)
            return relocate(goal, query, query.start(), explorer.begin)

        if plan is None:
            plan, local = answer(query, begin)
        return with_defaults_named(query, plan), Exploration(
            local, explorer.blacklist, explores=True
        )


def _on_known_ground(query: Query) -> Plan:
    """Local plans end in turns on the spot, so a steered machine has to know the whole way."""
    plan, _ = answer(query, solve)
    if plan.status is not Status.GOAL_OFF_MAP:
        return with_cure(query, plan)
    return replace(plan, message=f"{plan.message}; a steered machine drives only to mapped goals")


def _is_plannable_whole(terrain: Terrain, request: Request, goal: Relocation) -> bool:
    if not isinstance(terrain, GriddedTerrain):
        return True
    span = Bounds.around((request.start.x, goal.x), (request.start.y, goal.y), 60).clipped(
        terrain.extent
    )
    few = np.prod((span.high - span.low) / terrain.cell_size) < _MOST_CELLS
    return (few or not _will_grow(terrain)) and is_known(terrain, goal.point)


def _will_grow(terrain: Terrain) -> bool:
    """A large map that has never moved is all there will be, so driving shows nothing new."""
    if isinstance(terrain, ElevationMap):
        return bool((terrain.extent.high - terrain.extent.low).max() < _LOCAL_MAP)
    return isinstance(terrain, GriddedTerrain)
