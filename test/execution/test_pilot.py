"""The whole closed loop, on soil."""

from dataclasses import replace

import numpy as np
import pytest
from cases import TREE, example, random_drive, random_swing, sampled
from oracle import assert_keeps_the_contract
from soil_run import FIRM, HARD, run_on_soil

import zmp_planner as zp
from zmp_planner.stability.trajectory import arm_moves
from zmp_planner.world.soil.ground_models import GROUND_MODELS

LEVEL = sampled(lambda x, y: 0, 50, 1)
DRIVE = zp.Request(zp.State(), zp.Relocation(35, 0))


def assert_arrives_upright(run):
    assert run.arrived, (run.pilot.state, run.pilot.reason, run.miss)
    assert run.locks > 0 == run.locks_rolled


@pytest.mark.parametrize("stiffness", [FIRM, HARD])
def test_the_demo(machine, stiffness):
    scenario, plan = example("hillside")
    assert len(arm_moves(plan.joints.position)) >= 1
    assert_arrives_upright(
        run_on_soil(machine, scenario.terrain, scenario.request, stiffness, 1, 1)
    )


@pytest.mark.parametrize("name", ["kuraiyama_reaching_3", "quebec_tree_1", "slovenia_empty_1"])
def test_drives_on_real_lidar(shared, machine, name):
    scenario = zp.load_scenario(shared / f"scenarios/soil/{name}.yaml")
    run = run_on_soil(machine, scenario.terrain, scenario.request, FIRM, 2, 1)
    assert_arrives_upright(run)
    assert_keeps_the_contract(machine, scenario.terrain, scenario.request, run.plans[0])


@pytest.mark.parametrize(
    ("make", "seed"),
    [(random_drive, k) for k in (1, 2, 3, 23)] + [(random_swing, k) for k in (1, 2, 6, 70, 145)],
)
def test_random_requests(make, seed):
    scenario = make(seed)
    stiffness = GROUND_MODELS[scenario.request.safety.soil].stiffness
    assert_arrives_upright(
        run_on_soil(scenario.machine, scenario.terrain, scenario.request, stiffness, seed, 3)
    )


def test_a_run_can_be_repeated(machine):
    request = replace(DRIVE, goal=zp.Relocation(8, 6))
    first, second = (run_on_soil(machine, LEVEL, request, FIRM) for _ in range(2))
    assert np.array_equal(first.track, second.track)


def test_with_no_plan_it_is_stopped_and_commands_rest(machine):
    pilot = zp.Pilot(machine, LEVEL, replace(DRIVE, obstacles=[zp.Obstacle(35, 0, 1)]))
    assert pilot.state == "IDLE"
    command = pilot.step(0.0, zp.State())
    assert (pilot.state, command.speed, command.turn_rate) == ("STOPPED", 0, 0)
    assert list(command.joints.values()) == list(machine.home)
    assert pilot.reason.startswith("GOAL_UNSTABLE")


def test_a_new_map_is_driven_round(machine):
    def dig(run):
        if len(run.track) == 100:
            run.pilot.update(terrain=sampled(lambda x, y: -2 * (np.hypot(x - 26, y) < 1.5), 50, 1))

    run = run_on_soil(machine, LEVEL, DRIVE, FIRM, interfere=dig)
    assert run.arrived, run.pilot.reason
    assert np.hypot(*(np.array(run.track)[:, :2] - (26, 0)).T).min() > 3


def test_a_load_that_the_plan_cannot_bear_stops_it(machine):
    def overload(run):
        if len(run.track) == 100:
            run.pilot.update(payload=replace(TREE, mass=30000))

    run = run_on_soil(machine, LEVEL, DRIVE, FIRM, interfere=overload)
    assert (run.pilot.state, run.pilot.reason[:24]) == ("STOPPED", "the plan no longer holds")


def drive_without_skidding(pilot, push):
    """On tracks that do as they are told. `push(time)` is a speed to the left."""
    pose, joints, errors = np.zeros(3), {}, []
    for time in np.arange(0, 200, 0.02):
        command = pilot.step(time, zp.State(*pose, joints))
        if pilot.state in ("ARRIVED", "STOPPED"):
            break
        ahead, joints = command.speed * np.exp(1j * pose[2]), command.joints
        pose += 0.02 * np.array(
            [ahead.real, ahead.imag + push(time) * bool(command.speed), command.turn_rate]
        )
        errors.append(pose[1])
    return pose, np.array(errors)


def test_a_steady_side_slip_is_steered_against(machine):
    slow = replace(DRIVE, base_limits=replace(machine.base_limits, speed=0.8))
    pilot = zp.Pilot(machine, LEVEL, slow)
    pose, errors = drive_without_skidding(pilot, lambda _: 0.1)
    assert pilot.state == "ARRIVED"
    assert np.abs(errors).max() < 0.5
    assert abs(errors[int(0.85 * len(errors))]) < 0.08
    assert np.hypot(pose[0] - 35, pose[1]) < 0.45


def test_a_machine_that_is_thrown_off_its_plan_gets_a_new_one_from_where_it_is(machine):
    pilot = zp.Pilot(machine, LEVEL, DRIVE)
    pose, errors = drive_without_skidding(pilot, lambda time: 4.0 * (5 < time < 5.5))
    assert errors.max() > 1.5
    assert pilot.state == "ARRIVED", pilot.reason
    assert pilot.plan.base.x[0] > 10
    assert np.hypot(pose[0] - 35, pose[1]) < 0.45


def test_a_swing_on_hard_ground_does_not_walk_the_machine_away():
    scenario = random_swing(151)
    run = run_on_soil(scenario.machine, scenario.terrain, scenario.request, 70e6, 151, 0.2)
    assert run.arrived, run.pilot.reason
    assert np.abs(np.array(run.track)[:, :2]).max() < 0.5  # as near as a drive has to arrive


def test_the_yaw_that_a_swing_causes_is_not_taken_for_creep():
    scenario = random_swing(4145)
    request = replace(scenario.request, safety=replace(scenario.request.safety, height_error=0))
    run = run_on_soil(scenario.machine, scenario.terrain, request, HARD, 0, lag=0.16)
    assert run.arrived, run.pilot.reason
    assert np.hypot(*np.array(run.track)[:, :2].T).max() < 0.2


@pytest.mark.parametrize("seed", [3047, 3217])
def test_a_machine_stands_at_its_goal_on_steep_hard_ground(seed):
    scenario = random_drive(seed)
    run = run_on_soil(scenario.machine, scenario.terrain, scenario.request, HARD, seed)
    assert run.arrived, run.pilot.reason
