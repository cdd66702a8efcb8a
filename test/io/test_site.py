"""A user's own site: latitude and longitude, stem maps, keep-out zones, and exports."""

import csv
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
from cases import IDEAL, straight_drive, write_motion
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Outline

import zmp_planner as zp
from zmp_planner.cli.main import main
from zmp_planner.io.stems import read_stems
from zmp_planner.world.keep_out import KeepOut
from zmp_planner.world.terrain.surfaces import Bounds

# Zone 33's central meridian, 15 degrees east, meets the equator at x = 500 km, where the map's
# scale is 0.9996. There a degree is 111,319.5 m east and 110,574.3 m north.
EAST, NORTH = 111319.5 * 0.9996, 110574.3 * 0.9996


def lon_lat(x, y):
    return [15 + x / EAST, y / NORTH]


def raster(path, heights=None, crs="EPSG:32633", corner=(499950, 50), cell=1.0):
    heights = np.zeros((100, 100)) if heights is None else heights
    grid = rasterio.Affine(cell, 0, corner[0], 0, -cell, corner[1])
    with rasterio.open(path, "w", "GTiff", *heights.shape[::-1], 1, crs, grid, "float32") as file:
        file.write(heights.astype("float32"), 1)
    return path


def collection(kind, coordinates, **properties):
    feature = {
        "type": "Feature",
        "geometry": {"type": kind, "coordinates": coordinates},
        "properties": properties,
    }
    return json.dumps({"type": "FeatureCollection", "features": [feature]})


@pytest.fixture
def site(tmp_path):
    raster(tmp_path / "site.tif")
    ring = [lon_lat(*corner) for corner in ((-5, -20), (5, -20), (5, 4), (-5, 4), (-5, -20))]
    (tmp_path / "zones.geojson").write_text(collection("Polygon", [ring]))
    (tmp_path / "stems.geojson").write_text(collection("Point", lon_lat(0, 8), dbh_cm=60))
    start, goal = ("{{lon: {}, lat: {}}}".format(*lon_lat(x, 0)) for x in (-25, 25))
    (tmp_path / "s.yaml").write_text(
        "machine: wheeled_carrier\nterrain: site.tif\nsafety: {soil: ideal}\nobstacles: "
        "stems.geojson\n"
        f"keep_out: zones.geojson\nstart: {start}\nrelocation: {goal}"
    )
    return tmp_path / "s.yaml"


def test_places_in_degrees_land_on_the_map_and_the_route_keeps_out(site):
    scenario = zp.load_scenario(site)
    request, (stem,) = scenario.request, scenario.request.obstacles
    assert (request.start.x, request.goal.x, stem.y, stem.radius) == pytest.approx(
        (499975, 500025, 8, 0.3), abs=0.01
    )
    plan = zp.Planner(scenario.machine).plan(scenario.terrain, request)
    assert plan.base.y[np.abs(plan.base.x - 500000) < 5].min() > 4 + 1.05
    zp.save_plan(plan, site.with_name("p.json"))
    assert zp.load_plan(site.with_name("p.json")).crs == "EPSG:32633"


def test_each_export_holds_the_same_route(site):
    for kind in ("geojson", "gpx", "csv"):
        assert main(["plan", str(site), "--export", str(site.with_name(f"r.{kind}"))]) == 0
    features = json.loads(site.with_name("r.geojson").read_text())["features"]
    line = np.array(features[0]["geometry"]["coordinates"])[:, :2]
    track = ElementTree.parse(site.with_name("r.gpx")).findall(".//{*}trkpt")
    rows = list(csv.DictReader(site.with_name("r.csv").read_text().splitlines()))
    assert line[[0, -1]] == pytest.approx(np.array([lon_lat(-25, 0), lon_lat(25, 0)]), abs=3e-6)
    for points in (track, rows):
        assert np.array(
            [[float(each.get(key)) for key in ("lon", "lat")] for each in points]
        ) == pytest.approx(line, abs=1e-8)
    assert min(float(row["margin"]) for row in rows) == pytest.approx(
        features[0]["properties"]["min_margin"], abs=1e-4
    )
    assert main(["plan", str(site), "--export", str(site.with_name("zones.geojson"))]) == 2


def test_a_motion_wholly_inside_a_zone_is_refused_and_fails_verify(
    machine, planner, tmp_path, capsys
):
    zone = [(-90, -90), (90, -90), (0, 90)]
    request = zp.Request(zp.State(), zp.Relocation(5, 0), keep_out=[zone])
    assert "it is in a keep_out zone" in planner.plan(zp.Plane(), request).message
    (tmp_path / "s.yaml").write_text(
        f"machine: feller_buncher\nterrain: {{slope_deg: 0}}\nkeep_out: {json.dumps([zone])}\n"
        "start: {x: 0, y: 0}\nrelocation: {x: 5, y: 0}"
    )
    plan = write_motion(tmp_path / "p.json", machine, straight_drive(machine, 5))
    assert main(["verify", str(tmp_path / "s.yaml"), str(plan)]) == 1
    assert "keep_out" in capsys.readouterr().out


@given(st.integers(0, 10_000))
def test_a_zones_inside_is_matplotlibs_and_its_posts_cover_its_outline(seed):
    rng = np.random.default_rng(seed)
    zone, places = rng.uniform(-9, 9, (rng.integers(3, 9), 2)), rng.uniform(-10, 10, (200, 2))
    keep_out = KeepOut([zone], Bounds(-10, -10, 10, 10), 5.0)
    assert (keep_out.covers(*places.T) == Outline(zone).contains_points(places)).all()
    outline = np.linspace(zone, np.roll(zone, 1, axis=0), 40).reshape(-1, 1, 2)
    assert (
        (np.linalg.norm(outline - keep_out.posts[:, :2], axis=2) < keep_out.posts[:, 2])
        .any(axis=1)
        .all()
    )


@pytest.mark.parametrize(
    "content",
    [
        b"x,y,radius\n1200.5,-3,0.25\n",
        "\ufeffsep=;\r\nPlot 7;;\r\n\r\n"
        "Species;Easting (m);Northing (m);DBH [cm]\r\nF\xf6hre;1.200,5;-3;50\r\n;;;\r\n".encode(),
        "X\tY\tdiameter_mm\tnote\n1200,5\t\u22123\t500\t\xe9\n".encode("utf-16"),
        'plot,y,x,diameter,note\n7,-3,"1,200.5",0.5,"a, \xe9"\n'.encode("cp1252"),
    ],
)
def test_a_stem_map_as_spreadsheets_save_it(tmp_path, content):
    (tmp_path / "s.csv").write_bytes(content)
    assert read_stems(tmp_path / "s.csv", zp.Plane()) == (zp.Obstacle(1200.5, -3, 0.25),)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("x,y,dbh\n1,2,30", "name it dbh_cm"),
        ("x,y,radius\n1,2,0,3", "line 2: it has more cells"),
        ("x,y,radius\n\n1,two,1", "line 3: y is 'two'"),
        ("lat,lon\n1,2", "no projection"),
        ("1,2,3", "no header"),
    ],
)
def test_an_unclear_stem_map_is_refused_by_line(tmp_path, content, words):
    (tmp_path / "s.csv").write_text(content)
    with pytest.raises(zp.InputError, match=words):
        read_stems(tmp_path / "s.csv", zp.Plane())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"heights": np.rint(np.arange(100) * 0.1) + np.zeros((100, 1))},
            "rounded to whole metres",
        ),
        ({"crs": "EPSG:3395", "corner": (1e6, 6e6)}, r"stretches distance by \+4"),
        ({"cell": 10.0}, "cells of 10 m are too coarse"),
    ],
)
def test_terrain_and_plans_name_a_map_that_is_unfit(tmp_path, capsys, planner, options, words):
    ground = zp.load_terrain(file := raster(tmp_path / "t.tif", **options))
    assert main(["terrain", str(file), "--soil", "ideal"]) == 0
    request = zp.Request(zp.State(*(ground.extent.low + 30)), zp.Manipulation(), safety=IDEAL)
    assert all(
        re.search(words, text)
        for text in (capsys.readouterr().out, planner.plan(ground, request).message)
    )


def test_cells_far_larger_than_the_machine_and_point_clouds_are_refused(tmp_path, planner):
    coarse = zp.ElevationMap(15.0 * (np.arange(12)[:, None] > 5) + np.zeros(12), (0, 0), 90)
    assert (
        planner.plan(coarse, zp.Request(zp.State(400, 500), zp.Relocation(600, 500))).status
        == "NO_MAP"
    )
    (tmp_path / "cloud.laz").write_bytes(b"LASF")
    with pytest.raises(zp.InputError, match="pdal translate"):
        zp.load_terrain(tmp_path / "cloud.laz")
