"""Draw a simulated run. It uses no OpenGL, so it needs no display."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.goals.reach import Reach
from zmp_planner.io.files import replacing
from zmp_planner.planning.request import stage_at
from zmp_planner.plots import canvas
from zmp_planner.plots.obstacles import COLOUR, wire_frames
from zmp_planner.plots.shapes import FACES, staged_colours, staged_corners
from zmp_planner.simulation.simulate import Outcome
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

_FRAME_TIME = 0.1
_MOST_FRAMES = 150


def draw_instant(axes: Any, outcome: Outcome, terrain: Terrain, index: int) -> None:
    """On 3D axes, seen from behind the machine as it first stood."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    loaded, pose, ground = outcome.scene.loaded, outcome.pose[index], outcome.scene.ground
    half, request, here = _half_width(outcome), stage_at(outcome.stages, index), pose[:3, 3]
    cell = np.ceil(half / 10)
    x, y = np.meshgrid(*(np.arange(-half, half, cell) - centre % cell for centre in here[:2]))
    axes.clear()
    axes.computed_zorder = False
    z = ground.height(x + here[0], y + here[1]) - here[2]
    axes.plot_surface(x, y, z, color="#a5b88a", edgecolor="#7d9164", linewidth=0.3)

    def draw(points: Array, *style: str, **more: Any) -> None:
        near = (np.abs(points - here)[:, :2] < half).all(axis=1, keepdims=True)
        axes.plot(*np.where(near, points - here, np.nan).T, *style, **more)

    draw(outcome.pose[::5, :3, 3], color=canvas.BLUE, linewidth=1.5)
    around = Bounds.around(here[0], here[1], half)
    draw(wire_frames(request.obstacles, terrain, around, half), color=COLOUR, linewidth=1.5)
    if place := request.goal.target:
        level = ground.height(*np.reshape(place, (2, 1)).astype(float))[0]
        goal = request.goal
        point = goal.point_in(outcome.scene) if isinstance(goal, Reach) else np.r_[place, level]
        draw(point[None], "*", color=canvas.RED, markersize=12, zorder=5)
    corners = staged_corners(loaded, outcome.stages, np.array([index]), outcome.q[[index]])[0]
    faces = (corners @ pose[:3, :3].T)[:, FACES].reshape(-1, 4, 3)
    colours = np.repeat(staged_colours(loaded), 6).tolist()
    axes.add_collection3d(
        Poly3DCollection(faces, facecolors=colours, edgecolors="black", linewidths=0.4, zorder=4)
    )
    heading = np.degrees(np.arctan2(outcome.pose[0, 1, 0], outcome.pose[0, 0, 0]))
    axes.view_init(elev=16, azim=heading + 165)
    axes.set(xlim=(-half, half), ylim=(-half, half), zlim=(-0.6 * half, 1.4 * half))
    axes.set_box_aspect((1, 1, 1), zoom=1.3)
    axes.set_axis_off()
    axes.set_title(f"{outcome.time[index]:.1f} s, tilt {outcome.tilt_deg[index]:.1f}°")


@lru_cache(maxsize=1)
def _half_width(outcome: Outcome) -> float:
    """Of a view (m) that holds the machine and its whole load all through the run."""
    loaded, samples = outcome.scene.loaded, np.arange(0, len(outcome.q), 25)
    corners = staged_corners(loaded, outcome.stages, samples, outcome.q[samples])
    return float(max(2.3 * loaded.hull_radius, (np.abs(corners) * (1, 1, 0.8)).max()))


def write_animation(path: Path, outcome: Outcome, terrain: Terrain) -> None:
    """A GIF. A long run is sped up."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure = canvas.new_figure(5, 5)
    surface, axes = FigureCanvasAgg(figure), figure.add_subplot(projection="3d")
    count = int(np.clip(outcome.time[-1] / _FRAME_TIME, 2, _MOST_FRAMES))
    frames = []
    for index in np.linspace(0, len(outcome.time) - 1, count).astype(int):
        draw_instant(axes, outcome, terrain, index)
        pixels, size = surface.print_to_buffer()  # type: ignore[no-untyped-call]
        frames.append(Image.frombytes("RGBA", size, pixels).convert("RGB"))
    with replacing(path) as scratch:
        frames[0].save(
            scratch, save_all=True, append_images=frames[1:], duration=1000 * _FRAME_TIME, loop=0
        )
