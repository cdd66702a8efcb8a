"""Keep the fastest of the motions that pass the check."""

from __future__ import annotations

from dataclasses import dataclass

from zmp_planner.budget import Budget
from zmp_planner.stability.check import Report, check
from zmp_planner.stability.scene import Scene
from zmp_planner.stability.trajectory import Trajectory, concatenate


@dataclass
class Selection:
    """Planners offer motions here, so a deadline always finds the best checked one so far."""

    budget: Budget
    relocation: bool = False
    continues: bool = False
    lead_in: Trajectory | None = None
    """A stop or a recovery that comes before whatever is offered, and is checked with it."""
    recovery_time: float = 0.0
    best: tuple[Trajectory, Report] | None = None
    rejected: Report | None = None
    """The latest failure."""
    scene: Scene | None = None
    """The one that `best` was checked in."""

    @property
    def delay(self) -> float:
        """When an offered motion begins."""
        return 0.0 if self.lead_in is None else self.lead_in.duration

    @property
    def duration(self) -> float:
        """What an offered motion has to beat."""
        return float("inf") if self.best is None else self.best[0].duration - self.delay

    def offer(self, scene: Scene, motion: Trajectory) -> bool:
        """False if the motion breaks a rule. One that is no faster is dropped unchecked."""
        if motion.duration >= self.duration:
            return True
        whole = motion if self.lead_in is None else concatenate([self.lead_in, motion])
        report = check(
            scene,
            whole,
            relocation=self.relocation,
            continues=self.continues,
            recovery_time=self.recovery_time,
            pause=self.budget.check,
        )
        if report.ok:
            self.best, self.scene = (whole, report), scene
        else:
            self.rejected = report
        return report.ok
