"""The arm motion that is offered once the guard has stopped the machine."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.drive.driving_poses import driving_poses
from zmp_planner.execution.supervisor.link import Link, Pending
from zmp_planner.execution.supervisor.observer import Observer
from zmp_planner.goals.goal import State
from zmp_planner.goals.manipulation import Manipulation
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.planner import Planner
from zmp_planner.planning.request import Request, environment_of, joint_ends
from zmp_planner.rules.margin import MARGIN
from zmp_planner.rules.slack import least_slack, rest_slacks
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.world.terrain.blind_patch import rises_of
from zmp_planner.world.terrain.surfaces import Bounds, Plane, Terrain

_SAME_JOINTS = 0.01  # rad or m
_STEEPEST = 80.0  # degrees that a `Plane` takes


@dataclass(frozen=True, eq=False)
class OfferedRecovery:
    plan: Plan
    ground: Plane | None
    """The ground as the IMU has it, if the plan is for that in place of the map."""

    def is_asked_for(self, request: Request) -> bool:
        """Whether a request is for this motion's end, and for nothing else."""
        goal, plan = request.goal, self.plan
        if not plan.ok or goal.relocates or goal.is_relative:
            return False
        asked = {**request.start.joints, **goal.joints}
        gaps = [asked.get(name, np.inf) for name in plan.joint_names] - plan.joints.position[-1]
        return bool((np.abs(gaps) < _SAME_JOINTS).all())


class RecoveryOffer:
    """Plans a recovery once the machine stands, and proposes it."""

    def __init__(self, link: Link, observer: Observer) -> None:
        self._link, self._observer = link, observer
        self.withdraw()

    def withdraw(self) -> None:
        self._after: Request | None = None
        self._job: Pending | None = None
        self._found: OfferedRecovery | None = None

    def make_after(self, request: Request) -> None:
        """The guard has stopped this request, or kept it from starting."""
        self._after = request

    def ground_for(self, request: Request) -> Plane | None:
        """The ground as the IMU has it, if the request takes up a recovery that is for that."""
        return self._found.ground if self._found and self._found.is_asked_for(request) else None

    def advance(self) -> None:
        """While the machine stands. It is only an offer, so nothing is lost if that fails."""
        with suppress(Exception):
            if request := self._after:
                self._after, world = None, self._link.world()
                _, state, reading = self._observer.sense(world)
                loaded = world.loaded.holding(world.load.to_plan_for())
                self._job = self._link.start(
                    lambda: find_recovery(loaded, world.terrain, request, state, reading.up)
                )
            if (job := self._job) and job.done():
                self._job = None
                self._found = found = job.result()
                self._link.propose(found.plan)


def find_recovery(
    loaded: LoadedMachine, terrain: Terrain, request: Request, state: State, up: Array | None
) -> OfferedRecovery:
    """To the driving pose with the most margin. `up` is the measured vertical in the base frame."""
    ground = None if up is None else _plane(up, state.yaw)
    terrain = ground or terrain
    request = replace(
        request, start=state, goal=Manipulation(), payload=loaded.payload, safety=loaded.safety
    )
    scene = environment_of(terrain, request).scene(loaded, Bounds.around(state.x, state.y))
    q = joint_ends(loaded.machine, request)[0]
    poses = driving_poses(loaded, q, np.random.default_rng(request.seed))
    base_pose = scene.fit_base_pose(state.x, state.y, state.yaw, q=q)
    slacks = rest_slacks(scene, base_pose, poses, driving=False)
    best = poses[np.where(least_slack(slacks) > 0, slacks[MARGIN], -np.inf).argmax()]
    goal = Manipulation(dict(zip(loaded.machine.joint_names, best.tolist(), strict=True)))
    plan = Planner(loaded.machine).plan(terrain, replace(request, goal=goal))
    how = "; to run it, ask for its last joint positions" * plan.ok
    return OfferedRecovery(replace(plan, message=f"recovery: {plan.message}{how}"), ground)


def _plane(up: Array, yaw: float) -> Plane:
    rise_ahead, rise_left = rises_of(up)
    slope = min(float(np.degrees(np.arctan(np.hypot(rise_ahead, rise_left)))), _STEEPEST)
    return Plane(slope, float(np.degrees(yaw + np.arctan2(-rise_left, -rise_ahead))))
