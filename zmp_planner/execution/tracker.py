"""Feedback for the base, limited to what the plan's margin can bear."""

from __future__ import annotations

import numpy as np

from zmp_planner.arrays import Array, wrap
from zmp_planner.execution.reference import ReferenceTrajectory

MARGIN_SHARE = 0.6
"""Of the plan's margin at each instant, what corrections may use."""
_LEAST_BUDGET = 0.002  # m; without it a correction could never be taken back
_FILTER = 0.15  # s, against pose noise
_ALONG_GAIN = 1.2  # 1/s
_HEADING_GAIN = 1.9  # 1/s
_ACROSS_GAIN = 0.9  # 1/s^2 at speed
_SLIP_GAIN = 0.2  # 1/(m s)
_MOST_CORRECTION = np.array([0.35, 0.4])  # m/s, rad/s
_MOST_SLIP_FACTOR = 1.4
_SLOWEST_CLOCK = 0.5
_CLOCK_SLEW = 0.25  # 1/s
_LOOK_AHEAD = 0.5  # s of margin that a correction must suit


class Tracker:
    """Corrects speed and yaw rate, and slows the plan's clock where the tracks cannot keep up.

    A slower clock is always safe; see `motion.braking`.
    """

    def __init__(self) -> None:
        self.slip_factor = 1.0
        """How much faster than the ground the tracks have been found to run."""
        self.error = np.zeros(3)
        """Of the wanted_pose from the machine: ahead, to the left, and in yaw."""
        self.correction = np.zeros(2)
        self.clock_rate = 1.0
        self.zmp_shift = 0.0
        """A bound on how far the latest step's corrections move the ZMP."""

    def observe(self, wanted_pose: Array, pose: Array, dt: float) -> None:
        east, north = wanted_pose[:2] - pose[:2]
        cos, sin = np.cos(wanted_pose[2]), np.sin(wanted_pose[2])
        error = np.array(
            [cos * east + sin * north, cos * north - sin * east, wrap(wanted_pose[2] - pose[2])]
        )
        self.error += (error - self.error) * min(dt / _FILTER, 1.0)

    def command(
        self,
        reference: ReferenceTrajectory,
        clock: float,
        dt: float,
        *,
        steering: bool,
        fixed_clock: bool,
    ) -> Array:
        """Speed and yaw rate. Without `steering`, corrections fade out."""
        limits, planned = reference.loaded.base_limits, reference.at(clock)[1]
        speed, yaw_rate = rates = planned * self.clock_rate
        ahead, left, turn = self.error
        wanted, slip, wanted_rate = np.zeros(2), self.slip_factor, self.clock_rate
        if steering:
            across = _ACROSS_GAIN * speed / (speed**2 + 1.0)
            wanted = np.array([_ALONG_GAIN * ahead, _HEADING_GAIN * turn + across * left])
            wanted = np.clip(wanted, -_MOST_CORRECTION, _MOST_CORRECTION)
            slip += _SLIP_GAIN * ahead * np.clip(speed, -1, 1) * dt
            slip = float(np.clip(slip, 0.9, _MOST_SLIP_FACTOR))
        if steering and not fixed_clock:
            top = limits.speed if speed >= 0 else limits.reverse_speed
            attainable = (top / slip - np.sign(speed) * wanted[0]) / max(abs(planned[0]), 1e-6)
            patient = 1.3 - max(np.sign(speed) * ahead, np.sign(yaw_rate) * turn * 2.5)
            wanted_rate = float(np.clip(min(attainable, patient), _SLOWEST_CLOCK, 1.0))
        rate_change = float(
            np.clip(wanted_rate - self.clock_rate, -_CLOCK_SLEW * dt, _CLOCK_SLEW * dt)
        )

        margin = reference.plan.zmp.margin[
            reference.index(clock) : reference.index(clock + _LOOK_AHEAD) + 1
        ].min()
        budget = max(MARGIN_SHARE * float(margin), _LEAST_BUDGET)
        # Half of the budget is for holding a correction, and the rest for changing it.
        wanted *= min(1.0, 0.5 * budget / max(self._holding(reference, rates, wanted), 1e-12))
        change = wanted - self.correction
        push = (
            np.abs(change)
            + np.abs(planned * rate_change)
            + np.abs(rates * (slip - self.slip_factor))
        )
        changing = float(reference.sensitivity[[0, 2]] @ push) / dt
        holding = self._holding(reference, rates, self.correction)
        share = min(1.0, max(budget - holding, 0.3 * budget) / max(changing, 1e-12))
        most = 0.5 * dt * np.array([limits.acceleration, limits.yaw_acceleration])
        self.correction = self.correction + np.clip(share * change, -most, most)
        self.clock_rate += share * rate_change
        self.slip_factor += share * (slip - self.slip_factor)
        self.zmp_shift = holding + share * changing
        command = (planned * self.clock_rate + self.correction) * self.slip_factor
        return np.clip(
            command, (-limits.reverse_speed, -limits.yaw_rate), (limits.speed, limits.yaw_rate)
        )

    @staticmethod
    def _holding(reference: ReferenceTrajectory, rates: Array, correction: Array) -> float:
        """The ZMP's shift from a steady correction: tighter bends, and bumps taken faster."""
        (speed, yaw_rate), (faster, tighter) = rates, correction
        sideways = abs(speed * tighter) + abs(faster * (yaw_rate + tighter))
        spinning = abs(tighter * (2 * yaw_rate + tighter))
        bumps = max(faster * speed, 0.0) * 0.15
        return float(
            reference.sensitivity[1] * sideways + reference.sensitivity[2] * spinning + bumps
        )
