"""Drives on ground that the pilot has not been told the truth about."""

from dataclasses import replace

import numpy as np
import pytest
from cases import DRY, IDEAL, TREE, sampled, scene_for
from soil_run import FIRM, quaternion, run_on_soil

import zmp_planner as zp
from zmp_planner.budget import Budget
from zmp_planner.drive.arm_motions import ArmMotions
from zmp_planner.execution.supervisor.feel import Feel
from zmp_planner.execution.supervisor.footing import Footing, crest_fault
from zmp_planner.execution.supervisor.slip import Sample, SlipGauge
from zmp_planner.planning.request import loaded_machine_of
from zmp_planner.simulation.site import Site
from zmp_planner.stability.soil_limits import shift_per_tilt
from zmp_planner.stability.states import RestState

REQUEST = zp.Request(zp.State(), zp.Relocation(60, 0), TREE, DRY)


def feel_of(run):
    return run.pilot._link.supervisor.feel


def on_a_false_map(terrain):
    """A driver for `run_on_soil`."""
    return lambda machine, _, request: zp.Pilot(machine, terrain, request)


def test_bumps_are_felt_and_planned_for(machine):
    true, bumpy = (
        run_on_soil(machine, zp.Plane(6, 90), REQUEST, FIRM, site=Site(error, seed=1))
        for error in (0, 0.09)
    )
    assert (true.arrived, bumpy.arrived) == (True, True)
    assert (len(true.plans), feel_of(true).felt.height_error) == (1, 0)
    assert feel_of(bumpy).felt.height_error == pytest.approx(0.09, rel=0.45)
    assert len(bumpy.plans) > 1
    assert bumpy.seconds > 1.3 * true.seconds


def test_a_wet_patch_is_felt_avoided_and_remembered(machine):
    wet = zp.SoilZone([(24, -4), (44, -4), (44, 4), (24, 4)], grip=0.2)
    request, slope = replace(REQUEST, payload=zp.Payload(), timeout=8), zp.Plane(14, 180)
    run = run_on_soil(machine, slope, request, FIRM, site=Site(soil_zones=(wet,)))
    assert not run.rolled
    zones = run.pilot.soil_zones
    assert min(zone.grip or 1 for zone in zones) == pytest.approx(0.22, abs=0.06)
    later = zp.Planner(machine).plan(slope, replace(request, soil_zones=zones, timeout=30))
    assert np.hypot(later.base.x - 34, later.base.y).min() > 5


@pytest.mark.parametrize(("turn_rate", "grip"), [(0.0, 0.21), (0.7, np.inf)])
def test_a_slide_shows_the_grip_unless_the_belts_run_against_each_other(machine, turn_rate, grip):
    gauge, loaded = SlipGauge(), loaded_machine_of(machine, zp.Plane(), REQUEST)
    for time in np.arange(12) / 5:
        pose, fall = np.array([-0.2 * time, 0, 0]), np.array([-0.21, 0])
        found = gauge.add(loaded, Sample(time, pose, fall, (0.5, turn_rate), 0), 1.05)
    assert found == pytest.approx(grip)


@pytest.mark.parametrize(("off_deg", "moves"), [(0, True), (7, False)])
def test_no_load_is_swung_downhill_where_the_machine_stands_off_the_map(machine, off_deg, moves):
    slope, feel = zp.Plane(17, 270), Feel()
    state = zp.State(joints=dict(zip(machine.joint_names, machine.home, strict=True)))
    pitch, roll = np.radians([off_deg, 17])
    up = np.array([np.sin(pitch), np.cos(pitch) * np.sin(roll), np.cos(pitch) * np.cos(roll)])
    feel.begin_sample(0.0)
    feel.take_slip(Footing.of(scene_for(machine, slope, REQUEST), state, up), (0, 0))
    scene = scene_for(machine, slope, replace(REQUEST, soil_zones=feel.zones(state)))
    arm = ArmMotions(Budget(30), np.random.default_rng(0))
    downhill, uphill = (
        arm.at(
            scene,
            np.zeros(3),
            machine.home,
            machine.pose({"slew": slew}, machine.home),
            at_an_end=True,
        )
        for slew in (-np.pi, np.pi)
    )
    assert (downhill is not None, uphill is not None) == (moves, True)


@pytest.mark.parametrize(
    ("climb_deg", "way", "stops"), [(4, 1, False), (13, 1, True), (13, -1, False)]
)
def test_it_stops_on_a_mound_whose_far_side_could_tip_it(machine, climb_deg, way, stops):
    scene = scene_for(machine, zp.Plane(), REQUEST)
    rest = RestState.of(scene, scene.fit_base_pose(0, 0, 0), machine.home)
    assert bool(crest_fault(rest, np.radians([-climb_deg, 0]), way, 0.1)) == stops


@pytest.mark.parametrize(
    ("off_deg", "stops"), [((-8, 0), False), ((0, 13), False), ((-9, 9), True)]
)
def test_a_mound_under_one_track_counts_with_its_roll(machine, off_deg, stops):
    scene = scene_for(machine, zp.Plane(), REQUEST)
    rest = RestState.of(scene, scene.fit_base_pose(0, 0, 0), machine.home)
    assert bool(crest_fault(rest, np.radians(off_deg), 1, 0.17)) == stops


def test_it_slows_for_the_fall_while_it_climbs_a_mound(machine, planner):
    request = replace(REQUEST, safety=zp.Safety(soil="firm", grip=1, height_error=0.1))
    plan, scene = planner.plan(zp.Plane(), request), scene_for(machine, zp.Plane(), request)
    joints = dict(zip(machine.joint_names, plan.joints.position[-1], strict=True))

    def pace(climb):
        feel, up = Feel(), np.array([np.sin(climb), 0, np.cos(climb)])
        feel.begin_sample(0.0)
        feel.take_tilt(Footing.of(scene, zp.State(joints=joints), up), plan, plan.duration / 2)
        return feel.pace

    assert pace(np.radians(20)) < 0.7 * pace(0.0)


def test_it_stops_short_of_a_bank_that_is_not_mapped(machine):
    bank = sampled(lambda x, y: -y * np.clip(x - 12, 0, 40) / 40 * np.exp(-((y / 25) ** 2)), 90, 1)
    run = run_on_soil(machine, bank, REQUEST, FIRM, driver=on_a_false_map(zp.Plane()))
    assert not run.rolled
    assert "degrees" in run.pilot.reason or run.arrived


def test_corrections_are_eased_while_the_machine_rocks(machine):
    knoll, calms = sampled(lambda x, y: 0.33 * np.exp(-((x - 9) ** 2) / 4), 40, 0.5), []
    run = run_on_soil(
        machine,
        knoll,
        replace(REQUEST, goal=zp.Relocation(20, 0)),
        FIRM,
        interfere=lambda run: calms.append(run.pilot._follower.tracker.calm),
        driver=on_a_false_map(zp.Plane()),
    )
    assert min(calms) < 0.3 < calms[100]
    assert not run.rolled


def test_the_pilot_offers_a_recovery_and_runs_it_when_asked(machine):
    start = zp.State(joints={"slew": np.pi / 2})
    pilot = zp.Pilot(machine, zp.Plane(), replace(REQUEST, start=start, safety=IDEAL))
    cos, sin = np.cos(np.radians(18)), np.sin(np.radians(18))
    attitude = quaternion(np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]))
    with pytest.raises(zp.InputError, match="no recovery"):
        pilot.recover()
    joints, states = start.joints, []
    for step in range(1000):
        joints = pilot.step(step * 0.02, zp.State(joints=joints), attitude).joints
        states.append(pilot.state)
        if step == 50:
            assert (joints["slew"], pilot.state) == (np.pi / 2, "STOPPED")
            safest = pilot.recovery.joints.position[-1]
            pilot.recover()
    assert list(joints.values()) == pytest.approx(safest)
    assert ("FOLLOWING" in states, states[-1]) == (True, "STOPPED")
    assert "from the imu" in pilot.reason


def test_a_mound_on_a_mapped_crest_counts_with_the_crest(machine):
    def stops(height):
        scene = scene_for(machine, sampled(height), REQUEST)
        rest = RestState.of(scene, scene.fit_base_pose(-2, 0, 0), machine.home)
        return bool(crest_fault(rest, np.radians([-9, 0]), 1, 0.1))

    assert (stops(lambda x, y: 0.12 * x), stops(lambda x, y: -0.03 * x**2)) == (False, True)


@pytest.mark.parametrize(("share", "stops"), [(0.4, False), (0.6, True)])
def test_a_lean_off_the_map_may_take_only_half_of_the_margin(machine, share, stops):
    """On soft soil a lean feeds itself, long before the next bump could tip the machine."""
    safety = zp.Safety(soil="soft", height_error=0)
    request = zp.Request(zp.State(), zp.Relocation(10, 0), safety=safety)
    plan, scene = (
        zp.Planner(machine).plan(zp.Plane(), request),
        scene_for(machine, zp.Plane(), request),
    )
    state = zp.State(joints=dict(zip(machine.joint_names, machine.home, strict=True)))
    level, feel = Footing.of(scene, state, np.array([0, 0, 1.0])), Feel()
    reserve = (level.rest.tipping.margin / shift_per_tilt(level.rest))[0, 1]
    leaning = replace(level, off=np.array([0, share * reserve]))
    for time, footing in enumerate([level, leaning, leaning]):
        feel.begin_sample(time)
        fault = feel.take_tilt(footing, plan, 0.0)
    assert ("m of margin on this soil" in fault) == stops
