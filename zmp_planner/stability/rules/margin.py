"""The ZMP stays `safety.margin` inside the support polygon, in motion and at rest."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.stability.cone import WrenchCone
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.rules.rule import LEAST_FORCE, WrenchRows, ZmpRule, along
from zmp_planner.stability.states import MotionState, RestState


class Margin(ZmpRule):
    """The slack is in metres."""

    name = "margin"
    remedy = "a lighter load, a shorter reach or flatter ground"
    name_at_rest = "margin_at_rest"
    cured_by_slowing = True

    def nominal_half_planes(self, state: RestState) -> tuple[Array, Array]:
        normals, offsets = state.scene.support.edges_at(state.configuration.q)
        return normals, np.atleast_2d(offsets - state.scene.safety.margin)

    def slack_in_motion(self, state: MotionState) -> Array:
        return self.slack_by_edge(state).min(axis=1)

    def slack_by_edge(self, state: MotionState) -> Array:
        """(N, edges), in the worst mass case."""
        up, q, slacks = state.kinematics.base_pose.up, state.kinematics.q, []
        for case in state.mass_cases:
            cone = WrenchCone([self], state.loaded, case.load, up, case.first_moment, q)
            moments = cone.at_rest + cone.change(case.inertial)
            slacks.append(moments / np.maximum(case.force[:, 2:], LEAST_FORCE))
        return np.min(slacks, axis=0)

    def recoverable(self, loaded: LoadedMachine) -> float:
        """Any start inside the polygon."""
        return loaded.safety.margin

    def wrench_rows(self, loaded: LoadedMachine, centre: Array, up: Array, q: Array) -> WrenchRows:
        """For each edge, the ground's moment about a line that lies the margin inside it."""
        normals, offsets = loaded.support.edges_at(q)
        lines = offsets - loaded.safety.margin
        rows = np.zeros((*lines.shape, 6))
        rows[..., 2], rows[..., 3], rows[..., 4] = lines, -normals[..., 1], normals[..., 0]
        return WrenchRows(rows, np.hypot(lines - along(normals, centre[:, :2]), centre[:, 2:]))

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return (
            f"the ZMP's margin{' at rest' * at_rest} is {loaded.safety.margin - excess:.2f} m, "
            f"{excess:.3f} m less than required"
        )


MARGIN = Margin()
