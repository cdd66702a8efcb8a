"""Charts of recorded runs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from zmp_planner.analysis.audit import Audit
from zmp_planner.analysis.calibration import Fit
from zmp_planner.model.machine.model import Machine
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
    canvas.draw_support(from_above, machine.support, audit.zmp, audit.required, machine.home[None])
    canvas.save(figure, path)


def plot_fits(path: Path, fits: Sequence[Fit], title: str) -> None:
    """Write a picture of each fitted response, beside its command and what was measured."""
    figure = canvas.new_figure(14, 1 + 2.4 * len(fits), title)
    panels, start = figure.subplots(len(fits), squeeze=False)[:, 0], min(f.time[0] for f in fits)
    for axes, fit in zip(panels, fits, strict=True):
        gaps = np.flatnonzero(np.diff(fit.time) > 1) + 1
        for rates, label, colour, width in (
            (fit.commanded, "commanded", canvas.GREY, 0.6),
            (fit.measured, "measured", canvas.BLUE, 1.6),
            (fit.modelled, "model", canvas.ORANGE, 1.0),
        ):
            time, broken = (np.insert(each, gaps, np.nan) for each in (fit.time - start, rates))
            axes.plot(time, broken, color=colour, linewidth=width, label=label)
        axes.set_ylabel(canvas.plain(f"{fit.name} ({fit.unit})"))
        axes.grid(alpha=0.3)
    panels[0].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    panels[-1].set_xlabel("time (s)")
    canvas.save(figure, path)
