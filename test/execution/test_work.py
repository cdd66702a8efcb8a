"""Jobs, waypoints and changing obstacles, in closed loop on soil."""

from dataclasses import replace

import numpy as np
import pytest
from cases import hills, sampled
from soil_run import FIRM, run_on_soil

import zmp_planner as zp

LEVEL, LIGHT = sampled(lambda x, y: 0, 50, 1), zp.Payload(900, (0, 0, 5))
TREE, PILE = zp.Obstacle(4, 3, 0.2, "t"), zp.Place(2, -4.5, 1.5)
FELL = zp.Pick(obstacle="t", height=1.3, max_tilt_deg=3, grasp=LIGHT)
JOB = zp.Request(zp.State(), zp.Job([FELL, PILE]), obstacles=[TREE])


class Puppet:
    """A machine that stands still, and whose joints do just as they are told."""

    def __init__(self, machine, request):
        self.pilot, self.state, self.time = zp.Pilot(machine, zp.Plane(), request), zp.State(), 0.0

    def step(self, count=1):
        for _ in range(count):
            self.time += 0.02
            self.state = zp.State(joints=self.pilot.step(self.time, self.state).joints)

    def until_it_stands(self):
        self.step()
        while self.pilot.state in ("FOLLOWING", "STOPPING") and self.time < 200:
            self.step()
        return self.pilot.state


def test_a_job_is_done_on_bumpy_soil(machine):
    job = zp.Job([FELL, PILE, zp.Relocation(14, 5)])
    request = replace(JOB, goal=job, obstacles=[replace(TREE, x=14, y=4)])
    run = run_on_soil(machine, hills(3, relief=1.0), request, FIRM)
    assert run.arrived, run.pilot.reason
    assert (run.pilot.done, 0 < run.miss < 0.15) == ((1, 2, 3), True)


def test_it_waits_for_as_long_as_it_takes_and_a_weighed_load_counts(machine):
    puppet = Puppet(machine, JOB)
    pilot = puppet.pilot
    with pytest.raises(zp.InputError, match="no job waits"):
        pilot.proceed()
    assert (puppet.until_it_stands(), pilot.step_number, pilot.done) == ("WAITING", 1, ())
    before = puppet.state
    puppet.step(2000)
    assert (pilot.state, puppet.state) == ("WAITING", before)
    pilot.update(payload=(weighed := replace(LIGHT, mass=3000)))
    pilot.proceed()
    assert (puppet.until_it_stands(), pilot.done) == ("WAITING", (1,))
    held = zp.at_rest(machine, zp.Plane(), before, weighed).margin
    assert pilot.plan.zmp.margin[0] == pytest.approx(held, abs=0.02)
    pilot.proceed()
    assert (puppet.until_it_stands(), pilot.reason, pilot.done) == ("ARRIVED", "", (1, 2))


def test_a_stopped_job_resumes_at_its_step_and_its_tree_stays_felled(machine):
    puppet = Puppet(machine, JOB)
    pilot = puppet.pilot
    puppet.until_it_stands()
    pilot.proceed()
    pilot.update(obstacles=[TREE, zp.BoxObstacle(2, -4.5, 2, 2)])
    assert puppet.until_it_stands() == "STOPPED"
    assert pilot.reason.startswith("step 2 (place): ")
    pilot.update(obstacles=[TREE])
    pilot.resume()
    assert (puppet.until_it_stands(), pilot.step_number, pilot.done) == ("WAITING", 2, (1,))
    with pytest.raises(zp.InputError, match="has stopped"):
        pilot.resume()


def test_a_step_without_a_plan_is_left_out_if_that_is_allowed(machine):
    heavy = zp.Pick(4, -2, 1.3, grasp=zp.Payload(9000, (30, 0, 0)))
    puppet = Puppet(machine, replace(JOB, goal=zp.Job([heavy, PILE, FELL], keep_going=True)))
    assert (puppet.until_it_stands(), puppet.pilot.step_number) == ("WAITING", 3)
    assert [each.step for each in puppet.pilot.skipped] == [1]


def test_a_new_obstacle_is_driven_round_and_no_waypoint_is_passed_twice(machine):
    via, wall = [(12, 0), (26, 8)], zp.BoxObstacle(35, 8, 1, 3)

    def interfere(run):
        if run.track and run.track[-1][0] > 15:
            run.pilot.update(obstacles=[wall])

    request = zp.Request(zp.State(), zp.Relocation(44, 8, via=via))
    run = run_on_soil(machine, LEVEL, request, FIRM, interfere=interfere)
    assert run.arrived, run.pilot.reason
    track = np.array(run.track)[:, :2]
    assert all(np.hypot(*(track - each).T).min() < 1.3 for each in via)
    assert np.hypot(*(track - (35, 8)).T).min() > 2
    assert len(run.plans) > 1
    assert np.hypot(*np.diff(track, axis=0).T).sum() < 60
