"""What is left of a request, once the machine has come to rest part of the way."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zmp_planner.machine.model import Machine
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.request import Manipulation, Request, Resumption, State
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.trajectory import STEP


def resumption(request: Request, plan: Plan, state: State, loaded: LoadedMachine) -> Resumption:
    """From the measured `state`, with the present load and the next seed."""
    goal = request.goal
    if isinstance(goal, Manipulation):
        state, goal = _rest_of(goal, plan, state, loaded.machine)
    seed = (request.seed + 1) % 2**64
    return replace(
        Resumption(**vars(request)), start=state, goal=goal, payload=loaded.payload, seed=seed
    )


def _rest_of(
    goal: Manipulation, plan: Plan, state: State, machine: Machine
) -> tuple[State, Manipulation]:
    """The start and goal for what is left of a manipulation's `plan`, from a `state` along it."""
    names, path = machine.joint_names, plan.joints.position
    turns = machine.unwrapped(np.array([state.joints[name] for name in names]), path)
    q = turns[np.abs(turns - path).sum(axis=1).argmin()]
    here = np.hypot(plan.base.x - state.x, plan.base.y - state.y).argmin()
    travel = float(plan.base.speed[here:].sum() * STEP) if goal.base_travel else 0.0
    start, end = (dict(zip(names, each.tolist(), strict=True)) for each in (q, path[-1]))
    return replace(state, joints=start), replace(goal, joints=end, base_travel=travel)
