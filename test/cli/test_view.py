"""The 3D page, in a real browser."""

import io
import shutil

import numpy as np
import pytest
from cases import EXAMPLES, RELEASED
from PIL import Image
from playwright.sync_api import sync_playwright

from zmp_planner.cli.main import main

NAME = "</script><script>document.title = 'owned'</script><b>&amp;"


@pytest.fixture(scope="module")
def page():
    names = ("chromium", "chromium-browser", "google-chrome")
    if (path := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("neither Chromium nor Chrome is installed")
    with sync_playwright() as playwright:
        flags = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        opened = browser.new_context(
            offline=True, viewport={"width": 900, "height": 640}
        ).new_page()
        opened.set_default_timeout(120_000)
        opened.faults = []
        opened.on("pageerror", lambda error: opened.faults.append(error))
        opened.on(
            "request", lambda asked: asked.url[:4] == "http" and opened.faults.append(asked.url)
        )
        yield opened
        browser.close()


def show(page, file):
    page.goto(file.as_uri())
    page.wait_for_function("document.getElementById('readout').textContent")
    return machine_in(page)


def machine_in(page):
    """The middle of the yellow pixels."""
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    red, green, blue = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("RGB"), float)[
        :, :700
    ].T
    yellow = np.argwhere((red > 120) & (blue < 0.2 * red) & (abs(green / (red + 1) - 0.735) < 0.03))
    assert len(yellow) > 20
    return yellow.mean(axis=0)


def test_the_slider_moves_the_machine_over_the_ground(page, tmp_path):
    assert main(["plan", str(EXAMPLES / "valley.yaml"), "--view", str(tmp_path / "v.html")]) == 0
    first = show(page, tmp_path / "v.html")
    page.locator("#time").press("End")
    page.wait_for_function("parseFloat(document.getElementById('readout').textContent) > 10")
    assert np.linalg.norm(machine_in(page) - first) > 50
    assert page.faults == []


def test_a_simulation_plays_and_a_name_stays_text(page, tmp_path):
    shutil.copytree(RELEASED / "format_1", tmp_path, dirs_exist_ok=True)
    machine = tmp_path / "machine.yaml"
    machine.write_text(machine.read_text().replace("tiny crane", f'"{NAME}"'))
    files = [str(tmp_path / name) for name in ("scenario.yaml", "plan.json", "v.html")]
    assert main(["simulate", *files[:2], "--view", files[2]]) == 0
    show(page, tmp_path / "v.html")
    assert page.title().startswith(NAME)
    page.click("#play")
    page.wait_for_function("document.getElementById('time').value > 0")
    assert page.faults == []


def test_a_tree_that_a_job_fells_leaves_its_place(page, tmp_path):
    (job := tmp_path / "job.yaml").write_text(
        "machine: feller_buncher\nterrain: {slope_deg: 0}\nstart: {x: 0, y: 0}\n"
        "obstacles: [{id: t, x: 4, y: 3, radius: 0.2}]\n"
        "job: [{pick: {obstacle: t, height: 1.3, grasp: {mass: 900}}},"
        " {place: {x: 2, y: -4, height: 2}}]"
    )
    assert main(["plan", str(job), "--view", str(tmp_path / "v.html")]) == 0
    show(page, tmp_path / "v.html")
    points = "document.getElementById('scene').data[2].x.length"
    assert page.evaluate(points) > 0
    page.locator("#time").press("End")
    page.wait_for_function(f"{points} === 0")
    assert page.faults == []
