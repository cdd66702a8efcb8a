"""The search's quick ways give what its plain ways do."""

import heapq

import numpy as np
import pytest
from cases import TREE, hills, scene_for
from hypothesis import given
from hypothesis import strategies as st

import zmp_planner as zp
from zmp_planner import _native
from zmp_planner.drive.driving_poses import driving_poses
from zmp_planner.drive.paper.motions import MotionValidator
from zmp_planner.drive.search.arcs import Path, arcs_about, between, chained, dubins, ways_of
from zmp_planner.drive.traversability.states import StateValidator


@pytest.mark.parametrize("soil", ["ideal", "firm"])
@pytest.mark.parametrize("seed", range(3))
def test_steps_with_mixed_arms_are_judged_as_with_each_arm_alone(machine, soil, seed):
    rng = np.random.default_rng(seed)
    trunks = [zp.Obstacle(*rng.uniform(-25, 25, 2), 0.15) for _ in range(12)]
    safety = zp.Safety(soil=soil, slope_error_deg=seed)
    request = zp.Request(zp.State(), zp.Manipulation(), TREE, obstacles=trunks, safety=safety)
    scene = scene_for(machine, hills(seed, 3), request, 35)
    arms = driving_poses(scene.loaded, machine.home, rng)
    starts, numbers = rng.uniform(-25, 25, (90, 3)), rng.integers(len(arms), size=90)
    yaw = starts[:, 2] + rng.uniform(-1, 1, 90)
    ends = np.c_[starts[:, :2] + 4 * np.c_[np.cos(yaw), np.sin(yaw)], yaw]
    states = StateValidator(scene, arms)
    mixed = MotionValidator(states).steps(starts, ends, numbers)
    assert 0 < mixed.passed.sum() < 90
    for number in np.unique(numbers):
        which = numbers == number
        alone = MotionValidator(states).steps(starts[which], ends[which], int(number))
        assert mixed.share[which] == pytest.approx(alone.share)
        assert mixed.seconds[which] == pytest.approx(alone.seconds, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_wave_that_takes_one_state_at_a_time_is_dijkstras(seed):
    size, rng = 14, np.random.default_rng(seed)
    factors = np.where(rng.random((size, size)) < 0.15, np.inf, rng.uniform(1, 5, (size, size)))
    factors[[0, -1]] = factors[:, [0, -1]] = np.inf
    factors[7, 7] = 1
    start, steps = 7 * size + 7, (1, -1, size, -size)
    cheapest, queue = {}, [(0.0, start)]
    while queue:
        cost, state = heapq.heappop(queue)
        if state not in cheapest and np.isfinite(factors.flat[state]):
            cheapest[state] = cost
            for step in steps:
                heapq.heappush(queue, (cost + factors.flat[state], state + step))

    wave = _native.Wave((-0.5, -0.5, 1, size, size, 1), 1)
    arcs = np.array([(0.0, 1, 0), (0, -1, 0), (1, 0, 0), (-1, 0, 0)])
    wave.close(np.array([[7.0, 7, 0, 0, 0, 0, 0, -1, 0, 0]]), arcs, np.ones(4))
    while wave.pending:
        for state in wave.pop(1):
            if np.isfinite(factor := factors[round(state[0]), round(state[1])]):
                wave.close(state[None], arcs, np.full(4, factor))
    del cheapest[start]
    assert len(cheapest) > 50
    numbers = wave.find(np.array([(*divmod(state, size), 0.0) for state in cheapest]))
    assert wave.states(numbers)[:, 6] == pytest.approx(list(cheapest.values()), rel=1e-5)
    with pytest.raises(ValueError, match="must be of states"):
        wave.states([len(wave)])


@given(st.integers(0, 10**6))
def test_dubins_paths_join_their_poses_about_any_pivot(seed):
    rng = np.random.default_rng(seed)
    starts, ends = rng.uniform(-9, 9, (2, 20, 3))
    radii, ways = rng.choice([0, 1, 4.5, 20], 20), rng.choice([-1, 1], 20)
    arcs = dubins(starts, ends, radii, ways, pivots := rng.uniform(-2, 2, 20))
    gaps = chained(starts, arcs)[:, -1] - ends
    assert np.c_[gaps[:, :2], np.exp(1j * gaps[:, 2]) - 1] == pytest.approx(0, abs=1e-5)
    assert (arcs[..., 0] * ways[:, None] >= 0).all()
    assert arcs[..., 1] == pytest.approx(-pivots[:, None] * arcs[..., 2])
    assert np.abs(arcs[:, ::2, 0]) == pytest.approx(radii[:, None] * np.abs(arcs[:, ::2, 2]))


@given(st.integers(0, 10**6))
def test_a_path_stays_where_it_is_however_it_is_cut_and_merged(seed):
    rng = np.random.default_rng(seed)
    arcs = arcs_about(0.7, rng.choice([-2.0, 0, 2, 2], 12), rng.choice([-0.4, 0, 0, 0.4], 12))
    path = Path(rng.uniform(-9, 9, 3), arcs, rng.choice([0, 0, 0, 1], 12))
    assert between(path.poses[:-1], path.poses[1:]) == pytest.approx(arcs, abs=1e-9)
    merged = path.merged()
    assert merged.poses[-1] == pytest.approx(path.poses[-1])
    assert merged.cut(0.3, 3).merged().arcs == pytest.approx(merged.arcs)
    assert all(len({*zip(ways_of(leg.arcs), leg.arms, strict=True)}) == 1 for leg in merged.legs())
