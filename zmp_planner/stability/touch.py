"""Allowed contact: a tool may begin or end a motion in the ground, or on a named obstacle."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zmp_planner.arrays import Array, Mask, wrap
from zmp_planner.stability.loaded_machine import FAR, PAYLOAD, ArmConfiguration, LoadedMachine
from zmp_planner.world.terrain.base_pose import BasePose

GROUND = -3
"""The owner of a touch that is no obstacle's."""
PLAY = 0.05
"""Metres that a part may go deeper than it begins or ends. No tool leaves in a perfect line."""
STEEPNESS = 0.7
"""Of the way in and out, so that no tool ploughs its way to the goal."""
_SAME_STANCE = 0.02  # m and rad
# In shares of the arm's reach.
_WRIST = 0.2  # a shorter link next to the tool is part of it
_DEEPEST = 0.25
_BEDDED = 0.05  # of a large load at the start, whose box is a poor fit for sloping ground


class Aim(NamedTuple):
    """Where a tool is sent: x and y (m) in the map, how near (m), and what it may touch."""

    x: float
    y: float
    tolerance: float
    owners: tuple[int, ...] = ()
    """The numbers of its obstacle, and of any loads that have been put down there."""


@dataclass(frozen=True, eq=False)
class Touch:
    """How far (m) each shape may break its clearance to one `owner`."""

    owner: int
    depths: Array
    stance: Array | None = None
    """The base's x, y and yaw. Without one, it holds anywhere."""
    tool: Array | None = None
    """x and y (m) in the map, if the depths hold only there and fade to each side."""

    def holds_at(self, base_pose: BasePose) -> Mask:
        """Which of the poses are its stance."""
        if self.stance is None:
            return np.ones(len(base_pose), dtype=bool)
        return ~_has_left(base_pose, self.stance)

    def allowance(self, base_pose: BasePose, configuration: ArmConfiguration) -> Array:
        """(N, shapes), in metres."""
        count = len(configuration.loaded.shapes)
        depths = np.tile(np.r_[self.depths, 0][:count], (len(base_pose), 1))
        depths[~self.holds_at(base_pose)] = 0
        if self.tool is not None and depths.any():
            aside = np.linalg.norm(tool_at(base_pose, configuration)[:, :2] - self.tool, axis=1)
            depths = np.maximum(depths - STEEPNESS * aside[:, None], 0)
        return depths


@dataclass(frozen=True, eq=False)
class StillEnd:
    """Where a hanging load is still, and how far (m) it may break its clearance to the ground."""

    depth: float
    stance: Array | None = None
    """The base's x, y and yaw. Without one, every pose is such an end."""
    pivot: Array | None = None
    """x and y (m) in the map."""

    def aside(self, base_pose: BasePose, pivots: Array) -> Array:
        """How far (m) the pivots (N, 3) are from it, seen from above; infinite at other stances."""
        if self.stance is None or self.pivot is None:
            return np.zeros(len(base_pose))
        gaps = np.linalg.norm(pivots[:, :2] - self.pivot, axis=1)
        return np.where(_has_left(base_pose, self.stance), np.inf, gaps)


def _has_left(base_pose: BasePose, stance: Array) -> Mask:
    x, y, yaw = stance
    away = np.hypot(base_pose.x - x, base_pose.y - y) + np.abs(wrap(base_pose.yaw - yaw))
    return away > _SAME_STANCE


def tool_at(base_pose: BasePose, configuration: ArmConfiguration) -> Array:
    """The payload frame's origin (N, 3) in the map."""
    body, pose = configuration.loaded.machine.grip
    return base_pose.in_the_map(configuration.frames[:, body] @ pose[:, 3])


def tool_shapes(loaded: LoadedMachine) -> tuple[list[int], list[int]]:
    """The numbers of the tool's shapes, and of those of the link that carries it."""
    bodies, body = loaded.machine.tree.bodies, loaded.machine.grip[0]
    own = [(k, each) for k, each in enumerate(loaded.shapes) if each.link != PAYLOAD]
    if body in loaded.chassis or loaded.machine.hanger is not None:
        return [], []

    def is_short(body: int) -> bool:
        sizes = [2 * each.box.half_size.max() for _, each in own if each.body == body]
        return max(sizes, default=0) < _WRIST * loaded.machine.tool_reach

    while (parent := bodies[body].parent) not in loaded.chassis and is_short(parent):
        body = parent
    tool = {body}
    for number, each in enumerate(bodies):
        tool |= {number} if each.parent in tool else set()
    forearm = [k for k, each in own if each.body == parent and parent not in loaded.chassis]
    return [k for k, each in own if each.body in tool], forearm


def deepest(loaded: LoadedMachine, owner: int, *, at_start: bool) -> Array:
    """The most (m) that any touch allows each shape.

    The tool may enter. The link that carries it may only come close, and so may a load that is too
    large to be carried in the tool.
    """
    safety, (tool, forearm) = loaded.safety, tool_shapes(loaded)
    gap = safety.clearance if owner == GROUND else safety.obstacle_gap
    depths = np.zeros(len(loaded.shapes))
    depths[forearm] = gap
    depths[tool] = gap + _DEEPEST * loaded.machine.tool_reach if owner == GROUND else FAR
    if tool and loaded.shapes[-1].link == PAYLOAD:
        is_small = loaded.half_sizes[-1].max() <= loaded.half_sizes[tool].max()
        lifted = _BEDDED * loaded.machine.tool_reach * (at_start and owner == GROUND)
        # A tree that may not have been cut yet is in the same place as its own trunk.
        may_stand = at_start and owner != GROUND and loaded.payload.may_be_absent
        depths[-1] = depths[tool[0]] if is_small or may_stand else gap + PLAY + lifted
    return depths
