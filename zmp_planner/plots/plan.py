"""A plan's picture: the route, the ZMP, and margin and speeds over time."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from zmp_planner.arrays import Array
from zmp_planner.planning.plan import Plan, base_pose_of
from zmp_planner.planning.request import Relocation, Request
from zmp_planner.plots import canvas
from zmp_planner.stability.boxes import CORNER_SIGNS
from zmp_planner.stability.loaded_machine import ArmConfiguration, LoadedMachine
from zmp_planner.stability.trajectory import arm_moves
from zmp_planner.terrain.surfaces import Bounds, Terrain

_MOST_PIXELS = 700


def plot_plan(
    path: Path, loaded: LoadedMachine, terrain: Terrain, request: Request, plan: Plan
) -> None:
    """A failed plan shows the ground, the start and the goal, under its message."""
    if not plan.ok:
        figure = canvas.new_figure(8, 7.5, f"{plan.status.value}: {plan.message}")
        _draw_ground(figure.add_subplot(), loaded, terrain, request, plan)
        canvas.save(figure, path)
        return
    figure = canvas.new_figure(
        15, 8, f"{loaded.machine.name}: {plan.message}; least margin {plan.min_margin:.2f} m"
    )
    layout = [["map", "zmp", "margin"], ["map", "zmp", "base"], ["map", "zmp", "joints"]]
    axes = figure.subplot_mosaic(layout, width_ratios=(2.4, 1, 2))
    _draw_ground(axes["map"], loaded, terrain, request, plan)
    _draw_route(axes["map"], loaded, plan)
    canvas.draw_support(
        axes["zmp"], loaded.support, np.c_[plan.zmp.x, plan.zmp.y], loaded.safety.margin
    )
    canvas.draw_margin(axes["margin"], plan.time, plan.zmp.margin, loaded.safety.margin)
    axes["base"].plot(plan.time, plan.base.speed, color=canvas.BLUE, label="speed (m/s)")
    axes["base"].plot(plan.time, plan.base.yaw_rate, color=canvas.ORANGE, label="yaw rate (rad/s)")
    if len(plan.time) > 1:
        acceleration = np.gradient(plan.base.speed, plan.time)
        axes["base"].plot(
            plan.time, acceleration, color=canvas.GREY, linewidth=0.7, label="acceleration (m/s²)"
        )
    for name, speed in zip(plan.joint_names, plan.joints.velocity.T, strict=True):
        axes["joints"].plot(plan.time, speed, label=canvas.plain(f" {name}"))
    axes["base"].set_ylabel("base")
    axes["joints"].set(xlabel="time (s)", ylabel="joint speeds (rad/s or m/s)")
    for name in ("margin", "base", "joints"):
        axes[name].grid(alpha=0.3)
        if axes[name].get_legend_handles_labels()[0]:
            axes[name].legend(
                loc="lower right", bbox_to_anchor=(1, 1), ncols=5, fontsize=8, frameon=False
            )
    canvas.save(figure, path)


def _draw_ground(
    axes: Any, loaded: LoadedMachine, terrain: Terrain, request: Request, plan: Plan
) -> None:
    start, goal = request.start, request.goal
    end = goal if isinstance(goal, Relocation) else start
    x, y = np.r_[start.x, end.x, plan.base.x], np.r_[start.y, end.y, plan.base.y]
    half = min(0.58 * max(np.ptp(x), np.ptp(y)), 2500) + 2 * loaded.hull_radius + 3
    middle = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2
    box = Bounds.around(*middle, half)
    cells = terrain.cells(box, 1, most=_MOST_PIXELS)
    (east, north), heights = cells.centres(), cells.heights
    along, across = np.gradient(heights, east, north)
    light = (0.5 * along - 0.5 * across + 0.7) / np.sqrt(1 + along**2 + across**2)
    extent = (
        *(east[[0, -1]] + cells.size[0] / 2 * np.array([-1, 1])),
        *(north[[0, -1]] + cells.size[1] / 2 * np.array([-1, 1])),
    )
    axes.imshow(
        light.T,
        cmap="gray",
        vmin=-0.2,
        vmax=1.05,
        origin="lower",
        extent=extent,
        interpolation="bilinear",
    )
    if np.isfinite(heights).any() and np.nanmax(heights) > np.nanmin(heights) + 0.01:
        lines = axes.contour(east, north, heights.T, 10, colors="#6d4c41", linewidths=0.4)
        axes.clabel(lines, fontsize=7)
    if cells.blocked is not None:
        axes.imshow(
            np.where(cells.blocked.T, 1, np.nan),
            cmap="Greens",
            vmin=0,
            vmax=1,
            origin="lower",
            extent=extent,
        )
    ring = np.exp(1j * np.linspace(0, 2 * np.pi, 17))
    discs = np.array(
        [o.x + 1j * o.y + o.radius * np.r_[ring, np.nan] for o in request.obstacles]
    ).ravel()
    if len(discs):
        axes.plot(discs.real, discs.imag, color="#1b5e20", linewidth=2, label="obstacles")
    axes.plot(
        start.x, start.y, "o", color="white", markeredgecolor="black", zorder=5, label="start"
    )
    if end is not start:
        axes.plot(
            end.x,
            end.y,
            "*",
            color="white",
            markeredgecolor="black",
            markersize=13,
            zorder=5,
            label="goal",
        )
    axes.set(
        xlim=(box.west, box.east),
        ylim=(box.south, box.north),
        aspect="equal",
        xlabel="x (m)",
        ylabel="y (m)",
    )
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.legend(fontsize=8)


def _draw_route(axes: Any, loaded: LoadedMachine, plan: Plan) -> None:
    moves, base = arm_moves(plan.joints.position), plan.base
    shown = {0, len(plan.time) - 1, *(last for _, last in moves)}
    if np.hypot(np.ptp(base.x), np.ptp(base.y)) < 4 * loaded.hull_radius:
        shown.update(np.linspace(0, len(plan.time) - 1, 7).astype(int))
    for k in sorted(shown):
        for outline in _outlines(loaded, plan, k):
            axes.fill(
                *outline.T, facecolor=canvas.ORANGE, edgecolor="black", alpha=0.35, linewidth=0.5
            )
    dots = axes.scatter(
        base.x,
        base.y,
        c=plan.zmp.margin,
        s=9,
        cmap="RdYlGn",
        vmin=0,
        vmax=loaded.safety.margin + 1,
        zorder=3,
    )
    axes.figure.colorbar(dots, ax=axes, label="margin (m)", shrink=0.6)
    if moves:
        firsts = [first for first, _ in moves]
        axes.plot(
            base.x[firsts],
            base.y[firsts],
            "D",
            color="none",
            markeredgecolor="magenta",
            markersize=13,
            markeredgewidth=2,
            zorder=4,
            label="arm moves",
        )
    axes.legend(fontsize=8)


def _outlines(loaded: LoadedMachine, plan: Plan, index: int) -> list[Array]:
    """Each of the machine's boxes, seen from above."""
    base_pose = base_pose_of(plan)[index : index + 1]
    poses = (
        base_pose.rotation[0, :2]
        @ ArmConfiguration(loaded, plan.joints.position[index : index + 1]).box_poses[0]
    )
    corners = [
        (CORNER_SIGNS * half) @ pose[:, :3].T + pose[:, 3]
        for pose, half in zip(poses, loaded.half_sizes, strict=True)
    ]
    return [
        points[ConvexHull(points, qhull_options="QJ").vertices] + base_pose.position[0, :2]
        for points in corners
    ]
