"""Turn a path of arcs into segments, along which the steering moves smoothly."""

from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from zmp_planner.arrays import Array, running_total
from zmp_planner.motion.primitives import Drive, Turn, greville
from zmp_planner.relocation.shaping.segments import Reconfiguration, Segment
from zmp_planner.relocation.steered.arcs import Path
from zmp_planner.relocation.steered.edges import EdgeValidator
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.vehicle.wheel_steering import WheelSteering

# A B-spline whose control points lie on the path is the path, averaged, so it bends no more
# sharply. The wider they are spaced, the more gently it steers and the more it cuts inside.
_CUTTING = 0.02  # machine lengths
_WIDEST = 0.7  # machine lengths between control points
_GROWTH = 0.3  # of that spacing, for each unit of distance from where it has to be close


def segments_of(validator: EdgeValidator, path: Path) -> list[Segment]:
    """Its drives from halt to halt, each with the steering straight at both ends, and arm moves."""
    arms, steering, held = validator.states.arms, validator.steering, 0
    segments: list[Segment] = []
    for part in path.merged().split(path.merged().arms, validator.curvatures):
        if (arm := part.arms[0]) != held:
            pose = steering.base_poses(part.start[None], np.zeros(1))[0]
            segments.append(Reconfiguration(pose, arms[held], arms[arm]))
        part, held = _with_leads(part, validator.lead), arm
        legs = part.split(np.sign(part.lengths), validator.curvatures) if len(part.arms) else []
        segments += [_drive(validator, leg, arms[arm]) for leg in legs]
    return segments


def straightening(
    scene: PlanningScene, steering: WheelSteering, pose: Array, q: Array
) -> list[Turn]:
    """The turn in which a bent machine at `pose` straightens its hinge, if it is bent."""
    hinge = scene.support.hinge
    if hinge is None or abs(hinge.bend(q)) < 1e-9:
        return []
    bends = np.linspace(hinge.bend(q), 0, 20)
    joints, yaws = scene.machine.steered_to(q, bends), np.full(len(bends), pose[2])
    for _ in range(2):  # how far a spin turns it on a slope depends on its heading
        under = scene.fit_base_pose(pose[0], pose[1], yaws, q=joints)
        rates = steering.turn_rate(0.0, bends, 1.0) / under.spin_per_yaw
        yaws = pose[2] + running_total((rates[1:] + rates[:-1]) / 2 * np.diff(bends))
    order = np.argsort(yaws)
    return [Turn(pose[:2], pose[2], yaws[-1], q, steered=CubicSpline(yaws[order], joints[order]))]


def _with_leads(path: Path, lead: float) -> Path:
    """With a straight of at least `lead` (m) on both sides of each reversal."""
    if not path.steers.any():
        whole = path.lengths.sum(keepdims=True)
        return Path(path.start, whole, path.steers[:1], path.arms[:1]).merged()
    rows = [(path.lengths[0], path.steers[0])]
    for before, after in pairwise(zip(path.lengths, path.steers, strict=True)):
        if before[0] * after[0] < 0:
            straight = min(abs(length) * (not steer) for length, steer in (before, after))
            more = np.sign(before[0]) * max(lead - straight, 0)
            rows += [(more, 0), (-more, 0)]
        rows.append(after)
    lengths, steers = np.transpose(rows)
    return Path(path.start, lengths, steers.astype(int), np.full(len(rows), path.arms[0])).merged()


def _drive(validator: EdgeValidator, leg: Path, q: Array) -> Drive:
    marks, length = running_total(np.abs(leg.lengths)), validator.length
    fine = np.linspace(0, marks[-1], int(50 * marks[-1] / length) + 2)[:, None]
    bends = np.maximum(np.abs(validator.curvatures[leg.steers]), 1e-9)
    away = np.maximum(np.maximum(marks[:-1] - fine, fine - marks[1:]), 0)
    spacing = np.sqrt(4 * _CUTTING * length / bends) + _GROWTH * away
    # The three control points at each end lie within 0.6 of a spacing, and have to be in line.
    leads = np.maximum(np.abs(leg.lengths[[0, -1]]), validator.lead)
    at_ends = 1.3 * leads + _GROWTH * np.abs(fine - marks[[0, -1]])
    spacing = np.c_[spacing, at_ends].min(axis=1, initial=_WIDEST * length)
    count = running_total(np.diff(fine[:, 0]) / spacing[1:])
    spans = max(int(np.ceil(count[-1])), 2)
    stations = np.interp(greville(spans) / spans * count[-1], count, fine[:, 0])
    poses, way = leg.at(stations, validator.curvatures), np.sign(leg.lengths[0])
    for end, some in ((0, np.s_[:3]), (-1, np.s_[-3:])):
        ahead = np.array([np.cos(poses[end, 2]), np.sin(poses[end, 2])])
        poses[some, :2] = poses[end, :2] + way * np.outer(stations[some] - stations[end], ahead)
    articulated = validator.steering if validator.scene.support.hinge else None
    return Drive(poses[:, :2], leg.start[2], way < 0, q, articulated=articulated)
