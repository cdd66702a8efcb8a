"""The reduced arm: slew, and a reach that keeps the tool level."""

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array, Mask
from zmp_planner.model.machine.dynamics import Dynamics
from zmp_planner.model.machine.tree import Tree


@dataclass(frozen=True, eq=False)
class ReducedArm:
    """Two directions in joint space. Being linear, they keep the joints' own limits exact."""

    slew: int
    reach: Array
    """(joints,): the ratios in which the joints move when the arm reaches."""

    @property
    def directions(self) -> Array:
        """What a unit of slew and a unit of reach add to the joints, (joints, 2)."""
        return np.stack([np.eye(len(self.reach))[self.slew], self.reach], axis=1)

    def reach_range(self, q: Array, lower: Array, upper: Array) -> tuple[float, float]:
        """The least and the most of `reach` that can be added to `q`, a hair inside the limits."""
        moves = self.reach != 0
        ends = np.sort((np.array([lower, upper]) - q)[:, moves] / self.reach[moves], axis=0)
        return 0.998 * max(float(ends[0].max()), -np.pi), 0.998 * min(float(ends[1].min()), np.pi)


def derive_reduced_arm(
    tree: Tree, dynamics: Dynamics, home: Array, tool: tuple[int, Array], arm: Mask
) -> ReducedArm | None:
    """Find a vertical slew, a boom and a stick on the way to `tool`, or return None.

    The stick's ratio keeps the wrist's height at the home pose, to first order; with links of
    equal length it does so throughout. A third parallel joint keeps the tool's pitch. Only the
    joints of the `arm` count.
    """
    chain: list[int] = []
    index = tool[0]
    while index > 0:
        chain.insert(0, index)
        index = tree.bodies[index].parent
    chain = [
        index for index in chain if not (body := tree.bodies[index]).slides and arm[body.joint]
    ]
    if len({tree.bodies[index].joint for index in chain[:3]}) < 3:
        return None
    frames = dynamics.frames(home)[0]
    bodies = [tree.bodies[index] for index in chain]
    axes = [
        frames[i, :, :3] @ each.axis * each.ratio for i, each in zip(chain, bodies, strict=True)
    ]

    def parallel(first: Array, second: Array) -> bool:
        return bool(np.linalg.norm(np.cross(first, second)) < 0.05)

    if not parallel(axes[0], np.eye(3)[2]) or abs(axes[1][2]) > 0.05:
        return None
    if not parallel(axes[1], axes[2]):
        return None
    has_wrist = len(chain) > 3 and parallel(axes[1], axes[3])
    wrist = frames[chain[3], :, 3] if has_wrist else frames[tool[0]] @ tool[1][:, 3]
    boom_lift, stick_lift = (np.cross(axes[k], wrist - frames[chain[k], :, 3])[2] for k in (1, 2))
    if abs(boom_lift) > 5 * abs(stick_lift) or abs(stick_lift) < 1e-6:
        # A hanging stick cannot hold the height, and reaches well enough alone.
        boom, stick = 0.0, 1.0
    else:
        boom, stick = 1.0, -boom_lift / stick_lift
    reach = np.zeros(len(home))
    reach[bodies[1].joint], reach[bodies[2].joint] = boom, stick
    if has_wrist:
        reach[bodies[3].joint] = -(boom * axes[1] + stick * axes[2]) @ axes[3] / (axes[3] @ axes[3])
    return ReducedArm(bodies[0].joint, reach)
