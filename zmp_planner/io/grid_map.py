"""Decode a `grid_map_msgs/GridMap`, whether it comes from ROS or from a bag."""

import math
from typing import Any

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, require_range, unknown_name
from zmp_planner.world.terrain.surfaces import LAYERS, ElevationMap, require_map_size

_OBSTACLE_THRESHOLD = 0.5


def decode_grid_map(
    message: Any, layer: str = "elevation", obstacle_layer: str = "", **names: str
) -> ElevationMap:
    """Cells where `obstacle_layer` is at least 0.5 are obstacles.

    `names` may give a `variance_layer`, a `grip_layer` and a `stiffness_layer`. None is read
    unless it is named.
    """
    info = message.info
    require_range("the grid map's resolution", info.resolution, 0.005, 100)
    for length in (info.length_x, info.length_y):
        require_range("the grid map's length", length, 0)
    shape = round(info.length_x / info.resolution), round(info.length_y / info.resolution)
    if not len(message.layers):
        raise InputError("the grid map has no layers")
    require_map_size(*shape)
    turn = info.pose.orientation
    # An unset quaternion is all zeros, and means no rotation too.
    if not math.hypot(turn.x, turn.y, turn.z) <= 1e-6:
        raise InputError(
            "the grid map's pose is rotated; only maps along their frame's axes are read"
        )
    heights = _layer(message, layer, shape)
    for basic in message.basic_layers:
        if basic != layer:
            heights[~np.isfinite(_layer(message, basic, shape))] = np.nan
    blocked = (
        _layer(message, obstacle_layer, shape) >= _OBSTACLE_THRESHOLD if obstacle_layer else None
    )
    centre = info.pose.position
    origin = (
        centre.x - (shape[0] - 1) * info.resolution / 2,
        centre.y - (shape[1] - 1) * info.resolution / 2,
    )
    layers = {}
    for meaning in LAYERS:
        if name := names.get(f"{meaning}_layer"):
            layers[meaning] = np.where(np.isfinite(heights), _layer(message, name, shape), np.nan)
    return ElevationMap(heights, origin, info.resolution, blocked, **layers)


def _layer(message: Any, name: str, shape: tuple[int, int]) -> Array:
    """One layer, with x and y rising along its axes."""
    layers = list(message.layers)
    if name not in layers:
        raise unknown_name("grid map layer", name, layers)
    if len(message.data) != len(layers):
        raise InputError(f"the grid map names {len(layers)} layers but holds {len(message.data)}")
    array = message.data[layers.index(name)]
    labels = [dimension.label for dimension in array.layout.dim]
    sizes = {dimension.label: dimension.size for dimension in array.layout.dim}
    values = np.asarray(array.data, dtype=np.float32)[array.layout.data_offset :]
    if sizes != {"row_index": shape[0], "column_index": shape[1]} or values.size != math.prod(
        shape
    ):
        raise InputError(
            f"grid map layer {name!r} holds {values.size} values laid out as {sizes}, but "
            f"the map's lengths call for row_index {shape[0]} and column_index {shape[1]}"
        )
    values = values.reshape(shape, order="F" if labels[0] == "column_index" else "C")
    # The layer is a ring buffer whose first cell is the corner with the largest x and y.
    start = -int(message.outer_start_index), -int(message.inner_start_index)
    return np.roll(values, start, axis=(0, 1))[::-1, ::-1]
