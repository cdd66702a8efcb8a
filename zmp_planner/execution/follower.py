"""Follow a reference, and bring the machine to a safe stop whenever that cannot go on."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from zmp_planner.arrays import Array, wrap
from zmp_planner.errors import InputError, require_range
from zmp_planner.execution.reference import ReferenceTrajectory
from zmp_planner.execution.tracker import Tracker
from zmp_planner.planning.plan import splice
from zmp_planner.relocation.route import GOAL_RADIUS
from zmp_planner.stability.trajectory import STEP, Trajectory

_SETTLING = 1.5  # s for the base to close its last error, before an arm move and at the end
_START_TOLERANCE = (0.3, 0.1, 0.03)  # m, rad of yaw, and rad or m of any joint
_LAGS_TO_REST = 4
_CREEP = 1e-4  # m/s or rad/s that rounding leaves in a base at rest
_LONGEST_STEP = 0.25  # s


class Phase(StrEnum):
    IDLE = "IDLE"
    FOLLOWING = "FOLLOWING"
    STOPPING = "STOPPING"
    ARRIVED = "ARRIVED"
    STOPPED = "STOPPED"


@dataclass(frozen=True)
class FollowerSettings:
    actuator_lag: float = 0.2
    """How long (s) the machine takes to answer a command."""
    max_position_error: float = 0.75
    max_yaw_error: float = 0.35
    max_joint_error: float = 0.15

    def __post_init__(self) -> None:
        require_range("actuator_lag", self.actuator_lag, 0, 1)
        for name in ("max_position_error", "max_yaw_error", "max_joint_error"):
            require_range(name, getattr(self, name), 1e-3)


@dataclass(frozen=True, eq=False)
class Measurement:
    pose: Array
    """x, y and yaw."""
    q: Array


@dataclass(frozen=True, eq=False)
class ArmCommand:
    """A trajectory for the arm's controller, whose first sample belongs to the time `start`."""

    start: float
    trajectory: Trajectory


@dataclass(frozen=True, eq=False)
class Command:
    speed: float
    turn_rate: float
    """About the base's own z axis, as its tracks see it."""
    arm: ArmCommand | None = None


class Follower:
    """Call `step` at a steady rate. Times are in seconds, on any one clock.

    Each arm move is sent only as it falls due, so the arm stays in step with a base that is late,
    and a follower that dies leaves no later move waiting in the controller.
    """

    def __init__(self, settings: FollowerSettings) -> None:
        self.settings = settings
        self.phase, self.reason = Phase.IDLE, ""
        self.reference: ReferenceTrajectory | None = None
        self.clock = 0.0
        """The reference's own time, which the commands follow."""
        self.tracker = Tracker()
        self._history: deque[tuple[float, Array, Array]] = deque()
        self._now = self._settled_at = self._caught_up_at = 0.0
        self._arm_sent_until = -1
        self._arm_is_moving = self._blind = self._base_has_moved = False

    @property
    def busy(self) -> bool:
        return self.phase in (Phase.FOLLOWING, Phase.STOPPING)

    def start(self, reference: ReferenceTrajectory, now: float, measurement: Measurement) -> None:
        """Begin from rest. Raises `InputError` if the machine is elsewhere, or busy."""
        if self.busy:
            raise InputError(
                f"the machine is {self.phase.value.lower()}, and the plan starts from rest"
            )
        pose, _, q = reference.at(0.0)
        gaps = (
            np.linalg.norm(pose[:2] - measurement.pose[:2]),
            abs(wrap(pose[2] - measurement.pose[2])),
            np.abs(q - measurement.q).max(initial=0),
        )
        for what, gap, limit in zip(
            ("place", "yaw", "joints"), gaps, _START_TOLERANCE, strict=True
        ):
            if not gap <= limit:
                raise InputError(
                    f"the plan starts {gap:.2f} from the machine's {what}; the limit is {limit}"
                )
        slip_factor, self.tracker = self.tracker.slip_factor, Tracker()
        self.tracker.slip_factor = slip_factor
        self._history.clear()
        self._now, self._blind, self._base_has_moved = now, False, False
        self._switch(reference, 0.0, Phase.FOLLOWING, "")

    def take_over(self, reference: ReferenceTrajectory, at: float) -> int:
        """Go on with `reference` from the running one's time `at`.

        Returns the running reference's sample from which `clock` now counts. Raises `InputError`
        if it is too late.
        """
        if self.reference is None or self.phase is not Phase.FOLLOWING:
            raise InputError("the plan that it continues is no longer being followed")
        here, there = self.reference.index(self.clock), self.reference.trajectory.index_at(at)
        if there <= here and self.clock < self.reference.duration:
            raise InputError(f"it came {self.clock - at:.2f} s too late to take over")
        old, new = (
            np.concatenate([*state])
            for state in (self.reference.at(there * STEP), reference.at(0.0))
        )
        if not np.abs(old - new).max() < 0.05:
            raise InputError("it does not begin in the state that the running plan will be in")
        spliced = ReferenceTrajectory(
            reference.loaded, splice(self.reference.plan, here, there, reference.plan)
        )
        self._switch(spliced, self.clock - here * STEP, Phase.FOLLOWING, "")
        return here

    def stop(self, reason: str, *, blind: bool = False) -> None:
        """Brake along the reference. A `blind` stop does without feedback."""
        self._blind |= blind
        if self.reference is None or self.phase is not Phase.FOLLOWING:
            return
        here, rate = self.reference.index(self.clock), self.tracker.clock_rate
        if self._arm_is_moving or np.abs(self.reference.at(self.clock)[1]).max() > _CREEP:
            stop = self.reference.stop_from(here, rate)
        else:
            stop = self.reference.stop_from(here, 0.0)
        self.tracker.clock_rate = 1.0
        self._switch(stop, (self.clock - here * STEP) / rate, Phase.STOPPING, reason)

    def abandon(self, reason: str) -> None:
        """Forget the reference at once. Only for when time itself has jumped."""
        self.reference, self.phase, self.reason = None, Phase.IDLE, reason

    def step(self, now: float, measurement: Measurement | str) -> Command | None:
        """The next command, or None when idle. For want of a measurement, give the reason."""
        if self.reference is None or not self.busy:
            return None
        elapsed, self._now = now - self._now, now
        dt = float(np.clip(elapsed, 1e-3, _LONGEST_STEP))
        before = self.clock
        # The arm's controller does not wait for a late follower.
        self._advance(self.reference, max(elapsed, 0.0) if self._arm_is_moving else dt)
        if isinstance(measurement, str):
            self.stop(measurement, blind=True)
        elif fault := self._observe(self.reference, measurement, dt):
            self.stop(fault, blind=True)
        reference = self.reference
        arm = self._arm_command(reference)
        if (
            self.clock != before
            and np.abs(reference.rates[reference.index(self.clock)]).max() > _CREEP
        ):
            self._base_has_moved = True
            self._settled_at = now + (_SETTLING if self.phase is Phase.FOLLOWING else 0.0)
        steering = not self._blind and self._base_has_moved and now <= self._settled_at
        fixed_clock = self._arm_is_moving or self.phase is Phase.STOPPING
        speed, yaw_rate = self.tracker.command(
            reference, self.clock, dt, steering=steering, fixed_clock=fixed_clock
        )
        spin_per_yaw = reference.base_pose.spin_per_yaw[reference.index(self.clock)]
        if self.clock < reference.duration:
            self._caught_up_at = now + _LAGS_TO_REST * self.settings.actuator_lag
        elif self._is_settled() and now >= self._caught_up_at:
            self._finish()
        return Command(float(speed), float(yaw_rate * spin_per_yaw), arm)

    def _switch(
        self, reference: ReferenceTrajectory, clock: float, phase: Phase, reason: str
    ) -> None:
        self.reference, self.clock, self.phase, self.reason = reference, clock, phase, reason
        self._arm_sent_until = -1

    def _is_settled(self) -> bool:
        waited = not self._base_has_moved or self._now > self._settled_at
        return waited and not np.abs(self.tracker.correction).max() > 1e-9

    def _advance(self, reference: ReferenceTrajectory, dt: float) -> None:
        """Run the clock, but wait before an arm move until the base has settled."""
        end = reference.duration
        for first, last in reference.arm_moves:
            if last > self._arm_sent_until and not self._arm_is_moving:
                end = first * STEP
                break
        self.clock = max(self.clock, min(self.clock + dt * self.tracker.clock_rate, end))

    def _arm_command(self, reference: ReferenceTrajectory) -> ArmCommand | None:
        here = reference.index(self.clock)
        due = [move for move in reference.arm_moves if move[0] <= here < move[1]]
        resend, self._arm_is_moving = (
            self._arm_is_moving,
            bool(due) and due[0][1] <= self._arm_sent_until,
        )
        if self._arm_is_moving or not (due or (resend and self._arm_sent_until < 0)):
            return None
        if not (resend or self._is_settled()):
            return None
        last = due[0][1] if due else min(here + 1, len(reference.trajectory) - 1)
        self._arm_sent_until, self._arm_is_moving, self.tracker.clock_rate = last, bool(due), 1.0
        return ArmCommand(
            self._now - (self.clock - here * STEP), reference.trajectory[here : last + 1]
        )

    def _observe(
        self, reference: ReferenceTrajectory, measurement: Measurement, dt: float
    ) -> str | None:
        """Compare the machine with what was commanded one lag ago. Returns a fault, if any."""
        settings, history = self.settings, self._history
        pose, _, q = reference.at(self.clock)
        history.append((self._now, pose, q))
        then = self._now - settings.actuator_lag
        while len(history) > 1 and history[1][0] <= then:
            history.popleft()
        (time, wanted_pose, _), (later, next_pose, _) = (
            history[0],
            history[min(1, len(history) - 1)],
        )
        share = np.clip((then - time) / max(later - time, 1e-9), 0, 1)
        self.tracker.observe(wanted_pose + share * (next_pose - wanted_pose), measurement.pose, dt)
        ahead, left, turn = self.tracker.error
        recent = np.array([entry[2] for entry in history])
        beyond = np.maximum(recent.min(axis=0) - measurement.q, measurement.q - recent.max(axis=0))
        if not (gap := np.hypot(ahead, left)) <= settings.max_position_error:
            return f"the base is {gap:.2f} m off the plan"
        if not abs(turn) <= settings.max_yaw_error:
            return f"the base's yaw is {abs(turn):.2f} rad off the plan"
        if not beyond.max(initial=0) <= settings.max_joint_error:
            name = reference.loaded.machine.joint_names[int(beyond.argmax())]
            return f"joint {name} is {beyond.max():.2f} off the plan"
        return None

    def _finish(self) -> None:
        gap = float(np.hypot(*self.tracker.error[:2]))
        if self.phase is Phase.FOLLOWING and self._base_has_moved and gap > GOAL_RADIUS:
            self.reason = f"the plan ended with the base {gap:.2f} m from its end"
        self.phase = Phase.STOPPED if self.reason else Phase.ARRIVED
        self._arm_is_moving = False
