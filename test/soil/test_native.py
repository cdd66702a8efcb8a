"""The compiled core refuses what would have it read beyond an array."""

import numpy as np
import pytest

from zmp_planner import _native

GROUND = _native.HeightField(np.zeros((9, 9)), (0, 0), (1, 1))
PLACES, AXES = np.zeros((3, 3)), np.tile(np.eye(3), (3, 1, 1))
PRISMS = _native.Prisms(np.ones((2, 9)), 1.0)


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("prisms must have rows of 9", lambda: _native.Prisms(np.ones((3, 2)), 1.0)),
        ("strip_width", lambda: _native.Prisms(np.ones((2, 9)), 0.0)),
        (
            "boxes must",
            lambda: PRISMS.gaps(PLACES, AXES, np.ones((2, 1, 4, 3)), np.zeros((1, 1, 3)), 1.0),
        ),
        ("axes has the wrong length", lambda: GROUND.largest_gaps(PLACES, AXES[:2], np.eye(2))),
        ("probes must have rows of 2", lambda: GROUND.largest_gaps(PLACES, AXES, np.ones((2, 3)))),
        ("points must", lambda: GROUND.least_heights(PLACES, AXES, np.ones(()), GROUND, 1.0)),
        ("y has the wrong length", lambda: GROUND.heights(np.ones(3), np.ones(2))),
        ("size must", lambda: _native.HeightField(np.zeros((9, 9)), (0, 0), (0, 1))),
        (
            "contacts must",
            lambda: _native.Undercarriage(np.ones((0, 4)), 2, (0, 0), (1, 1), np.inf, 0),
        ),
        ("instructions", lambda: _native.Tape([(3, 5, 0, 0, 0.0)], 2, 1, 1)),
        ("follows no reference", lambda: _native.Tracker(0.2).observe(np.zeros(3))),
    ],
)
def test_a_wrong_shape_or_range_is_named(words, call):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("junk", [np.ones(3, complex), np.array(["1", "2", "3"]), object()])
def test_what_is_no_array_of_real_numbers_is_a_type_error(junk):
    with pytest.raises(TypeError):
        GROUND.heights(junk, np.ones(3))
