"""Move a route aside by a little: against its slides, and away from where it breaks a rule.

Only a drive can steer, and least beside a halt. So a shift is a smooth function of the *steerable
distance*, which stands still in a turn on the spot.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import ndimage

from zmp_planner.arrays import Array, Indices, running_total
from zmp_planner.drive.search.arcs import Path
from zmp_planner.drive.traversability.states import StateValidator
from zmp_planner.world.terrain.ground import Detail

# In machine lengths.
_WIDTH = 0.7  # of the Gaussian over which a shift comes and goes
_NUDGES = np.array(
    [*product([0], [0, 0.02, -0.02, 0.06, -0.06], [0, 0.06, -0.06]), (0.05, 0, 0), (-0.05, 0, 0)]
)
"""Ahead, to the left, and to the left for each width ahead: which turns it."""


def steerable(legs: list[Path], length: float) -> list[Array]:
    """That distance (m) at each pose of each leg, for a machine of `length` (m)."""
    found: list[Array] = [np.zeros(1)]
    for leg in legs:
        marks = running_total(np.abs(leg.arcs[:, 0]))
        middles = (marks[1:] + marks[:-1]) / 2
        to_halt = np.minimum(np.minimum(middles, marks[-1] - middles) / (_WIDTH * length), 1)
        found.append(found[-1][-1] + running_total(np.diff(marks) * np.sin(np.pi / 2 * to_halt)))
    return found[1:]


def against_slides(along: list[Array], slides: list[Array], length: float) -> list[Array]:
    """The shifts (N + 1, 2) with which legs that have those slides come back to their path."""
    before = np.cumsum([np.zeros(2), *(slide[-1] for slide in slides)], axis=0)
    if not (total := along[-1][-1]):
        return [each + 0 * slide for each, slide in zip(before, slides, strict=False)]
    even = np.linspace(0, total, int(10 * total / (_WIDTH * length)) + 3)
    slid = np.concatenate([each + slide for each, slide in zip(before, slides, strict=False)])
    # Mirrored about both ends, what its trend leaves of the slide stays 0 there.
    trend = np.outer(even / total, before[-1])
    rest = (_interpolated(even, np.concatenate(along), slid) - trend)[1:-1]
    cycle = np.r_[[[0, 0]], rest, [[0, 0]], -rest[::-1]]
    smooth = ndimage.gaussian_filter1d(cycle, _WIDTH * length / even[1], axis=0, mode="wrap")
    wanted = trend + smooth[: len(even)]
    return [
        each - _interpolated(own, even, wanted) for each, own in zip(before, along, strict=False)
    ]


def nudge(
    states: StateValidator, poses: Array, numbers: Indices, along: Array, worst: int
) -> Callable[[Array], Array] | None:
    """The shift that does most for close poses (N, 3) around the `worst`; None if none helps.

    `numbers` are of their configurations, and `along` is their steerable distance.
    """
    length, yaw = states.scene.support.size[0], poses[worst, 2]
    ahead, left = np.array([(np.cos(yaw), np.sin(yaw)), (-np.sin(yaw), np.cos(yaw))])

    def shifts(places: Array, sizes: Array) -> Array:
        # Less its mirror images, so that it leaves the route's ends where they are.
        mirrored = np.array([places, -places, 2 * along[-1] - places])
        widths = (mirrored - along[worst]) / (_WIDTH * length)
        bells = np.exp(-(widths**2) / 2) * np.c_[[1, -1, -1]]
        even, odd = bells.sum(axis=0), (bells * widths).sum(axis=0)
        on, aside, turning = length * sizes.T[..., None]
        return (on * even)[..., None] * ahead + (aside * even + turning * odd)[..., None] * left

    some = np.flatnonzero(np.abs(along - along[worst]) < 2.5 * _WIDTH * length)
    some = some[(some - worst) % 3 == 0]
    if len(some) < 3:
        return None
    own, moved = poses[some], shifts(along[some], _NUDGES)
    heading = np.exp(1j * own[:, 2])
    driven = (np.gradient(own[:, :2] @ (1, 1j)) / heading).real
    turned = (np.gradient(moved @ (1, 1j), axis=1) / heading).imag * driven / (driven**2 + 1e-4)
    tried = own + np.dstack([moved, turned])
    slack = states.slack(tried.reshape(-1, 3), np.tile(numbers[some], len(_NUDGES)), Detail.FINE)
    faults = (
        (np.minimum(np.nan_to_num(slack, nan=-1.0), 0) ** 2).reshape(len(_NUDGES), -1).sum(axis=1)
    )
    best = int(faults.argmin())
    return (lambda places: shifts(places, _NUDGES[[best]])[0]) if best else None


def _interpolated(places: Array, known: Array, rows: Array) -> Array:
    return np.transpose([np.interp(places, known, column) for column in rows.T])
