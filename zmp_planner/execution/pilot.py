"""The whole closed loop in one object, for a simulator or vehicle that has no ROS."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import NoneType

import numpy as np

from zmp_planner.arrays import Array, wrap
from zmp_planner.errors import InputError, Status, numbers_of, require_range, require_type
from zmp_planner.execution.direct_link import DirectLink
from zmp_planner.execution.follower.arm import ArmController
from zmp_planner.execution.follower.follower import Follower
from zmp_planner.execution.follower.interface import FollowerSettings, Measurement
from zmp_planner.execution.protocol import Phase
from zmp_planner.execution.supervisor.active_goal import ActiveGoal, GoalHandle, Outcome
from zmp_planner.execution.supervisor.link import World
from zmp_planner.execution.supervisor.work import Work
from zmp_planner.goals.goal import Goal, State
from zmp_planner.goals.job import Job
from zmp_planner.goals.manipulation import Manipulation
from zmp_planner.model.machine.load import Load
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.request import Request, joint_ends, loaded_machine_of
from zmp_planner.world.obstacles import AnyObstacle
from zmp_planner.world.terrain.memory import TerrainMemory
from zmp_planner.world.terrain.surfaces import GriddedTerrain, Terrain
from zmp_planner.world.zones import SoilZone

WAITING = "WAITING"
"""The state of a pilot whose job is at a pick or a place."""
_SAME_START = (0.08, 0.02, 0.005)  # m, rad of yaw, and of any joint: what noise explains


@dataclass(frozen=True)
class Command:
    """What the machine is to do now."""

    speed: float
    """For the tracks (m/s), negative in reverse."""
    turn_rate: float
    """About the base's own z axis (rad/s)."""
    joints: dict[str, float]
    """Each planned joint's position, a hinge's included."""
    steering_angle: float = 0.0
    """Of steered wheels or a hinge (rad), to the left."""


class Pilot:
    """Plans a request, follows the plan, watches it and replans, with the nodes' own code.

    Planning happens inside `step`, so a simulated run can be repeated.
    """

    def __init__(self, machine: Machine, terrain: Terrain, request: Request) -> None:
        loaded = loaded_machine_of(machine, terrain, request)
        self._request, self._names = request, machine.joint_names
        self._follower = Follower(FollowerSettings())
        self._memory = TerrainMemory()
        world = World(loaded, self._remembered(terrain), "")
        self._link = DirectLink(world, self._follower)
        self._arm = ArmController(joint_ends(machine, request)[0])
        self._angle = 0.0
        self._time: float | None = None
        self._failure = ""
        self._goal: ActiveGoal | None = None
        """The request's own, and not a recovery."""
        self._outcome: Outcome | None = None

    @property
    def state(self) -> str:
        """IDLE before the first step; then FOLLOWING, STOPPING, WAITING, ARRIVED or STOPPED."""
        phase, supervisor = self._link.supervised.phase, self._link.supervisor
        if supervisor.waiting is not None:
            return WAITING
        if self._time is None or phase in (Phase.FOLLOWING, Phase.STOPPING):
            return phase.value
        if supervisor.busy:  # between two plans
            return (Phase.STOPPING if phase is Phase.STOPPED else Phase.FOLLOWING).value
        return (Phase.STOPPED if self._failure else Phase.ARRIVED).value

    @property
    def reason(self) -> str:
        """Why it is stopping or has stopped."""
        if self._outcome is not None and self._work is not None:
            return self._failure
        return self._follower.reason or self._failure

    @property
    def plan(self) -> Plan | None:
        """The latest plan or refusal. In a job, it is for one step."""
        return self._link.plan

    @property
    def step_number(self) -> int:
        """That of the job's step that is in hand, from 1; else 0."""
        return 0 if self._work is None else self._work.step

    @property
    def done(self) -> tuple[int, ...]:
        """The numbers of the job's steps that have been carried out, in their order."""
        return () if self._work is None else self._work.done

    @property
    def skipped(self) -> tuple[Plan, ...]:
        """The failed plans of the job's steps that have been left out so far."""
        return () if self._work is None else self._work.skipped

    def proceed(self) -> None:
        """While `WAITING`: the load of a pick is held now, or that of a place has been let go."""
        self._link.supervisor.proceed()

    def resume(self) -> None:
        """Once `STOPPED`: ask again from where the machine is, for a job at its step."""
        goal = self._request.goal
        if self.state != Phase.STOPPED or self._link.supervisor.busy:
            raise InputError(f"only a pilot that has stopped can resume, and this is {self.state}")
        if goal.is_relative or goal.via:
            raise InputError(
                "the rest of a base_travel, or of waypoints, needs a request of its own"
            )
        self._failure = ""
        if isinstance(goal, Job):
            goal = replace(goal, done=self.done or goal.done)
        self._submit(self._link.measure(""), goal)

    @property
    def recovery(self) -> Plan | None:
        """Once bad ground has stopped it for good: an arm motion to the pose with most margin."""
        return self._link.recovery

    @property
    def soil_zones(self) -> tuple[SoilZone, ...]:
        """The places where the ground has been felt to be bad, to give to later requests."""
        return tuple(self._link.supervisor.feel.places)

    def recover(self) -> None:
        """Run the `recovery` from the next step on. Afterward the pilot is `STOPPED` again."""
        link, plan = self._link, self._link.recovery
        if plan is None or not plan.ok:
            raise InputError(f"no recovery is on offer{f': {plan.message}' if plan else ''}")
        goal = Manipulation(dict(zip(self._names, plan.joints.position[-1].tolist(), strict=True)))
        link.recovery, self._failure = None, self.reason
        self._submit(link.measure(""), goal, is_recovery=True)

    def update(
        self,
        *,
        terrain: Terrain | None = None,
        payload: Payload | None = None,
        obstacles: Sequence[AnyObstacle] | None = None,
    ) -> None:
        """A new map, load or set of obstacles. The next step checks the rest of the plan.

        Maps that move are joined up, so the ground that has been seen stays known. The `obstacles`
        replace those of the last update, and any of the request's own that have their ids.
        """
        require_type("terrain", terrain, Terrain, NoneType)
        require_type("payload", payload, Payload, NoneType)
        if obstacles is not None:
            checked = Request(State(), Manipulation(), obstacles=obstacles).obstacles
            self._link.current = replace(self._link.current, obstacles=tuple(checked))
        if terrain is not None:
            self._link.current = replace(self._link.current, terrain=self._remembered(terrain))
        if payload is not None:
            self._link.set_load(Load(payload))

    def step(self, time: float, state: State, attitude: Sequence[float] | None = None) -> Command:
        """The command for the time (s) and the measured state. Call it every 0.02 s.

        `attitude` is the base's orientation in the map, as a quaternion x, y, z, w. Joints that
        `state` leaves out are taken to be where they were told to be. Give those that hang too,
        if they are measured.
        """
        require_range("the time", time, -1e12, 1e12)
        require_type("state", state, State)
        up = None if attitude is None else _vertical(numbers_of("attitude", attitude))
        link, first = self._link, self._time is None
        if self._time is not None and time < self._time:
            raise InputError(f"the time went back from {self._time:g} to {time:g} s")
        machine = link.current.loaded.machine
        told = self._arm.target(time) if first else self._told(time)
        q = machine.unwrapped(machine.pose(state.joints, told, tolerance=np.inf), told)
        link.time = self._time = time
        link.measurement = Measurement(np.array([state.x, state.y, state.yaw]), q)
        link.up, link.passive_joints = up, _passive_in(state, machine)
        link.exchange()
        if first:
            self._angle = float(hinge.bend(q)) if (hinge := machine.support.hinge) else 0.0
            self._begin()
        command = link.supervised.step(time, time)
        if command is not None:
            self._angle = command.steering_angle
            if command.arm is not None:
                self._arm.accept(command.arm)
        joints = dict(zip(self._names, self._told(time).tolist(), strict=True))
        if command is None:
            return Command(0.0, 0.0, joints, self._angle)
        return Command(command.speed, command.turn_rate, joints, self._angle)

    @property
    def _work(self) -> Work | None:
        """Its job, once that has been read."""
        return None if self._goal is None else self._goal.work or self._goal.handle.after

    def _told(self, time: float) -> Array:
        return self._link.current.loaded.machine.steered_to(self._arm.target(time), self._angle)

    def _remembered(self, terrain: Terrain) -> Terrain:
        if isinstance(terrain, GriddedTerrain):
            return self._memory.add(terrain)
        self._memory = TerrainMemory()
        return terrain

    def _begin(self) -> None:
        """From the request's start if the machine is there, and otherwise from where it is."""
        link, start = self._link, self._request.start
        (x, y, yaw), q = link.measurement.pose, link.measurement.q
        gaps = (
            np.hypot(x - start.x, y - start.y),
            abs(wrap(yaw - start.yaw)),
            np.abs(q - self._arm.target(link.time)).max(initial=0),
        )
        if np.greater(gaps, _SAME_START).any():
            start, self._arm = link.measure(""), ArmController(q)
        link.supervisor.observer.assume_rest()
        self._submit(start, self._request.goal)

    def _submit(self, start: State, goal: Goal, *, is_recovery: bool = False) -> None:
        link = self._link

        def on_plan(plan: Plan, _: int) -> None:
            link.plan = plan
            if not ((plan.ok and is_recovery) or isinstance(goal, Job)):
                self._failure = "" if plan.ok else f"{plan.status.value}: {plan.message}"

        def on_result(outcome: Outcome) -> None:
            self._outcome = outcome
            if outcome.status is not Status.OK:
                self._failure = self._failure or outcome.message

        def terms(_: str) -> Request:
            payload = link.load().payload
            return replace(self._request, start=start, goal=Manipulation(), payload=payload)

        def locate(_: str, step: int) -> Goal:
            return goal.steps[step - 1] if step and isinstance(goal, Job) else goal

        handle = GoalHandle(terms, locate, self._request.timeout, on_plan, on_result, self._work)
        submitted = link.supervisor.submit(handle, link.time)
        if not is_recovery:
            self._goal, self._outcome = submitted, None
        link.exchange()


def _passive_in(state: State, machine: Machine) -> Array | None:
    """The positions of the joints that hang, if the `state` gives them all."""
    if machine.hanger is None or not set(machine.hanger.joints) <= state.joints.keys():
        return None
    for name in machine.hanger.joints:
        require_range(f"joint {name!r}", state.joints[name])
    return np.array([state.joints[name] for name in machine.hanger.joints])


def _vertical(attitude: Sequence[float]) -> Array:
    """In the base frame."""
    if len(attitude) != 4 or not 0.5 < (size := math.hypot(*attitude)) < 2:
        raise InputError(f"the attitude must be a unit quaternion x, y, z, w, not {attitude}")
    x, y, z, w = (value / size for value in attitude)
    return np.array([2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)])
