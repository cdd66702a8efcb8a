"""Plans for bumps, grip and poses that are not as mapped, and for soil zones."""

import json
from dataclasses import replace

import numpy as np
import pytest
from cases import DRY, TREE, built_in, sampled, scene_for
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Outline

import zmp_planner as zp
from zmp_planner.cli.main import main
from zmp_planner.planning.request import environment_of, loaded_machine_of
from zmp_planner.simulation.site import Localiser, Site
from zmp_planner.world.soil.doubt import least_reserve
from zmp_planner.world.soil.mass import mass_distribution
from zmp_planner.world.terrain.memory import TerrainMemory
from zmp_planner.world.terrain.surfaces import Bounds

PATCH = [(14, -6), (26, -6), (26, 6), (14, 6)]


def drive(planner, terrain, to=(40, 0), payload=TREE, zones=(), obstacles=(), **safety):
    safety = replace(DRY, **safety)
    goal = zp.Relocation(*to)
    request = zp.Request(zp.State(), goal, payload, safety, obstacles=obstacles, soil_zones=zones)
    return planner.plan(terrain, request)


def enters_the_patch(plan):
    return bool(((np.abs(plan.base.x - 20) < 6) & (np.abs(plan.base.y) < 6)).any())


def test_more_height_error_slows_a_drive_and_in_the_end_refuses_it(planner):
    plans = [drive(planner, zp.Plane(10, 90), height_error=h) for h in (0, None, 0.08, 0.15, 0.25)]
    true, usual, stated, rough, refused = plans
    assert true.duration < usual.duration == stated.duration < rough.duration
    assert refused.status == "START_UNSTABLE"


def test_shorter_tracks_keep_more_reserve_against_the_same_bumps():
    long, short = (
        np.degrees(least_reserve(built_in(name).support, 0.12))
        for name in ("feller_buncher", "excavator_20t")
    )
    assert (long, short) == pytest.approx((19.8, 26.8), abs=0.1)


def test_a_stated_grip_refuses_only_where_the_machine_would_slide(planner):
    climb = zp.Plane(24, 180)
    plan = drive(planner, climb, (25, 0), zp.Payload(), grip=0.55)
    assert np.tan(np.radians(24)) / 0.9 <= plan.grip_needed <= 0.551
    assert f"needs a grip of {plan.grip_needed:.2f}" in plan.message
    assert drive(planner, climb, (25, 0), zp.Payload(), friction=0.4).status == "START_UNSTABLE"
    assert "would slide" in drive(planner, climb, (25, 0), zp.Payload(), grip=0.45).message


def test_a_plan_keeps_the_grip_that_it_needs(planner, tmp_path):
    plan = drive(planner, zp.Plane(28, 180), (9, 0), zp.Payload())
    zp.save_plan(plan, tmp_path / "plan.json")
    assert zp.load_plan(tmp_path / "plan.json").grip_needed == plan.grip_needed > 0.6


def test_a_position_error_widens_the_gap_to_a_trunk(planner):
    trunk = zp.Obstacle(20, 2.6, 0.3)
    plans = [drive(planner, zp.Plane(), obstacles=[trunk], position_error=e) for e in (0, 0.4)]
    near, wide = (np.hypot(p.base.x - 20, p.base.y - 2.6).min() - 0.3 - 3.23 / 2 for p in plans)
    assert wide > near + 1


@pytest.mark.parametrize("bad", [{"grip": 0.25}, {"height_error": 0.25}])
def test_a_route_goes_round_a_bad_zone(planner, bad):
    slope = zp.Plane(14, 180)
    assert enters_the_patch(drive(planner, slope))
    assert not enters_the_patch(plan := drive(planner, slope, zones=[zp.SoilZone(PATCH, **bad)]))
    assert plan.ok


def test_a_rough_zone_that_cannot_be_gone_round_is_refused(planner):
    plans = [
        drive(planner, zp.Plane(14, 180), (20, 0), zones=[zp.SoilZone(PATCH, height_error=error)])
        for error in (0.1, 0.3)
    ]
    assert [plan.ok for plan in plans] == [True, False]


@pytest.mark.parametrize(
    ("name", "usual", "bad"), [("grip", np.nan, 0.25), ("grip", 1.05, 0.0), ("variance", 0, 0.06)]
)
def test_and_round_such_a_patch_in_a_maps_layer(planner, name, usual, bad):
    def layer(x, y):
        return np.where((np.abs(x - 20) < 6) & (np.abs(y) < 6), bad, usual)

    assert not enters_the_patch(
        plan := drive(planner, sampled(lambda x, y: x / 4, 60, 1, **{name: layer}))
    )
    assert plan.ok


def test_a_zones_soil_counts_for_a_machine_that_stands_in_it(planner):
    def stand(soil, *zones):
        safety = replace(DRY, soil=soil, height_error=0)
        request = zp.Request(zp.State(20), zp.Manipulation(), TREE, safety, soil_zones=zones)
        return planner.plan(zp.Plane(23, 0), request)

    assert stand("firm").ok
    assert "in a zone of 1.5 MN/m^3" in stand("firm", zp.SoilZone(PATCH, "soft")).message
    assert not stand("soft").ok
    assert stand("soft", zp.SoilZone(PATCH, "firm")).ok


def test_one_track_sinks_into_a_soft_zone(machine):
    zone = zp.SoilZone([(-9, 0), (9, 0), (9, 9), (-9, 9)], "soft")
    request = zp.Request(
        zp.State(), zp.Manipulation(), safety=zp.Safety(soil="hard"), soil_zones=[zone]
    )
    scene = scene_for(machine, zp.Plane(), request)
    body = mass_distribution(machine, np.zeros(10), machine.home[None], np.zeros((1, 5)))[0]
    model = scene.bed().set_down(scene.fit_base_pose(0, 0, 0), machine.mass, body)
    assert -model.axes[5] == pytest.approx((0.026 - 0.001) / machine.support.gauge, rel=0.3)


@given(st.integers(0, 10**6))
def test_a_zone_covers_the_cells_of_its_polygon(machine, seed):
    rng = np.random.default_rng(seed)
    angles = np.sort(rng.uniform(0, 2 * np.pi, 9))
    corners = rng.uniform(3, 40, (9, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    request = zp.Request(zp.State(), zp.Manipulation(), soil_zones=[zp.SoilZone(corners, grip=0.5)])
    soil, places = (
        scene_for(machine, zp.Plane(), request).soil_map,
        rng.integers(-40, 40, (300, 2)) / 2,
    )
    inside = Outline(corners).contains_points(places)
    by_a_corner = np.abs(places[:, None] - corners).max(axis=2).min(axis=1) <= 0.25
    assert ((soil.at(*places.T).grip == 0.5) == inside)[~by_a_corner].all()


def test_layers_are_remembered_with_the_heights():
    memory = TerrainMemory()
    for x in (0, 10, 20):
        terrain = memory.add(
            zp.ElevationMap(np.zeros((20, 20)), (x, 0), 1, grip=np.full((20, 20), 0.3 + x / 100))
        )
    found = terrain.layer("grip", np.array([2.0, 12, 35, 50]), np.array([5.0]))[:, 0]
    assert found == pytest.approx([0.3, 0.4, 0.5, np.nan], nan_ok=True)


def test_zones_from_files_are_planned_with_drawn_and_simulated(tmp_path, capsys):
    ring = [[*corner] for corner in (*PATCH, PATCH[0])]
    properties = {"Soil": "Soft", "grip": "0,25", "owner": "$x$"}
    feature = {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    (zones := tmp_path / "soil.geojson").write_text(json.dumps(feature))
    text = "machine: feller_buncher\nterrain: {slope_deg: 17, downhill_deg: 180}\n"
    text += (
        "start: {x: 5, y: 0}\nrelocation: {x: 34, y: 0}\nsafety: {grip: 1.05, height_error: 0.05}\n"
    )
    plain, zoned, inline = (tmp_path / f"{name}.yaml" for name in ("plain", "zoned", "inline"))
    plain.write_text(text)
    zoned.write_text(text + "soil_zones: soil.geojson")
    inline.write_text(text + f"soil_zones: [{{polygon: {ring}, soil: soft, grip: 0.25}}]")
    found = [zp.load_scenario(each).request.soil_zones[0] for each in (zoned, inline)]
    assert [(zone.soil, zone.grip) for zone in found] == [("soft", 0.25)] * 2

    def run(*arguments):
        return main([*map(str, arguments)]), capsys.readouterr().out

    plan = tmp_path / "plan.json"
    assert (
        run("plan", zoned, "--plot", tmp_path / "plan.png", "--view", tmp_path / "v.html")[0] == 0
    )
    assert run("plan", plain, "-o", plan)[0] == 0
    assert "grip" in run("verify", zoned, plan)[1]
    assert "left the motion" in run("simulate", plain, plan, "--soil-zones", zones)[1]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: zp.SoilZone(PATCH), "gives none of"),
        (lambda: zp.SoilZone(PATCH, "ideal"), "soil of a zone"),
        (lambda: zp.SoilZone(PATCH[:2], grip=0.5), "three corners"),
        (lambda: zp.Safety(height_error=8), "height_error is 8"),
        (lambda: zp.Request(zp.State(), zp.Manipulation(), soil_zones=[PATCH]), "SoilZone"),
        (
            lambda: zp.ElevationMap(np.zeros((3, 3)), (0, 0), 1, stiffness=np.full((3, 3), 4)),
            "stiffness is 4",
        ),
    ],
)
def test_bad_values_are_named(make, cause):
    with pytest.raises(zp.InputError, match=cause):
        make()


def test_a_simulated_site_has_the_errors_that_it_is_given(machine):
    request, site = zp.Request(zp.State(), zp.Manipulation(), safety=DRY), Site(0.1, 0.2)
    given = environment_of(zp.Plane(), request), loaded_machine_of(machine, zp.Plane(), request)
    ground = site.scene(*given, Bounds.around(0, 0, 80)).ground
    heights = ground.height(*np.random.default_rng(0).uniform(-80, 80, (2, 4000)))
    localiser = Localiser(site)
    poses = np.array([localiser.measure(time, np.zeros(3)) for time in np.arange(0, 4000.0)])
    assert (heights.std(), poses[:, :2].std()) == pytest.approx((0.1, 0.2), rel=0.1)


def test_the_drive_that_reared_up_keeps_its_tracks_down(shared, planner):
    scenario = zp.load_scenario(shared / "faults/files/rears_up/s.yaml")
    plan = planner.plan(scenario.terrain, replace(scenario.request, safety=DRY))
    assert plan.ok
