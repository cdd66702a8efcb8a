"""The rules for a machine at rest. A slack is how far inside a rule it is: negative is broken."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.stability.rig import FAR, Posture, Rig
from zmp_planner.stability.scene import Scene
from zmp_planner.terrain.ground import Detail
from zmp_planner.terrain.stance import Stance

Slacks = dict[str, Array]


@dataclass(frozen=True, eq=False)
class RestZmp:
    """The ZMP at rest, and the half-planes (normal . zmp <= offset) that it must stay in.

    The polygon's edges come first; while driving, the two sides of the centre-line rule follow.
    """

    points: Array
    """(cases, N, 2)."""
    normals: Array
    """(H, 2)."""
    offsets: Array
    """(cases, N, H), already drawn in by the margin and the slope error."""

    @property
    def slack(self) -> Array:
        """(N, H), in the worst mass case."""
        return (self.offsets - self.points @ self.normals.T).min(axis=0)


def rest_zmp(rig: Rig, stance: Stance, posture: Posture, *, driving: bool) -> RestZmp:
    safety, support = rig.safety, rig.machine.support
    centres, up = posture.centres, stance.up
    points = centres[..., :2] - centres[..., 2:] * (up[:, :2] / up[:, 2:])
    normals, edges = support.edges
    offsets = np.broadcast_to(edges - safety.margin, (len(stance), len(edges)))
    if driving and safety.centre_line:
        slope = np.degrees(stance.slope) + safety.slope_error_deg
        band = support.size[1] * np.maximum(0.5 - 0.4 * slope / 45, 0.1) + rig.centre_line_allowance
        normals = np.concatenate([normals, [(0, 1), (0, -1)]])
        offsets = np.c_[offsets, band + support.centre[1], band - support.centre[1]]
    if safety.slope_error_deg:
        # A tilt swings the weight about each line, on a lever that runs to the centre of mass.
        lever = np.hypot(offsets - centres[..., :2] @ normals.T, centres[..., 2:])
        offsets = offsets - safety.tilt_chord * lever / up[:, 2:]
    return RestZmp(points, normals, np.broadcast_to(offsets, (*points.shape[:2], len(normals))))


def footing_slacks(scene: Scene, stance: Stance, detail: Detail = Detail.EXACT) -> Slacks:
    """The rules that no pose of the arm can help with."""
    safety = scene.rig.safety
    roughness = scene.roughness(stance, detail)
    slacks = {
        "known_ground": np.where(np.isnan(roughness), -FAR, FAR),
        "roughness": np.where(np.isnan(roughness), FAR, safety.max_roughness - roughness),
    }
    if safety.friction is not None:
        doubt = safety.tilt_chord * np.hypot(1, safety.friction) / stance.up[:, 2]
        slacks["friction_at_rest"] = safety.friction - np.tan(stance.slope) - doubt
    if safety.max_slope_deg is not None:
        slacks["slope"] = safety.max_slope_deg - safety.slope_error_deg - np.degrees(stance.slope)
    return slacks


def balance_slacks(rig: Rig, stance: Stance, posture: Posture, *, driving: bool) -> Slacks:
    slack = rest_zmp(rig, stance, posture, driving=driving).slack
    edges = len(rig.machine.support.polygon)
    return {
        "margin_at_rest": slack[:, :edges].min(axis=1),
        "centre_line": slack[:, edges:].min(axis=1, initial=FAR),
    }


def clearance_slacks(
    scene: Scene, stance: Stance, posture: Posture, detail: Detail = Detail.EXACT
) -> Slacks:
    rig = scene.rig
    gap = rig.safety.clearance
    slacks = {
        "ground_clearance": scene.ground_clearance(stance, posture, detail) - gap,
        "obstacle_clearance": scene.obstacle_clearance(stance, posture) - gap,
        "self_clearance": np.broadcast_to(posture.self_clearance, len(stance)),
    }
    if (limit := rig.payload.max_tilt_deg) is not None:
        upright = np.clip((posture.payload_axis * stance.up).sum(axis=1), -1, 1)
        slacks["payload_tilt"] = limit - rig.safety.slope_error_deg - np.degrees(np.arccos(upright))
    return slacks


def rest_slacks(scene: Scene, stance: Stance, posture: Posture, *, driving: bool) -> Slacks:
    """Every rule at rest. One stance may serve many arm poses."""
    footing = footing_slacks(scene, stance)
    if len(stance) < len(posture.q):
        copies = np.zeros(len(posture.q), dtype=int)
        stance, footing = stance[copies], {rule: slack[copies] for rule, slack in footing.items()}
    return {
        **footing,
        **balance_slacks(scene.rig, stance, posture, driving=driving),
        **clearance_slacks(scene, stance, posture),
    }


# Each rule's slack, in metres of margin that are about as reassuring.
_WORTH = {
    "roughness": 2.0,
    "friction_at_rest": 2.0,
    "slope": 0.1,
    "payload_tilt": 0.1,
    "ground_clearance": 0.4,
    "obstacle_clearance": 0.5,
    "self_clearance": 5.0,
}


def comfort(slacks: Slacks) -> Array:
    """The least of all slacks on one scale, for search. It is negative where a rule is broken."""
    return np.min([slack * _WORTH.get(rule, 1.0) for rule, slack in slacks.items()], axis=0)
