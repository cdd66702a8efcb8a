"""The gaps between a machine and its obstacles, less what its errors may take of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zmp_planner.arrays import Array, Mask
from zmp_planner.stability.inflation import PoseErrors, inflation_of, lean_at_rest
from zmp_planner.stability.loaded_machine import FAR
from zmp_planner.stability.scene import HORIZON, PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.stability.touch import GROUND
from zmp_planner.world.prisms import CELL, POST
from zmp_planner.world.terrain.surfaces import Bounds

_REST = min(CELL, POST, GROUND) - 1  # a number that no owner has
_SETTING_OUT = 1.5  # machine lengths, within which a machine has passed what it stood beside
_SHARES = np.linspace(0, 1, 21)  # of an inflation, that a tight start may have room for
_ROOM_TO_MOVE = 0.8  # of that share, what is asked for: no machine leaves in a perfect line


def gaps_by_shape(state: RestState) -> Array:
    """Each shape's least gap (N, shapes) to any obstacle, with the contact that is allowed."""
    scene, loaded = state.scene, state.scene.loaded
    gaps = np.full((len(state), len(loaded.shapes)), FAR)
    if scene.keep_out is not None:
        gaps[scene.keep_out.covers(state.base_pose.x, state.base_pose.y)] = -loaded.hull_radius
    if not scene.prisms:
        return gaps
    boxes = state.configuration.boxes
    for owner, found in _by_owner(state, boxes, loaded.is_of_the_base, loaded.is_a_tree).items():
        gaps = np.minimum(gaps, found + state.allowances.get(owner, 0.0))
    return gaps


def gaps_to_what_hangs(state: RestState, boxes: Array, is_at_an_end: Mask) -> Array:
    """The least gap (N,) to a box (N, 1, 4, 3) around a hanging load.

    Where it `is_at_an_end` of the motion, it may touch what it is taken from or put on.
    """
    prisms, no, gaps = state.scene.prisms, np.zeros(1, dtype=bool), np.full(len(state), FAR)
    if not prisms:
        return gaps
    touched = list[int]()
    if is_at_an_end.any():
        touched = [*(state.scene.aim.owners if state.scene.aim else ()), *prisms.put_down]
    for owner, found in _by_owner(state, boxes, no, no, touched).items():
        gaps = np.minimum(gaps, np.where(is_at_an_end & (owner in touched), FAR, found[:, 0]))
    return gaps


def nearest_obstacle(state: RestState) -> tuple[int, int, float]:
    """In a single pose: the nearest obstacle's number, the shape's, and the inflation (m)."""
    scene, loaded, boxes = state.scene, state.scene.loaded, state.configuration.boxes
    gaps = np.minimum(gaps_by_shape(state)[0], HORIZON)
    reach = (
        loaded.reach + scene.safety.obstacle_gap + _inflation(state, boxes, loaded.is_a_tree).max()
    )
    owners = scene.prisms.near(state.base_pose.position[:, :2], reach + HORIZON)
    shape = int(gaps.argmin())
    found = _by_owner(state, boxes, loaded.is_of_the_base, loaded.is_a_tree, owners)
    owner = min(owners, key=lambda k: (found[k] + state.allowances.get(k, 0.0))[0, shape])
    bare = scene.prisms.only([owner]).gaps(state.base_pose, boxes, reach)[0, shape]
    return owner, shape, float(bare - found[owner][0, shape])


def _by_owner(
    state: RestState, boxes: Array, is_of_the_base: Mask, is_a_tree: Mask, named: Sequence[int] = ()
) -> dict[int, Array]:
    """The gaps (N, K) to each obstacle that is `named`, touched or tight, and to the `_REST`."""
    scene, pose = state.scene, state.base_pose
    horizon, inflation = scene.safety.obstacle_gap + HORIZON, _inflation(state, boxes, is_a_tree)
    shares = {owner: np.ones((len(state), 2)) for owner in named} | _shares(state)
    found = {_REST: scene.prisms.without([*shares]).gaps(pose, boxes, horizon, inflation)}
    for owner, share in shares.items():
        less = inflation * np.where(is_of_the_base, share[:, :1], share[:, 1:])[..., None]
        found[owner] = scene.prisms.only([owner]).gaps(pose, boxes, horizon, less)
    return found


def _inflation(state: RestState, boxes: Array, is_a_tree: Mask) -> Array:
    scene, loaded = state.scene, state.scene.loaded
    shift: Array = np.zeros(1)
    lean = shift
    # A rehearsed pose has made its own errors, but for those of the bumps.
    if loaded.soil.yields and state.planned is None:
        lean = lean_at_rest(loaded, state.base_pose, state.configuration.centres)
        shift = np.array([loaded.steering.tube * loaded.support.size[0]])
        if scene.departure is not None:
            shift = shift * np.minimum(scene.departure.distance(loaded, state.base_pose), 1)
    errors = PoseErrors(shift, lean, state.conditions.known_error)
    return inflation_of(loaded, errors, boxes, is_a_tree)


def _shares(state: RestState) -> dict[int, Array]:
    """By obstacle, where it is not all: the share (N, 2) of the base's and the arm's inflation.

    A machine that starts within its inflation of an obstacle keeps what it has, until it has left.
    A tool that works at an obstacle does so from a stance that is measured.
    """
    scene, planned = state.scene, state.base_pose if state.planned is None else state.planned
    shares: dict[int, Array] = {}
    if scene.departure is not None and (tight := _tight_at_the_start(scene)):
        is_leaving = scene.departure.distance(scene.loaded, planned) < _SETTING_OUT
        if is_leaving.any():
            shares = {k: np.where(is_leaving[:, None], share, 1.0) for k, share in tight.items()}
    for touch in scene.touches:
        if touch.owner != GROUND and (is_there := touch.holds_at(planned)).any():
            shares.setdefault(touch.owner, np.ones((len(state), 2)))[is_there, 1] = 0.0
    return shares


def _tight_at_the_start(scene: PlanningScene) -> dict[int, Array]:
    """By obstacle: the shares (2,) that the start has room for, where that is not all."""
    key = scene.loaded, scene.prisms
    if key in scene.tight_starts:
        return scene.tight_starts[key]
    loaded, machine, tight = scene.loaded, scene.machine, dict[int, Array]()
    assert scene.departure is not None
    (x, y, yaw), joints = scene.departure
    if scene.bounds.padded(loaded.hull_radius).contains(Bounds.around(x, y)):
        q = machine.pose(joints, machine.home, tolerance=np.inf)
        start = RestState.of(scene, scene.fit_base_pose(x, y, yaw, q=q), q)
        boxes, gap = start.configuration.boxes, scene.safety.obstacle_gap
        # What the follower's error adds as it sets out has to fit as well.
        inflation = _inflation(
            replace(start, scene=replace(scene, departure=None)), boxes, loaded.is_a_tree
        )
        poses, scaled = start.base_pose.repeated(len(_SHARES)), inflation * _SHARES[:, None, None]
        for owner in scene.prisms.near(np.array([(x, y)]), loaded.reach + gap + inflation.max()):
            fits = scene.prisms.only([owner]).gaps(poses, boxes, gap + HORIZON, scaled) >= gap
            if not fits.all():
                groups = (
                    fits[:, some].all(axis=1)
                    for some in (loaded.is_of_the_base, ~loaded.is_of_the_base)
                )
                kept = np.array([_SHARES[each].max(initial=0) for each in groups])
                tight[owner] = np.where(kept < 1, _ROOM_TO_MOVE * kept, 1.0)
    scene.tight_starts[key] = tight
    return tight
