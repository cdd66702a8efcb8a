"""Where a machine can stand."""

from __future__ import annotations

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.stability.rest import balance_slacks, clearance_slacks, comfort, footing_slacks
from zmp_planner.stability.rig import Posture
from zmp_planner.stability.scene import Scene
from zmp_planner.terrain.ground import Detail

_HEADINGS = 8


def standable_share(scene: Scene, q: Array, x: Array, y: Array) -> Array:
    """(len(y), len(x)): the share of headings that keep the rules at rest; NaN on unknown ground.

    It takes the search's coarse look, so it is a guide and not a promise.
    """
    posture = Posture(scene.rig, q[None])
    places = np.repeat(x, _HEADINGS)
    yaws = np.tile(np.linspace(0, 2 * np.pi, _HEADINGS, endpoint=False), len(x))
    rows = []
    for north in y:
        stance = scene.settle(places, north, yaws, detail=Detail.COARSE)
        slacks = footing_slacks(scene, stance, Detail.COARSE)
        slacks |= balance_slacks(scene.rig, stance, posture, driving=False)
        slacks |= clearance_slacks(scene, stance, posture, Detail.COARSE)
        share = (comfort(slacks) >= 0).reshape(-1, _HEADINGS).mean(axis=1)
        unknown = (slacks["known_ground"] < 0).reshape(-1, _HEADINGS).all(axis=1)
        rows.append(np.where(unknown, np.nan, share))
    return np.array(rows)
