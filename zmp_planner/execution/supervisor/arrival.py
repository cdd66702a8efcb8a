"""Whether a machine at rest is where its caller meant, with the goal as it lies now."""

import math

import numpy as np

from zmp_planner.arrays import wrap
from zmp_planner.checking.rehearsal import ARRIVAL_RADIUS
from zmp_planner.errors import Refusal, Status
from zmp_planner.execution.follower.arrival import ARRIVAL_YAW
from zmp_planner.execution.supervisor.likeness import offset_between
from zmp_planner.execution.supervisor.link import World
from zmp_planner.execution.supervisor.observer import Observer
from zmp_planner.goals.goal import POSITION_TOLERANCE, Goal, State
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.request import JOINT_TOLERANCE, Request


def base_misses(planned: Goal, now: Goal, base: State) -> bool:
    """Whether a `base` that has arrived at the `planned` goal misses it where it lies `now`.

    So do joints that are now asked to be elsewhere.
    """
    offset, place = offset_between(planned, now), now.place
    has_moved, has_turned = offset.place > POSITION_TOLERANCE, offset.yaw > JOINT_TOLERANCE
    if place and has_moved and math.dist(place[:2], (base.x, base.y)) > ARRIVAL_RADIUS:
        return True
    if place[2:] and has_turned and abs(wrap(place[2] - base.yaw)) > ARRIVAL_YAW:
        return True
    return offset.joints > JOINT_TOLERANCE


def room_for_sway(observer: Observer, request: Request, world: World) -> float:
    """How far (rad) the tool may swing and still be at the request's goal.

    It is negative if the tool misses the goal even so, and infinite if it does not hang.
    """
    gaps, hanger = observer.tool_gaps(request, world), world.loaded.machine.hanger
    if any(not gap.size <= gap.tolerance for gap in gaps):
        return -math.inf
    room = min(gap.tolerance - gap.size for gap in gaps if gap.what == "point")
    return math.inf if hanger is None or room >= hanger.drop else math.asin(room / hanger.drop)


def require_base_on_its_path(plan: Plan, base: State, length: float) -> None:
    """Raises a `Refusal` if a base of that `length` (m) has slid under an arm motion's `plan`."""
    gaps = np.hypot(plan.base.x - base.x, plan.base.y - base.y)
    slid, turned = gaps.min(), abs(wrap(plan.base.yaw[gaps.argmin()] - base.yaw))
    if max(slid, turned * length / 2) > ARRIVAL_RADIUS:
        moved = f"the base has slid {slid:.2f} m and turned {turned:.2f} rad"
        raise Refusal(Status.NO_PATH, f"the ground may be giving way: {moved}")
