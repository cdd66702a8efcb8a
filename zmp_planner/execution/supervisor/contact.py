"""The supervisor's half of the protocol: what it has heard of the follower, and what it says."""

import math
from dataclasses import replace

from zmp_planner.execution.protocol import TRANSIT, FollowerReport, Phase
from zmp_planner.execution.supervisor.plans import ActivePlan

FOLLOWER_TIMEOUT = 1.0
"""Seconds without a report, or without an answer, after which the follower counts as silent."""


class FollowerContact:
    """Plans get ids from `first_id` on. `heartbeat_life` is the follower's. Times are in s."""

    def __init__(self, first_id: int, heartbeat_life: float) -> None:
        self.heartbeat_life = heartbeat_life
        self.report = FollowerReport(-math.inf, Phase.IDLE)
        self.moved_at = -math.inf
        """When it last said that the machine was not yet at rest."""
        self.latest_id = first_id - 1
        self.halt = ""
        """The reason that it is given while no plan may run."""

    def hear(self, report: FollowerReport, now: float) -> bool:
        """Take a report. Returns False for one that a later report has overtaken."""
        if report.stamp < self.report.stamp <= now + FOLLOWER_TIMEOUT:
            return False
        self.report = report
        if report.is_moving:
            self.moved_at = report.stamp
        return True

    def on_clock_jump(self, now: float) -> None:
        """Forget what was stamped on the old clock."""
        self.report, self.moved_at = replace(self.report, stamp=-math.inf), now

    def is_heard(self, now: float) -> bool:
        return abs(now - self.report.stamp) <= FOLLOWER_TIMEOUT

    def follows(self, active: ActivePlan) -> bool:
        """Whether it follows that plan, as far as its reports have shown."""
        return not active.is_in(self.report) or self.report.phase is Phase.FOLLOWING

    def was_stopped(self, since: float) -> bool:
        """Whether a user has asked it to stop after that time, as far as is known."""
        # The two nodes may have heard of a goal and a stop in either order.
        return bool(self.report.stop_count) and since <= self.report.stop_stamp + TRANSIT
