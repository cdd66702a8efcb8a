"""On soil, the machine can stand: sinking and rocking leave it some margin."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array, least_of, running_total
from zmp_planner.rules.margin import MARGIN
from zmp_planner.rules.rule import Rule, Scope
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.soil_limits import (
    safe_speed_along,
    safe_turn_rate,
    shift_per_tilt,
    track_pace,
)
from zmp_planner.stability.states import RestState
from zmp_planner.world.soil.contact import DIRECTIONS, MODEL_TOLERANCE

_RESERVE_TILT = 2 * MODEL_TOLERANCE  # a tilt that comes suddenly counts up to twice


class SoilMargin(Rule):
    """The slack is in metres of ZMP, on the softest soil of the range.

    The loaded end sinks into the soil or its springs, which leans the machine further. So less
    margin holds than the support polygon shows. What is left must bear the model's own tolerance
    and the map's errors.
    """

    name = "soil_margin"
    remedy = "a lighter load, flatter ground or firmer soil"
    scope = Scope.CLEARANCE
    search_weight = 0.5  # rocking takes much more of this margin than of the ideal one

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [self] if loaded.soil.yields else []

    def slack_by_direction(self, state: RestState) -> Array:
        """(N, 4), for tipping toward each of `DIRECTIONS`."""
        loaded = state.scene.loaded
        tilt = _RESERVE_TILT + np.radians(loaded.safety.slope_error_deg) + state.bump_reserve
        needed = tilt[:, None] * shift_per_tilt(state)
        if loaded.is_sprung:
            # A body that rolls on its springs takes the ZMP with it, however true the map is.
            needed = np.maximum(needed, loaded.safety.margin)
        return state.tipping.margin - needed + loaded.soil_allowance

    def slack_at_rest(self, state: RestState) -> Array:
        return least_of(self.slack_by_direction(state).T)

    def holdback(self, state: RestState, tilt: Array) -> Array:
        """What the soil and unmapped bumps take of the ideal margin."""
        facing = (state.scene.support.edges[0] @ DIRECTIONS.T).argmax(axis=1)
        # What the rule has not already set aside for bumps.
        tilt = np.maximum(tilt - state.bump_reserve, 0)
        left = (self.slack_by_direction(state) - tilt[:, None] * shift_per_tilt(state))[:, facing]
        return np.maximum(MARGIN.slack_by_line(state) - left, 0)

    def top_rate(self, state: RestState, path: Kinematics) -> Array:
        """At which neither locked tracks, rocking nor scraping have the energy to tip it."""
        pace = track_pace(state.scene.loaded, path.speed, path.yaw_rate)
        travelled = running_total(np.diff(path.knots) * pace[1:])
        speed = safe_speed_along(state, travelled, reverse=path.reverses)
        turning = safe_turn_rate(state) / np.maximum(np.abs(path.yaw_rate), 1e-6)
        return np.minimum(speed / np.maximum(pace, 1e-6), turning)

    def recoverable(self, start: RestState) -> float:
        """A start that lacks only the reserve. Rehearsal judges its way out."""
        tilt, loaded = _RESERVE_TILT + start.bump_reserve[0], start.scene.loaded
        return max(float(tilt * loaded.support.size[1]), loaded.safety.margin * loaded.is_sprung)

    def blame(self, state: RestState) -> str:
        is_zoned = state.conditions.stiffness[0] != state.scene.loaded.soil.stiffness
        zone = f", in a zone of {state.conditions.stiffness[0] / 1e6:.2g} MN/m^3" * int(is_zoned)
        error = state.conditions.known_error[0]
        bumps = f", with a height error of {error:.2g} m" if error else ""
        return super().blame(state) + zone + bumps

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        gives = "sinks or rocks"
        if (springs := loaded.machine.vehicle.suspension) is not None:
            gives = f"leans on its springs (support.bounce_hz is {springs.bounce_hz:g})"
        return (
            f"on {loaded.safety.soil} soil the machine {gives} until it is "
            f"{excess:.2f} m short of the margin that it needs to stand"
        )


SOIL_MARGIN = SoilMargin()
