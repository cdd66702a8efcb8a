"""Whether the base has ended where its plan was to take it."""

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import wrap
from zmp_planner.checking.rehearsal import ARRIVAL_RADIUS
from zmp_planner.execution.follower.reference import ReferenceTrajectory
from zmp_planner.goals.goal import GOAL_RADIUS

ARRIVAL_YAW = 0.1
"""How far (rad) from its goal's heading the base may end."""


def miss_of(reference: ReferenceTrajectory, tracker: _native.Tracker) -> str:
    """Say why the base has not ended at its goal, or return an empty string."""
    (x, y, yaw), (ahead, left, turn) = reference.trajectory.poses[-1], tracker.error
    if not tracker.base_has_moved:
        slid = np.hypot(ahead, left)
        return f"the base has moved {slid:.2f} m under the arm" if slid > ARRIVAL_RADIUS else ""
    end, goal = complex(x, y), complex(*reference.goal[:2] or (x, y))
    # On ideal ground, the plan's own distance from the goal is allowed on top.
    radius = ARRIVAL_RADIUS if reference.loaded.soil.yields else GOAL_RADIUS + abs(end - goal)
    if (gap := abs(end - complex(ahead, left) * np.exp(1j * yaw) - goal)) > radius:
        return f"the plan ended with the base {gap:.2f} m from its goal"
    # Tyres hold their line across a slope only by pointing uphill, and cannot turn back at rest.
    most = ARRIVAL_YAW + abs(tracker.side_slip) * (reference.vehicle.steered is not None)
    if reference.goal[2:] and (gap := abs(wrap(yaw - turn - reference.goal[2]))) > most:
        return f"the plan ended with the base {gap:.2f} rad from its goal's heading"
    return ""
