"""A recorded run's margin."""

from pathlib import Path

from zmp_planner.analysis.audit import Audit
from zmp_planner.machine.model import Machine
from zmp_planner.plots import canvas


def plot_audit(path: Path, machine: Machine, audit: Audit, title: str) -> None:
    """Write a picture of a recorded run's margin."""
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
