"""The search's test of poses and edges: many at once, coarsely, and exactly where it is close."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices, Mask
from zmp_planner.stability.propositions import bulge, slide_rectangle_slack, turn_arc_slack
from zmp_planner.stability.rest import (
    clearance_slacks,
    comfort,
    footing_slacks,
    rest_zmp,
)
from zmp_planner.stability.rig import FAR, HULL, Posture
from zmp_planner.stability.rocking import rocking_loss, see_saw_loss, speed_for
from zmp_planner.stability.scene import Scene
from zmp_planner.terrain.ground import Detail
from zmp_planner.terrain.stance import Stance

FLOOR = 0.02
"""The least comfort that a route keeps, except beside a start or goal that has less."""
AT_EASE = 0.3
"""Room beyond which more gains nothing."""
_SLIDE_STEP = 0.4  # m
_TURN_STEP = 0.12  # rad
_SUBDIVISIONS = 3
_SWAY_PER_ROUGHNESS = 0.5  # a typical rocking loss, for each metre of roughness and of height
_DOUBTFUL = (-0.06, 0.12)  # coarse room in this range is worked out again exactly


@dataclass(frozen=True, eq=False)
class Verdict:
    """For each of M moves: the share of it that passes, and what it is likely to cost (s)."""

    share: Array
    seconds: Array

    @property
    def passed(self) -> np.ndarray:
        return self.share >= 1


@dataclass(frozen=True, eq=False)
class Footing:
    """What no pose of the arm changes, at N stances."""

    stance: Stance
    detail: Detail
    comfort: Array
    roughness: Array
    floor: Array

    def __getitem__(self, which: Indices) -> Footing:
        parts = (self.comfort[which], self.roughness[which], self.floor[which])
        return Footing(self.stance[which], self.detail, *parts)


class Gate:
    """`room` is comfort above the floor: a pose passes if it has any.

    A `strict` gate measures roughness vertically, which is harsher on slopes than the rule, and
    allows for rocking that overshoots. One that is not keeps a tight end's low floor everywhere.
    """

    def __init__(self, scene: Scene, arms: Array, *, strict: bool) -> None:
        self.scene = scene
        self.arms = arms
        self._strict = strict
        self._hull = [k for k, shape in enumerate(scene.rig.shapes) if shape.link == HULL]
        self._postures = [Posture(scene.rig, q[None]) for q in arms]
        self._ends: list[tuple[float, float, float]] = []

    def add_end(self, place: Array, least: float = np.inf) -> None:
        """Name an end of the route. Where its comfort, `least`, is low, so is the floor."""
        self._ends.append((place[0], place[1], least / 2))

    def floor(self, stance: Stance) -> Array:
        floor = np.full(len(stance), FLOOR)
        for x, y, least in self._ends:
            if least < FLOOR:
                rise = 0.002 * np.hypot(stance.x - x, stance.y - y) ** 2
                floor = np.minimum(floor, least + rise * self._strict)
        return floor

    @property
    def tolerance(self) -> float:
        """How far below the floor a curve may dip between the samples that its route passed at."""
        return min([FLOOR, *(least for _, _, least in self._ends)]) / 3

    def footing(self, stance: Stance, detail: Detail) -> Footing:
        slacks = footing_slacks(self.scene, stance, detail)
        limit = self.scene.rig.safety.max_roughness
        roughness = np.maximum(limit - slacks["roughness"], 0)
        slacks["obstacle_clearance"] = self.scene.obstacle_clearance(
            stance, self._postures[0], self._hull
        )
        if self._strict:
            slacks["roughness"] = slacks["roughness"] - limit * (1 - stance.up[:, 2])
        return Footing(stance, detail, comfort(slacks), roughness, self.floor(stance))

    def carry(self, footing: Footing, arm: int, lenience: float = 0.0) -> tuple[Array, Array]:
        """Room, and how much longer than at full speed the ground is reckoned to take.

        `lenience` (m) shrinks the obstacles.
        """
        rig, stance, posture = self.scene.rig, footing.stance, self._postures[arm]
        slacks = clearance_slacks(self.scene, stance, posture, footing.detail)
        slacks["obstacle_clearance"] = slacks["obstacle_clearance"] + lenience
        balance = rest_zmp(rig, stance, posture, driving=True).slack
        margins = balance[:, : len(rig.machine.support.polygon)] + rig.safety.margin
        slacks["balance"], margin = balance.min(axis=1), margins.min(axis=1)
        sway = footing.roughness * posture.height.max() * _SWAY_PER_ROUGHNESS * rig.safety.rocking
        hopeful = np.minimum(slacks["balance"], footing.comfort) > _DOUBTFUL[0]
        slacks["rocking"] = self._rocking_slack(
            stance, posture, margins, hopeful & (margin < 5 * sway + 0.1)
        )
        room = np.minimum(comfort(slacks), footing.comfort) - footing.floor
        pace = rig.base_limits.speed / speed_for(margin - sway, sway)
        return room, np.maximum(drag(room), pace)

    def _rocking_slack(self, stance: Stance, posture: Posture, margins: Array, near: Mask) -> Array:
        """Rocking may use up the margin, but no more. The ends are the user's own choice."""
        slack = np.full(len(stance), FAR)
        if near.any():
            loss = rocking_loss(self.scene, stance[near], posture.height.max())
            if self._strict:
                loss = see_saw_loss(self.scene.rig.machine.support, loss, margins[near])
            slack[near] = (margins[near] - loss).min(axis=1)
            for x, y, _ in self._ends:
                beside = np.hypot(stance.x - x, stance.y - y) < self.scene.rig.hull_radius / 2
                slack[beside] = np.maximum(slack[beside], 2 * FLOOR)
        return slack

    def room(self, stance: Stance, arm: int, detail: Detail) -> Array:
        return self.carry(self.footing(stance, detail), arm)[0]

    def room_at(self, poses: Array, arm: int) -> Array:
        """At poses (N, 3): x, y and yaw."""
        room = self.room(self.scene.settle(*poses.T, detail=Detail.COARSE), arm, Detail.COARSE)
        if (doubtful := (room > _DOUBTFUL[0]) & (room < _DOUBTFUL[1])).any():
            room[doubtful] = self.room(
                self.scene.settle(*poses[doubtful].T, detail=Detail.FINE), arm, Detail.FINE
            )
        return room

    def moves(self, starts: Array, ends: Array, arm: int, *, hopeful: bool = False) -> Verdict:
        """Gate moves between poses (M, 3). Each is a turn on the spot or a straight slide.

        A `hopeful` verdict skips the second look: what it passes is merely worth gating properly.
        """
        change = ends - starts
        length, turn = np.hypot(*change[:, :2].T), np.abs(change[:, 2])
        counts = np.maximum(np.ceil(length / _SLIDE_STEP + turn / _TURN_STEP), 1).astype(int)
        poses, room, slowdown, move = self._intervals(starts, ends, counts, arm, Detail.COARSE)
        first = np.cumsum(counts) - counts
        number = np.arange(len(move)) - first[move]

        def first_below(level: float) -> Indices:
            return np.minimum.reduceat(np.where(room < level, number, counts[move]), first)

        doubtful = (room < _DOUBTFUL[1]) & (number < first_below(_DOUBTFUL[0])[move])
        if doubtful.any() and not hopeful:
            pieces = np.full(doubtful.sum(), _SUBDIVISIONS)
            exact = self._intervals(
                poses[0, doubtful], poses[1, doubtful], pieces, arm, Detail.FINE
            )[1]
            room[doubtful] = exact.reshape(-1, _SUBDIVISIONS).min(axis=1)
        limits = self.scene.rig.base_limits
        backward = change[:, 0] * np.cos(starts[:, 2]) + change[:, 1] * np.sin(starts[:, 2]) < 0
        pace = 1 / np.where(backward, max(limits.reverse_speed, 1e-9), limits.speed)
        seconds = length * pace + turn_seconds(limits.yaw_acceleration) * turn
        mean_drag = np.add.reduceat(slowdown, first) / counts
        return Verdict(
            first_below(_DOUBTFUL[0] / 3 if hopeful else 0.0) / counts, seconds * mean_drag
        )

    def steps(self, starts: Array, ends: Array, arm: int, *, hopeful: bool = False) -> Verdict:
        """Gate a turn to each end's yaw and then a slide to its place. `share` is of the slide."""
        turned = np.c_[starts[:, :2], ends[:, 2]]
        both = self.moves(np.r_[starts, turned], np.r_[turned, ends], arm, hopeful=hopeful)
        (turns, slides), seconds = both.share.reshape(2, -1), both.seconds.reshape(2, -1)
        return Verdict(np.where(turns >= 1, slides, 0.0), seconds.sum(axis=0))

    def _intervals(
        self, starts: Array, ends: Array, counts: Indices, arm: int, detail: Detail
    ) -> tuple[Array, Array, Array, Indices]:
        """Cut moves into intervals: their end poses (2, I, 3), least room, drag and move."""
        move = np.repeat(np.arange(len(counts)), counts + 1)
        number = np.arange(len(move)) - (np.cumsum(counts + 1) - counts - 1)[move]
        poses = starts[move] + (ends - starts)[move] * (number / counts[move])[:, None]
        stance = self.scene.settle(*poses.T, detail=detail)
        footing = self.footing(stance, detail)
        room, slowdown = self.carry(footing, arm)
        before = np.nonzero(number < counts[move])[0]
        after = before + 1
        posture = self._postures[arm]
        zmp = rest_zmp(self.scene.rig, stance, posture, driving=True)
        offsets = np.minimum(zmp.offsets[:, before], zmp.offsets[:, after])
        widening = bulge(zmp.points, (number > 0) & (number < counts[move]))[:, before]
        slack = slide_rectangle_slack(
            zmp.points[:, before], zmp.points[:, after], widening, zmp.normals, offsets
        )
        if (turning := poses[after, 2] != poses[before, 2]).any():
            start = before[turning]
            axes = np.einsum("nij,ni->jn", stance.rotation[start], stance.rotation[start + 1, :, 0])
            slack[:, turning] = turn_arc_slack(
                posture.centres[..., :2],
                zmp.points[:, start],
                np.arctan2(axes[1], axes[0]),
                zmp.normals,
                offsets[:, turning],
            )
        between = slack.min(axis=0) - footing.floor[before]
        least = np.minimum(np.minimum(room[before], room[after]), between)
        return np.array([poses[before], poses[after]]), least, slowdown[after], move[before]


def drag(room: Array) -> Array:
    """How much longer than at full speed ground with this much room is reckoned to take."""
    return 1 + 2 * np.clip(1 - room / AT_EASE, 0, 2) ** 2


def turn_seconds(yaw_acceleration: float) -> float:
    """What a radian of turning adds to a drive that flows through its corners."""
    return 0.5 / float(np.sqrt(yaw_acceleration))
