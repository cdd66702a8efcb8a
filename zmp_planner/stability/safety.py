"""The safety settings of a request, and its obstacles."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace

from zmp_planner.errors import require_range, require_truth, unknown_name
from zmp_planner.world.soil.doubt import BUMP_WIDTH, DEFAULT_HEIGHT_ERROR, MOST_HEIGHT_ERROR
from zmp_planner.world.soil.ground_models import (
    DEFAULT_GRIP,
    GRIP_RANGE,
    GROUND_MODELS,
    IDEAL,
    IDEAL_GRIP,
    MOST_GRIP,
)

OPTIONAL_RULES = ("friction", "max_slope_deg", "blind_radius", "grip", "height_error")
"""The numbers of `Safety` that may be None."""
_POSITION_SIGMAS = 3.0


@dataclass(frozen=True)
class Safety:
    """The rules that hold at every instant of a plan. Lengths are in metres."""

    margin: float = 0.15
    """The least distance from the ZMP to the support polygon's edge, moving or at rest."""
    friction: float | None = 0.7
    """The most tangential force for each unit of normal force; None turns the rule off."""
    max_roughness: float = 0.35
    """How far ground under the hull may be from the resting plane."""
    centre_line: bool = True
    """While driving, keep the ZMP at rest near the centre line, so that both tracks grip."""
    max_slope_deg: float | None = None
    slope_error_deg: float = 0.0
    """Every rule above holds if the true ground tilts this much in any direction."""
    _: KW_ONLY
    clearance: float = 0.0
    """A further gap to obstacles, and the least from the arm and load to the ground."""
    max_hole: float = 0.5
    """Unknown patches up to this size across are filled; larger ones are not driven on."""
    blind_radius: float | None = None
    """Unknown ground this near the start is filled. None is 1.5 times the hull's radius."""

    soil: str | None = None
    """soft, firm, hard or ideal. None is firm, but ideal on the paper's ridge."""
    max_start_roughness: float = 0.0
    """A start that is rougher than `max_roughness`, but less than this, is driven off first."""
    grip: float | None = None
    """The least coefficient of friction along the tracks. None is 0.3 on soil."""
    height_error: float | None = None
    """The RMS of bumps that the map does not show. None is 0.08 on soil."""
    position_error: float = 0.0
    """The RMS error of the pose, along each axis."""

    def __post_init__(self) -> None:
        require_truth("safety.centre_line", self.centre_line)
        if self.soil is not None and str(self.soil) not in GROUND_MODELS:
            raise unknown_name("safety.soil", str(self.soil), GROUND_MODELS)
        ranges = {
            "margin": (0, 5),
            "friction": (0.01, 10),
            "max_roughness": (0.001, 100),
            "max_slope_deg": (0, 90),
            "slope_error_deg": (0, 30),
            "clearance": (0, 10),
            "max_hole": (0, 5),
            "blind_radius": (0, 15),
            "max_start_roughness": (0, 120),
            "grip": GRIP_RANGE,
            "height_error": (0, MOST_HEIGHT_ERROR),
            "position_error": (0, 2),
        }
        for name, (low, high) in ranges.items():
            if (value := getattr(self, name)) is not None or name not in OPTIONAL_RULES:
                require_range(f"safety.{name}", value, low, high)

    def with_soil(self, default: str = "firm") -> Safety:
        """The same with the soil named: its own, or else the `default`."""
        return replace(self, soil=self.soil or default)

    @property
    def least_grip(self) -> float:
        """`grip`, or else its default."""
        if self.grip is not None:
            return self.grip
        return IDEAL_GRIP if self.soil == IDEAL else DEFAULT_GRIP

    @property
    def most_grip(self) -> float:
        """The other end of the range of grip that a plan holds for."""
        return max(self.least_grip, MOST_GRIP)

    @property
    def bumps(self) -> float:
        """The height error (m), with what a shifted pose makes of the bumps that are mapped."""
        if self.soil == IDEAL and not self.height_error:
            return 0.0
        # Those may have an RMS of a third of `max_roughness`.
        slope = min(self.max_roughness, BUMP_WIDTH) / 3 / (math.sqrt(2) * BUMP_WIDTH)
        error = DEFAULT_HEIGHT_ERROR if self.height_error is None else self.height_error
        return math.hypot(error, slope * self.position_error)

    @property
    def position_gap(self) -> float:
        """How far (m) the machine may be from where its pose says."""
        return _POSITION_SIGMAS * self.position_error

    @property
    def obstacle_gap(self) -> float:
        """The least (m), as the map has it."""
        return self.clearance + self.position_gap

    @property
    def tilt_chord(self) -> float:
        """How far the slope error can move the unit vertical."""
        return 2 * math.sin(math.radians(self.slope_error_deg) / 2)
