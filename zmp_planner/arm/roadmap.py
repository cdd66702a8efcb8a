"""Arm paths that keep every rule at rest: a lazy roadmap of straight lines in joint space."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from zmp_planner.arm.space import ArmSpace
from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.reduced import ReducedArm
from zmp_planner.rules.slack import least_slack, rest_slacks
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.world.terrain.base_pose import BasePose

_RESOLUTION = 0.02  # rad or m between tested poses
_RESERVE = 0.01
_NEIGHBOURS = 14
_STOP_TIME = 0.5  # s lost at each waypoint
_DRAWN_IN = (1.0, 0.75, 0.5, 0.25)  # shares of the way to the joints' limits
_EDGE_TESTS = 150  # for each size of roadmap


def arm_slack(scene: PlanningScene, base_pose: BasePose, q: Array) -> Array:
    """How far inside the rules each arm pose (N, joints) is, with the base still."""
    return least_slack(rest_slacks(scene, base_pose, q, driving=False))


def line(start: Array, end: Array) -> Array:
    """Close joint positions (N, joints) on the straight way from `start` to `end`."""
    return np.linspace(start, end, int(np.abs(end - start).max() / _RESOLUTION) + 2)


def find_arm_path(
    scene: PlanningScene,
    base_pose: BasePose,
    space: ArmSpace,
    budget: Budget,
    rng: np.random.Generator,
    sizes: tuple[int, ...] = (0, 80, 300, 1000),
) -> Array | None:
    """Waypoints (W, joints) from start to goal. Each of `sizes` is a number of random poses.

    Drawing the arm in and out is tried first, since that is what usually helps.
    """
    ends = np.array([space.start, space.goal])
    floor = min(_RESERVE, 0.5 * float(arm_slack(scene, base_pose, ends).min()))
    if floor < 0:
        return None
    if arm_slack(scene, base_pose, line(*ends)).min() >= floor:
        return ends
    nodes = ends
    blocked: set[tuple[int, int]] = set()
    for size in sizes:
        budget.check()
        fresh = _random_poses(space, rng, size) if size else _reaching_poses(space)
        if len(fresh):
            nodes = np.r_[nodes, fresh[arm_slack(scene, base_pose, fresh) >= floor]]
        seconds = cdist(*[nodes / space.machine.speed] * 2, metric="minkowski", p=4) + _STOP_TIME
        if len(nodes) > 2 * _NEIGHBOURS:
            far = seconds > np.partition(seconds, _NEIGHBOURS, axis=1)[:, _NEIGHBOURS, None]
            seconds[far & far.T] = 0
        clear: set[tuple[int, int]] = set()
        for _ in range(_EDGE_TESTS if size else 8):
            budget.check()
            for edge in blocked | {(0, 1)}:
                seconds[edge] = seconds[edge[::-1]] = 0
            previous = dijkstra(seconds, indices=1, return_predecessors=True)[1]
            if previous[0] < 0:
                break
            path = [0]
            while path[-1] != 1:
                path.append(int(previous[path[-1]]))
            for edge in itertools.pairwise(path):
                if (
                    edge not in clear
                    and arm_slack(scene, base_pose, line(*nodes[[*edge]])).min() < floor
                ):
                    blocked.add(edge)
                    break
                clear.add(edge)
            else:
                return nodes[path]
    return None


def cautious_paths(scene: PlanningScene, base_pose: BasePose, space: ArmSpace) -> Iterator[Array]:
    """Waypoints (4, joints) that draw the load in, slew, and reach out; the furthest in first."""
    if (reduced := scene.machine.reduced) is None:
        return
    ends = np.array([space.start, space.goal])
    limits = np.array([reduced.reach_range(pose, *space.ranges) for pose in ends])
    inward = np.outer(limits[:, 0 if _reaches_out(scene.machine, reduced) else 1], reduced.reach)
    for share in _DRAWN_IN:
        path = np.array([ends[0], *(ends + share * inward), ends[1]])
        poses = np.concatenate([line(*pair) for pair in itertools.pairwise(path)])
        if arm_slack(scene, base_pose, poses).min() >= 0:
            yield path


def _reaches_out(machine: Machine, reduced: ReducedArm) -> bool:
    """Whether more of `reach` takes the load round a wider circle as the arm slews."""
    (body, grip), half_turn = machine.grip, np.pi * reduced.directions[:, 0]
    poses = machine.home + np.outer((0, _RESOLUTION), reduced.reach)
    here, opposite = (
        machine.dynamics.frames(q)[:, body] @ grip[:, 3] for q in (poses, poses + half_turn)
    )
    return bool(np.diff(np.linalg.norm(here - opposite, axis=1))[0] > 0)


def _reaching_poses(space: ArmSpace) -> Array:
    """The start and the goal, each with the arm fully in, fully out, and halfway to both."""
    reduced = space.machine.reduced
    if reduced is None:
        return np.zeros((0, len(space.start)))
    return np.array(
        [
            pose + share * end * reduced.reach
            for pose in (space.start, space.goal)
            for end in reduced.reach_range(pose, *space.ranges)
            for share in (1.0, 0.5)
        ]
    )


def _random_poses(space: ArmSpace, rng: np.random.Generator, count: int) -> Array:
    """Scattered about the straight line, at many scales, within the joints' ranges."""
    r = rng.random((4 * count, 1)) * space.target
    r += rng.normal(size=r.shape) * rng.uniform(0.05, 1.0, (len(r), 1))
    q, (lower, upper) = space.joints(r), space.ranges
    if len(space.target) == space.machine.arm.sum():
        q = np.clip(q, lower, upper)
    return q[((q >= lower) & (q <= upper)).all(axis=1)][:count]
