"""Choose anew which of the arm's configurations each arc of a path is driven with."""

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.drive.driving_poses import PRIMARY
from zmp_planner.drive.search.arcs import Path
from zmp_planner.drive.traversability.arm_moves import ArmMoveValidator
from zmp_planner.drive.traversability.edges import EdgeValidator

_LEANING = 3  # configurations after the all-rounders, which include that with the arm behind
_KEPT = 1e3  # s; what the search found stays if nothing else will do


def with_best_arms(
    edges: EdgeValidator,
    arm_moves: ArmMoveValidator,
    path: Path,
    part: slice,
    opening: Array,
    closing: Array,
) -> Path:
    """The same arcs, with new arms in a `part`.

    `opening` and `closing` (K,) are what it costs to begin and to end with each.
    """
    # Once a route has failed, leaning the weight the other way is worth a look too.
    useful = min(PRIMARY + _LEANING * bool(edges.faults), len(opening))
    # Among unmapped bumps every pose is: three degrees of reserve make a roll e times rarer.
    useful = len(opening) if edges.scene.is_bumpy else useful
    arms, count, poses = np.union1d(np.arange(useful), path.arms), len(path), path.poses
    if len(arms) < 2 or not count:
        return path
    own, seconds = np.searchsorted(arms, path.arms), np.full((len(arms), count), np.inf)
    arm, arc = map(np.ravel, np.meshgrid(range(len(arms)), range(count)[part]))
    seconds[arm, arc] = edges.chains(poses[arc], path.arcs[arc, None], arms[arm])
    # What the search passed stays, though other samples may just fail it.
    seconds[own, range(count)] = np.nan_to_num(seconds[own, range(count)], posinf=edges.halt)
    moves = arm_moves.seconds[np.ix_(arms, arms)]
    halts = edges.halt * ~Path(path.start, path.arcs, 0 * path.arms).halts[1:-1]
    if edges.steering.slides:  # where it is hard to drive, it is hard to halt on the plan too
        halts = halts + 2 * seconds[own, range(count)][1:]
    if edges.lead:
        halts[(path.arcs[1:, 2] != 0) | (path.arcs[:-1, 2] != 0)] = np.inf
    prices = np.where(moves > 0, moves + halts[:, None, None], 0)
    is_sure = np.zeros(prices.shape, dtype=bool)
    is_sure[range(count - 1), own[:-1], own[1:]] = True
    ends = np.minimum(
        [opening[arms], closing[arms]],
        np.where(np.equal.outer(own[[0, -1]], range(len(arms))), _KEPT, np.inf),
    )
    while True:
        chosen = _cheapest(seconds, prices, *ends)
        at = np.flatnonzero(
            (np.diff(chosen) != 0) & ~is_sure[range(count - 1), chosen[:-1], chosen[1:]]
        )
        if not len(at):
            return Path(path.start, path.arcs, arms[chosen])
        # A move that is wanted in one place may be wanted in the next, so it is tested all along.
        start, end, where = (
            chosen[at[0]],
            chosen[at[0] + 1],
            edges.steering.base_poses(poses[1:-1], np.zeros(count - 1)),
        )
        plain = arm_moves.are_plain(where, *np.full((count - 1, 2), arms[[start, end]]).T)
        prices[~plain & ~is_sure[:, start, end], start, end] = np.inf
        is_sure[:, start, end] = True


def _cheapest(seconds: Array, prices: Array, opening: Array, closing: Array) -> np.ndarray:
    """The best of K for each of N arcs, by their `seconds` (K, N) and `prices` (N - 1, K, K)."""
    best, came_from = opening + seconds[:, 0], []
    for own, price in zip(seconds.T[1:], prices, strict=True):
        options = best[:, None] + price
        came_from.append(options.argmin(axis=0))
        best = options.min(axis=0) + own
    chosen = [(best + closing).argmin()]
    for before in reversed(came_from):
        chosen.append(before[chosen[-1]])
    return np.array(chosen[::-1])
