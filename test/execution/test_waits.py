"""While a job waits at a pick or a place, and after a wait that was ended, the load is in doubt."""

from dataclasses import replace

import pytest
from cases import IDEAL, built_in
from hypothesis import given
from hypothesis import strategies as st
from network import Network

import zmp_planner as zp
from zmp_planner.model.machine.load import Load
from zmp_planner.model.machine.payload import scaled

STEM = zp.Payload(500, (0, 0, 2.4), (1800, 1800, 30))
LOGS = zp.Payload(700, size=(3, 0.5, 0.5), inertia=(30, 540, 540))
FELL = zp.Job([zp.Pick(4.5, 1, 1.5, grasp=STEM), zp.Place(2, -4.5, 1.5)])
LOAD_THE_BUNK = zp.Job([zp.Pick(2, 4.5, 1.0, grasp=LOGS), zp.Stow()])
AT_REST = zp.Request(zp.State(), zp.Manipulation(), safety=IDEAL)


def at_the_first_wait(machine, job, terrain=None):
    net = Network(machine, terrain or zp.Plane(), AT_REST)
    caller = net.send_goal(job)
    return until_it_waits(net), caller


def until_it_waits(net):
    assert net.run(120, lambda: net.supervisor.waiting)
    return net


def masses(net):
    return [(each.mass, each.bunk_mass) for each in net.load().cases]


def test_both_loads_count_until_the_job_proceeds(machine):
    net, caller = at_the_first_wait(machine, FELL)
    assert masses(net) == [(0, 0), (500, 0)]
    assert net.proceed()
    assert masses(net) == [(500, 0)]
    assert masses(until_it_waits(net)) == [(500, 0), (0, 0)]
    assert net.proceed()
    net.finish()
    assert (caller.results[0].status, masses(net)) == ("OK", [(0, 0)])


@pytest.mark.parametrize("order", ["before", "after"])
def test_a_weighed_load_is_kept_on_either_side_of_proceed(machine, order):
    net, _ = at_the_first_wait(machine, FELL)
    if order == "after":
        net.proceed()
    net.set_load(Load(scaled(STEM, 6)))
    net.proceed()
    assert masses(until_it_waits(net)) == [(3000, 0), (0, 0)]


def test_a_mass_that_is_weighed_during_a_place_is_what_is_let_go(machine):
    net, _ = at_the_first_wait(machine, FELL)
    net.proceed()
    until_it_waits(net).set_load(Load(scaled(STEM, 2)))
    net.proceed()
    assert masses(net) == [(0, 0)]


def test_a_mass_that_is_weighed_during_a_stow_goes_into_the_bunk():
    net, _ = at_the_first_wait(built_in("forwarder"), LOAD_THE_BUNK)
    net.proceed()
    until_it_waits(net).set_load(Load(scaled(LOGS, 1.5)))
    net.proceed()
    assert masses(net) == [(0, 1050)]


def test_a_load_that_would_tip_the_machine_ends_the_wait(machine):
    net, caller = at_the_first_wait(machine, FELL, zp.Plane(15, 0))
    net.set_load(Load(scaled(STEM, 40)))
    assert net.run(0.5, lambda: caller.results)
    assert caller.results[0].status == "START_UNSTABLE"
    assert net.supervisor.observer.margin < 0
    assert not net.proceed()


ENDINGS = {
    "cancel": lambda net, caller: net.cancel(caller),
    "stop": lambda net, _: (net.stop(), net.run(0.1)),
    "restart": lambda net, _: (net.restart_supervisor(), net.run(1)),
    "another goal": lambda net, _: net.send_goal(zp.Manipulation()),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_after_a_wait_that_was_ended_nothing_proceeds_and_plans_suit_both_loads(machine, ending):
    slope, heavy = zp.Plane(24, 180), zp.Payload(5000, (0, 0, 6))
    net, caller = at_the_first_wait(machine, zp.Job([zp.Pick(4.5, 0, 1.5, grasp=heavy)]), slope)
    ENDINGS[ending](net, caller)
    assert not net.proceed()
    net.finish()
    swing = net.send_goal(zp.Manipulation({"slew": 3.1}))
    net.finish()
    assert swing.results[0].status == "GOAL_UNSTABLE"
    assert "holds either nothing or 5000 kg" in swing.results[0].message
    net.set_load(Load())
    swing = net.send_goal(zp.Manipulation({"slew": 3.1}))
    net.finish()
    assert swing.results[0].status == "OK"


def test_a_job_that_was_ended_in_a_stow_moves_nothing_until_it_is_resumed_and_proceeds():
    net, caller = at_the_first_wait(built_in("forwarder"), LOAD_THE_BUNK)
    net.proceed()
    until_it_waits(net).cancel(caller)
    net.finish()
    sent, drive = len(net.commands), net.send_goal(zp.Relocation(9, 0))
    net.finish()
    assert drive.results[0].status == "STALE_STATE"
    assert "either 700 kg or nothing with 700 kg in the bunk" in drive.results[0].message
    resumed = net.send_goal(replace(LOAD_THE_BUNK, done=[1]))
    until_it_waits(net).proceed()
    net.finish()
    assert (resumed.results[0].status, masses(net), len(net.commands)) == ("OK", [(0, 700)], sent)


@given(st.floats(1, 9000), st.floats(0, 0.9), st.booleans())
def test_the_payload_that_is_planned_for_spans_both_cases(mass, spread, is_held):
    held = zp.Payload(mass, (0, 0, 2), mass_range=(mass * (1 - spread), mass * (1 + spread)))
    load = Load(held, zp.Payload()) if is_held else Load(zp.Payload(), held)
    assert load.to_plan_for().mass_range == (0, held.heaviest)
    assert load.to_plan_for().com == held.com
