"""Steering is watched like all else that is commanded, and each joint in its own sense."""

import math
from dataclasses import replace

import pytest
from cases import IDEAL, built_in, steered_drive
from chaos import run_chaos
from hypothesis import given
from hypothesis import strategies as st
from network import Network
from soil_run import FIRM, run_on_soil

import zmp_planner as zp
from zmp_planner.model.vehicle.wheel_steering import SteeringJoint
from zmp_planner.simulation.site import Site

BEND = zp.Request(zp.State(), zp.Relocation(12, 9), safety=IDEAL)


@pytest.mark.parametrize(
    ("name", "words"),
    [("articulated_dumper", "the hinge that steers"), ("site_truck", "steering does not answer")],
)
def test_dead_steering_ends_the_goal_with_its_first_plan(name, words):
    net = Network(built_in(name), zp.Plane(), BEND)
    net.jammed_steering = True
    caller = net.send_goal()
    net.finish()
    assert (caller.results[0].status, net.replans) == ("NO_PATH", [])
    assert words in caller.results[0].message
    assert net.vehicle.pose[0] < 6


def test_dead_wheels_are_found_though_each_plan_is_left_sooner():
    assert not run_chaos(222342)[0]


@given(st.floats(-0.7, 0.7), st.sampled_from([-1, 1]), st.floats(-0.4, 0.4))
def test_each_steered_wheel_points_round_the_same_centre(angle, sign, aside):
    joint = SteeringJoint(sign, aside)
    position = joint.position(angle)
    assert joint.angle(position) == pytest.approx(angle, abs=1e-9)
    # In wheelbases, the centre lies 1 / tan(angle) to the left of the rear axle's middle.
    tangent = math.tan(angle)
    assert math.tan(sign * position) == pytest.approx(tangent / (1 - aside * tangent), abs=1e-9)


@pytest.mark.parametrize("seed", [102, 107])
def test_wheels_that_slip_on_bumps_are_not_taken_for_dead(seed):
    case = steered_drive(built_in("site_truck"), seed)
    request = replace(case.request, safety=zp.Safety(grip=0.55))
    site = Site(0.08, 0.05, 0.55, seed=seed)
    run = run_on_soil(case.machine, case.terrain, request, FIRM, seed, site=site)
    assert run.arrived, run.pilot.reason
