"""The one value that says how a machine moves over the ground."""

from dataclasses import dataclass, field

from zmp_planner.vehicle.response import ArmResponse, DriveResponse
from zmp_planner.vehicle.steering import Steering
from zmp_planner.vehicle.support import Support


@dataclass(frozen=True)
class Vehicle:
    """How a machine steers, is supported and answers its commands.

    Search, timing, rehearsal, the follower and the simulators all read it from here.
    """

    steering: Steering
    drive: DriveResponse = field(default_factory=DriveResponse)
    arm: ArmResponse = field(default_factory=ArmResponse)

    @property
    def support(self) -> Support:
        """The tracks or wheels that are steered."""
        return self.steering.support
