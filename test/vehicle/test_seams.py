"""A new kind of vehicle or goal is taken up with no other change, as CONTRIBUTING.md says."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from cases import sampled

import zmp_planner as zp
from zmp_planner.goals.goal import Gap, Goal
from zmp_planner.model.vehicle.response import DriveResponse
from zmp_planner.model.vehicle.steering import SkidSteering
from zmp_planner.planning.plan import trajectory_of
from zmp_planner.planning.query import Query
from zmp_planner.planning.solvers import solve
from zmp_planner.planning.verify import judge

FIRM = zp.Safety(soil="firm")


def with_vehicle(machine, **changes):
    return machine.with_vehicle(replace(machine.vehicle, **changes))


class SlowTurner(SkidSteering):
    fastest_turn = 0.1


def test_timing_takes_up_a_new_steering(machine):
    request = zp.Request(zp.State(), zp.Relocation(8, 8), safety=FIRM)
    slow = with_vehicle(machine, steering=SlowTurner(machine.support))
    usual, new = (zp.Planner(each).plan(zp.Plane(), request) for each in (machine, slow))
    assert np.abs(new.base.yaw_rate).max() < 0.101 < 0.15 < np.abs(usual.base.yaw_rate).max()


def test_rehearsal_takes_up_the_vehicles_response(machine):
    request = zp.Request(zp.State(), zp.Relocation(8, 8), safety=FIRM)
    motion = trajectory_of(zp.Planner(machine).plan(zp.Plane(), request))
    weak = with_vehicle(machine, drive=DriveResponse(separation_multiplier=0.2))
    assert judge(machine, zp.Plane(), request, motion).ok
    assert not judge(weak, zp.Plane(), request, motion).ok


@dataclass(frozen=True)
class FaceEast(Goal):
    joints = {}  # noqa: RUF012
    relocates = True

    def base_gaps(self, motion, speed):
        yield Gap("yaw", abs(motion.yaw[-1]), 0.05)


@solve.register
def _face_east(goal: FaceEast, query: Query):
    start = query.request.start
    return solve(zp.Relocation(start.x, start.y, 0.0), query)


def test_planner_verify_and_pilot_take_up_a_new_goal(machine, planner):
    request = zp.Request(zp.State(yaw=1.0), FaceEast())
    assert zp.verify(machine, zp.Plane(), request, planner.plan(zp.Plane(), request)) == []
    still = planner.plan(zp.Plane(), replace(request, goal=zp.Manipulation()))
    assert [each.rule for each in zp.verify(machine, zp.Plane(), request, still)] == ["goal"]
    pilot, time, yaw = zp.Pilot(machine, zp.Plane(), request), 0.0, 1.0
    while pilot.state not in ("ARRIVED", "STOPPED"):
        yaw += 0.02 * pilot.step(time := time + 0.02, zp.State(yaw=yaw)).turn_rate
    assert (pilot.state, yaw) == ("ARRIVED", pytest.approx(0, abs=0.05))


def test_only_an_explicit_allowance_lets_a_start_be_too_rough(machine, planner):
    mound = sampled(lambda x, y: 0.42 * np.exp(-((x + 2.2) ** 2 + y**2) / 0.3))
    request = zp.Request(zp.State(), zp.Relocation(15, 0), safety=zp.Safety(soil="ideal"))
    assert planner.plan(mound, request).status == "START_UNSTABLE"
    allowed = replace(request, safety=replace(request.safety, max_start_roughness=0.45))
    plan = planner.plan(mound, allowed)
    assert "too rough; it recovers by driving" in plan.message
    assert zp.verify(machine, mound, allowed, plan) == []
    assert "roughness" in [each.rule for each in zp.verify(machine, mound, request, plan)]
