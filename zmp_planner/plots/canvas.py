"""What the pictures share."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import unknown_name
from zmp_planner.io.files import optional, printable, replacing
from zmp_planner.model.vehicle.support import Support

BLUE, ORANGE, RED, GREEN, GREY = "#1f6fb2", "#e08a00", "#c62828", "#2e7d32", "#555555"
_FORMATS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")


def require_picture_path(path: Path, formats: tuple[str, ...] = _FORMATS) -> None:
    """Refuse before any work is done or any file is touched."""
    optional("matplotlib", "plot", "Drawing a picture")
    if path.suffix.lower() not in formats:
        raise unknown_name(f"picture format of {path},", path.suffix, formats)


def new_figure(width: float, height: float, title: str = "") -> Any:
    """Without pyplot, so that no display is needed."""
    figure = optional("matplotlib.figure", "plot", "Drawing a picture").Figure(
        (width, height), layout="constrained"
    )
    if title:
        figure.suptitle(plain(textwrap.fill(title, int(11 * width))))
    return figure


def plain(text: str) -> str:
    """Users' text as it is: Matplotlib would read what is between dollar signs as a formula."""
    return "\n".join(map(printable, text.split("\n"))).replace("$", r"\$")


def save(figure: Any, path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=100)


def draw_support(axes: Any, support: Support, zmp: Array, required: float, q: Array) -> None:
    """From above, with the machine's front at the top. The joints `q` (N, joints) may bend it."""
    outline = support.polygon
    axes.fill(outline[:, 1], outline[:, 0], facecolor="#eeeeee", edgecolor="black")
    if (hinge := support.hinge) is not None:
        bends = hinge.bend(q)
        for bent in hinge.turned(outline, np.array([bends.min(), bends.max()])):
            axes.fill(bent[:, 1], bent[:, 0], facecolor="none", edgecolor=GREY, linestyle="dotted")
            outline = np.r_[outline, bent]
    low, high = outline.min(axis=0) - 0.7, outline.max(axis=0) + 0.7
    x, y = np.meshgrid(np.linspace(low[0], high[0], 120), np.linspace(low[1], high[1], 120))
    margin = support.margin(np.c_[x.ravel(), y.ravel()], 0 * q[0]).reshape(x.shape)
    if 0 < required < margin.max():
        axes.contour(y, x, margin, [required], colors=RED, linestyles="dashed", linewidths=0.8)
    axes.plot(zmp[:, 1], zmp[:, 0], color=BLUE, linewidth=1)
    axes.set(xlim=(high[1], low[1]), ylim=(low[0], high[0]), aspect="equal")
    axes.set(title="ZMP in the support polygon", xlabel="left (m)", ylabel="forward (m)")


def draw_margin(axes: Any, time: Array, margin: Array, required: float) -> None:
    axes.plot(time, margin, color=BLUE)
    axes.axhline(required, color=RED, linestyle="dashed", linewidth=0.8, label="required")
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set_ylabel("margin (m)")
    axes.grid(alpha=0.3)
