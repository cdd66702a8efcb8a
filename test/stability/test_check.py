"""Each rule of the final check, broken on purpose."""

from dataclasses import replace

import numpy as np
import pytest
from cases import BARE, IDEAL, SWUNG, TREE, plain_swing, sampled, straight_drive, trapezoid
from scipy.optimize import brentq

import zmp_planner as zp
from zmp_planner.planning.verify import judge
from zmp_planner.stability.trajectory import Trajectory, from_samples

DRIVE = zp.Request(zp.State(), zp.Relocation(15, 0), safety=IDEAL)
SWING = zp.Request(zp.State(), zp.Manipulation({"slew": np.pi}), TREE, BARE)


def broken(machine, terrain, request, motion):
    return {
        violation.rule: violation
        for violation in judge(machine, terrain, request, motion).violations
    }


def test_another_planners_bang_bang_motions_pass_where_they_are_safe(machine):
    assert broken(machine, zp.Plane(10, 90), SWING, plain_swing(machine)) == {}
    assert broken(machine, zp.Plane(), DRIVE, straight_drive(machine, 15, 2.78, 1.0)) == {}


@pytest.mark.parametrize("every", [1, 10])
def test_the_plain_swing_fails_by_80_cm_however_it_is_sampled(machine, every):
    found = broken(machine, zp.Plane(30, 90), SWING, plain_swing(machine)[::every])
    assert next(iter(found)) == "margin"
    assert found["margin"].excess == pytest.approx(0.80, abs=0.01)


@pytest.mark.parametrize(("payload", "margin"), [(zp.Payload(), 0.48), (TREE, -0.55)])
def test_the_straight_drive_on_the_ridge(machine, payload, margin):
    time, covered = trapezoid(76.3, 2.78, 1.0)
    y = np.linspace(0, 63.1, 20001)
    y = np.interp(
        covered, np.r_[0, np.cumsum(np.hypot(np.diff(y), np.diff(10 * np.cos(y / 10))))], y
    )
    motion = Trajectory(time, 0 * y, y, 0 * y + np.pi / 2, np.tile(machine.home, (len(y), 1)))
    request = zp.Request(zp.State(yaw=np.pi / 2), zp.Relocation(0, 63), payload, BARE)
    assert judge(machine, zp.Ridge(), request, motion).margin.min() == pytest.approx(
        margin, abs=0.015
    )


@pytest.mark.parametrize(
    ("rule", "terrain", "changes"),
    [
        ("friction", zp.Plane(32, 180), {}),
        ("friction_at_rest", zp.Plane(36, 180), {}),
        ("centre_line", zp.Plane(29, 90), {}),
        ("slope", zp.Plane(15, 0), {"safety": zp.Safety(max_slope_deg=14)}),
        ("slope", zp.Plane(13, 0), {"safety": zp.Safety(max_slope_deg=14, slope_error_deg=2)}),
        ("roughness", sampled(lambda x, y: 0.5 * (np.hypot(x - 8, y) < 0.3)), {}),
        ("known_ground", sampled(lambda x, y: np.where(np.hypot(x - 8, y) < 0.7, np.nan, 0)), {}),
        ("known_ground", sampled(lambda x, y: 0, half=16), {}),
        ("obstacle_clearance", zp.Plane(), {"obstacles": [zp.Obstacle(8, 1.7, 0.1)]}),
        (
            "obstacle_clearance",
            sampled(lambda x, y: 0, obstacles=lambda x, y: (x == 8) & (y == 1)),
            {},
        ),
        ("ground_clearance", sampled(lambda x, y: 3 * (x > 19)), {}),
        ("payload_tilt", zp.Plane(12, 0), {"payload": zp.Payload(10, max_tilt_deg=10)}),
        (
            "margin_at_rest",
            zp.Plane(20, 0),
            {"payload": zp.Payload(100, (0, 0, 2), mass_range=(100, 12000))},
        ),
        ("goal", zp.Plane(), {"goal": zp.Relocation(15, 0.3)}),
        ("goal", zp.Plane(), {"goal": zp.Relocation(15, 0, yaw=0.06)}),
        ("start", zp.Plane(), {"start": zp.State(joints={"slew": 0.1})}),
    ],
)
def test_a_drive_that_breaks_a_rule(machine, rule, terrain, changes):
    assert rule in broken(machine, terrain, replace(DRIVE, **changes), straight_drive(machine, 15))


def test_limits(machine):
    def rules(motion, **limits):
        return set(
            broken(
                machine,
                zp.Plane(),
                replace(DRIVE, base_limits=replace(machine.base_limits, **limits)),
                motion,
            )
        )

    drive, swing = straight_drive(machine, 15), plain_swing(machine)
    assert rules(drive, speed=1.99) == {"speed"}
    assert rules(drive, acceleration=0.89) == {"acceleration"}
    assert rules(drive, jerk=5) == {"jerk"}
    assert "reverse_speed" in rules(straight_drive(machine, -15))
    assert "sideways" in rules(replace(drive, y=0.01 * drive.x))
    assert "at_rest" in rules(drive[:-20])
    assert "at_rest" in rules(drive[20:])
    assert {"yaw_rate", "yaw_acceleration"} <= rules(
        replace(drive, x=0 * drive.x, yaw=drive.x), yaw_rate=1.9
    )
    assert {"joint slew speed", "joint slew acceleration"} <= rules(
        replace(swing, time=0.99 * swing.time)
    )
    assert "joint boom range" in rules(
        replace(swing, position=machine.home + swing.position[:, [1, 0, 1, 1, 1]] * (0, 1, 0, 0, 0))
    )


def test_the_tail_swings_into_a_trunk_that_the_tracks_clear(machine):
    request = replace(SWING, obstacles=[zp.Obstacle(0, -2.8, 0.1)])
    assert set(broken(machine, zp.Plane(), request, plain_swing(machine))) == {"obstacle_clearance"}


def test_a_load_with_a_shape_must_clear_the_machine_and_the_ground(machine):
    def rules(**shape):
        request = zp.Request(zp.State(), zp.Manipulation(), zp.Payload(100, **shape))
        return set(broken(machine, zp.Plane(), request, from_samples(0, 0, 0, machine.home)))

    assert rules(size=(0.5, 0.5, 5)) == set()
    assert rules(size=(0.5, 0.5, 5.3)) == {"ground_clearance"}
    assert rules(size=(8, 0.5, 0.5)) == {"self_clearance"}


def test_a_dip_between_two_samples_is_found(machine):
    """A slow swing whose worst pose falls halfway between samples that each keep the margin."""
    time = np.arange(8) * 0.02
    position = np.tile(machine.pose(SWUNG, machine.home), (8, 1))
    position[:, 0] += (time - 0.07) * 0.7
    motion = Trajectory(time, 0 * time, 0 * time, 0 * time, position)
    sampled_least = judge(machine, zp.Plane(), SWING, motion).margin.min()

    def passes(margin):
        return 0.5 - (
            "margin"
            in broken(machine, zp.Plane(), replace(SWING, safety=zp.Safety(margin)), motion)
        )

    assert (
        1e-5
        < sampled_least - brentq(passes, sampled_least - 0.01, sampled_least + 0.01, xtol=1e-7)
        < 1e-4
    )
