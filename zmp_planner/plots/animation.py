"""Draw a simulated run. It uses no OpenGL, so it needs no display."""

from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.io.files import replacing
from zmp_planner.plots import canvas
from zmp_planner.plots.shapes import FACES, colours_of, corners_of
from zmp_planner.simulation.simulate import Outcome

_FRAME_TIME = 0.1
_MOST_FRAMES = 150


def draw_instant(axes: Any, outcome: Outcome, index: int) -> None:
    """On 3D axes, seen from behind the machine as it first stood."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    loaded, pose = outcome.scene.loaded, outcome.pose[index]
    half = 2.3 * loaded.hull_radius
    x, y = np.meshgrid(*(np.arange(-half, half, 1.0) - centre % 1.0 for centre in pose[:2, 3]))
    z = outcome.scene.ground.height(x + pose[0, 3], y + pose[1, 3]) - pose[2, 3]
    axes.clear()
    axes.computed_zorder = False
    axes.plot_surface(x, y, z, color="#a5b88a", edgecolor="#7d9164", linewidth=0.3)
    corners = corners_of(loaded, outcome.q[index : index + 1])[0] @ pose[:3, :3].T
    faces, colours = corners[:, FACES].reshape(-1, 4, 3), np.repeat(colours_of(loaded), 6).tolist()
    axes.add_collection3d(
        Poly3DCollection(faces, facecolors=colours, edgecolors="black", linewidths=0.4)
    )
    heading = np.degrees(np.arctan2(outcome.pose[0, 1, 0], outcome.pose[0, 0, 0]))
    axes.view_init(elev=16, azim=heading + 165)
    axes.set(xlim=(-half, half), ylim=(-half, half), zlim=(-0.6 * half, 1.4 * half))
    axes.set_box_aspect((1, 1, 1), zoom=1.3)
    axes.set_axis_off()
    axes.set_title(f"{outcome.time[index]:.1f} s, tilt {outcome.tilt_deg[index]:.1f}°")


def write_animation(path: Path, outcome: Outcome) -> None:
    """A GIF. A long run is sped up."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure = canvas.new_figure(5, 5)
    surface, axes = FigureCanvasAgg(figure), figure.add_subplot(projection="3d")
    count = int(np.clip(outcome.time[-1] / _FRAME_TIME, 2, _MOST_FRAMES))
    frames = []
    for index in np.linspace(0, len(outcome.time) - 1, count).astype(int):
        draw_instant(axes, outcome, index)
        pixels, size = surface.print_to_buffer()  # type: ignore[no-untyped-call]
        frames.append(Image.frombytes("RGBA", size, pixels).convert("RGB"))
    with replacing(path) as scratch:
        frames[0].save(
            scratch, save_all=True, append_images=frames[1:], duration=1000 * _FRAME_TIME, loop=0
        )
