"""The real nodes: their rates under load, and 500 mixed requests."""

import re
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from geometry_msgs.msg import TwistStamped
from grid_map_msgs.msg import GridMap
from ros.harness import drive_to, swing_to
from std_srvs.srv import Trigger

from benchmarks.common import table
from zmp_planner import Plane, msg
from zmp_planner.execution.sensing.frames import seconds
from zmp_planner.ros import convert, names
from zmp_planner.ros.stack import Stack
from zmp_planner.world.terrain.surfaces import Bounds

_NODES = ("planner", "monitor", "follower", "display")
_LOADED_SECONDS = 30
_REQUESTS = 500


def run(_routes):
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "scenario.yaml")
        scenario.write_text(
            "machine: feller_buncher\nterrain: {slope_deg: 8}\n"
            "start: {x: 0, y: 0}\nmanipulation: {}"
        )
        with Stack({"simulator.scenario": str(scenario)}) as stack:
            stack.start("simulator", *_NODES)
            _mixed_requests(stack)
            _rates_under_load(stack)


def _megabytes(process):
    return (
        int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1024
    )


def _mixed_requests(stack):
    rng, statuses, memory = np.random.default_rng(0), Counter(), []
    stack.when_ready(*swing_to(1))
    for number in range(1, _REQUESTS + 1):
        x, y, angle = *rng.uniform(-30, 30, 2), rng.uniform(-3, 3)
        calls = (
            drive_to(x, y),
            swing_to(angle),
            drive_to(x, np.nan),
            drive_to(x, 900),
            drive_to(x, y, timeout=0.02),
            drive_to(x, y, obstacles=[msg.Obstacle(x=x, y=y, radius=2.0)]),
            swing_to(angle, joint="elbow"),
            swing_to(angle, use_payload=True, payload=msg.Payload(mass=9e4)),
        )
        statuses[stack.call(*calls[number % len(calls)]).plan.status] += 1
        if number in (100, 300, _REQUESTS):
            memory.append([_megabytes(stack.processes[node]) for node in _NODES])
    rows = [
        (
            node,
            "yes" if stack.processes[node].poll() is None else "NO",
            *(f"{size:.0f} MB" for size in sizes),
        )
        for node, sizes in zip(_NODES, np.transpose(memory), strict=True)
    ]
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    table(
        f"{_REQUESTS} mixed requests: {counts}",
        ("Node", "Alive", "After 100", "After 300", "After 500"),
        rows,
    )


def _rates_under_load(stack):
    cells = Plane(8).cells(Bounds(-500, -500, 499, 499))
    cells.heights[:, 560:565] += 6  # a wall, behind which the planner is kept searching
    large = convert.encode_grid_map(cells, convert.header(0, "map"))
    maps = stack.node.create_publisher(GridMap, names.GRID_MAP, 1)

    def publish_map():
        large.header.stamp = convert.stamp(time.time())
        maps.publish(large)

    stack.node.create_timer(1.0, publish_map)
    stack.wait_for(
        lambda: stack.spin(0.5) or stack.call(*drive_to(150, 0, execute=True)).plan.status == "OK"
    )
    search = stack.send(*drive_to(0, 120, timeout=600.0))
    heard = {
        "monitor": stack.listen(names.MARGIN, msg.ZmpMargin, 500),
        "follower": stack.listen(names.CMD_VEL, TwistStamped, 500),
    }
    states = stack.listen(names.FOLLOWER_STATE, msg.FollowerState)
    stack.spin(_LOADED_SECONDS)
    load = f"the planner {'idle' if search.done() else 'busy'}, the follower {states[-1].state}"
    gaps = {
        node: np.diff([seconds(message.header.stamp) for message in messages])
        for node, messages in heard.items()
    }
    stack.call(names.STOP, Trigger.Request())
    rows = [
        (node, f"{1 / gap.mean():.1f} Hz", f"{1000 * gap.max():.0f} ms")
        for node, gap in gaps.items()
    ]
    table(
        f"{_LOADED_SECONDS} s with a 1000 x 1000 map each second, {load}",
        ("Node", "Rate", "Longest gap"),
        rows,
    )
