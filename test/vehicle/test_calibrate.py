"""`calibrate`, on logs whose truth is known and on a real one."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import DRY, MACHINES, built_in, scene_for
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags.rosbag2 import Writer

import zmp_planner as zp
from zmp_planner.analysis.calibration import calibrate
from zmp_planner.cli.main import main
from zmp_planner.io.bag import typestore
from zmp_planner.io.log_file import Log, Record, Series, read_csv_log
from zmp_planner.io.machine_edit import with_responses
from zmp_planner.model.vehicle.response import DriveResponse, GyroLoop, JointResponse
from zmp_planner.simulation.actuators import Servos
from zmp_planner.simulation.kinematic import Imperfections
from zmp_planner.simulation.on_soil import SoilSimulator

TITLES = ["time", "cmd_v", "cmd_w", "x", "y", "yaw"]
SLOW = DriveResponse(0.3, 0.4, is_stated=True)


def driven(drive, seed=0, turn=0.4, top=1.2, seconds=70):
    """Rows of `TITLES` from the soil model, with a new twist every 5 s and a noisy pose."""
    rng, machine = np.random.default_rng(seed), built_in("excavator_20t")
    machine = machine.with_vehicle(replace(machine.vehicle, drive=drive))
    request = zp.Request(zp.State(), zp.Manipulation(), safety=DRY)
    scene = scene_for(machine, zp.Plane(), request, 80)
    body = SoilSimulator(scene, np.zeros(3), machine.home, Imperfections(pose_noise=0.02), 0.0)
    rows, twists = [], rng.uniform(-1, 1, (seconds // 5 + 1, 2)) * (top, turn)
    for time in np.arange(0, seconds, 0.04):
        body.advance(time)
        body.drive(*(twist := twists[int(time // 5)]))
        rows.append([time, *twist, *body.measure().pose])
    return np.array(rows)


def saved(path, rows, titles=TITLES, delimiter=","):
    np.savetxt(path, rows, "%.5f", delimiter, header=delimiter.join(titles), comments="")
    return path


def run(log, machine="excavator_20t", *more):
    return main(["calibrate", str(log), "--machine", str(machine), *map(str, more)])


@pytest.fixture(scope="module")
def rows():
    return driven(SLOW)


def test_the_file_gets_the_response_and_keeps_the_rest(rows, tmp_path):
    output, picture = tmp_path / "new/m.yaml", tmp_path / "fit.png"
    assert (
        run(saved(tmp_path / "log.csv", rows), "excavator_20t", "-o", output, "--plot", picture)
        == 0
    )
    drive = zp.load_machine(output).vehicle.drive
    assert (drive.delay, drive.lag) == pytest.approx((0.3, 0.4), abs=0.1)
    assert drive.latency == pytest.approx(0.7, abs=0.06)
    assert (drive.gyro_loop, picture.exists()) == (None, True)
    assert "# the length on the ground" in output.read_text()
    assert run(tmp_path / "log.csv", output, "-o", output) == 0
    assert zp.load_machine(output).vehicle.drive == drive


@pytest.mark.parametrize(
    "truth",
    [
        DriveResponse(0.1, 0.1, gyro_loop=GyroLoop()),
        replace(SLOW, deadband=0.2),
        replace(SLOW, separation_multiplier=1.8, deadband=0.05),
    ],
)
def test_a_gyro_loop_a_deadband_and_a_multiplier_are_told(truth, tmp_path):
    stated = built_in("feller_buncher" if truth.gyro_loop else "excavator_20t_hydraulic")
    log = read_csv_log(saved(tmp_path / "log.csv", driven(truth, 1, 0.2, 0.6, 120)), ())
    found = calibrate(log, stated).drive
    assert found.gyro_loop == truth.gyro_loop
    assert found.latency == pytest.approx(truth.latency, abs=0.1)
    assert found.deadband == pytest.approx(truth.deadband, abs=0.05)
    assert found.separation_multiplier == pytest.approx(truth.separation_multiplier, rel=0.3)


@settings(max_examples=10)
@given(st.floats(0, 0.9), st.floats(0.05, 0.4), st.integers(0, 100))
def test_a_joints_response_is_found(machine, delay, lag, seed):
    rng, time = np.random.default_rng(seed), np.arange(0, 40, 0.02)
    wanted = np.cumsum(rng.uniform(-0.5, 0.5, 20)[(time // 2).astype(int)])[:, None] * 0.02
    servos, measured = Servos([JointResponse(delay, lag)], wanted[0]), []
    for target in wanted:
        servos.step(0.02, target)
        measured.append(rng.normal(servos.q, 0.001))
    log = Log(joints={"boom": Record(Series(time, wanted), Series(time, np.array(measured)))})
    found = calibrate(log, machine).joints["boom"]
    assert found.latency == pytest.approx(delay + lag, abs=0.03)
    assert found.lag == pytest.approx(lag, abs=0.1)


def test_a_bag_with_plain_twists_that_was_recorded_at_wall_time(rows, tmp_path):
    store, output = typestore(), tmp_path / "m.yaml"

    def make(kind, *values):
        return store.types[kind.replace("/", "/msg/")](*values)

    def twist(speed, turn_rate):
        parts = (speed, 0.0, 0.0), (0.0, 0.0, turn_rate)
        return make("geometry_msgs/Twist", *(make("geometry_msgs/Vector3", *p) for p in parts))

    with Writer(tmp_path / "bag", version=8) as writer:
        topics = {"/cmd_vel": "geometry_msgs/msg/Twist", "/odom": "nav_msgs/msg/Odometry"}
        outputs = [writer.add_connection(*each, typestore=store) for each in topics.items()]
        for time, speed, turn_rate, x, y, yaw in rows.tolist():
            stamp = make("builtin_interfaces/Time", int(time) + 1, int(time % 1 * 1e9))
            pose = make(
                "geometry_msgs/Pose",
                make("geometry_msgs/Point", x, y, 0.0),
                make("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2)),
            )
            odometry = make(
                "nav_msgs/Odometry",
                make("std_msgs/Header", stamp, "map"),
                "base_link",
                make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
                make("geometry_msgs/TwistWithCovariance", twist(0.0, 0.0), np.zeros(36)),
            )
            for out, message in zip(outputs, (twist(speed, turn_rate), odometry), strict=True):
                data = store.serialize_cdr(message, out.msgtype)
                writer.write(out, round((1.7e9 + time / 3) * 1e9), data)
    assert run(tmp_path / "bag", "excavator_20t", "-o", output) == 0
    assert zp.load_machine(output).vehicle.drive.latency == pytest.approx(0.7, abs=0.06)


def test_rows_that_are_not_valid_are_left_out_in_a_spreadsheets_dialect(rows, tmp_path):
    valid = (np.random.default_rng(0).random(len(rows)) > 0.1) & (np.abs(rows[:, 0] - 30) > 4)
    spoilt = np.c_[np.where(valid[:, None], rows, np.nan), valid]
    path = saved(tmp_path / "log.csv", spoilt, ["Time (s)", *TITLES[1:], "valid"], ";")
    path.write_text(path.read_text().replace(".", ","), "utf-16")
    found = calibrate(read_csv_log(path, ()), built_in("excavator_20t"))
    assert found.drive.latency == pytest.approx(0.7, abs=0.08)


@pytest.mark.parametrize(
    ("spoil", "code", "cause"),
    [
        (lambda rows: rows[:50], 1, "never measured for"),
        (lambda rows: rows[:0], 1, "no twists with poses"),
        (lambda rows: rows * (1, 0, 0, 1, 1, 1), 1, "hardly told to move"),
        (lambda rows: rows * (1, 0, 1, 1, 1, 1) + (0, 1, 0, 0, 0, 0), 1, "changes too seldom"),
        (lambda rows: rows * (1, 1, 1, 0, 0, 0), 1, "does not follow"),
        (lambda rows: rows * (1, -1, 1, 1, 1, 1), 1, "check the signs"),
        (lambda rows: np.c_[rows[:-40, 0], rows[40:, 1:3], rows[:-40, 3:]], 1, "2.3. s late"),
        (lambda rows: rows * (1000, 1, 1, 1, 1, 1), 2, "give seconds"),
        (lambda rows: rows * (1, 1, 1, 1, 1, 57.3), 2, "looks like degrees"),
        (lambda rows: rows[::-1], 2, "line 3: the time goes back"),
        (lambda rows: rows * (1, 1, 1, np.nan, 1, 1), 2, "line 2: x is 'nan'"),
        (lambda rows: rows[:, :5], 2, "line 2: yaw is ''"),
    ],
)
def test_a_log_that_cannot_serve_says_why(rows, tmp_path, capsys, spoil, code, cause):
    log, output = saved(tmp_path / "log.csv", spoil(rows)), tmp_path / "m.yaml"
    assert (run(log, "excavator_20t", "-o", output), output.exists()) == (code, False)
    said = "".join(capsys.readouterr())
    assert re.search(cause, said), said
    assert ("Record two minutes" in said) == (code == 1)


@pytest.mark.parametrize(
    ("turns", "cause"),
    [
        (lambda told: 0 * told, "told to turn by only"),
        (lambda told: -told, "check the signs"),
        (lambda told: 0.05 * np.sign(np.sin(np.arange(len(told)) / 9)), "too gentle"),
    ],
)
def test_the_speed_is_kept_of_a_log_whose_turns_cannot_serve(rows, tmp_path, capsys, turns, cause):
    log = saved(tmp_path / "log.csv", np.c_[rows[:, :2], turns(rows[:, 2]), rows[:, 3:]])
    assert run(log, "excavator_20t", "-o", tmp_path / "m.yaml") == 0
    assert re.search(f"Not fitted: the turns: .*{cause}", " ".join(capsys.readouterr().out.split()))
    drive = zp.load_machine(tmp_path / "m.yaml").vehicle.drive
    assert (drive.latency, drive.separation_multiplier) == (pytest.approx(0.7, abs=0.1), 1)


@pytest.mark.parametrize(("name", "share"), [("feller_buncher", 1.18), ("excavator_20t", 1.0)])
def test_no_gyro_loop_is_written_that_the_log_or_the_file_lacks(tmp_path, name, share):
    time = np.arange(0, 70, 0.04)
    told = np.random.default_rng(0).uniform(-0.6, 0.6, (14, 2))[(time // 5).astype(int)]
    speed, turn_rate = np.roll(told, 5, axis=0).T
    yaw = np.cumsum(share * turn_rate) * 0.04
    place = np.cumsum(speed * np.exp(1j * yaw)) * 0.04
    log = saved(tmp_path / "log.csv", np.c_[time, told, place.real, place.imag, yaw])
    drive = calibrate(read_csv_log(log, ()), built_in(name)).drive
    assert (drive.gyro_loop, drive.separation_multiplier > 1.3) == (None, True)


@pytest.mark.parametrize(
    "joints",
    [
        "joints:\n slew:\n  acceleration: 1  # gently\n  delay: 0\n boom:\n  acceleration: 1\n",
        "joints: {slew: {acceleration: 1}, boom: {acceleration: 1,}}\ndrive:\n",
        "joints:\n slew: &a {acceleration: 1}\n boom: *a\ndrive:\n gyro_loop:\n  integral: 2",
    ],
)
def test_any_layout_of_a_machine_file_is_edited_truly(tmp_path, joints):
    text = (MACHINES / "excavator_20t.yaml").read_text().partition("joints:")[0]
    text = text.replace("urdf: ", f"urdf: {MACHINES}/") + "payload_frame: load\n" + joints
    (path := tmp_path / "m.yaml").write_bytes(text.replace("\n", "\r\n").encode())
    late = JointResponse(0.9, 0.1, is_stated=True)
    path.write_text(with_responses(path, tmp_path, SLOW, {"slew": late}))
    vehicle = zp.load_machine(path).vehicle
    assert (vehicle.drive, vehicle.joints) == (SLOW, (late, JointResponse()))
    assert ("# gently" in path.read_text()) == ("# gently" in joints)


def test_one_half_of_a_real_log_predicts_the_other(shared):
    log = read_csv_log(shared / "logs/drive_warthog_grass.csv", ())
    found = calibrate(log, built_in("wheeled_carrier"))
    # Its wheels answer in 0.67 s, and its poses are 0.2 to 0.3 s old.
    assert found.drive.latency == pytest.approx(0.9, abs=0.15)
    assert found.drive.gyro_loop is None
    assert all(fit.unseen_error < 0.5 * fit.raw_error for fit in found.fits)
    assert "turns trail by" in found.warnings[0]
