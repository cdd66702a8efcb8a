"""Follow a reference, and bring the machine to a safe stop whenever that cannot go on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from zmp_planner import _native
from zmp_planner.arrays import Array, wrap
from zmp_planner.checking.rehearsal import (
    ARRIVAL_RADIUS,
    JOINT_LAGS,
    MOST_POSITION_ERROR,
    MOST_YAW_ERROR,
    TRACK_LAG,
)
from zmp_planner.errors import InputError, require_range
from zmp_planner.execution.arm import ArmCommand, ArmDriver
from zmp_planner.execution.joint_lags import JointLags
from zmp_planner.execution.reference import ReferenceTrajectory
from zmp_planner.execution.standstill import Standstill
from zmp_planner.machine.payload import Payload
from zmp_planner.motion.steering import CREEP
from zmp_planner.planning.plan import splice
from zmp_planner.relocation.route import GOAL_RADIUS
from zmp_planner.stability.trajectory import STEP

_START_TOLERANCE = (0.3, 0.1, 0.03)  # m, rad of yaw, and rad or m of any joint
_THERE_SHARE = 0.2  # of the most joint error in a move, what is allowed at its end
_PATIENCE = 2.0  # s after the end, for slow joints or for a measurement
_RESTLESS = 10.0  # s after the last command, at which a machine that still moves has not arrived
# How far apart in time (s) the joints may be: on soil, a little more than was rehearsed.
_UNEVENNESS, _UNEVENNESS_ON_SOIL = 0.04, JOINT_LAGS[1] - JOINT_LAGS[0] + 0.01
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
        """Whether nothing is wrong but that the base needs another plan."""
        self.retiming = False
        """Whether nothing is wrong but that the arm must start again, allowing for its lags."""
        self.reference: ReferenceTrajectory | None = None
        self.tracker = _native.Tracker(settings.actuator_lag)
        self._lags: JointLags | None = None
        self._arm = ArmDriver(np.zeros(0), 0.0, JointLags(0))
        self._standstill = Standstill()
        self._interrupted: tuple[ReferenceTrajectory, float, int] | None = None
        """The arm move that a stop replaced: its reference, when that began, and its end."""
        self._now = self._caught_up_at = self._base_driven_at = 0.0
        self._arm_sent_until = -1
        self._arm_is_moving = self._arm_is_held = self._blind = False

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
            np.abs(q - reference.loaded.machine.unwrapped(measurement.q, q)).max(initial=0),
        )
        for what, gap, limit in zip(
            ("place", "yaw", "joints"), gaps, _START_TOLERANCE, strict=True
        ):
            if not gap <= limit:
                raise InputError(
                    f"the plan starts {gap:.2f} from the machine's {what}; the limit is {limit}"
                )
        self.tracker.reset()
        self._lags = (
            self._lags if self._lags and len(self._arm.target) == len(q) else JointLags(len(q))
        )
        self._arm = ArmDriver(q, self.settings.actuator_lag, self._lags)
        self._standstill, self._now, self._base_driven_at = Standstill(), now, -np.inf
        self._blind = self._arm_is_held = self.left_the_plan = self.retiming = False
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

    def carry(self, payload: Payload) -> None:
        """The load has changed, so a stop has to suit this one."""
        if self.reference is not None:
            self.reference = self.reference.carrying(payload)

    def stop(self, reason: str, *, blind: bool = False, out_of_step: bool = False) -> None:
        """Brake along the reference. A `blind` stop does without feedback."""
        self._blind, self.left_the_plan, self.retiming = self._blind or blind, False, False
        if self.reference is None or self.phase is not Phase.FOLLOWING:
            return
        here, rate = self.reference.index(self.clock), self.tracker.clock_rate
        if self._arm_is_moving or np.abs(self.reference.at(self.clock)[1]).max() > CREEP:
            stop = self.reference.stop_from(here, rate, out_of_step=out_of_step)
        else:
            stop = self.reference.stop_from(here, 0.0)
        self.tracker.clock_rate = 1.0
        self._interrupted = self.reference, self._now - self.clock, self._arm_sent_until
        self._switch(stop, (self.clock - here * STEP) / rate, Phase.STOPPING, reason)

    def release_arm(self) -> None:
        """Its controller holds it off the plan, so a stop along the plan would only jerk it."""
        self._arm_is_held |= self.phase is Phase.FOLLOWING

    def halt(self, reason: str) -> None:
        """Stop, though nothing is wrong that a new plan cannot mend."""
        if self.phase is Phase.FOLLOWING:
            self.stop(reason)
            self.left_the_plan = True

    def abandon(self, reason: str) -> None:
        """Forget the reference at once. Only for a machine that stands still."""
        self.reference, self.phase, self.reason = None, Phase.IDLE, reason

    def step(self, now: float, measurement: Measurement | str) -> Command | None:
        """The next command, or None when idle. For want of a measurement, give the reason."""
        if self.reference is None or not self.busy:
            return None
        elapsed, self._now = now - self._now, now
        self.tracker.advance(elapsed, self._mode(self.reference))
        arm = None
        if isinstance(measurement, str):
            self.stop(measurement, blind=True)
        else:
            arm = self._watch(self.reference, measurement)
        reference = self.reference
        arm = self._arm_command(reference) or arm
        speed, turn_rate = self.tracker.command(self._mode(reference), not self._blind)
        if abs(speed) > CREEP:
            self._base_driven_at = now
        if self.clock < reference.duration or now < self._arm.ends_at:
            self._caught_up_at = now + _LAGS_TO_REST * self.settings.actuator_lag
        elif self.tracker.is_settled and now >= self._caught_up_at:
            arm = self._finish(reference, measured=not isinstance(measurement, str)) or arm
        return Command(speed, turn_rate, arm)

    def _watch(self, reference: ReferenceTrajectory, measurement: Measurement) -> ArmCommand | None:
        """Stop if the machine is off the plan. Returns what the arm has to be told at once."""
        arm, following = self._arm, self.phase is Phase.FOLLOWING
        q = reference.loaded.machine.unwrapped(measurement.q, arm.target)
        arm.observe(self._now, q)
        self._standstill.add(self._now, measurement.pose, q)
        if self._interrupted is not None and arm.missed_the_stop():
            running, began, last = self._interrupted
            here = min(running.index(self._now - began), last)
            stop = running.stop_from(here, 1.0).trajectory
            return arm.send(ArmCommand(began + here * STEP, stop), stop=True)
        if (beyond := arm.beyond()).max(initial=0) > arm.tolerance(self.settings.max_joint_error):
            name = reference.plan.joint_names[beyond.argmax()]
            fault = f"joint {name} is {beyond.max():.2f} off the plan"
            self.reason = fault if self.retiming else self.reason
            self.stop(fault, blind=True)
            if arm.is_standing() and not self._arm_is_held:
                self._arm_is_held = True
                return arm.hold(q)
        elif (fault := self._base_fault(measurement.pose)) and following:
            self.stop(fault, blind=True)
            self.left_the_plan = True
        elif following and (apart := arm.unevenness) > _most_unevenness(reference):
            self.stop(f"the joints answer {apart:.2f} s or more apart", out_of_step=True)
            self.retiming = True
        return None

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
        began, motion = (
            self._now - (self.clock - here * STEP),
            reference.trajectory[here : last + 1],
        )
        return None if self._arm_is_held else self._arm.send(ArmCommand(began, motion), stop=resend)

    def _base_fault(self, pose: Array) -> str:
        self.tracker.observe(pose)
        ahead, left, turn = self.tracker.error
        if not (gap := np.hypot(ahead, left)) <= self.settings.max_position_error:
            fault = f"the base is {gap:.2f} m off the plan"
        elif not abs(turn) <= self.settings.max_yaw_error:
            fault = f"the base's yaw is {abs(turn):.2f} rad off the plan"
        else:
            return ""
        self._blind = True
        return fault

    def _finish(self, reference: ReferenceTrajectory, *, measured: bool) -> ArmCommand | None:
        """The commands have ended. The plan has, once the machine is measured at rest."""
        waited, following = self._now - self._caught_up_at, self.phase is Phase.FOLLOWING
        if not measured:
            if waited > _PATIENCE:
                self.phase = Phase.STOPPED
                self.reason += "; the machine could not be measured at rest"
            return None
        # Running tracks can hold a sliding machine in one place, so only the time since counts.
        undriven_since = self._base_driven_at + self.settings.actuator_lag
        if not self._standstill.holds(reference.loaded.support.size[0], undriven_since):
            if following and min(waited, self._now - undriven_since) > _RESTLESS:
                self.phase, self.reason = Phase.STOPPING, "the machine does not come to rest"
            return None
        q, hold = self._standstill.joints(), None
        gaps = np.abs(q - self._arm.target)
        if gaps.max(initial=0) > _THERE_SHARE * self.settings.max_joint_error:
            if waited < _PATIENCE:
                return None
            fault = (
                f"joint {reference.plan.joint_names[gaps.argmax()]} ended {gaps.max():.2f} short"
            )
            self.reason = f"{self.reason}; {fault}" if self.reason else fault
            self.left_the_plan = self.retiming = False
            hold = self._arm.hold(q)
        elif following and reference.partial:
            self.reason, self.left_the_plan = "the known ground ends here", True
        elif following and self.tracker.base_has_moved:
            (x, y, yaw), (ahead, left, _) = reference.trajectory.poses[-1], self.tracker.error
            place = complex(x, y) - complex(ahead, left) * np.exp(1j * yaw)
            gap = abs(place - complex(*reference.goal or (x, y)))
            if gap > _arrival_radius(reference):
                self.reason = f"the plan ended with the base {gap:.2f} m from its goal"
                self.left_the_plan = True
        self.phase = Phase.STOPPED if self.reason else Phase.ARRIVED
        self._arm_is_moving = False
        return hold


def _most_unevenness(reference: ReferenceTrajectory) -> float:
    return _UNEVENNESS if reference.loaded.soil is None else _UNEVENNESS_ON_SOIL


def _arrival_radius(reference: ReferenceTrajectory) -> float:
    """On ideal ground, the plan's own distance from the goal is allowed on top."""
    if reference.loaded.soil is not None:
        return ARRIVAL_RADIUS
    end = reference.trajectory.poses[-1, :2]
    return GOAL_RADIUS + float(np.linalg.norm(end - (reference.goal or end)))
