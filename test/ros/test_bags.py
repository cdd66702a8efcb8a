"""The demo, and what can be done with the bag that it records."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from cases import EXAMPLES, RELEASED
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from harness import status_becomes, swing_to
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import StoragePlugin, Writer
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

import zmp_planner as zp
from zmp_planner import msg
from zmp_planner.analysis.audit import AuditSetup, audit_bag
from zmp_planner.cli.main import main
from zmp_planner.execution.sensing.frames import seconds
from zmp_planner.io.bag import open_bag, typestore
from zmp_planner.ros import convert, names
from zmp_planner.ros.node import LATCHED
from zmp_planner.ros.stack import Stack


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    command = [sys.executable, "-m", "zmp_planner.ros.demo", EXAMPLES / "hillside.yaml", out]
    done = subprocess.run(command, cwd=out, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("ARRIVED") == 2
    assert "OK, 3 of 3 steps are done" in done.stdout
    assert (out / "demo.png").stat().st_size > 50_000
    return out / "demo_bag"


def rewritten(source, target, keep, recorded=lambda time: time):
    """As sqlite3, with the messages for which `keep(topic, seconds from the start)` holds."""
    with (
        open_bag(source) as bag,
        Writer(target, version=8, storage_plugin=StoragePlugin.SQLITE3) as writer,
    ):
        outputs = {
            c.id: writer.add_connection(c.topic, c.msgtype, typestore=bag.store_for(c))
            for c in bag.connections
        }
        for connection, time, data in bag.raw(*(c.topic for c in bag.connections)):
            if keep(connection.topic, time - bag.start):
                writer.write(outputs[connection.id], round(recorded(time) * 1e9), data)
    return target


def replaying(bag, **parameters):
    replay = {"replay.bag": str(bag), "replay.loop": True, "replay.lockstep": True}
    return Stack({"use_sim_time": True, **replay, **parameters})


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


def test_a_bag_that_does_not_say_what_was_held_is_not_passed(demo, capsys, tmp_path):
    bag = rewritten(demo, tmp_path / "bag", lambda topic, time: time < 5 and "payload" not in topic)
    assert main(["audit", str(bag)]) == 2
    assert "does not say what the machine held" in capsys.readouterr().err
    assert main(["audit", str(bag), "--empty"]) == 0


def test_the_bag_says_which_topics_are_latched(demo):
    with open_bag(demo) as bag:
        offered = {each.topic: each.ext.offered_qos_profiles[0] for each in bag.connections}
    assert offered["/" + names.PAYLOAD].durability.name == "TRANSIENT_LOCAL"
    assert offered["/" + names.ODOMETRY].durability.name == "VOLATILE"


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
    with replaying(bag) as ros:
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
    with replaying(bag) as ros:
        ros.start("monitor", "replay")
        margins = ros.listen(names.MARGIN, msg.ZmpMargin)
        ros.wait_for(lambda: margins and "no map has arrived on /grid_map" in margins[-1].message)
        assert margins[-1].level == msg.ZmpMargin.STALE


def test_a_simulators_bag_that_was_recorded_at_wall_time_plays(demo, tmp_path):
    bag = rewritten(demo, tmp_path / "wall", lambda _, time: time < 8, lambda time: time + 3e7)
    with replaying(bag) as ros:
        ros.start("monitor", "replay")
        margins = ros.listen(names.MARGIN, msg.ZmpMargin)
        ros.wait_for(lambda: sum(each.level != msg.ZmpMargin.STALE for each in margins) > 50)


@pytest.mark.parametrize(("release", "margin"), [("format_1", 1.2), ("3c08fe5", 1.26)])
def test_a_released_bag_still_replays(release, margin):
    with replaying(RELEASED / release / "bag") as ros:
        ros.start("monitor", "replay")
        margins = ros.listen(names.MARGIN, msg.ZmpMargin)
        # With the bag's tree; the empty machine has 1.3 m or more there.
        ros.wait_for(lambda: margins and 0.9 < margins[-1].margin_at_rest < margin, 10)


def test_in_lockstep_a_bag_waits_for_a_stalled_monitor():
    with replaying(RELEASED / "format_1/bag") as ros:
        ros.start("monitor", "replay")
        margins, clocks = ros.listen(names.MARGIN, msg.ZmpMargin), ros.listen(names.CLOCK, Clock)
        ros.wait_for(lambda: margins and margins[-1].source)

        def stands_still(since):
            return len(clocks) > since + 5 and clocks[-1] == clocks[-5]

        ros.processes["monitor"].send_signal(signal.SIGSTOP)
        try:
            heard = len(clocks)
            ros.wait_for(lambda: len(clocks) > heard + 100 or stands_still(heard))
        finally:
            ros.processes["monitor"].send_signal(signal.SIGCONT)
        stalled = seconds(clocks[-1].clock)
        assert stalled == seconds(clocks[-5].clock)
        ros.wait_for(lambda: seconds(clocks[-1].clock) != stalled)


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


def with_tf(demo, target, *, odometry):
    """The first 12 s, with the pose through tf in a frame 100 m away, and a service's events."""
    with (
        open_bag(demo) as bag,
        Writer(target, version=8, storage_plugin=StoragePlugin.MCAP) as writer,
    ):
        store = typestore()
        kept = [c for c in bag.connections if c.msgcount and (odometry or c.topic != "/odom")]
        outputs = {
            c.id: writer.add_connection(c.topic, c.msgtype, typestore=bag.store_for(c))
            for c in kept
        }
        moving, fixed = (
            writer.add_connection(topic, "tf2_msgs/msg/TFMessage", typestore=store)
            for topic in ("/tf", "/tf_static")
        )
        events = writer.add_connection(
            "/stop/_service_event",
            "std_srvs/srv/Trigger_Event",
            msgdef="---\nbool success",
            rihs01="RIHS01_" + "0" * 64,
        )
        writer.write(events, round(bag.start * 1e9), b"\0\1\0\0")

        def send(connection, time, parent, child, place, turn):
            each = TransformStamped(header=convert.header(time, parent), child_frame_id=child)
            each.transform.translation = Vector3(x=place[0], y=place[1], z=place[2])
            each.transform.rotation = Quaternion(x=turn.x, y=turn.y, z=turn.z, w=turn.w)
            writer.write(
                connection, round(time * 1e9), serialize_message(TFMessage(transforms=[each]))
            )

        send(fixed, bag.start, "map", "odom", (100.0, 0.0, 0.0), Quaternion())
        for connection, time, data in bag.raw(*(c.topic for c in bag.connections)):
            if connection.topic == "/odom" and time < bag.start + 12:
                message = bag.decode(connection, data)
                pose, message.header.frame_id = message.pose.pose, "odom"
                pose.position.x -= 100
                place = pose.position.x, pose.position.y, pose.position.z
                send(
                    moving,
                    seconds(message.header.stamp),
                    "odom",
                    "base_link",
                    place,
                    pose.orientation,
                )
                data = store.serialize_cdr(message, connection.msgtype)
            if connection.id in outputs and time < bag.start + 12:
                writer.write(outputs[connection.id], round(time * 1e9), data)
    return target


def low_margin(bag, machine):
    """A noisy pose with no twist hides the briefest jolts, so the very least margins differ."""
    return np.nanquantile(audit_bag(bag, AuditSetup(machine)).margin, 0.1)


@pytest.fixture(scope="module")
def without_tf(demo, machine):
    return low_margin(rewritten(demo, demo.with_name("plain"), lambda _, time: time < 12), machine)


@pytest.mark.parametrize("odometry", [True, False])
def test_tf_serves_audit_and_replay_in_a_bag_with_service_events(
    demo, tmp_path, machine, without_tf, odometry
):
    bag = with_tf(demo, tmp_path / "tf", odometry=odometry)
    if odometry:
        (bag / "metadata.yaml").unlink()
    assert main(["audit", str(bag)]) == 0
    assert low_margin(bag, machine) == pytest.approx(without_tf, abs=0.15)
    with replaying(bag, **{"frames.pose_from_tf": not odometry}) as ros:
        ros.start("monitor", "replay")
        margins = ros.listen(names.MARGIN, msg.ZmpMargin)
        ros.wait_for(lambda: margins and margins[-1].source == "map")


def test_a_damaged_or_silent_bag_is_refused_with_the_cure(demo, tmp_path, capsys):
    silent = rewritten(demo, tmp_path / "silent", lambda topic, time: topic != "/odom" and time < 2)
    (tmp_path / "cut").mkdir()
    (tmp_path / "cut/cut_0.mcap").write_bytes(next(demo.glob("*.mcap")).read_bytes()[:90000])
    for bag, words in ((silent, "/odom but no message"), (tmp_path / "cut", "mcap recover")):
        assert main(["audit", str(bag)]) == 2
        assert words in capsys.readouterr().err
