"""On soil, turns on the spot slide the machine off the route that the search has validated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.motion.primitives import Drive, Turn
from zmp_planner.relocation.route import Route, aim
from zmp_planner.relocation.segments import Reconfiguration, Segment
from zmp_planner.relocation.state_validator import StateValidator
from zmp_planner.stability.slack import least_slack, rest_slacks

_TURN_SAMPLES, _SAMPLES_BESIDE = 30, 150


@dataclass(frozen=True, eq=False)
class BadSlide:
    turn: Turn
    pose: Array
    """Where a rule is broken most: in the turn, or in a drive to or from it."""


def bad_slides(validator: StateValidator, segments: list[Segment]) -> list[BadSlide]:
    """The final check would find the same, but only after all the timing."""
    scene, found = validator.scene, []
    motions = [each for each in segments if not isinstance(each, Reconfiguration)]
    for k, turn in enumerate(motions):
        if not isinstance(turn, Turn) or turn.slide is None:
            continue
        parts = [turn.poses(np.linspace(turn.start, turn.end, _TURN_SAMPLES))]
        for drives, part in (
            (motions[:k][-1:], np.s_[-_SAMPLES_BESIDE:]),
            (motions[k + 1 :][:1], np.s_[:_SAMPLES_BESIDE]),
        ):
            parts += [
                drive.poses(validator.grid(drive)[part])
                for drive in drives
                if isinstance(drive, Drive) and np.array_equal(drive.q, turn.q)
            ]
        poses = np.hstack(parts)
        slack = least_slack(rest_slacks(scene, scene.fit_base_pose(*poses), turn.q, driving=True))
        if slack.min() < 0:
            found.append(BadSlide(turn, poses[:, slack.argmin()]))
    return found


def against_slides(route: Route, slides: list[BadSlide]) -> Route | None:
    """The route with each of those turns begun half its slide the other way.

    None if one is at the start or the goal, which cannot move.
    """
    poses, lengths = route.poses.copy(), route.lengths
    for slide in slides:
        gaps = np.linalg.norm(route.poses[:, :2] - slide.turn.at, axis=1)
        corner = gaps < gaps.min() + 1e-9
        if corner[0] or corner[-1]:
            return None
        poses[corner, :2] -= (slide.turn.end_pose[:2] - slide.turn.at) / 2
    for k in range(1, len(poses)):
        if abs(lengths[k - 1]) > 1e-9:
            poses[k] = aim(poses[[k - 1]], poses[[k], :2], lengths[k - 1] < 0, poses[[k], 2])[0]
        elif route.arms[k] != route.arms[k - 1]:
            poses[k, 2] = poses[k - 1, 2]
    return Route(poses, route.arms)
