"""Plan a job step by step, and each pick with a look at what has to follow."""

from dataclasses import replace

import numpy as np

from zmp_planner.arm.planner import ArmProblem
from zmp_planner.checking.final_check import CheckedMotion, FinalCheck
from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.goals.job import Job
from zmp_planner.goals.reach import Errand, Reach
from zmp_planner.planning.agenda import begun, state_after
from zmp_planner.planning.answer import WARNING, answer, failure, warnings_of
from zmp_planner.planning.cure import with_cure
from zmp_planner.planning.plan import Plan, trajectory_of
from zmp_planner.planning.query import Query, Start
from zmp_planner.planning.recovery import NO_WAY_IN, withdraw
from zmp_planner.planning.solvers import reach, solve
from zmp_planner.world.obstacles import without
from zmp_planner.world.terrain.surfaces import Bounds

_STANCES = 3  # that are tried for one pick
_ABOUT_THE_STANCE = (Status.START_UNSTABLE, Status.NO_PATH)


def plan_query(query: Query) -> Plan:
    """The plan for any kind of goal, or a failed one that says why."""
    if not isinstance(job := query.request.goal, Job):
        return with_cure(query, answer(query, solve)[0])
    try:
        return _plan_job(job, query)
    except (InputError, Refusal) as error:
        return failure(query, error)


def _plan_job(job: Job, query: Query) -> Plan:
    if query.continuing is not None:
        raise InputError("a job begins from rest, and cannot be `continuing`")
    whole, names, common = query.request, query.loaded.machine.joint_names, warnings_of(query)
    agenda, start, payload = begun(job), whole.start, whole.payload
    steps, foreseen = list[Plan](), list[Plan]()
    while (number := agenda.next((start.x, start.y))) is not None:
        request = agenda.request(whole, number, start, payload)
        if not foreseen:
            step = query.another(request, whole.timeout)
            foreseen = [answer(step, solve)[0], *step.foreseen]
        plan = _without(foreseen.pop(0), common)
        if not plan.ok:
            # A cure takes several plans, so only the first refusal gets one.
            plan = plan if agenda.skipped else with_cure(step, plan)
            agenda, foreseen = agenda.refused(number, plan), []
            continue
        steps.append(replace(plan, step=number))
        start = state_after(trajectory_of(plan), names)
        agenda = agenda.carried_out(number, query.loaded.machine, request, start)
        payload = agenda.payload_after(number, request.payload)
    left_out, seconds = agenda.conclusion(), sum(each.duration for each in steps)
    summary = f"{len(steps)} of {len(job.steps)} steps in {seconds:.1f} s on {steps[0].soil} soil"
    return Plan(
        Status.OK,
        "; ".join([summary, *warnings_of(query, *left_out, *_warnings_by_step(steps))]),
        query.budget.elapsed,
        names,
        soil=steps[0].soil,
        crs=steps[0].crs,
        latencies=steps[0].latencies,
        grip_needed=max(each.grip_needed for each in steps),
        steps=tuple(steps),
        skipped=agenda.skipped,
    )


def _without(plan: Plan, warnings: list[str]) -> Plan:
    """What holds for every step is said once, by the job."""
    return replace(plan, message=plan.message.removesuffix("".join(f"; {w}" for w in warnings)))


def _warnings_by_step(steps: list[Plan]) -> list[str]:
    numbers: dict[str, list[str]] = {}
    for plan in steps:
        for warning in plan.message.split(f"; {WARNING}")[1:]:
            numbers.setdefault(warning, []).append(str(plan.step))
    return [
        f"in step {each[0]}{f' and {len(each) - 1} more' * (len(each) > 1)}, {warning}"
        for warning, each in numbers.items()
    ]


@solve.register
def _errand(goal: Errand, query: Query) -> tuple[CheckedMotion, Start]:
    """A pick is made only from a stance that its load can be carried away from."""
    # A plan that takes over in motion has no time for this. Its last arm move is planned at rest.
    if goal.carry is None or query.continuing is not None:
        return reach(goal, query)
    fault: Refusal | None = None
    for _ in range(_STANCES if goal.drive else 1):
        try:
            motion, start = reach(goal, query)
        except Refusal as refusal:
            raise (
                refusal if fault is None or refusal.status is Status.CANCELLED else fault
            ) from None
        try:
            query.foreseen = _carried(goal, query, motion)
        except Refusal as refusal:
            if refusal.status is Status.CANCELLED:
                raise
            status = Status.NO_PATH if refusal.status in _ABOUT_THE_STANCE else refusal.status
            fault = Refusal(status, f"its load could not be carried on: {refusal}")
            if status is not Status.NO_PATH:
                break
            goal = replace(goal, shunned=(*goal.shunned, tuple(motion.trajectory.poses[-1, :2])))
            query.budget.effort = np.inf
        else:
            return motion, start
    assert fault is not None
    raise fault


def _carried(goal: Errand, query: Query, motion: CheckedMotion) -> list[Plan]:
    """The plans for the steps that carry the load. Raises a `Refusal` if one has none."""
    names, plans = query.loaded.machine.joint_names, list[Plan]()
    request = replace(
        query.request,
        start=state_after(motion.trajectory, names),
        goal=replace(goal, obstacle=""),
        payload=query.request.payload.exchanged_for(goal.grasp),
        obstacles=without(query.request.obstacles, [goal.obstacle]),
    )
    if not goal.carry:
        _require_a_way_in(query.onward(request))
    for number, step in enumerate(goal.carry or (), 1):
        if isinstance(step, Reach):
            step = Errand.of(step, later=goal.later[number:])
        onward = query.onward(replace(request, goal=step))
        if not (plan := answer(onward, solve)[0]).ok:
            # Where an arm motion ends depends on the stance too.
            stays = plan.status is Status.GOAL_UNSTABLE and not step.target
            raise Refusal(
                Status.NO_PATH if stays else plan.status, _without(plan, warnings_of(query)).message
            )
        plans.append(plan)
        request = replace(request, start=state_after(trajectory_of(plan), names))
    return plans


def _require_a_way_in(query: Query) -> None:
    """With nowhere to take its load, the arm has at least to be able to draw it in."""
    start = query.start()
    scene = query.environment.scene(query.loaded, Bounds.around(*start.pose[:2]))
    base_pose = scene.fit_base_pose(*start.pose, q=start.q)
    problem = ArmProblem(scene, base_pose, start.q, start.q, "auto", FinalCheck())
    if withdraw(problem, query.budget, query.rng) is None:
        raise Refusal(Status.NO_PATH, NO_WAY_IN)
