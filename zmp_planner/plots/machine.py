"""What the planner believes of a machine: its shapes on the ground, and what it can hold."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.analysis.capacity import MOST_LOAD, LiftChart, LoadChart, slew_axis, tipping_slope
from zmp_planner.plots import canvas
from zmp_planner.plots.shapes import corners_of, draw_boxes, load_places
from zmp_planner.stability.loaded_machine import LoadedMachine

_VIEWS = {"From the right": (0, 2), "From the front": (1, 2), "From above": (0, 1)}
_AXES = ("x, forward (m)", "y, left (m)", "z, up (m)")


def plot_machine(
    path: Path, loaded: LoadedMachine, loads: tuple[LoadChart, LiftChart] | None, conditions: str
) -> None:
    """Write a picture of the machine on its ground, beside its charts of `loads`."""
    figure = canvas.new_figure(17, 12, f"{loaded.machine.name}, at rest")
    views, strip, charts = figure.subfigures(3, height_ratios=(1, 0.08, 1.3))
    key = strip.add_subplot()
    for axes, (title, shown) in zip(views.subplots(1, 3), _VIEWS.items(), strict=True):
        _draw_view(axes, loaded, list(shown))
        axes.set_title(title)
    key.axis("off")
    key.legend(*axes.get_legend_handles_labels(), loc="center", ncols=4, frameon=False)
    panels = 1 if loads is None else 3
    axes = charts.add_subplot(1, panels, 1, projection="polar", theta_offset=np.pi / 2)
    bearings = np.linspace(0, 2 * np.pi, 73)
    axes.fill(bearings, np.degrees(tipping_slope(loaded, bearings)), color=canvas.BLUE, alpha=0.4)
    axes.set_title(
        "Tipping slope (degrees) by downhill direction\nempty, at home, on "
        f"{loaded.safety.soil} soil"
    )
    if loads is not None:
        _draw_chart(charts.add_subplot(1, 3, 2, aspect="equal"), loaded, loads[0], conditions)
        _draw_ratings(charts.add_subplot(1, 3, 3, aspect="equal"), loaded, loads[1])
    canvas.save(figure, path)


def _draw_view(axes: Any, loaded: LoadedMachine, shown: list[int]) -> None:
    machine, home = loaded.machine, loaded.machine.home[None]
    draw_boxes(axes, loaded, corners_of(loaded, home)[0][..., shown], 0.45)
    polygon = np.c_[machine.support.polygon, np.zeros(len(machine.support.polygon))]
    axes.plot(
        *np.r_[polygon, polygon[:1]][:, shown].T,
        color=canvas.BLUE,
        linewidth=3,
        label="support polygon",
    )
    centre = machine.centre_of_mass(home, np.zeros(10))
    axes.plot(
        *centre[0, shown],
        "o",
        color=canvas.RED,
        markeredgecolor="white",
        markersize=10,
        label="centre of mass",
    )
    axes.plot(
        *load_places(loaded, home)[0, shown],
        "X",
        color=canvas.GREEN,
        markersize=9,
        label="payload frame",
    )
    if shown[1] == 2:
        axes.axhspan(
            min(axes.get_ylim()[0], -0.1 * machine.support.size[0]),
            0,
            color="#a1887f",
            alpha=0.4,
            zorder=0,
        )
    axes.set(aspect="equal", xlabel=_AXES[shown[0]], ylabel=_AXES[shown[1]])


def _draw_ratings(axes: Any, loaded: LoadedMachine, chart: LiftChart) -> None:
    """From the side, with each figure at its place."""
    corners = corners_of(loaded, loaded.machine.home[None])[0] - slew_axis(loaded)
    draw_boxes(axes, loaded, corners[..., ::2], 0.12)
    for row, column in np.argwhere(np.isfinite(chart.mass).any(axis=0)):
        place = chart.radii[column], chart.heights[row]
        axes.text(*place, "\n".join(chart.labels(row, column)), ha="center", va="center", size=8)
        axes.update_datalim([place])
    axes.margins(0.08)
    axes.set(xlabel="radius from the slew axis (m)", ylabel="height (m)")
    axes.set_title(
        "Rated lift capacity (kg) by ISO 10567, on level ground\n"
        "over the front, and below that over the side; * is hydraulic",
        fontsize=10,
    )


def _draw_chart(axes: Any, loaded: LoadedMachine, chart: LoadChart, conditions: str) -> None:
    """From above, with the machine's front at the top."""
    most = min(MOST_LOAD * loaded.machine.mass, max(float(np.nanmax(chart.mass)), 1.0))
    unit, kilograms = ("t", 1000) if most > 2000 else ("kg", 1)
    edges = np.r_[chart.bearings, 2 * np.pi] - chart.bearings[1] / 2
    left, ahead = (np.outer(chart.reaches, each(edges)) for each in (np.sin, np.cos))
    filled = axes.pcolormesh(
        left, ahead, chart.mass / kilograms, cmap="RdYlGn", vmin=0, vmax=most / kilograms
    )
    middles, around = (chart.reaches[1:] + chart.reaches[:-1]) / 2, np.r_[chart.bearings, 0]
    values = np.c_[chart.mass, chart.mass[:, :1]] / kilograms
    levels = np.outer(10.0 ** np.arange(-1, 4), (1, 2, 3, 5)).ravel()
    levels = levels[
        (levels > np.nanmin(values))
        & (levels > most / kilograms / 30)
        & (levels < np.nanmax(values))
    ]
    if len(levels):
        lines = axes.contour(
            *(np.outer(middles, each(around)) for each in (np.sin, np.cos)),
            values,
            levels,
            colors="black",
            linewidths=0.6,
        )
        axes.clabel(lines, fmt=f"%g {unit}")
    outline = loaded.support.polygon - slew_axis(loaded)[:2]
    axes.fill(*outline.T[::-1], facecolor="none", edgecolor="black", zorder=4)
    axes.figure.colorbar(filled, ax=axes, label=f"safe payload ({unit})", shrink=0.8)
    axes.set(xlabel="left (m)", ylabel="forward (m)")
    axes.set_title(f"Safe payload by reach and slew\n{textwrap.fill(conditions, 56)}", fontsize=10)
    axes.invert_xaxis()
