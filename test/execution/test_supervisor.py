"""The supervisor and the follower, on a fake clock."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from cases import TREE, sampled
from network import HANDOVER_TIME, PERIOD, Network

import zmp_planner as zp
from zmp_planner.errors import NotYet, Refusal

DRIVE = zp.Request(zp.State(), zp.Relocation(45, 0), safety=zp.Safety(soil="ideal"))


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


def test_an_actions_goal_halts_for_a_near_pit_and_goes_on_from_rest(net):
    net.send_goal()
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
    net.delays |= {"offer": 0.5, "heartbeat": inf}
    net.execute()
    net.run(0.4)
    net.loaded = replace(net.loaded, payload=TREE)
    net.run(3)
    assert (net.replies[0].status, net.commands) == ("INVALID_REQUEST", [])


def test_a_requests_payload_does_not_replace_one_that_was_set_before_the_answer(net):
    net.delays["answer"] = 0.8
    net.execute(payload=zp.Payload(300))
    assert net.run(1, lambda: net.follower.busy)
    net.loaded = replace(net.loaded, payload=TREE)
    assert (net.finish(), net.commands) == ("STOPPED", [])
    assert (net.replies[0].status, net.loaded.payload) == ("INVALID_REQUEST", TREE)


def test_a_map_that_goes_stale_before_the_answer_moves_nothing(net):
    net.delays["answer"] = 0.8
    net.execute()
    assert net.run(1, lambda: net.follower.busy)
    net.missing = Refusal(zp.Status.NO_MAP, "the map is old")
    assert (net.finish(), net.replies[0].status, net.commands) == ("STOPPED", "NO_MAP", [])


@pytest.mark.parametrize("delays", [{"offer": 1.5}, {"answer": inf}, {"heartbeat": inf}])
def test_a_follower_that_is_out_of_touch_moves_nothing(net, delays):
    net.delays |= delays
    net.run(1.1)
    net.execute(timeout=2)
    net.finish()
    assert (net.replies[0].status, net.commands) == ("STALE_STATE", [])


@pytest.mark.parametrize("kind", ["offer", "answer"])
@pytest.mark.parametrize("loses_heartbeats", [False, True])
def test_a_goal_that_is_cancelled_while_it_is_offered_moves_nothing(net, kind, loses_heartbeats):
    net.delays[kind] = 0.5
    caller = net.send_goal()
    net.run(0.3)
    net.delays["heartbeat"] = inf if loses_heartbeats else 0
    net.cancel(caller)
    net.run(3)
    assert ([each.status for each in caller.results], net.commands) == (["CANCELLED"], [])


@pytest.mark.parametrize(
    ("words", "upset"),
    [
        ("restarted", lambda net: net.restart_supervisor()),
        ("silent", lambda net: net.delays.update(heartbeat=inf)),
        ("silent", lambda net: net.delays.update(report=inf)),
        ("map is old", lambda net: setattr(net, "missing", Refusal("NO_MAP", "the map is old"))),
        ("a stop was asked for", lambda net: net.stop()),
        ("clock jumped", lambda net: net.supervisor.tick(net.now - 1)),
    ],
)
def test_it_never_drives_on_unwatched(driving, words, upset):
    upset(driving)
    assert driving.finish() == "STOPPED"
    assert words in driving.follower.reason
    assert driving.vehicle.pose[0] < 10


def test_a_stop_cancels_the_plan_that_is_being_made(net):
    net.execute()
    net.stop()
    net.run(1)
    assert (net.replies[0].status, net.commands) == ("CANCELLED", [])


def test_a_stream_of_other_goals_does_not_keep_the_first_one_running(net):
    first = net.send_goal()
    assert net.run(9, lambda: net.vehicle.pose[0] > 8)
    for count in range(round(HANDOVER_TIME / 0.1)):
        net.send_goal(zp.Relocation(0, 12 + 2 * count))
        net.run(0.1)
    assert [each.status for each in first.results] == ["CANCELLED"]
    assert net.follower.phase == "STOPPING"


def test_a_goal_that_is_sent_again_and_again_is_planned_once_and_reached(net):
    callers = []
    while not callers or len(callers[-1].results) == 0:
        callers.append(net.send_goal(zp.Relocation(6, 0)))
        net.run(0.1, lambda: callers[-1].results)
    statuses = [result.status for each in callers for result in each.results]
    assert statuses == ["CANCELLED"] * (len(callers) - 1) + ["OK"]
    assert (len(net.replies), net.replans) == (1, [])


@pytest.mark.parametrize("is_action", [False, True])
def test_a_recheck_that_hangs_stops_the_machine_in_time(net, is_action):
    (net.send_goal if is_action else net.execute)(timeout=3)
    assert net.run(5, lambda: net.vehicle.pose[0] > 2)
    net.terrain, net.delays["job"] = pit_at(32), inf
    net.run(HANDOVER_TIME + 3 * PERIOD)
    assert net.follower.phase == "STOPPING"
    assert "has not been checked against the latest map" in net.follower.reason
    assert net.finish() == "STOPPED"


@pytest.mark.parametrize(("seconds", "status"), [(0.7, "OK"), (3, "STALE_STATE")])
def test_a_follower_that_wakes_leaves_the_stopped_tracks_alone(net, seconds, status):
    caller = net.send_goal()
    assert net.run(9, lambda: net.vehicle.pose[0] > 8)
    net.stall("follower", seconds)
    seen = len(net.commands)
    net.run(seconds + 1)
    assert {command.speed for command in net.commands[seen:]} == {0}
    net.finish()
    assert [each.status for each in caller.results] == [status]


@pytest.mark.parametrize("upset", ["restart_follower", "stall"])
def test_a_result_and_the_next_plan_wait_for_a_move_that_the_controller_still_holds(net, upset):
    first = net.send_goal(zp.Manipulation({"slew": 4}))
    net.run(1.5)
    net.restart_follower() if upset == "restart_follower" else net.stall("follower", 2.5)
    assert net.run(12, lambda: first.results)
    assert (first.results[0].status, abs(net.vehicle.qd[0]) < 0.03) == ("STALE_STATE", True)
    assert net.vehicle.q[0] > 2.5  # it was not thrown back to where the follower last saw it


def test_after_both_nodes_restart_no_plan_begins_until_the_arm_stands(net):
    net.send_goal(zp.Manipulation({"slew": 4}))
    net.run(1.5)
    net.restart_follower(), net.restart_supervisor()
    caller = net.send_goal(zp.Manipulation({"slew": 3}))
    net.finish()
    assert caller.results[0].status == "OK"
    assert net.replies[-1].joints.position[0, 0] == pytest.approx(4, abs=0.03)


@pytest.mark.parametrize("when", [1.0, 7.5])
@pytest.mark.parametrize("is_action", [False, True])
def test_a_goal_that_shifts_in_the_map_is_followed(net, when, is_action):
    caller = (net.send_goal if is_action else net.execute)(goal=zp.Relocation(12, 0))
    net.run(when)
    caller.goal = zp.Relocation(13, 1)
    assert net.finish() == "ARRIVED"
    assert net.vehicle.pose[:2] == pytest.approx((13, 1), abs=0.3)


def test_a_request_waits_for_its_first_inputs_but_not_beyond_its_timeout(net):
    net.missing = NotYet(zp.Status.NO_MAP, "no map has arrived")
    hasty = net.send_goal(timeout=1)
    assert not net.run(0.7, lambda: hasty.results)
    assert net.run(0.4, lambda: hasty.results)
    patient = net.send_goal(zp.Relocation(3, 0))
    net.run(4)
    net.missing = None
    net.finish()
    assert (hasty.results[0].status, patient.results[0].status) == ("NO_MAP", "OK")


def test_a_wait_that_leaves_no_time_to_plan_is_named_as_the_cause(net):
    net.missing, net.delays["job"] = NotYet(zp.Status.NO_MAP, "no map yet"), inf
    net.execute(timeout=2)
    net.run(1.5)
    net.missing = None
    net.finish()
    assert (net.replies[0].status, net.replies[0].message) == ("NO_MAP", "no map yet")


def test_a_stop_ends_a_goal_that_waits_for_the_follower_to_be_heard(net):
    net.delays["report"] = inf
    net.restart_supervisor()
    caller = net.send_goal()
    net.run(0.5)
    net.stop()
    net.delays["report"] = 0
    net.finish()
    assert (caller.results[0].status, net.commands) == ("CANCELLED", [])


def test_a_result_waits_for_the_arm_though_the_map_and_the_follower_are_lost(net):
    caller = net.send_goal(zp.Manipulation({"slew": 6}))
    net.run(1.5)
    net.stall("follower", 20)
    net.missing = Refusal(zp.Status.NO_MAP, "the map is old")
    assert net.run(15, lambda: caller.results)
    assert abs(net.vehicle.qd[0]) < 0.03


def test_after_both_nodes_restart_a_result_waits_until_the_machine_is_seen_at_rest(net):
    net.send_goal(zp.Manipulation({"slew": 4}))
    net.run(1.5)
    net.restart_follower(), net.restart_supervisor()
    net.cancel(caller := net.send_goal())
    assert net.run(15, lambda: caller.results)
    assert abs(net.vehicle.qd[0]) < 0.1
