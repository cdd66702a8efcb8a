"""Clearance covers all that is swept, of every shape, against every known cell."""

from dataclasses import replace

import coal
import numpy as np
import oracle
import pinocchio
import pytest
from cases import IDEAL, built_in, hills, plain_swing, sampled, straight_drive
from soil_run import FIRM, run_on_soil

import zmp_planner as zp
from zmp_planner.planning.verify import judge

POLE = zp.Payload(mass=150, com=(6, 0, 0), size=(12, 0.1, 0.1))
SWING = zp.Request(zp.State(), zp.Manipulation({"slew": 1.5}), safety=IDEAL)


def broken(machine, terrain, request, motion):
    return {each.rule for each in judge(machine, terrain, request, motion).violations} - {"goal"}


def least_gap(motion, names, post):
    """By coal and Pinocchio, from the URDF's own shapes and the pole, on level ground."""
    model = pinocchio.buildModelFromXML(oracle.FELLER_BUNCHER)
    shapes = pinocchio.buildGeomFromUrdfString(model, oracle.FELLER_BUNCHER, pinocchio.COLLISION)
    grip = model.frames[model.getFrameId("grip", pinocchio.BODY)]
    held = grip.placement * pinocchio.SE3(np.eye(3), np.array(POLE.com))
    shapes.addGeometryObject(
        pinocchio.GeometryObject("pole", grip.parentJoint, held, coal.Box(*POLE.size))
    )
    upright = pinocchio.SE3(np.eye(3), np.array([post.x, post.y, 0.0]))
    last = shapes.addGeometryObject(
        pinocchio.GeometryObject("post", 0, upright, coal.Capsule(post.radius, 60))
    )
    for other in range(last):
        shapes.addCollisionPair(pinocchio.CollisionPair(other, last))
    data, found, gaps = model.createData(), shapes.createData(), []
    for time in np.arange(0, motion.duration, 0.002):
        q = pinocchio.neutral(model)
        for name, column in zip(names, motion.position.T, strict=True):
            joint = model.joints[model.getJointId(name)]
            angle = np.interp(time, motion.time, column)
            q[joint.idx_q : joint.idx_q + joint.nq] = (
                (np.cos(angle), np.sin(angle)) if joint.nq == 2 else angle
            )
        nearest = pinocchio.computeDistances(model, data, shapes, found, q)
        gaps.append(found.distanceResults[nearest].min_distance)
    return min(gaps)


def test_a_long_load_and_a_thin_post_agree_with_coal(machine):
    motion, rng, hits = plain_swing(machine, 0, 1.5), np.random.default_rng(0), 0
    for radius, bearing in rng.uniform((14.5, 0.3), (17, 1.2), (16, 2)):
        post = zp.Obstacle(radius * np.cos(bearing), radius * np.sin(bearing), 0.03)
        request = replace(SWING, payload=POLE, obstacles=[post])
        gap = least_gap(motion, machine.joint_names, post)
        assert broken(machine, zp.Plane(), request, motion) == (
            {"obstacle_clearance"} if gap < 0 else set()
        )
        hits += gap < 0
    assert 3 < hits < 13


@pytest.mark.parametrize("cell", [0.1, 0.3, 0.5])
@pytest.mark.parametrize("shadow", [False, True])
def test_one_high_cell_counts_whatever_lies_beside_it(machine, cell, shadow):
    for distance in np.arange(3.4, 4.3, cell)[-3:]:
        terrain = sampled(lambda x, y: 0, 15, cell)
        row, column = np.rint(np.add((0, distance), 15) / cell).astype(int)
        heights = np.zeros((round(30 / cell) + 1,) * 2)
        assert not broken(machine, terrain, SWING, plain_swing(machine))
        heights[row, column] = 5.0
        if shadow:
            heights[row - 4 : row + 5, column + 1 : column + 20] = np.nan
        terrain = zp.ElevationMap(heights, (-15, -15), cell)
        assert "ground_clearance" in broken(machine, terrain, SWING, plain_swing(machine))


@pytest.mark.parametrize(("distance", "faults"), [(7.9, set()), (8.4, {"ground_clearance"})])
def test_a_body_that_overhangs_its_wheels_stays_out_of_a_wall(distance, faults):
    carrier, wall = built_in("wheeled_carrier"), sampled(lambda x, y: 1.2 * (x >= 10), 15, 0.05)
    motion = straight_drive(carrier, distance, 1.0, 0.4)
    assert (
        broken(carrier, wall, zp.Request(zp.State(), zp.Manipulation(), safety=IDEAL), motion)
        == faults
    )


def box_machine(folder, length, mass):
    """Tall for its tracks, and with limits that suit its size."""
    size, pace = np.array([1, 0.8, 0.8]) * length, np.sqrt(length / 5)
    inertia = mass * length**2 / 8
    (folder / "m.urdf").write_text(
        f'<robot name="m"><link name="b"><inertial><origin xyz="0 0 {0.55 * length}"/>'
        f'<mass value="{mass}"/><inertia ixx="{inertia}" iyy="{inertia}" izz="{inertia}"/>'
        f'</inertial><collision><origin xyz="0 0 {0.6 * length}"/><geometry>'
        f'<box size="{size[0]} {size[1]} {size[2]}"/></geometry></collision></link></robot>'
    )
    (folder / "m.yaml").write_text(
        f"urdf: m.urdf\nsupport: {{tracks: {{length: {length}, width: {size[1]}, "
        f"shoe_width: {length / 6}}}}}\nbase_limits: {{speed: {2 * pace}, reverse_speed: {pace}, "
        f"acceleration: 1, yaw_rate: {0.6 / pace}, yaw_acceleration: {0.5 / pace**2}}}"
    )
    return zp.load_machine(folder / "m.yaml")


@pytest.mark.parametrize(("length", "mass"), [(0.6, 50), (8.0, 100e3)])
@pytest.mark.parametrize("soil", ["ideal", "firm"])
def test_small_and_large_machines_cross_hills_of_their_own_size(tmp_path, length, mass, soil):
    machine, scale = box_machine(tmp_path, length, mass), length / 5
    cells = hills(3).cells(hills(3).extent)
    terrain = zp.ElevationMap(cells.heights * scale, cells.origin * scale, scale)
    safety = zp.Safety(margin=0.15 * scale, max_roughness=0.35 * scale, soil=soil)
    start, goal = zp.State(-25 * scale, -20 * scale, 2.0), zp.Relocation(25 * scale, 20 * scale)
    request = zp.Request(start, goal, safety=safety)
    if soil == "ideal":
        assert (
            zp.verify(machine, terrain, request, zp.Planner(machine).plan(terrain, request)) == []
        )
    else:
        run = run_on_soil(machine, terrain, request, FIRM, lock_rate=1)
        assert (run.arrived, run.locks_rolled) == (True, 0), run.pilot.reason


def test_smoothing_does_not_hide_ruts_from_a_small_robot(tmp_path):
    robot, safety = box_machine(tmp_path, 0.6, 50), zp.Safety(margin=0.04, soil="ideal")
    noise = np.random.default_rng(0).normal(0, 0.01, (201, 201))
    ruts = sampled(lambda x, y: 0.15 * np.sin(2 * np.pi * x) * np.exp(-(x**8)) + noise, 4, 0.04)
    motion = straight_drive(robot, 3, 0.1, 0.1)
    request = zp.Request(zp.State(-1.5), zp.Manipulation(), safety=safety)
    found = judge(robot, ruts, request, replace(motion, x=motion.x - 1.5))
    assert found.kinematics.base_pose.slope.max() > np.radians(18)


def test_a_blind_patch_is_filled_where_a_shadow_joins_it_but_not_over_a_cliff(planner):
    request = zp.Request(zp.State(), zp.Relocation(14, 0), safety=replace(IDEAL, blind_radius=8.0))

    def status(shadow, goal=request.goal):
        unseen = sampled(
            lambda x, y: np.where((np.hypot(x, y) < 3) | shadow(x, y), np.nan, 0), 20, 0.2
        )
        return planner.plan(unseen, replace(request, goal=goal)).status

    assert status(lambda x, y: abs(y) < -0.15 * x) == "OK"
    assert status(lambda x, y: abs(y) < -0.15 * x, zp.Relocation(-5, 0)) == "GOAL_OFF_MAP"
    assert status(lambda x, y: x < 0) == status(lambda x, y: x < 0, zp.Relocation(9, 9)) == "OK"
    assert status(lambda x, y: x < 0, zp.Relocation(-1.5, 0)) == "GOAL_OFF_MAP"
    assert status(lambda x, y: x < 12) == "START_OFF_MAP"


def test_a_failed_plan_cannot_be_verified(machine):
    with pytest.raises(zp.InputError, match="NO_PATH"):
        zp.verify(machine, zp.Plane(), SWING, zp.Plan(zp.Status.NO_PATH, ""))


def test_a_load_of_no_nominal_mass_keeps_its_inertia():
    heaviest = zp.Payload(0, inertia=(9, 9, 1), mass_range=(0, 4000)).cases()[-1]
    assert (
        vars(heaviest).keys()
        == vars(given := zp.Payload(4000, inertia=(9, 9, 1)).cases()[0]).keys()
    )
    assert all(np.array_equal(vars(heaviest)[key], value) for key, value in vars(given).items())
