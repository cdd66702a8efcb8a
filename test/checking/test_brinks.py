"""A drive keeps its weight away from a crest beyond which the machine would slide."""

from dataclasses import replace

import numpy as np
import pytest
from cases import built_in, sampled, scene_for
from crests import random_crest

import zmp_planner as zp
from zmp_planner.budget import Budget
from zmp_planner.checking.final_check import FinalCheck
from zmp_planner.planning.plan import base_pose_of, trajectory_of
from zmp_planner.rules.faces import face_grips
from zmp_planner.rules.grip import GRIP_SHARE, grip_used
from zmp_planner.stability.states import RestState

SLIPPERY = zp.Safety(soil="hard", grip=0.36, height_error=0.05, position_error=0.12)


def brink(way=1, depth=np.inf):
    """Level up to 10 m ahead or behind, and then down at a grade of 0.4."""
    return sampled(lambda x, y: -np.clip(0.4 * (way * x - 10), 0, depth) + 0 * y, 30, 0.5)


def drive(start, goal, safety=SLIPPERY):
    return zp.Request(zp.State(start), zp.Relocation(goal, 0, 0), safety=safety, timeout=60)


@pytest.fixture(scope="module")
def excavator():
    return zp.Planner(built_in("excavator_20t"))


@pytest.mark.parametrize("way", [1, -1])
def test_a_halt_at_a_brink_needs_the_grip_of_the_face_beyond(excavator, way):
    """With a grip of 0.36, a pose that is 0.3 m off sent this drive down the face."""
    request = drive(0, way * 9.7, replace(SLIPPERY, grip=0.9))
    plan = excavator.plan(brink(way), request)
    assert plan.grip_needed == pytest.approx(0.4 / 0.9, abs=0.02)
    (violation,) = zp.verify(excavator.machine, brink(way), replace(request, safety=SLIPPERY), plan)
    assert violation.rule == "grip"
    assert "brink" in violation.message


def test_a_goal_at_a_brink_is_refused_with_its_cause(excavator):
    plan = excavator.plan(brink(), drive(0, 9.7))
    assert plan.status is zp.Status.GOAL_UNSTABLE
    assert "brink" in plan.message


def test_a_brink_beside_the_route_counts_too(excavator):
    start, safety = zp.State(9.3, -10, np.pi / 2), replace(SLIPPERY, grip=0.9)
    plan = excavator.plan(brink(), zp.Request(start, zp.Relocation(9.3, 10), safety=safety))
    assert plan.grip_needed > 1.2 * grip_used(base_pose_of(plan).up).max() / GRIP_SHARE


def test_wheels_that_overshoot_need_the_grip_of_where_they_then_stand():
    scene = scene_for(built_in("wheeled_carrier"), brink())
    rest = RestState.of(scene, scene.fit_base_pose(9.5, 0, 0), scene.machine.home)
    needs = [face_grips(rest, error, 0.0)[0][0] for error in (0.0, 1.0)]
    assert needs[0] < needs[1] == pytest.approx(0.4 / GRIP_SHARE, abs=0.01)


# A wheeled machine that overshoots, one that ends askew, and a tracked one along the crest.
@pytest.mark.parametrize("seed", [16, 58, 150])
def test_the_nearest_goal_that_is_allowed_stays_on_top(seed):
    crest = random_crest(seed)
    assert crest.fate(crest.furthest_goal()) == "arrived"


def test_a_machine_may_leave_a_brink(excavator):
    assert excavator.plan(brink(), drive(9.7, 0)).ok


def test_a_low_step_is_no_brink(excavator):
    assert excavator.plan(brink(depth=0.3), drive(0, 20)).ok


def test_a_recovery_may_end_nearer_to_a_brink_than_a_goal_may(excavator):
    request = drive(7.5, 8.7)
    plan = excavator.plan(brink(), replace(request, safety=replace(SLIPPERY, grip=0.9)))
    scene, motion = scene_for(excavator.machine, brink(), request), trajectory_of(plan)
    passes = [FinalCheck(True, recovery_time=t)(scene, motion, Budget()).ok for t in (np.inf, 0)]
    assert passes == [True, False]
