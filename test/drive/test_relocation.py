import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import oracle
import pytest
from cases import (
    IDEAL,
    SHARED,
    SWUNG,
    TREE,
    example,
    hills,
    on_ideal_ground,
    random_drive,
    sampled,
    scene_for,
)
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracle import assert_keeps_the_contract

import zmp_planner as zp
from zmp_planner.budget import Budget
from zmp_planner.drive import arm_motions
from zmp_planner.drive.paper import refine
from zmp_planner.drive.problem import EntryVelocity
from zmp_planner.drive.search.arcs import Path
from zmp_planner.drive.shaping.segments import segments_of
from zmp_planner.drive.traversability.edges import EdgeValidator
from zmp_planner.drive.traversability.states import StateValidator
from zmp_planner.drive.traversability.traversability import Traversability
from zmp_planner.errors import Refusal
from zmp_planner.stability.trajectory import arm_moves

ACROSS = zp.Request(zp.State(-40, -35, 2.0), zp.Relocation(40, 35), TREE, IDEAL)
SLALOM = zp.Request(
    zp.State(),
    zp.Relocation(50, 0),
    safety=IDEAL,
    obstacles=[zp.Obstacle(15, 1, 4), zp.Obstacle(35, -3, 6)],
)


def ring(x, y, radius=8.0):
    return [
        zp.Obstacle(x + radius * np.cos(a), y + radius * np.sin(a), 0.4)
        for a in np.linspace(0, 6.28, 40)
    ]


@pytest.mark.parametrize(
    ("name", "longest", "moves"), [("ridge", 33, 0), ("ridge_with_tree", 45, 1)]
)
def test_the_papers_drives(name, longest, moves):
    scenario, plan = example(name)
    found = assert_keeps_the_contract(scenario.machine, scenario.terrain, scenario.request, plan)
    assert 30.2 <= plan.duration <= longest
    assert len(arm_moves(plan.joints.position)) == moves
    assert "on ideal soil" in plan.message
    assert plan.base.speed.min() > -1e-3
    # Where an acceleration steps, the oracle's differences put the step a little elsewhere.
    zmp = np.c_[plan.zmp.x, plan.zmp.y]
    steps = np.abs(np.gradient(zmp, axis=0))[1:-1]
    assert (np.abs(zmp[1:-1] - found.zmp) < 0.05 + steps / 10).all()


ROUTES = sorted(
    [
        *SHARED.glob("scenarios/routes/*_empty_*.yaml"),
        *SHARED.glob("scenarios/routes/*_swung_1.yaml"),
    ]
)


@pytest.mark.parametrize("path", ROUTES or [None], ids=lambda path: path and path.stem)
def test_drives_on_real_lidar(shared, planner, path):
    scenario = on_ideal_ground(path)
    assert_keeps_the_contract(
        scenario.machine,
        scenario.terrain,
        scenario.request,
        planner.plan(scenario.terrain, scenario.request),
    )


@settings(max_examples=12)
@given(
    st.integers(0, 999),
    st.floats(-3, 3),
    st.none() | st.floats(-3, 3),
    st.booleans(),
    st.booleans(),
)
def test_random_drives_keep_the_contract(machine, planner, seed, yaw, goal_yaw, swung, may_reverse):
    limits = replace(machine.base_limits, reverse_speed=float(may_reverse))
    start = zp.State(-25, -20, yaw, SWUNG if swung else {})
    terrain = hills(seed, 2.5)
    request = zp.Request(
        start, zp.Relocation(25, 20, goal_yaw), TREE, IDEAL, base_limits=limits, seed=seed
    )
    plan = planner.plan(terrain, request)
    assume(
        plan.status not in (zp.Status.START_UNSTABLE, zp.Status.GOAL_UNSTABLE)
        and not plan.recovery_time
    )
    assert_keeps_the_contract(machine, terrain, request, plan)
    assert zp.verify(machine, terrain, request, plan) == []


@pytest.mark.parametrize(
    "goal",
    [
        zp.Relocation(0, 0),
        zp.Relocation(0, 0, yaw=2),
        zp.Relocation(0.1, 0.1),
        zp.Relocation(0, 0.6, yaw=0),
        zp.Relocation(-3, 0),
        zp.Relocation(12, 5, yaw=-2, joints={"slew": 1.0}),
        zp.Relocation(0, 0, joints={"slew": -1.0}),
    ],
    ids=str,
)
def test_goals_close_by(machine, planner, goal):
    request = zp.Request(zp.State(), goal, TREE, IDEAL)
    plan = planner.plan(zp.Plane(10, 30), request)
    assert plan.ok, plan.message
    assert zp.verify(machine, zp.Plane(10, 30), request, plan) == []
    assert plan.duration < 16


def test_it_reverses_only_where_that_pays(planner):
    near, far = (
        planner.plan(zp.Plane(), zp.Request(zp.State(), zp.Relocation(x, 0), safety=IDEAL))
        for x in (-3, -40)
    )
    assert near.base.speed.max() < 1e-3
    assert far.base.speed.min() > -1e-3


def test_the_same_seed_gives_the_same_plan(machine, planner):
    first, second = (each.plan(hills(5, 3), ACROSS) for each in (planner, zp.Planner(machine)))
    assert first.ok
    assert np.array_equal(
        np.c_[first.base.x, first.joints.position], np.c_[second.base.x, second.joints.position]
    )


def test_it_flows_through_corners_without_chatter(planner):
    plan = planner.plan(zp.Plane(), SLALOM)
    assert plan.base.speed[(plan.time > 4) & (plan.time < plan.duration - 4)].min() > 2
    acceleration = np.diff(plan.base.speed) / plan.time[1]
    assert np.abs(np.diff(acceleration)).sum() < 8


def test_refinement_pays_and_a_window_that_fails_costs_only_time(machine, planner, monkeypatch):
    refined = planner.plan(zp.Plane(), SLALOM)
    monkeypatch.setattr(refine, "solve_window", lambda *_: None)
    unrefined = planner.plan(zp.Plane(), SLALOM)
    assert refined.duration < unrefined.duration
    monkeypatch.setattr(refine, "solve_window", lambda window: 30.0 * window.movable)
    for plan in (unrefined, planner.plan(zp.Plane(), SLALOM)):
        assert zp.verify(machine, zp.Plane(), SLALOM, plan) == []


def test_a_jerk_limit(machine, planner):
    request = replace(ACROSS, base_limits=replace(machine.base_limits, jerk=0.8))
    plan = planner.plan(hills(5), request)
    found = assert_keeps_the_contract(machine, hills(5), request, plan)
    assert (
        np.abs(np.diff(found.acceleration))[np.abs(plan.base.speed[2:-1]) > 0.05].max()
        / plan.time[1]
        <= 0.8
    )


def test_doubt_about_mass_and_slope_holds_on_a_drive(machine, planner):
    safety = replace(IDEAL, slope_error_deg=2, max_slope_deg=24)
    plan = planner.plan(
        hills(5), replace(ACROSS, payload=replace(TREE, mass_range=(3000, 5000)), safety=safety)
    )
    ground = oracle.surface(hills(5), plan.base.x, plan.base.y)
    assert np.degrees(np.arctan(np.hypot(plan.base.rise_ahead, plan.base.rise_left))).max() <= 22
    for mass, (east, north) in ((3000, (0.034, 0)), (5000, (-0.024, 0.024)), (5000, (0, -0.034))):
        robot = oracle.Robot(
            oracle.FELLER_BUNCHER,
            zp.Payload(mass, TREE.com, np.multiply(TREE.inertia, mass / 4000)),
        )
        found = oracle.figures(
            robot, lambda x, y, east=east, north=north: ground(x, y) + east * x + north * y, plan
        )
        assert found.margin.min() >= 0.15
        assert found.friction.max() <= 0.7
        assert found.off_centre.max() <= 0


def test_it_threads_a_gap_little_wider_than_the_tracks(machine, planner):
    fence = [
        zp.Obstacle(15, 2.3 + side * y, 0.3) for side in (1, -1) for y in np.arange(2.1, 45, 1.5)
    ]
    terrain = sampled(lambda x, y: 0)
    request = zp.Request(zp.State(), zp.Relocation(30, -4), safety=IDEAL, obstacles=fence)
    assert zp.verify(machine, terrain, request, planner.plan(terrain, request)) == []


@pytest.mark.parametrize(
    ("status", "words", "terrain", "changes"),
    [
        ("NO_PATH", "the goal at (30.0, 0.0) is walled in", zp.Plane(), {"obstacles": ring(30, 0)}),
        ("NO_PATH", "the start at (0.0, 0.0) is walled in", zp.Plane(), {"obstacles": ring(0, 0)}),
        (
            "NO_PATH",
            "walled in",
            sampled(lambda x, y: -3 * (np.abs(np.hypot(x - 30, y) - 8) < 2), 50),
            {},
        ),
        (
            "START_OFF_MAP",
            "spans x -40.0 to 40.0",
            sampled(lambda x, y: 0),
            {"start": zp.State(90, 0)},
        ),
        ("START_OFF_MAP", "unknown ground", sampled(lambda x, y: np.where(x < 10, np.nan, 0)), {}),
        ("GOAL_OFF_MAP", "(30.00, 0.00)", sampled(lambda x, y: 0, 20), {}),
        ("GOAL_OFF_MAP", "unknown ground", sampled(lambda x, y: np.where(x > 20, np.nan, 0)), {}),
        ("START_UNSTABLE", "holds it up to 35.0 degrees", zp.Plane(40, 0), {"safety": IDEAL}),
        (
            "GOAL_UNSTABLE",
            "friction",
            sampled(lambda x, y: np.maximum(x - 20, 0)),
            {"safety": IDEAL},
        ),
        ("GOAL_UNSTABLE", "obstacle", zp.Plane(), {"obstacles": [zp.Obstacle(30, 0, 1)]}),
        (
            "INVALID_REQUEST",
            "did you mean 'slew'",
            zp.Plane(),
            {"start": zp.State(joints={"slw": 0})},
        ),
        ("INVALID_REQUEST", "limit is 5000", zp.Plane(), {"goal": zp.Relocation(1e6, 0)}),
        ("TIMEOUT", "within 0.001 s", zp.Ridge(), {"timeout": 0.001}),
    ],
)
def test_a_refusal_says_what_and_where_and_holds_no_motion(
    planner, status, words, terrain, changes
):
    plan = planner.plan(terrain, replace(zp.Request(zp.State(), zp.Relocation(30, 0)), **changes))
    assert (plan.status, len(plan.time), plan.min_margin) == (status, 0, None)
    assert words in plan.message


def test_cancelling_reaches_into_the_search(planner):
    cancel = threading.Event()
    plan = planner.plan(
        zp.Plane(), SLALOM, cancel=cancel, progress=lambda stage: "search" in stage and cancel.set()
    )
    assert (plan.status, plan.message) == ("CANCELLED", "cancelled while searching for a route")


def test_a_deadline_settles_for_a_checked_plan(machine, planner, monkeypatch):
    """The clock is the test's own: it has all but run out, so nothing is refined."""
    monkeypatch.setattr(Budget, "elapsed", 29.0)
    plan = planner.plan(zp.Plane(), SLALOM)
    assert "timeout" in plan.message
    assert zp.verify(machine, zp.Plane(), SLALOM, plan) == []


@pytest.mark.parametrize("start", [-0.08, -6.0])
def test_a_goal_that_has_to_be_moved_is_still_met_within_its_tolerance(machine, planner, start):
    """The trunk leaves the tracks room only if they stop 0.2 m short of the goal."""
    trunks = [zp.Obstacle(2.65, 1.4, 0.01)]
    request = zp.Request(
        zp.State(start, 0), zp.Relocation(0.3, 0, yaw=0), safety=IDEAL, obstacles=trunks
    )
    assert zp.verify(machine, zp.Plane(), request, planner.plan(zp.Plane(), request)) == []


def test_joints_that_the_goal_leaves_free_make_room_for_those_that_it_names(machine, planner):
    """With the stick as it starts, that boom angle would put the head through the cab."""
    start = zp.State(joints={"boom": -0.2, "stick": -2.75, "head_pitch": 1.37})
    request = zp.Request(start, zp.Relocation(10, 0, joints={"boom": -0.7}))
    assert zp.verify(machine, zp.Plane(), request, planner.plan(zp.Plane(), request)) == []


@pytest.mark.parametrize(
    ("slope", "safety"), [(14.96, replace(IDEAL, max_slope_deg=15)), (34.8, IDEAL)]
)
def test_ground_that_is_barely_within_a_rule_all_the_way(machine, planner, slope, safety):
    terrain = zp.Plane(slope, 0)
    request = zp.Request(zp.State(), zp.Relocation(20, 2), safety=safety)
    assert zp.verify(machine, terrain, request, planner.plan(terrain, request)) == []


@given(st.floats(-0.2, 0.2), st.floats(2.5, 8), st.booleans())
def test_the_bend_in_which_a_new_plan_takes_over_fades_gently(machine, curvature, lead, goes_on):
    """A sudden change would ask for more yaw acceleration than any timing can save."""
    states = StateValidator(scene_for(machine, zp.Plane(), half=40), machine.home[None])
    path = Path(np.zeros(3), np.array([(lead + 20.0 * goes_on, 0, 0)]), np.zeros(1, dtype=int))
    (drive,), _ = segments_of(
        EdgeValidator(states, [], Budget()), path, EntryVelocity(1.5, curvature)
    )
    x, _, yaw = drive.poses(np.linspace(0, drive.spans, 20000))
    bend = np.diff(yaw) / np.diff(x)
    assert bend[0] == pytest.approx(curvature, rel=0.03, abs=1e-6)
    assert np.abs(np.diff(bend) / np.diff(x)[1:]).max() <= 12 * abs(curvature) / lead + 1e-4


def test_a_turn_that_fails_twice_is_not_tried_a_third_time():
    """Here the short way round slides too far, with the arm in any pose."""
    scenario = random_drive(1087)
    plan = zp.Planner(scenario.machine).plan(scenario.terrain, scenario.request)
    assert plan.ok, plan.message


@pytest.mark.parametrize("seed", [2408, 2715, 2798])
def test_a_search_that_keeps_finding_one_bad_route_is_pushed_off_it(seed):
    scenario = random_drive(seed)
    rigid = scenario.machine.with_vehicle(replace(scenario.machine.vehicle, suspension=None))
    plan = zp.Planner(rigid).plan(scenario.terrain, replace(scenario.request, timeout=300))
    assert plan.ok, plan.message


def test_an_arm_move_that_cannot_be_made_is_tried_once_and_then_avoided(planner, monkeypatch):
    asked, learn, learnt = [], Traversability.learn, []

    def refuse(problem, *_):
        asked.append((*problem.base_pose.position[0], *problem.goal, problem.model))
        raise Refusal(zp.Status.NO_PATH, "")

    def note(search, failures):
        learnt.extend(failures)
        learn(search, failures)

    monkeypatch.setattr(arm_motions, "plan_arm", refuse)
    monkeypatch.setattr(Traversability, "learn", note)
    # Held out to the side, the tree is in the way of the trunks.
    trunks = [zp.Obstacle(20, y, 0.3) for y in np.r_[-60:-3:2, 4:60:2]]
    request = zp.Request(
        zp.State(joints=SWUNG), zp.Relocation(40, 0), TREE, zp.Safety(soil="firm"), obstacles=trunks
    )
    planner.plan(zp.Plane(0), request, cancel=SimpleNamespace(is_set=lambda: len(learnt) > 2))
    assert len(asked) == len(set(asked)) > 0
    assert learnt[0].pose[:2] == pytest.approx(asked[0][:2])


@pytest.mark.parametrize("seed", [2, 38, 58, 78, 102, 126, 147])
def test_a_plan_for_soil_ends_at_the_goals_yaw_and_passes_verify(seed):
    """A slide in a turn changes the last heading, and rounding can change a rehearsal."""
    scenario, rng = random_drive(seed), np.random.default_rng(seed)
    machine, start = scenario.machine, scenario.request.start
    east, north = rng.uniform(-3, 3, 2) * machine.support.size[0]
    goal = zp.Relocation(start.x + east, start.y + north, rng.uniform(-3, 3))
    request = replace(scenario.request, goal=goal, obstacles=[], timeout=300)
    plan = zp.Planner(machine).plan(scenario.terrain, request)
    assert np.cos(plan.base.yaw[-1] - goal.yaw) >= np.cos(0.05)
    assert zp.verify(machine, scenario.terrain, request, plan) == []


@pytest.mark.parametrize("seed", [8, 20])
def test_a_machine_that_would_slide_off_its_goal_in_a_half_turn_finds_another_way(seed):
    scenario = random_drive(seed)
    start = scenario.request.start
    goal = zp.Relocation(start.x, start.y, start.yaw + 3)
    request = replace(scenario.request, goal=goal, timeout=300)
    plan = zp.Planner(scenario.machine).plan(scenario.terrain, request)
    assert zp.verify(scenario.machine, scenario.terrain, request, plan) == []


@pytest.mark.parametrize("gap", [0.35, 0.5])
def test_a_start_close_beside_a_wall_on_a_fine_map_can_be_left(planner, gap):
    ground = sampled(lambda x, y: 1.5 * ((y > 1.615 + gap) & (x < 0)), 25, 0.1)
    plan = planner.plan(ground, zp.Request(zp.State(), zp.Relocation(12, 0), safety=IDEAL))
    assert plan.ok, plan.message
