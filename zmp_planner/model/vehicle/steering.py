"""Which motions a base can drive, and how it slides in them.

Lengths without a unit are in machine lengths. Places are in the base frame.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.vehicle.support import Support

ACROSS_SHARE = 0.8
"""Of a track's friction along itself, what it has across."""
TURN_SHARE = 0.5
"""Of the turn that its belts would give, what skid commonly leaves a machine."""
_HALF_SCRUB_RADIUS = 3.0  # machine lengths, of a bend that takes half the moment of a spot turn
_MOST_GRIP_USED = 0.95  # nearer to sliding away than this, the formula's infinity helps nobody
_GYRO_AUTHORITY = 0.55  # rad/s of the 1 that the tracks' controller can add; bumps need the rest
_SECONDS_PER_BEND = 0.3  # to steer into one whose radius is a machine's length
_SCRUB = 0.5  # belt slip per turn rate, for each (length / gauge)^2, under even pressure


@dataclass(frozen=True)
class Steering:
    """The paper's base, which turns about its own origin and never slides.

    Another kind overrides what differs.
    """

    support: Support

    turns_on_the_spot: ClassVar[bool] = True
    slides: ClassVar[bool] = False
    """Whether the base's origin may move sideways."""
    radii: ClassVar[tuple[float, ...]] = (0.2, 0.7, 1.4, 3.0, 8.0)
    """Of the bends that the search drives, the tightest first."""
    lead: ClassVar[float] = 0.0
    """The straight beside each halt, in which the steering comes round."""
    tube: ClassVar[float] = 0.0
    """By how much the follower commonly misses its line."""
    heading_gain: ClassVar[float] = 1.6
    """The follower's (1/s)."""
    turn_lag: ClassVar[float] = 0.0
    """The seconds by which turning answers later than driving does."""

    def without_slip(self) -> Steering:
        """The same base on ideal ground."""
        return Steering(self.support)

    @property
    def is_the_papers(self) -> bool:
        return type(self) is Steering

    @property
    def curvatures(self) -> Array:
        """Of those bends (1/m)."""
        return 1 / (np.array(self.radii) * self.support.size[0])

    def angle(self, curvature: Array) -> Array:
        """The steering angles (rad) for curvatures (1/m) to the left."""
        return np.zeros_like(curvature)

    def steering_seconds(self, before: Array, after: Array) -> Array:
        """What it adds to a drive to change from one curvature to another."""
        return np.abs(after - before) * self.support.size[0] * _SECONDS_PER_BEND

    @property
    def reversal_seconds(self) -> float:
        """What it takes to steer out of one bend at a halt, and into the next."""
        return 0.0

    def base_poses(self, poses: Array, angle: Array) -> Array:
        """The base's x, y and yaw (N, 3), from those of the point whose path is searched."""
        return poses

    def path_poses(self, poses: Array) -> Array:
        """That point's (N, 3), from those of a machine that is straight."""
        return poses

    def pivot_offset(self, zmp_x: Array) -> Array:
        """How far (m) ahead of the origin it turns, for a ZMP that is `zmp_x` (m) ahead."""
        return np.zeros_like(zmp_x)

    def downhill_drift(self, zmp_x: Array, grade: Array, grip: Array | float) -> Array:
        """How far (m) it slides down a `grade` (a tangent) for each radian that it turns."""
        return np.zeros_like(zmp_x)

    def drift_between(
        self, zmp_x: Array, grade: Array, least_grip: Array | float, most_grip: float
    ) -> tuple[Array, Array]:
        """The middle of that drift's range, and how far (m/rad) either end is from it."""
        most, least = (self.downhill_drift(zmp_x, grade, grip) for grip in (least_grip, most_grip))
        return (most + least) / 2, np.abs(most - least) / 2

    def scrub(self, speed: Array, yaw_rate: Array, grip: float) -> tuple[Array, float]:
        """What turning takes: a moment over the weight (m), and a factor on the turn rate."""
        return np.zeros_like(speed), 1.0

    def scrub_share(self, speed: Array, yaw_rate: Array) -> Array:
        """Of the scraping in a turn on the spot, the share that a bend has."""
        return np.zeros_like(speed)

    @property
    def fastest_turn(self) -> float:
        """The turn rate (rad/s) that the ground lets it make."""
        return math.inf


class SkidSteering(Steering):
    """Turns by running one side faster than the other, and so has to scrape.

    The part of each track ahead of the pivot scrapes one way, and the rest the other way. On level
    ground the two cancel, so half of the weight lies on each side of the pivot. On a side slope
    they must hold the machine up as well, which takes more track on one side: whichever way it
    turns, it slides downhill.
    """

    slides = True
    radii = Steering.radii[1:]  # in a tighter bend the follower has no time to mend a slide
    tube = 0.06
    # Its gyro loop holds the heading, but slowly, and a high gain around that would oscillate.
    heading_gain, turn_lag = 0.4, 0.3

    def pivot_offset(self, zmp_x: Array) -> Array:
        """The median of a pressure that is linear along the track."""
        length, middle = self.support.size[0], self.support.centre[0]
        lead = zmp_x - middle
        whole_track, toe_lifted = 1.5 * np.abs(lead), 0.06 * length + 0.88 * np.abs(lead)
        return middle + np.sign(lead) * np.minimum(whole_track, toe_lifted)

    def downhill_drift(self, zmp_x: Array, grade: Array, grip: Array | float) -> Array:
        length, lead = self.support.size[0], np.abs(zmp_x - self.support.centre[0])
        loaded_length = np.clip(3 * (length / 2 - lead), 0, length)
        used = np.clip(grade / (ACROSS_SHARE * grip), -_MOST_GRIP_USED, _MOST_GRIP_USED)
        return loaded_length / 2 * used / np.sqrt(1 - used**2)

    def scrub(self, speed: Array, yaw_rate: Array, grip: float) -> tuple[Array, float]:
        moment = ACROSS_SHARE * grip * self.support.size[0] / 4
        return np.sign(yaw_rate) * self.scrub_share(speed, yaw_rate) * moment, 1 / TURN_SHARE

    def scrub_share(self, speed: Array, yaw_rate: Array) -> Array:
        """On the spot all of a track scrapes. In a wide bend the shear has no time to build."""
        turning = np.abs(yaw_rate) * self.support.size[0] * _HALF_SCRUB_RADIUS
        return turning / np.maximum(turning + np.abs(speed), 1e-12)

    @property
    def fastest_turn(self) -> float:
        """What the tracks' controller can deliver against their scrubbing."""
        (length, width), shoe = self.support.size, self.support.shoe_width or 0.0
        return float(_GYRO_AUTHORITY / (_SCRUB * (length / (width - shoe)) ** 2))
