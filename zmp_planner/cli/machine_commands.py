"""The commands that set a machine up. Each returns whether all is well."""

import os
import shlex
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zmp_planner.analysis.capacity import (
    MOST_LOAD,
    LiftChart,
    LoadChart,
    lift_chart,
    load_chart,
    tipping_slope,
)
from zmp_planner.analysis.draft import draft_machine
from zmp_planner.cli.outputs import require_outputs
from zmp_planner.cli.terminal import say
from zmp_planner.errors import InputError, Problems, require_range
from zmp_planner.io.description import Description
from zmp_planner.io.files import replacing
from zmp_planner.io.machine_draft import draft_text
from zmp_planner.io.machine_file import load_machine
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.machine.urdf import parse_urdf
from zmp_planner.model.vehicle.response import Response
from zmp_planner.planning.answer import WARNING
from zmp_planner.plots.machine import plot_machine
from zmp_planner.rules.slack import explain, rest_slacks
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.safety import Safety
from zmp_planner.stability.scene import Environment
from zmp_planner.stability.states import RestState
from zmp_planner.world.soil.ground_models import IDEAL
from zmp_planner.world.terrain.surfaces import Bounds, Plane

_DIRECTIONS = {"forward": 0.0, "left": np.pi / 2, "back": np.pi, "right": -np.pi / 2}
_BANDS = 5  # of reach, in the printed chart
_LEAST_SPAN = 0.02  # machine lengths of reach that are worth a chart


def init(options: Namespace) -> bool:
    """Write a machine file's draft from a URDF."""
    output = options.output
    arguments = dict(each.replace(":=", "=", 1).partition("=")[::2] for each in options.xacro_arg)
    if output and output.is_file() and not options.force:
        raise InputError(f"{output} exists; give --force to replace it")
    description, problems = Description(options.urdf.parent), Problems()
    with problems.noted():
        draft = draft_machine(
            parse_urdf(description.text_of(options.urdf, arguments)), description.triangles_of
        )
    problems.settle(str(options.urdf))
    require_outputs(output)
    urdf = os.path.relpath(options.urdf.resolve(), output.resolve().parent if output else ".")
    text = draft_text(
        {"urdf": urdf} | ({"xacro_args": arguments} if arguments else {}) | draft.values,
        draft.notes,
    )
    if output is None:
        for line in text.splitlines():
            say(line)
        return True
    with replacing(output) as scratch:
        scratch.write_text(text, encoding="utf-8")
    say(f"Wrote {output}, with guesses for {', '.join(draft.notes)}.")
    say(f"Finish it, and then run: zmp-planner check {shlex.quote(str(output))} --plot machine.png")
    return True


def check(options: Namespace) -> bool:
    """Print and draw what a machine file makes the planner believe."""
    for name, low, high in (
        ("slope_deg", 0, 80),
        ("downhill_deg", -360, 360),
        ("margin", 0, 5),
        ("load_height", -100, 100),
    ):
        require_range(f"--{name.replace('_', '-')}", getattr(options, name), low, high)
    machine = load_machine(options.machine)
    require_outputs(picture=options.plot)
    loaded = LoadedMachine(
        machine,
        Payload(),
        Safety(options.margin, soil=options.soil, height_error=options.height_error),
        machine.base_limits,
    )
    chart = None
    conditions = (
        f"{options.slope_deg:g} degree slope, downhill at {options.downhill_deg:g} degrees, "
        f"{options.margin:g} m of margin, {options.soil} soil, bumps of {loaded.safety.bumps:g} m"
    )
    if machine.grip[0] not in loaded.chassis:
        slope, downhill = np.radians([options.slope_deg, options.downhill_deg])
        chart = load_chart(loaded, slope, downhill, options.load_height)
    warnings = [*machine.warnings, *_about_the_home_pose(loaded)]
    if chart is not None and np.ptp(chart.reaches) < _LEAST_SPAN * machine.support.size[0]:
        chart = None
        warnings.append(
            "the joints hardly change the reach of payload_frame, so there is no load chart. If "
            "it is on a hinge, give each load's `com` from there"
        )
    charts = None if chart is None else (chart, lift_chart(loaded, options.load_height))
    if options.plot:
        plot_machine(options.plot, loaded, charts, conditions)
    _print_figures(loaded)
    _print_responses(machine)
    if charts is not None:
        _print_chart(charts[0], conditions, MOST_LOAD * machine.mass)
        _print_ratings(charts[1], machine)
    for warning in warnings:
        say(f"{WARNING}{warning}")
    return True


def _print_figures(loaded: LoadedMachine) -> None:
    machine = loaded.machine
    x, y, z = machine.centre_of_mass(machine.home, np.zeros(10))[0]
    say(f"{machine.name}, empty and in its home pose")
    say(f"  mass            {machine.mass:.0f} kg")
    say(f"  centre of mass  x {x:.2f}, y {y:.2f}, z {z:.2f} m")
    say("  support         {:.2f} x {:.2f} m".format(*machine.support.size))
    say(f"  steering        {_steering_of(machine)}")
    if (springs := machine.vehicle.suspension) is not None:
        say(f"  springs         bounce at {springs.bounce_hz:g} Hz, and sag by {springs.sag:.2f} m")
    grounds = {
        "tips at" if springs is None else "rigid, tips at": replace(
            loaded, safety=Safety(soil=IDEAL)
        )
    }
    grounds |= {f"on {loaded.safety.soil} soil": loaded} if loaded.soil.yields else {}
    for label, each in grounds.items():
        slopes = np.degrees(tipping_slope(each, np.array(list(_DIRECTIONS.values()))))
        say(
            f"  {label:15} "
            + ", ".join(
                f"{s:.1f} degrees {way}" for way, s in zip(_DIRECTIONS, slopes, strict=True)
            )
        )
    say(f"  planned joints  {', '.join(machine.joint_names) or 'none'}")
    say(
        "  held joints     "
        f"{', '.join(f'{name} at {at:g}' for name, at in machine.held.items()) or 'none'}"
    )
    reduced = "none; the full model serves"
    if machine.reduced is not None:
        ratios = zip(machine.joint_names, machine.reduced.reach, strict=True)
        reach = ", ".join(f"{name} {ratio:.3g}" for name, ratio in ratios if ratio)
        reduced = f"slew {machine.joint_names[machine.reduced.slew]}; reach {reach}"
    say(f"  reduced model   {reduced}")


def _steering_of(machine: Machine) -> str:
    if (steering := machine.vehicle.steered) is None:
        return "skid, so it can turn on the spot"
    radius = 1 / steering.turn_rate(1.0, steering.max_angle)
    return (
        f"{'articulated' if machine.support.hinge else 'Ackermann'}, up to {steering.max_angle:g} "
        f"rad at {steering.rate:g} rad/s; the rear axle turns on a radius of {radius:.1f} m"
    )


def _print_responses(machine: Machine) -> None:
    """What plans take the drive train to do, and which of that the file leaves unsaid."""
    drive, gyro = machine.vehicle.drive, machine.vehicle.drive.gyro_loop

    def late(response: Response) -> str:
        if response.is_stated:
            return f"delay {response.delay:g} s, lag {response.lag:g} s"
        return f"{response.latency:g} s late (ASSUMED)"

    def limit(name: str, value: float, unit: str) -> str:
        return f"{name} {value:.4g} {unit}" if np.isfinite(value) else f"any {name} (ASSUMED)"

    loop = f"a gyro loop of {gyro.proportional:g} and {gyro.integral:g} /s" if gyro else ""
    say("How it answers, and what it has to give")
    gear = "wheels" if machine.vehicle.steered else "tracks"
    say(f"  {gear:15} {late(drive)}; {limit('power', drive.power / 1e3, 'kW')}")
    say(f"{'':18}{limit('pull', drive.pull / 1e3, 'kN')}")
    if not machine.vehicle.steered:
        say(
            f"{'':18}{loop or 'no gyro loop'}; "
            f"deadband {drive.deadband:g} m/s; separation x {drive.separation_multiplier:g}"
        )
    for joint, response in zip(machine.joints, machine.vehicle.joints, strict=True):
        effort = limit("effort", joint.effort / 1e3, "kN" if joint.slides else "kN m")
        say(f"  {joint.name:15} {late(response)}; {effort}")
    if machine.arm.any():
        say(f"  pump            {limit('flow', machine.pump_flow * 6e4, 'L/min')}")
    if not all(each.is_stated for each in (drive, *machine.vehicle.joints)):
        say("  The follower learns how late they are; `zmp-planner calibrate` can tell it.")


def _print_ratings(chart: LiftChart, machine: Machine) -> None:
    if not chart.mass.size:
        return
    say("Rated lift capacity (kg) by ISO 10567, over the front / the side, on level, rigid ground")
    say(
        "  75 % of the tipping load, or (*) 87 % of what the joints can hold"
        if np.isfinite(machine.effort).any()
        else "  75 % of the tipping load; no joint has an `effort`, so the maker's may be far less"
    )
    say("  by the load's height, and its radius from the slew axis")
    say(f"  {'height':>8}" + "".join(f"{f'at {radius:g} m':>16}" for radius in chart.radii))
    for row, height in enumerate(chart.heights):
        cells = (" / ".join(chart.labels(row, column)) for column in range(len(chart.radii)))
        say(f"  {height:6g} m" + "".join(f"{cell.replace('- / -', '-'):>16}" for cell in cells))


def _print_chart(chart: LoadChart, conditions: str, most: float) -> None:
    """The least safe load in each band of reach and each quarter of the circle."""
    say(f"Safe payload (kg) at rest: {conditions}")
    say("  each figure is the least within its band of reach and 45 degrees of its direction")
    say("  reach is counted from the slew axis")
    say(f"  {'reach (m)':14}" + "".join(f"{way:>10}" for way in _DIRECTIONS))
    quarter, digits = np.rint(chart.bearings / (np.pi / 2)).astype(int) % 4, int(most < 100)
    for rings in np.array_split(np.arange(len(chart.mass)), _BANDS):
        least = [np.fmin.reduce(chart.mass[rings][:, quarter == k], axis=None) for k in range(4)]
        cells = [
            "-"
            if np.isnan(mass)
            else f"{'>' * int(mass >= most)}{np.floor(mass * 10**digits) / 10**digits:.{digits}f}"
            for mass in least
        ]
        say(
            f"  {chart.reaches[rings[0]]:4.1f} to {chart.reaches[rings[-1] + 1]:4.1f}  "
            + "".join(f"{cell:>10}" for cell in cells)
        )


def _about_the_home_pose(loaded: LoadedMachine) -> Iterator[str]:
    """The rules that it breaks on level ground."""
    scene = Environment(Plane(), (), (0, 0, 0)).scene(loaded, Bounds(0, 0, 0, 0))
    home = loaded.machine.home
    base_pose = scene.fit_base_pose(0, 0, 0)
    for rule, slack in rest_slacks(scene, base_pose, home, driving=True).items():
        if slack[0] < 0:
            yield (
                "in the home pose on level ground, "
                f"{explain(rule, RestState.of(scene, base_pose, home), -slack[0])}"
            )
