"""An arm's motion from its side, with the ground and the obstacles that it passes."""

from typing import Any

import numpy as np

from zmp_planner.arrays import Array, wrap
from zmp_planner.planning.plan import Plan, base_pose_of
from zmp_planner.planning.request import Request, environment_of
from zmp_planner.plots import canvas
from zmp_planner.plots.obstacles import COLOUR, wire_frames
from zmp_planner.plots.shapes import corners_of, draw_boxes, load_places
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.world.obstacles import Ceiling
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

GHOSTS = 7
"""Times that the machine is drawn, in a motion that goes nowhere."""
_BESIDE = 0.35  # rad beyond the arm's bearings, within which obstacles are shown


def draw_side_view(
    axes: Any, loaded: LoadedMachine, terrain: Terrain, request: Request, plan: Plan
) -> None:
    """In the base's frame at the end, looking across the arm wherever it has slewed to."""
    q = plan.joints.position
    load = load_places(loaded, q)
    bearings, shown = np.arctan2(load[:, 1], load[:, 0]), np.linspace(0, len(q) - 1, GHOSTS)
    still = [k for k in range(len(loaded.shapes)) if k not in loaded.carried]
    for k in shown.astype(int):
        corners = corners_of(loaded, q[k : k + 1])[0]
        outward = corners[..., :2] @ (np.cos(bearings[k]), np.sin(bearings[k]))
        outward[still] = corners[still, :, 0]
        draw_boxes(axes, loaded, np.stack([outward, corners[..., 2]], axis=-1), 0.2)
    reaches = np.hypot(load[:, 0], load[:, 1])
    axes.plot(reaches, load[:, 2], color=canvas.BLUE, linewidth=2, label="the load's path")
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    room = loaded.support.size[0] / 4
    _draw_surroundings(axes, loaded, terrain, request, plan, bearings, (left, right + room))
    axes.set(xlim=(left, right + room), ylim=(bottom - room, top + 1.5 * room), aspect="equal")
    axes.set(title="The arm from its side", xlabel="reach (m)", ylabel="height (m)")
    axes.legend(fontsize=7, loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=2)


def _draw_surroundings(
    axes: Any,
    loaded: LoadedMachine,
    terrain: Terrain,
    request: Request,
    plan: Plan,
    bearings: Array,
    span: tuple[float, float],
) -> None:
    base_pose = base_pose_of(plan)[-1:]
    place, rotation = base_pose.position[0], base_pose.rotation[0]
    scene = environment_of(terrain, request).scene(loaded, Bounds.around(*place[:2]))
    reach = np.linspace(*span, 80)
    flat = np.multiply.outer(np.exp(1j * bearings[:: len(bearings) // 40 + 1]), reach).ravel()
    x, y, z = base_pose.place(np.c_[flat.real, flat.imag])
    above = ((scene.ground.height(x, y) - z) * rotation[2, 2]).reshape(-1, len(reach))
    highest = np.fmax.reduce(above)
    axes.fill_between(reach, -50, highest, color="#a1887f", alpha=0.4, label="the highest ground")
    around = Bounds.around(place[0], place[1], 2 * loaded.reach)
    points = (wire_frames(request.obstacles, terrain, around, loaded.reach) - place) @ rotation
    off = np.abs(wrap(np.arctan2(points[:, 1], points[:, 0])[:, None] - bearings[::10])).min(axis=1)
    points[~(off < _BESIDE)] = np.nan
    if np.isfinite(points).any():
        axes.plot(np.hypot(*points.T[:2]), points[:, 2], color=COLOUR, label="obstacles")
    for each in request.obstacles:
        if isinstance(each, Ceiling):
            height = each.height if each.z is None else each.z - place[2]
            axes.axhline(height, color=canvas.RED, linestyle="-.", label="ceiling")
