"""Tell the ground's grip from how the machine slides.

A track slips by next to nothing until it uses nine tenths of its grip. So a machine that holds
shows only that the grip is enough, and one that slides downhill shows how much there is.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from zmp_planner.arrays import Array, wrap
from zmp_planner.model.vehicle.steering import ACROSS_SHARE
from zmp_planner.stability.loaded_machine import LoadedMachine

_WINDOW = 2.0  # s; rocking and a slip over one bump are shorter
_LEAST_SLIDE = 0.03  # machine lengths in that time, on top of what the pose's error and rocking do
_LEAST_GRADE = 0.15  # on gentler ground no soil slides, so something else is wrong
_SLIP = 0.1  # of the travel
_LABOURING = 0.5  # of the travel, what an engine at its power may lose in a climb
_PIVOT_DOUBT = 0.25  # machine lengths, by which bumps move the point that it turns about
_LATENCY_DOUBT = 0.5  # s by which the tracks may answer later than is thought


class Sample(NamedTuple):
    """The machine at one time (s)."""

    time: float
    pose: Array
    """x, y and yaw."""
    fall: Array
    """The measured grade, down ahead and down to the left."""
    told: tuple[float, float]
    """The speed (m/s) and the turn rate (rad/s) that its tracks are running at."""
    zmp_x: float


class SlipGauge:
    """Takes samples of a drive, a few times a second."""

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
        time, poses, falls, told, zmp_x = map(np.array, zip(*samples, strict=True))
        (east, north), turns = np.diff(poses[:, :2], axis=0).T, wrap(np.diff(poses[:, 2]))
        cos, sin, length = np.cos(poses[1:, 2]), np.sin(poses[1:, 2]), loaded.support.size[0]
        ahead = (east * cos + north * sin) * np.hypot(1, falls[1:, 0])
        left = north * cos - east * sin + loaded.steering.pivot_offset(zmp_x[1:]) * turns
        (along, across), (run, asked) = np.median(falls, axis=0), told[1:].T * np.diff(time)
        # Belts that run against each other let it slide, even if it hardly turns.
        turned = max(np.abs(turns).sum(), np.abs(asked).sum())
        # A machine that tips over a bump rolls on by about half its length for each radian.
        least = length * (_LEAST_SLIDE + np.ptp(falls, axis=0).sum() / 2)
        least += 2 * loaded.safety.position_error + _SLIP * np.abs(ahead).sum()

        down = _steady_sum(np.sign(across) * left) - _PIVOT_DOUBT * length * turned
        drift = loaded.steering.downhill_drift(zmp_x[-1:], np.abs([across]), assumed)[0]
        if abs(across) > _LEAST_GRADE and down > drift * turned + least:
            # `downhill_drift`, solved for the share of the grip that the slope takes.
            share = down / math.hypot(down, turned * length / 2)
            return math.hypot(along, across / (ACROSS_SHARE * share))
        used = math.hypot(along, across / ACROSS_SHARE)
        # In a turn, the heavier track drags the machine along at its own speed.
        down = _steady_sum(np.sign(along) * (ahead - run)) - loaded.support.gauge * turned
        down -= _LATENCY_DOUBT * np.ptp(told[:, 0]) + _LABOURING * max(
            -np.sign(along) * run.sum(), 0
        )
        if abs(along) > _LEAST_GRADE and down > least:
            return used
        self.held = max(self.held, used)
        return math.inf


def _steady_sum(steps: Array) -> float:
    """Without the largest step, which may be a localiser's jump."""
    return float(steps.sum() - steps.max() + np.median(steps))
