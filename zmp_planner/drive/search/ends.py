"""Where a path may begin or end: at the start, a goal, a stance, a waypoint or another path."""

from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array, Indices, wrap
from zmp_planner.drive.driving_poses import PRIMARY
from zmp_planner.drive.search.arcs import Path, after, arcs_about, between
from zmp_planner.drive.shaping.slides import predict_turn
from zmp_planner.drive.stances import Stances
from zmp_planner.drive.traversability.edges import CLOSE
from zmp_planner.drive.traversability.traversability import Traversability
from zmp_planner.goals.goal import GOAL_YAW_TOLERANCE
from zmp_planner.goals.relocation import Relocation

_KEPT = 16  # headings, at a goal where many will do
_OFF_COURSE = 10.0  # s/rad; a turn that is not made before a waypoint has to be made after it
_HELD_FOR = 6.0  # machine lengths that the arm at each end is chosen for


@dataclass(frozen=True, eq=False)
class EndStates:
    """N states, any of which may be one end of a path."""

    poses: Array
    """(N, 3): x, y (m) and yaw (rad) of the steering's path point."""
    arms: Indices
    """(N,): the number of the arm's configuration."""
    seconds: Array | float = 0.0
    """What choosing each adds."""
    arc: Array | float = 0.0
    """That leads to a start, or on from an end, if the machine does not halt there."""
    moves: Array | None = None
    """(K, N): the seconds of the arm's move there, for each of the configurations."""
    place: Array | None = None
    """The base's x and y (m), if any heading will do there."""
    leeway: float = 0.0
    """How far (m) from a pose a path may end."""

    @staticmethod
    def on(path: Path, number: int, *, as_start: bool) -> "EndStates":
        """The pose of a path with that `number`, to leave the path there or to join it."""
        arc = number - 1 if as_start else number
        return EndStates(path.poses[[number]], path.arms[[arc]], 0.0, path.arcs[arc])

    def moves_at(self, pose: Array) -> Array:
        """The `moves` (K,) of the state that is nearest to a `pose`."""
        assert self.moves is not None
        gaps = np.hypot(*(self.poses - pose)[:, :2].T) + np.abs(wrap(self.poses[:, 2] - pose[2]))
        return self.moves[:, gaps.argmin()]


def start_at(ground: Traversability, root: Array, coming: Array, distance: float) -> EndStates:
    """The base's pose `root`, with the configuration that promises most for a `distance` (m).

    The arc `coming` leads there. Among obstacles it takes the all-rounder, since there may be no
    room to move the arm later. That move is dropped again if the path turns out not to need it.
    """
    arms, arm_moves, count = ground.arms, ground.arm_moves, len(ground.arms)
    possible = arm_moves.are_plain(
        np.tile(root, (count, 1)), np.zeros(count, int), np.arange(count)
    )
    for arm in np.flatnonzero(~possible[:PRIMARY]):
        possible[arm] = arm_moves.is_possible(root, arms[0], arms[arm], roadmap=True)
    halt = ground.edges.halt * coming.any() * (arm_moves.seconds[0] > 0)
    moves = np.where(possible, arm_moves.seconds[0] + halt, np.inf)[:, None]
    poses, seconds = ground.edges.steering.path_poses(root[None]), moves.copy()
    if ground.scene.prisms and np.isfinite(seconds[1:2]).any():
        seconds[:2] = seconds[1::-1]
    return EndStates(poses, _best_arms(ground, poses, seconds, distance)[0], 0.0, coming, moves)


def at_waypoint(
    ground: Traversability, start: EndStates, point: tuple[float, ...], headings: Array
) -> EndStates:
    """Each of the `headings` with which the base can pass a waypoint. The first is the best."""
    poses = ground.edges.steering.path_poses(np.c_[np.tile(point, (len(headings), 1)), headings])
    moves = ground.arm_moves.seconds[start.arms[0]]
    moves = (moves + ground.edges.halt * (moves > 0))[:, None]
    arms, slack = _best_arms(ground, poses, moves, _distance(start, poses))
    seconds = _OFF_COURSE * np.abs(wrap(headings - headings[0]))
    return EndStates(poses[slack >= 0], arms[slack >= 0], seconds[slack >= 0])


def at_goal(
    ground: Traversability, start: EndStates, goal: Relocation, viable: EndStates
) -> EndStates:
    """Some of the `viable` poses at a goal, each with the configuration that suits it."""
    machine, arm_moves, poses = ground.scene.machine, ground.arm_moves, viable.poses
    asked = machine.steered_to(np.array([machine.pose(goal.joints, q) for q in ground.arms]), 0.0)
    moves = arm_moves.seconds_between(ground.arms, asked)
    if len(poses) == 1:
        base = ground.edges.steering.base_poses(poses, np.zeros(1))[0]
        for arm, (held, last) in enumerate(zip(ground.arms[:PRIMARY], asked, strict=False)):
            # Joints that the goal leaves free may yet make room, so this only puts it off.
            if not arm_moves.is_possible(base, held, last):
                moves[arm] += 10 * ground.edges.halt
    found = _with_arms(ground, start, poses, np.tile(moves[:, None], len(poses)), _KEPT)
    return replace(found, place=viable.place, leeway=viable.leeway)


def at_stances(ground: Traversability, start: EndStates, stances: Stances) -> EndStates:
    """The `stances`, each with the configuration that suits it."""
    poses, arms = ground.edges.steering.path_poses(stances.poses), ground.arms[:, None]
    moves = ground.arm_moves.seconds_between(arms, ground.scene.machine.unwrapped(stances.q, arms))
    return _with_arms(ground, start, poses, moves + stances.prices, len(poses))


def single_arc(ground: Traversability, start: EndStates, viable: EndStates) -> Path | None:
    """The straight or turn on the spot that ends within a goal's tolerance, if any does."""
    edges, steering = ground.edges, ground.edges.steering
    root, goal = (steering.base_poses(each.poses[:1], np.zeros(1))[0] for each in (start, viable))
    turns = wrap(viable.poses[:, 2] - root[2])
    turn = float(turns[np.abs(turns).argmin()])
    if viable.place is not None or abs(turn) <= GOAL_YAW_TOLERANCE / 2:
        turn = 0.0
    ahead = between(root, np.r_[goal[:2], root[2]])[0]
    if np.linalg.norm((goal - root)[:2]) <= viable.leeway:
        ahead = 0.0
    arc = arcs_about(edges.pivots[start.arms[0]], 0.0 if turn else ahead, turn)
    can_drive = steering.turns_on_the_spot if turn else np.sign(ahead) in (0, *edges.ways)
    if not can_drive or abs(ahead) > edges.length or ground.faults:
        return None
    end, q = after(root, arc), ground.arms[start.arms[0]]
    if turn and np.linalg.norm((end - goal)[:2]) <= viable.leeway:
        end = predict_turn(ground.scene, root, root[2] + turn, q).end_pose
    if np.linalg.norm((end - goal)[:2]) > viable.leeway:
        return None
    seconds = edges.chains(start.poses, arc[None, None], start.arms, CLOSE)
    return Path(start.poses[0], arc[None], start.arms) if np.isfinite(seconds[0]) else None


def _with_arms(
    ground: Traversability, start: EndStates, poses: Array, moves: Array, most: int
) -> EndStates:
    """At `most` so many of the poses that are valid, or else the one that is nearest to that."""
    both = moves + ground.arm_moves.seconds[start.arms[0], :, None]
    arms, slack = _best_arms(ground, poses, both, _distance(start, poses))
    some = np.flatnonzero(slack >= min(slack.max(), 0))
    some = some[:: -(-len(some) // most)]
    seconds = moves[arms[some], some] + ground.edges.seconds_for_faults(poses[some])
    return EndStates(poses[some], arms[some], seconds, moves=moves[:, some])


def _distance(start: EndStates, poses: Array) -> float:
    return float(np.linalg.norm(poses[:, :2].mean(axis=0) - start.poses[0, :2]))


def _best_arms(
    ground: Traversability, poses: Array, seconds: Array, distance: float
) -> tuple[Indices, Array]:
    """For each pose: the configuration, given what each costs (K, 1 or N), and its slack."""
    arm, pose = np.indices((len(ground.arms), len(poses))).reshape(2, -1)
    found = ground.edges.judge(poses[pose], 0 * poses[pose], arm, CLOSE).reshape(-1, len(poses))
    held_for = min(distance, _HELD_FOR * ground.edges.length)
    costs = seconds + held_for * np.nan_to_num(found["pace"], nan=np.inf)
    costs[PRIMARY:] *= 2  # those lean one way, and suit few headings
    slack = np.where(np.isfinite(seconds), np.nan_to_num(found["slack"], nan=-np.inf), -np.inf)
    quickest = np.where(slack >= 0, costs, np.inf).argmin(axis=0)
    best = np.where((slack >= 0).any(axis=0), quickest, slack.argmax(axis=0))
    return best, slack[best, range(len(poses))]
