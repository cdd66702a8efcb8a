"""The demo, and what can be done with the bag that it records."""

import subprocess
import sys

import numpy as np
import pytest
from cases import EXAMPLES, RELEASED
from harness import status_becomes, swing_to
from rosbags.rosbag2 import StoragePlugin, Writer

import zmp_planner as zp
from zmp_planner import msg
from zmp_planner.cli.main import main
from zmp_planner.execution.sensors import seconds
from zmp_planner.io.bag import open_bag, typestore
from zmp_planner.ros import names
from zmp_planner.ros.node import LATCHED
from zmp_planner.ros.stack import Stack


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    command = [sys.executable, "-m", "zmp_planner.ros.demo", EXAMPLES / "hillside.yaml", out]
    done = subprocess.run(command, cwd=out, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("ARRIVED") == 2
    assert (out / "demo.png").stat().st_size > 50_000
    return out / "demo_bag"


def rewritten(source, target, keep):
    """As sqlite3, with the messages for which `keep(topic, seconds from the start)` holds."""
    with (
        open_bag(source) as bag,
        Writer(target, version=8, storage_plugin=StoragePlugin.SQLITE3) as writer,
    ):
        outputs = {
            c.id: writer.add_connection(c.topic, c.msgtype, typestore=bag.reader.typestore)
            for c in bag.reader.connections
        }
        for connection, time, data in bag.reader.messages():
            if keep(connection.topic, (time - bag.reader.start_time) * 1e-9):
                writer.write(outputs[connection.id], time, data)
    return target


def test_the_audit_agrees_with_the_live_monitor(demo, capsys, tmp_path):
    assert main(["audit", str(demo), "--plot", str(tmp_path / "audit.png")]) == 0
    with open_bag(demo) as bag:
        live = [bag.decode(connection, data) for connection, _, data in bag.raw("/" + names.MARGIN)]
    least = min(reading.margin for reading in live if reading.level != msg.ZmpMargin.STALE)
    assert float(capsys.readouterr().out.split("was ")[1].split()[0]) == pytest.approx(
        least, abs=0.1
    )
    assert (tmp_path / "audit.png").exists()


def test_the_audit_lists_misses_and_gaps_with_their_times(demo, capsys, tmp_path):
    bag = rewritten(
        demo,
        tmp_path / "gap",
        lambda topic, time: time < 14 and not (topic == "/odom" and 9 < time < 11),
    )
    assert main(["audit", str(bag), "--margin", "1.0"]) == 1
    out = capsys.readouterr().out
    assert out.startswith("MARGIN LOST")
    assert "short of the margin" in out
    assert [round(float(line.split()[2])) for line in out.splitlines() if "not judged" in line] == [
        11
    ]
    assert main(["audit", str(bag), "--machine", "excavator_20t"]) == 2
    assert "bucket (never received)" in capsys.readouterr().err


def test_a_bags_map_is_a_scenarios_terrain(demo, tmp_path, planner):
    (tmp_path / "s.yaml").write_text(
        (EXAMPLES / "hillside.yaml")
        .read_text()
        .replace("terrain: hillside.asc", f"terrain: {demo}")
    )
    scenario = zp.load_scenario(tmp_path / "s.yaml")
    assert (
        zp.verify(
            scenario.machine,
            zp.load_terrain(EXAMPLES / "hillside.asc"),
            scenario.request,
            planner.plan(scenario.terrain, scenario.request),
        )
        == []
    )


def test_a_looping_replay_drops_state_when_the_clock_jumps_back(demo, tmp_path):
    bag = rewritten(demo, tmp_path / "short", lambda _, time: time < 8)
    with Stack({"use_sim_time": True, "replay.bag": str(bag), "replay.loop": True}) as ros:
        ros.start("planner", "monitor", "replay")
        margins = ros.listen(names.MARGIN, msg.ZmpMargin)
        ros.wait_for(lambda: margins and margins[-1].source == "map")
        assert ros.when_ready(*swing_to(0.5)).status == "OK"
        latest = seconds(margins[-1].header.stamp)
        ros.wait_for(
            lambda: (
                seconds(margins[-1].header.stamp) < latest
                and margins[-1].level == msg.ZmpMargin.STALE
            )
        )
        assert "never received" in margins[-1].message
        ros.wait_for(lambda: margins[-1].source == "map")
        assert status_becomes(ros, "OK", swing_to(0.5)).duration > 0


def test_a_replay_that_begins_after_the_map_names_what_is_missing(demo, tmp_path):
    bag = rewritten(
        demo, tmp_path / "late", lambda topic, time: topic != "/grid_map" and 5 < time < 25
    )
    with Stack({"use_sim_time": True, "replay.bag": str(bag)}) as ros:
        ros.start("monitor", "replay")
        margins = ros.listen(names.MARGIN, msg.ZmpMargin)
        ros.wait_for(lambda: margins and "no map has arrived on /grid_map" in margins[-1].message)
        assert margins[-1].level == msg.ZmpMargin.STALE


def test_a_released_bag_still_replays():
    bag = RELEASED / "format_1/bag"
    with Stack({"use_sim_time": True, "replay.bag": str(bag), "replay.loop": True}) as ros:
        ros.start("monitor", "replay")
        margins = ros.listen(names.MARGIN, msg.ZmpMargin)
        # The margin with the bag's tree; the empty machine has 1.3 m there.
        ros.wait_for(lambda: margins and 0.9 < margins[-1].margin_at_rest < 1.2)


def test_a_bag_replays_after_its_messages_have_gained_fields(tmp_path):
    store = typestore(
        {
            "zmp_planner/msg/Payload": "float64 mass\nfloat64[3] com",
            "zmp_planner/msg/PayloadState": "uint32 revision\nPayload payload",
        }
    )
    kind = "zmp_planner/msg/PayloadState"
    old = store.types[kind](7, store.types["zmp_planner/msg/Payload"](900.0, np.ones(3)))
    with Writer(tmp_path / "old", version=8) as writer:
        connection = writer.add_connection("/" + names.PAYLOAD, kind, typestore=store)
        writer.write(connection, 10**9, store.serialize_cdr(old, kind))
    with Stack({"replay.bag": str(tmp_path / "old")}) as ros:
        ros.start("replay")
        heard = ros.listen(names.PAYLOAD, msg.PayloadState, LATCHED)
        state = ros.wait_for(lambda: heard and heard[0])
    assert (state.revision, state.payload.mass, state.payload.max_tilt_deg) == (7, 900, 0)
