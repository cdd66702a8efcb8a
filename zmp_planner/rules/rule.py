"""What a rule is. Search, timing, braking and the final check know rules only through this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar, NamedTuple

import numpy as np

from zmp_planner.arrays import Array, least_of
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState, RestState

LEAST_FORCE = 1e-6
"""As a share of the weight. With less normal force the machine is in the air."""
_MOST_HELD_BACK = 0.85  # of a slack; with all of it in reserve the machine could not move at all


def held_back(at_rest: Array, wanted: Array | float) -> Array:
    """The part of a wanted reserve that a slack at rest can spare."""
    return np.minimum(wanted, _MOST_HELD_BACK * at_rest)


def along(normals: Array, points: Array) -> Array:
    """How far (..., N, H) `points` (..., N, 2) lie along `normals`, (H, 2) or (N, H, 2)."""
    return points @ normals.T if normals.ndim == 2 else (normals @ points[..., None])[..., 0]


class Scope(Enum):
    """What a rule depends on. That sets how often search and the final check evaluate it."""

    TERRAIN = auto()
    """The base's pose alone. Search evaluates it once for all arm configurations."""
    CLEARANCE = auto()
    """Where shapes and weight lie on the ground. Like TERRAIN, it is sampled by distance moved."""
    BALANCE = auto()
    """The ground wrench. It is evaluated at every sample, and between samples."""
    LIMIT = auto()
    """What the machine's drives can do. It is evaluated at every sample."""


@dataclass(frozen=True, eq=False)
class WrenchRows:
    """A rule as R inequalities at each of N poses: `rows @ wrench >= 0`."""

    rows: Array
    """(N, R, 6), or (R, 6) if they are the same everywhere."""
    levers: Array
    """(N, R): the most that a row, over the weight, loses for each radian of tilt."""


@dataclass(frozen=True, eq=False)
class AccelerationRows:
    """Along a path s, K accelerations `first * s'' + second * s'^2` stay within +-`limit`."""

    first: Array
    """(N, K)."""
    second: Array
    limit: float


class PathRows(NamedTuple):
    """Along a path s: `at_rest + linear * s'' + quadratic * s'^2 >= 0`, each (N, rows)."""

    at_rest: Array
    linear: Array
    quadratic: Array


@dataclass(frozen=True, eq=False)
class JointBound:
    """A bound `low <= weights @ q <= high` on the joints' derivative of `order` 0 to 3."""

    order: int
    weights: Array
    """(joints,)."""
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Rule:
    """One thing that holds at every instant of a plan.

    A subclass overrides what applies to it; a method that returns None does not apply.

    A slack says how far inside the rule the machine is, in the rule's own unit. It is an array with
    one value for each pose or sample, and is negative where the rule is broken.
    """

    scope: ClassVar[Scope]
    remedy: ClassVar[str] = ""
    """What would help a machine that breaks it at rest."""
    search_weight: ClassVar[float] = 1.0
    """The metres of margin that a unit of this rule's slack is worth to the search."""
    cured_by_slowing: ClassVar[bool] = False
    """Whether a slower drive along the same path mends a breach in motion."""
    only_while_driving: ClassVar[bool] = False
    """Whether it holds only while a relocation drives or turns."""
    is_a_gap: ClassVar[bool] = False
    """Whether its slack is a distance between solids, which closes no faster than they move."""
    moves_with_the_base: ClassVar[bool] = True
    """False for a gap that only the joints change."""

    @property
    def name(self) -> str:
        """Its name in `Violation.rule`."""
        raise NotImplementedError

    @property
    def name_at_rest(self) -> str:
        """Differs from `name` for a rule that holds both at rest and in motion."""
        return self.name

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        """The rule as it applies to a machine: not at all if it is off, or once for each joint."""
        return [self]

    def slack_at_rest(self, state: RestState) -> Array | None:
        """The slack (N,) of a machine that stands in each pose."""
        return None

    def slack_in_motion(self, state: MotionState) -> Array | None:
        """The slack (N,) at each sample of a motion."""
        return None

    def slack_by_way(self, state: RestState) -> Array | None:
        """The slacks (2, N) of a machine that drives on from each pose: ahead, and in reverse."""
        return None

    def recoverable(self, start: RestState) -> float:
        """How far a `start` may break the rule at rest, and still get a plan that recovers."""
        return 0.0

    def wrench_rows(
        self, loaded: LoadedMachine, centre: Array, up: Array, q: Array
    ) -> WrenchRows | None:
        """Its inequalities on the ground wrench, for timing and the arm's optimiser.

        The `centre` of mass (m) and the vertical `up` are (N, 3) in the base frame, and the joints
        `q` are (N or 1, joints).
        """
        return None

    def speed_use(self, loaded: LoadedMachine, path: Kinematics) -> Array | None:
        """The shares (N, K) of speed limits that a unit rate along a path uses, for timing."""
        return None

    def acceleration_rows(self, loaded: LoadedMachine, path: Kinematics) -> AccelerationRows | None:
        """Its limits on accelerations along a path, for timing."""
        return None

    def path_rows(self, state: MotionState, rate: Array) -> PathRows | None:
        """Any other inequalities for timing. They need be tight only near the `rate` (N,)."""
        return None

    def ground_rows(self, state: RestState, path: Kinematics) -> PathRows | None:
        """Inequalities for timing that depend on the ground, which a stop cannot know."""
        return None

    def effort_rows(self, loaded: LoadedMachine) -> Array | None:
        """Its inequalities `rows @ efforts <= 1`, (R, joints), for the arm's optimiser."""
        return None

    def holdback(self, state: RestState, tilt: Array) -> Array | float:
        """The margin (m) that timing and the arm's optimiser leave unused, (N, edges)."""
        return 0.0

    def top_rate(self, state: RestState, path: Kinematics) -> Array | float:
        """The highest rate (N,) along a path that the ground at `state` allows, for timing."""
        return np.inf

    def joint_bounds(self, loaded: LoadedMachine) -> Sequence[JointBound]:
        """Its linear bounds on the joints, for the arm's optimiser."""
        return []

    def blame(self, state: RestState) -> str:
        """What breaks it in a single pose, as words that follow `describe`."""
        slope = float(np.degrees(state.base_pose.slope[0]))
        return (
            f", on a slope of {slope:.1f} degrees"
            if self.scope is not Scope.LIMIT and slope >= 0.05
            else ""
        )

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        """A breach by `excess`, in words."""
        return f"the limit is exceeded by {excess:.3g}"


class ZmpRule(Rule):
    """Keeps the ZMP at rest within half-planes, so the paper's propositions can bound it."""

    scope = Scope.BALANCE

    def nominal_half_planes(self, state: RestState) -> tuple[Array, Array]:
        """Unit normals (H, 2) or (N, H, 2), and offsets (N or 1, H): normal . zmp <= offset."""
        raise NotImplementedError

    def half_planes(self, state: RestState) -> tuple[Array, Array]:
        """The same, drawn in by the slope error. Offsets broadcast to (mass cases, N, H)."""
        safety, centres = state.scene.safety, state.configuration.centres
        normals, offsets = self.nominal_half_planes(state)
        if safety.slope_error_deg:
            # A tilt swings the weight about each line, on a lever that runs to the centre of mass.
            lever = np.hypot(offsets - along(normals, centres[..., :2]), centres[..., 2:])
            offsets = offsets - safety.tilt_chord * lever / state.base_pose.up[:, 2:]
        return normals, offsets

    def slack_by_line(self, state: RestState) -> Array:
        """(N, H) in metres, in the worst mass case."""
        normals, offsets = self.half_planes(state)
        if normals.ndim > 2:
            return least_of(offsets - along(normals, state.zmp))
        # With the poses along the last axis, NumPy is several times quicker.
        slack = np.swapaxes(offsets, -1, -2) - normals @ state.zmp.transpose(0, 2, 1)
        return least_of(slack).T

    def slack_at_rest(self, state: RestState) -> Array:
        return least_of(self.slack_by_line(state).T)
