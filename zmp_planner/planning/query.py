"""What every kind of goal is solved from: a request with its ground, and the state at its start."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arm.planner import ArmProblem
from zmp_planner.arm.roadmap import arm_slack
from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.checking.final_check import FinalCheck
from zmp_planner.errors import Refusal, Status
from zmp_planner.model.machine.model import Machine
from zmp_planner.motion.braking import brake
from zmp_planner.planning.plan import Plan, base_pose_of, departure_of, trajectory_of
from zmp_planner.planning.recovery import NO_WAY_IN, recover, withdraw
from zmp_planner.planning.request import (
    Request,
    environment_of,
    joint_ends,
    loaded_machine_of,
    require_described,
)
from zmp_planner.rules.contact import ends_of, touching
from zmp_planner.rules.hanging_clearance import HANGING_CLEARANCE
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.stability.touch import PLAY
from zmp_planner.stability.trajectory import Trajectory, concatenate, require_duration
from zmp_planner.world.terrain.fitness import require_fit
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

Continuing = tuple[Plan, float] | None
"""A running plan, and the time (s) in it at which the new one takes over."""
_FASTEST_CHECK = 20_000.0  # s of one body's motion in each second; thrice what a core manages


@dataclass(frozen=True, eq=False)
class Start:
    """The state in which the planned motion begins, and what comes before it."""

    pose: Array
    """x, y (m) and yaw (rad) in the map."""
    q: Array
    final_check: FinalCheck
    notes: tuple[str, ...] = ()

    def after(self, lead_in: Trajectory, recovery_time: float = 0.0) -> Start:
        """At the end of a stop or a recovery."""
        final_check = replace(self.final_check, lead_in=lead_in, recovery_time=recovery_time)
        return Start(lead_in.poses[-1], lead_in.position[-1], final_check, self.notes)

    def bounds(self, padding: float) -> Bounds:
        """The ground within `padding` (m) of the start and its lead-in."""
        lead_in = self.final_check.lead_in
        x, y, _ = self.pose if lead_in is None else lead_in.poses.T
        return Bounds.around(x, y, padding)


class Query:
    """One request for one machine on one terrain, with the time and the dice to solve it."""

    def __init__(
        self,
        machine: Machine,
        terrain: Terrain,
        request: Request,
        continuing: Continuing,
        budget: Budget,
    ) -> None:
        self.request, self.continuing, self.budget = request, continuing, budget
        self.loaded = loaded_machine_of(machine, terrain, request)
        self.environment = environment_of(terrain, request)
        if continuing is not None:
            self.environment = replace(self.environment, departure=departure_of(continuing[0]))
        self.foreseen: list[Plan] = []
        """Plans for the steps that follow, which a look-ahead has made."""
        self.rng = np.random.default_rng(request.seed)

    def another(self, request: Request, timeout: float) -> Query:
        """For the same caller, who may cancel it too."""
        budget = Budget(timeout, self.budget.cancel, self.budget.progress)
        budget.thoroughness = self.budget.thoroughness
        return Query(self.loaded.machine, self.environment.terrain, request, None, budget)

    def onward(self, request: Request) -> Query:
        """The same, in the time that this one has left."""
        query = self.another(request, left := self.budget.remaining)
        query.budget.spent_before = self.budget.spent_before + self.budget.timeout - left
        return query

    def start(self) -> Start:
        """Where the machine is now. Refuses a map or a start that cannot be planned on."""
        state, machine = self.request.start, self.loaded.machine
        q, _ = joint_ends(machine, self.request)
        if self.continuing is not None and self.loaded.pendulum is not None:
            raise Refusal(Status.NO_PATH, "with a hanging load, a plan can only begin from rest")
        require_described(machine)
        require_fit(self.environment.terrain, machine.support.size[0])
        self.refuse_off_map("start", state.x, state.y)
        relocates, continues = self.request.goal.relocates, self.continuing is not None
        final_check = FinalCheck(relocates, continues, environment=self.environment)
        return Start(np.array([state.x, state.y, state.yaw]), q, final_check)

    def stopped(self, start: Start) -> Start:
        """The start after the running plan's stop, if one is running."""
        if self.continuing is None:
            return start
        running, time = self.continuing
        motion = trajectory_of(running)
        stop, _ = brake(self.loaded, motion, base_pose_of(running), motion.index_at(time))
        start = replace(start, final_check=replace(start.final_check, start=ends_of(motion)[0]))
        return start.after(stop)

    def recovered(self, scene: PlanningScene, start: Start) -> Start:
        """The start after its recovery, if it breaks a rule."""
        base_pose, relocation = (
            scene.fit_base_pose(*start.pose, q=start.q),
            start.final_check.relocation,
        )
        scene = touching(scene, (start.pose, start.q))
        way = recover(scene, base_pose, start.q, self.budget, self.rng, relocation=relocation)
        if way is None:
            return start
        start = replace(start, notes=(*start.notes, way.note))
        if way.motion is None:
            return start
        if start.final_check.continues:
            raise Refusal(Status.START_UNSTABLE, "the running plan cannot stop within the rules")
        motion, before = way.motion, start.final_check.lead_in
        motion = motion if before is None else concatenate([before, motion])
        return start.after(motion, motion.duration)

    def withdrawn(self, scene: PlanningScene, start: Start) -> Start:
        """The start after its tool has left what it touches, which it has to before a drive."""
        base_pose = scene.fit_base_pose(*start.pose, q=start.q)
        touches = any(each.depths.any() for each in touching(scene, (start.pose, start.q)).touches)
        state = RestState.of(scene, base_pose, start.q)
        if not (
            touches or (self.loaded.pendulum and HANGING_CLEARANCE.slack_at_rest(state) < PLAY)
        ):
            return start
        still = replace(start, final_check=replace(start.final_check, relocation=False))
        still = self.recovered(scene, still)
        self.budget.enter("lifting the tool clear")
        problem = ArmProblem(scene, base_pose, still.q, still.q, "auto", still.final_check)
        if (motion := withdraw(problem, self.budget, self.rng)) is not None:
            return replace(start, notes=still.notes).after(motion, still.final_check.recovery_time)
        if arm_slack(scene, base_pose, start.q)[0] < 0:
            raise Refusal(Status.NO_PATH, NO_WAY_IN)
        return start

    def refuse_off_map(self, end: str, x: float, y: float) -> None:
        """Refuse an `end`, "start" or "goal", whose place (m) is beyond the map."""
        if not (extent := self.environment.terrain.extent).contains(Bounds.around(x, y)):
            raise Refusal(
                Status(f"{end.upper()}_OFF_MAP"),
                f"the {end} ({x:.2f}, {y:.2f}) is off the map, which spans x {extent.west:.1f} to "
                f"{extent.east:.1f} and y {extent.south:.1f} to {extent.north:.1f}",
            )

    def require_time_for(self, distance: float) -> None:
        """Refuse a drive of at least `distance` (m) if it could not even be checked in time."""
        limits, bodies = self.loaded.base_limits, 1 + len(self.loaded.machine.joints)
        require_duration(duration := distance / max(limits.speed, limits.reverse_speed))
        if duration * bodies / _FASTEST_CHECK > self.budget.timeout:
            raise Refusal(
                Status.TIMEOUT,
                f"the motion takes {duration / 60:.0f} minutes or more, which cannot be checked "
                f"within {self.budget.timeout:g} s; raise the timeout or the speed limit",
            )
