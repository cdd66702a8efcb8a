"""The commands about motions. Each returns whether all is well."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zmp_planner.analysis.audit import AuditSetup, audit_bag
from zmp_planner.budget import Budget
from zmp_planner.cli.outputs import require_outputs
from zmp_planner.cli.terminal import progress_line, say
from zmp_planner.errors import InputError, Problems, Status, require_radians, require_range
from zmp_planner.goals.job import Job
from zmp_planner.io.bag import note_bag
from zmp_planner.io.export import export_route, require_export_path
from zmp_planner.io.geojson import read_soil_zones
from zmp_planner.io.machine_file import load_machine
from zmp_planner.io.plan_file import load_motions, save_plan
from zmp_planner.io.scenario_file import Scenario, load_scenario
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.machine.rigid import transform
from zmp_planner.planning.agenda import in_order
from zmp_planner.planning.answer import WARNING
from zmp_planner.planning.jobs import plan_query
from zmp_planner.planning.plan import Motion
from zmp_planner.planning.planner import Planner
from zmp_planner.planning.query import Query
from zmp_planner.planning.request import loaded_machine_of
from zmp_planner.planning.verify import judge_all, requests_of
from zmp_planner.plots.animation import write_animation
from zmp_planner.plots.canvas import require_picture_path
from zmp_planner.plots.charts import plot_audit
from zmp_planner.plots.ground import plot_failure
from zmp_planner.plots.plan import plot_plan
from zmp_planner.plots.view import Film, write_view
from zmp_planner.simulation.simulate import Outcome
from zmp_planner.simulation.simulate import simulate as simulate_in_mujoco
from zmp_planner.simulation.site import Site

AUDIT_TOPICS = ("odom", "joints", "imu", "map")
_NEAR_MISS = 0.1  # m beyond the required margin


def plan(options: Namespace) -> bool:
    """Plan a scenario and write what is asked for. Returns whether there is a plan."""
    scenario = load_scenario(options.scenario)
    require_outputs(options.output, options.export, picture=options.plot, view=options.view)
    if options.export:
        require_export_path(options.export, scenario.terrain)
    given = {key: getattr(options, key) for key in ("seed", "timeout")}
    request = replace(
        scenario.request, **{key: value for key, value in given.items() if value is not None}
    )
    machine, terrain = scenario.machine, scenario.terrain
    Planner(machine)  # builds the solvers, which are no part of the planning time
    with progress_line() as progress:
        budget = Budget(request.timeout, progress=progress)
        result = plan_query(Query(machine, terrain, request, None, budget))
    if result.status is Status.INVALID_REQUEST:
        raise InputError(f"{options.scenario}: {result.message}")
    message, *warnings = result.message.split(f"; {WARNING}")
    margin = f"; least margin {result.min_margin:.2f} m" if result.ok else ""
    say(f"{result.status.value}: {message}{margin}; planned in {result.planning_time:.2f} s")
    for warning in warnings:
        say(f"  {WARNING}{warning}")
    loaded, failures = loaded_machine_of(machine, terrain, request), Problems()
    with progress_line() as progress:
        progress("writing")
        with failures.noted():
            if options.output:
                save_plan(result, options.output)
        with failures.noted():
            if options.export and result.ok:
                export_route(options.export, result, terrain, machine)
        with failures.noted():
            if options.plot and result.ok:
                plot_plan(options.plot, loaded, terrain, request, result)
            elif options.plot:
                plot_failure(options.plot, loaded, terrain, request, result, budget.reached)
        with failures.noted():
            if options.view:
                film = Film.of_plan(result, loaded, terrain, request)
                write_view(options.view, loaded, terrain, request, film)
    failures.settle()
    return result.ok


def verify(options: Namespace) -> bool:
    scenario = load_scenario(options.scenario)
    motions = load_motions(options.plan, scenario.machine)
    reports = judge_all(scenario.machine, scenario.terrain, scenario.request, motions)
    violations = [each for report in reports for each in report.violations]
    least, recovery_time = min(each.margin.min() for each in reports), motions[0].recovery_time
    soil = loaded_machine_of(scenario.machine, scenario.terrain, scenario.request).soil
    for violation in violations:
        say(f"BROKEN {violation}")
    if not violations:
        recovery = f", once it has recovered at {recovery_time:.2f} s" if recovery_time else ""
        rehearsed = f", and it passes rehearsal on {soil.name} soil" * soil.yields
        say(f"OK: every rule holds{recovery}{rehearsed}; least margin {least:.2f} m")
    for warning in (each for report in reports for each in report.warnings):
        say(f"  {WARNING}{warning}")
    _warn_about(scenario)
    return not violations


def simulate(options: Namespace) -> bool:
    if options.animation:
        require_picture_path(options.animation, (".gif",))
    if options.grip is not None:
        require_range("--grip", options.grip, 0.01, 10)
    scenario = load_scenario(options.scenario)
    motions, request = load_motions(options.plan, scenario.machine), scenario.request
    requests_of(scenario.machine, request, motions)  # refuses a plan that is for another job
    motion = motions[0].trajectory
    if isinstance(request.goal, Job):
        request = replace(request, goal=in_order(request.goal, motions))
    zones = read_soil_zones(options.soil_zones, scenario.terrain) if options.soil_zones else ()
    require_outputs(options.animation, view=options.view)
    site = Site(options.height_error, options.position_error, options.grip, zones, options.seed)
    with progress_line() as progress:
        outcome = simulate_in_mujoco(
            scenario.machine,
            scenario.terrain,
            request,
            motion,
            site=site,
            soil=options.soil,
            progress=lambda share: progress(f"simulating, {share:.0%}"),
        )
    _print_outcome(outcome, scenario, motions)
    _warn_about(scenario)
    failures = Problems()
    with progress_line() as progress:
        progress("drawing")
        with failures.noted():
            if options.animation:
                write_animation(options.animation, outcome, scenario.terrain)
        with failures.noted():
            if options.view:
                scene = outcome.scene.loaded, scenario.terrain, scenario.request
                write_view(options.view, *scene, Film.of_outcome(outcome))
    failures.settle()
    return not (outcome.tipped or outcome.stopped or outcome.collisions)


def _print_outcome(outcome: Outcome, scenario: Scenario, motions: Sequence[Motion]) -> None:
    motion = motions[0].trajectory
    tilt, when = outcome.tilt_deg.max(), outcome.time[outcome.tilt_deg.argmax()]
    if outcome.tipped:
        say("TIPPED OVER")
    elif outcome.collisions:
        say(
            f"TOUCHED SOMETHING, but stayed upright{f': {outcome.stopped}' * bool(outcome.stopped)}"
        )
    elif outcome.stopped:
        say(f"DID NOT ARRIVE, but stayed upright: {outcome.stopped}")
    else:
        say("OK: stayed upright, and touched nothing")
    for collision in outcome.collisions:
        say(f"  touched {collision}")
    say(f"  simulated                {outcome.time[-1]:.1f} s")
    say(f"  tilt against the ground  {tilt:.1f} degrees at {when:.1f} s")
    say(f"  track lift               {outcome.lift.max():.2f} m")
    say(f"  slip                     {min(outcome.slip, 1):.0%}")
    say(f"  tracking error           {outcome.tracking_error.max():.2f} m")
    if outcome.misses:
        say(f"  tool from its point      {max(outcome.misses):.2f} m at most")
    if outcome.left_at is not None and len(motions) == 1:
        when, why = outcome.left_at
        say(f"  the follower left the motion {when:.1f} s into its {motion.duration:.1f} s: {why}")
        say(f"  new plans                {outcome.new_plans}")
    if place := scenario.request.goal.place:
        gap = np.linalg.norm(outcome.pose[-1, :2, 3] - place[:2])
        say(f"  from the scenario's goal {gap:.2f} m")


def _warn_about(scenario: Scenario) -> None:
    for warning in (
        *scenario.machine.warnings,
        *getattr(scenario.request.obstacles, "warnings", ()),
    ):
        say(f"  {WARNING}{warning}")


def audit(options: Namespace) -> bool:
    setup = _audit_setup(options)
    note_bag(options.bag)
    require_outputs(picture=options.plot)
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
    if options.empty:
        setup = replace(setup, payload=Payload())
    if options.margin is not None:
        require_range("--margin", options.margin, 0, 5)
        setup = replace(setup, margin=options.margin)
    topics = {name: topic for name in AUDIT_TOPICS if (topic := getattr(options, f"{name}_topic"))}
    imu_pose = transform(options.imu_pose[:3], options.imu_pose[3:])
    return replace(
        setup, topics=topics, layer=options.layer, imu_pose=imu_pose, base_frame=options.base_frame
    )
