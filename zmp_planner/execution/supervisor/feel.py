"""Feel the ground while driving on soil: how far it is off the map, and how well it grips."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.execution.supervisor.footing import (
    LOOK_AHEAD,
    NEXT_BUMP,
    Footing,
    arm_fault,
    climb_of,
    crest_fault,
)
from zmp_planner.execution.supervisor.slip import Sample, SlipGauge
from zmp_planner.goals.goal import State
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.planning.plan import Plan, trajectory_of
from zmp_planner.rules.grip import GRIP_SHARE, grip_used
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.soil_limits import (
    LEAN_ERROR,
    most_rocking_rate,
    safe_speed,
    shift_per_tilt,
    track_pace,
)
from zmp_planner.stability.states import RestState
from zmp_planner.stability.trajectory import STEP
from zmp_planner.world.soil.contact import DIRECTIONS, ENERGY_RESERVE, MODEL_TOLERANCE
from zmp_planner.world.soil.doubt import MOST_HEIGHT_ERROR, RIGID_TILTS
from zmp_planner.world.zones import MeasuredZone, SoilZone

_PERIOD = 0.2  # s between two samples
_MEMORY = 3.0  # machine lengths of driving over which the height error is averaged
_GROSS_TILTS = 4.0  # RMS tilts, beyond which a tilt is no bump like those that are known
_LIKELY_TILTS = 2.0  # RMS tilts that the one under a machine at rest is taken to be
_ROUGHEST = 0.25  # m; a map that is further off is of other ground
_NEWS = 1.3  # times the height error that was planned for, which is worth a new plan
_SWING = 2.5  # s, to and fro, of a machine that teeters
_GIVING_WAY = 0.01  # machine lengths of reserve that a plan may lose of a low one at its start
_SLOWEST_PACE = 0.1
_PLACE_RADIUS = 0.75  # machine lengths
_MOST_PLACES = 500
_EVERYWHERE = 1e4  # m


@dataclass(frozen=True)
class Felt:
    """The worst that one goal's drive has shown of all the ground, where that is news."""

    height_error: float = 0.0
    grip: float = math.inf


class Feel:
    """Lasts from goal to goal, and keeps the places where the ground was bad."""

    def __init__(self) -> None:
        self.places: list[SoilZone] = []
        self._frame = ""
        self.begin("")

    def begin(self, frame: str) -> None:
        """A new goal, on a map in that frame."""
        self.places, self._frame = self.places_in(frame), frame
        self.felt, self._slip = Felt(), SlipGauge()
        self._squared_error, self._last, self._standing = math.nan, State(), 0.0
        self._underfoot: list[SoilZone] = []
        self.on_plan()

    def places_in(self, frame: str) -> list[SoilZone]:
        """The bad places, if they were felt on a map in that frame."""
        return self.places if frame == self._frame else []

    def on_plan(self) -> None:
        """A plan from rest begins."""
        self.pace = 1.0
        """The share of its planned speed that the machine may have."""
        self.calm = 1.0
        """As in a `Heartbeat`."""
        self._recent: deque[tuple[float, Array, float]] = deque()
        self._time, self._was_short = -math.inf, False
        self._reserve_at_start: Array | None = None
        self._slip.clear()

    def zones(self, around: State) -> tuple[SoilZone, ...]:
        """What a plan for the present goal has to know."""
        zones = [*self.places, *self._underfoot]
        if self.felt != Felt():
            grip = self.felt.grip if math.isfinite(self.felt.grip) else None
            site = _disc(around.x, around.y, _EVERYWHERE)
            zones = [*zones, SoilZone(site, None, grip, self.felt.height_error or None)]
        # The machine has come to rest, so the grip is at least what its slope takes.
        least = 1.05 * self._standing
        return tuple(replace(z, grip=least) if z.grip and z.grip < least else z for z in zones)

    def leeway(self, footing: Footing) -> float:
        """The tilt (rad) off the map that bumps explain, as they are known or have been felt."""
        known, scene = footing.rest.conditions.height_error[0], footing.rest.scene
        error = min(max(known, self.felt.height_error), _ROUGHEST)
        return float(_GROSS_TILTS * scene.loaded.bump_tilt(error))

    def begin_sample(self, now: float) -> bool:
        """Whether it wants a sample at that time (s). If so, what it is given next is of then."""
        if is_due := not 0 <= now - self._time < _PERIOD - 1e-6:
            self._time = now
        return is_due

    def take_slip(self, footing: Footing, told: tuple[float, float]) -> str:
        """Take a measurement and the tracks' twist. Returns why to stop."""
        if not footing.is_mapped:
            return ""
        rest, state, up, scene = footing.rest, footing.state, footing.up, footing.rest.scene
        self._standing = float(grip_used(rest.base_pose.up)[0]) / GRIP_SHARE
        self._note_underfoot(footing)
        assumed, pose = (
            min(float(rest.conditions.grip[0]), self.felt.grip),
            (state.x, state.y, state.yaw),
        )
        sample = Sample(self._time, np.array(pose), -up[:2] / up[2], told, float(rest.zmp[0, 0, 0]))
        if not (grip := self._slip.add(scene.loaded, sample, assumed)) < assumed:
            return ""
        self._slip.clear()
        self._remember(
            _disc(state.x, state.y, 2 * _PLACE_RADIUS * scene.support.size[0]), grip=grip
        )
        # Ground that has held clearly more is wet only in patches.
        if GRIP_SHARE**2 * self._slip.held < grip:
            self.felt = Felt(self.felt.height_error, grip)
        return f"the machine slides downhill: the grip is about {grip:.2f}, not {assumed:.2f}"

    def take_tilt(self, footing: Footing, plan: Plan, clock: float) -> str:
        """After that, at the `plan`'s time `clock` (s). Sets the pace, and returns why to stop."""
        if not footing.is_mapped:
            return ""
        rest, state, up, off = footing.rest, footing.state, footing.up, footing.off
        scene, index, self._underfoot = rest.scene, trajectory_of(plan).index_at(clock), []
        error = self._average(rest, state, off)
        shift, margin = shift_per_tilt(rest)[0], rest.tipping.margin[0]
        reserve = margin - shift * (DIRECTIONS @ off)
        soon = np.s_[index : index + int(LOOK_AHEAD / STEP)]
        base = plan.base
        planned = track_pace(scene.loaded, base.speed[soon], base.yaw_rate[soon]).max()
        # A climb seems to add reserve ahead, but the speed has to suit the fall that follows it.
        way, falling = -1 if base.speed[soon].sum() < 0 else 1, reserve.copy()
        falling[1 - way] = min(reserve[1 - way], (margin - shift * climb_of(off, way))[1 - way])
        barrier = rest.tipping.barrier * np.clip(falling / np.maximum(margin, 1e-9), 0, 1) ** 2
        rate = self._rocking_rate(up)
        self.calm = 1 / (1 + float(np.linalg.norm(rate) / most_rocking_rate(scene.support)) ** 4)
        # A swing's peak energy is twice its mean, with a radius of gyration of the height.
        swing = 2 * (rest.configuration.height[0] * np.tile(rate, 2)) ** 2 / GRAVITY
        barrier = np.maximum(barrier - ENERGY_RESERVE * swing, 0)
        speed = safe_speed(
            rest,
            barrier,
            (falling / shift).min(keepdims=True),
            np.zeros((1, 2)),
            reverse=base.speed[index] < 0,
            error=error,
        )
        self._recent.append((self._time, up, float(speed[0])))
        # The least of a whole swing, since a pace that swung with the machine could feed it.
        slowest = min(each for _, _, each in self._recent)
        self.pace = float(np.clip(slowest / max(planned, 1e-9), _SLOWEST_PACE, 1))
        fault = self._running_out(rest, off, reserve, error[0])
        if (
            fault := fault
            or crest_fault(rest, off, way, error[0])
            or arm_fault(rest, off, plan, clock)
        ):
            self._avoid(scene, state, way)
        return fault

    def _note_underfoot(self, footing: Footing) -> None:
        """A machine that stops on a bump may pivot any way on it, once its arm moves."""
        rest, state, off = footing.rest, footing.state, np.linalg.norm(footing.off)
        loaded = rest.scene.loaded
        error = min(float(off / loaded.bump_tilt(_LIKELY_TILTS)), _ROUGHEST)
        here = _disc(state.x, state.y, _PLACE_RADIUS * loaded.support.size[0] / 2)
        is_news = error > max(rest.conditions.height_error[0], self.felt.height_error)
        self._underfoot = [MeasuredZone(here, height_error=error)] if is_news else []

    def _rocking_rate(self, up: Array) -> Array:
        """The RMS (2,) of the rates of pitch and roll (rad/s) over the last swing."""
        while self._recent and self._recent[0][0] < self._time - _SWING:
            self._recent.popleft()
        times = [*(time for time, _, _ in self._recent), self._time]
        changes = np.diff([*(each[:2] for _, each, _ in self._recent), up[:2]], axis=0)
        rates = changes / np.maximum(np.diff(times), _PERIOD / 2)[:, None]
        return np.sqrt((rates**2).sum(axis=0) * _PERIOD / _SWING)

    def note_tilt(self, footing: Footing) -> None:
        """The guard has stopped the machine, so the ground is at least as far off as this shows."""
        off, scene = np.linalg.norm(footing.off), footing.rest.scene
        error = min(off / scene.loaded.bump_tilt(_GROSS_TILTS - 1), _ROUGHEST)
        self.felt = Felt(max(self.felt.height_error, float(error)), self.felt.grip)

    def _avoid(self, scene: PlanningScene, state: State, way: int) -> None:
        """Have plans go round the ground just ahead (1) or behind (-1), if they can."""
        radius = _PLACE_RADIUS * scene.support.size[0]
        ahead = way * radius * np.array([math.cos(state.yaw), math.sin(state.yaw)])
        x, y = np.add((state.x, state.y), ahead)
        is_known = any(
            zone.height_error and math.dist(np.mean(zone.polygon, axis=0), (x, y)) < radius
            for zone in self.places
        )
        self._remember(
            _disc(x, y, radius), height_error=MOST_HEIGHT_ERROR if is_known else _ROUGHEST
        )

    def _remember(self, polygon: list[tuple[float, float]], **values: float) -> None:
        self.places = [*self.places[1 - _MOST_PLACES :], MeasuredZone(polygon, None, **values)]

    def _average(self, rest: RestState, state: State, off: Array) -> Array:
        """The height error (1,) that the last few lengths show, or else the known one."""
        loaded, known = rest.scene.loaded, rest.conditions.height_error
        if math.isnan(self._squared_error):
            self._squared_error, self._last = float(known[0] ** 2), state
        turn = math.remainder(state.yaw - self._last.yaw, math.tau)
        moved = math.hypot(
            state.x - self._last.x, state.y - self._last.y, turn * loaded.hull_radius
        )
        if (share := moved / (_MEMORY * loaded.support.size[0])) > 0.01:  # more than noise
            shown = off @ off / 2 / loaded.bump_tilt(RIGID_TILTS) ** 2
            self._squared_error += min(share, 1) * float(shown - self._squared_error)
            self._last = state
        error = min(math.sqrt(self._squared_error), _ROUGHEST)
        if error > _NEWS * max(known[0], self.felt.height_error, loaded.safety.bumps, 0.02):
            self.felt = Felt(error, self.felt.grip)
        return np.maximum(known, error)

    def _running_out(self, rest: RestState, off: Array, reserve: Array, error: float) -> str:
        """Whether a tilt that the map does not show leaves too little for the next bump.

        Nor may it take over half of the margin: on soft soil, a lean feeds itself.
        """
        loaded, toward = rest.scene.loaded, DIRECTIONS @ off
        if self._reserve_at_start is None:
            self._reserve_at_start = reserve
        bump = 2 * MODEL_TOLERANCE + NEXT_BUMP * loaded.bump_tilt(error)
        wanted = np.maximum(bump, toward) * shift_per_tilt(rest)[0]
        wanted = np.minimum(wanted, self._reserve_at_start - _GIVING_WAY * loaded.support.size[0])
        short = (reserve < wanted) & (toward > LEAN_ERROR)
        lasts, self._was_short = self._was_short and short.any(), bool(short.any())
        if not lasts:
            return ""
        return (
            f"the ground tilts {np.degrees(toward[short].max()):.1f} degrees more than the map "
            f"shows, which leaves {reserve[short].min():.2f} m of margin on this soil"
        )


def _disc(x: float, y: float, radius: float) -> list[tuple[float, float]]:
    angles = np.arange(8) * math.tau / 8
    return [(x + radius * math.cos(each), y + radius * math.sin(each)) for each in angles]
