"""Send the arm its trajectories, and see whether it makes them."""

from collections import deque
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from zmp_planner.arrays import Array
from zmp_planner.execution.follower.joint_lags import JointLags
from zmp_planner.execution.sensing.signals import is_joint_jump
from zmp_planner.model.vehicle.response import LONGEST_LATENCY
from zmp_planner.stability.trajectory import STEP, Trajectory

_NOISE = 0.01  # rad or m that a resting joint may seem to move
_MEMORY = LONGEST_LATENCY + 0.1  # s of commands that a joint may be answering
_OVERDUE = 0.4  # s beyond its lag, by which a joint has surely answered
_SETTLING = 2.0  # s after a move by which the joints must have caught up
_SETTLED_SHARE = 1 / 3  # of the most error in a move, what is allowed from then on
_HOLD_TIME = 0.5  # s that the controller gets to give up its old target
_LEAST_LIFE = 0.5  # s; a controller rejects a trajectory that has ended by the time it arrives


@dataclass(frozen=True, eq=False)
class ArmCommand:
    """A trajectory for the arm's controller, whose times count from `start`."""

    start: float
    trajectory: Trajectory


class ArmController:
    """Interpolates its trajectory cubically, as joint_trajectory_controller does."""

    def __init__(self, q: Array) -> None:
        self._held = q
        self._curve: CubicHermiteSpline | None = None
        self._start, self.ends_at = 0.0, -np.inf

    def accept(self, command: ArmCommand) -> None:
        """Replace its trajectory with this one."""
        motion = command.trajectory
        time, position, velocity = motion.time, motion.position, motion.velocity
        assert velocity is not None
        if time[0] > 0:  # it is reached from the present target
            time, position = np.r_[0, time], np.vstack([self.target(command.start), position])
            velocity = np.vstack([self.target(command.start, 1), velocity])
        self._held, self._start = position[-1], command.start
        self._curve = CubicHermiteSpline(time, position, velocity) if len(time) > 1 else None
        self.ends_at = command.start + motion.duration

    def target(self, now: float, derivative: int = 0) -> Array:
        """The wanted joint positions (joints,) at the time `now` (s), or their derivative."""
        if self._curve is None or now >= self.ends_at:
            return self._held * (derivative == 0)
        return self._curve(max(now - self._start, 0.0), derivative)


class ArmDriver:
    """For one plan, from the joints at `q`. It keeps a copy of what the controller should be doing.

    Joints may be `lag` seconds late until they are measured. `lags` goes on from plan to plan.
    """

    def __init__(self, q: Array, lag: float, lags: JointLags) -> None:
        self._least_lag, self._lags = lag, lags
        self.lag = max(lag, lags.latest)
        """How late (s) the slowest joint may be."""
        self._sent = ArmController(q)
        self._superseded: ArmController | None = None
        self._delays = np.zeros(len(q), dtype=int)
        self._history: deque[tuple[float, Array, Array]] = deque()
        self._now = -np.inf
        self._range = np.array([q, q])
        """The least and the most that each joint has been told in this move."""
        self._sensors_jumped, self._first_overrun, self._was_obeyed = False, 0.0, True
        self.needs_stop = False
        """Whether the controller goes on with a move, since it did not take the stop."""

    @property
    def ends_at(self) -> float:
        """When (s) the last joint is told to stand still."""
        return self._sent.ends_at

    @property
    def target(self) -> Array:
        return self._sent.target(self._now)

    @property
    def unevenness(self) -> float:
        """How far apart in time (s) the joints are sure to be, in spite of their delays."""
        return self._lags.spread(self._delays * STEP) if self._now < self.ends_at else 0.0

    def send(self, command: ArmCommand, now: float, *, stop: bool) -> ArmCommand:
        """The command with each joint held back, so that all answer as late as the slowest.

        A `stop` replaces the move that is under way, and so keeps that move's delays.
        """
        self._superseded, self.needs_stop = copy(self._sent) if stop else None, False
        if not stop:
            self._range[:] = self.target
            self._delays = np.rint(self._lags.delays() / STEP).astype(int)
            self._lags.begin(self._history[-1][2] - self._history[-1][1] if self._history else 0.0)
        if self._delays.any():
            command = self._delayed(command)
        self._sent.accept(command)
        return _lasting_until(command, now + _LEAST_LIFE)

    def take_back(self) -> bool:
        """The controller did not take the latest command. Returns whether a move goes on."""
        if self._superseded is None:
            return False
        self._sent, self._superseded = self._superseded, None
        self._history = deque((time, self._sent.target(time), q) for time, _, q in self._history)
        self.needs_stop = True
        return True

    def disown(self) -> None:
        """The controller is not making this move, which so says nothing of the joints' lags."""
        self._was_obeyed = False
        self._lags.begin(0.0)

    def hold(self, q: Array) -> ArmCommand | None:
        """Have the controller aim at where stalled joints are, so that nothing strains.

        Sensors can lie, so the arm is only ever sent to where this move has been.
        """
        q = np.clip(q, *self._range)
        if self._sensors_jumped or np.abs(q - self._sent.target(np.inf)).max(initial=0) < _NOISE:
            return None
        time, still = np.array([_HOLD_TIME]), np.zeros((1, len(q)))
        command = ArmCommand(self._now, Trajectory(time, time, time, time, q + still, still, still))
        self._sent.accept(command)
        self._superseded = None
        return command

    def observe(self, now: float, q: Array) -> None:
        if self._history:
            step = np.abs(q - self._history[-1][2]).max(initial=0)
            self._sensors_jumped |= is_joint_jump(step, now - self._now)
        self._now, told = now, self._sent.target(now)
        self._range = np.array([np.minimum(self._range[0], told), np.maximum(self._range[1], told)])
        self._history.append((now, told, q))
        while len(self._history) > 1 and self._history[1][0] <= now - _MEMORY:
            self._history.popleft()
        if self._was_obeyed and now < self.ends_at + self.lag + _OVERDUE:
            times, told, _ = (np.array(column) for column in zip(*self._history, strict=True))
            self._lags.observe(times, told, q)
            self.lag = max(self._least_lag, min(self._lags.latest, LONGEST_LATENCY))

    def beyond(self) -> Array:
        """How far each joint is outside all that it was told within the last lag."""
        q = self._history[-1][2]
        if self._now > self.ends_at + self.lag:
            return np.abs(q - self._history[-1][1])
        told = self._recent(1, self.lag)
        return np.maximum(told.min(axis=0) - q, q - told.max(axis=0))

    @property
    def is_parked(self) -> bool:
        """Whether its last move is over, and it has had time to settle."""
        return self._now >= self.ends_at + self.lag + _SETTLING

    def tolerance(self, most_error: float) -> float:
        """The machine must not drive on with an arm that never finished its move."""
        return most_error * (_SETTLED_SHARE if self.is_parked else 1.0)

    def is_standing(self) -> bool:
        """Whether no joint has moved for a while."""
        return bool(np.ptp(self._recent(2, _OVERDUE), axis=0).max(initial=0) < _NOISE)

    def missed_the_stop(self) -> bool:
        """Whether it runs on past its stop, along the move before. Then that is still in force.

        A false reading can lie past the stop too, but does not go on moving away from it.
        """
        if self._superseded is None or self._sensors_jumped:
            return False
        q, told = self._history[-1][2], self._recent(1, self.lag + _OVERDUE)
        past = q - np.clip(q, told.min(axis=0), told.max(axis=0))
        onward = self._superseded.target(self._now) - told[-1]
        overrun = float((np.abs(past) * (past * onward > 0)).max(initial=0))
        self._first_overrun = (self._first_overrun or overrun) * (overrun > _NOISE)
        return overrun > self._first_overrun + _NOISE

    def _recent(self, column: int, seconds: float) -> Array:
        """Of the history, with the last row from before that time."""
        count = 1 + sum(row[0] > self._now - seconds for row in self._history)
        return np.array([row[column] for row in self._history][-count:])

    def _delayed(self, command: ArmCommand) -> ArmCommand:
        """Until its delay has passed, a joint goes on with what it was sent before."""
        motion, most = command.trajectory, self._delays.max()
        time = np.arange(len(motion) + most) * STEP
        rows = np.minimum(np.arange(len(time))[:, None] - self._delays, len(motion) - 1)
        columns = []
        for order, values in enumerate((motion.position, motion.velocity, motion.acceleration)):
            assert values is not None
            column = np.take_along_axis(values, np.maximum(rows, 0), axis=0)
            before = [self._sent.target(command.start + each, order) for each in time[:most]]
            column[:most] = np.where(rows[:most] < 0, before, column[:most])
            columns.append(column)
        return ArmCommand(command.start, Trajectory(time, time, time, time, *columns))


def _lasting_until(command: ArmCommand, end: float) -> ArmCommand:
    """With its last sample, which is at rest, repeated up to the time `end`."""
    motion = command.trajectory
    count = max(len(motion), int((end - command.start) / STEP) + 2)
    time, rows = np.arange(count) * STEP, np.minimum(np.arange(count), len(motion) - 1)
    assert motion.velocity is not None
    assert motion.acceleration is not None
    columns = motion.position[rows], motion.velocity[rows], motion.acceleration[rows]
    return ArmCommand(command.start, Trajectory(time, time, time, time, *columns))
