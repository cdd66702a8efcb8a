"""Where a machine can stand."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.known_ground import KNOWN_GROUND
from zmp_planner.rules.rule import Scope
from zmp_planner.rules.slack import least_slack, slacks_at_rest
from zmp_planner.stability.loaded_machine import ArmConfiguration, LoadedMachine
from zmp_planner.stability.scene import Environment, PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.world.terrain.ground import Detail
from zmp_planner.world.terrain.surfaces import Bounds, Cells

_HEADINGS = 8
_ROWS_AT_ONCE = 20


def standable_share(scene: PlanningScene, q: Array, x: Array, y: Array) -> Array:
    """The share (len(y), len(x)) of headings that keep the rules at rest; NaN where unknown.

    It takes the search's coarse look, so it is a guide and not a promise.
    """
    configuration = ArmConfiguration(scene.loaded, q[None])
    places = np.repeat(x, _HEADINGS)
    yaws = np.tile(np.linspace(0, 2 * np.pi, _HEADINGS, endpoint=False), len(x))
    rows = []
    for north in y:
        base_pose = scene.fit_base_pose(places, north, yaws, detail=Detail.COARSE)
        state = RestState(scene, base_pose, configuration, Detail.COARSE)
        slacks = slacks_at_rest(state, *Scope)
        share = (least_slack(slacks) >= 0).reshape(-1, _HEADINGS).mean(axis=1)
        unknown = (slacks[KNOWN_GROUND] < 0).reshape(-1, _HEADINGS).all(axis=1)
        rows.append(np.where(unknown, np.nan, share))
    return np.array(rows)


def standable_grid(
    environment: Environment, loaded: LoadedMachine, q: Array, area: Bounds, count: int
) -> Cells:
    """A grid of `standable_share`, with `count` places along the area's longer side."""
    size = (area.high - area.low).max() / count
    x, y = (
        np.arange(area.low[k] + size / 2, max(area.high[k], area.low[k] + size), size)
        for k in (0, 1)
    )
    share = np.empty((len(x), len(y)))
    # In strips, so that a large map need not be prepared all at once.
    for rows in np.array_split(np.arange(len(y)), -(-len(y) // _ROWS_AT_ONCE)):
        scene = environment.scene(loaded, Bounds.around(x, y[rows]))
        share[:, rows] = standable_share(scene, q, x, y[rows]).T
    return Cells(share, np.array([x[0], y[0]]), np.full(2, size))
