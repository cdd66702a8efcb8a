"""A machine's load chart, and a recorded run's margin."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from zmp_planner.analysis.audit import Audit
from zmp_planner.machine.capacity import LoadChart, tipping_slope
from zmp_planner.machine.model import Machine
from zmp_planner.plots import canvas


def plot_capacity(path: Path, machine: Machine, chart: LoadChart | None, conditions: str) -> None:
    """From above, with the machine's front at the top."""
    figure = canvas.new_figure(13 if chart else 6.5, 7, f"{machine.name}, at rest")
    axes = figure.add_subplot(1, 2 if chart else 1, 1, projection="polar", theta_offset=np.pi / 2)
    bearings = np.linspace(0, 2 * np.pi, 361)
    axes.fill(bearings, np.degrees(tipping_slope(machine, bearings)), color=canvas.BLUE, alpha=0.4)
    axes.set_title("Tipping slope (degrees) by downhill direction\nempty, in the home pose")
    if chart is not None:
        axes = figure.add_subplot(1, 2, 2, aspect="equal")
        left, ahead = chart.reach * np.sin(chart.bearing), chart.reach * np.cos(chart.bearing)
        # Beyond half the machine's own mass, hydraulics set the limit long before balance does.
        cap = machine.mass / 2000
        tonnes = np.minimum(chart.mass / 1000, 0.999 * cap)
        filled = axes.tricontourf(left, ahead, tonnes, np.linspace(0, cap, 60), cmap="RdYlGn")
        levels = [
            level for level in (0.01, 0.2, 0.5, 1, 2, 3, 4, 6, 8, 12) if cap / 30 < level < cap
        ]
        axes.clabel(
            axes.tricontour(left, ahead, tonnes, levels, colors="black", linewidths=0.6), fmt="%g t"
        )
        around = np.linspace(0, 2 * np.pi, 60)
        axes.fill(
            chart.reach.min() * np.sin(around),
            chart.reach.min() * np.cos(around),
            color="white",
            zorder=3,
        )
        axes.fill(*machine.support.polygon.T[::-1], facecolor="none", edgecolor="black", zorder=4)
        figure.colorbar(filled, ax=axes, label="safe payload (t)", format="%.1f", shrink=0.8)
        axes.set(
            title=f"Safe payload by reach and slew\n{conditions}",
            xlabel="left (m)",
            ylabel="forward (m)",
        )
        axes.invert_xaxis()
    canvas.save(figure, path)


def plot_audit(path: Path, machine: Machine, audit: Audit, title: str) -> None:
    figure = canvas.new_figure(12, 5, title)
    over_time, from_above = figure.subplots(1, 2, width_ratios=(3, 1))
    canvas.draw_margin(over_time, audit.time, audit.margin, audit.required)
    for spells, colour in (
        (audit.spells(audit.margin < audit.required), canvas.RED),
        (audit.blind_spells, canvas.GREY),
    ):
        for first, last in spells:
            over_time.axvspan(audit.time[first], audit.time[last], color=colour, alpha=0.25)
    over_time.set_xlabel("time from the bag's start (s)")
    over_time.legend()
    canvas.draw_support(from_above, machine.support, audit.zmp, audit.required)
    canvas.save(figure, path)
