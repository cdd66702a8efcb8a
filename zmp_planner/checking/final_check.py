"""What planners return: a motion that has been through the final check."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, replace

from zmp_planner.budget import Budget
from zmp_planner.checking.brinks import brink_faults
from zmp_planner.checking.check import Report, check
from zmp_planner.checking.rehearsal import rehearse
from zmp_planner.errors import Refusal, Status
from zmp_planner.motion.tracking import furthest_off_plan
from zmp_planner.rules.contact import End, ends_of, touching
from zmp_planner.stability.kinematics import differentiate
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.scene import Environment, PlanningScene
from zmp_planner.stability.trajectory import Trajectory, concatenate
from zmp_planner.world.terrain.surfaces import Bounds

_EFFORT = 0.001  # s that a second of motion takes to check; as much again for each mass case


@dataclass(frozen=True, eq=False)
class CheckedMotion:
    """A motion, what the final check found in it, and the scene that it was checked in."""

    trajectory: Trajectory
    report: Report
    scene: PlanningScene

    @property
    def ok(self) -> bool:
        """Whether it has passed."""
        return self.report.ok

    @property
    def notes(self) -> tuple[str, ...]:
        """What its plan's message has to say of it."""
        return ()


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

    start: End | None = None
    """Where the running plan began, whose contact its stop may still need."""

    @property
    def delay(self) -> float:
        """When (s) the planned motion begins."""
        return 0.0 if self.lead_in is None else self.lead_in.duration

    def __call__(self, scene: PlanningScene, motion: Trajectory, budget: Budget) -> CheckedMotion:
        whole = motion if self.lead_in is None else concatenate([self.lead_in, motion])
        start, goal = ends_of(whole)
        scene = touching(scene, self.start or start, goal)
        report = check(
            scene,
            whole,
            relocation=self.relocation,
            continues=self.continues,
            recovery_time=self.recovery_time,
            pause=budget.check,
        )
        budget.effort -= (whole.duration + 10) * _EFFORT * (1 + len(scene.loaded.loads))
        report = self.rehearsed(scene, whole, report, budget.check)
        return CheckedMotion(whole, report, scene)

    def rehearsed(
        self,
        scene: PlanningScene,
        motion: Trajectory,
        report: Report,
        pause: Callable[[], None] = lambda: None,
    ) -> Report:
        """The `report` of a motion that keeps every rule, with what its rehearsal on soil finds."""
        if not (scene.loaded.soil.yields and report.ok):
            return report
        kinematics = report.kinematics
        if self.environment is not None and not (self.continues or self.partial):
            # Rocking and skidding are chaotic: a difference in rounding can change how a rehearsal
            # ends. This one depends on nothing but what a plan file holds.
            around = scene_around(self.environment, scene.loaded, motion, pause)
            scene = replace(around, touches=scene.touches, ends=scene.ends)
            base_pose = scene.fit_base_pose(motion.x, motion.y, motion.yaw, q=motion.position)
            kinematics = differentiate(motion.time, base_pose, motion.position)
        is_a_recovery = self.recovery_time >= motion.duration  # from which the drive goes on
        if brinks := brink_faults(scene, kinematics, to_the_goal=not is_a_recovery):
            return replace(report, faults=tuple(brinks))
        faults = rehearse(
            scene, kinematics, continues=self.continues, partial=self.partial, pause=pause
        )
        return replace(report, faults=faults)


def scene_around(
    environment: Environment,
    loaded: LoadedMachine,
    motion: Trajectory,
    pause: Callable[[], None] = lambda: None,
) -> PlanningScene:
    """The ground that a motion may come onto."""
    return environment.scene(
        loaded, Bounds.around(motion.x, motion.y, furthest_off_plan(loaded)), pause
    )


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
