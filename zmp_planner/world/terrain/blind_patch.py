"""Fill in the ground that a machine hides from its own sensors."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from zmp_planner.arrays import Array, Mask
from zmp_planner.model.vehicle.support import Support
from zmp_planner.world.terrain.holes import fill_holes, holes_in, interpolate
from zmp_planner.world.terrain.noise import FINE_CELL
from zmp_planner.world.terrain.surfaces import Bounds, Cells, ElevationMap, Terrain

_MOST_SHADOW = 0.25  # of a ring; the edge of a cliff takes half
_SHADOW_MOUTH = 0.1  # of the blind radius
_RAYS, _LEAST_RIM = 72, 0.2  # and the share of them that must meet known ground
# Around the hull: the cells that the machine keeps from unknown ground, the reach (m) of a probe on
# a fine map, and the machine lengths by which its tail may swing as it drives off.
_KEPT_CELLS, _PROBE_REACH, _TAIL_SWING = 2.5, 0.4, 0.05
_TILT_FADE = 0.2  # machine lengths, over which a correction fades toward the rim
_LEAN = 0.025  # rad that sinking and bumps commonly explain
_MOST_BEND = 0.02  # machine lengths; a machine that leans further may only have rocked over a bump


@dataclass(frozen=True, eq=False)
class BlindPatch:
    """The ground that a machine at `pose` (x, y, yaw) hides from itself, within `radius` (m)."""

    pose: tuple[float, float, float]
    radius: float
    support: Support

    def fill(self, cells: Cells) -> Mask:
        """Fill the patch's heights in place. Returns which cells were filled."""
        (x, y), unknown = cells.centres(), np.isnan(cells.heights)
        filled = np.zeros_like(unknown)
        reach = self._reach(float(cells.size.max()))
        rows, columns = (
            np.searchsorted(axis, (at - reach, at + reach))
            for axis, at in zip((x, y), self.pose, strict=False)
        )
        near = np.s_[rows[0] : rows[1], columns[0] : columns[1]]
        if self.radius and unknown[near].any() and not unknown[near].all():
            origin = np.array([x[rows[0]], y[columns[0]]])
            filled[near] = self._fill(Cells(cells.heights[near], origin, cells.size))
        return filled

    def as_map(self, terrain: Terrain, max_hole: float, up: Array | None) -> ElevationMap | None:
        """The ground around the machine with the patch filled; None if there is none to fill.

        `up` is the vertical in the base frame, if an IMU has measured it.
        """
        here = Bounds.around(*self.pose[:2])
        reach = self._reach(float(terrain.cells(here).size.max()))
        cells = terrain.cells(here.padded(reach))
        fill_holes(cells, max_hole)
        if not (filled := self.fill(cells)).any():
            return None
        if up is not None:
            self._tilt(cells, filled, up)
        return cells.as_map()

    def _reach(self, cell: float) -> float:
        return 1.4 * self.radius + self._border(cell) + 3 * cell

    def _border(self, cell: float) -> float:
        probe = _PROBE_REACH * min(self.support.scale, 1.0) * (cell < FINE_CELL)
        return _KEPT_CELLS * cell + probe + _TAIL_SWING * float(self.support.size[0])

    def _places(self, cells: Cells) -> np.ndarray:
        """Each cell's centre in the level frame of the base: ahead + i left."""
        (x, y), (east, north, yaw) = cells.centres(), self.pose
        return (x[:, None] - east + 1j * (y - north)) * np.exp(-1j * yaw)

    def _fill(self, cells: Cells) -> Mask:
        """A hole is filled whole or not at all, except for the one that the machine stands in."""
        unknown, places, cell = np.isnan(cells.heights), self._places(cells), cells.size.max()
        labels, enclosed = holes_in(unknown)
        enclosed[labels[np.abs(places) > self.radius]] = False
        hidden, surrounded = enclosed[labels], True
        low, high, border = *np.sort(self.support.hull, axis=0)[[0, -1]], self._border(cell)
        under = _within(places, low - (border, 0), high) & unknown & ~hidden
        if under.any():
            own = np.isin(labels, labels[under])
            patch = (
                self._disc(unknown, np.abs(places), cell)
                if under.flat[np.abs(places).argmin()]
                else None
            )
            if not (surrounded := patch is not None):
                patch = self._seen_across(
                    unknown, places, _within(places, low - border, high + border)
                )
            hidden |= own & patch
        hidden[[0, -1], :] = hidden[:, [0, -1]] = False
        if hidden.any():
            _fill_smoothly(cells.heights, hidden, curved=surrounded)
        return hidden

    def _disc(self, unknown: Mask, distance: Array, cell: float) -> Mask | None:
        """The cells within the first ring around the machine that is mostly known, if any is."""
        near = distance <= self.radius
        ring = (distance[near] / cell).astype(int)
        unseen = np.bincount(ring, unknown[near]) / np.maximum(np.bincount(ring), 1)
        if not (rims := np.nonzero(unseen[1:] <= _MOST_SHADOW)[0] + 1).size:
            return None
        # A little of each shadow goes with it, since the machine keeps away from unknown cells.
        mouth = max(2 * cell, _SHADOW_MOUTH * self.radius)
        return near & (distance <= (rims[0] + 1) * cell + mouth)

    def _seen_across(self, unknown: Mask, places: np.ndarray, footprint: Mask) -> Mask:
        """The ground that the machine stands on, and what lies between it and known ground.

        Whatever else is unseen may be a cliff.
        """
        distance = np.abs(places)
        ray = (np.angle(places) / (2 * np.pi) * _RAYS).round().astype(int) % _RAYS
        rim, seen = np.full(_RAYS, np.inf), ~unknown & (distance <= self.radius)
        np.minimum.at(rim, ray[seen], distance[seen])
        # Near the machine, a ray is narrower than a cell.
        rim = np.where(np.isinf(rim), ndimage.minimum_filter1d(rim, 3, mode="wrap"), rim)
        met = np.isfinite(rim)
        across = distance <= np.where(met, np.minimum(1.1 * rim, self.radius), 0)[ray]
        return (footprint | across) & (met.mean() >= _LEAST_RIM)

    def _tilt(self, cells: Cells, filled: Mask, up: Array) -> None:
        """Tilt the filled ground toward the attitude that the machine is measured to have."""
        places, length = self._places(cells), float(self.support.size[0])
        contacts = (self.support.contacts @ (1, 1j)) * np.exp(1j * self.pose[2])
        index = (np.c_[contacts.real, contacts.imag] + self.pose[:2] - cells.origin) / cells.size
        from_rim = ndimage.distance_transform_edt(np.isnan(cells.heights) | filled, cells.size)
        weight = filled * np.minimum(from_rim / (_TILT_FADE * length), 1)
        bends = np.array([weight * places.real, weight * places.imag])
        fit = np.linalg.pinv(np.c_[np.ones(len(index)), self.support.contacts])[1:]
        present, *effects = (
            fit @ ndimage.map_coordinates(layer, index.T, order=1)
            for layer in (cells.heights, *bends)
        )
        missing = np.array(rises_of(up)) - present
        if (size := np.linalg.norm(missing)) > _LEAN:
            missing *= 1 - _LEAN / size
            # Where the tracks stand mostly on known ground, the bends have too little hold on them.
            gains = np.transpose(effects)
            amounts = np.linalg.solve(gains.T @ gains + 0.01 * np.eye(2), gains.T @ missing)
            bend = np.tensordot(amounts, bends, 1)
            cells.heights[:] += bend / max(np.abs(bend).max() / (_MOST_BEND * length), 1)


def rises_of(up: Array) -> tuple[float, float]:
    """The gradients ahead and to the left of a base in whose frame the vertical is `up`."""
    ahead = float(up[0] / np.hypot(up[1], up[2]))
    return ahead, float(up[1] / up[2] * np.hypot(1, ahead))


def _within(places: np.ndarray, low: Array, high: Array) -> Mask:
    x, y = places.real, places.imag
    return (x >= low[0]) & (x <= high[0]) & (y >= low[1]) & (y <= high[1])


def _fill_smoothly(heights: Array, hidden: Mask, *, curved: bool) -> None:
    """A quadratic or a plane through the ground around the patch, bent to meet its rim."""
    rows, columns = np.nonzero(hidden)
    width = max(2, int(np.ptp(rows)) // 6)
    window = np.s_[
        max(0, rows.min() - width) : rows.max() + width + 1,
        max(0, columns.min() - width) : columns.max() + width + 1,
    ]
    local, hidden = heights[window], hidden[window]
    u, v = np.meshgrid(*(np.linspace(-1, 1, size) for size in local.shape), indexing="ij")
    terms = np.stack([np.ones_like(u), u, v, u * u, u * v, v * v][: 6 if curved else 3], axis=-1)
    known = np.isfinite(local)
    level = local[known].mean()
    trend = level + terms @ np.linalg.lstsq(terms[known], local[known] - level, rcond=1e-3)[0]
    remainder = np.nan_to_num(local - trend)
    interpolate(remainder, hidden)
    local[hidden] = (trend + remainder)[hidden]
