"""Fit how the tracks and the joints answer their commands to a log.

The model runs on the commands alone, and is held against how far the machine moved in each half
second. So no noisy pose is differentiated, and no error adds up.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from zmp_planner.arrays import Array, running_total, stretches
from zmp_planner.errors import InputError
from zmp_planner.io.log_file import Log, Record, Series
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.vehicle.response import (
    LATENCY_SPREAD,
    LONGEST_LATENCY,
    DriveResponse,
    JointResponse,
)
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.safety import Safety
from zmp_planner.stability.scene import Environment
from zmp_planner.world.soil.mass import mass_distribution
from zmp_planner.world.terrain.surfaces import Bounds, Plane

_STEP = 0.01  # s, of the model
_WINDOW = 0.5  # s over which motions are compared; also the longest gap that is bridged
_SETTLING = 2.0  # s after a gap, in which the machine answers commands that are not known
_LONGEST_HOLD = 0.3  # s for which a logger may repeat an old pose
_LONGEST_LOG = 7200.0  # s
_FEWEST_CHANGES = 3.0  # between rest and the top speed of the log, or the like in smaller ones
_LEAST_TURN = 1.0  # rad
_LEAST_MOVE = 0.05  # of a speed limit; less is taken for standing
_LEAST_EXPLAINED = 0.7  # of the motion's mean square
_MOST_DOUBT = 0.1  # s, the standard error of a latency
_DEADBANDS = np.arange(0, 0.26, 0.01)  # m/s
_ALIKE = 0.25  # the share by which a gain may differ from the model's; the follower learns that
_WHOLE = 0.1  # the share by which the turns that a gyro loop holds may be off, as a log has them
_TO_TURN = "Turn briskly both ways, on the spot and while driving"
_TO_DRIVE = (
    "Record two minutes on even ground: start and stop five times at different speeds, creep, and "
    "turn both ways, on the spot and while driving"
)
_TO_MOVE = "Move it back and forth five times, starting and stopping briskly"


class TooLittleShown(Exception):
    """A log from which a response cannot be told."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A model beside a measurement. The rates (N,) are means over half a second, in `unit`."""

    name: str
    unit: str
    time: Array
    commanded: Array
    measured: Array
    modelled: Array
    delay: float
    lag: float
    gain: float
    doubt: float
    """The standard error (s) of the delay plus the lag."""
    unseen_error: float = np.nan
    """The `error` in the log's second half, of a fit to its first."""

    @property
    def error(self) -> float:
        """RMS, of the model."""
        return _rms(self.modelled - self.measured)

    @property
    def raw_error(self) -> float:
        """RMS, of taking the commands at their word."""
        return _rms(self.commanded - self.measured)


@dataclass
class Calibration:
    """The responses that a log shows, the fits behind them, and what the user should know."""

    drive: DriveResponse | None = None
    joints: dict[str, JointResponse] = field(default_factory=dict)
    fits: list[Fit] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    wanting: list[str] = field(default_factory=list)
    """For each part that could not be fitted: why, and what to record."""


def calibrate(log: Log, machine: Machine) -> Calibration:
    """Fit each part of `machine` of which the log shows enough."""
    found = Calibration()
    try:
        found.drive = _fit_drive(log.drive, machine, found)
    except TooLittleShown as why:
        found.wanting.append(f"the tracks: {why}. {_TO_DRIVE}")
    for joint in (joint for joint in machine.joints if joint.name in log.joints):
        try:
            record, unit = log.joints[joint.name], "m/s" if joint.slides else "rad/s"
            found.fits.append(fit := _fit_joint(record, joint.name, unit, joint.speed))
            found.joints[joint.name] = JointResponse(*_rounded(fit), is_stated=True)
        except TooLittleShown as why:
            found.wanting.append(f"joint {joint.name}: {why}. {_TO_MOVE}")
    if missing := [name for name in machine.joint_names if name not in log.joints]:
        found.wanting.append(f"{', '.join(missing)}: the log has no commands for such a joint")
    return found


def _fit_drive(record: Record | None, machine: Machine, found: Calibration) -> DriveResponse:
    if record is None or len(record.measured.time) < 2:
        raise TooLittleShown("the log has no twists with poses")
    time, poses = _without_repeats(record.measured)
    if np.abs(poses[:, 2]).max() > 7 and np.percentile(np.abs(np.diff(poses[:, 2])), 95) > 0.5:
        raise InputError("the log's yaw looks like degrees; give radians")
    yaw, steps = np.unwrap(poses[:, 2]), np.diff(poses[:, :2], axis=0)
    heading = (yaw[1:] + yaw[:-1]) / 2
    ahead = running_total(steps[:, 0] * np.cos(heading) + steps[:, 1] * np.sin(heading))
    windows, stated = _Windows(time), machine.vehicle.drive
    held = np.searchsorted(record.commanded.time, windows.grid + 1e-9, "right") - 1
    speed, turn_rate = (record.commanded.values[held] * (held >= 0)[:, None]).T
    windows.require_changes(speed, machine.base_limits.speed)
    spread = np.array([[-0.5], [0.5]]) * machine.support.gauge * stated.separation_multiplier

    def twist(lag: float, deadband: float) -> tuple[Array, Array]:
        belts = _lagged(speed, lag) + spread * _lagged(turn_rate, lag)
        left, right = belts * (np.abs(belts) >= deadband)
        return (left + right) / 2, (right - left) / np.ptp(spread)

    def fit_speed(deadband: float, *, thorough: bool = False) -> Fit:
        return windows.fit(
            "speed", "m/s", speed, ahead, lambda lag: twist(lag, deadband)[0], thorough=thorough
        )

    # Where the log cannot tell two deadbands apart, the file's own stands.
    first, deadbands = fit_speed(stated.deadband), np.r_[stated.deadband, _DEADBANDS]
    errors = np.array([windows.error(first, twist(first.lag, each)[0]) for each in deadbands])
    best = float(deadbands[errors.argmin()])
    deadband = best if fit_speed(best).error < 0.98 * first.error else stated.deadband
    forward = _trusted(fit_speed(deadband, thorough=True))
    found.fits.append(forward)
    delay, lag = _rounded(forward)
    drive = replace(stated, delay=delay, lag=lag, deadband=round(deadband, 2), is_stated=True)
    if abs(forward.gain - 1) > LATENCY_SPREAD:
        found.warnings.append(
            f"the tracks give {forward.gain:.2f} of the speed that they are told, and plans assume "
            "all of it; check the controller's wheel radius, and drive within the engine's power"
        )
    answered = windows.delayed(twist(forward.lag, deadband)[1], forward.delay)
    try:
        turning = _fit_turns(windows, turn_rate, answered, yaw)
    except TooLittleShown as why:
        found.wanting.append(f"the turns: {why}. {_TO_TURN}")
        return drive
    found.fits.append(turning)
    if machine.vehicle.steered is None:
        drive = _turning_by(turning.gain, drive, _left_by_skid(machine, forward, turning))
    elif abs(turning.gain / forward.gain - 1) > LATENCY_SPREAD:
        found.warnings.append(
            f"it makes {turning.gain / forward.gain:.2f} of each bend that it is told; check the "
            "wheelbase in its controller"
        )
    found.warnings += _about_the_turns(turning, drive)
    return drive


def _fit_turns(windows: "_Windows", told: Array, answered: Array, yaw: Array) -> Fit:
    """Fit the `yaw` (rad) to the turn rate (rad/s) as it was `told`, and as belts `answered`."""
    if (turn := np.abs(told[windows.covered]).sum() * _STEP) < _LEAST_TURN:
        raise TooLittleShown(f"it is told to turn by only {turn:.1f} rad")
    fit = windows.fit(
        "turn rate", "rad/s", told, yaw, lambda lag: _lagged(answered, lag), thorough=True
    )
    _require_explained(fit, "they are too gentle beside what the ground turns it by")
    return fit


def _turning_by(share: float, drive: DriveResponse, skid: float) -> DriveResponse:
    """The drive, changed no more than it takes to give this `share` of each turn.

    `skid` is the share that the belts alone would give. A gyro loop is never added, and one that
    the file states stays only if the turns come out whole.
    """
    if drive.holds_turn_rate and abs(share - 1) <= _WHOLE:
        return drive
    if abs(share / (skid * drive.separation_multiplier) - 1) <= _ALIKE:
        return replace(drive, gyro_loop=None)
    multiplier = float(np.clip(round(share / skid, 2), 0.2, 5))
    return replace(drive, gyro_loop=None, separation_multiplier=multiplier)


def _left_by_skid(machine: Machine, forward: Fit, turning: Fit) -> float:
    """The share of a turn like the log's that the soil model makes, with no gyro loop."""
    weights, limits = np.abs(turning.commanded), machine.base_limits
    speed, rate = (np.average(np.abs(fit.commanded), weights=weights) for fit in (forward, turning))
    speed, rate = min(speed, limits.speed), min(rate, limits.yaw_rate)
    loaded = LoadedMachine(machine, Payload(), Safety(soil="firm"), limits)
    scene = Environment(Plane(), (), (0, 0, 0)).scene(loaded, Bounds.around(0, 0, 4 * speed))
    body = mass_distribution(machine, loaded.loads[0], machine.home[None], 0 * machine.home[None])[
        0
    ]
    bed = scene.bed(None, DriveResponse())
    model = bed.set_down(scene.fit_base_pose(0, 0, 0), machine.mass, body)
    for _ in range(round(3 / _STEP)):
        model.drive(speed, rate, body, _STEP)
    return max(float(model.spin[2] / rate), 0.1)


def _about_the_turns(turning: Fit, drive: DriveResponse) -> list[str]:
    warnings = []
    # A gyro loop takes about this long to make up for the skid, and the soil model has that.
    if (later := turning.delay + turning.lag) > 0.2 + 0.3 * drive.holds_turn_rate:
        warnings.append(
            f"turns trail by {later:.2f} s more than the speed does, which plans are not rehearsed "
            "for; lower base_limits.yaw_acceleration until the log's turns keep up"
        )
    if drive.holds_turn_rate:
        warnings.append(
            "turns come out whole, so the file's gyro loop is kept, and its gains were not fitted; "
            "if the controller has none, take it out and calibrate again"
        )
    return warnings


def _fit_joint(record: Record, name: str, unit: str, top_speed: float) -> Fit:
    (time, positions), commanded = record.measured, record.commanded
    windows = _Windows(time)
    wanted = np.interp(windows.grid, commanded.time, np.unwrap(commanded.values[:, 0]))
    rate = np.diff(wanted, append=wanted[-1:]) / _STEP
    windows.require_changes(rate, top_speed)

    def servo(lag: float) -> Array:
        return _lagged(_lagged(rate, lag / 2), lag / 2)

    fit = _trusted(windows.fit(name, unit, rate, np.unwrap(positions[:, 0]), servo, thorough=True))
    if abs(fit.gain - 1) > _ALIKE:
        raise TooLittleShown(f"it moves {fit.gain:.2f} times as far as it is told")
    return fit


class _Windows:
    """Spans of half a second in which measurements came steadily, and a grid to model them on."""

    def __init__(self, time: Array) -> None:
        spans = [(time[a], time[b]) for a, b in stretches(np.diff(time) <= _WINDOW)]
        spans = [(first, last) for first, last in spans if last - first > _SETTLING + 2 * _WINDOW]
        if (duration := sum(last - first for first, last in spans)) > _LONGEST_LOG:
            raise InputError(f"the log lasts {duration:.0f} s; the limit is {_LONGEST_LOG:.0f}")
        if not spans:
            raise TooLittleShown(f"it is never measured for {_SETTLING + 2 * _WINDOW:g} s on end")
        self.grid = np.concatenate([np.arange(first, last + _STEP, _STEP) for first, last in spans])
        self._starts = np.concatenate(
            [np.arange(first + _SETTLING, last - _WINDOW, _WINDOW / 4) for first, last in spans]
        )
        self._time, self.covered = time, np.zeros(len(self.grid), dtype=bool)
        for first, last in spans:
            self.covered |= (self.grid >= first + _SETTLING) & (self.grid <= last)

    def require_changes(self, rate: Array, limit: float) -> None:
        """A response shows only where the commanded `rate` changes."""
        means = self._mean(rate)[::4]
        top = np.abs(means).max()
        if top < _LEAST_MOVE * limit:
            raise TooLittleShown("it is hardly told to move")
        if np.abs(np.diff(means)).sum() / top < _FEWEST_CHANGES:
            raise TooLittleShown("its commanded speed changes too seldom")

    def delayed(self, rate: Array, delay: float) -> Array:
        return np.interp(self.grid - delay, self.grid, rate)

    def error(self, fit: Fit, rate: Array) -> float:
        """What the fit's error would be, if its model gave this `rate`."""
        return _rms(fit.gain * self._mean(rate, fit.delay) - fit.measured)

    def fit(
        self,
        name: str,
        unit: str,
        commanded: Array,
        travel: Array,
        model: Callable[[float], Array],
        *,
        thorough: bool,
    ) -> Fit:
        """Find the delay, the lag and the gain with which `model(lag)` best gives the `travel`."""
        measured = self._change(self._time, travel, 0.0)

        def modelled(unknowns: Array) -> Array:
            delay, lag, gain = unknowns
            return gain * self._mean(model(lag), delay)

        def solve(rows: slice) -> tuple[Array, float]:
            return _solve(lambda x: (modelled(x) - measured)[rows], _rms(measured))

        best, doubt = solve(np.s_[:])
        told, middles = self._mean(commanded), self._starts + _WINDOW / 2
        delay, lag, gain = best.tolist()
        fit = Fit(name, unit, middles, told, measured, modelled(best), delay, lag, gain, doubt)
        if not thorough:
            return fit
        # Half of the commanded motion, so that standing about fills neither half.
        half = max(int(np.searchsorted(np.cumsum(np.abs(told)), np.abs(told).sum() / 2)), 1)
        unseen = (modelled(solve(np.s_[:half])[0]) - measured)[half:]
        return replace(fit, unseen_error=_rms(unseen))

    def _mean(self, rate: Array, delay: float = 0.0) -> Array:
        return self._change(self.grid, running_total(rate[:-1]) * _STEP, delay)

    def _change(self, time: Array, travel: Array, delay: float) -> Array:
        first, last = (np.interp(self._starts + t - delay, time, travel) for t in (0, _WINDOW))
        return (last - first) / _WINDOW


def _solve(residuals: Callable[[Array], Array], scale: float) -> tuple[Array, float]:
    """The best delay, lag and gain, and the standard error of the sum of the first two."""
    # A localiser's jump or a spinning track must not pull the fit, so large errors count less.
    best = least_squares(
        residuals,
        (0.3, 0.3, 0.8),
        bounds=((0, 0, -5), (2 * LONGEST_LATENCY, 2 * LONGEST_LATENCY, 5)),
        loss="soft_l1",
        f_scale=max(0.1 * scale, 1e-6),
    )
    both, information = np.array([1.0, 1.0, 0.0]), best.jac.T @ best.jac + 1e-9 * np.eye(3)
    # Windows overlap and errors last, so only about one in eight is news.
    variance = 8 * _rms(best.fun) ** 2 * both @ np.linalg.solve(information, both)
    return best.x, float(np.sqrt(abs(variance)))


def _trusted(fit: Fit) -> Fit:
    _require_explained(fit, "check that the topics or columns are the right ones")
    if fit.doubt > _MOST_DOUBT:
        raise TooLittleShown(f"it gives the latency only to within {fit.doubt:.2f} s")
    if (latency := sum(_rounded(fit))) > LONGEST_LATENCY:
        raise TooLittleShown(
            f"the answer comes {latency:.2f} s late, and no more than {LONGEST_LATENCY:g} s can be "
            "followed; check the log's clocks, and any smoothing of the commands"
        )
    return fit


def _require_explained(fit: Fit, likely_cause: str) -> None:
    is_explained = fit.error**2 <= (1 - _LEAST_EXPLAINED) * _rms(fit.measured) ** 2
    if fit.gain < 0.1 or not is_explained:
        raise TooLittleShown(
            f"the measured {fit.name} runs against its command; check the signs"
            if fit.gain < -0.1 and is_explained
            else f"the measured {fit.name} does not follow its command; {likely_cause}"
        )


def _without_repeats(series: Series) -> Series:
    """A logger repeats the last pose until the next comes. A machine at rest does so for longer."""
    time, values = series
    is_new = np.r_[True, np.diff(values, axis=0).any(axis=1)]
    kept = is_new | (time - np.maximum.accumulate(np.where(is_new, time, -np.inf)) > _LONGEST_HOLD)
    return Series(time[kept], values[kept])


def _lagged(rate: Array, lag: float) -> Array:
    """Through a first-order lag, in a form that trails a ramp by just `lag` (s)."""
    kept = lag / (lag + _STEP)
    return lfilter([1 - kept], [1, -kept], rate, zi=kept * rate[:1])[0]


def _rounded(fit: Fit) -> tuple[float, float]:
    return round(fit.delay, 2), round(fit.lag, 2)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else np.nan
