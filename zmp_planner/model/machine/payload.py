"""What the machine holds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, axis_of, numbers_of, require_range
from zmp_planner.model.machine.rigid import SIDES, Box, Inertia, inertia_matrix, solid, transform

MOST_SWAY_DEG = 90.0
WOOD_DENSITY = 900.0
"""That of green timber (kg/m^3)."""
TREE_TILT_DEG = 20.0
"""How far a felled tree may lean while it is held, unless more is said."""
_SLENDER = 4.0  # times as long as it is thick, a load is a stem
# A tree with its crown, as a tapering rod: in shares of its length, and of its mass times that².
_TREE_CENTRE, _TREE_GYRATION = 0.4, 1 / 16


class _Unstated(tuple[float, ...]):
    """A centre of mass that nobody gave, so that it follows the box, in a changed copy too."""


@dataclass(frozen=True)
class Payload:
    """A load that is held rigidly, or hangs, in the machine's payload frame. SI units.

    Of `com`, `inertia` and `size`, what is left out follows from the rest, as for a uniform box.
    """

    mass: float = 0.0
    com: tuple[float, ...] = _Unstated((0.0, 0.0, 0.0))
    """By default, the centre of its box."""
    inertia: tuple[float, ...] = (0.0, 0.0, 0.0)
    """About `com`: ixx, iyy, izz, and optionally ixy, ixz, iyz. Zeros are its box's."""
    mass_range: tuple[float, ...] | None = None
    """The least and the most that it may weigh; the inertia scales with the mass.

    If `mass` is 0, `inertia` is that of the heaviest.
    """
    size: tuple[float, ...] | None = None
    """A box around the load."""
    centre: tuple[float, ...] | None = None
    """The box's centre, where that is not `com`."""
    max_tilt_deg: float | None = None
    """How far the frame's axis `upright` may lean from the vertical."""
    upright: tuple[float, ...] = (0.0, 0.0, 1.0)
    hang: float | None = None
    """How far (m) below the frame's origin its centre of mass swings freely, in place of `com`."""
    hang_range: tuple[float, ...] | None = None
    """The least and the most that this may be."""
    sway_deg: float = 2.0
    """How far what hangs may be swinging as a plan begins."""
    bunk_mass: float = 0.0
    """What lies in the machine's bunk, besides (kg)."""

    def __post_init__(self) -> None:
        com_follows = isinstance(self.com, _Unstated)
        for name in ("com", "inertia", "mass_range", "size", "centre", "hang_range"):
            if (values := getattr(self, name)) is not None or name in ("com", "inertia"):
                object.__setattr__(self, name, numbers_of(f"payload {name}", values))
        object.__setattr__(self, "upright", axis_of("payload upright", self.upright))
        require_range("payload mass", self.mass, 0, 1e7)
        inertia_matrix("payload inertia", self.inertia)
        for name, least in (("com", -100), ("centre", -100), ("size", 1e-3)):
            if (values := getattr(self, name)) is not None:
                if len(values) != 3:
                    raise InputError(f"payload {name} needs 3 numbers, not {len(values)}")
                for value in values:
                    require_range(f"payload {name}", value, least, 100)
        if com_follows:
            # The box of what hangs is placed from its centre of mass, which `hang` gives.
            centre = self.centre if self.hang is None else None
            object.__setattr__(self, "com", _Unstated(centre or (0.0, 0.0, 0.0)))
        if self.mass_range is not None:
            if len(self.mass_range) != 2:
                raise InputError("payload mass_range needs 2 numbers")
            require_range("the low end of payload mass_range", self.mass_range[0], 0, self.mass)
            require_range("the high end of payload mass_range", self.mass_range[1], self.mass, 1e7)
        if self.max_tilt_deg is not None:
            require_range("payload max_tilt_deg", self.max_tilt_deg, 0, 180)
        require_range("payload sway_deg", self.sway_deg, 0, MOST_SWAY_DEG)
        require_range("payload bunk_mass", self.bunk_mass, 0, 1e7)
        if self.hang is not None:
            require_range("payload hang", self.hang, 0.05, 100)
        if self.hang_range is not None:
            if self.hang is None or len(self.hang_range) != 2:
                raise InputError("payload hang_range needs 2 numbers, and a `hang` between them")
            low, high = self.hang_range
            require_range("the low end of payload hang_range", low, self.hang / 2, self.hang)
            require_range("the high end of payload hang_range", high, self.hang, 2 * self.hang)

    @property
    def heaviest(self) -> float:
        """The most that it may weigh (kg)."""
        return max(self.mass_range or (self.mass,))

    @property
    def has_mass(self) -> bool:
        """Whether anything may be held."""
        return bool(self.heaviest)

    @property
    def may_be_absent(self) -> bool:
        """Whether it may as well be that nothing is held."""
        return not min(self.mass_range or (self.mass,))

    @property
    def is_shapeless(self) -> bool:
        """Whether nothing is said of where its mass lies."""
        is_placed = not isinstance(self.com, _Unstated) or self.centre or self.hang
        return not (is_placed or self.size or any(self.inertia))

    def exchanged_for(self, load: Payload | None) -> Payload:
        """With another load in its place, or none, and what is in the bunk as it is."""
        return replace(load or Payload(), bunk_mass=self.bunk_mass)

    def cases(self) -> list[Inertia]:
        """The nominal load, then the ends of its range.

        Each rule is linear or monotone in the mass, so the ends stand for all that lies between.
        """
        per_kilogram = self.inertia_per_kilogram()
        return [
            Inertia(mass, np.array(self.com), mass * per_kilogram)
            for mass in dict.fromkeys([self.mass, *(self.mass_range or ())])
        ]

    def inertia_per_kilogram(self) -> Array:
        """The 3 x 3 inertia about `com` (m^2), as it is given or else as its box has it."""
        if self.has_mass and any(self.inertia):
            return self._given_inertia()
        box = self.box() if self.has_mass else None
        return np.zeros((3, 3)) if box is None else solid([box], 1.0).about_com

    def box(self) -> Box | None:
        """Its box in the payload frame, as it is given or else as it follows; None for no load."""
        pose = transform(self.centre or self.com)
        if self.size is not None:
            return Box.of_size(self.size, pose)
        if not self.has_mass:
            return None
        if any(self.inertia):
            return Inertia(1.0, pose[:3, 3], self._given_inertia()).uniform_box()
        sides, pose[:3, :3] = _timber_around(pose[:3, 3], self.heaviest)
        return Box.of_size(np.clip(sides, *SIDES), pose)

    def known_box(self) -> Box | None:
        """The part of that box that is surely there: without a `size`, only its centre."""
        box = self.box()
        if box is None or self.size is not None:
            return box
        return box.centre_only()

    @property
    def is_stem(self) -> bool:
        """Whether it is long and thin, as a tree is."""
        if (box := self.box()) is None:
            return False
        _, thickness, length = np.sort(box.half_size)
        return bool(length >= _SLENDER * thickness)

    def _given_inertia(self) -> Array:
        given_for = self.mass or self.heaviest
        return inertia_matrix("payload inertia", self.inertia) / given_for


def _timber_around(centre: Array, mass: float) -> tuple[Array, Array]:
    """The sides (3,) and axes (3, 3) of green wood of that `mass` (kg), with its `centre` there.

    That is a cube, unless it has to be longer to reach back to the frame that holds it.
    """
    volume, length = mass / WOOD_DENSITY, 2 * float(np.linalg.norm(centre))
    if length <= (side := np.cbrt(volume)):
        return np.full(3, side), np.eye(3)
    x, y, z = centre
    axes = transform(rpy=(0, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)))[:3, :3]
    return np.array([np.sqrt(volume / length)] * 2 + [length]), axes


def scaled(payload: Payload, share: float) -> Payload:
    """A load of the same shape, with that share of its mass."""
    masses = payload.mass_range and tuple(share * each for each in payload.mass_range)
    inertia = tuple(share * each for each in payload.inertia)
    return replace(payload, mass=share * payload.mass, inertia=inertia, mass_range=masses)


def as_upright_tree(payload: Payload, radius: float, height: float) -> Payload:
    """The load as a stem (m) that stands on the payload frame's origin. Its crown takes no room."""
    mass = payload.mass or payload.heaviest
    across = mass * _TREE_GYRATION * height**2
    return replace(
        payload,
        com=(0, 0, _TREE_CENTRE * height),
        inertia=(across, across, mass * radius**2 / 2),
        size=(2 * radius, 2 * radius, height),
        centre=(0, 0, height / 2),
    )
