"""Obstacles of each shape: their gaps, their files, and plans that keep clear of them."""

from dataclasses import replace

import numpy as np
import pytest
from cases import built_in
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import zmp_planner as zp
from zmp_planner import _native
from zmp_planner.planning.plan import base_pose_of
from zmp_planner.planning.request import loaded_machine_of
from zmp_planner.plots.shapes import corners_of

SWING = zp.Request(zp.State(), zp.Manipulation({"slew": 2.5}))


def distance(prism, edges, centre):
    """By a general solver: the problem is convex."""
    x, y, radius, length, width, yaw, bottom, top = prism

    def square(shares):
        point = centre + shares @ edges
        own = (point[0] - x + 1j * (point[1] - y)) * np.exp(-1j * yaw)
        out = np.hypot(max(abs(own.real) - length, 0), max(abs(own.imag) - width, 0))
        return max(out - radius, 0) ** 2 + max(bottom - point[2], point[2] - top, 0) ** 2

    options = {"ftol": 1e-15, "gtol": 1e-10}
    return np.sqrt(minimize(square, np.zeros(3), bounds=[(-1, 1)] * 3, options=options).fun)


@given(st.integers(0, 2**32), st.sampled_from(["trunk", "box", "line"]))
def test_the_gap_to_a_prism_is_never_too_wide_and_seldom_much_too_narrow(seed, shape):
    rng = np.random.default_rng(seed)
    radius, length, width, height = rng.uniform(0, 2, 4)
    sizes, ends = {
        "trunk": ((radius, 0, 0), (-np.inf, height)),
        "box": ((0, length, width), (-np.inf, height)),
        "line": ((radius, length, 0), (height, np.inf)),
    }[shape]
    prism = np.r_[3 * rng.normal(size=2), sizes, rng.uniform(-3, 3), ends]
    axes = Rotation.from_rotvec(2 * rng.normal(size=3)).as_matrix().T
    box = np.r_[np.diag(rng.uniform(0.1, (3, 0.6, 0.6))), 2 * rng.normal(size=(1, 3))]
    gap = _native.Prisms(np.r_[prism, 0][None], 5.0).gaps(
        np.zeros(3), axes, box[None, None], np.zeros((1, 1, 3)), 50.0
    )
    *edges, centre = box @ axes
    true = distance(prism, np.array(edges), centre)
    assert 0.9 * true - 0.05 - 100 * (true < 1e-3) <= gap.item() <= true + 1e-3


def corners(machine, terrain, request, plan):
    """(samples, points, 3) in the map."""
    pose, loaded = base_pose_of(plan), loaded_machine_of(machine, terrain, request)
    own = corners_of(loaded, plan.joints.position).reshape(len(plan.time), -1, 3)
    return own @ pose.rotation.swapaxes(1, 2) + pose.position[:, None]


def test_an_arm_passes_over_a_stump_but_not_over_a_tree():
    machine = built_in("feller_buncher")
    plan = zp.Planner(machine).plan(zp.Plane(), SWING)
    points = corners(machine, zp.Plane(), SWING, plan)[len(plan.time) // 2]
    x, y, _ = points[np.hypot(*points[:, :2].T).argmax()]
    broken = [
        {each.rule for each in zp.verify(machine, zp.Plane(), replace(SWING, obstacles=[o]), plan)}
        for o in (zp.Obstacle(x, y, 0.1, height=0.2), zp.Obstacle(x, y, 0.1))
    ]
    assert broken == [set(), {"obstacle_clearance"}]


@pytest.mark.parametrize("slope", [0, 12])
def test_each_limit_overhead_is_broken_just_where_the_machine_rises_to_it(slope):
    machine, ground = built_in("feller_buncher"), zp.Plane(slope, 30)
    request = replace(SWING, safety=zp.Safety(soil="ideal", clearance=0.2))
    plan = zp.Planner(machine).plan(ground, request)
    points = corners(machine, ground, request, plan)
    above = (points[..., 2] - ground._height(points[..., 0], points[..., 1])).max()
    for more in (0.19, 0.21):
        for ceiling in zp.Ceiling(above + more), zp.Ceiling(z=points[..., 2].max() + more):
            found = zp.verify(machine, ground, replace(request, obstacles=[ceiling]), plan)
            assert ["the ceiling" in each.message for each in found] == [True] * (more < 0.2)


def test_a_drive_goes_under_a_high_line_and_round_a_low_one():
    planner = zp.Planner(built_in("feller_buncher"))
    high, low = (
        planner.plan(
            zp.Plane(),
            zp.Request(
                zp.State(),
                zp.Relocation(36, 0),
                obstacles=[zp.OverheadLine([(18, -8), (18, 8)], 9.0, radius)],
            ),
        )
        for radius in (0.5, 7.0)
    )
    assert np.abs(high.base.y).max() < 1
    assert np.abs(low.base.y).max() > 15


def scenario(tmp_path, obstacles):
    (path := tmp_path / "s.yaml").write_text(
        "machine: feller_buncher\nterrain: {slope_deg: 0, downhill_deg: 0}\nstart: {x: 0, y: 0}\n"
        f"relocation: {{x: 9, y: 0}}\nobstacles: {obstacles}\n"
    )
    return zp.load_scenario(path).request.obstacles


def test_a_scenario_lists_every_shape_beside_stem_files(tmp_path):
    (tmp_path / "t.csv").write_text("Tree ID,x,y,dbh_cm,Height (m)\na,20,2,40,21\nb,22,9,20,\n")
    assert scenario(
        tmp_path,
        "[t.csv, {x: 1, y: 9, radius: 1, id: 7, height: 2}, {shape: ceiling, z: 30},"
        " {shape: Box, x: 3, y: 20, length: 8, width: 2, yaw: 1, id: truck},"
        " {shape: line, points: [[0, 5], {x: 9, y: 5}], height: 8, radius: 3}]",
    ) == (
        zp.Obstacle(20, 2, 0.2, "a", 21),
        zp.Obstacle(22, 9, 0.1, "b"),
        zp.Obstacle(1, 9, 1, "7", 2),
        zp.Ceiling(z=30),
        zp.BoxObstacle(3, 20, 8, 2, yaw=1, id="truck"),
        zp.OverheadLine([(0, 5), (9, 5)], 8, 3),
    )


def test_heights_that_may_be_elevations_never_lower_a_stem_in_silence(tmp_path):
    (tmp_path / "t.csv").write_text("x,y,radius,height\n20,2,0.4,140\n22,9,0.2,160\n")
    assert {each.height for each in scenario(tmp_path, "t.csv")} == {None}
    (tmp_path / "t.csv").write_text("x,y,radius,height\n20,2,0.4,1.4\n22,9,0.2,6\n")
    assert "1 stem is under 5 m tall" in scenario(tmp_path, "t.csv").warnings[0]


@pytest.mark.parametrize(
    ("item", "words"),
    [
        ("{shape: wire, height: 3}", "unknown shape 'wire'"),
        ("{shape: line, points: [[0, 5]], height: 3}", "two points or more"),
        ("{shape: line, points: [[0, 5], [9, 5]]}", "'height' is missing"),
        ("{shape: ceiling, height: 3, z: 4}", "either `height` or `z`"),
        ("{shape: box, x: 0, y: 9, length: 2, width: 1, yaw: 90}", "looks like degrees"),
        ("{x: 0, y: 9, radius: 1, height: 1364}", "at most 150"),
    ],
)
def test_a_bad_obstacle_is_named_with_its_line(tmp_path, item, words):
    with pytest.raises(zp.InputError, match=f"line 5.*{words}"):
        scenario(tmp_path, f"[{item}]")
