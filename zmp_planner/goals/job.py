"""A job: picks, places, drives and arm motions, one after another."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import ClassVar

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, items_of, require_range, require_truth, require_type
from zmp_planner.goals.goal import Gap, Goal, standstill
from zmp_planner.goals.manipulation import Manipulation
from zmp_planner.goals.reach import Reach
from zmp_planner.goals.relocation import Relocation
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.obstacles import AnyObstacle

MAX_STEPS = 2000
_ABOVE = 0.3  # m


@dataclass(frozen=True)
class Pick(Reach):
    """A reach after which its `grasp` is the payload, and its `obstacle` is gone."""

    any_order: bool = False
    """Whether it may change places with such picks next to it. Each takes its place along."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_truth("pick.any_order", self.any_order)
        if self.grasp is None:
            raise InputError("a pick needs a `grasp`: the load that the machine holds afterward")


@dataclass(frozen=True)
class Place(Reach):
    """A reach after which there is no payload."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.grasp is not None:
            raise InputError("a place lets go, and takes no `grasp`")


@dataclass(frozen=True)
class Stow(Goal):
    """Bring the load over the machine's own bunk. After that it is in the bunk."""

    joints = {}  # noqa: RUF012
    relocates = True  # in that the planner chooses the joints
    is_measured: ClassVar[bool] = False

    def as_reach(self, scene: PlanningScene, pose: Array, q: Array) -> Reach:
        """For a base at `pose`: the load's lowest point a little above the bunk's middle."""
        loaded, base_pose = scene.loaded, scene.fit_base_pose(*pose, q=q)
        if (bunk := loaded.machine.bunk) is None or (pendulum := loaded.pendulum) is None:
            raise InputError("a stow needs a machine with a `bunk`, and a load that hangs")
        top = (
            base_pose.position[0]
            + base_pose.rotation[0] @ (bunk.pose @ (0, 0, bunk.half_size[2], 1))[:3]
        )
        # Room is kept for the load's rim, in its upright box, over a bunk that slopes.
        rim = 1.5 * (pendulum.extent[0] + _ABOVE) * np.tan(base_pose.slope[0])
        below = pendulum.extent[2] - (loaded.machine.hanger.drop if loaded.machine.hanger else 0)
        x, y, z = top.tolist()
        return Reach(x, y, z=float(z + rim + below + _ABOVE), tolerance=0.1, drive=False)

    def base_gaps(self, motion: Trajectory, speed: Array) -> Iterator[Gap]:
        yield standstill(motion)

    def tool_gaps(self, scene: PlanningScene, pose: Array, q: Array) -> Iterator[Gap]:
        reach = self.as_reach(scene, pose, q)
        # A load is let go that far above the bunk, so on the machine it may miss by as much.
        reach = replace(reach, tolerance=_ABOVE) if self.is_measured else reach
        return reach.tool_gaps(scene, pose, q)

    def as_measured(self, up: Array | None) -> Stow:
        return _MeasuredStow()


@dataclass(frozen=True)
class _MeasuredStow(Stow):
    """A stow of a machine that has come to rest, and is measured."""

    is_measured = True


LETS_GO = Place | Stow
"""The steps after which nothing is held."""
STEPS: dict[str, type[Goal]] = {
    kind.__name__.lower(): kind for kind in (Pick, Place, Stow, Reach, Relocation, Manipulation)
}
"""The kinds of step, by their words in files and messages."""


@dataclass(frozen=True)
class Job(Goal):
    """Its `steps` are numbered from 1."""

    steps: Sequence[Goal]
    keep_going: bool = False
    """Whether a step that cannot be planned is left out, with those that carry its load."""
    done: Sequence[int] = ()
    """The numbers of the steps that have been carried out already."""

    joints = {}  # noqa: RUF012
    relocates = True

    def __post_init__(self) -> None:
        steps = tuple(items_of("job.steps", self.steps, "a sequence of goals"))
        require_range("the number of a job's steps", len(steps), 1, MAX_STEPS)
        for step in steps:
            require_type("each of job.steps", step, *STEPS.values())
        done = tuple(items_of("job.done", self.done, "a sequence of step numbers"))
        for number in done:
            require_type("each of job.done", number, Integral)
            require_range("each of job.done", number, 1, len(steps))
        require_truth("job.keep_going", self.keep_going)
        object.__setattr__(self, "steps", steps)
        object.__setattr__(self, "done", done)
        gone = set[str]()
        for number, step in enumerate(steps, 1):
            if isinstance(step, Reach) and step.obstacle in gone:
                raise InputError(f"{self.name_of(number)}: an earlier pick takes it away")
            if isinstance(step, Pick) and step.obstacle:
                gone.add(step.obstacle)

    @property
    def target(self) -> tuple[float, ...]:
        return next((step.target for step in reversed(self.steps) if step.target), ())

    @property
    def targets(self) -> list[tuple[float, ...]]:
        return [each for step in self.steps for each in step.targets]

    @property
    def taken(self) -> frozenset[str]:
        """The ids of the obstacles that are gone."""
        steps = (self.steps[number - 1] for number in self.done)
        return frozenset(step.obstacle for step in steps if isinstance(step, Pick)) - {""}

    def among(self, obstacles: Sequence[AnyObstacle]) -> Job:
        wanted = {step.obstacle for step in self.steps if isinstance(step, Reach)}
        steps, named = list(self.steps), [each for each in obstacles if each.id in wanted]
        for number, step in enumerate(self.steps, 1):
            is_known = isinstance(step, Reach) and any(each.id == step.obstacle for each in named)
            try:
                if number not in self.done:
                    steps[number - 1] = step.among(named if is_known else obstacles)
            except InputError as error:
                raise InputError(f"step {number}: {error}") from error
        return replace(self, steps=steps)

    def name_of(self, number: int) -> str:
        """A step, for a message."""
        step = self.steps[number - 1]
        what = f" {step.obstacle!r}" if isinstance(step, Reach) and step.obstacle else ""
        return f"step {number} ({type(step).__name__.lower()}{what})"
