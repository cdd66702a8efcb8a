"""Turn a path into segments: smooth drives, turns on the spot, and arm moves."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from zmp_planner.arrays import Array, Indices, running_total, stretches
from zmp_planner.checking.fault import Fault
from zmp_planner.drive.problem import EntryVelocity
from zmp_planner.drive.search.arcs import Path, arcs_about, ways_of
from zmp_planner.drive.shaping.shifts import against_slides, nudge, steerable
from zmp_planner.drive.shaping.slides import PIECE, slides_of, sliding_turn
from zmp_planner.drive.shaping.smoothing import smoothed
from zmp_planner.drive.traversability.edges import EdgeValidator
from zmp_planner.motion.primitives import Drive, Turn
from zmp_planner.rules.slack import explain, least_slack, rest_slacks, tightest_rule
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState

_EFFORT = 1.3e-4  # s that each piece takes to shape and to time; as much again for each mass case
_BRUSH = 0.4  # of a fault: the search looks more closely there, which mostly mends it
_NUDGES = 3  # times that a route may be moved aside where it breaks a rule


@dataclass(frozen=True, eq=False)
class Reconfiguration:
    """An arm move from `start` to `end`, with the base at `pose`: x, y and yaw."""

    pose: Array
    start: Array
    end: Array


Segment = Drive | Turn | Reconfiguration


def segments_of(
    edges: EdgeValidator, path: Path, entry: EntryVelocity | None
) -> tuple[list[Segment], list[Fault]]:
    """The path from halt to halt, with its slides; and where that breaks a rule at rest.

    The arm begins in configuration 0.
    """
    arms, whole = edges.states.arms, _with_leads(path.merged(), edges.lead).legs()
    if not (legs := [leg.cut(PIECE * edges.length, edges.lever) for leg in whole]):
        return [], []
    edges.budget.effort -= _EFFORT * sum(map(len, legs)) * (1 + len(edges.scene.loaded.loads))
    slides = [slides_of(edges.scene, leg, arms[leg.arms[0]]) for leg in legs]
    along = steerable(legs, edges.length)
    shifts = against_slides(along, slides, edges.length)
    for left in reversed(range(_NUDGES + 1)):
        motions = _motions(edges, list(zip(whole, legs, slides, shifts, strict=True)), entry)
        samples = [_sampled(edges, *each) for each in zip(motions, legs, along, strict=True)]
        poses, numbers, places, slack = map(np.concatenate, zip(*samples, strict=True))
        worst = [
            first + int(slack[first:beyond].argmin()) for first, beyond in stretches(slack < 0)
        ]
        nudges = [nudge(edges.states, poses, numbers, places, k) for k in worst * bool(left)]
        if not any(nudges):
            break
        shifts = [
            sum((f(each) for f in nudges if f), shift)
            for shift, each in zip(shifts, along, strict=True)
        ]
    segments: list[Segment] = []
    for k, (motion, (own, *_)) in enumerate(zip(motions, samples, strict=True)):
        if not np.array_equal(held := motions[k - 1].q if k else arms[0], motion.q):
            segments.append(Reconfiguration(own[0], held, motion.q))
        segments.append(motion)
    return segments, [_brush(edges.scene, poses[k], arms[numbers[k] % len(arms)]) for k in worst]


def _brush(scene: PlanningScene, pose: Array, q: Array) -> Fault:
    """The fault of a shaped route at a pose that breaks a rule."""
    base_pose = scene.fit_base_pose(*pose, q=q)
    rule = tightest_rule(slacks := rest_slacks(scene, base_pose, q, driving=True))
    what = explain(rule, RestState.of(scene, base_pose, q), max(-float(slacks[rule][0]), 0.0))
    return replace(Fault.untimed(rule.name_at_rest, what, pose, q), weight=_BRUSH)


def _motions(
    edges: EdgeValidator, legs: list[tuple[Path, Path, Array, Array]], entry: EntryVelocity | None
) -> list[Drive | Turn]:
    """For each leg: its arcs, those in short pieces, and the slide and the shift at each piece."""
    motions: list[Drive | Turn] = []
    here = edges.steering.base_poses(legs[0][0].start[None], np.zeros(1))[0]
    for leg, pieces, slide, shift in legs:
        if abs(ways_of(leg.arcs[0])) == 2:
            motions.append(sliding_turn(pieces, slide, edges.states.arms[leg.arms[0]], here[:2]))
        else:
            # Smoothing has moved the end of a turn a little.
            start = edges.steering.path_poses(here[None])[0] - leg.start
            shift = shift + np.linspace(start[:2] - shift[0], 0, len(shift))
            marks = running_total(np.abs(pieces.arcs[:, 0]))
            offsets = make_interp_spline(marks, np.stack([shift, slide]), k=1, axis=1)
            motions.append(smoothed(edges, leg, offsets, None if motions else entry))
        here = motions[-1].end_pose
    return motions


def _sampled(
    edges: EdgeValidator, motion: Drive | Turn, leg: Path, along: Array
) -> tuple[Array, Indices, Array, Array]:
    """Close poses, with their configurations' numbers, their `steerable` distances and slacks."""
    scene, states = edges.scene, edges.states
    if isinstance(motion, Drive):
        where = states.grid(motion)
        poses, q, angles = (
            np.array(motion.poses(where)).T,
            motion.joints(scene, where),
            motion.bends(where),
        )
    else:
        where = np.linspace(motion.start, motion.end, 2 * len(leg) + 2)
        poses, q, angles = np.array(motion.poses(where)).T, motion.q, 0 * where
    slacks = rest_slacks(scene, scene.fit_base_pose(*poses.T, q=q), q, driving=True)
    driven, marks = (
        running_total(np.hypot(*np.diff(poses[:, :2], axis=0).T)),
        running_total(np.abs(leg.arcs[:, 0])),
    )
    places = np.interp(driven * marks[-1] / max(driven[-1], 1e-9), marks, along)
    numbers = states.numbers(np.full(len(poses), leg.arms[0]), angles)
    return poses, numbers, places, np.nan_to_num(least_slack(slacks), nan=-1.0)


def straightening(scene: PlanningScene, pose: Array, q: Array) -> list[Turn]:
    """The turn in which a bent machine at `pose` straightens its hinge, if it is bent."""
    hinge, steering = scene.support.hinge, scene.machine.vehicle.steered
    if hinge is None or steering is None or abs(hinge.bend(q)) < 1e-9:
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
    if not lead or not len(path):
        return path
    if not path.arcs[:, 2].any() and not np.diff(path.arms).any():
        return Path(path.start, path.arcs.sum(axis=0, keepdims=True), path.arms[:1]).merged()
    arcs, arms = [path.arcs[0]], [path.arms[0]]
    for (before, after), arm in zip(pairwise(path.arcs), path.arms[1:], strict=True):
        if before[0] * after[0] < 0:
            straight = min(abs(length) * (not turn) for length, _, turn in (before, after))
            more = arcs_about(0.0, np.sign(before[0]) * max(lead - straight, 0), 0.0)
            arcs, arms = [*arcs, more, -more], [*arms, arms[-1], arm]
        arcs, arms = [*arcs, after], [*arms, arm]
    return Path(path.start, np.array(arcs), np.array(arms)).merged()
