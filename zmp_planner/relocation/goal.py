"""Find out where and how the machine can stand at a relocation's goal."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import Refusal, Status
from zmp_planner.relocation.gate import Gate
from zmp_planner.relocation.route import GOAL_RADIUS, GOAL_YAW_TOLERANCE, Goal
from zmp_planner.stability.rest import comfort, rest_slacks
from zmp_planner.stability.rig import Posture
from zmp_planner.stability.violation import describe
from zmp_planner.terrain.ground import Detail

_HEADINGS = 48


def viable_goal(
    gate: Gate, point: Array, yaw: float | None, joints: Mapping[str, float]
) -> Goal | None:
    """The goal itself if it will do, or else the best place within its tolerance.

    Raises a `Refusal` if the rules allow none, and returns None if only this gate does not.
    """
    scene, rig = gate.scene, gate.scene.rig
    gate.add_end(point)
    all_round = np.linspace(0, 2 * np.pi, _HEADINGS, endpoint=False)
    beside = 0.8 * GOAL_RADIUS * np.c_[np.cos(all_round), np.sin(all_round)][:: _HEADINGS // 8]
    exact = all_round if yaw is None else np.array([yaw])
    near = all_round if yaw is None else yaw + GOAL_YAW_TOLERANCE * np.array([0, 0.8, -0.8])
    nearest_miss: tuple[float, str, float] | None = None
    for offsets, headings in ((np.zeros((1, 2)), exact), (beside, near)):
        places = np.repeat(point + offsets, len(headings), axis=0)
        stance = scene.settle(places[:, 0], places[:, 1], np.tile(headings, len(offsets)))
        footing = gate.footing(stance, Detail.EXACT)
        best = np.full(len(stance), -np.inf)
        for arm, q in enumerate(gate.arms):
            room = gate.carry(footing, arm)[0] + footing.floor
            if joints:
                asked = Posture(rig, rig.machine.pose(joints, q)[None])
                room = np.minimum(room, comfort(rest_slacks(scene, stance, asked, driving=False)))
            best = np.maximum(best, room)
            if best.max() > 0.1 or footing.comfort.max() < 0:
                break
        if best.max() > 0:
            table = best.reshape(len(offsets), -1)
            place = int(table.max(axis=1).argmax())
            gate.add_end(point + offsets[place], float(best.max()))
            good = table[place] >= min(0.05, 0.5 * best.max())
            free = yaw is None and (not joints or good.all())
            leeway = 0.9 * GOAL_RADIUS - float(np.linalg.norm(offsets[place]))
            return Goal(point + offsets[place], None if free else headings[good], leeway)
        for q in gate.arms:
            slacks = rest_slacks(scene, stance, Posture(rig, q[None]), driving=True)
            if joints:
                asked = Posture(rig, rig.machine.pose(joints, q)[None])
                final = rest_slacks(scene, stance, asked, driving=False)
                slacks = {rule: np.minimum(slack, final[rule]) for rule, slack in slacks.items()}
            pose = int(comfort(slacks).argmax())
            rule = min(slacks, key=lambda rule: comfort({rule: slacks[rule]})[pose])
            miss = float(comfort(slacks)[pose]), rule, float(slacks[rule][pose])
            nearest_miss = max(miss, nearest_miss or miss)
            if miss[0] > 0:
                return None
            if footing.comfort.max() < -0.2:
                break
    assert nearest_miss is not None
    _, rule, slack = nearest_miss
    status = Status.GOAL_OFF_MAP if rule == "known_ground" else Status.GOAL_UNSTABLE
    where = f"at the goal ({point[0]:.2f}, {point[1]:.2f})"
    raise Refusal(status, f"{where}, in the best pose found, {describe(rig, rule, slack)}")
