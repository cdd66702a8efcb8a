"""Between the library's types and ROS messages. Numbers are cast, since rclpy takes no NumPy."""

from __future__ import annotations

from array import array
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, cast

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from grid_map_msgs.msg import GridMap
from nav_msgs.msg import Path
from scipy.spatial.transform import Rotation
from std_msgs.msg import Float32MultiArray, Header, MultiArrayDimension
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from zmp_planner import msg, srv
from zmp_planner.arrays import Array, Mask
from zmp_planner.errors import InputError, Status, unknown_name
from zmp_planner.execution.protocol import FollowerReport, Offer, Phase
from zmp_planner.execution.sensing.frames import seconds
from zmp_planner.io.messages import decode_payload
from zmp_planner.model.machine.load import Load
from zmp_planner.model.machine.payload import Payload
from zmp_planner.planning.plan import (
    BaseMotion,
    JointMotion,
    Plan,
    ZmpTrace,
    base_pose_of,
    trajectory_of,
)
from zmp_planner.stability.trajectory import Trajectory, arm_moves
from zmp_planner.world.obstacles import SHAPES, AnyObstacle, Ceiling, OverheadLine
from zmp_planner.world.soil.ground_models import IDEAL
from zmp_planner.world.terrain.surfaces import Cells
from zmp_planner.world.zones import SoilZone

_PATH_PERIOD = 10  # samples between the poses of a Path
_NOT_ZERO = 1e-9  # stands for a true 0, in a field where 0 means that nothing is given


def doubles(values: Array) -> array[float]:
    return array("d", np.asarray(values, dtype=float).tobytes())


def stamp(time: float, kind: Any = Time) -> Any:
    """Seconds as a ROS time, or as another `kind` such as a duration."""
    whole, nanoseconds = divmod(round(max(time, 0.0) * 1e9), 10**9)
    return kind(sec=whole, nanosec=nanoseconds)


def header(time: float, frame: str) -> Header:
    """A header for the `time` (s)."""
    return Header(stamp=stamp(time), frame_id=frame)


def point(xyz: Any) -> Point:
    """Three numbers as a point."""
    x, y, z = map(float, xyz)
    return Point(x=x, y=y, z=z)


def pose(position: Array, rotation: Array) -> Pose:
    """A position (3,) and a rotation matrix (3, 3) as a pose."""
    x, y, z, w = Rotation.from_matrix(rotation).as_quat().tolist()
    return Pose(position=point(position), orientation=Quaternion(x=x, y=y, z=z, w=w))


def named_positions(joint_state: Any) -> dict[str, float]:
    names, positions = list(joint_state.name), list(joint_state.position)
    if len(names) != len(positions):
        raise InputError(
            f"the request names {len(names)} joints but gives {len(positions)} positions"
        )
    if len(set(names)) < len(names):
        raise InputError(f"the request names a joint twice: {', '.join(names)}")
    return dict(zip(names, positions, strict=True))


def encode_payload(payload: Payload) -> Any:
    com = payload.com
    if payload.hang is None and not any(com) and any(payload.centre or ()):
        com = (0.0, 0.0, _NOT_ZERO)
    return msg.Payload(
        mass=float(payload.mass),
        com=list(com),
        inertia=[*payload.inertia, 0.0, 0.0, 0.0][:6],
        mass_range=list(payload.mass_range or (0.0, 0.0)),
        size=list(payload.size or (0.0, 0.0, 0.0)),
        box_offset=np.subtract(payload.centre or com, com).tolist(),
        max_tilt_deg=float(payload.max_tilt_deg or 0.0),
        upright=list(payload.upright),
        hang=float(payload.hang or 0.0),
        hang_range=list(payload.hang_range or (0.0, 0.0)),
        sway_deg=float(payload.sway_deg),
        bunk_mass=float(payload.bunk_mass),
    )


def encode_arm(
    motion: Trajectory, names: tuple[str, ...], which: Mask | slice = np.s_[:]
) -> JointTrajectory:
    """`which` joints, with a zero stamp. Between two points of rest, a curve is at rest too."""
    assert motion.velocity is not None
    assert motion.acceleration is not None
    kept = {0, len(motion) - 1}
    for first, last in arm_moves(motion.position):
        kept.update(range(first, last + 1))
    points = [
        JointTrajectoryPoint(
            positions=doubles(motion.position[k, which]),
            velocities=doubles(motion.velocity[k, which]),
            accelerations=doubles(motion.acceleration[k, which]),
            time_from_start=stamp(float(motion.time[k]), Duration),
        )
        for k in sorted(kept)
    ]
    chosen = np.array(names)[which].tolist()
    return JointTrajectory(joint_names=chosen, points=points if chosen else [])


def with_held_joints(arm: JointTrajectory, held: Mapping[str, float]) -> JointTrajectory:
    """The same message with joints that stand still, for a controller that wants all of its own."""
    arm.joint_names = [*arm.joint_names, *held]
    for each in arm.points:
        each.positions.extend(held.values())
        each.velocities.extend([0.0] * len(held))
        each.accelerations.extend([0.0] * len(held))
    return arm


def encode_plan(plan: Plan, plan_header: Header, plan_id: int = 0) -> Any:
    """As a `zmp_planner/Plan`."""
    message = msg.Plan(
        header=plan_header,
        status=plan.status.value,
        message=plan.message,
        planning_time=float(plan.planning_time),
        duration=plan.duration,
        min_margin=float("nan") if plan.min_margin is None else plan.min_margin,
        recovery_time=float(plan.recovery_time),
        plan_id=plan_id,
        soil=plan.soil if plan.ok else "",
    )
    if plan.ok:
        message.grip_needed = float(plan.grip_needed)
        message.drive_latency, message.arm_latency = map(float, plan.latencies)
        message.limited_from = [at for at, _ in plan.limited_by]
        message.limited_by = [rule for _, rule in plan.limited_by]
        message.arm = encode_arm(trajectory_of(plan), plan.joint_names)
        base = {"time": plan.time, **vars(plan.base)}
        message.base = msg.BaseTrajectory(**{key: doubles(values) for key, values in base.items()})
        message.zmp = msg.ZmpTrace(
            **{key: doubles(values) for key, values in vars(plan.zmp).items()}
        )
    return message


def decode_plan(message: Any) -> Plan:
    """Of a message whose status is OK."""
    time, points = np.array(message.base.time), message.arm.points
    base = BaseMotion(
        *(np.array(getattr(message.base, key)) for key in vars(Plan(Status.OK, "").base))
    )
    joints = JointMotion(*np.zeros((3, len(time), 0)))
    if points:
        latest = np.searchsorted([seconds(p.time_from_start) for p in points], time + 1e-6) - 1
        keys = ("positions", "velocities", "accelerations")
        joints = JointMotion(*(np.array([getattr(p, key) for p in points])[latest] for key in keys))
    zmp = ZmpTrace(*map(np.array, (message.zmp.x, message.zmp.y, message.zmp.margin)))
    names = tuple(message.arm.joint_names)
    return Plan(
        Status.OK,
        message.message,
        message.planning_time,
        names,
        time,
        base,
        joints,
        zmp,
        message.recovery_time,
        message.soil or IDEAL,
        grip_needed=message.grip_needed,
        latencies=(message.drive_latency, message.arm_latency),
        limited_by=tuple(zip(message.limited_from, message.limited_by, strict=True)),
    )


def encode_load(load: Load, revision: int) -> Any:
    """As a `zmp_planner/PayloadState`."""
    payload, *alternative = map(encode_payload, load.cases)
    return msg.PayloadState(revision=revision, payload=payload, alternative=alternative)


def encode_offer(offer: Offer) -> Any:
    return srv.InternalFollow.Request(
        plan=encode_plan(offer.plan, header(offer.stamp, offer.frame), offer.plan_id),
        payload=encode_payload(offer.payload),
        continues=offer.continues,
        handover=float(offer.handover),
        goal=[float(each) for each in offer.goal],
        stop_count=offer.stop_count,
        resumes=offer.resumes,
        partial=offer.partial,
    )


def decode_offer(request: Any) -> Offer:
    plan = request.plan
    return Offer(
        seconds(plan.header.stamp),
        plan.plan_id,
        decode_plan(plan),
        plan.header.frame_id,
        decode_payload(request.payload),
        request.stop_count,
        request.continues,
        request.handover,
        tuple(request.goal),
        request.resumes,
        request.partial,
    )


def encode_obstacle(obstacle: AnyObstacle) -> Any:
    """As a `zmp_planner/Obstacle`."""
    given = {key: value for key, value in vars(obstacle).items() if value is not None}
    points = [point([x, y, 0]) for x, y in given.pop("points", ())]
    numbers = {key: float(value) for key, value in given.items() if key != "id"}
    for key in ("height", "radius") if isinstance(obstacle, OverheadLine) else ("height",):
        if numbers.get(key) == 0:
            numbers[key] = _NOT_ZERO
    return msg.Obstacle(id=obstacle.id, shape=obstacle.shape, points=points, **numbers)


def decode_obstacle(message: Any) -> AnyObstacle:
    """Raises `InputError`."""
    if (shape := message.shape.lower() or "trunk") not in SHAPES:
        raise unknown_name("shape", message.shape, SHAPES)
    kind: Any = SHAPES[shape]
    values = {each.name: getattr(message, each.name) for each in fields(kind)}
    if kind is OverheadLine:
        values["points"] = [(each.x, each.y) for each in message.points]
        values["radius"] = message.radius or OverheadLine.radius
    else:
        values["height"] = message.height or None
    if kind is Ceiling and message.height and not message.z:
        values["z"] = None
    return cast(AnyObstacle, kind(**values))


def encode_zone(zone: SoilZone) -> Any:
    """As a `zmp_planner/SoilZone`."""
    return msg.SoilZone(
        polygon=[point([x, y, 0]) for x, y in zone.polygon],
        soil=zone.soil or "",
        grip=float(zone.grip or 0),
        height_error=float(zone.height_error or 0),
    )


def decode_zone(zone: Any) -> SoilZone:
    """From a `zmp_planner/SoilZone`. Raises `InputError`."""
    corners = [(each.x, each.y) for each in zone.polygon]
    return SoilZone(corners, zone.soil or None, zone.grip or None, zone.height_error or None)


def decode_report(state: Any) -> FollowerReport:
    """From a `zmp_planner/FollowerState`."""
    return FollowerReport(
        seconds(state.header.stamp),
        Phase(state.state),
        state.plan_id,
        state.time,
        state.stop_count,
        state.reason,
        state.replanning,
        seconds(state.stop_stamp),
        (state.drive_latency, state.arm_latency),
        (state.track_speed, state.track_turn_rate),
    )


def encode_path(plan: Plan, plan_header: Header) -> Path:
    """Each pose is stamped with when it is due, were the plan to start at the header's time."""
    chosen = np.unique(np.r_[0 : len(plan.time) : _PATH_PERIOD, len(plan.time) - 1])
    base_pose, start = base_pose_of(plan)[chosen], seconds(plan_header.stamp)
    poses = [
        PoseStamped(
            header=header(start + time, plan_header.frame_id), pose=pose(position, rotation)
        )
        for time, position, rotation in zip(
            plan.time[chosen], base_pose.position, base_pose.rotation, strict=True
        )
    ]
    return Path(header=plan_header, poses=poses)


def encode_grid_map(
    cells: Cells,
    map_header: Header,
    start_index: tuple[int, int] = (0, 0),
    layer: str = "elevation",
) -> GridMap:
    """The cells must be square."""
    shape, size = cells.heights.shape, float(cells.size[0])
    if abs(cells.size[1] / size - 1) > 1e-6:
        raise InputError("a grid map needs square cells")
    message = GridMap(header=map_header, layers=[layer])
    message.outer_start_index, message.inner_start_index = start_index
    message.info.resolution = size
    message.info.length_x, message.info.length_y = (count * size for count in shape)
    message.info.pose.position = point([*(cells.origin + (np.array(shape) - 1) * size / 2), 0])
    ring = np.roll(cells.heights[::-1, ::-1], start_index, axis=(0, 1)).astype(np.float32)
    values = Float32MultiArray(data=array("f", ring.tobytes(order="F")))
    values.layout.dim = [
        MultiArrayDimension(label="column_index", size=shape[1], stride=ring.size),
        MultiArrayDimension(label="row_index", size=shape[0], stride=shape[0]),
    ]
    message.data = [values]
    return message
