"""A supervisor and a follower in one process, joined by plain calls."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import Refusal, Status
from zmp_planner.execution.follower.follower import Follower
from zmp_planner.execution.follower.interface import Measurement
from zmp_planner.execution.follower.supervised import SupervisedFollower
from zmp_planner.execution.protocol import HEARTBEAT_LIFE, Offer
from zmp_planner.execution.sensing.margin import Reading, read_at_rest
from zmp_planner.execution.supervisor.link import Pending, World
from zmp_planner.execution.supervisor.supervisor import Supervisor
from zmp_planner.goals.goal import State
from zmp_planner.model.machine.load import Load
from zmp_planner.planning.plan import Plan
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.world.terrain.local_terrain import LocalTerrain

_HANDOVER_TIME = 2.0  # s; it never runs out, since all slow work ends within its step
_ROUNDS = 3  # of the protocol in one step: enough to recheck, replan and hand over


class DirectLink:
    """Owns the `world`, and does the supervisor's slow work at once."""

    measurement: Measurement
    up: Array | None
    passive_joints: Array | None

    def __init__(self, world: World, follower: Follower) -> None:
        self.current, self.time = world, 0.0
        self.plan: Plan | None = None
        self.recovery: Plan | None = None
        self.given: object = None
        """The next job's result, if that is known beforehand."""
        self.supervisor = Supervisor(self, _HANDOVER_TIME, real_time=False)
        self.supervised = SupervisedFollower(
            follower, lambda: self.current.loaded, lambda _: self.measurement, HEARTBEAT_LIFE
        )
        self._offer: Offer | None = None

    def exchange(self) -> None:
        for _ in range(_ROUNDS):
            self.supervisor.on_report(self.supervised.report(self.time))
            self.supervised.on_heartbeat(self.supervisor.tick(self.time), self.time)
            if (offer := self._offer) is None:
                return
            self._offer = None
            self.supervisor.on_answer(self.supervised.on_offer(offer, self.time, self.time))

    def world(self) -> World:
        return self.current

    def measure(self, frame: str) -> State:
        (x, y, yaw), names = self.measurement.pose.tolist(), self.current.loaded.machine.joint_names
        return State(x, y, yaw, dict(zip(names, self.measurement.q.tolist(), strict=True)))

    def read(self, loaded: LoadedMachine, ground: LocalTerrain, frame: str) -> Reading:
        pose, q = self.measurement.pose, self.measurement.q
        up = ground.fit_base_pose(*pose, q=q).up[0] if self.up is None else self.up
        if np.isnan(up).any():
            raise Refusal(Status.START_OFF_MAP, "the ground under the machine is not on the map")
        return read_at_rest(loaded.machine, loaded.loads[0], q, up, measured=self.up is not None)

    def passive(self) -> Array | None:
        return self.passive_joints

    def steady(self) -> float:
        return self.time

    def start(self, work: Callable[[], Any]) -> Pending:
        job: Future[Any] = Future()
        try:
            given, self.given = self.given, None
            job.set_result(work() if given is None else given)
        except Exception as error:  # the supervisor decides what a failed job means
            job.set_exception(error)
        return job

    def offer(self, offer: Offer) -> None:
        self._offer = offer

    def load(self) -> Load:
        return self.current.load

    def set_load(self, load: Load) -> None:
        loaded = self.current.loaded
        if load.payload != loaded.payload:
            loaded = replace(loaded, payload=load.payload)
        self.current = replace(self.current, loaded=loaded, alternative=load.alternative)

    def announce(self, plan: Plan, plan_id: int) -> None:
        self.plan = plan

    def propose(self, plan: Plan) -> None:
        self.recovery = plan

    def log(self, problem: Refusal) -> None:
        """The pilot's `reason` tells of it."""
