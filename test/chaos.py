"""The supervisor and the follower under random faults, held to the invariants in states.py.

The checks see only what callers, controllers and the true machine do. Each run has a slope, half
are on soil, and every plan is the real planner's.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np
from cases import TREE, built_in, sampled
from execution.network import HANDOVER_TIME, HEARTBEAT_LIFE, PERIOD, Network

import zmp_planner as zp
from zmp_planner.errors import Refusal

LOADS = zp.Payload(), zp.Payload(300), TREE
UPSET_TIME, CALM_TIME = 6.0, 90.0
SLACK = 5 * PERIOD
HANGING_TIMEOUT = 4.0  # s that a request gets, so that a run with a hung job ends
MOST_SPEED_STEP = 0.9  # m/s; the tracks' lag and the follower's corrections make up to 0.6
MOST_ARM_STEP = 0.06  # rad
UPSETS = {  # and how often each comes
    "send_a_goal": 3,
    "call_a_service": 1,
    "stream_goals": 1.5,
    "cancel_the_latest": 2,
    "stop_the_machine": 1,
    "stall_the_follower": 2,
    "stall_the_supervisor": 1,
    "restart_follower": 1,
    "restart_the_supervisor": 1,
    "change_the_load": 1,
    "show_a_pit": 1,
    "hang_a_recheck": 1,
    "lose_the_map": 0.5,
    "shift_the_goal": 1,
    "deafen_the_tracks": 0.5,
    "reject_the_arms_stop": 1,
    "publish_false_joints": 1,
}


class BrokenInvariantError(BaseException):
    """Not an `Exception`, which the supervisor would take for a failure of its own."""


def require(holds, fault):
    if not holds:
        raise BrokenInvariantError(fault)


class Chaos(Network):
    def __init__(self, seed, upsets):
        self.upsets = upsets
        self.rng = rng = np.random.default_rng(seed)
        self.callers, self.ended, self.owners, self.targets = [], {}, {}, {}
        self.cleared, self.started, self.hangs, self.stream = set(), set(), False, None
        self.jobs, self.worlds, self.orphans, self.took_over = [], [], set(), set()
        self.commanded_at, self.excused_until, self.moved = -math.inf, -math.inf, False
        self.rise, on_soil = np.tan(np.radians(rng.uniform(0, 12))), rng.random() < 0.5
        safety = zp.Safety(soil="firm" if on_soil else "ideal")
        start = zp.State(yaw=rng.uniform(-3, 3), joints={"slew": rng.uniform(-1, 1)})
        request = zp.Request(start, zp.Manipulation(), safety=safety, timeout=HANGING_TIMEOUT)
        super().__init__(built_in("feller_buncher"), self.ground(), request, on_soil)
        self.on_soil, self.arm_range = on_soil, np.array([self.vehicle.q] * 2)

        def line(mean, loss):
            return lambda: np.inf if rng.random() < loss else rng.exponential(mean)

        if rng.random() < 0.5:
            for kind in ("heartbeat", "report", "offer", "answer"):
                mean = rng.choice([0.01, 0.05, 0.6], p=[0.5, 0.35, 0.15])
                self.delays[kind] = line(mean, rng.choice([0, 0.2, 0.9], p=[0.6, 0.3, 0.1]))
        slowest = rng.choice([0.1, 0.6, 1.5], p=[0.45, 0.45, 0.1])
        self.delays["job"] = lambda: np.inf if self.hangs else slowest * rng.uniform(0.5, 1)

    def ground(self, pit=None):
        def height(x, y):
            return self.rise * y - 2 * (np.hypot(x - pit[0], y - pit[1]) < 1.5 if pit else 0)

        return sampled(height, 50, 1.0)

    # The faults

    def some_goal(self):
        rng, (x, y, yaw) = self.rng, self.vehicle.pose
        if rng.random() < 0.4:
            return zp.Manipulation({"slew": self.vehicle.q[0] + rng.uniform(-1.5, 1.5)})
        way, distance = yaw + rng.uniform(-0.25, 0.25), rng.choice([3, 6, 18]) + rng.random()
        return zp.Relocation(x + distance * np.cos(way), y + distance * np.sin(way))

    def ask(self, goal, is_action=True):
        if not self.is_awake("supervisor"):
            return
        earlier = list(self.callers)
        with contextlib.suppress(zp.InputError, Refusal):
            self.callers.append(self.send_goal(goal) if is_action else self.execute(goal=goal))
            for each in earlier * is_action:
                self.end(each, HANDOVER_TIME)

    def end(self, caller, grace=0.0):
        self.ended[caller] = min(self.ended.get(caller, np.inf), self.now + grace)

    def cancel_the_latest(self):
        actions = [each for each in self.callers[-1:] if each.is_action and not each.results]
        if actions and actions[0] not in self.orphans and self.is_awake("supervisor"):
            self.end(actions[0])
            self.cancel(actions[0])

    def stop_the_machine(self):
        if self.is_awake("follower"):
            self.stop()
            require(self.follower.phase != "FOLLOWING", "a stop was ignored")

    def restart_the_supervisor(self):
        self.orphans |= set(self.callers)
        for each in self.callers:
            self.end(each)
        self.restart_supervisor()

    def change_the_load(self):
        self.loaded = replace(self.loaded, payload=LOADS[self.rng.integers(3)])

    def show_a_pit(self):
        x, y, yaw = self.vehicle.pose
        ahead = self.rng.uniform(8, 14)
        self.terrain = self.ground((x + ahead * np.cos(yaw), y + ahead * np.sin(yaw)))

    def hang_a_recheck(self):
        self.hangs = True
        self.show_a_pit()

    def lose_the_map(self):
        self.missing = None if self.missing else Refusal(zp.Status.NO_MAP, "no map")

    def shift_the_goal(self):
        for each in self.callers[-1:]:
            if isinstance(goal := each.goal, zp.Relocation) and not each.results:
                east, north = self.rng.uniform(-1, 1, 2)
                each.goal = zp.Relocation(goal.x + east, goal.y + north)

    def stream_goals(self):
        goal = self.some_goal()
        self.stream = self.now + 5, (lambda: goal) if self.rng.random() < 0.5 else self.some_goal

    def deafen_the_tracks(self):
        self.deaf_tracks = True

    def reject_the_arms_stop(self):
        self.arm_rejections = self.rng.integers(1, 4)
        self.cancel_the_latest()

    def publish_false_joints(self):
        self.false_joints = self.vehicle.q + self.rng.uniform(-1.5, 1.5, 5) * self.rng.random()

    def send_a_goal(self):
        self.ask(self.some_goal())

    def call_a_service(self):
        self.ask(self.some_goal(), is_action=False)

    def stall_the_follower(self):
        self.stall("follower", self.rng.uniform(0.1, 3))

    def stall_the_supervisor(self):
        self.stall("supervisor", self.rng.uniform(0.1, 3))

    def upset(self):
        weights = np.array([UPSETS[name] for name in self.upsets])
        getattr(self, self.rng.choice(self.upsets, p=weights / weights.sum()))()

    # What the checks are told

    def goal_of(self, caller):
        self.targets.setdefault(_target(caller.goal), set()).add(caller)
        return caller.goal

    def start(self, work):
        job = super().start(work)
        self.jobs.append((job.ready_at, (self.loaded, self.terrain)))
        return job

    def offer(self, offer):
        plan = offer.plan
        end = (plan.joints.position[-1, 0], np.inf) if not offer.goal else offer.goal[:2]
        alike = [each for each in self.targets if math.isinf(each[1]) == math.isinf(end[1])]
        nearest = min(alike, key=lambda each: abs(each[0] - end[0]))
        self.owners[offer.plan_id] = self.targets[nearest]
        self.took_over |= {offer.plan_id} if offer.continues else set()
        joints = np.vstack([self.arm_range, plan.joints.position])
        self.arm_range = np.array([joints.min(axis=0), joints.max(axis=0)])
        super().offer(offer)

    def on_answer(self, answer):
        if any(each not in self.ended for each in self.owners[answer.plan_id]):
            self.cleared.add(answer.plan_id)
        super().on_answer(answer)

    def on_plan(self, caller, plan, plan_id):
        if plan.ok and not caller.is_action and caller in self.callers:
            for each in self.callers[: self.callers.index(caller)]:
                self.end(each, HANDOVER_TIME)

    # The invariants

    def on_result(self, caller, outcome):
        require(not caller.results, "a second result")
        super().on_result(caller, outcome)
        if "pre-empted" in outcome.message:
            self.end(caller, HANDOVER_TIME)
            return
        self.end(caller)
        speed, joint_speed = abs(self.vehicle.rates[0]), np.abs(self.vehicle.qd).max()
        # With sensors in dispute, rest cannot be known.
        at_rest = (speed < 0.2 and joint_speed < 0.1) or self.false_joints is not None
        require(at_rest, f"{outcome} at {speed:.2f} m/s and {joint_speed:.2f} rad/s")
        if outcome.status == "OK":
            target, true = _target(caller.goal), self.vehicle
            if math.isinf(target[1]):
                require(abs(true.q[0] - target[0]) < 0.05, "OK with the arm elsewhere")
            else:
                require(math.dist(true.pose[:2], target) < 0.55, "OK with the base elsewhere")

    def obey(self, command):
        plan_id = self.supervised.report(self.now).plan_id
        if command.speed or command.turn_rate or command.arm:
            self.moved = True
            is_cleared = plan_id in self.cleared | self.took_over
            require(is_cleared, "a plan moves the machine though its goal ended before it began")
        if self.follower.phase == "FOLLOWING":
            until = max(self.ended.get(each, np.inf) for each in self.owners[plan_id])
            require(self.now < until + HEARTBEAT_LIFE + SLACK, "it moves for a goal that has ended")
            unchecked = self.now - self.checked_until() - HANDOVER_TIME
            require(unchecked < HEARTBEAT_LIFE + SLACK, "it moves on a map or load that is old")
        if not self.deaf_tracks:
            self.check_speed(command.speed)
        self.commanded_at = self.now
        super().obey(command)

    def checked_until(self):
        """When the latest world in which a job has ended was last the present one."""
        checked = {_identity(world) for ready_at, world in self.jobs if ready_at <= self.now}
        return max((time for time, world in self.worlds if world in checked), default=-np.inf)

    def check_speed(self, speed):
        """Tracks that have timed out are slowing by themselves, and may be left to."""
        if self.now - self.commanded_at > 0.25:
            self.excused_until = self.now + 1
        step = speed - self.vehicle.rates[0]
        left_alone = speed == 0 and self.now < self.excused_until
        require(abs(step) < MOST_SPEED_STEP or left_alone, f"a step of {step:.1f} m/s")

    def move_arm(self, command):
        require(command.start + command.trajectory.duration > self.now, "an arm move in the past")
        before = self.vehicle._arm.target(self.now)
        super().move_arm(command)
        after, end = (self.vehicle._arm.target(time) for time in (self.now, np.inf))
        step = np.abs(after - before).max()
        require(step < MOST_ARM_STEP, f"the arm's target steps by {step:.2f} rad")
        stray = np.abs(end - np.clip(end, *self.arm_range)).max()
        require(stray < 0.02, f"the arm is sent {stray:.2f} rad from where any plan had it")

    def note_the_world(self):
        world = _identity((self.loaded, self.terrain))
        if self.worlds and self.worlds[-1][1] == world:
            self.worlds.pop()
        self.worlds.append((self.now, world))
        require(not (self.on_soil and self.vehicle.is_tipping), "the machine tips")

    def is_over(self):
        self.note_the_world()
        waiting = (each for each in self.callers if each.is_action and each not in self.orphans)
        return all(each.results for each in waiting) and not (
            self.supervisor.busy or self.follower.busy
        )

    def play(self):
        self.send_a_goal()
        rate = self.rng.choice([0.3, 0.6, 1.5])
        for step in range(round(UPSET_TIME / PERIOD)):
            # Races are likeliest while the first plan is on its way.
            if self.rng.random() < rate * PERIOD * (2 if step < 25 else 1):
                self.upset()
            if self.stream and self.now < self.stream[0] and step % 5 == 0:
                self.ask(self.stream[1]())
            self.note_the_world()
            self.run(PERIOD)
        require(self.run(CALM_TIME, self.is_over), "a goal is never answered")


def _target(goal):
    return (goal.x, goal.y) if isinstance(goal, zp.Relocation) else (goal.joints["slew"], np.inf)


def _identity(world):
    return world[0].payload, id(world[1])


def run_chaos(seed, upsets=tuple(UPSETS)):
    """The first fault or an empty string, whether the machine moved, and the results' statuses."""
    net, fault = Chaos(seed, upsets), ""
    try:
        net.play()
    except BrokenInvariantError as error:
        fault = f"seed {seed}, {net.now:.2f} s: {error}"
    return fault, net.moved, [each.results[0].status for each in net.callers if each.results]
