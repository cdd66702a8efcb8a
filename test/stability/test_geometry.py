"""The paper's two propositions, and the gaps between shapes, against dense sampling."""

import numpy as np
import pytest
from cases import TREE, hills, scene_for
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from scipy.spatial.transform import Rotation

import zmp_planner as zp
from zmp_planner import _native
from zmp_planner.drive.paper.motions import MotionValidator
from zmp_planner.drive.paper.propositions import bulge, slide_rectangle_slack, turn_arc_slack
from zmp_planner.drive.traversability.states import StateValidator
from zmp_planner.rules.margin import MARGIN
from zmp_planner.rules.slack import least_slack, rest_slacks
from zmp_planner.stability.boxes import box_gap
from zmp_planner.stability.loaded_machine import ArmConfiguration
from zmp_planner.stability.states import RestState
from zmp_planner.world.prisms import CELL, Prisms

LOADED = zp.Request(zp.State(), zp.Manipulation(), TREE)
angles, seeds = st.floats(-np.pi, np.pi), st.integers(0, 2**31)


def rest_state(machine, terrain, x, y, yaw, slew=0.0):
    scene = scene_for(machine, terrain, LOADED)
    configuration = ArmConfiguration(scene.loaded, machine.pose({"slew": slew}, machine.home)[None])
    base_pose = scene.fit_base_pose(x, y, yaw)
    return RestState(scene, base_pose, configuration)


@given(st.floats(0, 40), angles, st.floats(-6, 6), angles)
def test_the_turn_arc_is_exact_on_a_plane(machine, slope, yaw, turn, slew):
    state = rest_state(machine, zp.Plane(slope, 20), 0, 0, yaw + np.linspace(0, turn, 2000), slew)
    steps = np.einsum(
        "nij,ni->nj", state.base_pose.rotation[:-1], state.base_pose.rotation[1:, :, 0]
    )
    about_normal = np.arctan2(steps[:, 1], steps[:, 0]).sum()
    normals, offsets = MARGIN.half_planes(state)
    centre = state.configuration.centres[0, 0, :2]
    bound = turn_arc_slack(centre, state.zmp[0, 0], about_normal, normals, offsets[0])
    assert bound == pytest.approx(MARGIN.slack_at_rest(state).min(), abs=1e-4)


@given(st.integers(0, 20), angles, angles)
def test_the_widened_slide_rectangle_bounds_the_zmp_on_bumpy_ground(machine, seed, yaw, facing):
    along = np.linspace(0, 8, 20 * 25 + 1)
    state = rest_state(machine, hills(seed, 3), along * np.cos(yaw), along * np.sin(yaw), yaw)
    dense, normal = state.zmp[0], np.array([[np.cos(facing), np.sin(facing)]])
    coarse = dense[::25]
    bound = slide_rectangle_slack(
        coarse[:-1], coarse[1:], bulge(coarse, np.ones(21, bool)), normal, np.zeros(1)
    )
    assert (bound <= -(dense[:-1] @ normal[0]).reshape(20, 25).max(axis=1) + 1e-4).all()


def test_the_papers_plain_rectangle_misses_the_steepest_point_of_the_ridge(machine):
    dense = rest_state(machine, zp.Ridge(), np.linspace(12.7, 18.7, 76), 0, 0).zmp[0]
    coarse, ahead = dense[::25], np.array([[1.0, 0]])
    plain, widened = (
        slide_rectangle_slack(coarse[:-1], coarse[1:], widening, ahead, np.zeros(1))[1]
        for widening in (np.zeros(2), bulge(coarse, np.ones(4, bool)))
    )
    assert widened < -dense[:, 0].max() < plain - 0.005


@pytest.mark.parametrize("seed", range(4))
def test_what_the_motion_validator_passes_keeps_every_rule_at_rest(machine, seed):
    rng = np.random.default_rng(seed)
    trunks = [zp.Obstacle(*rng.uniform(-25, 25, 2), 0.15) for _ in range(12)]
    scene = scene_for(
        machine,
        hills(seed, 4),
        zp.Request(zp.State(), zp.Manipulation(), TREE, obstacles=trunks),
        35,
    )
    starts, moves = rng.uniform(-25, 25, (120, 3)), np.zeros((120, 3))
    moves[::2, 2] = rng.uniform(-2, 2, 60)
    moves[1::2, :2] = 5 * np.c_[np.cos(starts[1::2, 2]), np.sin(starts[1::2, 2])]
    passed = (
        MotionValidator(StateValidator(scene, machine.home[None]))
        .moves(starts, starts + moves, 0)
        .passed
    )
    assert 5 < passed.sum() < 115
    poses = np.linspace(starts[passed], (starts + moves)[passed], 100).reshape(-1, 3)
    assert (
        least_slack(
            rest_slacks(
                scene,
                scene.fit_base_pose(*poses.T),
                machine.home,
                driving=True,
            )
        ).min()
        > 0
    )


def distance(generators, offset):
    """From a point to the sums of +-generators."""
    return np.linalg.norm(lsq_linear(generators.T, offset, (-1, 1), method="bvls").fun)


@given(seeds)
def test_the_gap_between_boxes_has_the_right_sign_and_is_never_too_large(seed):
    rng = np.random.default_rng(seed)
    rotations = Rotation.random(2, seed).as_matrix()
    centres = rng.normal(size=(2, 3))
    halves = rng.uniform(0.1, 1.2, (2, 3))
    poses = np.concatenate([rotations, centres[..., None]], axis=2)
    gap = box_gap(poses[:1], halves[:1], poses[1:], halves[1:])[0]
    true = distance(
        np.concatenate((rotations * halves[:, None]).transpose(0, 2, 1)), centres[1] - centres[0]
    )
    assert gap <= true + 1e-6
    assert (gap > 0) == (true > 1e-6)


@given(seeds, st.booleans(), st.floats(0.2, 20))
def test_the_gap_to_the_nearest_of_many_discs_is_exact(seed, upright, strip_width):
    rng, horizon = np.random.default_rng(seed), 2.0
    axes = Rotation.from_rotvec(rng.normal(size=3) * (not upright, not upright, 1)).as_matrix().T
    position, box = 50 * rng.normal(size=3), np.r_[np.diag(rng.uniform(0.1, 3, 3)), [(2, -1, 1)]]
    discs = np.c_[position[:2] + 8 * rng.normal(size=(12, 2)), rng.uniform(0, 1, 12)]
    table = np.c_[Prisms().with_discs(discs, CELL).table, np.zeros(12)]
    gap = _native.Prisms(table, strip_width).gaps(
        position, axes, box[None, None], np.zeros((1, 1, 3)), horizon
    )
    *half_edges, centre = (box @ axes)[:, :2]
    to_centres = np.array(
        [distance(np.array(half_edges), disc[:2] - position[:2] - centre) for disc in discs]
    )
    true = (to_centres - discs[:, 2]).min()
    if to_centres.min() < 1e-6:
        assert gap.item() <= true + 1e-6
    else:
        assert min(gap.item(), horizon) == pytest.approx(min(true, horizon), abs=1e-6)


def test_a_pose_that_is_not_a_number_is_never_clear_of_discs():
    discs, boxes = (
        _native.Prisms(np.array([(90.0, 0, 1, 0, 0, 0, 0, 1, 1)]), 5),
        np.ones((1, 2, 4, 3)),
    )
    assert np.isnan(
        discs.gaps(np.array([np.nan, 0, 0]), np.eye(3), boxes, 0 * boxes[:, :, 0], 1)
    ).all()
