"""The least change to a request with which given poses would keep the rules at rest."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.payload import Payload, scaled
from zmp_planner.rules.slack import least_slack, rest_slacks
from zmp_planner.stability.loaded_machine import ArmConfiguration
from zmp_planner.stability.safety import Safety
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.world.obstacles import OverheadLine
from zmp_planner.world.soil.ground_models import SOILS

_SPARE = 0.02  # m of slack, without which a search would not find the way
_SHARES = np.linspace(0.9, 0, 10)  # of a load, a clearance or a margin, that may be left
_MOST_TRUNKS = 3

_Ladder = list[tuple[str, PlanningScene]]
"""Ever larger changes of one kind, each in words and made."""


def least_changes(
    scene: PlanningScene, poses: Array, arms: list[Array], *, driving: bool
) -> list[str]:
    """The least of each kind that will do by itself, in words.

    Each of the poses (N, 3) may have any of the `arms`, which are (joints,) or (N, joints).
    """
    base_pose = scene.fit_base_pose(*poses.T, q=arms[0])

    def will_do(step: tuple[str, PlanningScene]) -> bool:
        slacks = [least_slack(rest_slacks(step[1], base_pose, q, driving=driving)) for q in arms]
        return bool((np.max(slacks, axis=0) >= _SPARE).all())

    ladders = [_felling(scene, poses, arms[0]), _nearer_to_lines(scene), *_ladders(scene)]
    ladders = [each for each in ladders if each]
    return [each[bisect_left(each, True, key=will_do)][0] for each in ladders if will_do(each[-1])]


def with_least_changes(fault: str, remedy: str, changes: list[str]) -> str:
    """A `fault` in words, with the changes that mend it, or else with what may help."""
    if changes:
        return f"{fault}. It keeps the rules {'; or '.join(changes)}"
    return fault + f". What would help: {remedy}" * bool(remedy)


def _felling(scene: PlanningScene, poses: Array, q: Array) -> _Ladder:
    """The obstacles that are most in the way, and then the next."""
    base_pose, prisms = scene.fit_base_pose(*poses.T, q=q), scene.prisms
    boxes, gap = ArmConfiguration(scene.loaded, np.atleast_2d(q)).boxes, scene.safety.obstacle_gap
    gaps = {
        k: prisms.only([k]).gaps(base_pose, boxes, scene.loaded.reach).min()
        for k in prisms.near(poses[:, :2], scene.loaded.reach + gap)
        if k >= 0
    }
    worst, ladder = sorted(gaps, key=gaps.__getitem__)[:_MOST_TRUNKS], _Ladder()
    for count in range(1, len(worst) + 1):
        names = " and ".join(prisms.obstacles[k].name for k in worst[:count])
        ladder.append((f"without {names}", replace(scene, prisms=prisms.without(worst[:count]))))
    return ladder


def _nearer_to_lines(scene: PlanningScene) -> _Ladder:
    """Ever smaller radii for the overhead lines."""
    prisms, ladder = scene.prisms, _Ladder()
    lines = [k for k, each in enumerate(prisms.obstacles) if isinstance(each, OverheadLine)]
    rows = np.isin(prisms.owners, lines)
    for radius in np.arange(prisms.table[rows, 2].max(initial=0), -0.05, -0.1)[1:].round(1).clip(0):
        table = prisms.table.copy()
        less = np.maximum(table[rows, 2] - radius, 0)
        table[rows, 2] -= less
        table[rows, 6] += less  # the bottom
        changed = replace(scene, prisms=replace(prisms, table=table))
        ladder.append((f"with the line's radius at {radius:g}, if it is not live", changed))
    return ladder


def _ladders(scene: PlanningScene) -> Iterator[_Ladder]:
    safety, payload, usual = scene.safety, scene.loaded.payload, Safety()

    def settings(key: str, values: Iterable[Any]) -> _Ladder:
        return [
            (
                f"with safety.{key} at {value}",
                replace(
                    scene, loaded=replace(scene.loaded, safety=replace(safety, **{key: value}))
                ),
            )
            for value in values
        ]

    if heaviest := payload.heaviest:
        yield [
            (
                f"with a load of {share * heaviest:.0f} kg" if share else "without the load",
                replace(scene, loaded=replace(scene.loaded, payload=_lighter(payload, share))),
            )
            for share in _SHARES
        ]
    if safety.clearance:
        yield settings("clearance", (safety.clearance * _SHARES).round(2))
    if safety.margin > usual.margin:
        yield settings("margin", (usual.margin + (safety.margin - usual.margin) * _SHARES).round(2))
    if safety.max_slope_deg is not None:
        yield settings("max_slope_deg", np.arange(int(safety.max_slope_deg) + 1, 46.0))
    yield settings("max_roughness", (safety.max_roughness * (1.5 - _SHARES / 2)).round(2))
    if scene.soil_map is None:
        yield settings(
            "soil",
            [name for name, soil in SOILS.items() if soil.stiffness > scene.loaded.soil.stiffness],
        )


def _lighter(payload: Payload, share: float) -> Payload:
    """Of the same size, with that share of its mass."""
    return scaled(payload, share) if share else payload.exchanged_for(None)
