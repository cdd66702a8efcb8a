"""No output replaces an input, and a write that fails loses nothing."""

import json
import resource
import shutil
import subprocess
import sys

import numpy as np
import pytest
import rasterio
from cases import MACHINES, RELEASED, ROOT

import zmp_planner as zp
from zmp_planner.cli.main import main

ZONE = {
    "type": "Feature",
    "properties": {"grip": 0.5},
    "geometry": {"type": "Polygon", "coordinates": [[[50, 50], [55, 50], [55, 55]]]},
}
SCENARIO = """machine: machine.yaml
terrain: {file: site.tif, z_unit: m}
obstacles: [stems.csv]
soil_zones: soil.geojson
start: {x: 20, y: 20}
relocation: {x: 21, y: 20}
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(MACHINES / "wheeled_carrier.yaml", "machine.yaml")
    shutil.copy(MACHINES / "wheeled_carrier.urdf", ".")
    shape = {"width": 60, "height": 60, "count": 1, "dtype": "float32"}
    with rasterio.open(
        "site.tif", "w", transform=rasterio.Affine(1, 0, 0, 0, -1, 60), **shape
    ) as f:
        f.write(np.zeros((1, 60, 60), "float32"))
    (tmp_path / "stems.csv").write_text("x,y\n40,40\n")
    (tmp_path / "soil.geojson").write_text(json.dumps(ZONE))
    (tmp_path / "s.yaml").write_text(SCENARIO)
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "command",
    [
        "plan s.yaml -o s.yaml",
        "plan s.yaml -o machine.yaml",
        "plan s.yaml -o wheeled_carrier.urdf",
        "plan s.yaml -o site.tif",
        "plan s.yaml -o link.json",
        "plan s.yaml --export stems.csv",
        "plan s.yaml --export soil.geojson",
        "reachable s.yaml -o site.tif",
        "init wheeled_carrier.urdf -o wheeled_carrier.urdf --force",
    ],
)
def test_no_output_replaces_an_input(site, capsys, command):
    (site / "link.json").symlink_to("stems.csv")
    before = contents(site)
    assert main(command.split()) == 2
    assert "would be overwritten" in capsys.readouterr().err
    assert contents(site) == before


def test_nor_a_file_of_the_bag_that_holds_the_terrain(site, capsys):
    shutil.copytree(RELEASED / "3c08fe5/bag", "bag")
    (site / "s.yaml").write_text(SCENARIO.replace("{file: site.tif, z_unit: m}", "bag"))
    assert main(["plan", "s.yaml", "-o", "bag/metadata.yaml"]) == 2
    assert "would be overwritten" in capsys.readouterr().err


def test_an_output_that_fails_does_not_cost_the_others(site, capsys):
    (site / "full.png").symlink_to("/dev/full")
    assert main(["plan", "s.yaml", "-o", "plan.json", "--plot", "full.png"]) == 2
    assert zp.load_plan("plan.json").ok
    assert main(["plan", "s.yaml", "-o", "/dev/full", "--export", "route.csv"]) == 2
    assert (site / "route.csv").exists()
    assert capsys.readouterr().err.count("No space left") == 2


def test_a_full_disk_leaves_the_last_map_whole(site):
    (site / "map.tif").write_text("the last one")
    before = contents(site)
    done = subprocess.run(
        [
            sys.executable,
            "-B",
            "-m",
            "zmp_planner",
            "reachable",
            site / "s.yaml",
            "-o",
            site / "map.tif",
        ],
        cwd=ROOT,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "map.tif cannot be written" in done.stderr) == (2, True)
    assert contents(site) == before
