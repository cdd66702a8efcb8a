"""Wrong types, shapes and sizes get an `InputError`, and refusals name their cause."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import IDEAL, built_in, sampled

import zmp_planner as zp

DRIVE = zp.Request(zp.State(), zp.Relocation(5, 0))
JUNK = [None, "5", b"x", [], [1, "a"], [[1, 2], [3]], {"a": None}, {3: 1}, 1j, 1.5, -1, 10**400]
JUNK += [np.nan, np.zeros(3), np.zeros((2, 2)), object(), (None, None), zp.State, True]


@cache
def a_plan():
    return zp.Planner(built_in("feller_buncher")).plan(zp.Plane(), DRIVE)


def calls():
    """Each public function with good arguments, whose result is used as far as its first check."""
    machine, plane = built_in("feller_buncher"), zp.Plane()
    planner, setting = zp.Planner(machine), {"terrain": plane, "request": DRIVE}
    unused = dict.fromkeys

    def pilot(**changes):
        return zp.Pilot(**{"machine": machine, **setting, **changes})

    def state(**arguments):
        return pilot(request=replace(DRIVE, start=zp.State(**arguments)))

    return {
        state: {"x": 0, "y": 0, "yaw": 0, "joints": {}},
        zp.Relocation: {"x": 0, "y": 0, "yaw": 0, "joints": {}},
        zp.Manipulation: vars(zp.Manipulation()),
        zp.Request: vars(DRIVE),
        zp.Payload: vars(zp.Payload()),
        zp.Safety: vars(zp.Safety()),
        zp.BaseLimits: vars(machine.base_limits),
        zp.Obstacle: {"x": 0, "y": 0, "radius": 1},
        zp.Plane: {"slope_deg": 0, "downhill_deg": 0},
        zp.ElevationMap: {
            "heights": np.eye(3),
            "origin": (0, 0),
            "cell_size": 1,
            "obstacles": None,
        },
        zp.Planner: {"machine": machine},
        planner.plan: setting | unused(("continuing", "cancel", "progress")),
        zp.verify: {"machine": machine, **setting, "plan": a_plan()},
        pilot: {"machine": machine, **setting},
        lambda **arguments: pilot().update(**arguments): unused(("terrain", "payload")),
        lambda **each: pilot().step(**each): {"time": 0, "state": zp.State(), "attitude": None},
        zp.load_machine: {"name": "wheeled_carrier", "urdf": None},
        zp.load_plan: {"path": "absent"},
        zp.load_scenario: {"path": "absent"},
        zp.load_terrain: {"path": "absent.tif", "xy_unit": "m"},
    }


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_junk_in_any_argument_raises_nothing_but_an_input_error():
    escaped, refused = [], 0
    for function, good in calls().items():
        for name in good:
            for junk in JUNK:
                try:
                    function(**good | {name: junk})
                except zp.InputError:
                    refused += 1
                except Exception as error:
                    escaped.append(f"{function.__name__}({name}={junk!r:.20}): {error!r}")
    assert not escaped
    assert refused > 1000


@pytest.mark.parametrize(
    ("words", "call"),
    [
        (
            "the time in continuing is nan",
            lambda p: p.plan(zp.Plane(), DRIVE, continuing=(a_plan(), np.nan)),
        ),
        ("terrain must be of type Terrain", lambda p: p.plan("site.tif", DRIVE)),
        ("goal must be of type", lambda _: zp.Request(zp.State(), (5, 0))),
        ("each of obstacles", lambda _: replace(DRIVE, obstacles=[(1, 2, 3)])),
        ("seed must be a whole number", lambda _: replace(DRIVE, seed=1.5)),
        ("safety.centre_line must be True or False", lambda _: zp.Safety(centre_line="false")),
        ("payload com must be a sequence", lambda _: zp.Payload(1, com=2.4)),
        ("plan must be of type Plan", lambda _: zp.save_plan("p.json", a_plan())),
    ],
)
def test_the_error_names_the_argument(planner, words, call):
    with pytest.raises(zp.InputError, match=words):
        call(planner)


def test_a_plan_prints_as_its_status_and_message():
    assert re.fullmatch(r"<Plan OK: a 5\.\d m drive in .*>", str(a_plan()))


def test_obstacles_from_a_generator_are_all_kept():
    request = replace(DRIVE, obstacles=(zp.Obstacle(k, 9, 1) for k in range(3)))
    assert len(request.obstacles) == 3


@pytest.mark.parametrize("unit", [1e3, 1e6])
def test_a_plan_whose_times_are_not_in_seconds_is_refused(machine, unit):
    with pytest.raises(zp.InputError, match="in seconds"):
        zp.verify(machine, zp.Plane(), DRIVE, replace(a_plan(), time=a_plan().time * unit))


@pytest.mark.parametrize(
    ("goal", "status"),
    [
        (zp.Relocation(2000, 0), "INVALID_REQUEST"),
        (zp.Relocation(200, 0), "TIMEOUT"),
        (zp.Manipulation(base_travel=200), "TIMEOUT"),
    ],
)
def test_a_crawl_that_could_not_be_checked_is_refused_before_any_work(planner, goal, status):
    stages, limits = [], zp.BaseLimits(0.01, 0.01, 0.5, 0.5, 0.5)
    request = zp.Request(zp.State(), goal, base_limits=limits, timeout=3)
    assert (planner.plan(zp.Plane(), request, progress=stages.append).status, stages) == (
        status,
        [],
    )


@pytest.mark.parametrize("mark", [-9999, -32768, -3.4e38, 65535, "masked"])
def test_a_marked_or_masked_cell_is_unknown(planner, mark):
    gap = np.zeros((80, 80), bool)
    gap[55:70, 30:50] = True
    heights = np.ma.masked_array(0.0 * gap, gap) if mark == "masked" else np.where(gap, mark, 0)
    terrain = zp.ElevationMap(heights, (-20, -20), 0.5)
    assert planner.plan(terrain, replace(DRIVE, goal=zp.Relocation(11, 0))).status == "GOAL_OFF_MAP"


RING = np.exp(2j * np.pi * np.arange(40) / 40) * 13


def ring(x, y):
    return abs(np.hypot(x, y) - 13) < 1.5


@pytest.mark.parametrize(
    ("words", "terrain", "more"),
    [
        (
            "without the trunk",
            zp.Plane(),
            {"obstacles": [zp.Obstacle(z.real, z.imag, 0.5) for z in RING]},
        ),
        ("the map's obstacle cell at (", sampled(lambda x, y: 0, obstacles=ring), {}),
        ("a larger safety.max_hole", sampled(lambda x, y: np.where(ring(x, y), np.nan, 0)), {}),
        ("a larger safety.max_roughness", sampled(lambda x, y: -2.0 * ring(x, y)), {}),
    ],
)
def test_a_machine_that_is_walled_in_is_told_by_what(planner, words, terrain, more):
    plan = planner.plan(terrain, zp.Request(zp.State(), zp.Relocation(30, 0), safety=IDEAL, **more))
    assert "the start at (0.0, 0.0) is walled in" in plan.message
    assert words in plan.message
    cells = re.findall(r"cell at \((.*?), (.*?)\)", plan.message)
    assert all(ring(float(x), float(y)) for x, y in cells)


@pytest.mark.parametrize(
    ("words", "more"),
    [
        (
            "the trunk at (2.00, 1.70)",
            {"obstacles": [zp.Obstacle(-9, 0, 1), zp.Obstacle(2, 1.7, 0.4)]},
        ),
        ("the edge of a keep_out zone", {"keep_out": [[(-1, 1.5), (1, 1.5), (0, 9)]]}),
    ],
)
def test_a_collision_names_its_obstacle_and_what_would_help(planner, words, more):
    message = planner.plan(zp.Plane(), replace(DRIVE, **more)).message
    assert words in message
    assert f"without {words}" in message or "What would help: more room" in message


def test_a_pirouette_is_warned_of_or_not_planned(planner):
    slope = sampled(lambda x, y: y * np.tan(np.radians(5)))
    plan = planner.plan(slope, zp.Request(zp.State(), zp.Relocation(0, 0, 0.2)))
    assert (np.abs(np.diff(plan.base.yaw)).sum() > 1.8) == ("warning: it turns" in plan.message)
