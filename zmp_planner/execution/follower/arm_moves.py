"""Send each of a plan's arm moves as it falls due.

So the arm stays in step with a base that is late, and a follower that dies leaves no later move
waiting in the controller.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner import _native
from zmp_planner.execution.follower.arm import ArmCommand, ArmDriver
from zmp_planner.execution.follower.reference import ReferenceTrajectory
from zmp_planner.model.vehicle.response import JOINT_SPREAD
from zmp_planner.motion.tracking import CREEP
from zmp_planner.stability.trajectory import STEP


@dataclass(frozen=True, eq=False)
class _Move:
    """A move that the arm's controller was sent."""

    reference: ReferenceTrajectory
    began: float
    """When (s) the reference's clock was zero."""
    last: int
    """The sample that it ends with."""
    replaces: _Move | None
    """The move that was under way, if this is of a plan that took over."""


class ArmMoves:
    """For one plan from rest, and those that take over from it. Times are in seconds.

    The moves go out through the `driver`, in step with the `tracker`'s clock.
    """

    def __init__(self, driver: ArmDriver, tracker: _native.Tracker) -> None:
        self.driver, self._tracker = driver, tracker
        self.is_moving = False
        self.is_held = False
        """Whether the arm has left the plan. It is then sent no more of it, which would jerk it."""
        self._move: _Move | None = None
        self._sent_until = -1

    def on_new_reference(self) -> None:
        """A stop or another plan has taken over, of which the controller knows nothing yet."""
        self._sent_until = -1

    def clock_limit(self, reference: ReferenceTrajectory, now: float) -> float:
        """The time that the reference's clock waits at: each move's start, until that is sent."""
        last = self._sent_until
        unsent = (first * STEP for first, end in reference.arm_moves if end > last)
        limit = reference.duration if self.is_moving else next(unsent, reference.duration)
        # After a move, the base waits for joints that answer later than it does.
        wait = self.driver.lag - self._tracker.lag - JOINT_SPREAD
        at_rest = last >= 0 and np.abs(reference.rates[last]).max() <= CREEP
        if wait > 0 and at_rest and now < self.driver.ends_at + wait:
            return min(limit, last * STEP)
        return limit

    def due(
        self, reference: ReferenceTrajectory, now: float, *, is_a_stop: bool
    ) -> ArmCommand | None:
        """The command that has to go out now, if any. A move waits for the base to settle."""
        clock = self._tracker.clock
        here = reference.index(clock)
        due = [move for move in reference.arm_moves if move[0] <= here < move[1]]
        resend = self.is_moving
        self.is_moving = bool(due) and due[0][1] <= self._sent_until
        if self.is_moving or not (due or (resend and self._sent_until < 0)):
            return None
        if not (resend or self._tracker.is_settled):
            return None
        last = due[0][1] if due else min(here + 1, len(reference.trajectory) - 1)
        self._sent_until, self.is_moving, self._tracker.clock_rate = last, bool(due), 1.0
        if self.is_held:
            return None
        if not is_a_stop:
            self._move = _Move(reference, now - clock, last, self._move if resend else None)
        motion = reference.for_the_arm(reference.trajectory[here : last + 1])
        return self.driver.send(ArmCommand(now - clock + here * STEP, motion), now, stop=resend)

    def take_back(self, *, is_a_stop: bool) -> None:
        """The controller did not take the latest trajectory, and goes on with the one before."""
        if self.driver.take_back() and not is_a_stop and self._move is not None:
            self._move, self.is_held = self._move.replaces, True

    def stop_again(self, now: float) -> ArmCommand | None:
        """A stop from where the move has got to, if the controller has missed the last one."""
        move, is_needed, self.driver.needs_stop = self._move, self.driver.needs_stop, False
        if not is_needed or move is None or now >= self.driver.ends_at:
            return None
        here = min(move.reference.index(now - move.began), move.last)
        stop = move.reference.for_the_arm(move.reference.stop_from(here, 1.0).trajectory)
        return self.driver.send(ArmCommand(move.began + here * STEP, stop), now, stop=True)

    def time_run_on(self, pause: float) -> float | None:
        """How much of the plan the controller has made while the follower was held up.

        It is None if that was another plan's move, which then has to be stopped.
        """
        if not self.is_moving:
            return 0.0
        if self._sent_until < 0:
            self.driver.needs_stop = self.is_held = True
            return None
        return min(pause, max(self._sent_until * STEP - self._tracker.clock, 0.0))
