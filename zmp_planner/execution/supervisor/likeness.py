"""How far two goals are apart. One that comes from a sensor is never quite the same twice."""

import math
from dataclasses import fields
from typing import Any, NamedTuple

from zmp_planner.arrays import wrap
from zmp_planner.goals.goal import Goal
from zmp_planner.goals.job import Job


class Offset(NamedTuple):
    """The most by which two goals' places (m), headings (rad) and joints (rad or m) differ."""

    place: float = 0.0
    yaw: float = 0.0
    joints: float = 0.0


UNLIKE = Offset(math.inf, math.inf, math.inf)
"""That of goals which differ in anything else."""


def offset_between(one: Goal, other: Goal) -> Offset:
    """How far one goal lies from the other; for jobs, the furthest of their steps."""
    if type(one) is not type(other):
        return UNLIKE
    offsets = [Offset()]
    for each in fields(one):  # type: ignore[arg-type]
        mine, theirs = getattr(one, each.name), getattr(other, each.name)
        if mine != theirs:
            offsets += _offsets_in(each.name, mine, theirs)
    if one.target and not math.isnan(distance := math.dist(one.target, other.target or one.target)):
        offsets.append(Offset(place=distance))
    return Offset(*map(max, zip(*offsets, strict=True)))


def counts_from_its_start(goal: Goal) -> bool:
    """Whether asking for it twice means moving twice."""
    return any(each.is_relative for each in (goal.steps if isinstance(goal, Job) else [goal]))


def _offsets_in(name: str, mine: Any, theirs: Any) -> list[Offset]:
    if mine is None or theirs is None:
        return [UNLIKE]
    if name in ("x", "y", "z", "height") and math.isnan(mine) == math.isnan(theirs):
        # Both are NaN where an obstacle's place is meant.
        return [] if math.isnan(mine) else [Offset(place=abs(mine - theirs))]
    if name == "yaw":
        return [Offset(yaw=float(abs(wrap(mine - theirs))))]
    if name == "joints" and mine.keys() == theirs.keys():
        return [Offset(joints=abs(mine[joint] - theirs[joint])) for joint in mine]
    if name == "via" and len(mine) == len(theirs):
        return [Offset(place=distance) for distance in map(math.dist, mine, theirs)]
    if name == "steps" and len(mine) == len(theirs):
        return list(map(offset_between, mine, theirs))
    return [UNLIKE]
