"""Evaluate a CasADi expression on many rows of a NumPy array, without conversions."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from zmp_planner.arrays import Array

_CHUNKS = (256, 16, 1)


class Batched:
    """A function from input rows to an output row. It may be called from several threads."""

    def __init__(self, inputs: Sequence[ca.SX], output: ca.SX) -> None:
        self._widths = [symbol.numel() for symbol in inputs]
        self._outputs = output.numel()
        self.function = ca.Function("batched", [ca.vertcat(*inputs)], [ca.densify(ca.cse(output))])
        self._maps = [(size, self.function.map(size)) for size in _CHUNKS]

    def __call__(self, *inputs: ArrayLike) -> Array:
        """Each input is (N, width), or anything that broadcasts to it. Returns (N, outputs)."""
        arrays = [np.asarray(values, dtype=float) for values in inputs]
        lengths = {len(array) for array in arrays if array.ndim == 2} - {1}
        count = lengths.pop() if lengths else 1
        rows = np.empty((count, sum(self._widths)))
        column = 0
        for array, width in zip(arrays, self._widths, strict=True):
            rows[:, column : column + width] = array
            column += width
        result = np.empty((count, self._outputs))
        done = 0
        for size, mapped in self._maps:
            if count - done < size:
                continue
            buffer, evaluate = mapped.buffer()
            while count - done >= size:
                if rows.size:
                    buffer.set_arg(0, rows[done : done + size].data)
                buffer.set_res(0, result[done : done + size].data)
                evaluate()
                done += size
        return result
