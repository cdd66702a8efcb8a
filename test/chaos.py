"""The supervisor and the follower under random faults, held to the invariants in states.py.

This file has the callers and the faults, and invariants.py the checks. Each run has a slope and one
of four machines, half are on soil, and every plan is the real planner's.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np
from cases import TREE, built_in, sampled
from execution.network import PERIOD
from invariants import BrokenInvariantError, Checked, require

import zmp_planner as zp
from zmp_planner.errors import Refusal
from zmp_planner.model.machine.payload import scaled

MACHINES = {"feller_buncher": 0.7, "forwarder": 0.1, "site_truck": 0.1, "articulated_dumper": 0.1}
STEM = zp.Payload(500, (0, 0, 2.4), (1800, 1800, 30))
LOGS = zp.Payload(700, size=(3, 0.5, 0.5), inertia=(30, 540, 540))
LOADS = {
    "feller_buncher": (zp.Payload(), zp.Payload(300), TREE, zp.Payload(400, hang=0.8)),
    "forwarder": (zp.Payload(), LOGS),
}
CARGO = zp.Payload(), zp.Payload(1000)
UPSET_TIME, CALM_TIME = 6.0, 400.0
AFTER_A_CUE = 1.5  # s of more upsets, for each of a run's first waits
HANGING_TIMEOUT = 4.0  # s that a request gets, so that a run with a hung search ends
UPSETS = {  # and how often each comes
    "send_a_goal": 3,
    "send_a_job": 1,
    "call_a_service": 1,
    "stream_goals": 1.5,
    "cancel_the_latest": 2,
    "stop_the_machine": 1,
    "stall_the_follower": 2,
    "stall_the_supervisor": 1,
    "restart_follower": 1,
    "restart_the_supervisor": 1,
    "call_proceed": 1.5,
    "weigh_the_load": 2,
    "show_a_pit": 1,
    "hang_a_recheck": 0.5,
    "lose_the_map": 0.5,
    "add_an_obstacle": 1,
    "move_an_obstacle": 1,
    "hide_an_obstacle": 1,
    "shift_the_frame": 1.5,
    "shift_the_pose": 1,
    "deafen_the_tracks": 0.5,
    "jam_the_steering": 1,
    "push_the_grapple": 2,
    "reject_the_arms_stop": 1,
    "publish_false_joints": 1,
}


class Chaos(Checked):
    def __init__(self, seed, upsets, first, machine):
        self.rng = rng = np.random.default_rng(seed)
        self.name = machine or str(rng.choice(list(MACHINES), p=list(MACHINES.values())))
        self.upsets, self.first = upsets, first
        self.hangs, self.stream, self.trees, self.hidden = False, None, 0, None
        self.upset_until, self.cues, self.proceed_at = UPSET_TIME, 0, math.inf
        self.rise, on_soil = np.tan(np.radians(rng.uniform(0, 12))), rng.random() < 0.5
        safety = zp.Safety(soil="firm", grip=0.7) if on_soil else zp.Safety(soil="ideal")
        machine, joints = built_in(self.name), {}
        if self.name == "feller_buncher":
            joints = {"slew": rng.uniform(-1, 1)}
        start = zp.State(yaw=rng.uniform(-3, 3), joints=joints)
        request = zp.Request(start, zp.Manipulation(), safety=safety, timeout=HANGING_TIMEOUT)
        super().__init__(machine, self.ground(), request, on_soil)

        def line(mean, loss):
            return lambda: np.inf if rng.random() < loss else rng.exponential(mean)

        if rng.random() < 0.35:
            for kind in ("heartbeat", "report", "offer", "answer"):
                mean = rng.choice([0.01, 0.05, 0.6], p=[0.5, 0.35, 0.15])
                self.delays[kind] = line(mean, rng.choice([0, 0.2, 0.9], p=[0.6, 0.3, 0.1]))
        slowest = rng.choice([0.1, 0.6, 1.5], p=[0.45, 0.45, 0.1])
        self.delays["job"] = lambda: np.inf if self.hangs else slowest * rng.uniform(0.5, 1)

    def ground(self, pit=None):
        def height(x, y):
            return self.rise * y - 2 * (np.hypot(x - pit[0], y - pit[1]) < 1.5 if pit else 0)

        return sampled(height, 50, 1.0)

    def ahead(self, distance, angle=0.0):
        x, y, yaw = self.sensed_pose
        return float(x + distance * np.cos(yaw + angle)), float(y + distance * np.sin(yaw + angle))

    @property
    def has_an_arm(self):
        return self.name in LOADS

    @property
    def slew(self):
        return float(self.vehicle.q[self.machine.joint_names.index("slew")])

    # The goals

    def some_drive(self):
        rng, is_steered = self.rng, self.machine.vehicle.steered
        distance = rng.choice([7, 12] if is_steered else [3, 6, 14]) + rng.random()
        return zp.Relocation(*self.ahead(distance, rng.uniform(-0.25, 0.25)))

    def some_spot(self, turn=0.0):
        """Where the tool can get to, mostly without a drive."""
        rng = self.rng
        if self.name == "forwarder":
            x, y = self.ahead(rng.uniform(3.5, 4.5), rng.choice([-1, 1]) * rng.uniform(1.6, 1.9))
            return {"x": x, "y": y, "height": 1.0}
        x, y = self.ahead(rng.uniform(4.2, 5.2), self.slew + turn + rng.uniform(-0.3, 0.3))
        return {"x": x, "y": y, "height": 1.5}

    def some_goal(self):
        draw = self.rng.random() if self.has_an_arm else 1
        if draw < 0.35:
            return zp.Manipulation({"slew": self.slew + self.rng.uniform(-1.5, 1.5)})
        return zp.Reach(**self.some_spot()) if draw < 0.5 else self.some_drive()

    def some_job(self):
        if not self.has_an_arm:
            return zp.Job([self.some_drive()])
        rng, spot = self.rng, self.some_spot()
        if self.name == "forwarder":
            steps = [zp.Pick(**spot, grasp=LOGS), zp.Stow()]
        elif rng.random() < 0.5:
            steps = [zp.Pick(**spot, grasp=STEM), zp.Place(**self.some_spot(1.0))]
        else:
            self.trees += 1
            tree = zp.Obstacle(spot["x"], spot["y"], 0.15, f"tree {self.trees}")
            self.obstacles = (*self.obstacles, tree)
            pick = zp.Pick(obstacle=tree.id, height=1.5, max_tilt_deg=10, grasp=STEM)
            steps = [pick, zp.Place(**self.some_spot(1.0))]
        steps = steps[: rng.choice([1, 2], p=[0.3, 0.7])]
        steps += [zp.Relocation(*self.ahead(-3))] * (rng.random() < 0.15)
        return zp.Job(steps, keep_going=bool(rng.random() < 0.5))

    def ask(self, goal, is_action=True, group=None):
        if self.is_awake("supervisor"):
            with contextlib.suppress(zp.InputError, Refusal):
                self.call(goal, is_action, group)

    # The faults

    def send_a_goal(self):
        self.ask(self.some_goal())

    def send_a_job(self):
        """Or resume the last one, if that was ended."""
        last = self.callers[-1] if self.callers else None
        if last and last.results and (work := last.served_by.work) and work.agenda.choices():
            self.ask(replace(last.goal, done=work.done))
        else:
            self.ask(self.some_job())

    def call_a_service(self):
        self.ask(self.some_goal(), is_action=False)

    def stream_goals(self):
        """Other goals, or one goal as a sensor would give it."""
        rng = self.rng
        if rng.random() < 0.3:
            self.stream = self.now + 5, 5, lambda: self.ask(self.some_goal())
            return
        goal = self.some_job() if rng.random() < 0.2 else self.some_goal()
        noise, group = rng.choice([0, 0.001, 0.02]), self.new_group(goal)

        def send():
            if not any(each.results[-1:] and not each.was_pre_empted for each in group.callers):
                self.ask(_moved(goal, *rng.normal(0, noise, 2)), group=group)

        self.stream = self.now + 10, rng.choice([5, 25]), send

    def cancel_the_latest(self):
        actions = [each for each in self.callers[-1:] if each.is_action and not each.results]
        if actions and actions[0] not in self.orphans and self.is_awake("supervisor"):
            self.cancel(actions[0])

    def stop_the_machine(self):
        if self.is_awake("follower"):
            self.stop()
            require(self.follower.phase != "FOLLOWING", "a stop was ignored")

    def stall_the_follower(self):
        self.stall("follower", self.rng.uniform(0.1, 3))

    def stall_the_supervisor(self):
        self.stall("supervisor", self.rng.uniform(0.1, 3))

    def restart_the_supervisor(self):
        self.orphan_every_caller()
        self.restart_supervisor()

    def call_proceed(self):
        if self.is_awake("supervisor"):
            self.proceed()

    def weigh_the_load(self):
        """In a wait, a scale weighs the job's load. At other times the load may be any."""
        if not self.is_awake("supervisor"):
            return
        loads, bunk = LOADS.get(self.name, CARGO), self.truth.bunk_mass
        load = loads[self.rng.integers(len(loads))]
        if self.cue is not None:
            stated = LOGS if self.name == "forwarder" else STEM
            load = scaled(stated, self.rng.choice([0.7, 1.5, 6, 20]))
        self.weigh(replace(load, bunk_mass=bunk))

    def show_a_pit(self):
        self.terrain = self.ground(self.ahead(self.rng.uniform(8, 14)))

    def hang_a_recheck(self):
        self.hangs = True
        self.show_a_pit()

    def lose_the_map(self):
        self.missing = None if self.missing else Refusal(zp.Status.NO_MAP, "no map")

    def add_an_obstacle(self):
        place = self.ahead(self.rng.uniform(10, 16), self.rng.uniform(-0.4, 0.4))
        self.obstacles = (*self.obstacles, zp.Obstacle(*place, 0.3))

    def move_an_obstacle(self):
        if self.obstacles:
            (*others, last), (east, north) = self.obstacles, self.rng.uniform(-0.6, 0.6, 2)
            self.obstacles = (*others, replace(last, x=last.x + east, y=last.y + north))

    def hide_an_obstacle(self):
        """For a moment, or for good."""
        if self.obstacles and self.hidden is None:
            self.hidden = self.now + self.rng.choice([0.5, np.inf]), self.obstacles[-1]
            self.obstacles = self.obstacles[:-1]

    def shift_the_frame(self):
        self.frame_shift = self.frame_shift + self.rng.uniform(-0.7, 0.7, 2)

    def shift_the_pose(self):
        self.pose_error = self.pose_error + np.r_[self.rng.uniform(-0.2, 0.2, 2), 0]
        self.pose_shifted_at = self.now

    def deafen_the_tracks(self):
        self.deaf_tracks = True

    def jam_the_steering(self):
        self.jammed_steering = True

    def push_the_grapple(self):
        if self.grapple is not None and self.cue is None:
            self.grapple.rate = self.grapple.rate + np.r_[self.rng.uniform(-0.8, 0.8, 2), 0]
            self.pushed_at = self.now

    def reject_the_arms_stop(self):
        self.arm_rejections = self.rng.integers(1, 4)
        self.cancel_the_latest()

    def publish_false_joints(self):
        error = self.rng.uniform(-1.5, 1.5, len(self.vehicle.q)) * self.rng.random()
        self.false_joints = self.vehicle.q + error if self.has_an_arm else None

    # The run

    def locate(self, caller, frame, step):
        """Each goal is given in a frame that may have shifted since."""
        goal = super().locate(caller, frame, step)
        return _moved(goal, *(self.frame_shift - caller.group.frame_shift))

    def on_cue(self):
        """The head sets to work, which takes a while."""
        self.cues, self.proceed_at = self.cues + 1, self.now + self.rng.uniform(0.2, 1.2)
        if self.cues <= 3:
            self.upset_until = max(self.upset_until, self.now + AFTER_A_CUE)

    def on_wait_abandoned(self):
        return bool(self.rng.random() < 0.5)

    def act(self, step, rate):
        if self.now < self.upset_until:
            # Races are likeliest while the first plan is on its way, and in a wait.
            is_tense = step < 25 or self.now > self.upset_until - AFTER_A_CUE > UPSET_TIME - 2
            if self.rng.random() < rate * PERIOD * (2 if is_tense or self.cue else 1):
                weights = np.array([UPSETS[name] for name in self.upsets])
                getattr(self, self.rng.choice(self.upsets, p=weights / weights.sum()))()
        if self.stream and self.now < self.stream[0] and step % self.stream[1] == 0:
            self.stream[2]()
        if self.hidden and self.now > self.hidden[0]:
            self.obstacles, self.hidden = (*self.obstacles, self.hidden[1]), None
        if self.cue is not None and self.now > self.proceed_at:
            self.call_proceed()

    def play(self):
        rng = self.rng
        firsts = {"send_a_goal": 0.5, "send_a_job": 0.4, "stream_goals": 0.1}
        getattr(self, self.first or rng.choice(list(firsts), p=list(firsts.values())))()
        rate = rng.choice([0.1, 0.4, 1.2])
        for step in range(round(CALM_TIME / PERIOD)):
            self.act(step, rate)
            self.run(PERIOD)
            self.check_the_state()
            if self.now > self.upset_until and self.is_over():
                return
        require(False, "a goal is never answered")


def _moved(goal, east, north):
    if not (east or north):
        return goal
    if isinstance(goal, zp.Job):
        return replace(goal, steps=[_moved(each, east, north) for each in goal.steps])
    if not goal.target or math.isnan(goal.target[0]):
        return goal
    return replace(goal, x=float(goal.x + east), y=float(goal.y + north))


def run_chaos(seed, upsets=tuple(UPSETS), first="", machine=""):
    """The first fault or an empty string, and a count of what came about in the run."""
    net, fault = Chaos(seed, list(upsets), first, machine), ""
    try:
        net.play()
    except BrokenInvariantError as error:
        fault = f"seed {seed}, {net.name}, {net.now:.2f} s: {error}"
    arrived = any(each.results[0].status == "OK" for each in net.callers if each.results)
    return fault, {"moved": net.moved, "arrived": arrived, "waited": bool(net.cues)}
