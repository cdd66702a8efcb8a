"""A slope-capped grid search with pure pursuit, behind `Pilot`'s interface."""

import math
import time

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

import zmp_planner as zp
from zmp_planner.execution.pilot import Command
from zmp_planner.planning.request import joint_ends
from zmp_planner.world.terrain.layers import resampled
from zmp_planner.world.terrain.surfaces import Bounds

_CELL, _PADDING = 1.0, 80.0  # m
_ROOM = 1.3  # m between the tracks and the middle of a trunk
_SPEED, _TURN_RATE, _JOINT_SPEED = 1.2, 0.3, 0.2  # about the planner's own mean speed
_ACCELERATION, _LOOK_AHEAD, _THERE = 0.5, 4.0, 0.3
_SHARPEST = 0.7  # rad; beyond it, the machine turns on the spot


class GridDriver:
    """It draws the arm in, and takes the shortest way over cells that are neither steep nor rough.

    Both are judged over the machine's width, and gentler cells cost less. It keeps off trunks.
    """

    def __init__(self, machine, terrain, request, cap_deg):
        began = time.perf_counter()
        self._machine, self._q = machine, joint_ends(machine, request)[0]
        self._path = _search(machine, terrain, request, cap_deg)
        status = zp.Status.NO_PATH if self._path is None else zp.Status.OK
        self.plan = zp.Plan(status, "", time.perf_counter() - began)
        self.state, self.reason = "FOLLOWING" if self.plan.ok else "STOPPED", ""
        self._reached, self._rates, self._gained_at = 0, np.zeros(2), None

    def step(self, now, state, _attitude):
        step = _JOINT_SPEED * 0.02
        self._q = self._q + np.clip(self._machine.home - self._q, -step, step)
        wanted = np.zeros(2)
        if self.state == "FOLLOWING" and np.allclose(self._q, self._machine.home):
            wanted = self._pursue(now, complex(state.x, state.y), state.yaw)
        self._rates += np.clip(wanted - self._rates, -_ACCELERATION * 0.02, _ACCELERATION * 0.02)
        return Command(*self._rates, dict(zip(self._machine.joint_names, self._q, strict=True)))

    def _pursue(self, now, place, yaw):
        gaps = np.abs(self._path[self._reached :] - place)
        nearest = int(gaps[:8].argmin())
        if nearest or self._gained_at is None:
            self._reached, self._gained_at = self._reached + nearest, now
        target = self._path[self._reached :][np.r_[gaps[nearest:-1] > _LOOK_AHEAD, True].argmax()]
        offset = (target - place) * np.exp(-1j * yaw)
        if gaps[-1] < _THERE or now - self._gained_at > 60:
            self.state = "ARRIVED" if gaps[-1] < _THERE else "STOPPED"
            return np.zeros(2)
        if abs(bearing := np.angle(offset)) > _SHARPEST:
            return np.array([0, math.copysign(_TURN_RATE, bearing)])
        speed = min(_SPEED * (1 - abs(bearing) / _SHARPEST / 2), 0.4 * gaps[-1] + 0.05)
        return np.array(
            [speed, np.clip(2 * speed * offset.imag / abs(offset) ** 2, -_TURN_RATE, _TURN_RATE)]
        )


def _search(machine, terrain, request, cap_deg):
    ends = np.array([(request.start.x, request.start.y), (request.goal.x, request.goal.y)])
    box = Bounds.around(*ends.T, _PADDING)
    x, y = (np.arange(box.low[k], box.high[k], _CELL) for k in (0, 1))
    heights, width = resampled(terrain, x, y)[0], machine.support.size[1] / _CELL
    smooth = ndimage.gaussian_filter(heights, width / 3)
    slope = np.degrees(np.arctan(np.hypot(*np.gradient(smooth, _CELL))))
    rough = ndimage.maximum_filter(np.abs(heights - smooth), round(width))
    free = (slope <= cap_deg) & (rough <= request.safety.max_roughness)
    for end in ends:  # the ends are given, whatever their slope
        free |= (np.hypot(x[:, None] - end[0], y - end[1]) < machine.support.size[0]) & np.isfinite(
            slope
        )
    if request.obstacles:
        trunks = KDTree([(each.x, each.y) for each in request.obstacles])
        near = machine.support.size[1] / 2 + _ROOM
        places = np.dstack(np.meshgrid(x, y, indexing="ij"))
        free &= trunks.query(places, distance_upper_bound=near)[0] > near
    free[[0, -1], :] = free[:, [0, -1]] = False
    cells, cost = np.flatnonzero(free), (1 + 2 * (slope / cap_deg) ** 2).ravel()
    graph = sparse.csr_matrix((free.size, free.size))
    for down, right in ((1, 0), (0, 1), (1, 1), (1, -1)):
        first = cells[free.flat[cells + down * len(y) + right]]
        weights = math.hypot(down, right) * cost[first]
        graph += sparse.csr_matrix((weights, (first, first + down * len(y) + right)), graph.shape)
    start, goal = np.rint((ends - box.low) / _CELL).astype(int) @ (len(y), 1)
    distances, toward = dijkstra(graph, directed=False, indices=goal, return_predecessors=True)
    if np.isinf(distances[start]):
        return None
    chain = [start]
    while chain[-1] != goal:
        chain.append(toward[chain[-1]])
    rows, columns = np.divmod(chain[:-1], len(y))
    return np.r_[x[rows] + 1j * y[columns], complex(*ends[1])]
