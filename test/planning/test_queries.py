"""The ground's height, a machine at rest, and the map of what it can get to."""

import numpy as np
import pytest
import rasterio
from cases import DRY, TREE, hills, sampled
from oracle import FELLER_BUNCHER, Robot, attitudes, surface

import zmp_planner as zp
from zmp_planner.cli.main import main


def test_heights_and_poses_agree_with_the_oracle(machine, planner):
    terrain, state = hills(5), zp.State(7, -3, 1.0, {"slew": 2.0})
    height = surface(terrain, np.array([7.0]), np.array([-3.0]))
    assert zp.ground_height(terrain, [7, 8], -3) == pytest.approx(
        np.r_[height(7, -3), height(8, -3)]
    )
    assert np.isnan(zp.ground_height(terrain, 900, 0))
    rest = zp.at_rest(machine, terrain, state, TREE)
    (z,), (rotation,) = attitudes(height, *np.c_[[7.0, -3.0, 1.0]])
    assert rest.base[:3] == pytest.approx(np.c_[rotation, (7, -3, z)], abs=1e-3)
    place, turned = Robot(FELLER_BUNCHER).tool(machine.joint_names, np.r_[2.0, machine.home[1:]])
    assert rest.tool[:3, 3] == pytest.approx(rotation @ place + (7, -3, z), abs=0.01)
    assert rest.tool[:3, :3] == pytest.approx(rotation @ turned, abs=1e-3)
    standing = planner.plan(terrain, zp.Request(state, zp.Manipulation(), TREE))
    assert rest.margin == pytest.approx(standing.min_margin, abs=1e-6)


@pytest.mark.parametrize("x", ["east", np.nan, [], [1, 2, 3]])
def test_bad_places_are_errors(x):
    with pytest.raises(zp.InputError, match="x and y"):
        zp.ground_height(zp.Plane(), x, [0, 1])


def test_the_tool_gets_over_a_wall_that_stops_the_base_and_less_far_with_a_load(machine):
    wall, ground = zp.BoxObstacle(8, 0, 0.4, 80, height=0.8), sampled(lambda x, y: 0)
    far = []
    for grasp in (None, zp.Payload(5000)):
        request = zp.Request(
            zp.State(), zp.Reach(0, 0, 2.0, grasp=grasp), safety=DRY, obstacles=[wall]
        )
        found = zp.reachable(machine, ground, request, 16)
        assert found.base[found.x < 4].mean() > 0.95
        assert not found.base[found.x > 8].any()
        far.append(found.tool[found.x > 8].sum())
        assert not found.tool[found.x > 14].any()
    assert far[0] > far[1] > 0


def test_the_geotiff_lies_on_its_map(tmp_path):
    text = "machine: feller_buncher\nterrain: {slope_deg: 0}\nstart: {x: 100, y: 50}\n"
    wall = "obstacles: [{shape: box, x: 100, y: 56, length: 60, width: 1}]\nmanipulation: {}\n"
    (path := tmp_path / "site.yaml").write_text(text + wall)
    outputs = ["-o", str(tmp_path / "a.tif"), "--plot", str(tmp_path / "a.png")]
    assert main(["reachable", str(path), "--radius", "12", *outputs]) == 0
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.descriptions == ("base", "tool")
        assert np.array([*raster.sample([(104, 42), (104, 60)])]).tolist() == [[1, 1], [0, 0]]
