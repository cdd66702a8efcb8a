"""What each stage of a drive buys, on ideal ground, and what the traction rule costs."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from cases import on_ideal_ground

import zmp_planner as zp
from benchmarks.common import known_length, length_of, spread, table, timed
from zmp_planner.budget import Budget
from zmp_planner.checking.final_check import FinalCheck
from zmp_planner.drive.arm_motions import ArmMotions
from zmp_planner.drive.planner import refined
from zmp_planner.drive.problem import RelocationProblem
from zmp_planner.drive.search.routes import RouteSearch
from zmp_planner.drive.timing import SegmentTimer
from zmp_planner.planning.request import environment_of, joint_ends, loaded_machine_of

_EVERY = 3


def run(routes):
    results, chosen = defaultdict(list), routes[::_EVERY]
    for path in chosen:
        scenario, known = on_ideal_ground(path), known_length(path)
        for name, (seconds, length, duration) in _stages(scenario):
            results[name].append(
                (seconds, length / known, duration * scenario.machine.base_limits.speed / known)
            )
    rows = [
        (
            name,
            len(found),
            *(
                spread([value for value in column if value], unit)
                for column, unit in zip(zip(*found, strict=True), (" s", "", ""), strict=True)
            ),
        )
        for name, found in results.items()
    ]
    header = (
        "Stage",
        "Solved",
        "Planning, median / worst",
        "Length over known",
        "Duration over known at full speed",
    )
    table(f"Stages, on {len(chosen)} of the drives", header, rows)


def _stages(scenario):
    machine, request = scenario.machine, scenario.request
    planner, start, goal = zp.Planner(machine), request.start, request.goal
    problem = RelocationProblem(
        environment=environment_of(scenario.terrain, request),
        loaded=loaded_machine_of(machine, scenario.terrain, request),
        start=np.array([start.x, start.y, start.yaw]),
        q=joint_ends(machine, request)[0],
        goal=goal,
        final_check=FinalCheck(relocation=True),
    )
    rng = np.random.default_rng(0)
    found, searching = timed(lambda: next(iter(RouteSearch(problem, Budget(), rng))))
    for name, refines in (("the RRT's path, smoothed", False), ("refined by CasADi", True)):
        budget, (validator, segments) = Budget(), found
        timer = SegmentTimer(problem, validator, budget, ArmMotions(budget, rng), [])
        if refines:
            segments = [refined(validator, each, timer, budget) for each in segments]
        for motion in timer.tries(segments):
            if motion.ok:
                length = motion.report.kinematics.base_pose.strides.sum()
                yield name, (searching + budget.elapsed, length, motion.trajectory.duration)
    unruled = replace(request, safety=replace(request.safety, centre_line=False))
    if (plan := planner.plan(scenario.terrain, unruled)).ok:
        yield "refined, traction rule off", (plan.planning_time, length_of(plan), plan.duration)
