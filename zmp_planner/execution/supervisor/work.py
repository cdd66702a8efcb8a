"""How far a job has got on the machine. It holds no load, obstacle or place that may change."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from zmp_planner.errors import InputError, NotYet, Status
from zmp_planner.goals.goal import Goal, State
from zmp_planner.goals.job import Job
from zmp_planner.goals.reach import Reach
from zmp_planner.planning.agenda import Agenda, begun
from zmp_planner.planning.plan import Plan
from zmp_planner.world.obstacles import AnyObstacle

_OUT_OF_SIGHT = 5.0  # s for which an obstacle is waited for, once its turn has come


class Work:
    """A job, which may go on `after` an earlier one. Then it knows how that one's loads lie.

    Raises `InputError` if nothing is left of it, or it is new and names an unknown obstacle.
    """

    def __init__(self, job: Job, obstacles: Sequence[AnyObstacle], after: Work | None) -> None:
        put_down = {} if after is None else after.agenda.put_down
        self.agenda: Agenda = replace(begun(job), put_down=put_down)
        self.step = 0
        """The number of the step in hand, or of the last that was."""
        if not job.done:
            job.among(obstacles)

    @property
    def done(self) -> tuple[int, ...]:
        """The steps that have been carried out."""
        return tuple(self.agenda.job.done)

    @property
    def skipped(self) -> tuple[Plan, ...]:
        """The failed plans of those that have been left out so far."""
        return self.agenda.skipped

    @property
    def name(self) -> str:
        """The step in hand, for a message."""
        return self.agenda.job.name_of(self.step)

    def choose_step(self, job: Job, obstacles: Sequence[AnyObstacle], base: State) -> None:
        """Take the next step in hand, with the `job` as it lies now."""
        named: dict[str, list[AnyObstacle]] = {}
        for each in obstacles:
            named.setdefault(each.id, []).append(each)
        steps = list(self.agenda.job.steps)
        for number, step in enumerate(job.steps, 1):
            if number not in self.agenda.job.done:
                steps[number - 1] = _placed(step, named)
        self.agenda = replace(self.agenda, job=replace(self.agenda.job, steps=steps))
        self.step = self.agenda.next((base.x, base.y)) or 0

    def require_in_sight(self, obstacles: Sequence[AnyObstacle]) -> None:
        """Raises `NotYet` while the step's obstacle is not among these."""
        step = self.agenda.job.steps[self.step - 1]
        if not (isinstance(step, Reach) and step.obstacle):
            return
        if not any(each.id == step.obstacle for each in obstacles):
            missing = f"{step.obstacle!r} is no longer among the obstacles"
            raise NotYet(Status.GOAL_OFF_MAP, missing, _OUT_OF_SIGHT)

    def summary(self) -> str:
        """Say what has been done, at the job's end. Raises a `Refusal` if that is too little."""
        count = f"{len(self.done)} of {len(self.agenda.job.steps)} steps are done"
        return "; ".join([count, *self.agenda.conclusion()])


def _placed(step: Goal, named: dict[str, list[AnyObstacle]]) -> Goal:
    """The step at its obstacle's place, if that is in sight."""
    with suppress(InputError):
        return step.among(named.get(step.obstacle, ()) if isinstance(step, Reach) else ())
    return step
