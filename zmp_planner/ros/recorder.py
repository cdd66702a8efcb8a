"""Record a run into a bag, where rosbag2 is not installed."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ament_index_python import get_package_share_path
from geometry_msgs.msg import TwistStamped
from grid_map_msgs.msg import GridMap
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState
from tf2_msgs.msg import TFMessage
from trajectory_msgs.msg import JointTrajectory

from zmp_planner import msg
from zmp_planner.io.bag import typestore
from zmp_planner.ros import names
from zmp_planner.ros.node import LATCHED, LATCHED_BY_MANY

_RECORDED = (
    (names.GRID_MAP, GridMap, LATCHED),
    (names.PAYLOAD, msg.PayloadState, LATCHED),
    (names.OBSTACLES, msg.Obstacles, LATCHED),
    (names.PLAN, msg.Plan, LATCHED),
    (names.TF_STATIC, TFMessage, LATCHED_BY_MANY),
    (names.TF, TFMessage, 100),
    (names.ODOMETRY, Odometry, 100),
    (names.JOINT_STATES, JointState, 100),
    (names.CMD_VEL, TwistStamped, 100),
    (names.JOINT_TRAJECTORY, JointTrajectory, 10),
    (names.MARGIN, msg.ZmpMargin, 100),
    (names.FOLLOWER_STATE, msg.FollowerState, 100),
)


def type_name(kind: Any) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def _offered(qos: QoSProfile | int) -> Any:
    """A topic's QoS, as a bag holds it. Without one, rosbag2 plays a latched topic as volatile."""
    from rosbags import interfaces as bag

    profile = QoSProfile(depth=qos) if isinstance(qos, int) else qos
    never = bag.QosTime(*divmod(2**63 - 1, 10**9))
    return bag.Qos(
        bag.QosHistory.KEEP_LAST,
        profile.depth,
        bag.QosReliability.RELIABLE,
        bag.QosDurability[profile.durability.name],
        never,
        never,
        bag.QosLiveliness.AUTOMATIC,
        never,
        avoid_ros_namespace_conventions=False,
    )


@contextmanager
def recording(node: Node, path: Path, now: Callable[[], float]) -> Iterator[None]:
    """Record as MCAP while `node` is spun. The bag takes `path`'s place once it is whole."""
    definitions = (get_package_share_path("zmp_planner") / "msg").glob("*.msg")
    store = typestore({f"zmp_planner/msg/{file.stem}": file.read_text() for file in definitions})
    from rosbags.rosbag2 import StoragePlugin, Writer

    scratch = path.with_name(f".{path.name}") / path.name
    shutil.rmtree(scratch.parent, ignore_errors=True)
    with Writer(scratch, version=8, storage_plugin=StoragePlugin.MCAP) as writer:

        def record(topic: str, kind: Any, qos: Any) -> Any:
            connection = writer.add_connection(
                node.resolve_topic_name(topic),
                type_name(kind),
                typestore=store,
                offered_qos_profiles=[_offered(qos)],
            )
            return node.create_subscription(
                kind,
                topic,
                lambda data: writer.write(connection, round(now() * 1e9), data),
                qos,
                raw=True,
            )

        subscriptions = [record(*each) for each in _RECORDED]
        try:
            yield
        finally:
            for subscription in subscriptions:
                node.destroy_subscription(subscription)
    shutil.rmtree(path, ignore_errors=True)
    scratch.rename(path)
    scratch.parent.rmdir()
