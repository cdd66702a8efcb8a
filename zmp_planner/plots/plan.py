"""A plan's picture: the route or the arm's motion, the ZMP, and margin and speeds over time."""

from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.goals.job import Job
from zmp_planner.goals.reach import Reach
from zmp_planner.planning.agenda import stages_of
from zmp_planner.planning.plan import Plan, base_pose_of, end_to_end
from zmp_planner.planning.request import Request, Stages
from zmp_planner.plots import canvas
from zmp_planner.plots.ground import area_of, draw_ends, draw_ground
from zmp_planner.plots.shapes import corners_of, draw_boxes, load_places, margin_scale
from zmp_planner.plots.side_view import GHOSTS, draw_side_view
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.trajectory import arm_moves
from zmp_planner.world.terrain.surfaces import Terrain


def plot_plan(
    path: Path, loaded: LoadedMachine, terrain: Terrain, request: Request, plan: Plan
) -> None:
    """Write a picture of a plan. Only what moves gets a panel."""
    stages, whole, plan = stages_of(loaded.machine, request, plan), plan, end_to_end(plan)
    title = f"{loaded.machine.name}: {plan.message}; least margin {plan.min_margin:.2f} m"
    figure, base = canvas.new_figure(15, 9, title), plan.base
    rows = ["margin"] + ["base"] * bool(base.speed.any() or base.yaw_rate.any())
    rows += ["joints"] * bool(plan.joints.velocity.any())
    rows += ["limits"] * bool(plan.limited_by)
    swings = "joints" in rows and not (request.goal.relocates and "base" in rows)
    left, middle, right = figure.subfigures(1, 3, width_ratios=(2.5, 1.4 if swings else 1.1, 2.3))
    above, details = left.add_subplot(), middle.subplots(1 + swings, squeeze=False)[:, 0]
    draw_ground(above, terrain, request, area_of(loaded, request, base.x, base.y))
    draw_ends(above, request)
    if whole.steps:
        _draw_steps(above, stages, whole)
        for each in whole.skipped:
            if isinstance(request.goal, Job) and (
                place := request.goal.steps[each.step - 1].target
            ):
                above.plot(*place, "x", color="black", markersize=9, zorder=5)
    _draw_route(above, loaded, plan, swings=swings, marks_moves=not (swings or whole.steps))
    zmp = np.c_[plan.zmp.x, plan.zmp.y]
    canvas.draw_support(details[0], loaded.support, zmp, loaded.safety.margin, plan.joints.position)
    if swings:
        draw_side_view(details[1], loaded, terrain, request, plan)
    for name, axes in zip(rows, right.subplots(len(rows), squeeze=False)[:, 0], strict=True):
        _draw_over_time(axes, name, loaded, plan)
        axes.grid(alpha=0.3)
        axes.set_xlim(0, max(plan.duration, 1e-3))
        if name != "limits":
            axes.legend(
                loc="lower right", bbox_to_anchor=(1, 1), ncols=4, fontsize=8, frameon=False
            )
    axes.set_xlabel("time (s)")
    canvas.save(figure, path)


def _draw_over_time(axes: Any, name: str, loaded: LoadedMachine, plan: Plan) -> None:
    if name == "margin":
        canvas.draw_margin(axes, plan.time, plan.zmp.margin, loaded.safety.margin)
    elif name == "limits":
        starts, rules = zip(*plan.limited_by, strict=True)
        names = list(dict.fromkeys(rules))
        spans = np.diff([*starts, plan.duration])
        axes.barh([names.index(rule) for rule in rules], spans, 0.7, starts, color=canvas.BLUE)
        axes.set_yticks(range(len(names)), [canvas.plain(each or "none") for each in names], size=7)
        axes.set_title("What keeps it from being faster", size=9, loc="right")
    elif name == "base":
        axes.plot(plan.time, plan.base.speed, color=canvas.BLUE, label="speed (m/s)")
        axes.plot(plan.time, plan.base.yaw_rate, color=canvas.ORANGE, label="yaw rate (rad/s)")
        acceleration = np.gradient(plan.base.speed, plan.time)
        axes.plot(
            plan.time, acceleration, color=canvas.GREY, linewidth=0.7, label="acceleration (m/s²)"
        )
        axes.set_ylabel("base")
    else:
        for joint, speed in zip(plan.joint_names, plan.joints.velocity.T, strict=True):
            axes.plot(plan.time, speed, label=canvas.plain(f" {joint}"))
        axes.set_ylabel("joint speeds (rad/s or m/s)")


def _draw_route(
    axes: Any, loaded: LoadedMachine, plan: Plan, *, swings: bool, marks_moves: bool
) -> None:
    moves, base_pose = arm_moves(plan.joints.position[:, loaded.machine.arm]), base_pose_of(plan)
    shown = [last for _, last in moves] * marks_moves
    if loaded.machine.vehicle.steered:  # at each reversal
        moving = np.flatnonzero(np.abs(plan.base.speed) > 0.05)
        shown += [*moving[1:][np.diff(np.sign(plan.base.speed[moving])) != 0]]
    shown = _apart(plan, shown, 1.5 * loaded.hull_radius)
    for k in np.linspace(0, len(plan.time) - 1, GHOSTS).astype(int) if swings else shown:
        corners = corners_of(loaded, plan.joints.position[k : k + 1])[0]
        draw_boxes(
            axes, loaded, (corners @ base_pose.rotation[k].T + base_pose.position[k])[..., :2], 0.3
        )
    places = base_pose.position
    if swings:
        places = places + np.einsum(
            "nij,nj->ni", base_pose.rotation, load_places(loaded, plan.joints.position)
        )
    dots = axes.scatter(
        *places[:, :2].T,
        c=plan.zmp.margin,
        s=9,
        cmap="RdYlGn",
        vmin=0,
        vmax=margin_scale(loaded),
        zorder=3,
    )
    axes.figure.colorbar(
        dots, ax=axes, label="margin (m)" + ", along the load's path" * swings, shrink=0.6
    )
    if moves and marks_moves:
        firsts = [first for first, _ in moves]
        axes.plot(
            *places[firsts, :2].T,
            "D",
            color="none",
            markeredgecolor="magenta",
            markersize=13,
            markeredgewidth=2,
            zorder=4,
            label="arm moves",
        )
    axes.legend(fontsize=8)


def _apart(plan: Plan, samples: list[int], distance: float) -> list[int]:
    """Both ends, and those `samples` that are a `distance` (m) from all that are kept."""
    places, kept = np.c_[plan.base.x, plan.base.y], [0, len(plan.time) - 1]
    for sample in samples:
        kept += [sample] * bool(np.hypot(*(places[kept] - places[sample]).T).min() > distance)
    return sorted(set(kept))


def _draw_steps(axes: Any, stages: Stages, plan: Plan) -> None:
    """A line from where the machine stands to each point of the tool, with its turn in the job."""
    labels = {"pick": canvas.RED, "place": canvas.BLUE}
    for turn, ((_, request), step) in enumerate(zip(stages, plan.steps, strict=True), 1):
        if isinstance(goal := request.goal, Reach):
            kind = "pick" if goal.grasp else "place"
            style = {"color": labels[kind], "zorder": 4}
            axes.plot([step.base.x[-1], goal.x], [step.base.y[-1], goal.y], lw=0.8, **style)
            axes.plot(goal.x, goal.y, "o", ms=5, **style)
            if kind == "pick":
                axes.annotate(
                    turn, goal.target, (4, 4), textcoords="offset points", size=8, **style
                )
    for kind, label in (("pick", "picks, by their turn"), ("place", "places and reaches")):
        axes.plot([], [], "o-", color=labels[kind], label=label)
