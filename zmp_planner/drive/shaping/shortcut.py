"""Straighten a path: the quickest chain of its own arcs and of Dubins's paths across it."""

import numpy as np

from zmp_planner.arrays import Array, Indices, running_total
from zmp_planner.drive.search.arcs import Path, after, arcs_about, sweeps, ways_of
from zmp_planner.drive.traversability.edges import CLOSE, EdgeValidator

_PIECE = 0.7  # machine lengths between the poses that may be joined
_DOUBLINGS = 4  # of a link's span, from two pieces; a longer one would gain next to nothing
_MOST_DETOUR = 1.15  # times the way that a link replaces, beyond which it is not even tested
_KEPT = 1e3  # s; an arc of the path stays if nothing else will do, though it fails a closer look
_RIVALS = 4  # that are looked at along with the chosen links, for each that has failed
_WAYS = np.array([1, -1, 2, -2])


def shortened(
    edges: EdgeValidator, path: Path, before: Array, behind: Array, place: Array | None
) -> Path:
    """A path with the same ends and arm moves; or one to the base's `place`, with any heading.

    `before` and `behind` are the arcs that it has to join.
    """
    for _ in range(2):
        path = path.merged().cut(_PIECE * edges.length, edges.lever)
        if len(path) > 1:
            path = _shortened(edges, path, before, behind, place)
    return path.merged()


def _shortened(
    edges: EdgeValidator, path: Path, before: Array, behind: Array, place: Array | None
) -> Path:
    poses, count = path.poses, len(path)
    firsts, lasts, links = _links(edges, path, place)
    own = np.pad(path.arcs[:, None], ((0, 0), (0, links.shape[1] - 1), (0, 0)))
    firsts, lasts = np.r_[np.arange(count), firsts], np.r_[np.arange(count) + 1, lasts]
    links, arms = np.r_[own, links], path.arms[firsts]
    # Few of the links are chosen, and only those need a close look.
    costs = edges.chains(poses[firsts], links, arms, sweep=False)
    is_sure = np.zeros(len(links), dtype=bool)
    # Each is priced as if it began and ended straight.
    ways = ways_of(links)
    setting_off = np.take_along_axis(ways, (ways != 0).argmax(axis=1)[:, None], 1)[:, 0]
    arriving = np.take_along_axis(ways[:, ::-1], (ways != 0)[:, ::-1].argmax(axis=1)[:, None], 1)[
        :, 0
    ]
    halts = np.full((count + 1, len(_WAYS)), edges.halt + edges.steering.reversal_seconds)
    if edges.lead:
        coming = np.tile(_WAYS[:2], count + 1)
        held = np.repeat(np.r_[path.arms, path.arms[-1]], 2)
        halts[:, :2] += np.minimum(
            edges.run_ons(np.repeat(poses, 2, axis=0), coming, held), _KEPT
        ).reshape(-1, 2)
    halts[1:-1][np.diff(path.arms) != 0] = 0
    ends = int(ways_of(before)), int(ways_of(behind))
    so_far = running_total(np.minimum(costs[:count], _KEPT))
    by_gain = np.argsort(costs - (so_far[lasts] - so_far[firsts]), kind="stable")
    failed = np.zeros(0, dtype=int)
    while True:
        costs[:count] = np.minimum(costs[:count], _KEPT)
        chosen = _cheapest(firsts, lasts, setting_off, arriving, costs, halts, ends)
        if not (unsure := chosen[~is_sure[chosen]]).size:
            break
        # What has failed one link commonly fails the next best too, and each call costs much.
        overlaps = (firsts[:, None] < lasts[failed]) & (lasts[:, None] > firsts[failed])
        is_rival = overlaps.any(axis=1) & np.isfinite(costs) & ~is_sure
        unsure = np.union1d(unsure, by_gain[is_rival[by_gain]][: _RIVALS * len(failed)])
        closely = edges.chains(poses[firsts[unsure]], links[unsure], arms[unsure], CLOSE)
        is_sure[unsure] = True
        failed = np.r_[failed, unsure[np.isinf(closely)]]
        if not np.isin(chosen, unsure[np.isinf(closely)]).any():
            break
        costs[failed] = np.inf
    return Path(path.start, links[chosen].reshape(-1, 3), np.repeat(arms[chosen], links.shape[1]))


def _cheapest(
    firsts: Indices,
    lasts: Indices,
    setting_off: Indices,
    arriving: Indices,
    costs: Array,
    halts: Array,
    ends: tuple[int, int],
) -> Indices:
    """The numbers of the links that lead from the first pose to the last.

    `halts` (poses, ways) is what it costs to come to a pose one way and leave it another.
    """
    ways, prices = (
        _WAYS.tolist(),
        [dict(zip(_WAYS.tolist(), row, strict=True)) for row in halts.tolist()],
    )
    # For each pose and each way of coming to it: the least cost, and the links.
    best: list[dict[int, tuple[float, tuple[int, ...]]]] = [{} for _ in halts]
    best[0] = dict.fromkeys([ends[0]] if ends[0] else ways, (0.0, ()))

    def leaving(pose: int, way: int) -> tuple[float, tuple[int, ...]]:
        return min(
            (cost + prices[pose][coming] * (way not in (0, coming)), chain)
            for coming, (cost, chain) in best[pose].items()
        )

    order = np.flatnonzero(np.isfinite(costs) & (arriving != 0))
    order = order[np.argsort(lasts[order], kind="stable")]
    columns = (each[order].tolist() for each in (firsts, lasts, setting_off, arriving, costs))
    for link, first, last, off, way, own in zip(order.tolist(), *columns, strict=True):
        cost, chain = leaving(first, off)
        if cost + own < best[last].get(way, (np.inf,))[0]:
            best[last][way] = cost + own, (*chain, link)
    return np.array(leaving(-1, ends[1])[1])


def _links(edges: EdgeValidator, path: Path, place: Array | None) -> tuple[Indices, Indices, Array]:
    """Links between poses of the path: the numbers of their ends, and their arcs (M, 5, 3).

    None passes an arm move. Those from or to a halt have the steering's lead there.
    """
    poses, count = path.poses, len(path)
    stops = np.flatnonzero(np.r_[True, np.diff(path.arms) != 0, True])
    pairs = {
        (first, min(first + span, int(stops[stops > first][0])))
        for span in (2 << power for power in range(min(count.bit_length(), _DOUBLINGS)))
        for first in {*range(0, count, max(span // 4, 1)), *stops[:-1].tolist()}
    }
    pair, ways, radii = map(
        np.ravel, np.meshgrid(range(len(pairs)), edges.ways, 1 / edges.steering.curvatures)
    )
    firsts, lasts = np.array(sorted(pairs))[pair].T
    ends = poses[lasts]
    if place is not None:
        yaw = np.angle(ways * ((place - poses[firsts, :2]) @ (1, 1j)))
        aimed = edges.steering.path_poses(np.c_[np.tile(place, (len(yaw), 1)), yaw])
        ends = np.where((lasts == count)[:, None], aimed, ends)
    leads = arcs_about(0.0, edges.lead * ways * np.isin([firsts, lasts], stops), 0.0)
    starts, ends = after(poses[firsts], leads[0]), after(ends, -leads[1])
    links = edges.joining(starts, ends, ways, radii, path.arms[firsts])
    links = np.concatenate([leads[0, :, None], links, leads[1, :, None]], axis=1)
    marks = running_total(sweeps(path.arcs, 2 * edges.lever))
    some = sweeps(links, 2 * edges.lever).sum(axis=1) < _MOST_DETOUR * (
        marks[lasts] - marks[firsts]
    )
    return firsts[some], lasts[some], links[some]
