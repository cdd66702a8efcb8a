"""Inverse kinematics by damped least squares, for many poses of the base at once."""

import numpy as np

from zmp_planner.arrays import Array, Mask, wrap
from zmp_planner.goals.goal import GOAL_YAW_TOLERANCE
from zmp_planner.goals.reach import Reach
from zmp_planner.model.machine.model import Machine
from zmp_planner.world.terrain.base_pose import BasePose

_STEPS = 14
_STRIDE = 0.6  # rad or m that a joint may move in one
_DAMPING = 1e-3
_NUDGE = 1e-5  # rad or m, for the Jacobian
_AIM = 0.3  # of each tolerance, what a solution uses if it can; the rest is for the real machine
_OFF_THE_ENDS = 0.01  # rad or m by which joints stay within their ranges


def aimed(machine: Machine, point: Array, base_pose: BasePose, q: Array) -> Array:
    """A first guess (N, joints): the joints `q`, slewed toward the point."""
    q = np.tile(q, (len(base_pose), 1))
    if machine.reduced is None:
        return q

    def bearing(points: Array) -> Array:
        x, y, _ = (points - base_pose.position).T
        return np.arctan2(y, x)

    slew = np.eye(q.shape[1])[machine.reduced.slew]
    present, turned = (
        bearing(machine.tool_frames(base_pose.position, base_pose.rotation, each)[0])
        for each in (q, q + slew / 10)
    )
    way = np.sign(wrap(turned - present))
    return q + (way * wrap(bearing(point) - present))[:, None] * slew


def solved(
    machine: Machine, goal: Reach, point: Array, base_pose: BasePose, q: Array
) -> tuple[Array, Mask]:
    """The joints (N, joints) near `q` that bring the tool to the `point`, and which of them do."""
    lower, upper = machine.lower + _OFF_THE_ENDS, machine.upper - _OFF_THE_ENDS
    nudges = np.r_[np.zeros((1, len(lower))), _NUDGE * np.eye(len(lower))[machine.arm]]
    q, open_ = np.where(machine.arm, np.clip(q, lower, upper), q), np.arange(len(q))
    for _ in range(_STEPS):
        poses, tried = base_pose[np.repeat(open_, len(nudges))], q[open_, None] + nudges
        errors = _errors(machine, goal, point, poses, tried.reshape(len(poses), -1), _AIM)
        errors = errors.reshape(len(open_), len(nudges), -1)
        jacobian = (errors[:, 1:] - errors[:, :1]) / _NUDGE
        # A joint at its end is left out, unless the step leads back.
        pull, own = -jacobian @ errors[:, 0, :, None], q[open_][:, machine.arm, None]
        jacobian *= ~np.where(
            pull > 0, own >= upper[machine.arm, None], own <= lower[machine.arm, None]
        )
        normal = jacobian @ jacobian.swapaxes(1, 2) + _DAMPING * np.eye(len(nudges) - 1)
        step = -np.linalg.solve(normal, jacobian @ errors[:, 0, :, None])[..., 0]
        size = np.abs(step).max(axis=1, keepdims=True)
        moved = own[..., 0] + step * np.minimum(1, _STRIDE / np.maximum(size, 1e-12))
        q[np.ix_(open_, machine.arm)] = np.clip(moved, lower[machine.arm], upper[machine.arm])
        if not len(open_ := open_[size[:, 0] > 1e-3]):
            break
    errors = _errors(machine, goal, point, base_pose, q, 0.95)
    is_near = np.linalg.norm(errors[:, :3], axis=1) < 0.9 * goal.tolerance
    return q, is_near & ~errors[:, 3:].any(axis=1)


def _errors(
    machine: Machine, goal: Reach, point: Array, base_pose: BasePose, q: Array, share: float
) -> Array:
    """(N, 6): the offset (m), and the tilt and turn (rad) beyond a `share` of their limits."""
    offset, axis, turn = goal.errors(machine, point, base_pose, q)
    tilt, aside = np.arccos(np.clip(axis[:, 2:], -1, 1)), np.hypot(axis[:, :1], axis[:, 1:2])
    most = np.inf if goal.max_tilt_deg is None else share * np.radians(goal.max_tilt_deg) + 1e-4
    lean = np.maximum(tilt - most, 0) * axis[:, :2] / np.maximum(aside, 1e-9)
    return np.c_[
        offset, lean, turn - np.clip(turn, *share * GOAL_YAW_TOLERANCE * np.array([-1, 1]))
    ]
