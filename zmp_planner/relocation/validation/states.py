"""The search's test of poses: many at once, coarsely, and exactly where it is close."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices, Mask
from zmp_planner.machine.dynamics import GRAVITY
from zmp_planner.motion.primitives import Drive
from zmp_planner.relocation.failures import Failure, is_barred, surcharges
from zmp_planner.soil.doubt import bump_risk
from zmp_planner.stability.arm_choice import ArmTable
from zmp_planner.stability.loaded_machine import FAR, HULL
from zmp_planner.stability.rules.ground_clearance import GROUND_CLEARANCE
from zmp_planner.stability.rules.known_ground import KNOWN_GROUND
from zmp_planner.stability.rules.obstacle_clearance import OBSTACLE_CLEARANCE
from zmp_planner.stability.rules.roughness import ROUGHNESS
from zmp_planner.stability.rules.rule import Scope
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.slack import Slacks, least_slack, slacks_at_rest
from zmp_planner.stability.soil_limits import (
    reserve_of,
    rocking_of,
    safe_speed,
    safe_turn_rate,
    steering_left,
)
from zmp_planner.stability.states import RestState
from zmp_planner.terrain.base_pose import BasePose
from zmp_planner.terrain.ground import Detail

RESERVE = 0.02
"""The slack (m) that a route keeps, except beside a start or goal that has less."""
AMPLE_SLACK = 0.3
"""Slack (m) beyond which more gains nothing."""
DOUBTFUL = (-0.06, 0.12)
"""A coarse slack (m) in this range may have the wrong sign, and is worked out again exactly."""
_CURVE_STEP = 0.024  # machine lengths
_RESERVE_GROWTH = 0.002  # 1/m; from a tight end, the reserve is whole again within about 3 m
# On soil. Few bumps or slopes allow full speed, so a route is costed against this share of it.
_CRUISE = 0.7
_POOR_STEERING = 0.45  # of that on level ground; it takes this to hold a straight line well
_NO_STEERING = 0.4  # with less, the lighter track spins and the machine hardly turns
_DRIFT_PRICE = 6.0  # s that a route should spend to spare the follower a machine's length of drift
_TURN_TIME_SHARE = 0.4  # of a turn's time; in a bend the machine gains ground meanwhile
_OVERHANG = 2.0  # times as far as its wheels sink in the mean, a machine's loaded end comes down
_PIVOT_SHARE = 0.3  # of the pivot's offset, what the follower cannot foresee


@dataclass(frozen=True, eq=False)
class TerrainSlack:
    """What no configuration of the arm changes, at N base poses. Arrays are (N,), in metres."""

    base_pose: BasePose
    detail: Detail
    least_slack: Array
    roughness: Array
    reserve: Array

    def __getitem__(self, which: Indices) -> TerrainSlack:
        if np.array_equal(which, np.arange(len(self.reserve))):
            return self  # which keeps what the base poses have worked out
        parts = (self.least_slack[which], self.roughness[which], self.reserve[which])
        return TerrainSlack(self.base_pose[which], self.detail, *parts)


@dataclass(frozen=True, eq=False)
class Assessment:
    """N base poses, each with its arm configuration."""

    state: RestState
    slack: Array
    """(N,): beyond the reserve (m). A pose is valid if this is not negative."""
    cost_factor: Array
    """(N,): how many times longer than at full speed the ground is expected to take."""
    turn_price: Array
    """(N,): what a radian of turning costs (s) on soil, in slowness and in drift."""


class StateValidator:
    """Judges base poses, each with the arm in one of the configurations `arms` (K, joints).

    A `strict` one measures roughness vertically, which is harsher on slopes than the rule, and
    keeps clearances that allow for drift. One that is not keeps a tight end's low reserve all the
    way. `failures` and `bars` may grow while the validator is in use.

    With the n-th of the steering `angles` (rad), configuration k has the number n K + k.
    """

    def __init__(
        self,
        scene: PlanningScene,
        arms: Array,
        *,
        strict: bool,
        failures: Sequence[Failure] = (),
        bars: Sequence[Array] = (),
        angles: Sequence[float] = (0.0,),
    ) -> None:
        self.failures, self._bars = failures, bars
        self.scene = scene
        self.arms = arms
        self._strict = strict
        self._hull = [k for k, shape in enumerate(scene.loaded.shapes) if shape.link == HULL]
        steered = [scene.machine.steered_to(arms, angle) for angle in angles]
        self._table = ArmTable(scene.loaded, np.concatenate(steered))
        loaded, area = scene.loaded, np.ptp(scene.support.patches, axis=1).prod(axis=1).sum()
        depth = (
            GRAVITY * (scene.machine.mass + loaded.loads[:, 0].max()) / loaded.soil.stiffness / area
        )
        self._sinking = _OVERHANG * depth if scene.machine.vehicle.steered else 0.0
        self._ends: list[tuple[float, float, float]] = []

    def add_end(self, place: Array, slack: float = np.inf) -> None:
        """Name an end of the route, by x and y. Where its `slack` (m) is low, so is the reserve."""
        self._ends = [each for each in self._ends if each != (place[0], place[1], np.inf)]
        self._ends.append((place[0], place[1], slack / 2))

    def terrain_slack(
        self, base_pose: BasePose, detail: Detail, arm: Indices | int = 0
    ) -> TerrainSlack:
        """The first half of a pose's test, which serves every configuration with that steering."""
        scene, any_arm = self.scene, self._table.choose(arm)
        slacks = slacks_at_rest(RestState(scene, base_pose, any_arm, detail), Scope.TERRAIN)
        if detail is Detail.COARSE and (unsure := self._hemmed_in(base_pose, slacks)).any():
            close = RestState(
                scene,
                base_pose[unsure],
                self._table.choose(np.full(len(unsure), arm)[unsure]),
                Detail.FINE,
            )
            for rule, slack in slacks_at_rest(close, Scope.TERRAIN).items():
                slacks[rule][unsure] = slack
        limit = scene.safety.max_roughness
        roughness = np.maximum(limit - slacks[ROUGHNESS], 0)
        slacks[OBSTACLE_CLEARANCE] = scene.obstacle_clearance(base_pose, any_arm, self._hull)
        if self._strict:
            slacks[ROUGHNESS] = slacks[ROUGHNESS] - limit * (1 - base_pose.up[:, 2])
        least = least_slack(slacks)
        if self._bars:
            barred = is_barred(
                self._bars, base_pose.x, base_pose.y, base_pose.yaw, scene.support.size[0]
            )
            least = np.where(barred, -FAR, least)
        return TerrainSlack(base_pose, detail, least, roughness, self._reserve(base_pose))

    def with_arm(
        self, terrain: TerrainSlack, arm: Indices | int, lenience: float = 0.0
    ) -> Assessment:
        """The second half, with a configuration number for all poses or for each.

        `lenience` (m) shrinks obstacles.
        """
        scene, base_pose, configuration = self.scene, terrain.base_pose, self._table.choose(arm)
        state = RestState(scene, base_pose, configuration, terrain.detail)
        slacks = slacks_at_rest(state, Scope.CLEARANCE, Scope.BALANCE, driving=True)
        slacks[OBSTACLE_CLEARANCE] = slacks[OBSTACLE_CLEARANCE] + lenience
        if self._strict or self._sinking:
            away = self._away_from_the_ends(base_pose)
            drift = self._strict * scene.loaded.steering.tube * away
            sinking = self._sinking * away / scene.support.size[0]
            slacks[OBSTACLE_CLEARANCE] = slacks[OBSTACLE_CLEARANCE] - drift
            slacks[GROUND_CLEARANCE] = slacks[GROUND_CLEARANCE] - np.maximum(drift, sinking)
        slack = np.minimum(least_slack(slacks), terrain.least_slack) - terrain.reserve
        if not scene.loaded.soil.yields:
            return Assessment(state, slack, cost_factor(slack), np.zeros(len(slack)))
        return self._on_soil(state, slack, terrain.roughness)

    def slack(self, poses: Array, arm: int, detail: Detail) -> Array:
        """The slack (N,) that `assess` finds."""
        return self.assess(poses, arm, detail).slack

    def assess(self, poses: Array, arms: Indices | int, detail: Detail) -> Assessment:
        """Both halves, at poses (N, 3): x and y (m) and yaw (rad) in the map."""
        q = self._table.q[arms]
        base_pose = self.scene.fit_base_pose(*poses.T, q=q, detail=detail)
        return self.with_arm(self.terrain_slack(base_pose, detail, arms), arms)

    def grid(self, drive: Drive, part: tuple[float, float] | None = None) -> Array:
        """Parameters of a drive that are close enough for `invalid_along`."""
        return drive.grid(_CURVE_STEP * self.scene.support.size[0], part)

    def invalid_along(self, poses: Array, arm: int) -> Mask:
        """Which of the close poses (N, 3) on a curve break a rule, or bend too tightly to steer."""
        slack = self.slack(poses, arm, Detail.COARSE)
        if (doubtful := (slack > DOUBTFUL[0]) & (slack < DOUBTFUL[1])).any():
            slack[doubtful] = self.slack(poses[doubtful], arm, Detail.FINE)
        # The route was valid at its own samples, between which a curve may dip into the reserve.
        invalid = slack < -min([RESERVE, *(least for _, _, least in self._ends)]) / 3
        east, north, turn = np.diff(poses, axis=0).T
        radius = self.scene.loaded.steering.least_radius * self.scene.support.size[0]
        invalid[1:] |= np.abs(turn) * radius > np.hypot(east, north)
        return invalid

    def _hemmed_in(self, base_pose: BasePose, slacks: Slacks) -> Mask:
        """Poses by an end that seem to touch unknown ground, or a wall on a fine map.

        A coarse look keeps well off both, but an end may lie right beside them.
        """
        unsure = (slacks[KNOWN_GROUND] < 0) | (self.scene.ground.is_fine & (slacks[ROUGHNESS] < 0))
        near = self.scene.support.size[0] / 2
        if unsure.any():
            distances = [np.hypot(base_pose.x - x, base_pose.y - y) for x, y, _ in self._ends]
            unsure &= np.min(distances, axis=0, initial=np.inf) < near
        return unsure

    def _reserve(self, base_pose: BasePose) -> Array:
        reserve = np.full(len(base_pose), RESERVE)
        for x, y, least in self._ends:
            if least < RESERVE:
                rise = _RESERVE_GROWTH * np.hypot(base_pose.x - x, base_pose.y - y) ** 2
                reserve = np.minimum(reserve, least + rise * self._strict)
        return reserve

    def _away_from_the_ends(self, base_pose: BasePose) -> Array:
        """In metres, up to a length. The ends are the user's own choice, so allowances fade."""
        distance = np.full(len(base_pose), self.scene.support.size[0])
        for x, y, _ in self._ends:
            distance = np.minimum(
                distance, np.sqrt((base_pose.x - x) ** 2 + (base_pose.y - y) ** 2)
            )
        return distance

    def _on_soil(self, state: RestState, slack: Array, roughness: Array) -> Assessment:
        scene, pose, support = self.scene, state.base_pose, self.scene.support
        length, zmp_x = support.size[0], state.zmp[0, :, 0]
        rocking = rocking_of(support, roughness)
        reserve = reserve_of(state)
        speed = safe_speed(state, state.tipping.barrier, reserve, rocking)
        pace = _CRUISE * scene.base_limits.speed / speed
        base, grade = scene.loaded.steering, np.tan(pose.slope)
        drift = base.downhill_drift(zmp_x, grade, state.conditions.grip)
        drift += _PIVOT_SHARE * np.abs(base.pivot_offset(zmp_x))
        steering = np.maximum(steering_left(state), 0.1)
        factor = np.maximum(cost_factor(slack), pace) + (_POOR_STEERING / steering) ** 4
        factor += bump_risk(support, reserve, state.conditions.height_error)
        # It slides the further, and turns the more slowly, the less steering it has left.
        turn_price = _DRIFT_PRICE * drift / length / steering + _TURN_TIME_SHARE / safe_turn_rate(
            state
        )
        turn_price *= 1 + (_NO_STEERING / steering) ** 6
        if self.failures:
            on_factor, on_turns = surcharges(self.failures, pose, state.configuration.q, length)
            factor, turn_price = factor + on_factor, turn_price + on_turns
        return Assessment(state, slack, factor, turn_price)


def cost_factor(slack: Array) -> Array:
    """How many times longer than at full speed ground with this `slack` (m) is expected to take."""
    return 1 + 2 * (1 - slack / AMPLE_SLACK).clip(0, 2) ** 2
