"""Drives of 100 m through the action, across processes and in real time, on a 20 m moving map."""

import os
import tempfile
from pathlib import Path

import numpy as np
from cases import far_drive
from harness import WITH_TREE, connected, relocate
from nav_msgs.msg import Odometry
from soil_run import FIRM, run_on_soil

from benchmarks.common import table
from zmp_planner import msg
from zmp_planner.ros import names
from zmp_planner.ros.stack import Stack

_FIRST_SEED = int(os.environ.get("FIRST_SEED", 3000))  # development used those below 3000
_DRIVES = int(os.environ.get("FAR_DRIVES", 10))


def run(_routes):
    rows, seed = [], _FIRST_SEED
    while len(rows) < _DRIVES:
        wall = seed % 10 == 0
        scenario = far_drive(seed, wall=wall)
        known = run_on_soil(scenario.machine, scenario.terrain, scenario.request, FIRM)
        if known.arrived:
            rows.append((f"{seed}{', a wall' * wall}", *_drive(scenario), round(known.seconds)))
            print(*rows[-1], flush=True)
        else:
            print(f"- seed {seed} is left out, as on a known map: {known.pilot.reason}")
        seed += 1
    table("Far goals", ("Seed", "Result", "Miss (m)", "Halts", "Seconds", "On a known map"), rows)
    moving, known = np.sum([row[-2:] for row in rows], axis=0)
    print(f"\nMean speed over that on a known map: {known / moving:.2f}")


def _drive(scenario):
    request, cells = scenario.request, scenario.terrain.cells(scenario.terrain.extent)
    with tempfile.TemporaryDirectory() as folder:
        (west, south), size = cells.origin, cells.size[0]
        header = "ncols {}\nnrows {}\n".format(*cells.heights.shape)
        header += f"xllcenter {west}\nyllcenter {south}\ncellsize {size}"
        np.savetxt(
            Path(folder, "ground.asc"), cells.heights.T[::-1], "%.4f", header=header, comments=""
        )
        file = Path(folder, "scenario.yaml")
        file.write_text(
            "machine: feller_buncher\nterrain: ground.asc\n"
            f"start: {{x: {request.start.x}, y: 0}}\nrelocation: {{x: {request.goal.x}, y: 0}}"
        )
        parameters = {
            "simulator.scenario": str(file),
            "simulator.map_size": 20,
            "simulator.pose_noise": 0.02,
        }
        with Stack(parameters | (WITH_TREE if request.payload.mass else {})) as ros:
            ros.start("simulator", "planner", "follower")
            poses = ros.listen(names.ODOMETRY, Odometry, 1)
            states = ros.listen(names.FOLLOWER_STATE, msg.FollowerState, 1)
            connected(ros)
            began = ros.now()
            result = ros.result_of(ros.send_goal(*relocate(request.goal.x, 0)), 600)
            seconds, place = ros.now() - began, poses[-1].pose.pose.position
    halts = np.count_nonzero(np.diff([state.replanning for state in states], prepend=False)) // 2
    miss = np.hypot(place.x - request.goal.x, place.y)
    return (
        result.status + f": {result.message}" * (result.status != "OK"),
        f"{miss:.2f}",
        halts,
        round(seconds),
    )
