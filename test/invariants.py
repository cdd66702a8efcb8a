"""A network that holds the supervisor and the follower to the invariants in states.py.

The checks go by what callers, controllers and the true machine see. They know the true load, which
the nodes do not while the head is at work.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from execution.network import HANDOVER_TIME, HEARTBEAT_LIFE, PERIOD, Network

import zmp_planner as zp
from zmp_planner.model.machine.load import Load

SLACK = 5 * PERIOD
MOST_SPEED_STEP = 0.9  # m/s; the tracks' lag and the follower's corrections make up to 0.6
MOST_ARM_STEP = 0.06  # rad
MOST_TOOL_MISS = 0.15  # m, as the contract has it
MOST_OVERRUN = 1.5  # m


class BrokenInvariantError(BaseException):
    """Not an `Exception`, which the supervisor would take for a failure of its own."""


def require(holds, fault):
    if not holds:
        raise BrokenInvariantError(fault)


@dataclass(eq=False)
class Group:
    """The callers who ask for one goal."""

    frame_shift: np.ndarray
    straight: tuple | None = None
    """From where to where the goal lies, if it is a drive on tracks that began at rest."""
    callers: list = field(default_factory=list)


@dataclass
class Cue:
    """A wait, as the head's controller knows it."""

    caller: object
    step: object
    before: zp.Payload
    after: zp.Payload


class Checked(Network):
    def __init__(self, machine, terrain, request, on_soil):
        self.callers, self.ended, self.orphans, self.owners = [], {}, set(), {}
        self.cleared, self.took_over, self.checks, self.worlds = set(), set(), [], []
        self.commanded_at, self.excused_until, self.moved = -math.inf, -math.inf, False
        self.truth, self.truth_changed_at, self.offered_at = request.payload, -math.inf, {}
        self.cue, self.tipping_since, self.unsteered = None, math.inf, 0.0
        self.frame_shift, self.pose_shifted_at, self.pushed_at = np.zeros(2), -math.inf, -math.inf
        self.seen, self.picked = {}, set()
        super().__init__(machine, terrain, request, on_soil)
        self.on_soil, self.arm_range = on_soil, np.array([self.vehicle.q] * 2)

    # What callers do

    def new_group(self, goal):
        stands = not (self.supervisor.busy or self.follower.busy or self.machine.vehicle.steered)
        is_straight = stands and isinstance(goal, zp.Relocation)
        return Group(self.frame_shift, (self.sensed_pose[:2], goal.point) if is_straight else None)

    def call(self, goal, is_action, group=None):
        earlier, self.group = list(self.callers), group or self.new_group(None)
        self.send_goal(goal) if is_action else self.execute(goal=goal)
        for each in earlier * is_action:
            self.end(each, HANDOVER_TIME)
            if each.group is not self.group:
                each.group.straight = self.group.straight = None

    def on_submitted(self, caller):
        caller.group.callers.append(caller)
        self.callers.append(caller)

    def submit(self, caller):
        caller.group = self.group
        return super().submit(caller)

    def end(self, caller, grace=0.0):
        self.ended[caller] = min(self.ended.get(caller, np.inf), self.now + grace)

    def cancel(self, caller):
        self.end(caller)
        super().cancel(caller)

    def orphan_every_caller(self):
        self.orphans |= set(self.callers)
        for each in self.callers:
            self.end(each)

    def live_until(self, caller):
        """Goals that happen to be nearly the same are one goal too."""
        twins = [each for each in self.callers if each.served_by is caller.served_by]
        return max(self.ended.get(each, np.inf) for each in [*caller.group.callers, *twins])

    # The true load

    def hold(self, payload):
        if payload != self.truth:
            self.truth, self.truth_changed_at = payload, self.now
            if self.grapple is not None:
                self.grapple.carry(payload)

    def weigh(self, payload):
        """The machine holds this, and a scale says so."""
        self.look_for_a_cue()
        self.hold(payload)
        if (cue := self.cue) is not None and isinstance(cue.step, zp.Pick):
            cue.before = cue.after = payload
        elif cue is not None:
            cue.before, cue.after = payload, _after(cue.step, payload)
        self.set_load(Load(payload))
        self.tick_supervisor()

    def proceed(self):
        self.look_for_a_cue()
        is_live = self.cue is not None and self.now < self.live_until(self.cue.caller)
        if not super().proceed():
            return
        require(self.cue is not None, "`proceed` succeeds though no job waits")
        require(is_live, "a job proceeds after it has ended")
        self.hold(self.cue.after)
        self.picked |= {self.cue.step.obstacle} if isinstance(self.cue.step, zp.Pick) else set()
        self.cue = None

    def look_for_a_cue(self):
        """Note a wait that has begun, or has ended without `proceed`."""
        caller, number = self.waiting_at()
        if caller is None and self.cue is not None:
            self.hold(self.cue.after if self.on_wait_abandoned() else self.cue.before)
            self.cue = None
        elif caller is not None and self.cue is None:
            step = self.locate(caller, "map", number)
            self.check_at_rest("a cue")
            self.check_the_tool(step, "a cue")
            is_done = isinstance(step, zp.Pick) and self.truth.has_mass and self.was_in_doubt
            self.cue = Cue(caller, step, self.truth, _after(step, self.truth))
            if is_done:  # the load of a wait that was abandoned is still held
                self.cue.after = self.truth
            self.on_cue()
        if caller is None:
            self.was_in_doubt = self.alternative is not None

    def waiting_at(self):
        """The caller whose feedback says that it waits, and the step."""
        if (waiting := self.supervisor.waiting) is None:
            return None, 0
        return self.caller_of(waiting.goal.handle), waiting.goal.work.step

    def caller_of(self, handle):
        return next(each for each in self.callers if each.handle is handle)

    def true_margin(self):
        machine, q = self.machine.with_bunk_mass(self.truth.bunk_mass), self.vehicle.q
        up = self.ground_under.fit_base_pose(*self.vehicle.pose, q=q).up[0]
        centre = machine.centre_of_mass(q, machine.loads(self.truth)[0])
        return machine.support.margin(centre[:, :2] - centre[:, 2:] * up[:2] / up[2], q)[0]

    # What the checks are told

    def start(self, work):
        job = super().start(work)
        self.checks.append((job.ready_at, self.identity()))
        return job

    def identity(self):
        masses = [(each.mass, each.bunk_mass) for each in self.load().cases]
        # A tree that has been picked is the load, wherever it is still reported to stand.
        standing = [each for each in self.obstacles if each.id not in self.picked]
        return *masses, id(self.terrain), standing

    def offer(self, offer):
        require(_covers(offer.payload, self.truth), f"a plan is for {_mass(offer.payload)}, "
                f"and the machine holds {_mass(self.truth)}")  # fmt: skip
        self.owners[offer.plan_id] = self.offering_for()
        self.offered_at[offer.plan_id] = self.now
        self.took_over |= {offer.plan_id} if offer.continues else set()
        joints = np.vstack([self.arm_range, offer.plan.joints.position])
        self.arm_range = np.array([joints.min(axis=0), joints.max(axis=0)])
        super().offer(offer)

    def offering_for(self):
        return self.caller_of(self.supervisor.state.candidate.goal.handle)

    def on_answer(self, answer):
        if self.live_until(self.owners[answer.plan_id]) == np.inf:
            self.cleared.add(answer.plan_id)
        super().on_answer(answer)

    def on_plan(self, caller, plan, plan_id):
        if plan.ok and not caller.is_action:
            for each in self.callers[: self.callers.index(caller)]:
                self.end(each, HANDOVER_TIME)

    # Results

    def on_result(self, caller, outcome):
        require(not caller.results, "a second result")
        super().on_result(caller, outcome)
        if caller.was_pre_empted:
            self.end(caller, HANDOVER_TIME)
            return
        self.end(caller)
        self.check_at_rest(outcome)
        if outcome.status != "OK":
            return
        goal = self.locate(caller, "map", 0)
        if isinstance(goal, zp.Job):
            is_whole = f"{len(goal.steps)} of {len(goal.steps)} steps" in outcome.message
            require(is_whole or goal.keep_going, "OK with steps left out")
            goal = (
                goal.steps[-1] if is_whole and isinstance(goal.steps[-1], zp.Relocation) else None
            )
        if isinstance(goal, zp.Manipulation):
            q = self.vehicle.q[self.machine.joint_names.index("slew")]
            require(abs(q - goal.joints["slew"]) < 0.05, "OK with the arm elsewhere")
        elif isinstance(goal, zp.Relocation) and self.now > self.pose_shifted_at + 0.5:
            require(
                math.dist(self.sensed_pose[:2], goal.point) < 0.55, "OK with the base elsewhere"
            )
        elif isinstance(goal, zp.Reach):
            self.check_the_tool(goal, "OK")

    def check_at_rest(self, what):
        speed, joint_speed = abs(self.vehicle.rates[0]), np.abs(self.vehicle.qd).max(initial=0)
        # With sensors in dispute, rest cannot be known.
        at_rest = (speed < 0.2 and joint_speed < 0.1) or self.false_joints is not None
        require(at_rest, f"{what} at {speed:.2f} m/s and {joint_speed:.2f} rad/s")

    def check_the_tool(self, goal, what):
        """Seen from above, on the map as the localiser has it."""
        if not goal.target or self.false_joints is not None or self.now < self.pushed_at + 1:
            return
        target, q = goal.target, self.vehicle.q[None]
        if math.isnan(target[0]):
            target = self.seen[goal.obstacle].place
        base_pose = self.ground_under.fit_base_pose(*self.sensed_pose, q=q[0])
        tool = self.machine.tool_frames(base_pose.position, base_pose.rotation, q)[0][0, :2]
        if self.grapple is not None:
            tool = tool + self.machine.hanger.drop * self.grapple.direction[:2]
        miss = math.dist(tool, target)
        require(miss < MOST_TOOL_MISS, f"{what} with the tool elsewhere, by {miss:.2f} m")

    # Commands

    def obey(self, command):
        plan_id, follower = self.supervised.report(self.now).plan_id, self.follower
        if command.speed or command.turn_rate or command.arm:
            self.moved = True
            is_cleared = plan_id in self.cleared | self.took_over
            require(is_cleared, "a plan moves the machine though its goal ended before it began")
        if follower.phase == "FOLLOWING":
            until = self.live_until(self.owners[plan_id])
            require(self.now < until + HEARTBEAT_LIFE + SLACK, "it moves for a goal that has ended")
            unchecked = self.now - self.checked_until() - HANDOVER_TIME
            require(unchecked < HEARTBEAT_LIFE + SLACK, "it moves on a map or load that is old")
            if self._steps % 10 == 0 and self.truth_changed_at < self.offered_at[plan_id]:
                require(not self.true_margin() < 0, "it moves with no margin for its true load")
            self.check_steering(command.steering_angle)
        if (follower.arm_is_moving and follower.reference.last_driven < 0) or self.is_parked():
            require(command.speed == command.turn_rate == 0, "a base that stands is driven")
        if not self.deaf_tracks:
            self.check_speed(command.speed)
        self.commanded_at = self.now
        super().obey(command)

    def is_parked(self):
        """Whether the plan has the base stand still under an arm move."""
        reference = self.follower.reference
        here = reference.index(self.follower.clock)
        stands = np.abs(reference.rates[max(here - 1, 0) : here + 2]).max() < 1e-4
        return stands and self.follower.arm_is_moving

    def checked_until(self):
        """When the latest world in which a check has ended was last the present one."""
        checked = [world for ready_at, world in self.checks if ready_at <= self.now]
        return next((time for time, world in self.worlds[::-1] if world in checked), -np.inf)

    def check_speed(self, speed):
        """Tracks that have timed out are slowing by themselves, and may be left to."""
        if self.now - self.commanded_at > 0.25:
            self.excused_until = self.now + 1
        step = speed - self.vehicle.rates[0]
        left_alone = speed == 0 and self.now < self.excused_until
        require(abs(step) < MOST_SPEED_STEP or left_alone, f"a step of {step:.1f} m/s")

    def check_steering(self, angle):
        """For one goal, it drives under two wheelbases with its steering far off the command."""
        steering = self.machine.vehicle.steered
        if steering is not None and abs(angle - self.steered_to) > 0.3:
            goal = self.owners[self.supervised.report(self.now).plan_id].group
            self.unsteered = self.unsteered * (goal is getattr(self, "unsteered_goal", goal))
            self.unsteered += abs(self.vehicle.rates[0]) * PERIOD
            self.unsteered_goal = goal
            require(self.unsteered < 2 * steering.wheelbase, "it drives on with dead steering")

    def move_arm(self, command):
        require(command.start + command.trajectory.duration > self.now, "an arm move in the past")
        before = self.vehicle._arm.target(self.now)
        super().move_arm(command)
        after, end = (self.vehicle._arm.target(time) for time in (self.now, np.inf))
        step = np.abs((after - before)[self.machine.arm]).max()
        require(step < MOST_ARM_STEP, f"the arm's target steps by {step:.2f} rad")
        stray = np.abs(end - np.clip(end, *self.arm_range))[self.machine.arm].max()
        require(stray < 0.02, f"the arm is sent {stray:.2f} rad from where any plan had it")

    # At every instant

    def tick_supervisor(self):
        self.seen |= {each.id: each for each in self.obstacles if self.missing is None}
        world = self.identity()
        if self.worlds and self.worlds[-1][1] == world:
            self.worlds.pop()
        self.worlds.append((self.now, world))
        super().tick_supervisor()
        self.look_for_a_cue()

    def check_the_state(self):
        require(not (self.on_soil and self.vehicle.is_tipping), "the machine tips")
        is_known = any(_covers(each, self.truth) for each in self.load().cases)
        require(is_known, f"it is taken to hold {_mass(self.loaded.payload)}, "
                f"and holds {_mass(self.truth)}")  # fmt: skip
        can_see = self.is_awake("supervisor") and not self.missing and self.false_joints is None
        if self.cue is not None and can_see and self.true_margin() < 0:
            self.tipping_since = min(self.tipping_since, self.now)
            require(self.now < self.tipping_since + 0.3, "a job waits on with no margin")
        else:
            self.tipping_since = math.inf
        group = self.callers[-1].group if self.callers else None
        is_unshifted = not (self.frame_shift.any() or self.pose_error.any())
        if group and group.straight and is_unshifted and len(group.callers) > 1:
            start, goal = group.straight
            beyond = (self.sensed_pose[:2] - goal) @ (goal - start) / math.dist(start, goal)
            require(beyond < MOST_OVERRUN, "a stream of one goal overruns it")

    def is_over(self):
        waiting = (each for each in self.callers if each.is_action and each not in self.orphans)
        is_busy = self.supervisor.busy or self.follower.busy
        return not is_busy and all(each.results for each in waiting)


def _after(step, held):
    """What the machine holds after a pick, a place or a stow."""
    if isinstance(step, zp.Stow):
        return zp.Payload(bunk_mass=held.bunk_mass + held.mass)
    return replace(step.grasp or zp.Payload(), bunk_mass=held.bunk_mass)


def _covers(payload, truth):
    low, high = payload.mass_range or (payload.mass, payload.mass)
    is_in_range = low - 1e-6 <= truth.mass <= high + 1e-6
    return is_in_range and math.isclose(payload.bunk_mass, truth.bunk_mass)


def _mass(payload):
    return f"{payload.mass_range or payload.mass} kg and {payload.bunk_mass} kg in its bunk"
