"""Goals beyond a small map that moves with the machine."""

from dataclasses import replace

import numpy as np
import pytest
from cases import far_drive, sampled
from soil_run import FIRM, run_on_soil

import zmp_planner as zp
from zmp_planner.planning.request import loaded_machine_of
from zmp_planner.simulation.lidar import Lidar
from zmp_planner.stability.loaded_machine import ArmConfiguration

DRIVE = zp.Request(zp.State(), zp.Relocation(35, 0))


class HalfBlind(Lidar):
    """It sees nothing behind the middle of a machine that faces east."""

    def scan(self, terrain, place, length, rng):
        cells = super().scan(terrain, place, length, rng)
        cells.heights[cells.centres()[0] < place[0]] = np.nan
        return cells


def halts(run):
    speed = np.linalg.norm(np.diff(np.array(run.track)[::25, :2], axis=0), axis=1) / 0.5
    return int((np.diff((speed > 0.2).astype(int)) < 0).sum())


def test_it_crosses_rough_ground_with_tracks_that_may_lock():
    scenario = far_drive(7, 40)
    run = run_on_soil(
        scenario.machine, scenario.terrain, scenario.request, FIRM, 7, 1, lidar=Lidar()
    )
    assert (run.arrived, run.locks_rolled) == (True, 0), run.pilot.reason
    assert len(run.plans) > 10 > 4 > halts(run)


@pytest.mark.parametrize("lidar", [HalfBlind(), Lidar(size=9)], ids=["blind behind", "9 m"])
def test_little_sight_does_not_stop_it(machine, lidar):
    run = run_on_soil(
        machine,
        zp.Plane(5),
        replace(DRIVE, goal=zp.Relocation(12, 0), safety=zp.Safety(soil="firm")),
        FIRM,
        lidar=lidar,
    )
    assert run.arrived, run.pilot.reason


def test_it_backs_out_of_a_dead_end(machine):
    def pocket(x, y):
        return 1.2 * ((x > 6) & (x < 24) & (abs(y) < 5) & ((x > 23) | (abs(y) > 4)))

    run = run_on_soil(machine, sampled(pocket, 60, 0.2), DRIVE, FIRM, lidar=Lidar(noise=0.01))
    x, y = np.array(run.track)[:, :2].T
    assert run.arrived, run.pilot.reason
    assert x[(abs(y) < 4) & (x < 24)].max() > 10
    assert not pocket(x, y).any()


def test_it_stays_out_of_a_pit_that_it_cannot_see_into(machine):
    class NoEcho(Lidar):
        def scan(self, *given):
            cells = super().scan(*given)
            x, y = cells.centres()
            cells.heights[np.hypot(x[:, None] - 14, y) < 1.2] = np.nan
            return cells

    request = replace(DRIVE, goal=zp.Relocation(26, 0))
    run = run_on_soil(machine, sampled(lambda x, y: 0, 50, 1), request, FIRM, lidar=NoEcho(noise=0))
    assert run.arrived, run.pilot.reason
    assert np.hypot(*(np.array(run.track)[:, :2] - (14, 0)).T).min() > 1.2 + 1.6


def test_it_gives_up_on_known_ground_if_the_map_never_grows(machine):
    pilot = zp.Pilot(
        machine,
        sampled(lambda x, y: 0, 12, 0.5),
        replace(DRIVE, safety=zp.Safety(soil="ideal")),
    )
    pose = np.zeros(3)
    joints = {}
    for time in np.arange(0, 200, 0.02):
        command = pilot.step(time, zp.State(*pose, joints))
        joints = command.joints
        pose += (
            0.02
            * np.r_[
                command.speed * np.cos(pose[2]), command.speed * np.sin(pose[2]), command.turn_rate
            ]
        )
        assert np.abs(pose[:2]).max() < 12 - 1.6
        if pilot.state == "STOPPED":
            break
    assert pose[0] > 7
    assert "cannot be seen" in pilot.reason or "stopped growing" in pilot.reason


def test_no_leg_takes_the_arm_beyond_the_map_where_a_wall_may_stand(machine):
    ground, beyond = sampled(lambda x, y: 0, 50, 1), []
    loaded = loaded_machine_of(machine, ground, DRIVE)
    reach = ArmConfiguration(loaded, machine.home[None]).skin_below(np.inf)[0, :, 0].max()

    def watch(run):
        if run.track and 5 < run.track[-1][0] < 24:
            beyond.append(run.pilot.plan.base.x[-1] + reach - (run.track[-1][0] + 10))

    assert run_on_soil(machine, ground, DRIVE, FIRM, interfere=watch, lidar=Lidar(noise=0)).arrived
    assert -1 < max(beyond) < 0
