"""A machine's boxes, for drawing."""

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from zmp_planner.arrays import Array, Indices
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.machine.rigid import CORNER_SIGNS
from zmp_planner.planning.request import Stages, stage_at
from zmp_planner.stability.loaded_machine import PAYLOAD, ArmConfiguration, LoadedMachine

FACES = np.array(
    [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
)
"""Of a box, by the numbers of its corners."""
_A_POINT = Payload(1.0, size=(1e-3,) * 3)


def corners_of(loaded: LoadedMachine, q: Array) -> Array:
    """(N, shapes, 8, 3) in the base frame, for joints (N, joints). What hangs is one more."""
    poses = ArmConfiguration(loaded, q).box_poses
    own = CORNER_SIGNS * loaded.outer_half_sizes[:, None]
    offsets = np.einsum("nsij,scj->nsci", poses[..., :3], own)
    corners = poses[:, :, None, :, 3] + offsets
    if loaded.pendulum is None:
        return corners
    radius, top, bottom = loaded.pendulum.outer_extent
    box = CORNER_SIGNS * np.maximum((0.7 * radius, 0.7 * radius, (bottom - top) / 2), 0.1)
    hanging = loaded.machine.pivots(q)[:, None, None] + box - (0, 0, (top + bottom) / 2)
    return np.concatenate([corners, hanging], axis=1)


def staged_corners(loaded: LoadedMachine, stages: Stages, samples: Indices, q: Array) -> Array:
    """The same at those `samples` of a job. The last shape is the load, or else a point."""
    payloads = [stage_at(stages, sample).payload for sample in samples]
    found = np.empty((len(q), len(staged_colours(loaded)), 8, 3))
    for payload in set(payloads):
        some = np.array([each == payload for each in payloads])
        found[some] = corners_of(loaded.holding(payload if payload.has_mass else _A_POINT), q[some])
    return found


def staged_colours(loaded: LoadedMachine) -> list[str]:
    """For `staged_corners`."""
    return colours_of(loaded.holding(_A_POINT))


def load_places(loaded: LoadedMachine, q: Array) -> Array:
    """(N, 3): the load's centre in the base frame."""
    body, pose = loaded.machine.grip
    if loaded.pendulum is not None:
        return loaded.machine.pivots(q) - (0, 0, np.mean(loaded.pendulum.extent[1:]))
    return ArmConfiguration(loaded, q).frames[:, body] @ pose @ np.r_[loaded.payload.com, 1]


def colours_of(loaded: LoadedMachine) -> list[str]:
    return [
        "#795548" if each.link == PAYLOAD else "#f2b21b" if each.body else "#424242"
        for each in loaded.shapes
    ] + ["#795548"] * (loaded.pendulum is not None)


def margin_scale(loaded: LoadedMachine) -> float:
    """The margin (m) that is drawn fully green."""
    return loaded.safety.margin + min(loaded.support.scale, 1.0)


def draw_boxes(axes: Any, loaded: LoadedMachine, corners: Array, alpha: float) -> None:
    """The outline of each shape's `corners` (shapes, 8, 2)."""
    for points, colour in zip(corners, colours_of(loaded), strict=True):
        outline = points[ConvexHull(points - points[0], qhull_options="QJ").vertices]
        axes.fill(*outline.T, facecolor=colour, edgecolor="black", alpha=alpha, linewidth=0.5)
