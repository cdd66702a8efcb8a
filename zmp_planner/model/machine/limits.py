"""How far and how fast a machine's parts may move."""

import math
from dataclasses import dataclass

from zmp_planner.errors import InputError, require_radians, require_range

_FASTEST_TURN = 20.0  # rad/s or rad/s^2; a figure above it was written in degrees


@dataclass(frozen=True)
class BaseLimits:
    """Along the ground, in m and rad. A `reverse_speed` of 0 forbids reversing."""

    speed: float
    reverse_speed: float
    acceleration: float
    yaw_rate: float
    yaw_acceleration: float
    jerk: float | None = None

    def __post_init__(self) -> None:
        for name in ("speed", "acceleration", "yaw_rate", "yaw_acceleration"):
            require_range(f"base_limits.{name}", getattr(self, name), 0.01, 100)
        require_range("base_limits.reverse_speed", self.reverse_speed, 0, 100)
        if self.reverse_speed:
            require_range("base_limits.reverse_speed, unless 0,", self.reverse_speed, 0.01)
        require_radians("base_limits.yaw_rate", self.yaw_rate, 10)
        require_radians("base_limits.yaw_acceleration", self.yaw_acceleration, _FASTEST_TURN)
        if self.jerk is not None:
            require_range("base_limits.jerk", self.jerk, 0.05)


@dataclass(frozen=True)
class Joint:
    """A planned joint. Radians, or metres if it slides. A continuous joint has infinite ends."""

    name: str
    slides: bool
    lower: float
    upper: float
    speed: float
    acceleration: float
    jerk: float
    home: float
    effort: float = math.inf
    """The most torque (N m) or force (N), gravity and the load included."""
    flow: tuple[float, float] = (0.0, 0.0)
    """The oil (m^3) for each radian or metre: as the position rises, and as it falls."""

    def __post_init__(self) -> None:
        where = f"joint {self.name!r}"
        require_range(f"{where}: speed", self.speed, 1e-3)
        require_range(f"{where}: acceleration", self.acceleration, 1e-3)
        if self.jerk != math.inf:
            require_range(f"{where}: jerk", self.jerk, 1e-2)
        if self.effort != math.inf:
            require_range(f"{where}: effort", self.effort, 1e-3)
        for flow in self.flow:
            require_range(f"{where}: flow, in m^3 for each radian or metre,", flow, 0, 1)
        if not self.slides:
            for name in ("lower", "upper", "home"):
                if not math.isinf(value := getattr(self, name)):
                    require_radians(f"{where}: {name}", value)
            require_radians(f"{where}: speed", self.speed, _FASTEST_TURN)
            require_radians(f"{where}: acceleration", self.acceleration, _FASTEST_TURN)
        if not self.lower < self.upper:
            raise InputError(f"{where}: its range, {self.lower:g} to {self.upper:g}, is empty")
        require_range(f"{where}: home", self.home, self.lower, self.upper)
