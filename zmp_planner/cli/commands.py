"""The commands. Each returns whether all is well."""

from __future__ import annotations

import itertools
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from zmp_planner.analysis.audit import AuditSetup, audit_bag
from zmp_planner.cli.terminal import progress_line, say
from zmp_planner.errors import InputError, Status, require_radians, require_range
from zmp_planner.io.machine_file import load_machine
from zmp_planner.io.plan_file import load_motion, save_plan
from zmp_planner.io.scenario_file import load_scenario
from zmp_planner.machine.capacity import LoadChart, load_chart, tipping_slope
from zmp_planner.machine.rigid import transform
from zmp_planner.physics import simulate as physics
from zmp_planner.planning.planner import Planner
from zmp_planner.planning.request import environment_of, loaded_machine_of
from zmp_planner.planning.verify import judge
from zmp_planner.plots.animation import write_animation
from zmp_planner.plots.canvas import require_picture_path
from zmp_planner.plots.charts import plot_audit, plot_capacity
from zmp_planner.plots.plan import plot_plan

AUDIT_TOPICS = ("odom", "joints", "imu", "map")
_NEAR_MISS = 0.1  # m beyond the required margin
_DIRECTIONS = {"forward": 0.0, "left": np.pi / 2, "back": np.pi, "right": -np.pi / 2}


def plan(options: Namespace) -> bool:
    _require_outputs(options.scenario, options.output, options.plot)
    scenario = load_scenario(options.scenario)
    given = {key: getattr(options, key) for key in ("seed", "timeout")}
    request = replace(
        scenario.request, **{key: value for key, value in given.items() if value is not None}
    )
    with progress_line() as progress:
        result = Planner(scenario.machine).plan(scenario.terrain, request, progress=progress)
        if result.status is Status.INVALID_REQUEST:
            raise InputError(f"{options.scenario}: {result.message}")
        if options.plot:
            progress("drawing")
            plot_plan(
                options.plot,
                loaded_machine_of(scenario.machine, scenario.terrain, request),
                scenario.terrain,
                request,
                result,
            )
    if options.output:
        save_plan(result, options.output)
    margin = f"; least margin {result.min_margin:.2f} m" if result.ok else ""
    say(f"{result.status.value}: {result.message}{margin}; planned in {result.planning_time:.2f} s")
    return result.ok


def verify(options: Namespace) -> bool:
    scenario = load_scenario(options.scenario)
    motion, recovery_time = load_motion(options.plan, scenario.machine)
    report = judge(scenario.machine, scenario.terrain, scenario.request, motion, recovery_time)
    soil = loaded_machine_of(scenario.machine, scenario.terrain, scenario.request).soil
    for violation in report.violations:
        say(f"BROKEN {violation}")
    if report.ok:
        recovery = f", once it has recovered at {recovery_time:.2f} s" if recovery_time else ""
        rehearsed = "" if soil is None else f", and it passes rehearsal on {soil.name} soil"
        say(f"OK: every rule holds{recovery}{rehearsed}; least margin {report.margin.min():.2f} m")
    return report.ok


def simulate(options: Namespace) -> bool:
    if options.animation:
        require_picture_path(options.animation, (".gif",))
    if options.friction is not None:
        require_range("--friction", options.friction, 0.01, 10)
    scenario = load_scenario(options.scenario)
    motion, _ = load_motion(options.plan, scenario.machine)
    with progress_line() as progress:
        outcome = physics.simulate(
            loaded_machine_of(scenario.machine, scenario.terrain, scenario.request),
            environment_of(scenario.terrain, scenario.request),
            motion,
            friction=options.friction,
            soil=options.soil,
            progress=lambda share: progress(f"simulating, {share:.0%}"),
        )
        if options.animation:
            progress("drawing")
            write_animation(options.animation, outcome)
    tilt, when = outcome.tilt_deg.max(), outcome.time[outcome.tilt_deg.argmax()]
    say("TIPPED OVER" if outcome.tipped else "OK: stayed upright")
    say(f"  tilt against the ground  {tilt:.1f} degrees at {when:.1f} s")
    say(f"  track lift               {outcome.lift.max():.2f} m")
    say(f"  slip                     {outcome.slip:.0%}")
    say(f"  tracking error           {outcome.tracking_error.max():.2f} m")
    if outcome.stopped:
        say(f"  the follower stopped: {outcome.stopped}")
    return not outcome.tipped


def audit(options: Namespace) -> bool:
    _require_outputs(options.bag, None, options.plot)
    setup = _audit_setup(options)
    with progress_line() as progress:
        found = audit_bag(options.bag, setup, lambda share: progress(f"auditing, {share:.0%}"))
    least, time = int(np.nanargmin(found.margin)), found.time
    kept = bool(found.margin[least] >= found.required)
    verdict = (
        f"{'OK' if kept else 'MARGIN LOST'}: {setup.machine.name}'s least margin was "
        f"{found.margin[least]:.2f} m at {time[least]:.2f} s; {found.required:.2f} m is required"
    )
    if options.plot:
        plot_audit(options.plot, setup.machine, found, verdict)
    say(verdict)
    for first, last in found.spells(found.margin < found.required + _NEAR_MISS):
        margin = float(np.nanmin(found.margin[first : last + 1]))
        kind = (
            "outside the polygon"
            if margin < 0
            else "short of the margin"
            if margin < found.required
            else "near miss"
        )
        say(f"  {time[first]:8.2f} to {time[last]:8.2f} s  {margin:5.2f} m  {kind}")
    for first, last in found.blind_spells:
        say(f"  {time[first]:8.2f} to {time[last]:8.2f} s  not judged: an input was missing")
    for note in found.notes:
        say(f"  note: {note}")
    return kept


def _audit_setup(options: Namespace) -> AuditSetup:
    for value in options.imu_pose:
        require_range("--imu-pose", value, -100, 100)
    for angle in options.imu_pose[3:]:
        require_radians("--imu-pose", angle, 6.3)
    if options.scenario:
        scenario = load_scenario(options.scenario)
        request = scenario.request
        setup = AuditSetup(
            scenario.machine, request.safety.margin, request.payload, scenario.terrain
        )
        if options.machine:
            setup = replace(setup, machine=load_machine(options.machine))
    else:
        setup = AuditSetup(load_machine(options.machine or "feller_buncher"))
    if options.margin is not None:
        require_range("--margin", options.margin, 0, 5)
        setup = replace(setup, margin=options.margin)
    topics = {name: topic for name in AUDIT_TOPICS if (topic := getattr(options, f"{name}_topic"))}
    imu_pose = transform(options.imu_pose[:3], options.imu_pose[3:])
    return replace(
        setup, topics=topics, layer=options.layer, imu_pose=imu_pose, base_frame=options.base_frame
    )


def check(options: Namespace) -> bool:
    _require_outputs(options.machine, None, options.plot)
    for name, low, high in (
        ("slope_deg", 0, 80),
        ("downhill_deg", -360, 360),
        ("margin", 0, 5),
        ("load_height", -100, 100),
    ):
        require_range(f"--{name.replace('_', '-')}", getattr(options, name), low, high)
    machine = load_machine(options.machine)
    x, y, z = machine.centre_of_mass(machine.home, np.zeros(10))[0]
    slopes = np.degrees(tipping_slope(machine, np.array(list(_DIRECTIONS.values()))))
    chart, conditions = (
        None,
        f"{options.slope_deg:g} degree slope, downhill at {options.downhill_deg:g} degrees, "
        f"{options.margin:g} m of margin",
    )
    if machine.joints:
        slope, downhill = np.radians([options.slope_deg, options.downhill_deg])
        chart = load_chart(machine, slope, downhill, options.margin, options.load_height)
    if options.plot:
        plot_capacity(options.plot, machine, chart, conditions)
    say(f"{machine.name}, empty and in its home pose")
    say(f"  mass            {machine.mass:.0f} kg")
    say(f"  centre of mass  x {x:.2f}, y {y:.2f}, z {z:.2f} m")
    say("  support         {:.2f} x {:.2f} m".format(*machine.support.size))
    say(
        "  tips at         "
        + ", ".join(f"{s:.1f} degrees {way}" for way, s in zip(_DIRECTIONS, slopes, strict=True))
    )
    say(f"  planned joints  {', '.join(machine.joint_names) or 'none'}")
    reduced = "none; the full model serves"
    if machine.reduced is not None:
        ratios = zip(machine.joint_names, machine.reduced.reach, strict=True)
        reach = ", ".join(f"{name} {ratio:.3g}" for name, ratio in ratios if ratio)
        reduced = f"slew {machine.joint_names[machine.reduced.slew]}; reach {reach}"
    say(f"  reduced model   {reduced}")
    if chart is not None:
        _print_chart(chart, conditions)
    return True


def _print_chart(chart: LoadChart, conditions: str) -> None:
    """The least safe load in each band of reach and each quarter of the circle."""
    say(f"Safe payload (kg) at rest: {conditions}")
    say(f"  {'reach (m)':14}" + "".join(f"{way:>10}" for way in _DIRECTIONS))
    edges = np.linspace(chart.reach.min(), chart.reach.max() + 1e-9, 6)
    quarter = np.rint(chart.bearing / (np.pi / 2)).astype(int) % 4
    for near, far in itertools.pairwise(edges):
        band = (chart.reach >= near) & (chart.reach < far)
        least = [chart.mass[band & (quarter == k)].min(initial=np.inf) for k in range(4)]
        say(
            f"  {near:4.1f} to {far:4.1f}  "
            + "".join(f"{np.floor(m):10.0f}" if np.isfinite(m) else f"{'-':>10}" for m in least)
        )


def _require_outputs(source: Path, output: Path | None, picture: Path | None) -> None:
    """Refuse early, so that bad input leaves every file as it was."""
    if picture:
        require_picture_path(picture)
    paths = [path.resolve() for path in (source, output, picture) if path]
    if len(set(paths)) < len(paths):
        raise InputError("an output file is the input or the other output; it would be overwritten")
    for path in paths[1:]:
        if path.is_dir() or not next(folder for folder in path.parents if folder.exists()).is_dir():
            raise InputError(f"{path} cannot be written: it is a folder, or lies under a file")
