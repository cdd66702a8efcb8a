"""Turn a leg of arcs into a drive, along which the steering moves smoothly."""

from collections.abc import Callable

import numpy as np

from zmp_planner.arrays import Array, running_total
from zmp_planner.drive.problem import EntryVelocity
from zmp_planner.drive.search.arcs import Path, after, arcs_about, curvatures_of
from zmp_planner.drive.traversability.edges import EdgeValidator
from zmp_planner.motion.primitives import DEGREE, Drive, clamped_knots, greville

# The wider a B-spline's control points are spaced, the more gently it steers, and the more it cuts
# inside each bend.
_CUTTING = 0.02  # machine lengths
_WIDEST = 0.4  # machine lengths between control points
_GROWTH = 0.3  # of that spacing, for each unit of distance from where it has to be close


def smoothed(
    edges: EdgeValidator, leg: Path, offsets: Callable[[Array], Array], entry: EntryVelocity | None
) -> Drive:
    """The drive along a leg.

    `offsets` (2, N, 2) are how far the curve is shifted, and how far the machine slides off it, at
    N distances along the leg. The bend of an `entry` fades along its first arc, which is straight.
    """
    lengths, way = np.abs(leg.arcs[:, 0]), int(np.sign(leg.arcs[0, 0]))
    marks, pivot = running_total(lengths), float(edges.pivots[leg.arms[0]])
    fine, count = _spans(edges, leg, marks)
    spans = max(int(np.ceil(count[-1])), 2)

    def places(parameters: Array) -> Array:
        return np.interp(parameters / spans * count[-1], count, fine)

    stations = places(greville(spans))
    arc = np.clip(np.searchsorted(marks, stations) - 1, 0, len(leg) - 1)
    share, to_pivot = (stations - marks[arc]) / lengths[arc], arcs_about(0.0, pivot, 0.0)
    # The curve is where the pivot would go if nothing slid.
    rolled = Path(after(leg.start, to_pivot), leg.arcs * (1, 0, 1), leg.arms)
    true, poses = (
        after(each.poses[arc], each.arcs[arc] * share[:, None]) for each in (leg, rolled)
    )
    shift, slide = offsets(stations)
    points, slide = poses[:, :2] + shift, slide + (after(true, to_pivot) - poses)[:, :2]
    control = points
    if not edges.lead:
        # A B-spline is its control points averaged, so they are moved out by what it cuts off.
        control = (
            2 * points - points[0] - Drive(points, 0.0, False, np.zeros(0)).curve(greville(spans))
        )
    # The second point from each end sets the heading there, and the third the curvature.
    for end, inward in ((0, 1), (-1, -1)):
        ahead = way * np.array([np.cos(poses[end, 2]), np.sin(poses[end, 2])])
        some = end + inward * np.arange(3 if edges.lead or (entry and not end) else 2)
        control[some] = points[end] + np.outer(stations[some] - stations[end], ahead)
    if entry is not None:
        left = way * np.array([-np.sin(leg.start[2]), np.cos(leg.start[2])])
        bend = entry.curvature * fading_bend(places(clamped_knots(spans)), lengths[0])
        bend[2] = entry.curvature * 2.5 * stations[1] ** 2  # exact at any spacing
        control += np.outer(bend, left)
        crab = entry.crab + way * pivot * entry.curvature
        slide += np.outer(crab * stations * np.maximum(1 - stations / lengths[0], 0) ** 3, left)
    articulated = edges.scene.machine.vehicle.steered if edges.scene.support.hinge else None
    q = edges.states.arms[leg.arms[0]]
    return Drive(
        control,
        leg.start[2],
        way < 0,
        q,
        abs(entry.speed) if entry else 0.0,
        articulated=articulated,
        pivot=pivot,
        slide=slide if edges.steering.slides else None,
    )


def _spans(edges: EdgeValidator, leg: Path, marks: Array) -> tuple[Array, Array]:
    """Close distances (m) along a leg, and how many spans of the spline each is from its start."""
    length = edges.length
    fine = np.linspace(0, marks[-1], int(50 * marks[-1] / length) + 2)[:, None]
    bends = np.maximum(np.abs(curvatures_of(leg.arcs)), 1e-9)
    away = np.maximum(np.maximum(marks[:-1] - fine, fine - marks[1:]), 0)
    spacing = np.sqrt(4 * _CUTTING * length / bends) + _GROWTH * away
    # The three control points at each end lie within 0.6 of a spacing, and have to be in line.
    leads = np.maximum(np.abs(leg.arcs[[0, -1], 0]), edges.lead or 0.1 * length)
    at_ends = 1.3 * leads + _GROWTH * np.abs(fine - marks[[0, -1]])
    spacing = np.c_[spacing, at_ends].min(axis=1, initial=_WIDEST * length)
    return fine[:, 0], running_total(np.diff(fine[:, 0]) / spacing[1:])


def fading_bend(knots: Array, reach: float) -> Array:
    """Control points of the offset s^2 (1 - s / reach)^3 / 2, for `knots` in distance s.

    It begins with a curvature of 1, and is back on the line at `reach`. A control point is the
    polynomial's blossom at its own knots.
    """
    offsets = np.zeros(len(knots) - DEGREE - 1)
    for k in np.nonzero(knots[3 : 3 + len(offsets)] < reach)[0]:
        sums = np.poly(-np.minimum(knots[k + 1 : k + 1 + DEGREE] / reach, 1))
        offsets[k] = reach**2 / 2 * sums @ (0, 0, 1 / 10, -3 / 10, 3 / 5, -1)
    return offsets
