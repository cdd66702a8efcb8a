"""Scenario files: a machine, its ground and one request."""

import os
from dataclasses import MISSING, dataclass, fields
from types import NoneType
from typing import Any

from zmp_planner.errors import require_radians, require_type, unknown_name
from zmp_planner.goals.goal import State
from zmp_planner.goals.job import Job
from zmp_planner.goals.manipulation import Manipulation
from zmp_planner.io.bag import is_bag, read_bag_terrain
from zmp_planner.io.document import Entry, read_document
from zmp_planner.io.entries import placed, point_of, read_payload, values_of
from zmp_planner.io.files import path_of
from zmp_planner.io.geojson import read_soil_zones, read_zones
from zmp_planner.io.goal_file import GOAL_KEYS, read_goal
from zmp_planner.io.machine_file import load_machine, machine_path, read_base_limits
from zmp_planner.io.raster import read_raster
from zmp_planner.io.stems import Record, StemList, read_stems
from zmp_planner.model.machine.model import Machine
from zmp_planner.planning.request import Request, joint_ends
from zmp_planner.stability.safety import OPTIONAL_RULES, Safety
from zmp_planner.world.obstacles import SHAPES, AnyObstacle, OverheadLine
from zmp_planner.world.soil.ground_models import IDEAL
from zmp_planner.world.terrain.surfaces import LAYERS, Plane, Ridge, Terrain
from zmp_planner.world.zones import SoilZone

_OPTIONAL_KEYS = (
    *GOAL_KEYS, "payload", "safety", "base_limits", "obstacles", "seed", "method",
    "timeout", "keep_out", "soil_zones",
)  # fmt: skip
_RASTER_OPTIONS = ("xy_unit", "z_unit")
_BAG_OPTIONS = ("topic", "layer", "obstacle_layer", *(f"{name}_layer" for name in LAYERS))


@dataclass(frozen=True)
class Scenario:
    """What a scenario file holds."""

    machine: Machine
    terrain: Terrain
    request: Request


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, with the machine and terrain that it names."""
    top, entries = read_document(path_of(path), ("machine", "terrain", "start"), _OPTIONAL_KEYS)
    if len(kinds := [key for key in GOAL_KEYS if key in entries]) != 1:
        raise top.error("give either `relocation`, `manipulation`, `reach` or `job`")
    with entries["machine"].blamed():
        machine = load_machine(machine_path(entries["machine"].text(), top.file.parent))
    with entries["terrain"].blamed():
        terrain = _terrain(entries["terrain"])
    readers: dict[str, Any] = {
        "payload": read_payload,
        "safety": _safety,
        "base_limits": lambda entry: read_base_limits(entry, machine.base_limits),
        "obstacles": lambda entry: _obstacles(entry, terrain),
        "keep_out": lambda entry: _keep_out(entry, terrain),
        "soil_zones": lambda entry: _soil_zones(entry, terrain),
        "seed": Entry.integer,
        "method": Entry.text,
        "timeout": Entry.number,
    }
    given = {key: read(entries[key]) for key, read in readers.items() if key in entries}
    goal, obstacles = entries[kinds[0]], given.get("obstacles", StemList())
    wanted = read_goal(kinds[0], goal, terrain, obstacles)
    with goal.blamed():
        wanted = wanted.among(obstacles)
    start = _start(entries["start"], machine, terrain)
    with top.blamed():
        request = Request(start, wanted, **given)
    with goal.blamed():
        joint_ends(machine, request)
        for step in wanted.steps if isinstance(wanted, Job) else ():
            machine.pose(step.joints, machine.home)
    return Scenario(machine, terrain, request)


def load_terrain(path: str | os.PathLike[str], **options: str) -> Terrain:
    """A GeoTIFF or ESRI ASCII raster, or the last GridMap in a bag.

    A raster takes `xy_unit` and `z_unit`; a bag takes `topic`, `layer` and the other `*_layer`.
    """
    file = path_of(path)
    known = _BAG_OPTIONS if is_bag(file) else _RASTER_OPTIONS
    for name in options:
        if name not in known:
            raise unknown_name(f"option for {file.name},", name, known)
        require_type(name, options[name], str, NoneType)
    if is_bag(file):
        return read_bag_terrain(file, **options)
    return read_raster(file, options.get("xy_unit"), options.get("z_unit"))


def _safety(entry: Entry) -> Safety:
    readers: dict[str, Any] = dict.fromkeys(OPTIONAL_RULES, Entry.number_or_none)
    readers |= {"centre_line": Entry.truth, "soil": lambda e: e.text().lower()}
    given = entry.fields((), [field.name for field in fields(Safety)], retired=["rocking"])
    rocking = given.pop("rocking", None)
    values = {key: readers.get(key, Entry.number)(value) for key, value in given.items()}
    # Files from before there was a `soil` said `rocking: false` for ideal ground.
    if rocking is not None and not rocking.truth() and values.setdefault("soil", IDEAL) != IDEAL:
        raise rocking.error(f"this means ideal soil, but the soil is {values['soil']}; delete it")
    with entry.blamed():
        return Safety(**values)


def _obstacles(entry: Entry, terrain: Terrain) -> StemList:
    """A stem file, or a list of obstacles and stem files."""
    obstacles, warnings, records = list[AnyObstacle](), list[str](), list[Record]()
    for item in [entry] if entry.is_text else entry.items():
        with item.blamed():
            read = read_stems(item.path(), terrain) if item.is_text else _obstacle(item, terrain)
        records += read.records
        obstacles += read
        warnings += read.warnings
    return StemList(obstacles, warnings, records)


def _obstacle(entry: Entry, terrain: Terrain) -> StemList:
    given = entry.mapping()
    if (shape := given["shape"].text().lower() if "shape" in given else "trunk") not in SHAPES:
        raise unknown_name("shape", shape, SHAPES)
    kind: Any = SHAPES[shape]
    required = tuple(each.name for each in fields(kind) if each.default is MISSING)
    optional = ("shape", *(each.name for each in fields(kind) if each.name not in required))
    if kind is OverheadLine:
        given = entry.fields(required, optional)
        points = [point_of(each, terrain) for each in given.pop("points").items()]
        values = values_of(given) | {"points": points}
    elif required:
        values = placed(entry, terrain, required[2:], optional)
    else:
        values = values_of(entry.fields((), optional))
    return StemList([kind(**{key: value for key, value in values.items() if key != "shape"})])


def _keep_out(entry: Entry, terrain: Terrain) -> tuple[Any, ...]:
    with entry.blamed():
        if entry.is_text:
            return tuple(
                tuple(map(tuple, zone.tolist())) for zone, _ in read_zones(entry.path(), terrain)
            )
    return tuple(tuple(corner.numbers(2) for corner in zone.items()) for zone in entry.items())


def _soil_zones(entry: Entry, terrain: Terrain) -> tuple[SoilZone, ...]:
    with entry.blamed():
        if entry.is_text:
            return read_soil_zones(entry.path(), terrain)
    zones = []
    for item in entry.items():
        given = item.fields(("polygon",), ("soil", "grip", "height_error"))
        corners = [corner.numbers(2) for corner in given.pop("polygon").items()]
        values: dict[str, Any] = {
            k: v.text().lower() if k == "soil" else v.number() for k, v in given.items()
        }
        with item.blamed():
            zones.append(SoilZone([(x, y) for x, y in corners], **values))
    return tuple(zones)


def _start(entry: Entry, machine: Machine, terrain: Terrain) -> State:
    with entry.blamed():
        start = State(**placed(entry, terrain, (), ("yaw", "joints")))
        require_radians("start.yaw", start.yaw)
        q, _ = joint_ends(machine, Request(start, Manipulation()))
        for joint, position in zip(machine.joints, q, strict=True):
            if not joint.slides:
                require_radians(f"start.joints.{joint.name}", position)
    return start


def _terrain(entry: Entry) -> Terrain:
    if not entry.is_mapping:
        return Ridge() if entry.text() == "ridge" else load_terrain(entry.path())
    if "file" not in entry.fields(
        (), ("slope_deg", "downhill_deg", "file", *_RASTER_OPTIONS, *_BAG_OPTIONS)
    ):
        return Plane(**values_of(entry.fields(("slope_deg",), ("downhill_deg",))))
    given = entry.fields(("file",), _RASTER_OPTIONS + _BAG_OPTIONS)
    return load_terrain(
        given.pop("file").path(), **{key: value.text() for key, value in given.items()}
    )
