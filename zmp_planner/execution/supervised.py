"""The follower's half of the protocol: take offers, and stop when nobody vouches for the plan."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.execution.follower import Command, Follower, Measurement, Phase
from zmp_planner.execution.protocol import OFFER_LIFE, Answer, FollowerReport, Heartbeat, Offer
from zmp_planner.execution.reference import ReferenceTrajectory
from zmp_planner.machine.payload import Payload
from zmp_planner.stability.loaded_machine import LoadedMachine

_SAME_INSTANT = 1e-6  # s; stamps are rounded on the way


class SupervisedFollower:
    """`now` is the clock (s) that stamps are on. `steady` is one that is never set, for motion.

    `loaded` gives the machine with its present load, and `measure` its state in a named frame.
    Both raise a `Refusal` if they cannot. `timeout` (s) is how long a heartbeat holds.
    """

    def __init__(
        self,
        follower: Follower,
        loaded: Callable[[], LoadedMachine],
        measure: Callable[[str], Measurement],
        timeout: float,
    ) -> None:
        self.follower, self.frame = follower, ""
        self._loaded, self._measure, self._timeout = loaded, measure, timeout
        self._plan_id = self._stop_count = 0
        self._vouched_at = self._disowned_before = -math.inf
        self._closed = self._aborted = self._may_resume = False
        self._payload, self._loaded_at = Payload(), -math.inf

    def on_offer(self, offer: Offer, now: float, steady: float) -> Answer:
        try:
            first_sample = self._take(offer, now, steady)
        except InputError as error:
            return Answer(now, offer.plan_id, Status.INVALID_REQUEST, str(error))
        except Refusal as refusal:
            return Answer(now, offer.plan_id, refusal.status, str(refusal))
        self.frame, self._plan_id, self._vouched_at = offer.frame, offer.plan_id, offer.stamp
        self._may_resume, self._aborted = offer.resumes, False
        return Answer(now, offer.plan_id, Status.OK, first_sample=first_sample)

    def on_heartbeat(self, heartbeat: Heartbeat) -> None:
        if not heartbeat.plan_ids:
            self._disowned_before = max(self._disowned_before, heartbeat.stamp)
        if self._plan_id in heartbeat.plan_ids:
            self._vouched_at = max(self._vouched_at, heartbeat.stamp)
            if heartbeat.halt:
                self._take_up_the_load()
                self.follower.halt(heartbeat.halt)

    def on_stop(self) -> None:
        """A user's stop, which also voids every plan that was asked for before it."""
        self._stop_count += 1
        self.on_abort("a stop was asked for")

    def on_abort(self, reason: str) -> None:
        """Stop for good."""
        if self._goes_on():
            self.follower.reason += f"; {reason}"
        self._aborted = True
        self._take_up_the_load()
        self.follower.stop(reason)

    def on_arm_failure(self, reason: str) -> None:
        """The arm's controller has rejected a trajectory, or given it up."""
        self.follower.release_arm()
        self.on_abort(reason)

    def on_clock_jump(self) -> None:
        self._vouched_at = self._disowned_before = -math.inf
        self.on_abort("the clock jumped back")
        self.follower.stop("", blind=True)

    def close(self, reason: str) -> None:
        """Stop, and take no more plans."""
        self._closed = True
        self.on_abort(reason)

    def step(self, now: float, steady: float) -> Command | None:
        """The next command, or None when there is nothing to follow."""
        self._note_the_load(now)
        if not abs(silence := now - self._vouched_at) <= self._timeout:
            self.on_abort(f"the planner has been silent about this plan for {silence:.1f} s")
        if not self.follower.busy:
            return None
        try:
            measurement: Measurement | str = self._measure(self.frame)
        except Refusal as refusal:
            measurement = str(refusal)
        return self.follower.step(steady, measurement)

    def report(self, now: float) -> FollowerReport:
        follower = self.follower
        waits = self._goes_on() and not follower.busy
        phase = Phase.STOPPING if waits else follower.phase
        return FollowerReport(
            now, phase, self._plan_id, follower.clock, self._stop_count, follower.reason, waits
        )

    def _goes_on(self) -> bool:
        """Whether this stop is to be followed by a new plan for the same goal."""
        slid = self._may_resume and self.follower.left_the_plan
        return (slid or self.follower.retiming) and not self._aborted

    def _take_up_the_load(self) -> None:
        with suppress(Refusal):
            if (payload := self._loaded().payload) != self._payload:
                self._payload, self._loaded_at = payload, math.inf
                if (running := self.follower.reference) and running.loaded.payload != payload:
                    self.follower.carry(payload)

    def _note_the_load(self, now: float) -> None:
        """Also give a new one its time, which a stop that took it up did not know."""
        self._take_up_the_load()
        self._loaded_at = min(self._loaded_at, now)

    def _take(self, offer: Offer, now: float, steady: float) -> int:
        if offer.stop_count != self._stop_count or self._closed:
            raise Refusal(Status.CANCELLED, "a stop was asked for meanwhile")
        disowned = offer.stamp < self._disowned_before - _SAME_INSTANT
        if not abs(age := now - offer.stamp) <= OFFER_LIFE or disowned:
            raise Refusal(Status.STALE_STATE, f"the plan reached the follower {age:.1f} s late")
        loaded = self._loaded()
        self._note_the_load(now)
        # A request may bring its own payload, but not one that is older than the present one.
        if offer.payload != loaded.payload and self._loaded_at > offer.stamp + _SAME_INSTANT:
            raise InputError("the payload changed while the plan was on its way")

        safety = replace(loaded.safety, soil=offer.plan.soil, rocking=True)
        loaded = replace(loaded, payload=offer.payload, safety=safety)
        if offer.plan.joint_names != loaded.machine.joint_names or not len(offer.plan.time):
            raise InputError("the plan is not for this follower's machine")
        reference = ReferenceTrajectory(loaded, offer.plan, offer.goal, partial=offer.partial)
        if not offer.continues:
            self.follower.start(reference, steady, self._measure(offer.frame))
            return 0
        if offer.continues != self._plan_id:
            raise InputError("another plan has taken over meanwhile")
        return self.follower.take_over(reference, offer.handover)
