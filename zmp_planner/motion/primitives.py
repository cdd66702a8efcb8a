"""The motions that plans are made of: a drive, a turn on the spot, and an arm's path."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline, CubicHermiteSpline, CubicSpline
from scipy.spatial.distance import cdist

from zmp_planner.arrays import Array, Mask, least_of, running_total
from zmp_planner.model.vehicle.wheel_steering import WheelSteering
from zmp_planner.motion.hinge import rolling_bends
from zmp_planner.motion.path_limits import PathLimits, path_limits
from zmp_planner.motion.timing import time_path
from zmp_planner.rules import rules_of
from zmp_planner.stability.kinematics import differentiate
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.soil_limits import track_pace
from zmp_planner.stability.states import RestState
from zmp_planner.stability.trajectory import Trajectory, from_samples
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.ground import Detail

DEGREE = 5
"""Of a drive's B-spline: yaw acceleration and its rate are then continuous."""
STABILITY_SHARE = 0.85
"""Of the slack at rest, what a motion may use. The rest is left for tracking errors."""
_LIMIT_SHARE = 0.99  # of a limit; the rest is for what happens between knots
_BASE_RAMP = 0.6  # s that a change of acceleration takes in a drive, so that it does not chatter
_SHORT_RAMP = 0.15  # s, the same for a turn or an arm move
_PLATEAU = 4.0  # m; a shorter burst of speed gains too little to be worth its jolt


def clamped_knots(spans: int) -> Array:
    """The knots of a drive's B-spline."""
    return np.r_[np.zeros(DEGREE), np.arange(spans + 1), np.full(DEGREE, spans)]


def greville(spans: int) -> Array:
    """Where along the curve (0 to `spans`) each control point acts."""
    return np.convolve(clamped_knots(spans)[1:-1], np.ones(DEGREE) / DEGREE, mode="valid")


@dataclass(frozen=True, eq=False)
class Drive:
    """A smooth curve, driven one way with the arm still. Its parameter counts spans."""

    control: Array
    """(spans + DEGREE, 2) in the map's frame."""
    start_yaw: float
    reverse: bool
    q: Array
    start_speed: float = 0.0
    part: tuple[float, float] | None = None
    """The first and last parameter, if not all of the curve is driven."""
    articulated: WheelSteering | None = None
    """For a machine that bends. The curve is then its path point's, and steers the hinge."""
    pivot: float = 0.0
    """For a machine that skids. The curve is then of the point it turns about, so far (m) ahead."""
    slide: Array | None = None
    """Control points of how far that point has slid off the curve, which sets only the heading."""

    @staticmethod
    def straight(start: Array, yaw: float, distance: float, q: Array) -> Drive:
        """A straight from x and y. `distance` (m) is seen from above, and negative in reverse."""
        spans = max(1, round(abs(distance)))
        along = greville(spans)[:, None] / spans * distance
        return Drive(start + along * (np.cos(yaw), np.sin(yaw)), yaw, distance < 0, q)

    @property
    def spans(self) -> int:
        """The curve's last parameter."""
        return len(self.control) - DEGREE

    @cached_property
    def curve(self) -> BSpline:
        """The offset (m) from the first control point, which costs no precision in UTM."""
        return BSpline(clamped_knots(self.spans), self.control - self.control[0], DEGREE)

    @cached_property
    def track(self) -> BSpline:
        """The same, with the slide."""
        if self.slide is None:
            return self.curve
        return BSpline(self.curve.t, self.curve.c + self.slide, DEGREE)

    def poses(self, along: Array) -> tuple[Array, Array, Array]:
        """x, y and yaw at increasing parameters. Yaw is unwrapped from the first of them."""
        x, y = (self.track(along) + self.control[0]).T
        east, north = self.curve(along, 1).T * (-1 if self.reverse else 1)
        yaw = np.unwrap(np.r_[self.start_yaw, np.arctan2(north, east)])[1:]
        x, y = x - self.pivot * np.cos(yaw), y - self.pivot * np.sin(yaw)
        if self.articulated is not None:
            x, y, yaw = self.articulated.base_poses(np.c_[x, y, yaw], self.bends(along)).T
        return x, y, yaw

    @property
    def end_pose(self) -> Array:
        """The x, y and yaw at its end."""
        first, last = self.part or (0, self.spans)
        return np.array(self.poses(np.linspace(first, last, self.spans + 2)))[:, -1]

    def bends(self, along: Array) -> Array:
        """The hinge's angle (rad) at each parameter, on level ground; 0 if there is none."""
        if self.articulated is None:
            return np.zeros(len(along))
        first, second = (self.curve(along, order) @ (1, 1j) for order in (1, 2))
        curvature = (second / first).imag / np.abs(first)
        return self.articulated.angle(-curvature if self.reverse else curvature)

    def joints(self, scene: PlanningScene, along: Array, more: Array | float = 0.0) -> Array:
        """Those that are held; or a row for each parameter, with the hinge bent by `more` still."""
        if self.articulated is None:
            return self.q
        return scene.machine.steered_to(self.q, self.bends(along) + more)

    def grid(self, spacing: float, part: tuple[float, float] | None = None) -> Array:
        """Parameters at which a point 1.5 m from the base's centre moves about `spacing` (m)."""
        first, last = part or self.part or (0, self.spans)
        fine = np.linspace(first, last, int(16 * (last - first)) + 2)
        x, y, yaw = self.poses(fine)
        moved = running_total(
            np.sqrt(np.diff(x) ** 2 + np.diff(y) ** 2 + (1.5 * np.diff(yaw)) ** 2)
        )
        return np.interp(
            np.linspace(0, moved[-1], max(int(moved[-1] / spacing), 12) + 1), moved, fine
        )

    def measure(
        self, scene: PlanningScene, along: Array, detail: Detail = Detail.EXACT
    ) -> tuple[BasePose, Array, Array]:
        """The base pose, the distance (m) along the ground, and its rate, at each parameter."""
        base_pose = scene.fit_base_pose(
            *self.poses(along), q=self.joints(scene, along), detail=detail
        )
        climb = CubicSpline(along, np.nan_to_num(base_pose.z - base_pose.z[0]))(along, 1)
        tangent, moved = (each(along, 1) @ (1, 1j) for each in (self.curve, self.track))
        stretch = np.hypot((moved / tangent).real * np.abs(tangent), climb)
        return base_pose, CubicSpline(along, stretch).antiderivative()(along), stretch


@dataclass(frozen=True, eq=False)
class Slowdown:
    """Within `radius` (m) of any of the `places` (M, 2), a motion has to be slower."""

    places: Array
    radius: float
    share: float
    """Of each slack and limit, what it may use there."""
    speed: float = math.inf
    """The fastest (m/s) that the tracks may pass over the ground."""
    of_the_arm: bool = False
    """Whether it is for the arm's moves there, and not for the base."""

    def covers(self, places: Array) -> Mask:
        """Whether it holds at each of those places (N, 2)."""
        return cdist(places, self.places).min(axis=1) < self.radius


@dataclass(frozen=True, eq=False)
class Turn:
    """A turn on the spot, from yaw `start` to yaw `end` (rad), with the arm still at `q`."""

    at: Array
    """x and y (m) at the start."""
    start: float
    end: float
    q: Array
    slide: Callable[[Array], Array] | None = None
    """How far (N, 2) the base has slid from `at`, by yaw. None on ideal ground."""
    steered: Callable[[Array], Array] | None = None
    """The joints (N, joints) by yaw, where it is a hinge that makes the turn."""

    def joints(self, yaw: Array) -> Array:
        """Those that are held; or a row for each of the given yaws (N,)."""
        return self.q if self.steered is None else self.steered(yaw)

    def poses(self, yaw: Array) -> tuple[Array, Array, Array]:
        """The x, y and yaw in the map, at each of the given yaws (N,)."""
        x, y = (self.at + (np.zeros((len(yaw), 2)) if self.slide is None else self.slide(yaw))).T
        return x, y, yaw

    @property
    def end_pose(self) -> Array:
        """The x, y and yaw at its end."""
        return np.concatenate(self.poses(np.array([self.end])))


def time_drive(
    scene: PlanningScene, drive: Drive, effort: float = 1.0, slowdowns: Sequence[Slowdown] = ()
) -> Trajectory:
    """The fastest timing of a drive. `effort` scales what it may use of each slack and limit."""
    along = drive.grid(float(np.clip(scene.ground.cell / 4, 0.05, 0.15)))
    base_pose, distance, stretch = drive.measure(scene, along)
    base, more = scene.base_limits, None
    if drive.articulated is not None:
        path = differentiate(distance, base_pose, drive.joints(scene, along))
        more = CubicSpline(along, rolling_bends(drive.articulated, path))
    q = drive.joints(scene, along, more(along) if more else 0.0)
    ramp = max(_BASE_RAMP, 2 * base.acceleration / base.jerk if base.jerk else 0.0)
    travelled = time_path(
        usable_limits(scene, distance, base_pose, q, effort, slowdowns),
        _ramp(scene, ramp),
        plateau=min(_PLATEAU, distance[-1] / 5),
        start_rate=drive.start_speed,
    )
    along = CubicHermiteSpline(distance, along, 1 / stretch)(travelled)
    (x, y, yaw), q = drive.poses(along), drive.joints(scene, along, more(along) if more else 0.0)
    yaw[0] = drive.start_yaw
    return from_samples(x, y, yaw, q, from_rest=not drive.start_speed)


def time_turn(
    scene: PlanningScene, turn: Turn, effort: float = 1.0, slowdowns: Sequence[Slowdown] = ()
) -> Trajectory:
    """The fastest timing of a turn. `effort` scales what it may use of each slack and limit."""
    step = min(0.02, scene.ground.cell / 4 / scene.loaded.hull_radius)
    angle, way = abs(turn.end - turn.start), np.sign(turn.end - turn.start)
    turned = angle * _crowded_at_ends(int(1.6 * angle / step) + 30)
    q = turn.joints(yaws := turn.start + way * turned)
    limits = usable_limits(
        scene, turned, scene.fit_base_pose(*turn.poses(yaws), q=q), q, effort, slowdowns
    )
    yaws = turn.start + way * time_path(
        limits, _ramp(scene, _SHORT_RAMP if turn.slide is None else _BASE_RAMP)
    )
    return from_samples(*turn.poses(yaws), turn.joints(yaws))


def time_arm_line(
    scene: PlanningScene, base_pose: BasePose, start: Array, end: Array, effort: float = 1.0
) -> Trajectory:
    """The straight line in joint space, from rest to rest, with the base still at `base_pose`."""
    machine, travel = scene.machine, np.abs(end - start)
    along = _crowded_at_ends(int(60 * travel.max()) + 100)
    still = base_pose.repeated(len(along))
    ramp = (2 * machine.acceleration / machine.jerk).max(where=travel > 0, initial=_SHORT_RAMP)
    along = time_path(
        usable_limits(scene, along, still, start + np.outer(along, end - start), effort),
        _ramp(scene, float(ramp)),
    )
    return from_samples(
        base_pose.x[0], base_pose.y[0], base_pose.yaw[0], start + np.outer(along, end - start)
    )


def _ramp(scene: PlanningScene, least: float) -> float:
    """A change of acceleration that takes whole periods of a hanging load leaves no sway."""
    if (pendulum := scene.loaded.pendulum) is None:
        return least
    return float(np.ceil(least / pendulum.period) * pendulum.period)


def _crowded_at_ends(count: int) -> Array:
    """From 0 to 1. An end with little slack must be left gently, which needs close knots."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def usable_limits(
    scene: PlanningScene,
    knots: Array,
    base_pose: BasePose,
    q: Array,
    effort: float = 1.0,
    slowdowns: Sequence[Slowdown] = (),
) -> PathLimits:
    """The limits along a path that is sampled at `knots`, less what is held in reserve."""
    loaded, path = scene.loaded, differentiate(knots, base_pose, q)
    state = RestState.of(scene, base_pose, q)
    limits = path_limits(
        loaded,
        path,
        stability_share=STABILITY_SHARE * effort,
        limit_share=_LIMIT_SHARE * effort,
        ground=state,
    )
    top = least_of(np.full(len(knots), rule.top_rate(state, path)) for rule in rules_of(loaded))
    pace = np.maximum(track_pace(loaded, path.speed, path.yaw_rate), 1e-6)
    shares = np.ones(len(knots))
    for each in (each for each in slowdowns if not each.of_the_arm):
        inside = each.covers(base_pose.position[:, :2])
        top[inside] = np.minimum(top, each.speed / pace)[inside]
        shares[inside] *= each.share
    return replace(
        limits,
        at_rest=limits.at_rest * shares[:, None],
        max_squared_rate=np.minimum(limits.max_squared_rate, top**2),
    )
