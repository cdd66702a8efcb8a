"""The ZMP stays `safety.margin` inside the support polygon, in motion and at rest."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.rules.cone import WrenchCone
from zmp_planner.rules.rule import LEAST_FORCE, Rule, WrenchRows, ZmpRule, along
from zmp_planner.stability.loaded_machine import LoadedMachine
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

    def recoverable(self, start: RestState) -> float:
        """Any start inside the polygon."""
        return start.scene.safety.margin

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


class BumpMargin(ZmpRule):
    """On ideal ground, the ZMP at rest has room for the tilt of a stated `height_error`.

    The slack is in metres. On soil, `soil_margin` keeps that room.
    """

    name = "bump_margin"
    remedy = MARGIN.remedy

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [self] if loaded.safety.bumps and not loaded.soil.yields else []

    def nominal_half_planes(self, state: RestState) -> tuple[Array, Array]:
        normals, offsets = state.scene.support.edges_at(state.configuration.q)
        return normals, offsets - self._shift(state)

    def holdback(self, state: RestState, tilt: Array) -> Array:
        return np.maximum(self._shift(state) - state.scene.safety.margin, 0)

    def recoverable(self, start: RestState) -> float:
        return float(self._shift(start)[0, 0])

    def _shift(self, state: RestState) -> Array:
        """How far (m) that tilt moves the ZMP, (N, 1)."""
        upright = state.base_pose.up[:, 2]
        return (state.bump_reserve * state.configuration.height / upright**2)[:, None]

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return f"the margin is {excess:.2f} m too small for bumps of safety.height_error"
