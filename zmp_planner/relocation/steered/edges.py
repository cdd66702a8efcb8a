"""Which arcs a steered machine can drive, and what they cost. Poses are of its path point."""

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices
from zmp_planner.relocation.failures import Failure, surcharges
from zmp_planner.relocation.steered.arcs import after, chained, dubins
from zmp_planner.relocation.validation.states import DOUBTFUL, StateValidator
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.terrain.ground import Detail
from zmp_planner.vehicle.wheel_steering import WheelSteering

STEERS = 0.75 * np.array([0, 1, 0.5, 0.15, -0.15, -0.5, -1])
"""The steering angles of arcs, as shares of the most. Slopes and the follower need the rest.

Number -n is number n to the right.
"""
_LEAD = 0.15  # machine lengths of straight beside each halt, in which the steering comes round
_SPACING = 0.2  # machine lengths between the poses that are tested


@dataclass(frozen=True, eq=False)
class Edges:
    """M ways from `starts` (M, 3), each of S arcs (M, S) as in a `Path`."""

    starts: Array
    lengths: Array
    steers: Indices
    arms: Indices


class EdgeValidator:
    """Judges many edges at once. `failures` make their surroundings dearer, and may grow."""

    def __init__(
        self,
        scene: PlanningScene,
        steering: WheelSteering,
        arms: Array,
        failures: list[Failure],
        *,
        strict: bool,
    ) -> None:
        self.scene, self.steering, self._failures = scene, steering, failures
        self.angles = STEERS * steering.max_angle
        self.curvatures = steering.curvature(self.angles)
        self.states = StateValidator(scene, arms, strict=strict, angles=self.angles.tolist())
        self.length = float(scene.support.size[0])
        self.lead = _LEAD * self.length
        limits, full_lock = scene.base_limits, self.angles[1] / steering.rate
        self.reversal = (
            min(limits.speed, limits.reverse_speed) / limits.acceleration + 2 * full_lock
        )
        """The seconds that it takes to halt, and to steer out of one bend and into the next."""
        self.ways = [1, -1][: 1 + (scene.base_limits.reverse_speed > 0)]

    def seconds(self, edges: Edges, sign: Array | int = 1) -> Array:
        """What each is likely to take; infinite if it breaks a rule. It begins and ends straight.

        With a `sign` of -1, an edge is driven from its end to its start.
        """
        steering = np.abs(np.diff(self.angles[edges.steers], prepend=0, append=0)).sum(axis=1)
        return self.driving(edges, sign) + self.steering_seconds(steering)

    def steering_seconds(self, swept: Array) -> Array:
        """What steering through so many radians adds. The machine rolls on slowly meanwhile."""
        return swept / self.steering.rate / 2

    def driving(self, edges: Edges, sign: Array | int = 1) -> Array:
        """The same without the steering."""
        curvatures, limits = self.curvatures[edges.steers], self.scene.base_limits
        starts = chained(edges.starts, edges.lengths, curvatures)[:, :-1].reshape(-1, 3)
        lengths, backward = edges.lengths.ravel(), (edges.lengths.T * sign).T.ravel() < 0
        counts = np.ceil(np.abs(lengths) / (_SPACING * self.length) - 1e-6).astype(int)
        arc = np.repeat(np.arange(len(counts)), counts)
        if not len(arc):
            return np.zeros(len(edges.starts))
        share = (np.arange(len(arc)) + 1 - (np.cumsum(counts) - counts)[arc]) / counts[arc]
        curvature, steers = curvatures.ravel()[arc], edges.steers.ravel()[arc]
        poses = after(starts[arc], lengths[arc] * share, curvature)
        factor = self._cost_factors(poses, steers, edges.arms.ravel()[arc])
        pace = 1 / np.where(backward[arc], max(limits.reverse_speed, 1e-9), limits.speed)
        # In a bend, it is taken to bear about as much sideways as it can speed up.
        pace = np.maximum(pace, np.sqrt(np.abs(curvature) / limits.acceleration))
        seconds = factor * pace * np.abs(lengths[arc]) / counts[arc]
        return np.bincount(arc // edges.lengths.shape[1], seconds, len(edges.starts)).astype(float)

    def reversals(self, poses: Array, ways: Array, arms: Indices) -> Array:
        """The seconds that it takes to come to poses (M, 3) those `ways`, and leave the other.

        The machine runs on for its lead, and comes back.
        """
        lengths = self.lead * ways[:, None]
        there = self.driving(Edges(poses, lengths, np.zeros_like(arms)[:, None], arms[:, None]))
        return 2 * there + self.reversal

    def joining(
        self, starts: Array, ends: Array, ways: Array, steer: Indices, arms: Indices
    ) -> Edges:
        """Dubins's paths between poses (M, 3), with the steering angles numbered `steer`."""
        lengths, sides = dubins(starts, ends, self.curvatures[steer], ways)
        return Edges(starts, lengths, sides * steer[:, None], np.tile(arms[:, None], 3))

    def _cost_factors(self, poses: Array, steers: Indices, arms: Indices) -> Array:
        states, box = self.states, self.scene.bounds
        poses = self.steering.base_poses(poses, self.angles[steers])
        numbers = steers % len(STEERS) * len(states.arms) + arms
        found = states.assess(poses, numbers, Detail.COARSE)
        slack, factor = found.slack, found.cost_factor
        if (doubtful := (slack > DOUBTFUL[0]) & (slack < -DOUBTFUL[0])).any():
            slack[doubtful] = states.assess(poses[doubtful], numbers[doubtful], Detail.FINE).slack
        if self._failures:
            where, q = found.state.base_pose, states.arms[arms]
            factor = factor + surcharges(self._failures, where, q, self.length)[0]
        inside = ((poses[:, :2] >= box.low) & (poses[:, :2] <= box.high)).all(axis=1)
        return np.where(inside & (slack >= 0), factor, np.inf)
