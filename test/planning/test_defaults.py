"""What is not stated is the worst ordinary case, and a refusal says what to state."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import DRY, TREE, built_in, play, sampled, straight_drive, written
from hypothesis import given
from hypothesis import strategies as st
from soil_run import FIRM, run_on_soil
from unstated import LOADS, run_unstated, unstated_site

import zmp_planner as zp
from zmp_planner.planning.plan import trajectory_of
from zmp_planner.planning.verify import judge
from zmp_planner.simulation.site import Site

FLAT, HOME = zp.Plane(), zp.State()


@pytest.mark.parametrize("seed", range(len(LOADS)))
def test_with_nothing_stated_no_machine_rolls_over_or_touches_anything(seed):
    scenario, site, slope = unstated_site(seed)
    run = run_unstated(scenario, site)
    assert (run.rolled, run.collisions(scenario)) == (False, [])
    assert run.arrived or slope > 10, run.pilot.reason


def test_a_swing_on_a_plane_stands_up_to_firm_soil(machine, planner):
    slope, request = zp.Plane(10, 90), zp.Request(HOME, zp.Manipulation({"slew": 3.14}), TREE)
    plan = planner.plan(slope, request)
    assert plan.soil == "firm"
    assert play(machine, slope, request, trajectory_of(plan)).tilt_deg.max() < 3


def test_a_bank_that_wet_clay_cannot_hold_is_gone_round(machine):
    bank = sampled(lambda x, y: 0.33 * np.clip(x - 10, 0, 10) / (1 + np.exp(y / 6 - 4)), 60, 1)
    request = zp.Request(HOME, zp.Relocation(30, 0))
    run = run_on_soil(machine, bank, request, FIRM, site=Site(grip=0.3))
    assert not run.rolled
    assert run.refused or run.arrived
    assert not run.refused or "safety.grip" in run.pilot.reason


@pytest.mark.parametrize(
    ("key", "terrain", "goal", "payload", "step"),
    [
        ("grip", zp.Plane(20, 180), zp.Relocation(9, 0), zp.Payload(), -0.05),
        ("height_error", zp.Plane(7, 90), zp.Manipulation({"slew": 1.57}), TREE, 0.01),
    ],
)
def test_a_refusal_names_the_default_and_the_least_that_would_do(
    planner, key, terrain, goal, payload, step
):
    def plan(**safety):
        return planner.plan(terrain, zp.Request(HOME, goal, payload, zp.Safety(**safety)))

    cure = {k: float(v) for k, v in re.findall(r"safety\.(\w+) at ([\d.]*\d)", plan().message)}
    assert plan(**cure).ok
    assert not plan(**cure | {key: cure[key] + step}).ok


@given(st.lists(st.floats(0.2, 9), min_size=3, max_size=3), st.floats(10, 9000))
def test_a_loads_size_and_its_inertia_follow_from_each_other(size, mass):
    boxed = zp.Payload(mass, size=size, centre=(0, 0, 3))
    (case,) = boxed.cases()
    assert case.com.tolist() == [0, 0, 3]
    sizeless = zp.Payload(mass, (0, 0, 3), np.diag(case.about_com))
    assert 2 * sizeless.box().half_size == pytest.approx(size, rel=1e-4)


def test_a_load_with_only_a_mass_is_a_cube_of_green_wood():
    assert zp.Payload(900 * 8).box().half_size == pytest.approx([1, 1, 1])


def test_a_tree_with_no_size_is_kept_from_a_line(machine, planner):
    request = zp.Request(HOME, zp.Relocation(30, 0), zp.Payload(900, (0, 0, 7), (2e4, 2e4, 20)))
    line = zp.OverheadLine([(15, -90), (15, 90)], height=13)
    (violation, *_) = zp.verify(
        machine, FLAT, replace(request, obstacles=[line]), planner.plan(FLAT, request)
    )
    assert "the line" in violation.message


def test_what_has_been_put_down_is_driven_round(planner):
    block = zp.Payload(1500, size=(1.2, 1.2, 1.2))
    job = zp.Job([zp.Place(6, 0, 0.7), zp.Relocation(25, 0)])
    base = planner.plan(FLAT, zp.Request(HOME, job, block)).steps[1].base
    assert np.hypot(base.x - 6, base.y).min() > 0.6 + 3.23 / 2


@pytest.mark.parametrize(("height_error", "gap"), [(0, 0.2), (0.08, 0.5)])
def test_the_gap_to_a_trunk_covers_the_follower_and_the_bumps(machine, height_error, gap):
    def is_clear(gap):
        trunk, safety = (
            zp.Obstacle(12, 3.23 / 2 + gap + 0.3, 0.3),
            replace(DRY, height_error=height_error),
        )
        request = zp.Request(HOME, zp.Relocation(24, 0), safety=safety, obstacles=[trunk])
        return judge(machine, FLAT, request, straight_drive(machine, 24, 1.0, 0.5)).ok

    assert (is_clear(gap), is_clear(2 * gap + 0.1)) == (False, True)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"obstacles": [zp.Obstacle(8, 1.5, 0.3, "oak")]}, "the trunk 'oak'"),
        ({"obstacles": [zp.OverheadLine([(9, -9), (9, 9)], 7)]}, "the line"),
        ({"keep_out": [[(7, 1), (9, 1), (9, 5)]]}, "a keep_out zone"),
        ({"obstacles": [zp.Obstacle(8, 2.3, 0.3)]}, None),
    ],
)
def test_a_simulated_run_reports_each_touch(machine, more, words):
    request = zp.Request(HOME, zp.Relocation(15, 0), safety=DRY, **more)
    outcome = play(machine, FLAT, request, straight_drive(machine, 15))
    assert [words in str(each) for each in outcome.collisions] == [True] * bool(words)


def test_a_heavy_link_without_a_shape_has_the_box_of_its_inertia(tmp_path):
    urdf = """<robot name="bare"><link name="base_link"><inertial><origin xyz="0 0 0.6"/>
    <mass value="3000"/><inertia ixx="4250" iyy="2500" izz="6250"/></inertial></link></robot>"""
    content = {
        "support": {"tracks": {"length": 3, "width": 2, "shoe_width": 0.4}},
        "base_limits": vars(built_in("excavator_20t").base_limits) | {"jerk": 5},
    }
    planner = zp.Planner(zp.load_machine(written(tmp_path, content), urdf))
    request = zp.Request(HOME, zp.Relocation(5, 0))
    beside = replace(request, obstacles=[zp.Obstacle(4, 2.1, 0.2)])  # that box is 4 m wide
    (violation, *_) = zp.verify(planner.machine, FLAT, beside, planner.plan(FLAT, request))
    assert "link 'base_link'" in violation.message


@pytest.mark.parametrize("beside", ["zone", "cells"])
def test_a_start_close_beside_one_thing_hides_no_other(machine, beside):
    """What the start is close to is measured apart from the rest."""
    zones = [[(-3, 2.2), (2, 2.2), (2, 6), (-3, 6)]] * (beside == "zone")
    ground = sampled(
        lambda x, y: 0,
        obstacles=lambda x, y: (np.abs(x) < 2) & (np.abs(y - 3) < 0.6) & (beside == "cells"),
    )
    trunk = zp.Obstacle(6.5, 0, 0.3, "oak")
    request = zp.Request(HOME, zp.Relocation(3, 0), obstacles=[trunk], keep_out=zones)
    found = judge(machine, ground, request, straight_drive(machine, 3, 0.5, 0.3)).violations
    assert ["oak" in each.message for each in found if each.rule == "obstacle_clearance"] == [True]
