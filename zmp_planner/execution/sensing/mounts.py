"""Sensors on links that the joints move, such as an IMU or an antenna on a slewing cab."""

from typing import NamedTuple

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.execution.sensing.frames import TransformTree
from zmp_planner.model.machine.model import Machine

_STEP = 0.002  # s, of the differences that give a mount's rates


class MountMotion(NamedTuple):
    """A sensor's pose (4 x 4) and its rates (3,) against the base, all in the base frame."""

    pose: Array
    velocity: Array = np.zeros(3)
    acceleration: Array = np.zeros(3)
    spin: Array = np.zeros(3)
    spin_rate: Array = np.zeros(3)


class Mount:
    """A frame with the 4 x 4 pose `offset` in one of the machine's links."""

    def __init__(self, machine: Machine, link: str, offset: Array) -> None:
        self._body, pose = machine.tree.link_frames[link]
        self._frames, self._offset = machine.dynamics.frames, pose @ offset

    @staticmethod
    def of(machine: Machine, frame: str, tree: TransformTree, now: float) -> "Mount | None":
        """None unless the URDF or tf has `frame` on a link that moves. May raise `LookupError`."""
        moving = {name for name, (body, _) in machine.tree.link_frames.items() if body}
        if not (carrier := tree.carrier_of(frame, moving)):
            return None
        return Mount(machine, carrier.rpartition("/")[2], tree.lookup(now)(carrier, frame))

    def pose(self, q: Array) -> Array:
        """Its 4 x 4 pose in the base frame, with the joints at `q`."""
        return np.r_[self._frames(q[None])[0, self._body] @ self._offset, [[0, 0, 0, 1]]]

    def motion(self, q: Array, qd: Array, qdd: Array) -> MountMotion:
        """How the joints move it."""
        before, now, after = (self.pose(q + t * qd + t**2 / 2 * qdd) for t in (-_STEP, 0, _STEP))
        rates = (after - before) / (2 * _STEP), (after - 2 * now + before) / _STEP**2
        skews = (rate[:3, :3] @ now[:3, :3].T for rate in rates)
        spins = ((each - each.T)[(2, 0, 1), (1, 2, 0)] / 2 for each in skews)
        return MountMotion(now, *(rate[:3, 3] for rate in rates), *spins)
