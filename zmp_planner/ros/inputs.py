"""What a node knows of the machine, its load and its sensors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from zmp_planner.errors import InputError, NotYet, Refusal, Status
from zmp_planner.execution.sensing.frames import TransformTree
from zmp_planner.execution.sensing.margin import Reading, read_zmp
from zmp_planner.execution.sensing.sensors import Sensors, frames_on_the_base
from zmp_planner.io.machine_file import load_machine
from zmp_planner.model.machine.rigid import transform
from zmp_planner.ros import names
from zmp_planner.ros.node import LATCHED, LATCHED_BY_MANY, SENSOR, BaseNode
from zmp_planner.ros.payload import PayloadInput
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.world.terrain.local_terrain import LocalTerrain

_TF = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


class MachineInput:
    """The machine with its payload, and its sensors. `changed` is told of a new one."""

    def __init__(
        self, node: BaseNode, changed: Callable[[], None] = lambda: None, *, imu: bool = False
    ) -> None:
        self._node, self._changed = node, changed
        self._frames = TransformTree()
        self._loaded: LoadedMachine | None = None
        self._description = ""
        self._missing: Refusal = NotYet(
            Status.STALE_STATE, f"no {names.ROBOT_DESCRIPTION} has arrived"
        )
        self.sensors = Sensors((), node.settings["max_state_age"], self._frames)
        self.payload = PayloadInput(node, self._on_payload)
        self._imu_pose = transform(**node.settings.group("imu", "link"))
        feeds = [(JointState, names.JOINT_STATES, Sensors.add_joint_state)]
        feeds += [(Odometry, names.ODOMETRY, Sensors.add_odometry)]
        for kind, topic, add in feeds + [(Imu, names.IMU, Sensors.add_imu)] * imu:
            node.create_subscription(kind, topic, self._feeder(add), SENSOR)
        static = partial(Sensors.add_transforms, static=True)
        node.create_subscription(TFMessage, names.TF_STATIC, self._feeder(static), LATCHED_BY_MANY)
        node.create_subscription(TFMessage, names.TF, self._feeder(Sensors.add_transforms), _TF)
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
            raise type(self._missing)(self._missing.status, str(self._missing))
        return self._loaded

    def read(
        self, loaded: LoadedMachine, ground: Callable[[], tuple[LocalTerrain, str]]
    ) -> Reading:
        """The live ZMP. Raises a `Refusal`."""
        now = self._node.now()
        return read_zmp(
            loaded.machine,
            loaded.loads[0],
            self.sensors,
            now,
            ground,
            self._imu_pose,
            self._node.settings["imu.link"],
        )

    def _on_payload(self) -> None:
        if self._loaded is not None:
            if (payload := self.payload.load.payload) != self._loaded.payload:
                self._loaded = replace(self._loaded, payload=payload)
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
        machine = settings.checked(load_machine(settings["machine"], urdf))
        self._loaded = LoadedMachine(
            machine,
            self.payload.load.payload,
            settings.safety,
            settings.base_limits(machine.base_limits),
        )
        self.sensors = Sensors(
            machine.joint_names,
            settings["max_state_age"],
            self._frames,
            frames_on_the_base(machine, settings["frames.base"]),
            pose_from_tf=settings["frames.pose_from_tf"],
            machine=machine,
        )
