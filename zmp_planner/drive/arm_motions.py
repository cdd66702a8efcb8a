"""The arm's motions at the halts of a relocation."""

import numpy as np

from zmp_planner.arm.planner import ArmProblem, plan_arm
from zmp_planner.arrays import Array, wrap
from zmp_planner.budget import Budget
from zmp_planner.checking.final_check import FinalCheck
from zmp_planner.errors import unless_no_path
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.soil_limits import reserve_of
from zmp_planner.stability.states import RestState
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.soil.contact import MODEL_TOLERANCE
from zmp_planner.world.soil.doubt import least_reserve
from zmp_planner.world.terrain.base_pose import BasePose

_TRIES = 12  # motions that are checked, for each model
_CLOSE_BY = 0.05  # machine lengths and rad
_SAMPLES = 32  # of a move, at which its reserve is looked at


class ArmMotions:
    """Plans each only once: a mended route keeps most of its moves, in much the same places."""

    def __init__(self, budget: Budget, rng: np.random.Generator) -> None:
        self._budget, self._rng = budget, rng
        self._known: dict[bytes, Trajectory | None] = {}

    def at(
        self, scene: PlanningScene, pose: Array, start: Array, end: Array, *, at_an_end: bool
    ) -> Trajectory | None:
        """The motion from joints `start` to `end` at the base's `pose`; None if none is safe.

        On the way, a move that is hard is better made elsewhere, so less is tried.
        """
        if (key := np.r_[pose, start, end].tobytes()) not in self._known:
            models = ("reduced", "full")[: 1 + at_an_end]
            self._known[key] = self._plan(scene, pose, start, end, models)
        return self._known[key]

    def _plan(
        self, scene: PlanningScene, pose: Array, start: Array, end: Array, models: tuple[str, ...]
    ) -> Trajectory | None:
        base_pose, alone = scene.fit_base_pose(*pose, q=start), FinalCheck(relocation=True)
        known = self._close_by(pose, start, end, scene.support.size[0])
        # Waving every joint would save a fraction of a second, which no operator would thank.
        for model in models:
            problem = ArmProblem(scene, base_pose, start, end, model, alone, known)
            with unless_no_path():
                motion = plan_arm(problem, self._budget, self._rng, _TRIES).trajectory
                return motion if _keeps_its_reserve(scene, base_pose, motion.position) else None
        return None

    def _close_by(self, pose: Array, start: Array, end: Array, length: float) -> Trajectory | None:
        """The latest such motion that has passed at nearly that pose."""
        for key, motion in reversed(self._known.items()):
            off, joints = np.split(np.frombuffer(key) - np.r_[pose, start, end], [3])
            is_close = max(np.hypot(*off[:2]) / length, abs(wrap(off[2]))) < _CLOSE_BY
            if motion is not None and is_close and not joints.any():
                return motion
        return None


def _keeps_its_reserve(scene: PlanningScene, base_pose: BasePose, q: Array) -> bool:
    """Whether a move bears the bumps of a zone, or those that were felt, as well as its ends do.

    Nobody asked for this move, so one that swings the load through a worse place is not made.
    """
    if not (wanted := least_reserve(scene.support, scene.conditions(base_pose).height_error)[0]):
        return True
    q = q[np.linspace(0, len(q) - 1, _SAMPLES).astype(int)]
    reserve = reserve_of(RestState.of(scene, base_pose.repeated(len(q)), q))
    return bool(reserve.min() >= min(wanted, reserve[[0, -1]].min()) - MODEL_TOLERANCE)
