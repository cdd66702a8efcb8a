import json
import subprocess
import sys

import numpy as np
import pytest
from cases import EXAMPLES, RELEASED, plain_swing, write_motion
from PIL import Image

from zmp_planner.cli.main import main

SWING = EXAMPLES / "swing_30deg_reduced.yaml"


@pytest.fixture
def run(capsys):
    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run


def is_a_picture(path):
    return np.asarray(Image.open(path).convert("L")).std() > 10


def test_plan_then_verify_then_simulate(run, tmp_path):
    plan, picture, film = tmp_path / "new/plan.json", tmp_path / "plan.png", tmp_path / "film.gif"
    assert run("plan", SWING, "-o", plan, "--plot", picture)[0] == 0
    assert is_a_picture(picture)
    code, out, _ = run("verify", SWING, plan)
    assert (code, out[:20]) == (0, "OK: every rule holds")
    code, out, _ = run("simulate", SWING, plan, "--animation", film)
    assert (code, out.splitlines()[0]) == (0, "OK: stayed upright, and touched nothing")
    assert Image.open(film).n_frames > 20


def test_the_plain_swing_is_rejected_and_tips_over(run, machine, tmp_path):
    plain = write_motion(tmp_path / "plain.json", machine, plain_swing(machine))
    code, out, _ = run("verify", SWING, plain)
    assert code == 1
    assert out.startswith("BROKEN margin: the ZMP's margin is -0.80 m")
    code, out, _ = run("simulate", SWING, plain)
    assert (code, out.splitlines()[0]) == (1, "TIPPED OVER")


def test_a_run_that_cannot_arrive_ends_and_says_what_became_of_it(run, tmp_path):
    scenario, plan = tmp_path / "s.yaml", tmp_path / "plan.json"
    scenario.write_text(
        "machine: feller_buncher\nterrain: {slope_deg: 20, downhill_deg: 180}\n"
        "safety: {grip: 0.8}\nstart: {x: 0, y: 0}\nrelocation: {x: 8, y: 0}"
    )
    assert run("plan", scenario, "-o", plan)[0] == 0
    code, out, _ = run("simulate", scenario, plan, "--grip", 0.2)
    assert code == 1
    assert out.startswith("DID NOT ARRIVE, but stayed upright: it does not come to rest")


def test_only_unknown_ground_is_drawn_as_unknown(run, tmp_path):
    def blue_pixels(heights):
        header = "ncols 60\nnrows 60\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value -9999"
        np.savetxt(tmp_path / "g.asc", heights, header=header, comments="")
        assert run("terrain", tmp_path / "g.asc", "--plot", tmp_path / "g.png")[0] == 0
        red, green, blue = np.asarray(Image.open(tmp_path / "g.png").convert("RGB")).T.astype(int)
        return (np.abs([red - 38, green - 64, blue - 140]).max(axis=0) < 4).sum()

    bank = np.tile(0.3 * np.abs(np.arange(60.0) - 30), (60, 1))
    assert blue_pixels(bank) < 500  # the legend's
    bank[20:40, 20:40] = -9999
    assert blue_pixels(bank) > 10_000


def test_no_plan_exits_1_and_the_file_holds_the_status(run, tmp_path):
    (tmp_path / "s.yaml").write_text(SWING.read_text().replace("3.141592654", "1.57"))
    assert (
        run("plan", tmp_path / "s.yaml", "-o", tmp_path / "p.json", "--plot", tmp_path / "p.png")[0]
        == 1
    )
    content = json.loads((tmp_path / "p.json").read_text())
    assert (content["status"], "time" in content) == ("GOAL_UNSTABLE", False)
    assert run("verify", tmp_path / "s.yaml", tmp_path / "p.json")[0] == 2


@pytest.mark.parametrize(
    "arguments",
    [
        ["plan", "missing.yaml", "-o", "kept.json"],
        ["plan", SWING, "-o", "kept.json", "--plot", "picture.doc"],
        ["plan", SWING, "-o", "kept.json", "--timeout", "nan"],
        ["plan", SWING, "-o", "kept.json/under", "--plot", "picture.png"],
        ["plan", "kept.json", "-o", "kept.json"],
        ["verify", SWING, "kept.json"],
        ["simulate", SWING, "."],
        ["audit", "."],
        ["check", "kept.json"],
        ["check", "robot.urdf"],
    ],
    ids=lambda arguments: " ".join(map(str, arguments))[-40:],
)
def test_bad_input_exits_2_with_one_line_and_touches_nothing(run, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept.json").write_text("old")
    code, out, err = run(*arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.json", "old")]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda plan: plan["base"].pop("yaw"), "'base.yaw' is missing"),
        (lambda plan: plan["base"]["x"].pop(), "base.x has shape"),
        (lambda plan: plan["time"].reverse(), "strictly increasing"),
        (lambda plan: plan["joints"]["position"][3].pop(), "regular table"),
        (lambda plan: plan["base"]["y"].__setitem__(4, float("nan")), "not a number"),
        (lambda plan: plan["joint_names"].pop(), "joint_names are"),
    ],
)
def test_a_spoilt_plan_file_is_refused_by_name(run, machine, tmp_path, spoil, cause):
    path = write_motion(tmp_path / "p.json", machine, plain_swing(machine))
    content = json.loads(path.read_text())
    spoil(content)
    path.write_text(json.dumps(content))
    code, _, err = run("verify", SWING, path)
    assert code == 2
    assert cause in err


@pytest.mark.parametrize("name", ["feller_buncher", "excavator_20t", "wheeled_carrier"])
def test_check(run, tmp_path, name):
    code, out, _ = run("check", name, "--slope-deg", 15, "--plot", tmp_path / "chart.png")
    assert code == 0
    assert all(words in out for words in ("mass", "centre of mass", "degrees left"))
    assert ("Safe payload" in out) == (name != "wheeled_carrier")
    assert is_a_picture(tmp_path / "chart.png")


def test_users_text_stays_text(run, tmp_path):
    machine = (
        (RELEASED / "format_1/machine.yaml").read_text().replace("tiny crane", r'"$\\bad{$ \e[2J"')
    )
    (tmp_path / "m.yaml").write_text(
        machine.replace("machine.urdf", str(RELEASED / "format_1/machine.urdf"))
    )
    code, out, _ = run("check", tmp_path / "m.yaml", "--plot", tmp_path / "chart.png")
    assert code == 0
    assert out.startswith(r"$\bad{$ \x1b[2J")


def test_a_terminal_is_shown_progress(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("zmp_planner.cli.terminal._REFRESH", 0.001)
    assert "searching for a route" in run("plan", EXAMPLES / "valley.yaml")[2]


def test_verify_ignores_the_keys_that_it_does_not_need(run, tmp_path):
    plan = json.loads((RELEASED / "format_1/plan.json").read_text())
    plan |= {"format": "theirs", "status": 3, "recovery_time": None, "zmp": float("nan")}
    (tmp_path / "p.json").write_text(json.dumps(plan).replace("{", '{"status": 4, ', 1))
    assert run("verify", RELEASED / "format_1/scenario.yaml", tmp_path / "p.json")[0] == 0


def test_a_closed_pipe_ends_quietly():
    command = [sys.executable, "-m", "zmp_planner", "check", "wheeled_carrier"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, cwd=EXAMPLES.parent
    ) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_terrain_gives_what_is_needed_to_choose_places(run, tmp_path):
    code, out, _ = run("terrain", EXAMPLES / "hillside.asc", "--plot", tmp_path / "t.png")
    assert code == 0
    assert all(words in out for words in ("cell size", "projection   none", "widest such place"))
    assert is_a_picture(tmp_path / "t.png")
