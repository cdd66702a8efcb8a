"""Machine files."""

import math
import os
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from types import NoneType
from typing import Any

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, Problems, require_type, unknown_name
from zmp_planner.io.description import Description
from zmp_planner.io.document import Entry, read_document
from zmp_planner.io.files import path_of
from zmp_planner.model.machine.axles import ACKERMANN, ARTICULATED, SKID, SteeringSpec
from zmp_planner.model.machine.build import LinkOverride, MachineSpec, build_machine, require_meshes
from zmp_planner.model.machine.limits import BaseLimits
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.rigid import Box, transform
from zmp_planner.model.machine.urdf import parse_urdf
from zmp_planner.model.vehicle.response import DriveResponse, GyroLoop
from zmp_planner.model.vehicle.support import Support
from zmp_planner.model.vehicle.suspension import USUAL_BOUNCE_HZ

BUILT_IN = Path(__file__).parent.parent / "machines"
PACKAGE = "package://"

MACHINE_KEYS = (
    "support", "base_limits", "name", "urdf", "xacro_args", "root_pose", "joints", "hold", "links",
    "payload_frame", "reduced", "drive", "pump_flow", "steering", "passive", "bunk",
)  # fmt: skip
_JOINT_KEYS = ("lower", "upper", "speed", "acceleration", "jerk", "home", "delay", "lag")
_STEERING_KEYS = {SKID: (), ACKERMANN: ("max_angle", "rate"), ARTICULATED: ("joint",)}


def machine_path(name: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """The file of a built-in machine, or a path from `folder`."""
    built_in = sorted(path.stem for path in BUILT_IN.glob("*.yaml"))
    if str(name) in built_in:
        return BUILT_IN / f"{name}.yaml"
    path = folder / Path(str(name).replace("\\", "/")).expanduser()
    if not path.suffix and not path.exists():
        raise unknown_name(
            "machine (give a machine file's path, or a built-in name)", str(name), built_in
        )
    return path


def load_machine(name: str | os.PathLike[str], urdf: str | None = None) -> Machine:
    """A built-in machine, or the one that a machine file describes.

    `urdf` is URDF text, such as `robot_description`, to use in place of the file's own `urdf`.
    """
    path_of(name)
    require_type("urdf", urdf, str, bytes, NoneType)
    path = machine_path(name)
    if path.suffix.lower() in (".urdf", ".xacro"):
        raise InputError(
            f"{path} is a URDF. Give a machine file: a YAML file that names it under `urdf` and "
            "adds `support`, `base_limits` and `joints`. `zmp-planner init` writes one"
        )
    top, entries = read_document(path, ("support", "base_limits"), MACHINE_KEYS)
    if urdf is None and "urdf" not in entries:
        raise top.error("'urdf' is missing")
    problems = Problems()
    spec = _spec(entries, problems)
    with problems.noted():
        file = (
            _urdf_path(entries["urdf"])
            if "urdf" in entries and (urdf is None or entries["urdf"].text())
            else path
        )
        description = Description(file.parent)
        given = entries["xacro_args"].mapping() if "xacro_args" in entries else {}
        text = (
            description.text_of(file, {k: v.text() for k, v in given.items()})
            if urdf is None
            else urdf
        )
        described = parse_urdf(text)
        if spec is not None:
            machine = build_machine(described, spec, description.triangles_of)
        else:
            require_meshes(described, _links(entries, Problems()), description.triangles_of)
    problems.settle(str(path))
    return machine


def _urdf_path(entry: Entry) -> Path:
    if not entry.text().startswith(PACKAGE):
        return entry.path()
    package, _, inside = entry.text().removeprefix(PACKAGE).partition("/")
    return Description(entry.file.parent).find_package(package) / inside


def read_base_limits(entry: Entry, defaults: BaseLimits | None = None) -> BaseLimits:
    names = [field.name for field in fields(BaseLimits)]
    given = entry.fields(names[:-1] if defaults is None else (), names)
    values: dict[str, Any] = {} if defaults is None else vars(defaults).copy()
    for key, value in given.items():
        values[key] = value.number_or_none() if key == "jerk" else value.number()
    with entry.blamed():
        return BaseLimits(**values)


def _spec(entries: dict[str, Entry], problems: Problems) -> MachineSpec | None:
    """None if what can be read is too little to find further problems with."""
    readers: dict[str, Callable[[Entry], Any]] = {
        "support": _support,
        "base_limits": read_base_limits,
        "name": Entry.text,
        "payload_frame": Entry.text,
        "joints": lambda entry: _each(entry, _joint, problems),
        "hold": Entry.named_numbers,
        "links": lambda _: _links(entries, problems),
        "root_pose": lambda entry: _pose(entry.fields((), ("xyz", "rpy"))),
        "reduced": _reduced,
        "drive": _drive,
        "pump_flow": Entry.number,
        "steering": _steering,
        "passive": lambda entry: tuple(dict.fromkeys(each.text() for each in entry.items())),
        "bunk": _shape,
    }
    given = {}
    for key in (key for key in readers if key in entries):
        with problems.noted():
            given[key] = readers[key](entries[key])
    with problems.noted():
        given["bounce_hz"] = _bounce_hz(entries["support"])
    return MachineSpec(**given) if {"support", "base_limits"} <= given.keys() else None


def _links(entries: dict[str, Entry], problems: Problems) -> dict[str, LinkOverride]:
    return _each(entries["links"], _link, problems) if "links" in entries else {}


def _each(entry: Entry, read: Callable[[Entry], Any], problems: Problems) -> dict[str, Any]:
    found = {}
    for name, each in entry.mapping().items():
        with problems.noted():
            found[name] = read(each)
    return found


def _joint(entry: Entry) -> dict[str, Any]:
    given = entry.fields((), (*_JOINT_KEYS, "effort", "flow"))
    found: dict[str, Any] = {key: given[key].number() for key in _JOINT_KEYS if key in given}
    if (effort := given.get("effort")) is not None:
        is_flag = effort.text().lower() in ("true", "false", "yes", "no")
        found["effort"] = (effort.truth() or math.inf) if is_flag else effort.number()
    if (flow := given.get("flow")) is not None:
        is_pair = isinstance(flow.node.value, list)
        found["flow"] = flow.numbers(2) if is_pair else (flow.number(),) * 2
    return found


def _drive(entry: Entry) -> DriveResponse:
    numbers = ("delay", "lag", "separation_multiplier", "deadband", "power", "pull")
    given = entry.fields((), (*numbers, "gyro_loop"))
    found: dict[str, Any] = {key: given[key].number() for key in numbers if key in given}
    if {"delay", "lag"} & found.keys():
        found = {"delay": 0.0, "lag": 0.0, "is_stated": True} | found
    with entry.blamed():
        return DriveResponse(**found, gyro_loop=_gyro_loop(given.get("gyro_loop")))


def _steering(entry: Entry) -> SteeringSpec:
    named = entry.fields(("kind",), sum(_STEERING_KEYS.values(), ()))["kind"]
    if (kind := named.text().lower()) not in _STEERING_KEYS:
        with named.blamed():
            raise unknown_name("kind of steering", named.text(), _STEERING_KEYS)
    given = entry.fields(("kind", *_STEERING_KEYS[kind]))
    if kind == ACKERMANN:
        return SteeringSpec(kind, given["max_angle"].number(), given["rate"].number())
    return SteeringSpec(kind, joint=given["joint"].text() if kind == ARTICULATED else None)


def _gyro_loop(entry: Entry | None) -> GyroLoop | None:
    if entry is None or entry.is_null:
        return None
    gains = entry.fields((), ("proportional", "integral"))
    return GyroLoop(**{key: value.number() for key, value in gains.items()})


def _reduced(entry: Entry) -> tuple[str, dict[str, float]]:
    given = entry.fields(("slew", "reach"))
    return given["slew"].text(), given["reach"].named_numbers()


def _pose(entries: dict[str, Entry]) -> Array:
    given = {key: entries[key].numbers(3) for key in ("xyz", "rpy") if key in entries}
    if max(map(abs, given.get("rpy", [0]))) > 6.3:
        raise entries["rpy"].error("this looks like degrees; give radians")
    return transform(**given)


def _link(entry: Entry) -> LinkOverride:
    given = entry.fields((), ("mass", "com", "inertia", "shapes"))
    inertia: Any = None
    if "inertia" in given:
        inertia = "auto" if given["inertia"].node.value == "auto" else given["inertia"].numbers()
    return LinkOverride(
        given["mass"].number() if "mass" in given else None,
        given["com"].numbers(3) if "com" in given else None,
        inertia,
        tuple(map(_shape, given["shapes"].items())) if "shapes" in given else None,
    )


def _shape(entry: Entry) -> Box:
    given = entry.fields(("size",), ("xyz", "rpy"))
    with entry.blamed():
        return Box.of_size(given["size"].numbers(3), _pose(given))


def _support(entry: Entry) -> Support:
    given = entry.fields((), ("tracks", "wheels", "polygon", "oscillating", "bounce_hz"))
    given.pop("bounce_hz", None)
    oscillating = given.pop("oscillating").text().lower() if "oscillating" in given else None
    if oscillating and "wheels" not in given:
        raise entry.error("an `oscillating` axle needs `wheels`")
    points = {
        key: [item.numbers(2) for item in given[key].items()] for key in given.keys() - {"tracks"}
    }
    if not given or {"tracks", "wheels"} <= given.keys():
        raise entry.error("give either `tracks` or `wheels`, or a `polygon` alone")
    with entry.blamed():
        if "tracks" not in given:
            return Support.of_wheels(
                points.get("wheels", points.get("polygon", [])), points.get("polygon"), oscillating
            )
        tracks = given["tracks"].fields(("length", "width", "shoe_width"), ("centre",))
        centre = tracks["centre"].numbers(2) if "centre" in tracks else (0.0, 0.0)
        length, width, shoe = _all_numbers(tracks, "length", "width", "shoe_width")
        return Support.of_tracks(length, width, shoe, centre, points.get("polygon"))


def _bounce_hz(support: Entry) -> float | None:
    given = support.mapping()
    if "bounce_hz" not in given:
        return USUAL_BOUNCE_HZ if "wheels" in given else None
    bounce_hz = given["bounce_hz"].number_or_none()
    if bounce_hz is not None and "tracks" in given:
        raise given["bounce_hz"].error("springs are modelled for wheels, and tracks are rigid")
    return bounce_hz


def _all_numbers(entries: dict[str, Entry], *keys: str) -> list[float]:
    """Raises one error for all that are no numbers."""
    problems, numbers = Problems(), []
    for key in keys:
        with problems.noted():
            numbers.append(entries[key].number())
    problems.settle()
    return numbers
