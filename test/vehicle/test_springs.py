"""Wheels stand on springs, and a drive train pulls only so hard."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from cases import DRY, MACHINES, altered, built_in, play, scene_for, written
from scipy.optimize import brentq
from soil_run import HARD, run_on_soil

import zmp_planner as zp
from zmp_planner.analysis.capacity import lift_chart
from zmp_planner.planning.plan import trajectory_of
from zmp_planner.stability.trajectory import from_samples
from zmp_planner.world.soil.mass import mass_distribution
from zmp_planner.world.terrain.ground import Detail

SMOOTH = replace(DRY, soil="hard", height_error=0)
HIGH_LOAD = zp.Payload(4000, (0, 0, 1.0))


def truck(tmp_path, **support):
    content = yaml.safe_load((MACHINES / "site_truck.yaml").read_text())
    content["support"] |= support
    return zp.load_machine(written(tmp_path, content | {"urdf": str(MACHINES / "site_truck.urdf")}))


def standing(machine, slope, load):
    """The scene, the base's pose, and the mass and how it lies, across a slope."""
    request = zp.Request(zp.State(), zp.Manipulation(), load, SMOOTH)
    scene, q = scene_for(machine, zp.Plane(slope, 90), request), machine.home[None]
    body = mass_distribution(machine, scene.loaded.loads[0], q, 0 * q)[0]
    return scene, scene.fit_base_pose(0, 0, 0), machine.mass + load.mass, body


def tipping_slope(machine, load):
    def margin(slope):
        scene, pose, mass, body = standing(machine, slope, load)
        return scene.bed().tipping(pose, mass, body[:3], Detail.EXACT).margin.min()

    return brentq(margin, 5, 50, xtol=0.05)


@pytest.mark.parametrize(
    ("mass", "height", "measured"),
    [(0, 0, 37.8), (5000, 0.4, 31.9), (5000, 1.2, 25.6), (5000, 1.8, 21.4)],
)
def test_a_sprung_truck_tips_where_chronos_does_on_a_tilt_table(shared, mass, height, measured):
    machine = zp.load_machine(shared / "machine/man5t.yaml")
    load = zp.Payload(mass, (0, 0, height))
    assert tipping_slope(machine, load) == pytest.approx(measured, abs=2)


def test_softer_springs_tip_sooner(tmp_path):
    soft, usual, stiff, rigid = (
        tipping_slope(truck(tmp_path, **support), HIGH_LOAD)
        for support in ({"bounce_hz": 1.2}, {}, {"bounce_hz": 3}, {"bounce_hz": None})
    )
    assert soft + 1 < usual < stiff - 1 < rigid - 1


def test_the_body_rolls_alike_by_statics_in_the_soil_model_and_in_mujoco():
    machine, slope = built_in("site_truck"), np.radians(12)
    scene, pose, mass, body = standing(machine, 12, HIGH_LOAD)
    rate = machine.vehicle.suspension.rate * machine.support.contacts[:, 1].var()
    moment = mass * 9.81 * body[2]
    roll = np.degrees(moment * np.sin(slope) / (rate - moment * np.cos(slope)))
    model = scene.bed().set_down(pose, mass, body)
    assert np.degrees(np.arccos(model.axes[8]) - slope) == pytest.approx(roll, rel=0.15)
    request = zp.Request(zp.State(), zp.Manipulation(), HIGH_LOAD, SMOOTH)
    outcome = play(machine, zp.Plane(12, 90), request, from_samples(0, 0, 0, np.zeros((150, 0))))
    assert outcome.tilt_deg[-1] == pytest.approx(roll, rel=0.15)


def test_the_bodys_roll_is_not_blamed_on_the_map():
    request = zp.Request(zp.State(), zp.Relocation(30, 0), HIGH_LOAD, SMOOTH)
    run = run_on_soil(built_in("site_truck"), zp.Plane(12, 90), request, HARD)
    assert (run.arrived, len(run.plans)) == (True, 1), run.pilot.reason


def test_tracks_have_no_springs(tmp_path):
    support = {"tracks": {"length": 5, "width": 3.23, "shoe_width": 0.6}, "bounce_hz": 2}
    with pytest.raises(zp.InputError, match="bounce_hz"):
        zp.load_machine(altered(tmp_path, support=support))


def test_a_climb_takes_no_more_than_the_pull(tmp_path):
    machine = zp.load_machine(altered(tmp_path, drive={"pull": 70e3, "gyro_loop": {}}))
    request, planner = zp.Request(zp.State(), zp.Relocation(15, 0), safety=DRY), zp.Planner(machine)
    plan = planner.plan(slope := zp.Plane(10, 180), request)
    pull = machine.mass * (np.gradient(plan.base.speed, plan.time).max() + 9.81 * np.sin(0.1745))
    assert 0.7 * 70e3 < pull <= 70e3
    assert not play(machine, slope, request, trajectory_of(plan)).stopped
    steep = replace(request, goal=zp.Manipulation(base_travel=5))
    assert "pull" in planner.plan(zp.Plane(20, 180), steep).message


def test_a_lift_chart_counts_its_radius_from_the_slew_axis():
    machine = built_in("forwarder")
    radii = lift_chart(scene_for(machine, zp.Plane()).loaded, 0.0).radii
    spread = np.random.default_rng(0).uniform(
        machine.lower, machine.upper, (3000, len(machine.home))
    )
    q = np.where(machine.arm, spread, 0)
    around = np.tile(machine.home, (2, 1))
    around[:, machine.reduced.slew] += (-np.pi / 2, np.pi / 2)
    axis = machine.pivots(around)[:, :2].mean(axis=0)
    furthest = np.linalg.norm(machine.pivots(q)[:, :2] - axis, axis=1).max()
    assert furthest - 1.6 < max(radii) <= furthest + 0.1
