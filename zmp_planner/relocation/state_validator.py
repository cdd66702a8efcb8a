"""The search's test of poses: many at once, coarsely, and exactly where it is close."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices, Mask
from zmp_planner.stability.loaded_machine import FAR, HULL, ArmConfiguration
from zmp_planner.stability.rocking import rocking_loss, see_saw_loss, speed_for
from zmp_planner.stability.rules.margin import MARGIN
from zmp_planner.stability.rules.obstacle_clearance import OBSTACLE_CLEARANCE
from zmp_planner.stability.rules.roughness import ROUGHNESS
from zmp_planner.stability.rules.rule import Scope
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.slack import least_slack, slacks_at_rest
from zmp_planner.stability.states import RestState
from zmp_planner.terrain.base_pose import BasePose
from zmp_planner.terrain.ground import Detail

RESERVE = 0.02
"""The slack (m) that a route keeps, except beside a start or goal that has less."""
AMPLE_SLACK = 0.3
"""Slack (m) beyond which more gains nothing."""
DOUBTFUL = (-0.06, 0.12)
"""A coarse slack (m) in this range may have the wrong sign, and is worked out again exactly."""
_RESERVE_GROWTH = 0.002  # 1/m; from a tight end, the reserve is whole again within about 3 m
_SWAY_PER_ROUGHNESS = 0.5  # a typical rocking loss, for each metre of roughness and of height


@dataclass(frozen=True, eq=False)
class TerrainSlack:
    """What no configuration of the arm changes, at N base poses. Arrays are (N,), in metres."""

    base_pose: BasePose
    detail: Detail
    least_slack: Array
    roughness: Array
    reserve: Array

    def __getitem__(self, which: Indices) -> TerrainSlack:
        parts = (self.least_slack[which], self.roughness[which], self.reserve[which])
        return TerrainSlack(self.base_pose[which], self.detail, *parts)


@dataclass(frozen=True, eq=False)
class Assessment:
    """N base poses with the arm in one configuration."""

    state: RestState
    slack: Array
    """(N,): beyond the reserve (m). A pose is valid if this is not negative."""
    cost_factor: Array
    """(N,): how many times longer than at full speed the ground is expected to take."""


class StateValidator:
    """Judges base poses, each with the arm in one of the configurations `arms` (K, joints).

    A `strict` one measures roughness vertically, which is harsher on slopes than the rule, and
    allows for rocking that overshoots. One that is not keeps a tight end's low reserve everywhere.
    """

    def __init__(self, scene: PlanningScene, arms: Array, *, strict: bool) -> None:
        self.scene = scene
        self.arms = arms
        self._strict = strict
        self._hull = [k for k, shape in enumerate(scene.loaded.shapes) if shape.link == HULL]
        self._configurations = [ArmConfiguration(scene.loaded, q[None]) for q in arms]
        self._ends: list[tuple[float, float, float]] = []

    def add_end(self, place: Array, slack: float = np.inf) -> None:
        """Name an end of the route, by x and y. Where its `slack` (m) is low, so is the reserve."""
        self._ends.append((place[0], place[1], slack / 2))

    @property
    def tolerance(self) -> float:
        """How far (m) a curve may dip into the reserve, between samples at which it was valid."""
        return min([RESERVE, *(least for _, _, least in self._ends)]) / 3

    def terrain_slack(self, base_pose: BasePose, detail: Detail) -> TerrainSlack:
        """The first half of a pose's test, which serves every arm configuration."""
        scene, any_arm = self.scene, self._configurations[0]
        slacks = slacks_at_rest(RestState(scene, base_pose, any_arm, detail), Scope.TERRAIN)
        limit = scene.safety.max_roughness
        roughness = np.maximum(limit - slacks[ROUGHNESS], 0)
        slacks[OBSTACLE_CLEARANCE] = scene.obstacle_clearance(base_pose, any_arm, self._hull)
        if self._strict:
            slacks[ROUGHNESS] = slacks[ROUGHNESS] - limit * (1 - base_pose.up[:, 2])
        reserve = self._reserve(base_pose)
        return TerrainSlack(base_pose, detail, least_slack(slacks), roughness, reserve)

    def with_arm(self, terrain: TerrainSlack, arm: int, lenience: float = 0.0) -> Assessment:
        """The second half, for configuration number `arm`. `lenience` (m) shrinks obstacles."""
        scene, base_pose, configuration = self.scene, terrain.base_pose, self._configurations[arm]
        state = RestState(scene, base_pose, configuration, terrain.detail)
        slacks = slacks_at_rest(state, Scope.CLEARANCE)
        slacks[OBSTACLE_CLEARANCE] = slacks[OBSTACLE_CLEARANCE] + lenience
        balance = least_slack(slacks_at_rest(state, Scope.BALANCE, driving=True))
        margins = MARGIN.slack_by_line(state) + scene.safety.margin
        margin = margins.min(axis=1)
        sway = (
            terrain.roughness
            * configuration.height.max()
            * _SWAY_PER_ROUGHNESS
            * scene.safety.rocking
        )
        hopeful = np.minimum(balance, terrain.least_slack) > DOUBTFUL[0]
        rocking = self._rocking_slack(
            base_pose, configuration, margins, hopeful & (margin < 5 * sway + 0.1)
        )
        slack = np.min([least_slack(slacks), balance, rocking, terrain.least_slack], axis=0)
        slack -= terrain.reserve
        pace = scene.base_limits.speed / speed_for(margin - sway, sway)
        return Assessment(state, slack, np.maximum(cost_factor(slack), pace))

    def slack(self, poses: Array, arm: int, detail: Detail) -> Array:
        """Both halves, at poses (N, 3): x and y (m) and yaw (rad) in the map."""
        base_pose = self.scene.fit_base_pose(*poses.T, detail=detail)
        return self.with_arm(self.terrain_slack(base_pose, detail), arm).slack

    def sure_slack(self, poses: Array, arm: int) -> Array:
        """As `slack`: coarse where that settles the sign, and fine elsewhere."""
        slack = self.slack(poses, arm, Detail.COARSE)
        if (doubtful := (slack > DOUBTFUL[0]) & (slack < DOUBTFUL[1])).any():
            slack[doubtful] = self.slack(poses[doubtful], arm, Detail.FINE)
        return slack

    def _reserve(self, base_pose: BasePose) -> Array:
        reserve = np.full(len(base_pose), RESERVE)
        for x, y, least in self._ends:
            if least < RESERVE:
                rise = _RESERVE_GROWTH * np.hypot(base_pose.x - x, base_pose.y - y) ** 2
                reserve = np.minimum(reserve, least + rise * self._strict)
        return reserve

    def _rocking_slack(
        self, base_pose: BasePose, configuration: ArmConfiguration, margins: Array, near: Mask
    ) -> Array:
        """Rocking may use up the margin, but no more. The ends are the user's own choice."""
        slack = np.full(len(base_pose), FAR)
        if near.any():
            loss = rocking_loss(self.scene, base_pose[near], configuration.height.max())
            if self._strict:
                loss = see_saw_loss(self.scene.support, loss, margins[near])
            slack[near] = (margins[near] - loss).min(axis=1)
            for x, y, _ in self._ends:
                distance = np.hypot(base_pose.x - x, base_pose.y - y)
                beside = distance < self.scene.loaded.hull_radius / 2
                slack[beside] = np.maximum(slack[beside], 2 * RESERVE)
        return slack


def cost_factor(slack: Array) -> Array:
    """How many times longer than at full speed ground with this `slack` (m) is expected to take."""
    return 1 + 2 * np.clip(1 - slack / AMPLE_SLACK, 0, 2) ** 2
