"""The search's test of poses: many at once, coarsely, and exactly where it is close."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array, Indices, Mask, least_of
from zmp_planner.checking.brinks import may_be_at_a_brink, slack_on_the_way
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.motion.primitives import Drive
from zmp_planner.rules.ground_clearance import GROUND_CLEARANCE
from zmp_planner.rules.known_ground import KNOWN_GROUND
from zmp_planner.rules.obstacle_clearance import OBSTACLE_CLEARANCE
from zmp_planner.rules.roughness import ROUGHNESS
from zmp_planner.rules.rule import Scope
from zmp_planner.rules.slack import Slacks, least_slack, slacks_at_rest
from zmp_planner.stability.arm_choice import ArmTable
from zmp_planner.stability.loaded_machine import HULL
from zmp_planner.stability.scene import HORIZON, PlanningScene
from zmp_planner.stability.soil_limits import (
    reserve_of,
    rocking_of,
    safe_speed,
    steering_left,
)
from zmp_planner.stability.states import RestState
from zmp_planner.world.soil.doubt import bump_risk
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.ground import Detail

RESERVE = 0.02
"""The slack (m) that a route keeps, except beside a start or goal that has less."""
AMPLE_SLACK = 0.3
"""Slack (m) beyond which more gains nothing."""
DOUBTFUL = (-0.06, 0.12)
"""A coarse slack (m) in this range may have the wrong sign, and is worked out again exactly."""
_CURVE_STEP = 0.024  # machine lengths
# On soil. Few bumps or slopes allow full speed, so a route is costed against this share of it.
_CRUISE = 0.7
_POOR_STEERING = 0.45  # of that on level ground; it takes this to hold a straight line well
_MOST_LACK = 3.0  # m of slack, beyond which all ground is as bad, known or not
_OVERHANG = 2.0  # times as far as it sinks in the mean, a machine's loaded end comes down


@dataclass(frozen=True, eq=False)
class TerrainSlack:
    """What no configuration of the arm changes, at N base poses. Arrays are (N,), in metres."""

    base_pose: BasePose
    detail: Detail
    least_slack: Array
    roughness: Array

    def __getitem__(self, which: Indices) -> TerrainSlack:
        if np.array_equal(which, np.arange(len(self.roughness))):
            return self  # which keeps what the base poses have worked out
        parts = (self.least_slack[which], self.roughness[which])
        return TerrainSlack(self.base_pose[which], self.detail, *parts)


@dataclass(frozen=True, eq=False)
class Assessment:
    """N base poses, each with its arm configuration."""

    state: RestState
    slack: Array
    """(N,): beyond the reserve (m). A pose is valid if this is not negative."""
    cost_factor: Array
    """(N,): how many times longer than at full speed the ground is expected to take."""
    ground: Array
    """(N,): the slack of what no configuration of the arm changes."""


class StateValidator:
    """Judges base poses, each with the arm in one of the configurations `arms` (K, joints).

    A pose is valid if it keeps the rules with a small reserve. It costs more if it leaves no room
    for the follower's errors, so that a route is tight only where it has to be.

    A hinge gives the machine another shape at each of the search's steering angles. With the n-th,
    configuration k has the number n K + k.
    """

    def __init__(self, scene: PlanningScene, arms: Array) -> None:
        self.scene = scene
        self.arms = arms
        steering = scene.loaded.steering
        bends = steering.angle(steering.curvatures)[: 0 if scene.support.hinge is None else None]
        self._angles = np.r_[0.0, bends, -bends]
        self._hull = [k for k, shape in enumerate(scene.loaded.shapes) if shape.link == HULL]
        steered = [scene.machine.steered_to(arms, angle) for angle in self._angles]
        self._table = ArmTable(scene.loaded, np.concatenate(steered))
        loaded, area = scene.loaded, scene.support.area
        depth = (
            GRAVITY * (scene.machine.mass + loaded.loads[:, 0].max()) / loaded.soil.stiffness / area
        )
        self._sinking = _OVERHANG * depth
        self._ends: dict[tuple[float, float], float] = {}
        self.reserve = RESERVE
        """The slack (m) that a route keeps."""

    @property
    def centres(self) -> Array:
        """The centre of mass (K, 3) in each configuration, with the nominal load."""
        return self._table.centres[0, : len(self.arms)]

    def numbers(self, arms: Indices, angles: Array) -> Indices:
        """Of those configurations, with the machine steered to those angles (rad)."""
        if len(self._angles) == 1:
            return arms
        return np.abs(angles[:, None] - self._angles).argmin(axis=1) * len(self.arms) + arms

    def add_end(self, place: Array, slack: float = np.inf) -> None:
        """Name an end of the route, by x and y. Where its `slack` (m) is low, so is the reserve."""
        self._ends[place[0], place[1]] = slack / 2
        self.reserve = min(RESERVE, *self._ends.values())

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
        if scene.prisms:
            hull = any_arm.boxes[:, self._hull]
            slacks[OBSTACLE_CLEARANCE] = scene.prisms.gaps(base_pose, hull, HORIZON).min(axis=1)
        return TerrainSlack(base_pose, detail, least_slack(slacks), roughness)

    def with_arm(self, terrain: TerrainSlack, arm: Indices | int) -> Assessment:
        """The second half, with a configuration number for all poses or for each."""
        scene, base_pose, configuration = self.scene, terrain.base_pose, self._table.choose(arm)
        state = RestState(scene, base_pose, configuration, terrain.detail)
        slacks = slacks_at_rest(state, Scope.CLEARANCE, Scope.BALANCE, driving=True)
        away = self._away_from_the_ends(base_pose) / scene.support.size[0]
        slacks[GROUND_CLEARANCE] = slacks[GROUND_CLEARANCE] - self._sinking * away
        slack = np.minimum(least_slack(slacks), terrain.least_slack) - self.reserve
        tube = scene.loaded.steering.tube * scene.support.size[0] * away
        room: Slacks = {
            rule: slacks[rule] - tube for rule in (GROUND_CLEARANCE, OBSTACLE_CLEARANCE)
        }
        spare = np.minimum(slack + self.reserve - RESERVE * away, least_slack(room))
        factor = cost_factor(spare)
        if scene.loaded.soil.yields:
            factor = _cost_on_soil(state, factor, terrain.roughness)
        factor *= price_of_lacking(np.minimum(slack, 0) - spare)
        return Assessment(state, slack, factor, terrain.least_slack - self.reserve)

    def slack(self, poses: Array, arms: Indices | int, detail: Detail) -> Array:
        """The slack (N,) at poses (N, 3): x and y (m) and yaw (rad) in the map."""
        return self.assess_as(poses, arms, detail).slack

    def assess(self, poses: Array, arms: Indices, *, closely: Mask) -> Assessment:
        """Both halves, coarsely.

        All that only just fails gets a second look. Where it looks `closely`, so does all that only
        just passes.
        """
        found = self.assess_as(poses, arms, Detail.COARSE)
        unsure = (found.slack > DOUBTFUL[0]) & (found.slack < closely * DOUBTFUL[1])
        if unsure.any():
            again = self.assess_as(poses[unsure], arms[unsure], Detail.FINE)
            found.slack[unsure], found.ground[unsure] = again.slack, again.ground
        return found

    def with_brinks(self, found: Assessment, arms: Indices) -> tuple[Assessment, int]:
        """Add what brinks take from valid poses. That is slow, so it says how many it looked at."""
        scene, state = self.scene, found.state
        if not scene.loaded.soil.yields:
            return found, 0
        slack, factor = found.slack.copy(), found.cost_factor.copy()

        def slack_of(some: Indices, more: float) -> Array:
            base_pose = state.base_pose[some]
            rest = RestState(scene, base_pose, self._table.choose(arms[some]), Detail.COARSE)
            return slack_on_the_way(rest, self._away_from_the_ends(base_pose), more)

        if (some := np.flatnonzero((slack >= 0) & may_be_at_a_brink(state))).size:
            # As in a rehearsal, where the machine is off its line.
            spare = slack_of(some, scene.loaded.steering.tube * scene.support.size[0])
            factor[some] *= price_of_lacking(2 * RESERVE - spare)
            if (near := some[spare < 0]).size:
                slack[near] = np.minimum(slack[near], slack_of(near, 0.0))
        return replace(found, slack=slack, cost_factor=factor), len(some)

    def room(self, poses: Array, arms: Indices) -> Array:
        """The slack (N,) to obstacles alone, which is quick."""
        scene, configuration = self.scene, self._table.choose(arms)
        base_pose = scene.fit_base_pose(*poses.T, q=self._table.q[arms], detail=Detail.COARSE)
        gap = OBSTACLE_CLEARANCE.slack_at_rest(RestState(scene, base_pose, configuration))
        return gap * OBSTACLE_CLEARANCE.search_weight

    def assess_as(self, poses: Array, arms: Indices | int, detail: Detail) -> Assessment:
        """Both halves, in just that `detail`."""
        base_pose = self.scene.fit_base_pose(*poses.T, q=self._table.q[arms], detail=detail)
        return self.with_arm(self.terrain_slack(base_pose, detail, arms), arms)

    def grid(self, drive: Drive, part: tuple[float, float] | None = None) -> Array:
        """Parameters of a drive that are close enough for `invalid_along`."""
        return drive.grid(_CURVE_STEP * self.scene.support.size[0], part)

    def invalid_along(self, poses: Array, arm: int) -> Mask:
        """Which of the close poses (N, 3) on a curve break a rule."""
        slack = self.slack(poses, arm, Detail.COARSE)
        if (doubtful := (slack > DOUBTFUL[0]) & (slack < DOUBTFUL[1])).any():
            slack[doubtful] = self.slack(poses[doubtful], arm, Detail.FINE)
        # The route was valid at its own samples, between which a curve may dip into the reserve.
        return slack < -self.reserve / 3

    def _hemmed_in(self, base_pose: BasePose, slacks: Slacks) -> Mask:
        """Poses by an end that seem to touch unknown ground, or a wall on a fine map.

        A coarse look keeps well off both, but an end may lie right beside them.
        """
        unsure = (slacks[KNOWN_GROUND] < 0) | (self.scene.ground.is_fine & (slacks[ROUGHNESS] < 0))
        near = self.scene.support.size[0] / 2
        if unsure.any():
            distances = [np.hypot(base_pose.x - x, base_pose.y - y) for x, y in self._ends]
            unsure &= np.min(distances, axis=0, initial=np.inf) < near
        return unsure

    def is_by_an_end(self, poses: Array) -> Mask:
        """Which poses (N, 3) are near an end that has little slack."""
        gaps = (
            np.hypot(*(poses[:, :2] - (x, y)).T)
            for (x, y), least in self._ends.items()
            if least < DOUBTFUL[1] / 2
        )
        return least_of([np.full(len(poses), np.inf), *gaps]) < self.scene.support.size[0]

    def _away_from_the_ends(self, base_pose: BasePose) -> Array:
        """In metres, up to a length. The ends are the user's own choice, so allowances fade."""
        distance = np.full(len(base_pose), self.scene.support.size[0])
        for x, y in self._ends:
            distance = np.minimum(
                distance, np.sqrt((base_pose.x - x) ** 2 + (base_pose.y - y) ** 2)
            )
        return distance


def _cost_on_soil(state: RestState, factor: Array, roughness: Array) -> Array:
    """The cost `factor` of ideal ground, with the soil's speed, its steering and its risk."""
    support, reserve = state.scene.support, reserve_of(state)
    speed = safe_speed(state, state.tipping.barrier, reserve, rocking_of(support, roughness))
    factor = np.maximum(factor, _CRUISE * state.scene.base_limits.speed / speed)
    factor += (_POOR_STEERING / np.maximum(steering_left(state), 0.1)) ** 4
    return factor + bump_risk(support, reserve, state.conditions.height_error)


def cost_factor(slack: Array) -> Array:
    """How many times longer than at full speed ground with this `slack` (m) is expected to take."""
    return 1 + 2 * (1 - slack / AMPLE_SLACK).clip(0, 2) ** 2


def price_of_lacking(slack: Array) -> Array:
    """How many times as much a pose costs, if it lacks that much `slack` (m)."""
    return 1 + (np.nan_to_num(slack, nan=_MOST_LACK).clip(0, _MOST_LACK) / RESERVE) ** 2
