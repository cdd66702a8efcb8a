"""The follower's half of the protocol: take offers, and move only while heartbeats say so."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.execution.follower.follower import Follower
from zmp_planner.execution.follower.interface import Command, Measurement
from zmp_planner.execution.follower.reference import ReferenceTrajectory
from zmp_planner.execution.protocol import (
    SAME_INSTANT,
    Answer,
    FollowerReport,
    Heartbeat,
    Offer,
    Phase,
)
from zmp_planner.model.machine.payload import Payload
from zmp_planner.stability.loaded_machine import LoadedMachine


class SupervisedFollower:
    """Runs a `Follower` on the supervisor's offers and heartbeats.

    `loaded` gives the machine with its present load, and `measure` its state in a named frame.
    Both raise a `Refusal` if they cannot. `timeout` (s) is how long a heartbeat holds, and
    `release_time` (s) how long the parking brake takes to let go.

    In the methods, `now` is the clock (s) that stamps are on, and `steady` one that is never set.
    """

    def __init__(
        self,
        follower: Follower,
        loaded: Callable[[], LoadedMachine],
        measure: Callable[[str], Measurement],
        timeout: float,
        release_time: float = 0.0,
    ) -> None:
        self.follower, self.frame = follower, ""
        self._loaded, self._measure, self._timeout = loaded, measure, timeout
        self.brake_is_set = True
        """What the parking brake is to do."""
        self._release_time, self._released_at = release_time, -math.inf
        self._plan_id, self._stop_count, self._stop_stamp = 0, 0, 0.0
        self._heartbeat, self._named_at = Heartbeat(-math.inf), -math.inf
        self._closed = self._is_unbegun = self._held = self._may_resume = False
        self._payload, self._loaded_at = Payload(), -math.inf

    def on_offer(self, offer: Offer, now: float, steady: float) -> Answer:
        """Take a plan, or answer why not."""
        try:
            first_sample = self._take(offer, now, steady)
        except InputError as error:
            return Answer(now, offer.plan_id, Status.INVALID_REQUEST, str(error))
        except Refusal as refusal:
            return Answer(now, offer.plan_id, refusal.status, str(refusal))
        self.frame, self._plan_id, self._named_at = offer.frame, offer.plan_id, offer.stamp
        self._is_unbegun |= not offer.continues
        self._held, self._may_resume = not offer.continues, offer.resumes
        return Answer(now, offer.plan_id, Status.OK, first_sample=first_sample)

    def on_heartbeat(self, heartbeat: Heartbeat, now: float) -> None:
        """Start, go on with or stop the plan, as the supervisor says."""
        if heartbeat.stamp < self._heartbeat.stamp <= now + self._timeout:
            return
        self._heartbeat = heartbeat
        if heartbeat.revokes(self._plan_id):
            self.abort(heartbeat.halt or "the planner does not know this plan; was it restarted?")
        elif self._plan_id in heartbeat.plan_ids:
            self._named_at, tracker = heartbeat.stamp, self.follower.tracker
            tracker.pace, tracker.calm = heartbeat.pace, heartbeat.calm
            self._held &= heartbeat.running != self._plan_id
            if heartbeat.halt:
                self._held = False
                self.follower.halt(heartbeat.halt)

    def on_stop(self, now: float) -> None:
        """A user's stop, which also voids every plan that was asked for before it."""
        self._stop_count, self._stop_stamp = self._stop_count + 1, now
        self.abort("a stop was asked for")

    def on_arm_failure(self, reason: str, *, rejected: bool) -> None:
        """The arm's controller has `rejected` its latest trajectory, or else given it up."""
        self.follower.on_arm_failure(rejected=rejected)
        self.abort(reason)

    def on_clock_jump(self) -> None:
        """Stop, and forget all that was stamped on the old clock."""
        self._heartbeat, self._stop_stamp = Heartbeat(-math.inf), 0.0
        self.abort("the clock jumped back")
        self.follower.stop("", blind=True)

    def abort(self, reason: str) -> None:
        """Stop for good."""
        if self._held:
            self.follower.abandon(reason, Phase.STOPPED)
        elif self.follower.busy or self._goes_on():
            self.follower.stop(reason)
            self.follower.note(reason)
        self._held = self._may_resume = False

    def close(self, reason: str) -> None:
        """Stop, and take no more plans."""
        self._closed = True
        self.abort(reason)

    def step(self, now: float, steady: float) -> Command | None:
        """The next command, or None when there is nothing to follow."""
        self._note_the_load(now)
        silence = now - self._named_at
        if abs(silence) > self._timeout and (
            self.follower.phase is Phase.FOLLOWING or self._goes_on()
        ):
            self.abort(f"the planner has been silent about this plan for {silence:.1f} s")
        if self.brake_is_set:
            self._released_at = steady
        self.brake_is_set = self._held or not self.follower.needs_tracks
        releasing = not self.brake_is_set and steady - self._released_at < self._release_time
        if self._held or not self.follower.busy or (releasing and self._is_unbegun):
            return None
        self._is_unbegun = False
        try:
            measurement: Measurement | str = self._measure(self.frame)
        except Refusal as refusal:
            measurement = str(refusal)
        return self.follower.step(steady, measurement)

    @property
    def phase(self) -> Phase:
        """The follower's; but a stop that a new plan is to follow has not ended."""
        return Phase.STOPPING if self._waits else self.follower.phase

    @property
    def _waits(self) -> bool:
        return self._goes_on() and not self.follower.busy

    def report(self, now: float) -> FollowerReport:
        """What the supervisor and users are told of the follower."""
        follower = self.follower
        return FollowerReport(
            now,
            self.phase,
            self._plan_id,
            follower.clock,
            self._stop_count,
            follower.reason,
            self._waits,
            self._stop_stamp,
            follower.latencies,
            follower.track_twist,
        )

    def _goes_on(self) -> bool:
        """Whether this stop is to be followed by a new plan for the same goal."""
        return (self._may_resume and self.follower.left_the_plan) or self.follower.retiming

    def _note_the_load(self, now: float) -> None:
        with suppress(Refusal):
            if (payload := self._loaded().payload) != self._payload:
                self._payload, self._loaded_at = payload, now
                if (running := self.follower.reference) and running.loaded.payload != payload:
                    self.follower.carry(payload)
                    if self._held:
                        self.abort("the payload changed before the plan began")
        self._loaded_at = min(self._loaded_at, now)

    def _take(self, offer: Offer, now: float, steady: float) -> int:
        if offer.stop_count != self._stop_count or self._closed:
            raise Refusal(Status.CANCELLED, "a stop was asked for meanwhile")
        if abs(age := now - offer.stamp) > self._timeout or self._heartbeat.revokes(offer.plan_id):
            raise Refusal(Status.STALE_STATE, f"the plan reached the follower {age:.1f} s late")
        if abs(now - self._heartbeat.stamp) > self._timeout:
            raise Refusal(Status.STALE_STATE, "the follower does not hear the planner's heartbeat")
        loaded = self._loaded()
        self._note_the_load(now)
        # A request may bring its own payload, but not one that is older than the present one.
        if offer.payload != loaded.payload and self._loaded_at > offer.stamp + SAME_INSTANT:
            raise InputError("the payload changed while the plan was on its way")

        safety = replace(loaded.safety, soil=offer.plan.soil)
        loaded = replace(loaded, payload=offer.payload, safety=safety)
        if offer.plan.joint_names != loaded.machine.joint_names or not len(offer.plan.time):
            raise InputError("the plan is not for this follower's machine")
        reference = ReferenceTrajectory(loaded, offer.plan, offer.goal, partial=offer.partial)
        if offer.continues:
            if offer.continues != self._plan_id:
                raise InputError("another plan has taken over meanwhile")
            return self.follower.take_over(reference, offer.handover, steady)
        if self._held and offer.plan_id > self._plan_id:
            self.abort("a newer plan has come")
        self.follower.start(reference, self._measure(offer.frame))
        return 0
