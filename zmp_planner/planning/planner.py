"""The planner's front door: a request becomes a problem, and a checked motion becomes a plan."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.checking.final_check import CheckedMotion, FinalCheck
from zmp_planner.errors import (
    InputError,
    Refusal,
    Status,
    items_of,
    require_range,
    require_type,
    unless_no_path,
    wrong_type,
)
from zmp_planner.machine.model import Machine
from zmp_planner.manipulation.arm import ArmProblem, plan_arm
from zmp_planner.manipulation.travel import Travel, plan_with_travel
from zmp_planner.motion.braking import brake
from zmp_planner.planning import recovery
from zmp_planner.planning.plan import Plan, base_pose_of, plan_of, require_motion, trajectory_of
from zmp_planner.planning.request import (
    MAX_DISTANCE,
    Manipulation,
    Relocation,
    Request,
    State,
    environment_of,
    joint_ends,
    loaded_machine_of,
)
from zmp_planner.relocation import window
from zmp_planner.relocation.drive import plan_drive
from zmp_planner.relocation.problem import EntryVelocity, RelocationProblem
from zmp_planner.relocation.route import GOAL_RADIUS
from zmp_planner.relocation.state_validator import RESERVE
from zmp_planner.soil.kinds import IDEAL
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.slack import rest_slacks
from zmp_planner.stability.trajectory import Trajectory, arm_moves, require_duration
from zmp_planner.terrain.fitness import doubts_about, require_fit
from zmp_planner.terrain.surfaces import Bounds, Terrain

WARNING = "warning: "
"""Begins each part of a plan's message that doubts the machine or the map."""
_ROLLING = 0.3  # m/s; a slower machine loses nothing by stopping first
_FASTEST_CHECK = 20_000.0  # s of one body's motion in each second; thrice what a core manages
_LEAST_TRAVEL = 1e-3  # m; less base travel is none


class Planner:
    """Plans for one machine. Making one builds its solvers, so that no request has to."""

    def __init__(self, machine: Machine) -> None:
        require_type("machine", machine, Machine)
        self.machine = machine
        if machine.joints:
            _ = machine.dynamics.linearisation
        window.solver()

    def plan(
        self,
        terrain: Terrain,
        request: Request,
        *,
        continuing: tuple[Plan, float] | None = None,
        cancel: threading.Event | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> Plan:
        """A checked plan, or a failed one that says why. The same seed gives the same plan.

        `continuing` is a running plan and a time (s) in it: the new plan then begins from that
        moving state, and `request.start` only says where the machine is now. Setting `cancel` ends
        the search. `progress` is told the name of each stage.
        """
        require_type("request", request, Request)
        if cancel is not None and not hasattr(cancel, "is_set"):
            raise wrong_type("cancel", cancel, "a threading.Event")
        if progress is not None and not callable(progress):
            raise wrong_type("progress", progress, "a function")
        if continuing is not None:
            _require_running(self.machine, continuing)
        return PlanningJob(
            self.machine, terrain, request, Budget(request.timeout, cancel, progress)
        ).plan(continuing)


@dataclass(frozen=True, eq=False)
class _Start:
    """The state in which the planned motion begins, and what comes before it."""

    pose: Array
    q: Array
    final_check: FinalCheck
    notes: tuple[str, ...] = ()

    def after(self, lead_in: Trajectory, recovery_time: float = 0.0) -> _Start:
        final_check = replace(self.final_check, lead_in=lead_in, recovery_time=recovery_time)
        return _Start(lead_in.poses[-1], lead_in.position[-1], final_check, self.notes)

    def bounds(self, padding: float) -> Bounds:
        """Around the start and its lead-in."""
        lead_in = self.final_check.lead_in
        x, y, _ = self.pose if lead_in is None else lead_in.poses.T
        return Bounds.around(x, y, padding)


class PlanningJob:
    """One request. A subclass may plan its drive in another way."""

    def __init__(
        self, machine: Machine, terrain: Terrain, request: Request, budget: Budget
    ) -> None:
        self._machine, self._request, self._budget = machine, request, budget
        self._loaded = loaded_machine_of(machine, terrain, request)
        self._environment = environment_of(terrain, request)
        self._rng = np.random.default_rng(request.seed)

    def plan(self, continuing: tuple[Plan, float] | None) -> Plan:
        """As `Planner.plan`."""
        budget = self._budget
        try:
            motion, start = self._solve(continuing)
        except InputError as error:
            return Plan(Status.INVALID_REQUEST, str(error), budget.elapsed)
        except Refusal as refusal:
            return Plan(
                refusal.status, "; ".join([str(refusal), *self._warnings()]), budget.elapsed
            )
        return self._plan_of(motion, start.final_check, start.notes)

    def _plan_of(
        self, motion: CheckedMotion, final_check: FinalCheck, notes: tuple[str, ...] = ()
    ) -> Plan:
        names, soil = self._machine.joint_names, motion.scene.safety.soil or IDEAL
        plan = plan_of(motion.trajectory, motion.report, names, continues=final_check.continues)
        notes = (f"{_summary(plan, relocation=final_check.relocation)} on {soil} soil", *notes)
        if self._budget.hurried:
            notes += ("the timeout cut the search for a faster plan short",)
        doubts = (*motion.report.doubts, *_about_the_turns(plan, self._machine.support.size[0]))
        notes += tuple(f"{WARNING}{doubt}" for doubt in doubts)
        return replace(
            plan,
            message="; ".join([*notes, *self._warnings()]),
            crs=self._environment.terrain.crs,
            recovery_time=final_check.recovery_time,
            soil=soil,
            planning_time=self._budget.elapsed,
        )

    def _warnings(self) -> list[str]:
        of_the_map = doubts_about(self._environment.terrain, self._machine.support.size[0])
        of_the_stems = getattr(self._request.obstacles, "doubts", ())
        return [f"{WARNING}{each}" for each in (*self._machine.doubts, *of_the_map, *of_the_stems)]

    def _drive(self, problem: RelocationProblem) -> CheckedMotion:
        return plan_drive(problem, self._budget, self._rng)

    def _admit(self, goal: Relocation) -> None:
        """Refuse a hopeless goal before any work."""
        _refuse_off_map(self._environment.terrain, "goal", goal.x, goal.y)
        require_near(self._request.start, goal)
        start, limits = self._request.start, self._loaded.base_limits
        distance = np.hypot(goal.x - start.x, goal.y - start.y)
        self._require_time_for(distance / max(limits.speed, limits.reverse_speed))

    def _require_time_for(self, duration: float) -> None:
        """Refuse a motion of at least `duration` (s) if it could not even be checked in time."""
        require_duration(duration)
        if duration * (1 + len(self._machine.joints)) / _FASTEST_CHECK > self._budget.timeout:
            raise Refusal(
                Status.TIMEOUT,
                f"the motion takes {duration / 60:.0f} minutes or more, which cannot be checked "
                f"within {self._budget.timeout:g} s; raise the timeout or the speed limit",
            )

    def _solve(self, continuing: tuple[Plan, float] | None) -> tuple[CheckedMotion, _Start]:
        state, goal = self._request.start, self._request.goal
        q, _ = joint_ends(self._machine, self._request)
        require_fit(self._environment.terrain, self._machine.support.size[0])
        _refuse_off_map(self._environment.terrain, "start", state.x, state.y)
        if isinstance(goal, Relocation):
            self._admit(goal)
        final_check = FinalCheck(
            isinstance(goal, Relocation), continuing is not None, environment=self._environment
        )
        start = _Start(np.array([state.x, state.y, state.yaw]), q, final_check)
        if continuing is not None:
            running, index = continuing[0], trajectory_of(continuing[0]).index_at(continuing[1])
            if isinstance(goal, Relocation) and (motion := self._roll_on(goal, running, index)):
                return motion, start
            stop, _ = brake(self._loaded, trajectory_of(running), base_pose_of(running), index)
            start = start.after(stop)
        if isinstance(goal, Manipulation):
            return self._manipulate(goal, start)
        scene = self._environment.scene(
            self._loaded, start.bounds(recovery.REACH * self._loaded.support.size[0])
        )
        start = self._recovered(scene, start)
        return self._drive(self._relocation(goal, start.pose, start.q, start.final_check)), start

    def _recovered(self, scene: PlanningScene, start: _Start) -> _Start:
        base_pose, relocation = scene.fit_base_pose(*start.pose), start.final_check.relocation
        way = recovery.recover(
            scene, base_pose, start.q, self._budget, self._rng, relocation=relocation
        )
        if way is None:
            return start
        start = replace(start, notes=(*start.notes, way.note))
        if way.motion is None:
            return start
        if start.final_check.continues:
            raise Refusal(Status.START_UNSTABLE, "the running plan cannot stop within the rules")
        return start.after(way.motion, way.motion.duration)

    def _relocation(
        self, goal: Relocation, pose: Array, q: Array, final_check: FinalCheck
    ) -> RelocationProblem:
        return RelocationProblem(
            environment=self._environment,
            loaded=self._loaded,
            start=pose,
            q=q,
            goal=np.array([goal.x, goal.y], dtype=float),
            goal_yaw=goal.yaw,
            goal_joints=goal.joints,
            final_check=final_check,
        )

    def _roll_on(self, goal: Relocation, running: Plan, index: int) -> CheckedMotion | None:
        """A drive that takes over at the running plan's sample `index`, without stopping."""
        base, q = running.base, running.joints.position[index]
        if abs(base.speed[index]) < _ROLLING or running.joints.velocity[index].any():
            return None
        level_speed = abs(base.speed[index]) / np.hypot(1, base.rise_ahead[index])
        entry = EntryVelocity(float(base.speed[index]), float(base.yaw_rate[index] / level_speed))
        pose = np.array([base.x[index], base.y[index], base.yaw[index]])
        problem = replace(
            self._relocation(goal, pose, q, FinalCheck(True, continues=True)), entry=entry
        )
        if np.hypot(base.x[-1] - goal.x, base.y[-1] - goal.y) <= GOAL_RADIUS:
            problem = replace(problem, previous=trajectory_of(running).poses[index:])
        x, y, yaw = np.linspace(pose, problem.root, 60).T
        scene = self._environment.scene(self._loaded, Bounds.around(x, y))
        slacks = rest_slacks(scene, scene.fit_base_pose(x, y, yaw), q, driving=True)
        if min(slack.min() for slack in slacks.values()) >= RESERVE:
            with unless_no_path():
                return self._drive(problem)
        return None

    def _manipulate(self, goal: Manipulation, start: _Start) -> tuple[CheckedMotion, _Start]:
        if goal.base_travel < 0 and not self._loaded.base_limits.reverse_speed:
            raise InputError("base_travel is negative, but base_limits.reverse_speed is 0")
        limits = self._loaded.base_limits
        self._require_time_for(abs(goal.base_travel) / max(limits.speed, limits.reverse_speed))
        scene = self._environment.scene(self._loaded, start.bounds(abs(goal.base_travel)))
        base_pose, target = (
            scene.fit_base_pose(*start.pose),
            self._machine.pose(goal.joints, start.q),
        )
        # Both ends are looked at before any work, so that a hopeless request is refused at once.
        needs_recovery = bool(
            recovery.start_shortfalls(scene, base_pose, start.q, relocation=False)
        )
        travel = None
        if abs(goal.base_travel) > _LEAST_TRAVEL:
            travel = Travel(scene, base_pose, goal.base_travel, start.q)
        end = base_pose if travel is None else travel.end
        slacks = rest_slacks(scene, end, target, driving=False)
        recovery.refuse_unless_standing(scene, slacks, "goal", end, target)
        if needs_recovery:
            start = self._recovered(scene, start)
        self._budget.enter("planning the arm's motion")
        problem = ArmProblem(scene, base_pose, start.q, target, goal.model, start.final_check)
        if travel is None:
            return plan_arm(problem, self._budget, self._rng), start
        return plan_with_travel(problem, travel, self._budget, self._rng), start


def _require_running(machine: Machine, continuing: tuple[Plan, float]) -> None:
    if len(pair := items_of("continuing", continuing, "a plan and a time")) != 2:
        raise wrong_type("continuing", continuing, "a plan and a time")
    require_motion("the plan in continuing", pair[0], machine)
    require_range("the time in continuing", pair[1], 0)


def _about_the_turns(plan: Plan, length: float) -> list[str]:
    """Of a machine of `length` (m) that ends where it began, and turns far more than it has to."""
    base = plan.base
    turned, needed = np.abs(np.diff(base.yaw)).sum(), abs(base.yaw[-1] - base.yaw[0])
    if (
        turned < needed + np.pi / 2
        or np.hypot(base.x[-1] - base.x[0], base.y[-1] - base.y[0]) > 0.1 * length
    ):
        return []
    return [f"it turns through {turned:.1f} rad to end {needed:.1f} rad from how it began"]


def _refuse_off_map(terrain: Terrain, end: str, x: float, y: float) -> None:
    if not (extent := terrain.extent).contains(Bounds.around(x, y)):
        raise Refusal(
            Status(f"{end.upper()}_OFF_MAP"),
            f"the {end} ({x:.2f}, {y:.2f}) is off the map, which spans x {extent.west:.1f} to "
            f"{extent.east:.1f} and y {extent.south:.1f} to {extent.north:.1f}",
        )


def require_near(start: State, goal: Relocation) -> None:
    if (distance := np.hypot(goal.x - start.x, goal.y - start.y)) > MAX_DISTANCE:
        raise InputError(f"the goal is {distance:.0f} m away; the limit is {MAX_DISTANCE:.0f}")


def _summary(plan: Plan, *, relocation: bool) -> str:
    if not relocation:
        return f"a {plan.duration:.2f} s motion"
    length = base_pose_of(plan).strides.sum()
    moves = len(arm_moves(plan.joints.position))
    return (
        f"a {length:.1f} m drive in {plan.duration:.1f} s with {moves} arm move{'s' * (moves != 1)}"
    )
