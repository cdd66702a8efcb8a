"""The paper's traction rule: while driving, both tracks carry weight."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.rule import Rule, ZmpRule
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import RestState

_SIDES = np.array([(0.0, 1.0), (0.0, -1.0)])


class CentreLine(ZmpRule):
    """The ZMP at rest stays in a band that narrows with the slope. The slack is in metres."""

    name = "centre_line"
    remedy = "another arm pose or a lighter load"
    only_while_driving = True

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [self] if loaded.safety.centre_line else []

    def nominal_half_planes(self, state: RestState) -> tuple[Array, Array]:
        loaded, support = state.scene.loaded, state.scene.support
        slope_deg = np.degrees(state.base_pose.slope) + loaded.safety.slope_error_deg
        band = support.size[1] * np.maximum(0.5 - 0.4 * slope_deg / 45, 0.1)
        band += loaded.centre_line_allowance
        if (hinge := support.hinge) is None:
            return _SIDES, np.add.outer(_SIDES @ support.centre, band).T
        # A bent machine's centre line joins its axles.
        middle = hinge.turned(support.contacts, hinge.bend(state.configuration.q)).mean(axis=1)
        left = middle[:, ::-1] * (-1, 1) / np.linalg.norm(middle, axis=1, keepdims=True)
        return np.stack([left, -left], axis=1), np.c_[band, band]

    def recoverable(self, start: RestState) -> float:
        return np.inf

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return f"the ZMP at rest is {excess:.3f} m too far from the centre line"


CENTRE_LINE = CentreLine()
