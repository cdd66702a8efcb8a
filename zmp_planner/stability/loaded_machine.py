"""A machine with its load and rules, and that machine with its arm in given poses."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from zmp_planner.arrays import Array, Indices, Mask, without_repeats
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.machine.limits import BaseLimits
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.machine.pendulum import Pendulum
from zmp_planner.model.machine.plausibility import HEAVY
from zmp_planner.model.machine.rigid import Box, Inertia, transform
from zmp_planner.model.machine.tree import Shape
from zmp_planner.model.vehicle.steering import Steering
from zmp_planner.model.vehicle.support import Support
from zmp_planner.stability.boxes import box_gap
from zmp_planner.stability.safety import Safety
from zmp_planner.world.soil.doubt import tilt_per_height
from zmp_planner.world.soil.ground_models import GROUND_MODELS, IDEAL, GroundModel
from zmp_planner.world.terrain.local_terrain import LocalTerrain
from zmp_planner.world.terrain.surfaces import Terrain

PROBE_SPACING = 0.4
"""Between the points (m, at a `Support.scale` of 1) that are held against the ground."""
COARSE_PROBE_SPACING = 1.0
FAR = 10.0
"""A slack (m) so large that its exact value is of no interest."""
PAYLOAD, HULL = "the payload", "the undercarriage"
_TOUCHING = 0.02  # m; shapes this close in the home pose may be a hinge
_ON_THE_GROUND = 0.1  # m; a shape of the base that reaches lower is a track or a wheel
_NEAR = 0.3  # m; wider gaps between shapes need not be exact


@dataclass(frozen=True, eq=False)
class LoadedMachine:
    """A machine with its load, rules and limits: all that the rules need but the ground."""

    machine: Machine
    payload: Payload
    safety: Safety
    base_limits: BaseLimits
    centre_line_allowance: float = 0.0
    """Widens the centre-line rule (m) while a machine that starts outside it recovers."""
    soil_allowance: float = 0.0
    """The same for the soil margin."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "machine", self.machine.with_bunk_mass(self.payload.bunk_mass))

    @cached_property
    def pendulum(self) -> Pendulum | None:
        """What hangs from the arm's tip, if anything does."""
        return Pendulum.of(self.machine.hanger, self.payload)

    @property
    def support(self) -> Support:
        """Where the machine touches the ground."""
        return self.machine.support

    @property
    def soil(self) -> GroundModel:
        """The ground that the rules are for."""
        return GROUND_MODELS[self.safety.soil or IDEAL]

    @property
    def is_sprung(self) -> bool:
        """Whether its body leans on springs. On ideal ground nothing gives."""
        return self.soil.yields and self.machine.vehicle.suspension is not None

    def bump_tilt(self, height_error: Any) -> Any:
        """The RMS tilt (rad) that unmapped bumps of that RMS (m) give it."""
        return tilt_per_height(self.support) * height_error

    @cached_property
    def steering(self) -> Steering:
        """How the base moves on that ground."""
        return self.soil.steering_of(self.machine.vehicle.steering)

    @cached_property
    def loads(self) -> Array:
        """The payload's inertial parameters (mass cases, 10), the nominal case first."""
        return self.machine.loads(self.payload)

    @cached_property
    def heaviest(self) -> int:
        """The number of the heaviest of those."""
        return int(self.loads[:, 0].argmax())

    @cached_property
    def chassis(self) -> dict[int, Array]:
        """The bodies that stand on the ground, each with its 4 x 4 pose in the straight machine."""
        bodies, arm = self.machine.tree.bodies, self.machine.arm
        hinged = [k for k, body in enumerate(bodies) if k and not arm[body.joint]][:1]
        return {k: bodies[k].origin for k in (0, *hinged)}

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:
        """Every collision box, and the hull's outline. A body with none has that of its inertia."""
        tree, (low, high) = self.machine.tree, np.sort(self.support.hull, 0)[[0, -1]]
        shapes = list(tree.shapes)
        for body in sorted({*range(len(tree.bodies))} - {each.body for each in shapes}):
            if tree.inertias[body, 0] > HEAVY * self.machine.mass:
                box = Inertia.of(tree.inertias[body]).uniform_box()
                shapes.append(Shape(tree.bodies[body].name, body, box.centre_only(), True, box))
        cuts = [low[0], *([] if self.support.hinge is None else [self.support.hinge.x]), high[0]]
        for (body, pose), (back, front) in zip(
            self.chassis.items(), itertools.pairwise(cuts), strict=True
        ):
            middle = transform([(back + front) / 2, (low[1] + high[1]) / 2, 0])
            size = [front - back, high[1] - low[1], 1e-3]
            shapes.append(Shape(HULL, body, Box.of_size(size, np.linalg.solve(pose, middle))))
        if self.pendulum is None and (known := self.payload.known_box()) is not None:
            (body, grip), outer = self.machine.grip, self.payload.box() or known
            shapes.append(Shape(PAYLOAD, body, known.moved(grip), outer=outer.moved(grip)))
        return tuple(shapes)

    @cached_property
    def box_frames(self) -> tuple[list[int], Array]:
        """Each shape's body, and its 4 x 4 pose there."""
        return [s.body for s in self.shapes], np.array([s.box.pose for s in self.shapes])

    @cached_property
    def half_sizes(self) -> Array:
        """Half the sides (m) of each shape, (shapes, 3)."""
        return np.array([shape.box.half_size for shape in self.shapes])

    @cached_property
    def outer_half_sizes(self) -> Array:
        """The same for obstacles, which are also kept clear of boxes that are only inferred."""
        return np.array([(shape.outer or shape.box).half_size for shape in self.shapes])

    @cached_property
    def box_levers(self) -> Array:
        """What turns each shape's pose into those half edges and its centre, (shapes, 4)."""
        return np.c_[self.outer_half_sizes, np.ones(len(self.shapes))]

    @cached_property
    def is_of_the_base(self) -> Mask:
        """Which shapes (shapes,) are part of the base, and neither of the arm nor the load."""
        return np.array([s.body in self.chassis and s.link != PAYLOAD for s in self.shapes])

    @cached_property
    def is_a_tree(self) -> Mask:
        """Which shape (shapes,) is a held tree, if any is."""
        return np.array([s.link == PAYLOAD for s in self.shapes]) & self.payload.is_stem

    @cached_property
    def carried(self) -> list[int]:
        """The shapes that must stay off the ground: those that joints move, and the load."""

        def is_carried(shape: Shape) -> bool:
            if shape.link == PAYLOAD or shape.body not in self.chassis:
                return True
            lowest = shape.box.moved(self.chassis[shape.body]).corners[:, 2].min()
            return bool(shape.body and lowest > _ON_THE_GROUND * self.support.scale)

        return [k for k, shape in enumerate(self.shapes) if is_carried(shape)]

    def name_of(self, shape: int) -> str:
        """A shape's number, in words."""
        link = self.shapes[shape].link
        return link if link in (PAYLOAD, HULL) else f"link {link!r}"

    def probe_spacing(self, *, coarse: bool = False) -> float:
        return (COARSE_PROBE_SPACING if coarse else PROBE_SPACING) * min(self.support.scale, 1.0)

    @cached_property
    def base_skin(self) -> Array:
        """Points (P, 3) under the base's own shapes that the roughness rule does not protect.

        Tracks and wheels are meant to touch, so their ends may meet what the hull may. The points
        are raised by `safety.clearance`, which is for the arm and load.
        """
        support, safety = self.support, self.safety
        parts: list[Array] = [np.zeros((0, 3))]
        for shape in (each for each in self.machine.tree.shapes if not each.body):
            points = shape.box.skin(self.probe_spacing())
            if points[:, 2].min() < _ON_THE_GROUND * support.scale:
                points[:, 2] = np.maximum(points[:, 2], safety.max_roughness)
            parts.append(
                points[~support.shelters(points[:, :2]) | (points[:, 2] < safety.max_roughness)]
            )
        points = np.concatenate(parts)
        points = points[np.argsort(points[:, 2], kind="stable")]
        lowest = np.unique(points[:, :2].round(6), axis=0, return_index=True)[1]
        return points[lowest] + (0, 0, safety.clearance)

    @cached_property
    def shape_skins(self) -> dict[int, Array]:
        """Points (P, 3) on each carried shape, in its body's frame, by the shape's number.

        Those of a front frame are raised as in `base_skin`.
        """
        skins = {k: self.shapes[k].box.skin(self.probe_spacing()) for k in self.carried}
        for k in skins:
            if (body := self.shapes[k].body) in self.chassis and self.shapes[k].link != PAYLOAD:
                skins[k] = skins[k] + self.safety.clearance * self.chassis[body][2, :3]
        return skins

    @cached_property
    def skins(self) -> dict[int, Array]:
        """The same, by body."""
        skins: dict[int, list[Array]] = {}
        for number, points in self.shape_skins.items():
            skins.setdefault(self.shapes[number].body, []).append(points)
        return {body: np.concatenate(points) for body, points in skins.items()}

    @cached_property
    def collision_pairs(self) -> Indices:
        """The numbers (pairs, 2) of shapes that must stay apart.

        Shapes that touch in the home pose and are at most two joints apart (one, for the load) are
        a hinge or a telescope, and are left out. Approximate shapes cannot tell a near miss from a
        touch, so they are left out against their neighbours and whatever they touch there.
        """
        pairs = np.array(
            [
                (i, j)
                for i, j in itertools.combinations(range(len(self.shapes)), 2)
                if self.shapes[i].body != self.shapes[j].body
                and {self.shapes[i].body, self.shapes[j].body} != self.chassis.keys()
            ],
            dtype=int,
        ).reshape(-1, 2)
        gaps = ArmConfiguration(self, self.machine.home[None]).gaps(pairs)[0]
        keep = [
            gap > _TOUCHING * min(self.support.scale, 1.0)
            or self._joints_between(self.shapes[i].body, self.shapes[j].body)
            > (1 if self.shapes[j].link == PAYLOAD else 2)
            for (i, j), gap in zip(pairs, gaps, strict=True)
        ]
        bodies = [(self.shapes[i].body, self.shapes[j].body) for i, j in pairs]
        touching = {both for both, gap in zip(bodies, gaps, strict=True) if gap <= 0}
        for number, (pair, both) in enumerate(zip(pairs, bodies, strict=True)):
            shapes = [self.shapes[k] for k in pair]
            if any(shape.is_approximate for shape in shapes) and shapes[1].link != PAYLOAD:
                keep[number] &= both not in touching and self._joints_between(*both) > 1
        return pairs[np.array(keep, dtype=bool)]

    @property
    def hull_radius(self) -> float:
        """How far (m) the undercarriage reaches from the base's origin."""
        return self.support.radius

    @property
    def blind_radius(self) -> float:
        """Within how many metres of the start unknown ground is filled."""
        given = self.safety.blind_radius
        return 1.5 * self.hull_radius if given is None else given

    @cached_property
    def reach(self) -> float:
        """No part of the machine or load is ever further than this (m) from the base's origin."""
        machine, stretch = self.machine, [0.0]
        for body in machine.tree.bodies[1:]:
            travel = max(abs(machine.lower[body.joint]), abs(machine.upper[body.joint]))
            slide = abs(body.ratio) * travel if body.slides else 0.0
            stretch.append(stretch[body.parent] + float(np.linalg.norm(body.origin[:3, 3])) + slide)
        radius, _, bottom = (0, 0, 0) if self.pendulum is None else self.pendulum.outer_extent
        return (
            radius
            + bottom
            + max(
                stretch[s.body] + float(np.linalg.norm(s.box.pose[:3, 3]) + np.linalg.norm(half))
                for s, half in zip(self.shapes, self.outer_half_sizes, strict=True)
            )
        )

    def holding(self, payload: Payload) -> LoadedMachine:
        """The same with another load. Each is worked out only once."""
        if payload not in self._with_loads:
            self._with_loads[payload] = replace(self, payload=payload)
        return self._with_loads[payload]

    @cached_property
    def _with_loads(self) -> dict[Payload, LoadedMachine]:
        return {}

    def local_terrain(self, terrain: Terrain) -> LocalTerrain:
        """The ground under this machine, prepared as it moves."""
        return LocalTerrain(terrain, self.machine.support, self.safety.max_hole, self.blind_radius)

    def _joints_between(self, first: int, second: int) -> int:
        count = 0
        while first != second:
            first, second = min(first, second), self.machine.tree.bodies[max(first, second)].parent
            count += 1
        return count


class ArmConfiguration:
    """What the rules need to know of the arm at N joint positions `q` (N, joints)."""

    def __init__(self, loaded: LoadedMachine, q: Array) -> None:
        self.loaded = loaded
        self.q = q

    def at(self, poses: Indices) -> ArmConfiguration:
        """For some of the base's poses."""
        return self if len(self.q) == 1 else ArmConfiguration(self.loaded, self.q[poses])

    def still_parts(self) -> list[tuple[Indices | slice, ArmConfiguration]]:
        """Which base poses share each single configuration. There are none if the arm moves."""
        return [(slice(None), self)] if len(self.q) == 1 else []

    @cached_property
    def centres(self) -> Array:
        """The centre of mass for each mass case, (cases, N, 3)."""
        return np.array(
            [self.loaded.machine.centre_of_mass(self.q, load) for load in self.loaded.loads]
        )

    @cached_property
    def holding(self) -> Array:
        """The efforts (cases, N, joints, 3) that hold the arm, for gravity along each base axis."""
        efforts, (q, rows) = self.loaded.machine.dynamics.efforts, without_repeats(self.q)
        axes = GRAVITY * np.eye(3, 9)
        found = [[efforts(q, 0.0, 0.0, axis, load) for axis in axes] for load in self.loaded.loads]
        return np.moveaxis(np.array(found), 1, 3)[:, rows]

    @cached_property
    def frames(self) -> Array:
        """Each body's pose in the base frame, (N, bodies, 3, 4)."""
        return self.loaded.machine.dynamics.frames(self.q)

    @cached_property
    def box_poses(self) -> Array:
        """Each shape's pose in the base frame, (N, shapes, 3, 4)."""
        bodies, poses = self.loaded.box_frames
        return self.frames[:, bodies] @ poses

    @cached_property
    def boxes(self) -> Array:
        """What has to clear obstacles, (N, shapes, 4, 3).

        Each shape is three half edges and a centre, in the base frame.
        """
        return self.box_poses.swapaxes(2, 3) * self.loaded.box_levers[..., None]

    @cached_property
    def payload_axis(self) -> Array:
        """The payload frame's axis `upright` (N, 3) in the base frame."""
        (body, pose), axis = self.loaded.machine.grip, self.loaded.payload.upright
        return self.frames[:, body, :, :3] @ (pose[:3, :3] @ axis / np.linalg.norm(axis))

    @cached_property
    def self_clearance(self) -> Array:
        """The least gap (N,) between parts that must stay apart."""
        return self.gaps(self.loaded.collision_pairs).min(axis=1, initial=FAR)

    def gaps(self, pairs: Indices) -> Array:
        """A lower bound (N, pairs) on each gap, whose sign is exact."""
        poses, halves = self.box_poses, self.loaded.half_sizes
        # Most pairs are far apart, which the upright boxes around them show cheaply.
        (low, high), (first, second) = self._bounds, pairs.T
        apart = np.maximum(low[:, first] - high[:, second], low[:, second] - high[:, first])
        gaps = apart.max(axis=0).T
        pose, pair = np.nonzero(gaps < _NEAR)
        if not len(pose):
            return gaps
        first, second = first[pair], second[pair]
        exact = box_gap(poses[pose, first], halves[first], poses[pose, second], halves[second])
        gaps[pose, pair] = np.maximum(gaps[pose, pair], exact)
        return gaps

    @cached_property
    def height(self) -> Array:
        """The height (N,) of the centre of mass (m), in the mass case that has it highest."""
        return self.centres[..., 2].max(axis=0)

    @cached_property
    def lowest(self) -> Array:
        """The height (N,) of the arm's or load's lowest corner above the resting plane."""
        return self._bounds[0][2, self.loaded.carried].min(axis=0, initial=FAR)

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """The low and high corners (3, shapes, N) of the upright box around each shape."""
        # With the poses along the last axis, NumPy is several times quicker.
        *axes, centres = np.ascontiguousarray(self.box_poses.T)
        extent = np.einsum("jisn,sj->isn", np.abs(axes), self.loaded.half_sizes)
        return centres - extent, centres + extent

    def skin_below(self, height: float) -> Array:
        """Points (N, P, 3) on the arm and load, in the base frame: all that come below `height`."""
        parts: list[Array] = [np.zeros((len(self.q), 0, 3))]
        for body, points in self.loaded.skins.items():
            frames = self.frames[:, body]
            if height < np.inf:
                points = points[
                    (points @ frames[:, 2, :3].T + frames[:, 2, 3]).min(axis=1) < height
                ]
            parts.append(self.placed(body, points))
        return np.concatenate(parts, axis=1)

    def placed(self, body: int, points: Array) -> Array:
        """A body's own points (P, 3), in the base frame: (N, P, 3)."""
        frames = self.frames[:, body]
        return points @ frames[:, :, :3].transpose(0, 2, 1) + frames[:, None, :, 3]

    @cached_property
    def overhang(self) -> Array:
        """The points (P, 3) of a single pose that the roughness rule does not already protect."""
        points, safety = self.skin_below(np.inf)[0], self.loaded.safety
        sheltered = self.loaded.support.shelters(points[:, :2])
        sheltered &= points[:, 2] > safety.max_roughness + safety.clearance + 0.5
        return points[~sheltered]

    @cached_property
    def underside(self) -> Array:
        """The lowest point of `overhang` in each coarse cell, for search."""
        points = self.overhang[np.argsort(self.overhang[:, 2])]
        cells = np.floor(points[:, :2] / self.loaded.probe_spacing(coarse=True))
        return points[np.unique(cells, axis=0, return_index=True)[1]]
