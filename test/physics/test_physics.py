from dataclasses import replace

import numpy as np
import pytest
from cases import SWUNG, TREE, example, hills, plain_swing, play, sampled, scene_for

import zmp_planner as zp
from zmp_planner.planning.plan import trajectory_of
from zmp_planner.stability.rocking import rocking_loss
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
    request = zp.Request(zp.State(), zp.Manipulation(), TREE)
    motion = from_samples(
        0, 0, 0, np.tile(machine.pose({"slew": np.pi / 2}, machine.home), (150, 1))
    )
    assert play(machine, zp.Plane(slope, 90), request, motion).tipped == tips


@pytest.mark.parametrize(
    ("name", "joints"), [("feller_buncher", SWUNG), ("excavator_20t", {}), ("wheeled_carrier", {})]
)
def test_a_drive_over_hills_arrives_upright(name, joints):
    machine, terrain = zp.load_machine(name), hills(4, 1.5)
    request = zp.Request(zp.State(-20, -15, 1.0, joints), zp.Relocation(15, 15), zp.Payload(500))
    outcome = play(
        machine, terrain, request, trajectory_of(zp.Planner(machine).plan(terrain, request))
    )
    assert outcome.tilt_deg.max() < 12
    assert np.hypot(*(outcome.pose[-1, :2, 3] - (15, 15))) < 0.5


def test_the_rocking_model_foresees_how_far_the_machine_leans_on_a_crest(machine):
    crest, request = (
        sampled(lambda x, y: -0.04 * x**2, 15),
        zp.Request(zp.State(), zp.Manipulation(), TREE),
    )
    scene = scene_for(machine, crest, request, 1)
    loss = rocking_loss(scene, scene.fit_base_pose(0, 0, 0), 1.0)[0]
    reaching = machine.pose(
        {**SWUNG, "slew": 0, "boom": -1.1, "stick": 2.2 - np.pi, "head_pitch": 0.47}, machine.home
    )
    leaning = play(machine, crest, request, from_samples(0, 0, 0, reaching)).tilt_deg[-1]
    assert loss[[0, 2]] == pytest.approx(0, abs=1e-3)
    assert 5 < leaning <= np.degrees(loss[1]) + 3


def test_plans_slow_down_where_the_machine_would_rock(planner):
    washboard = sampled(
        lambda x, y: 0.25 * np.sin(x) * np.sin(y / 1.5 + 1) * (np.abs(x) < 15) + 0.3 * y
    )
    request = zp.Request(
        zp.State(-25, 0),
        zp.Relocation(25, 0),
        TREE,
        obstacles=[zp.Obstacle(x, y, 1) for x in range(-40, 40, 3) for y in (-5, 5)],
    )
    careful, hopeful = (
        planner.plan(washboard, replace(request, safety=zp.Safety(rocking=on)))
        for on in (True, False)
    )
    assert careful.duration > 1.1 * hopeful.duration > 0


def test_a_route_shuns_a_knoll_that_the_machine_would_see_saw_over(shared, planner):
    scenario = zp.load_scenario(shared / "scenarios/routes/oso_swung_1.yaml")
    plan = planner.plan(scenario.terrain, scenario.request)
    outcome = play(scenario.machine, scenario.terrain, scenario.request, trajectory_of(plan))
    assert not outcome.tipped
