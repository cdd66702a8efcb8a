"""A new rule is one class and one entry in the list."""

import numpy as np
import pytest

import zmp_planner as zp
from zmp_planner import rules
from zmp_planner.planning import request as requests
from zmp_planner.rules.rule import JointBound, Rule, Scope


class OutOfTheBog(Rule):
    name, scope = "bog", Scope.TERRAIN

    def slack_at_rest(self, state):
        return np.hypot(state.base_pose.x - 20, state.base_pose.y) - 6


class Walking(Rule):
    name, scope = "walking", Scope.LIMIT

    def slack_in_motion(self, state):
        return 1.2 - np.abs(state.kinematics.speed)

    def speed_use(self, loaded, path):
        return path.speed[:, None] / 1.19


class SharedPump(Rule):
    """The slew and the boom together turn at 0.5 rad/s at most."""

    name, scope = "pump", Scope.LIMIT

    def slack_in_motion(self, state):
        return 0.501 - np.abs(state.kinematics.qd[:, :2]).sum(axis=1)

    def joint_bounds(self, loaded):
        return [JointBound(1, np.array([1, sign, 0, 0, 0]), -0.5, 0.5) for sign in (1, -1)]


@pytest.fixture
def add_rules(monkeypatch):
    def forget():
        rules.rules_of.cache_clear()
        requests._loaded.cache_clear()

    def add(*more):
        monkeypatch.setattr(rules, "RULES", (*rules.RULES, *more))
        forget()

    yield add
    forget()


def test_search_timing_and_the_check_all_take_up_a_new_rule(machine, planner, add_rules):
    request = zp.Request(zp.State(), zp.Relocation(40, 0))
    before = planner.plan(zp.Plane(), request)
    add_rules(OutOfTheBog(), Walking())
    assert [v.rule for v in zp.verify(machine, zp.Plane(), request, before)] == ["bog", "walking"]
    after = planner.plan(zp.Plane(), request)
    assert np.hypot(after.base.x - 20, after.base.y).min() > 6
    assert 1.1 < after.base.speed.max() < 1.2


def test_the_arms_optimiser_takes_up_a_new_rule(planner, add_rules):
    add_rules(SharedPump())
    request = zp.Request(zp.State(), zp.Manipulation({"slew": 1.5, "boom": -0.3}))
    oil = 1.5 + np.pi / 6 - 0.3
    assert oil / 0.5 < planner.plan(zp.Plane(), request).duration < oil / 0.5 + 0.6
