"""Where a machine can stand."""

from __future__ import annotations

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.stability.loaded_machine import ArmConfiguration
from zmp_planner.stability.rules.known_ground import KNOWN_GROUND
from zmp_planner.stability.rules.rule import Scope
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.slack import least_slack, slacks_at_rest
from zmp_planner.stability.states import RestState
from zmp_planner.terrain.ground import Detail

_HEADINGS = 8


def standable_share(scene: PlanningScene, q: Array, x: Array, y: Array) -> Array:
    """(len(y), len(x)): the share of headings that keep the rules at rest; NaN on unknown ground.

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
