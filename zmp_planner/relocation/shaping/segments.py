"""Turn a route into segments: smooth drives, turns on the spot, and arm moves."""

import itertools
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices, running_total, wrap
from zmp_planner.budget import Budget
from zmp_planner.goals.goal import GOAL_RADIUS
from zmp_planner.motion.primitives import DEGREE, Drive, Turn, clamped_knots, greville
from zmp_planner.relocation.problem import EntryVelocity
from zmp_planner.relocation.route import Route, aim
from zmp_planner.relocation.shaping.turns import moved, predict_turn, turn_toward
from zmp_planner.relocation.validation.states import StateValidator

_SPACING_GROWTH = 0.3  # m of spacing for each metre from a tight corner
_AIMING_TURN = 0.3  # rad; after a larger turn, the corners within a machine's length are skipped
_PARKING_TRIES = 5


@dataclass(frozen=True, eq=False)
class Reconfiguration:
    """An arm move from `start` to `end`, with the base at `pose`: x, y and yaw."""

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
) -> list[Segment] | None:
    """Each corner gets the widest bend that is valid. None if a turn's slide defeats the route."""
    goal, segments, parking = route.poses[-1, :2], None, None
    for attempt in range(_PARKING_TRIES):
        segments = _Rounding(validator, route, entry, parking).segments(budget, rounded=rounded)
        turns = [each for each in segments or [] if not isinstance(each, Reconfiguration)]
        if not turns or not isinstance(turns[-1], Turn):
            break
        # A last turn slides the machine off its goal, so the drive has to end that much elsewhere.
        miss = turns[-1].end_pose[:2] - goal
        if np.linalg.norm(miss) < GOAL_RADIUS / 5:
            break
        route = _ending_at(route, route.poses[-1, :2] - miss, validator)
        # On bumps each place gives another slide, so this settles only if the prediction does.
        parking = turns[-1] if attempt else None
    return segments


def _ending_at(route: Route, place: Array, validator: StateValidator) -> Route:
    """The route with its last drive led to `place`, or with one added if it has none."""
    driven = np.nonzero(np.abs(route.lengths) > 1e-9)[0]
    if len(driven):
        last, reverse = driven[-1] + 1, bool(route.lengths[driven[-1]] < 0)
    else:
        last, (x, y, yaw) = len(route.poses) - 1, route.poses[-2]
        behind = (place - (x, y)) @ (np.cos(yaw), np.sin(yaw)) < 0
        reverse = bool(behind and validator.scene.base_limits.reverse_speed)
        route = route.with_pose(last, route.poses[last - 1], route.arms[last - 1])
    poses = route.poses.copy()
    poses[last] = aim(poses[[last - 1]], place[None], reverse, poses[[last], 2])[0]
    poses[last:, :2] = place
    return Route(poses, route.arms)


class _Rounding:
    """Tries each corner's roundings in turn. `level[k]` numbers that of the corner at pose k.

    `parking` is the last turn, if its slide is not to be predicted again.
    """

    def __init__(
        self,
        validator: StateValidator,
        route: Route,
        entry: EntryVelocity | None,
        parking: Turn | None,
    ) -> None:
        self._parking = parking
        self._validator, self._scene = validator, validator.scene
        self._route, self._entry = route, entry
        self._steering = validator.scene.loaded.steering
        self._slides, self._roundings = self._steering.slides, self._steering.roundings
        self._halt = len(self._roundings)
        self._level = np.full(len(route.poses), self._halt)
        self._valid: set[bytes] = set()
        self._turns: dict[bytes, Turn | None] = {}

    def segments(self, budget: Budget, *, rounded: bool) -> list[Segment] | None:
        lengths, turns = self._route.lengths, np.diff(self._route.poses[:, 2])
        sharpest = self._steering.sharpest_corner
        flows = (lengths[1:] * lengths[:-1] > 1e-12) & (np.abs(turns[1:]) < sharpest)
        self._level[1:-1][flows & rounded] = 0
        while True:
            budget.check()
            segments, failing = self._chain()
            if not failing:
                return segments
            self._level[list(failing)] += 1

    def _chain(self) -> tuple[list[Segment] | None, set[int]]:
        """The segments from halt to halt, and the corners whose rounding is not valid."""
        route, arms = self._route, self._validator.arms
        segments: list[Segment] = []
        failing: set[int] = set()
        here = route.poses[0]
        for first, last in itertools.pairwise(np.nonzero(self._level >= self._halt)[0]):
            arm, length = int(route.arms[first + 1]), route.lengths[first]
            corners: Indices = np.arange(first + 1, last + 1)
            yaw = route.poses[first + 1, 2]
            if route.arms[first] != arm:
                segments.append(Reconfiguration(here, arms[route.arms[first]], arms[arm]))
                if self._slides:
                    continue
            if self._slides and abs(length) > 1e-9:
                corners = self._corners_to_aim_at(here, corners, yaw)
                yaw = aim(here[None], route.poses[corners[:1], :2], length < 0, np.array([yaw]))[
                    0, 2
                ]
            if abs(yaw - here[2]) > 1e-9:
                if (turn := self._turn(here, yaw, corners[0], arm, length)) is None:
                    return None, failing
                segments.append(turn)
                here = turn.end_pose
            if abs(length) > 1e-9:
                points = np.r_[here[None, :2], route.poses[corners, :2]]
                roundings = np.array([self._roundings[k] for k in self._level[corners[:-1]]])
                start_yaw, entry = here[2] if self._slides else yaw, None if first else self._entry
                control = _control_points(points, roundings, entry, self._scene.support.scale)
                speed = 0.0 if entry is None else abs(entry.speed)
                drive = Drive(control, start_yaw, length < 0, arms[arm], speed)
                segments.append(drive)
                failing |= self._failing(drive, arm, corners[:-1])
                here = route.poses[last]
                if self._slides:
                    here = aim(points[None, -2, [0, 1, 0]], points[-1:], length < 0, here[2:])[0]
        return segments, failing

    def _corners_to_aim_at(self, here: Array, corners: Indices, yaw: float) -> Indices:
        if abs(wrap(yaw - here[2])) < _AIMING_TURN:
            return corners
        distance = np.linalg.norm(self._route.poses[corners, :2] - here[:2], axis=1)
        return corners[int(np.r_[distance[:-1] > self._scene.support.size[0], True].argmax()) :]

    def _turn(self, here: Array, yaw: float, toward: int, arm: int, length: float) -> Turn | None:
        key, q = np.r_[here, yaw, toward, arm].tobytes(), self._validator.arms[arm]
        if key not in self._turns:
            if self._slides and abs(length) > 1e-9:
                target = self._route.poses[toward, :2]
                self._turns[key] = turn_toward(
                    self._scene, here, target, yaw, q, reverse=length < 0
                )
            elif self._parking is not None and yaw == self._parking.end:
                self._turns[key] = moved(self._parking, here)
            else:
                self._turns[key] = predict_turn(self._scene, here, yaw, q)
        return self._turns[key]

    def _failing(self, drive: Drive, arm: int, corners: Indices) -> set[int]:
        """Of the corners, those nearest to where the drive is not valid."""
        validator = self._validator
        if not len(corners) or drive.control.tobytes() in self._valid:
            return set()
        poses = np.stack(drive.poses(validator.grid(drive)), axis=1)
        failures = poses[validator.invalid_along(poses, arm), :2]
        if not len(failures):
            self._valid.add(drive.control.tobytes())
        distance = np.linalg.norm(failures[:, None] - self._route.poses[corners, :2], axis=2)
        near = (
            distance.min(axis=1) < (self._roundings[0][0] + DEGREE / 2) * self._scene.support.scale
        )
        return {int(corner) for corner in corners[distance[near].argmin(axis=1)]}


def _control_points(
    points: Array, roundings: Array, entry: EntryVelocity | None, scale: float
) -> Array:
    """Along a polyline (N, 2), with a parabola across each corner. `scale` is the machine's."""
    points = points / scale
    sides = np.diff(points, axis=0)
    lengths = np.linalg.norm(sides, axis=1)
    sides /= lengths[:, None]
    roundings = roundings.reshape(-1, 2)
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
        knots = np.interp(clamped_knots(spans) / spans * count[-1], count, fine)
        offsets = scale * entry.curvature * _fading_bend(knots, lengths[0])
        offsets[2] = scale * entry.curvature * 2.5 * stations[1] ** 2  # exact at any spacing
        control += np.outer(offsets, (-sides[0, 1], sides[0, 0]))
    return control * scale


def _fading_bend(knots: Array, reach: float) -> Array:
    """Control points of the offset s^2 (1 - s / reach)^3 / 2, for `knots` in distance s.

    It begins with a curvature of 1, and is back on the line at `reach`. A control point is the
    polynomial's blossom at its own knots.
    """
    offsets = np.zeros(len(knots) - DEGREE - 1)
    for k in np.nonzero(knots[3 : 3 + len(offsets)] < reach)[0]:
        sums = np.poly(-np.minimum(knots[k + 1 : k + 1 + DEGREE] / reach, 1))
        offsets[k] = reach**2 / 2 * sums @ (0, 0, 1 / 10, -3 / 10, 3 / 5, -1)
    return offsets
