"""Dense quadratic programs, solved by the DAQP that comes with CasADi."""

from __future__ import annotations

from functools import lru_cache

import casadi as ca
import numpy as np

from zmp_planner.arrays import Array

_ROW_BLOCK = 32  # rows are padded to a multiple, so that solvers are reused


@lru_cache(maxsize=32)
def _solver(variables: int, rows: int) -> ca.Function:
    shapes = {"h": ca.Sparsity.dense(variables, variables), "a": ca.Sparsity.dense(rows, variables)}
    return ca.conic("qp", "daqp", shapes, {"error_on_fail": False})


def solve_qp(
    hessian: Array, gradient: Array, rows: Array, slack: Array, lower: Array, upper: Array
) -> Array | None:
    """Minimise x'Hx / 2 + g'x where `slack + rows @ x >= 0` and x is in bounds, or None."""
    count = -(-len(rows) // _ROW_BLOCK) * _ROW_BLOCK
    by_column, least = np.zeros((len(gradient), count)), np.full(count, -np.inf)
    by_column[:, : len(rows)], least[: len(rows)] = rows.T, -slack
    by_column[0, len(rows) :] = 1.0
    inputs = [hessian, gradient, by_column, least, np.full(count, np.inf), lower, upper]
    inputs = [np.ascontiguousarray(values).ravel() for values in inputs]
    solution = np.zeros(len(gradient))
    buffer, evaluate = _solver(len(gradient), count).buffer()
    for number, values in enumerate(inputs):
        buffer.set_arg(number, values.data)
    buffer.set_res(0, solution.data)
    evaluate()
    return solution if buffer.stats()["success"] and np.isfinite(solution).all() else None
