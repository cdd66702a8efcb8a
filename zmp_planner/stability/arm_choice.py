"""A few arm configurations that are worked out once, and then held at many base poses."""

from functools import cached_property

import numpy as np

from zmp_planner.arrays import Array, Indices
from zmp_planner.stability.loaded_machine import ArmConfiguration


class ArmTable(ArmConfiguration):
    """The configurations `q` (K, joints), by number."""

    @cached_property
    def singles(self) -> list[ArmConfiguration]:
        """Each by itself."""
        return [_ArmChoice(self, np.array([number])) for number in range(len(self.q))]

    def choose(self, numbers: Indices | int) -> ArmConfiguration:
        """One configuration for all base poses, or one (N,) for each."""
        if not isinstance(numbers, np.ndarray):
            return self.singles[numbers]
        same = numbers.min() == numbers.max()
        return self.singles[numbers[0]] if same else _ArmChoice(self, numbers)


class _ArmChoice(ArmConfiguration):
    def __init__(self, table: ArmTable, numbers: Indices) -> None:
        super().__init__(table.loaded, table.q.take(numbers, axis=0))
        self._table, self._numbers = table, numbers

    def still_parts(self) -> list[tuple[Indices | slice, ArmConfiguration]]:
        if len(self.q) == 1:
            return super().still_parts()
        used = np.nonzero(np.bincount(self._numbers))[0]
        return [(np.nonzero(self._numbers == k)[0], self._table.singles[k]) for k in used]

    @cached_property
    def centres(self) -> Array:
        return self._table.centres.take(self._numbers, axis=1)

    @cached_property
    def holding(self) -> Array:
        return self._table.holding.take(self._numbers, axis=1)

    @cached_property
    def frames(self) -> Array:
        return self._table.frames.take(self._numbers, axis=0)

    @cached_property
    def box_poses(self) -> Array:
        return self._table.box_poses.take(self._numbers, axis=0)

    @cached_property
    def boxes(self) -> Array:
        return self._table.boxes.take(self._numbers, axis=0)

    @cached_property
    def self_clearance(self) -> Array:
        return self._table.self_clearance.take(self._numbers)
