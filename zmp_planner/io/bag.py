"""Read ROS 1 and ROS 2 bags, with no ROS installed."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from zmp_planner.errors import InputError, unknown_name
from zmp_planner.io.files import optional
from zmp_planner.io.grid_map import decode_grid_map
from zmp_planner.terrain.surfaces import ElevationMap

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


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".bag", ".db3", ".mcap")


def typestore(definitions: dict[str, str] | None = None) -> Any:
    """Jazzy's message types, the grid map's, and any others given as `.msg` text by name."""
    typesys = optional("rosbags.typesys", "bags", "Reading or writing a bag")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    for name, text in (_DEFINITIONS | (definitions or {})).items():
        store.register(typesys.get_types_from_msg(text, name))
    return store


class Bag:
    """An open bag. Get one from `open_bag`."""

    def __init__(self, path: Path, reader: Any) -> None:
        self.path = path
        self.reader = reader

    def find(self, message_type: str, topic: str | None = None) -> str | None:
        """`topic`, or else the only one of this type that has messages; None if there is none."""
        topics = sorted(
            {c.topic for c in self.reader.connections if c.msgtype == message_type and c.msgcount}
        )
        if topic:
            topic = topic if topic in topics else "/" + topic.lstrip("/")
            if topic not in topics:
                raise unknown_name(f"{message_type} topic in {self.path},", topic, topics)
            return topic
        if len(topics) > 1:
            raise InputError(
                f"{self.path} has several {message_type} topics; name one of {', '.join(topics)}"
            )
        return topics[0] if topics else None

    def require(self, message_type: str, topic: str | None = None) -> str:
        if (found := self.find(message_type, topic)) is None:
            present = ", ".join(sorted({c.topic for c in self.reader.connections})) or "no topics"
            raise InputError(f"{self.path} has no {message_type} messages; it has {present}")
        return found

    def raw(self, *topics: str) -> Iterator[tuple[Any, float, bytes]]:
        """Each message's connection, time of recording (s) and bytes, in order."""
        connections = [c for c in self.reader.connections if c.topic in topics]
        for connection, nanoseconds, data in (
            self.reader.messages(connections) if connections else ()
        ):
            yield connection, nanoseconds * 1e-9, data

    def decode(self, connection: Any, data: bytes) -> Any:
        message = self.reader.deserialize(data, connection.msgtype)
        if connection.msgtype == GRID_MAP and not hasattr(message, "header"):
            message.header = message.info.header  # where ROS 1 keeps it
        return message


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """A ROS 2 bag's folder or file (MCAP or sqlite3), or a ROS 1 file."""
    if not path.exists():
        raise InputError(f"the bag {path} does not exist")
    store = typestore()
    from rosbags import highlevel, rosbag1, rosbag2, serde, typesys

    faults = (
        highlevel.AnyReaderError, rosbag1.ReaderError, rosbag2.ReaderError, serde.SerdeError,
        typesys.TypesysError, sqlite3.Error, OSError, UnicodeError,
    )  # fmt: skip
    try:
        with highlevel.AnyReader([path], default_typestore=store) as reader:
            yield Bag(path, reader)
    except faults as error:
        raise InputError(f"{path} cannot be read as a bag: {error}") from error


def read_bag_terrain(
    path: Path, topic: str | None = None, layer: str = "elevation", obstacle_layer: str = ""
) -> ElevationMap:
    """The last grid map in a bag."""
    with open_bag(path) as bag:
        for connection, _, data in bag.raw(bag.require(GRID_MAP, topic)):
            last = connection, data
        message = bag.decode(*last)
    try:
        return decode_grid_map(message, layer, obstacle_layer)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
