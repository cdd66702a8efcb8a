"""Describe a map, so that its user can choose a start and a goal."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
from scipy import ndimage

from zmp_planner.cli.outputs import require_outputs
from zmp_planner.cli.terminal import progress_line, say
from zmp_planner.drive.traversability.standing import standable_grid
from zmp_planner.errors import InputError, require_range
from zmp_planner.goals.goal import State
from zmp_planner.goals.manipulation import Manipulation
from zmp_planner.io import geo
from zmp_planner.io.machine_file import load_machine
from zmp_planner.io.scenario_file import Scenario, load_scenario, load_terrain
from zmp_planner.planning.answer import WARNING
from zmp_planner.planning.request import Request, environment_of, joint_ends, loaded_machine_of
from zmp_planner.plots.ground import plot_terrain
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.world.terrain.fitness import warnings_about
from zmp_planner.world.terrain.surfaces import Bounds, GriddedTerrain, Terrain

_AROUND = 50.0  # m, of ground that has no end


def terrain(options: Namespace) -> bool:
    """Print and draw a map's extent, and where a machine can stand on it."""
    ground, loaded, request = _inputs(options)
    require_outputs(picture=options.plot)
    area = _area(options.area, ground, request)
    cells = ground.cells(area, most=1000)
    known = np.isfinite(cells.heights)
    if not known.any():
        raise InputError(f"{options.file} has no known height there")
    with progress_line() as progress:
        progress("finding where the machine can stand")
        environment = replace(environment_of(ground, request), standing_at=(1e12, 1e12, 0))
        standable = standable_grid(
            environment,
            loaded,
            joint_ends(loaded.machine, request)[0],
            area,
            100 if options.plot else 40,
        )
        if options.plot:
            plot_terrain(options.plot, loaded, ground, request, area, standable, options.file.name)
    say(str(options.file))
    say(f"  x            {area.west:.2f} to {area.east:.2f} m")
    say(f"  y            {area.south:.2f} to {area.north:.2f} m")
    if isinstance(ground, GriddedTerrain):
        say("  cell size    {:.3g} x {:.3g} m".format(*ground.cell_size))
    say(
        f"  heights      {cells.heights[known].min():.2f} to {cells.heights[known].max():.2f} "
        f"m; {1 - known.mean():.0%} unknown"
    )
    unit = f"; its unit is {ground.crs_unit:.4f} m, and x and y here are in metres" * (
        ground.crs_unit != 1
    )
    name = ground.crs.split('"')[1] if '"' in ground.crs else ground.crs
    say(f"  projection   {name or 'none'}{unit}")
    if ground.crs:
        latitudes, longitudes = geo.to_degrees(
            ground, (area.west, area.east), (area.south, area.north)
        )
        say("  lat, lon     {:.6f} to {:.6f}, {:.6f} to {:.6f}".format(*latitudes, *longitudes))
    share = standable.heights
    say(
        f"  {loaded.machine.name} with {loaded.payload.mass:g} kg on {loaded.safety.soil} "
        f"soil can stand at any heading on {(share == 1).mean():.0%} of it, and at some on "
        f"{(share > 0).mean():.0%}"
    )
    if (share == 1).any():
        room = ndimage.distance_transform_edt(np.pad(share == 1, 1))[1:-1, 1:-1]
        x, y = standable.origin + standable.size * np.unravel_index(room.argmax(), room.shape)
        say(f"  the widest such place is around x {x:.1f}, y {y:.1f}")
    for warning in warnings_about(ground, loaded.support.size[0]):
        say(f"{WARNING}{warning}")
    return True


def _inputs(options: Namespace) -> tuple[Terrain, LoadedMachine, Request]:
    if options.file.suffix.lower() in (".yaml", ".yml"):
        scenario = load_scenario(options.file)
    else:
        scenario = Scenario(
            load_machine("feller_buncher"),
            load_terrain(options.file),
            Request(State(), Manipulation()),
        )
    machine, request = scenario.machine, scenario.request
    if options.machine:
        machine = load_machine(options.machine)
        request = replace(request, start=replace(request.start, joints={}), goal=Manipulation())
    if options.soil:
        request = replace(request, safety=replace(request.safety, soil=options.soil))
    return scenario.terrain, loaded_machine_of(machine, scenario.terrain, request), request


def _area(given: list[float] | None, ground: Terrain, request: Request) -> Bounds:
    if given is None:
        return (
            ground.extent
            if ground.is_mapped
            else Bounds.around(request.start.x, request.start.y, _AROUND)
        )
    for value in given:
        require_range("--area", value)
    area = Bounds(*given).clipped(ground.extent)
    if not (area.high > area.low).all():
        raise InputError("--area is empty or off the map; give west, south, east and north")
    return area
