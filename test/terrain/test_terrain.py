import numpy as np
import oracle
import pytest
from cases import DRY, TREE, hills, sampled, scene_for
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import zmp_planner as zp
from zmp_planner import _native
from zmp_planner.world.terrain.ground import Ground
from zmp_planner.world.terrain.sampling import Grid
from zmp_planner.world.terrain.surfaces import Bounds


def rolling(x, y):
    return 0.2 * x + 0.6 * np.sin(x / 6) * np.cos(y / 5)


def live_map(feature=lambda x, y: 0, noise=0.03):
    """0.1 m cells with noise, pinholes, and a blind patch under the machine at (-12, 0)."""
    rng = np.random.default_rng(0)

    def measured(x, y):
        unknown = (rng.random(x.shape) < 0.02) | (np.hypot(x + 12, y) < 3.2)
        return np.where(
            unknown, np.nan, rolling(x, y) + feature(x, y) + noise * rng.normal(size=x.shape)
        )

    return sampled(measured, 25, 0.1)


@given(st.integers(0, 999))
def test_the_grid_readers_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    values, index = rng.normal(size=(12, 9)), rng.uniform((2, 2), (9, 6), (50, 2)).T
    grid = Grid(values, np.array([5.0, -3.0]), np.array([0.5, 2.0]))
    x, y = index * grid.size[:, None] + grid.origin[:, None]
    field = _native.HeightField(values, grid.origin, grid.size)
    for order, read in (
        (3, lambda *place: field.heights(*place)[:, 0]),
        (1, grid.linear),
        (0, grid.nearest),
    ):
        assert read(x, y) == pytest.approx(
            ndimage.map_coordinates(values, index, order=order, prefilter=False)
        )


@given(st.floats(-30, 30), st.floats(-30, 30), st.floats(-4, 4))
def test_attitude_is_the_plane_under_the_tracks_at_utm_coordinates(machine, x, y, yaw):
    terrain = hills(3, 3.0, origin=(499940.0, 5499940.0))
    pose = np.array([[x + 5e5], [y + 5.5e6], [yaw]])
    request = zp.Request(zp.State(*pose[:, 0]), zp.Manipulation())
    base_pose = scene_for(machine, terrain, request, 1).fit_base_pose(*pose)
    z, rotation = oracle.attitudes(oracle.surface(terrain, *pose[:2]), *pose)
    assert base_pose.z == pytest.approx(z, abs=1e-4)
    assert base_pose.rotation == pytest.approx(rotation, abs=1e-4)


@pytest.mark.parametrize("cell", [0.1, 1.0])
def test_no_ground_is_invented_beside_a_hole_or_the_edge(cell):
    terrain = sampled(lambda x, y: np.where(np.hypot(x, y) < 3, np.nan, 0.5 * x), 15, cell)
    x = np.linspace(-40, 40, 4001)
    height = Ground(terrain, Bounds(-40, -40, 40, 40)).height(x, 0 * x)
    known = np.isfinite(height)
    assert not known[(np.abs(x) < 3) | (np.abs(x) > 15 - cell)].any()
    assert known[(np.abs(x) > 3 + 3 * cell) & (np.abs(x) < 15 - 3 * cell)].all()
    assert height[known] == pytest.approx(0.5 * x[known], abs=2e-3)


def test_an_all_zero_map_is_level_ground(planner):
    plan = planner.plan(sampled(lambda x, y: 0), zp.Request(zp.State(), zp.Relocation(20, 0)))
    assert plan.min_margin == pytest.approx(1.615)


@pytest.mark.parametrize(("across", "filled"), [(0.3, True), (0.5, True), (0.7, False)])
def test_holes_are_filled_up_to_the_stated_size(across, filled):
    terrain = sampled(
        lambda x, y: np.where(np.maximum(abs(x), abs(y)) < across / 2, np.nan, 0.3 * y + 1), 8, 0.1
    )
    height = Ground(terrain, Bounds(-3, -3, 3, 3), max_hole=0.5).height(np.zeros(1), np.zeros(1))[0]
    assert height == pytest.approx(1 if filled else np.nan, nan_ok=True)


def test_a_noisy_map_with_holes_gives_a_brisk_plan_that_holds_on_the_true_ground(machine, planner):
    request, truth = zp.Request(zp.State(-12, 0), zp.Relocation(16, 4), TREE), sampled(rolling)
    plan = planner.plan(live_map(), request)
    assert plan.ok, plan.message
    assert plan.duration < 1.2 * planner.plan(truth, request).duration
    found = oracle.figures(oracle.Robot(oracle.FELLER_BUNCHER, TREE), rolling, plan)
    assert found.margin.min() > 0.15


def test_a_blind_patch_is_filled_only_under_the_machine(planner):
    plan = planner.plan(live_map(), zp.Request(zp.State(10, 0), zp.Relocation(-12, 0)))
    assert plan.status is zp.Status.GOAL_OFF_MAP


@pytest.mark.parametrize(
    "feature",
    [
        lambda x, y: 0.5 * (np.hypot(x - 2, y - 0.3) < 0.12),
        lambda x, y: 0.9 * (x > 2) * (np.abs(y) < 4) * (x < 8),
    ],
    ids=["stump", "step"],
)
def test_filtering_hides_no_stump_or_step(machine, planner, feature):
    request = zp.Request(zp.State(-12, 0), zp.Relocation(16, 0), safety=DRY)
    over_it, terrain = planner.plan(live_map(), request), live_map(feature)
    assert "roughness" in [
        violation.rule for violation in zp.verify(machine, terrain, request, over_it)
    ]
    around_it = planner.plan(terrain, request)
    assert around_it.ok, around_it.message
    assert np.hypot(around_it.base.x - 2, around_it.base.y - 0.3).min() > 1.6


def test_only_the_ground_near_the_route_is_read(planner):
    class Counting(zp.ElevationMap):
        most = 0

        def cells(self, *arguments):
            cells = super().cells(*arguments)
            self.most = max(self.most, cells.heights.size)
            return cells

    terrain = Counting(np.broadcast_to(0.0, (9000, 9000)), (0, 0), 1.0)
    assert planner.plan(terrain, zp.Request(zp.State(4000, 4000), zp.Relocation(4100, 4000))).ok
    assert terrain.most < 300 * 300


def test_a_huge_map_is_refused_before_anything_is_allocated():
    with pytest.raises(zp.InputError, match="limit is 100,000,000"):
        zp.ElevationMap(np.broadcast_to(0.0, (10**5, 10**5)), (0, 0), 1.0)
