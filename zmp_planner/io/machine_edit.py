"""Change values in a machine file's text, and leave its comments and its order as they are."""

import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import yaml

from zmp_planner.io.document import read_document
from zmp_planner.io.files import MEGABYTE, read_text
from zmp_planner.io.machine_draft import flow_text
from zmp_planner.io.machine_file import BUILT_IN, MACHINE_KEYS, PACKAGE
from zmp_planner.model.vehicle.response import DriveResponse, JointResponse

_Keys = tuple[str, ...]


def with_responses(
    source: Path, folder: Path, drive: DriveResponse | None, joints: Mapping[str, JointResponse]
) -> str:
    """The text of the machine file `source` with these responses, to be saved in `folder`."""
    changes: dict[_Keys, Any] = {}
    urdf = read_document(source, (), MACHINE_KEYS)[1]["urdf"]
    is_relative = not (Path(urdf.text()).is_absolute() or urdf.text().startswith(PACKAGE))
    if is_relative and folder.resolve() != source.parent.resolve():
        path = urdf.path().resolve()
        is_built_in = source.parent == BUILT_IN
        changes["urdf",] = str(path) if is_built_in else os.path.relpath(path, folder.resolve())
    if drive is not None:
        for key in ("delay", "lag", "deadband", "separation_multiplier"):
            changes["drive", key] = getattr(drive, key)
        changes["drive", "gyro_loop"] = drive.gyro_loop and vars(drive.gyro_loop)
    for name, joint in joints.items():
        changes["joints", name, "delay"], changes["joints", name, "lag"] = joint.delay, joint.lag
    text = read_text(source, 8 * MEGABYTE).replace("\r\n", "\n")
    for keys, value in changes.items():
        text = _with_value(text, keys, "null" if value is None else flow_text(value))
    return text


def _with_value(text: str, keys: _Keys, value: str) -> str:
    wanted = _replaced(yaml.load(text, yaml.BaseLoader), keys, yaml.load(value, yaml.BaseLoader))
    edited = _edited(text, yaml.compose(text, yaml.BaseLoader), keys, value)
    try:
        if yaml.load(edited, yaml.BaseLoader) == wanted:
            return edited
    except yaml.YAMLError:
        pass
    # An alias shares the value with others, so the file has to be written out afresh.
    return yaml.safe_dump(wanted, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _replaced(data: Any, keys: Sequence[str], value: Any) -> Any:
    if not keys:
        return value
    mapping = {key: deepcopy(each) for key, each in data.items()} if isinstance(data, dict) else {}
    return mapping | {keys[0]: _replaced(mapping.get(keys[0]), keys[1:], value)}


def _edited(text: str, node: Any, keys: _Keys, value: str) -> str:
    if not keys or not isinstance(node, yaml.MappingNode) or not node.value:
        start = node.start_mark.index
        gap = " " * (text[start - 1] == ":")
        return text[:start] + gap + _nested(keys, value) + text[_end_of(node) :]
    for key, child in node.value:
        if key.value == keys[0]:
            return _edited(text, child, keys[1:], value)
    (last_key, last), entry = node.value[-1], f"{flow_text(keys[0])}: {_nested(keys[1:], value)}"
    if node.flow_style:
        return f"{text[: _end_of(last)]}, {entry}{text[_end_of(last) :]}"
    end = f"{text}\n".index("\n", _end_of(last))
    return f"{text[:end]}\n{' ' * last_key.start_mark.column}{entry}{text[end:]}"


def _nested(keys: _Keys, value: str) -> str:
    return f"{{{flow_text(keys[0])}: {_nested(keys[1:], value)}}}" if keys else value


def _end_of(node: yaml.Node) -> int:
    """A block's own end lies beyond the comments that follow it."""
    if isinstance(node, yaml.CollectionNode) and not node.flow_style:
        return _end_of(node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1])
    return int(node.end_mark.index)
