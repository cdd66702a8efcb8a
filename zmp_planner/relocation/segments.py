"""Turn a route into segments: smooth drives, turns on the spot, and arm moves."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, running_total
from zmp_planner.budget import Budget
from zmp_planner.motion.primitives import DEGREE, Drive, greville
from zmp_planner.relocation.problem import EntryVelocity
from zmp_planner.relocation.route import Route
from zmp_planner.relocation.state_validator import StateValidator

# Ways to round a corner, the fastest first: how far along each side the bend reaches, and the
# spacing of control points there (m). Past the last, the machine stops and turns.
_ROUNDINGS = ((5.0, 1.0), (2.0, 1.0), (0.0, 0.7), (0.0, 0.3), (0.0, 0.12))
_SHARPEST = 2.2  # rad
_SPACING_GROWTH = 0.3


@dataclass(frozen=True, eq=False)
class Turn:
    at: Array
    start: float
    end: float
    q: Array


@dataclass(frozen=True, eq=False)
class Reconfiguration:
    pose: Array
    start: Array
    end: Array


Segment = Drive | Turn | Reconfiguration


def make_segments(
    validator: StateValidator,
    route: Route,
    budget: Budget,
    *,
    rounded: bool,
    entry: EntryVelocity | None = None,
) -> list[Segment]:
    """Each corner gets the widest bend that is valid."""
    lengths, turns = route.lengths, np.diff(route.poses[:, 2])
    # Entry k is for the corner at pose k.
    level = np.full(len(route.poses), len(_ROUNDINGS))
    flows = (lengths[1:] * lengths[:-1] > 1e-12) & (np.abs(turns[1:]) < _SHARPEST)
    level[1:-1][flows & rounded] = 0
    passed: set[bytes] = set()
    while True:
        budget.check()
        segments: list[Segment] = []
        stops = np.nonzero(level >= len(_ROUNDINGS))[0].tolist()
        demoted: set[int] = set()
        for first, last in itertools.pairwise(stops):
            here, arm = route.poses[first], int(route.arms[first + 1])
            if route.arms[first] != arm:
                segments.append(
                    Reconfiguration(here, validator.arms[route.arms[first]], validator.arms[arm])
                )
            if abs(turns[first]) > 1e-9:
                segments.append(
                    Turn(here[:2], here[2], here[2] + turns[first], validator.arms[arm])
                )
            if abs(lengths[first]) > 1e-9:
                entry = entry if first == 0 else None
                drive = _drive(route, first, last, level, validator.arms[arm], entry)
                segments.append(drive)
                if last > first + 1:
                    corners = route.poses[first + 1 : last, :2]
                    demoted |= {
                        first + 1 + k for k in _failing(validator, drive, arm, corners, passed)
                    }
        if not demoted:
            return segments
        level[list(demoted)] += 1


def _failing(
    validator: StateValidator, drive: Drive, arm: int, corners: Array, passed: set[bytes]
) -> set[int]:
    """The corners nearest to where the drive is not valid."""
    if drive.control.tobytes() in passed:
        return set()
    poses = np.stack(drive.poses(drive.grid(0.12)), axis=1)
    failures = poses[validator.sure_slack(poses, arm) < -validator.tolerance, :2]
    if not len(failures):
        passed.add(drive.control.tobytes())
    distance = np.linalg.norm(failures[:, None] - corners, axis=2)
    near = distance.min(axis=1) < _ROUNDINGS[0][0] + DEGREE / 2
    return {int(corner) for corner in distance[near].argmin(axis=1)}


def _drive(
    route: Route, first: int, last: int, level: np.ndarray, q: Array, entry: EntryVelocity | None
) -> Drive:
    """Control points along the polyline, with a parabola across each corner."""
    points = route.poses[first : last + 1, :2]
    sides = np.diff(points, axis=0)
    lengths = np.linalg.norm(sides, axis=1)
    sides /= lengths[:, None]
    roundings = np.array([_ROUNDINGS[k] for k in level[first + 1 : last]]).reshape(-1, 2)
    share = np.linspace(0, 1, 9)[:, None]
    outline = [points[:1]]
    for k, (reach, _) in enumerate(roundings):
        back, on = min(reach, 0.5 * lengths[k]), min(reach, 0.5 * lengths[k + 1])
        outline.append(
            points[k + 1] - (1 - share) ** 2 * back * sides[k] + share**2 * on * sides[k + 1]
        )
    outline_points = np.concatenate([*outline, points[-1:]])
    along = running_total(np.linalg.norm(np.diff(outline_points, axis=0), axis=1))
    # Control points crowd toward tight corners, and toward a short first or last side.
    tight_at = np.r_[along[5::9][: len(roundings)], 0, along[-1]]
    tight = np.r_[roundings[:, 1], np.maximum(lengths[[0, -1]] / 2, 0.05)]
    fine = np.linspace(0, along[-1], int(along[-1] * 20) + 2)
    spacing = (tight + _SPACING_GROWTH * np.abs(fine[:, None] - tight_at)).min(axis=1, initial=1.0)
    count = running_total(np.diff(fine) / spacing[1:])
    spans = max(int(np.ceil(count[-1])), 2)
    stations = np.interp(greville(spans) / spans * count[-1], count, fine)
    control = np.stack([np.interp(stations, along, column) for column in outline_points.T], axis=1)
    # The second point from each end sets the heading there, and the third the curvature.
    control[1:3] = points[0] + stations[1:3, None] * sides[0]
    control[-3:-1] = points[-1] - (along[-1] - stations[-3:-1, None]) * sides[-1]
    if entry is not None:
        control[2] += (
            entry.curvature * 2.5 * stations[1] ** 2 * np.array([-sides[0, 1], sides[0, 0]])
        )
    speed = 0.0 if entry is None else abs(entry.speed)
    return Drive(control, route.poses[first + 1, 2], route.lengths[first] < 0, q, speed)
