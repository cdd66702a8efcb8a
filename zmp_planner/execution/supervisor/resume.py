"""What is left of a request, once the machine has come to rest part of the way."""

from dataclasses import replace

from zmp_planner.goals.goal import State
from zmp_planner.model.machine.model import Machine
from zmp_planner.planning.plan import Plan, trajectory_of
from zmp_planner.planning.request import Request

_START_ALLOWANCE = 1.2  # times the most roughness


def resumption(request: Request, plan: Plan, state: State, machine: Machine) -> Request:
    """The rest of a request and its `plan`, from the measured `state`."""
    start, goal = request.goal.remainder(machine, trajectory_of(plan), plan.base.speed, state)
    rest = replace(request, start=start, goal=goal, seed=(request.seed + 1) % 2**64)
    return with_start_allowance(rest)


def with_start_allowance(request: Request) -> Request:
    """The request, for a start that nobody chose: ground a fifth too rough is better driven off."""
    safety = request.safety
    most = max(safety.max_start_roughness, _START_ALLOWANCE * safety.max_roughness)
    return replace(request, safety=replace(safety, max_start_roughness=most))
