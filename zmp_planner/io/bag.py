"""Read ROS 1 and ROS 2 bags, with no ROS installed."""

import shlex
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from zmp_planner.errors import InputError, unknown_name
from zmp_planner.io.files import note_input, optional
from zmp_planner.io.grid_map import decode_grid_map
from zmp_planner.world.terrain.surfaces import ElevationMap

GRID_MAP = "grid_map_msgs/msg/GridMap"
# Older ROS 2 bags hold no definitions, and rosbags knows only the core packages' own.
_DEFINITIONS = {
    "grid_map_msgs/msg/GridMapInfo": (
        "float64 resolution\nfloat64 length_x\nfloat64 length_y\ngeometry_msgs/Pose pose"
    ),
    GRID_MAP: (
        "std_msgs/Header header\nGridMapInfo info\nstring[] layers\nstring[] basic_layers\n"
        "std_msgs/Float32MultiArray[] data\nuint16 outer_start_index\nuint16 inner_start_index"
    ),
}


_MCAP_END = b"\x89MCAP0\r\n"


def is_bag(path: Path) -> bool:
    """Whether the path is named as a ROS 1 or ROS 2 bag is."""
    return path.is_dir() or path.suffix.lower() in (".bag", ".db3", ".mcap")


def typestore(definitions: dict[str, str] | None = None) -> Any:
    """Jazzy's message types, the grid map's, and any others given as `.msg` text by name."""
    typesys = optional("rosbags.typesys", "bags", "Reading or writing a bag")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    for name, text in (_DEFINITIONS | (definitions or {})).items():
        store.register(typesys.get_types_from_msg(text, name))
    return store


class Bag:
    """An open bag, in one file or several. Get one from `open_bag`.

    Only the types that are decoded are read, so others, such as service events, do no harm.
    """

    def __init__(self, path: Path, readers: list[Any]) -> None:
        self.path, self._readers = path, readers
        self.is_ros2 = path.suffix.lower() != ".bag"
        self.connections = [each for reader in readers for each in reader.connections]
        filled = [reader for reader in readers if reader.message_count]
        self.start = min((reader.start_time for reader in filled), default=0) * 1e-9
        """The time (s) of the first message."""
        self.duration = max((reader.end_time for reader in filled), default=0) * 1e-9 - self.start
        self._stores: dict[str, Any] = {}

    def topics(self, message_type: str) -> list[str]:
        """Those of this type that have messages."""
        return sorted(
            {c.topic for c in self.connections if c.msgtype == message_type and c.msgcount}
        )

    def find(self, message_type: str, topic: str | None = None) -> str | None:
        """The `topic`, or else the only one of this type that has messages; None if none."""
        topics = self.topics(message_type)
        if topic:
            topic = topic if topic in topics else "/" + topic.lstrip("/")
            if topic not in topics and any(
                c.topic == topic and not c.msgcount for c in self.connections
            ):
                raise self._silence(topic)
            if topic not in topics:
                raise unknown_name(f"{message_type} topic in {self.path},", topic, topics)
            return topic
        if len(topics) > 1:
            raise InputError(
                f"{self.path} has several {message_type} topics; name one of {', '.join(topics)}"
            )
        return topics[0] if topics else None

    def require(self, message_type: str, topic: str | None = None) -> str:
        """What `find` gives. Raises `InputError` if there is no such topic."""
        if (found := self.find(message_type, topic)) is None:
            if silent := [c.topic for c in self.connections if c.msgtype == message_type]:
                raise self._silence(silent[0])
            present = ", ".join(sorted({c.topic for c in self.connections})) or "no topics"
            raise InputError(f"{self.path} has no {message_type} messages; it has {present}")
        return found

    def raw(self, *topics: str) -> Iterator[tuple[Any, float, bytes]]:
        """Yield each message's connection, time of recording (s) and bytes, in order."""
        for reader in self._readers:
            connections = [c for c in reader.connections if c.topic in topics]
            for connection, nanoseconds, data in (
                reader.messages(connections) if connections else ()
            ):
                yield connection, nanoseconds * 1e-9, data

    def decode(self, connection: Any, data: bytes) -> Any:
        """The message in a connection's bytes."""
        store = self.store_for(connection)
        read = store.deserialize_cdr if self.is_ros2 else store.deserialize_ros1
        message = read(data, connection.msgtype)
        if connection.msgtype == GRID_MAP and not hasattr(message, "header"):
            message.header = message.info.header  # where ROS 1 keeps it
        return message

    def store_for(self, connection: Any) -> Any:
        """Its type as it was recorded, or else as it is today."""
        from rosbags import typesys

        if (name := connection.msgtype) not in self._stores:
            if connection.msgdef.format.name == "MSG" and connection.msgdef.data:
                self._stores[name] = typesys.get_typestore(typesys.Stores.EMPTY)
                self._stores[name].register(
                    typesys.get_types_from_msg(connection.msgdef.data, name)
                )
            elif name in (known := typestore()).types:
                self._stores[name] = known
            else:
                raise InputError(
                    f"{self.path} holds no definition of {name}; record it again with Jazzy"
                )
        return self._stores[name]

    def _silence(self, topic: str) -> InputError:
        return InputError(
            f"{self.path} has the topic {topic} but no message on it. Record it while it is "
            "published, and start the recorder first if it is not latched"
        )


def note_bag(path: Path) -> None:
    """Have `is_input` know of the bag's files."""
    patterns = "metadata.yaml", "*.mcap*", "*.db3*"
    for file in (path, *(each for pattern in patterns for each in path.glob(pattern))):
        note_input(file)


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """A ROS 2 bag's folder or file (MCAP or sqlite3), or a ROS 1 file."""
    if not path.exists():
        raise InputError(f"the bag {path} does not exist")
    note_bag(path)
    rosbag2 = optional("rosbags.rosbag2", "bags", "Reading a bag")
    from rosbags import rosbag1, serde, typesys

    faults = (
        rosbag1.ReaderError, rosbag2.ReaderError, serde.SerdeError, typesys.TypesysError,
        sqlite3.Error, struct.error, OSError, UnicodeError,
    )  # fmt: skip
    reader = rosbag1.Reader if path.suffix.lower() == ".bag" else rosbag2.Reader
    files = _files(path)
    try:
        with ExitStack() as opened:
            yield Bag(path, [opened.enter_context(reader(file)) for file in files])
    except faults as error:
        raise InputError(f"{path} cannot be read as a bag: {error}{_cure(path)}") from error


def _files(path: Path) -> list[Path]:
    """A recording that was cut off has no metadata.yaml, but its files can be read one by one."""
    metadata = path / "metadata.yaml"
    if not path.is_dir() or (metadata.exists() and metadata.stat().st_size):
        return [path]
    files = [file for file in path.iterdir() if file.suffix in (".mcap", ".db3")]
    if not files:
        raise InputError(f"{path} is not a bag: it has no metadata.yaml, and no .mcap or .db3 file")
    return sorted(files, key=lambda file: (len(file.name), file.name))


def _cure(path: Path) -> str:
    folder = shlex.quote(str(path))
    if path.suffix.lower() == ".bag":
        return f" If the recording was cut off, run: rosbag reindex {folder}"
    for file in sorted(path.glob("*.mcap")) if path.is_dir() else [path] * (path.suffix == ".mcap"):
        with suppress(OSError), file.open("rb") as stream:
            stream.seek(max(file.stat().st_size - len(_MCAP_END), 0))
            if stream.read() != _MCAP_END:
                quoted = shlex.quote(str(file))
                return f" The recording was cut off. Run: mcap recover {quoted} -o whole.mcap"
    return (
        f" If its metadata.yaml is damaged, delete that, or run: ros2 bag reindex {folder}"
        * path.is_dir()
    )


def read_bag_terrain(
    path: Path,
    topic: str | None = None,
    layer: str = "elevation",
    obstacle_layer: str = "",
    **names: str,
) -> ElevationMap:
    """The last grid map in a bag."""
    with open_bag(path) as bag:
        for connection, _, data in bag.raw(bag.require(GRID_MAP, topic)):
            last = connection, data
        message = bag.decode(*last)
    try:
        return decode_grid_map(message, layer, obstacle_layer, **names)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
