"""The examples that are whole jobs."""

import csv
from dataclasses import replace

from cases import EXAMPLES, example

import zmp_planner as zp
from zmp_planner.cli.main import main
from zmp_planner.planning.agenda import stages_of


def test_the_thinning_examples_first_trees_are_planned():
    """All twelve take too long here, and are in the benchmarks."""
    given = zp.load_scenario(EXAMPLES / "thinning.yaml")
    request = replace(given.request, goal=zp.Job(given.request.goal.steps[:6]))
    plan = zp.Planner(given.machine).plan(given.terrain, request)
    assert sorted(each.step for each in plan.steps) == [1, 2, 3, 4, 5, 6]


def test_the_truck_is_loaded_from_the_command_line(tmp_path, capsys):
    scenario, plan = str(EXAMPLES / "loading.yaml"), str(tmp_path / "plan.json")
    outputs = {"--plot": "a.png", "--view": "a.html", "--export": "a.csv"}
    options = [each for key, name in outputs.items() for each in (key, str(tmp_path / name))]
    assert main(["plan", scenario, "-o", plan, *options]) == 0
    assert zp.load_plan(plan).duration < 50  # swings that graze the truck have to crawl
    with (tmp_path / "a.csv").open() as file:
        assert {row["step"] for row in csv.DictReader(file)} == set("123456")
    assert main(["verify", scenario, plan]) == main(["simulate", scenario, plan]) == 0
    assert float(capsys.readouterr().out.split("tool from its point")[1].split()[0]) < 0.15


def test_the_bunk_takes_each_load_and_its_mass_counts():
    scenario, plan = example("forwarding")
    assert plan.ok, plan.message
    loads = [each.payload for _, each in stages_of(scenario.machine, scenario.request, plan)]
    assert [each.bunk_mass for each in loads] == [2000, 2000, 2700, 2700, 3400, 3400, 4100]
    assert zp.verify(scenario.machine, scenario.terrain, scenario.request, plan) == []
    empty, laden = (
        zp.at_rest(
            scenario.machine, zp.Plane(20, 90), zp.State(), zp.Payload(bunk_mass=mass)
        ).margin
        for mass in (0, 12000)
    )
    assert laden < empty - 0.05


def test_the_logs_are_loaded_in_mujoco(tmp_path):
    zp.save_plan(example("forwarding")[1], plan := tmp_path / "plan.json")
    assert main(["simulate", str(EXAMPLES / "forwarding.yaml"), str(plan)]) == 0
