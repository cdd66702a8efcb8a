"""RViz markers. Points are relative to each marker's pose, since RViz holds them in float32."""

from typing import Any

import numpy as np
from geometry_msgs.msg import Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from zmp_planner.arrays import Array
from zmp_planner.planning.plan import Plan, base_pose_of
from zmp_planner.ros import convert
from zmp_planner.stability.loaded_machine import ArmConfiguration, LoadedMachine
from zmp_planner.stability.trajectory import arm_moves
from zmp_planner.world.terrain.base_pose import BasePose

_OBSTACLES = (0.35, 0.6, 0.3, 1.0)
_MACHINE = (0.95, 0.7, 0.1, 1.0)
_GHOST = (0.4, 0.7, 1.0, 0.5)
_ROUTE_PERIOD = 5  # samples


def margin_colour(margin: float, required: float) -> tuple[float, ...]:
    """Red outside the polygon, yellow at the required margin, green a metre beyond it."""
    stops = (-1e-6, required + 1e-6, required + 1)
    return (
        float(np.interp(margin, stops, (1, 1, 0.1))),
        float(np.interp(margin, stops, (0, 0.85, 0.8))),
        0.1,
        1.0,
    )


def _colour(rgba: Any) -> ColorRGBA:
    r, g, b, a = map(float, rgba)
    return ColorRGBA(r=r, g=g, b=b, a=a)


def _marker(
    header: Header, name: str, kind: int, position: Array, rotation: Array, size: Any, rgba: Any
) -> Marker:
    x, y, z = np.broadcast_to(size, 3).astype(float).tolist()
    pose, scale = convert.pose(position, rotation), Vector3(x=x, y=y, z=z)
    return Marker(header=header, ns=name, type=kind, pose=pose, scale=scale, color=_colour(rgba))


def machine_boxes(
    header: Header,
    name: str,
    loaded: LoadedMachine,
    base_pose: BasePose,
    q: Array,
    rgba: Any = _MACHINE,
) -> list[Marker]:
    poses = base_pose.rotation[0] @ ArmConfiguration(loaded, q[None]).box_poses[0]
    markers = [
        _marker(
            header,
            name,
            Marker.CUBE,
            pose[:, 3] + base_pose.position[0],
            pose[:, :3],
            2 * half,
            rgba,
        )
        for pose, half in zip(poses, loaded.outer_half_sizes, strict=True)
    ]
    for number, marker in enumerate(markers):
        marker.id = number
    return markers


def balance(
    header: Header,
    loaded: LoadedMachine,
    base_pose: BasePose,
    q: Array,
    zmp: tuple[float, float],
    margin: float,
) -> list[Marker]:
    """The support polygon and the ZMP. A pole shows the ZMP through the machine that hides it."""
    position = base_pose.position[0]
    rotation = base_pose.rotation[0]
    corners = loaded.support.polygon_at(q[None]).reshape(-1, 2)
    colour = (
        margin_colour(margin, loaded.safety.margin) if np.isfinite(margin) else (0.5, 0.5, 0.5, 1)
    )
    outline = _marker(
        header, "support polygon", Marker.LINE_STRIP, position, rotation, 0.12, colour
    )
    outline.points = [convert.point([*corner, 0.15]) for corner in (*corners, corners[0])]
    height = 1.2 * loaded.support.size[0]
    centre = position + rotation @ np.clip(np.nan_to_num([*zmp, height / 2]), -50, 50)
    pole = _marker(header, "zmp", Marker.CYLINDER, centre, rotation, (0.2, 0.2, height), colour)
    pole.action = Marker.ADD if np.isfinite(margin) else Marker.DELETE
    return [outline, pole]


def route(header: Header, loaded: LoadedMachine, plan: Plan) -> list[Marker]:
    """The route coloured by margin, and the machine as it ends each arm move."""
    base_pose, starts = base_pose_of(plan), np.arange(0, len(plan.time), _ROUTE_PERIOD)
    origin = base_pose.position[0]
    line = _marker(header, "route", Marker.LINE_STRIP, origin, np.eye(3), 0.4, _MACHINE)
    line.points = [
        convert.point(p - origin + (0, 0, 0.5)) for p in base_pose.position[np.r_[starts, -1]]
    ]
    least = np.r_[np.minimum.reduceat(plan.zmp.margin, starts), plan.zmp.margin[-1]]
    line.colors = [_colour(margin_colour(margin, loaded.safety.margin)) for margin in least]
    markers = [line]
    for number, (_, last) in enumerate(arm_moves(plan.joints.position[:, loaded.machine.arm]), 1):
        q = plan.joints.position[last]
        markers += machine_boxes(
            header, f"arm move {number}", loaded, base_pose[last : last + 1], q, _GHOST
        )
    return markers


def obstacles(header: Header, lines: Array) -> Marker:
    """Their `lines` (N, 3) in the map, parted by NaN. With none, the marker clears the old ones."""
    pairs = np.stack([lines[:-1], lines[1:]], axis=1)
    if not len(points := pairs[np.isfinite(pairs).all(axis=(1, 2))].reshape(-1, 3)):
        return Marker(header=header, ns="obstacles", action=Marker.DELETE)
    # From a point nearby, since RViz's floats would round eastings.
    marker = _marker(header, "obstacles", Marker.LINE_LIST, points[0], np.eye(3), 0.2, _OBSTACLES)
    marker.points = [convert.point(each) for each in points - points[0]]
    return marker


def terrain(header: Header, x: Array, y: Array, heights: Array) -> Marker:
    """A shaded mesh through `heights[i, j]` at `(x[i], y[j])`, with holes where they are NaN."""
    origin = np.array([x[0], y[0], 0.0])
    marker = _marker(header, "terrain", Marker.TRIANGLE_LIST, origin, np.eye(3), 1.0, (1, 1, 1, 1))
    east, north = np.nan_to_num(np.gradient(heights, x, y))
    light = np.clip((0.5 * east - 0.5 * north + 0.7) / np.sqrt(1 + east**2 + north**2), 0.15, 1)
    places = np.stack(
        [*np.meshgrid(x - x[0], y - y[0], indexing="ij"), np.nan_to_num(heights)], axis=-1
    )
    points = [convert.point(place) for place in places.reshape(-1, 3)]
    colours = [_colour((0.72 * shade, 0.78 * shade, 0.62 * shade, 1)) for shade in light.flat]
    corner = np.arange(heights.size).reshape(heights.shape)[:-1, :-1].reshape(-1, 1)
    triangles = (corner + np.array([0, len(y), 1, 1, len(y), len(y) + 1])).reshape(-1, 3)
    kept = triangles[np.isfinite(heights.ravel()[triangles]).all(axis=1)].ravel()
    marker.points, marker.colors = [points[k] for k in kept], [colours[k] for k in kept]
    return marker
