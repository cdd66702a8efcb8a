"""Drives that pass waypoints."""

from dataclasses import replace

import numpy as np
import pytest
from cases import built_in, hills
from hypothesis import given, settings
from hypothesis import strategies as st

import zmp_planner as zp

HOME, FLAT = zp.State(), zp.Plane()


def passes(plan, via):
    """The sample that is nearest to each, and how near."""
    gaps = np.hypot(*(np.c_[plan.base.x, plan.base.y][:, None] - via).T)
    return gaps.argmin(axis=1), gaps.min(axis=1)


@settings(max_examples=6)
@given(
    st.integers(0, 999),
    st.sampled_from(["ideal", "firm"]),
    st.lists(st.floats(-5, 5), min_size=2, max_size=2),
)
def test_each_is_passed_in_order_without_a_halt(machine, planner, seed, soil, sides):
    via, terrain = list(zip((15, 30), sides, strict=True)), hills(seed, relief=0.6)
    request = zp.Request(HOME, zp.Relocation(45, 0, via=via), safety=zp.Safety(soil=soil))
    plan = planner.plan(terrain, request)
    assert plan.ok, plan.message
    samples, gaps = passes(plan, via)
    assert gaps.max() < 1
    assert samples[0] < samples[1]
    assert np.abs(plan.base.speed[samples]).min() > 0.2
    assert zp.verify(machine, terrain, request, plan) == []


@pytest.mark.parametrize("name", ["feller_buncher", "site_truck"])
def test_a_round_trip_is_driven_and_verify_minds_the_order(name):
    machine, via = built_in(name), [(25, 0), (25, 25), (0, 25)]
    request = zp.Request(HOME, zp.Relocation(0, 0, via=via))
    plan = zp.Planner(machine).plan(FLAT, request)
    assert passes(plan, via)[1].max() < 1
    backward = replace(request, goal=zp.Relocation(0, 0, via=via[::-1]))
    assert "waypoint 2" in zp.verify(machine, FLAT, backward, plan)[0].message


def test_one_that_cannot_be_passed_is_named(planner):
    goal = zp.Relocation(40, 0, via=[(20, 5)])
    plan = planner.plan(FLAT, zp.Request(HOME, goal, obstacles=[zp.Obstacle(20, 5, 0.3)]))
    assert plan.status is zp.Status.NO_PATH
    assert "waypoint at (20.0, 5.0)" in plan.message


@pytest.mark.parametrize("via", [[(1, 2, 3)], [(np.nan, 0)], "here", [4]])
def test_bad_ones_are_errors(via):
    with pytest.raises(zp.InputError, match=r"waypoint|via"):
        zp.Relocation(1, 2, via=via)
