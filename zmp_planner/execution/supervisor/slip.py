"""Tell the ground's grip from how the machine slides.

A track slips by next to nothing until it uses nine tenths of its grip. So a machine that holds
shows only that the grip is enough, and one that slides downhill shows how much there is.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from zmp_planner.arrays import Array, wrap
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.rules.grip import GRIP_SHARE
from zmp_planner.vehicle.steering import ACROSS_SHARE

_WINDOW = 2.0  # s; rocking and a slip over one bump are shorter
_LEAST_SLIDE = 0.06  # machine lengths in that time, on top of the pose's error
_LEAST_GRADE = 0.15  # on gentler ground no soil slides, so something else is wrong
_SIDE_SLIP, _LENGTHWISE_SLIP = 0.1, 0.4  # of the travel; an engine that labours loses less
_PIVOT_DOUBT = 0.25  # machine lengths, by which bumps move the point that it turns about
_STEADY = 0.3  # the share by which the planned speed may change, lest latency pass for slip


class Sample(NamedTuple):
    """The machine at one time (s)."""

    time: float
    pose: Array
    """x, y and yaw."""
    fall: Array
    """The measured grade, down ahead and down to the left."""
    planned: float
    """The speed (m/s) that it is to have; NaN if that is not known."""
    zmp_x: float


class SlipGauge:
    """Takes samples of one plan, a few times a second."""

    def __init__(self) -> None:
        self._samples: deque[Sample] = deque()
        self.held = 0.0
        """The most grip that the ground has been seen to give."""

    def clear(self) -> None:
        self._samples.clear()

    def add(self, loaded: LoadedMachine, sample: Sample, assumed: float) -> float:
        """The grip, if the machine slides by more than the `assumed` one explains; else inf."""
        samples = self._samples
        samples.append(sample)
        while len(samples) > 1 and samples[1].time <= sample.time - _WINDOW:
            samples.popleft()
        if sample.time - samples[0].time < _WINDOW:
            return math.inf
        time, poses, falls, planned, zmp_x = map(np.array, zip(*samples, strict=True))
        (east, north), yaw, turns = (
            np.diff(poses[:, :2], axis=0).T,
            poses[1:, 2],
            wrap(np.diff(poses[:, 2])),
        )
        ahead = east * np.cos(yaw) + north * np.sin(yaw)
        left = (
            north * np.cos(yaw)
            - east * np.sin(yaw)
            + loaded.steering.pivot_offset(zmp_x[1:]) * turns
        )
        (along, across), length = np.median(falls, axis=0), loaded.support.size[0]
        least = _LEAST_SLIDE * length + 2 * loaded.safety.position_error
        turned, used = np.abs(turns).sum(), math.hypot(along, across / ACROSS_SHARE)

        down = _steady_sum(np.sign(across) * left) - _PIVOT_DOUBT * length * turned
        drift = loaded.steering.downhill_drift(zmp_x[-1:], np.abs([across]), assumed)[0]
        if (
            abs(across) > _LEAST_GRADE
            and down > drift * turned + least + _SIDE_SLIP * np.abs(ahead).sum()
        ):
            # `downhill_drift`, solved for the share of the grip that the slope takes.
            share = down / math.hypot(down, turned * length / 2)
            return math.hypot(along, across / (ACROSS_SHARE * share)) / GRIP_SHARE
        wanted = planned[1:] * np.diff(time)
        down = _steady_sum(np.sign(along) * (ahead - wanted)) - length / 2 * turned
        is_steady = np.ptp(planned) <= _STEADY * np.abs(planned).max()
        if (
            abs(along) > _LEAST_GRADE
            and is_steady
            and down > least + _LENGTHWISE_SLIP * abs(wanted.sum())
        ):
            return used / GRIP_SHARE
        self.held = max(self.held, used)
        return math.inf


def _steady_sum(steps: Array) -> float:
    """Without the largest step, which may be a localiser's jump."""
    return float(steps.sum() - steps.max() + np.median(steps))
