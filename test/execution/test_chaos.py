"""The random runs find nothing wrong, and would find each fault that is put back in."""

import math
from dataclasses import replace
from typing import NamedTuple

import pytest
from chaos import run_chaos

from zmp_planner.execution.follower import arm, follower
from zmp_planner.execution.follower.steering import SteeringCheck
from zmp_planner.execution.follower.supervised import SupervisedFollower
from zmp_planner.execution.supervisor.active_goal import ActiveGoal
from zmp_planner.execution.supervisor.load_change import LoadChange
from zmp_planner.execution.supervisor.observer import Observer
from zmp_planner.execution.supervisor.plans import ActivePlan
from zmp_planner.execution.supervisor.replanning import Lookahead
from zmp_planner.execution.supervisor.states import TRANSITIONS
from zmp_planner.execution.supervisor.supervisor import Supervisor
from zmp_planner.model.machine.load import Load


def test_no_run_breaks_an_invariant():
    faults, events = zip(*map(run_chaos, range(20)), strict=True)
    assert not any(faults), [fault for fault in faults if fault]
    counts = {name: sum(each[name] for each in events) for name in events[0]}
    assert counts["moved"] > 11
    assert min(counts["arrived"], counts["waited"]) > 1


def starts_unbidden(self, heartbeat, now, hear=SupervisedFollower.on_heartbeat):
    hear(self, replace(heartbeat, running=self.report(now).plan_id), now)


def never_overdue(self, link, world, now, keep_checked=ActivePlan.keep_checked):
    keep_checked(self, link, world, now)
    self.checked_at = now


def turns_a_parked_base(self, now, measurement, step=follower.Follower.step):
    command = step(self, now, measurement)
    return command and replace(command, turn_rate=command.turn_rate or 0.01)


def deaf_in_a_wait(self, handle, cancel=Supervisor.cancel):
    if self.waiting is None:
        cancel(self, handle)


def always(value):
    return lambda *_: value


class Mutation(NamedTuple):
    replaced: tuple
    upsets: list
    """Those that bring the fault about."""
    first: str = ""
    machine: str = ""


JOB = "send_a_job"
MUTATIONS = {  # by what the check says
    "goal that has ended": Mutation((Lookahead, "time_left", always(math.inf)), ["stream_goals"]),
    "ended before it": Mutation(
        (SupervisedFollower, "on_heartbeat", starts_unbidden), ["cancel_the_latest"]
    ),
    "load that is old": Mutation((ActivePlan, "keep_checked", never_overdue), ["hang_a_recheck"]),
    "a step of": Mutation((follower, "COMMAND_TIMEOUT", math.inf), ["stall_the_follower"]),
    "move in the past": Mutation(
        (arm, "_LEAST_LIFE", -1), ["stall_the_follower", "stop_the_machine"]
    ),
    "rad/s": Mutation((Observer, "has_stood_since", always(True)), ["restart_follower"]),
    "elsewhere": Mutation(
        (ActiveGoal, "locate", lambda self, _: self.attempt.goal), ["shift_the_frame"]
    ),
    "proceeds after": Mutation((Supervisor, "cancel", deaf_in_a_wait), ["cancel_the_latest"], JOB),
    "is taken to hold": Mutation((LoadChange, "_take_up", always(None)), ["weigh_the_load"], JOB),
    "a plan is for": Mutation(
        (Load, "to_plan_for", lambda self: self.payload), ["send_a_goal"], JOB
    ),
    "waits on with no margin": Mutation(
        (Observer, "margin_fault", always("")), ["weigh_the_load"], JOB
    ),
    "a cue with the tool": Mutation(
        (Observer, "sway", always(0.0)), ["push_the_grapple"], JOB, "forwarder"
    ),
    "dead steering": Mutation(
        (SteeringCheck, "fault", always("")), ["jam_the_steering"], machine="articulated_dumper"
    ),
    "stands is driven": Mutation(
        (follower.Follower, "step", turns_a_parked_base), ["call_proceed"]
    ),
}
# Where the first runs take long and find nothing.
FIRST_SEEDS = {
    "goal that has ended": 33,
    "proceeds after": 20,
    "a plan is for": 20,
    "waits on with no margin": 34,
    "a cue with the tool": 4,
}


@pytest.mark.parametrize("words", MUTATIONS)
def test_a_fault_that_is_put_in_is_found(monkeypatch, words):
    replaced, *kind_of_run = MUTATIONS[words]
    monkeypatch.setattr(*replaced)
    seeds = range(FIRST_SEEDS.get(words, 0), 100)
    assert any(words in run_chaos(seed, *kind_of_run)[0] for seed in seeds)


def test_every_state_can_be_reached_from_every_other():
    def reached_from(start):
        found = {start}
        for _ in TRANSITIONS:
            found |= {to for state in found for to in TRANSITIONS[state]}
        return found

    assert all(reached_from(each) == set(TRANSITIONS) for each in TRANSITIONS)
