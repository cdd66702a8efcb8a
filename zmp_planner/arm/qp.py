"""Dense quadratic programs, solved by the DAQP that comes with CasADi."""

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
    hessian: Array, gradient: Array, rows: Array, slack: Array, bounds: Array, near: float
) -> Array | None:
    """Minimise x'Hx / 2 + g'x where `slack + rows @ x >= 0` and x is in `bounds` (2, n), or None.

    Rows with less slack than `near` are tried alone first: a short step reaches no others.
    """
    tight = slack < near
    step = _solve(hessian, gradient, rows[tight], slack[tight], bounds)
    if step is None or tight.all() or (slack + rows @ step)[~tight].min() >= 0:
        return step
    return _solve(hessian, gradient, rows, slack, bounds)


def _solve(
    hessian: Array, gradient: Array, rows: Array, slack: Array, bounds: Array
) -> Array | None:
    count = (len(rows) // _ROW_BLOCK + 1) * _ROW_BLOCK
    by_column, least = np.zeros((len(gradient), count)), np.full(count, -np.inf)
    by_column[:, : len(rows)], least[: len(rows)] = rows.T, -slack
    by_column[0, len(rows) :] = 1.0
    inputs = [hessian, gradient, by_column, least, np.full(count, np.inf), *bounds]
    inputs = [np.ascontiguousarray(values).ravel() for values in inputs]
    solution = np.zeros(len(gradient))
    buffer, evaluate = _solver(len(gradient), count).buffer()
    for number, values in enumerate(inputs):
        buffer.set_arg(number, values.data)
    buffer.set_res(0, solution.data)
    evaluate()
    return solution if buffer.stats()["success"] and np.isfinite(solution).all() else None
