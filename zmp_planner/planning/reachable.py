"""Where a machine can get to from its start, and what its tool can reach from there."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from zmp_planner.arrays import Array, Mask
from zmp_planner.budget import Budget
from zmp_planner.drive.search.flood import CELL, flood
from zmp_planner.drive.stances import can_reach
from zmp_planner.errors import InputError, Refusal, require_range
from zmp_planner.goals.job import Job
from zmp_planner.goals.reach import Reach
from zmp_planner.goals.relocation import Relocation
from zmp_planner.model.machine.model import Machine
from zmp_planner.planning.query import Query
from zmp_planner.planning.request import Request, loaded_machine_of
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

_WIDEST = 40.0  # machine lengths from the start; the work grows with the area
_TRIES, _CANDIDATES = 10, 400  # stances for each cell, and the nearest that they are drawn from
_USUAL = Reach(0, 0, height=1.3)


@dataclass(frozen=True, eq=False)
class Reachable:
    """A grid on the map. It takes the search's coarse look, so it is a guide and not a promise."""

    x: Array
    """Of the cells' centres (m)."""
    y: Array
    base: Mask
    """(len(x), len(y)): whether the base's origin can get into the cell."""
    tool: Mask
    """Whether the tool can get to the cell's centre."""


def tool_goal_of(request: Request) -> Reach:
    """The request's reach, or its job's first; or else one for an empty tool at 1.3 m."""
    goals = request.goal.steps if isinstance(request.goal, Job) else [request.goal]
    return next((each for each in goals if isinstance(each, Reach)), _USUAL)


def reachable(
    machine: Machine, terrain: Terrain, request: Request, radius: float | None = None
) -> Reachable:
    """Within `radius` (m) of the request's start, along x and y; by default, 8 machine lengths.

    The tool has the height, tilt and grasp of the request's `Reach`. Raises `InputError` if the
    machine cannot set off.
    """
    loaded = loaded_machine_of(machine, terrain, request)
    length, start = float(loaded.support.size[0]), request.start
    radius = 8 * length if radius is None else radius
    require_range("the radius", radius, length, _WIDEST * length)
    drive = replace(request, goal=Relocation(start.x, start.y))
    query = Query(machine, terrain, drive, None, Budget())
    try:
        begin = query.start()
        area = Bounds.around(start.x, start.y, radius).clipped(terrain.extent)
        scene = query.environment.scene(loaded, area)
        begin = query.recovered(scene, query.withdrawn(scene, begin))
    except Refusal as refusal:
        raise InputError(f"the machine cannot set off: {refusal}") from refusal
    poses, size = flood(scene, begin.pose, begin.q, query.budget, query.rng), CELL * length
    x, y = (np.arange(area.low[k], area.high[k], size) + size / 2 for k in (0, 1))
    base = np.zeros((len(x), len(y)), dtype=bool)
    cells = np.clip((poses[:, :2] - area.low) // size, 0, np.array(base.shape) - 1)
    base[*cells.astype(int).T] = True
    places = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    tool = _served(scene, tool_goal_of(request), poses, begin.q, places, query.rng)
    return Reachable(x, y, base, tool.reshape(base.shape))


def _served(
    scene: PlanningScene,
    goal: Reach,
    poses: Array,
    q: Array,
    places: Array,
    rng: np.random.Generator,
) -> Mask:
    """Which of the places (N, 2) the tool gets to, from some of the base's `poses` around it."""
    found, far = np.zeros(len(places), dtype=bool), scene.machine.tool_reach
    if not scene.machine.arm.any():
        return found
    ground = scene.ground.height(*places.T)
    points = np.c_[places, ground + (goal.height or 0) if goal.z is None else 0 * ground + goal.z]
    stances = poses[rng.permutation(len(poses))]
    # One for each place, so that the nearest are not all alike but for their headings.
    size = CELL * scene.support.size[0] / 2
    stances = stances[np.unique(stances[:, :2] // size, axis=0, return_index=True)[1]]
    gaps, near = KDTree(stances[:, :2]).query(places, _CANDIDATES, distance_upper_bound=far)
    ranks = np.argsort(np.abs(gaps / far - 0.65) + rng.uniform(0, 0.3, gaps.shape), axis=1)
    for rank in ranks.T[:_TRIES]:
        numbers = near[np.arange(len(places)), rank]
        some = np.flatnonzero(~found & (numbers < len(stances)) & np.isfinite(points[:, 2]))
        if len(some):
            found[some] = can_reach(scene, goal, stances[numbers[some]], q, points[some])
    return found
