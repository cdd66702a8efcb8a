"""A supervisor, a follower and a machine on a fake clock, with a network between them."""

import heapq
import itertools
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

import zmp_planner as zp
from zmp_planner.errors import InternalError
from zmp_planner.execution.follower.follower import Follower
from zmp_planner.execution.follower.interface import FollowerSettings, Measurement
from zmp_planner.execution.follower.supervised import SupervisedFollower
from zmp_planner.execution.sensing.margin import read_at_rest
from zmp_planner.execution.sensing.signals import JointFeed
from zmp_planner.execution.supervisor.active_goal import GoalHandle
from zmp_planner.execution.supervisor.link import World
from zmp_planner.execution.supervisor.supervisor import Supervisor
from zmp_planner.model.machine.load import Load
from zmp_planner.planning.request import environment_of, joint_ends, loaded_machine_of
from zmp_planner.simulation.kinematic import Imperfections, KinematicSimulator
from zmp_planner.simulation.on_soil import SoilSimulator
from zmp_planner.simulation.swinging import SwingingTool
from zmp_planner.world.terrain.surfaces import Bounds

PERIOD = 0.02
HANDOVER_TIME, HEARTBEAT_LIFE = 2.0, 1.0


@dataclass
class SlowJob:
    network: "Network"
    work: object
    ready_at: float

    def done(self):
        return self.network.now >= self.ready_at

    def result(self):
        return self.work()


@dataclass(eq=False)
class Caller:
    """Its `goal` may be changed, as when the localiser shifts the frame that it was given in."""

    goal: object
    changes: dict
    is_action: bool
    results: list = field(default_factory=list)
    handle: object = None
    served_by: object = None
    group: object = None

    @property
    def was_pre_empted(self):
        return bool(self.results) and "pre-empted" in self.results[0].message


class Network:
    """It is the supervisor's link. `delays` gives seconds by kind of message; inf loses it.

    The machine is kinematic, with lag, unless it is `on_soil`.
    """

    def __init__(self, machine, terrain, request, on_soil=False, **delays):
        self.now, self.delays, self.request = 0.0, delays, request
        self.loaded, self.terrain = loaded_machine_of(machine, terrain, request), terrain
        self.missing, self.replies, self.replans, self.commands = None, [], [], []
        self.obstacles, self.alternative = (), None
        self.true_ground, self.proposals = None, []  # with true ground, there is an IMU
        self.stalled_until = {"supervisor": 0.0, "follower": 0.0}
        self.deaf_tracks, self.arm_rejections, self.false_joints = False, 0, None
        self.machine, self.ground_under = machine, self.loaded.local_terrain(terrain)
        self.jammed_steering, self.steered_to, self.pose_error = False, 0.0, np.zeros(3)
        start, flaws = request.start, Imperfections()
        pose, q = [start.x, start.y, start.yaw], joint_ends(machine, request)[0]
        if on_soil:
            around = Bounds.around(start.x, start.y, 45)
            scene = environment_of(terrain, request).scene(self.loaded, around)
            self.vehicle = SoilSimulator(scene, pose, q, flaws, 0.0)
        else:
            self.vehicle = KinematicSimulator(
                machine.vehicle, self.ground_under.fit_base_pose, pose, q, flaws, 0.0
            )
        self.grapple = None
        if machine.hanger is not None:
            self.grapple = SwingingTool(machine, request.payload, self.vehicle.base_pose, q, 0.0)
        self._mail, self._order, self._steps = [], itertools.count(), 0
        self._joints = None
        self.restart_supervisor()
        self.restart_follower()
        self.run(0.4)

    @property
    def sensed_pose(self):
        return self.vehicle.pose + self.pose_error

    def restart_supervisor(self):
        first_id = 1000 * (1 + next(self._order))
        self.supervisor = Supervisor(self, HANDOVER_TIME, first_id, real_time=False)

    def restart_follower(self):
        self.follower = Follower(FollowerSettings())
        self.supervised = SupervisedFollower(
            self.follower, lambda: self.loaded, self._sensed, HEARTBEAT_LIFE
        )

    def execute(self, **changes):
        """As a service's request."""
        return self.submit(Caller(changes.pop("goal", self.request.goal), changes, False))

    def send_goal(self, goal=None, **changes):
        """As an action's."""
        return self.submit(Caller(goal or self.request.goal, changes, True))

    def cancel(self, caller):
        self.supervisor.cancel(caller.handle)

    def proceed(self):
        """Returns whether a job waited."""
        try:
            self.supervisor.proceed()
        except zp.InputError:
            return False
        return True

    def stop(self):
        self.supervised.on_stop(self.now)

    def stall(self, node, seconds):
        self.stalled_until[node] = self.now + seconds

    def is_awake(self, node):
        return self.now >= self.stalled_until[node]

    def run(self, seconds, until=lambda: False):
        for _ in range(round(seconds / PERIOD)):
            self.now, self._steps = self.now + PERIOD, self._steps + 1
            self.vehicle.advance(self.now)
            if self.grapple is not None:
                self.grapple.advance(self.now, self.vehicle.base_pose, self.vehicle.q)
            self._publish_joints()
            self._deliver()
            if self.is_awake("supervisor"):
                self.tick_supervisor()
            if self.is_awake("follower"):
                report = self.supervised.report(self.now)
                self._send("report", "supervisor", lambda r=report: self.supervisor.on_report(r))
                if (command := self.supervised.step(self.now, self.now)) is not None:
                    self.obey(command)
            if until():
                return True
        return False

    def finish(self):
        assert self.run(120, lambda: not self.supervisor.busy and not self.follower.busy)
        return self.follower.phase

    def obey(self, command):
        self.commands.append(command)
        if not self.deaf_tracks:
            self.vehicle.drive(command.speed, command.turn_rate)
        self.steer(command.steering_angle)
        if command.arm is None or self._delay("arm"):
            return
        if self.arm_rejections:
            self.arm_rejections -= 1
            failed = partial(self.supervised.on_arm_failure, rejected=True)
            self._send("arm_answer", "follower", lambda: failed("the controller rejected it"))
        else:
            self.move_arm(command.arm)

    def steer(self, angle):
        if not self.jammed_steering:
            self.steered_to = angle
            self.vehicle.steer(angle)

    def move_arm(self, command):
        self.vehicle.move_arm(command)

    def on_submitted(self, caller):
        pass

    def on_plan(self, caller, plan, plan_id):
        self.replies.append(plan)

    def on_result(self, caller, outcome):
        caller.results.append(outcome)

    def on_answer(self, answer):
        self.supervisor.on_answer(answer)

    def _terms_of(self, caller, frame):
        changes = {"payload": self.loaded.payload} | caller.changes
        return replace(self.request, start=self.measure(frame), goal=zp.Manipulation(), **changes)

    def locate(self, caller, frame, step):
        return caller.goal.steps[step - 1] if step else caller.goal

    def submit(self, caller):
        caller.handle = GoalHandle(
            partial(self._terms_of, caller),
            partial(self.locate, caller),
            caller.changes.get("timeout", self.request.timeout),
            partial(self.on_plan, caller),
            partial(self.on_result, caller) if caller.is_action else None,
        )
        caller.served_by = self.supervisor.submit(caller.handle, self.now)
        self.on_submitted(caller)
        self.tick_supervisor()
        return caller

    def tick_supervisor(self):
        beat = self.supervisor.tick(self.now)
        self._send("heartbeat", "follower", lambda: self.supervised.on_heartbeat(beat, self.now))

    def _publish_joints(self):
        """Through the nodes' own feed once there is a second source, which speaks at 10 Hz."""
        names = self.loaded.machine.joint_names
        if self.false_joints is not None and self._joints is None:
            self._joints = JointFeed(names)
        if self._joints is not None:
            self._joints.add(self.now, names, self.vehicle.q, ())
            if self.false_joints is not None and self._steps % 5 == 0:
                self._joints.add(self.now + 0.005, names, self.false_joints, ())

    def _sensed(self, frame):
        q = self.vehicle.q.copy() if self._joints is None else self._joints.positions(self.now, 0.5)
        return Measurement(self.sensed_pose, q)

    def _delay(self, kind):
        delay = self.delays.get(kind, 0.0)
        return delay() if callable(delay) else delay

    def _send(self, kind, node, deliver):
        if np.isfinite(delay := self._delay(kind)):
            heapq.heappush(self._mail, (self.now + delay, next(self._order), node, deliver))

    def _deliver(self):
        while self._mail and self._mail[0][0] <= self.now:
            _, order, node, deliver = heapq.heappop(self._mail)
            if self.is_awake(node):
                deliver()
            else:
                heapq.heappush(self._mail, (self.stalled_until[node], order, node, deliver))

    # The link

    def world(self):
        if self.missing is not None:
            raise self.missing
        return World(self.loaded, self.terrain, "map", self.obstacles, self.alternative)

    def measure(self, frame):
        found, names = self._sensed(frame), self.loaded.machine.joint_names
        return zp.State(*found.pose.tolist(), dict(zip(names, found.q.tolist(), strict=True)))

    def read(self, loaded, ground, frame):
        found, measured = self._sensed(frame), self.true_ground is not None
        up = (self.true_ground or ground).fit_base_pose(*found.pose, q=found.q).up[0]
        return read_at_rest(loaded.machine, loaded.loads[0], found.q, up, measured=measured)

    def steady(self):
        return self.now

    def start(self, work):
        return SlowJob(self, work, self.now + self._delay("job"))

    def offer(self, offer):
        def deliver():
            answer = self.supervised.on_offer(offer, self.now, self.now)
            self._send("answer", "supervisor", lambda: self.on_answer(answer))

        self._send("offer", "follower", deliver)

    def passive(self):
        return None if self.grapple is None else self.grapple.angles

    def load(self):
        return Load(self.loaded.payload, self.alternative)

    def set_load(self, load):
        if load.payload != self.loaded.payload:
            self.loaded = replace(self.loaded, payload=load.payload)
        self.alternative = load.alternative

    def announce(self, plan, plan_id):
        self.replans.append(plan)

    def propose(self, plan):
        self.proposals.append(plan)

    def log(self, problem):
        if isinstance(problem, InternalError):
            raise problem
