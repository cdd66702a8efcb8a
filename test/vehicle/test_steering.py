"""Machines that steer by their wheels or by a hinge."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from cases import (
    DRY,
    IDEAL,
    MACHINES,
    built_in,
    hills,
    lane,
    play,
    scene_for,
    steered_drive,
    written,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from soil_run import FIRM, run_on_soil

import zmp_planner as zp
from zmp_planner.cli.main import main
from zmp_planner.planning.plan import base_pose_of, trajectory_of
from zmp_planner.planning.verify import judge
from zmp_planner.stability.trajectory import STEP, from_samples
from zmp_planner.world.soil.mass import mass_distribution

TRUCK, DUMPER = "site_truck", "articulated_dumper"
both = pytest.mark.parametrize("name", [TRUCK, DUMPER])
ON_FIRM = zp.Safety(soil="firm")
CRANE = """<link name="boom"><inertial><origin xyz="2 0 0"/><mass value="400"/>
<inertia ixx="9" iyy="500" izz="500"/></inertial><collision><origin xyz="2 0 0"/>
<geometry><box size="4 0.3 0.3"/></geometry></collision></link>
<joint name="slew" type="revolute"><parent link="base_link"/><child link="boom"/>
<origin xyz="0 0 3"/><axis xyz="0 0 1"/><limit lower="-3" upper="3" velocity="0.5"/></joint>"""


def changed(tmp_path, name, more="", **changes):
    urdf = (MACHINES / f"{name}.urdf").read_text().replace("</robot>", f"{more}</robot>")
    (tmp_path / f"{name}.urdf").write_text(urdf)
    content = yaml.safe_load((MACHINES / f"{name}.yaml").read_text())
    return zp.load_machine(written(tmp_path, content | changes))


def assert_it_rolls(name, plan):
    """From the plan's poses alone, and the figures in the machine's file."""
    pose = base_pose_of(plan)
    ahead, left = pose.rotation[:, :, 0], pose.rotation[:, :, 1]
    east, north = np.gradient(pose.position[:, :2], STEP, axis=0).T
    assert np.abs(north * np.cos(pose.yaw) - east * np.sin(pose.yaw)).max() < 0.01
    # Heave on a side slope is no rolling, so the rear axle counts only along its own heading.
    rear = plan.base.speed[:, None] * ahead
    if name == TRUCK:
        front, moves = rear + np.gradient(3.5 * ahead, STEP, axis=0), np.abs(plan.base.speed) > 0.05
        angle = np.arctan((front * left).sum(axis=1)[moves] / (front * ahead).sum(axis=1)[moves])
        assert np.abs(angle).max() < 0.62
        assert np.abs(np.diff(angle) / np.diff(plan.time[moves])).max() < 0.45
    else:
        cos, sin = np.cos(bend := plan.joints.position[:, -1:]), np.sin(bend)
        front = rear + np.gradient((1.7 + 1.4 * cos) * ahead + 1.4 * sin * left, STEP, axis=0)
        assert np.abs((front * (cos * left - sin * ahead)).sum(axis=1)).max() < 0.02


@given(st.floats(-0.6, 0.6), st.floats(0, 2 * np.pi), st.floats(0, 20))
def test_the_margin_is_to_the_wheels_where_the_hinge_has_them(bend, downhill, slope):
    machine, q = built_in(DUMPER), np.array([[bend]])
    request = zp.Request(zp.State(joints={"hinge": bend}), zp.Manipulation(), safety=IDEAL)
    motion = from_samples(0.0, 0.0, 0.0, q)
    report = judge(machine, zp.Plane(slope, np.degrees(downhill)), request, motion)
    turn = np.exp(1j * bend)
    centre, height = 0.45 * (1.7 + 1.3 * turn), 0.55 * 1.15 + 0.45 * 1.1
    up = report.kinematics.base_pose.up[0]
    zmp = centre - height * complex(*up[:2]) / up[2]
    wheels = np.array([1j, -1j, 1.7 + (1.4 + 1j) * turn, 1.7 + (1.4 - 1j) * turn])
    edges = ConvexHull(np.c_[wheels.real, wheels.imag]).equations
    assert report.margin[0] == pytest.approx(-(edges @ (zmp.real, zmp.imag, 1)).max())


def test_a_bent_machine_rests_on_the_plane_under_its_wheels():
    scene, q = scene_for(built_in(DUMPER), hills(3)), np.array([0.6])
    pose, front = (
        scene.fit_base_pose(2, 1, 0.4, q=q),
        1.7 + np.array([1.4 + 1j, 1.4 - 1j]) * np.exp(0.6j),
    )
    x, y, z = (each[0] for each in pose.place(np.c_[[0, 0, *front.real], [1, -1, *front.imag]]))
    assert np.c_[np.ones(4), x, y].T @ (scene.ground.height(x, y) - z) == pytest.approx(0, abs=1e-4)


@both
@pytest.mark.parametrize("seed", range(2))
def test_random_drives_on_rough_ground_roll_and_arrive(name, seed):
    case = steered_drive(built_in(name), seed)
    run = run_on_soil(case.machine, case.terrain, case.request, 40e6, seed, lock_rate=0.2)
    assert (run.arrived, run.locks_rolled) == (True, 0), run.pilot.reason
    assert_it_rolls(name, run.plans[0])


@both
def test_it_turns_round_in_a_lane_in_physics(name):
    machine = built_in(name)
    request = zp.Request(zp.State(), zp.Relocation(0, 0, np.pi), safety=ON_FIRM, obstacles=lane())
    plan = zp.Planner(machine).plan(zp.Plane(), request)
    assert plan.base.speed.min() < -0.5 < 0.5 < plan.base.speed.max()
    assert_it_rolls(name, plan)
    outcome = play(machine, zp.Plane(), request, trajectory_of(plan))
    assert (outcome.stopped, outcome.new_plans) == ("", 0)
    assert outcome.tracking_error.max() < 0.2
    assert outcome.slip < 0.03


@both
@pytest.mark.parametrize(
    ("goal", "longest"), [((0.6, 0.1), 0.61), ((0, 0.6, 0), 14), ((0, 0, 0.2), 14)]
)
def test_a_small_shift_takes_a_small_manoeuvre(name, goal, longest):
    plan = zp.Planner(built_in(name)).plan(zp.Plane(), zp.Request(zp.State(), zp.Relocation(*goal)))
    assert 0 < base_pose_of(plan).strides.sum() < longest


@both
def test_a_turn_on_the_spot_is_not_verified(name, planner):
    machine, request = built_in(name), zp.Request(zp.State(), zp.Relocation(0, 0, 0.5))
    spin = trajectory_of(planner.plan(zp.Plane(), request))
    spin = replace(spin, position=np.zeros((len(spin), len(machine.joints))))
    assert "steering" in {
        each.rule for each in judge(machine, zp.Plane(), request, spin).violations
    }


@both
@pytest.mark.parametrize("speed", [1.0, -1.0])
def test_on_soil_the_wheels_roll_round_their_circle(name, speed):
    machine = built_in(name)
    scene = scene_for(
        machine, zp.Plane(), zp.Request(zp.State(), zp.Manipulation(), safety=ON_FIRM)
    )
    q = machine.steered_to(machine.home, 0.4)
    body = mass_distribution(machine, np.zeros(10), q[None], 0 * q[None])[0]
    model = scene.bed().set_down(scene.fit_base_pose(0, 0, 0, q=q), machine.mass, body)
    for _ in range(200):
        model.drive(speed, 0, body, 0.02, 0.4)
    radius = 3.5 / np.tan(0.4) if name == TRUCK else (1.7 * np.cos(0.4) + 1.4) / np.sin(0.4)
    assert (model.velocity[0], model.spin[2]) == pytest.approx((speed, speed / radius), rel=0.04)


def test_a_machine_that_stands_bent_on_a_slope_straightens_first():
    request = zp.Request(zp.State(joints={"hinge": 0.62}), zp.Relocation(12, 5), safety=ON_FIRM)
    run = run_on_soil(built_in(DUMPER), zp.Plane(11, 130), request, FIRM)
    assert run.arrived
    assert "0 arm moves" in run.plans[0].message
    assert_it_rolls(DUMPER, run.plans[0])


def test_a_crane_is_turned_to_pass_between_trees_and_never_moves_the_hinge(tmp_path):
    joints = {"slew": {"acceleration": 0.5}}
    machine = changed(tmp_path, DUMPER, CRANE, joints=joints, payload_frame="boom")
    start = zp.State(joints={"slew": 1.5, "hinge": 0.2})
    swing = run_on_soil(
        machine, zp.Plane(5), zp.Request(start, zp.Manipulation({"slew": -1}), safety=ON_FIRM), FIRM
    )
    assert swing.arrived
    assert swing.plans[0].joints.position[:, 1] == pytest.approx(0.2)
    gate = [zp.Obstacle(12, y, 0.3) for y in np.arange(-70, 70) if abs(y) > 2]
    request = zp.Request(start, zp.Relocation(25, 0), safety=ON_FIRM, obstacles=gate)
    drive = run_on_soil(machine, zp.Plane(), request, FIRM)
    assert (drive.arrived, "1 arm move " in drive.plans[0].message) == (True, True)
    with_a_bend = replace(request, goal=zp.Manipulation({"hinge": 0.5}))
    assert "cannot be given a goal" in zp.Planner(machine).plan(zp.Plane(), with_a_bend).message


def test_each_steered_wheel_gets_its_own_angle(tmp_path):
    kingpins = "".join(
        f"""<link name="{name}"/><joint name="{name}" type="revolute"><parent link="base_link"/>
        <child link="{name}"/><origin xyz="3.5 {y} 0.5"/><axis xyz="0 0 {up}"/>
        <limit lower="-1" upper="1" velocity="1"/></joint>"""
        for name, y, up in (("left", 0.8, 1), ("right", -0.8, -1))
    )
    machine, radius = changed(tmp_path, TRUCK, kingpins), 3.5 / np.tan(0.5)
    found = [each.position(0.5) for each in machine.steering_outputs(["left", "right"])]
    assert found == pytest.approx(np.arctan(3.5 / (radius + np.array([-0.8, 0.8]))) * (1, -1))
    assert [each.position(0.5) for each in machine.steering_outputs([])] == pytest.approx([0.5])


def test_an_oscillating_axle_leaves_a_triangle_to_stand_on(tmp_path):
    wheels = built_in(TRUCK).support.contacts.tolist()
    rocking = changed(tmp_path, TRUCK, support={"wheels": wheels, "oscillating": "front"})
    fates = []
    for machine in (built_in(TRUCK), rocking):
        request = zp.Request(
            zp.State(), zp.Manipulation(), safety=replace(DRY, soil="hard", height_error=0)
        )
        scene = scene_for(machine, slope := zp.Plane(26, 90), request)
        body = mass_distribution(machine, np.zeros(10), *np.zeros((2, 1, 0)))[0]
        model = scene.bed().set_down(scene.fit_base_pose(0, 0, 0), machine.mass, body)
        fates.append((zp.Planner(machine).plan(slope, request).ok, model.is_tipping))
    assert fates == [(True, False), (False, True)]


@both
def test_a_new_map_is_driven_round_after_a_stop(name):
    def block(run):
        if len(run.track) == 200:
            pit = zp.ElevationMap(-2.0 * (np.hypot(*np.mgrid[-90:30, -60:60]) < 3), (-60, -60), 1)
            run.pilot.update(terrain=pit)

    request = zp.Request(zp.State(), zp.Relocation(45, 0), safety=ON_FIRM)
    run = run_on_soil(built_in(name), zp.Plane(), request, FIRM, interfere=block)
    assert run.arrived, run.pilot.reason
    assert np.hypot(*(np.array(run.track)[:, :2] - (30, 0)).T).min() > 3


def test_a_skip_gets_no_load_chart(capsys):
    assert main(["check", DUMPER]) == 0
    assert "Safe payload" not in capsys.readouterr().out


def test_a_lane_that_is_too_narrow_is_refused_with_its_trunks():
    ends = [zp.Obstacle(x, y, 0.3) for x in (-12, 12) for y in range(-2, 3)]
    request = zp.Request(zp.State(), zp.Relocation(0, 0, np.pi), obstacles=[*lane(4, 13), *ends])
    plan = zp.Planner(built_in(TRUCK)).plan(zp.Plane(), request)
    assert plan.status == "NO_PATH"
    assert "turns on a radius of" in plan.message
    assert "the trunk at (" in plan.message


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        (TRUCK, {"steering": {"kind": "akermann"}}, "ackermann"),
        (TRUCK, {"steering": {"kind": "ackermann", "max_angle": 35, "rate": 1}}, "in radians"),
        (TRUCK, {"steering": {"kind": "ackermann", "max_angle": 0.5}}, "'rate' is missing"),
        (TRUCK, {"steering": {"kind": "skid", "rate": 1}}, "rate"),
        (TRUCK, {"support": {"wheels": [[1, 1], [1, -1], [3, 1], [3, -1]]}}, "its rear axle"),
        (TRUCK, {"support": {"tracks": {"length": 6, "width": 3, "shoe_width": 1}}}, "has tracks"),
        (DUMPER, {"steering": {"kind": "articulated", "joint": "hing"}}, "hinge"),
        (DUMPER, {"hold": {"hinge": 0}}, "planned and held"),
        (DUMPER, {"root_pose": {"xyz": [-3, 0, 0]}}, "has to be the rear frame"),
    ],
)
def test_bad_steering_is_named(tmp_path, name, changes, cause):
    with pytest.raises(zp.InputError, match=cause):
        changed(tmp_path, name, **changes)
