"""Decide what to do about a running plan when the map or the load has changed."""

from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.checking.check import check
from zmp_planner.checking.final_check import FinalCheck
from zmp_planner.checking.violation import Violation
from zmp_planner.model.machine.model import Machine
from zmp_planner.motion.braking import brake, pivots_before
from zmp_planner.motion.tracking import furthest_off_plan
from zmp_planner.planning.plan import Plan, base_pose_of, departure_of, trajectory_of
from zmp_planner.planning.request import Request, environment_of, loaded_machine_of
from zmp_planner.rules.contact import ends_of, touching
from zmp_planner.stability.trajectory import STEP, Trajectory, concatenate
from zmp_planner.world.terrain.surfaces import Bounds, Cells, Terrain

_CHUNK = 150  # samples whose ground is compared at once
_RUN_OUT = 4.0  # s beyond changed ground, in which the rocking that it causes dies down
_LEADS = (4.0, 2.5, 1.5)  # s that a new plan may take, the longest that is safe first


@dataclass(frozen=True)
class Hazard:
    """A rule that the rest of a plan now breaks."""

    violation: Violation
    handover: float | None
    """The plan's time at which a new one can take over; None if the machine must stop now."""

    def __str__(self) -> str:
        return f"the plan no longer holds: {self.violation.message}"


def recheck(
    machine: Machine,
    terrain: Terrain,
    request: Request,
    plan: Plan,
    time: float,
    checked_on: Terrain | None = None,
    *,
    partial: bool = False,
) -> Hazard | None:
    """Hold the plan from `time` on to the rules, on new terrain or with a changed request.

    `request.start` says where the machine is now. A handover is only offered if the machine
    could still stop from there within the rules. If the plan holds on the terrain `checked_on`, it
    is only checked as far as the ground has changed. A `partial` plan ends short of the goal.
    """
    machine = machine.with_vehicle(machine.vehicle.answering_in(*plan.latencies))
    loaded, whole = loaded_machine_of(machine, terrain, request), trajectory_of(plan)
    here = whole.index_at(time)
    rest, until = whole[here:], np.inf
    if checked_on is not None:
        reach = loaded.reach + loaded.safety.obstacle_gap + furthest_off_plan(loaded)
        if (until := _changed_until(rest, reach, checked_on, terrain)) == 0:
            return None
        if until + 2 * _RUN_OUT < rest.duration:
            there = whole.index_at(time + until + _RUN_OUT)
            stop = brake(loaded, whole, base_pose_of(plan), there)[0]
            rest = concatenate([whole[here : there + 1], stop])
        else:
            until = np.inf
    environment = replace(environment_of(terrain, request), departure=departure_of(plan))
    scene = environment.scene(loaded, Bounds.around(rest.x, rest.y))
    # Only the ends that the rest of it comes to lie on the ground that has been prepared.
    start, goal = (
        end if scene.bounds.contains(Bounds.around(*end[0][:2])) else None for end in ends_of(whole)
    )
    scene = touching(scene, start, goal)

    def first_fault(motion: Trajectory, *, partial: bool = True) -> Violation | None:
        relocates, recovering = request.goal.relocates, plan.recovery_time - time
        report = check(
            scene,
            motion,
            relocation=relocates,
            continues=True,
            recovery_time=recovering,
            before=pivots_before(loaded, whole, base_pose_of(plan), here),
        )
        if not any(fault.bears_on_safety for fault in report.faults):
            final_check = FinalCheck(continues=True, partial=partial)
            report = final_check.rehearsed(scene, motion, replace(report, faults=()))
        # New ground shifts speeds along it by a hair, which endangers nothing.
        faults = [fault.violation for fault in report.faults if fault.bears_on_safety]
        return min(faults, key=lambda violation: violation.first_time, default=None)

    if (
        fault := first_fault(rest, partial=partial or until < np.inf)
    ) is None or fault.first_time > until + _RUN_OUT:
        return None
    for lead in _LEADS:
        there = whole.index_at(time + lead)
        if lead < fault.first_time:
            stop = brake(loaded, whole, base_pose_of(plan), there)[0]
            if first_fault(concatenate([whole[here : there + 1], stop])) is None:
                return Hazard(fault, float(whole.time[there]))
    return Hazard(fault, None)


def _changed_until(motion: Trajectory, reach: float, old: Terrain, new: Terrain) -> float:
    """The time (s) after which the ground within `reach` (m) is the same in both; 0 if all is."""
    if old.noise != new.noise and not 0.8 < old.noise / max(new.noise, 1e-9) < 1.25:
        return np.inf
    for first in reversed(range(0, len(motion), _CHUNK)):
        part = np.s_[first : first + _CHUNK]
        bounds = Bounds.around(motion.x[part], motion.y[part], reach)
        before, now = old.cells(bounds, 2), new.cells(bounds, 2)
        layers = (
            [each.layer(name, *now.centres()) for each in (old, new)]
            for name in {"grip", "stiffness"} & (old.layer_names | new.layer_names)
        )
        if not _is_same(before, now) or not all(
            np.array_equal(a, b, equal_nan=True) for a, b in layers
        ):
            return float(motion.time[part][-1]) + STEP
    return 0.0


def _is_same(old: Cells, new: Cells) -> bool:
    """But for a shift of all heights."""
    layouts = [np.r_[each.origin, each.size, each.heights.shape] for each in (old, new)]
    if not np.allclose(layouts[0], layouts[1], rtol=0, atol=1e-6):
        return False
    blocked = [False if each.blocked is None else each.blocked for each in (old, new)]
    if np.any(blocked[0] != blocked[1]) or (np.isnan(old.heights) != np.isnan(new.heights)).any():
        return False
    change = (new.heights - old.heights)[np.isfinite(new.heights)]
    return not change.size or bool(np.ptp(change) < 1e-4)
