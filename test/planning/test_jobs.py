"""Jobs: their order, their look-ahead, their files, and their steps by the independent oracle."""

import csv
import json
import time
from dataclasses import replace

import numpy as np
import pytest
from cases import EXAMPLES, IDEAL, TREE
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import assert_keeps_the_contract

import zmp_planner as zp
from zmp_planner.budget import Budget
from zmp_planner.errors import Refusal
from zmp_planner.planning.agenda import Agenda, stages_of
from zmp_planner.planning.query import Query

FLAT, HOME, LIGHT = zp.Plane(), zp.State(), zp.Payload(900, (0, 0, 5))
TREES = [zp.Obstacle(14, 4, 0.2, "far"), zp.Obstacle(3, 4, 0.2, "near")]
PILE = zp.Place(2, -4.5, 1.5)


def fell(name, grasp=LIGHT, **more):
    return zp.Pick(obstacle=name, height=1.3, max_tilt_deg=3, grasp=grasp, **more)


def job_of(*steps, obstacles=TREES, **more):
    return zp.Request(HOME, zp.Job(steps, **more), obstacles=obstacles)


def order(plan):
    assert plan.ok, plan.message
    return [each.step for each in plan.steps]


@pytest.fixture(scope="module")
def thinning(planner):
    request = job_of(fell("far"), PILE, fell("near", TREE), PILE, zp.Relocation(3, 6))
    return request, planner.plan(FLAT, request)


def test_each_step_keeps_the_rules_with_its_own_load_and_trees(machine, thinning):
    request, plan = thinning
    assert order(plan) == [1, 2, 3, 4, 5]
    assert plan.duration == pytest.approx(sum(each.duration for each in plan.steps))
    steps = [each for _, each in stages_of(machine, request, plan)]
    assert [each.payload.mass for each in steps] == [0, 900, 0, 4000, 0]
    assert [len(each.obstacles) for each in steps] == [2, 1, 2, 1, 2]
    for asked, step in zip(steps, plan.steps, strict=True):
        assert_keeps_the_contract(machine, FLAT, replace(asked, obstacles=(), goal=PILE), step)
    assert zp.verify(machine, FLAT, request, plan) == []


def test_verify_names_the_step_that_is_wrong_or_missing(machine, thinning):
    request, plan = thinning
    steps = list(request.goal.steps)
    steps[2] = replace(steps[2], grasp=zp.Payload(40e3))
    found = zp.verify(machine, FLAT, replace(request, goal=zp.Job(steps)), plan)
    assert any(
        each.message.startswith("step 4 (place)") and "margin" in each.rule for each in found
    )
    (short,) = zp.verify(machine, FLAT, request, replace(plan, steps=plan.steps[:4]))
    assert short.message == "step 5 (relocation) is left out"
    with pytest.raises(zp.InputError, match="cannot take it"):
        zp.verify(machine, FLAT, request, replace(plan, steps=plan.steps[1:]))


def test_its_file_holds_a_whole_plan_for_each_step(planner, thinning, tmp_path):
    request, plan = thinning
    zp.save_plan(plan, path := tmp_path / "job.json")
    content, loaded = json.loads(path.read_text()), zp.load_plan(path)
    assert content["duration"] == plan.duration == loaded.duration
    (tmp_path / "step.json").write_text(json.dumps(content["steps"][1]))
    step = zp.load_plan(tmp_path / "step.json")
    assert np.array_equal(step.joints.position, plan.steps[1].joints.position)
    assert order(loaded) == order(plan)
    with pytest.raises(zp.InputError, match="one of its steps"):
        planner.plan(FLAT, replace(request, goal=zp.Relocation(9, 0)), continuing=(plan, 1.0))


def test_free_picks_are_taken_nearest_first_and_from_one_stance(planner):
    trees = [zp.Obstacle(x, y, 0.2, n) for x, y, n in ((23, 4, "b"), (19, 4, "a"), (3, 4, "c"))]
    steps = [
        s for n in "bac" for s in (fell(n, any_order=True), replace(PILE, x=2 if n == "c" else 21))
    ]
    plan = planner.plan(FLAT, job_of(*steps, obstacles=trees))
    assert order(plan) == [5, 6, 3, 4, 1, 2]
    assert [bool(each.base.speed.any()) for each in plan.steps] == [0, 0, 1, 0, 0, 0]


def test_a_felled_tree_opens_the_way_to_one_that_was_refused(planner):
    """The inner tree is the nearer to the start, but its neighbour leaves the head no room."""
    trees = [zp.Obstacle(4, 2, 0.1, "inner"), zp.Obstacle(4.5, 2.3, 0.4, "outer")]
    trees[1] = replace(trees[1], height=5.0)
    both = [
        fell("inner", any_order=True),
        PILE,
        replace(fell("outer", any_order=True), height=4.5),
        PILE,
    ]
    trees[0] = replace(trees[0], height=2.5)
    assert order(planner.plan(FLAT, job_of(*both, obstacles=trees))) == [3, 4, 1, 2]


def test_a_step_that_cannot_be_done_is_named_and_the_rest_can_go_on(machine, planner):
    steps = fell("far", zp.Payload(90e3)), PILE, fell("near"), PILE
    refused = planner.plan(FLAT, job_of(*steps))
    assert refused.status is zp.Status.GOAL_UNSTABLE
    assert refused.message.startswith("step 1 (pick 'far'): ")
    assert not refused.steps
    plan = planner.plan(FLAT, request := job_of(*steps, keep_going=True))
    assert (order(plan), [each.step for each in plan.skipped]) == ([3, 4], [1])
    assert "left out step 1 (pick 'far')" in plan.message
    assert zp.verify(machine, FLAT, request, plan) == []


def test_no_tree_is_taken_that_cannot_be_carried(planner):
    """The empty machine works under the ceiling, and a tall tree would not fit."""
    tall = replace(LIGHT, size=(0.4, 0.4, 12), centre=(0, 0, 6))
    for steps in ([fell("near", tall), PILE], [fell("near", tall)]):
        plan = planner.plan(FLAT, job_of(*steps, obstacles=[*TREES, zp.Ceiling(8.0)]))
        assert plan.message.startswith("step 1 (pick 'near'): its load could not be carried on")


def test_a_stance_that_the_load_cannot_leave_is_given_up_for_another(planner):
    """Where it starts, the machine just fits between two walls, and cannot swing a long log."""
    walls = [zp.BoxObstacle(-1, side * 2.1, 6, 0.2) for side in (1, -1)]
    log = zp.Payload(900, size=(0.4, 7, 0.4), max_tilt_deg=10)
    pick = zp.Pick(5, 0, 1.3, max_tilt_deg=3, grasp=log)
    back = zp.Manipulation({"slew": 1.5})
    alone = planner.plan(FLAT, zp.Request(HOME, pick, safety=IDEAL, obstacles=walls))
    plan = planner.plan(FLAT, replace(job_of(pick, back, obstacles=walls), safety=IDEAL))
    assert order(plan) == [1, 2]
    assert (alone.base.speed.any(), plan.steps[0].base.speed.any()) == (False, True)


def test_a_job_resumes_with_its_load_and_without_its_felled_tree(planner, thinning):
    request, plan = thinning
    rest = replace(
        stages_of(planner.machine, request, plan)[3][1], payload=zp.Payload(), obstacles=TREES
    )
    rest = replace(rest, goal=replace(request.goal, done=(1, 2, 3)))
    resumed = planner.plan(FLAT, rest)
    assert order(resumed) == [4, 5]
    assert resumed.steps[0].zmp.margin[0] == pytest.approx(plan.steps[3].zmp.margin[0])


KINDS = {"p": zp.Pick(1, 1, 1, grasp=LIGHT), "l": PILE, "d": zp.Relocation(5, 5)}
KINDS["f"] = replace(KINDS["p"], any_order=True)


@settings(max_examples=200)
@given(st.text("pfld", min_size=1, max_size=9), st.randoms())
def test_whatever_is_refused_no_load_is_forgotten_and_the_job_ends(word, rng):
    agenda, holds = Agenda(zp.Job([KINDS[each] for each in word], keep_going=True)), None
    for _ in range(len(word) ** 2 + 1):
        if not (choices := agenda.choices()):
            break
        number = rng.choice(choices)
        assert number not in agenda.job.done
        if holds is not None and word[holds : holds + 1] in ("l", "d"):
            assert number == holds + 1
        if word[number - 1] in "pf" and rng.random() < 0.4:
            agenda = agenda.refused(number, zp.Plan(zp.Status.NO_PATH, ""))
        else:
            agenda, kind = agenda.after(number), word[number - 1]
            holds = number if kind in "pf" or (kind == "d" and holds) else None
    assert not agenda.choices()
    picks = {k for k, kind in enumerate(word, 1) if kind in "pf"}
    assert picks - set(agenda.job.done) == {each.step for each in agenda.skipped}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (zp.Job, "number of a job's steps"),
        (lambda _: zp.Job([zp.Job([PILE])]), "each of job.steps"),
        (lambda _: zp.Job([PILE], done=[2]), "job.done"),
        (lambda _: zp.Pick(1, 2, 1), "needs a `grasp`"),
        (lambda _: zp.Place(1, 2, 1, grasp=LIGHT), "takes no `grasp`"),
        (lambda _: zp.Job([fell("a"), PILE, fell("a")]), "step 3 .* earlier pick"),
        (lambda _: job_of(PILE, fell("neer")), "step 2: .*near"),
    ],
)
def test_bad_jobs_are_errors(make, cause):
    with pytest.raises(zp.InputError, match=cause):
        make([])


def test_marked_trees_become_picks_with_their_masses_and_nearest_spots():
    steps = zp.load_scenario(EXAMPLES / "thinning.yaml").request.goal.steps
    with (EXAMPLES / "thinning_stems.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["fell"] == "yes"]
    picks = [(each.obstacle, each.grasp.mass, each.grasp.size[2]) for each in steps[::2]]
    assert picks == [(row["id"], float(row["mass_kg"]), float(row["height_m"])) for row in rows]
    assert all(abs(a.x - b.x) <= 6 for a, b in zip(steps[::2], steps[1::2], strict=True))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("marked: fell", "marked: fel", "fell"),
        ("marked: fell", "marked: dbh_cm", "give yes or no"),
        ("mass: mass_kg", "mass: fell", "not a plain number"),
        ("mass: mass_kg, ", "", "one `grasp` for all"),
        ("- place", "- reach", "needs a `place`"),
        ("- pick", "- pluck", "pick"),
    ],
)
def test_a_bad_job_file_names_its_cause(tmp_path, old, new, cause):
    text = (EXAMPLES / "thinning.yaml").read_text().replace(old, new)
    (path := tmp_path / "job.yaml").write_text(text.replace("thinning_", f"{EXAMPLES}/thinning_"))
    with pytest.raises(zp.InputError, match=cause):
        zp.load_scenario(path)


def test_a_look_ahead_that_runs_out_of_time_quotes_the_timeout_that_was_given(machine):
    request = zp.Request(HOME, zp.Relocation(5, 0))
    budget = Budget(8.0, began=time.perf_counter() - 9)
    with pytest.raises(Refusal, match="no plan within 8 s"):
        Query(machine, FLAT, request, None, budget).onward(request).budget.check()
