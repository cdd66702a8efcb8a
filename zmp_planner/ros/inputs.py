"""What a node knows of the machine, its load, its sensors and the map."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from grid_map_msgs.msg import GridMap
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import String

from zmp_planner.errors import InputError, Refusal, Status
from zmp_planner.execution.sensors import Sensors
from zmp_planner.execution.watch import Reading, read_zmp
from zmp_planner.io.grid_map import decode_grid_map
from zmp_planner.io.machine_file import load_machine
from zmp_planner.machine.rigid import transform
from zmp_planner.ros import names
from zmp_planner.ros.frames import frame_lookup
from zmp_planner.ros.node import LATCHED, SENSOR, BaseNode
from zmp_planner.ros.payload import PayloadInput
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.terrain.local_terrain import LocalTerrain
from zmp_planner.terrain.surfaces import ElevationMap


class MachineInput:
    """The machine with its payload, and its sensors. `changed` is told of a new one."""

    def __init__(
        self, node: BaseNode, changed: Callable[[], None] = lambda: None, *, imu: bool = False
    ) -> None:
        self._node, self._changed = node, changed
        self._lookup = frame_lookup(node)
        self._loaded: LoadedMachine | None = None
        self._description = ""
        self._missing = Refusal(Status.STALE_STATE, f"no {names.ROBOT_DESCRIPTION} has arrived")
        self.sensors = Sensors((), node.settings["max_state_age"], self._lookup)
        self.payload = PayloadInput(node, self._on_payload)
        self._imu_pose = transform(**node.settings.group("imu"))
        feeds = [(JointState, names.JOINT_STATES, Sensors.add_joint_state)]
        feeds += [(Odometry, names.ODOMETRY, Sensors.add_odometry)]
        for kind, topic, add in feeds + [(Imu, names.IMU, Sensors.add_imu)] * imu:
            node.create_subscription(kind, topic, self._feeder(add), SENSOR)
        node.on_clock_jump.append(self._forget)
        if node.settings["use_robot_description"]:
            node.create_subscription(String, names.ROBOT_DESCRIPTION, self._on_description, LATCHED)
        else:
            self._load(None)

    @property
    def loaded(self) -> LoadedMachine:
        """Raises a `Refusal` until the machine and its load are known."""
        if self.payload.unknown:
            raise Refusal(Status.STALE_STATE, self.payload.unknown)
        if self._loaded is None:
            raise Refusal(self._missing.status, str(self._missing))
        return self._loaded

    def read(
        self, loaded: LoadedMachine, ground: Callable[[], tuple[LocalTerrain, str]]
    ) -> Reading:
        """The live ZMP. Raises a `Refusal`."""
        now = self._node.now()
        return read_zmp(loaded.machine, loaded.loads[0], self.sensors, now, ground, self._imu_pose)

    def _on_payload(self) -> None:
        if self._loaded is not None:
            self._loaded = replace(self._loaded, payload=self.payload.payload)
            self._changed()

    def _feeder(self, add: Callable[[Sensors, Any, float], None]) -> Callable[[Any], None]:
        return lambda message: add(self.sensors, message, self._node.now())

    def _forget(self) -> None:
        self.sensors.forget()

    def _on_description(self, message: String) -> None:
        if message.data == self._description:
            return
        self._description = message.data
        try:
            self._load(message.data)
            self._changed()
        except InputError as error:
            self._loaded = None
            self._missing = Refusal(Status.INVALID_REQUEST, f"{names.ROBOT_DESCRIPTION}: {error}")
            self._node.get_logger().error(str(self._missing))

    def _load(self, urdf: str | None) -> None:
        settings = self._node.settings
        machine = load_machine(settings["machine"], urdf)
        self._loaded = LoadedMachine(
            machine,
            self.payload.payload,
            settings.safety,
            settings.base_limits(machine.base_limits),
        )
        self.sensors = Sensors(machine.joint_names, settings["max_state_age"], self._lookup)


class MapInput:
    """The latest grid map, from a publisher of any kind. `changed` is called for each new one."""

    def __init__(self, node: BaseNode, changed: Callable[[], None] = lambda: None) -> None:
        self._node, self._changed = node, changed
        self._subscriptions: dict[tuple[Any, Any], Any] = {}
        self._missing, self._arrived = "", 0.0
        self._forget()
        node.on_clock_jump.append(self._forget)
        node.every(0.25, self._match_publishers)

    def get(self) -> tuple[ElevationMap, str]:
        """The map and its frame. Raises a `Refusal` if there is none to use."""
        now, limit = self._node.now(), self._node.settings["map.max_age"]
        if self._map is None:
            raise Refusal(Status.NO_MAP, self._missing)
        self._arrived = self._arrived or now  # it came before simulated time began
        age = now - self._arrived
        if limit and age > limit:
            raise Refusal(Status.NO_MAP, f"the map is {age:.1f} s old; map.max_age is {limit:g}")
        return self._map

    def _forget(self) -> None:
        self._map: tuple[ElevationMap, str] | None = None
        self._bytes, self._arrived = b"", 0.0
        self._missing = f"no map has arrived on {self._node.resolve_topic_name(names.GRID_MAP)}"
        # A new subscription is sent again what is still latched.
        for subscription in self._subscriptions.values():
            self._node.destroy_subscription(subscription)
        self._subscriptions.clear()
        self._subscribe(ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE)

    def _match_publishers(self) -> None:
        """No one subscription is sent latched, unlatched and best-effort maps alike."""
        topic = self._node.resolve_topic_name(names.GRID_MAP)
        for publisher in self._node.get_publishers_info_by_topic(topic):
            self._subscribe(publisher.qos_profile.reliability, publisher.qos_profile.durability)

    def _subscribe(self, reliability: Any, durability: Any) -> None:
        if (reliability, durability) not in self._subscriptions:
            qos = QoSProfile(depth=1, reliability=reliability, durability=durability)
            self._subscriptions[reliability, durability] = self._node.create_subscription(
                GridMap, names.GRID_MAP, self._on_map, qos, raw=True
            )

    def _on_map(self, data: bytes) -> None:
        self._arrived = self._node.now()
        if data == self._bytes:
            return
        self._bytes, settings = data, self._node.settings
        message = deserialize_message(data, GridMap)
        try:
            terrain = decode_grid_map(
                message, settings["map.layer"], settings["map.obstacle_layer"]
            )
            self._map = terrain, message.header.frame_id
        except InputError as error:
            self._map, self._missing = None, f"the latest map cannot be used: {error}"
            self._node.get_logger().error(self._missing, throttle_duration_sec=5.0)
        self._changed()
