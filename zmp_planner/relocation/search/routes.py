"""Search for routes, with more thoroughness and over more ground each time that none is found."""

import itertools
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial

import numpy as np

from zmp_planner.arrays import Array, running_total
from zmp_planner.budget import Budget
from zmp_planner.errors import Refusal, Status
from zmp_planner.manipulation.roadmap import find_arm_path
from zmp_planner.manipulation.space import ArmSpace
from zmp_planner.relocation.arms import PRIMARY, driving_poses
from zmp_planner.relocation.failures import FailedRoutes, Failure
from zmp_planner.relocation.problem import RelocationProblem
from zmp_planner.relocation.route import ArmMove, GoalRegion, Route, aim
from zmp_planner.relocation.search.guide import Guide, NoGuide, Thoroughness, find_guide
from zmp_planner.relocation.search.rrt import Rrt
from zmp_planner.relocation.search.viable_goal import viable_ends
from zmp_planner.relocation.search.wall import explain_wall
from zmp_planner.relocation.shaping.shortcut import merge_straights, simplify
from zmp_planner.relocation.validation.motions import MotionValidator
from zmp_planner.relocation.validation.states import StateValidator
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.terrain.ground import Detail
from zmp_planner.terrain.surfaces import Bounds

_LEVELS = (
    Thoroughness(0.3, PRIMARY, True, lenience=0.0, poses_per_metre=900, guides=3, patience=8),
    Thoroughness(0.2, None, True, lenience=0.0, poses_per_metre=1500, guides=5, patience=14),
    Thoroughness(0.2, None, False, lenience=0.1, poses_per_metre=np.inf, guides=12, patience=30),
)
# Inflating A*'s estimate trades the route's quality for fewer poses tested. On soil a careless
# route costs far more, so the search begins with none, and grows hasty only as its routes fail.
_INFLATION, _INFLATION_ON_SOIL, _HASTY_INFLATION = 1.3, 1.0, 1.6
_INFLATION_PER_ROUTE = 0.2
_WIDENINGS = 3  # times that the ground around the ends may double
_ROUTES = 4  # that may fail the final check before the request is refused
_ROUTES_ON_SOIL = 40  # each failed rehearsal teaches something; but a moving machine can stop first
_OLD_SPACING = 0.6  # machine lengths between the poses that are kept of an old route
_REJOIN = 5  # of those poses beyond the last invalid one
_WAY_OUT = np.linspace(0, 1.5, 16)  # machine lengths
_RUN_INS = (1.5, -1.5, 3.0, -3.0)  # machine lengths; negative in reverse
_EASY = 1.4  # times the time at full speed
_Follow = Callable[[Guide, GoalRegion, int], Route | Array]


class RouteSearch:
    """Yields a few different routes, each with the validator that found it valid.

    Tell it to `learn` how each has failed, and the later ones avoid that, as they do the given
    `failures`. A `hasty` search cares more for its own time than for the drive's, as does any for a
    machine under way. It raises a `Refusal` if there is no route at all.
    """

    def __init__(
        self,
        problem: RelocationProblem,
        budget: Budget,
        rng: np.random.Generator,
        failures: Sequence[Failure] = (),
        *,
        hasty: bool = False,
    ) -> None:
        self.failures = list(failures)
        """Those that it has been told of."""
        self._inflation, self._most_routes = _INFLATION, _ROUTES
        if problem.loaded.soil.yields:
            self._inflation = _INFLATION_ON_SOIL
            self._most_routes = _ROUTES if problem.entry else _ROUTES_ON_SOIL
        if hasty or problem.entry or problem.previous is not None:
            self._inflation = _HASTY_INFLATION
        length = problem.loaded.support.size[0]
        self._failed = FailedRoutes(failures, problem.needed_poses, length, rng)
        self._run_ins = [k for k in _RUN_INS if k > 0 or problem.loaded.base_limits.reverse_speed]
        self._problem, self._budget, self._rng = problem, budget, rng
        self._arms = driving_poses(problem.loaded, problem.q, self._rng)
        self._distance = float(np.linalg.norm(problem.goal.point - problem.start[:2]))
        self._padding = problem.padding
        self._why_not = "no route was found"

    def __iter__(self) -> Iterator[tuple[StateValidator, Route]]:
        routes = itertools.islice(self._routes(), self._most_routes)
        if (first := next(routes, None)) is None:
            raise Refusal(Status.NO_PATH, self._why_not)
        yield first
        yield from routes

    def learn(self, failures: Sequence[Failure]) -> None:
        """The latest route has failed in these places."""
        self.failures += failures

    def _routes(self) -> Iterator[tuple[StateValidator, Route]]:
        scene = self._scene()
        for level in _LEVELS:
            widenings = 0 if level.strict else _WIDENINGS
            while True:
                validator, goal = self._validator(scene, strict=level.strict)
                if goal is None:
                    break
                enclosed = yield from self._routes_at(validator, goal, level)
                everywhere = scene.bounds.contains(self._problem.environment.terrain.extent)
                if enclosed or everywhere or not widenings:
                    break
                widenings, self._padding = widenings - 1, 2 * self._padding
                scene = self._scene()

    def _routes_at(
        self, validator: StateValidator, goal: GoalRegion, level: Thoroughness
    ) -> Generator[tuple[StateValidator, Route], None, bool]:
        """Returns whether more ground would be of no use."""
        problem, budget, motions = self._problem, self._budget, MotionValidator(validator)
        follow = partial(self._follow, motions, self._arm_mover(validator))
        stalls, guides, patience = list[Array](), level.guides, level.patience
        way_out = _room_to_turn(validator.scene, problem.root)
        if level is _LEVELS[0] and (old := self._old_guide(validator)) is not None:
            budget.enter("mending the route")
            if isinstance(found := follow(old, goal, patience), Route):
                yield from self._offer(validator, found)
        direct = self._direct(motions, goal) if level is _LEVELS[0] else None
        if direct and isinstance(found := follow(direct, goal, 2), Route):
            yield from self._offer(validator, found)
        while len(stalls) < guides:
            budget.enter("searching for a route")
            if run_in := self._with_run_in(motions, goal, level, follow):
                yield from self._offer(validator, run_in)
            guide = find_guide(validator, way_out, goal, level, stalls, self._inflation, budget)
            self._inflation = min(self._inflation + _INFLATION_PER_ROUTE, _HASTY_INFLATION)
            if isinstance(guide, NoGuide):
                self._why_not = self._explain(guide, validator.scene)
                return guide.enclosed is not None
            if way_out is not problem.root:
                guide = guide.led_in(problem.root, way_out)
            if isinstance(found := follow(guide, goal, patience), Route):
                # Unless it failed in a new way, a route counts as a failed guide.
                guides -= not (yield from self._offer(validator, found))
            else:
                stalls.append(found)
                self._why_not = f"no safe way was found past ({found[0]:.1f}, {found[1]:.1f})"
        return True

    def _follow(
        self,
        motions: MotionValidator,
        can_move_arm: ArmMove,
        guide: Guide,
        goal: GoalRegion,
        patience: int,
    ) -> Route | Array:
        """The RRT's route along a guide, simplified; or the pose before which it stalled."""
        tree = Rrt(motions, self._problem.root, goal, can_move_arm, self._rng)
        if isinstance(grown := tree.grow(guide, patience, self._budget), Route):
            return simplify(motions, grown, goal, can_move_arm, self._budget)
        return grown

    def _offer(
        self, validator: StateValidator, route: Route
    ) -> Generator[tuple[StateValidator, Route], None, bool]:
        """Yield a new route, and learn from its failure. Returns whether that brought news.

        A route that comes up again is taken to fail as it did before.
        """
        known, failures = len(self.failures), self._failed.failures_of(route)
        if failures is None:
            # A slide may change the last drive's heading. A last turn then makes up for that.
            parks = self._problem.goal.yaw is not None and route.lengths[-1:].any()
            parked = route.with_pose(len(route.poses), route.poses[-1], route.arms[-1])
            yield validator, parked if parks else route
            failures = self.failures[known:]
        self._failed.learn(route, failures, validator.arms)
        return len(self.failures) > known

    def _with_run_in(
        self, validator: MotionValidator, goal: GoalRegion, level: Thoroughness, follow: _Follow
    ) -> Route | None:
        """Once routes fail at a goal that has a yaw: one that turns early, and ends straight."""
        root, length, budget = self._problem.root, validator.scene.support.size[0], self._budget
        gaps = [np.linalg.norm(each.pose[:2] - goal.point) for each in self.failures[-2:]]
        if goal.headings is None or not self._run_ins or min(gaps, default=np.inf) > length:
            return None
        end = np.r_[goal.point, goal.headings[0]]
        back = self._run_ins.pop(0) * length * np.array([np.cos(end[2]), np.sin(end[2])])
        before = GoalRegion(goal.point - back, end[2:])
        if not validator.scene.bounds.contains(Bounds.around(*before.point)):
            return None
        guide = find_guide(validator.states, root, before, level, [], self._inflation, budget)
        route = None if isinstance(guide, NoGuide) else follow(guide, before, level.patience)
        if not isinstance(route, Route):
            return None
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
        rejoin = GoalRegion(poses[end, :2], poses[end, 2:])
        detour = find_guide(
            validator, problem.root, rejoin, _LEVELS[0], [], self._inflation, self._budget
        )
        if isinstance(detour, NoGuide):
            return None
        return detour.followed_by(np.r_[poses[end + 1 :], previous[-1:]])

    def _direct(self, validator: MotionValidator, goal: GoalRegion) -> Guide | None:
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
        return Guide(np.array([root, ends[best]]), np.array([False, ways[best]]), np.array([0, 1]))

    def _scene(self) -> PlanningScene:
        self._budget.enter("preparing the ground")
        return self._problem.scene(self._padding, self._budget.check)

    def _validator(
        self, scene: PlanningScene, *, strict: bool
    ) -> tuple[StateValidator, GoalRegion | None]:
        """The goal is None if this validator is too strict for an end of the route."""
        problem, failed = self._problem, self._failed
        bars = failed.bars if strict else ()
        validator = StateValidator(
            scene, self._arms, strict=strict, failures=failed.failures, bars=bars
        )
        return validator, viable_ends(validator, problem.root, problem.goal)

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
            ends = self._problem.goal.point, self._problem.start[:2]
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
