"""The simulator node: a stand-in for a machine, its controllers and its mapping."""

from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from grid_map_msgs.msg import GridMap
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from zmp_planner.errors import InputError
from zmp_planner.execution.follower.arm import ArmCommand
from zmp_planner.execution.sensing.frames import seconds
from zmp_planner.execution.sensing.mounts import Mount
from zmp_planner.io.messages import decode_payload
from zmp_planner.io.scenario_file import Scenario, load_scenario
from zmp_planner.msg import PayloadState
from zmp_planner.planning.request import environment_of, joint_ends
from zmp_planner.ros import convert, names
from zmp_planner.ros.node import CONTROL_PERIOD, LATCHED, BaseNode
from zmp_planner.ros.parameters import UNSET
from zmp_planner.simulation.kinematic import Imperfections, KinematicSimulator
from zmp_planner.simulation.lidar import Lidar
from zmp_planner.simulation.on_soil import SoilSimulator
from zmp_planner.simulation.site import Localiser, Site
from zmp_planner.simulation.swinging import SwingingTool
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.terrain.surfaces import Bounds, Cells

FRAME = "map"
_SCAN_PERIOD = 0.5
_SURROUNDINGS = 60.0  # m of map beyond the scenario's start and goal


class SimulatorNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("zmp_simulator")
        if not self.settings["simulator.scenario"]:
            raise InputError("set simulator.scenario to a scenario file")
        scenario = load_scenario(self.settings["simulator.scenario"])
        self._names, self._arm = scenario.machine.joint_names, scenario.machine.arm
        x, y = scenario.request.ends.T
        bounds = Bounds.around(x, y, _SURROUNDINGS)
        self._vehicle = self._make_vehicle(scenario, bounds)
        self._steering = self.settings.checked(scenario.machine).steering_outputs(
            self.settings["follower.steering_joints"]
        )
        self._tool, vehicle = None, self._vehicle
        if (hanger := scenario.machine.hanger) is not None:
            self._passive = list(hanger.joints)
            self._tool = SwingingTool(
                scenario.machine, self._payload, vehicle.base_pose, vehicle.q, self.now()
            )
        self._maps = self.create_publisher(GridMap, names.GRID_MAP, LATCHED)
        self._terrain, self._length = scenario.terrain, float(scenario.machine.support.size[0])
        self._lidar: Lidar | None = None
        self._scanned_at, self._rng = -np.inf, np.random.default_rng(0)
        if self.settings["simulator.map_size"]:
            self._lidar = Lidar(
                *(self.settings[f"simulator.map_{key}"] for key in ("size", "cell", "noise"))
            )
        else:
            self._publish_map(scenario.terrain.cells(bounds))
        self._odometry = self.create_publisher(Odometry, names.ODOMETRY, 10)
        self._joints = self.create_publisher(JointState, names.JOINT_STATES, 10)
        kind = TwistStamped if self.settings["follower.stamped_twist"] else Twist
        self.create_subscription(kind, names.CMD_VEL, self._on_twist, 1)
        self.create_subscription(Float64MultiArray, names.STEERING_ANGLE, self._on_angle, 1)
        if link := self.settings["simulator.imu_link"]:
            self._imu = self.create_publisher(Imu, names.IMU, 10)
            self._imu_mount = Mount(self.settings.checked(scenario.machine), link, np.eye(4))
        self.create_subscription(JointTrajectory, names.JOINT_TRAJECTORY, self._on_trajectory, 5)
        self.create_subscription(PayloadState, names.PAYLOAD, self._on_payload, LATCHED)
        self.as_time_passes(CONTROL_PERIOD, self._tick)

    def _make_vehicle(self, scenario: Scenario, bounds: Bounds) -> KinematicSimulator:
        """On the scenario's soil if it names one, and otherwise on the one that is planned for."""
        request, machine = scenario.request, scenario.machine
        safety = self.settings.safety if request.safety.soil is None else request.safety
        self._payload = self.settings.payload
        loaded = LoadedMachine(machine, self._payload, safety, machine.base_limits)
        true = self.settings.group("simulator")
        grip = safety.grip if true["grip"] == UNSET else true["grip"]
        site = Site(true["height_error"], true["position_error"], grip, seed=request.seed)
        scene = site.scene(environment_of(scenario.terrain, request), loaded, bounds)
        self._localiser = Localiser(site)
        pose = np.array([request.start.x, request.start.y, request.start.yaw])
        q = joint_ends(machine, request)[0]
        flaws = Imperfections(*(self.settings[f"simulator.{key}"] for key in vars(Imperfections())))
        if loaded.soil.yields:
            return SoilSimulator(scene, pose, q, flaws, self.now())
        return KinematicSimulator(machine.vehicle, scene.fit_base_pose, pose, q, flaws, self.now())

    def _on_payload(self, message: Any) -> None:
        """The simulated machine holds whatever the nodes are told that it does."""
        payload = decode_payload(message.payload)
        if isinstance(self._vehicle, SoilSimulator) and payload != self._payload:
            self._vehicle.carry(payload)
        if self._tool is not None:
            self._tool.carry(payload)
        self._payload = payload

    def _on_twist(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        self._vehicle.drive(twist.linear.x, twist.angular.z)

    def _on_angle(self, message: Any) -> None:
        if len(message.data) == len(self._steering):
            self._vehicle.steer(self._steering[0].angle(message.data[0]))

    def _on_trajectory(self, message: Any) -> None:
        time = np.array([seconds(point.time_from_start) for point in message.points])
        own = np.array(self._names)[self._arm].tolist()
        if (
            list(message.joint_names[: len(own)]) != own
            or not len(time)
            or (np.diff(time) <= 0).any()
        ):
            self.get_logger().error("rejecting a trajectory with other joints, or with bad times")
            return
        position, velocity = (
            [getattr(p, key)[: len(own)] for p in message.points]
            @ np.eye(len(self._arm))[self._arm]
            for key in ("positions", "velocities")
        )
        motion = Trajectory(time, time, time, time, position, velocity)
        self._vehicle.move_arm(ArmCommand(seconds(message.header.stamp) or self.now(), motion))

    def _publish_map(self, cells: Cells) -> None:
        self._maps.publish(convert.encode_grid_map(cells, convert.header(self.now(), FRAME)))

    def _tick(self, now: float) -> None:
        vehicle = self._vehicle
        vehicle.advance(now)
        if self._lidar is not None and abs(now - self._scanned_at) >= _SCAN_PERIOD:
            self._scanned_at = now
            self._publish_map(
                self._lidar.scan(self._terrain, vehicle.pose, self._length, self._rng)
            )
        header = convert.header(now, FRAME)
        x, y, yaw = self._localiser.measure(now, vehicle.measure().pose)[:, None]
        base_pose = replace(vehicle.base_pose, x=x, y=y, yaw=yaw)
        odometry = Odometry(header=header, child_frame_id="base_link")
        odometry.pose.pose = convert.pose(base_pose.position[0], base_pose.rotation[0])
        odometry.twist.twist.linear.x, odometry.twist.twist.angular.z = vehicle.rates.tolist()
        self._odometry.publish(odometry)
        if link := self.settings["simulator.imu_link"]:
            rotation = vehicle.base_pose.rotation[0] @ self._imu_mount.pose(vehicle.q)[:3, :3]
            imu = Imu(header=convert.header(now, link))
            imu.orientation = convert.pose(np.zeros(3), rotation).orientation
            imu.angular_velocity_covariance[0] = imu.linear_acceleration_covariance[0] = -1
            self._imu.publish(imu)
        position, velocity = convert.doubles(vehicle.q), convert.doubles(vehicle.qd)
        self._joints.publish(
            JointState(header=header, name=list(self._names), position=position, velocity=velocity)
        )
        if self._tool is not None:
            self._tool.advance(now, vehicle.base_pose, vehicle.q)
            angles = convert.doubles(self._tool.angles)
            self._joints.publish(JointState(header=header, name=self._passive, position=angles))
