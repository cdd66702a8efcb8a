"""The way into the compiled soil model."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array
from zmp_planner.model.machine.rigid import transform
from zmp_planner.model.vehicle.support import Support
from zmp_planner.model.vehicle.vehicle import Vehicle
from zmp_planner.world.soil.undercarriage import undercarriage
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.ground import Detail, Ground

MODEL_TOLERANCE = np.radians(0.5)
"""How far (rad) the slope that tips the model may be from that of a finely divided plate."""
ENERGY_RESERVE = 2.0
"""A machine must stay upright with this many times the kinetic energy that it has.

Rocking is chaotic, so one rehearsal does not meet each bump in the phase that a real run does.
"""

Result = TypeVar("Result")
_COARSE = 0.625  # of the contacts each way
DIRECTIONS = np.array([(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)])
"""Of tipping, in the base frame: ahead, left, back and right."""


@dataclass(frozen=True, eq=False)
class Tipping:
    """How near N standing machines are to tipping over."""

    margin: Array
    """(N, 4) by `DIRECTIONS`: how far (m) the ZMP can still be pushed before the soil gives way."""
    barrier: Array
    """(N, 4): the energy that it takes to tip, over the weight (m)."""
    tilt: Array
    """(N, 2): how far (rad) the machine leans from its resting plane, ahead and to the left."""
    sway: Array
    """(N, 4): how far (rad) it may lean under a push of 0.1 g. On a knoll that is much further."""
    spread: Array
    """(N,): how far (m) along the tracks the load lies from its centre, in the mean. A quarter of
    their length on even ground, it is nearly twice that across a hollow."""


@dataclass(frozen=True, eq=False)
class Bed:
    """A vehicle on ground of one stiffness (N/m^3) and coefficient of friction."""

    ground: Ground
    vehicle: Vehicle
    stiffness: float
    grip: float
    stiffnesses: _native.HeightField | None = None
    grips: _native.HeightField | None = None
    """Where they differ from place to place, for a machine that is `set_down`. `stiffness` is
    then the most that there is."""

    def tipping(
        self,
        base_pose: BasePose,
        mass: float,
        centres: Array,
        detail: Detail,
        bent: Support | None = None,
    ) -> Tipping:
        """How near a `mass` (kg) is to tipping, with `centres` (N or 1, 3) in the base frame.

        For a support that a hinge has `bent`, the directions are those of the line between its
        axles, which its sides run along.
        """
        support, axes = self.vehicle.support, base_pose.axes
        if support.hinge is not None and bent is not None:
            support, turn = bent.squared_up
            rotation = transform(rpy=(0, 0, turn))[:3, :3]
            centres, axes = centres @ rotation, rotation.T @ axes
        fineness = _COARSE if detail is Detail.COARSE else 1
        table = _native.tipping(
            self.ground.height_field,
            undercarriage(support, self.vehicle.suspension, fineness),
            self.stiffness,
            mass,
            np.broadcast_to(centres, (len(base_pose), 3)),
            base_pose.position,
            axes,
        )
        return Tipping(table[:, :4], table[:, 4:8], table[:, 8:10], table[:, 10:14], table[:, 14])

    def set_down(
        self, base_pose: BasePose, mass: float, body: Array, fineness: int = 1, step: float = 1.0
    ) -> _native.SoilModel:
        """A machine that has settled at the first of the poses.

        `body` is a row of `mass_distribution`. `fineness` and `step` scale the number of contacts
        and the time step.
        """
        return _native.SoilModel(
            self.ground.height_field,
            undercarriage(self.vehicle.support, self.vehicle.suspension, fineness),
            self.vehicle.drive.compiled(self.vehicle.steering_figures),
            self.stiffness,
            self.grip,
            mass,
            body,
            base_pose.position[0],
            base_pose.axes[0],
            step,
            self.stiffnesses,
            self.grips,
        )


def side_by_side(simulate: Callable[[Any], Result], cases: Iterable[Any]) -> list[Result]:
    """Two at a time: the compiled model runs without the GIL."""
    with ThreadPoolExecutor(2) as threads:
        return list(threads.map(simulate, cases))
