"""The soil model, against reference values for a finely divided plate."""

from dataclasses import replace

import numpy as np
import pytest
from cases import DRY, TREE, built_in, hills, sampled, scene_for
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import zmp_planner as zp
from zmp_planner.model.vehicle.steering import SkidSteering
from zmp_planner.world.soil.ground_models import GROUND_MODELS
from zmp_planner.world.soil.mass import mass_distribution
from zmp_planner.world.terrain.ground import Detail

EMPTY = zp.Payload()


class Standing:
    def __init__(self, terrain, soil, payload=TREE, name="feller_buncher", yaw=0.0):
        machine = built_in(name)
        scene = scene_for(
            machine, terrain, zp.Request(zp.State(), zp.Manipulation(), payload, DRY), 50
        )
        load, q = scene.loaded.loads[0], machine.home[None]
        self.bed = scene.bed(GROUND_MODELS[soil].stiffness)
        self.pose = scene.fit_base_pose(0, 0, yaw)
        self.mass, self.body = machine.mass + load[0], mass_distribution(machine, load, q, 0 * q)[0]

    def vehicle(self, **options):
        return self.bed.set_down(self.pose, self.mass, self.body, **options)

    def tips(self, **options):
        vehicle = self.vehicle(**options)
        vehicle.hold(self.body, 8.0)
        return vehicle.is_tipping

    def margin(self):
        return self.bed.tipping(self.pose, self.mass, self.body[:3], Detail.EXACT).margin.min()


@pytest.mark.parametrize("step", [1.0, 0.5])
@pytest.mark.parametrize(
    ("soil", "downhill", "slope"),
    [
        ("hard", 0, 32.0),
        ("firm", 0, 25.6),
        ("soft", 0, 20.6),
        ("hard", 90, 33.9),
        ("firm", 90, 31.3),
        ("soft", 90, 30.5),
    ],
)
def test_it_tips_within_half_a_degree_of_the_reference_slopes(soil, downhill, slope, step):
    for change, tips in ((-0.5, False), (0.5, True)):
        standing = Standing(zp.Plane(slope + change, downhill), soil)
        if downhill:
            # The sideways references are for a plate that only rolls, so it is balanced lengthways.
            standing.body[0] = 0.0
        assert standing.tips(step=step) == tips
        assert (standing.margin() < 0) == tips


def test_weight_on_one_end_makes_soft_soil_give_way_sideways_sooner():
    assert Standing(zp.Plane(30, 90), "soft").tips()
    assert not Standing(zp.Plane(29, 90), "soft").tips()


@pytest.mark.parametrize(("soil", "depth"), [("soft", 0.026), ("firm", 0.010), ("hard", 0.001)])
def test_sinkage(soil, depth):
    vehicle = Standing(zp.Plane(), soil, EMPTY).vehicle()
    assert -vehicle.position[2] == pytest.approx(depth, rel=0.05)


def quarter_turn(standing, **options):
    vehicle = standing.vehicle(**options)
    while vehicle.axes[0] > 0:
        vehicle.drive(0, 0.3, standing.body, 0.02)
    return np.hypot(*vehicle.position[:2])


@pytest.mark.parametrize(("slope", "most"), [(0, 0.8), (10, 1.6), (20, 4.3)])
def test_a_quarter_turn_moves_the_base_as_in_the_reference(slope, most):
    places = [Standing(zp.Plane(slope, way), "firm", EMPTY) for way in range(0, 360, 45)]
    moved = [quarter_turn(place) for place in places]
    assert max(moved) == pytest.approx(most, rel=0.25)
    assert [quarter_turn(place, step=0.5) for place in places] == pytest.approx(moved, abs=0.05)


@pytest.mark.parametrize("step", [1.0, 0.5])
@pytest.mark.parametrize(
    ("slope", "speed", "pitch"),
    [(0, 1.5, 2), (10, 1.5, 3), (15, 1.5, 5), (0, 2.78, 5), (10, 2.78, 11), (15, 2.78, None)],
)
def test_the_pitch_when_the_tracks_stop_going_downhill(slope, speed, pitch, step):
    standing = Standing(zp.Plane(slope, 0), "firm")
    vehicle, pitches = standing.vehicle(step=step), []
    for command in (*np.minimum(np.arange(0, 3.6, 0.006), speed), *np.zeros(200)):
        vehicle.drive(command, 0, standing.body, 0.02)
        pitches.append(np.degrees(-np.arcsin(vehicle.axes[2])) - slope)
    assert max(pitches) > 45 if pitch is None else max(pitches) == pytest.approx(pitch, rel=0.25)


@pytest.mark.parametrize("name", ["feller_buncher", "excavator_20t"])
@pytest.mark.parametrize("downhill", [0, 90, 180, 270])
def test_the_formula_for_the_pivot_agrees_with_the_model(name, downhill):
    standing = Standing(zp.Plane(10, downhill), "firm", EMPTY, name)
    support = built_in(name).support
    arcs, turned = np.tile([0, 0, 0.1, 1.0], (3, 1)), 0.2
    left, up = (
        standing.vehicle().slides_along(standing.body, arcs, 3)[1:].sum(),
        standing.pose.up[0],
    )
    zmp_x = standing.body[0] - standing.body[2] * up[0] / up[2]
    steering = SkidSteering(support)
    expected = steering.pivot_offset(zmp_x) + steering.downhill_drift(zmp_x, up[1] / up[2], 1.05)
    assert -left / turned == pytest.approx(expected, abs=0.06 * support.size[0])


@settings(max_examples=25)
@given(st.integers(0, 99), st.floats(-3, 3), st.sampled_from(["firm", "hard", "soft"]))
def test_the_righting_arm_foresees_the_load_that_tips_it_on_bumps(seed, yaw, soil):
    def shifted(shift):
        standing = Standing(hills(seed), soil, yaw=yaw)
        standing.body[0] += shift
        return standing

    if shifted(-0.5).margin() > 0.3:
        limit = brentq(lambda shift: shifted(shift).margin(), -0.5, 3, xtol=0.01)
        assert not shifted(limit - 0.2).tips()
        assert shifted(limit + 0.2).tips()


def test_a_swinging_arm_turns_a_floating_base_the_other_way(machine):
    """With no contact, angular momentum stays zero: a check on the arm's share of the dynamics."""
    standing, load = Standing(zp.Plane(), "firm"), machine.loads(TREE)[0]
    standing.bed = replace(standing.bed, grip=0.0)
    vehicle, qd = standing.vehicle(), np.eye(5)[:1] * 0.1
    vehicle.hold(mass_distribution(machine, load, machine.home[None], qd)[0], 0.005)
    pushed, turned = (
        machine.dynamics.inertial_wrench(machine.home, 0.0, joints, base, load)[0]
        for joints, base in ((qd, 0.0), (0.0, np.r_[vehicle.velocity, 0, 0, 0, vehicle.spin]))
    )
    assert vehicle.spin[2] < -0.05
    assert turned == pytest.approx(-pushed, abs=0.005 * np.abs(pushed).max())


@pytest.mark.parametrize("cell", [0.2, 1.0])
def test_over_unknown_ground_the_last_known_plane_goes_on(cell):
    def driven(height):
        standing = Standing(sampled(height, 30, cell), "firm", yaw=0.3)
        vehicle = standing.vehicle()
        for speed in np.linspace(0, 2, 24):
            vehicle.drive(speed, 0.0, standing.body, 0.5)
        return vehicle.position

    whole = driven(lambda x, y: 0.1 * x - 0.05 * y)
    cut = driven(lambda x, y: np.where(x < 7, 0.1 * x - 0.05 * y, np.nan))
    assert whole[0] > 10
    assert cut == pytest.approx(whole, abs=0.1)
