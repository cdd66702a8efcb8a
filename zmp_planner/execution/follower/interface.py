"""What a follower is set to, what it is given at each step, and what it gives back."""

from dataclasses import dataclass

from zmp_planner.arrays import Array
from zmp_planner.errors import require_range
from zmp_planner.execution.follower.arm import ArmCommand
from zmp_planner.motion.tracking import MOST_POSITION_ERROR, MOST_YAW_ERROR

COMMAND_TIMEOUT = 0.5
"""Seconds without a command, after which the tracks' controller stops them."""


@dataclass(frozen=True)
class FollowerSettings:
    """The errors (m and rad) at which the follower stops."""

    max_position_error: float = MOST_POSITION_ERROR
    max_yaw_error: float = MOST_YAW_ERROR
    max_joint_error: float = 0.15

    def __post_init__(self) -> None:
        for name in ("max_position_error", "max_yaw_error", "max_joint_error"):
            require_range(name, getattr(self, name), 1e-3)


@dataclass(frozen=True, eq=False)
class Measurement:
    """The machine's state: its base in the map (m, rad), and its joints `q`."""

    pose: Array
    """x, y and yaw."""
    q: Array


@dataclass(frozen=True, eq=False)
class Command:
    """What to send now: a twist (m/s, rad/s), and perhaps a new trajectory for the arm."""

    speed: float
    turn_rate: float
    """About the base's own z axis, as its tracks see it."""
    arm: ArmCommand | None = None
    steering_angle: float = 0.0
    """Of steered wheels or a hinge (rad), to the left."""
