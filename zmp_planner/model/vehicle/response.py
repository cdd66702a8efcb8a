"""How late, and how truly, the tracks and the joints answer their commands."""

import math
from dataclasses import dataclass

from zmp_planner import _native
from zmp_planner.errors import require_range

LONGEST_LATENCY = 1.5
"""The most seconds by which tracks or joints may trail their commands."""
LATENCY_SPREAD = 0.15
"""The share by which the tracks' latency varies: oil is cold or warm, and loads differ."""
JOINT_SPREAD = 0.05
"""The seconds by which each joint may be earlier or later than the others are in the mean."""
MOST_GYRO_INTEGRAL = 1.0
"""The bound (rad/s) on a gyro loop's integral term."""
ROLLING_RESISTANCE = 0.03
"""Of the machine's weight, what it takes to run each belt."""


@dataclass(frozen=True)
class Response:
    """A command arrives `delay` seconds late, and is then trailed by `lag` seconds more."""

    delay: float
    lag: float
    is_stated: bool = False
    """Whether the machine's file gives it. If not, only the sum of the two counts."""

    def __post_init__(self) -> None:
        for name in ("delay", "lag"):
            require_range(name, getattr(self, name), 0)
        require_range("delay plus lag, in seconds,", self.latency, 0, LONGEST_LATENCY)

    @property
    def latency(self) -> float:
        """The seconds by which a steady ramp is trailed."""
        return self.delay + self.lag


@dataclass(frozen=True)
class JointResponse(Response):
    """A joint's position, whose lag is that of a critically damped servo."""

    delay: float = 0.0
    lag: float = 0.1


@dataclass(frozen=True)
class GyroLoop:
    """The tracks' own control of the turn rate. The `integral` gain is in 1/s."""

    proportional: float = 0.5
    integral: float = 5.0

    def __post_init__(self) -> None:
        require_range("proportional", self.proportional, 0, 10)
        require_range("integral", self.integral, 0, 50)


@dataclass(frozen=True)
class DriveResponse(Response):
    """The tracks' twist, whose lag is of the first order."""

    delay: float = 0.0
    lag: float = 0.2
    gyro_loop: GyroLoop | None = None
    separation_multiplier: float = 1.0
    """The belts differ by this, times the gauge, times the turn rate."""
    deadband: float = 0.0
    """A belt that is asked for less (m/s) stands."""
    power: float = math.inf
    """At the sprockets (W)."""
    pull: float = math.inf
    """The most tractive force (N)."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("separation_multiplier", self.separation_multiplier, 0.2, 5)
        require_range("deadband", self.deadband, 0, 0.5)
        if self.power != math.inf:
            require_range("power, in watts,", self.power, 1)
        if self.pull != math.inf:
            require_range("pull, in newtons,", self.pull, 1)

    @property
    def holds_turn_rate(self) -> bool:
        """Whether an integral term makes up for the turn that skid takes."""
        return self.gyro_loop is not None and self.gyro_loop.integral > 0

    def compiled(self, steering: tuple[float, ...]) -> _native.DriveResponse:
        """The same for the compiled soil model, with `Vehicle.steering_figures`."""
        gyro = self.gyro_loop or GyroLoop(0, 0)
        return _native.DriveResponse(
            (self.delay, self.lag, gyro.proportional, gyro.integral, MOST_GYRO_INTEGRAL),
            (self.separation_multiplier, self.deadband, self.power, ROLLING_RESISTANCE, self.pull),
            steering,
        )
