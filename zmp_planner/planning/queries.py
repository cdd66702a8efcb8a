"""Simple questions about the ground, and about a machine that stands on it."""

from dataclasses import dataclass
from types import NoneType

import numpy as np
from numpy.typing import ArrayLike

from zmp_planner.arrays import Array, frozen
from zmp_planner.errors import InputError, require_type
from zmp_planner.goals.goal import State
from zmp_planner.goals.manipulation import Manipulation
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.planning.request import Request, environment_of, joint_ends, loaded_machine_of
from zmp_planner.stability.states import RestState
from zmp_planner.world.terrain.ground import Ground
from zmp_planner.world.terrain.surfaces import Bounds, Terrain


@dataclass(frozen=True, eq=False)
class Rest:
    """A machine on the map's ground, before any sinking. All is NaN where that is unknown."""

    base: Array
    """The base frame's 4 x 4 pose in the map."""
    tool: Array
    """The same for the payload frame."""
    margin: float
    """From the ZMP to the nearest edge of the support polygon (m), for the nominal load."""


def ground_height(terrain: Terrain, x: ArrayLike, y: ArrayLike) -> Array:
    """The height (m) that a `Reach` counts from, at x and y, which broadcast; NaN if unknown."""
    require_type("terrain", terrain, Terrain)
    try:
        xs, ys = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    except (TypeError, ValueError) as error:
        raise InputError(f"x and y must be numbers, or arrays of one shape: {error}") from error
    if not xs.size or not (np.abs([xs, ys]) < 1e9).all():
        raise InputError("x and y must hold at least one number each, and only finite ones")
    ground = Ground(terrain, Bounds.around(xs, ys, 1.0))
    return ground.height(xs.ravel(), ys.ravel()).reshape(xs.shape)[()]


def at_rest(
    machine: Machine, terrain: Terrain, state: State, payload: Payload | None = None
) -> Rest:
    """Where the base and the tool are, and the margin, with the machine standing in a `state`."""
    require_type("payload", payload, Payload, NoneType)
    request = Request(state, Manipulation(), payload or Payload())
    loaded, q = loaded_machine_of(machine, terrain, request), joint_ends(machine, request)[0]
    scene = environment_of(terrain, request).scene(loaded, Bounds.around(state.x, state.y))
    base_pose = scene.fit_base_pose(state.x, state.y, state.yaw, q=q)
    base, tool = np.eye(4), np.eye(4)
    base[:3, 3], base[:3, :3] = base_pose.position[0], base_pose.rotation[0]
    place, rotation = machine.tool_frames(base_pose.position, base_pose.rotation, q[None])
    tool[:3, 3], tool[:3, :3] = place[0], rotation[0]
    margin = machine.support.margin(RestState.of(scene, base_pose, q).zmp[0], q[None])
    return Rest(frozen(base), frozen(tool), float(margin[0]))
