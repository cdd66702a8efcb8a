"""How late, and how truly, the tracks and the joints answer their commands."""

from dataclasses import dataclass

from zmp_planner import _native

MOST_GYRO_INTEGRAL = 1.0
"""The bound (rad/s) on a gyro loop's integral term."""


@dataclass(frozen=True)
class GyroLoop:
    """The tracks' own control of the turn rate. The `integral` gain is in 1/s."""

    proportional: float = 0.5
    integral: float = 5.0


@dataclass(frozen=True)
class DriveResponse:
    """A twist arrives `delay` seconds late, and then passes a first-order `lag` (s)."""

    delay: float = 0.0
    lag: float = 0.2
    gyro_loop: GyroLoop = GyroLoop()

    @property
    def latency(self) -> float:
        """The seconds by which the tracks trail a steady ramp."""
        return self.delay + self.lag

    def compiled(self) -> _native.DriveResponse:
        """The same, for the compiled soil model."""
        gyro = self.gyro_loop
        return _native.DriveResponse(
            self.delay, self.lag, gyro.proportional, gyro.integral, MOST_GYRO_INTEGRAL
        )


@dataclass(frozen=True)
class ArmResponse:
    """Each joint answers between `least_lag` and `most_lag` seconds late, and not all alike."""

    least_lag: float = 0.05
    most_lag: float = 0.15
