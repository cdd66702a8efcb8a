from dataclasses import replace
from functools import cache

import numpy as np
import oracle
import pytest
from cases import DRY, IDEAL, SWUNG, TREE, example, hills, sampled
from closed_loop import rehearse
from hypothesis import given, settings
from hypothesis import strategies as st

import zmp_planner as zp
from zmp_planner.execution.follower.follower import Follower
from zmp_planner.execution.follower.interface import FollowerSettings, Measurement
from zmp_planner.execution.follower.reference import ReferenceTrajectory
from zmp_planner.execution.protocol import Phase
from zmp_planner.execution.supervisor.recheck import recheck
from zmp_planner.motion.tracking import MARGIN_SHARE
from zmp_planner.planning.plan import splice, trajectory_of
from zmp_planner.planning.request import loaded_machine_of
from zmp_planner.planning.verify import judge
from zmp_planner.simulation.kinematic import Imperfections

ROUGH = Imperfections(slip=0.1, lag=0.2, pose_noise=0.05)
FLAT_DRIVE = zp.Request(zp.State(), zp.Relocation(60, 0), TREE, IDEAL)


@cache
def planned(name):
    if name in ("hills", "flat"):
        machine = zp.load_machine("feller_buncher")
        drive = zp.Request(
            zp.State(-25, -20, -0.6, SWUNG), zp.Relocation(25, 20, 0.0, {"slew": 0.5}), TREE, IDEAL
        )
        scenario = zp.Scenario(
            machine, *((hills(4, 2.0), drive) if name == "hills" else (zp.Plane(), FLAT_DRIVE))
        )
        plan = zp.Planner(machine).plan(scenario.terrain, scenario.request)
    else:
        scenario, plan = example(name)
    assert plan.ok, plan.message
    return scenario, ReferenceTrajectory(
        loaded_machine_of(scenario.machine, scenario.terrain, scenario.request), plan
    )


def true_margin(scenario, run):
    return judge(scenario.machine, scenario.terrain, scenario.request, run.motion).margin.min()


@settings(max_examples=80)
@given(
    st.sampled_from(["hills", "ridge_with_tree", "swing_30deg_full", "swing_and_back_up"]),
    st.integers(0, 1000),
    st.sampled_from([1.0, 1.0, 0.8]),
)
def test_a_stop_from_any_instant_keeps_the_margin(name, permille, rate):
    scenario, reference = planned(name)
    index = int(permille / 1000 * (len(reference.plan.time) - 4))
    stop = reference.stop_from(index, rate).plan
    whole = splice(reference.plan, max(index - 5, 0), index, stop) if rate == 1 else stop
    robot = oracle.Robot(oracle.FELLER_BUNCHER, TREE)
    found = oracle.figures(
        robot, oracle.surface(scenario.terrain, whole.base.x, whole.base.y), whole
    )
    safety, limits = scenario.request.safety, reference.loaded.base_limits
    assert found.margin.min() >= safety.margin
    assert found.friction.max() <= (safety.friction or np.inf)
    assert np.abs(found.acceleration).max() <= 1.02 * limits.acceleration
    assert (np.abs(whole.joints.acceleration) <= 1.02 * scenario.machine.acceleration).all()
    assert stop.joints.position[0] == pytest.approx(reference.plan.joints.position[index], abs=1e-3)
    assert not np.r_[stop.joints.velocity[-1], found.speed[-1]].round(7).any()


def test_a_stop_on_level_ground_is_nearly_as_short_as_the_brakes_allow():
    _, reference = planned("flat")
    assert reference.stop_from(reference.index(10), 1.0).duration < 1.25 * 2.78


def test_a_sudden_zero_on_the_ridge_would_tip_the_machine_where_the_stop_does_not():
    scenario, reference = planned("ridge_with_tree")
    steep = next(k for k, rise in enumerate(reference.plan.base.rise_ahead) if rise < -0.97)

    def at_the_steepest(action):
        return lambda now, follower, vehicle: (
            follower.clock > reference.plan.time[steep] and action(follower, vehicle)
        )

    braked = rehearse(
        reference,
        scenario.terrain,
        Imperfections(),
        interfere=at_the_steepest(lambda f, _: f.stop("test")),
    )
    dropped = rehearse(
        reference,
        scenario.terrain,
        Imperfections(),
        interfere=at_the_steepest(lambda f, v: (f.abandon("test"), v.drive(0, 0))),
    )
    assert true_margin(scenario, braked) > 0 > true_margin(scenario, dropped)
    assert braked.follower.phase is Phase.STOPPED


def test_it_arrives_despite_slip_lag_and_noise_with_corrections_inside_the_margin():
    scenario, reference = planned("hills")
    shares = []

    def watch(now, follower, vehicle):
        shares.append(
            follower.tracker.zmp_shift / reference.plan.zmp.margin[reference.index(follower.clock)]
        )
        if np.abs(vehicle.qd).max() > 0.05:
            assert np.abs(vehicle.rates).max() < 0.1, "the arm moves while the base does"

    run = rehearse(reference, scenario.terrain, ROUGH, interfere=watch)
    assert run.follower.phase is Phase.ARRIVED
    assert np.hypot(run.motion.x[-1] - 25, run.motion.y[-1] - 20) < 0.25
    assert abs(run.motion.yaw[-1] - reference.plan.base.yaw[-1]) < 0.05
    assert run.motion.position[-1] == pytest.approx(reference.plan.joints.position[-1], abs=1e-3)
    assert true_margin(scenario, run) >= (1 - MARGIN_SHARE) * reference.plan.min_margin
    assert 0.05 < max(shares) <= MARGIN_SHARE + 1e-12


def test_noise_does_not_move_the_base_during_an_arm_motion():
    scenario, reference = planned("swing_30deg_full")
    run = rehearse(reference, scenario.terrain, ROUGH)
    assert run.follower.phase is Phase.ARRIVED
    assert not np.ptp(np.c_[run.motion.x, run.motion.y, run.motion.yaw], axis=0).any()


@pytest.mark.parametrize(
    ("name", "words", "upset"),
    [
        ("flat", "m off the plan", lambda vehicle: vehicle.pose.__iadd__((0, 0.05, 0))),
        ("flat", "yaw", lambda vehicle: vehicle.pose.__iadd__((0, 0, 0.03))),
        (
            "flat",
            "tracks do not answer",
            lambda vehicle: setattr(vehicle, "_flaws", Imperfections(1)),
        ),
        ("swing_30deg_full", "joint slew", lambda vehicle: vehicle.q.put(0, 0.5)),
    ],
)
def test_too_large_an_error_stops_it(name, words, upset):
    scenario, reference = planned(name)
    run = rehearse(
        reference,
        scenario.terrain,
        Imperfections(),
        interfere=lambda now, f, vehicle: 2 < now < 6 and upset(vehicle),
    )
    assert run.follower.phase is Phase.STOPPED
    assert words in run.follower.reason


@pytest.mark.parametrize("when", [0.0, 0.03, 1.0, 4.5])
def test_a_stop_replaces_the_arm_motion_that_is_under_way(when):
    scenario, reference = planned("swing_30deg_full")
    run = rehearse(
        reference,
        scenario.terrain,
        Imperfections(lag=0),
        interfere=lambda now, f, _: now > when and f.stop("test"),
    )
    assert run.follower.phase is Phase.STOPPED
    assert run.motion.position[-1, 0] <= when * np.pi / 4 + 0.5
    assert np.abs(np.diff(run.motion.position, 2, axis=0)).max() / 0.02**2 < 1.1 * np.pi / 2


def test_stale_inputs_brake_it_without_a_jump():
    _, reference = planned("flat")
    follower, speeds = Follower(FollowerSettings()), []
    follower.start(reference, Measurement(*reference.at(0)[::2]))
    while follower.busy:
        now = 0.02 * (len(speeds) + 1)
        speeds.append(
            follower.step(
                now, "no odometry" if now > 6 else Measurement(*reference.at(now)[::2])
            ).speed
        )
    assert (follower.phase, speeds[-1]) == (Phase.STOPPED, 0)
    assert follower.reason == "no odometry; the machine could not be measured at rest"
    assert np.abs(np.diff(speeds)).max() / 0.02 < 1.05


def test_a_plan_that_starts_elsewhere_or_comes_too_late_is_refused():
    _, reference = planned("flat")
    follower, (pose, _, q) = Follower(FollowerSettings()), reference.at(0)
    with pytest.raises(zp.InputError, match=r"1\.00 from the machine's place"):
        follower.start(reference, Measurement(pose + np.eye(3)[1], q))
    follower.start(reference, Measurement(pose, q))
    follower.step(0.0, Measurement(pose, q))
    follower.step(0.1, Measurement(pose, q))
    with pytest.raises(zp.InputError, match="too late"):
        follower.take_over(reference, 0.0, 0.1)
    with pytest.raises(zp.InputError, match="does not begin in the state"):
        follower.take_over(reference, 5.0, 0.1)


@pytest.mark.parametrize(
    ("name", "at", "goal", "rolls_on"),
    [
        ("flat", 6.0, zp.Relocation(50, 25), True),
        ("flat", 6.0, zp.Relocation(-10, 0), False),
        ("flat", 6.0, zp.Manipulation({"slew": 1.0}), False),
        ("hills", 1.0, zp.Relocation(0, 0), False),
        ("hills", 18.0, zp.Relocation(30, 10), True),
    ],
)
def test_a_new_plan_takes_over_from_the_moving_state(planner, name, at, goal, rolls_on):
    scenario, reference = planned(name)
    request, index = replace(scenario.request, goal=goal), reference.trajectory.index_at(at)
    plan = planner.plan(scenario.terrain, request, continuing=(reference.plan, at))
    assert plan.ok, plan.message
    if rolls_on:
        assert plan.base.speed[:200].min() > 0.1
    whole = splice(reference.plan, 0, index, plan)
    broken = {
        violation.rule
        for violation in judge(
            scenario.machine, scenario.terrain, request, trajectory_of(whole)
        ).violations
    }
    assert broken <= ({"goal"} if isinstance(goal, zp.Manipulation) else set())

    def hand_over(now, follower, _):
        if follower.reference is reference and follower.clock > at - 0.5:
            follower.take_over(ReferenceTrajectory(reference.loaded, plan), at, now)

    run = rehearse(reference, scenario.terrain, ROUGH, interfere=hand_over)
    assert run.follower.phase is Phase.ARRIVED
    assert np.hypot(run.motion.x[-1] - plan.base.x[-1], run.motion.y[-1] - plan.base.y[-1]) < 0.25


def test_a_new_map_is_passed_replanned_or_stopped_for():
    scenario, reference = planned("flat")

    def pit_at(x_pit, time=6.0):
        terrain = sampled(lambda x, y: -2 * (np.hypot(x - x_pit, y) < 1.5), 70)
        return recheck(scenario.machine, terrain, scenario.request, reference.plan, time)

    assert pit_at(3) is None
    assert 7 < pit_at(45).handover < 11
    assert pit_at(21).handover is None
    overloaded = replace(scenario.request, payload=zp.Payload(40000))
    assert (
        recheck(scenario.machine, scenario.terrain, overloaded, reference.plan, 6.0).handover
        is None
    )


def test_rounding_in_the_rates_of_a_resting_base_cannot_hold_up_an_arm_move():
    scenario, reference = planned("hills")
    dusty = replace(
        reference.plan,
        base=replace(reference.plan.base, yaw_rate=reference.plan.base.yaw_rate + 1e-9),
    )

    def not_forever(now, *_):
        assert now < 2 * reference.duration

    run = rehearse(
        ReferenceTrajectory(reference.loaded, dusty),
        scenario.terrain,
        Imperfections(),
        interfere=not_forever,
    )
    assert run.follower.phase is Phase.ARRIVED


@pytest.mark.parametrize(("speed", "reason"), [(0.2, "off the plan"), (0.06, "not come to rest")])
def test_a_machine_that_only_its_running_tracks_hold_in_place_has_not_arrived(speed, reason):
    scenario, reference = planned("flat")

    def slide(now, follower, vehicle):
        assert now < 100
        if follower.clock > reference.duration - 3 and follower.phase is Phase.FOLLOWING:
            vehicle.pose[0] += speed * 0.02

    run = rehearse(reference, scenario.terrain, Imperfections(lag=0.2), interfere=slide)
    assert run.follower.phase is Phase.STOPPED
    assert reason in run.follower.reason


@pytest.mark.parametrize("shift", [(0.3, 0, 0), (0, 0.15, 0), (0, 0, 0.1)])
def test_a_parked_base_is_commanded_to_stand_wherever_it_is_measured(machine, shift):
    request = zp.Request(zp.State(), zp.Relocation(6, 0, 1.0, {"slew": 3.0}), safety=DRY)
    plan = zp.Planner(machine).plan(zp.Plane(), request)
    reference = ReferenceTrajectory(loaded_machine_of(machine, zp.Plane(), request), plan)
    twists = []

    def slide(now, follower, vehicle):
        if vehicle.q[0] > 0.3:
            vehicle.pose += np.multiply(shift, not twists)
            twists.append(tuple(vehicle._command))

    rehearse(reference, zp.Plane(), Imperfections(lag=0.2), interfere=slide)
    assert set(twists) == {(0, 0)}
