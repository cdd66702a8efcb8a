"""Draw the README's picture from the 3D view, in Chromium: python -m benchmarks.picture"""

import shutil
import tempfile
from pathlib import Path

from cases import EXAMPLES
from playwright.sync_api import sync_playwright

import zmp_planner as zp
from zmp_planner.planning.request import loaded_machine_of
from zmp_planner.plots.view import Film, write_view

scenario = zp.load_scenario(EXAMPLES / "thinning.yaml")
machine, terrain, request = scenario.machine, scenario.terrain, scenario.request
plan = zp.Planner(machine).plan(terrain, request)
loaded = loaded_machine_of(machine, terrain, request)
camera = {"eye": {"x": -0.24, "y": -0.44, "z": 0.26}, "center": {"x": -0.03, "y": 0, "z": -0.02}}
layout = {"scene.camera": camera, **{f"scene.{axis}axis.visible": False for axis in "xyz"}}
with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    write_view(
        Path(folder, "v.html"),
        loaded,
        terrain,
        request,
        Film.of_plan(plan, loaded, terrain, request),
    )
    flags = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
    page = browser.new_context(offline=True, viewport={"width": 1100, "height": 600}).new_page()
    page.goto(Path(folder, "v.html").as_uri())
    page.wait_for_function("document.getElementById('readout').textContent")
    page.evaluate("(layout) => Plotly.relayout('scene', layout)", layout)
    page.locator("#time").fill(str(page.evaluate("data.felled[4][0] + 8")))  # with the fifth tree
    page.wait_for_timeout(3000)
    page.screenshot(path="docs/job.png")
