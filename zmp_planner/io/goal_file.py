"""The goals in a scenario file."""

import math
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

from zmp_planner.errors import InputError, unknown_name
from zmp_planner.goals.goal import Goal
from zmp_planner.goals.job import STEPS, Job, Pick, Place, Stow
from zmp_planner.goals.manipulation import Manipulation
from zmp_planner.goals.reach import Reach
from zmp_planner.goals.relocation import Relocation
from zmp_planner.io.document import Entry
from zmp_planner.io.entries import placed, point_of, values_of
from zmp_planner.io.stems import Record, StemList
from zmp_planner.model.machine.payload import TREE_TILT_DEG, Payload, as_upright_tree, scaled
from zmp_planner.world.terrain.surfaces import Terrain

GOAL_KEYS = ("relocation", "manipulation", "reach", "job")
_UNMARKED = {"", "0", "no", "n", "false", "-"}
_MARKED = {"1", "yes", "y", "true", "x"}


def read_goal(kind: str, entry: Entry, terrain: Terrain, obstacles: StemList) -> Goal:
    """The goal or the step with that key."""
    with entry.blamed():
        if kind == "job":
            return _job(entry, terrain, obstacles)
        if kind == "stow":
            entry.fields(())
            return Stow()
        if kind == "manipulation":
            return Manipulation(**values_of(entry.fields((), ("joints", "model", "base_travel"))))
        if kind == "relocation":
            return Relocation(**placed(entry, terrain, (), ("yaw", "joints", "via")))
        made, given = {"pick": Pick, "place": Place}.get(kind, Reach), entry.mapping()
        if "obstacle" in given and not given.keys() & {"x", "y", "lat", "lon"}:
            return made(**values_of(entry.fields((), _keys(made))))
        return made(**placed(entry, terrain, (), _keys(made)))


def _keys(kind: type[Reach]) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind)[2:])


def _job(entry: Entry, terrain: Terrain, obstacles: StemList) -> Job:
    """A list of steps, or a mapping that holds one."""
    given = (
        entry.fields(("steps",), ("keep_going", "done")) if entry.is_mapping else {"steps": entry}
    )
    steps, waiting = list[Goal](), [_step(each) for each in given["steps"].items()]
    while waiting:
        kind, step = waiting.pop(0)
        if kind != "pick" or "marked" not in step.mapping():
            steps.append(read_goal(kind, step, terrain, obstacles))
            continue
        if not waiting or waiting[0][0] != "place":
            raise step.error("a pick of marked trees needs a `place` as the next step")
        places = _places(waiting.pop(0)[1], terrain, obstacles)
        with step.blamed():
            for pick in _marked(step, obstacles):
                gaps = [math.dist(place.target, pick.target) for place in places]
                steps += [pick, places[gaps.index(min(gaps))]]
    done = [each.integer() for each in given["done"].items()] if "done" in given else []
    return Job(steps, "keep_going" in given and given["keep_going"].truth(), done)


def _step(entry: Entry) -> tuple[str, Entry]:
    if len(given := entry.fields((), tuple(STEPS))) != 1:
        raise entry.error(f"each step is one of {', '.join(STEPS)}")
    return next(iter(given.items()))


def _places(entry: Entry, terrain: Terrain, obstacles: StemList) -> list[Goal]:
    """One, or one for each of its `spots`."""
    with entry.blamed():
        if "spots" not in entry.mapping():
            return [read_goal("place", entry, terrain, obstacles).among(obstacles)]
        given = entry.fields(("spots",), _keys(Place))
        if not (spots := [point_of(each, terrain) for each in given.pop("spots").items()]):
            raise InputError("`spots` is empty")
        return [Place(x, y, **values_of(given)) for x, y in spots]


def _marked(entry: Entry, obstacles: StemList) -> Iterator[Pick]:
    """A pick for each stem whose cell in the column `marked` says yes."""
    keys = [key for key in _keys(Pick) if key != "obstacle"]
    given = entry.fields(("marked",), ("mass", *keys))
    marks, masses = given.pop("marked").text(), given.pop("mass").text() if "mass" in given else ""
    if not masses and "grasp" not in given:
        raise InputError("give the column with each tree's `mass`, or one `grasp` for all")
    titles = dict.fromkeys(title for each in obstacles.records for title in each.row.titles)
    for title in filter(None, (marks, masses)):
        if title not in titles:
            raise unknown_name("column of a stem file,", title, titles)
    values: dict[str, Any] = {"any_order": True} | values_of(given)
    count = 0
    for record in obstacles.records:
        stem, mark = record.stem, record.row.under(marks).lower()
        if mark in _UNMARKED:
            continue
        if mark not in _MARKED:
            raise InputError(f"{stem.name} has {mark!r} under {marks!r}; give yes or no")
        if not stem.id:
            raise InputError(f"{stem.name} is marked, so its file needs an `id` for it")
        grasp = _tree(record, masses, values.get("grasp"))
        own: dict[str, Any] = {"obstacle": stem.id, "grasp": grasp}
        yield Pick(stem.x, stem.y, **values | own)
        count += 1
    if not count:
        raise InputError(f"no stem is marked under {marks!r}")


def _tree(record: Record, masses: str, like: Payload | None) -> Payload:
    """The stem as a load: `like` the stated grasp, with the file's word for what that leaves out.

    `masses` is the title of the column that gives its mass, if one does.
    """
    stem, tree = record.stem, like or Payload()
    if masses:
        mass = record.mass(masses)
        tree = scaled(tree, mass / tree.mass) if tree.mass else replace(tree, mass=mass)
    if tree.max_tilt_deg is None:
        tree = replace(tree, max_tilt_deg=TREE_TILT_DEG)
    if tree.is_shapeless and stem.height is not None:
        return as_upright_tree(tree, stem.radius, stem.height)
    if tree.is_shapeless:
        raise InputError(
            f"{stem.name} has no height; give the stem file one, or give the `grasp` a `size`"
        )
    return tree
