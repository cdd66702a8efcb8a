"""Motions that keep every rule of ideal ground, and still must not be let out on soil."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from cases import DRY, IDEAL, TREE, random_swing, sampled, straight_drive

import zmp_planner as zp
from zmp_planner.checking.check import check
from zmp_planner.checking.rehearsal import rehearse
from zmp_planner.errors import Refusal, Status
from zmp_planner.model.vehicle.steering import SkidSteering
from zmp_planner.planning.request import environment_of, loaded_machine_of
from zmp_planner.planning.verify import judge
from zmp_planner.world.terrain.surfaces import Bounds

FIRM = replace(DRY, height_error=0)


def broken(machine, terrain, request, motion):
    return {each.rule for each in judge(machine, terrain, request, motion).violations}


def test_full_speed_down_15_degrees_fails_for_locked_tracks_and_the_plan_is_slower(
    machine, planner
):
    terrain, request = zp.Plane(15, 0), zp.Request(zp.State(), zp.Relocation(30, 0), TREE, FIRM)
    fast = straight_drive(machine, 30, 2.6, 0.4)
    assert broken(machine, terrain, replace(request, safety=IDEAL), fast) == set()
    assert broken(machine, terrain, request, fast) == {"locked_tracks"}
    plan = planner.plan(terrain, request)
    assert zp.verify(machine, terrain, request, plan) == []


@pytest.mark.parametrize("aside", [-0.05, 0.0, 0.05])
def test_a_crawl_over_a_bump_on_which_rocking_feeds_itself_fails(shared, machine, aside):
    """An undisturbed run usually gets across, and now and then rolls over."""
    terrain = zp.load_terrain(shared / "terrain/oso_landslide_1p83m.tif")
    crawl, yaw = straight_drive(machine, 7, 0.45, 0.3), 0.51
    x, y = 399882.8 + crawl.x * np.cos(yaw), 329033.2 + aside + crawl.x * np.sin(yaw)
    q = np.tile(machine.pose({"slew": np.pi}, machine.home), (len(x), 1))
    motion = replace(crawl, x=x, y=y, yaw=crawl.yaw + yaw, position=q)
    start = zp.State(x[0], y[0], yaw, {"slew": np.pi})
    request = zp.Request(start, zp.Relocation(x[-1], y[-1]), TREE, FIRM)
    assert broken(machine, terrain, replace(request, safety=IDEAL), motion) == set()
    assert broken(machine, terrain, request, motion) & {"tips_on_soil", "locked_tracks", "strays"}


def test_a_machine_that_rears_up_fails(machine):
    def over_a_crest(grade):
        terrain = sampled(lambda x, y: 0.4 * np.exp(-((x - 8) ** 2) / 4) - grade * x, 30, 0.5)
        request = zp.Request(zp.State(), zp.Relocation(16, 0), TREE, FIRM)
        return judge(machine, terrain, request, straight_drive(machine, 16, 0.6, 0.3))

    assert "rears_up" in {each.rule for each in over_a_crest(0.14).violations}


def test_a_slope_on_which_the_loaded_end_sinks_is_refused(planner):
    request = zp.Request(zp.State(), zp.Manipulation(), TREE)
    found = {
        soil: planner.plan(zp.Plane(23, 0), replace(request, safety=replace(FIRM, soil=soil)))
        for soil in ("soft", "firm")
    }
    assert (found["firm"].status, found["soft"].status) == ("OK", "START_UNSTABLE")
    assert "on soft soil the machine sinks" in found["soft"].message


def test_a_turn_that_expects_no_slide_strays(machine, planner):
    request = zp.Request(zp.State(), zp.Relocation(0, 0, 3.0), TREE, IDEAL)
    plan = planner.plan(zp.Plane(8), request)
    found = zp.verify(machine, zp.Plane(8), replace(request, safety=FIRM), plan)
    assert {each.rule for each in found} == {"strays"}


def test_a_trunk_that_only_the_plan_clears_is_touched_in_rehearsal(machine, monkeypatch):
    """Crossing a slope, the machine slips downhill, and here the plan's gap leaves that out."""
    monkeypatch.setattr(SkidSteering, "tube", 0.0)
    terrain, motion = zp.Plane(16, 90), straight_drive(machine, 15, 1.0, 0.5)
    request = zp.Request(zp.State(), zp.Relocation(15, 0), obstacles=[zp.Obstacle(8, 2.35, 0.12)])
    assert broken(machine, terrain, replace(request, safety=IDEAL), motion) == set()
    slippery = replace(request, safety=replace(FIRM, grip=0.5))
    assert broken(machine, terrain, slippery, motion) == {"drift_clearance"}


@pytest.mark.parametrize(
    ("terrain", "safety", "soil"),
    [
        (zp.Plane(), zp.Safety(), "firm"),
        (zp.Ridge(), zp.Safety(), "ideal"),
        (sampled(lambda x, y: 0), zp.Safety(), "firm"),
        (sampled(lambda x, y: 0), zp.Safety(soil="ideal"), "ideal"),
        (zp.Plane(), zp.Safety(soil="soft"), "soft"),
    ],
)
def test_each_plan_says_which_soil_it_is_for(planner, tmp_path, terrain, safety, soil):
    plan = planner.plan(
        terrain, zp.Request(zp.State(), zp.Manipulation({"slew": 1}), safety=safety)
    )
    zp.save_plan(plan, tmp_path / "plan.json")
    assert zp.load_plan(tmp_path / "plan.json").soil == soil
    assert f"on {soil} soil" in plan.message


def test_a_soil_that_makes_no_sense_is_refused():
    with pytest.raises(zp.InputError, match="did you mean 'firm'"):
        zp.Safety(soil="frim")


@pytest.mark.parametrize("slope", [14, 17, 20])
def test_a_swing_that_can_be_made_with_the_load_drawn_in_is_not_refused(machine, planner, slope):
    request = zp.Request(zp.State(), zp.Manipulation({"slew": np.pi}), TREE, FIRM)
    plan = planner.plan(zp.Plane(slope, 90), request)
    assert plan.ok, plan.message
    assert zp.verify(machine, zp.Plane(slope, 90), request, plan) == []


def test_a_swing_whose_direct_way_fails_at_any_speed_is_made_the_cautious_way():
    scenario = random_swing(2002)
    plan = zp.Planner(scenario.machine).plan(scenario.terrain, scenario.request)
    assert plan.ok, plan.message
    assert zp.verify(scenario.machine, scenario.terrain, scenario.request, plan) == []


def test_a_deadline_reaches_into_a_long_rehearsal(machine):
    terrain, request = zp.Plane(), zp.Request(zp.State(), zp.Relocation(30, 0), safety=FIRM)
    loaded = loaded_machine_of(machine, terrain, request)
    scene = environment_of(terrain, request).scene(loaded, Bounds(-10, -10, 40, 10))
    motion = check(scene, straight_drive(machine, 30, 0.3, 0.4), relocation=True).kinematics
    looks = itertools.count()

    def pause():
        if next(looks) > 6:
            raise Refusal(Status.TIMEOUT, "out of time")

    with pytest.raises(Refusal, match="out of time"):
        rehearse(scene, motion, continues=False, pause=pause)
