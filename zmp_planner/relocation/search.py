"""Search for routes, with more thoroughness and over more ground each time that none is found."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence

import numpy as np

from zmp_planner.arrays import Array, running_total
from zmp_planner.budget import Budget
from zmp_planner.errors import Refusal, Status
from zmp_planner.manipulation.roadmap import find_arm_path
from zmp_planner.manipulation.space import ArmSpace
from zmp_planner.relocation.arms import PRIMARY, driving_poses
from zmp_planner.relocation.failures import FailedRoutes, Shunned
from zmp_planner.relocation.goal import viable_goal
from zmp_planner.relocation.guide import Guide, NoGuide, Thoroughness, find_guide
from zmp_planner.relocation.motion_validator import MotionValidator
from zmp_planner.relocation.problem import RelocationProblem
from zmp_planner.relocation.route import Goal, Route, aim
from zmp_planner.relocation.rrt import ArmMove, Rrt
from zmp_planner.relocation.shortcut import merge_straights, simplify
from zmp_planner.relocation.state_validator import StateValidator
from zmp_planner.relocation.wall import explain_wall
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.terrain.ground import Detail
from zmp_planner.terrain.surfaces import Bounds

_LEVELS = (
    Thoroughness(spacing=0.3, arms=PRIMARY, strict=True, lenience=0.0, poses_per_metre=900),
    Thoroughness(spacing=0.2, arms=None, strict=True, lenience=0.0, poses_per_metre=1500),
    Thoroughness(spacing=0.2, arms=None, strict=False, lenience=0.1, poses_per_metre=np.inf),
)
# The guide's greed trades the route's quality for fewer poses tested. On soil a careless route
# costs far more, so the search begins with none, and grows hasty only as its routes fail.
_GREED, _GREED_ON_SOIL, _HASTY_GREED = 1.3, 1.0, 1.6
_GREED_PER_ROUTE = 0.2
_GUIDES = (3, 5, 12)  # tried at each level
_PATIENCE = (8, 14, 30)  # rounds of the RRT without progress
_PADDING, _PADDING_LENGTHS = 60.0, (12, 24)  # m around the ends, but so many machine lengths
_WIDENINGS = 3  # times that the ground around the ends may double
_ROUTES = 4  # that may fail the final check before the request is refused
_ROUTES_ON_SOIL = 40  # each failed rehearsal teaches something; but a moving machine can stop first
_OLD_SPACING = 0.6  # machine lengths between the poses that are kept of an old route
_REJOIN = 5  # of those poses beyond the last invalid one
_WAY_OUT = np.linspace(0, 1.5, 16)  # machine lengths
_RUN_INS = (1.5, -1.5, 3.0, -3.0)  # machine lengths; negative in reverse
_EASY = 1.4  # times the time at full speed


def find_routes(
    problem: RelocationProblem,
    budget: Budget,
    rng: np.random.Generator,
    shunned: Sequence[Shunned] = (),
    *,
    hasty: bool = False,
) -> Iterator[tuple[StateValidator, Route]]:
    """A few different routes. Raises a `Refusal` if there is none at all.

    What the caller adds to `shunned` between two routes, the later ones avoid. A `hasty` search
    cares more for its own time than for the drive's, as does any for a machine under way.
    """
    greed = _GREED if problem.loaded.soil is None else _GREED_ON_SOIL
    if hasty or problem.entry or problem.previous is not None:
        greed = _HASTY_GREED
    search, found = _Search(problem, budget, rng, shunned, greed), 0
    for found, result in enumerate(search.routes(), 1):
        yield result
        if found == (_ROUTES if problem.loaded.soil is None or problem.entry else _ROUTES_ON_SOIL):
            break
    if not found:
        raise Refusal(Status.NO_PATH, search.failure)


class _Search:
    def __init__(
        self,
        problem: RelocationProblem,
        budget: Budget,
        rng: np.random.Generator,
        shunned: Sequence[Shunned],
        greed: float,
    ) -> None:
        self._shunned, self._greed = shunned, greed
        length = problem.loaded.support.size[0]
        self._failed = FailedRoutes(shunned, problem.needed_poses, length, rng)
        self._run_ins = [k for k in _RUN_INS if k > 0 or problem.loaded.base_limits.reverse_speed]
        self._problem, self._budget, self._rng = problem, budget, rng
        self._arms = driving_poses(problem.loaded, problem.q, self._rng)
        self._distance = float(np.linalg.norm(problem.goal - problem.start[:2]))
        least = np.clip(_PADDING, *np.multiply(_PADDING_LENGTHS, length))
        self._padding = max(float(least), min(0.6 * self._distance, 250.0))
        self.failure = "no route was found"

    def routes(self) -> Iterator[tuple[StateValidator, Route]]:
        scene = self._scene()
        for level, guides, patience in zip(_LEVELS, _GUIDES, _PATIENCE, strict=True):
            widenings = 0 if level.strict else _WIDENINGS
            while True:
                validator, goal = self._validator(scene, strict=level.strict)
                if goal is None:
                    break
                enclosed = yield from self._routes_at(validator, goal, level, guides, patience)
                everywhere = scene.bounds.contains(self._problem.environment.terrain.extent)
                if enclosed or everywhere or not widenings:
                    break
                widenings, self._padding = widenings - 1, 2 * self._padding
                scene = self._scene()

    def _routes_at(
        self, validator: StateValidator, goal: Goal, level: Thoroughness, guides: int, patience: int
    ) -> Generator[tuple[StateValidator, Route], None, bool]:
        """Returns whether more ground would be of no use."""
        problem, budget, can_move_arm = self._problem, self._budget, self._arm_mover(validator)
        motions = MotionValidator(validator)
        stalls: list[Array] = []
        way_out = _room_to_turn(validator.scene, problem.root)
        if level is _LEVELS[0] and (old := self._old_guide(validator)) is not None:
            budget.enter("mending the route")
            grown = Rrt(motions, problem.root, goal, can_move_arm, self._rng).grow(
                old, patience, budget
            )
            if isinstance(grown, Route):
                mended = simplify(motions, grown, goal, can_move_arm, budget)
                yield from self._offer(validator, mended)
        if level is _LEVELS[0] and (direct := self._direct(motions, goal, can_move_arm)):
            yield from self._offer(validator, direct)
        while len(stalls) < guides:
            budget.enter("searching for a route")
            if run_in := self._with_run_in(motions, goal, level, patience, can_move_arm):
                yield from self._offer(validator, run_in)
            guide = find_guide(validator, way_out, goal, level, stalls, self._greed, budget)
            self._greed = min(self._greed + _GREED_PER_ROUTE, _HASTY_GREED)
            if isinstance(guide, NoGuide):
                self.failure = self._explain(guide, validator.scene)
                return guide.enclosed is not None
            if way_out is not problem.root:
                guide = guide.led_in(problem.root, way_out)
            grown = Rrt(motions, problem.root, goal, can_move_arm, self._rng).grow(
                guide, patience, budget
            )
            if isinstance(grown, Route):
                route = simplify(motions, grown, goal, can_move_arm, budget)
                # Unless it failed in a new way, a route counts as a failed guide.
                guides -= not (yield from self._offer(validator, route))
            else:
                stalls.append(grown)
                self.failure = f"no safe way was found past ({grown[0]:.1f}, {grown[1]:.1f})"
        return True

    def _offer(
        self, validator: StateValidator, route: Route
    ) -> Generator[tuple[StateValidator, Route], None, bool]:
        """Yield a new route, and learn from its failure. Returns whether that brought news.

        A route that comes up again is taken to fail as it did before.
        """
        known, failures = len(self._shunned), self._failed.failures_of(route)
        if failures is None:
            yield validator, route
            failures = self._shunned[known:]
        self._failed.learn(route, failures, validator.arms)
        return len(self._shunned) > known

    def _with_run_in(
        self,
        validator: MotionValidator,
        goal: Goal,
        level: Thoroughness,
        patience: int,
        can_move_arm: ArmMove,
    ) -> Route | None:
        """Once routes fail at a goal that has a yaw: one that turns early, and ends straight."""
        root, length, budget = self._problem.root, validator.scene.support.size[0], self._budget
        gaps = [np.linalg.norm(each.pose[:2] - goal.point) for each in self._shunned[-2:]]
        if goal.headings is None or not self._run_ins or min(gaps, default=np.inf) > length:
            return None
        end = np.r_[goal.point, goal.headings[0]]
        back = self._run_ins.pop(0) * length * np.array([np.cos(end[2]), np.sin(end[2])])
        before = Goal(goal.point - back, end[2:])
        if not validator.scene.bounds.contains(Bounds.around(*before.point)):
            return None
        guide = find_guide(validator.states, root, before, level, [], self._greed, budget)
        if isinstance(guide, NoGuide):
            return None
        grown = Rrt(validator, root, before, can_move_arm, self._rng).grow(guide, patience, budget)
        if not isinstance(grown, Route):
            return None
        route = simplify(validator, grown, before, can_move_arm, budget)
        end[2], arm = route.poses[-1, 2], int(route.arms[-1])
        if not validator.steps(route.poses[-1:], end[None], arm).passed[0]:
            return None
        return merge_straights(route.with_pose(len(route.poses), end, arm))

    def _old_guide(self, validator: StateValidator) -> Guide | None:
        """The running plan's own route, with a new guide only around what has become invalid."""
        problem, length = self._problem, validator.scene.support.size[0]
        if (previous := problem.previous) is None:
            return None
        steps, yaw = np.diff(previous[:, :2], axis=0), previous[1:, 2]
        along = running_total(np.abs(steps[:, 0] * np.cos(yaw) + steps[:, 1] * np.sin(yaw)))
        first = np.linalg.norm(problem.root[:2] - problem.start[:2]) + _OLD_SPACING * length
        stations = np.arange(first, along[-1], _OLD_SPACING * length)
        if not len(stations):
            return None
        poses = previous[np.searchsorted(along, stations)]
        broken = np.nonzero(validator.slack(poses, 0, Detail.COARSE) < 0)[0]
        if not len(broken):
            return None
        # Later stretches may have been driven with another arm, which the RRT finds again.
        end = broken[np.r_[np.diff(broken) > _REJOIN, True].argmax()] + _REJOIN
        if end >= len(poses):
            return None
        rejoin = Goal(poses[end, :2], poses[end, 2:])
        detour = find_guide(
            validator, problem.root, rejoin, _LEVELS[0], [], self._greed, self._budget
        )
        if isinstance(detour, NoGuide):
            return None
        return detour.followed_by(np.r_[poses[end + 1 :], previous[-1:]])

    def _direct(
        self, validator: MotionValidator, goal: Goal, can_move_arm: ArmMove
    ) -> Route | None:
        """The straight line, where it is easy or the goal is next door."""
        root, limits = self._problem.root, validator.scene.base_limits
        ways = [False, True][: 1 + (limits.reverse_speed > 0)]
        starts = np.tile(root, (len(ways), 1))
        ends = aim(starts, np.tile(goal.point, (len(ways), 1)), np.array(ways), starts[:, 2])
        # At the ends of a drive, turning takes time that no flowing corner wins back.
        turning = np.abs(ends[:, 2] - root[2]) + np.abs(goal.heading_from(ends[:, 2]) - ends[:, 2])
        arm, way = np.indices((len(validator.arms[:2]), len(ways))).reshape(2, -1)
        verdict = validator.steps(starts[way], ends[way], arm)
        passed, seconds = (
            each.reshape(-1, len(ways)) for each in (verdict.passed, verdict.seconds)
        )
        held = passed.any(axis=1).argmax()
        best = int((seconds[held] + 2 * np.sqrt(turning / limits.yaw_acceleration)).argmin())
        easy = seconds[held, best] < _EASY * self._distance / limits.speed + 8
        if self._distance > 0.2 and not (passed[held, best] and easy):
            return None
        guide = Guide(np.array([root, ends[best]]), np.array([False, ways[best]]), np.array([0, 1]))
        grown = Rrt(validator, root, goal, can_move_arm, self._rng).grow(guide, 2, self._budget)
        if not isinstance(grown, Route):
            return None
        return simplify(validator, grown, goal, can_move_arm, self._budget)

    def _scene(self) -> PlanningScene:
        problem = self._problem
        self._budget.enter("preparing the ground")
        points = [problem.root[:2], problem.start[:2], problem.goal]
        if (lead_in := problem.final_check.lead_in) is not None:
            points += list(lead_in.poses[:, :2])
        x, y = np.transpose(points)
        bounds = Bounds.around(x, y, self._padding)
        return problem.environment.scene(problem.loaded, bounds, self._budget.check)

    def _validator(
        self, scene: PlanningScene, *, strict: bool
    ) -> tuple[StateValidator, Goal | None]:
        """The goal is None if this validator is too strict for an end of the route."""
        problem, validator = (
            self._problem,
            StateValidator(
                scene,
                self._arms,
                strict=strict,
                shunned=self._failed.shunned,
                bars=self._failed.bars if strict else (),
            ),
        )
        goal = viable_goal(validator, problem.goal, problem.goal_yaw, problem.goal_joints)
        base_pose = scene.fit_base_pose(*problem.root)
        validator.add_end(problem.root)
        terrain_slack = validator.terrain_slack(base_pose, Detail.EXACT)
        slack = validator.with_arm(terrain_slack, 0).slack + terrain_slack.reserve
        if slack[0] <= 0:
            arms = np.arange(len(self._arms))
            slack = validator.with_arm(terrain_slack[0 * arms], arms).slack + terrain_slack.reserve
        validator.add_end(problem.root, float(slack.max()))
        return validator, goal if terrain_slack.least_slack[0] >= 0 else None

    def _arm_mover(self, validator: StateValidator) -> ArmMove:
        known: dict[tuple[bytes, int, int], bool] = {}

        def can_move_arm(pose: Array, start: int, end: int) -> bool:
            key = pose.tobytes(), start, end
            if key not in known:
                scene, rng = validator.scene, self._rng
                space = ArmSpace.full(scene.machine, validator.arms[start], validator.arms[end])
                at_root = np.array_equal(pose, self._problem.root)
                sizes = (0, 80) if at_root else (0,)
                path = find_arm_path(
                    scene, scene.fit_base_pose(*pose), space, self._budget, rng, sizes
                )
                known[key] = path is not None
            return known[key]

        return can_move_arm

    def _explain(self, failure: NoGuide, scene: PlanningScene) -> str:
        if failure.enclosed:
            ends = self._problem.goal, self._problem.start[:2]
            (x, y), other = ends if failure.enclosed == "goal" else ends[::-1]
            cause = explain_wall(scene, self._arms, failure.wall, other)
            return f"the {failure.enclosed} at ({x:.1f}, {y:.1f}) is walled in{cause}"
        return (
            f"no safe route within {self._padding:.0f} m of the start and goal; the search came "
            f"within {failure.nearest:.1f} m of the goal"
        )


def _room_to_turn(scene: PlanningScene, root: Array) -> Array:
    """The root; or if unknown ground hems it in, the nearest pose straight on that it does not."""
    ways = [1, -1][: 1 + (scene.base_limits.reverse_speed > 0)]
    ahead = np.outer(_WAY_OUT * scene.support.size[0], ways)
    x, y = root[0] + ahead * np.cos(root[2]), root[1] + ahead * np.sin(root[2])
    known = [
        np.isfinite(
            scene.roughness(
                scene.fit_base_pose(x.ravel(), y.ravel(), root[2] + turn, detail=Detail.COARSE),
                Detail.COARSE,
            )
        ).reshape(x.shape)
        for turn in (0.0, -0.6, 0.6)
    ]
    known[0][0] = True
    first = int((np.minimum.accumulate(known[0]) & known[1] & known[2]).argmax())
    return np.array([x.flat[first], y.flat[first], root[2]]) if first else root
