"""What planners return: a motion that has been through the final check."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, replace

from zmp_planner.budget import Budget
from zmp_planner.checking.rehearsal import MOST_POSITION_ERROR, rehearse
from zmp_planner.errors import Refusal, Status
from zmp_planner.stability.check import Report, check
from zmp_planner.stability.kinematics import differentiate
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.scene import Environment, PlanningScene
from zmp_planner.stability.trajectory import Trajectory, concatenate
from zmp_planner.terrain.surfaces import Bounds


@dataclass(frozen=True, eq=False)
class CheckedMotion:
    trajectory: Trajectory
    report: Report
    scene: PlanningScene

    @property
    def ok(self) -> bool:
        return self.report.ok


Attempts = Generator[CheckedMotion, None, bool]
"""Yields each motion as it is checked, and returns whether one passed."""


@dataclass(frozen=True, eq=False)
class FinalCheck:
    """The final check, as one request needs it."""

    relocation: bool = False
    continues: bool = False
    lead_in: Trajectory | None = None
    """A stop or a recovery that comes before the planned motion, and is checked with it."""
    recovery_time: float = 0.0
    partial: bool = False
    """Whether it ends short of the goal, so that it need not arrive exactly."""
    environment: Environment | None = None
    """With this, a whole plan from rest gets the very rehearsal that `verify` will give it."""

    @property
    def delay(self) -> float:
        """When (s) the planned motion begins."""
        return 0.0 if self.lead_in is None else self.lead_in.duration

    def __call__(self, scene: PlanningScene, motion: Trajectory, budget: Budget) -> CheckedMotion:
        whole = motion if self.lead_in is None else concatenate([self.lead_in, motion])
        report = check(
            scene,
            whole,
            relocation=self.relocation,
            continues=self.continues,
            recovery_time=self.recovery_time,
            pause=budget.check,
        )
        if self.environment is None or self.continues or self.partial:
            report = rehearsed(
                scene, report, continues=self.continues, partial=self.partial, pause=budget.check
            )
        elif report.ok and scene.loaded.soil is not None:
            own = scene_around(self.environment, scene.loaded, whole, budget.check)
            report = rehearsed_from_positions(own, whole, report, budget.check)
        return CheckedMotion(whole, report, scene)


def scene_around(
    environment: Environment,
    loaded: LoadedMachine,
    motion: Trajectory,
    pause: Callable[[], None] = lambda: None,
) -> PlanningScene:
    """The ground that a motion may come onto."""
    return environment.scene(loaded, Bounds.around(motion.x, motion.y, MOST_POSITION_ERROR), pause)


def rehearsed_from_positions(
    scene: PlanningScene,
    motion: Trajectory,
    report: Report,
    pause: Callable[[], None] = lambda: None,
) -> Report:
    """Rocking and skidding are chaotic: a difference in rounding can change how a rehearsal ends.

    In the `scene_around` the motion, this one depends on nothing but what a plan file holds.
    """
    base_pose = scene.fit_base_pose(motion.x, motion.y, motion.yaw)
    kinematics = differentiate(motion.time, base_pose, motion.position)
    breaches, doubts = rehearse(scene, kinematics, continues=False, pause=pause)
    return replace(report, breaches=breaches, doubts=doubts)


def rehearsed(
    scene: PlanningScene,
    report: Report,
    *,
    continues: bool,
    partial: bool,
    pause: Callable[[], None] = lambda: None,
) -> Report:
    """The last step: on soil, a motion that keeps every rule is rehearsed as well."""
    if scene.loaded.soil is None or not report.ok:
        return report
    breaches, doubts = rehearse(
        scene, report.kinematics, continues=continues, partial=partial, pause=pause
    )
    return replace(report, breaches=breaches, doubts=doubts)


def fastest_safe(attempts: Iterable[CheckedMotion], budget: Budget, failure: str) -> CheckedMotion:
    """The fastest attempt that passed, also if the deadline ends the attempts early.

    If none did, raises a `Refusal` that begins with `failure` and names the last one's fault.
    """
    best, fault = None, ""
    try:
        for attempt in attempts:
            if not attempt.ok:
                fault = f"; in the last attempt, {attempt.report.violations[0].message}"
            elif best is None or attempt.trajectory.duration < best.trajectory.duration:
                best = attempt
    except Refusal as refusal:
        if refusal.status is Status.CANCELLED:
            raise
        if best is None:
            raise Refusal(refusal.status, f"{refusal}{fault}") from refusal
        budget.hurried |= refusal.status is Status.TIMEOUT
    if best is None:
        raise Refusal(Status.NO_PATH, failure + fault)
    return best
