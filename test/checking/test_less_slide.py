"""A machine that slides less than its plan foresees is not stopped, and clears what that clears."""

from dataclasses import replace

import numpy as np
import pytest
from cases import DRY, TREE, scene_for

import zmp_planner as zp
from zmp_planner.checking import rehearsal
from zmp_planner.drive.shaping.slides import predict_turn
from zmp_planner.execution.follower.follower import Follower
from zmp_planner.execution.follower.interface import FollowerSettings, Measurement
from zmp_planner.execution.follower.reference import ReferenceTrajectory
from zmp_planner.motion.primitives import Drive, time_drive, time_turn
from zmp_planner.planning.plan import plan_of
from zmp_planner.planning.verify import judge
from zmp_planner.stability.trajectory import concatenate

START = zp.Request(zp.State(), zp.Relocation(0, 0), TREE, DRY)


@pytest.fixture(scope="module")
def turn_and_go(machine):
    """With its tree ahead, it foresees that its middle swings a metre to the right."""
    scene = scene_for(machine, zp.Plane(), START, 40)
    turn = predict_turn(scene, np.zeros(3), 1.0, machine.home)
    straight = Drive.straight(turn.end_pose[:2], 1.0, 25.0, machine.home)
    assert turn.end_pose[1] < -0.9
    return concatenate([time_turn(scene, turn), time_drive(scene, straight, 0.3)])


def judged(machine, motion, *obstacles):
    request = replace(START, goal=zp.Relocation(*motion.poses[-1, :2]), obstacles=obstacles)
    return judge(machine, zp.Plane(), request, motion)


@pytest.mark.parametrize(("pivot", "ending"), [(0.0, "ARRIVED"), (2.6, "STOPPED")])
def test_less_slide_is_followed_and_more_is_not(machine, turn_and_go, pivot, ending):
    report, q = judged(machine, turn_and_go), machine.home
    plan = plan_of(turn_and_go, report, machine.joint_names, continues=False)
    loaded, pose = scene_for(machine, zp.Plane(), START).loaded, np.zeros(3)
    follower, told, time, furthest = Follower(FollowerSettings()), [(0.0, 0.0)] * 10, 0.0, 0.0
    follower.start(ReferenceTrajectory(loaded, plan), Measurement(pose, q))
    while command := follower.step(time := time + 0.02, Measurement(pose, q)):
        told = [*told[1:], (command.speed, command.turn_rate)]
        speed, turn_rate = told[0]
        way = (speed - 1j * pivot * turn_rate) * np.exp(1j * pose[2])
        pose = pose + 0.02 * np.array([way.real, way.imag, turn_rate])
        furthest = max(furthest, abs(follower.tracker.error[1]))
    assert (follower.phase, furthest > 0.75) == (ending, True), follower.reason


def test_a_trunk_that_only_such_a_base_would_touch_is_found(machine, turn_and_go, monkeypatch):
    beside = np.exp(1j) * (2.0 + 1.5j)
    trunk = zp.Obstacle(beside.real, beside.imag, 0.1)
    (fault,) = judged(machine, turn_and_go, trunk).violations
    assert (fault.rule, "slide less than foreseen" in fault.message) == ("drift_clearance", True)
    monkeypatch.setattr(rehearsal, "_without_slides", lambda *_: [])
    assert judged(machine, turn_and_go, trunk).ok


def test_a_plan_needs_no_more_grip_than_it_was_rehearsed_with(planner):
    request = replace(START, goal=zp.Relocation(30, 20, 3.0), safety=zp.Safety(grip=0.3))
    assert 0.2 < planner.plan(zp.Plane(10, 90), request).grip_needed <= 0.3
