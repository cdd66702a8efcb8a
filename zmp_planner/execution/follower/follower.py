"""Follow a reference, and bring the machine to a safe stop whenever that cannot go on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array, wrap
from zmp_planner.errors import InputError
from zmp_planner.execution.follower.arm import ArmCommand, ArmDriver
from zmp_planner.execution.follower.arm_moves import ArmMoves
from zmp_planner.execution.follower.arrival import miss_of
from zmp_planner.execution.follower.interface import (
    COMMAND_TIMEOUT,
    Command,
    FollowerSettings,
    Measurement,
)
from zmp_planner.execution.follower.latencies import Latencies
from zmp_planner.execution.follower.reference import ReferenceTrajectory
from zmp_planner.execution.follower.steering import SteeringCheck
from zmp_planner.execution.follower.tracks import TrackCheck
from zmp_planner.execution.protocol import Phase
from zmp_planner.execution.sensing.standstill import Standstill
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.vehicle.response import LONGEST_LATENCY
from zmp_planner.motion.tracking import CREEP
from zmp_planner.planning.plan import splice
from zmp_planner.stability.trajectory import STEP

_START_TOLERANCE = (0.3, 0.1, 0.03)  # m, rad of yaw, and rad or m of any joint
_THERE_SHARE = 0.2  # of the most joint error in a move, what is allowed at its end
_PATIENCE = 2.0  # s after the end, for slow joints or for a measurement
_RESTLESS = 10.0  # s after the last command, at which a machine that still moves has not arrived
_FADING = 0.6  # s beyond its latency, after which a lag has all but run out
_USUAL_LAG = 0.2  # s by which joints may trail on top of their error, before they are measured


class Follower:
    """Turns a plan and measurements into commands.

    Call `step` at a steady rate. Times are in seconds, on any one clock.
    """

    # These are made when a plan starts.
    _latencies: Latencies
    _arm: ArmMoves
    _tracks: TrackCheck

    def __init__(self, settings: FollowerSettings) -> None:
        self.settings = settings
        self.phase, self.reason = Phase.IDLE, ""
        self.left_the_plan = False
        """Whether nothing is wrong but that the base needs another plan."""
        self.retiming = False
        """Whether nothing is wrong but that a new plan has to allow for the measured latencies."""
        self.reference: ReferenceTrajectory | None = None
        self.tracker = _native.Tracker(0.0)
        self._steering: SteeringCheck | None = None
        self._has_started = False
        self._twist, self._standstill = (0.0, 0.0), Standstill()
        self._now = self._caught_up_at = self._base_driven_at = self._tracks_driven_at = np.nan
        self._blind = self._must_brake = False
        self._tracks_are_driven = self._tracks_are_released = False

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
        return self._latencies.news if self._has_started else (0.0, 0.0)

    @property
    def arm_is_moving(self) -> bool:
        """Whether the arm's controller is making a move of this plan."""
        return self._has_started and self._arm.is_moving

    @property
    def track_twist(self) -> tuple[float, float]:
        """What the tracks were told one latency ago (m/s and rad/s)."""
        return self._latencies.tracks.answering() if self.busy else (0.0, 0.0)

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
        machine = reference.loaded.machine
        vehicle = machine.vehicle
        if not self._has_started or vehicle is not self._latencies.vehicle:
            self._latencies = Latencies(vehicle)
        self._latencies.tracks.begin()
        self.tracker.reset(self._latencies.tracks.latency)
        driver = ArmDriver(q * machine.arm, _USUAL_LAG, self._latencies.joints)
        self._arm = ArmMoves(driver, self.tracker)
        self._tracks, self._twist = TrackCheck(float(vehicle.support.size[0])), (0.0, 0.0)
        most_error, before = self.settings.max_joint_error, self._steering
        self._steering = SteeringCheck(machine, most_error, before) if vehicle.steered else None
        self._standstill, self._now, self._base_driven_at = Standstill(), np.nan, -np.inf
        self._blind = self.left_the_plan = self.retiming = False
        self._must_brake = self._tracks_are_driven = self._tracks_are_released = False
        self.phase, self.reason, self._has_started = Phase.FOLLOWING, "", True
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
        if not self._has_started:
            return
        if rejected:
            self._arm.take_back(is_a_stop=self.phase is not Phase.FOLLOWING)
        self._arm.driver.disown()
        self._arm.is_held = True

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
        arm = self._arm.stop_again(now) or arm
        reference = self.reference
        arm = self._arm.due(reference, now, is_a_stop=self.phase is not Phase.FOLLOWING) or arm
        self.tracker.top_speed = self._latencies.top_speed(reference)
        speed, turn_rate, angle = self.tracker.command(self._mode(reference), not self._blind)
        if self._tracks_are_released:
            speed = turn_rate = 0.0
        self._twist = speed, turn_rate
        if self._steering is not None:
            self._steering.note_command(now, angle)
        self._tracks_are_driven = max(abs(speed), abs(turn_rate)) > CREEP
        if self._tracks_are_driven:
            self._tracks_driven_at = now
        if abs(speed) > CREEP:
            self._base_driven_at = now
        if self.clock < reference.duration or now < self._arm.driver.ends_at:
            self._caught_up_at = now + max(self.tracker.lag, self._arm.driver.lag) + _FADING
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
        if (run_on := self._arm.time_run_on(pause)) is None:
            self.halt(reason)
        return run_on or 0.0

    def _watch(self, reference: ReferenceTrajectory, measurement: Measurement) -> ArmCommand | None:
        """Stop if the machine is off the plan. Returns what the arm has to be told at once."""
        arm, following = self._arm.driver, self.phase is Phase.FOLLOWING
        measured = reference.loaded.machine.unwrapped(measurement.q, arm.target)
        self._standstill.add(self._now, measurement.pose, measured)
        arm.observe(self._now, q := measured * reference.loaded.machine.arm)
        if arm.missed_the_stop():
            self._arm.take_back(is_a_stop=not following)
            if following:
                self.stop("")
            self.note("the arm's controller missed a trajectory")
        if not self._tracks_are_released:
            self._watch_the_tracks(reference, measurement.pose)
        self._watch_the_steering(measurement.pose, measured)
        if (beyond := arm.beyond()).max(initial=0) > arm.tolerance(self.settings.max_joint_error):
            name = reference.plan.joint_names[beyond.argmax()]
            fault = f"joint {name} is {beyond.max():.2f} off the plan"
            self.reason = fault if self.retiming or self.left_the_plan else self.reason
            # A bump can make a joint give way. If it comes back, a new plan may go on.
            gave_way = self._may_go_on and arm.is_parked and reference.loaded.soil.yields
            self.stop(fault, blind=True)
            if arm.is_standing() and not self._arm.is_held:
                self._arm.is_held = True
                return arm.hold(q)
            self.left_the_plan = gave_way and not self._arm.is_held
        elif fault := self._base_fault(measurement.pose):
            self.halt(fault)
        elif self.phase is Phase.FOLLOWING and (
            fault := self._latencies.misfit(reference, self.clock, self._arm)
        ):
            self.stop(fault)
            self.retiming = True
        if (latency := self._latencies.tracks.latency) > LONGEST_LATENCY and self._may_go_on:
            self.stop("")
            self.reason = (
                f"the tracks answer {latency:.1f} s late, and {LONGEST_LATENCY:g} s is the most "
                "that can be followed"
            )
        return None

    @property
    def _may_go_on(self) -> bool:
        return self.phase is Phase.FOLLOWING or self.left_the_plan or self.retiming

    def _watch_the_steering(self, pose: Array, q: Array) -> None:
        """No new plan can mend steering that has failed, so that is a stop for good."""
        if self._steering is None or not self._may_go_on:
            return
        speed = self._latencies.tracks.answering()[0]
        if fault := self._steering.fault(self._now, pose, q, speed, self.tracker.lag):
            self.stop(fault, blind=True)
            self.reason = fault

    def _watch_the_tracks(self, reference: ReferenceTrajectory, pose: Array) -> None:
        (planned, rates, _), measured = reference.at(self.clock), self._latencies.tracks
        measured.observe(self._now, rates, self._twist, pose)
        self.tracker.lag = latency = min(measured.latency, LONGEST_LATENCY)
        latency = latency if measured.is_measured else LONGEST_LATENCY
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

    def _switch(self, reference: ReferenceTrajectory, clock: float) -> None:
        self.reference = reference
        self._arm.on_new_reference()
        self.tracker.follow(reference.steering, clock)

    def _mode(self, reference: ReferenceTrajectory) -> _native.Mode:
        limit = self._arm.clock_limit(reference, self._now)
        return _native.Mode(limit, self._arm.is_moving, self.phase is Phase.STOPPING)

    def _base_fault(self, pose: Array) -> str:
        self.tracker.observe(pose)
        ahead, left, turn = self.tracker.error
        if not self.tracker.astray <= self.settings.max_position_error:
            fault = f"the base is {np.hypot(ahead, left):.2f} m off the plan"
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
        gaps = np.abs(q - self._arm.driver.target)
        if gaps.max(initial=0) > _THERE_SHARE * self.settings.max_joint_error:
            if waited < _PATIENCE:
                return None
            name = reference.plan.joint_names[gaps.argmax()]
            self.note(f"joint {name} ended {gaps.max():.2f} short")
            self.left_the_plan = self.retiming = False
            hold = self._arm.driver.hold(q)
        elif following and reference.partial:
            self.reason, self.left_the_plan = "the known ground ends here", True
        elif following:
            self.reason = miss_of(reference, self.tracker)
            self.left_the_plan = bool(self.reason)
        self.phase = Phase.STOPPED if self.reason else Phase.ARRIVED
        self._arm.is_moving = False
        return hold
