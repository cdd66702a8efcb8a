"""Loads that hang, judged by a pendulum that shares no code with the planner's."""

from dataclasses import replace

import numpy as np
import pytest
from cases import IDEAL, hanging_swing, hills, play
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import pendulum_figures
from soil_run import FIRM, run_on_soil
from stops import after_stopping

import zmp_planner as zp
from zmp_planner.motion.braking import brake
from zmp_planner.planning.plan import base_pose_of, trajectory_of
from zmp_planner.planning.request import environment_of, loaded_machine_of
from zmp_planner.simulation.in_mujoco import MujocoSimulator
from zmp_planner.stability.trajectory import arm_moves
from zmp_planner.world.soil.ground_models import GROUND_MODELS
from zmp_planner.world.terrain.surfaces import Bounds

LOAD, SLOPE = zp.Payload(4000, hang=1.5), zp.Plane(12, 90)
RAISED = zp.State(joints={"boom": -0.5, "stick": -1.5})
SWING = zp.Request(RAISED, zp.Manipulation({"slew": 2.8}), LOAD, IDEAL)
DRIVE = zp.Request(RAISED, zp.Relocation(22, 5), replace(LOAD, mass=2000), IDEAL)


@settings(max_examples=5)
@given(st.integers(0, 199), st.floats(0.05, 0.95))
def test_a_swing_keeps_its_margin_and_ends_still_and_so_does_any_stop(seed, share):
    scenario, plan = hanging_swing(seed)
    machine, terrain, request = scenario.machine, scenario.terrain, scenario.request
    assert plan.ok, plan.message
    margin, left = pendulum_figures(terrain, plan, request.payload)
    assert (margin >= 0.15, left < 2) == (True, True)
    assert plan.min_margin == pytest.approx(margin, abs=0.05)
    assert after_stopping(machine, terrain, request, plan, int(share * len(plan.time)))[0] >= 0.15


def test_verify_finds_the_sway_of_a_plan_for_a_rigid_load(machine, planner):
    rigid = planner.plan(SLOPE, replace(SWING, payload=zp.Payload(4000)))
    assert pendulum_figures(SLOPE, rigid, LOAD)[1] > 10
    assert "sway_at_the_end" in {each.rule for each in zp.verify(machine, SLOPE, SWING, rigid)}


def test_a_plan_holds_for_each_length_in_its_range(planner):
    plan = planner.plan(SLOPE, replace(SWING, payload=replace(LOAD, hang_range=(1.2, 1.9))))
    assert plan.ok, plan.message
    for length in (1.2, 1.37, 1.71, 1.9):
        margin, left = pendulum_figures(SLOPE, plan, LOAD, length=length)
        assert (margin >= 0.15, left < 2) == (True, True)


def test_a_plan_holds_whichever_way_the_load_swings_at_the_start(planner):
    steep = zp.Plane(17, 90)
    plan = planner.plan(steep, replace(SWING, payload=replace(LOAD, sway_deg=12)))
    assert "may still be swinging by 12 degrees" in plan.message
    for way in np.sin(np.radians(12)) * np.exp(1j * np.arange(6)):
        assert pendulum_figures(steep, plan, LOAD, lean=(way.real, way.imag))[0] >= 0.15


@pytest.mark.parametrize("soil", ["ideal", "firm"])
def test_a_drive_ends_still_and_bears_any_stop(machine, planner, soil):
    terrain, request = hills(4, relief=1.0), replace(DRIVE, safety=zp.Safety(soil=soil))
    plan = planner.plan(terrain, request)
    assert plan.ok, plan.message
    margin, left = pendulum_figures(terrain, plan, request.payload)
    assert (margin >= 0.15, left < 2) == (True, True)
    assert zp.verify(machine, terrain, request, plan) == []
    for dead in (False, True):
        index = int(np.abs(plan.base.speed).argmax())
        margin, sway, seconds = after_stopping(machine, terrain, request, plan, index, dead=dead)
        assert (margin >= 0.15, sway < 23, seconds < 3) == (True, True, True)


def test_after_a_stop_the_next_plan_allows_for_the_sway(machine):
    def interfere(run):
        if run.track and run.track[-1][0] > 3:
            run.pilot.update(obstacles=[zp.Obstacle(17, 0, 0.3)])

    request = replace(DRIVE, goal=zp.Relocation(32, 0))
    run = run_on_soil(machine, hills(4, relief=0.3), request, FIRM, interfere=interfere)
    assert run.arrived, run.pilot.reason
    assert "swinging by 25 degrees" in run.plans[-1].message


def test_the_load_keeps_room_to_swing(planner):
    """A post that the load would miss if it were held, though not by much."""
    reach = zp.at_rest(planner.machine, zp.Plane(), RAISED).tool[0, 3]
    post = zp.Obstacle(0, reach + 0.4, 0.1, height=2.5)
    plan = planner.plan(zp.Plane(), replace(SWING, obstacles=[post]))
    tips = planner.machine.pivots(plan.joints.position)
    nearest = np.hypot(*(tips[:, :2] - post.place).T).argmin()
    assert np.hypot(*(tips[nearest, :2] - post.place)) > 1.0 or tips[nearest, 2] - 1.5 > 2.5


def test_a_rope_that_is_too_long_is_refused(planner):
    plan = planner.plan(SLOPE, replace(SWING, payload=replace(LOAD, hang=9.0)))
    assert plan.status is zp.Status.START_UNSTABLE
    assert "too close to the ground" in plan.message


def test_mujoco_swings_as_the_oracle_does(machine, planner):
    request = replace(SWING, payload=zp.Payload(2000, hang=1.5))
    loaded = loaded_machine_of(machine, flat := zp.Plane(), request)
    scene = environment_of(flat, request).scene(loaded, Bounds.around(0, 0, 5))
    for planned, least, most in ((request.payload, 0, 3), (zp.Payload(2000), 10, 90)):
        plan = planner.plan(flat, replace(request, payload=planned))
        q = plan.joints.position
        world = MujocoSimulator(
            scene, np.zeros(3), q[0], GROUND_MODELS["ideal"], 1, machine.vehicle
        )
        began, sways = world.time, []

        def joints(time, plan=plan, began=began):
            return np.array([np.interp(time - began, plan.time, x) for x in plan.joints.position.T])

        while world.time - began < plan.duration + 3:
            world.advance(0, 0, joints)
            sways.append(np.degrees(np.arccos(min(-world.hanging[2], 1))))
        left = max(sways[-140:])
        assert least < left < most
        assert left == pytest.approx(
            pendulum_figures(flat, plan, request.payload)[1], rel=0.2, abs=2
        )
    assert not play(machine, SLOPE, SWING, trajectory_of(planner.plan(SLOPE, SWING))).tipped


@pytest.mark.parametrize(
    "given",
    [{"hang": 0}, {"hang_range": (1, 2)}, {"hang": 3, "hang_range": (1, 2)}, {"sway_deg": -1}],
)
def test_bad_loads_are_errors(given):
    with pytest.raises(zp.InputError, match=r"hang|sway"):
        zp.Payload(100, **given)


def test_a_stop_in_a_drives_first_arm_move_never_sets_off(machine, planner):
    on_the_ground = replace(LOAD, hang=2.7)
    request = zp.Request(zp.State(), zp.Relocation(15, 0), on_the_ground, IDEAL)
    plan = planner.plan(slope := zp.Plane(), request)
    loaded, motion = loaded_machine_of(machine, slope, request), trajectory_of(plan)
    (first, last), *_ = arm_moves(motion.position)
    assert first < 2
    for index in np.linspace(10, last - 2, 6).astype(int):
        assert not np.ptp(brake(loaded, motion, base_pose_of(plan), index)[0].poses, axis=0).any()
        assert after_stopping(machine, slope, request, plan, index)[0] >= 0.15
