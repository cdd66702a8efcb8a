"""Evaluate a CasADi expression on many rows of a NumPy array.

CasADi's own machine takes one row at a time. The compiled core runs the same instructions on
sixteen, which is several times faster and needs no compiler on the vehicle.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from zmp_planner import _native
from zmp_planner.arrays import Array

# The numbers of `Operation` in native/tape.hpp. A square and a doubling repeat their operand.
_OPERATIONS = {
    ca.OP_INPUT: 0,
    ca.OP_OUTPUT: 1,
    ca.OP_CONST: 2,
    ca.OP_ADD: 3,
    ca.OP_TWICE: 3,
    ca.OP_SUB: 4,
    ca.OP_MUL: 5,
    ca.OP_SQ: 5,
    ca.OP_NEG: 6,
    ca.OP_SIN: 7,
    ca.OP_COS: 8,
}


class Batched:
    """A function from input rows to an output row. It may be called from several threads."""

    def __init__(self, inputs: Sequence[ca.SX], output: ca.SX) -> None:
        self._widths = [symbol.numel() for symbol in inputs]
        function = ca.Function("batched", [ca.vertcat(*inputs)], [ca.densify(ca.cse(output))])
        instructions = [_instruction(function, k) for k in range(function.n_instructions())]
        self._tape = _native.Tape(instructions, function.sz_w(), sum(self._widths), output.numel())
        self.function = function

    def __call__(self, *inputs: ArrayLike) -> Array:
        """Each input is (N, width), or anything that broadcasts to it. Returns (N, outputs)."""
        arrays = [np.asarray(values, dtype=float) for values in inputs]
        lengths = {len(array) for array in arrays if array.ndim == 2} - {1}
        rows = np.empty((lengths.pop() if lengths else 1, sum(self._widths)))
        column = 0
        for array, width in zip(arrays, self._widths, strict=True):
            rows[:, column : column + width] = array
            column += width
        return self._tape.run(rows)


def _instruction(function: ca.Function, number: int) -> tuple[int, int, int, int, float]:
    """The operation, its target, its two operands and its constant."""
    code, operands = function.instruction_id(number), function.instruction_input(number) or [0]
    # An input or output is named by its argument, of which there is one, and then by its column.
    first = operands[-1 if code == ca.OP_INPUT else 0]
    constant = function.instruction_constant(number) if code == ca.OP_CONST else 0.0
    return _OPERATIONS[code], function.instruction_output(number)[-1], first, operands[-1], constant
