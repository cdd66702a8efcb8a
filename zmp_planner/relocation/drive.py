"""Plan a relocation: guide, RRT, shortcuts, rounding, refinement and timing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import Refusal, Status
from zmp_planner.manipulation.arm import plan_arm
from zmp_planner.manipulation.roadmap import arm_comfort
from zmp_planner.motion.primitives import Drive, time_drive, time_turn
from zmp_planner.relocation.gate import Gate
from zmp_planner.relocation.legs import Leg, Momentum, Turn, make_legs
from zmp_planner.relocation.refine import refine
from zmp_planner.relocation.route import GOAL_RADIUS, Route
from zmp_planner.relocation.search import Errand, find_routes
from zmp_planner.stability.selection import Selection
from zmp_planner.stability.trajectory import Trajectory, concatenate, from_samples

_EFFORTS = (1.0, 0.85, 0.6, 0.3, 0.1)
_CURED_BY_SLOWING = {
    "margin", "friction", "normal_force", "speed", "reverse_speed", "acceleration", "jerk",
    "yaw_rate", "yaw_acceleration", "sideways", "at_rest",
}  # fmt: skip


def plan_drive(errand: Errand, selection: Selection) -> None:
    """Offer drives until one passes. Raises a `Refusal` if there is no route."""
    budget = selection.budget
    for gate, route in find_routes(errand, budget):
        builder = DriveBuilder(errand, gate, selection)
        budget.enter("rounding corners")
        legs = builder.legs(route, rounded=True)
        if budget.is_short:
            builder.offer(legs)
        budget.enter("refining")
        if builder.offer(builder.refined(legs)) or selection.best or builder.offer(legs):
            return
        if builder.offer(builder.legs(route, rounded=False)):
            return
    fault = "the arm could not make its moves"
    if selection.rejected is not None:
        fault = selection.rejected.violations[0].message
    raise Refusal(Status.NO_PATH, f"no route passed the check; in the last, {fault}")


@dataclass
class DriveBuilder:
    """The stages from a route to a checked motion."""

    errand: Errand
    gate: Gate
    selection: Selection

    def __post_init__(self) -> None:
        self._timed: dict[tuple[Leg, float], Trajectory | None] = {}

    def legs(self, route: Route, *, rounded: bool) -> list[Leg]:
        momentum: Momentum | None = self.errand.momentum
        if momentum is not None:
            route = route.with_pose(0, self.errand.start, 0)
        return make_legs(
            self.gate, route, self.selection.budget, rounded=rounded, momentum=momentum
        )

    def refined(self, legs: list[Leg]) -> list[Leg]:
        """Each drive in its refined shape, if that is faster."""
        result = []
        for leg in legs:
            result.append(leg)
            if isinstance(leg, Drive):
                arm = int(np.abs(self.gate.arms - leg.q).sum(axis=1).argmin())
                shaped = refine(self.gate, leg, arm, self.selection.budget)
                if shaped is not leg:
                    result[-1] = min(leg, shaped, key=self._duration)
        return result

    def offer(self, legs: list[Leg]) -> bool:
        """Time the legs and check them, slowing those in which the check finds a fault."""
        self.selection.budget.enter("timing and checking")
        efforts = np.zeros(len(legs), dtype=int)
        while efforts.max(initial=0) < len(_EFFORTS):
            timed = [self._time(leg, _EFFORTS[k]) for leg, k in zip(legs, efforts, strict=True)]
            parts = [part for part in timed if part is not None]
            if len(parts) < len(legs):
                return False
            x, y, yaw = self.errand.start
            motion = concatenate(parts or [from_samples(x, y, yaw, self.errand.q)])
            ending = self._ending(motion)
            missed_by = np.linalg.norm(self.errand.point - (motion.x[-1], motion.y[-1]))
            if ending is None or missed_by > GOAL_RADIUS:
                return False
            if self.selection.offer(self.gate.scene, ending):
                return True
            assert self.selection.rejected is not None
            found = self.selection.rejected.violations
            if not legs or any(violation.rule not in _CURED_BY_SLOWING for violation in found):
                return False
            ends = self.selection.delay + np.cumsum([part.duration for part in parts])
            times = [time for violation in found for time in (violation.time, violation.first_time)]
            efforts[np.unique(np.minimum(np.searchsorted(ends, times), len(legs) - 1))] += 1
        return False

    def _duration(self, leg: Leg) -> float:
        timed = self._time(leg, 1.0)
        return np.inf if timed is None else timed.duration

    def _time(self, leg: Leg, effort: float) -> Trajectory | None:
        if (leg, effort) not in self._timed:
            self.selection.budget.check()
            scene = self.gate.scene
            if isinstance(leg, Drive):
                timed: Trajectory | None = time_drive(scene, leg, effort)
            elif isinstance(leg, Turn):
                timed = time_turn(scene, leg.at, leg.start, leg.end, leg.q, effort)
            else:
                timed = self._arm_motion(leg.pose, leg.start, leg.end)
            self._timed[leg, effort] = timed
        return self._timed[leg, effort]

    def _ending(self, motion: Trajectory) -> Trajectory | None:
        """The motion, followed by the move to the arm pose that was asked for."""
        if not self.errand.goal_joints:
            return motion
        scene, held = self.gate.scene, motion.position[-1]
        pose = np.array([motion.x[-1], motion.y[-1], motion.yaw[-1]])
        # The joints that the goal leaves free stay as they are, unless that breaks a rule.
        goals = np.array(
            [scene.rig.machine.pose(self.errand.goal_joints, q) for q in (held, *self.gate.arms)]
        )
        for goal in goals[arm_comfort(scene, scene.settle(*pose), goals) > 0][:2]:
            if (move := self._arm_motion(pose, held, goal)) is not None:
                return concatenate([motion, move])
        return None

    def _arm_motion(self, pose: Array, start: Array, end: Array) -> Trajectory | None:
        scene, alone = self.gate.scene, Selection(self.selection.budget, relocation=True)
        # Waving every joint would save a fraction of a second, which no operator would thank.
        for model in ("reduced", "full"):
            if alone.best is None:
                plan_arm(scene, scene.settle(*pose), start, end, model, alone, self.errand.rng)
        self.selection.rejected = alone.rejected or self.selection.rejected
        return None if alone.best is None else alone.best[0]
