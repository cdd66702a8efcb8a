"""Brinks: crests that a machine could tip over, onto a face that its tracks cannot hold.

Rigid tracks lie on the side of a crest that their weight is on, while the resting plane goes over
it gradually. So a base that is a little off its plan can start a slide that neither the `grip`
rule nor a rehearsal has seen.
"""

from collections.abc import Iterator

import numpy as np

from zmp_planner.arrays import Array, Indices, Mask, running_total, stretches
from zmp_planner.checking.fault import Fault
from zmp_planner.checking.violation import Violation
from zmp_planner.motion.tracking import MOST_POSITION_ERROR
from zmp_planner.rules.faces import face_grips
from zmp_planner.rules.grip import GRIP_SHARE, Grip, grip_used
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import FAR, LoadedMachine
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import RestState
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.ground import Detail

_ASTRAY = 0.1  # machine lengths that a base may be off; for one of 5 m, what counts as arrived
_FAULT = "the machine could tip over a brink and slide"
_TIPPING = 7.5  # the most grip that tipping adds to a need, for a length of roughness
_SPACING = 0.05  # machine lengths that the hull moves between two looks


class Brink(Grip):
    """The `grip` rule for the faces round a drive's goal."""

    def slack_at_rest(self, state: RestState) -> Array:
        """`FAR` wherever it holds."""
        needs, has = face_grips(state, _error_at_the_goal(state.scene))
        return np.where(needs > has, GRIP_SHARE * (has - needs), FAR)

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        return _FAULT

    def blame(self, state: RestState) -> str:
        needs, has = face_grips(state, _error_at_the_goal(state.scene))
        return _lacking(needs[0], has[0])


BRINK = Brink()


def may_be_at_a_brink(state: RestState) -> Mask:
    """A quick look for the search, which passes over about one brink in a hundred."""
    tipping = _TIPPING * state.roughness / state.scene.support.size[0]
    return grip_used(state.base_pose.up) / GRIP_SHARE + tipping > state.conditions.grip


def slack_on_the_way(state: RestState, away: Array, more: float) -> Array:
    """The slack (N,) of poses that a drive passes, each so far `away` (m) from its nearer end.

    The base may be off its plan by that much `more` (m) than is usual.
    """
    needs, has = face_grips(state, (error := _error(state.scene)) + more)
    return np.where((needs > has) & (away > 2 * error), GRIP_SHARE * (has - needs), FAR)


def near_brinks(
    scene: PlanningScene, poses: BasePose, q: Array, moves: Mask, *, to_the_goal: bool
) -> Iterator[tuple[int, float, str]]:
    """Where a base that `moves` at some of N `poses` comes too near to one.

    For each such place: the number of the worst pose, the grip that it lacks, and that in words.
    `to_the_goal` adds a goal's overshoot to the last pose. A rehearsed run has made its own.
    """
    samples, needs, has = _grips_along(scene, poses, q, moves, to_the_goal)
    for first, end in stretches(needs > has):
        k = first + int((needs - has)[first:end].argmax())
        yield int(samples[k]), float(needs[k] - has[k]), _FAULT + _lacking(needs[k], has[k])


def brink_faults(scene: PlanningScene, motion: Kinematics, *, to_the_goal: bool) -> list[Fault]:
    """Where a drive comes too near to one, as it is planned."""
    poses, found = motion.base_pose, list[Fault]()
    for k, excess, what in near_brinks(
        scene, poses, motion.q, motion.base_moves, to_the_goal=to_the_goal
    ):
        time = float(motion.knots[k])
        message = f"{what}, at t = {time:.2f} s, ({poses.x[k]:.2f}, {poses.y[k]:.2f})"
        violation = Violation(BRINK.name, excess, time, time, message)
        found.append(Fault.of(violation, motion))
    return found


def grip_for_brinks(scene: PlanningScene, motion: Kinematics, least: float) -> float:
    """What those along a drive need, if that is more than the `least`."""
    _, needs, _ = _grips_along(scene, motion.base_pose, motion.q, motion.base_moves, True, least)
    return float(needs.max(initial=least))


def _grips_along(
    scene: PlanningScene,
    poses: BasePose,
    q: Array,
    moves: Mask,
    to_the_goal: bool,
    least: float = np.inf,
) -> tuple[Indices, Array, Array]:
    """Some of the poses, with their `face_grips`.

    A brink at the start is left out, so that a machine can leave it.
    """
    if not moves.any():
        return np.zeros(0, dtype=int), np.zeros(0), np.zeros(0)
    x, y, yaw, error = poses.x, poses.y, poses.yaw, _error(scene)
    steps = np.hypot(np.diff(x), np.diff(y)) + np.abs(np.diff(yaw)) * scene.loaded.hull_radius
    is_new = np.diff(running_total(steps) // (_SPACING * scene.support.size[0]), prepend=0) > 0
    is_away = np.hypot(x - x[0], y - y[0]) > 2 * error
    some = np.r_[np.flatnonzero(moves & is_away & is_new), len(moves) - 1]
    errors = np.full(len(some), error)
    if to_the_goal:
        errors[-1] = _error_at_the_goal(scene)
    resting = scene.fit_base_pose(x[some], y[some], yaw[some], detail=Detail.FINE)
    return some, *face_grips(RestState.of(scene, resting, q[some]), errors, least)


def _error(scene: PlanningScene) -> float:
    """How far (m) off its plan a base may truly be."""
    return float(_ASTRAY * scene.support.size[0] + scene.safety.position_gap)


def _error_at_the_goal(scene: PlanningScene) -> float:
    """There it may overshoot and shuffle until the follower gives up, and then slide to rest."""
    return MOST_POSITION_ERROR + _error(scene)


def _lacking(needs: float, has: float) -> str:
    return f": that face needs a grip of {needs:.3f}, not {has:.3f}"
