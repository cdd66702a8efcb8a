"""Search for routes, with more thoroughness and over more ground each time that none is found."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import Budget
from zmp_planner.errors import Refusal, Status
from zmp_planner.manipulation.roadmap import find_arm_path
from zmp_planner.manipulation.space import ArmSpace
from zmp_planner.relocation.arms import PRIMARY, driving_poses
from zmp_planner.relocation.gate import Gate
from zmp_planner.relocation.goal import viable_goal
from zmp_planner.relocation.guide import Guide, NoGuide, Thoroughness, find_guide
from zmp_planner.relocation.legs import Momentum
from zmp_planner.relocation.route import Goal, Route, aim
from zmp_planner.relocation.rrt import ArmMove, Rrt
from zmp_planner.relocation.shortcut import simplify
from zmp_planner.stability.rig import Rig
from zmp_planner.stability.scene import Scene, Site
from zmp_planner.terrain.ground import Detail
from zmp_planner.terrain.surfaces import Bounds

_LEVELS = (
    Thoroughness(spacing=0.3, arms=PRIMARY, strict=True, lenience=0.0, poses_per_metre=900),
    Thoroughness(spacing=0.2, arms=None, strict=True, lenience=0.0, poses_per_metre=1500),
    Thoroughness(spacing=0.2, arms=None, strict=False, lenience=0.1, poses_per_metre=np.inf),
)
_GUIDES = (3, 5, 12)  # tried at each level
_PATIENCE = (8, 14, 30)  # rounds of the RRT without progress
_WIDENINGS = 3
_ROUTES = 4
_EASY = 1.4  # times the time at full speed


@dataclass(frozen=True, eq=False)
class Errand:
    """A relocation, in the search's terms."""

    site: Site
    rig: Rig
    start: Array
    """x, y and yaw."""
    q: Array
    point: Array
    yaw: float | None
    goal_joints: Mapping[str, float]
    rng: np.random.Generator
    momentum: Momentum | None = None
    covering: Bounds | None = None
    """Ground that the plan crosses before `start`."""

    @property
    def root(self) -> Array:
        """Where the search begins. A moving machine first needs a straight to brake on."""
        if self.momentum is None:
            return self.start
        speed = self.momentum.speed
        lead = np.sign(speed) * (1.5 + speed**2 / self.rig.base_limits.acceleration * 0.8)
        return self.start + lead * np.array([np.cos(self.start[2]), np.sin(self.start[2]), 0])


def find_routes(errand: Errand, budget: Budget) -> Iterator[tuple[Gate, Route]]:
    """A few different routes. Raises a `Refusal` if there is none at all."""
    search, found = _Search(errand, budget), 0
    for found, result in enumerate(search.routes(), 1):
        yield result
        if found == _ROUTES:
            break
    if not found:
        raise Refusal(Status.NO_PATH, search.failure)


class _Search:
    def __init__(self, errand: Errand, budget: Budget) -> None:
        self._errand, self._budget = errand, budget
        self._arms = driving_poses(errand.rig, errand.q, errand.rng)
        self._distance = float(np.linalg.norm(errand.point - errand.start[:2]))
        self._padding = max(60.0, min(0.6 * self._distance, 250.0))
        self.failure = "no route was found"

    def routes(self) -> Iterator[tuple[Gate, Route]]:
        scene = self._scene()
        for level, guides, patience in zip(_LEVELS, _GUIDES, _PATIENCE, strict=True):
            widenings = 0 if level.strict else _WIDENINGS
            while True:
                gate, goal = self._gate(scene, strict=level.strict)
                if goal is None:
                    break
                enclosed = yield from self._routes_at(gate, goal, level, guides, patience)
                everywhere = scene.bounds.contains(self._errand.site.terrain.extent)
                if enclosed or everywhere or not widenings:
                    break
                widenings, self._padding = widenings - 1, 2 * self._padding
                scene = self._scene()

    def _routes_at(
        self, gate: Gate, goal: Goal, level: Thoroughness, guides: int, patience: int
    ) -> Generator[tuple[Gate, Route], None, bool]:
        """Returns whether more ground would be of no use."""
        errand, budget, can_move_arm = self._errand, self._budget, self._arm_mover(gate)
        stalls: list[Array] = []
        if level is _LEVELS[0] and (direct := self._direct(gate, goal, can_move_arm)) is not None:
            yield gate, direct
        for _ in range(guides):
            budget.enter("searching for a route")
            guide = find_guide(gate, errand.root, goal, level, stalls, budget)
            if isinstance(guide, NoGuide):
                self.failure = self._explain(guide)
                return guide.enclosed is not None
            grown = Rrt(gate, errand.root, goal, can_move_arm, errand.rng).grow(
                guide, patience, budget
            )
            if isinstance(grown, Route):
                yield gate, simplify(gate, grown, goal, can_move_arm, budget)
            else:
                stalls.append(grown)
                self.failure = f"no safe way was found past ({grown[0]:.1f}, {grown[1]:.1f})"
        return True

    def _direct(self, gate: Gate, goal: Goal, can_move_arm: ArmMove) -> Route | None:
        """The straight line, where it is comfortable or the goal is next door."""
        root, limits = self._errand.root, gate.scene.rig.base_limits
        ways = [False, True][: 1 + (limits.reverse_speed > 0)]
        starts = np.tile(root, (len(ways), 1))
        ends = aim(starts, np.tile(goal.point, (len(ways), 1)), np.array(ways), starts[:, 2])
        # At the ends of a drive, turning takes time that no flowing corner wins back.
        turning = np.abs(ends[:, 2] - root[2]) + np.abs(goal.heading_from(ends[:, 2]) - ends[:, 2])
        verdicts = (gate.steps(starts, ends, arm) for arm in range(len(gate.arms[:2])))
        verdict = next((each for each in verdicts if each.passed.any()), None) or gate.steps(
            starts, ends, 0
        )
        best = int((verdict.seconds + 2 * np.sqrt(turning / limits.yaw_acceleration)).argmin())
        easy = verdict.seconds[best] < _EASY * self._distance / limits.speed + 8
        if self._distance > 0.2 and not (verdict.passed[best] and easy):
            return None
        guide = Guide(np.array([root, ends[best]]), np.array([False, ways[best]]), np.array([0, 1]))
        grown = Rrt(gate, root, goal, can_move_arm, self._errand.rng).grow(guide, 2, self._budget)
        if not isinstance(grown, Route):
            return None
        return simplify(gate, grown, goal, can_move_arm, self._budget)

    def _scene(self) -> Scene:
        errand = self._errand
        self._budget.enter("preparing the ground")
        points = [errand.root[:2], errand.start[:2], errand.point]
        if (before := errand.covering) is not None:
            points += [np.array([before.west, before.south]), np.array([before.east, before.north])]
        x, y = np.transpose(points)
        bounds = Bounds.around(x, y, self._padding)
        return errand.site.scene(errand.rig, bounds, self._budget.check)

    def _gate(self, scene: Scene, *, strict: bool) -> tuple[Gate, Goal | None]:
        """The goal is None if this gate is too strict for an end of the route."""
        errand, gate = self._errand, Gate(scene, self._arms, strict=strict)
        goal = viable_goal(gate, errand.point, errand.yaw, errand.goal_joints)
        stance = scene.settle(*errand.root)
        gate.add_end(errand.root)
        footing = gate.footing(stance, Detail.EXACT)
        comforts = [
            float((gate.carry(footing, arm)[0] + footing.floor)[0])
            for arm in range(len(self._arms))
        ]
        gate.add_end(errand.root, comforts[0] if comforts[0] > 0 else max(comforts))
        return gate, goal if footing.comfort[0] >= 0 else None

    def _arm_mover(self, gate: Gate) -> ArmMove:
        known: dict[tuple[bytes, int, int], bool] = {}

        def can_move_arm(pose: Array, start: int, end: int) -> bool:
            key = pose.tobytes(), start, end
            if key not in known:
                scene, rng = gate.scene, self._errand.rng
                space = ArmSpace.full(scene.rig.machine, gate.arms[start], gate.arms[end])
                at_root = np.array_equal(pose, self._errand.root)
                sizes = (0, 80) if at_root else (0,)
                path = find_arm_path(scene, scene.settle(*pose), space, self._budget, rng, sizes)
                known[key] = path is not None
            return known[key]

        return can_move_arm

    def _explain(self, failure: NoGuide) -> str:
        if failure.enclosed:
            x, y = self._errand.point if failure.enclosed == "goal" else self._errand.start[:2]
            return (
                f"the {failure.enclosed} at ({x:.1f}, {y:.1f}) is walled in by ground that is too "
                "steep, too rough, unknown or obstructed"
            )
        return (
            f"no safe route within {self._padding:.0f} m of the start and goal; the search came "
            f"within {failure.nearest:.1f} m of the goal"
        )
