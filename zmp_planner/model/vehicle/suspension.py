"""The springs that a wheeled machine stands on: its tyres, and any that its axles have."""

import math
from dataclasses import dataclass

from zmp_planner.errors import require_range

USUAL_BOUNCE_HZ = 1.5
"""That of a truck on leaf springs, which is the softest that such machines commonly are."""
_GRAVITY = 9.81


@dataclass(frozen=True)
class Suspension:
    """Equal springs, on which the empty machine, of `mass` (kg), bounces at `bounce_hz`.

    The base frame lies on the ground when they bear the empty machine on the level.
    """

    bounce_hz: float
    mass: float

    def __post_init__(self) -> None:
        require_range("support.bounce_hz", self.bounce_hz, 0.5, 30)

    @property
    def rate(self) -> float:
        """The stiffness (N/m) of all the springs together."""
        return self.mass * (math.tau * self.bounce_hz) ** 2

    @property
    def sag(self) -> float:
        """How far (m) the empty machine compresses them."""
        return self.mass * _GRAVITY / self.rate
