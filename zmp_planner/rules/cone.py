"""The rules that are linear in the ground wrench, stacked into one table of rows."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.dynamics import GRAVITY, weight_wrench
from zmp_planner.rules.rule import Rule
from zmp_planner.stability.loaded_machine import LoadedMachine


class WrenchCone:
    """Rows for one mass case and N poses: the rules hold where `at_rest + change(w) >= 0`.

    Rows are divided by the weight, so those of the margin are about metres. They come first, one
    for each edge of the support polygon.
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        loaded: LoadedMachine,
        load: Array,
        up: Array,
        first_moment: Array,
        q: Array,
    ) -> None:
        """`load` is one of `loaded.loads`.

        `up` is the vertical and `first_moment` is mass times centre of mass (kg m). Both are in the
        base frame, and are (N, 3) or (1, 3). The joints `q` are (N or 1, joints).
        """
        mass = loaded.machine.mass + float(load[0])
        weight, centre = weight_wrench(mass, first_moment, up), first_moment / mass
        by_rule = {
            rule: part for rule in rules if (part := rule.wrench_rows(loaded, centre, up, q))
        }
        parts = list(by_rule.values())
        self.rules = [rule for rule, part in by_rule.items() for _ in part.levers.T]
        """The one that each row is from."""
        ends = np.cumsum([0, *(part.levers.shape[1] for part in parts)])
        rows, levers = np.empty((len(weight), ends[-1], 6)), np.empty((len(weight), ends[-1]))
        for part, first, beyond in zip(parts, ends, ends[1:], strict=False):
            rows[:, first:beyond], levers[:, first:beyond] = part.rows, part.levers
        self.rows = rows / (mass * GRAVITY)
        self.at_rest = self.change(weight) - loaded.safety.tilt_chord * levers
        self._edges = len(loaded.support.polygon)

    def change(self, wrench: Array) -> Array:
        """What wrenches (N, 6) add to each row, (N, rows)."""
        return np.einsum("nkw,nw->nk", self.rows, wrench)

    def on_edges(self, margin: Array | float) -> Array:
        """An amount of margin (m) for each edge, as an amount of each row."""
        rows = np.zeros_like(self.at_rest)
        rows[:, : self._edges] = margin
        return rows
