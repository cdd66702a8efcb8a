"""What the manual shows of the interface, as plain data with one line for each thing."""

import dataclasses
import enum
import inspect
import re
from xml.etree import ElementTree

import numpy as np
from cases import ROOT

import zmp_planner as zp
from zmp_planner.cli.main import _parser
from zmp_planner.ros.parameters import DEFAULTS

MACHINE_ATTRIBUTES = ("name", "mass", "joint_names", "base_limits")
METHODS = {"Planner": ("plan",), "Pilot": ("step", "update")}
NOT_CONSTRUCTED = ("Machine", "Terrain", "Plan", "Scenario", "Violation")
PASSED_BY_NAME = ("Payload", "Safety", "BaseLimits", "SoilZone")
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
SHOWN = set(re.findall(r"[\w-]+", " ".join(page.read_text() for page in PAGES)))


def parameters(name, function):
    """Where each may be given by position, its position is part of the promise."""
    for position, (key, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if key not in SHOWN:
            continue
        has_place = parameter.kind is parameter.POSITIONAL_OR_KEYWORD and name not in PASSED_BY_NAME
        place = position if has_place else "by name"
        default = parameter.default
        given = "required" if default is parameter.empty else f"default {default!r}"
        if parameter.kind is parameter.VAR_KEYWORD:
            given = "any keywords"
        yield f"{name}({key}): {place}, {given}"


def python():
    for name in zp.__all__:
        yield name
        thing = getattr(zp, name)
        if isinstance(thing, enum.EnumType):
            yield from (f"{name}.{member.name} = {member.value}" for member in thing)
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:])
        elif name not in NOT_CONSTRUCTED:
            yield from parameters(name, thing)
        for method in METHODS.get(name, ()):
            yield from parameters(f"{name}.{method}", getattr(thing, method))
    machine, plan = zp.load_machine("feller_buncher"), zp.Plan(zp.Status.OK, "")
    yield from (f"Machine.{key}" for key in MACHINE_ATTRIBUTES if hasattr(machine, key))
    yield from (f"Plan.{key}" for key in dir(plan) if key in SHOWN)
    for group in ("base", "joints", "zmp"):
        yield from (f"Plan.{group}.{f.name}" for f in dataclasses.fields(getattr(plan, group)))


def flags():
    for name, command in _parser()._subparsers._group_actions[0].choices.items():
        for position, action in enumerate(command._actions):
            shown = [flag for flag in action.option_strings if flag in SHOWN]
            for flag in shown if action.option_strings else [f"argument {position}"]:
                need = "required" if action.required else "optional"
                yield f"{name} {flag}: {need}, takes {1 if action.nargs is None else action.nargs}"


def messages():
    """A field keeps its place, so that a recorded message stays a prefix of the present one."""
    for file in sorted([*ROOT.glob("msg/*"), *ROOT.glob("srv/*"), *ROOT.glob("action/*")]):
        if file.stem.startswith("Internal"):
            continue
        for number, part in enumerate(file.read_text().split("---")):
            lines = [" ".join(line.partition("#")[0].split()) for line in part.splitlines()]
            fields = [line for line in lines if line and "=" not in line]
            yield from (f"{file.name}: {line}" for line in lines if "=" in line)
            yield from (f"{file.name}[{number}][{k}]: {line}" for k, line in enumerate(fields))


def ros_parameters():
    for name, default in DEFAULTS.items():
        yield f"{name} = {np.asarray(default).tolist()!r}"


def launch_arguments():
    for file in sorted(ROOT.glob("launch/*.xml")):
        for argument in ElementTree.parse(file).iterfind("arg"):
            if argument.get("name") in SHOWN:
                yield f"{file.name} {argument.get('name')}:={argument.get('default')}"


PARTS = {
    each.__name__: each for each in (python, flags, messages, ros_parameters, launch_arguments)
}
