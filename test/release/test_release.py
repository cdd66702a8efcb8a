"""What was released keeps working.

The saved files here never change. A line leaves released.json only with its step in CHANGELOG.md.
"""

import json

import pytest
from cases import RELEASED
from surface import PARTS

import zmp_planner as zp
from zmp_planner.cli.main import main
from zmp_planner.io.payload_store import read_load
from zmp_planner.model.machine.load import Load


@pytest.mark.parametrize("part", PARTS)
def test_nothing_that_was_released_is_gone_or_changed(part):
    released = json.loads((RELEASED / "released.json").read_text())[part]
    assert len(released) > 10
    assert sorted(set(released) - set(PARTS[part]())) == []


def test_nothing_new_is_required():
    released = {
        line
        for part in json.loads((RELEASED / "released.json").read_text()).values()
        for line in part
    }
    callables = {line.partition("(")[0] for line in released if "(" in line}
    commands = {line.split()[0] for line in released if ", takes " in line}
    new = [line for line in (*PARTS["python"](), *PARTS["flags"]()) if line not in released]
    old = [
        line for line in new if line.partition("(")[0] in callables or line.split()[0] in commands
    ]
    assert [line for line in old if "required" in line] == []


def test_format_1_files_still_open():
    scenario = zp.load_scenario(RELEASED / "format_1/scenario.yaml")
    plan = zp.load_plan(RELEASED / "format_1/plan.json")
    assert (scenario.machine.mass, scenario.request.payload.mass_range) == (1150, (40, 60))
    assert zp.verify(scenario.machine, scenario.terrain, scenario.request, plan) == []


def test_the_files_of_3c08fe5_still_open_whole():
    scenario = zp.load_scenario(RELEASED / "3c08fe5/scenario.yaml")
    plan, request = zp.load_plan(RELEASED / "3c08fe5/plan.json"), scenario.request
    assert request.obstacles == (zp.Obstacle(9.5, 8, 0.2), zp.Obstacle(-9, 7.5, 0.16))
    assert (len(request.keep_out), request.safety.soil, plan.soil) == (1, "soft", "soft")
    assert zp.verify(scenario.machine, scenario.terrain, request, plan) == []


@pytest.mark.parametrize(("release", "margin"), [("format_1", 0.50), ("3c08fe5", 1.04)])
def test_a_released_bag_still_audits(capsys, release, margin):
    assert main(["audit", str(RELEASED / release / "bag")]) == 0
    assert f"least margin was {margin:.2f} m" in capsys.readouterr().out


def test_the_files_of_6d770f4_still_open_whole():
    """Its scenario says `rocking: false`, which is now `soil: ideal`."""
    scenario = zp.load_scenario(RELEASED / "6d770f4/scenario.yaml")
    plan, request = zp.load_plan(RELEASED / "6d770f4/plan.json"), scenario.request
    assert request.safety == zp.Safety(friction=0.6, soil="ideal")
    assert request.obstacles[0] == zp.Obstacle(9, 9, 0.15, "t1", 18)
    assert zp.verify(scenario.machine, scenario.terrain, request, plan) == []
    tree = zp.Payload(900, (0, 0, 5), size=(0.4, 0.4, 10), max_tilt_deg=30, bunk_mass=200)
    assert read_load(RELEASED / "6d770f4/payload.json") == (7, Load(tree))
