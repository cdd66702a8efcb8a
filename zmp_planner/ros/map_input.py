"""What a node knows of the ground."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from grid_map_msgs.msg import GridMap
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.task import Future

from zmp_planner.errors import InputError, NotYet, Refusal, Status
from zmp_planner.io.grid_map import decode_grid_map
from zmp_planner.io.raster import read_raster
from zmp_planner.ros import names
from zmp_planner.ros.node import BaseNode
from zmp_planner.ros.parameters import Parameters
from zmp_planner.world.terrain.layers import turned
from zmp_planner.world.terrain.memory import CONTRADICTED, TerrainMemory
from zmp_planner.world.terrain.surfaces import ElevationMap, GriddedTerrain

# Bytes. Joining a larger map would hold up the node for over half a control period.
_LARGE = 400_000
_Joined = tuple[TerrainMemory, GriddedTerrain, str]


class MapInput:
    """Grid maps from a publisher of any kind, joined up. `changed` is called for each new one."""

    def __init__(self, node: BaseNode, changed: Callable[[], None] = lambda: None) -> None:
        self._node, self._changed = node, changed
        self._subscriptions: dict[tuple[Any, Any], Any] = {}
        self._missing, self._arrived = "", 0.0
        self._survey = _survey(node.settings)
        self.joining: Future | None = None
        """Done once a large map that has arrived has been joined to the rest."""
        self._forget()
        node.on_clock_jump.append(self._forget)
        node.every(0.25, self._match_publishers)

    @property
    def frame(self) -> str:
        """Of the latest map; empty if there is none."""
        return "" if self._map is None else self._map[1]

    def get(self) -> tuple[GriddedTerrain, str]:
        """The map and its frame. Raises a `Refusal` if there is none to use."""
        now, limit = self._node.now(), self._node.settings["map.max_age"]
        if self._map is None:
            raise (Refusal if self._unusable else NotYet)(Status.NO_MAP, self._missing)
        self._arrived = self._arrived or now  # it came before simulated time began
        age = now - self._arrived
        if limit and age > limit:
            raise Refusal(Status.NO_MAP, f"the map is {age:.1f} s old; map.max_age is {limit:g}")
        return self._map

    def _forget(self) -> None:
        self._frame: str = self._node.settings["map.survey_frame"].lstrip("/")
        self._memory = self._new_memory()
        self._map: tuple[GriddedTerrain, str] | None = None
        if self._survey is not None and not self._node.settings["map.max_age"]:
            self._map = self._survey, self._frame
        self._bytes, self._waiting, self._arrived = b"", b"", 0.0
        self._unusable = False
        self._missing = f"no map has arrived on {self._node.resolve_topic_name(names.GRID_MAP)}"
        # A new subscription is sent again what is still latched.
        for subscription in self._subscriptions.values():
            self._node.destroy_subscription(subscription)
        self._subscriptions.clear()
        self._subscribe(ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE)

    def _new_memory(self) -> TerrainMemory:
        return TerrainMemory(self._node.settings["map.memory"], self._survey)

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
        if data != self._bytes:
            self._bytes = self._waiting = data
            self._take_up_next()

    def _take_up_next(self) -> None:
        """Of the maps that come while a large one is being joined, only the latest is kept."""
        if self.joining is not None or not self._waiting:
            return
        data, self._waiting, memory = self._waiting, b"", self._memory
        join = partial(self._join, data, memory, self._frame)
        if len(data) < _LARGE:
            self._adopt(join)
            return

        def joined(done: Future) -> None:
            self.joining = None
            if self._memory is memory:  # or else the clock has jumped meanwhile
                self._adopt(done.result)
            adopted.set_result(None)
            self._take_up_next()

        self.joining = adopted = Future(executor=self._node.executor)
        self._node.in_background(join).add_done_callback(joined)

    def _join(self, data: bytes, memory: TerrainMemory, old_frame: str) -> _Joined:
        """It may run on another thread. Raises `InputError`."""
        message, settings = deserialize_message(data, GridMap), self._node.settings
        layers = {key: name for key, name in settings.group("map").items() if key.endswith("layer")}
        terrain = decode_grid_map(message, **layers)
        if (frame := message.header.frame_id).lstrip("/") != old_frame:
            if self._survey is not None:
                raise InputError(f"it is in frame {frame!r}, but map.survey_frame is {old_frame!r}")
            memory = self._new_memory()
        return memory, memory.add(terrain), frame

    def _adopt(self, outcome: Callable[[], _Joined]) -> None:
        try:
            self._memory, terrain, frame = outcome()
            self._map, self._frame = (terrain, frame), frame.lstrip("/")
            if self._memory.doubts_the_survey:
                self._node.get_logger().warning(CONTRADICTED, throttle_duration_sec=30.0)
        except InputError as error:
            self._memory, self._unusable = self._new_memory(), True
            self._map, self._missing = None, f"the latest map cannot be used: {error}"
            self._node.get_logger().error(self._missing, throttle_duration_sec=5.0)
        self._changed()


def _survey(settings: Parameters) -> ElevationMap | None:
    if not settings["map.survey"]:
        return None
    east, north = settings["map.survey_origin"]
    # A node that watches a moving machine cannot wait for a disk.
    survey = read_raster(Path(settings["map.survey"]).expanduser(), whole=True)
    survey, yaw = survey.moved(-east, -north), settings["map.survey_yaw"]
    return turned(survey, yaw) if yaw else survey
