"""Timing, braking and tracking along a fixed path, each against what mechanics says."""

from dataclasses import replace

import numpy as np
import pytest
from cases import IDEAL, TREE, built_in, hills, scene_for
from hypothesis import given, settings
from hypothesis import strategies as st

import zmp_planner as zp
from zmp_planner import _native
from zmp_planner.checking.check import check
from zmp_planner.errors import Refusal
from zmp_planner.motion.braking import brake
from zmp_planner.motion.path_limits import PathLimits, path_limits
from zmp_planner.motion.primitives import (
    Drive,
    Slowdown,
    Turn,
    time_arm_line,
    time_drive,
    time_turn,
)
from zmp_planner.motion.timing import time_path
from zmp_planner.motion.tracking import tracking_reference
from zmp_planner.stability.kinematics import differentiate
from zmp_planner.stability.states import MotionState
from zmp_planner.stability.trajectory import STEP

HOME = built_in("feller_buncher").home


def scene_on(terrain, safety=IDEAL, payload=TREE):
    request = zp.Request(zp.State(), zp.Manipulation(), payload, safety)
    return scene_for(built_in("feller_buncher"), terrain, request, 35)


def box(length, speed, acceleration):
    """Limits on speed and acceleration alone. `speed` may be a function of the place."""
    knots = np.linspace(0, length, 1500)
    ones, top = np.ones((len(knots), 2)), speed(knots) if callable(speed) else speed + 0 * knots
    return PathLimits(knots, acceleration * ones, ones * (1, -1), 0 * ones, top**2)


@given(st.floats(0.5, 50), st.floats(0.3, 3), st.floats(0.2, 2))
def test_a_path_is_timed_within_its_limits_and_nearly_bang_bang(length, speed, acceleration):
    path = time_path(box(length, speed, acceleration), ramp=0.2)
    peak = min(speed, np.sqrt(length * acceleration))
    assert (path[0], path[-1]) == (0, length)
    assert np.diff(path).max() / STEP < speed * 1.001
    assert np.abs(np.diff(path, 2)).max() / STEP**2 < acceleration * 1.001
    assert len(path) * STEP - 0.2 < 1.02 * (length / peak + peak / acceleration) + 3 * STEP


def test_it_slows_before_a_slow_place_and_takes_no_short_burst():
    limits = box(30, lambda s: np.where((s > 10) & (s < 20) & (np.abs(s - 15) > 1), 0.5, 2.0), 1)
    for plateau, bursts in ((0.0, True), (4.0, False)):
        path = time_path(limits, 0.2, plateau=plateau)
        speed, middle = np.diff(path) / STEP, np.abs(path[1:] - 15)
        assert speed[(middle > 1) & (middle < 5)].max() < 0.501
        assert (speed[middle < 1].max() > 1.2) == bursts


def test_a_path_that_is_entered_at_speed_begins_at_that_speed():
    path = time_path(box(20, 2, 1), 0.4, start_rate=1.5)
    assert (path[1] - path[0]) / STEP == pytest.approx(1.5, abs=0.01)


def test_a_path_with_no_slack_is_refused_and_not_crawled():
    with pytest.raises(Refusal, match="too little margin"):
        time_path(box(50, 2, 1e-8), 0.2)


@pytest.mark.parametrize("slope", [0, 10, 20])
def test_the_hardest_braking_downhill_takes_the_zmp_to_its_margin(slope):
    scene, knots = scene_on(zp.Plane(slope, 0), zp.Safety(friction=None)), np.linspace(0, 5, 50)
    angle = np.radians(slope)
    path = differentiate(knots, scene.fit_base_pose(knots * np.cos(angle), 0, 0), HOME)
    limits = path_limits(scene.loaded, path, stability_share=1, limit_share=100)
    ahead, _, height = scene.machine.centre_of_mass(HOME, scene.loaded.loads[0])[0]
    expected = 9.81 * (np.cos(angle) * (2.5 - 0.15 - ahead) / height - np.sin(angle))
    assert limits.accelerations(0.0)[0] == pytest.approx(expected, rel=1e-3)


@settings(max_examples=12)
@given(st.integers(0, 99), st.floats(-3, 3), st.floats(0, 1))
def test_timed_primitives_and_any_stop_on_them_keep_the_rules(seed, yaw, when):
    scene = scene_on(hills(seed, 0.6), payload=zp.Payload(1000))
    end = HOME + np.array([yaw, -0.2, 0.4, -0.2, 0])
    for motion in (
        time_drive(scene, Drive.straight(np.zeros(2), yaw, 15.0, HOME)),
        time_turn(scene, Turn(np.zeros(2), yaw, yaw + 1.5, HOME)),
        time_arm_line(scene, scene.fit_base_pose(0, 0, yaw), HOME, end),
    ):
        report = check(scene, motion, relocation=False)
        assert report.violations == []
        index = int(when * (len(motion) - 1))
        stop, _ = brake(scene.loaded, motion, report.kinematics.base_pose, index)
        assert stop.poses[0] == pytest.approx(motion.poses[index], abs=1e-6)
        assert stop.duration < 4.5
        found = check(scene, stop, relocation=False, continues=True)
        assert [each for each in found.faults if each.bears_on_safety] == []


def test_effort_soil_and_a_slow_zone_each_slow_a_drive():
    drive, terrain = Drive.straight(np.zeros(2), 0.0, 25.0, HOME), zp.Plane(18, 0)
    ideal = scene_on(terrain)
    fastest = time_drive(ideal, drive).duration
    assert time_drive(ideal, drive, 0.5).duration > 1.2 * fastest
    assert time_drive(scene_on(terrain, zp.Safety(soil="firm")), drive).duration > 1.2 * fastest
    zoned = time_drive(ideal, drive, slowdowns=[Slowdown(np.array([(12, 0)]), 2, 1.0, 0.4)])
    assert np.diff(zoned.x)[np.abs(zoned.x[1:] - 12) < 1.5].max() / STEP < 0.4


def test_the_tracker_commands_the_plans_own_speed_to_a_machine_that_is_on_it():
    scene = scene_on(zp.Plane())
    motion = time_drive(scene, Drive.straight(np.zeros(2), 0.0, 10.0, HOME))
    kinematics = check(scene, motion, relocation=True).kinematics
    tracker, mode = _native.Tracker(0.0), _native.Mode(motion.duration, False, False)
    tracker.follow(tracking_reference(MotionState(scene.loaded, kinematics)), 0.0)
    for pose, speed in zip(motion.poses[1:], kinematics.speed[1:], strict=True):
        tracker.advance(STEP, mode)
        tracker.observe(pose)
        assert tracker.command(mode, True) == pytest.approx((speed, 0, 0), abs=1e-3)


def test_a_stop_on_soil_is_gentler_where_the_margin_sets_it():
    scene = scene_on(zp.Plane(27, 0))
    motion = time_drive(scene, Drive.straight(np.zeros(2), 0.0, 25.0, HOME))
    under = scene.fit_base_pose(*motion.poses.T)
    ideal, on_soil = (
        brake(replace(scene.loaded, safety=safety), motion, under, len(motion) // 3)[0].duration
        for safety in (IDEAL, zp.Safety(soil="firm"))
    )
    assert on_soil > 1.3 * ideal
