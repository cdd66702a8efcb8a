"""What the machine holds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.errors import InputError, axis_of, numbers_of, require_range
from zmp_planner.machine.rigid import Box, Inertia, inertia_matrix, transform

MOST_SWAY_DEG = 90.0
# A tree with its crown, as a tapering rod: in shares of its length, and of its mass times that².
_TREE_CENTRE, _TREE_GYRATION = 0.4, 1 / 16


@dataclass(frozen=True)
class Payload:
    """A load that is held rigidly, or hangs, in the machine's payload frame. SI units."""

    mass: float = 0.0
    com: tuple[float, ...] = (0.0, 0.0, 0.0)
    inertia: tuple[float, ...] = (0.0, 0.0, 0.0)
    """About `com`: ixx, iyy, izz, and optionally ixy, ixz, iyz."""
    mass_range: tuple[float, ...] | None = None
    """The least and the most that it may weigh; the inertia scales with the mass.

    If `mass` is 0, `inertia` is that of the heaviest.
    """
    size: tuple[float, ...] | None = None
    """A box around the load. Without one, only `com` is kept clear of things."""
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
    def has_mass(self) -> bool:
        """Whether anything may be held."""
        return bool(self.mass or max(self.mass_range or (0.0,)))

    def exchanged_for(self, load: Payload | None) -> Payload:
        """With another load in its place, or none, and what is in the bunk as it is."""
        return replace(load or Payload(), bunk_mass=self.bunk_mass)

    def cases(self) -> list[Inertia]:
        """The nominal load, then the ends of its range.

        Each rule is linear or monotone in the mass, so the ends stand for all that lies between.
        """
        matrix = inertia_matrix("payload inertia", self.inertia)
        given_for = self.mass or max(self.mass_range or (0.0,))
        return [
            Inertia(mass, np.array(self.com), matrix * (mass / given_for if given_for else 0.0))
            for mass in dict.fromkeys([self.mass, *(self.mass_range or ())])
        ]

    def box(self) -> Box | None:
        """Its collision box in the payload frame; None if there is no load."""
        if self.size is None and not self.has_mass:
            return None
        return Box.of_size(self.size or (1e-3,) * 3, transform(self.centre or self.com))


def scaled(payload: Payload, share: float) -> Payload:
    """A load of the same shape, with that share of its mass."""
    masses = payload.mass_range and tuple(share * each for each in payload.mass_range)
    inertia = tuple(share * each for each in payload.inertia)
    return replace(payload, mass=share * payload.mass, inertia=inertia, mass_range=masses)


def upright_tree(mass: float, radius: float, height: float) -> Payload:
    """A stem (kg and m) that stands on the payload frame's origin. Its crown takes no room."""
    across = mass * _TREE_GYRATION * height**2
    return Payload(
        mass,
        (0, 0, _TREE_CENTRE * height),
        (across, across, mass * radius**2 / 2),
        size=(2 * radius, 2 * radius, height),
        centre=(0, 0, height / 2),
    )
