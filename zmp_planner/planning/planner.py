"""The planner's front door."""

import threading
from collections.abc import Callable

import numpy as np

from zmp_planner.budget import Budget
from zmp_planner.drive.paper import window
from zmp_planner.errors import (
    InputError,
    Status,
    items_of,
    require_range,
    require_type,
    wrong_type,
)
from zmp_planner.model.machine.model import Machine
from zmp_planner.planning.jobs import plan_query
from zmp_planner.planning.plan import Plan, require_motion
from zmp_planner.planning.query import Query
from zmp_planner.planning.request import Request
from zmp_planner.world.terrain.surfaces import Terrain


class Planner:
    """Plans for one machine. Making one builds its solvers, so that no request has to."""

    def __init__(self, machine: Machine) -> None:
        require_type("machine", machine, Machine)
        self.machine = machine
        if machine.joints:
            _ = machine.dynamics.linearisation
        if np.isfinite(machine.effort).any():
            _ = machine.dynamics.effort_linearisation
        window.solver()

    def plan(
        self,
        terrain: Terrain,
        request: Request,
        *,
        continuing: tuple[Plan, float] | None = None,
        cancel: threading.Event | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> Plan:
        """A checked plan, or a failed one that says why.

        The same seed gives the same plan, as long as that takes under a fifth of the timeout.
        `continuing` is a running plan and a time (s) in it: the new plan then begins from that
        moving state, and `request.start` only says where the machine is now. Setting `cancel` ends
        the search. `progress` is told the name of each stage.
        """
        require_type("request", request, Request)
        if cancel is not None and not hasattr(cancel, "is_set"):
            raise wrong_type("cancel", cancel, "a threading.Event")
        if progress is not None and not callable(progress):
            raise wrong_type("progress", progress, "a function")
        if continuing is not None:
            _require_running(self.machine, continuing)
        try:  # a load that this machine cannot take is refused, where a wrong type raises
            self.machine.with_bunk_mass(request.payload.bunk_mass)
        except InputError as error:
            return Plan(Status.INVALID_REQUEST, str(error))
        budget = Budget(request.timeout, cancel, progress)
        return plan_query(Query(self.machine, terrain, request, continuing, budget))


def _require_running(machine: Machine, continuing: tuple[Plan, float]) -> None:
    if len(pair := items_of("continuing", continuing, "a plan and a time")) != 2:
        raise wrong_type("continuing", continuing, "a plan and a time")
    require_motion("the plan in continuing", pair[0], machine)
    require_range("the time in continuing", pair[1], 0)
