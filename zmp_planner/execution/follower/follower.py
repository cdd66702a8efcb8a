"""Follow a reference, and bring the machine to a safe stop whenever that cannot go on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array, wrap
from zmp_planner.checking.rehearsal import ARRIVAL_RADIUS
from zmp_planner.errors import InputError, require_range
from zmp_planner.execution.follower.arm import ArmCommand, ArmDriver
from zmp_planner.execution.follower.joint_lags import JointLags
from zmp_planner.execution.follower.reference import ReferenceTrajectory
from zmp_planner.execution.follower.track_latency import TrackLatency
from zmp_planner.execution.follower.tracks import TrackCheck
from zmp_planner.execution.protocol import Phase
from zmp_planner.execution.sensing.standstill import Standstill
from zmp_planner.goals.goal import GOAL_RADIUS
from zmp_planner.machine.payload import Payload
from zmp_planner.motion.tracking import CREEP, MOST_POSITION_ERROR, MOST_YAW_ERROR
from zmp_planner.planning.plan import splice
from zmp_planner.stability.trajectory import STEP
from zmp_planner.vehicle.response import JOINT_SPREAD, LATENCY_SPREAD, LONGEST_LATENCY
from zmp_planner.vehicle.vehicle import MOST_OFFSET, Vehicle

COMMAND_TIMEOUT = 0.5
"""Seconds without a command, after which the tracks' controller stops them."""
ARRIVAL_YAW = 0.1
"""How far (rad) from its goal's heading the base may end."""
_START_TOLERANCE = (0.3, 0.1, 0.03)  # m, rad of yaw, and rad or m of any joint
_THERE_SHARE = 0.2  # of the most joint error in a move, what is allowed at its end
_PATIENCE = 2.0  # s after the end, for slow joints or for a measurement
_RESTLESS = 10.0  # s after the last command, at which a machine that still moves has not arrived
_UNEVENNESS = 0.04  # s that the joints may be apart in time, where nothing was rehearsed
_BEYOND_REHEARSED = 0.01  # s
_UNNOTICED = (
    0.12  # s of latency beyond a plan's, which its reserves bear and a measurement may miss
)
_FADING = 0.6  # s beyond its latency, after which a lag has all but run out
_GENTLE = 0.15  # machine lengths a second, until the tracks' latency has been measured
_USUAL_LAG = 0.2  # s by which joints may trail on top of their error, before they are measured


@dataclass(frozen=True)
class FollowerSettings:
    """The errors (m and rad) at which the follower stops."""

    max_position_error: float = MOST_POSITION_ERROR
    max_yaw_error: float = MOST_YAW_ERROR
    max_joint_error: float = 0.15

    def __post_init__(self) -> None:
        for name in ("max_position_error", "max_yaw_error", "max_joint_error"):
            require_range(name, getattr(self, name), 1e-3)


@dataclass(frozen=True, eq=False)
class Measurement:
    """The machine's state: its base in the map (m, rad), and its joints `q`."""

    pose: Array
    """x, y and yaw."""
    q: Array


@dataclass(frozen=True, eq=False)
class Command:
    """What to send now: a twist (m/s, rad/s), and perhaps a new trajectory for the arm."""

    speed: float
    turn_rate: float
    """About the base's own z axis, as its tracks see it."""
    arm: ArmCommand | None = None
    steering_angle: float = 0.0
    """Of steered wheels or a hinge (rad), to the left."""


@dataclass(frozen=True, eq=False)
class _ArmMove:
    """A move that the arm's controller was sent."""

    reference: ReferenceTrajectory
    began: float
    """When (s) the reference's clock was zero."""
    last: int
    """The sample that it ends with."""
    replaces: _ArmMove | None
    """The move that was under way, if this is of a plan that took over."""


class Follower:
    """Turns a plan and measurements into commands.

    Call `step` at a steady rate. Times are in seconds, on any one clock.

    Each arm move is sent only as it falls due, so the arm stays in step with a base that is late,
    and a follower that dies leaves no later move waiting in the controller.
    """

    def __init__(self, settings: FollowerSettings) -> None:
        self.settings = settings
        self.phase, self.reason = Phase.IDLE, ""
        self.left_the_plan = False
        """Whether nothing is wrong but that the base needs another plan."""
        self.retiming = False
        """Whether nothing is wrong but that a new plan has to allow for the measured latencies."""
        self.reference: ReferenceTrajectory | None = None
        self.tracker = _native.Tracker(0.0)
        self._latency = TrackLatency(0.0, 1.0)
        self._vehicle: Vehicle | None = None
        self._twist = 0.0, 0.0
        self._lags = JointLags(())
        self._arm = ArmDriver(np.zeros(0), 0.0, self._lags)
        self._standstill, self._tracks = Standstill(), TrackCheck(1.0)
        self._arm_move: _ArmMove | None = None
        self._now = self._caught_up_at = self._base_driven_at = self._tracks_driven_at = np.nan
        self._arm_sent_until = -1
        self.arm_is_moving = self._arm_is_held = self._blind = False
        self._must_brake = self._tracks_are_driven = self._tracks_are_released = False

    @property
    def clock(self) -> float:
        """The reference's own time (s), which the commands follow."""
        return self.tracker.clock

    @property
    def busy(self) -> bool:
        """Whether it is following a plan or stopping on one."""
        return self.phase in (Phase.FOLLOWING, Phase.STOPPING)

    @property
    def needs_tracks(self) -> bool:
        """Whether the base is still to be driven, or may yet answer its last command."""
        if self.reference is None or not self.busy:
            return False
        coming = self.reference.index(self.clock) < self.reference.last_driven
        return coming or self._now < self._tracks_driven_at + self.tracker.lag + _FADING

    @property
    def latencies(self) -> tuple[float, float]:
        """Of the tracks and the slowest joint (s), where measured to differ from the vehicle's."""
        if (vehicle := self._vehicle) is None:
            return 0.0, 0.0
        drive, arm = self._latency.latency, self._lags.latest
        return (
            min(drive, LONGEST_LATENCY) * (drive != vehicle.drive.latency),
            min(arm, LONGEST_LATENCY) * (arm > vehicle.arm_latency + 2 * JOINT_SPREAD),
        )

    @property
    def track_twist(self) -> tuple[float, float]:
        """What the tracks were told one latency ago (m/s and rad/s)."""
        return self._latency.answering() if self.busy else (0.0, 0.0)

    def start(self, reference: ReferenceTrajectory, measurement: Measurement) -> None:
        """Begin at the next step. Raises `InputError` if the machine is elsewhere, or busy."""
        if self.busy:
            raise InputError(
                f"the machine is {self.phase.value.lower()}, and the plan starts from rest"
            )
        pose, _, q = reference.at(0.0)
        gaps = (
            np.linalg.norm(pose[:2] - measurement.pose[:2]),
            abs(wrap(pose[2] - measurement.pose[2])),
            np.abs(q - reference.loaded.machine.unwrapped(measurement.q, q)).max(initial=0),
        )
        for what, gap, limit in zip(
            ("place", "yaw", "joints"), gaps, _START_TOLERANCE, strict=True
        ):
            if not gap <= limit:
                raise InputError(
                    f"the plan starts {gap:.2f} from the machine's {what}; the limit is {limit}"
                )
        vehicle = reference.loaded.machine.vehicle
        length = float(vehicle.support.size[0])
        if vehicle is not self._vehicle:  # what has been measured goes on from plan to plan
            self._vehicle, self._lags = vehicle, JointLags(vehicle.joints)
            drive = vehicle.drive
            self._latency = TrackLatency(drive.latency, length, is_stated=drive.is_stated)
        self._latency.begin()
        self.tracker.reset(self._latency.latency)
        q = q * reference.loaded.machine.arm
        self._arm = ArmDriver(q, _USUAL_LAG, self._lags)
        self._tracks, self._twist = TrackCheck(length), (0.0, 0.0)
        self._standstill, self._now, self._base_driven_at = Standstill(), np.nan, -np.inf
        self._blind = self._arm_is_held = self.left_the_plan = self.retiming = False
        self._must_brake = self._tracks_are_driven = self._tracks_are_released = False
        self.phase, self.reason, self._arm_move = Phase.FOLLOWING, "", None
        self._switch(reference, 0.0)

    def take_over(self, reference: ReferenceTrajectory, at: float, now: float) -> int:
        """Go on with `reference` from the running one's time `at`.

        Returns the running reference's sample from which `clock` now counts. Raises `InputError`
        if it is too late.
        """
        if self.reference is None or self.phase is not Phase.FOLLOWING:
            raise InputError("the plan that it continues is no longer being followed")
        here, there = self.reference.index(self.clock), self.reference.trajectory.index_at(at)
        clock = self.clock + np.nan_to_num(now - self._now)
        if there <= self.reference.index(clock) and self.clock < self.reference.duration:
            raise InputError(f"it came {clock - at:.2f} s too late to take over")
        old, new = (
            np.concatenate([*state])
            for state in (self.reference.at(there * STEP), reference.at(0.0))
        )
        if not np.abs(old - new).max() < 0.05:
            raise InputError("it does not begin in the state that the running plan will be in")
        spliced = replace(reference, plan=splice(self.reference.plan, here, there, reference.plan))
        self._switch(spliced, self.clock - here * STEP)
        return here

    def carry(self, payload: Payload) -> None:
        """The load has changed, so a stop has to suit this one."""
        if self.reference is not None:
            self.reference = self.reference.carrying(payload)

    def stop(self, reason: str, *, blind: bool = False) -> None:
        """Brake along the reference. A `blind` stop does without feedback.

        Braking begins in the next step, since only then is it known how far the machine has got.
        """
        self._blind, self.left_the_plan, self.retiming = self._blind or blind, False, False
        if self.phase is Phase.FOLLOWING:
            self.phase, self.reason, self._must_brake = Phase.STOPPING, reason, True

    def note(self, reason: str) -> None:
        """Add to why it has stopped, unless that says so already."""
        if reason not in self.reason:
            self.reason = f"{self.reason}; {reason}" if self.reason else reason

    def time_to_stop(self) -> float:
        """Seconds of braking that are left, while it is stopping."""
        assert self.reference is not None
        if self._must_brake:
            return self._stop_on(self.reference).duration
        return max(self.reference.duration - self.clock, 0.0)

    def on_arm_failure(self, *, rejected: bool) -> None:
        """The controller has `rejected` the latest trajectory, or else given it up."""
        if rejected:
            self._take_back()
        self._arm.disown()
        # The arm has left the plan, so a stop along that would jerk it.
        self._arm_is_held = True

    def halt(self, reason: str) -> None:
        """Stop, though nothing is wrong that a new plan cannot mend."""
        if self.phase is Phase.FOLLOWING:
            self.stop(reason)
            self.left_the_plan = True

    def abandon(self, reason: str, phase: Phase = Phase.IDLE) -> None:
        """Forget the reference at once. Only for a machine that stands still."""
        self.reference, self.phase, self.reason = None, phase, reason

    def step(self, now: float, measurement: Measurement | str) -> Command | None:
        """The next command, or None when idle. For want of a measurement, give the reason."""
        if self.reference is None or not self.busy:
            return None
        elapsed = float(np.nan_to_num(now - self._now))
        if elapsed > COMMAND_TIMEOUT:
            elapsed = self._wake(elapsed)
        self._now = now
        self.tracker.advance(elapsed, self._mode(self.reference))
        arm = None
        if isinstance(measurement, str):
            self.stop(measurement, blind=True)
        else:
            arm = self._watch(self.reference, measurement)
        if self._must_brake:
            self._brake(self.reference)
        if self._arm.needs_stop:
            arm = self._stop_again() or arm
        reference = self.reference
        arm = self._arm_command(reference) or arm
        self.tracker.top_speed = self._top_speed(reference)
        speed, turn_rate, angle = self.tracker.command(self._mode(reference), not self._blind)
        if self._tracks_are_released:
            speed = turn_rate = 0.0
        self._twist = speed, turn_rate
        self._tracks_are_driven = max(abs(speed), abs(turn_rate)) > CREEP
        if self._tracks_are_driven:
            self._tracks_driven_at = now
        if abs(speed) > CREEP:
            self._base_driven_at = now
        if self.clock < reference.duration or now < self._arm.ends_at:
            self._caught_up_at = now + max(self.tracker.lag, self._arm.lag) + _FADING
        elif self.tracker.is_settled and now >= self._caught_up_at:
            arm = self._finish(reference, measured=not isinstance(measurement, str)) or arm
        return Command(speed, turn_rate, arm, angle)

    def _wake(self, pause: float) -> float:
        """After it was held up for `pause` (s). Returns how much of that the plan has run on.

        The tracks' controller has stopped them meanwhile. The arm's has gone on with its move.
        """
        reason = f"the follower was held up for {pause:.1f} s"
        if self._tracks_are_driven:
            self._tracks_are_released = self._blind = True
            self.halt(reason)
        if not self.arm_is_moving:
            return 0.0
        if self._arm_sent_until < 0:  # a plan has taken over, but the arm was never told
            self._arm.needs_stop = self._arm_is_held = True
            self.halt(reason)
        return min(pause, max(self._arm_sent_until * STEP - self.clock, 0.0))

    def _take_back(self) -> None:
        """The controller did not take the latest trajectory, and goes on with the one before."""
        if self._arm.take_back() and self.phase is Phase.FOLLOWING and self._arm_move is not None:
            self._arm_move, self._arm_is_held = self._arm_move.replaces, True

    def _watch(self, reference: ReferenceTrajectory, measurement: Measurement) -> ArmCommand | None:
        """Stop if the machine is off the plan. Returns what the arm has to be told at once."""
        arm, following = self._arm, self.phase is Phase.FOLLOWING
        q = reference.loaded.machine.unwrapped(measurement.q, arm.target)
        self._standstill.add(self._now, measurement.pose, q)
        arm.observe(self._now, q := q * reference.loaded.machine.arm)
        if arm.missed_the_stop():
            self._take_back()
            if following:
                self.stop("")
            self.note("the arm's controller missed a trajectory")
        if not self._tracks_are_released:
            self._watch_the_tracks(reference, measurement.pose)
        if (beyond := arm.beyond()).max(initial=0) > arm.tolerance(self.settings.max_joint_error):
            name = reference.plan.joint_names[beyond.argmax()]
            fault = f"joint {name} is {beyond.max():.2f} off the plan"
            self.reason = fault if self.retiming or self.left_the_plan else self.reason
            # A bump can make a joint give way. If it comes back, a new plan may go on.
            gave_way = self._may_go_on and arm.is_parked and reference.loaded.soil.yields
            self.stop(fault, blind=True)
            if arm.is_standing() and not self._arm_is_held:
                self._arm_is_held = True
                return arm.hold(q)
            self.left_the_plan = gave_way and not self._arm_is_held
        elif fault := self._base_fault(measurement.pose):
            self.halt(fault)
        elif following and (fault := self._lateness(reference)):
            self.stop(fault)
            self.retiming = True
        elif following and (apart := arm.unevenness) > _most_unevenness(reference):
            self.stop(f"the joints answer {apart:.2f} s or more apart")
            self.retiming = True
        if (latency := self._latency.latency) > LONGEST_LATENCY and self._may_go_on:
            self.stop("")
            self.reason = (
                f"the tracks answer {latency:.1f} s late, and {LONGEST_LATENCY:g} s is the most "
                "that can be followed"
            )
        return None

    @property
    def _may_go_on(self) -> bool:
        return self.phase is Phase.FOLLOWING or self.left_the_plan or self.retiming

    def _lateness(self, reference: ReferenceTrajectory) -> str:
        """Why the machine answers too late for what was checked of this plan, if it does."""
        latency, checked = self._latency.latency, reference.vehicle
        bound = checked.drive.latency + max(LATENCY_SPREAD * checked.drive.latency, _UNNOTICED)
        if latency > bound and reference.loaded.soil.yields:
            return f"the tracks answer {latency:.2f} s late, not {checked.drive.latency:.2f}"
        apart = abs(self._arm.lag - latency)
        travels = abs(reference.rates[reference.index(self.clock), 0]) > CREEP
        if self.arm_is_moving and travels and apart > MOST_OFFSET + _UNNOTICED:
            return f"the arm and the tracks answer {apart:.2f} s apart"
        return ""

    def _top_speed(self, reference: ReferenceTrajectory) -> float:
        """A rehearsal holds only for its latency, so a drive starts gently until that is known."""
        loaded = reference.loaded
        is_known = self._latency.is_measured or loaded.machine.vehicle.drive.is_stated
        is_known |= self._latency.has_tried
        return np.inf if is_known or not loaded.soil.yields else _GENTLE * loaded.support.size[0]

    def _watch_the_tracks(self, reference: ReferenceTrajectory, pose: Array) -> None:
        planned, rates, _ = reference.at(self.clock)
        self._latency.observe(self._now, rates, self._twist, pose)
        self.tracker.lag = latency = min(self._latency.latency, LONGEST_LATENCY)
        latency = latency if self._latency.is_measured else LONGEST_LATENCY
        fault = self._tracks.fault(self._now, planned, pose, latency)
        if fault and (self.phase is Phase.FOLLOWING or self.left_the_plan):
            self.stop(fault, blind=True)
            # A machine that has only got stuck may come free on another plan.
            self.reason, self.left_the_plan = fault, self._tracks.has_answered
        # Tracks that wake must not lurch. But it may be the pose that is frozen, and only a plan
        # for soil allows for tracks that lock at speed.
        self._tracks_are_released = bool(fault) and reference.loaded.soil.yields

    def _stop_on(self, reference: ReferenceTrajectory) -> ReferenceTrajectory:
        here = reference.index(self.clock)
        if self.arm_is_moving or np.abs(reference.at(self.clock)[1]).max() > CREEP:
            return reference.stop_from(here, self.tracker.clock_rate, out_of_step=self.retiming)
        return reference.stop_from(here, 0.0)

    def _brake(self, reference: ReferenceTrajectory) -> None:
        stop, beyond = self._stop_on(reference), self.clock - reference.index(self.clock) * STEP
        self._switch(stop, beyond / self.tracker.clock_rate)
        self.tracker.clock_rate, self._must_brake = 1.0, False

    def _stop_again(self) -> ArmCommand | None:
        """From where the move has got to, which the controller is still making."""
        move, self._arm.needs_stop = self._arm_move, False
        if move is None or self._now >= self._arm.ends_at:
            return None
        here = min(move.reference.index(self._now - move.began), move.last)
        stop = move.reference.for_the_arm(move.reference.stop_from(here, 1.0).trajectory)
        return self._arm.send(ArmCommand(move.began + here * STEP, stop), self._now, stop=True)

    def _switch(self, reference: ReferenceTrajectory, clock: float) -> None:
        self.reference, self._arm_sent_until = reference, -1
        self.tracker.follow(reference.steering, clock)

    def _mode(self, reference: ReferenceTrajectory) -> _native.Mode:
        """The clock waits before each arm move, until the base has settled and it is sent."""
        unsent = (
            first * STEP for first, last in reference.arm_moves if last > self._arm_sent_until
        )
        hold_at = reference.duration if self.arm_is_moving else next(unsent, reference.duration)
        # After it, the base waits for joints that answer later than it does.
        wait, last = self._arm.lag - self.tracker.lag - JOINT_SPREAD, self._arm_sent_until
        at_rest = last >= 0 and np.abs(reference.rates[last]).max() <= CREEP
        if wait > 0 and at_rest and self._now < self._arm.ends_at + wait:
            hold_at = min(hold_at, last * STEP)
        return _native.Mode(hold_at, self.arm_is_moving, self.phase is Phase.STOPPING)

    def _arm_command(self, reference: ReferenceTrajectory) -> ArmCommand | None:
        here = reference.index(self.clock)
        due = [move for move in reference.arm_moves if move[0] <= here < move[1]]
        resend = self.arm_is_moving
        self.arm_is_moving = bool(due) and due[0][1] <= self._arm_sent_until
        if self.arm_is_moving or not (due or (resend and self._arm_sent_until < 0)):
            return None
        if not (resend or self.tracker.is_settled):
            return None
        last = due[0][1] if due else min(here + 1, len(reference.trajectory) - 1)
        self._arm_sent_until, self.arm_is_moving, self.tracker.clock_rate = last, bool(due), 1.0
        began = self._now - (self.clock - here * STEP)
        motion = reference.for_the_arm(reference.trajectory[here : last + 1])
        if self._arm_is_held:
            return None
        if self.phase is Phase.FOLLOWING:
            replaces = self._arm_move if resend else None
            self._arm_move = _ArmMove(reference, self._now - self.clock, last, replaces)
        return self._arm.send(ArmCommand(began, motion), self._now, stop=resend)

    def _base_fault(self, pose: Array) -> str:
        self.tracker.observe(pose)
        ahead, left, turn = self.tracker.error
        if not (gap := np.hypot(ahead, left)) <= self.settings.max_position_error:
            fault = f"the base is {gap:.2f} m off the plan"
        elif not abs(turn) <= self.settings.max_yaw_error:
            fault = f"the base's yaw is {abs(turn):.2f} rad off the plan"
        else:
            return ""
        self._blind = True
        return fault

    def _finish(self, reference: ReferenceTrajectory, *, measured: bool) -> ArmCommand | None:
        """The commands have ended. The plan has, once the machine is measured at rest."""
        waited, following = self._now - self._caught_up_at, self.phase is Phase.FOLLOWING
        if not measured:
            if waited > _PATIENCE:
                self.phase = Phase.STOPPED
                self.note("the machine could not be measured at rest")
            return None
        if self._tracks.is_undecided and not self._tracks_are_released:
            return None
        # Running tracks can hold a sliding machine in one place, so only the time since counts.
        undriven_since = self._base_driven_at + self.tracker.lag
        if not self._standstill.holds(reference.loaded.support.size[0], undriven_since):
            if following and min(waited, self._now - undriven_since) > _RESTLESS:
                self.phase, self.reason = Phase.STOPPING, "the machine does not come to rest"
            return None
        q, hold = self._standstill.joints() * reference.loaded.machine.arm, None
        gaps = np.abs(q - self._arm.target)
        if gaps.max(initial=0) > _THERE_SHARE * self.settings.max_joint_error:
            if waited < _PATIENCE:
                return None
            name = reference.plan.joint_names[gaps.argmax()]
            self.note(f"joint {name} ended {gaps.max():.2f} short")
            self.left_the_plan = self.retiming = False
            hold = self._arm.hold(q)
        elif following and reference.partial:
            self.reason, self.left_the_plan = "the known ground ends here", True
        elif following and self.tracker.base_has_moved:
            self.reason = _miss(reference, self.tracker)
            self.left_the_plan = bool(self.reason)
        self.phase = Phase.STOPPED if self.reason else Phase.ARRIVED
        self.arm_is_moving = False
        return hold


def _most_unevenness(reference: ReferenceTrajectory) -> float:
    return 2 * JOINT_SPREAD + _BEYOND_REHEARSED if reference.loaded.soil.yields else _UNEVENNESS


def _miss(reference: ReferenceTrajectory, tracker: _native.Tracker) -> str:
    """Why the base has not ended at its goal, or an empty string."""
    (x, y, yaw), (ahead, left, turn) = reference.trajectory.poses[-1], tracker.error
    end, goal = complex(x, y), complex(*reference.goal[:2] or (x, y))
    # On ideal ground, the plan's own distance from the goal is allowed on top.
    radius = ARRIVAL_RADIUS if reference.loaded.soil.yields else GOAL_RADIUS + abs(end - goal)
    if (gap := abs(end - complex(ahead, left) * np.exp(1j * yaw) - goal)) > radius:
        return f"the plan ended with the base {gap:.2f} m from its goal"
    # Tyres hold their line across a slope only by pointing uphill, and cannot turn back at rest.
    most = ARRIVAL_YAW + abs(tracker.side_slip) * (reference.vehicle.steered is not None)
    if reference.goal[2:] and (gap := abs(wrap(yaw - turn - reference.goal[2]))) > most:
        return f"the plan ended with the base {gap:.2f} rad from its goal's heading"
    return ""
