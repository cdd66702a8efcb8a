"""A load that has been let go, as an obstacle."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.machine.rigid import Box
from zmp_planner.world.obstacles import TALLEST, AnyObstacle, BoxObstacle, Obstacle

_BESIDE = 1.5  # m from a load's side, within which a tool that works there has to come close to it
_UNKNOWN_LOAD = Payload(size=(1.0, 1.0, 1.0))


class _PutDownStem(Obstacle):
    is_put_down = True


class _PutDownBox(BoxObstacle):
    is_put_down = True


def put_down(
    load: Payload,
    place: Sequence[float],
    rotation: Array | None,
    beneath: Sequence[AnyObstacle],
    name: str,
) -> AnyObstacle:
    """The obstacle that a load becomes. It settles on its lowest face, straight below.

    Args:
        load: What is let go. Of an empty one nothing is known, so a cube of 1 m stands for it.
        place: The payload frame's x and y (m) in the map.
        rotation: That frame's (3, 3), or None if the load may face any way.
        beneath: The obstacles that it may land on.
        name: Its id.
    """
    box = load.box() or _UNKNOWN_LOAD.box()
    assert box is not None
    axes = _levelled((np.eye(3) if rotation is None else rotation) @ box.pose[:3, :3])
    pose = np.eye(4)
    pose[:3] = np.c_[axes, axes @ box.pose[:3, :3].T @ box.pose[:3, 3]]
    settled = Box(pose, box.half_size)
    upward = int(np.abs(axes[2]).argmax())
    along, across = (k for k in range(3) if k != upward)
    length, width, height = (2 * box.half_size[[along, across, upward]]).tolist()
    x, y = (place + pose[:2, 3] * (rotation is not None)).tolist()
    top = min(height + _height_under(x, y, beneath), TALLEST)
    if rotation is None:
        return _PutDownStem(x, y, float(np.hypot(*settled.corners[:, :2].T).max()), name, top)
    if load.is_stem and height > max(length, width):
        return _PutDownStem(x, y, max(length, width) / 2, name, top)
    return _PutDownBox(x, y, length, width, top, math.atan2(axes[1, along], axes[0, along]), name)


def is_beside(obstacle: AnyObstacle, place: Sequence[float]) -> bool:
    """Whether a tool at a `place` (x, y) works on top of an upright obstacle, or right by it."""
    return distance_from(obstacle, place) < _BESIDE


def distance_from(obstacle: AnyObstacle, place: Sequence[float]) -> float:
    """How far (m) a `place` (x, y) is outside an upright obstacle, seen from above; 0 inside."""
    ((x, y, radius, half_length, half_width, yaw, *_),) = obstacle.prisms()
    offset = complex(place[0] - x, place[1] - y) * complex(math.cos(yaw), -math.sin(yaw))
    beyond = max(abs(offset.real) - half_length, 0), max(abs(offset.imag) - half_width, 0)
    return max(math.hypot(*beyond) - radius, 0.0)


def _levelled(axes: Array) -> Array:
    """Axes (3, 3), turned the least that makes one of them vertical."""
    nearest = axes[:, np.abs(axes[2]).argmax()]
    turn = np.cross(nearest, [0, 0, np.sign(nearest[2])])
    sine = np.linalg.norm(turn)
    return Rotation.from_rotvec(turn * np.arcsin(sine) / max(sine, 1e-12)).as_matrix() @ axes


def _height_under(x: float, y: float, obstacles: Sequence[AnyObstacle]) -> float:
    """The top (m above the ground) of the highest box at that place, such as a truck."""
    boxes = (each for each in obstacles if isinstance(each, BoxObstacle))
    return max((each.height or 0.0 for each in boxes if not distance_from(each, (x, y))), default=0)
