"""The supervisor and the follower under random delays, losses, reordering and restarts."""

import contextlib
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
from cases import IDEAL, built_in
from execution.network import PERIOD, Network

import zmp_planner as zp
from zmp_planner.errors import Refusal
from zmp_planner.execution import supervisor

LOADS = zp.Payload(), zp.Payload(300), zp.Payload(2000, (0, 0, 9))
"""The last one tips the machine on this slope."""
SLOPE = zp.Plane(15, 90)
DRIVE = zp.Request(zp.State(), zp.Relocation(9, 0), safety=IDEAL)
HEARTBEAT_LIFE, GUARD_TIME, SLOWEST_JOB = 1.0, 0.2, 0.6
_MESSAGES = "heartbeat", "report", "offer", "answer", "abort"


@cache
def plan_for(payload):
    return zp.Planner(built_in("wheeled_carrier")).plan(SLOPE, replace(DRIVE, payload=payload))


class RememberedPlans:
    """The real planner's answers, made once. The machine is put back at the start for each."""

    def __init__(self, _machine):
        pass

    def plan(self, terrain, request, **_):
        return plan_for(request.payload)


class Unreliable(Network):
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.checked, self.watched_at, self.begun = {}, {}, set()

        def line(mean, loss):
            return lambda: np.inf if rng.random() < loss else rng.exponential(mean)

        delays = {
            kind: line(rng.choice([0.01, 0.05, 0.6]), rng.choice([0, 0, 0.2, 0.9]))
            for kind in _MESSAGES
        }
        machine = built_in("wheeled_carrier")
        super().__init__(machine, SLOPE, DRIVE, job=lambda: rng.uniform(0, SLOWEST_JOB), **delays)
        self.loaded_at = self.now

    def offer(self, offer):
        assert offer.plan is plan_for(offer.payload)
        self.checked[offer.plan_id] = offer.payload
        super().offer(offer)

    def upset(self):
        kind = self.rng.choice(6, p=[0.5, 0.2, 0.08, 0.08, 0.07, 0.07])
        if kind == 0:
            if not self.follower.busy and not self.supervisor.busy:
                self.vehicle.pose[:] = self.vehicle.rates[:] = 0
            with contextlib.suppress(Refusal, zp.InputError):
                self.execute(payload=self.loaded.payload)
        elif kind == 1 and self.loaded.payload != LOADS[-1]:
            self.loaded = replace(self.loaded, payload=LOADS[self.rng.integers(3)])
            self.loaded_at = self.now
        elif kind == 2:
            self.restart_supervisor()
        elif kind == 3:
            self.restart_follower()
        elif kind == 4:
            self.supervised.on_stop()
        elif kind == 5:
            self.missing = None if self.missing else Refusal(zp.Status.NO_MAP, "no map")

    def fault(self):
        """What is wrong with following a plan now, if anything."""
        for each in (self.supervisor._mission, self.supervisor._candidate):
            if each is not None and self.missing is None:
                self.watched_at[each.plan_id] = self.now
        if self.follower.phase != "FOLLOWING":
            return ""
        plan_id, slack = self.supervised.report(self.now).plan_id, 3 * PERIOD
        if plan_id not in self.checked:
            return "a plan that was never checked"
        if plan_id not in self.begun and self.checked[plan_id] != self.loaded.payload:
            return "a plan that begins with another load than it was checked for"
        self.begun.add(plan_id)
        unwatched = self.now - self.watched_at.get(plan_id, -np.inf)
        if unwatched > HEARTBEAT_LIFE + slack:
            return f"a plan that nobody has watched for {unwatched:.2f} s"
        overdue = self.now - self.loaded_at > HEARTBEAT_LIFE + GUARD_TIME + slack
        if self.loaded.payload == LOADS[-1] and overdue:
            return "a plan that the present load breaks"
        return ""


def run_chaos(seed):
    """The first fault or an empty string, and for how long (s) the machine followed a plan."""
    with patch.object(supervisor, "Planner", RememberedPlans):
        net, following = Unreliable(seed), 0.0
        for _ in range(200):
            if net.rng.random() < 0.05:
                net.upset()
            net.run(PERIOD)
            following += PERIOD * (net.follower.phase == "FOLLOWING")
            if fault := net.fault():
                return f"seed {seed}, {net.now:.2f} s: {fault}", following
    return "", following
