"""Recompute the margin through a recorded run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from zmp_planner.arrays import Array, stretches
from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.execution.sensing.frames import seconds
from zmp_planner.execution.sensing.margin import Reading, read_zmp
from zmp_planner.execution.sensing.sensors import Sensors, frames_on_the_base
from zmp_planner.io.bag import GRID_MAP, Bag, open_bag
from zmp_planner.io.grid_map import decode_grid_map
from zmp_planner.io.messages import decode_load
from zmp_planner.model.machine.load import Load
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.safety import Safety
from zmp_planner.world.terrain.local_terrain import LocalTerrain
from zmp_planner.world.terrain.surfaces import Terrain

_PERIOD = 0.015  # s between readings, at the least
_MAX_AGE = 0.5
_TF, _ODOMETRY = "tf2_msgs/msg/TFMessage", "nav_msgs/msg/Odometry"
_JOIN = 0.5  # s; misses closer together are one


@dataclass(frozen=True, eq=False)
class AuditSetup:
    """What the bag cannot say, or is to be overruled on."""

    machine: Machine
    margin: float | None = None
    payload: Payload | None = None
    terrain: Terrain | None = None
    topics: dict[str, str] = field(default_factory=dict)
    layer: str = "elevation"
    imu_pose: Array = field(default_factory=lambda: np.eye(4))
    base_frame: str = ""


@dataclass(frozen=True, eq=False)
class Audit:
    """The margin (m) through a recorded run.

    Times count from the bag's start. The margin is NaN where it could not be worked out.
    """

    time: Array
    zmp: Array
    margin: Array
    required: float
    notes: list[str]

    def spells(self, where: np.ndarray) -> list[tuple[int, int]]:
        """The first and last reading of each spell in which `where` holds."""
        spells: list[tuple[int, int]] = []
        for first, beyond in stretches(where):
            if spells and self.time[first] - self.time[spells[-1][1]] < _JOIN:
                first = spells.pop()[0]
            spells.append((first, beyond - 1))
        return spells

    @property
    def blind_spells(self) -> list[tuple[int, int]]:
        """Where inputs failed during the run, as opposed to before or after it."""
        last = len(self.time) - 1
        return [(a, b) for a, b in self.spells(np.isnan(self.margin)) if a > 0 and b < last]


def audit_bag(
    path: Path, setup: AuditSetup, progress: Callable[[float], None] = lambda _: None
) -> Audit:
    """Work out the margin at each instant of a bag. `progress` is told the share done."""
    with open_bag(path) as bag:
        return _Auditor(bag, setup).run(progress)


class _Auditor:
    def __init__(self, bag: Bag, setup: AuditSetup) -> None:
        self._bag, self._setup = bag, setup
        transforms = bag.topics(_TF)
        from_tf = bool(transforms) and not bag.topics(_ODOMETRY) and "odom" not in setup.topics
        on_base = frames_on_the_base(setup.machine, setup.base_frame)
        self._sensors = Sensors(
            setup.machine.joint_names,
            _MAX_AGE,
            None,
            on_base,
            pose_from_tf=from_tf,
            machine=setup.machine,
        )
        self._ground = None if setup.terrain is None else (self._local_terrain(setup.terrain), "")
        self._loads: list[tuple[Machine, Array]] = []
        """For each payload that may be held: the machine with its bunk's load, and its own."""
        if setup.payload is not None:
            self._hold(Load(setup.payload))
        self._required = Safety().margin if setup.margin is None else setup.margin
        self._notes: list[str] = []
        self._clock, self._is_paced_by_tf = -np.inf, from_tf and not setup.machine.joints
        self._handlers: dict[str, Callable[[Any, float], None]] = {}
        for topic in transforms:
            self._handlers[topic] = partial(
                self._sensors.add_transforms, static=topic.endswith("_static")
            )
        imu = self._listen("sensor_msgs/msg/Imu", self._sensors.add_imu, "imu")
        self._listen(_ODOMETRY, self._sensors.add_odometry, "odom", required=not (imu or from_tf))
        if setup.terrain is None:
            self._listen(GRID_MAP, self._on_map, "map", required=not imu)
        if setup.margin is None:
            self._listen("zmp_planner/msg/ZmpMargin", self._on_margin)
        if setup.payload is None:
            self._listen("zmp_planner/msg/PayloadState", self._on_payload)
        self._measured = {
            connection.topic
            for connection in bag.connections
            if connection.msgtype == "sensor_msgs/msg/JointState"
            and setup.topics.get("joints", connection.topic).lstrip("/")
            == connection.topic.lstrip("/")
        }
        self._handlers |= dict.fromkeys(self._measured, self._sensors.add_joint_state)

    def run(self, progress: Callable[[float], None]) -> Audit:
        setup = self._setup
        rows: list[tuple[float, ...]] = []
        problem, start, read_at = "the bag holds no measurements", self._bag.start, -np.inf
        for connection, recorded, data in self._bag.raw(*self._handlers):
            message = self._bag.decode(connection, data)
            is_sensor = connection.msgtype.startswith(("sensor_msgs", "nav_msgs"))
            if is_sensor:
                self._keep_time(seconds(message.header.stamp) or recorded)
            elif (
                connection.msgtype == _TF
                and self._is_paced_by_tf
                and not connection.topic.endswith("_static")
            ):
                is_sensor = True
                self._keep_time(
                    min((seconds(each.header.stamp) for each in message.transforms), default=0)
                    or recorded
                )
            self._handlers[connection.topic](message, self._clock)
            if not is_sensor or abs(self._clock - read_at) < _PERIOD:
                continue
            if rows and self._clock - read_at > _MAX_AGE:
                rows += [(time, np.nan, np.nan, np.nan) for time in (rows[-1][0], recorded - start)]
            read_at = self._clock
            progress((recorded - start) / max(self._bag.duration, 1e-9))
            try:
                reading = self._read()
                rows.append((recorded - start, *reading.zmp, reading.sure_margin))
            except Refusal as refusal:
                problem = str(refusal)
                rows.append((recorded - start, np.nan, np.nan, np.nan))
        table = np.reshape(rows, (-1, 4))
        if np.isnan(table[:, 3]).all():
            raise InputError(
                f"{self._bag.path} cannot be audited as a run of {setup.machine.name}: {problem}"
            )
        if (first := table[np.isfinite(table[:, 3]), 0][0]) > table[0, 0] + 2 * _MAX_AGE:
            self._notes.append(f"nothing before {first:.1f} s could be judged")
        if np.isnan(table[-1, 3]):
            since = table[np.isfinite(table[:, 3]), 0][-1]
            if table[-1, 0] - since > 2 * _MAX_AGE:
                self._notes.append(f"nothing after {since:.1f} s could be judged: {problem}")
        return Audit(table[:, 0], table[:, 1:3], table[:, 3], self._required, self._notes)

    def _read(self) -> Reading:
        """The ZMP now, with the worse of two loads if either may be held. Raises a `Refusal`."""
        if not self._loads:
            raise Refusal(
                Status.STALE_STATE,
                "it does not say what the machine held. Give that with --scenario, or --empty",
            )
        inputs = self._sensors, self._clock, self._map, self._setup.imu_pose
        readings = (read_zmp(machine, load, *inputs) for machine, load in self._loads)
        return min(readings, key=lambda reading: reading.sure_margin)

    def _hold(self, load: Load) -> None:
        machine = self._setup.machine
        self._loads = [
            (machine.with_bunk_mass(each.bunk_mass), machine.loads(each)[0]) for each in load.cases
        ]

    def _keep_time(self, stamp: float) -> None:
        """The run's own clock is that of the stamps, which may be simulated and may jump back."""
        if stamp < self._clock - 4 * _MAX_AGE:
            self._sensors.forget()
            self._clock = stamp
        self._clock = max(self._clock, stamp)

    def _listen(
        self,
        kind: str,
        handler: Callable[[Any, float], None],
        name: str = "",
        *,
        required: bool = False,
    ) -> bool:
        find = self._bag.require if required else self._bag.find
        if (topic := find(kind, self._setup.topics.get(name))) is not None:
            self._handlers[topic] = handler
        return topic is not None

    def _local_terrain(self, terrain: Terrain) -> LocalTerrain:
        machine = self._setup.machine
        return LoadedMachine(machine, Payload(), Safety(), machine.base_limits).local_terrain(
            terrain
        )

    def _map(self) -> tuple[LocalTerrain, str]:
        if self._ground is None:
            raise Refusal(Status.NO_MAP, "no map had been recorded yet")
        return self._ground

    def _on_map(self, message: Any, _: float) -> None:
        self._ground = (
            self._local_terrain(decode_grid_map(message, self._setup.layer)),
            message.header.frame_id,
        )

    def _on_margin(self, message: Any, _: float) -> None:
        self._required = float(message.required_margin)

    def _on_payload(self, message: Any, _: float) -> None:
        self._hold(decode_load(message))
