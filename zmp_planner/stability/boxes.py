"""Gaps between boxes. A negative gap is an overlap."""

import numpy as np

from zmp_planner.arrays import Array

_EDGES_MATTER_BELOW = 0.1


def box_gap(first: Array, first_half: Array, second: Array, second_half: Array) -> Array:
    """A lower bound on the distance between boxes, whose sign is exact (separating axes).

    Poses are (N, 3, 4) and half sizes (N, 3).
    """
    into_first = first[:, :, :3].transpose(0, 2, 1)
    rotation = into_first @ second[:, :, :3]
    offset = np.einsum("nij,nj->ni", into_first, second[:, :, 3] - first[:, :, 3])
    spread = np.abs(rotation)
    along_first = np.abs(offset) - first_half - np.einsum("nij,nj->ni", spread, second_half)
    along_second = np.abs(np.einsum("nij,ni->nj", rotation, offset)) - second_half
    along_second -= np.einsum("nij,ni->nj", spread, first_half)
    gap = np.maximum(along_first, along_second).max(axis=1)
    if (near := gap < _EDGES_MATTER_BELOW).any():
        sides = rotation[near].transpose(0, 2, 1)
        axes = np.cross(np.eye(3)[None, :, None], sides[:, None]).reshape(-1, 9, 3)
        generators = np.concatenate(
            [np.eye(3) * first_half[near, :, None], sides * second_half[near, :, None]], axis=1
        )
        gap[near] = np.maximum(gap[near], _separation(axes, offset[near], generators))
    return gap


def _separation(axes: Array, offset: Array, generators: Array) -> Array:
    """The widest gap along any axis between `offset` and the sums of +-generators."""
    length = np.linalg.norm(axes, axis=2)
    gap = np.abs(np.einsum("nad,nd->na", axes, offset))
    gap -= np.abs(axes @ generators.transpose(0, 2, 1)).sum(axis=2)
    return np.where(length > 1e-9, gap / np.maximum(length, 1e-9), -10.0).max(axis=1)
