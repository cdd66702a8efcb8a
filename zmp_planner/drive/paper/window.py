"""The optimal control problem of one window of a drive: its shape and its speed, together.

Control points slide sideways within a corridor that the search has probed. What the ground does to
the machine enters as limits on speed and acceleration, so the problem is the same for every
machine and is built once.
"""

import threading
from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from zmp_planner.arrays import Array
from zmp_planner.motion.primitives import DEGREE

SPANS = 30
_NODES = SPANS + 1
_POINTS = SPANS + DEGREE
_STEERING_PRICE = 20.0  # s m^2, on changes of curvature
_SHIFT_PRICE = 0.002
_IN_USE = threading.Lock()  # the solver keeps the outcome of its last call
_SLOWEST = 0.01  # (m/s)^2


@dataclass(frozen=True, eq=False)
class Window:
    """Rows are the window's nodes, `SPANS + 1` or fewer. Pairs are (low, high)."""

    derivatives: Array
    """(nodes, 2, 2): the curve's first and second derivative."""
    weights: Array
    """(nodes, 3, DEGREE): of each node's control points, in position and those derivatives."""
    normals: Array
    """(nodes + DEGREE - 1, 2): the direction in which each control point may slide."""
    movable: np.ndarray
    stretch: Array
    """Distance along the ground for each metre seen from above."""
    offset: Array
    heading: Array
    squared_speed: Array
    """The ceiling that bumps and limits set."""
    acceleration: Array
    sideways: Array
    yaw_acceleration: float


@cache
def solver() -> ca.Function:
    """The IPOPT problem of a window, which is built on the first call."""
    shift, squared = ca.SX.sym("shift", _POINTS), ca.SX.sym("squared", _NODES)
    data = ca.SX.sym("data", 5 + 3 * DEGREE, _NODES)
    normals = ca.SX.sym("normals", 2, _POINTS)
    offset, heading, curvature, speed = [], [], [], []
    for node in range(_NODES):
        local = slice(node, node + DEGREE)
        weights = ca.reshape(data[5:, node], DEGREE, 3) * ca.repmat(shift[local], 1, 3)
        tangent = data[0:2, node] + normals[:, local] @ weights[:, 1]
        bend = data[2:4, node] + normals[:, local] @ weights[:, 2]
        speed.append(ca.norm_2(tangent))
        offset.append(ca.sum1(weights[:, 0]))
        heading.append(_cross(data[0:2, node], tangent) / ca.dot(data[0:2, node], tangent))
        curvature.append(_cross(tangent, bend) / speed[-1] ** 3)
    kappa, along = ca.vertcat(*curvature), ca.vertcat(*speed) * data[4, :].T
    length = (along[1:] + along[:-1]) / 2
    acceleration = ca.diff(squared) / (2 * length)
    steering = ca.diff(kappa) / length
    yaw_acceleration = steering * (squared[1:] + squared[:-1]) / 2
    yaw_acceleration += (kappa[1:] + kappa[:-1]) / 2 * acceleration
    rate = ca.sqrt(squared)
    seconds = ca.sum1(2 * length / (rate[1:] + rate[:-1]))
    cost = seconds + _STEERING_PRICE * ca.dot(length, steering**2) + _SHIFT_PRICE * ca.sumsqr(shift)
    rules = [*offset, *heading, kappa * squared, acceleration, yaw_acceleration]
    problem = {
        "x": ca.vertcat(shift, squared),
        "p": ca.vertcat(ca.vec(data), ca.vec(normals)),
        "f": cost,
        "g": ca.vertcat(*rules),
    }
    # A rough optimum will do: only its shape is kept, and that is tested and timed afresh.
    ipopt = {"print_level": 0, "sb": "yes", "max_iter": 30, "tol": 0.1, "mu_init": 1e-2}
    ipopt |= {"compl_inf_tol": 1e-2, "constr_viol_tol": 0.05, "fast_step_computation": "yes"}
    ipopt |= {"min_refinement_steps": 0, "constr_mult_init_max": 0}
    ipopt |= {"mumps_pivot_order": 0, "mumps_scaling": 0, "mumps_permuting_scaling": 0}
    options = {
        "print_time": False,
        "calc_lam_p": False,
        "show_eval_warnings": False,
        "ipopt": ipopt,
    }
    return ca.nlpsol("window", "ipopt", problem, options)


def _cross(first: ca.SX, second: ca.SX) -> ca.SX:
    return first[0] * second[1] - first[1] * second[0]


def solve_window(window: Window) -> Array | None:
    """How far each control point should slide; None on failure."""
    nodes, points = len(window.stretch), len(window.normals)

    def padded(values: Array, count: int, fill: ArrayLike) -> Array:
        """A short window goes on along a straight on which nothing is ruled."""
        result = np.empty((count, *values.shape[1:]))
        result[:], result[: len(values)] = fill, values
        return result

    data = np.c_[
        window.derivatives.reshape(nodes, 4), window.stretch, window.weights.reshape(nodes, -1)
    ]
    data = padded(data, _NODES, np.r_[1, 0, 0, 0, 1, np.zeros(3 * DEGREE)])
    yaw = np.tile([-window.yaw_acceleration, window.yaw_acceleration], (nodes - 1, 1))
    free = (-np.inf, np.inf)
    rules = np.concatenate(
        [padded(pairs, _NODES, free) for pairs in (window.offset, window.heading, window.sideways)]
        + [padded(pairs, SPANS, free) for pairs in (window.acceleration, yaw)]
    )
    reach = padded(np.where(window.movable, 3.0, 0.0), _POINTS, 0.0)
    ceiling = padded(np.maximum(window.squared_speed, _SLOWEST), _NODES, _SLOWEST)
    first_guess = np.clip(padded(0.5 * window.squared_speed, _NODES, 0.0), _SLOWEST, ceiling)
    with _IN_USE:
        result = solver()(
            x0=np.r_[np.zeros(_POINTS), first_guess],
            p=np.r_[data.ravel(), padded(window.normals, _POINTS, 0.0).ravel()],
            lbx=np.r_[-reach, np.full(_NODES, _SLOWEST)],
            ubx=np.r_[reach, ceiling],
            lbg=rules[:, 0],
            ubg=rules[:, 1],
        )
        return result["x"].full()[:points, 0] if solver().stats()["success"] else None
