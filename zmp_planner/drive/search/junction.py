"""Join two waves where they meet. Their poses are only roughly alike, so it takes a Dubins path."""

import numpy as np

from zmp_planner.arrays import Array, Indices
from zmp_planner.drive.search.arcs import Path, sweeps, ways_of
from zmp_planner.drive.search.wave import States, Wave
from zmp_planner.drive.traversability.arm_moves import ArmMoveValidator
from zmp_planner.drive.traversability.edges import EdgeValidator

_JOINED_FROM = 4  # states behind each wave's end of a meeting
_LINKS = 48  # that are tested at once


def joined(
    edges: EdgeValidator, arm_moves: ArmMoveValidator, waves: list[Wave], meetings: Indices
) -> tuple[float, Path | None]:
    """The cheapest path through any of the pairs (P, 2) of states, after its cost (s)."""
    onward, back = waves
    costs = onward[meetings[:, 0]]["cost"] + back[meetings[:, 1]]["cost"]
    first, last = meetings[np.argsort(costs, kind="stable")[: _LINKS // 3]].T
    first, last = onward.ancestors(first, _JOINED_FROM), back.ancestors(last, _JOINED_FROM)
    pairs = np.unique(first[:, :, None] * len(back) + last[:, None])
    radii = np.r_[1 / edges.steering.curvatures[:-1], [0.0] * edges.steering.turns_on_the_spot]
    pair, ways, radii = map(np.ravel, np.meshgrid(pairs, edges.ways, radii))
    first, last = np.divmod(pair, len(back))
    starts, ends = onward[first], back[last]
    arms = starts["arm"].astype(int)
    links = edges.joining(starts["pose"], ends["pose"], ways, radii, arms)

    known = starts["cost"] + ends["cost"] + arm_moves.seconds[arms, ends["arm"].astype(int)]
    known += edges.changing(starts["arc"], links[:, 0]) + edges.changing(links[:, 2], ends["arc"])
    hopes = known + sweeps(links, 2 * edges.lever).sum(axis=1) / edges.scene.base_limits.speed
    hopes += edges.changing(links[:, :-1], links[:, 1:]).sum(axis=1)
    # Links that loop are long, and the waves will soon find better.
    hopes[np.abs(links[..., 2]).sum(axis=1) * (radii > 0) > np.pi] = np.inf
    if edges.lead:  # it halts only on a straight
        hopes[(starts["parent"] < 0) | (ends["parent"] < 0) | (arms != ends["arm"])] = np.inf
    some = np.argsort(hopes, kind="stable")[: min(_LINKS, np.isfinite(hopes).sum())]
    costs = known[some] + _seconds(
        edges, arm_moves, starts[some], links[some], ways[some], ends[some]
    )
    if not np.isfinite(costs).any():
        return np.inf, None

    best = some[costs.argmin()]
    head, tail = onward.trail(first[best])[::-1], back.trail(last[best])
    arcs = np.r_[head["arc"][1:], links[best], tail["arc"][:-1]]
    numbers = np.r_[head["arm"][1:], [arms[best]] * 3, tail["arm"][:-1]]
    return float(costs.min()), Path(head["pose"][0], arcs, numbers.astype(int))


def _seconds(
    edges: EdgeValidator,
    arm_moves: ArmMoveValidator,
    starts: States,
    links: Array,
    ways: Indices,
    ends: States,
) -> Array:
    """What links take; infinite if they, or the halts at their ends, break a rule."""
    arms, later = starts["arm"].astype(int), ends["arm"].astype(int)
    seconds = edges.chains(starts["pose"], links, arms)
    if (moves := np.isfinite(seconds) & (arms != later)).any():
        plain = arm_moves.are_plain(ends["pose"][moves], arms[moves], later[moves])
        seconds[moves] += np.where(plain, 0, np.inf)
    for states, coming, leaving in (
        (starts, ways_of(starts["arc"]), ways),
        (ends, ways, ways_of(ends["arc"])),
    ):
        if edges.lead and (turns := np.isfinite(seconds) & (coming != leaving)).any():
            seconds[turns] += edges.run_ons(states["pose"][turns], coming[turns], arms[turns])
    return seconds
