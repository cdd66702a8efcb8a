"""The table of the ground, and the costs-to-go that guide the search across it."""

from dataclasses import replace

import numpy as np
import pytest
from cases import IDEAL, ORDINARY, TREE, built_in, sampled
from hypothesis import given
from hypothesis import strategies as st

import zmp_planner as zp
from zmp_planner import _native
from zmp_planner.drive.search.wave import Wave

NODES = _native.Lattice.TILE**2 * _native.Lattice.HEADINGS
NONE = np.zeros((0, 3))


def even_ground(tiles=range(16), back=3.0):
    """Four tiles by four, of 1 m cells. It takes 1 s for a metre ahead, and 2 s for a radian."""
    lattice = _native.Lattice(0, 0, 1, 4, 4)
    lattice.fill(list(tiles), np.tile([1.0, back, 2.0, 2.0], (len(tiles) * NODES, 1)))
    return lattice


@given(st.integers(0, 31), st.integers(0, 31), st.sampled_from([1, -1]))
def test_on_even_ground_the_cost_to_go_is_about_the_straight_line(x, y, sign):
    yaw, distance = np.arctan2(sign * (15 - y), sign * (15 - x)), np.hypot(x - 15, y - 15)
    costs = _native.CostToGo(even_ground(), np.array([15, 15, yaw, 7.0]), sign, NONE, NONE)
    assert distance <= costs.at(np.array([x, y, yaw]))[0] - 7 + 1e-4 <= 1.1 * distance + 3


def test_it_knows_which_way_is_reverse_and_where_the_known_ground_ends():
    costs = _native.CostToGo(even_ground([0, 4], 1.2), np.array([5.0, 3, 0, 0]), 1, NONE, NONE)
    assert costs.at(np.array([(1.0, 3, 0), (9, 3, 0)])) == pytest.approx([4, 4.8], abs=0.25)
    assert (costs.at(np.array([20.0, 3, 0]))[0], costs.rim[15]) == (1e9, 1e9)
    assert costs.rim[8] == pytest.approx(1.2 * 10.5, abs=0.5)


def test_ground_that_a_search_has_tried_in_vain_is_dear():
    goal, start = np.array([25.0, 15, 0, 0]), np.array([5.0, 15, 0])
    wall = np.add(np.indices((2, 32, 16)).reshape(3, -1).T * (1, 1, np.pi / 8), (15, 0, 0))
    free, tried = (
        _native.CostToGo(even_ground(), goal, 1, each, NONE)
        for each in (NONE, np.tile(wall, (5, 1)))
    )
    assert (free.slowest_from(start), tried.slowest_from(start)) == (1, 126)


def test_a_dead_end_is_not_searched(planner, monkeypatch):
    """The start lies in a pocket 60 m deep, whose bottom faces the goal."""
    pop, tested = Wave.pop, []
    monkeypatch.setattr(Wave, "pop", lambda *given: tested.extend(found := pop(*given)) or found)

    def pocket(x, y):
        return -3.0 * ((np.abs(np.maximum(x, np.abs(y)) - 15) < 2) & (x > -45))

    request = zp.Request(zp.State(), zp.Relocation(35, 0), safety=IDEAL)
    plan = planner.plan(sampled(pocket, 80, 1), request)
    assert plan.ok, plan.message
    assert plan.base.x.min() < -45
    assert len(tested) < 4000  # the pocket alone has 25,000 states


@pytest.mark.parametrize("safety", [IDEAL, ORDINARY])
@pytest.mark.parametrize("method", ["paper", "hybrid_a_star"])
def test_either_method_plans_on_either_ground(machine, planner, safety, method):
    trunks, stages = [zp.Obstacle(12, 0, 0.5), zp.Obstacle(26, 6, 0.5)], []
    request = zp.Request(zp.State(), zp.Relocation(40, 4), TREE, safety, obstacles=trunks)
    plan = planner.plan(zp.Plane(6, 90), replace(request, method=method), progress=stages.append)
    assert zp.verify(machine, zp.Plane(6, 90), request, plan) == []
    assert ("refining" in stages) == (method == "paper")


def test_a_method_that_does_not_suit_is_named():
    request = zp.Request(zp.State(), zp.Relocation(20, 0), method="paper")
    plan = zp.Planner(built_in("site_truck")).plan(zp.Plane(), request)
    assert (plan.status, "this machine steers" in plan.message) == ("INVALID_REQUEST", True)
    with pytest.raises(zp.InputError, match="did you mean 'paper'"):
        replace(request, method="papers")
