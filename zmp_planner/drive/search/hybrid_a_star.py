"""Hybrid A* (Dolgov et al., 2008) from both ends, many states at a time.

A state keeps its exact pose, and only the first to reach a cell goes on from there. It holds its
arm until another configuration does much better. A wave that dies out shows its end walled in.
"""

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Indices
from zmp_planner.drive.search.arcs import Path, arcs_about, ways_of
from zmp_planner.drive.search.junction import joined
from zmp_planner.drive.search.wave import End, States, Wave
from zmp_planner.drive.traversability.arm_moves import ArmMoveValidator
from zmp_planner.drive.traversability.edges import EdgeValidator, Verdicts

_STEP = 1.5  # cells, so that each move leaves its own
# Steps, of a straight for open ground. On soil, a longer one would pass by the safer ways.
_STRIDE, _IDEAL_STRIDE = 2, 4
# A search that keeps getting nearer stays narrow. The more states it has tested to no gain, the
# more it tests at once, and the more it trusts its estimate.
_PAID = 300  # states that are not in vain, for each machine length gained
_BATCH, _WIDENING = 30, 0.05  # states of each wave in one round; and more for each in vain
_INFLATION, _PATIENCE = 2.0, 6000  # of A*'s estimate; and the states in vain that add 1 to it
_WORTH_AN_ARM_MOVE = 1.6  # times less cost
# The less slack a state has, the more closely the way on from it is tested.
_SLACK_PER_LENGTH = 1.2  # m that it may change by in a machine's length
_SPACINGS = 0.12, 0.5  # machine lengths
_LAST_ROUNDS, _NEAR = 2, 6.0  # in which a quicker path may turn up; for ends so many lengths apart


@dataclass(frozen=True)
class Resolution:
    """How hard a search tries."""

    cell: float
    """In machine lengths."""
    headings: int
    arms: int | None
    """How many of the arm's configurations it may change to; None for all."""
    states_per_metre: float
    """It gives up after so many, for each metre between its ends."""


@dataclass(frozen=True)
class NoPath:
    walled_in: str | None = None
    """The end ("start" or "goal") that cannot be left, if the search has shown that."""
    is_cramped: bool = False
    """Whether more ground could have taken it further."""
    near: tuple[float, ...] = ()
    """x and y (m) of the waypoint that it failed at, if any."""


class HybridAStar:
    """One search, from any of the poses at the `start` to any at the `goal`."""

    def __init__(
        self,
        edges: EdgeValidator,
        arm_moves: ArmMoveValidator,
        start: End,
        goal: End,
        resolution: Resolution,
    ) -> None:
        self._edges, self._arm_moves, self._resolution = edges, arm_moves, resolution
        cell, steering = resolution.cell * edges.length, edges.steering
        bends = steering.curvatures[:-1]
        bends = np.outer([1, -1], bends[bends * _STEP * cell < 1])
        steps, bends = _STEP * cell * edges.ways, np.r_[0, bends.ravel()]
        spot = np.array([1, -1][: 2 * steering.turns_on_the_spot]) * 2 * np.pi / resolution.headings
        stride = _IDEAL_STRIDE if steering.is_the_papers else _STRIDE
        self._lengths = np.r_[np.repeat(steps, len(bends)), stride * steps, 0 * spot]
        self._turns = np.r_[np.outer(steps, bends).ravel(), 0 * steps, spot]
        self._pace = 1 / edges.scene.base_limits.speed  # s/m, of the easier ground that it meets
        self._distance = np.linalg.norm(goal.poses[:, :2] - start.poses[0, :2], axis=1).min()
        self._waves = (
            self._begun(Wave(edges, goal, 1, cell, resolution.headings), start),
            self._begun(Wave(edges, start, -1, cell, resolution.headings), goal),
        )

    def run(self) -> Path | NoPath:
        """A quick path, unless the budget's effort runs out first."""
        edges, budget, distance = self._edges, self._edges.budget, self._distance
        ends = np.argwhere(np.ones([len(wave) for wave in self._waves]))
        best, path = joined(edges, self._arm_moves, *self._waves, ends)
        if path is not None and best < _WORTH_AN_ARM_MOVE * self._pace * distance + 2 * edges.halt:
            return path
        span, tested, in_vain, have_met = distance + 10 * edges.length, 0, 0.0, False
        rounds_left = _LAST_ROUNDS * (distance < _NEAR * edges.length)
        while rounds_left >= 0 and tested < self._resolution.states_per_metre * span:
            batches, gap = self._popped(in_vain), self._gap
            if not (size := sum(map(len, batches))) or budget.is_spent:
                break
            meetings, tested = self._advance(batches), tested + size
            in_vain = max(in_vain + size - _PAID * (gap - self._gap) / edges.length, 0)
            if len(meetings):
                found = joined(edges, self._arm_moves, *self._waves, meetings)
                best, path = min((best, path), found, key=lambda each: each[0])
                have_met = path is not None
            rounds_left -= have_met
            if not all(wave.pending for wave in self._waves):
                break
        if path is not None:
            return path
        for end, wave in zip(("start", "goal"), self._waves, strict=True):
            if not wave.pending:
                return NoPath(is_cramped=True) if wave.has_met_the_border else NoPath(end)
        return NoPath()

    def flood(self) -> Array:
        """Every pose (N, 3) that the wave from the start gets to, if it is left to die out."""
        wave, other = self._waves
        while len(batch := wave.pop(10 * _BATCH, 0.0)):
            self._advance([batch, other.pop(0, 0.0)])
        return np.array(wave[np.arange(len(wave))]["pose"])

    @property
    def _gap(self) -> float:
        return sum(wave.gap for wave in self._waves)

    def _popped(self, in_vain: float) -> list[States]:
        """The next batch of each wave, after so many states that have gained nothing."""
        onward, back = self._waves
        inflation = (_INFLATION + in_vain / _PATIENCE) * self._edges.scene.base_limits.speed
        count = _BATCH + min(_WIDENING * in_vain, 1000)
        # The wave that is hemmed in gets more: it has to find the way out, or to die out.
        share = min(max((back.pending + 1) / (onward.pending + 1), 1 / 3), 3) ** 0.5
        return [
            wave.pop(int(each), inflation * self._pace)
            for wave, each in ((onward, count * share), (back, count / share))
        ]

    def _begun(self, wave: Wave, end: End) -> Wave:
        edges, roots = self._edges, end.states()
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
        states["slack"], passed = found["slack"] - self._edges.lenience, np.isfinite(states["cost"])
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
        spacing = np.clip(states["slack"] / _SLACK_PER_LENGTH, *_SPACINGS)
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
        others = np.arange(len(self._edges.states.arms[: self._resolution.arms]))[:, None]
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
