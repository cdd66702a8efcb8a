"""Cover a mesh with a few boxes."""

import numpy as np
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array
from zmp_planner.model.machine.rigid import Box

_MOST_BOXES = 4
_WORTH_A_CUT = 0.1  # of the volume of all the boxes
_WORTH_TURNING = 0.85  # a box along the link's axes is easier to read, so a turned one must gain
_SAMPLED = 600  # triangles by which a cut is chosen
_CUTS = (0.2, 0.35, 0.5, 0.65, 0.8)
_PIECES = 24  # along the mesh, that no triangle is longer than
_TURNS = Rotation.from_rotvec(
    [(0, 0, 0), *(axis * angle for axis in np.eye(3) for angle in np.radians(range(6, 90, 6)))]
).as_matrix()


def fit_boxes(triangles: Array) -> tuple[Box, ...]:
    """Each of the triangles (N, 3, 3) lies wholly within one of the boxes."""
    size = float(np.ptp(triangles.reshape(-1, 3), axis=0).max())
    parts, thinnest = [_subdivided(triangles, size / _PIECES)], max(size / 500, 1e-4)
    cuts = [_best_cut(parts[0], thinnest)]
    while len(parts) < _MOST_BOXES:
        best = int(np.argmax([gain for gain, _, _ in cuts]))
        gain, _, side = cuts[best]
        if gain < _WORTH_A_CUT * sum(volume for _, volume, _ in cuts):
            break
        whole, _ = parts.pop(best), cuts.pop(best)
        parts += [whole[side], whole[~side]]
        cuts += [_best_cut(part, thinnest) for part in parts[-2:]]
    return tuple(_box_around(part, thinnest) for part in parts)


def _subdivided(triangles: Array, longest: float) -> Array:
    """Halve long edges, so that a cut between triangles is nearly flat."""
    done = []
    while len(triangles):
        lengths = np.linalg.norm(triangles - np.roll(triangles, -1, axis=1), axis=2)
        long = lengths.max(axis=1) > longest
        done.append(triangles[~long])
        order = (lengths[long].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[long], order[..., None], axis=1).swapaxes(0, 1)
        triangles = np.r_[np.stack([a, (a + b) / 2, c], 1), np.stack([(a + b) / 2, b, c], 1)]
        if len(triangles) > 100_000:
            return np.concatenate([*done, triangles])
    return np.concatenate(done)


def _sample(triangles: Array) -> Array:
    """Spread evenly in space, since a mesh spends most of its triangles on small details."""
    centres = triangles.mean(axis=1)
    cells = ((centres - centres.min(axis=0)) / (np.ptp(centres, axis=0) + 1e-9) * 15).astype(int)
    first = np.unique(cells @ (256, 16, 1), return_index=True)[1]
    return triangles[first[:: len(first) // _SAMPLED + 1]]


def _axes(points: Array, thinnest: float) -> tuple[Array, float]:
    """Those of the smallest box found, as columns, and its volume."""
    offsets = points - points.mean(axis=0)
    principal = np.linalg.eigh(offsets.T @ offsets)[1]
    turns = np.r_[_TURNS, [principal * np.sign(np.linalg.det(principal))]]
    volumes = np.maximum(np.ptp(turns.transpose(0, 2, 1) @ offsets.T, axis=2), thinnest).prod(
        axis=1
    )
    best = int(volumes.argmin()) if volumes.min() < _WORTH_TURNING * volumes[0] else 0
    return turns[best], float(volumes[best])


def _best_cut(triangles: Array, thinnest: float) -> tuple[float, float, np.ndarray]:
    """The volume that it saves, the volume without it, and which triangles lie on one side."""
    sample = _sample(triangles)
    axes, volume = _axes(sample.reshape(-1, 3), thinnest)
    best = 0.0, axes[:, 0], 0.0
    for axis in axes.T:
        along = sample.mean(axis=1) @ axis
        for place in along.min() + np.multiply(_CUTS, np.ptp(along)):
            if 0 < (side := along < place).sum() < len(side):
                left = sum(
                    _axes(sample[each].reshape(-1, 3), thinnest)[1] for each in (side, ~side)
                )
                best = max(best, (volume - left, axis, place), key=lambda cut: cut[0])
    return best[0], volume, triangles.mean(axis=1) @ best[1] < best[2]


def _box_around(triangles: Array, thinnest: float) -> Box:
    pose = np.eye(4)
    pose[:3, :3] = _axes(_sample(triangles).reshape(-1, 3), thinnest)[0]
    local = triangles.reshape(-1, 3) @ pose[:3, :3]
    pose[:3, 3] = pose[:3, :3] @ (local.min(axis=0) + local.max(axis=0)) / 2
    return Box.of_size(np.maximum(np.ptp(local, axis=0), thinnest), pose)
