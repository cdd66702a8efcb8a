"""The random runs find nothing wrong, and would find each fault that is put back in."""

import math
from dataclasses import replace

import pytest
from chaos import run_chaos

from zmp_planner.execution import arm, follower, states
from zmp_planner.execution.observer import Observer
from zmp_planner.execution.plans import ActivePlan
from zmp_planner.execution.replanning import Replanning
from zmp_planner.execution.supervised import SupervisedFollower
from zmp_planner.execution.task import Task


def test_no_run_breaks_an_invariant():
    faults, moved, statuses = zip(*map(run_chaos, [997, *range(100)]), strict=True)
    assert not any(faults), [fault for fault in faults if fault]
    assert sum(moved) > 60
    assert sum("OK" in each for each in statuses) > 15


def starts_unbidden(self, heartbeat, now, hear=SupervisedFollower.on_heartbeat):
    hear(self, replace(heartbeat, running=self.report(now).plan_id), now)


def never_overdue(self, link, world, now, keep_checked=ActivePlan.keep_checked):
    keep_checked(self, link, world, now)
    self.checked_at = now


MUTATIONS = {
    "moves for a goal that has ended": (Replanning, "time_left", lambda *_: math.inf),
    "ended before it began": (SupervisedFollower, "on_heartbeat", starts_unbidden),
    "map or load that is old": (ActivePlan, "keep_checked", never_overdue),
    "a step of": (follower, "COMMAND_TIMEOUT", math.inf),
    "move in the past": (arm, "_LEAST_LIFE", -1),
    "rad/s": (Observer, "has_stood_since", lambda *_: True),
    "OK with the base elsewhere": (Task, "goal_has_shifted", lambda *_, **__: False),
}


@pytest.mark.parametrize("words", MUTATIONS)
def test_a_fault_that_is_put_in_is_found(monkeypatch, words):
    monkeypatch.setattr(*MUTATIONS[words])
    seed = next((seed for seed in range(2000) if words in run_chaos(seed)[0]), None)
    print("SEED", words, seed)
    assert seed is not None


def test_every_state_can_be_reached_and_leads_back_to_idle():
    def reached_from(start):
        found = {start}
        for _ in states.State:
            found |= {to for (state, _), to in states.TRANSITIONS.items() if state in found}
        return found

    assert all(reached_from(each) == set(states.State) for each in states.State)
