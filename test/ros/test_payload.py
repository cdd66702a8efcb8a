"""The load outlives the nodes."""

import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from cases import TREE, sampled
from harness import StandingMachine, grid_map, status_becomes, swing_to

from zmp_planner import msg, srv
from zmp_planner.ros import convert, names
from zmp_planner.ros.stack import Stack

SET_TREE = names.SET_PAYLOAD, srv.SetPayload.Request(payload=convert.encode_payload(TREE))


def call_after_a_restart(ros, *call):
    """A killed node's services stay in the graph for a while, and what they are sent is lost."""

    def answered():
        with suppress(TimeoutError):
            return ros.call(*call, timeout=1)

    return ros.wait_for(answered)


def test_it_is_remembered_and_a_damaged_file_grants_nothing():
    with Stack({"safety.soil": "ideal"}, lockstep=True) as ros:
        ros.start("planner")
        StandingMachine(ros).maps.publish(grid_map(sampled(lambda x, y: 0)))
        assert ros.call(*SET_TREE).success

        def restart(node, **streams):
            for process in ros.processes.values():
                process.kill()
                process.wait()
            ros.start(node, **streams)

        restart("monitor", stderr=subprocess.PIPE)
        margins = ros.listen(names.MARGIN, msg.ZmpMargin)
        ros.wait_for(lambda: margins and margins[-1].level == msg.ZmpMargin.OK)
        assert margins[-1].x == pytest.approx(0.8807, abs=1e-3)
        assert b"4000 kg, remembered in" in ros.processes["monitor"].stderr.readline()

        (file,) = Path(ros.home.name).rglob("payload.json")
        file.write_text(file.read_text()[:40])
        restart("planner")
        call_after_a_restart(ros, *swing_to(1))
        ros.wait_for(
            lambda: "call set_payload" in status_becomes(ros, "STALE_STATE", swing_to(1)).message
        )
        assert call_after_a_restart(ros, *SET_TREE).success
        assert status_becomes(ros, "OK", swing_to(1)).zmp.x[0] == pytest.approx(0.8807, abs=1e-3)
