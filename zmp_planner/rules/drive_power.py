"""The belts together take no more than `drive.power`."""

from collections.abc import Sequence

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.vehicle.response import ROLLING_RESISTANCE
from zmp_planner.rules.limit import Limit, within
from zmp_planner.rules.rule import PathRows, Rule
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import MotionState

_SIDES = np.array([-1.0, 1.0])  # left and right: how a left turn changes each belt's speed
_SIGNS = np.array([(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)])  # of the two thrusts


class DrivePower(Limit):
    """Each belt takes its speed times its thrust and its rolling resistance, also as it brakes.

    The slack is a share of the power, with the heaviest load.
    """

    name = "drive_power"
    cured_by_slowing = True

    def instances(self, loaded: LoadedMachine) -> Sequence[Rule]:
        return [self] if np.isfinite(loaded.machine.vehicle.drive.power) else []

    def slack_in_motion(self, state: MotionState) -> Array:
        speeds, (steady, _, moving), rolling = _belts(state.loaded, state.kinematics)
        return within(state, (speeds * (np.abs(steady + moving) + rolling)).sum(axis=1), 1)

    def path_rows(self, state: MotionState, rate: Array) -> PathRows:
        """The thrust that the power gives falls as 1 / s'. A tangent in s'^2 lies below that."""
        loaded, path = state.loaded, state.kinematics
        speeds, thrusts, rolling = _belts(loaded, path)
        steady, linear, quadratic = (thrusts * speeds) @ _SIGNS.T
        steady = steady + rolling * speeds.sum(axis=1, keepdims=True)
        near = np.minimum(rate, 1 / np.maximum(steady.max(axis=1), 1e-9))[:, None]
        return PathRows(1.5 / near - steady, -linear, -0.5 / near**3 - quadratic)

    def describe(self, loaded: LoadedMachine, excess: float, *, at_rest: bool) -> str:
        power = loaded.machine.vehicle.drive.power / 1e3
        return f"the tracks take {power * (1 + excess):.3g} kW, and have {power:.3g}"


def _belts(loaded: LoadedMachine, path: Kinematics) -> tuple[Array, Array, float]:
    """The belts' speeds (N, 2), their thrusts (3, N, 2) and the rolling resistance, over the power.

    The thrusts are those of slope and scraping, of each unit of s'', and of each unit of s'^2.
    """
    machine, load = loaded.machine, loaded.loads[loaded.heaviest]
    weight, gauge = GRAVITY * (machine.mass + load[0]), loaded.support.gauge
    # `safety.grip` is the least that there is, and more takes more power.
    scraping, slip = loaded.steering.scrub(path.speed, path.yaw_rate, loaded.safety.most_grip)
    speeds = np.abs(path.speed[:, None] + np.outer(path.yaw_rate * slip * gauge / 2, _SIDES))
    inertial = path.wrench_per_acceleration(machine, load), path.inertial_wrench(machine, load)
    forces = weight * path.base_pose.up[:, 0], *(wrench[:, 0] for wrench in inertial)
    moments = weight * scraping, *(wrench[:, 5] for wrench in inertial)
    thrusts = np.array(forces)[..., None] / 2 + np.array(moments)[..., None] / gauge * _SIDES
    power = machine.vehicle.drive.power
    return speeds, thrusts / power, ROLLING_RESISTANCE * weight / power
