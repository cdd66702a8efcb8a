"""Fit a route to its turns on the spot, which slide the machine off what the search validated."""

from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.motion.primitives import Drive, Turn
from zmp_planner.relocation.failures import Failure
from zmp_planner.relocation.problem import RelocationProblem
from zmp_planner.relocation.route import Route, aim
from zmp_planner.relocation.shaping.segments import Reconfiguration, Segment, make_segments
from zmp_planner.relocation.validation.states import StateValidator
from zmp_planner.stability.slack import least_slack, rest_slacks

_TURN_SAMPLES, _SAMPLES_BESIDE = 30, 150
_CORNER_TRIES = 4


@dataclass(frozen=True, eq=False)
class BadSlide:
    turn: Turn
    pose: Array
    """Where a rule is broken most: in the turn, or in a drive to or from it."""


def route_segments(
    problem: RelocationProblem,
    validator: StateValidator,
    route: Route,
    budget: Budget,
    *,
    rounded: bool = True,
) -> list[Segment] | None:
    """The route as drives, turns and arm moves. Unless `rounded`, it stops at each corner."""
    if problem.entry is not None:
        route = route.with_pose(0, problem.start, 0)
    return make_segments(validator, route, budget, rounded=rounded, entry=problem.entry)


def allowing_for_slides(
    problem: RelocationProblem, validator: StateValidator, route: Route, budget: Budget
) -> tuple[list[Segment] | None, list[Failure]]:
    """The route's segments, with each turn that slides where it must not begun elsewhere.

    If that cannot be done, they are None, and the failures say where.
    """
    failures: list[Failure] = []
    for _ in range(_CORNER_TRIES):
        if (segments := route_segments(problem, validator, route, budget)) is None:
            break
        if not (slides := _bad_slides(validator, segments)):
            return segments, []
        failures = failures or [
            Failure(pose, each.turn.q)
            for each in slides
            for pose in (each.pose, each.turn.end_pose)
        ]
        if (moved := against_slides(route, slides)) is None:
            break
        route = moved
    return None, failures or halts(route, validator.arms)


def halts(route: Route, arms: Array) -> list[Failure]:
    """The route's start and its sharpest corner: where its turns on the spot are."""
    sharpest = int(np.abs(np.diff(route.poses[:, 2])).argmax())
    return [Failure(route.poses[k], arms[route.arms[k]]) for k in {0, sharpest}]


def _bad_slides(validator: StateValidator, segments: list[Segment]) -> list[BadSlide]:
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
