"""Which arcs a machine can drive, and what they cost. Poses are of its steering's path point."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zmp_planner.arrays import Array, Indices
from zmp_planner.budget import Budget
from zmp_planner.checking.fault import Fault
from zmp_planner.drive.search.arcs import (
    after,
    arcs_about,
    chained,
    curvatures_of,
    dubins,
    sweeps,
    ways_of,
)
from zmp_planner.drive.traversability.faults import faults_near
from zmp_planner.drive.traversability.states import Assessment, StateValidator
from zmp_planner.rules.slack import least_slack_by_way
from zmp_planner.stability.soil_limits import safe_turn_rate, scrub_demand, traction_used
from zmp_planner.stability.states import RestState

QUICK, CLOSE = 0.25, 0.08
"""Machine lengths between the poses that are tested: in the search, and on the path it finds."""
_MOST_CRAB = 0.3  # rad, as in native/tracker.cpp
_DRIFT_PRICE = 6.0  # s that a route should spend to spare the follower a machine's length of drift
_UNFORESEEN = 0.06  # machine lengths of slide for each radian, and as much for each unit of demand
_MOST_DEMAND = 1.3  # of scraping, at which a turn is worth taking twice as long to avoid
_EASY_CRAB = 0.08  # rad, at which a slide costs twice as much as in a gentle bend
_SPOT_PRICE = 8.0  # times as much, on the spot
# In the soil model, tracks that need this share of their grip spin now and then. That gets e times
# likelier for each ninth more.
_EASY_TRACTION, _SPINNING = 0.6, 9.0
_BARRED = 2.5  # faults in one place, after which it is closed
_FAULT_PRICE = 8.0  # times the least time of a drive or a turn there, for each fault
_EFFORT, _POSES_PER_CALL = 4.5e-6, 350  # s that a pose takes, and what a call takes besides

Verdicts = Any
"""An array of `_VERDICT`."""
_LEAST, _MEAN = (
    ("slack", "ground", "sharpest", "ahead", "back"),
    ("pace", "turning", "sliding", "pivot", "drift", "doubt", "spinning", "scrub"),
)
_VERDICT = np.dtype([(name, float) for name in _LEAST + _MEAN])
"""What was found along an arc.

- `slack`: m beyond what the search asks for; negative if a rule is broken.
- `ground`: the same, for what no arm configuration changes.
- `sharpest`: the most curvature (1/m) that the follower can hold.
- `ahead` and `back`: the slack of the rules that hold only for driving that way.
- `pace`: s/m ahead, with the price of risk.
- `turning` and `sliding`: s/rad that a turn takes, and that it is worth to avoid one.
- `pivot`, `drift` and `doubt`: m/rad that it swings by, slides right by, and may slide besides.
- `spinning`: s/m that it is worth to avoid ground on which the tracks may spin.
- `scrub`: the share of their grip that a turn on the spot takes on top.
"""


def verdicts_of(columns: Array) -> Verdicts:
    """Name the rows of a table (F, N)."""
    return columns.T.copy().view(_VERDICT)[:, 0]


class EdgeValidator:
    """Judges many arcs at once. The `faults` make their surroundings dearer, and may grow."""

    def __init__(self, states: StateValidator, faults: Sequence[Fault], budget: Budget) -> None:
        self.states, self.faults = states, faults
        self.budget = budget
        self.scene, self.steering = states.scene, states.scene.loaded.steering
        self.length = float(self.scene.support.size[0])
        self.lever = self.scene.loaded.hull_radius
        self.lead = self.steering.lead * self.length
        limits = self.scene.base_limits
        self.ways = np.array([1, -1][: 1 + (limits.reverse_speed > 0)])
        self.halt = min(limits.speed, limits.reverse_speed or np.inf) / limits.acceleration + 1
        """The seconds that it costs to come to rest and set off again."""
        self._reversing = 1 / max(limits.reverse_speed, 1e-9) - 1 / limits.speed
        self.pivots = self.steering.pivot_offset(states.centres[:, 0])
        """(K,): how far (m) ahead it turns on level ground. The follower allows for the rest."""

    def joining(
        self, starts: Array, ends: Array, ways: Indices, radii: Array, arms: Indices
    ) -> Array:
        """Dubins's paths (M, 3, 3) between poses (M, 3)."""
        return dubins(starts, ends, radii, ways, self.pivots[arms])

    def chains(
        self,
        starts: Array,
        arcs: Array,
        arms: Indices,
        spacing: float = QUICK,
        *,
        sweep: bool = True,
    ) -> Array:
        """What each of M chains of arcs (M, S, 3) takes (s); infinite if it cannot be driven."""
        some, each_arm = ways_of(arcs) != 0, np.broadcast_to(arms[:, None], arcs.shape[:2])
        seconds = np.zeros(some.shape)
        if some.any():
            found = self.judge(
                chained(starts, arcs)[:, :-1][some],
                arcs[some],
                each_arm[some],
                spacing,
                sweep=sweep,
            )
            seconds[some] = self.seconds(found, arcs[some])
        return seconds.sum(axis=1) + self.changing(arcs[:, :-1], arcs[:, 1:]).sum(axis=1)

    def seconds(self, found: Verdicts, arcs: Array) -> Array:
        """What arcs take on ground like that `found`; infinite if they cannot be driven there."""
        holds = (np.abs(curvatures_of(arcs)) <= found["sharpest"]) & (found["slack"] >= 0)
        by_way = np.where(arcs[..., 0] < 0, found["back"], found["ahead"])
        holds &= (by_way >= 0) | (arcs[..., 0] == 0)
        return np.where(holds, self.seconds_if_valid(found, arcs), np.inf)

    def seconds_if_valid(self, found: Verdicts, arcs: Array) -> Array:
        """The same, whether or not they can be driven."""
        length, turn, limits = np.abs(arcs[..., 0]), np.abs(arcs[..., 2]), self.scene.base_limits
        driving = length * (found["pace"] + (arcs[..., 0] < 0) * self._reversing)
        # In a bend, it is taken to bear about as much sideways as it can speed up.
        driving = np.maximum(driving, np.sqrt(length * turn / limits.acceleration))
        # The follower undoes a slide by heading into it, for which a tight bend leaves no time.
        crab = turn * found["doubt"] / np.maximum(length, 1e-9)
        slide = found["doubt"] / self.length * np.minimum(1 + (crab / _EASY_CRAB) ** 2, _SPOT_PRICE)
        sliding = turn * (found["sliding"] + _DRIFT_PRICE * slide)
        scrub = found["scrub"] * self.steering.scrub_share(length, turn)
        spinning = sweeps(arcs, self.lever) * found["spinning"] * np.exp(_SPINNING * scrub)
        return np.hypot(driving, turn * found["turning"]) + sliding + spinning

    def changing(self, before: Array, after: Array) -> Array:
        """The seconds that halting and steering add between two arcs."""
        first, second = ways_of(before), ways_of(after)
        steering = self.steering.steering_seconds(curvatures_of(before), curvatures_of(after))
        halt = self.halt + self.steering.reversal_seconds
        return np.where((first != second) & (first * second != 0), halt, steering)

    def run_ons(self, poses: Array, ways: Indices, arms: Indices) -> Array:
        """The seconds to run on from poses (M, 3) and back, while the steering comes round."""
        return 2 * self.chains(poses, arcs_about(0.0, self.lead * ways[:, None], 0.0), arms)

    def judge(
        self,
        starts: Array,
        arcs: Array,
        arms: Indices,
        spacing: Array | float = QUICK,
        *,
        sweep: bool = True,
    ) -> Verdicts:
        """For arcs (M, 3) from `starts`, which are not themselves tested.

        Without the `sweep`, brinks go unseen, and so does an obstacle between two of the poses.
        """
        is_close = np.full(len(arcs), spacing) <= CLOSE
        is_close |= self.states.is_by_an_end(starts)
        is_close |= faults_near(self.faults, starts, None, 2 * self.length) > 0
        poses, arc, firsts = self._sampled(starts, arcs, np.where(is_close, CLOSE, spacing))
        angles = self.steering.angle(curvatures_of(arcs))
        poses = self.steering.base_poses(poses, angles[arc])
        self.budget.check()
        numbers = self.states.numbers(arms, angles)[arc]
        found = self.states.assess(poses, numbers, closely=is_close[arc])
        if sweep:
            found, looks = self.states.with_brinks(found, numbers)
            self.budget.effort -= 3 * _EFFORT * looks
        columns = self.columns(found, poses, arms[arc])
        least = np.minimum.reduceat(columns[: len(_LEAST)], firsts, axis=1)
        means = np.add.reduceat(columns[len(_LEAST) :], firsts, axis=1) / np.bincount(arc)
        verdicts = verdicts_of(np.vstack([least, means]))
        some = np.flatnonzero(verdicts["slack"] >= 0)
        if sweep and self.scene.prisms and some.size:
            room = self._room(starts[some], arcs[some], arms[some], verdicts[some])
            verdicts["slack"][some] = np.minimum(verdicts["slack"][some], room)
        return verdicts

    def columns(self, found: Assessment, poses: Array, arms: Indices) -> Array:
        """A verdict's fields (F, N) at each of the base's poses (N, 3), as it was `found`."""
        speed = self.scene.base_limits.speed
        sharpest, turning, sliding, *slides = self._turning(found.state)
        failed = faults_near(self.faults, poses, self.states.arms[arms], self.length)
        slack = np.where(failed > _BARRED, -np.inf, found.slack)
        pace = (found.cost_factor + _FAULT_PRICE * failed) / speed
        sliding = sliding + _FAULT_PRICE * failed * turning
        by_way = least_slack_by_way(found.state)
        return np.array([slack, found.ground, sharpest, *by_way, pace, turning, sliding, *slides])

    def seconds_for_faults(self, poses: Array) -> Array:
        """What it is worth to avoid ending at each of the poses (N, 3), which are never tested."""
        return _FAULT_PRICE * self.halt * faults_near(self.faults, poses, None, self.length)

    def _sampled(
        self, starts: Array, arcs: Array, spacing: Array | float
    ) -> tuple[Array, Indices, Indices]:
        """Poses along the arcs, the arc of each, and the first pose of each arc."""
        counts = (sweeps(arcs, self.lever) / (spacing * self.length) - 1e-6).astype(int) + 1
        self.budget.effort -= _EFFORT * (counts.sum() + _POSES_PER_CALL)
        arc, firsts = np.repeat(np.arange(len(arcs)), counts), np.cumsum(counts) - counts
        share = (np.arange(len(arc)) + 1 - firsts[arc]) / counts[arc]
        return after(starts[arc], arcs[arc] * share[:, None]), arc, firsts

    def _room(self, starts: Array, arcs: Array, arms: Indices, found: Verdicts) -> Array:
        """The slack to obstacles. An arm is thin, so it could pass a trunk between two poses.

        The follower heads into a bend by what the slope adds to the planned slide.
        """
        poses, arc, firsts = self._sampled(starts, arcs, CLOSE)
        curvatures = curvatures_of(arcs)
        angles = self.steering.angle(curvatures)
        poses = self.steering.base_poses(poses, angles[arc])
        lead = curvatures * (found["pivot"] - self.pivots[arms])
        poses[:, 2] += (lead + np.sign(arcs[:, 0]) * np.abs(curvatures) * found["drift"])[arc]
        room = self.states.room(poses, self.states.numbers(arms, angles)[arc])
        return np.minimum.reduceat(room, firsts)

    def _turning(self, state: RestState) -> tuple[Array, ...]:
        """A verdict's fields on turning, at each pose."""
        steering, limits, none = self.steering, self.scene.base_limits, np.zeros(len(state))
        if not steering.slides:
            # Its turns take no time but that of speeding up.
            turning = none + 1 / np.sqrt(limits.yaw_acceleration)
            return none + np.inf, turning, turning / 4 * steering.turns_on_the_spot, *[none] * 5
        zmp_x, up, grip = state.zmp[0, :, 0], state.base_pose.up, state.conditions.grip
        pivot = steering.pivot_offset(zmp_x)
        grade, most_grip = up[:, 1] / up[:, 2], self.scene.safety.most_grip
        drift, by_grip = steering.drift_between(zmp_x, grade, grip, most_grip)
        demand, turning = scrub_demand(state), 1 / safe_turn_rate(state)
        doubt = (
            _UNFORESEEN * (self.length * (1 + demand) + 2 * (np.abs(pivot) + np.abs(drift)))
            + by_grip
        )
        sliding = turning * (demand / _MOST_DEMAND) ** 4
        straight, scrub = traction_used(state)
        spinning = np.exp(_SPINNING * (np.minimum(straight, 1) - _EASY_TRACTION)) / limits.speed
        sharpest = _MOST_CRAB / (np.abs(drift) + doubt / 2)
        return sharpest, turning, sliding, pivot, drift, doubt, spinning, scrub
