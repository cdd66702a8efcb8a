"""Hybrid A* (Dolgov et al., 2008) from both ends, many states at a time.

A state keeps its exact pose, and only the first to reach a cell goes on from there. It holds its
arm until another configuration does much better. The table of the ground says which states are
worth testing. A wave that dies out shows its end walled in.
"""

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices
from zmp_planner.drive.driving_poses import PRIMARY
from zmp_planner.drive.search.arcs import Path, arcs_about, ways_of
from zmp_planner.drive.search.ends import EndStates
from zmp_planner.drive.search.junction import joined
from zmp_planner.drive.search.wave import States, Wave, states_of
from zmp_planner.drive.traversability.edges import CLOSE, Verdicts
from zmp_planner.drive.traversability.table import Guides
from zmp_planner.drive.traversability.traversability import Traversability

_STEP, _STRIDE = (
    1.5,
    5.0,
)  # cells: so that each move leaves its own; and of a straight for open ground
_BATCH, _MOST_BATCH = 24, 400  # states of each wave in one round; more once it has stalled
_INFLATION = 2.0  # of the estimate, which knows nothing of halts
_PATIENCE = 3  # rounds in which neither wave gains, before the table is asked again
_CLOSED_EFFORT = 1.0  # s, for ways that the table takes to be closed
_WORTH_AN_ARM_MOVE = 1.6  # times less cost
_SLACK_PER_LENGTH = 1.2  # m that it may change by; with less slack, a way is tested more closely
_NEAR = 6.0  # machine lengths; between such ends it goes on a little, for a quicker path


@dataclass(frozen=True)
class NoPath:
    """What is known of why a search has found nothing."""

    walled_in: str | None = None
    """The end ("start" or "goal") that cannot be left, if the search has shown that."""
    is_cramped: bool = False
    """Whether more ground could have taken it further."""
    near: tuple[float, ...] = ()
    """x and y (m) of the waypoint that it failed at, if any."""


class HybridAStar:
    """One search, from any of the poses at the `start` to any at the `goal`.

    It tells states apart by a `cell` of so many machine lengths, and by so many `headings`.
    """

    def __init__(
        self,
        ground: Traversability,
        start: EndStates,
        goal: EndStates,
        cell: float = 0.2,
        headings: int = 24,
    ) -> None:
        self._table, self._arm_moves = ground.table, ground.arm_moves
        self._edges = edges = ground.edges
        cell, steering = cell * edges.length, edges.steering
        bends = steering.curvatures[:-1]
        bends = np.outer([1, -1], bends[bends * _STEP * cell < 1])
        steps, bends = _STEP * cell * edges.ways, np.r_[0, bends.ravel()]
        spot = np.array([1, -1][: 2 * steering.turns_on_the_spot]) * 2 * np.pi / headings
        self._lengths = np.r_[np.repeat(steps, len(bends)), _STRIDE / _STEP * steps, 0 * spot]
        self._turns = np.r_[np.outer(steps, bends).ravel(), 0 * steps, spot]
        self._arms: int | None = PRIMARY
        """How many of the configurations it tries: all, once it has stalled."""
        self._pace = 1 / edges.scene.base_limits.speed  # s/m, of the easier ground that it meets
        self._distance = np.linalg.norm(goal.poses[:, :2] - start.poses[0, :2], axis=1).min()
        self._waves = [
            self._begun(Wave(end, sign, edges.scene.bounds, cell, headings), end)
            for end, sign in ((start, 1), (goal, -1))
        ]

    def run(self) -> Path | NoPath:
        """A quick path, unless the budget's effort runs out first."""
        edges, budget, distance = self._edges, self._edges.budget, self._distance
        ends = np.argwhere(np.ones([len(wave) for wave in self._waves]))
        best, path = joined(edges, self._arm_moves, self._waves, ends)
        if path is not None and best < _WORTH_AN_ARM_MOVE * self._pace * distance + 2 * edges.halt:
            return path
        guides, batch, stalls = self._guided(), _BATCH, 0
        for_closed, have_met = budget.scaled(_CLOSED_EFFORT), False
        rounds_left = _PATIENCE if distance < _NEAR * edges.length else 1
        while rounds_left and all(wave.pending for wave in self._waves) and not budget.is_spent:
            before, effort = sum(wave.estimate for wave in self._waves), budget.effort
            if len(meetings := self._advance([wave.pop(batch) for wave in self._waves])):
                found = joined(edges, self._arm_moves, self._waves, meetings)
                best, path = min((best, path), found, key=lambda each: each[0])
                have_met = path is not None
            rounds_left -= have_met
            if guides.is_closed:
                for_closed -= effort - budget.effort
            if for_closed < 0:
                break
            left = sum(wave.estimate for wave in self._waves)
            stalls = 0 if left + self._pace * self._lengths[0] / 2 < before else stalls + 1
            if stalls >= _PATIENCE:
                guides, batch, stalls = self._guided(), min(3 * batch // 2, _MOST_BATCH), 0
                self._arms = None
        if path is not None:
            return path
        for end, wave in zip(("start", "goal"), self._waves, strict=True):
            if not wave.pending:
                return NoPath(is_cramped=True) if wave.has_met_the_border else NoPath(end)
        return NoPath(guides.walled_in, guides.is_cramped)

    def flood(self) -> Array:
        """Every pose (N, 3) that the wave from the start gets to, if it is left to die out."""
        wave, other = self._waves
        while len(batch := wave.pop(_MOST_BATCH)):
            self._advance([batch, other.pop(0)])
        return np.array(wave[np.arange(len(wave))]["pose"])

    def _guided(self) -> Guides:
        """Give each wave the table's quickest ways on from where it has got to."""
        onward, back = self._waves
        guides = self._table.guides(onward.front, back.front)
        onward.follow(guides.to_goal, _INFLATION)
        back.follow(guides.from_start, _INFLATION)
        return guides

    def _begun(self, wave: Wave, end: EndStates) -> Wave:
        edges, roots = self._edges, states_of(end)
        found = edges.judge(end.poses, 0 * end.poses, end.arms)
        found["slack"] = 0  # the ends are not the search's to choose
        arcs, costs = self._moves(roots, found)
        if edges.lead:  # it sets off straight
            costs[arcs[..., 2] != 0] = np.inf
            arcs, costs = (each * edges.lead / self._lengths[0] for each in (arcs, costs))
        wave.close(roots, arcs, costs)
        return wave

    def _advance(self, batches: list[States]) -> Indices:
        """Test a batch of each wave, and go on from it. Returns the pairs of states that meet."""
        pairs = list(zip(self._waves, batches, strict=True))
        states: States = np.concatenate(batches)
        parents = np.concatenate([wave[batch["parent"]] for wave, batch in pairs])
        signs = np.repeat([1, -1], [len(batch) for batch in batches])
        found = self._tested(states, parents, signs)
        states["slack"], passed = found["slack"], np.isfinite(states["cost"])
        states, found, signs = states[passed], found[passed], signs[passed]
        if len(states):
            self._pace += (float(np.sort(found["pace"])[len(states) // 4]) - self._pace) / 4
        (arcs, costs), meetings = self._moves(states, found), []
        for wave, other in (self._waves, self._waves[::-1]):
            mine = signs == wave.sign
            own = wave.close(states[mine], arcs[mine], costs[mine])
            theirs = other.find(states["pose"][mine])
            meetings.append(np.c_[own, theirs][theirs >= 0, :: wave.sign])
        self._edges.budget.reached.append(states["pose"][signs > 0, :2][::4])
        return np.concatenate(meetings)

    def _tested(self, states: States, parents: States, signs: Indices) -> Verdicts:
        """What is found on the way to each state. Those that fail get an infinite cost."""
        edges, arcs, held = self._edges, states["arc"], states["arm"].astype(int)
        starts, taken = parents["pose"], arcs * signs[:, None]
        spacing = np.clip(states["slack"] / _SLACK_PER_LENGTH, 1.5 * CLOSE, 6 * CLOSE)
        found = edges.judge(starts, taken, held, spacing)
        seconds = edges.seconds(found, arcs)

        moves = np.zeros(len(states))
        arms, tried = self._other_arms(states, parents, found, seconds)
        if len(tried):
            again = edges.judge(starts[tried], taken[tried], arms, spacing[tried])
            instead = edges.seconds(again, arcs[tried])
            move = self._arm_moves.seconds[held[tried], arms] + edges.halt
            better = np.flatnonzero(_WORTH_AN_ARM_MOVE * instead < seconds[tried])
            better = better[np.lexsort(((instead + move)[better], tried[better]))]
            better = better[np.unique(tried[better], return_index=True)[1]]
            where = edges.steering.base_poses(starts[tried[better]], np.zeros(len(better)))
            better = better[self._arm_moves.are_plain(where, held[tried[better]], arms[better])]
            changed = tried[better]
            found[changed], seconds[changed] = again[better], instead[better]
            states["arm"][changed] = arms[better]
            moves[changed] = move[better]

        # So far its cost was a guess, from the ground at its parent.
        states["cost"] = parents["cost"] + edges.changing(parents["arc"], arcs) + moves + seconds
        coming = signs * ways_of(parents["arc"])
        if edges.lead and (turns := np.isfinite(seconds) & (coming * ways_of(taken) < 0)).any():
            states["cost"][turns] += edges.run_ons(starts[turns], coming[turns], held[turns])
        return found

    def _other_arms(
        self, states: States, parents: States, found: Verdicts, seconds: Array
    ) -> tuple[Indices, ...]:
        """Which configurations to try on which states: any if it fails; the all-rounder if slow."""
        others = np.arange(len(self._edges.states.arms[: self._arms]))[:, None]
        slow = found["pace"] > _WORTH_AN_ARM_MOVE * self._pace
        wanted = (np.isinf(seconds) | (slow & (others == 1))) & (others != states["arm"])
        if self._edges.lead:  # it halts only amid a straight
            wanted &= (states["arc"][:, 2] == 0) & (parents["arc"][:, 2] == 0)
        return np.nonzero(wanted & (found["ground"] >= 0))

    def _moves(self, states: States, found: Verdicts) -> tuple[Array, Array]:
        """The arcs (N, M, 3) that may lead on from each state, and what each costs (N, M)."""
        edges, found, shapes = (
            self._edges,
            found[:, None],
            arcs_about(0.0, self._lengths, self._turns),
        )
        # In a turn on the spot nothing corrects the slide, so the ground's own is planned for.
        sliding = found["pivot"] + np.sign(self._turns) * found["drift"]
        pivots = np.where(self._lengths, edges.pivots[states["arm"].astype(int), None], sliding)
        costs = edges.seconds(found, shapes) + edges.changing(states["arc"][:, None], shapes)
        return arcs_about(pivots, self._lengths, self._turns), costs


def search_by_hybrid_a_star(
    ground: Traversability, start: EndStates, goal: EndStates
) -> Path | NoPath:
    """Find a quick path from any of the `start` states to any of the `goal` states."""
    return HybridAStar(ground, start, goal).run()
