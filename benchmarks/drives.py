"""Each scenario on ideal ground with three seeds, beside OMPL's path alone."""

from dataclasses import replace

from cases import on_ideal_ground

import zmp_planner as zp
from benchmarks import peers
from benchmarks.common import known_length, length_of, spread, table

_SEEDS = 3


def run(routes):
    ours, theirs, rejected = [], [], 0
    for path in routes:
        scenario, known = on_ideal_ground(path), known_length(path)
        planner = zp.Planner(scenario.machine)
        for seed in range(_SEEDS):
            plan = planner.plan(scenario.terrain, replace(scenario.request, seed=seed))
            ours.append(
                (
                    plan.ok,
                    plan.planning_time,
                    length_of(plan) / known,
                    plan.duration * scenario.machine.base_limits.speed / known,
                )
            )
            rejected += plan.ok and bool(
                zp.verify(scenario.machine, scenario.terrain, scenario.request, plan)
            )
            length, seconds = peers.rrt_connect(scenario)
            theirs.append((length is not None, seconds, (length or 0) / known, None))
    rows = [
        _row("zmp_planner: timed and checked", ours),
        _row("OMPL RRT-Connect: a path, 10 s allowed", theirs),
    ]
    header = (
        "Planner",
        "Solved",
        "Planning, median / worst",
        "Length over known",
        "Duration over known at full speed",
    )
    table(f"{len(routes)} drives; `verify` rejected {rejected}", header, rows)


def _row(name, results):
    solved = [result for result in results if result[0]]
    lengths, durations = ([result[k] for result in solved if result[k]] for k in (2, 3))
    return (
        name,
        f"{len(solved)} of {len(results)}",
        spread([result[1] for result in results], " s"),
        spread(lengths),
        spread(durations),
    )
