"""Map where a machine can get to, and what its tool can reach."""

from argparse import Namespace
from dataclasses import replace

from zmp_planner.cli.outputs import require_outputs
from zmp_planner.cli.terminal import progress_line, say
from zmp_planner.errors import Problems
from zmp_planner.io.grid_file import require_grid_path, write_grid
from zmp_planner.io.scenario_file import load_scenario
from zmp_planner.model.machine.payload import Payload
from zmp_planner.planning import reachable as planning
from zmp_planner.plots.ground import plot_reachable


def reachable(options: Namespace) -> bool:
    """Print the areas, and write what is asked for."""
    scenario = load_scenario(options.scenario)
    require_outputs(options.output, picture=options.plot)
    if options.output:
        require_grid_path(options.output)
    goal = planning.tool_goal_of(scenario.request)
    if options.height is not None:
        goal = replace(goal, height=options.height, z=None)
    if options.load is not None:
        goal = replace(goal, grasp=Payload(options.load))
    request, machine = replace(scenario.request, goal=goal), scenario.machine
    with progress_line() as progress:
        progress("finding where the machine can get to")
        found = planning.reachable(machine, scenario.terrain, request, options.radius)
    level = f"{goal.height:g} m above the ground" if goal.z is None else f"at z = {goal.z:g} m"
    load, cell = (goal.grasp or request.payload).mass, (found.x[1] - found.x[0]) ** 2
    summary = (
        f"{machine.name} can get to {found.base.sum() * cell:.0f} of {found.base.size * cell:.0f} "
        f"m², and its tool to {found.tool.sum() * cell:.0f} m², {level} with {load:g} kg"
    )
    say(summary)
    failures = Problems()
    with failures.noted():
        if options.output:
            layers = {"base": found.base, "tool": found.tool}
            write_grid(options.output, scenario.terrain, found.x, found.y, layers)
    with failures.noted():
        if options.plot:
            plot_reachable(options.plot, scenario.terrain, request, found, summary)
    failures.settle()
    return True
