"""A drive keeps its weight away from a crest beyond which the machine would slide."""

from dataclasses import replace

import numpy as np
import pytest
from cases import built_in, sampled
from soil_run import HARD, run_on_soil

import zmp_planner as zp
from zmp_planner.simulation.site import Site

SLIPPERY = zp.Safety(soil="hard", grip=0.36, position_error=0.12)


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


@pytest.mark.parametrize("seed", range(3))
def test_a_halt_that_is_allowed_stays_on_top(excavator, seed):
    site = Site(0, SLIPPERY.position_error, SLIPPERY.grip, seed=seed)
    done = run_on_soil(excavator.machine, brink(), drive(0, 9.0), HARD, seed, site=site)
    assert done.fate_on(site) == "arrived"


def test_a_machine_may_leave_a_brink(excavator):
    assert excavator.plan(brink(), drive(9.7, 0)).ok


def test_a_low_step_is_no_brink(excavator):
    assert excavator.plan(brink(depth=0.3), drive(0, 20)).ok
