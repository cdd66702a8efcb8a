"""Find the touches that a motion's two ends are allowed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.hanging_clearance import HANGING_CLEARANCE
from zmp_planner.stability.loaded_machine import FAR, PAYLOAD, ArmConfiguration
from zmp_planner.stability.scene import HORIZON, PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.stability.touch import GROUND, PLAY, StillEnd, Touch, deepest, tool_at, tool_shapes
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.obstacles import Obstacle
from zmp_planner.world.terrain.base_pose import BasePose

End = tuple[Array, Array]
"""The base's x, y and yaw, and the joints."""
_SAG = 0.3  # m; what soil makes of a tool's place, if the base leans by 2 or 3 degrees


def ends_of(motion: Trajectory) -> tuple[End, End]:
    """Its start and its goal."""
    return (motion.poses[0], motion.position[0]), (motion.poses[-1], motion.position[-1])


def touching(scene: PlanningScene, start: End | None, goal: End | None = None) -> PlanningScene:
    """The scene, with the touches of those ends in place of its own.

    A start may touch the ground or an obstacle that has an id. A goal may touch the ground or the
    aim's obstacle, if the tool is at the aim.
    """
    if scene.loaded.pendulum is not None:
        given = ((start, True), (goal, False))
        ends = (_still_end(scene, *end, at_start=first) for end, first in given if end is not None)
        scene = replace(scene, ends=tuple(ends))
    if start and goal and all(map(np.array_equal, start, goal)):
        start = None  # what does not leave its start has to keep the rules of a goal
    found = [
        each
        for end, at_start in ((start, True), (goal, False))
        if end is not None
        for each in _touches(scene, *end, at_start=at_start)
    ]
    return replace(scene, touches=tuple(found)) if found or scene.touches else scene


def touching_anywhere(scene: PlanningScene) -> PlanningScene:
    """For poses that are each a goal: with the most that a touch allows."""
    owners = GROUND, *(scene.aim.owners if scene.aim else ())
    touches = (Touch(each, _deepest(scene, each, at_start=False)) for each in owners)
    return replace(scene, touches=tuple(touches), ends=(StillEnd(_deepest_load(scene)),))


def as_rehearsed(scene: PlanningScene, lean: float) -> PlanningScene:
    """With the touches as deep as a base that gives, and leans by that (rad), may make them."""
    sag = max(_SAG, lean * scene.loaded.machine.tool_reach)
    if scene.ends:
        lower = (replace(each, depth=each.depth + sag) for each in scene.ends)
        scene = replace(scene, ends=tuple(lower))
    if not scene.touches:
        return scene
    sags = np.zeros(len(scene.loaded.shapes))
    sags[tool_shapes(scene.loaded)[0]] = sag
    sags[-1] = sag * (scene.loaded.shapes[-1].link == PAYLOAD) or sags[-1]
    deeper = (replace(each, depths=each.depths + sags) for each in scene.touches)
    return replace(scene, touches=tuple(deeper))


def _deepest(scene: PlanningScene, owner: int, *, at_start: bool) -> Array:
    """As `deepest`. But a load that is put down may lie against the arm, or among other loads."""
    if owner in scene.prisms.put_down:
        return FAR * ~scene.loaded.is_of_the_base
    return deepest(scene.loaded, owner, at_start=at_start)


def _deepest_load(scene: PlanningScene) -> float:
    """A cylinder is far larger than a log, so on a slope its rim has to be let into the ground."""
    pendulum = scene.loaded.pendulum
    return 0.0 if pendulum is None else scene.safety.clearance + _SAG + pendulum.extent[0] / 2


def _still_end(scene: PlanningScene, pose: Array, q: Array, *, at_start: bool) -> StillEnd:
    state = RestState.of(scene, scene.fit_base_pose(*pose, q=q), q)
    end = StillEnd(0.0, pose, tool_at(state.base_pose, state.configuration)[0, :2])
    slack = HANGING_CLEARANCE.slacks(replace(state, scene=replace(scene, ends=(end,))))[0, 0]
    most = _deepest_load(scene) * (at_start or scene.aim is not None)
    return replace(end, depth=float(np.clip(np.nan_to_num(PLAY - slack), 0, most)))


def _touches(scene: PlanningScene, pose: Array, q: Array, *, at_start: bool) -> Iterator[Touch]:
    loaded, aim = scene.loaded, scene.aim
    if not (at_start or aim) or not (tool := tool_shapes(loaded)[0]):
        return
    base_pose, arm = scene.fit_base_pose(*pose, q=q), ArmConfiguration(loaded, q[None])
    point = tool_at(base_pose, arm)[0]
    if not np.isfinite(point).all():
        return
    if aim is not None and not at_start and np.hypot(*(point[:2] - aim[:2])) > aim.tolerance + _SAG:
        return
    for owner, slack, near in _slacks(scene, base_pose, arm, at_start=at_start):
        most = _deepest(scene, owner, at_start=at_start)
        if not (slack[most > 0] < near).any():
            if aim is not None and owner in aim.owners and not at_start:
                yield Touch(owner, 0 * most, pose)  # it works there, though it stays clear
            continue
        slack[tool] = slack[tool].min()
        depths, fades = np.clip(PLAY - slack, 0, most), True
        if owner != GROUND and isinstance(trunk := scene.prisms.obstacles[owner], Obstacle):
            fades = False
            if np.hypot(*(point[:2] - trunk.place)) < trunk.radius + _SAG and slack[tool[0]] < 0:
                depths[tool] = most[tool]  # a felling head closes round the trunk
                if trunk.is_put_down:
                    depths = np.where(slack < near, most, depths)
        yield Touch(owner, depths, pose, point[:2] if fades else None)


def _slacks(
    scene: PlanningScene, base_pose: BasePose, arm: ArmConfiguration, *, at_start: bool
) -> Iterator[tuple[int, Array, float]]:
    """What may be touched, each shape's slack (m) to it, and the slack that counts as a touch."""
    safety, prisms = scene.safety, scene.prisms
    yield GROUND, scene.heights_by_shape(base_pose, arm)[0] - safety.clearance, _SAG
    owners = dict.fromkeys(scene.aim.owners if scene.aim else (), _SAG)
    if at_start:
        around = prisms.near(base_pose.position[:, :2], scene.loaded.reach + safety.obstacle_gap)
        owners = dict.fromkeys(filter(prisms.is_named, around), PLAY) | owners
    for owner, near in owners.items():
        gaps = prisms.only([owner]).gaps(base_pose, arm.boxes, safety.obstacle_gap + HORIZON)[0]
        yield owner, np.minimum(gaps, FAR) - safety.obstacle_gap, near
