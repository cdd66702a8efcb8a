"""What a simulated machine has touched. The simulators let it pass through everything."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Mask, stretches
from zmp_planner.planning.request import Request, Stages, environment_of
from zmp_planner.stability.loaded_machine import PAYLOAD, ArmConfiguration, LoadedMachine
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.touch import tool_shapes
from zmp_planner.world.prisms import POST
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

_HORIZON = 0.1  # m; only the sign of a gap matters, and the depth of a touch


@dataclass(frozen=True)
class Collision:
    """A `part` of the machine was `depth` (m) into `what`, at the deepest `time` (s)."""

    what: str
    part: str
    time: float
    depth: float

    def __str__(self) -> str:
        return f"{self.what}: {self.depth:.2f} m deep at {self.time:.1f} s, with {self.part}"


@dataclass(frozen=True, eq=False)
class Track:
    """How a machine truly moved, at N instants."""

    time: Array
    base_pose: BasePose
    q: Array
    """(N, joints)."""
    hanging: Array
    """(N, 3): the way from a hanging load's pivot to its centre of mass, in the map."""

    def __getitem__(self, some: slice) -> "Track":
        return Track(self.time[some], self.base_pose[some], self.q[some], self.hanging[some])


def collisions(
    loaded: LoadedMachine, terrain: Terrain, stages: Stages, track: Track
) -> list[Collision]:
    """Each touch of an obstacle or a keep-out zone, and each time that a line's radius is entered.

    A held tree's upper half may brush standing ones. The arm may touch what it is sent to, and what
    it begins a step on.
    """
    found, firsts = list[Collision](), [first for first, _ in stages[1:]]
    for (first, request), beyond in zip(stages, [*firsts, len(track.time)], strict=True):
        if len((part := track[first:beyond]).time):
            found += _in_a_stage(loaded.holding(request.payload), terrain, request, part)
    return sorted(found, key=lambda each: each.time)


def _in_a_stage(
    loaded: LoadedMachine, terrain: Terrain, request: Request, track: Track
) -> Iterator[Collision]:
    pose = track.base_pose
    scene = environment_of(terrain, request).scene(loaded, Bounds.around(pose.x, pose.y))
    boxes, names = _boxes(loaded, track)
    places = np.unique(pose.position[:, :2].round(), axis=0)
    owners = scene.prisms.near(places, loaded.reach + 1)
    is_in_a_zone = np.zeros(len(pose), dtype=bool)
    if scene.keep_out is not None:
        is_in_a_zone = scene.keep_out.covers(pose.x, pose.y)
        owners += [POST] * bool(is_in_a_zone.any() and POST not in owners)
    for owner in owners:
        is_a_trunk = scene.prisms.is_trunk(owner)
        solid = _lower_half(boxes) if is_a_trunk and loaded.is_a_tree.any() else boxes
        gaps = scene.prisms.only([owner]).gaps(pose, solid, _HORIZON)
        gaps[:, _may_touch(scene, owner, gaps[0] < _HORIZON)] = np.inf
        if owner == POST:
            hull = np.flatnonzero(loaded.is_of_the_base)[-1]
            gaps[is_in_a_zone, hull] = -loaded.support.size[1] / 2
        for first, beyond in stretches(gaps.min(axis=1) < 0):
            sample, shape = np.unravel_index(gaps[first:beyond].argmin(), gaps[first:beyond].shape)
            sample += first
            what = "a keep_out zone"
            if owner != POST:
                what = scene.prisms.name_of(owner, pose.position[sample, :2])
            depth = float(-gaps[sample, shape])
            yield Collision(what, names[shape], float(track.time[sample]), depth)


def _boxes(loaded: LoadedMachine, track: Track) -> tuple[Array, list[str]]:
    """The boxes (N, K, 4, 3) in the base frame, and their names. What hangs is the last."""
    boxes = ArmConfiguration(loaded, track.q).boxes
    names = [loaded.name_of(shape) for shape in range(len(loaded.shapes))]
    if loaded.pendulum is None:
        return boxes, names
    radius, top, bottom = loaded.pendulum.outer_extent
    down = np.einsum("ni,nij->nj", track.hanging, track.base_pose.rotation)
    across = np.cross(down, (1.0, 0.0, 0.0))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    # Its heading is not simulated, so the square within its circle stands for it.
    half, middle = radius / np.sqrt(2), loaded.machine.pivots(track.q) + down * (top + bottom) / 2
    edges = half * across, half * np.cross(down, across), down * (bottom - top) / 2
    return np.concatenate([boxes, np.stack([*edges, middle], 1)[:, None]], 1), [*names, PAYLOAD]


def _lower_half(boxes: Array) -> Array:
    """The same boxes, with only the lower half of the last."""
    boxes = boxes.copy()
    length = int(np.linalg.norm(boxes[0, -1, :3], axis=1).argmax())
    boxes[:, -1, length] /= 2
    boxes[:, -1, 3] -= boxes[:, -1, length] * np.sign(boxes[:, -1, length, 2:])
    return boxes


def _may_touch(scene: PlanningScene, owner: int, begins_on_it: Mask) -> Mask:
    """Which of the boxes may touch that obstacle."""
    loaded, allowed = scene.loaded, np.zeros(len(begins_on_it), dtype=bool)
    is_its_aim = scene.aim is not None and owner in scene.aim.owners
    is_named = scene.prisms.is_named(owner)
    allowed[tool_shapes(loaded)[0]] = True
    allowed[-1] |= loaded.pendulum is not None or loaded.shapes[-1].link == PAYLOAD
    if owner in scene.prisms.put_down:
        allowed[: len(loaded.shapes)] = ~loaded.is_of_the_base
    return allowed & bool(is_its_aim or (is_named and (allowed & begins_on_it).any()))
