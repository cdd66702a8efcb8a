"""A supervisor, a follower and a machine on a fake clock, with a network between them."""

import heapq
import itertools
from dataclasses import dataclass, replace

import numpy as np

import zmp_planner as zp
from zmp_planner.execution.follower import Follower, FollowerSettings
from zmp_planner.execution.link import World
from zmp_planner.execution.supervised import SupervisedFollower
from zmp_planner.execution.supervisor import Supervisor
from zmp_planner.execution.vehicle import Imperfections, Vehicle
from zmp_planner.execution.watch import read_at_rest
from zmp_planner.planning.request import joint_ends, loaded_machine_of

PERIOD = 0.02


@dataclass
class SlowJob:
    network: "Network"
    work: object
    ready_at: float

    def done(self):
        return self.network.now >= self.ready_at

    def result(self):
        return self.work()


class Network:
    """It is the supervisor's link. `delays` gives seconds by kind of message; inf loses it."""

    def __init__(self, machine, terrain, request, **delays):
        self.now, self.delays, self.request = 0.0, delays, request
        self.loaded, self.terrain = loaded_machine_of(machine, terrain, request), terrain
        self.missing, self.replies, self.replans, self.commands = None, [], [], []
        self.true_ground, self.proposals = None, []  # with true ground, there is an IMU
        start, ground = request.start, self.loaded.local_terrain(terrain)
        pose, q = [start.x, start.y, start.yaw], joint_ends(machine, request)[0]
        self.vehicle = Vehicle(ground.fit_base_pose, pose, q, Imperfections(), 0.0)
        self._mail, self._order = [], itertools.count()
        self.restart_supervisor()
        self.restart_follower()
        self.run(0.1)

    def restart_supervisor(self):
        self.supervisor = Supervisor(self, 2.0, 1000 * (1 + next(self._order)), real_time=False)

    def restart_follower(self):
        self.follower = Follower(FollowerSettings())
        self.supervised = SupervisedFollower(
            self.follower, lambda: self.loaded, lambda _: self.vehicle.measure(), 1.0
        )

    def execute(self, **changes):
        request = replace(self.request, start=self.measure("map"), **changes)
        self.supervisor.execute(request, self.now, lambda plan, _: self.replies.append(plan))

    def run(self, seconds, until=lambda: False):
        for _ in range(round(seconds / PERIOD)):
            self.now += PERIOD
            self.vehicle.advance(self.now)
            while self._mail and self._mail[0][0] <= self.now:
                heapq.heappop(self._mail)[2]()
            beat, report = self.supervisor.tick(self.now), self.supervised.report(self.now)
            self._send("heartbeat", lambda beat=beat: self.supervised.on_heartbeat(beat))
            self._send("report", lambda report=report: self.supervisor.on_report(report))
            if (command := self.supervised.step(self.now, self.now)) is not None:
                self.vehicle.drive(command.speed, command.turn_rate)
                if command.arm is not None and not self._delay("arm"):
                    self.vehicle.move_arm(command.arm)
                self.commands.append(command)
            if until():
                return True
        return False

    def finish(self):
        assert self.run(120, lambda: not self.supervisor.busy and not self.follower.busy)
        return self.follower.phase

    def _delay(self, kind):
        delay = self.delays.get(kind, 0.0)
        return delay() if callable(delay) else delay

    def _send(self, kind, deliver):
        if np.isfinite(delay := self._delay(kind)):
            heapq.heappush(self._mail, (self.now + delay, next(self._order), deliver))

    # The link

    def world(self):
        if self.missing is not None:
            raise self.missing
        return World(self.loaded, self.terrain, "map")

    def measure(self, frame):
        found = self.vehicle.measure()
        return zp.State(
            *found.pose, dict(zip(self.loaded.machine.joint_names, found.q, strict=True))
        )

    def read(self, loaded, ground, frame):
        up = (self.true_ground or ground).fit_base_pose(*self.vehicle.pose).up[0]
        measured = self.true_ground is not None
        return read_at_rest(loaded.machine, loaded.loads[0], self.vehicle.q, up, measured=measured)

    def propose(self, plan, frame):
        self.proposals.append(plan)

    def start(self, work):
        return SlowJob(self, work, self.now + self._delay("job"))

    def offer(self, offer):
        def deliver():
            answer = self.supervised.on_offer(offer, self.now, self.now)
            self._send("answer", lambda: self.supervisor.on_answer(answer))

        self._send("offer", deliver)

    def abort(self, reason):
        self._send("abort", lambda: self.supervised.on_abort(reason))

    def adopt(self, payload):
        self.loaded = replace(self.loaded, payload=payload)

    def announce(self, plan, plan_id, frame):
        self.replans.append(plan)
