import pytest
from chaos import LOADS, plan_for, run_chaos

from zmp_planner.execution.supervised import SupervisedFollower


def test_it_never_moves_unwatched_or_with_a_plan_for_another_load():
    assert [plan_for(load).ok for load in LOADS] == [True, True, False]
    faults, following = zip(*map(run_chaos, range(200)), strict=True)
    assert not any(faults), [fault for fault in faults if fault]
    assert sum(seconds > 0.5 for seconds in following) > 40


def test_a_follower_that_trusted_any_heartbeat_would_be_found_out(monkeypatch):
    def trusting(self, heartbeat):
        self._vouched_at = max(self._vouched_at, heartbeat.stamp)

    monkeypatch.setattr(SupervisedFollower, "on_heartbeat", trusting)
    if not any(run_chaos(seed)[0] for seed in range(200)):
        pytest.fail("no run had a fault")
