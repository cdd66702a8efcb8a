"""The kinds of ground that a plan can be for: three soils, and the paper's ideal one."""

import math
from dataclasses import dataclass

from zmp_planner.model.vehicle.steering import Steering

IDEAL = "ideal"
"""The name of the paper's ground, on which nothing sinks, rocks or skids."""
GRIP_RANGE = (0.05, 20.0)
"""What a coefficient of friction along a track may be set to."""
DEFAULT_GRIP, MOST_GRIP = 0.3, 1.2
"""The ends of what Wong's tables give a track: wet clay, and the best of soils."""
IDEAL_GRIP = 2.0
"""What stands for ground that never skids, where a simulator needs a number."""
_NEARLY_RIGID = 40e6  # N/m^3; a machine sinks a millimetre, which is less than any map's error


@dataclass(frozen=True)
class GroundModel:
    """Ground of any stiffness (N/m^3) from `stiffness` up."""

    name: str
    stiffness: float
    braking_share: float = 0.4
    """Of the slack, what a stop may use. A follower has no map to tell what the soil takes, which
    at a track's end is commonly half."""
    effort_reserve: float = 0.2
    """Of a joint's effort, what a motion leaves. Leaning by 4 degrees and rocking take a tenth, and
    a joint that has fallen behind needs as much again to catch up."""
    rocking_time: float = 0.5
    """The seconds in which a machine that only rocks on it has swung back."""

    @property
    def yields(self) -> bool:
        """Whether a machine sinks, rocks and skids on it, so that plans are rehearsed."""
        return math.isfinite(self.stiffness)

    @property
    def stiffest(self) -> float:
        """The stiffness (N/m^3) that stands for the upper end of the range."""
        return max(_NEARLY_RIGID, 3 * self.stiffness)

    def steering_of(self, steering: Steering) -> Steering:
        """How a base with that `steering` moves on this ground."""
        return steering if self.yields else steering.without_slip()


GROUND_MODELS = {
    model.name: model
    for model in (
        GroundModel("soft", 1.5e6),
        GroundModel("firm", 4e6),
        GroundModel("hard", 40e6),
        GroundModel(IDEAL, math.inf, braking_share=1.0, effort_reserve=0.0, rocking_time=0.0),
    )
}
"""By the names that `safety.soil` takes."""
SOILS = {name: model for name, model in GROUND_MODELS.items() if model.yields}
"""Those that yield."""
