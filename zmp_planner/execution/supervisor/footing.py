"""How a machine stands on soil, beside how the map says it should; and what that forbids."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.goals.goal import State
from zmp_planner.planning.plan import Plan
from zmp_planner.stability.loaded_machine import ArmConfiguration
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.soil_limits import LEAN_ERROR, shift_per_tilt
from zmp_planner.stability.states import RestState
from zmp_planner.stability.trajectory import STEP, arm_moves
from zmp_planner.world.soil.contact import DIRECTIONS, MODEL_TOLERANCE
from zmp_planner.world.terrain.ground import Detail

LOOK_AHEAD = 1.5
"""The seconds of the plan that count, for its speed and its next arm move."""
NEXT_BUMP = 2.5
"""The RMS tilts that have to be left on ground that tilts more than it is mapped to."""
_ARM_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class Footing:
    """One measurement: the `state`, and the vertical `up` in the base frame."""

    state: State
    up: Array
    rest: RestState
    """The same state at rest on the map."""
    off: Array
    """Down ahead and to the left (rad), beyond what sinking and the mapped bumps explain."""

    @staticmethod
    def of(scene: PlanningScene, state: State, up: Array) -> Footing:
        q = np.array([[state.joints[name] for name in scene.machine.joint_names]])
        base_pose = scene.fit_base_pose(state.x, state.y, state.yaw, q=q, detail=Detail.FINE)
        rest = RestState(scene, base_pose, ArmConfiguration(scene.loaded, q), Detail.FINE)
        mapped, sway = base_pose.up[0], np.maximum(rest.tipping.sway[0], 0)
        off = np.arctan2(-up[:2], up[2]) - np.arctan2(-mapped[:2], mapped[2])
        # The soil may be anything from the softest to rock.
        return Footing(state, up, rest, np.nan_to_num(off - np.clip(off, -sway[2:], sway[:2])))

    @property
    def is_mapped(self) -> bool:
        return bool(np.isfinite(self.rest.base_pose.z[0]))


def climb_of(off: Array, way: int) -> float:
    """How far (rad) an unmapped mound lifts the leading end: the front (1) or the back (-1).

    One under a single track also rolls the machine, which then falls off it about a diagonal.
    """
    pitch = max(-way * off[0], 0.0)
    return float(np.hypot(pitch, min(abs(off[1]), pitch)))


def crest_fault(rest: RestState, off: Array, way: int, error: float) -> str:
    """Whether a machine that climbs an unmapped mound, ahead (1) or backward (-1), has to stop.

    It will fall off the crest by as much as it has climbed, and by what the mapped ground falls
    away beyond. A sudden tilt counts twice. The reserve has already been kept for mounds that are
    usual at that height `error` (m).
    """
    climb, usual, leading = climb_of(off, way), rest.scene.loaded.bump_tilt(error), 1 - way
    reserve = (rest.tipping.margin / shift_per_tilt(rest))[0, leading]
    if climb < max(NEXT_BUMP * usual, LEAN_ERROR):
        return ""
    # The mapped crest alone has been rehearsed, so it counts only as far as the mound does.
    if 2 * (climb + min(_falling_away(rest, way), climb)) + usual < reserve:
        return ""
    return (
        f"the ground rises {np.degrees(climb):.1f} degrees more than the map shows, and the "
        "machine could tip as it falls off the crest"
    )


def _falling_away(rest: RestState, way: int) -> float:
    """How far (rad) the mapped ground dips the leading end, within the next length."""
    scene, pose = rest.scene, rest.base_pose
    along = way * scene.support.size[0] * np.linspace(0, 1, 5)
    x, y = pose.x + along * np.cos(pose.yaw), pose.y + along * np.sin(pose.yaw)
    pitch = np.arctan(way * scene.fit_base_pose(x, y, pose.yaw, detail=Detail.FINE).rise_ahead)
    return float(np.fmax.reduce(pitch[0] - pitch, initial=0.0))


def arm_fault(rest: RestState, off: Array, plan: Plan, clock: float) -> str:
    """Whether the arm move that is due would tip a machine that is tilted `off` the map."""
    here, soon = clock / STEP, (clock + LOOK_AHEAD) / STEP
    of_the_arm = rest.scene.machine.arm
    is_due = plan.joints.velocity[int(here) : int(soon), of_the_arm].any()
    if np.linalg.norm(off) < LEAN_ERROR or not is_due:
        return ""
    moves = arm_moves(plan.joints.position[:, of_the_arm])
    first, last = next(move for move in moves if move[1] >= int(here))
    if (
        np.hypot(plan.base.x[first] - rest.base_pose.x[0], plan.base.y[first] - rest.base_pose.y[0])
        > 0.5
    ):
        return ""
    some = np.unique(np.linspace(max(first, here), last, _ARM_SAMPLES).astype(int))
    arm = ArmConfiguration(rest.scene.loaded, plan.joints.position[some])
    moving = RestState(rest.scene, rest.base_pose.repeated(len(some)), arm, Detail.FINE)
    pushed = np.c_[plan.zmp.x[some], plan.zmp.y[some]] - moving.zmp[0]
    toward = DIRECTIONS @ off
    left = (
        moving.tipping.margin
        - pushed @ DIRECTIONS.T
        - (toward + MODEL_TOLERANCE) * shift_per_tilt(moving)
    )
    if (short := -left[:, toward > 0].min()) <= 0:
        return ""
    return (
        f"the ground tilts {np.degrees(np.linalg.norm(off)):.1f} degrees more than the map shows, "
        f"and the arm's next move would be {short:.2f} m short of margin there"
    )
