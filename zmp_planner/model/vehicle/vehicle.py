"""The one value that says how a machine moves over the ground."""

from dataclasses import dataclass, field, replace
from typing import Any

from zmp_planner.model.vehicle.response import DriveResponse, JointResponse, Response
from zmp_planner.model.vehicle.steering import Steering
from zmp_planner.model.vehicle.support import Support
from zmp_planner.model.vehicle.suspension import Suspension
from zmp_planner.model.vehicle.wheel_steering import WheelSteering

MOST_OFFSET = 0.2
"""The seconds by which base and arm may answer apart, in a motion of both."""


@dataclass(frozen=True)
class Vehicle:
    """How a machine steers, is supported and answers its commands.

    Search, timing, rehearsal, the follower and the simulators all read it from here.
    """

    steering: Steering
    drive: DriveResponse = field(default_factory=DriveResponse)
    joints: tuple[JointResponse, ...] = ()
    """One for each planned joint."""
    suspension: Suspension | None = None
    """None if it stands rigidly on its tracks or wheels."""

    @property
    def support(self) -> Support:
        """The tracks or wheels that are steered."""
        return self.steering.support

    @property
    def sag(self) -> float:
        """How far (m) the empty machine compresses its springs."""
        return 0.0 if self.suspension is None else self.suspension.sag

    def stiffness_on(self, soil: Any) -> Any:
        """The stiffness (N/m^3) under its contacts: a `soil`'s, in series with any springs."""
        if self.suspension is None:
            return soil
        return 1 / (1 / soil + self.support.area / self.suspension.rate)

    @property
    def steered(self) -> WheelSteering | None:
        """Its steering, if that is by wheels or a hinge."""
        return self.steering if isinstance(self.steering, WheelSteering) else None

    @property
    def steering_response(self) -> Response:
        """How late that answers: a hinge as its joint does, and steered wheels as the drive."""
        return self.drive if (hinge := self.support.hinge) is None else self.joints[hinge.joint]

    @property
    def steering_figures(self) -> tuple[float, ...]:
        """The fields of `Steering` in native/geometry.hpp."""
        if (wheels := self.steered) is None:
            return (0.0,) * 6
        late = self.steering_response
        return wheels.rear, wheels.front, wheels.max_angle, wheels.rate, late.delay, late.lag

    @property
    def arm_latency(self) -> float:
        """The slowest joint's latency (s). The follower holds the others back to it."""
        return max((joint.latency for joint in self.joints), default=0.0)

    @property
    def moves_in_step(self) -> bool:
        """Whether base and arm answer so nearly together that one motion may move both."""
        return abs(self.arm_latency - self.drive.latency) <= MOST_OFFSET

    def answering_in(self, drive: float = 0.0, arm: float = 0.0) -> "Vehicle":
        """The same, but with the latencies (s) that have been measured. 0 keeps one as it is."""
        found = self
        if drive and abs(drive - self.drive.latency) > 1e-6:
            found = replace(found, drive=replace(self.drive, delay=0, lag=drive, is_stated=False))
        if arm and abs(arm - self.arm_latency) > 1e-6:
            found = replace(found, joints=(JointResponse(0, arm),) * len(self.joints))
        return found
