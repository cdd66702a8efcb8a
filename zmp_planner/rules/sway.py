"""A hanging load swings within bounds, and the margin has room for what is not known of its sway.

The sway that a motion itself causes is in the ground wrench, and so in every rule on that.
"""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array, least_of
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.machine.pendulum import DRIVING_SWAY, STILL_SWAY
from zmp_planner.rules.margin import MARGIN
from zmp_planner.rules.rule import AccelerationRows, Rule, Scope
from zmp_planner.rules.soil_margin import SOIL_MARGIN
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import FAR, LoadedMachine
from zmp_planner.stability.states import MotionState, RestState
from zmp_planner.stability.sway import margin_loss, pendulum_speed
from zmp_planner.world.soil.contact import DIRECTIONS

WIDEST_SWAY = np.radians(40.0)
"""In any motion or stop. A chain's tension is then within 0.77 and 1.47 of its load."""
_END_SHARE = 0.9  # of the sway that may be left, since another integrator finds a little more
# Of the sway that a drive may cause: for its speed, and for each steady acceleration.
_SPEED_SHARE, _ACCELERATION_SHARE = 0.65, 0.12


class _OfAPendulum(Rule):
    scope = Scope.BALANCE
    cured_by_slowing = True

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [] if loaded.pendulum is None else [self]


class SwayLimit(_OfAPendulum):
    """The slack is in radians."""

    name = "sway"

    def slack_in_motion(self, state: MotionState) -> Array:
        return WIDEST_SWAY - state.sway.angles

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return f"{_what_hangs(loaded)} swings out by {np.degrees(WIDEST_SWAY + excess):.0f} degrees"


class EndsStill(_OfAPendulum):
    """The slack is in radians, from when the load was last still enough."""

    name = "sway_at_the_end"
    scope = Scope.LIMIT

    def slack_in_motion(self, state: MotionState) -> Array:
        slack = np.full(len(state), FAR)
        spare = _END_SHARE * STILL_SWAY - state.sway.amplitudes
        if not state.continues and spare[-1] < 0:
            slack[len(spare) - (spare[::-1] > 0).argmax() - 1 :] = spare[-1] / 2
            slack[-1] = spare[-1]
        return slack

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        left = np.degrees(_END_SHARE * STILL_SWAY + excess)
        return f"{_what_hangs(loaded)} is left swinging by {left:.1f} degrees"


class SwayWhenLocked(_OfAPendulum):
    """The slack is in radians. No gentler stop of the base swings the load much further."""

    name = "sway_when_locked"
    only_while_driving = True

    def slack_in_motion(self, state: MotionState) -> Array:
        return DRIVING_SWAY - state.sway.amplitudes

    def speed_use(self, loaded: LoadedMachine, path: Kinematics) -> Array:
        assert loaded.pendulum is not None
        most = _SPEED_SHARE * DRIVING_SWAY * pendulum_speed(loaded.pendulum)
        return np.linalg.norm(_carried(loaded, path)[0], axis=1, keepdims=True) / most

    def acceleration_rows(self, loaded: LoadedMachine, path: Kinematics) -> AccelerationRows:
        first, second = _carried(loaded, path)
        limit = _ACCELERATION_SHARE * DRIVING_SWAY * GRAVITY
        return AccelerationRows(first[:, :2], second[:, :2], float(limit))

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        angle = np.degrees(DRIVING_SWAY + excess)
        return f"locked tracks would swing {_what_hangs(loaded)} out by {angle:.0f} degrees"


def _what_hangs(loaded: LoadedMachine) -> str:
    return "the load" if loaded.payload.has_mass else "the empty tool"


def _carried(loaded: LoadedMachine, path: Kinematics) -> tuple[Array, Array]:
    """The velocity and acceleration (N, 3) that the base alone gives the pivot."""
    pivots = loaded.machine.pivots(path.q)
    turning = np.cross(path.spin, pivots)
    lever = np.cross(path.spin_rate, pivots) + np.cross(path.spin, turning)
    return path.velocity + turning, path.acceleration + lever


class SwayReserve(_OfAPendulum):
    """The margin bears the sway that there may be at the start. The slack is in metres."""

    name = "sway_reserve"
    remedy = "a lighter load, a lower or shorter reach, or less payload.sway_deg"

    def angle(self, loaded: LoadedMachine) -> float:
        """Of the swing (rad) that has to be borne."""
        assert loaded.pendulum is not None
        return loaded.pendulum.start_sway

    def _loss(self, state: RestState) -> Array:
        loaded = state.scene.loaded
        return margin_loss(loaded, self.angle(loaded), state.configuration.q, state.base_pose.up)

    def slack_at_rest(self, state: RestState) -> Array:
        return least_of((MARGIN.slack_by_line(state) - self._loss(state)).T)

    def slack_in_motion(self, state: MotionState) -> Array | None:
        # Swings add up, so the one at the start counts for more on top of a wide one.
        loaded, path, own = state.loaded, state.kinematics, float(state.sway.angles.max())
        wide, narrow, alone = (
            margin_loss(loaded, angle, path.q, path.base_pose.up)
            for angle in (own + self.angle(loaded), own, self.angle(loaded))
        )
        return (MARGIN.slack_by_edge(state) - np.maximum(wide - narrow, alone)).min(axis=1)

    def holdback(self, state: RestState, tilt: Array) -> Array | float:
        return 1.1 * self._loss(state)

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        angle = np.degrees(self.angle(loaded))
        return f"with the load swinging by {angle:.0f} degrees, the margin is {excess:.2f} m short"


class LockedReserve(SwayReserve):
    """In a drive, it also bears the sway that locked tracks would add."""

    name = "locked_sway_reserve"
    remedy = "a lighter load, flatter ground, or the load laid in a bunk"
    only_while_driving = True

    def angle(self, loaded: LoadedMachine) -> float:
        return super().angle(loaded) + DRIVING_SWAY

    def slack_in_motion(self, state: MotionState) -> None:
        return None

    def holdback(self, state: RestState, tilt: Array) -> float:
        return 0.0

    def recoverable(self, start: RestState) -> float:
        """The arm can be drawn in first."""
        return FAR


class LockedSoilReserve(LockedReserve):
    """The same on soil, for the search. In the final check, rehearsal locks the tracks."""

    name = "locked_sway_reserve_on_soil"
    scope = Scope.CLEARANCE
    search_weight = SOIL_MARGIN.search_weight

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return super().instances(loaded) if loaded.soil.yields else []

    def slack_at_rest(self, state: RestState) -> Array:
        facing = (state.scene.support.edges[0] @ DIRECTIONS.T).argmax(axis=1)
        return least_of((SOIL_MARGIN.slack_by_direction(state)[:, facing] - self._loss(state)).T)


SWAY_RULES = (
    SwayLimit(),
    SwayWhenLocked(),
    SwayReserve(),
    LockedReserve(),
    LockedSoilReserve(),
    EndsStill(),
)
