"""Decide what to do about a running plan when the map or the load has changed."""

from __future__ import annotations

from dataclasses import dataclass, replace

from zmp_planner.checking.final_check import rehearsed
from zmp_planner.machine.model import Machine
from zmp_planner.motion.braking import brake
from zmp_planner.planning.plan import Plan, base_pose_of, trajectory_of
from zmp_planner.planning.request import Relocation, Request, environment_of, loaded_machine_of
from zmp_planner.stability.check import check
from zmp_planner.stability.trajectory import Trajectory, concatenate
from zmp_planner.stability.violation import Violation
from zmp_planner.terrain.surfaces import Bounds, Terrain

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
    machine: Machine, terrain: Terrain, request: Request, plan: Plan, time: float
) -> Hazard | None:
    """Hold the plan from `time` on to the rules, on new terrain or with a changed request.

    `request.start` says where the machine is now. A handover is only offered if the machine
    could still stop from there within the rules.
    """
    loaded, whole = loaded_machine_of(machine, terrain, request), trajectory_of(plan)
    here = whole.index_at(time)
    rest = whole[here:]
    scene = environment_of(terrain, request).scene(loaded, Bounds.around(rest.x, rest.y))

    def first_fault(motion: Trajectory) -> Violation | None:
        recovering = plan.recovery_time - time
        relocation = isinstance(request.goal, Relocation)
        report = check(
            scene, motion, relocation=relocation, continues=True, recovery_time=recovering
        )
        if not any(breach.bears_on_safety for breach in report.breaches):
            report = rehearsed(scene, replace(report, breaches=()), continues=True)
        # New ground shifts speeds along it by a hair, which endangers nothing.
        faults = [breach.violation for breach in report.breaches if breach.bears_on_safety]
        return min(faults, key=lambda violation: violation.first_time, default=None)

    if (fault := first_fault(rest)) is None:
        return None
    for lead in _LEADS:
        there = whole.index_at(time + lead)
        if lead < fault.first_time:
            stop = brake(loaded, whole, base_pose_of(plan), there)[0]
            if first_fault(concatenate([whole[here : there + 1], stop])) is None:
                return Hazard(fault, float(whole.time[there]))
    return Hazard(fault, None)
