"""The tracks or wheels drive the machine with no more than `drive.pull`."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.vehicle.response import ROLLING_RESISTANCE
from zmp_planner.rules.limit import Limit
from zmp_planner.rules.rule import PathRows, Rule
from zmp_planner.stability.kinematics import STILL
from zmp_planner.stability.loaded_machine import FAR, LoadedMachine
from zmp_planner.stability.states import MotionState, RestState

_PATH_SHARE = 0.95  # of the pull, what timing uses; the rest is for what happens between knots
_CLIMBING_SHARE = 0.9  # what a route's slope may take, so that some is left to set off with


class DrivePull(Limit):
    """The force along the travel is that of the slope, of speeding up and of rolling.

    The slack is a share of the pull, with the heaviest load. Braking is not limited by it.
    """

    name = "drive_pull"
    remedy = "a lighter load or a gentler climb"
    cured_by_slowing = True

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [self] if np.isfinite(loaded.machine.vehicle.drive.pull) else []

    def slack_in_motion(self, state: MotionState) -> Array:
        loaded, path = state.loaded, state.kinematics
        inertial = path.inertial_wrench(loaded.machine, loaded.loads[loaded.heaviest])[:, 0]
        way = np.sign(path.speed)
        used = _climbing(loaded, way * path.base_pose.up[:, 0]) + way * inertial / _pull(loaded)
        return np.where(np.abs(path.speed) > STILL, 1 - used, FAR)

    def slack_by_way(self, state: RestState) -> Array:
        rise = np.outer((1, -1), state.base_pose.up[:, 0])
        return _CLIMBING_SHARE - _climbing(state.scene.loaded, rise)

    def path_rows(self, state: MotionState, rate: Array) -> PathRows:
        loaded, path = state.loaded, state.kinematics
        way, load = np.sign(path.speed)[:, None], loaded.loads[loaded.heaviest]
        left = _PATH_SHARE - _climbing(loaded, way * path.base_pose.up[:, :1])
        linear = path.wrench_per_acceleration(loaded.machine, load)[:, :1]
        quadratic = path.inertial_wrench(loaded.machine, load)[:, :1]
        return PathRows(left, -way * linear / _pull(loaded), -way * quadratic / _pull(loaded))

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        pull = _pull(loaded) / 1e3
        needed = pull * (1 + excess / (_CLIMBING_SHARE if at_rest else 1))
        return f"the climb needs a drive.pull of {needed:.3g} kN, and the machine has {pull:.3g}"


def _pull(loaded: LoadedMachine) -> float:
    return loaded.machine.vehicle.drive.pull


def _climbing(loaded: LoadedMachine, rise: Array) -> Array:
    """The share of the pull that a steady climb takes, for the sine of its angle."""
    weight = GRAVITY * (loaded.machine.mass + loaded.loads[loaded.heaviest][0])
    return weight * (rise + 2 * ROLLING_RESISTANCE) / _pull(loaded)
