"""The supervisor and the follower, on a fake clock."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from cases import TREE, sampled
from network import PERIOD, Network

import zmp_planner as zp
from zmp_planner.errors import Refusal
from zmp_planner.execution.protocol import Heartbeat

DRIVE = zp.Request(zp.State(), zp.Relocation(45, 0), safety=zp.Safety(rocking=False))


def pit_at(x_pit):
    return sampled(lambda x, y: -2 * (np.hypot(x - x_pit, y) < 1.5), 60, 1)


@pytest.fixture
def net(machine):
    return Network(machine, zp.Plane(), DRIVE, job=0.2)


@pytest.fixture
def driving(net):
    net.execute()
    assert net.run(5, lambda: net.vehicle.pose[0] > 2)
    return net


def test_a_request_is_planned_followed_and_arrives(driving):
    assert driving.finish() == "ARRIVED"
    assert [plan.status for plan in driving.replies] == ["OK"]
    assert driving.vehicle.pose[:2] == pytest.approx((45, 0), abs=0.25)


def test_a_new_request_takes_over_and_one_that_fails_leaves_the_plan_running(driving):
    driving.execute(goal=zp.Relocation(1e6, 0))
    with pytest.raises(zp.InputError, match="another request"):
        driving.execute()
    driving.run(1)
    driving.execute(goal=zp.Relocation(35, 10))
    assert driving.finish() == "ARRIVED"
    assert [plan.status for plan in driving.replies] == ["OK", "INVALID_REQUEST", "OK"]
    assert driving.vehicle.pose[:2] == pytest.approx((35, 10), abs=0.25)


def test_a_pit_far_ahead_is_driven_round(driving):
    driving.terrain = pit_at(32)
    assert driving.finish() == "ARRIVED"
    assert len(driving.replans) == 1


def test_a_replan_that_takes_too_long_ends_in_a_stop_short_of_the_pit(driving):
    driving.terrain = pit_at(32)
    driving.run(0.1)
    driving.delays["job"] = 60
    assert driving.finish() == "STOPPED"
    assert "no longer holds" in driving.follower.reason
    assert driving.vehicle.pose[0] < 26


def test_a_task_that_persists_halts_for_a_near_pit_and_goes_on_from_rest(net):
    net.supervisor.execute(DRIVE, net.now, lambda *_: None, persists=True)
    assert net.run(5, lambda: net.vehicle.pose[0] > 2)
    net.terrain, net.delays["job"] = pit_at(14), 0.5
    assert net.run(10, lambda: net.supervisor.report.replanning)
    assert "no longer holds" in net.supervisor.report.reason
    assert net.vehicle.pose[0] < 10
    assert net.finish() == "ARRIVED"
    assert net.vehicle.pose[:2] == pytest.approx((45, 0), abs=0.25)


def test_a_map_that_comes_during_planning_is_checked_before_anything_moves(net):
    net.execute()
    net.terrain = pit_at(32)
    net.finish()
    assert "the map that came meanwhile" in net.replies[0].message
    assert not net.commands


def test_a_load_that_changes_during_planning_voids_the_plan(net):
    net.execute()
    net.loaded = replace(net.loaded, payload=TREE)
    net.finish()
    assert (net.replies[0].status, net.commands) == ("INVALID_REQUEST", [])


def test_a_load_that_changes_while_the_offer_is_on_its_way_moves_nothing(net):
    net.delays |= {"offer": 0.5, "abort": inf, "heartbeat": inf}
    net.execute()
    net.run(0.4)
    net.loaded = replace(net.loaded, payload=TREE)
    net.run(3)
    assert (net.replies[0].status, net.commands) == ("INVALID_REQUEST", [])


def test_a_requests_payload_does_not_replace_one_that_was_set_before_the_answer(net):
    net.delays["answer"] = 0.8
    net.execute(payload=zp.Payload(300))
    assert net.run(1, lambda: net.commands)
    net.loaded = replace(net.loaded, payload=TREE)
    assert net.finish() == "STOPPED"
    assert (net.replies[0].status, net.loaded.payload) == ("INVALID_REQUEST", TREE)


def test_a_map_that_goes_stale_before_the_answer_stops_the_machine_at_once(net):
    net.delays["answer"] = 1.2
    net.execute()
    assert net.run(1, lambda: net.commands)
    net.missing = Refusal(zp.Status.NO_MAP, "the map is old")
    net.run(0.1)
    assert net.follower.phase != "FOLLOWING"
    assert net.replies[0].status == "NO_MAP"


def test_an_offer_that_comes_late_moves_nothing(net):
    net.delays["offer"] = 1.5
    net.execute()
    net.run(5)
    assert (net.replies[0].status, net.commands) == ("STALE_STATE", [])


def test_a_plan_whose_answer_and_abort_are_both_lost_is_soon_stopped(net):
    net.delays |= {"answer": inf, "abort": inf}
    net.execute()
    net.run(8)
    assert (net.replies[0].status, net.follower.phase) == ("STALE_STATE", "STOPPED")
    assert net.vehicle.pose[0] < 6


@pytest.mark.parametrize(
    ("words", "upset"),
    [
        ("silent", lambda net: net.restart_supervisor()),
        ("silent", lambda net: net.delays.update(heartbeat=inf)),
        ("silent", lambda net: net.delays.update(report=inf)),
        ("map is old", lambda net: setattr(net, "missing", Refusal("NO_MAP", "the map is old"))),
        ("a stop was asked for", lambda net: net.supervised.on_stop()),
        ("clock jumped", lambda net: net.supervisor.on_clock_jump()),
    ],
)
def test_it_never_drives_on_unwatched(driving, words, upset):
    upset(driving)
    assert driving.finish() == "STOPPED"
    assert words in driving.follower.reason
    assert driving.vehicle.pose[0] < 10


def test_a_stop_cancels_the_plan_that_is_being_made(net):
    net.execute()
    net.supervised.on_stop()
    net.run(1)
    assert (net.replies[0].status, net.commands) == ("CANCELLED", [])


def test_an_offer_is_not_voided_by_a_heartbeat_of_the_same_instant(net):
    net.supervised.on_heartbeat(Heartbeat(net.now + PERIOD + 1e-9, ()))
    net.delays["job"] = 0
    net.execute()
    net.run(1)
    assert net.replies[0].status == "OK"
