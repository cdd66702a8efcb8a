"""Which way a machine faces, as far as its description shows that."""

import re
from collections.abc import Mapping

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.tree import Tree

_RUNNING_GEAR = re.compile(r"wheel|track|crawler|sprocket|idler|axle|tire|tyre|steer|frame|belt")
# The words and initials for each way, and how far (quarter turns) the front lies from it.
_WAYS = {"front|fore|f|f[lr]|[lr]f": 0, "left|l|[frb]l|l[fb]": -1, "rear|back|aft|[rb][lr]": 2}
_WAYS |= {"right|r|[frb]r|r[fb]": 1}
_FAIRLY_LONGER = 1.1
_GAP = 0.85  # of the cover along two tracks, below which the cover across them lies


def quarter_turns_to_front(
    tree: Tree, wheels: Mapping[str, tuple[Array, Array]], low_parts: Array
) -> tuple[int, bool]:
    """The quarter turns (0 to 3) from x toward y to the front, and whether names settle it.

    `low_parts` (N, 2, 2) are the least and the most x and y of each piece that is on the ground.
    Axles or tracks give the line of travel. Names such as `left_track` give its forward end; or
    else that is the frame's own x axis, or the end that an arm lies toward.
    """
    named = _named_front(tree)
    if wheels:
        sideways = bool(np.mean([abs(axle[0]) for axle, _ in wheels.values()]) > 0.7)
    elif (along := _line_of_the_tracks(low_parts)) is not None:
        sideways = bool(along)
    elif named:
        sideways = abs(named.imag) > abs(named.real)
    else:
        size = np.ptp(low_parts, axis=(0, 1))
        sideways = bool(size[1] > _FAIRLY_LONGER * size[0])
    ahead = named.imag if sideways else named.real
    if abs(ahead) > 0.5 * abs(named):
        return sideways + 2 * (ahead < 0), True
    return sideways + 2 * (sideways and _arm_offset(tree, low_parts) < 0), False


def _named_front(tree: Tree) -> complex:
    """Where links with names of opposite ways put the front, as x + iy; 0 if there are none."""
    places: dict[int, list[complex]] = {turns: [] for turns in _WAYS.values()}
    for link, (body, pose) in tree.link_frames.items():
        words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", link).lower())
        if body or not _RUNNING_GEAR.search(link.lower()):
            continue
        corners = [shape.box.corners for shape in tree.shapes if shape.link == link]
        x, y, _ = np.concatenate(corners).mean(axis=0) if corners else pose[:3, 3]
        for names, turns in _WAYS.items():
            places[turns] += [complex(x, y)] * any(re.fullmatch(names, word) for word in words)
    return sum(
        (
            complex(np.mean(places[way]) - np.mean(places[opposite])) * 1j**way
            for way, opposite in ((0, 2), (-1, 1))
            if places[way] and places[opposite]
        ),
        0j,
    )


def _line_of_the_tracks(parts: Array) -> int | None:
    """0 or 1 for x or y: the ground is covered all along two tracks, but not across them."""
    covers = []
    for spans in parts.transpose(2, 0, 1):
        low, high = spans[spans[:, 0].argsort()].T
        gaps = np.maximum(low[1:] - np.maximum.accumulate(high)[:-1], 0)
        covers.append(1 - gaps.max(initial=0) / max(high.max() - low.min(), 1e-9))
    return int(np.argmax(covers)) if min(covers) < _GAP * max(covers) else None


def _arm_offset(tree: Tree, low_parts: Array) -> float:
    """How far (m) along y the links lie from the middle, at their furthest."""
    middle = (low_parts[..., 1].min() + low_parts[..., 1].max()) / 2
    offsets = [pose[1, 3] - middle for body, pose in tree.link_frames.values() if not body]
    reach = max(offsets, key=abs)
    return float(reach) if abs(reach) > np.ptp(low_parts[..., 1]) / 2 else 0.0


def parts_on_the_ground(pieces: list[Array], height: float) -> Array:
    """The x and y extents (N, 2, 2) of the low groups (M, K, 3) of boxes or triangles.

    They are those whose lowest corner is within `height` (m) of the lowest of all.
    """
    spans = np.concatenate([np.stack([each.min(axis=1), each.max(axis=1)], 1) for each in pieces])
    return spans[spans[:, 0, 2] < spans[:, 0, 2].min() + height][..., :2]
