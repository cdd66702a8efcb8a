from dataclasses import replace

import numpy as np
import pytest
from cases import DRY, IDEAL, SWUNG, TREE, example, hills, plain_swing, play

import zmp_planner as zp
from zmp_planner.planning.plan import trajectory_of
from zmp_planner.stability.trajectory import from_samples


@pytest.mark.parametrize("name", ["swing_30deg_reduced", "swing_30deg_full"])
def test_the_plain_swing_tips_over_and_the_planned_one_does_not(machine, name):
    scenario, plan = example(name)
    plain, planned = (
        play(machine, scenario.terrain, scenario.request, m)
        for m in (plain_swing(machine), trajectory_of(plan))
    )
    assert plain.tipped
    assert planned.tilt_deg.max() < 0.2
    assert planned.q[-1] == pytest.approx(plan.joints.position[-1], abs=0.01)


@pytest.mark.parametrize(("slope", "tips"), [(17.5, False), (20, True)])
def test_the_model_tips_at_the_slope_where_the_margin_runs_out(machine, slope, tips):
    request = zp.Request(zp.State(), zp.Manipulation(), TREE, IDEAL)
    motion = from_samples(
        0, 0, 0, np.tile(machine.pose({"slew": np.pi / 2}, machine.home), (150, 1))
    )
    assert play(machine, zp.Plane(slope, 90), request, motion).tipped == tips


@pytest.mark.parametrize(
    ("name", "joints"), [("feller_buncher", SWUNG), ("excavator_20t", {}), ("wheeled_carrier", {})]
)
def test_a_drive_over_hills_arrives_upright(name, joints):
    machine, terrain = zp.load_machine(name), hills(4, 1.5)
    request = zp.Request(
        zp.State(-20, -15, 1.0, joints), zp.Relocation(15, 15), zp.Payload(500), DRY
    )
    outcome = play(
        machine, terrain, request, trajectory_of(zp.Planner(machine).plan(terrain, request))
    )
    assert outcome.tilt_deg.max() < 12
    assert np.hypot(*(outcome.pose[-1, :2, 3] - (15, 15))) < 0.5


@pytest.mark.parametrize(("soil", "sinkage"), [("soft", 0.026), ("firm", 0.010), ("hard", 0.001)])
def test_the_empty_machine_sinks_as_its_soil_says(machine, soil, sinkage):
    request = zp.Request(zp.State(), zp.Manipulation())
    outcome = play(machine, zp.Plane(), request, from_samples(0, 0, 0, machine.home), soil=soil)
    assert -outcome.pose[-1, 2, 3] == pytest.approx(sinkage, rel=0.1)


@pytest.mark.parametrize(("slope", "tips"), [(24.6, False), (26.6, True)])
def test_on_firm_soil_it_tips_long_before_the_margin_runs_out(machine, slope, tips):
    request = zp.Request(zp.State(), zp.Manipulation(), TREE, DRY)
    standing = from_samples(0, 0, 0, np.tile(machine.home, (200, 1)))
    assert play(machine, zp.Plane(slope, 0), request, standing).tipped == tips


def test_a_turn_on_a_slope_slides_as_the_plan_for_soil_predicts(machine, planner):
    request = zp.Request(zp.State(), zp.Relocation(0, 12), safety=zp.Safety(soil="firm"))
    terrain = zp.Plane(10, 0)
    naive = planner.plan(terrain, replace(request, goal=zp.Relocation(0, 0, 3.0), safety=IDEAL))
    assert play(machine, terrain, request, trajectory_of(naive)).left_at is not None
    outcome = play(machine, terrain, request, trajectory_of(planner.plan(terrain, request)))
    assert not outcome.stopped
    assert outcome.tracking_error.max() < 0.4


def test_the_demo_arrives_upright(machine):
    scenario, plan = example("hillside")
    outcome = play(machine, scenario.terrain, scenario.request, trajectory_of(plan))
    assert (outcome.tipped, outcome.stopped) == (False, "")


@pytest.mark.parametrize("yaw", [0.3, 1.1, 2.0])
def test_a_machine_that_is_parked_on_hard_bumps_stays_put(machine, yaw):
    """The curve of a bump along a pad must not be taken for a slope across it."""
    x = np.arange(-15, 15, 0.25)
    bumps = zp.ElevationMap(0.06 * np.sin(2.5 * x[:, None]) * np.cos(2 * x), (-15, -15), 0.25)
    request = zp.Request(zp.State(0, 0, yaw), zp.Manipulation(), TREE)
    standing = from_samples(0, 0, yaw, np.tile(machine.home, (100, 1)))
    outcome = play(machine, bumps, request, standing, soil="hard")
    assert np.ptp(outcome.pose[:, :2, 3], axis=0).max() < 0.02
