"""What is left of a request, once the machine has come to rest part of the way."""

import math
from dataclasses import replace

from zmp_planner.goals.goal import State
from zmp_planner.machine.payload import MOST_SWAY_DEG
from zmp_planner.machine.pendulum import DRIVING_SWAY
from zmp_planner.planning.plan import Plan, trajectory_of
from zmp_planner.planning.request import Request
from zmp_planner.stability.loaded_machine import LoadedMachine

_START_ALLOWANCE = 1.2  # times the most roughness


def resumption(
    request: Request, plan: Plan, state: State, loaded: LoadedMachine, *, has_arrived: bool = False
) -> Request:
    """The rest of a request and its `plan` from the measured `state`, with the present load.

    Unless the plan `has_arrived` at its own end, a hanging load may have been left swinging.
    """
    start, goal = request.goal.remainder(
        loaded.machine, trajectory_of(plan), plan.base.speed, state
    )
    seed = (request.seed + 1) % 2**64
    payload = loaded.payload
    if loaded.pendulum is not None and not has_arrived:
        # Nothing is known of how fast that dies down.
        sway = min(payload.sway_deg + math.degrees(DRIVING_SWAY), MOST_SWAY_DEG)
        payload = replace(payload, sway_deg=sway)
    rest = replace(request, start=start, goal=goal, payload=payload, seed=seed)
    return with_start_allowance(rest)


def with_start_allowance(request: Request) -> Request:
    """The request, for a start that nobody chose: ground a fifth too rough is better driven off."""
    safety = request.safety
    most = max(safety.max_start_roughness, _START_ALLOWANCE * safety.max_roughness)
    return replace(request, safety=replace(safety, max_start_roughness=most))
