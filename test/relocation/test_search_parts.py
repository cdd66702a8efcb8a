"""The search's quick ways give what its plain ways do."""

import heapq

import numpy as np
import pytest
from cases import TREE, hills, scene_for

import zmp_planner as zp
from zmp_planner import _native
from zmp_planner.relocation.arms import driving_poses
from zmp_planner.relocation.failures import Failure
from zmp_planner.relocation.validation.motions import MotionValidator, RememberedMoves
from zmp_planner.relocation.validation.states import StateValidator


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
    failures = [Failure(pose, arms[k]) for pose, k in zip(ends[:20], numbers[:20], strict=True)]
    states = StateValidator(scene, arms, strict=True, failures=failures)
    remembering = RememberedMoves(states)
    remembering.steps(starts[::2], ends[::2], numbers[::2])
    remembering.steps(starts, ends, 0)
    mixed = remembering.steps(starts, ends, numbers)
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

    lattice = _native.Lattice(size, size, (0, 0, 0), 1.0, np.zeros(1))
    moves = np.c_[steps, np.ones(4), np.zeros(4)]
    wave, idle = (_native.Wave(lattice, moves, (0, 0, 1, 0, 0)) for _ in range(2))
    wave.seed(start, 0.0, 0)
    while not wave.is_spent:
        found = [(factors[round(x), round(y)], 0, 0, 0) for x, y, *_ in wave.pop(1, 1.0)]
        assert wave.close(np.reshape(found, (-1, 4)), idle) == -1
    assert len(cheapest) > 50
    for state, cost in cheapest.items():
        rows, columns = wave.trail(state)[1:, :2].T.round().astype(int)
        assert factors[rows, columns].sum() == pytest.approx(cost)
    with pytest.raises(ValueError, match="has not passed"):
        wave.trail(0)
