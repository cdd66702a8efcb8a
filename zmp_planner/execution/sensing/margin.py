"""The ZMP of the machine as it is measured to move."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import Refusal, Status
from zmp_planner.execution.sensing.mounts import Mount, MountMotion
from zmp_planner.execution.sensing.sensors import ImuReading, Sensors
from zmp_planner.model.machine.dynamics import GRAVITY, zmp_of
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.stability.kinematics import differentiate
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.world.terrain.local_terrain import LocalTerrain

_STANDING = 0.05  # m/s and rad/s
_SPAN = np.array([-0.05, 0.0, 0.05])  # s around the present, over which the ground's bumps are felt


@dataclass(frozen=True, eq=False)
class Reading:
    """The measured ZMP (m, in the base frame) and its margin (m)."""

    zmp: Array
    margin: float
    margin_at_rest: float
    source: str
    """Where the attitude came from: "imu" or "map"."""
    uncertainty: float = 0.0
    """How far (m) noise in the joints' accelerations may have put `margin` off."""
    up: Array | None = None
    """The vertical in the base frame, if it was measured."""

    @property
    def sure_margin(self) -> float:
        """The lesser margin, with the benefit of the doubt."""
        return min(self.margin + self.uncertainty, self.margin_at_rest)


def worst_reading(
    read: Callable[[LoadedMachine], Reading], loaded: LoadedMachine, alternative: Payload | None
) -> Reading:
    """What `read` finds with the machine's payload or its `alternative`, whichever is worse."""
    cases = [loaded] if alternative is None else [loaded, loaded.holding(alternative)]
    return min(map(read, cases), key=lambda reading: reading.sure_margin)


def read_at_rest(machine: Machine, load: Array, q: Array, up: Array, *, measured: bool) -> Reading:
    """The ZMP of a machine that stands still with its joints at `q`.

    With no rates to go by. The vertical `up` is `measured`, or else from the map.
    """
    centre = machine.centre_of_mass(q, load)
    zmp = centre[:, :2] - centre[:, 2:] * up[:2] / max(up[2], 1e-6)
    margin = float(machine.support.margin(zmp, q)[0])
    return Reading(
        zmp[0], margin, margin, "imu" if measured else "map", up=up if measured else None
    )


def read_zmp(
    machine: Machine,
    load: Array,
    sensors: Sensors,
    now: float,
    ground: Callable[[], tuple[LocalTerrain, str]],
    imu_pose: Array,
    imu_link: str = "",
) -> Reading:
    """The ZMP now: from the IMU if that is fresh, and else from the map that `ground` gives.

    Raises a `Refusal`. Unless its own frame shows it on a link that moves, `imu_pose` is the IMU's
    4 x 4 pose in `imu_link`, or else in the base frame.
    """
    q, (qd, qdd, uncertainties) = sensors.q(now), sensors.joints.rates()
    if (imu := sensors.imu(now)) is not None:
        mount = Mount(machine, imu_link, imu_pose) if imu_link else sensors.imu_mount
        moved = mount.motion(q, qd, qdd) if mount else MountMotion(imu_pose)
        up, base = _felt(imu, moved, sensors, now)
    else:
        up, base = _mapped(*ground(), sensors, now, q)
    still, each = np.zeros_like(q), len(q) + 1
    # At rest, as measured, and then with each joint's acceleration off by its uncertainty.
    wrench = machine.dynamics.inertial_wrench(
        q,
        np.array([still, *[qd] * each]),
        np.array([still, qdd, *(qdd + np.diag(uncertainties))]),
        np.array([np.r_[GRAVITY * up, np.zeros(6)], *[base] * each]),
        load,
    )
    if machine.hanger is not None and (angles := sensors.passive(now)) is not None:
        wrench[1:] += _along_the_link(machine, load, (q, qd, qdd, base), angles)
    zmp = zmp_of(wrench)
    at_rest, margin, *others = machine.support.margin(zmp, q).tolist()
    uncertainty = float(np.linalg.norm(np.subtract(others, margin)))
    if wrench[1, 2] <= 0:
        margin, uncertainty = min(margin, -float(machine.support.size[1])), 0.0
    if imu is None:
        return Reading(zmp[1], margin, at_rest, "map", uncertainty)
    # While the base moves, an accelerometer alone cannot tell a bump from a slope.
    trusted = imu.up is not None or np.abs(sensors.rates(now)[0]).max() < _STANDING
    return Reading(zmp[1], margin, at_rest, "imu", uncertainty, up if trusted else None)


def _along_the_link(
    machine: Machine, load: Array, motion: tuple[Array, ...], angles: Array
) -> Array:
    """What the wrench (6,) gains, since a link that hangs at those `angles` pulls along itself."""
    assert machine.hanger is not None
    q, qd, qdd, base = motion
    kilogram, wrench = machine.loads(Payload(1.0))[0], machine.dynamics.inertial_wrench
    held = (wrench(q, qd, qdd, base, kilogram) - wrench(q, qd, qdd, base, 0 * kilogram))[0, :3]
    way = machine.hanging_direction(q, angles)
    force = (machine.hanger.mass + load[0]) * ((held @ way) * way - held)
    return np.r_[force, np.cross(machine.pivots(q)[0], force)]


def _felt(imu: ImuReading, mount: MountMotion, sensors: Sensors, now: float) -> tuple[Array, Array]:
    """The vertical, and the base's motion with gravity counted as an acceleration."""
    rotation, offset = mount.pose[:3, :3], mount.pose[:3, 3]
    (speed, yaw_rate), (acceleration, yaw_acceleration) = sensors.rates(now)
    spin, spin_rate = np.array([0, 0, yaw_rate]), np.array([0, 0, yaw_acceleration])
    if imu.spin is not None and imu.spin_rate is not None:
        spin = rotation @ imu.spin - mount.spin
        spin_rate = rotation @ imu.spin_rate - mount.spin_rate - np.cross(spin, mount.spin)
    travel = np.array([acceleration, 0, 0]) + np.cross(spin, (speed, 0, 0))
    if imu.specific_force is None:
        assert imu.up is not None
        force = GRAVITY * rotation @ imu.up + travel
    else:
        lever = np.cross(spin_rate, offset) + np.cross(spin, np.cross(spin, offset))
        lever += mount.acceleration + 2 * np.cross(spin, mount.velocity)
        force = rotation @ imu.specific_force - lever
    up = force - travel if imu.up is None else rotation @ imu.up
    return up / max(float(np.linalg.norm(up)), 1e-9), np.r_[force, spin, spin_rate]


def _mapped(
    ground: LocalTerrain, frame: str, sensors: Sensors, now: float, q: Array
) -> tuple[Array, Array]:
    x, y, yaw = sensors.pose(now, frame)
    rates, changes = sensors.rates(now)
    travel, turn = np.outer(rates, _SPAN) + np.outer(changes, _SPAN**2 / 2)
    here = ground.fit_base_pose(x, y, yaw, q=q)
    level, heading = travel / np.hypot(1, here.rise_ahead), yaw + turn / 2
    # A second pass allows for the pitch changing over the span.
    for _ in range(2):
        base_pose = ground.fit_base_pose(
            x + level * np.cos(heading), y + level * np.sin(heading), yaw + turn, q=q
        )
        level = travel / np.hypot(1, (base_pose.rise_ahead + here.rise_ahead) / 2)
    if np.isnan(base_pose.z).any():
        raise Refusal(Status.START_OFF_MAP, f"the ground at ({x:.1f}, {y:.1f}) is not on the map")
    motion, up = differentiate(_SPAN, base_pose, q), base_pose.up[1]
    return up, np.r_[motion.acceleration[1] + GRAVITY * up, motion.spin[1], motion.spin_rate[1]]
