"""Refine a drive over a receding horizon. Where a window fails, the earlier shape stays."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.drive.paper.window import SPANS, Window, solve_window
from zmp_planner.drive.traversability.states import AMPLE_SLACK, StateValidator
from zmp_planner.drive.traversability.traversability import Traversability
from zmp_planner.motion.path_limits import path_limits
from zmp_planner.motion.primitives import (
    DEGREE,
    STABILITY_SHARE,
    Drive,
    clamped_knots,
    greville,
    time_drive,
)
from zmp_planner.stability.kinematics import differentiate
from zmp_planner.world.terrain.ground import Detail

_ADVANCE = 24  # spans from one window to the next
_OFFSETS = (0.03, 0.09, 0.18)  # machine lengths, probed to each side
_HEADINGS = (0.06, 0.18, 0.4)  # rad
_SAMPLES_PER_SPAN = 4
_STEERING_SHARE = 0.6  # of the limit; the window sees only its nodes, and peaks lie between them


@dataclass(frozen=True, eq=False)
class _GroundLimits:
    """What the ground allows along a whole drive if it were straight, as a `Window` has it."""

    stretch: Array
    squared_speed: Array
    acceleration: Array
    sideways: Array


def refined(ground: Traversability, drive: Drive) -> Drive:
    """The drive in its refined shape, if there is time for that and it is faster."""
    if (budget := ground.budget).is_short:
        budget.hurried = True
        return drive
    budget.enter("refining")
    arm = int(np.abs(ground.arms - drive.q).sum(axis=1).argmin())
    if (shaped := _refine(ground.states, drive, arm, budget)) is drive:
        return drive
    return min(drive, shaped, key=lambda each: time_drive(ground.scene, each).duration)


def _refine(validator: StateValidator, drive: Drive, arm: int, budget: Budget) -> Drive:
    """The drive in a faster shape that is still valid with arm configuration number `arm`."""
    limits = None
    for first in range(0, max(drive.spans - SPANS + _ADVANCE, 1), _ADVANCE):
        budget.check()
        last = min(first + SPANS, drive.spans)
        if last - first > DEGREE and not _is_straight(drive.control[first : last + DEGREE]):
            limits = limits or _ground_limits(validator, drive)
            drive = _refine_window(validator, drive, limits, arm, first, last)
    return drive


def _is_straight(points: Array) -> bool:
    return bool(np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[1] < 0.02)


def _refine_window(
    validator: StateValidator, drive: Drive, limits: _GroundLimits, arm: int, first: int, last: int
) -> Drive:
    window = _window(validator, drive, limits, arm, first, last)
    shift = solve_window(window)
    if shift is None:
        return drive
    along = validator.grid(drive, (first, last))
    # The corridor was probed at a few points only. Give way wherever a pose is not valid.
    share = np.ones(len(shift))
    acts_at = greville(drive.spans)[first : last + DEGREE]
    for _ in range(3):
        control = drive.control.copy()
        control[first : last + DEGREE] += (share * shift)[:, None] * window.normals
        moved = replace(drive, control=control)
        failed = along[validator.invalid_along(np.stack(moved.poses(along), axis=1), arm)]
        if not len(failed):
            return moved
        distance = np.abs(acts_at[:, None] - failed).min(axis=1)
        share *= 1 - 0.7 * np.exp(-((distance / 6) ** 2))
    return drive


def _window(
    validator: StateValidator, drive: Drive, limits: _GroundLimits, arm: int, first: int, last: int
) -> Window:
    nodes = np.arange(first, last + 1, dtype=float)
    count = len(drive.control)
    local = np.arange(first, last + DEGREE)
    basis = BSpline(clamped_knots(drive.spans), np.eye(count, len(local), -first), DEGREE)
    band = np.arange(len(nodes))[:, None] + np.arange(DEGREE)
    weights = [np.take_along_axis(basis(nodes, order), band, axis=1) for order in range(3)]
    tangents = drive.curve(greville(drive.spans)[local], 1)
    at_nodes = np.s_[first : last + 1]
    derivatives = np.stack([drive.curve(nodes, 1), drive.curve(nodes, 2)], axis=1)
    return Window(
        derivatives,
        np.stack(weights, axis=1),
        tangents[:, ::-1] * (-1, 1) / np.linalg.norm(tangents, axis=1, keepdims=True),
        # The end nodes stay as they are, so that the window joins the rest of the drive.
        (local >= first + DEGREE) & (local < last),
        limits.stretch[at_nodes],
        *_corridor(validator, drive, arm, nodes),
        limits.squared_speed[at_nodes],
        limits.acceleration[first:last],
        limits.sideways[at_nodes],
        _STEERING_SHARE * validator.scene.base_limits.yaw_acceleration,
    )


def _corridor(
    validator: StateValidator, drive: Drive, arm: int, nodes: Array
) -> tuple[Array, Array]:
    """How far each node may slide to the left, and turn, without losing much slack."""
    poses = np.stack(drive.poses(nodes), axis=1)
    left = np.c_[-np.sin(poses[:, 2]), np.cos(poses[:, 2]), 0 * nodes] * (
        -1 if drive.reverse else 1
    )
    offsets = np.multiply(_OFFSETS, validator.scene.support.size[0])
    sizes = np.array([offsets, _HEADINGS])[:, None, :] * np.array([-1, 1])[:, None]
    directions = np.array([left, np.tile([0, 0, 1], (len(nodes), 1))])
    probes = poses + sizes[..., None, None] * directions[:, None, None]
    slack = validator.slack(np.r_[poses, probes.reshape(-1, 3)], arm, Detail.COARSE)
    wanted = np.minimum(0.85 * slack[: len(nodes)], 0.8 * AMPLE_SLACK)
    clear = slack[len(nodes) :].reshape(probes.shape[:-1]) >= wanted
    furthest = (np.minimum.accumulate(clear, axis=2) * np.abs(sizes[..., None])).max(axis=2)
    offset, heading = np.maximum(furthest, 0.02).transpose(0, 2, 1) * (-1, 1)
    return offset, heading


def _ground_limits(validator: StateValidator, drive: Drive) -> _GroundLimits:
    loaded, spans = validator.scene.loaded, drive.spans
    along = np.linspace(0, spans, spans * _SAMPLES_PER_SPAN + 1)
    base_pose, distance, rate = drive.measure(validator.scene, along, Detail.COARSE)
    path = differentiate(distance, base_pose, drive.q)
    unbent = replace(
        path,
        acceleration=path.acceleration * (1, 0, 1),
        spin=path.spin * (1, 1, 0),
        spin_rate=path.spin_rate * (1, 1, 0),
        yaw_rate=0 * path.yaw_rate,
        yaw_acceleration=0 * path.yaw_rate,
    )
    limits = path_limits(loaded, unbent, stability_share=STABILITY_SHARE, limit_share=1.0)
    ceiling = limits.ceiling(0.7)
    braking, speeding = limits.accelerations(0.5 * ceiling)
    left = np.broadcast_to((0.0, -1.0 if drive.reverse else 1.0, 0.0), path.velocity.shape)
    pushed = replace(unbent, velocity=left, spin=0 * path.spin, speed=0 * path.speed)
    rightward, leftward = path_limits(
        loaded, pushed, stability_share=0.6 * STABILITY_SHARE, limit_share=100.0
    ).accelerations(0.0)

    def by_span(values: Array) -> Array:
        return values[:-1].reshape(spans, -1).min(axis=1)

    def by_node(values: Array) -> Array:
        least = by_span(values)
        return np.minimum(np.r_[least[0], least], np.r_[least, least[-1]])

    stretch = (rate / np.linalg.norm(drive.curve(along, 1), axis=1))[::_SAMPLES_PER_SPAN]
    acceleration = np.c_[-by_span(braking), by_span(speeding)]
    squared_speed = np.r_[drive.start_speed**2, by_node(ceiling)[1:-1], 0.0]
    sideways = np.c_[-by_node(rightward), by_node(leftward)]
    return _GroundLimits(stretch, squared_speed, acceleration, sideways)
