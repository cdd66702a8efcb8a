"""The planner's front door."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.machine.model import Machine
from zmp_planner.manipulation.arm import plan_arm
from zmp_planner.manipulation.travel import Travel, plan_with_travel
from zmp_planner.motion.braking import brake
from zmp_planner.planning import recovery
from zmp_planner.planning.plan import Plan, arm_moves, plan_of, stance_of, trajectory_of
from zmp_planner.planning.request import (
    MAX_DISTANCE,
    Manipulation,
    Relocation,
    Request,
    State,
    joint_ends,
    rig_of,
    site_of,
)
from zmp_planner.relocation import window
from zmp_planner.relocation.drive import plan_drive
from zmp_planner.relocation.legs import Momentum
from zmp_planner.relocation.search import Errand
from zmp_planner.stability.rest import rest_slacks
from zmp_planner.stability.rig import Posture
from zmp_planner.stability.rocking import lingering_hazard
from zmp_planner.stability.scene import Scene
from zmp_planner.stability.selection import Selection
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.terrain.stance import Stance
from zmp_planner.terrain.surfaces import Bounds, Terrain

_AMPLE_MARGIN = 1.0  # m
_WARNING_STRIDE = 8  # samples
_ROLLING = 0.3  # m/s; a slower machine loses nothing by stopping first


class Planner:
    """Plans for one machine. Making one builds its solvers, so that no request has to."""

    def __init__(self, machine: Machine) -> None:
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

        `continuing` is a running plan and a time in it: the new plan then begins from that moving
        state, and `request.start` only says where the machine is now. Setting `cancel` ends the
        search. `progress` is told the name of each stage.
        """
        budget = Budget(request.timeout, cancel, progress)
        selection = Selection(budget, isinstance(request.goal, Relocation), continuing is not None)
        notes: list[str] = []
        try:
            _Job(self.machine, terrain, request, selection, notes).run(continuing)
        except InputError as error:
            return Plan(Status.INVALID_REQUEST, str(error), budget.elapsed)
        except Refusal as refusal:
            if selection.best is None or refusal.status is Status.CANCELLED:
                return Plan(refusal.status, str(refusal), budget.elapsed)
            if refusal.status is Status.TIMEOUT:
                notes.append("the timeout cut the search for a faster plan short")
        assert selection.best is not None
        plan = plan_of(*selection.best, self.machine.joint_names, continues=selection.continues)
        notes += _rocking_warning(selection, plan)
        return replace(
            plan,
            message="; ".join([_summary(plan, relocation=selection.relocation), *notes]),
            recovery_time=selection.recovery_time,
            planning_time=budget.elapsed,
        )


@dataclass
class _Job:
    machine: Machine
    terrain: Terrain
    request: Request
    selection: Selection
    notes: list[str]

    def __post_init__(self) -> None:
        self._rig = rig_of(self.machine, self.request)
        self._site = site_of(self.terrain, self.request)
        self._rng = np.random.default_rng(self.request.seed)

    def run(self, continuing: tuple[Plan, float] | None) -> None:
        start, goal = self.request.start, self.request.goal
        q, _ = joint_ends(self.machine, self.request)
        self._refuse_far_ends(start, goal)
        pose = np.array([start.x, start.y, start.yaw])
        if continuing is not None:
            if isinstance(goal, Relocation) and self._roll_on(goal, *continuing):
                return
            running, time = trajectory_of(continuing[0]), continuing[1]
            stop = brake(self._rig, running, stance_of(continuing[0]), running.index_at(time))[0]
            pose, q = self._lead_in(stop)
        if isinstance(goal, Relocation):
            self._relocate(goal, pose, q)
        else:
            self._manipulate(goal, pose, q)

    def _refuse_far_ends(self, start: State, goal: Relocation | Manipulation) -> None:
        extent = self.terrain.extent
        ends: list[tuple[str, State | Relocation]] = [("start", start)]
        if isinstance(goal, Relocation):
            ends.append(("goal", goal))
        for name, end in ends:
            if not extent.contains(Bounds.around(end.x, end.y)):
                raise Refusal(
                    Status(f"{name.upper()}_OFF_MAP"),
                    f"the {name} ({end.x:.2f}, {end.y:.2f}) is off the map, which spans x "
                    f"{extent.west:.1f} to {extent.east:.1f} and y {extent.south:.1f} to "
                    f"{extent.north:.1f}",
                )
            if (distance := np.hypot(end.x - start.x, end.y - start.y)) > MAX_DISTANCE:
                raise InputError(
                    f"the goal is {distance:.0f} m away; the limit is {MAX_DISTANCE:.0f}"
                )

    def _lead_in(self, motion: Trajectory) -> tuple[Array, Array]:
        """Put `motion` before the plan, and return the pose and joints that it ends with."""
        self.selection.lead_in = motion
        return np.array([motion.x[-1], motion.y[-1], motion.yaw[-1]]), motion.position[-1]

    def _ground_so_far(self, pose: Array, padding: float = 0.0) -> Bounds:
        lead_in = self.selection.lead_in
        if lead_in is None:
            return Bounds.around(pose[0], pose[1], padding)
        return Bounds.around(np.r_[lead_in.x, pose[0]], np.r_[lead_in.y, pose[1]], padding)

    def _recover(self, scene: Scene, stance: Stance, q: Array) -> tuple[Array, Array]:
        selection = self.selection
        way = recovery.recover(
            scene, stance, q, selection.budget, self._rng, relocation=selection.relocation
        )
        if way is not None:
            self.notes.append(way.note)
            if way.motion is not None:
                if selection.continues:
                    raise Refusal(
                        Status.START_UNSTABLE, "the running plan cannot stop within the rules"
                    )
                selection.recovery_time = way.motion.duration
                return self._lead_in(way.motion)
        return np.array([stance.x[0], stance.y[0], stance.yaw[0]]), q

    def _errand(self, goal: Relocation, pose: Array, q: Array, momentum: Momentum | None) -> Errand:
        point, before = np.array([goal.x, goal.y], dtype=float), self._ground_so_far(pose)
        return Errand(
            self._site,
            self._rig,
            pose,
            q,
            point,
            goal.yaw,
            goal.joints,
            self._rng,
            momentum,
            before,
        )

    def _relocate(self, goal: Relocation, pose: Array, q: Array) -> None:
        scene = self._site.scene(self._rig, self._ground_so_far(pose, recovery.REACH))
        pose, q = self._recover(scene, scene.settle(*pose), q)
        plan_drive(self._errand(goal, pose, q, None), self.selection)

    def _roll_on(self, goal: Relocation, running: Plan, time: float) -> bool:
        """Try to take over without stopping."""
        k, base = trajectory_of(running).index_at(time), running.base
        if abs(base.speed[k]) < _ROLLING or running.joints.velocity[k].any():
            return False
        level_speed = abs(base.speed[k]) / np.hypot(1, base.rise_ahead[k])
        momentum = Momentum(float(base.speed[k]), float(base.yaw_rate[k] / level_speed))
        pose = np.array([base.x[k], base.y[k], base.yaw[k]])
        errand = self._errand(goal, pose, running.joints.position[k], momentum)
        scene = self._site.scene(self._rig, Bounds.around(*np.c_[pose, errand.root][:2]))
        straight = scene.settle(*np.linspace(pose, errand.root, 60).T)
        slacks = rest_slacks(scene, straight, Posture(self._rig, errand.q[None]), driving=True)
        if min(slack.min() for slack in slacks.values()) < 0.02:
            return False
        try:
            plan_drive(errand, self.selection)
        except Refusal as refusal:
            if refusal.status is not Status.NO_PATH:
                raise
        return self.selection.best is not None

    def _manipulate(self, goal: Manipulation, pose: Array, q: Array) -> None:
        if goal.base_travel < 0 and not self._rig.base_limits.reverse_speed:
            raise InputError("base_travel is negative, but base_limits.reverse_speed is 0")
        scene = self._site.scene(self._rig, self._ground_so_far(pose, abs(goal.base_travel)))
        stance, target = scene.settle(*pose), self.machine.pose(goal.joints, q)
        # Both ends are looked at before any work, so that a hopeless request is refused at once.
        margin, _ = recovery.start_shortfall(scene, stance, q, relocation=False)
        travel = (
            Travel(scene, stance, goal.base_travel, q) if abs(goal.base_travel) > 1e-3 else None
        )
        end = stance if travel is None else travel.end
        slacks = rest_slacks(scene, end, Posture(self._rig, target[None]), driving=False)
        recovery.refuse_unless_standing(scene, slacks, "goal", end)
        if margin > 0:
            _, q = self._recover(scene, stance, q)
        self.selection.budget.enter("planning the arm's motion")
        if travel is None:
            plan_arm(scene, stance, q, target, goal.model, self.selection, self._rng)
        else:
            plan_with_travel(scene, travel, q, target, goal.model, self.selection, self._rng)
        if self.selection.best is None:
            rejected = self.selection.rejected
            why = (
                ""
                if rejected is None
                else f": in the best attempt, {rejected.violations[0].message}"
            )
            hint = "; `model: auto` may find one" if goal.model == "reduced" else ""
            raise Refusal(Status.NO_PATH, f"no safe motion to the goal was found{why}{hint}")


def _rocking_warning(selection: Selection, plan: Plan) -> list[str]:
    assert selection.scene is not None
    if plan.zmp.margin.min() > _AMPLE_MARGIN:
        return []
    # The plan is made, so neither the deadline nor a cancellation may interrupt this.
    selection.budget.timeout, selection.budget.cancel = np.inf, None
    some = np.s_[::_WARNING_STRIDE]
    posture = Posture(selection.scene.rig, plan.joints.position[some])
    if (k := lingering_hazard(selection.scene, stance_of(plan)[some], posture)) is None:
        return []
    time = plan.time[some][k]
    return [f"warning: on hard ground, rocking may take the whole margin at t = {time:.1f} s"]


def _summary(plan: Plan, *, relocation: bool) -> str:
    if not relocation:
        return f"a {plan.duration:.2f} s motion"
    length = stance_of(plan).strides.sum()
    moves = len(arm_moves(plan.joints.position))
    return (
        f"a {length:.1f} m drive in {plan.duration:.1f} s with {moves} arm move{'s' * (moves != 1)}"
    )
