"""The follower against the simple simulated machine, with slip, lag and noise."""

import numpy as np

import zmp_planner as zp
from benchmarks.common import spread, table
from zmp_planner.execution.follower import Phase
from zmp_planner.execution.reference import ReferenceTrajectory
from zmp_planner.execution.rehearsal import rehearse
from zmp_planner.execution.vehicle import Imperfections
from zmp_planner.planning.request import loaded_machine_of
from zmp_planner.planning.verify import judge

_DRIVES = 20
_FLAWS = Imperfections(slip=0.1, lag=0.2, pose_noise=0.05)


def run(routes):
    results = []
    for seed in np.unique(np.linspace(0, len(routes) - 1, _DRIVES).astype(int)):
        scenario = zp.load_scenario(routes[seed])
        machine, terrain, request = scenario.machine, scenario.terrain, scenario.request
        if (plan := zp.Planner(machine).plan(terrain, request)).ok:
            done = rehearse(
                ReferenceTrajectory(loaded_machine_of(machine, request), plan),
                terrain,
                _FLAWS,
                seed,
            )
            missed_by = np.hypot(
                done.motion.x[-1] - request.goal.x, done.motion.y[-1] - request.goal.y
            )
            arrived = done.follower.phase is Phase.ARRIVED and missed_by <= 0.25
            results.append(
                (
                    arrived,
                    judge(machine, terrain, request, done.motion).margin.min(),
                    done.worst_error,
                    done.motion.duration / plan.duration,
                )
            )
    arrived, margins, errors, durations = zip(*results, strict=True)
    row = (
        f"{sum(arrived)} of {len(results)}",
        f"{min(margins):.2f} m",
        spread(errors, " m"),
        spread(durations),
    )
    header = ("Arrived", "Least true margin", "Tracking error, median / worst", "Time over planned")
    table("Closed loop, with 10 % slip, 0.2 s of lag and 5 cm of noise", header, [row])
