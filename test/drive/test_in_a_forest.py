"""Drives among trees, with a late machine and a map that is in doubt."""

from dataclasses import replace

import numpy as np
import pytest
from cases import DRY, TREE, lane, sampled, scene_for
from forest import hydraulic_feller_buncher, stems

import zmp_planner as zp
from zmp_planner.checking import final_check
from zmp_planner.checking.fault import Fault
from zmp_planner.checking.rehearsal import STRAYS, TIPS, TOUCHES
from zmp_planner.checking.violation import Violation
from zmp_planner.drive.search.wave import Wave
from zmp_planner.execution.supervisor.recheck import recheck
from zmp_planner.planning.plan import base_pose_of
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.soil_limits import reserve_of
from zmp_planner.stability.states import RestState
from zmp_planner.stability.trajectory import STEP, arm_moves


def fault_in(motion, rule, time):
    violation = Violation(rule, 0.1, time, time, "as the test has it")
    return Fault.of(violation, motion, cured_by_slowing=True)


def test_a_long_drive_tests_no_more_states_for_each_metre_than_a_short_one(planner, monkeypatch):
    pop, tested = Wave.pop, []
    monkeypatch.setattr(Wave, "pop", lambda *given: tested.extend(found := pop(*given)) or found)
    trees = [each for each in stems(np.random.default_rng(0), 3000, 320) if abs(each.x) < 290]
    request = zp.Request(zp.State(-300), zp.Relocation(300, 0), safety=DRY, obstacles=trees)
    assert planner.plan(zp.Plane(5, 90), request).ok
    assert 600 < len(tested) < 30 * 600


@pytest.mark.parametrize("is_late", [True, False])
def test_only_a_late_machine_is_slowed_where_it_strays_at_a_walk(machine, monkeypatch, is_late):
    def in_one_place(scene, motion, **options):
        there = np.hypot(motion.base_pose.x - 15, motion.base_pose.y) < 0.5
        fast = motion.knots[there & (motion.speed > 0.5)]
        return tuple(fault_in(motion, STRAYS, time) for time in fast[:1])

    monkeypatch.setattr(final_check, "rehearse", in_one_place)
    machine = hydraulic_feller_buncher() if is_late else machine
    limits = replace(machine.base_limits, speed=0.8)
    request = zp.Request(zp.State(), zp.Relocation(30, 0), safety=DRY, base_limits=limits)
    plan = zp.Planner(machine).plan(zp.Plane(), request)
    assert plan.ok
    assert (np.abs(plan.base.y).max() < 0.1) == is_late


@pytest.mark.parametrize(("fault", "is_slowed"), [(TOUCHES, False), (TIPS, True)])
def test_an_arm_move_that_keeps_failing_is_not_made_there(planner, monkeypatch, fault, is_slowed):
    """It is slowed first, but not for a touch: that comes from where the base has halted."""
    rehearse, paces = final_check.rehearse, []

    def at_the_start(scene, motion, **options):
        """Only as part of a drive, as when the base has stopped a little off its place."""
        if not (motion.speed.any() and motion.qd[5].any()):
            return rehearse(scene, motion, **options)
        paces.append(np.abs(motion.qd).max())
        return (fault_in(motion, fault, 0.1),)

    monkeypatch.setattr(final_check, "rehearse", at_the_start)
    plan = planner.plan(zp.Plane(12, 0), zp.Request(zp.State(), zp.Relocation(30, 0), TREE, DRY))
    assert (plan.status, min(paces) < 0.9 * max(paces)) == (zp.Status.OK, is_slowed)
    assert all(first * STEP > 1 for first, _ in arm_moves(plan.joints.position))


def test_among_stated_bumps_the_arm_leans_where_that_gives_reserve(machine, planner, monkeypatch):
    slope = sampled(lambda x, y: 0.25 * y * np.exp(-((x / 25) ** 4)), 80, 1)
    safety, rows = replace(DRY, height_error=0.1), lane(10, 60)
    request = zp.Request(zp.State(-50), zp.Relocation(50, 0), TREE, safety, obstacles=rows)

    def reserve():
        plan, scene = planner.plan(slope, request), scene_for(machine, slope, request, 100)
        some = np.flatnonzero(plan.base.speed)[::50]
        state = RestState.of(scene, base_pose_of(plan)[some], plan.joints.position[some])
        return np.degrees(reserve_of(state).min())

    chosen = reserve()
    monkeypatch.setattr(PlanningScene, "is_bumpy", False)
    assert chosen > reserve() + 3


@pytest.mark.parametrize("goal", [zp.Relocation(40, 0), zp.Manipulation({"slew": 1}, "full", 14)])
def test_a_late_machine_that_is_under_way_is_rehearsed_as_such(goal):
    """It drives a metre before it answers, which is no slide off its plan."""
    machine, ground = hydraulic_feller_buncher(), zp.Plane()
    request = zp.Request(zp.State(), goal, safety=DRY)
    plan = zp.Planner(machine).plan(ground, request)
    time = plan.time[np.argmax(plan.base.speed > 1.4)]
    assert time > 0
    assert recheck(machine, ground, request, plan, time) is None
    request = replace(request, goal=zp.Relocation(40, 6))
    onward = zp.Planner(machine).plan(ground, request, continuing=(plan, time))
    assert onward.base.speed[:100].min() > 1


@pytest.mark.parametrize(("height_error", "has_room"), [(0.0, True), (0.1, False)])
def test_a_trunk_that_bumps_may_tilt_the_arm_into_is_in_the_way(planner, height_error, has_room):
    safety = replace(DRY, height_error=height_error)
    swing, trunk = zp.Manipulation({"slew": np.pi / 2}), zp.Obstacle(0, 5.1, 0.4)
    plan = planner.plan(zp.Plane(), zp.Request(zp.State(), swing, safety=safety, obstacles=[trunk]))
    assert (plan.ok, "too close to an obstacle" in plan.message) == (has_room, not has_room)
