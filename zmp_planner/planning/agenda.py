"""Which of a job's steps comes next. Planning ahead and working on the machine both go by this."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.goals.goal import Goal, State
from zmp_planner.goals.job import LETS_GO, Job, Pick, Place, Stow
from zmp_planner.goals.reach import Errand, Reach
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.machine.rigid import transform
from zmp_planner.planning.plan import Motion, Plan, motions_of
from zmp_planner.planning.request import Request, Stages
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.obstacles import AnyObstacle, merged, without
from zmp_planner.world.put_down import distance_from, put_down

_FORESIGHT = 3  # later steps that a stance is chosen for
_OWN_FAULTS = (Status.GOAL_UNSTABLE, Status.GOAL_OFF_MAP, Status.NO_PATH, Status.TIMEOUT)


@dataclass(frozen=True, eq=False)
class Agenda:
    """A job as far as it has got. Steps go by their numbers."""

    job: Job
    refusals: Mapping[int, tuple[int, Plan]] = field(default_factory=dict)
    """For each step that could not be planned: how many were done by then, and its failed plan."""
    put_down: Mapping[int, AnyObstacle] = field(default_factory=dict)
    """For each place that has been seen to its end: its load, as it lies."""

    @cached_property
    def _rounds(self) -> list[list[int]]:
        """Each pick with the steps that carry its load, and each other step by itself."""
        rounds, is_loaded = list[list[int]](), False
        for number, step in enumerate(self.job.steps, 1):
            if not is_loaded or isinstance(step, Pick):
                rounds.append([])
            rounds[-1].append(number)
            is_loaded = isinstance(step, Pick) or (is_loaded and not isinstance(step, LETS_GO))
        return rounds

    def _is_free(self, numbers: list[int]) -> bool:
        """A round that ends with its load held has to keep its turn."""
        first, last = (self.job.steps[numbers[k] - 1] for k in (0, -1))
        return isinstance(first, Pick) and first.any_order and isinstance(last, LETS_GO)

    def choices(self) -> list[int]:
        """The steps that may come next. There are none once the job has ended."""
        done = set(self.job.done)
        for numbers in self._rounds:
            if 0 < len(left := [each for each in numbers if each not in done]) < len(numbers):
                return left[:1]
        for is_free, alike in itertools.groupby(self._rounds, self._is_free):
            rounds = list(alike)
            for group in [rounds] if is_free else [[each] for each in rounds]:
                if max(done, default=0) > group[-1][-1]:
                    continue  # its turn has passed
                left = [numbers[0] for numbers in group if numbers[0] not in done]
                fresh = [each for each in left if each not in self.refusals]
                # A tree that has been felled since may have opened the way.
                again = [k for k in left if k not in fresh and self.refusals[k][0] < len(done)]
                if found := fresh or (again if is_free else []):
                    return found
                if left and not self.job.keep_going:
                    return []
        return []

    def next(self, place: Sequence[float]) -> int | None:
        """The nearest of the choices to a `place` (x, y). One whose place is unknown comes last."""

        def distance(number: int) -> float:
            found = math.dist(self.job.steps[number - 1].target or place, place)
            return math.inf if math.isnan(found) else found

        return min(self.choices(), key=distance, default=None)

    def after(self, number: int) -> Agenda:
        """Once that step is done."""
        return replace(self, job=replace(self.job, done=(*self.job.done, number)))

    def carried_out(self, number: int, machine: Machine, request: Request, end: State) -> Agenda:
        """The same, where the step's `request` has left the machine at `end`."""
        agenda = self.after(number)
        if not isinstance(self.job.steps[number - 1], Place):
            return agenda
        rotation = None  # what hangs may have turned any way
        if machine.hanger is None and request.payload.hang is None:
            q, heading = (
                machine.pose(end.joints, machine.home, np.inf),
                transform(rpy=(0, 0, end.yaw)),
            )
            rotation = machine.tool_frames(np.zeros(3), heading[:3, :3], q[None])[1][0]
        spot = request.goal.target
        load = put_down(request.payload, spot, rotation, request.obstacles, _name_of(number))
        return replace(agenda, put_down={**self.put_down, number: load})

    def may_leave_out(self, number: int, status: Status) -> bool:
        """Whether another step may take the turn of one that was refused with that `status`."""
        lets_go = isinstance(self.job.steps[number - 1], LETS_GO)
        return self._round_of(number)[0] == number and not lets_go and status in _OWN_FAULTS

    def refused(self, number: int, plan: Plan) -> Agenda:
        """Once that step has got no plan. Raises a `Refusal` if no other can take its turn."""
        if not self.may_leave_out(number, plan.status):
            raise Refusal(plan.status, f"{self.job.name_of(number)}: {plan.message}")
        refusal = len(self.job.done), replace(plan, step=number)
        return replace(self, refusals={**self.refusals, number: refusal})

    @property
    def skipped(self) -> tuple[Plan, ...]:
        """The failed plans of the steps that are still not done."""
        return tuple(plan for k, (_, plan) in self.refusals.items() if k not in self.job.done)

    def conclusion(self) -> list[str]:
        """What has been left out, once there is no next step. Raises a `Refusal` if none may be."""
        skipped = self.skipped
        faults = [f"{self.job.name_of(plan.step)}: {plan.message}" for plan in skipped]
        if skipped and not (self.job.keep_going and self.job.done):
            raise Refusal(
                skipped[0].status, faults[0] + f" (and {len(faults) - 1} more)" * (len(faults) > 1)
            )
        return [f"left out {each}" for each in faults]

    def request(self, whole: Request, number: int, start: State, payload: Payload) -> Request:
        """One step of the `whole`, from `start` and with that `payload`."""
        if not payload.has_mass:
            payload = self.picked_before(number, payload)
        goal, obstacles = self.goal_of(number), self.obstacles(whole.obstacles)
        return replace(whole, start=start, goal=goal, payload=payload, obstacles=obstacles)

    def goal_of(self, number: int, step: Goal | None = None) -> Goal:
        """That step with what has to follow it. Give the `step` if it has moved."""
        step = step or self.job.steps[number - 1]
        if not isinstance(step, Reach):
            return step
        carry = [self.job.steps[k - 1] for k in self._round_of(number)[1:]]
        # An obstacle that is out of sight cannot be looked ahead to.
        carry = [*itertools.takewhile(lambda each: not np.isnan(each.target).any(), carry)]
        later = self._later(number)
        return Errand.of(step, later=later, carry=carry if isinstance(step, Pick) else None)

    def picked_before(self, number: int, payload: Payload) -> Payload:
        """The `payload`, with the grasp of the pick whose load that step carries, if any."""
        first = self._round_of(number)[0]
        return payload if first == number else self.payload_after(first, payload)

    def obstacles(self, given: Sequence[AnyObstacle]) -> Sequence[AnyObstacle]:
        """Those that are `given` and not yet taken away, and the loads that have been put down."""
        standing = without(given, self.job.taken)
        return merged(standing, self._loads_lying(standing))

    def _round_of(self, number: int) -> list[int]:
        return next(each for each in self._rounds if number in each)

    def _loads_lying(self, standing: Sequence[AnyObstacle]) -> list[AnyObstacle]:
        """The loads that have been put down, and not picked up again."""
        lying, held = list[AnyObstacle](), Payload()
        for number in self.job.done:
            step = self.job.steps[number - 1]
            if isinstance(step, Place) and number in self.put_down:
                lying.append(self.put_down[number])
            elif isinstance(step, Place):  # before the job was resumed, so its heading is not known
                beneath = [*standing, *lying]
                lying.append(put_down(held, step.target, None, beneath, _name_of(number)))
            elif isinstance(step, Pick) and not step.obstacle:
                there = [each for each in lying if not distance_from(each, step.target)]
                lying = [each for each in lying if each not in there[-1:]]
            held = self.payload_after(number, held)
        return lying

    def payload_after(self, number: int, payload: Payload) -> Payload:
        """What the machine holds after that step, if it held `payload` during it."""
        step = self.job.steps[number - 1]
        if isinstance(step, Stow):
            return Payload(bunk_mass=payload.bunk_mass + payload.heaviest)
        return payload.exchanged_for(step.grasp) if isinstance(step, Pick | Place) else payload

    def _later(self, number: int) -> tuple[Reach | tuple[float, ...], ...]:
        """The next few steps that have a place."""
        agenda, found = self, list[Reach | tuple[float, ...]]()
        while len(found) < _FORESIGHT and (place := self.job.steps[number - 1].target):
            agenda = agenda.after(number)
            if (following := agenda.next(place)) is None:
                break
            step = self.job.steps[(number := following) - 1]
            if not step.target or math.isnan(step.target[0]):
                break
            found.append(step if isinstance(step, Reach) else step.target)
        return tuple(found)


def _name_of(place: int) -> str:
    return f"put down in step {place}"


def begun(job: Job) -> Agenda:
    """Raises `InputError` if nothing is left of it."""
    if not (agenda := Agenda(job)).choices():
        raise InputError("every step of the job is done already")
    return agenda


def state_after(motion: Trajectory, joint_names: Sequence[str]) -> State:
    """Where a motion leaves the machine."""
    x, y, yaw = motion.poses[-1].tolist()
    return State(x, y, yaw, dict(zip(joint_names, motion.position[-1].tolist(), strict=True)))


def numbered(job: Job, motions: Sequence[Motion]) -> list[int]:
    """The step of each motion. Those that do not say are taken in the job's own order."""
    left = (number for number in itertools.count(1) if number not in job.done)
    return [each.step or number for each, number in zip(motions, left, strict=False)]


def requests_for(machine: Machine, whole: Request, motions: Sequence[Motion]) -> list[Request]:
    """The request for each of a job's motions. Raises `InputError` if one is out of turn."""
    assert isinstance(whole.goal, Job)
    agenda, start, payload, requests = Agenda(whole.goal), whole.start, whole.payload, []
    for number, motion in zip(numbered(whole.goal, motions), motions, strict=True):
        with suppress(Refusal):  # steps that come before it may have been left out
            while (choices := agenda.choices()) and number not in choices:
                agenda = agenda.refused(choices[0], Plan(Status.NO_PATH, ""))
        if number not in agenda.choices():
            raise InputError(f"the plan has a step {number} where the job cannot take it")
        requests.append(agenda.request(whole, number, start, payload))
        start, payload = state_after(motion.trajectory, machine.joint_names), requests[-1].payload
        agenda = agenda.carried_out(number, machine, requests[-1], start)
        payload = agenda.payload_after(number, payload)
    return requests


def stages_of(machine: Machine, request: Request, plan: Plan) -> Stages:
    """Through the samples of a plan's steps, end to end. Any other plan is one stage."""
    if not plan.steps:
        return [(0, request)]
    firsts = itertools.accumulate((len(each.time) for each in plan.steps), initial=0)
    return [*zip(firsts, requests_for(machine, request, motions_of(plan)), strict=False)]


def in_order(job: Job, motions: Sequence[Motion]) -> Job:
    """Only the steps of those motions, in their order."""
    steps = [job.steps[number - 1] for number in (*job.done, *numbered(job, motions))]
    return Job(steps, job.keep_going, done=range(1, len(job.done) + 1))
