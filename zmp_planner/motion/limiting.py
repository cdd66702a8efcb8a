"""Tell which rule keeps a motion from being faster, at each instant."""

from dataclasses import fields

import numpy as np

from zmp_planner.arrays import Array, least_in, windows
from zmp_planner.motion.path_limits import path_limits
from zmp_planner.motion.primitives import STABILITY_SHARE
from zmp_planner.rules import rules_of
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.world.terrain.ground import Detail

_PERIOD = 10  # samples between two looks
_MOST_LOOKS = 600
_BINDS = 0.6  # of what a rule allows; reserves and smoothing keep a motion from using all
_NEARBY = 2.0  # s; a motion slows ahead of a tight place, and skips a short burst after it


def limiting_rules(scene: PlanningScene, motion: Kinematics) -> tuple[tuple[float, str], ...]:
    """Pairs of a time (s) and the rule that binds from then on: the one with the least to spare.

    Where none comes near, it is "rehearsal" on soil, which has had the motion slowed, or else "".
    """
    some = np.s_[1 : -1 : max(_PERIOD, len(motion.knots) // _MOST_LOOKS)]
    if len(motion.knots[some]) < 4:
        return ()
    path = Kinematics(*(getattr(motion, field.name)[some] for field in fields(motion)))
    names, uses = zip(*_uses(scene, path).items(), strict=True)
    here = np.transpose(uses)
    near = -least_in(-here, windows(path.knots, _NEARBY, _NEARBY))
    table = np.where(here.max(axis=1, keepdims=True) >= _BINDS, here, near)
    found = np.where(table.max(axis=1) >= _BINDS, table.argmax(axis=1), -1)
    names += ("rehearsal" * scene.loaded.soil.yields,)
    changes = np.flatnonzero(np.diff(found, prepend=-2))
    return tuple((float(path.knots[k]) * bool(k), names[found[k]]) for k in changes)


def _uses(scene: PlanningScene, path: Kinematics) -> dict[str, Array]:
    """By rule: the share (N,) that the motion uses of what it allows."""
    loaded, rest = scene.loaded, RestState.of(scene, path.base_pose, path.q)
    rest = RestState(scene, rest.base_pose, rest.configuration, Detail.COARSE)
    limits = path_limits(
        loaded,
        path,
        stability_share=STABILITY_SHARE,
        limit_share=1.0,
        ground=rest,
        top_rate=1.0,
    )
    rows, found = np.minimum(-limits.quadratic / limits.at_rest, 1.0), {}
    for rule in rules_of(loaded):
        own = rows[:, [each is rule for each in limits.rules]].max(axis=1, initial=0)
        speeds = rule.speed_use(loaded, path)
        speed = 0.0 if speeds is None else np.abs(speeds).max(axis=1)
        found[rule.name] = np.maximum(np.maximum(own, speed**2), rule.top_rate(rest, path) ** -2.0)
    return found
