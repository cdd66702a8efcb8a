"""Machine files."""

from __future__ import annotations

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, unknown_name
from zmp_planner.io.document import Entry, read_document
from zmp_planner.io.files import MEGABYTE, optional, read_bytes
from zmp_planner.machine.build import LinkOverride, MachineSpec, build_machine
from zmp_planner.machine.limits import BaseLimits
from zmp_planner.machine.model import Machine
from zmp_planner.machine.rigid import Box, transform
from zmp_planner.machine.support import Support
from zmp_planner.machine.urdf import parse_urdf

BUILT_IN = Path(__file__).parent.parent / "machines"
_MAX_URDF_SIZE = 16 * MEGABYTE
_OPTIONAL_KEYS = (
    "name", "urdf", "xacro_args", "root_pose", "joints", "hold", "links", "payload_frame",
    "reduced",
)  # fmt: skip
_JOINT_KEYS = ("lower", "upper", "speed", "acceleration", "jerk", "home")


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
    path = machine_path(name)
    if path.suffix.lower() in (".urdf", ".xacro"):
        raise InputError(
            f"{path} is a URDF. Give a machine file: a YAML file that names it under `urdf` and "
            "adds `support`, `base_limits` and `joints`"
        )
    top, entries = read_document(path, ("support", "base_limits"), _OPTIONAL_KEYS)
    spec = _spec(entries)
    if urdf is None and "urdf" not in entries:
        raise top.error("'urdf' is missing")
    try:
        return build_machine(parse_urdf(_urdf_text(entries) if urdf is None else urdf), spec)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_base_limits(entry: Entry, defaults: BaseLimits | None = None) -> BaseLimits:
    names = [field.name for field in fields(BaseLimits)]
    given = entry.fields(names[:-1] if defaults is None else (), names)
    values: dict[str, Any] = {} if defaults is None else vars(defaults).copy()
    for key, value in given.items():
        values[key] = value.number_or_none() if key == "jerk" else value.number()
    with entry.blamed():
        return BaseLimits(**values)


def _urdf_text(entries: dict[str, Entry]) -> str | bytes:
    path = entries["urdf"].path()
    data = read_bytes(path, _MAX_URDF_SIZE)
    if path.suffix.lower() != ".xacro" and b"<xacro:" not in data:
        return data
    xacro = optional("xacro", "xacro", f"Reading {path.name}")
    given = entries["xacro_args"].mapping() if "xacro_args" in entries else {}
    try:
        document = xacro.process_file(str(path), mappings={k: v.text() for k, v in given.items()})
    except Exception as error:  # xacro passes on whatever an expression in the file raises
        raise InputError(f"xacro cannot expand {path}: {error}") from error
    return str(document.toxml())


def _spec(entries: dict[str, Entry]) -> MachineSpec:
    given: dict[str, Any] = {
        key: entries[key].text() for key in ("name", "payload_frame") if key in entries
    }
    if "joints" in entries:
        given["joints"] = {
            name: {key: value.number() for key, value in entry.fields((), _JOINT_KEYS).items()}
            for name, entry in entries["joints"].mapping().items()
        }
    if "hold" in entries:
        given["hold"] = entries["hold"].named_numbers()
    if "links" in entries:
        given["links"] = {name: _link(entry) for name, entry in entries["links"].mapping().items()}
    if "root_pose" in entries:
        given["root_pose"] = _pose(entries["root_pose"].fields((), ("xyz", "rpy")))
    if "reduced" in entries:
        reduced = entries["reduced"].fields(("slew", "reach"))
        given["reduced"] = reduced["slew"].text(), reduced["reach"].named_numbers()
    return MachineSpec(
        _support(entries["support"]), read_base_limits(entries["base_limits"]), **given
    )


def _pose(entries: dict[str, Entry]) -> Array:
    given = {key: entries[key].numbers(3) for key in ("xyz", "rpy") if key in entries}
    if max(map(abs, given.get("rpy", [0]))) > 6.3:
        raise entries["rpy"].error("this looks like degrees; give radians")
    return transform(**given)


def _link(entry: Entry) -> LinkOverride:
    given = entry.fields((), ("mass", "com", "inertia", "shapes"))
    return LinkOverride(
        given["mass"].number() if "mass" in given else None,
        given["com"].numbers(3) if "com" in given else None,
        given["inertia"].numbers() if "inertia" in given else None,
        tuple(map(_shape, given["shapes"].items())) if "shapes" in given else None,
    )


def _shape(entry: Entry) -> Box:
    given = entry.fields(("size",), ("xyz", "rpy"))
    with entry.blamed():
        return Box.of_size(given["size"].numbers(3), _pose(given))


def _support(entry: Entry) -> Support:
    given = entry.fields((), ("tracks", "wheels", "polygon"))
    points = {
        key: [item.numbers(2) for item in given[key].items()] for key in given.keys() - {"tracks"}
    }
    if not given or {"tracks", "wheels"} <= given.keys():
        raise entry.error("give either `tracks` or `wheels`, or a `polygon` alone")
    with entry.blamed():
        if "tracks" not in given:
            return Support.of_wheels(
                points.get("wheels", points.get("polygon", [])), points.get("polygon")
            )
        tracks = given["tracks"].fields(("length", "width", "shoe_width"), ("centre",))
        centre = tracks["centre"].numbers(2) if "centre" in tracks else (0.0, 0.0)
        length, width, shoe = (tracks[key].number() for key in ("length", "width", "shoe_width"))
        return Support.of_tracks(length, width, shoe, centre, points.get("polygon"))
