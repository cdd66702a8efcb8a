"""The soils that a plan can be for."""

from __future__ import annotations

from dataclasses import dataclass

IDEAL = "ideal"
"""The paper's ground, on which nothing sinks, rocks or skids."""
ACROSS_SHARE = 0.8
"""Of a track's friction along itself, what it has across."""
_GRIP_PER_FRICTION = 1.5  # the friction rule is a design limit, so real ground offers more
_UNLIMITED_GRIP = 2.0
_NEARLY_RIGID = 40e6  # N/m^3; a machine sinks a millimetre, which is less than any map's error


@dataclass(frozen=True)
class Soil:
    """Every stiffness (N/m^3) from `stiffness` up."""

    name: str
    stiffness: float

    @property
    def stiffest(self) -> float:
        """Stands for the upper end of the range."""
        return max(_NEARLY_RIGID, 3 * self.stiffness)


SOILS = {soil.name: soil for soil in (Soil("soft", 1.5e6), Soil("firm", 4e6), Soil("hard", 40e6))}
SOIL_NAMES = (*SOILS, IDEAL)


def grip(friction: float | None) -> float:
    """The soil's coefficient of friction along a track, for a setting of the friction rule."""
    return _UNLIMITED_GRIP if friction is None else _GRIP_PER_FRICTION * friction
