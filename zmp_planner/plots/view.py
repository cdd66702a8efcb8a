"""One page that shows a motion in 3D, and needs no network. Plotly draws it."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import unknown_name
from zmp_planner.io.files import optional, printable, replacing
from zmp_planner.planning.agenda import stages_of
from zmp_planner.planning.plan import Plan, base_pose_of, end_to_end
from zmp_planner.planning.request import Request, Stages, joint_ends
from zmp_planner.plots.ground import area_of
from zmp_planner.plots.obstacles import wire_frames
from zmp_planner.plots.shapes import (
    FACES,
    load_places,
    margin_scale,
    staged_colours,
    staged_corners,
)
from zmp_planner.simulation.simulate import Outcome
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.world.obstacles import AnyObstacle
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.holes import extend_into_unknown
from zmp_planner.world.terrain.sampling import Grid
from zmp_planner.world.terrain.surfaces import Terrain

_TEMPLATE = Path(__file__).with_name("view.html")
_FRAME_TIME, _MOST_FRAMES, _MOST_NODES = 0.05, 600, 160


@dataclass(frozen=True, eq=False)
class Film:
    """N instants of a motion."""

    title: str
    time: Array
    base_pose: Array
    """(N, 4, 4) in the map."""
    q: Array
    margin: Array
    stages: Stages

    @staticmethod
    def of_plan(plan: Plan, loaded: LoadedMachine, terrain: Terrain, request: Request) -> Film:
        """A failed plan shows the machine at its start."""
        title = f"{loaded.machine.name}: {plan.status.value}, {plan.message}"
        stages, plan = stages_of(loaded.machine, request, plan), end_to_end(plan)
        time, pose, q, margin = plan.time, base_pose_of(plan), plan.joints.position, plan.zmp.margin
        if not plan.ok:
            start, time, margin = request.start, np.zeros(1), np.full(1, np.nan)
            pose = loaded.local_terrain(terrain).fit_base_pose(start.x, start.y, start.yaw)
            pose = BasePose(*np.nan_to_num(pose.columns()))
            q = joint_ends(loaded.machine, request)[0][None]
        matrices = np.tile(np.eye(4), (len(time), 1, 1))
        matrices[:, :3, :3], matrices[:, :3, 3] = pose.rotation, pose.position
        return Film(title, time, matrices, q, margin, stages)

    @staticmethod
    def of_outcome(outcome: Outcome) -> Film:
        """A simulated run. Its margin is that at rest, in the attitude that it really had."""
        loaded, up = outcome.scene.loaded, outcome.pose[:, 2, :3]
        centre = np.empty((len(up), 3))
        for first, request in [(0, outcome.stages[0][1]), *outcome.stages]:
            load = loaded.holding(request.payload).loads[0]
            centre[first:] = loaded.machine.centre_of_mass(outcome.q[first:], load)
        zmp = centre[:, :2] - centre[:, 2:] * up[:, :2] / np.maximum(up[:, 2:], 0.1)
        fate = "TIPPED OVER" if outcome.tipped else "stayed upright"
        title = f"{loaded.machine.name} in MuJoCo: {fate}. The margin shown is that at rest."
        margin = loaded.support.margin(zmp, outcome.q)
        return Film(title, outcome.time, outcome.pose, outcome.q, margin, outcome.stages)


def require_view_path(path: Path) -> None:
    """Refuse a path that is not HTML, or a view that cannot be written for want of plotly."""
    optional("plotly", "view", "Writing a view")
    if path.suffix.lower() not in (".html", ".htm"):
        raise unknown_name(f"format of the view {path},", path.suffix, [".html"])


def write_view(
    path: Path, loaded: LoadedMachine, terrain: Terrain, request: Request, film: Film
) -> None:
    """Write one page that plays the film on its ground in 3D."""
    library = optional("plotly.offline", "view", "Writing a view").get_plotlyjs()
    # With no "<" in it, no name can end the script that holds the data.
    data = json.dumps(_scene(loaded, terrain, request, film), separators=(",", ":")).replace(
        "<", "\\u003c"
    )
    head, middle, tail = re.split(r"/\* (?:plotly|data) \*/", _TEMPLATE.read_text(encoding="utf-8"))
    with replacing(path) as scratch:
        scratch.write_text(head + library + middle + data + tail, encoding="utf-8")


def _scene(loaded: LoadedMachine, terrain: Terrain, request: Request, film: Film) -> dict[str, Any]:
    """Places count from the start, since WebGL's floats would round eastings to decimetres."""
    count = int(np.clip(film.time[-1] / _FRAME_TIME + 1, 1, _MOST_FRAMES))
    frames = np.unique(np.linspace(0, len(film.time) - 1, count).astype(int))
    origin, poses, q = film.base_pose[0, :3, 3].round(), film.base_pose[frames], film.q[frames]
    places, rotations = poses[:, :3, 3] - origin, poses[:, :3, :3]
    area = area_of(loaded, request, *poses[:, :2, 3].T)
    cells = terrain.cells(area, 1, most=_MOST_NODES)
    (x, y), tall = cells.centres(), 1.5 * loaded.support.size[0]
    ground = Grid(extend_into_unknown(cells.heights), cells.origin, cells.size)

    def draped(points: Any) -> Array:
        east, north = np.clip(np.reshape(points, (-1, 2)), area.low, area.high).T
        return np.c_[east, north, ground.linear(east, north)] - origin

    def outlines(polygons: Any) -> Any:
        lines = [np.zeros((0, 3))]
        for zone in polygons:
            along = np.linspace(zone, np.roll(zone, -1, axis=0), 12, axis=1)
            lines += [draped(along) + np.r_[0, 0, tall / 20], np.full((1, 3), np.nan)]
        return _listed(np.concatenate(lines).T)

    def outlined(obstacles: Sequence[AnyObstacle]) -> Any:
        return _listed((wire_frames(obstacles, terrain, area, tall) - origin).T)

    felled = [
        (int(np.searchsorted(frames, first)), outlined(gone))
        for (_, before), (first, after) in pairwise(film.stages)
        if (gone := [*set(before.obstacles) - set(after.obstacles)])
    ]
    goal, corners = request.ends[1:].tolist(), staged_corners(loaded, film.stages, frames, q)
    return {
        "title": printable(film.title),
        "origin": _listed(origin),
        "ground": [
            _listed(each) for each in (x - origin[0], y - origin[1], cells.heights.T - origin[2])
        ],
        "stems": outlined(film.stages[-1][1].obstacles),
        "felled": felled,
        "fences": outlines(request.keep_out),
        "soilZones": outlines(zone.polygon for zone in request.soil_zones),
        "goal": _listed(draped(goal).T),
        "time": _listed(film.time[frames]),
        "margin": _listed(np.minimum.reduceat(film.margin, frames)),
        "marginScale": margin_scale(loaded),
        "route": _listed((places + np.r_[0, 0, tall / 30]).T),
        "load": _listed((places + np.einsum("nij,nj->ni", rotations, load_places(loaded, q))).T),
        "hasLoad": bool(loaded.payload.mass) and len(film.stages) == 1,
        "swings": not request.goal.relocates,
        "corners": _listed(
            np.einsum("nij,nscj->nisc", rotations, corners).reshape(len(q), 3, -1)
            + places[..., None]
        ),
        "faces": FACES.tolist(),
        "colours": staged_colours(loaded),
    }


def _listed(values: Array) -> Any:
    return np.where(np.isnan(values), np.array(None), values.round(3)).tolist()
