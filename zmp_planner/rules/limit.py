"""What the limits of the base and of the joints share."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.rule import Rule, Scope
from zmp_planner.stability.loaded_machine import FAR
from zmp_planner.stability.states import MotionState

_TOLERANCE = 1.001  # rates are finite differences of rounded positions


class Limit(Rule):
    """A bound on the machine's own motion. New ground cannot make a breach of it dangerous."""

    scope = Scope.LIMIT


def within(state: MotionState, values: Array, limit: float) -> Array:
    """The slack (N,) of values to +-`limit`. Rates between samples are one fewer than N."""
    slack = limit * _TOLERANCE - np.abs(values)
    return np.append(slack, FAR) if len(slack) < len(state) else slack
