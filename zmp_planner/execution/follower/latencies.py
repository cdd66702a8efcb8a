"""How late the tracks and the joints are measured to answer, and whether a plan bears that."""

import math

from zmp_planner.execution.follower.arm_moves import ArmMoves
from zmp_planner.execution.follower.joint_lags import JointLags
from zmp_planner.execution.follower.reference import ReferenceTrajectory
from zmp_planner.execution.follower.track_latency import TrackLatency
from zmp_planner.model.vehicle.response import JOINT_SPREAD, LATENCY_SPREAD, LONGEST_LATENCY
from zmp_planner.model.vehicle.vehicle import MOST_OFFSET, Vehicle
from zmp_planner.motion.tracking import CREEP

_UNEVENNESS = 0.04  # s that the joints may be apart in time, where nothing was rehearsed
_BEYOND_REHEARSED = 0.01  # s
_UNNOTICED = 0.12  # s beyond a plan's latency, which its reserves bear and a measurement may miss
_GENTLE = 0.15  # machine lengths a second, until the tracks' latency has been measured


class Latencies:
    """Of one `vehicle`, from plan to plan. They are in seconds."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle, drive = vehicle, vehicle.drive
        self._length = float(vehicle.support.size[0])
        self.tracks = TrackLatency(drive.latency, self._length, is_stated=drive.is_stated)
        self.joints = JointLags(vehicle.joints)

    @property
    def news(self) -> tuple[float, float]:
        """The tracks' and the slowest joint's, where they differ from the vehicle's; else 0."""
        drive, arm = self.tracks.latency, self.joints.latest
        drive_differs = drive != self.vehicle.drive.latency
        arm_differs = arm > self.vehicle.arm_latency + 2 * JOINT_SPREAD
        return (
            min(drive, LONGEST_LATENCY) if drive_differs else 0.0,
            min(arm, LONGEST_LATENCY) if arm_differs else 0.0,
        )

    def top_speed(self, reference: ReferenceTrajectory) -> float:
        """A rehearsal holds only for its latency, so a drive starts gently until that is known."""
        is_known = self.tracks.is_measured or self.tracks.has_tried or self.vehicle.drive.is_stated
        return math.inf if is_known or not reference.loaded.soil.yields else _GENTLE * self._length

    def misfit(self, reference: ReferenceTrajectory, clock: float, arm: ArmMoves) -> str:
        """Say why the machine answers otherwise than the plan was checked for, if it does."""
        latency, checked = self.tracks.latency, reference.vehicle.drive.latency
        was_rehearsed = reference.loaded.soil.yields
        if was_rehearsed and latency > checked + max(LATENCY_SPREAD * checked, _UNNOTICED):
            return f"the tracks answer {latency:.2f} s late, not {checked:.2f}"
        apart = abs(arm.driver.lag - latency)
        travels = abs(reference.rates[reference.index(clock), 0]) > CREEP
        if arm.is_moving and travels and apart > MOST_OFFSET + _UNNOTICED:
            return f"the arm and the tracks answer {apart:.2f} s apart"
        most = 2 * JOINT_SPREAD + _BEYOND_REHEARSED if was_rehearsed else _UNEVENNESS
        if (apart := arm.driver.unevenness) > most:
            return f"the joints answer {apart:.2f} s or more apart"
        return ""
