"""The random runs find nothing wrong, and would find each fault that is put back in."""

import math
from dataclasses import replace

import pytest
from chaos import run_chaos

from zmp_planner.execution.follower import arm, follower
from zmp_planner.execution.follower.supervised import SupervisedFollower
from zmp_planner.execution.supervisor import states
from zmp_planner.execution.supervisor.active_goal import ActiveGoal
from zmp_planner.execution.supervisor.observer import Observer
from zmp_planner.execution.supervisor.plans import ActivePlan
from zmp_planner.execution.supervisor.replanning import Replanning


def test_no_run_breaks_an_invariant():
    faults, moved, statuses = zip(*map(run_chaos, range(20)), strict=True)
    assert not any(faults), [fault for fault in faults if fault]
    assert sum(moved) > 11
    assert sum("OK" in each for each in statuses) > 2


def starts_unbidden(self, heartbeat, now, hear=SupervisedFollower.on_heartbeat):
    hear(self, replace(heartbeat, running=self.report(now).plan_id), now)


def never_overdue(self, link, world, now, keep_checked=ActivePlan.keep_checked):
    keep_checked(self, link, world, now)
    self.checked_at = now


# What the check says, the upsets that bring it about, and what is replaced.
MUTATIONS = {
    "goal that has ended": (["stream_goals"], Replanning, "time_left", lambda *_: math.inf),
    "ended before it": (["cancel_the_latest"], SupervisedFollower, "on_heartbeat", starts_unbidden),
    "load that is old": (["hang_a_recheck"], ActivePlan, "keep_checked", never_overdue),
    "a step of": (["stall_the_follower"], follower, "COMMAND_TIMEOUT", math.inf),
    "move in the past": (["stall_the_follower", "stop_the_machine"], arm, "_LEAST_LIFE", -1),
    "rad/s": (["restart_follower"], Observer, "has_stood_since", lambda *_: True),
    "base elsewhere": (["shift_the_goal"], ActiveGoal, "goal_has_shifted", lambda *_, **__: False),
}
# Where the first runs take long and find nothing.
FIRST_SEEDS = {"goal that has ended": 14, "move in the past": 22, "base elsewhere": 4}


@pytest.mark.parametrize("words", MUTATIONS)
def test_a_fault_that_is_put_in_is_found(monkeypatch, words):
    upsets, *replacement = MUTATIONS[words]
    monkeypatch.setattr(*replacement)
    assert any(
        words in run_chaos(seed, upsets)[0] for seed in range(FIRST_SEEDS.get(words, 0), 100)
    )


def test_every_state_can_be_reached_and_leads_back_to_idle():
    def reached_from(start):
        found = {start}
        for _ in states.State:
            found |= {to for (state, _), to in states.TRANSITIONS.items() if state in found}
        return found

    assert all(reached_from(each) == set(states.State) for each in states.State)
