"""Pictures of the ground from above: its relief, and where a machine cannot stand."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.drive.traversability.standing import standable_grid
from zmp_planner.goals.job import Job
from zmp_planner.goals.manipulation import Manipulation
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.reachable import Reachable
from zmp_planner.planning.request import Request, environment_of, joint_ends
from zmp_planner.plots import canvas
from zmp_planner.plots.obstacles import draw_obstacles
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.world.soil.ground_models import GROUND_MODELS
from zmp_planner.world.terrain.surfaces import Bounds, Cells, Terrain

_MOST_PIXELS = 700
_MOST_LABELS = 30
_WET = (0.0, 0.55, 0.65, 0.3)
_UNKNOWN = np.array([0.15, 0.25, 0.55, 1.0])  # red, green, blue and opacity


def plot_terrain(
    path: Path,
    loaded: LoadedMachine,
    terrain: Terrain,
    request: Request,
    area: Bounds,
    standable: Cells,
    title: str,
) -> None:
    """Write a picture of the slope in an `area`, and of where the machine can stand."""
    width, height = area.high - area.low
    figure = canvas.new_figure(15, float(np.clip(6.3 * height / width, 3, 10)) + 1.2, title)
    slopes, places = figure.subplots(1, 2)
    cells = terrain.cells(area, 1, most=_MOST_PIXELS)
    degrees = np.degrees(np.arctan(np.hypot(*np.gradient(cells.heights, *cells.centres()))))
    shown = _draw_cells(slopes, cells, degrees, cmap="magma_r", vmin=0, vmax=50)
    figure.colorbar(shown, ax=slopes, label="slope (degrees)", shrink=0.7, extend="max")
    _frame(slopes, area)
    slopes.set_title("Slope")
    draw_ground(places, terrain, request, area)
    _draw_impassable(places, standable, terrain)
    places.set_title(
        canvas.plain(
            f"{loaded.machine.name} with {loaded.payload.mass:g} kg on {loaded.safety.soil} soil"
        )
    )
    places.legend(fontsize=8, loc="upper left")
    canvas.save(figure, path)


def plot_failure(
    path: Path,
    loaded: LoadedMachine,
    terrain: Terrain,
    request: Request,
    plan: Plan,
    reached: list[Array],
) -> None:
    """Write a picture of a refusal. `reached` are the places (N, 2) that the search got to."""
    figure = canvas.new_figure(9, 9, f"{plan.status.value}: {plan.message}")
    axes, points = figure.add_subplot(), np.concatenate([np.zeros((0, 2)), *reached])
    area = area_of(loaded, request, points[:, 0], points[:, 1])
    q = joint_ends(loaded.machine, request)[0]
    draw_ground(axes, terrain, request, area)
    if ((mapped := area.clipped(terrain.extent)).high > mapped.low).all():
        standable = standable_grid(environment_of(terrain, request), loaded, q, mapped, 70)
        _draw_impassable(axes, standable, terrain)
    if len(points) and (place := request.goal.target):
        axes.plot(
            *points[:: len(points) // 5000 + 1].T,
            ".",
            color=canvas.BLUE,
            markersize=2,
            label="reached by the search",
        )
        nearest = points[np.hypot(*(points - place[:2]).T).argmin()]
        axes.plot(
            *nearest,
            "X",
            color=canvas.BLUE,
            markeredgecolor="white",
            markersize=11,
            zorder=6,
            label="nearest to the goal",
        )
    draw_ends(axes, request)
    axes.legend(fontsize=8)
    canvas.save(figure, path)


def plot_reachable(
    path: Path, terrain: Terrain, request: Request, found: Reachable, title: str
) -> None:
    """Write a picture of where the base and the tool can get to."""
    figure, size = canvas.new_figure(9, 9, title), found.x[1] - found.x[0]
    axes, colours = figure.add_subplot(), np.zeros((*found.base.shape, 4))
    draw_ground(axes, terrain, request, area := Bounds.around(found.x, found.y, size / 2))
    for where, colour, label in (
        (found.tool & found.base, (0.18, 0.6, 0.2, 0.45), "the base and the tool"),
        (found.tool & ~found.base, (0.1, 0.45, 0.9, 0.45), "only the tool"),
        (found.base & ~found.tool, (1.0, 0.65, 0.0, 0.5), "only the base"),
    ):
        colours[where] = colour
        axes.fill([], [], color=colour, label=label)
    grid = Cells(colours[..., 3], np.array([found.x[0], found.y[0]]), np.full(2, size))
    _draw_cells(axes, grid, colours, interpolation="nearest")
    draw_ends(axes, replace(request, goal=Manipulation()))
    _frame(axes, area)
    axes.legend(fontsize=8)
    canvas.save(figure, path)


def area_of(loaded: LoadedMachine, request: Request, x: Array, y: Array) -> Bounds:
    """A square around the request's ends and the places `x`, `y`."""
    x, y = np.r_[request.ends[:, 0], x], np.r_[request.ends[:, 1], y]
    room = 3 * loaded.hull_radius if request.goal.relocates else loaded.reach
    half = min(0.58 * max(np.ptp(x), np.ptp(y)), 2500) + room
    return Bounds.around((x.min() + x.max()) / 2, (y.min() + y.max()) / 2, half)


def draw_ground(axes: Any, terrain: Terrain, request: Request, area: Bounds) -> None:
    """Shaded relief with contours, obstacles, keep-out zones and soil zones."""
    cells = terrain.cells(area, 1, most=_MOST_PIXELS)
    (east, north), heights = cells.centres(), cells.heights
    along, across = np.gradient(heights, east, north)
    light = (0.5 * along - 0.5 * across + 0.7) / np.sqrt(1 + along**2 + across**2)
    _draw_cells(axes, cells, light, cmap="gray", vmin=-0.2, vmax=1.05, interpolation="bilinear")
    if np.isfinite(heights).any() and np.nanmax(heights) > np.nanmin(heights) + 0.01:
        axes.clabel(
            axes.contour(east, north, heights.T, 10, colors="#6d4c41", linewidths=0.4), fontsize=7
        )
    if cells.blocked is not None:
        _draw_cells(axes, cells, np.where(cells.blocked, 1, np.nan), cmap="Greens", vmin=0, vmax=1)
    draw_obstacles(axes, request.obstacles)
    for number, zone in enumerate(request.keep_out):
        axes.fill(
            *np.transpose(zone),
            facecolor="none",
            edgecolor="#6a1b9a",
            hatch="//",
            label=None if number else "keep out",
        )
    _draw_soil(axes, terrain, request, cells)
    _frame(axes, area)


def _draw_soil(axes: Any, terrain: Terrain, request: Request, cells: Cells) -> None:
    """Zones with their values, and where a map's layers are worse than the request's own."""
    for number, zone in enumerate(request.soil_zones):
        corners = np.array(zone.polygon)
        label = None if number else "soil zones"
        axes.fill(*corners.T, facecolor=_WET, edgecolor=_WET[:3], label=label)
        if len(request.soil_zones) <= _MOST_LABELS:
            words = [zone.soil] if zone.soil else []
            words += [f"grip {zone.grip:.2g}"] if zone.grip else []
            words += [f"bumps of {zone.height_error:g} m"] if zone.height_error else []
            middle = (corners.min(axis=0) + corners.max(axis=0)) / 2
            axes.text(*middle, "\n".join(words), ha="center", va="center", size=7, clip_on=True)
    safety = request.safety.with_soil()
    worse = terrain.layer("grip", *cells.centres()) < safety.least_grip
    worse |= (
        terrain.layer("stiffness", *cells.centres()) < GROUND_MODELS[str(safety.soil)].stiffness
    )
    if worse.any():
        _draw_cells(axes, cells, worse[..., None] * np.array(_WET), interpolation="nearest")
        axes.fill([], [], color=_WET, label="softer or more slippery")


def draw_ends(axes: Any, request: Request) -> None:
    style = {"color": "white", "markeredgecolor": "black", "zorder": 5}
    axes.plot(request.start.x, request.start.y, "o", label="start", **style)
    if via := request.goal.via:
        axes.plot(*np.transpose(via), "^", markersize=9, label="waypoints", **style)
    if (place := request.goal.target) and not isinstance(request.goal, Job):
        axes.plot(*place[:2], "*", markersize=13, label="goal", **style)


def _draw_impassable(axes: Any, standable: Cells, terrain: Terrain) -> None:
    """In colours, since every grey is some slope's shade."""
    share, colours = standable.heights, np.zeros((*standable.heights.shape, 4))
    for where, colour, label in (
        (share == 0, (0.78, 0.16, 0.16, 0.55), "cannot stand"),
        ((share > 0) & (share < 1), (1.0, 0.65, 0.0, 0.4), "only at some headings"),
        (np.isnan(share), (0.5, 0.7, 0.95, 0.55), "too near the edge of the known ground"),
    ):
        colours[where] = colour
        axes.fill([], [], color=colour, label=label)
    limits = axes.axis()
    _draw_cells(axes, standable, colours, interpolation="nearest")
    cells = terrain.cells(Bounds.around(*standable.centres()), 1, most=_MOST_PIXELS)
    _draw_cells(axes, cells, np.isnan(cells.heights)[..., None] * _UNKNOWN, interpolation="nearest")
    axes.fill([], [], color=_UNKNOWN, label="unknown")
    axes.axis(limits)


def _draw_cells(axes: Any, cells: Cells, values: Array, **style: Any) -> Any:
    low = cells.origin - cells.size / 2
    high = low + cells.size * cells.heights.shape
    return axes.imshow(
        values.swapaxes(0, 1), origin="lower", extent=(low[0], high[0], low[1], high[1]), **style
    )


def _frame(axes: Any, area: Bounds) -> None:
    axes.set(
        xlim=(area.west, area.east),
        ylim=(area.south, area.north),
        aspect="equal",
        xlabel="x (m)",
        ylabel="y (m)",
    )
    axes.ticklabel_format(useOffset=False, style="plain")
    # Eastings have six digits or more.
    axes.locator_params(axis="x", nbins=5)
    axes.tick_params(axis="x", labelrotation=30 * (max(abs(area.west), abs(area.east)) > 1e4))
