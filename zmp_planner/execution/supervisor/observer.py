"""What the supervisor measures of the machine for itself: whether it stands, and is safe."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import NotYet, Refusal, Status
from zmp_planner.execution.sensing.margin import Reading, worst_reading
from zmp_planner.execution.sensing.standstill import Standstill
from zmp_planner.execution.sensing.sway import SwayGauge
from zmp_planner.execution.supervisor.guard import Guard
from zmp_planner.execution.supervisor.link import Link, World
from zmp_planner.goals.goal import Gap, State
from zmp_planner.planning.request import Request, environment_of
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.world.terrain.local_terrain import LocalTerrain
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

_PERIOD = 0.04  # s at least between two readings
_PATIENCE = 2.0  # s that are waited for a machine that cannot be measured
_ROCKING, _LONGEST_ROCKING = 1.0, 15.0  # s: half a slow period, and the most that is waited
_STEADY = np.radians(0.3)  # which moves a tool at 6 m by 3 cm


class Observer:
    """Call `sample` at every tick. Times are in seconds."""

    def __init__(self, link: Link) -> None:
        self._link, self._standstill = link, Standstill()
        self.margin = math.nan
        """The latest that has been measured (m)."""
        self.state = State()
        """The latest that a margin has been measured in, in the map's frame."""
        self._sway = SwayGauge()
        self._now, self._length = 0.0, math.nan
        self._sampled_at = self._guarded_at = -math.inf
        self._known_to_stand = False
        self._verticals: deque[tuple[float, Array]] = deque(maxlen=round(2 * _ROCKING / _PERIOD))
        self._scene: tuple[tuple[object, ...], PlanningScene] | None = None
        self._local: tuple[Terrain, LocalTerrain] | None = None

    def sample(self, now: float) -> None:
        self._now = now
        if 0 <= now - self._sampled_at < _PERIOD:
            return
        with suppress(Refusal):
            state = self._link.measure("")
            pose = np.array([state.x, state.y, state.yaw])
            self._standstill.add(now, pose, q := np.array([*state.joints.values()]))
            self._sampled_at = now
            # Last, since it fails without a map, and the machine can be seen to move all the same.
            machine = self._link.world().loaded.machine
            self._length = float(machine.support.size[0])
            if machine.hanger is not None and (passive := self._link.passive()) is not None:
                self._sway.add(now, machine, q, passive)

    def assume_rest(self) -> None:
        """Take the caller's word for it, until enough has been seen."""
        self._known_to_stand = True

    def require_rest(self) -> None:
        """Raises `NotYet` unless a plan may start from where the machine is."""
        under_way = self._standstill.is_under_way(self._length)
        if under_way:
            raise NotYet(Status.STALE_STATE, "the machine is moving, and a plan starts from rest")
        if under_way is None and not self._known_to_stand:
            raise NotYet(Status.STALE_STATE, "the machine has not yet been seen at rest")

    def may_be_under_way(self) -> bool:
        """Whether the machine is plainly seen to move, or has only just come into sight."""
        if self._is_blind():
            return False
        under_way = self._standstill.is_under_way(self._length)
        return not self._known_to_stand if under_way is None else under_way

    def has_stood_since(self, since: float) -> bool:
        """Whether it is measured at rest after that time, or has long been past measuring."""
        if self._is_blind():
            return self._now - max(since, self._sampled_at) > _PATIENCE
        return self._standstill.holds(self._length, since)

    def sense(
        self, world: World, ground: Terrain | None = None
    ) -> tuple[LocalTerrain, State, Reading]:
        """On `ground`, or else on the map. Raises a `Refusal`."""
        terrain = ground or world.terrain
        if self._local is None or self._local[0] is not terrain:
            self._local = terrain, world.loaded.local_terrain(terrain)
        local, state = self._local[1], self._link.measure(world.frame)
        reading = worst_reading(
            lambda each: self._link.read(each, local, world.frame), world.loaded, world.alternative
        )
        self.margin, self.state = reading.margin, state
        if reading.up is not None:
            self._verticals.append((self._now, reading.up))
        return local, state, reading

    def scene(
        self, world: World, local: LocalTerrain, state: State, request: Request
    ) -> PlanningScene:
        """The ground around the machine, with the request's zones."""
        around = world.loaded.support.size[0] * np.r_[-1, 0, 1]  # the ground ahead counts too
        local.fit_base_pose(state.x + around, state.y + around, np.full(3, state.yaw))
        bounds, ground = local.window
        key = ground, world.loaded, request.soil_zones
        if self._scene is None or any(a is not b for a, b in zip(key, self._scene[0], strict=True)):
            soil = environment_of(world.terrain, request).soil_map(world.loaded, bounds)
            self._scene = key, PlanningScene(world.loaded, ground, bounds, soil_map=soil)
        return self._scene[1]

    def is_rocking(self, since: float) -> bool:
        """Whether a machine that halted then (s) still rocks too much for its tool to be aimed."""
        ups = [up for time, up in self._verticals if 0 <= self._now - time <= _ROCKING]
        is_steady = not ups or np.ptp(ups, axis=0).max() < _STEADY
        return not is_steady and self._now - since < _LONGEST_ROCKING

    @property
    def measures_sway(self) -> bool:
        """Whether the tool hangs from joints that are measured."""
        return self._sway.is_measuring(self._now)

    def sway(self, world: World, still_since: float) -> float | None:
        """How far (rad) the tool swings, on a machine that has stood since that time (s).

        It is 0 where nothing measures it, and None until it has been watched for long enough.
        """
        if not self.measures_sway:
            return 0.0
        pendulums = (world.loaded.holding(each).pendulum for each in world.load.cases)
        period = max(each.longest_period for each in pendulums if each is not None)
        found = self._sway.amplitude(period, still_since)
        return 0.0 if found is None and self._known_to_stand and math.isinf(still_since) else found

    def vertical(self, world: World) -> Array | None:
        """In the base frame, if it is measured."""
        with suppress(Refusal):
            return self.sense(world)[2].up
        return None

    def tool_gaps(self, request: Request, world: World) -> list[Gap]:
        """How far the tool, hanging plumb if it hangs, is measured to miss the request's goal."""
        _, state, reading = self.sense(world)
        machine = world.loaded.machine
        q = np.array([state.joints[name] for name in machine.joint_names])
        around = Bounds.around(*replace(request, start=state).ends.T)
        scene = environment_of(world.terrain, request).scene(world.loaded, around)
        pose = np.array([state.x, state.y, state.yaw])
        return [*request.goal.as_measured(reading.up).tool_gaps(scene, pose, q)]

    def fault(self, guard: Guard, world: World, ground: Terrain | None) -> str:
        """What `guard` finds. Raises a `Refusal` if nothing has been measured for a while."""
        if 0 <= self._now - self._guarded_at < _PERIOD:
            return ""
        self._guarded_at = self._now
        try:
            return guard.judge(world.loaded, *self.sense(world, ground), self._now)
        except Refusal as refusal:
            guard.blind(self._now, refusal)
            return ""

    def margin_fault(self, guard: Guard, world: World) -> str:
        """The same for the margin alone. Raises a `Refusal` if that cannot be measured."""
        if 0 <= self._now - self._guarded_at < _PERIOD:
            return ""
        self._guarded_at = self._now
        return guard.judge_margin(world.loaded, self.sense(world)[2], self._now)

    def _is_blind(self) -> bool:
        return not 0 <= self._now - self._sampled_at <= 2 * _PERIOD
