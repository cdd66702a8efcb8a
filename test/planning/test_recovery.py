from dataclasses import replace

import numpy as np
import oracle
import pytest
from cases import DRY, IDEAL, TREE, sampled

import zmp_planner as zp

SHORT = zp.State(joints={"slew": np.pi / 2})


def assert_recovers(machine, terrain, request, plan):
    assert plan.ok, plan.message
    assert "recovers" in plan.message
    assert zp.verify(machine, terrain, request, plan) == []
    robot = oracle.Robot(oracle.FELLER_BUNCHER, request.payload)
    found = oracle.figures(robot, oracle.surface(terrain, plan.base.x, plan.base.y), plan)
    assert found.margin.min() >= min(found.margin_at_rest[0], request.safety.margin) - 0.002
    assert found.margin[plan.time[1:-1] > plan.recovery_time].min() >= request.safety.margin
    return found


@pytest.mark.parametrize(
    "goal",
    [zp.Manipulation({"slew": 0}), zp.Manipulation({"slew": 3}), zp.Relocation(20, 0)],
    ids=str,
)
def test_a_start_short_of_the_margin(machine, planner, goal):
    terrain, request = zp.Plane(17, 90), zp.Request(SHORT, goal, TREE, IDEAL)
    plan = planner.plan(terrain, request)
    assert 0 < assert_recovers(machine, terrain, request, plan).margin_at_rest[0] < 0.15
    assert "0.07 m short of the margin" in plan.message
    assert zp.verify(machine, terrain, request, replace(plan, recovery_time=0))[0].rule == "margin"


def test_a_start_outside_the_centre_line_rule_moves_the_arm_before_it_drives(machine, planner):
    terrain, request = zp.Plane(14, 90), zp.Request(SHORT, zp.Relocation(20, 0), TREE, IDEAL)
    plan = planner.plan(terrain, request)
    assert assert_recovers(machine, terrain, request, plan).off_centre.max() <= 0
    assert plan.recovery_time == 0


def test_a_machine_with_no_arm_turns_out_of_trouble():
    machine = zp.load_machine("wheeled_carrier")
    terrain = sampled(lambda x, y: -0.62 * y)
    request = zp.Request(zp.State(), zp.Relocation(2, -15), safety=DRY)
    plan = zp.Planner(machine).plan(terrain, request)
    assert "outside the centre-line rule; it recovers by driving" in plan.message
    assert zp.verify(machine, terrain, request, plan) == []


def test_a_start_outside_the_polygon_is_refused(planner):
    plan = planner.plan(zp.Plane(22, 90), zp.Request(SHORT, zp.Manipulation({"slew": 0}), TREE))
    assert plan.status is zp.Status.START_UNSTABLE


def test_claiming_a_recovery_excuses_nothing_else(machine, planner):
    request = zp.Request(
        zp.State(), zp.Manipulation({"slew": 3}), TREE, replace(IDEAL, margin=0.02)
    )
    plan = replace(planner.plan(zp.Plane(20, 90), request), recovery_time=99)
    assert (
        zp.verify(machine, zp.Plane(20, 90), replace(request, safety=IDEAL), plan)[0].rule
        == "margin"
    )
