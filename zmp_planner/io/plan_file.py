"""Plan files."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.arrays import Array, frozen
from zmp_planner.errors import InputError, Status, require_range, require_type, unknown_name
from zmp_planner.io.files import MEGABYTE, path_of, read_text, replacing
from zmp_planner.model.machine.model import Machine
from zmp_planner.planning.plan import BaseMotion, JointMotion, Motion, Plan, ZmpTrace
from zmp_planner.stability.trajectory import MAX_DURATION, Trajectory
from zmp_planner.world.soil.ground_models import GROUND_MODELS, IDEAL

FORMAT = 1
_MAX_SIZE = 512 * MEGABYTE
_REPEATED = object()
_LATENCIES = ("drive", "arm")
_LISTS = ("steps", "skipped")
_GROUPS = {"base": BaseMotion, "joints": JointMotion, "zmp": ZmpTrace}


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write a plan as JSON, whole or not at all."""
    require_type("plan", plan, Plan)
    lines = [
        f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in _content(plan).items()
    ]
    with replacing(path_of(path)) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _content(plan: Plan) -> dict[str, Any]:
    content: dict[str, Any] = {
        "format": FORMAT,
        "status": plan.status.value,
        "message": plan.message,
        "planning_time": plan.planning_time,
    }
    if plan.step:
        content["step"] = plan.step
    if plan.ok:
        content |= {
            "duration": plan.duration,
            "min_margin": plan.min_margin,
            "recovery_time": plan.recovery_time,
            "soil": plan.soil,
            "crs": plan.crs or None,
            "latencies": dict(zip(_LATENCIES, plan.latencies, strict=True)),
            "limited_by": plan.limited_by,
            "grip_needed": plan.grip_needed,
            "joint_names": plan.joint_names,
        }
    if plan.steps:
        content |= {key: [_content(each) for each in getattr(plan, key)] for key in _LISTS}
    elif plan.ok:
        content["time"] = plan.time.tolist()
        for group in _GROUPS:
            content[group] = {
                key: values.tolist() for key, values in vars(getattr(plan, group)).items()
            }
    return content


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan that `save_plan` wrote."""
    return _plan(_PlanFile.read(path_of(path)))


def _plan(file: _PlanFile) -> Plan:
    path = file.path
    if "format" in file.content and file.array("format", ()) != FORMAT:
        raise InputError(f"{path} has format {file.content['format']}; this release reads {FORMAT}")
    status, message = file.value("status"), str(file.value("message"))
    if status not in list(Status):
        raise unknown_name(f"status in {path},", str(status), [each.value for each in Status])
    planning_time = float(file.array("planning_time", ()))
    if status != Status.OK:
        return Plan(Status(status), message, planning_time, step=file.step())
    names, groups = file.joint_names(), dict[str, Any]()
    if "steps" in file.content:
        groups = {key: tuple(map(_plan, file.parts(key))) for key in _LISTS}
    else:
        groups["time"] = time = file.time()
    for group, kind in _GROUPS.items() if "time" in groups else ():
        shape = (len(time), len(names)) if group == "joints" else (len(time),)
        groups[group] = kind(
            *(file.array(f"{group}.{field.name}", shape) for field in fields(kind))
        )
    return Plan(
        Status.OK,
        message,
        planning_time,
        names,
        step=file.step(),
        recovery_time=file.recovery_time(),
        soil=file.soil(),
        crs=str(file.content.get("crs") or ""),
        latencies=file.latencies(),
        limited_by=file.limited_by(),
        grip_needed=float(file.array("grip_needed", ())) if "grip_needed" in file.content else 0.0,
        **groups,
    )


def load_motions(path: Path, machine: Machine) -> list[Motion]:
    """Any planner's times, poses and joint positions: one motion, or one for each step of a job."""
    file = _PlanFile.read(path)
    is_a_job = "steps" in file.content and "time" not in file.content
    return [_motion(each, machine) for each in (file.parts("steps") if is_a_job else [file])]


def _motion(file: _PlanFile, machine: Machine) -> Motion:
    path = file.path
    if "time" not in file.content and (status := file.content.get("status", "OK")) != "OK":
        raise InputError(f"{path} holds no motion: its status is {status}")
    time, names = file.time(), file.joint_names()
    if sorted(names) != sorted(machine.joint_names):
        raise InputError(
            f"{path}: joint_names are {', '.join(names) or 'none'}, but the machine plans "
            f"{', '.join(machine.joint_names) or 'none'}"
        )
    base = [file.array(f"base.{key}", time.shape) for key in ("x", "y", "yaw")]
    position: Array = np.zeros((len(time), 0))
    if names:
        position = file.array("joints.position", (len(time), len(names)))
        position = position[:, [names.index(name) for name in machine.joint_names]]
    recovery_time, step = 0.0, 0
    with suppress(InputError):  # another planner may mean something else by it
        recovery_time = file.recovery_time()
    with suppress(InputError):
        step = file.step()
    trajectory = Trajectory(time - time[0], base[0], base[1], base[2], position)
    return Motion(trajectory, recovery_time, step)


def _marking_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A repeated key is an error only if it is read."""
    content: dict[str, Any] = {}
    for key, value in pairs:
        content[key] = _REPEATED if key in content else value
    return content


class _PlanFile:
    """A plan's JSON object. `path` says where that is."""

    def __init__(self, path: str, content: Any) -> None:
        if not isinstance(content, dict):
            raise InputError(f"{path} is not a plan: expected a JSON object")
        self.path, self.content = path, content

    @staticmethod
    def read(path: Path) -> _PlanFile:
        text = read_text(path, _MAX_SIZE)
        try:
            return _PlanFile(str(path), json.loads(text, object_pairs_hook=_marking_repeats))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"{path} is not valid JSON: {error}") from error

    def parts(self, key: str) -> list[_PlanFile]:
        """A job's plans under that key."""
        found = self.value(key) if key in self.content else []
        if not isinstance(found, list) or not (found or key == "skipped"):
            raise InputError(f"{self.path}: {key} must be a list of plans")
        parts = [_PlanFile(f"{self.path}, {key}[{k}]", each) for k, each in enumerate(found)]
        if any("steps" in each.content for each in parts):
            raise InputError(f"{self.path}: a job's step cannot have steps of its own")
        return parts

    def step(self) -> int:
        return int(self.array("step", ())) if "step" in self.content else 0

    def value(self, name: str) -> Any:
        value = self.content
        for key in name.split("."):
            if not isinstance(value, dict) or key not in value:
                raise InputError(f"{self.path}: {name!r} is missing")
            if (value := value[key]) is _REPEATED:
                raise InputError(f"{self.path}: the key {key!r} is repeated")
        return value

    def array(self, name: str, shape: tuple[int, ...] | None) -> Array:
        value = self.value(name)
        try:
            array = frozen(value)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{self.path}: {name} is not a regular table of numbers") from error
        if shape is not None and array.shape != shape:
            raise InputError(f"{self.path}: {name} has shape {array.shape}; expected {shape}")
        if not (np.abs(array) < 1e12).all():
            raise InputError(f"{self.path}: {name} holds a value that is huge or not a number")
        return array

    def time(self) -> Array:
        time = self.array("time", None)
        if time.ndim != 1 or not time.size or (np.diff(time) <= 0).any():
            raise InputError(f"{self.path}: time must be a list of strictly increasing numbers")
        require_range(f"{self.path}: the duration", time[-1] - time[0], 0, MAX_DURATION)
        return time

    def joint_names(self) -> tuple[str, ...]:
        names = self.value("joint_names")
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise InputError(f"{self.path}: joint_names must be a list of names")
        return tuple(names)

    def soil(self) -> str:
        """A plan that names none is for ideal ground."""
        if (soil := self.content.get("soil", IDEAL)) not in GROUND_MODELS:
            raise unknown_name(f"soil in {self.path},", str(soil), GROUND_MODELS)
        return str(soil)

    def latencies(self) -> tuple[float, float]:
        if "latencies" not in self.content:
            return 0.0, 0.0
        drive, arm = (float(self.array(f"latencies.{key}", ())) for key in _LATENCIES)
        return drive, arm

    def limited_by(self) -> tuple[tuple[float, str], ...]:
        try:
            return tuple((float(at), str(rule)) for at, rule in self.content.get("limited_by", ()))
        except (TypeError, ValueError):
            raise InputError(
                f"{self.path}: limited_by must be pairs of a time and a rule"
            ) from None

    def recovery_time(self) -> float:
        return float(self.array("recovery_time", ())) if "recovery_time" in self.content else 0.0
