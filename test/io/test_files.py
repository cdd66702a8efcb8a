import json
import re

import numpy as np
import pytest
from cases import ROOT, example

import zmp_planner as zp
from zmp_planner.io.files import replacing

CLEAN = """\
machine: feller_buncher
terrain: {slope_deg: 10.0, downhill_deg: 90.0}
payload: {mass: 1000.0, com: [0.0, 0.0, 2.0]}
safety: {margin: 0.2, friction: null, centre_line: false}
start: {x: 0.0, y: 0.0, yaw: 0.0}
manipulation: {joints: {slew: 1.0}}
"""


def load(tmp_path, content):
    (tmp_path / "s.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return zp.load_scenario(tmp_path / "s.yaml")


SAVINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "exponents": lambda text: text.replace("1000.0", "1e3").replace("5.0", "5E0").encode(),
    "integers": lambda text: re.sub(r"\.0\b", "", text).encode(),
    "quoted numbers": lambda text: re.sub(r"(-?\d+\.\d+)", r'"\1"', text).encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_files_as_people_save_them(tmp_path, machine, saving):
    clean, other = load(tmp_path, CLEAN), load(tmp_path, SAVINGS[saving](CLEAN))
    assert (other.request, other.terrain) == (clean.request, clean.terrain)
    built_in = ROOT / "zmp_planner/machines/feller_buncher"
    (tmp_path / "m.yaml").write_bytes(SAVINGS[saving](built_in.with_suffix(".yaml").read_text()))
    (tmp_path / "feller_buncher.urdf").write_text(
        built_in.with_suffix(".urdf").read_text(), encoding="utf-16"
    )
    saved = zp.load_machine(tmp_path / "m.yaml")
    assert (saved.joints, saved.base_limits, saved.mass) == (
        machine.joints,
        machine.base_limits,
        machine.mass,
    )
    assert np.array_equal(saved.support.polygon, machine.support.polygon)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("margin", "margn", "line 4: safety: unknown key 'margn'; did you mean 'margin'?"),
        ("safety", "saftey", "did you mean 'safety'"),
        ("0.2", ".nan", "safety.margin: '.nan' is not a finite number"),
        ("0.2", "1e999", "not a finite number"),
        ("0.2", "0,2", "unknown key '2'"),
        ("0.2", "-0.2", "safety.margin is -0.2"),
        ("null", "", "safety.friction: this is blank"),
        ("false", "maybe", "neither true nor false"),
        ("1000.0", "-5", "payload mass is -5"),
        ("1000.0", "1000, mass_range: [2000, 3000]", "mass_range"),
        ("0.0, 0.0, 2.0", "0, 2", "com needs 3 numbers"),
        ("margin: 0.2", "margin: 0.2, margin: 0", "'margin' is repeated"),
        ("yaw: 0.0", "yaw: 90", "start.yaw is 90, which looks like degrees"),
        ("slew: 1.0", "slew: 180", "looks like degrees"),
        ("slew: 1.0", "boom: -30", "radians, not degrees"),
        ("slew", "swing", "unknown joint 'swing'"),
        ("slew: 1.0}", "slew: 1.0}, model: fast", "unknown model 'fast'"),
        ("manipulation", "relocation: {x: 1, y: 1}\nmanipulation", "either"),
        ("start: {x: 0.0, ", "start: {", "'x' is missing"),
        ("feller_buncher", "feller-buncher", "did you mean 'feller_buncher'"),
        ("{slope_deg: 10.0, downhill_deg: 90.0}", "nowhere.tif", "nowhere.tif does not exist"),
        ("{slope_deg: 10.0, downhill_deg: 90.0}", "", "terrain: expected a path"),
        ("start: {", "start: {{", "not valid YAML"),
        ("start:", "format: 2\nstart:", "reads format 1"),
        pytest.param("0.2", "[" * 100000, "nest", id="deep"),
        pytest.param("start:", "#" * 9_000_000 + "\nstart:", "limit is 8 MB", id="huge"),
    ],
)
def test_a_bad_scenario_is_refused_by_name(tmp_path, old, new, cause):
    with pytest.raises(zp.InputError, match=re.escape(cause)):
        load(tmp_path, CLEAN.replace(old, new, 1))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (b"- 1", "expected keys"), (b"\x89PNG\r\n\x1a\n", "not valid YAML")],
)
def test_what_is_no_scenario_at_all(tmp_path, content, cause):
    with pytest.raises(zp.InputError, match=cause):
        load(tmp_path, content)


def test_an_old_files_rocking_cannot_overrule_its_soil(tmp_path):
    with pytest.raises(zp.InputError, match="means ideal soil, but the soil is soft"):
        load(tmp_path, CLEAN.replace("margin: 0.2", "soil: soft, rocking: false"))


def test_a_plan_survives_its_file_to_the_last_bit(tmp_path):
    plan = example("swing_and_back_up")[1]
    zp.save_plan(plan, tmp_path / "p.json")
    again = zp.load_plan(tmp_path / "p.json")
    content = json.loads((tmp_path / "p.json").read_text())
    for group in ("base", "joints", "zmp"):
        for name, values in vars(getattr(plan, group)).items():
            assert np.array_equal(getattr(getattr(again, group), name), values)
    assert (content["format"], content["status"], content["min_margin"]) == (
        1,
        "OK",
        plan.min_margin,
    )


def test_output_is_written_whole_or_not_at_all(tmp_path):
    def interrupted_write():
        with replacing(tmp_path / "p.json") as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "p.json").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted_write()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("p.json", "old")]
