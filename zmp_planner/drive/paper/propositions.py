"""Song and Sharf's bounds on the ZMP at rest between two samples.

Each returns the least slack to half-planes, normal . point <= offset, with `normals` (H, 2).
"""

import numpy as np

from zmp_planner.arrays import Array, Mask


def turn_arc_slack(
    centre: Array, start: Array, turn: Array, normals: Array, offsets: Array
) -> Array:
    """Proposition 1: as the base turns by `turn` on a plane, the ZMP turns the other way.

    Its arc begins at `start` (..., 2), around the level-ground ZMP `centre`, with a radius of
    the centre of mass's height times tan(slope). `turn` is about the plane's normal.
    """
    arm = start - centre
    radius = np.linalg.norm(arm, axis=-1, keepdims=True)
    sweep = -np.asarray(turn)[..., None]
    to_normal = np.arctan2(normals[:, 1], normals[:, 0]) - np.arctan2(arm[..., 1:], arm[..., :1])
    faces_edge = (to_normal * np.sign(sweep)) % (2 * np.pi) < np.abs(sweep)
    extent = np.where(faces_edge, 1.0, np.maximum(np.cos(to_normal), np.cos(to_normal - sweep)))
    return (offsets - centre @ normals.T - radius * extent).min(axis=-1)


def slide_rectangle_slack(
    start: Array, end: Array, widening: Array, normals: Array, offsets: Array
) -> Array:
    """Proposition 2: over a short slide the ZMP stays in the rectangle of `start` and `end`.

    That holds only while pitch and roll are monotone, so the rectangle grows by `widening`.
    """
    half_size = np.abs(end - start) / 2 + widening
    return (offsets - (start + end) / 2 @ normals.T - half_size @ np.abs(normals).T).min(axis=-1)


def bulge(points: Array, inner: Mask) -> Array:
    """How far evenly sampled curves (..., N, 2) may leave their chords, (..., N - 1, 2).

    `inner` marks the samples that are not a curve's end. A parabola leaves its chord by an eighth
    of the second difference. Twice that is allowed, since the bend is only estimated.
    """
    bend = np.zeros_like(points)
    bend[..., 1:-1, :] = np.abs(np.diff(points, 2, axis=-2)) * inner[1:-1, None]
    return np.maximum(bend[..., :-1, :], bend[..., 1:, :]) / 4
