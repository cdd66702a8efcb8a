"""How far each part of a real machine may be from where its plan has it.

Obstacles are inflated by that much. It has three causes: the follower misses its line, the machine
leans into soil and springs, and bumps that the map does not show tilt, turn and lift it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from zmp_planner.arrays import Array, Mask, wrap
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.world.soil.doubt import RIGID_TILTS
from zmp_planner.world.terrain.base_pose import BasePose

_SIGMAS = 3.0  # RMS of what bumps do, which is passed in one place in a thousand
_TURN_PER_TILT = 0.5  # a track that climbs a bump falls behind the other by this much
_HEAVE = 2 / 3  # of the height error, the RMS of the mean height under the machine
_LEAST_LEAN = 0.015  # rad; rocking and a lifted toe lean even a stiff machine by this much


class Departure(NamedTuple):
    """Where a motion sets out from. There the machine is known to be, and to touch nothing."""

    pose: tuple[float, float, float]
    """x, y (m) and yaw (rad) in the map."""
    joints: Mapping[str, float]

    def distance(self, loaded: LoadedMachine, base_pose: BasePose) -> Array:
        """How far (N,) the hull has come from there, in machine lengths."""
        x, y, yaw = self.pose
        turned = loaded.hull_radius * np.abs(wrap(base_pose.yaw - yaw))
        return (np.hypot(base_pose.x - x, base_pose.y - y) + turned) / loaded.support.size[0]


class PoseErrors(NamedTuple):
    """Bounds on the base's errors, each (N,) or (1,)."""

    shift: Array
    """From its line (m)."""
    lean: Array
    """Into the soil and its springs (rad)."""
    height_error: Array
    """The RMS (m) of the bumps that it may stand on."""


def inflation_of(loaded: LoadedMachine, errors: PoseErrors, boxes: Array, is_a_tree: Mask) -> Array:
    """How far (m) boxes may be from their places: sideways, that beside a trunk, and up or down.

    Args:
        loaded: The machine.
        errors: Those of its base.
        boxes: (N or 1, K, 4, 3), as in `ArmConfiguration`.
        is_a_tree: (K,), for a held tree. Its upper half may brush standing ones.

    Returns:
        (N or 1, K, 3).
    """
    centres, half = boxes[:, :, 3], np.abs(boxes[:, :, :3]).sum(axis=2)
    corner = np.abs(centres[..., :2] - loaded.support.centre) + half[..., :2]
    radius, top = np.hypot(corner[..., 0], corner[..., 1]), np.abs(centres[..., 2]) + half[..., 2]
    shift, lean, error = (each[:, None] for each in errors)
    tilt = _SIGMAS * RIGID_TILTS * loaded.bump_tilt(error)

    def sideways(height: Array) -> Array:
        return shift + lean * height + tilt * np.hypot(height, _TURN_PER_TILT * radius)

    upright = lean * radius + np.hypot(tilt * radius, _SIGMAS * _HEAVE * error)
    beside_trunks = sideways(np.where(is_a_tree, np.abs(centres[..., 2]), top))
    return np.stack(np.broadcast_arrays(sideways(top), beside_trunks, upright), axis=-1)


def lean_at_rest(loaded: LoadedMachine, base_pose: BasePose, centres: Array) -> Array:
    """About how far (rad) it leans off its resting plane, (N,) or (1,).

    `centres` are of its mass, as in `ArmConfiguration`.
    """
    if not loaded.is_sprung:
        return np.array([_LEAST_LEAN * loaded.soil.yields])
    support, up, heaviest = loaded.support, base_pose.up, loaded.heaviest
    centre, weight = centres[heaviest], GRAVITY * (loaded.machine.mass + loaded.loads[heaviest, 0])
    rate = loaded.machine.vehicle.stiffness_on(loaded.soil.stiffness) * support.area
    wheels, height = support.patches.mean(axis=1), centre[:, 2:]
    off_centre = centre[:, :2] - height * up[:, :2] / up[:, 2:] - wheels.mean(axis=0)
    # As for a ship: a radian of lean moves the bearing by the first term, and the weight by the
    # second.
    righting = np.maximum(rate * wheels.var(axis=0) / weight - height, height / 10)
    return _LEAST_LEAN + np.linalg.norm(off_centre / righting, axis=1)
