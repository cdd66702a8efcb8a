import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from zmp_planner.execution.sensing.standstill import Standstill

SEEDS = st.integers(0, 10**6)


def first_rest(seed, speeds, *, noise, length=5.0, rate=50):
    """When (s) x, y, yaw and a joint that move at `speeds` are first taken to be at rest."""
    rng, standstill = np.random.default_rng(seed), Standstill()
    for time in np.arange(0, 6, 1 / rate):
        values = rng.normal(time * np.array(speeds), np.multiply(noise, (1, 1, 0.2, 0.2)))
        standstill.add(time, values[:3], values[3:])
        if standstill.holds(length, since=0.0):
            return time
    return np.inf


@settings(max_examples=20)
@given(SEEDS, st.integers(0, 3), st.sampled_from([0.0, 0.02, 0.05]))
def test_noise_does_not_hide_a_slow_slide(seed, column, noise):
    speeds = np.eye(4)[column] * (0.09, -0.09, 0.036, 0.036)
    assert first_rest(seed, speeds, noise=noise) == np.inf


@settings(max_examples=20)
@given(SEEDS)
def test_rest_is_seen_soon_with_good_sensors_and_in_the_end_with_poor_ones(seed):
    still = np.zeros(4)
    assert first_rest(seed, still, noise=0.0) < 0.7
    assert first_rest(seed, still, noise=0.02) < 1.4
    assert first_rest(seed, still, noise=0.1, length=0.6, rate=10) < 6
