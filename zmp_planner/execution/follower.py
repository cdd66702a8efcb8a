"""Follow a reference, and bring the machine to a safe stop whenever that cannot go on."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array, wrap
from zmp_planner.checking.rehearsal import (
    ARRIVAL_RADIUS,
    MOST_POSITION_ERROR,
    MOST_YAW_ERROR,
    TRACK_LAG,
)
from zmp_planner.errors import InputError, require_range
from zmp_planner.execution.reference import ReferenceTrajectory
from zmp_planner.motion.steering import CREEP
from zmp_planner.planning.plan import splice
from zmp_planner.relocation.route import GOAL_RADIUS
from zmp_planner.stability.trajectory import STEP, Trajectory

_START_TOLERANCE = (0.3, 0.1, 0.03)  # m, rad of yaw, and rad or m of any joint
_LAGS_TO_REST = 4  # after which a first-order lag has 2 % left


class Phase(StrEnum):
    IDLE = "IDLE"
    FOLLOWING = "FOLLOWING"
    STOPPING = "STOPPING"
    ARRIVED = "ARRIVED"
    STOPPED = "STOPPED"


@dataclass(frozen=True)
class FollowerSettings:
    actuator_lag: float = TRACK_LAG
    """How long (s) the machine takes to answer a command."""
    max_position_error: float = MOST_POSITION_ERROR
    max_yaw_error: float = MOST_YAW_ERROR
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
        self.left_the_plan = False
        """Whether nothing is wrong but that the base is not where the plan has it."""
        self.reference: ReferenceTrajectory | None = None
        self.tracker = _native.Tracker(settings.actuator_lag)
        self._commanded_joints: deque[tuple[float, Array]] = deque()
        self._now = self._caught_up_at = 0.0
        self._arm_sent_until = -1
        self._arm_is_moving = self._blind = False

    @property
    def clock(self) -> float:
        """The reference's own time (s), which the commands follow."""
        return self.tracker.clock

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
        self.tracker.reset()
        self._commanded_joints.clear()
        self._now, self._blind, self.left_the_plan = now, False, False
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
        spliced = replace(reference, plan=splice(self.reference.plan, here, there, reference.plan))
        self._switch(spliced, self.clock - here * STEP, Phase.FOLLOWING, "")
        return here

    def stop(self, reason: str, *, blind: bool = False) -> None:
        """Brake along the reference. A `blind` stop does without feedback."""
        self._blind, self.left_the_plan = self._blind or blind, False
        if self.reference is None or self.phase is not Phase.FOLLOWING:
            return
        here, rate = self.reference.index(self.clock), self.tracker.clock_rate
        if self._arm_is_moving or np.abs(self.reference.at(self.clock)[1]).max() > CREEP:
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
        self.tracker.advance(elapsed, self._mode(self.reference))
        if isinstance(measurement, str):
            self.stop(measurement, blind=True)
        elif fault := self._joint_fault(self.reference, measurement.q):
            self.stop(fault, blind=True)
        elif (fault := self._base_fault(measurement.pose)) and self.phase is Phase.FOLLOWING:
            self.stop(fault, blind=True)
            self.left_the_plan = True
        reference = self.reference
        arm = self._arm_command(reference)
        speed, turn_rate = self.tracker.command(self._mode(reference), not self._blind)
        if self.clock < reference.duration:
            self._caught_up_at = now + _LAGS_TO_REST * self.settings.actuator_lag
        elif self.tracker.is_settled and now >= self._caught_up_at:
            self._finish(reference)
        return Command(speed, turn_rate, arm)

    def _switch(
        self, reference: ReferenceTrajectory, clock: float, phase: Phase, reason: str
    ) -> None:
        self.reference, self.phase, self.reason = reference, phase, reason
        self.tracker.follow(reference.steering, clock)
        self._arm_sent_until = -1

    def _mode(self, reference: ReferenceTrajectory) -> _native.Mode:
        """The clock waits before each arm move, until the base has settled and it is sent."""
        unsent = (
            first * STEP for first, last in reference.arm_moves if last > self._arm_sent_until
        )
        hold_at = reference.duration if self._arm_is_moving else next(unsent, reference.duration)
        return _native.Mode(hold_at, self._arm_is_moving, self.phase is Phase.STOPPING)

    def _arm_command(self, reference: ReferenceTrajectory) -> ArmCommand | None:
        here = reference.index(self.clock)
        due = [move for move in reference.arm_moves if move[0] <= here < move[1]]
        resend, self._arm_is_moving = (
            self._arm_is_moving,
            bool(due) and due[0][1] <= self._arm_sent_until,
        )
        if self._arm_is_moving or not (due or (resend and self._arm_sent_until < 0)):
            return None
        if not (resend or self.tracker.is_settled):
            return None
        last = due[0][1] if due else min(here + 1, len(reference.trajectory) - 1)
        self._arm_sent_until, self._arm_is_moving, self.tracker.clock_rate = last, bool(due), 1.0
        return ArmCommand(
            self._now - (self.clock - here * STEP), reference.trajectory[here : last + 1]
        )

    def _base_fault(self, pose: Array) -> str | None:
        self.tracker.observe(pose)
        ahead, left, turn = self.tracker.error
        if not (gap := np.hypot(ahead, left)) <= self.settings.max_position_error:
            fault = f"the base is {gap:.2f} m off the plan"
        elif not abs(turn) <= self.settings.max_yaw_error:
            fault = f"the base's yaw is {abs(turn):.2f} rad off the plan"
        else:
            return None
        self._blind = True
        return fault

    def _joint_fault(self, reference: ReferenceTrajectory, q: Array) -> str | None:
        """Compare the joints with all that they were told within the last lag."""
        history = self._commanded_joints
        history.append((self._now, reference.joints_at(self.clock)))
        while len(history) > 1 and history[1][0] <= self._now - self.settings.actuator_lag:
            history.popleft()
        recent = np.array([commanded for _, commanded in history])
        beyond = np.maximum(recent.min(axis=0) - q, q - recent.max(axis=0))
        if beyond.max(initial=0) <= self.settings.max_joint_error:
            return None
        name = reference.plan.joint_names[int(beyond.argmax())]
        return f"joint {name} is {beyond.max():.2f} off the plan"

    def _finish(self, reference: ReferenceTrajectory) -> None:
        if self.phase is Phase.FOLLOWING and self.tracker.base_has_moved:
            (x, y, yaw), (ahead, left, _) = reference.trajectory.poses[-1], self.tracker.error
            place = complex(x, y) - complex(ahead, left) * np.exp(1j * yaw)
            if (gap := abs(place - complex(*reference.goal or (x, y)))) > _arrival_radius(
                reference
            ):
                self.reason = f"the plan ended with the base {gap:.2f} m from its goal"
                self.left_the_plan = True
        self.phase = Phase.STOPPED if self.reason else Phase.ARRIVED
        self._arm_is_moving = False


def _arrival_radius(reference: ReferenceTrajectory) -> float:
    """On ideal ground, the plan's own distance from the goal is allowed on top."""
    if reference.loaded.soil is not None:
        return ARRIVAL_RADIUS
    end = reference.trajectory.poses[-1, :2]
    return GOAL_RADIUS + float(np.linalg.norm(end - (reference.goal or end)))
