"""Joint efforts, the pump, the engine, and machines that answer late."""

from dataclasses import replace

import numpy as np
import pytest
from cases import DRY, IDEAL, MACHINES, TREE, altered, built_in, plain_swing, play, straight_drive
from forest import hydraulic_feller_buncher
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import FELLER_BUNCHER, Robot
from soil_run import FIRM, run_on_soil

import zmp_planner as zp
from zmp_planner.analysis.capacity import lift_chart
from zmp_planner.cli.main import main
from zmp_planner.execution.follower.reference import ReferenceTrajectory
from zmp_planner.execution.follower.track_latency import TrackLatency
from zmp_planner.model.vehicle.response import JointResponse
from zmp_planner.planning.plan import base_pose_of, trajectory_of
from zmp_planner.planning.request import loaded_machine_of
from zmp_planner.planning.verify import judge
from zmp_planner.simulation.site import Site

ON_FIRM = zp.Safety(soil="firm")
EFFORTS = np.array([90e3, 450e3, 300e3, 120e3, 90e3])
FLOWS, PUMP, POWER = np.array([0.003, 0.015, 0.011, 0.004, 0.002]), 0.005, 90e3
ROBOT = Robot(FELLER_BUNCHER, TREE)


@pytest.fixture(scope="module")
def weak(tmp_path_factory, machine):
    joints = {
        joint.name: {"acceleration": 1.57, "home": joint.home, "effort": effort, "flow": flow}
        for joint, effort, flow in zip(
            machine.joints, EFFORTS.tolist(), FLOWS.tolist(), strict=True
        )
    }
    drive = {"power": POWER, "gyro_loop": {}}
    folder = tmp_path_factory.mktemp("weak")
    return zp.load_machine(altered(folder, joints=joints, pump_flow=PUMP, drive=drive))


def shares_used(names, time, q, up):
    """Of the efforts by Pinocchio, and of the pump, from positions alone."""
    qd = np.gradient(q, time, axis=0)
    qdd, still = np.gradient(qd, time, axis=0), np.zeros(3)
    rows = zip(q, qd, qdd, strict=True)
    efforts = np.array([ROBOT.efforts(names, *row, 9.81 * up, still, still) for row in rows])
    return np.abs(efforts[2:-2] / EFFORTS).max(), (np.abs(qd) @ FLOWS).max() / PUMP


@given(st.integers(0, 10**6))
def test_efforts_match_pinocchio(machine, seed):
    rng = np.random.default_rng(seed)
    (q, qd, qdd), base = rng.normal(size=(3, 5)), rng.normal(size=(3, 3))
    ours = machine.dynamics.efforts(q, qd, qdd, base.ravel(), machine.loads(TREE)[0])[0]
    assert ours == pytest.approx(ROBOT.efforts(machine.joint_names, q, qd, qdd, *base), abs=0.01)


@settings(max_examples=8)
@given(st.floats(0, 12), st.floats(1, 3), st.floats(-0.8, -0.4), st.floats(0.2, 0.8))
def test_a_swing_and_its_stops_keep_within_efforts_and_pump(weak, slope, slew, boom, when):
    request = zp.Request(zp.State(), zp.Manipulation({"slew": slew, "boom": boom}), TREE, IDEAL)
    plan = zp.Planner(weak).plan(terrain := zp.Plane(slope, 90), request)
    assert plan.ok, plan.message
    up = base_pose_of(plan).up[0]
    assert 0.85 < max(shares_used(plan.joint_names, plan.time, plan.joints.position, up)) <= 1.001
    reference = ReferenceTrajectory.of_motion(
        loaded_machine_of(weak, terrain, request), trajectory_of(plan), base_pose_of(plan)
    )
    stop = reference.stop_from(int(when * len(plan.time)), 1.0).trajectory
    assert max(shares_used(plan.joint_names, stop.time, stop.position, up)) <= 1.001


def test_another_planners_motions_are_held_to_the_limits(weak):
    def broken(motion, goal, terrain):
        report = judge(weak, terrain, zp.Request(zp.State(), goal, TREE, IDEAL), motion)
        return {each.rule for each in report.violations}

    swing, drive = zp.Manipulation({"slew": np.pi}), zp.Relocation(20, 0)
    assert "joint slew effort" in broken(plain_swing(weak), swing, zp.Plane())
    assert "drive_power" in broken(straight_drive(weak, 20, 2.7), drive, zp.Plane())


def test_a_pose_that_a_joint_cannot_hold_is_refused_with_the_figure(weak):
    out = {"boom": -1.2, "stick": -np.pi + 2.4, "head_pitch": np.pi / 2 - 1.2}
    plan = zp.Planner(weak).plan(zp.Plane(), zp.Request(zp.State(), zp.Manipulation(out), TREE))
    still, q = np.zeros(5), weak.pose(out, weak.home)
    needed = ROBOT.efforts(weak.joint_names, q, still, still, (0, 0, 9.81), still[:3], still[:3])
    assert plan.status == "GOAL_UNSTABLE"
    assert f"joint boom needs {abs(needed[1]) / 1e3:.1f} kN m to hold" in plan.message


def test_a_climb_is_as_fast_as_the_power_allows_and_the_plan_says_so(weak, tmp_path):
    request = zp.Request(zp.State(), zp.Relocation(40, 0), safety=IDEAL)
    plan = zp.Planner(weak).plan(zp.Plane(15, 180), request)
    steady = POWER / (weak.mass * 9.81 * (np.sin(np.radians(15)) + 2 * 0.03))
    assert 0.9 * steady < np.median(plan.base.speed) <= steady
    assert [rule for start, rule in plan.limited_by if start < plan.duration / 2][
        -1
    ] == "drive_power"
    zp.save_plan(plan, tmp_path / "plan.json")
    assert zp.load_plan(tmp_path / "plan.json").limited_by == plan.limited_by


def test_a_joint_gives_way_in_mujoco_beyond_its_effort(machine, weak):
    request = zp.Request(zp.State(), zp.Manipulation({"slew": np.pi}), TREE, IDEAL)
    usual, starved = (play(m, zp.Plane(), request, plain_swing(m)) for m in (machine, weak))
    assert starved.q[25, 0] < 0.75 * usual.q[25, 0]


def test_ratings_are_the_lesser_share_of_tipping_and_of_effort():
    def chart_of(machine):
        request = zp.Request(zp.State(), zp.Manipulation())
        return lift_chart(loaded_machine_of(machine, zp.Plane(), request), 0.0)

    released, limited = (
        chart_of(built_in("excavator_20t")),
        chart_of(built_in("excavator_20t_hydraulic")),
    )
    assert not released.is_hydraulic.any()
    assert np.array_equal(
        limited.mass < released.mass, limited.is_hydraulic & (limited.mass < limited.most)
    )
    machine, (row, column) = built_in("excavator_20t"), (-1, list(released.radii).index(7.5))
    poses = np.random.default_rng(0).uniform(machine.lower[1:], machine.upper[1:], (200_000, 3))
    q, unit = np.c_[np.full(len(poses), np.pi / 2), poses], machine.loads(zp.Payload(1.0))[0]
    empty = machine.dynamics.first_moment(q, 0 * unit)
    there = (
        np.linalg.norm(machine.dynamics.first_moment(q, unit) - empty - (0, 7.5, 0), axis=1) < 0.1
    )
    tipping = (1.4 * machine.mass - empty[there, 1]) / (7.5 - 1.4)
    assert released.mass[1, row, column] == pytest.approx(0.75 * tipping.min(), rel=0.04)


def test_check_says_what_is_assumed(capsys):
    for name in ("excavator_20t", "excavator_20t_hydraulic"):
        assert main(["check", name, "--soil", "ideal"]) == 0
        assert ("ASSUMED" in capsys.readouterr().out) == (name == "excavator_20t")


def test_init_drafts_limits_that_a_loaded_machine_can_work_within(tmp_path):
    assert main(["init", str(MACHINES / "excavator_20t.urdf"), "-o", str(tmp_path / "m.yaml")]) == 0
    drafted, real = zp.load_machine(tmp_path / "m.yaml"), built_in("excavator_20t_hydraulic")
    assert drafted.pump_flow < real.pump_flow
    assert drafted.vehicle.drive.power < real.vehicle.drive.power
    assert (drafted.effort < 1.1 * real.effort).all()
    request = zp.Request(zp.State(), zp.Manipulation({"slew": 3.0}), zp.Payload(1500))
    assert zp.Planner(drafted).plan(zp.Plane(10, 90), request).ok


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"drive": {"delay": 300}}, "delay plus lag, in seconds"),
        ({"drive": {"gyro_loop": {"derivative": 1}}}, "derivative"),
        ({"drive": {"power": -1}}, "power, in watts"),
        ({"pump_flow": 429}, "pump_flow"),
    ],
)
def test_bad_figures_are_named(tmp_path, changes, cause):
    with pytest.raises(zp.InputError, match=cause):
        zp.load_machine(altered(tmp_path, **changes))


def test_a_stated_machine_arrives_on_less_grip_than_planned():
    machine = built_in("excavator_20t_hydraulic")
    request = zp.Request(zp.State(), zp.Relocation(10, 12, joints={"slew": 1.0}), safety=ON_FIRM)
    run = run_on_soil(
        machine, zp.Plane(10, 30), request, FIRM, truth=machine.vehicle, site=Site(grip=0.7)
    )
    assert run.arrived, run.pilot.reason
    assert run.seconds < 1.3 * run.plans[0].duration


def test_late_tracks_and_joints_are_learnt_and_planned_for(machine):
    joints = tuple(JointResponse(delay, 0.1) for delay in (0.6, 0.4, 0.2, 0.1, 0.1))
    truth = replace(
        machine.vehicle, drive=replace(machine.vehicle.drive, delay=0.4, lag=0.3), joints=joints
    )
    goal = zp.Relocation(20, 4, joints={"slew": 2.0, "boom": -0.7})
    run = run_on_soil(
        machine, zp.Plane(8, 90), zp.Request(zp.State(), goal, TREE, ON_FIRM), FIRM, truth=truth
    )
    assert run.arrived, run.pilot.reason
    assert run.plans[0].latencies[0] == 0.2
    assert run.plans[-1].latencies[0] == pytest.approx(0.7, abs=0.15)


def test_tracks_that_are_too_late_are_stopped_and_the_delay_is_named(machine):
    pilot = zp.Pilot(
        machine, zp.Plane(), zp.Request(zp.State(), zp.Relocation(40, 0), safety=ON_FIRM)
    )
    x, speeds = 0.0, [0.0] * 100
    while pilot.state not in ("ARRIVED", "STOPPED"):
        speeds.append(pilot.step(0.02 * len(speeds), zp.State(x)).speed)
        x += 0.02 * speeds[-101]
    assert "the tracks answer 2.0 s late" in pilot.reason


def test_a_joint_that_just_holds_its_load_is_not_driven_over_bumps_so():
    """In MuJoCo it gave way on a bump, and the tree fell by a radian."""
    machine, leaning = hydraulic_feller_buncher(), {"head_roll": -0.4}
    request = zp.Request(zp.State(joints=leaning), zp.Relocation(12, 0), TREE, DRY)
    smooth = replace(request, safety=replace(DRY, height_error=0))
    drive = straight_drive(machine, 12, 0.5, 0.2)
    drive = replace(drive, position=0 * drive.position + machine.pose(leaning, machine.home))
    on_smooth, on_bumps = (
        {each.rule for each in judge(machine, zp.Plane(), given, drive).violations}
        for given in (smooth, request)
    )
    assert on_bumps - on_smooth == {"joint head_roll effort on bumps"}
    plan = zp.Planner(machine).plan(zp.Plane(), request)
    assert plan.joints.position[np.flatnonzero(plan.base.speed), -1].max() < -0.5


@pytest.mark.parametrize(("turn_rate", "believed"), [(0.0, 1.4), (0.1, 0.7)])
def test_only_a_straight_start_overrules_a_stated_latency(turn_rate, believed):
    """In a bend, a track that slips on a bump looks just like one that is late."""
    gauge = TrackLatency(0.7, 5.0, is_stated=True)
    for time in np.arange(0, 9, 0.02):
        twist = np.array([0.4, turn_rate]) * (time > 1)
        gauge.observe(time, twist, tuple(twist), np.array([0.4 * max(time - 2.4, 0), 0, 0]))
    assert gauge.latency == pytest.approx(believed, abs=0.05)
