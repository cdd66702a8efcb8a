"""Hold what is measured to what the running plan allows."""

from __future__ import annotations

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import Refusal
from zmp_planner.execution.sensing.margin import Reading
from zmp_planner.goals.goal import State
from zmp_planner.motion.tracking import MARGIN_SHARE
from zmp_planner.stability.loaded_machine import ArmConfiguration, LoadedMachine
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.soil_limits import LEAN_ERROR, most_lean
from zmp_planner.stability.states import RestState
from zmp_planner.world.soil.doubt import least_reserve
from zmp_planner.world.terrain.local_terrain import LocalTerrain

_PERSISTENCE = 0.1  # s; a single jolt or bad reading is shorter
_BLIND_TIME = 0.5  # s; a busy node's inputs are late for a moment
_MARGIN_ERROR = 0.005  # of the machine's width: how well the margin can be measured
# Beyond the slope error, the attitude may be off by what the margin bears, but within these
# bounds (rad): the accuracy of a mounted IMU, and what shows that the map is of other ground.
_TILT_ERROR = np.radians([1.0, 5.0])


class Guard:
    """Watches one plan, whose least `margin` (m) is given."""

    def __init__(self, margin: float | None, leeway: float = 0.0) -> None:
        self._margin = margin or 0.0
        self._since: dict[str, float] = {}
        self.leeway = leeway
        """The tilt (rad) that bumps may add, where something else watches what that leaves."""

    def handed_on(self, margin: float | None) -> Guard:
        """For a plan that takes over. A fault that has begun goes on counting."""
        guard = Guard(margin, self.leeway)
        guard._since = self._since
        return guard

    def blind(self, now: float, why: Refusal) -> None:
        """Nothing could be measured. Raises `why` once that has lasted."""
        if self._lasts("blind", True, now) >= _BLIND_TIME:
            raise why

    def judge(
        self,
        loaded: LoadedMachine,
        ground: LocalTerrain,
        state: State,
        reading: Reading,
        now: float | None,
    ) -> str:
        """Why the machine has to stop, or an empty string.

        With `now` (s), a fault has to last. Without, the machine stands and waits to start.
        """
        self._since.pop("blind", None)
        if (fault := self.judge_margin(loaded, reading, now)) or reading.up is None:
            return fault
        tilt, allowed = self._tilt(loaded, ground, state, reading.up, self._least(loaded))
        patience = max(_PERSISTENCE, loaded.soil.rocking_time)
        lasting = self._lasts("tilt", tilt > allowed, now) >= patience
        if self._lasts("falling", tilt > 2 * allowed, now) >= _PERSISTENCE or lasting:
            cause = "the map is wrong" + ", or the soil softer than planned" * loaded.soil.yields
            return (
                f"the IMU has the machine {np.degrees(tilt):.1f} degrees off the map's slope, "
                f"and the plan allows {np.degrees(allowed):.1f}: {cause}"
            )
        return ""

    def judge_margin(self, loaded: LoadedMachine, reading: Reading, now: float | None) -> str:
        """The same for the margin alone."""
        margin = reading.margin_at_rest if now is None else reading.sure_margin
        if self._lasts("margin", not margin >= self._least(loaded), now) >= _PERSISTENCE:
            return f"the margin is running out: {margin:.2f} m measured, from the {reading.source}"
        return ""

    def _least(self, loaded: LoadedMachine) -> float:
        """The margin (m) that has to be left. The follower's corrections may use the rest."""
        least = (1 - MARGIN_SHARE) * min(loaded.safety.margin, self._margin)
        return float(least - _MARGIN_ERROR * loaded.support.size[1])

    def _lasts(self, name: str, holds: bool, now: float | None) -> float:
        """For how long (s) a fault has held; negative if it does not."""
        if not holds:
            self._since.pop(name, None)
            return -1.0
        return np.inf if now is None else now - self._since.setdefault(name, now) + 1e-9

    def _tilt(
        self, loaded: LoadedMachine, ground: LocalTerrain, state: State, up: Array, least: float
    ) -> tuple[float, float]:
        """The angle (rad) between the measured vertical `up` and the map's, and its limit."""
        q = np.array([[state.joints[name] for name in loaded.machine.joint_names]])
        base_pose = ground.fit_base_pose(state.x, state.y, state.yaw, q=q)
        tilt = float(np.arccos(np.clip(np.nan_to_num(base_pose.up[0] @ up, nan=1), -1, 1)))
        allowed = np.radians(loaded.safety.slope_error_deg)
        if loaded.soil.yields:
            allowed += max(
                self.leeway, float(least_reserve(loaded.support, loaded.safety.bumps)) / 2
            )
        if tilt <= (surely := allowed + (LEAN_ERROR if loaded.soil.yields else _TILT_ERROR[0])):
            return tilt, float(surely)
        arm = ArmConfiguration(loaded, q)
        if not loaded.soil.yields:
            borne = (self._margin - least) * up[2] ** 2 / arm.height[0]
            return tilt, float(np.clip(borne, *(allowed + _TILT_ERROR)))
        bounds, window = ground.window
        rest = RestState(PlanningScene(loaded, window, bounds), base_pose, arm)
        return tilt, float(allowed + most_lean(rest)[0])
