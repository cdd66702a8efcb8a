"""Straighten a searched path: the quickest chain of its own arcs and of Dubins's across it."""

import numpy as np

from zmp_planner.arrays import Array, Indices, running_total
from zmp_planner.relocation.steered.arcs import Path, after
from zmp_planner.relocation.steered.edges import STEERS, Edges, EdgeValidator

_PIECE = 0.9  # machine lengths between the poses that may be joined
_MOST_DETOUR = 1.15  # times the length that a link replaces, beyond which it is not even tested
_PASSES = 2


def shortened(validator: EdgeValidator, path: Path, place: Array | None) -> Path:
    """A path with the same ends and arm moves; or one to the base's `place`, with any heading."""
    parts = path.split(path.arms, validator.curvatures)
    for k in range(len(parts)):
        for _ in range(_PASSES):
            parts[k] = _shortened(validator, parts[k], place if k == len(parts) - 1 else None)
    columns = ([getattr(part, name) for part in parts] for name in ("lengths", "steers", "arms"))
    return Path(path.start, *map(np.concatenate, columns))


def _shortened(validator: EdgeValidator, path: Path, place: Array | None) -> Path:
    """For a path from rest to rest, with one arm configuration."""
    path = path.merged().cut(_PIECE * validator.length)
    poses, count, arm = path.poses(validator.curvatures), len(path.lengths), path.arms[0]
    firsts, lasts, ways, links = _links(validator, path, poses, place)
    own = Edges(poses[:-1], path.lengths[:, None], path.steers[:, None], path.arms[:, None])
    swept = np.abs(np.diff(validator.angles[path.steers], prepend=0))
    # What the search passed stays, though another spacing of the tests may just fail it.
    kept = np.minimum(validator.driving(own), 1e3) + validator.steering_seconds(swept)
    costs = np.r_[kept, validator.seconds(links)]
    firsts, lasts = np.r_[np.arange(count), firsts], np.r_[np.arange(count) + 1, lasts]
    backward = (np.r_[path.lengths, ways] < 0).astype(int)
    coming = np.tile([1.0, -1.0], count + 1)
    reversals = validator.reversals(np.repeat(poses, 2, axis=0), coming, np.full(len(coming), arm))
    reversals = np.minimum(reversals, 1e3).reshape(-1, 2)

    # For each pose and each way of coming to it: the least cost, its edge, and the way before.
    best, came_by = np.full((count + 1, 2), np.inf), {}
    best[0] = 0
    for edge in np.argsort(lasts, kind="stable").tolist():
        first, last, way = firsts[edge], lasts[edge], backward[edge]
        before = best[first] + reversals[first] * (np.arange(2) != way)
        if (cost := before.min() + costs[edge]) < best[last, way]:
            best[last, way], came_by[last, way] = cost, (edge, before.argmin())
    rows, last, way = list[Array](), count, best[count].argmin()
    while last:
        edge, way = came_by[last, way]
        edges, row = (own, edge) if edge < count else (links, edge - count)
        rows, last = [np.c_[edges.lengths[row], edges.steers[row]], *rows], firsts[edge]
    lengths, steers = np.concatenate(rows).T
    return Path(path.start, lengths, steers.astype(int), np.full(len(steers), arm))


def _links(
    validator: EdgeValidator, path: Path, poses: Array, place: Array | None
) -> tuple[Indices, Indices, Indices, Edges]:
    """Edges between `poses` of the path: the numbers of their ends, their ways, and the arcs.

    Those from its start or to its end have the lead of a halt there.
    """
    count, pairs = len(path.lengths), set[tuple[int, int]]()
    for span in (2 << power for power in range(count.bit_length())):
        for first in range(0, count, max(span // 4, 1)):
            pairs.add((first, min(first + span, count)))
    turns = np.arange(1, len(STEERS) // 2 + 1)
    pair, ways, steer = map(np.ravel, np.meshgrid(range(len(pairs)), validator.ways, turns))
    firsts, lasts = np.array(sorted(pairs))[pair].T
    ends, straight = poses[lasts], np.zeros(len(pair))
    if place is not None:
        yaw = np.angle(ways * ((place - poses[firsts, :2]) @ (1, 1j)))
        aimed = validator.steering.path_poses(np.c_[np.tile(place, (len(yaw), 1)), yaw])
        ends = np.where((lasts == count)[:, None], aimed, ends)
    leads = validator.lead * ways * np.array([firsts == 0, lasts == count])
    starts, ends = after(poses[firsts], leads[0], straight), after(ends, -leads[1], straight)
    links = validator.joining(starts, ends, ways, steer, np.full(len(pair), path.arms[0]))
    lengths, marks = np.c_[leads[0], links.lengths, leads[1]], running_total(np.abs(path.lengths))
    some = np.abs(lengths).sum(axis=1) < _MOST_DETOUR * (marks[lasts] - marks[firsts])
    steers = np.pad(links.steers[some], ((0, 0), (1, 1)))
    edges = Edges(poses[firsts[some]], lengths[some], steers, np.full_like(steers, path.arms[0]))
    return firsts[some], lasts[some], ways[some], edges
