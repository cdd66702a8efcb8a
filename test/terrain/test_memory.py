"""Moving maps, joined up over a survey."""

import numpy as np
import pytest
from cases import sampled
from hypothesis import given
from hypothesis import strategies as st

import zmp_planner as zp
from zmp_planner.world.terrain.guess import GuessedMap
from zmp_planner.world.terrain.layers import resampled, turned
from zmp_planner.world.terrain.memory import CONTRADICTED, TerrainMemory
from zmp_planner.world.terrain.surfaces import Bounds


def slope(x, y):
    return 0.4 * x - 0.2 * y


def window(east, north=0.0, height=slope, cell=0.2):
    x, y = (at + cell * np.arange(-50, 50) for at in (east, north))
    return zp.ElevationMap(height(x[:, None], y) + 0 * x[:, None] * y, (x[0], y[0]), cell)


def at(terrain, x, y=0.0):
    return resampled(terrain, np.array([x]), np.array([y]))[0][0, 0]


@given(st.lists(st.tuples(st.floats(-8, 8), st.floats(-8, 8)), min_size=2, max_size=6))
def test_ground_stays_where_it_was_seen_however_the_map_moves(steps):
    memory, places = TerrainMemory(), np.cumsum(steps, axis=0)
    for place in places:
        terrain = memory.add(window(*place))
    assert [at(terrain, *place) for place in places] == pytest.approx(slope(*places.T), abs=1e-3)
    for most in (None, 7):
        cells = terrain.cells(terrain.extent, most=most)
        x, y = cells.centres()
        assert np.nanmax(np.abs(cells.heights - slope(x[:, None], y))) < 1e-3


def test_a_new_height_overrules_at_once_and_a_shadow_does_not():
    def changed(x, y):
        return np.where(x < -2, np.nan, slope(x, y) - 1.0 * (np.hypot(x - 5, y) < 1))

    memory = TerrainMemory()
    memory.add(window(0))
    before, after = memory.add(window(1)), memory.add(window(2, height=changed))
    assert (at(before, 5), at(after, 5), at(after, -4)) == pytest.approx((2, 1, -1.6), abs=1e-4)


def test_a_map_that_never_moves_replaces_the_last():
    memory = TerrainMemory()
    memory.add(window(0))
    assert np.isnan(at(memory.add(window(0, height=lambda x, y: np.where(x > 0, np.nan, 0))), 5))


def test_a_shift_in_height_leaves_no_step_and_a_jump_of_the_pose_forgets():
    memory = TerrainMemory()
    memory.add(window(0))
    assert at(memory.add(window(8, height=lambda x, y: slope(x, y) + 0.5)), -8) == pytest.approx(
        -2.7
    )
    assert np.isnan(at(memory.add(window(9, height=lambda x, y: -slope(x, y))), -8))


def test_memory_is_bounded_and_the_furthest_goes_first():
    memory = TerrainMemory(megabytes=0.5)
    for east in range(0, 600, 10):
        terrain = memory.add(window(east))
    cells = terrain.cells(terrain.extent)
    assert 100**2 < np.isfinite(cells.heights).sum() < 0.5e6 / 6 + 100**2
    assert np.isfinite([at(terrain, 560), at(terrain, 0)]).tolist() == [True, False]


@pytest.mark.parametrize("named", [True, False])
def test_live_maps_overrule_a_survey_with_another_datum(named):
    survey = sampled(lambda x, y: slope(x, y) + 300, 60, 1)
    memory = TerrainMemory(survey=survey if named else None)
    if not named:
        memory.add(survey)
    terrain = memory.add(window(0, height=lambda x, y: slope(x, y) + (np.hypot(x - 5, y) < 1)))
    assert [at(terrain, x) for x in (5, 10.2, 40)] == pytest.approx([3, 4.08, 16], abs=1e-3)


def test_a_guess_carries_the_slope_on_and_keeps_a_thin_post():
    def post(x, y):
        return slope(x, y) + 2 * (np.hypot(x - 1.05, y - 0.05) < 0.01)

    known = window(0, height=post, cell=0.05)
    guess = GuessedMap(known, Bounds(-40, -40, 40, 40), 5.0, np.zeros(2), [(0, 9, 3)])
    assert slope(2.5, 0) + 0.25 < at(guess, 4.5) < slope(4.5, 0)
    assert guess.cells(Bounds(0.5, -0.5, 1.5, 0.5)).heights.max() > 2
    assert np.isnan(at(guess, 0, 9))


def test_a_survey_is_not_used_while_the_live_map_contradicts_it():
    memory = TerrainMemory(survey=sampled(lambda x, y: -slope(x, y), 60, 1))
    terrain = memory.add(window(0))
    assert (np.isnan(at(terrain, 40)), CONTRADICTED in terrain.warnings) == (True, True)
    terrain = memory.add(window(0, height=lambda x, y: -slope(x, y)))
    assert (at(terrain, 40), CONTRADICTED in terrain.warnings) == (pytest.approx(-16), False)


@given(st.floats(-np.pi, np.pi), st.floats(-25, 25), st.floats(-25, 25))
def test_a_turned_survey_has_each_height_at_its_turned_place(yaw, east, north):
    def height(x, y):
        return slope(x, y) + np.sin(x / 4) * np.cos(y / 5)

    x, y = (east + 1j * north) * np.exp(-1j * yaw) * np.array([1, -1j])
    found = at(turned(sampled(height, 30, 1), yaw), x.real, y.real)
    assert found == pytest.approx(height(east, north), abs=0.005)
