"""What hangs stays clear of the ground, of obstacles and of the machine, however it may swing."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.pendulum import DRIVING_SWAY
from zmp_planner.rules.rule import Rule, Scope
from zmp_planner.rules.sway import WIDEST_SWAY
from zmp_planner.stability.boxes import box_gap
from zmp_planner.stability.gaps import gaps_to_what_hangs
from zmp_planner.stability.loaded_machine import FAR, LoadedMachine
from zmp_planner.stability.states import RestState
from zmp_planner.stability.touch import STEEPNESS, tool_at
from zmp_planner.world.terrain.ground import Detail

_RIM = np.r_[0, np.exp(1j * np.linspace(0, 2 * np.pi, 12, endpoint=False))]
_EIGHTH_TURN = np.array([[1, 1, 0], [-1, 1, 0], [0, 0, np.sqrt(2)]]) / np.sqrt(2)
_WHAT = ("the ground", "an obstacle", "the machine")


class HangingClearance(Rule):
    """The slack is in metres.

    The load is an upright cylinder, widened by how far it may swing. Near an end of the motion,
    that is no further than its pivot is from there, since the load is still at the end itself.
    """

    name = "hanging_clearance"
    remedy = "more room, a higher tip or a shorter hang"
    scope = Scope.CLEARANCE
    search_weight = 0.5

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [] if loaded.pendulum is None else [self]

    def slack_at_rest(self, state: RestState) -> Array:
        return self.slacks(state).min(axis=0)

    def slacks(self, state: RestState) -> Array:
        """(3, N): to the ground, to obstacles and to the machine."""
        scene, pose, arm = state.scene, state.base_pose, state.configuration
        pendulum, safety = scene.loaded.pendulum, scene.safety
        assert pendulum is not None
        radius, _, bottom = pendulum.extent
        planned = pose if state.planned is None else state.planned
        aside, allowed = np.full(len(state), np.inf), np.zeros(len(state))
        is_at_an_end = np.zeros(len(state), dtype=bool)
        for end in scene.ends:
            gap = end.aside(planned, tool_at(planned, arm))
            aside, is_at_an_end = np.minimum(aside, gap), is_at_an_end | np.isfinite(gap)
            allowed = np.maximum(allowed, end.depth - STEEPNESS * gap)
        own = bottom * np.sin(np.where(is_at_an_end, WIDEST_SWAY, DRIVING_SWAY))
        swing = np.minimum(own, aside) + bottom * np.sin(pendulum.start_sway)
        # The map's axes, as rows in the base frame.
        axes, pivots = pose.rotation, scene.machine.pivots(arm.q)
        rim = np.outer(radius + swing, _RIM)[..., None]
        foot = (pivots - bottom * pose.up)[:, None]
        points = foot + rim.real * axes[:, None, 0] + rim.imag * axes[:, None, 1]
        ground = scene.least_height(pose, points, Detail.FINE) - safety.clearance + allowed
        # An octagon is the overlap of two squares, so the larger of their gaps holds.
        obstacles, machine = np.full((2, len(state)), -np.inf)
        for frame in (axes, _EIGHTH_TURN @ axes):
            middle, halves = _around(pendulum.outer_extent, swing, pivots, pose.up)
            box = np.concatenate([frame * halves[..., None], middle[:, None]], axis=1)[:, None]
            may_touch = aside <= pendulum.outer_extent[0] + 0.5
            obstacles = np.maximum(obstacles, gaps_to_what_hangs(state, box, may_touch))
            own_box = _around(pendulum.extent, swing, pivots, pose.up)
            machine = np.maximum(machine, self._gaps_to_the_machine(state, frame, *own_box))
        return np.array([ground, obstacles - safety.obstacle_gap, machine])

    def _gaps_to_the_machine(
        self, state: RestState, axes: Array, middle: Array, halves: Array
    ) -> Array:
        """(N,): from an upright box with these `axes`."""
        arm, loaded, gaps = state.configuration, state.scene.loaded, np.full(len(state), FAR)
        tip = loaded.machine.grip[0]
        near = tip, loaded.machine.tree.bodies[tip].parent
        own = np.concatenate([axes.transpose(0, 2, 1), middle[..., None]], axis=2)
        for k, shape in enumerate(loaded.shapes):
            if shape.body not in near or shape.body in loaded.chassis:
                poses = np.broadcast_to(arm.box_poses[:, k], own.shape)
                half = np.broadcast_to(loaded.half_sizes[k], halves.shape)
                gaps = np.minimum(gaps, box_gap(poses, half, own, halves))
        return gaps

    def blame(self, state: RestState) -> str:
        return f" {_WHAT[int(self.slacks(state)[:, 0].argmin())]}"

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return f"what hangs may swing {excess:.2f} m too close to"


def _around(
    extent: tuple[float, float, float], swing: Array, pivots: Array, up: Array
) -> tuple[Array, Array]:
    """The middle and the half sides (N, 3) of the upright box round a load that may `swing` (m)."""
    radius, top, bottom = extent
    halves = np.c_[radius + swing, radius + swing, np.full(len(swing), (bottom - top) / 2)]
    return pivots - (top + bottom) / 2 * up, halves


HANGING_CLEARANCE = HangingClearance()
